/* One path that is saved at every step. Its steps wait for each other, so a call of the sweep for each would double
   their time. Here the sweep takes many segments in one call, and saves as it goes.

   The segments of an even grid differ in length by rounding, and each needs k for its own. But they have only two
   or three lengths at a time. So a few versions of k are kept, and the sweep is told which each step takes. */
#ifndef SDS_TRAIL_H
#define SDS_TRAIL_H

#include "sds_tile.h"

/* The step size that each of the tile's spare versions of k is prepared for. */
typedef struct {
    double dt[SDS_SPARE_KS];
    int oldest;
} sds_sizes;

SDS_INLINE int sds_suits_trail(const sds_job *job, int states) {
    const sds_output *const out = &job->out;
    const int saves_all = job->grid.segments > 1 && !job->grid.rows;
    const int packed = out->row_stride == states && out->state_stride == 1;
    return saves_all && packed && job->end - job->begin == 1 && !job->noise.given;
}

SDS_INLINE void sds_forget_sizes(sds_sizes *sizes) {
    for (int i = 0; i < SDS_SPARE_KS; i++) sizes->dt[i] = NAN;
    sizes->oldest = 0;
}

/* Takes up to `most` segments from `index` on, as long as each is one step and ends by `until`. Returns how many it
   took; that is 0 if the path fails in them, and they then have to be taken the usual way. */
SDS_ONE_COPY int64_t sds_take_trail(const sds_job *job, const sds_tile *tile, sds_lanes *lanes, sds_sizes *sizes,
                                    int64_t index, int64_t most, double until) {
    const sds_model *const model = tile->model;
    const sds_grid *const grid = &job->grid;
    const double *const times = grid->times + index;
    const vec *const p = tile->p + tile->own_params * tile->from * model->params;
    const vec *k[SDS_LONE_NORMALS];
    int64_t count = 0;
    for (; count < most && sds_steps_in(grid, index + count) == 1 && times[count + 1] <= until; count++) {
        const double dt = times[count + 1] - times[count];
        int found = 0; /* by a sum, which has no branch to guess */
        SDS_UNROLL for (int i = 1; i < SDS_SPARE_KS; i++) found += i * (dt == sizes->dt[i]);
        if (dt != sizes->dt[found]) {
            if (count) break; /* an earlier step may need the version that this one would replace */
            found = sizes->oldest, sizes->oldest = (found + 1) % SDS_SPARE_KS, sizes->dt[found] = dt;
            model->bind(p, tile->spare_k + found * model->hoisted);
            model->prepare(sds_splat(dt), tile->spare_k + found * model->hoisted);
        }
        k[count] = tile->spare_k + found * model->hoisted;
    }
    sds_trail trail;
    trail.times = times, trail.k = k;
    trail.x = job->out.x + tile->first * job->out.path_stride + (index + grid->saves_start) * model->states;
    lanes->trail = &trail;
    if (count && model->sweep(lanes, tile->from, tile->to, 0, count) < tile->to) count = 0;
    lanes->trail = NULL;
    return count;
}

#endif
