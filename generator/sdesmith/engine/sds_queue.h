/* Fixed steps of a model with events. The sweep takes the steps in which nothing happens. The lanes that it flags are
   gathered from the whole tile into full vectors, so that one path's event does not hold up its neighbours. */
#ifndef SDS_QUEUE_H
#define SDS_QUEUE_H

#include "sds_pieces.h"
#include "sds_tile.h"

/* The first lane is spread over the vector, so that spare lanes compute something sound. */
SDS_INLINE void sds_copy_lane(const vec *from, int lane, int count, vec *to, int place) {
    const double *const numbers = (const double *)from + lane;
    if (place) for (int i = 0; i < count; i++) *sds_number_in(to + i, place) = numbers[i * SDS_LANES];
    else for (int i = 0; i < count; i++) to[i] = sds_splat(numbers[i * SDS_LANES]);
}

SDS_ONE_COPY void sds_serve(sds_queue *queue, const sds_tile *tile, const sds_segment *segment) {
    const sds_model *const model = SDS_MODEL;
    const sds_job *const job = queue->desk.job;
    sds_party *const party = &queue->party;
    party->stop_time = sds_splat(INFINITY), party->work = sds_splat_bits(0);
    party->pace = queue->stride.dt = sds_splat(segment->dt);
    party->slack = sds_margin(queue->stride.t, queue->stride.end);
    party->live = sds_less(sds_lane_numbers(), sds_splat(queue->count));
    sds_take_in_pieces(&queue->desk, party, &queue->stride);
    for (int place = 0; place < queue->count; place++) {
        const int v = queue->vector[place], lane = queue->lane[place];
        int64_t further = SDS_MAX((int64_t)*sds_bits_in(&party->work, place) - 1, 0);
        sds_move_lane(party->x, place, model->states, tile->x + v * model->states, lane);
        sds_move_lane(party->ledger, place, model->ledger, tile->ledger + v * model->ledger, lane);
        sds_move_lane(&party->stop_time, place, 1, tile->stop_time + v, lane);
        queue->desk.outcome->work += further;
        if (isnan(*sds_number_in(party->x, place)))
            *sds_bits_in(tile->watched + v, lane) = 0, further -= job->grid.total - queue->done[place];
        if (job->out.work) job->out.work[*sds_bits_in(&party->row, place)] += further;
    }
    queue->count = 0;
}

/* Some lanes of vector v, for the step that is `ahead` of the one that `lanes` has the random numbers of. That one is
   step `first` of the segment, and step `done` of the job. */
SDS_INLINE void sds_enqueue(sds_queue *queue, const sds_tile *tile, const sds_lanes *lanes, int v, mask some,
                            int64_t first, int64_t done, int64_t ahead) {
    const sds_model *const model = SDS_MODEL;
    const vec *const z = lanes->z[v & 1] + (v >> 1) * lanes->group_stride + ahead * model->slots;
    const vec *const dice = lanes->watch->dice + v * lanes->watch->stride + ahead * model->channels;
    const double t = sds_time_after(&lanes->segment, first + ahead);
    const double end = sds_time_after(&lanes->segment, first + ahead + 1);
    for (unsigned left = sds_lane_bits(some); left; left &= left - 1) {
        const int lane = sds_lowest_bit(left), place = queue->count++;
        queue->vector[place] = v, queue->lane[place] = lane, queue->done[place] = done + ahead + 1;
        sds_copy_lane(tile->x + v * model->states, lane, model->states, queue->party.x, place);
        sds_copy_lane(tile->ledger + v * model->ledger, lane, model->ledger, queue->party.ledger, place);
        if (tile->own_params) sds_copy_lane(tile->p + v * model->params, lane, model->params, queue->p, place);
        sds_copy_lane(z, lane, model->slots, queue->desk.z, place);
        sds_copy_lane(dice, lane, model->channels, queue->dice, place);
        if (!place) queue->stride.t = sds_splat(t), queue->stride.end = sds_splat(end);
        *sds_number_in(&queue->stride.t, place) = t, *sds_number_in(&queue->stride.end, place) = end;
        *sds_bits_in(&queue->stride.number, place) = queue->desk.job->noise.first_step + (uint64_t)(done + ahead);
        *sds_bits_in(&queue->party.row, place) = (uint64_t)sds_row(tile, v, lane);
        if (queue->count == SDS_LANES) sds_serve(queue, tile, &lanes->segment);
    }
}

/* Each vector goes on until it is flagged, and then waits for the others. */
SDS_ONE_COPY void sds_sweep_watchfully(sds_queue *queue, const sds_tile *tile, const sds_lanes *lanes, int from, int to,
                                       int64_t first, int64_t done, int64_t count) {
    sds_watch *const watch = lanes->watch;
    for (int v = from; v < to; v++) watch->taken[v] = 0, watch->vectors[v - from] = v;
    for (watch->alarms = to - from; watch->alarms && !queue->desk.is_cancelled;) {
        int behind = 0;
        if (watch->is_lone) {
            vec *const x = tile->x + from * SDS_MODEL->states, *const ledger = tile->ledger + from * SDS_MODEL->ledger;
            sds_copy_lane(x, 0, SDS_MODEL->states, x, 0), sds_copy_lane(ledger, 0, SDS_MODEL->ledger, ledger, 0);
        }
        SDS_MODEL->sweep(lanes, from, to, first, count);
        for (int i = 0; i < watch->alarms; i++) {
            const int v = watch->vectors[behind] = watch->vectors[i];
            sds_enqueue(queue, tile, lanes, v, watch->flagged[i], first, done, watch->taken[v] - 1);
            behind += watch->taken[v] < count;
        }
        watch->alarms = behind;
        if (queue->count) sds_serve(queue, tile, &lanes->segment);
    }
}

/* A step that may hold a switch in time is taken in pieces by every path. */
SDS_ONE_COPY void sds_queue_all(sds_queue *queue, const sds_tile *tile, const sds_lanes *lanes, int from, int to,
                                int64_t step, int64_t done) {
    for (int v = from; v < to; v++) sds_enqueue(queue, tile, lanes, v, sds_live(tile, v), step, done, 0);
    if (queue->count) sds_serve(queue, tile, &lanes->segment);
}

#endif
