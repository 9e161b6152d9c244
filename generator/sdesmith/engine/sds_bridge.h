/* What a gauge does between the two ends of a step: a Brownian bridge if it has noise, and else a cubic.
   docs/events.md has the formulas. */
#ifndef SDS_BRIDGE_H
#define SDS_BRIDGE_H

#include "sds.h"
#include "sds_math.h"

/* A bridge crosses with the probability exp(-exposure / spread). These are such exponents. */
#define SDS_UNREACHABLE 23.0 /* by any uniform of 32 bits */
#define SDS_NEAR 9.0         /* from where the bridge has to be a good one */
#define SDS_CLOSE 6.0        /* for two thresholds, whose bridges are taken as independent */
/* A good bridge: the drift changes its way by less than this share of a deviation, and undoes less than this share of a
   move; and the variance changes by less than this share. */
#define SDS_MOST_BEND 0.5
#define SDS_MOST_PULL 0.25
#define SDS_MOST_SWELL 0.4
#define SDS_MOST_TURN 1.0    /* radians in a piece */
#define SDS_SHARE_OF_AGE 0.3 /* of a transient, that a piece may last */
#define SDS_FINEST_FAST_PIECE (1.0 / 1024) /* of a step, for a gauge that is fast throughout it */
#define SDS_NO_ROOT 2.0
enum { SDS_MOST_CUBIC_ROUNDS = 48 };

/* The outputs of the model's `measure`, each with an entry for each gauge. */
typedef struct {
    vec *value, *slope, *variance, *skew, *pull, *size, *ceiling;
    mask *is_open, *is_bridged;
    vec *turning, *settling, *roughness;
} sds_reading;

#define SDS_READING_ROOM(gauges) (12 * (gauges))

SDS_INLINE sds_reading sds_reading_in(vec *room, int gauges) {
    sds_reading reading;
    reading.value = room, reading.slope = room + gauges, reading.variance = room + 2 * gauges;
    reading.skew = room + 3 * gauges, reading.pull = room + 4 * gauges;
    reading.size = room + 5 * gauges, reading.ceiling = room + 6 * gauges;
    reading.is_open = (mask *)(void *)(room + 7 * gauges), reading.is_bridged = reading.is_open + gauges;
    reading.turning = room + 9 * gauges, reading.settling = room + 10 * gauges, reading.roughness = room + 11 * gauges;
    return reading;
}

#define SDS_OUTPUTS_OF(r) \
    (r).value, (r).slope, (r).variance, (r).skew, (r).pull, (r).size, (r).ceiling, (r).is_open, (r).is_bridged, \
        (r).turning, (r).settling, (r).roughness

/* One gauge over one step, whose length is the unit of time. */
typedef struct {
    vec start, end, first_slope, last_slope;
    vec spread, swell; /* the mean of the variances at both ends, and their difference */
    vec skew, pull;
    int is_skewed;
} sds_leg;

SDS_INLINE sds_leg sds_leg_of(const sds_gauge *gauges, int gauge, const sds_reading *from, const sds_reading *to,
                              vec length) {
    sds_leg leg;
    leg.is_skewed = gauges[gauge].is_skewed, leg.skew = 0.5 * length * (from->skew[gauge] + to->skew[gauge]);
    leg.start = from->value[gauge], leg.end = to->value[gauge];
    leg.first_slope = length * from->slope[gauge], leg.last_slope = length * to->slope[gauge];
    leg.spread = 0.5 * length * (from->variance[gauge] + to->variance[gauge]);
    leg.swell = length * sds_abs(to->variance[gauge] - from->variance[gauge]);
    leg.pull = length * sds_abs(to->pull[gauge]);
    return leg;
}

/* ---- With noise ---- */

SDS_INLINE vec sds_bend(const sds_leg *leg) { return sds_abs(leg->last_slope - leg->first_slope); }

/* Twice the product of the distances of both ends below a level; 0 if one is above it. */
SDS_INLINE vec sds_exposure(const sds_leg *leg, vec level) {
    const vec zero = sds_splat(0.0);
    return 2.0 * sds_greater(level - leg->start, zero) * sds_greater(level - leg->end, zero);
}

/* The variance halfway to a level. With it the bridge is right to second order, like one in Lamperti's coordinate. */
SDS_INLINE vec sds_spread_to(const sds_leg *leg, vec level) {
    return leg->is_skewed ? leg->spread + 0.5 * leg->skew * (level - 0.5 * (leg->start + leg->end)) : leg->spread;
}

/* Whether the bridge may reach the level, even if the drift bends it that way. NaN does. */
SDS_INLINE mask sds_may_reach(const sds_leg *leg, vec level, double exponent) {
    const vec spread = leg->is_skewed ? sds_greater(sds_spread_to(leg, level), leg->spread) : leg->spread;
    return ~sds_less(exponent * spread, sds_exposure(leg, level - 0.25 * sds_bend(leg)));
}

SDS_INLINE mask sds_is_fine(const sds_leg *leg) {
    const vec bend = sds_bend(leg);
    mask is_fine = sds_less_equal(bend * bend, SDS_MOST_BEND * SDS_MOST_BEND * leg->spread);
    is_fine &= sds_less_equal(leg->swell, SDS_MOST_SWELL * leg->spread);
    is_fine &= ~sds_less(sds_splat(SDS_MOST_PULL), leg->pull);
    if (leg->is_skewed) is_fine &= sds_less_equal(leg->skew * leg->skew, SDS_MOST_SWELL * SDS_MOST_SWELL * leg->spread);
    return is_fine;
}

/* Whether the step is too long for a bridge to this level. That must not depend on the bridge's own random number. */
SDS_INLINE mask sds_is_coarse(const sds_leg *leg, vec level) {
    return sds_may_reach(leg, level, SDS_NEAR) & ~sds_is_fine(leg);
}

/* Into how many parts such a step should be cut. */
SDS_INLINE vec sds_coarseness(const sds_leg *leg) {
    const vec deviation = sds_sqrt(leg->spread);
    const vec swell = sds_greater(leg->swell, sds_abs(leg->skew) * deviation) / (SDS_MOST_SWELL * leg->spread);
    const vec by_drift = sds_greater(sds_bend(leg) / (SDS_MOST_BEND * deviation), leg->pull * (1.1 / SDS_MOST_PULL));
    return sds_greater(swell * swell, by_drift);
}

/* The maximum of the bridge: the level whose exposure is this standard exponential times its sds_spread_to. */
SDS_INLINE vec sds_bridge_top(const sds_leg *leg, vec exponential) {
    const vec rise = sds_abs(leg->end - leg->start);
    vec square = rise * rise + 2.0 * leg->spread * exponential, above = -rise;
    if (leg->is_skewed) {
        const vec lift = 0.25 * leg->skew * exponential;
        square += lift * lift, above += lift;
    }
    return sds_max(leg->start, leg->end) + 0.5 * sds_greater(sds_splat(0.0), above + sds_sqrt(square));
}

/* Below the top of its formula a gauge is a folded bridge, which reaches a level more often. This turns its uniform
   into one for a plain bridge. */
SDS_INLINE vec sds_unfolded(const sds_leg *leg, double top, vec uniform) {
    const vec fold = sds_exp(-sds_lesser(sds_exposure(leg, sds_splat(top)) / leg->spread, sds_splat(100.0)));
    return sds_greater(uniform * (1.0 + fold) - fold, sds_splat(0x1p-100));
}

/* When a bridge that does cross 0 first does so, as a share of the step. share / (1 - share) is inverse Gaussian, and
   is drawn as by Michael, Schucany and Haas (1976), from the square of a normal and a uniform. */
SDS_INLINE vec sds_crossing_share(const sds_leg *leg, vec square, vec uniform) {
    const vec a = sds_abs(leg->start), b = sds_abs(leg->end);
    const vec q = 0.5 * square * sds_greater(sds_spread_to(leg, sds_splat(0.0)), 0.25 * leg->spread);
    const vec d = a * b + q + sds_sqrt(q) * sds_sqrt(q + 2.0 * a * b);
    return sds_select(sds_less_equal(uniform * (d + a * b), d), a * a / (a * a + d), d / (d + b * b));
}

/* ---- Without noise: the cubic with the values and the slopes of both ends ---- */

/* It stays between the least and the greatest of its four Bezier points. */
SDS_INLINE vec sds_cubic_ceiling(const sds_leg *leg) {
    const vec inner = sds_greater(leg->start + leg->first_slope * (1.0 / 3), leg->end - leg->last_slope * (1.0 / 3));
    return sds_greater(sds_greater(inner, leg->start), leg->end);
}

/* The same leg, negated in some lanes. */
SDS_INLINE sds_leg sds_turned(sds_leg leg, mask where) {
    leg.start = sds_flip(leg.start, where), leg.first_slope = sds_flip(leg.first_slope, where);
    leg.end = sds_flip(leg.end, where), leg.last_slope = sds_flip(leg.last_slope, where);
    return leg;
}

/* Whether noise reaches a gauge through a state that relaxes within so long a step. */
SDS_INLINE mask sds_is_rough_over(int gauge, const sds_reading *from, vec length) {
    const mask is_fast = sds_less(sds_splat(1.0), length * sds_abs(from->pull[gauge]));
    return is_fast & sds_less(sds_splat(0.0), from->roughness[gauge]);
}

/* Such a gauge as a bridge that starts below the level, to tell whether it is near. Elsewhere its spread is 0. */
SDS_INLINE sds_leg sds_rough_leg(int gauge, const sds_reading *from, const sds_reading *to, vec length, vec level) {
    const mask is_above = sds_less(level, from->value[gauge]);
    sds_leg leg;
    memset(&leg, 0, sizeof leg);
    leg.start = level + sds_flip(from->value[gauge] - level, is_above);
    leg.end = level + sds_flip(to->value[gauge] - level, is_above);
    leg.spread = sds_select(sds_is_rough_over(gauge, from, length), length * from->roughness[gauge], leg.spread);
    return leg;
}

/* An edge without noise is followed both ways, and to just beyond the end of the step. */
SDS_INLINE mask sds_may_pass_zero(sds_leg leg) {
    const sds_leg turned = sds_turned(leg, sds_truth(1));
    const vec slack = 2 * SDS_SAME_TIME * sds_abs(leg.last_slope);
    return ~(sds_less(sds_cubic_ceiling(&leg), -slack) | sds_less(sds_cubic_ceiling(&turned), -slack));
}

typedef struct {
    vec c0, c1, c2, c3;
    vec top, bottom; /* where it turns, if that is inside the step; else 1 and 0 */
} sds_cubic;

SDS_INLINE vec sds_cubic_at(const sds_cubic *c, vec s) { return ((c->c3 * s + c->c2) * s + c->c1) * s + c->c0; }
SDS_INLINE vec sds_cubic_slope(const sds_cubic *c, vec s) { return (3.0 * c->c3 * s + 2.0 * c->c2) * s + c->c1; }

SDS_INLINE vec sds_inside_or(vec share, double other) {
    return sds_select(sds_less(sds_splat(0.0), share) & sds_less(share, sds_splat(1.0)), share, sds_splat(other));
}

SDS_INLINE sds_cubic sds_cubic_of(const sds_leg *leg) {
    const vec rise = leg->end - leg->start;
    sds_cubic c;
    c.c0 = leg->start, c.c1 = leg->first_slope;
    c.c3 = leg->first_slope + leg->last_slope - 2.0 * rise, c.c2 = rise - leg->first_slope - c.c3;
    const mask is_convex = sds_less_equal(sds_splat(0.0), c.c2);
    const vec q = -c.c2 - sds_flip(sds_sqrt(c.c2 * c.c2 - 3.0 * c.c1 * c.c3), ~is_convex); /* nothing cancels */
    const vec near = c.c1 / q, far = q / (3.0 * c.c3);
    c.top = sds_inside_or(sds_select(is_convex, far, near), 1.0);
    c.bottom = sds_inside_or(sds_select(is_convex, near, far), 0.0);
    return c;
}

/* Where it first rises through 0, or SDS_NO_ROOT. It starts at 0 or below. A root near 0 keeps its digits. */
SDS_ONE_COPY vec sds_cubic_root(const sds_leg *leg) {
    const sds_cubic c = sds_cubic_of(leg);
    const vec zero = sds_splat(0.0), one = sds_splat(1.0);
    const mask has_hump = sds_less(c.top, one) & sds_less(zero, sds_cubic_at(&c, c.top));
    const mask arrives = sds_less(zero, leg->end) | (sds_equal(zero, leg->end) & sds_less(leg->start, zero));
    vec high = sds_select(has_hump, c.top, one), low = sds_select(sds_less(c.bottom, high), c.bottom, zero);
    const vec depth = sds_greater(-sds_cubic_at(&c, low), zero), slope = sds_cubic_slope(&c, low);
    const vec parabola = slope + sds_sqrt(slope * slope + 4.0 * (c.c2 + 3.0 * c.c3 * low) * depth);
    vec root = low + sds_select(sds_less(zero, depth), 2.0 * depth / parabola, zero);
    root = sds_select(sds_less_equal(low, root) & sds_less(root, high), root, high); /* often just beyond the root */
    mask moves = has_hump | arrives;
    for (int round = 0; round < SDS_MOST_CUBIC_ROUNDS && sds_any(moves); round++) {
        const vec value = sds_cubic_at(&c, root);
        low = sds_select(sds_less(value, zero), root, low), high = sds_select(sds_less(zero, value), root, high);
        const vec step = sds_select(sds_equal(value, zero), zero, value / sds_cubic_slope(&c, root));
        const vec next = root - step;
        const mask is_inside = sds_less_equal(low, next) & sds_less_equal(next, high);
        const mask is_there = sds_less_equal(sds_abs(step), 0x1p-28 * root); /* the next step would be its square */
        root = sds_select(moves & is_inside, next, sds_select(moves & ~is_there, 0.5 * (low + high), root));
        moves &= ~is_there;
    }
    return sds_select(has_hump | arrives, root, sds_splat(SDS_NO_ROOT));
}

#endif
