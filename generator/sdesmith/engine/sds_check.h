/* The measurements with which a run checks itself. They start from the rows of a sample, one in each lane. */
#ifndef SDS_CHECK_H
#define SDS_CHECK_H

#include "sds_switch.h"
#include "sds_unseen.h"

enum { SDS_HOPS = 3 };
enum { SDS_CHECKED_MODES = 8 }; /* higher ones add next to nothing, and splitting takes their square */

/* Rows from `first` on into lanes. Returns the lanes that hold a filled row. */
SDS_INLINE mask sds_load_rows(const double *table, int64_t rows, int width, int64_t first, vec *lanes) {
    mask real = sds_truth(1);
    SDS_EACH_LANE(lane) {
        const double *const row = table + SDS_MIN(first + lane, rows - 1) * width;
        for (int i = 0; i < width; i++) SDS_LANE(lanes[i], lane) = row[i];
        if (first + lane >= rows) SDS_LANE(real, lane) = 0;
    }
    return real & sds_less(sds_splat(0.0), lanes[SDS_SAMPLE_DT]);
}

/* Into `out`, which is (count, rows). */
SDS_INLINE void sds_store_columns(const vec *lanes, int count, int64_t rows, int64_t first, double *out) {
    for (int i = 0; i < count; i++) for (int lane = 0; lane < SDS_LANES && first + lane < rows; lane++)
        out[i * rows + first + lane] = SDS_LANE(lanes[i], lane);
}

SDS_INLINE int64_t sds_check_room(const sds_model *model) {
    const int64_t results = 11 * model->states + 3 * model->crossings, slots = model->slots;
    return sds_sample_width(model) + results + model->hoisted + 4 * slots + SDS_SPLIT_ROOM(slots);
}

/* Takes each row's step whole and in halves, on noise that `seed` gives. `out` is (3, states, rows): the
   difference between the two, the change over the halves, and the state after them. A row that is empty or fails
   gets 0, and so do its derivatives near a bound or a root. It may be NULL.
   Returns the sums of squares of the first two, lane by lane, which lie in `room`. */
SDS_LOCAL const vec *sds_compare_halves(const sds_model *model, const double *table, int64_t rows, uint64_t seed,
                                        double *out, vec *room) {
    const sds_shape shape = sds_shape_of(model);
    const int n = model->states, slots = model->slots, width = sds_sample_width(model);
    vec *const row = room, *const x = row + SDS_SAMPLE_X, *const p = x + n;
    vec *const whole = row + width, *const change = whole + n, *const halves = change + n, *const strain = halves + n;
    mask *const near = (mask *)(void *)(strain + n);
    vec *const squares = strain + 2 * n, *const middle = squares + 2 * n, *const unseen = middle + n;
    vec *const k = unseen + 3 * n;
    const sds_ends ends = {x, whole, middle, halves};
    const int may_coincide = model->tangent && !model->implicit;
    vec *const z = k + model->hoisted, *const fresh = z + slots;
    vec *const left = fresh + slots, *const right = left + slots, *const scratch = right + slots;
    sds_counts ignored;
    sds_origin origin;
    memset(&ignored, 0, sizeof ignored), memset(&origin, 0, sizeof origin);
    memset(squares, 0, 2 * (size_t)n * sizeof(vec));
    origin.seed = seed;

    for (int64_t first = 0; first < rows; first += SDS_LANES) {
        mask sound = sds_load_rows(table, rows, width, first, row);
        vec t = row[SDS_SAMPLE_T], dt = row[SDS_SAMPLE_DT];
        if (model->quiet) {
            const sds_stretch part = sds_next_stretch(model, p, t, t + dt, sds_margin(t, t + dt));
            dt = part.end - t, t = part.time;
        }
        SDS_EACH_LANE(lane) SDS_LANE(origin.path, lane) = (uint64_t)(first + lane);
        sds_side_normals(&shape, &origin, sds_splat_bits(0), z, scratch);
        sds_side_normals(&shape, &origin, sds_splat_bits(1), fresh, scratch);
        for (int i = 0; i < slots; i++) left[i] = z[i], right[i] = fresh[i];
        for (int i = 0, at = 0; i < shape.noises; at += shape.modes_of[i++]) {
            const int modes = SDS_MIN(shape.modes_of[i], (int)SDS_CHECKED_MODES);
            sds_split_modes(modes, sds_splat(0.5), z + at, fresh + at, left + at, right + at, scratch);
        }

        for (int i = 0; i < n; i++) whole[i] = halves[i] = x[i], near[i] = sds_truth(0);
        model->bind(p, k);
        model->prepare(dt, k);
        if (model->strain) model->strain(t, k, x, near, strain);
        sds_step_lanes(model, t, p, k, z, whole, sound, &ignored);
        model->prepare(0.5 * dt, k);
        sds_step_lanes(model, t, p, k, left, halves, sound, &ignored);
        for (int i = 0; i < n; i++) middle[i] = halves[i];
        sds_step_lanes(model, t + 0.5 * dt, p, k, right, halves, sound, &ignored);
        if (may_coincide) sds_fast_bend(model, t, dt, p, &ends, unseen, unseen + n);

        mask is_clear = sds_truth(1);
        for (int i = 0; i < model->values; i++) {
            whole[i] -= halves[i], is_clear &= ~near[i];
            if (may_coincide) whole[i] = sds_select(sds_less(sds_abs(whole[i]), unseen[i]), unseen[i], whole[i]);
            whole[i] = sds_select(near[i], strain[i], whole[i]);
            change[i] = halves[i] - x[i];
        }
        for (int i = model->values; i < n; i++) {
            const mask counts = is_clear & sds_finite(whole[i] - halves[i]);
            whole[i] = sds_select(counts, whole[i] - halves[i], sds_splat(0.0));
            change[i] = sds_select(counts, halves[i] - x[i], sds_splat(0.0));
            halves[i] = sds_select(counts, halves[i], sds_splat(0.0));
        }
        sound &= sds_all_finite(whole, 3 * n);
        for (int i = 0; i < 3 * n; i++) whole[i] = sds_select(sound, whole[i], sds_splat(0.0));
        for (int i = 0; i < 2 * n; i++) squares[i] += whole[i] * whole[i];
        if (out) sds_store_columns(whole, 3 * n, rows, first, out);
    }
    return squares;
}

/* Takes each row's step in place, on `loudness` times the noise that `seed` gives. A row that fails gets NaN. */
SDS_LOCAL void sds_step_rows(const sds_model *model, double *table, int64_t rows, uint64_t seed, double loudness,
                             vec *room) {
    const sds_shape shape = sds_shape_of(model);
    const int n = model->states, width = sds_sample_width(model);
    vec *const x = room + SDS_SAMPLE_X, *const p = x + n, *const k = room + width, *const z = k + model->hoisted;
    sds_counts ignored;
    sds_origin origin;
    memset(&ignored, 0, sizeof ignored), memset(&origin, 0, sizeof origin);
    origin.seed = seed;
    for (int64_t first = 0; first < rows; first += SDS_LANES) {
        const mask real = sds_load_rows(table, rows, width, first, room);
        const vec t = room[SDS_SAMPLE_T], dt = room[SDS_SAMPLE_DT];
        SDS_EACH_LANE(lane) SDS_LANE(origin.path, lane) = (uint64_t)(first + lane);
        sds_side_normals(&shape, &origin, sds_splat_bits(0), z, z + model->slots);
        for (int i = 0; i < model->slots; i++) z[i] *= loudness;
        const sds_stretch part = sds_next_stretch(model, p, t, t + dt, sds_margin(t, t + dt));
        model->bind(p, k);
        model->prepare(sds_select(part.cut, part.end - t, dt), k);
        sds_step_lanes(model, part.time, p, k, z, x, real, &ignored);
        SDS_EACH_LANE(lane) if (SDS_LANE(real, lane))
            for (int i = 0; i < n; i++) table[(first + lane) * width + SDS_SAMPLE_X + i] = SDS_LANE(x[i], lane);
    }
}

/* The model's `tangent` for each row, along that row of `directions`. Those and `out` are (own, rows). */
SDS_LOCAL void sds_measure_tangents(const sds_model *model, const double *table, int64_t rows, const double *directions,
                                    double *out, vec *room) {
    const int n = model->states, width = sds_sample_width(model);
    vec *const x = room + SDS_SAMPLE_X, *const u = room + width;
    for (int64_t first = 0; first < rows; first += SDS_LANES) {
        sds_load_rows(table, rows, width, first, room);
        for (int i = 0; i < n; i++) SDS_EACH_LANE(lane)
            SDS_LANE(u[i], lane) = i < model->own ? directions[i * rows + SDS_MIN(first + lane, rows - 1)] : 0.0;
        model->tangent(room[SDS_SAMPLE_T], room[SDS_SAMPLE_DT], x + n, x, u, u + n);
        sds_store_columns(u + n, model->own, rows, first, out);
    }
}

/* Moves the time of row r on by 1 + r % SDS_HOPS switches, as far as those come before `end`. */
SDS_LOCAL void sds_move_to_switches(const sds_model *model, double *table, int64_t rows, double end, vec *room) {
    const int width = sds_sample_width(model);
    const vec *const p = room + SDS_SAMPLE_X + model->states, last = sds_splat(end);
    for (int64_t first = 0; first < rows; first += SDS_LANES) {
        const mask real = sds_load_rows(table, rows, width, first, room);
        vec t = room[SDS_SAMPLE_T];
        for (int hop = 0; hop < SDS_HOPS; hop++) {
            const vec margin = sds_margin(t, t + room[SDS_SAMPLE_DT]);
            const sds_stretch part = sds_next_stretch(model, p, t, sds_select(real, last, t), margin);
            t = sds_select(part.cut, part.end, t);
            SDS_EACH_LANE(lane) if (SDS_LANE(real, lane) && (first + lane) % SDS_HOPS == hop)
                table[(first + lane) * width + SDS_SAMPLE_T] = SDS_LANE(t, lane);
        }
    }
}

/* The model's `margins` for each row. `out` is (3, crossings, rows). */
SDS_LOCAL void sds_measure_margins(const sds_model *model, const double *table, int64_t rows, double *out, vec *room) {
    const int width = sds_sample_width(model), count = model->crossings;
    vec *const x = room + SDS_SAMPLE_X, *const found = room + width;
    for (int64_t first = 0; first < rows; first += SDS_LANES) {
        sds_load_rows(table, rows, width, first, room);
        model->margins(room[SDS_SAMPLE_T], x + model->states, x, found, found + count, found + 2 * count);
        sds_store_columns(found, 3 * count, rows, first, out);
    }
}

#endif
