/* Lets the lanes of paths that have ended take up the tile's other paths, so that a few slow ones cost only their own
   vectors. All paths stay at the same step, and so go on sharing the grid, the inputs and what is hoisted. */
#ifndef SDS_RANKS_H
#define SDS_RANKS_H

#include "sds_transfer.h"

/* It pays once the paths fit this share of the vectors. The first time it parts the pairs that share their normals. */
#define SDS_FIRST_CLOSING 0.65
#define SDS_LATER_CLOSING 0.9

SDS_INLINE void sds_retire(const sds_job *job, const sds_tile *tile, int v, mask some, int64_t segment) {
    for (unsigned left = sds_lane_bits(some); left; left &= left - 1) {
        const sds_seat seat = sds_seat_in(tile, v, sds_lowest_bit(left));
        sds_save_rest(tile->model, job, &seat, segment);
        if (job->out.stop_time) job->out.stop_time[seat.row] = *sds_number_in(tile->stop_time + v, seat.lane);
        if (sds_is_eventful(tile->model)) sds_close_ledger(tile->model, &job->out, &seat);
    }
    tile->present[v] &= ~some, tile->watched[v] &= ~some;
}

SDS_INLINE void sds_change_seats(const sds_tile *tile, int v, int lane, int w, int place) {
    const sds_model *const model = tile->model;
    sds_move_lane(tile->x + v * model->states, lane, model->states, tile->x + w * model->states, place);
    sds_move_lane(tile->ledger + v * model->ledger, lane, model->ledger, tile->ledger + w * model->ledger, place);
    if (tile->own_params) {
        sds_move_lane(tile->p + v * model->params, lane, model->params, tile->p + w * model->params, place);
        sds_move_lane(tile->k + v * model->hoisted, lane, model->hoisted, tile->k + w * model->hoisted, place);
    }
    *sds_number_in(tile->stop_time + w, place) = INFINITY;
    *sds_bits_in(tile->rows + w, place) = *sds_bits_in(tile->rows + v, lane);
    *sds_bits_in(tile->present + w, place) = *sds_bits_in(tile->watched + w, place) = UINT64_MAX;
}

/* Between two chunks, in this segment. Returns whether it moved any path. If none is left, nor is any vector. */
SDS_ONE_COPY int sds_close_ranks(const sds_job *job, sds_tile *tile, int64_t segment) {
    int live = 0;
    for (int v = tile->from; v < tile->to; v++) live += sds_count_lanes(sds_live(tile, v));
    const int needed = (live + SDS_LANES - 1) / SDS_LANES;
    if (needed > (tile->is_shuffled ? SDS_LATER_CLOSING : SDS_FIRST_CLOSING) * (tile->to - tile->from)) return 0;

    for (int v = tile->from; v < tile->to; v++) sds_retire(job, tile, v, tile->present[v] & ~sds_live(tile, v), segment);
    for (int v = tile->from + needed, w = tile->from; v < tile->to; v++) {
        for (unsigned left = sds_lane_bits(tile->present[v]); left; left &= left - 1) {
            while (!sds_any(~tile->present[w])) w++;
            sds_change_seats(tile, v, sds_lowest_bit(left), w, sds_lowest_bit(sds_lane_bits(~tile->present[w])));
        }
    }
    tile->to = tile->from + needed, tile->is_shuffled = 1, tile->full_from = tile->full_to = 0;
    return 1;
}

#endif
