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

SDS_INLINE void sds_fill_from_tile(const sds_tile *tile, int v, int lane, double t, double dt, double *row) {
    const sds_model *const model = tile->model;
    sds_fill_row(model, tile->x + v * model->states, tile->p + tile->own_params * v * model->params, lane, t, dt, row);
}

/* Where the path of this row is, as v * SDS_LANES + lane; or -1, if it has left the tile. */
SDS_INLINE int sds_find_path(const sds_tile *tile, int64_t row) {
    const int offset = (int)(row - tile->base);
    if (!tile->is_shuffled) return (offset / SDS_GROUP * 2 + offset % 2) * SDS_LANES + offset % SDS_GROUP / 2;
    for (int v = tile->from; v < tile->to; v++) {
        const unsigned found = sds_lane_bits(tile->present[v] & SDS_MASK(tile->rows[v] == (uint64_t)row));
        if (found) return v * SDS_LANES + sds_lowest_bit(found);
    }
    return -1;
}

/* Fills the entries that are due after `done` steps, unless their paths have failed or stopped. */
SDS_ONE_COPY void sds_record(const sds_sample *sample, const sds_tile *tile, sds_cursor *at, int64_t done, double t,
                             double dt) {
    for (; at->due <= done; sds_look_up(sample, at)) {
        const int place = sds_find_path(tile, sample->rows[at->path]), v = place / SDS_LANES, lane = place % SDS_LANES;
        const int64_t entry = at->path * sample->columns + at->column;
        if (place >= 0 && sds_lane_bits(sds_live(tile, v)) >> lane & 1)
            sds_fill_from_tile(tile, v, lane, t, dt, sample->table + entry * sds_sample_width(tile->model));
        if (++at->path == at->to) at->path = at->from, at->column++;
    }
}

/* Paths that blow up may be too few for the sample, but they end far out. A product of the states serves in any
   units. The row gets the time of the last step's start, since the model may not be defined after the end. */
SDS_INLINE void sds_note_farthest(const sds_tile *tile, const sds_segment *last, sds_outcome *outcome,
                                  double *farthest) {
    const int n = tile->model->states;
    const vec whole = sds_splat(0x1p52);
    for (int v = tile->from; v < tile->to; v++) {
        vec size = sds_splat(0.0);
        for (int i = 0; i < tile->model->values; i++)
            size += sds_from_bits(sds_bits(sds_abs(tile->x[v * n + i])) >> 32 | sds_bits(whole)) - whole;
        const mask rivals = sds_live(tile, v) & sds_less_equal(sds_splat(outcome->magnitude), size);
        if (sds_any(rivals)) SDS_EACH_LANE(lane) {
            const int64_t row = sds_row(tile, v, lane);
            const double own = SDS_LANE(size, lane), best = outcome->magnitude;
            if (SDS_LANE(rivals, lane) && (own > best || (own == best && row < outcome->farthest))) {
                outcome->farthest = row, outcome->magnitude = own;
                sds_fill_from_tile(tile, v, lane, last->end - last->dt, last->dt, farthest);
            }
        }
    }
}

#endif
