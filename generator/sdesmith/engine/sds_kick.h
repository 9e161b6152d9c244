/* Alters a standard normal so that it stays within the room that the bounds leave it.

   Its mean stays 0, whatever the room, and it is continuous in all of its arguments. Its variance stays 1 if one side
   is open. docs/bounds.md has the rule, and sdesmith's examples/kick_polynomials.py derives the polynomials. */
#ifndef SDS_KICK_H
#define SDS_KICK_H

#include "sds_math.h"

#define SDS_AMPLE_ROOM 5.0 /* deviations. From 3 up to this, the skew fades out. */
#define SDS_FAR_SHARE 0.7  /* of the room on the far side, and of the largest variance that both sides allow */

SDS_INLINE vec sds_horner(const double *coefficients, int count, vec a) {
    vec sum = sds_splat(coefficients[0]);
    SDS_UNROLL for (int i = 1; i < count; i++) sum = sum * a + coefficients[i];
    return sum;
}

SDS_INLINE vec sds_clip(vec a, vec low, vec high) { return sds_min(sds_max(a, low), high); }

/* 0 up to `from`, and 1 from `to` on, with no kink. */
SDS_INLINE vec sds_ramp(vec a, double from, double to) {
    const vec s = sds_clip((a - from) * (1 / (to - from)), sds_splat(0.0), sds_splat(1.0));
    return s * s * (3.0 - 2.0 * s);
}

/* The mean of w (w + slope), where w = max(z + shift, 0). */
SDS_INLINE vec sds_mean_of_parabola(vec shift, vec slope) {
    static const double mills[] = {
        0.0029119481278744646, -0.0017093522583878074, -0.09131196810771473, 0.4224956337215147,
        -0.8654380544452632, 0.9820130671337761, -0.7598597595023443, 0.4916590071493264, -0.06533258794186642,
        0.20925745589147518, 0.19299369871107028, 0.23574130285715078, 0.24988971779229655, 0.25000402818821316,
    };
    const vec size = sds_min(sds_abs(shift), sds_splat(12.0)), t = 4.0 / (4.0 + size);
    const vec density = 0.3989422804014327 * sds_exp(-0.5 * size * size), tail = density * t * sds_horner(mills, 14, t);
    const mask mostly_cut = sds_less(shift, sds_splat(0.0));
    const vec share = sds_select(mostly_cut, tail, 1.0 - tail), centre = sds_select(mostly_cut, -size, shift);
    return (centre + slope) * (centre * share + density) + share;
}

/* The shift for which w (w + 1) has a mean of this many deviations. */
SDS_INLINE vec sds_shift_for(vec squared_room) {
    static const double fit[] = {
        33.249399626864886, -253.77821769312783, 825.1781360255812, -1496.5011304405723, 1668.3739644793957,
        -1188.5701524624901, 548.8263809259, -163.19675708292786, 35.49604524251561, -7.862948534774791,
    };
    const vec bounded = sds_min(squared_room, sds_splat(SDS_AMPLE_ROOM * SDS_AMPLE_ROOM));
    return sds_horner(fit, 10, sds_sqrt(sds_sqrt(sds_sqrt(bounded))));
}

/* A parabola in z that lands on -near, and levels off before it passes `far`. */
SDS_INLINE vec sds_skewed(vec z, vec near, vec far) {
    const vec zero = sds_splat(0.0), one = sds_splat(1.0);
    const mask closed = sds_finite(far);
    const vec shift = sds_shift_for(sds_max(near * near, near / (SDS_FAR_SHARE * far)));
    const vec w = sds_max(z + shift, zero), mean = sds_mean_of_parabola(shift, one);
    const vec open = near * (w * (w + 1.0) / mean - 1.0);
    if (!sds_any(closed)) return open;

    const vec top = mean * (1.0 + SDS_FAR_SHARE * sds_min(far / near, sds_splat(1e100)));
    const vec cap = top / (sds_sqrt(top + 0.25) + 0.5), capped = sds_min(w, cap);
    const vec felt = sds_min(cap, shift + 12.0); /* a higher cap takes nothing from the mean */
    const vec lowered = mean - sds_mean_of_parabola(shift - felt, 2.0 * felt + 1.0);
    const vec scale = sds_min(near / lowered, far / (top - lowered));
    return sds_select(closed, scale * (capped * (capped + 1.0) - lowered), open);
}

/* In place of z, a number between -below and above. Either may be infinite. */
SDS_ONE_COPY vec sds_kick(vec z, vec below, vec above) {
    const vec near = sds_min(below, above), far = sds_max(below, above), even = sds_clip(z, -near, near);
    const mask skews = sds_less(sds_splat(1e-100), near) & sds_less(near, sds_splat(SDS_AMPLE_ROOM));
    if (!sds_any(skews)) return even;

    /* Clipping both sides alike keeps the mean too. It takes over where the nearer side is about to change. */
    const mask mirrored = sds_less(above, below);
    const vec skewed = sds_flip(sds_skewed(sds_flip(z, mirrored), near, far), mirrored);
    const vec share = sds_ramp(far / near, 1, 2) * (1.0 - sds_ramp(near, 3, SDS_AMPLE_ROOM));
    return sds_select(skews, share * skewed + (1.0 - share) * even, even);
}

SDS_INLINE double sds_scalar_kick(double z, double below, double above) {
    const vec kick = sds_kick(sds_splat(z), sds_splat(below), sds_splat(above));
    return SDS_LANE(kick, 0);
}

#endif
