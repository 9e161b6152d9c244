/* The partial derivatives of sds_kick.h. Each function follows its namesake there, on numbers that carry a slope. */
#ifndef SDS_KICK_SLOPE_H
#define SDS_KICK_SLOPE_H

#include "sds_kick.h"

typedef struct {
    vec value, slope;
} sds_dual;

SDS_INLINE sds_dual sds_dual_of(vec value, vec slope) {
    const sds_dual made = {value, slope};
    return made;
}

SDS_INLINE sds_dual sds_fixed_at(double value) { return sds_dual_of(sds_splat(value), sds_splat(0.0)); }

/* factor * a + offset */
SDS_INLINE sds_dual sds_affine(double factor, sds_dual a, double offset) {
    return sds_dual_of(factor * a.value + offset, factor * a.slope);
}

SDS_INLINE sds_dual sds_plus(sds_dual a, sds_dual b) { return sds_dual_of(a.value + b.value, a.slope + b.slope); }
SDS_INLINE sds_dual sds_minus(sds_dual a, sds_dual b) { return sds_dual_of(a.value - b.value, a.slope - b.slope); }

SDS_INLINE sds_dual sds_by(sds_dual a, sds_dual b) {
    return sds_dual_of(a.value * b.value, a.slope * b.value + a.value * b.slope);
}

SDS_INLINE sds_dual sds_over(sds_dual a, sds_dual b) {
    const vec inverse = 1.0 / b.value, ratio = a.value * inverse;
    return sds_dual_of(ratio, (a.slope - ratio * b.slope) * inverse);
}

SDS_INLINE sds_dual sds_root_of(sds_dual a) {
    const vec root = sds_sqrt(a.value);
    return sds_dual_of(root, 0.5 * a.slope / root);
}

SDS_INLINE sds_dual sds_either(mask when, sds_dual a, sds_dual b) {
    return sds_dual_of(sds_select(when, a.value, b.value), sds_select(when, a.slope, b.slope));
}

SDS_INLINE sds_dual sds_least_of(sds_dual a, sds_dual b) { return sds_either(sds_less(a.value, b.value), a, b); }
SDS_INLINE sds_dual sds_most_of(sds_dual a, sds_dual b) { return sds_either(sds_less(b.value, a.value), a, b); }

SDS_INLINE sds_dual sds_flipped(sds_dual a, mask when) {
    return sds_dual_of(sds_flip(a.value, when), sds_flip(a.slope, when));
}

/* Of so many times ten coefficients. */
SDS_INLINE sds_dual sds_dual_polynomial(const double *c, int tens, sds_dual a) {
    const vec tenth = sds_tenth_power(a.value), square = a.value * a.value, fourth = square * square;
    vec value = sds_splat(0.0), slope = value;
    SDS_UNROLL for (int ten = tens; ten--;) {
        double slopes[10] = {0};
        SDS_UNROLL for (int i = 1; i < 10; i++) slopes[i - 1] = i * c[10 * ten + i];
        slope = slope * tenth + value * (10.0 * a.value * fourth * fourth) + sds_of_ten(slopes, a.value);
        value = value * tenth + sds_of_ten(c + 10 * ten, a.value);
    }
    return sds_dual_of(value, slope * a.slope);
}

SDS_INLINE sds_dual sds_dual_ramp(sds_dual a, double from, double to) {
    const sds_dual way = sds_affine(1 / (to - from), a, -from / (to - from));
    const sds_dual s = sds_least_of(sds_most_of(way, sds_fixed_at(0)), sds_fixed_at(1));
    return sds_by(sds_by(s, s), sds_affine(-2, s, 3));
}

SDS_INLINE sds_dual sds_dual_mean_of_parabola(sds_dual shift, sds_dual slope) {
    const mask is_negative = sds_less(shift.value, sds_splat(0.0));
    const sds_dual t = sds_over(sds_fixed_at(4), sds_affine(1, sds_flipped(shift, is_negative), 4));
    const vec height = 0.3989422804014327 * sds_exp(-0.5 * shift.value * shift.value);
    const sds_dual density = sds_dual_of(height, -height * shift.value * shift.slope);
    const sds_dual tail = sds_by(sds_by(density, t), sds_dual_polynomial(sds_mills, 2, t));
    const sds_dual share = sds_either(is_negative, tail, sds_affine(-1, tail, 1));
    return sds_plus(sds_by(sds_plus(shift, slope), sds_plus(sds_by(shift, share), density)), share);
}

SDS_INLINE sds_dual sds_dual_shift_for(sds_dual room, sds_dual *per_mean) {
    room = sds_least_of(sds_most_of(room, sds_fixed_at(SDS_LEAST_ROOM)), sds_fixed_at(SDS_AMPLE_ROOM));
    const sds_dual s = sds_affine(2 / 1.3, sds_root_of(sds_root_of(room)), -1.7 / 1.3);
    *per_mean = sds_over(sds_dual_polynomial(sds_fit, 4, s), sds_by(room, room));
    return sds_dual_polynomial(sds_shifts, 1, s);
}

SDS_INLINE sds_dual sds_dual_parabola(sds_dual w) { return sds_by(w, sds_affine(1, w, 1)); }

SDS_INLINE sds_dual sds_dual_skewed(sds_dual z, sds_dual near, sds_dual far) {
    const mask closed = sds_finite(far.value);
    sds_dual room = near, per_mean;
    if (sds_any(closed)) room = sds_most_of(sds_root_of(sds_over(near, sds_affine(SDS_FAR_SHARE, far, 0))), near);
    const sds_dual shift = sds_dual_shift_for(room, &per_mean), w = sds_most_of(sds_plus(z, shift), sds_fixed_at(0));
    const sds_dual open = sds_by(near, sds_affine(1, sds_by(sds_dual_parabola(w), per_mean), -1));
    if (!sds_any(closed)) return open;

    const sds_dual mean = sds_over(sds_fixed_at(1), per_mean);
    const sds_dual ratio = sds_least_of(sds_over(far, near), sds_fixed_at(1e100));
    const sds_dual top = sds_by(mean, sds_affine(SDS_FAR_SHARE, ratio, 1));
    const sds_dual cap = sds_over(top, sds_affine(1, sds_root_of(sds_affine(1, top, 0.25)), 0.5));
    const sds_dual felt = sds_least_of(cap, sds_affine(1, shift, 12));
    const sds_dual lowered = sds_minus(mean, sds_dual_mean_of_parabola(sds_minus(shift, felt), sds_affine(2, felt, 1)));
    const sds_dual scale = sds_least_of(sds_over(near, lowered), sds_over(far, sds_minus(top, lowered)));
    return sds_either(closed, sds_by(scale, sds_minus(sds_dual_parabola(sds_least_of(w, cap)), lowered)), open);
}

/* By argument number `position`. */
SDS_ONE_COPY vec sds_kick_slope(vec normal, vec room_below, vec room_above, vec position) {
    const int moved = (int)SDS_LANE(position, 0);
    if (moved && !sds_any(sds_finite(moved == 1 ? room_below : room_above))) return sds_splat(0.0);
    const sds_dual z = sds_dual_of(normal, sds_splat(moved == 0));
    const sds_dual below = sds_dual_of(room_below, sds_splat(moved == 1));
    const sds_dual above = sds_dual_of(room_above, sds_splat(moved == 2));
    const mask mirrored = sds_less(room_above, room_below);
    const sds_dual near = sds_either(mirrored, above, below), far = sds_either(mirrored, below, above);
    const sds_dual even = sds_least_of(sds_most_of(z, sds_affine(-1, near, 0)), near);
    const mask skews = sds_less(sds_splat(1e-100), near.value) & sds_less(near.value, sds_splat(SDS_AMPLE_ROOM));
    if (!sds_any(skews)) return even.slope;

    const sds_dual skewed = sds_flipped(sds_dual_skewed(sds_flipped(z, mirrored), near, far), mirrored);
    const sds_dual fading = sds_affine(-1, sds_dual_ramp(near, 3, SDS_AMPLE_ROOM), 1);
    const sds_dual share = sds_by(sds_dual_ramp(sds_over(far, near), 1, 2), fading);
    return sds_select(skews, sds_plus(even, sds_by(share, sds_minus(skewed, even))).slope, even.slope);
}

SDS_INLINE double sds_scalar_kick_slope(double z, double below, double above, double position) {
    const vec slope = sds_kick_slope(sds_splat(z), sds_splat(below), sds_splat(above), sds_splat(position));
    return SDS_LANE(slope, 0);
}

#endif
