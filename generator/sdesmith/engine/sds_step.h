/* One step of one state. It goes through the model's sweep, so that it gives the bits of a run. */
#ifndef SDS_STEP_H
#define SDS_STEP_H

#include "sds_switch.h"

/* Returns the vector after the last that it filled. */
SDS_INLINE vec *sds_spread(const double *values, int count, vec *lanes) {
    for (int i = 0; i < count; i++) lanes[i] = sds_splat(values[i]);
    return lanes + count;
}

/* The vectors of scratch that sds_step_in needs. */
SDS_INLINE int64_t sds_step_room(const sds_model *model) {
    return model->states + model->params + model->hoisted + model->slots + sds_parts_room(model, 1);
}

/* From x to y, with `modes` normals in each row of zeta. If it fails, y is NaN. Returns 0 if it failed, if a term
   overflowed, or if some switches were not found. `gradient` is NULL, or is carried in place. */
SDS_INLINE int sds_step_in(vec *room, const sds_model *model, double t, double dt, const double *params,
                           const double *zeta, int64_t modes, const double *x, double *y, double *gradient) {
    const int n = model->values, derivatives = model->states - n;
    sds_spread(x, n, room);
    for (int i = 0; i < derivatives; i++) room[n + i] = sds_splat(gradient ? gradient[i] : 0.0);
    vec *const p = room + model->states, *const k = sds_spread(params, model->params, p);
    vec *z = k + model->hoisted, stop_time = sds_splat(INFINITY);
    const mask watched = sds_truth(1);
    int finite, found = !model->unsure;
    sds_counts counts;
    sds_lanes lanes;
    counts.taken = counts.replaced = counts.overflowed = sds_splat_bits(0);
    lanes.x = room, lanes.stop_time = &stop_time, lanes.watched = &watched, lanes.may_stop = lanes.lenient = 0;
    lanes.p = p, lanes.k = k, lanes.own_params = 0, lanes.lone = SDS_LONE, lanes.counts = &counts;
    lanes.z[0] = lanes.z[1] = z, lanes.group_stride = 0, lanes.trail = NULL, lanes.watch = NULL, lanes.own_time = NULL;
    lanes.segment.start = t, lanes.segment.dt = dt, lanes.segment.end = t + dt, lanes.segment.steps = 1;
    for (int i = 0; i < model->noises; i++) z = sds_spread(zeta + i * modes, model->modes_of[i], z);
    if (model->quiet) {
        sds_origin none;
        memset(&none, 0, sizeof none);
        found &= sds_step_in_parts(model, &lanes, 0, 1, 0, none, NULL, NULL, z);
        finite = sds_any(sds_all_finite(room, n));
    } else {
        model->bind(p, k);
        model->prepare(sds_splat(dt), k);
        finite = model->sweep(&lanes, 0, 1, 0, 1);
    }
    for (int i = 0; i < n; i++) y[i] = finite ? SDS_LANE(room[i], 0) : NAN;
    if (gradient) for (int i = 0; i < derivatives; i++) gradient[i] = finite ? SDS_LANE(room[n + i], 0) : NAN;
    return finite && found && !SDS_LANE(counts.overflowed, 0);
}

#endif
