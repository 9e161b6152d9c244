/* The derivatives of running maxima and minima. The engine moves those, and not the step, so it applies the chain rule
   too. It is compiled with the model. Without `wrt` nothing is left of it. */
#ifndef SDS_CREST_H
#define SDS_CREST_H

#include "sds_bridge.h"

#define SDS_CRESTS (SDS_EXTREMES * SDS_DIRECTIONS)

/* The outputs of the model's `crest`: derivatives of a reading, by extreme and then by direction. The gauges of the
   extremes come first. */
typedef struct {
    vec value[SDS_MAX(SDS_CRESTS, 1)], variance[SDS_MAX(SDS_CRESTS, 1)];
    vec skew[SDS_MAX(SDS_CRESTS, 1)], ceiling[SDS_MAX(SDS_CRESTS, 1)];
} sds_crest;

/* The partial derivatives of the top of a leg, by the leg's numbers. */
typedef struct {
    vec start, end, spread, skew;
} sds_leanings;

SDS_INLINE void sds_read_crest(vec t, const vec *k, const vec *x, sds_crest *into) {
#if SDS_CRESTS
    sds_crest_at(t, k, x, into->value, into->variance, into->skew, into->ceiling);
#else
    (void)t, (void)k, (void)x, (void)into;
#endif
}

/* Of a top that is one of the two ends. */
SDS_INLINE sds_leanings sds_leanings_on(mask is_start) {
    sds_leanings found;
    found.start = sds_select(is_start, sds_splat(1.0), sds_splat(0.0)), found.end = 1.0 - found.start;
    found.spread = found.skew = sds_splat(0.0);
    return found;
}

/* Of sds_bridge_top, on this uniform before it is unfolded. `top` is the gauge's. */
SDS_INLINE sds_leanings sds_leanings_of_bridge(const sds_leg *leg, double top, vec uniform) {
    const sds_leanings at_an_end = sds_leanings_on(sds_less(leg->end, leg->start));
    if (SDS_CRESTS == 0) return at_an_end;
    const vec unfolded = top < INFINITY ? sds_unfolded(leg, top, uniform) : uniform, exponential = -sds_log(unfolded);
    const vec rise = leg->end - leg->start, skew = leg->is_skewed ? leg->skew : sds_splat(0.0);
    const vec lift = 0.25 * skew * exponential;
    const vec root = sds_sqrt(rise * rise + 2.0 * leg->spread * exponential + lift * lift), half = 0.5 / root;
    const vec by_lift = 0.5 + lift * half;
    sds_leanings found = {0.5 - rise * half, 0.5 + rise * half, exponential * half, 0.25 * exponential * by_lift};
    if (top < INFINITY) { /* the exponential moves with the chance of the fold */
        const vec exponent = sds_lesser(sds_exposure(leg, sds_splat(top)) / leg->spread, sds_splat(100.0));
        const vec by_exponential = leg->spread * half + 0.25 * skew * by_lift;
        const vec pull = by_exponential * (1.0 - uniform) * sds_exp(-exponent) / (unfolded * leg->spread);
        found.start += 2.0 * pull * (top - leg->end), found.end += 2.0 * pull * (top - leg->start);
        found.spread += pull * exponent;
    }
    const mask is_inside = sds_less(sds_abs(rise), root + lift);
    found.start = sds_select(is_inside, found.start, at_an_end.start);
    found.end = sds_select(is_inside, found.end, at_an_end.end);
    found.spread = sds_select(is_inside, found.spread, at_an_end.spread);
    found.skew = sds_select(is_inside, found.skew, at_an_end.skew);
    return found;
}

SDS_INLINE void sds_set_crest(int gauge, int direction, mask some, vec slope, vec *y) {
    vec *const own = y + SDS_VALUES + direction * SDS_GRADIENT_WIDTH + sds_gauges[gauge].extreme;
    *own = sds_select(some, sds_gauges[gauge].sign * slope, *own);
}

/* These three give an extreme in y the derivatives of its new value, in some lanes. That is the top of a leg; */
SDS_INLINE void sds_follow_leg(int gauge, mask some, const sds_leanings *on, vec length, const sds_crest *first,
                               const sds_crest *last, vec *y) {
    for (int d = 0, i = gauge * SDS_DIRECTIONS; d < SDS_DIRECTIONS; d++, i++) {
        const vec width = on->spread * (first->variance[i] + last->variance[i]) +
                          on->skew * (first->skew[i] + last->skew[i]);
        sds_set_crest(gauge, d, some, on->start * first->value[i] + on->end * last->value[i] + 0.5 * length * width, y);
    }
}

/* or its gauge at x. At a smooth peak, the change in the peak's time adds nothing to that; */
SDS_INLINE void sds_follow_point(int gauge, mask some, vec t, const vec *k, const vec *x, vec *y) {
    if (SDS_CRESTS == 0 || !sds_any(some)) return;
    sds_crest there;
    sds_read_crest(t, k, x, &there);
    for (int d = 0; d < SDS_DIRECTIONS; d++) sds_set_crest(gauge, d, some, there.value[gauge * SDS_DIRECTIONS + d], y);
}

/* or the most that it can be. */
SDS_INLINE void sds_follow_ceiling(int gauge, mask some, const sds_crest *last, vec *y) {
    for (int d = 0; d < SDS_DIRECTIONS; d++)
        sds_set_crest(gauge, d, some, last->ceiling[gauge * SDS_DIRECTIONS + d], y);
}

#endif
