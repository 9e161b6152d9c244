/* A step, its halves, their halves and so on: a tree that each lane walks on its own, from left to right.

   The normals of each node are those of sds_split.h, so every walk sees the same Brownian path. A lane keeps only
   those of the right halves that it has yet to visit, one for each depth. */
#ifndef SDS_TREE_H
#define SDS_TREE_H

#include "sds_split.h"

enum {
    SDS_DEEPEST = 60,       /* so that a node's number leaves its two highest bits free */
    SDS_TABLED_MODES = 200 /* With more, the weights of a halving are computed as they are used. */
};

/* ---- Halving ---- */

/* sds_split_modes at a share of 1/2, with its weights worked out. There X is Y with every other diagonal negated.
   Each table is (modes, modes). */
typedef struct {
    double *y; /* the transpose of Y */
    double *c; /* the inverse of 1 + X, times Y */
} sds_weights;

SDS_INLINE int64_t sds_weights_room(int64_t modes) {
    return modes <= SDS_TABLED_MODES ? 2 * modes * modes / SDS_LANES + 1 : 0;
}

/* `scratch` is 3 * modes vectors. */
SDS_LOCAL sds_weights sds_weigh(int modes, vec *room, vec *scratch) {
    sds_weights weights;
    weights.y = weights.c = (double *)room;
    if (modes > SDS_TABLED_MODES) return weights;
    weights.c += modes * modes;
    memset(weights.c, 0, (size_t)(modes * modes) * sizeof(double));
    sds_part y = sds_first_row(sds_splat(0.5), sds_splat(0.5), modes, scratch);
    double *const b = (double *)(scratch + 2 * modes);
    b[0] = 0;
    for (int j = 0; j < modes; j++) {
        if (j) b[j] = sds_recurrence(j), sds_next_row(&y, b, j - 1);
        double *const c = weights.c + j * modes;
        for (int i = 0; i <= j; i++) c[i] = weights.y[i * modes + j] = SDS_LANE(y.row[i], 0);
        for (int above = 0; above < j; above++) {
            const double x = ((j - above) & 1 ? -1 : 1) * weights.y[above * modes + j];
            for (int i = 0; i <= above; i++) c[i] -= x * weights.c[above * modes + i];
        }
        for (int i = 0; i <= j; i++) c[i] /= 1 + weights.y[j * modes + j];
    }
    return weights;
}

/* `c` and `rest` are scratch. Each sum runs as two chains, over the even and the odd modes. */
SDS_INLINE void sds_halve_by_weights(const sds_weights *weights, int modes, const vec *whole, const vec *low,
                                     const vec *high, vec *SDS_RESTRICT left, vec *SDS_RESTRICT right,
                                     vec *SDS_RESTRICT c, vec *SDS_RESTRICT rest) {
    SDS_UNROLL for (int j = 0; j < modes; j++) {
        const double *const row = weights->c + j * modes;
        vec even = row[0] * low[0], odd = j ? row[1] * high[0] : even;
        SDS_UNROLL for (int i = 2; i <= j; i += 2) even += row[i] * low[i / 2];
        SDS_UNROLL for (int i = 3; i <= j; i += 2) odd += row[i] * high[i / 2];
        c[j] = j ? even + odd : even, rest[j] = whole[j] - c[j];
    }
    SDS_UNROLL for (int i = 0; i < modes; i++) {
        const double *const column = weights->y + i * modes;
        vec alike = column[i] * rest[i], opposed = sds_splat(0.0);
        SDS_UNROLL for (int j = i + 2; j < modes; j += 2) alike += column[j] * rest[j];
        SDS_UNROLL for (int j = i + 1; j < modes; j += 2) opposed += column[j] * rest[j];
        left[i] = alike - opposed - c[i], right[i] = alike + opposed + sds_side_normal(low, high, i);
    }
}

/* The halves of a node, from its normals and its further ones, which lie in pairs as sds_count_sides left them.
   `room` is SDS_SPLIT_ROOM(slots) and `slots` more. */
SDS_ONE_COPY void sds_halve(const sds_weights *weights, const sds_shape *shape, const vec *whole, const vec *low,
                            const vec *high, vec *left, vec *right, vec *room) {
    for (int i = 0; i < shape->noises; i++) {
        const int modes = shape->modes_of[i], pairs = (modes + 1) / 2;
        vec c[6], rest[6];
        switch (modes) { /* With a constant count, the compiler keeps all in registers. */
        case 0: break;
        case 1: sds_halve_by_weights(weights, 1, whole, low, high, left, right, c, rest); break;
        case 2: sds_halve_by_weights(weights, 2, whole, low, high, left, right, c, rest); break;
        case 3: sds_halve_by_weights(weights, 3, whole, low, high, left, right, c, rest); break;
        case 4: sds_halve_by_weights(weights, 4, whole, low, high, left, right, c, rest); break;
        case 5: sds_halve_by_weights(weights, 5, whole, low, high, left, right, c, rest); break;
        case 6: sds_halve_by_weights(weights, 6, whole, low, high, left, right, c, rest); break;
        default:
            if (modes <= SDS_TABLED_MODES) {
                sds_halve_by_weights(weights, modes, whole, low, high, left, right, room, room + modes);
                break;
            }
            for (int j = 0; j < modes; j++) room[j] = sds_side_normal(low, high, j);
            sds_split_modes(modes, sds_splat(0.5), whole, room, left, right, room + modes);
        }
        whole += modes, left += modes, right += modes, low += pairs, high += pairs;
    }
}

/* ---- Walking ---- */

typedef struct {
    bits node;
    vec start, share; /* of the whole step: where the node begins, and its length. Both are exact. */
    vec *z;           /* the node's normals */
    vec *ahead;       /* (SDS_DEEPEST + 2, slots): those of the right half that is waiting at each depth */
} sds_branch;

#define SDS_AHEAD_ROOM(slots) ((SDS_DEEPEST + 2) * (slots))

SDS_INLINE bits sds_depth(vec share) { return sds_splat_bits(1023) - (sds_bits(share) >> 52); }

SDS_INLINE bits sds_select_bits(mask when, bits a, bits b) { return (when & a) | (~when & b); }

SDS_INLINE void sds_go_to_root(sds_branch *at, mask going) {
    at->node = sds_select_bits(going, sds_splat_bits(1), at->node);
    at->start = sds_select(going, sds_splat(0.0), at->start), at->share = sds_select(going, sds_splat(1.0), at->share);
}

SDS_INLINE sds_branch sds_branch_in(vec *z, vec *ahead, int slots) {
    sds_branch at;
    at.node = sds_splat_bits(1), at.start = sds_splat(0.0), at.share = sds_splat(1.0);
    at.z = z, at.ahead = ahead;
    for (int i = 0; i < slots; i++) z[i] = ahead[i] = sds_splat(0.0); /* sds_go_on reads depth 0 in lanes that stay */
    return at;
}

/* Whether the node's halves can be told apart from their neighbours. */
SDS_INLINE mask sds_can_descend(const sds_branch *at) {
    return sds_less(sds_max(sds_splat(1.0 / (UINT64_C(1) << SDS_DEEPEST)), 0x1p-50 * at->start), at->share);
}

/* To the left half. Every lane stores its right one, which spares a branch: nothing else waits at that depth. */
SDS_INLINE void sds_descend(sds_branch *at, int slots, mask going, const vec *left, const vec *right) {
    const bits places = (sds_depth(at->share) + 1) * (uint64_t)(slots * SDS_LANES);
    double *const ahead = (double *)at->ahead;
    vec *const z = at->z;
    at->node += at->node & going, at->share = sds_select(going, 0.5 * at->share, at->share);
    for (int i = 0; i < slots; i++) z[i] = sds_select(going, left[i], z[i]);
    for (int i = 0; i < slots; i++) SDS_UNROLL SDS_EACH_LANE(lane)
        ahead[SDS_LANE(places, lane) + i * SDS_LANES + lane] = ((const double *)(right + i))[lane];
}

/* To the longest node that begins where this one ends: its length is the lowest bit of that place. Returns the lanes
   that have reached the end of the step instead. */
SDS_INLINE mask sds_go_on(sds_branch *at, int slots, mask going) {
    const vec start = at->start + at->share;
    const bits digits = sds_bits(start);
    const vec share = sds_select(SDS_MASK(digits << 12 == 0), start, start - sds_from_bits(digits & (digits - 1)));
    const bits depth = sds_depth(share) & going, places = depth * (uint64_t)(slots * SDS_LANES);
    const double *const ahead = (const double *)at->ahead;
    vec *const z = at->z;
    for (int i = 0; i < slots; i++) {
        vec waiting = z[i];
        SDS_UNROLL SDS_EACH_LANE(lane) SDS_LANE(waiting, lane) = ahead[SDS_LANE(places, lane) + i * SDS_LANES + lane];
        z[i] = sds_select(going, waiting, z[i]);
    }
    at->node = (at->node - going) >> ((sds_depth(at->share) - depth) & going);
    at->start = sds_select(going, start, at->start), at->share = sds_select(going, share, at->share);
    return going & sds_equal(start, sds_splat(1.0));
}

#endif
