/* Alters a standard normal so that it stays within the room that the bounds leave it.

   Its mean stays 0, whatever the room, and it is continuous in all of its arguments. Its variance stays 1 if one side
   is open. docs/bounds.md has the rule, and sdesmith's examples/kick_polynomials.py derives the polynomials. */
#ifndef SDS_KICK_H
#define SDS_KICK_H

#include "sds_math.h"

#define SDS_LEAST_ROOM 0.0016 /* deviations. With less, the variance falls short. */
#define SDS_AMPLE_ROOM 5.0    /* From 3 up to this, the skew fades out. */
#define SDS_FAR_SHARE 0.7     /* of the room on the far side, and of the largest variance that both sides allow */

static const double sds_mills[20] = {
    0.25000402818821316, 0.24988971779229655, 0.23574130285715078, 0.19299369871107028, 0.20925745589147518,
    -0.06533258794186642, 0.4916590071493264, -0.7598597595023443, 0.9820130671337761, -0.8654380544452632,
    0.4224956337215147, -0.09131196810771473, -0.0017093522583878074, 0.0029119481278744646,
};
static const double sds_shifts[] = {
    -0.049846396764899485, 4.937168309780149, 1.9534523605601193, 1.3490584780727404, 1.1458614766131403,
    1.5757659361477605, -0.5080472955339942, -1.4549809987031666, 0.06708012040698859, 0.5604318539782253,
};
static const double sds_fit[] = {
    0.32595777236042695, -0.37212286828100855, 0.6454434906625236, -0.22638237071551154, -0.5471514332913616,
    0.5815867690948283, 0.1407620750334423, -1.438245168564301, 1.761941460764524, 0.8496929091136278,
    -3.125940031110625, 2.7139935093454426, 0.6590129347563479, -7.641877455504365, 6.944719125085555,
    8.905761782068414, -28.566805433850092, -8.041856037867747, 104.6163974857809, 52.47936106219381,
    -312.7064601133416, -270.6739456922045, 697.123656583126, 793.466327171957, -1149.8753622997733,
    -1543.3604546090994, 1415.5491981962803, 2135.9774974171332, -1303.2375817894579, -2157.45432805338,
    887.8474129293127, 1590.093739613576, -435.41430364839687, -836.4624648706342, 145.5883719353084,
    298.40698777096026, -29.74133145697502, -64.82526010996743, 2.8017209356811272, 6.482919565579044,
};

/* From the lowest power up, by Estrin's rule: a step near a bound is one long chain, so its depth is what counts. */
SDS_INLINE vec sds_of_ten(const double *c, vec a) {
    const vec square = a * a, fourth = square * square;
    const vec low = (c[0] + c[1] * a) + (c[2] + c[3] * a) * square;
    const vec high = (c[4] + c[5] * a) + (c[6] + c[7] * a) * square;
    return (low + high * fourth) + (c[8] + c[9] * a) * (fourth * fourth);
}

SDS_INLINE vec sds_tenth_power(vec a) {
    const vec square = a * a, fourth = square * square;
    return fourth * fourth * square;
}

SDS_INLINE vec sds_clip(vec a, vec low, vec high) { return sds_lesser(sds_greater(a, low), high); }

/* 0 up to `from`, and 1 from `to` on, with no kink. */
SDS_INLINE vec sds_ramp(vec a, double from, double to) {
    const vec s = sds_clip((a - from) * (1 / (to - from)), sds_splat(0.0), sds_splat(1.0));
    return s * s * (3.0 - 2.0 * s);
}

/* The mean of w (w + slope), where w = max(z + shift, 0) and the shift is at least -12. */
SDS_INLINE vec sds_mean_of_parabola(vec shift, vec slope) {
    const vec t = 4.0 / (4.0 + sds_abs(shift)), density = 0.3989422804014327 * sds_exp(-0.5 * shift * shift);
    const vec tail = density * t * (sds_of_ten(sds_mills, t) + sds_of_ten(sds_mills + 10, t) * sds_tenth_power(t));
    const vec share = sds_select(sds_less(shift, sds_splat(0.0)), tail, 1.0 - tail);
    return (shift + slope) * (shift * share + density) + share;
}

/* The shift for which w (w + 1) has a mean of `room` deviations; and the reciprocal of that mean. */
SDS_INLINE vec sds_shift_for(vec room, vec *per_mean) {
    room = sds_clip(room, sds_splat(SDS_LEAST_ROOM), sds_splat(SDS_AMPLE_ROOM));
    const vec s = sds_sqrt(sds_sqrt(room)) * (2 / 1.3) - 1.7 / 1.3, tenth = sds_tenth_power(s);
    const vec low = sds_of_ten(sds_fit, s) + sds_of_ten(sds_fit + 10, s) * tenth;
    const vec high = sds_of_ten(sds_fit + 20, s) + sds_of_ten(sds_fit + 30, s) * tenth;
    *per_mean = (low + high * (tenth * tenth)) * (1.0 / (room * room));
    return sds_of_ten(sds_shifts, s);
}

/* A parabola in z that lands on -near, and levels off before it passes `far`. */
SDS_INLINE vec sds_skewed(vec z, vec near, vec far) {
    const mask closed = sds_finite(far);
    vec room = near, per_mean;
    if (sds_any(closed)) room = sds_greater(near, sds_sqrt(near / (SDS_FAR_SHARE * far)));
    const vec shift = sds_shift_for(room, &per_mean), w = sds_greater(z + shift, sds_splat(0.0));
    const vec open = near * (w * (w + 1.0) * per_mean - 1.0);
    if (!sds_any(closed)) return open;

    const vec mean = 1.0 / per_mean;
    const vec top = mean * (1.0 + SDS_FAR_SHARE * sds_lesser(far / near, sds_splat(1e100)));
    const vec cap = top / (sds_sqrt(top + 0.25) + 0.5), capped = sds_lesser(w, cap);
    const vec felt = sds_lesser(cap, shift + 12.0); /* a higher cap takes nothing from the mean */
    const vec lowered = mean - sds_mean_of_parabola(shift - felt, 2.0 * felt + 1.0);
    const vec scale = sds_lesser(near / lowered, far / (top - lowered));
    return sds_select(closed, scale * (capped * (capped + 1.0) - lowered), open);
}

/* In place of z, a number between -below and above. Either may be infinite. */
SDS_ONE_COPY vec sds_kick(vec z, vec below, vec above) {
    const vec near = sds_lesser(below, above), far = sds_greater(below, above), even = sds_clip(z, -near, near);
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
