/* Lets the lanes of paths that have ended take up the tile's other paths, so that a few slow ones cost only their own
   vectors. All paths stay at the same step, and so go on sharing the grid, the inputs and what is hoisted. */
#ifndef SDS_RANKS_H
#define SDS_RANKS_H

#include "sds_transfer.h"

#define SDS_CLOSING 0.88 /* It pays once the paths fit this share of the vectors. */

SDS_INLINE void sds_retire(const sds_job *job, const sds_tile *tile, int v, mask some, int64_t segment) {
    for (unsigned left = sds_lane_bits(some); left; left &= left - 1) {
        const sds_seat seat = sds_seat_in(tile, v, sds_lowest_bit(left));
        sds_save_rest(tile->model, job, &seat, segment);
        if (job->out.stop_time) job->out.stop_time[seat.row] = *sds_number_in(tile->stop_time + v, seat.lane);
        if (sds_is_eventful(tile->model)) sds_close_ledger(tile->model, &job->out, &seat);
    }
    tile->present[v] &= ~some, tile->watched[v] &= ~some;
}

SDS_INLINE void sds_swap_lanes(void *vectors, int width, int v, int lane, int w, int place) {
    sds_half *const one = sds_bits_in((bits *)vectors + v * width, lane);
    sds_half *const other = sds_bits_in((bits *)vectors + w * width, place);
    for (int i = 0; i < width * SDS_LANES; i += SDS_LANES) {
        const uint64_t kept = one[i];
        one[i] = other[i], other[i] = kept;
    }
}

SDS_ONE_COPY void sds_swap_seats(const sds_tile *tile, int v, int lane, int w, int place) {
    const sds_model *const model = tile->model;
    sds_swap_lanes(tile->x, model->states, v, lane, w, place);
    sds_swap_lanes(tile->ledger, model->ledger, v, lane, w, place);
    if (tile->own_params) sds_swap_lanes(tile->p, model->params, v, lane, w, place);
    if (tile->own_params) sds_swap_lanes(tile->k, model->hoisted, v, lane, w, place);
    sds_swap_lanes(tile->stop_time, 1, v, lane, w, place), sds_swap_lanes(tile->rows, 1, v, lane, w, place);
    sds_swap_lanes(tile->present, 1, v, lane, w, place), sds_swap_lanes(tile->watched, 1, v, lane, w, place);
}

/* The lanes in which so many neighbouring vectors all hold a path. */
SDS_INLINE mask sds_filled(const sds_tile *tile, int v, int size) {
    return tile->present[v] & tile->present[v + size - 1];
}

/* Among the vectors [from, to), moves the last paths into the first gaps: one by one, or as pairs if `size` is 2.
   Returns the first vector that still has a gap. */
SDS_INLINE int sds_fill_gaps(const sds_tile *tile, int from, int to, int size) {
    for (to -= size; from <= to;) {
        const unsigned gaps = sds_lane_bits(~sds_filled(tile, from, size));
        const unsigned paths = sds_lane_bits(sds_filled(tile, to, size));
        if (!gaps) from += size;
        else if (!paths || from == to) to -= size;
        else for (int i = 0; i < size; i++)
            sds_swap_seats(tile, to + i, sds_lowest_bit(paths), from + i, sds_lowest_bit(gaps));
    }
    return from;
}

/* Between two chunks, in this segment. Returns whether it moved any path. If none is left, nor is any vector. Pairs
   that are whole go first, since they can go on sharing their normals. */
SDS_ONE_COPY int sds_close_ranks(const sds_job *job, sds_tile *tile, int64_t segment) {
    bits by_lane = sds_splat_bits(0);
    int live = 0;
    for (int v = tile->from; v < tile->to; v++) by_lane -= tile->watched[v] & sds_running(tile->stop_time[v]);
    SDS_EACH_LANE(lane) live += (int)SDS_LANE(by_lane, lane);
    const int needed = (live + SDS_LANES - 1) / SDS_LANES;
    if (needed > SDS_CLOSING * (tile->to - tile->from)) return 0;

    for (int v = tile->from; v < tile->to; v++)
        sds_retire(job, tile, v, tile->present[v] & ~sds_live(tile, v), segment);
    if (needed) tile->paired = sds_fill_gaps(tile, 0, tile->is_shuffled ? tile->paired : tile->to, 2);
    if (needed) sds_fill_gaps(tile, tile->paired, tile->to, 1);
    tile->to = tile->from + needed, tile->is_shuffled = 1, tile->full_from = tile->full_to = 0;
    return 1;
}

#endif
