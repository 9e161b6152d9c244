/* Moves states and parameters between a job's arrays, with a row for each path, and the lanes of a tile. */
#ifndef SDS_TRANSFER_H
#define SDS_TRANSFER_H

#include "sds_ledger.h"
#include "sds_tile.h"

/* A group from its rows of n numbers to its 2n vectors, or back. */
SDS_INLINE void sds_transpose_as(int n, int to_lanes, const double *SDS_RESTRICT from, double *SDS_RESTRICT to) {
    SDS_EACH_LANE(lane) SDS_UNROLL for (int i = 0; i < 2 * n; i++) {
        if (to_lanes) to[i * SDS_LANES + lane] = from[lane * 2 * n + i];
        else to[lane * 2 * n + i] = from[i * SDS_LANES + lane];
    }
}

/* With a fixed size the compiler makes shuffles of it. That matters only where a step is short. */
SDS_INLINE void sds_transpose(int n, int to_lanes, int groups, const double *from, double *to) {
    for (int g = 0; g < groups; g++, from += SDS_GROUP * n, to += SDS_GROUP * n) {
        if (n == 1) sds_transpose_as(1, to_lanes, from, to);
        else if (n == 2) sds_transpose_as(2, to_lanes, from, to);
        else if (n == 3) sds_transpose_as(3, to_lanes, from, to);
        else for (int i = 0; i < 2 * n; i++) SDS_UNROLL SDS_EACH_LANE(lane) {
            if (to_lanes) to[i * SDS_LANES + lane] = from[lane * 2 * n + i];
            else to[lane * 2 * n + i] = from[i * SDS_LANES + lane];
        }
    }
}

SDS_ONE_COPY void sds_to_lanes(int n, int groups, const double *rows, vec *lanes) {
    sds_transpose(n, 1, groups, rows, (double *)lanes);
}

SDS_ONE_COPY void sds_from_lanes(int n, int groups, const vec *lanes, double *rows) {
    sds_transpose(n, 0, groups, (const double *)lanes, rows);
}

SDS_INLINE void sds_interleave(const double *SDS_RESTRICT even, const double *SDS_RESTRICT odd,
                               double *SDS_RESTRICT all, int64_t stride) {
    SDS_EACH_LANE(lane) all[2 * lane * stride] = even[lane], all[(2 * lane + 1) * stride] = odd[lane];
}

/* Vector v of a column, whose entries are `stride` apart. */
SDS_ONE_COPY void sds_gather(const sds_tile *tile, int v, const double *column, int64_t stride, vec *lanes) {
    double *const entries = (double *)lanes;
    if (sds_is_full(tile, v)) {
        const double *const first = column + sds_row(tile, v, 0) * stride;
        SDS_UNROLL SDS_EACH_LANE(lane) entries[lane] = first[2 * lane * stride];
    } else {
        SDS_EACH_LANE(lane) entries[lane] = column[sds_real_row(tile, v, lane) * stride];
    }
}

SDS_INLINE void sds_scatter(const sds_tile *tile, int v, const vec *lanes, double *column, int64_t stride) {
    int64_t row = sds_row(tile, v, 0);
    for (int lane = 0; lane < SDS_LANES && row < tile->last; lane++, row += 2)
        if (row >= tile->first) column[row * stride] = ((const double *)lanes)[lane];
}

SDS_INLINE sds_seat sds_seat_in(const sds_tile *tile, int v, int lane) {
    sds_seat seat;
    seat.x = tile->x + v * tile->model->states, seat.ledger = tile->ledger + v * tile->model->ledger;
    seat.lane = lane, seat.row = (int64_t)*sds_bits_in(tile->rows + v, lane);
    return seat;
}

/* A wide tile goes path by path, unless all start alike. */
SDS_ONE_COPY void sds_load_wide(const sds_job *job, const sds_tile *tile) {
    const sds_model *const model = tile->model;
    const int n = model->states, are_alike = !job->x0_stride && !job->gradient0_stride && !job->out.memory;
    for (int v = tile->from; v < tile->to; v++) {
        const bits rows = 2 * sds_whole_bits(sds_lane_numbers()) + (uint64_t)sds_row(tile, v, 0);
        tile->rows[v] = rows;
        if (!sds_is_full(tile, v))
            SDS_EACH_LANE(lane) SDS_LANE(tile->rows[v], lane) = (uint64_t)sds_real_row(tile, v, lane);
        tile->present[v] = SDS_MASK(tile->rows[v] == rows);
        if (are_alike && v > tile->from) {
            for (int i = 0; i < n; i++) tile->x[v * n + i] = tile->x[tile->from * n + i];
            for (int i = 0; i < model->ledger; i++) tile->ledger[v * model->ledger + i] = sds_splat(0.0);
        } else SDS_EACH_LANE(lane) {
            const sds_seat seat = sds_seat_in(tile, v, lane);
            sds_seat_path(model, job, &seat);
        }
        tile->watched[v] = tile->present[v] & ~sds_is_nan(tile->x[v * n]);
        if (job->out.stop_time) sds_gather(tile, v, job->out.stop_time, 1, tile->stop_time + v);
        else tile->stop_time[v] = sds_splat(INFINITY);
    }
}

SDS_INLINE void sds_load_gradient(const sds_job *job, const sds_tile *tile, int v) {
    const sds_model *const model = tile->model;
    vec *const gradient = tile->x + v * model->states + model->values;
    for (int i = 0; i < model->states - model->values; i++) {
        if (job->gradient0 && job->gradient0_stride)
            sds_gather(tile, v, job->gradient0 + i, job->gradient0_stride, gradient + i);
        else gradient[i] = sds_splat(sds_start_of_gradient(model, job, 0, i));
    }
}

SDS_ONE_COPY void sds_load(const sds_job *job, const sds_tile *tile) {
    const int n = tile->model->own, width = tile->model->states, full_from = tile->full_from;
    const int full_groups = (tile->full_to - full_from) / 2;
    if (job->x0_stride && full_groups > 0 && n == width)
        sds_to_lanes(n, full_groups, job->x0 + sds_row(tile, full_from, 0) * n, tile->x + full_from * n);

    for (int v = tile->from, to = tile->to; v < to; v++) {
        vec *const x = tile->x + v * width;
        mask real = sds_truth(1);
        if (!job->x0_stride) for (int i = 0; i < n; i++) x[i] = sds_splat(job->x0[i]);
        else if (n < width || !sds_is_full(tile, v))
            for (int i = 0; i < n; i++) sds_gather(tile, v, job->x0 + i, n, x + i);
        if (!sds_is_full(tile, v))
            SDS_EACH_LANE(lane) if (sds_row(tile, v, lane) != sds_real_row(tile, v, lane)) SDS_LANE(real, lane) = 0;
        if (n < width) sds_load_gradient(job, tile, v);
        const mask finite = sds_all_finite(x, n);
        if (sds_any(~finite)) sds_blank_failed(x, width, finite);
        tile->watched[v] = real & finite;
    }
}

/* Some numbers of each path, from number `first` of x on, and where those of row 0 go. */
typedef struct {
    int first, count;
    double *row;
    int64_t path_stride, state_stride;
} sds_saving;

/* Full groups are saved in a way that suits the output's layout. */
SDS_INLINE void sds_save_full(const sds_saving *some, const sds_tile *tile) {
    const int n = tile->model->states, from = tile->full_from, to = tile->full_to;
    const int64_t path_stride = some->path_stride, state_stride = some->state_stride;
    if (some->count == n && path_stride == n && state_stride == 1) {
        sds_from_lanes(n, (to - from) / 2, tile->x + from * n, some->row + sds_row(tile, from, 0) * n);
        return;
    }
    for (int v = from; v < to; v += 2) for (int i = 0; i < some->count; i++) {
        const double *const even = (const double *)(tile->x + v * n + some->first + i), *const odd = even + n * SDS_LANES;
        double *const first = some->row + sds_row(tile, v, 0) * path_stride + i * state_stride;
        if (path_stride == 1) sds_interleave(even, odd, first, 1); /* a constant stride becomes shuffles */
        else sds_interleave(even, odd, first, path_stride);
    }
}

SDS_ONE_COPY void sds_save_many(const sds_saving *some, const sds_tile *tile) {
    const vec *const x = tile->x + some->first;
    if (tile->full_from < tile->full_to) sds_save_full(some, tile);
    for (int v = tile->from; v < tile->to; v++) if (!sds_is_full(tile, v)) for (int i = 0; i < some->count; i++)
        sds_scatter(tile, v, x + v * tile->model->states + i, some->row + i * some->state_stride, some->path_stride);
}

/* One number of each path of a wide tile, which is `width` vectors from the next, into a column. */
SDS_INLINE void sds_save_column(const sds_tile *tile, const vec *numbers, int width, void *column, int64_t stride,
                                int are_counts) {
    for (int v = tile->from, to = tile->to; v < to; v++) {
        const bits values = are_counts ? sds_whole_bits(numbers[v * width]) : sds_bits(numbers[v * width]);
        const sds_half *const rows = sds_bits_in(tile->rows + v, 0);
        const unsigned present = sds_lane_bits(tile->present[v]);
        SDS_UNROLL SDS_EACH_LANE(lane)
            if (present >> lane & 1) ((sds_half *)column)[(int64_t)rows[lane] * stride] = SDS_LANE(values, lane);
    }
}

SDS_ONE_COPY void sds_save_each(const sds_saving *some, const sds_tile *tile) {
    for (int i = 0; i < some->count; i++) {
        double *const column = some->row + i * some->state_stride;
        sds_save_column(tile, tile->x + some->first + i, tile->model->states, column, some->path_stride, 0);
    }
}

SDS_INLINE void sds_save_some(const sds_saving *some, const sds_tile *tile) {
    if (tile->is_shuffled || sds_is_eventful(tile->model)) {
        sds_save_each(some, tile);
    } else if (sds_is_lone(tile)) {
        const vec *const x = tile->x + tile->from * tile->model->states + some->first;
        double *const own = some->row + tile->first * some->path_stride;
        for (int i = 0; i < some->count; i++) own[i * some->state_stride] = SDS_LANE(x[i], 0);
    } else {
        sds_save_many(some, tile);
    }
}

SDS_ONE_COPY void sds_save_ledgers(const sds_output *out, const sds_tile *tile, int64_t row) {
    const sds_model *const model = tile->model;
    const int64_t table = out->paths * out->rows;
    if (out->tracks) for (int i = 0; i < model->tracks; i++)
        sds_save_column(tile, tile->x + model->own + i, model->states, out->tracks + i * table + row, out->rows, 0);
    if (out->counts) for (int e = 0; e < model->events; e++) {
        const vec *const counts = tile->ledger + SDS_ENTRY(e, SDS_COUNT);
        sds_save_column(tile, counts, model->ledger, out->counts + e * table + row, out->rows, 1);
    }
}

SDS_ONE_COPY void sds_save_gradients(const sds_gradient *out, const sds_tile *tile, int64_t row) {
    for (int d = 0; d < tile->model->directions; d++) {
        const sds_saving some = {sds_direction_at(tile->model, d), sds_gradient_width(tile->model),
                                 sds_saved_gradient(out, d, row), out->path_stride, out->state_stride};
        sds_save_some(&some, tile);
    }
}

/* sds_save_path, for all. */
SDS_INLINE void sds_save(const sds_output *out, const sds_tile *tile, int64_t row) {
    const sds_saving states = {0, tile->model->own, out->x + row * out->row_stride, out->path_stride, out->state_stride};
    sds_save_some(&states, tile);
    if (sds_is_eventful(tile->model)) sds_save_ledgers(out, tile, row);
    if (out->gradient.numbers) sds_save_gradients(&out->gradient, tile, row);
}

/* Whether any input takes a new value as this segment begins. */
SDS_INLINE int sds_inputs_change(const sds_values *params, int64_t segment) {
    int change = 0;
    for (const sds_input *input = params->inputs; input < params->inputs + params->input_count; input++)
        change |= input->rows && input->rows[segment] != input->rows[segment - 1];
    return change;
}

/* Loads the parameters of a segment, and computes what depends on them alone. */
SDS_ONE_COPY void sds_load_params(const sds_values *params, const sds_tile *tile, int64_t segment) {
    const sds_model *const model = tile->model;
    const int from = tile->own_params ? tile->from : 0, to = tile->own_params ? tile->to : 1, count = model->params;
    for (int v = from; v < to; v++) {
        vec *const p = tile->p + v * count;
        for (int i = 0; i < count; i++) p[i] = sds_splat(params->shared[i]);
        for (int64_t i = 0; i < params->input_count; i++) {
            const sds_input *const input = params->inputs + i;
            const double *const values = sds_values_in(input, segment);
            if (input->path_stride) sds_gather(tile, v, values, input->path_stride, p + input->index);
            else p[input->index] = sds_splat(*values);
        }
    }
    for (int v = from; v < to; v++) model->bind(tile->p + v * count, tile->k + v * model->hoisted);
}

SDS_INLINE void sds_set_step_size(const sds_tile *tile, double dt) {
    const sds_model *const model = tile->model;
    if (!tile->own_params) model->prepare(sds_splat(dt), tile->k);
    else for (int v = tile->from; v < tile->to; v++) model->prepare(sds_splat(dt), tile->k + v * model->hoisted);
}

#endif
