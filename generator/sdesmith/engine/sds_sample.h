/* Records the states from which some steps of some paths start, for the run's check of itself. */
#ifndef SDS_SAMPLE_H
#define SDS_SAMPLE_H

#include "sds_tile.h"

/* The sample's paths [from, to) are in the tile. The next entry is step `column` of `path`. */
typedef struct {
    int64_t from, to, path, column;
    int64_t due; /* that step's number, or INT64_MAX */
} sds_cursor;

SDS_INLINE void sds_look_up(const sds_sample *sample, sds_cursor *at) {
    const int left = at->from < at->to && at->column < sample->columns;
    at->due = left ? sample->steps[at->path * sample->columns + at->column] : INT64_MAX;
}

/* Moves the cursor on from an earlier tile, or from all 0. */
SDS_INLINE void sds_enter_tile(const sds_sample *sample, const sds_tile *tile, sds_cursor *at) {
    for (at->from = at->to; at->from < sample->paths && sample->rows[at->from] < tile->first;) at->from++;
    for (at->to = at->from; at->to < sample->paths && sample->rows[at->to] < tile->last;) at->to++;
    at->path = at->from, at->column = 0;
    sds_look_up(sample, at);
}

/* Fills the entries that are due after `done` steps, unless their paths have failed or stopped. */
SDS_ONE_COPY void sds_record(const sds_sample *sample, const sds_tile *tile, sds_cursor *at, int64_t done, double t,
                             double dt) {
    const sds_model *const model = tile->model;
    for (; at->due <= done; sds_look_up(sample, at)) {
        const int offset = (int)(sample->rows[at->path] - tile->base);
        const int v = offset / SDS_GROUP * 2 + offset % 2, lane = offset % SDS_GROUP / 2;
        const vec *const x = tile->x + v * model->states, *const p = tile->p + tile->own_params * v * model->params;
        const mask live = tile->watched[v] & (model->stops ? sds_running(tile->stop_time[v]) : sds_truth(1));
        double *row = sample->table + (at->path * sample->columns + at->column) * sds_sample_width(model);
        (void)lane; /* if there is only one */
        if (SDS_LANE(live, lane)) {
            row[SDS_SAMPLE_T] = t, row[SDS_SAMPLE_DT] = dt, row += SDS_SAMPLE_X;
            for (int i = 0; i < model->states; i++) *row++ = SDS_LANE(x[i], lane);
            for (int i = 0; i < model->params; i++) *row++ = SDS_LANE(p[i], lane);
        }
        if (++at->path == at->to) at->path = at->from, at->column++;
    }
}

/* Paths that blow up may be too few for the sample, but they end far out. A product serves in any units. */
SDS_INLINE void sds_note_farthest(const sds_tile *tile, sds_outcome *outcome) {
    const int n = tile->model->states;
    for (int v = tile->from; v < tile->to; v++) {
        vec size = sds_splat(0.0);
        for (int i = 0; i < n; i++)
            size += sds_from_bits(sds_bits(sds_abs(tile->x[v * n + i])) >> 32 | sds_bits(sds_splat(0x1p52))) - 0x1p52;
        mask rivals = tile->watched[v] & sds_less_equal(sds_splat(outcome->magnitude), size);
        if (tile->model->stops) rivals &= sds_running(tile->stop_time[v]);
        if (sds_any(rivals)) SDS_EACH_LANE(lane) {
            const int64_t row = sds_row(tile, v, lane);
            const double own = SDS_LANE(size, lane), best = outcome->magnitude;
            if (SDS_LANE(rivals, lane) && (own > best || (own == best && row < outcome->farthest)))
                outcome->farthest = row, outcome->magnitude = own;
        }
    }
}

#endif
