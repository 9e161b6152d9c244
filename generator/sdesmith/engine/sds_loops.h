/* Does the tasks of a looped model. */
#ifndef SDS_LOOPS_H
#define SDS_LOOPS_H

#include "sds_products.h"
#include "sds_tasks.h"

SDS_INLINE vec *sds_at(const sds_frame *frame, sds_spot spot) { return frame->base[spot.base] + spot.offset; }

/* Below, `width` is the doubles of one element: 1 if it is packed, and else SDS_LANES. */

SDS_INLINE void sds_take(const sds_task *task, const double *from, double *to, int width) {
    for (const sds_pattern *span = task->spans; span < task->end; span++) for (int64_t r = 0; r < span->repeats; r++) {
        const double *source = from + (span->from + r * span->from_leap) * width;
        double *target = to + (span->to + r * span->to_leap) * width;
        const int64_t count = span->count, ahead = span->from_step * width, onward = span->to_step * width;
        if (ahead == width && onward == width) memcpy(target, source, sizeof(double) * (size_t)(count * width));
        else for (int64_t i = 0; i < count; i++) memcpy(target + i * onward, source + i * ahead, sizeof(double) * width);
    }
}

SDS_LOCAL void sds_read_entries(const sds_task *task, vec addresses, double *to, int width) {
    const int are_alike = !sds_any(~sds_equal(addresses, sds_splat(SDS_LANE(addresses, 0))));
    for (int lane = 0; lane < (are_alike ? 1 : width); lane++) {
        const double *const data = sds_data_at(*sds_number_in(&addresses, lane));
        const sds_matrix none = {NULL, 1, 1}, a = data ? sds_matrix_of(data) : none;
        for (const sds_pattern *span = task->spans; span < task->end; span++)
            for (int64_t r = 0; r < span->repeats; r++) for (int64_t i = 0; i < span->count; i++) {
                const int64_t place = span->from + r * span->from_leap + i * span->from_step;
                const int64_t row = a.columns == 1 ? place : place / a.columns;
                const double entry = data ? sds_entry_of(&a, row, place - row * a.columns) : NAN;
                double *const element = to + (span->to + r * span->to_leap + i * span->to_step) * width;
                if (are_alike && width > 1) *(vec *)(void *)element = sds_splat(entry);
                else element[lane] = entry;
            }
    }
}

/* Four sums run side by side. A NaN stays. */
SDS_INLINE void sds_reduce(const sds_task *task, const double *from, double *to, int width) {
    const int64_t length = task->length / task->size;
    for (int64_t row = 0; row < task->size; row++, from += length * width, to += width) {
        double sums[4 * SDS_LANES] = {0};
        int64_t i = 0;
        if (task->kind == SDS_GREATEST) {
            for (int lane = 0; lane < width; lane++) for (to[lane] = from[lane], i = 1; i < length; i++)
                to[lane] = to[lane] > from[i * width + lane] || to[lane] != to[lane] ? to[lane] : from[i * width + lane];
            continue;
        }
        for (; i + 4 <= length; i += 4) for (int j = 0; j < 4 * width; j++) sums[j] += from[i * width + j];
        for (; i < length; i++) for (int j = 0; j < width; j++) sums[j] += from[i * width + j];
        for (int j = 0; j < width; j++) to[j] = (sums[j] + sums[width + j]) + (sums[2 * width + j] + sums[3 * width + j]);
    }
}

SDS_ONE_COPY void sds_do_task(const sds_task *task, const sds_frame *frame, int is_packed) {
    const int width = is_packed ? 1 : SDS_LANES, vectors = is_packed ? (task->size - 1) / SDS_LANES + 1 : task->size;
    const double *const from = (const double *)sds_at(frame, task->from);
    vec *const result = sds_at(frame, task->to);
    double *const to = (double *)result;
    if (task->has_holes) memset(to, 0, sizeof(double) * (size_t)task->size * (size_t)width);
    switch (task->kind) {
    case SDS_LOOP: task->loop(vectors, frame->base[SDS_IN_P], frame->base[SDS_IN_K], frame->base[SDS_IN_W]); return;
    case SDS_TAKE: is_packed ? sds_take(task, from, to, 1) : sds_take(task, from, to, SDS_LANES); break;
    case SDS_ENTRIES: sds_read_entries(task, *sds_at(frame, task->matrix), to, width); break;
    case SDS_RAMP: for (int i = 0; i < task->size * width; i++) to[i] = (double)(i / width); break;
    case SDS_TRUTH: for (int i = 0; i < vectors; i++) result[i] = sds_from_bits(sds_less(sds_splat(0.0), result[i])); break;
    default: is_packed ? sds_reduce(task, from, to, 1) : sds_reduce(task, from, to, SDS_LANES);
    }
    if (!is_packed || task->to.base >= SDS_IN_OUT) return;
    /* The rest of the last vector repeats the last element, so that no loop is slowed by what lay there. */
    for (int i = task->size; i < vectors * SDS_LANES; i++) to[i] = to[task->size - 1];
}

SDS_INLINE int sds_is_same_spot(sds_spot a, sds_spot b) { return a.base == b.base && a.offset == b.offset; }

/* Takes the products from `first` on that have its matrix, for all frames together. Returns the task after them. */
SDS_ONE_COPY const sds_task *sds_do_products(const sds_task *first, const sds_task *end, const sds_frame *frames,
                                             int frame_count, int is_packed, int backwards) {
    const int is_weighted = first->kind == SDS_WEIGHTED, width = is_packed ? 1 : SDS_LANES;
    const double shared = SDS_LANE(*sds_at(frames, first->matrix), 0);
    int is_shared = shared > 0 && (!is_weighted || sds_is_same_spot(first->matrix, first->other)), count = 0;
    for (int f = 0; f < frame_count && !is_packed; f++)
        is_shared &= !sds_any(~sds_equal(*sds_at(frames + f, first->matrix), sds_splat(shared)));
    const sds_task *last = first + 1;
    while (last < end && last->is_joined) last++;

    sds_column columns[SDS_MOST_COLUMNS + 1];
    for (const sds_task *task = first; task < last; task++) for (int f = 0; f < frame_count; f++) {
        for (int b = 0; b < task->batch; b++) {
            sds_column x;
            x.from = (const double *)sds_at(frames + f, task->from) + (int64_t)b * (task->length / task->batch) * width;
            x.to = (double *)sds_at(frames + f, task->to) + (int64_t)b * (task->size / task->batch) * width;
            if (is_shared) columns[count++] = x;
            else for (int lane = 0; lane < width; lane++, x.from++, x.to++) {
                const double *const data = sds_data_at(*sds_number_in(sds_at(frames + f, task->matrix), lane));
                const double *const other = sds_data_at(*sds_number_in(sds_at(frames + f, task->other), lane));
                if (data && other) sds_times_slowly(data, is_weighted ? other : NULL, x, width);
                else for (int i = 0; i < task->size / task->batch; i++) x.to[i * width] = NAN;
            }
            const int is_last = task + 1 == last && f + 1 == frame_count && b + 1 == task->batch;
            if (!count || (count < SDS_MOST_COLUMNS && !is_last)) continue;
            (is_weighted ? sds_squares_times : sds_times)(sds_data_at(shared), columns, count, is_packed, backwards);
            count = 0;
        }
    }
    for (const sds_task *task = first; is_packed && task < last; task++) {
        double *const to = (double *)sds_at(frames, task->to);
        for (int i = task->size; i % SDS_LANES; i++) to[i] = to[task->size - 1];
    }
    return last;
}

/* `turn` is the number of the step, from which the products alternate their directions. */
SDS_ONE_COPY void sds_perform(const sds_routine *routine, const sds_frame *frames, int count, int is_packed, int64_t turn) {
    const sds_task *task = routine->tasks, *const end = task + routine->count;
    int products = 0;
    for (; task < end; task++) products += (task->kind == SDS_PRODUCT || task->kind == SDS_WEIGHTED) && !task->is_joined;
    for (task = routine->tasks, turn *= products; task < end;) {
        if (task->kind == SDS_PRODUCT || task->kind == SDS_WEIGHTED) {
            task = sds_do_products(task, end, frames, count, is_packed, (int)(turn++ & 1));
            continue;
        }
        for (int f = 0; f < count; f++) sds_do_task(task, frames + f, is_packed);
        task++;
    }
}

#endif
