/* Splits a step in two, on the same Brownian path. docs/method.md derives the rule.

   It takes as many further normals as the step has. They are a pure function of (seed, path, step, node, noise, mode),
   in a stream apart from that of sds_normals.h. Node 1 halves the step, and nodes 2k and 2k + 1 halve the two parts
   of node k. So a path is the same in whatever order it is refined, and nothing is stored. */
#ifndef SDS_SPLIT_H
#define SDS_SPLIT_H

#include "sds.h"
#include "sds_normals.h"

#define SDS_SIDE_STREAM UINT64_C(0xa54ff53a5f1d36f1) /* turns the seed into the key */
#define SDS_FIRST_CUT (UINT64_C(1) << 63)            /* the node of a step's first cut at a time of its own */

/* Which step of which path each lane holds. */
typedef struct {
    uint64_t seed;
    bits path, step;
} sds_origin;

/* The normals of a step: modes_of[i] for noise i, and `slots` in all. */
typedef struct {
    int noises, slots;
    const int *modes_of;
} sds_shape;

SDS_INLINE sds_shape sds_shape_of(const sds_model *model) {
    sds_shape shape;
    shape.noises = model->noises, shape.slots = model->slots, shape.modes_of = model->modes_of;
    return shape;
}

/* The vectors of scratch that the functions below need. */
#define SDS_SPLIT_ROOM(slots) (6 * (slots) + 2 * SDS_PADDING)

/* The last stage of SplitMix64 (Steele, Lea and Flood, 2014), which is one to one. */
SDS_INLINE bits sds_scrambled(bits a) {
    a = (a ^ a >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    a = (a ^ a >> 27) * UINT64_C(0x94d049bb133111eb);
    return a ^ a >> 31;
}

/* The counters of a node's further normals. Each gives two neighbouring modes, so that each lane may be anywhere.
   `step` is scrambled already. Returns how many there are. */
SDS_INLINE int sds_count_sides(const sds_shape *shape, bits path, bits step, bits node, vec *low, vec *high) {
    int pairs = 0;
    path ^= sds_scrambled(node);
    for (int i = 0; i < shape->noises; i++) for (int j = 0; j < shape->modes_of[i]; j += 2, pairs++)
        low[pairs] = sds_from_bits(path), high[pairs] = sds_from_bits(step ^ ((uint64_t)i << 32 | (uint64_t)j));
    return pairs;
}

/* Once the counters have become normals: one mode of the noise whose pairs begin here; and all, in their order. */
SDS_INLINE vec sds_side_normal(const vec *low, const vec *high, int mode) { return (mode & 1 ? high : low)[mode / 2]; }

SDS_INLINE void sds_unpair(const sds_shape *shape, const vec *low, const vec *high, vec *normals) {
    for (int i = 0, at = 0; i < shape->noises; at += (shape->modes_of[i++] + 1) / 2)
        for (int j = 0; j < shape->modes_of[i]; j++) *normals++ = sds_side_normal(low + at, high + at, j);
}

SDS_ONE_COPY void sds_side_normals(const sds_shape *shape, const sds_origin *origin, bits node, vec *normals,
                                   vec *room) {
    const sds_keys keys = sds_keys_of(origin->seed ^ SDS_SIDE_STREAM);
    vec *const low = room, *const high = room + shape->slots + SDS_PADDING;
    const int pairs = sds_count_sides(shape, origin->path, sds_scrambled(origin->step), node, low, high);
    sds_philox(&keys, low, high, pairs);
    sds_box_muller(low, high, pairs);
    sds_unpair(shape, low, high, normals);
}

/* What each mode of a part adds to mode j of the whole step, for one j after another. Orthonormal Legendre
   polynomials obey x P(j) = b[j + 1] P(j + 1) + b[j] P(j - 1), and on the part x = length y + offset. */
typedef struct {
    vec length, offset, *row, *earlier;
} sds_part;

SDS_INLINE double sds_recurrence(int j) { return j / sqrt(4.0 * j * j - 1); } /* b[j] */

SDS_INLINE sds_part sds_first_row(vec length, vec offset, int modes, vec *room) {
    sds_part part;
    part.length = length, part.offset = offset, part.row = room, part.earlier = room + modes;
    for (int i = 0; i < 2 * modes; i++) room[i] = sds_splat(0.0);
    part.row[0] = sds_sqrt(length);
    return part;
}

SDS_INLINE void sds_next_row(sds_part *part, const double *b, int j) {
    vec *const row = part->row, *const next = part->earlier;
    const double scale = 1 / b[j + 1];
    for (int i = 0; i <= j + 1; i++) {
        const vec times_y = (i ? b[i] * row[i - 1] : sds_splat(0.0)) + (i < j ? b[i + 1] * row[i + 1] : sds_splat(0.0));
        next[i] = (part->length * times_y + part->offset * row[i] - b[j] * next[i]) * scale;
    }
    part->earlier = row, part->row = next;
}

/* For one noise: the normals of the first `share` of a step, and of the rest. With whole = X left + Y right, these are
   left = X'(whole - c) - c and right = Y'(whole - c) + fresh, where (1 + X) c = Y fresh. That map is orthogonal, and
   continuous in the share. X and Y are triangular, so one pass over their rows does it all. */
SDS_ONE_COPY void sds_split_modes(int modes, vec share, const vec *whole, const vec *fresh, vec *left, vec *right,
                                  vec *room) {
    if (!modes) return;
    sds_part x = sds_first_row(share, share - 1.0, modes, room);
    sds_part y = sds_first_row(1.0 - share, share, modes, room + 2 * modes);
    vec *const c = room + 4 * modes;
    double *const b = (double *)(room + 5 * modes);
    b[0] = 0;
    for (int j = 0; j < modes; j++) {
        if (j) b[j] = sds_recurrence(j), sds_next_row(&x, b, j - 1), sds_next_row(&y, b, j - 1);
        vec sum = y.row[j] * fresh[j];
        for (int i = 0; i < j; i++) sum += y.row[i] * fresh[i] - x.row[i] * c[i];
        c[j] = sum / (1.0 + x.row[j]);
        left[j] = -c[j], right[j] = fresh[j];
        const vec rest = whole[j] - c[j];
        for (int i = 0; i <= j; i++) left[i] += x.row[i] * rest, right[i] += y.row[i] * rest;
    }
}

/* The same for all noises of a step. */
SDS_INLINE void sds_split(const sds_shape *shape, vec share, const vec *whole, const vec *fresh, vec *left, vec *right,
                          vec *room) {
    for (int i = 0, at = 0; i < shape->noises; at += shape->modes_of[i++])
        sds_split_modes(shape->modes_of[i], share, whole + at, fresh + at, left + at, right + at, room);
}

/* Halves each step of `coarse` into `fine`. Each path has `steps` of them, which have been halved `level` times
   already. `room` is 4 * slots vectors more than SDS_SPLIT_ROOM. */
SDS_LOCAL void sds_halve_paths(const sds_shape *shape, uint64_t seed, uint64_t first_path, int64_t paths, int64_t steps,
                               int level, const double *coarse, double *fine, vec *room) {
    const int64_t slots = shape->slots, total = paths * steps;
    vec *const whole = room, *const fresh = whole + slots, *const halves = fresh + slots;
    for (int64_t first = 0; first < total; first += SDS_LANES) {
        sds_origin origin;
        bits node = origin.path = origin.step = sds_splat_bits(0);
        origin.seed = seed;
        SDS_EACH_LANE(lane) {
            const int64_t entry = SDS_MIN(first + lane, total - 1), step = entry % steps, parts = INT64_C(1) << level;
            SDS_LANE(origin.path, lane) = first_path + (uint64_t)(entry / steps);
            SDS_LANE(origin.step, lane) = (uint64_t)(step >> level);
            SDS_LANE(node, lane) = (uint64_t)(parts + step % parts);
            for (int64_t i = 0; i < slots; i++) SDS_LANE(whole[i], lane) = coarse[entry * slots + i];
        }
        sds_side_normals(shape, &origin, node, fresh, halves + 2 * slots);
        sds_split(shape, sds_splat(0.5), whole, fresh, halves, halves + slots, halves + 2 * slots);
        for (int lane = 0; lane < SDS_LANES && first + lane < total; lane++)
            for (int64_t i = 0; i < 2 * slots; i++) fine[(first + lane) * 2 * slots + i] = SDS_LANE(halves[i], lane);
    }
}

#endif
