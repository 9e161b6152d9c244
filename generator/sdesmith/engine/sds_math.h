/* Elementary functions on vectors. sin, cos, exp and log are inline, since a call would spill
   every register; lanes outside their fast range go to libm. sdesmith's
   examples/math_polynomials.py derives the polynomials. */
#ifndef SDS_MATH_H
#define SDS_MATH_H

#include "sds_vec.h"

/* Adding this rounds to a whole number, and leaves that number in the low bits. */
#define SDS_ROUNDER 0x1.8p52
#define SDS_LN2_HIGH 0x1.62e42fefp-1
#define SDS_LN2_LOW 0x1.473de6af278edp-34

/* For |r| <= pi/4. */
SDS_INLINE vec sds_sin_near_zero(vec r) {
    vec z = r * r;
    vec p = 1.5918115263265974e-10 * z - 2.505113165023518e-08;
    p = p * z + 2.7557316101617874e-06;
    p = p * z - 0.00019841269836756774;
    p = p * z + 0.008333333333330948;
    p = p * z - 0.16666666666666666;
    return r * z * p + r;
}

SDS_INLINE vec sds_cos_near_zero(vec r) {
    vec z = r * r;
    vec p = -1.1382623647474604e-11 * z + 2.087614614655861e-09;
    p = p * z - 2.7557317271145144e-07;
    p = p * z + 2.480158729876456e-05;
    p = p * z - 0.0013888888888887398;
    p = p * z + 0.041666666666666664;
    p = p * z - 0.5;
    return p * z + 1.0;
}

/* Splits a positive normal number into 2^e m, with m between sqrt(1/2) and sqrt(2); returns log m. */
SDS_INLINE vec sds_log_of_mantissa(vec a, vec *e) {
    bits shifted = sds_bits(a) + (UINT64_C(0x3ff0000000000000) - UINT64_C(0x3fe6a09e667f3bcd));
    vec m = sds_from_bits((shifted & UINT64_C(0x000fffffffffffff)) + UINT64_C(0x3fe6a09e667f3bcd));
    *e = sds_from_bits((shifted >> 52) | UINT64_C(0x4330000000000000)) - (0x1p52 + 1023.0);
    vec s = (m - 1.0) / (m + 1.0), z = s * s;
    vec p = 0.14616585424888623 * z + 0.15331710618210773;
    p = p * z + 0.18182889455674947;
    p = p * z + 0.22222211130259878;
    p = p * z + 0.2857142862600327;
    p = p * z + 0.39999999999899444;
    p = p * z + 0.666666666666667;
    p = p * z + 2.0;
    return s * p;
}

SDS_ONE_COPY vec sds_by_lane(double (*function)(double), vec a) {
    SDS_EACH_LANE(lane) SDS_LANE(a, lane) = function(SDS_LANE(a, lane));
    return a;
}

SDS_ONE_COPY vec sds_by_lane2(double (*function)(double, double), vec a, vec b) {
    SDS_EACH_LANE(lane) SDS_LANE(a, lane) = function(SDS_LANE(a, lane), SDS_LANE(b, lane));
    return a;
}

/* At a whole power of the base it is that whole number, which the quotient can miss by a bit. */
SDS_LOCAL double sds_log_base_of_doubles(double a, double base) {
    double value = log(a) / log(base), whole = rint(value);
    return pow(base, whole) == a ? whole : value;
}

#if SDS_LANES == 1
#define sds_sin sin
#define sds_cos cos
#define sds_exp exp
#define sds_log log
#define sds_log2 log2
#define sds_log10 log10
#define sds_log_base sds_log_base_of_doubles
#else
SDS_INLINE vec sds_mended(vec fast, mask out_of_range, double (*function)(double), vec a) {
    if (__builtin_expect(sds_any(out_of_range), 0)) return sds_select(out_of_range, sds_by_lane(function, a), fast);
    return fast;
}

/* sin(a + quarter_turns pi/2). The compiler shares the work between a sine and a cosine. */
SDS_INLINE vec sds_turned_sin(vec a, uint64_t quarter_turns) {
    vec rounded = a * 0.6366197723675814 + SDS_ROUNDER, n = rounded - SDS_ROUNDER;
    vec r = a - n * 0x1.921fb544p+0 - n * 0x1.0b4611a6p-34 - n * 0x1.3198a2e037073p-69;
    bits quadrant = sds_bits(rounded) + quarter_turns;
    vec value = sds_select(0 - (quadrant & 1), sds_cos_near_zero(r), sds_sin_near_zero(r));
    return sds_flip(value, quadrant << 62);
}

SDS_INLINE mask sds_beyond(vec a, double limit) { return sds_less(sds_splat(limit), sds_abs(a)); }
SDS_INLINE vec sds_sin(vec a) { return sds_mended(sds_turned_sin(a, 0), sds_beyond(a, 1e6), sin, a); }
SDS_INLINE vec sds_cos(vec a) { return sds_mended(sds_turned_sin(a, 1), sds_beyond(a, 1e6), cos, a); }

SDS_INLINE vec sds_exp(vec a) {
    vec rounded = a * 1.4426950408889634 + SDS_ROUNDER, n = rounded - SDS_ROUNDER;
    vec r = a - n * SDS_LN2_HIGH - n * SDS_LN2_LOW, z = r * r;
    vec odd = 2.510038549551032e-08 * z + 2.7557268459997064e-06;
    vec even = 2.7620088445409746e-07 * z + 2.4801521295954376e-05;
    odd = (odd * z + 0.00019841269863053618) * z + 0.008333333333330062;
    even = (even * z + 0.0013888888917213717) * z + 0.04166666666662413;
    vec p = (odd * z + 0.16666666666666669) * r + (even * z + 0.5000000000000001);
    vec power_of_two = sds_from_bits((sds_bits(rounded) + 1023) << 52);
    return sds_mended((p * z + r + 1.0) * power_of_two, sds_beyond(a, 708.0), exp, a);
}

SDS_INLINE vec sds_log(vec a) {
    vec e, of_mantissa = sds_log_of_mantissa(a, &e);
    mask normal = sds_less_equal(sds_splat(0x1p-1022), a) & sds_less(a, sds_splat(INFINITY));
    return sds_mended(e * SDS_LN2_HIGH + (e * SDS_LN2_LOW + of_mantissa), ~normal, log, a);
}

/* Where a logarithm is almost a whole number, its last bit decides a floor. There libm gives it. */
SDS_INLINE mask sds_almost_whole(vec a) {
    return sds_less(sds_abs(a + SDS_ROUNDER - SDS_ROUNDER - a), 0x1p-48 * sds_abs(a));
}

SDS_INLINE vec sds_log2(vec a) {
    vec fast = sds_log(a) * 1.4426950408889634;
    return sds_mended(fast, sds_almost_whole(fast), log2, a);
}

SDS_INLINE vec sds_log10(vec a) {
    vec fast = sds_log(a) * 0.4342944819032518;
    return sds_mended(fast, sds_almost_whole(fast), log10, a);
}

SDS_INLINE vec sds_log_base(vec a, vec base) {
    vec fast = sds_log(a) / sds_log(base);
    mask doubtful = sds_almost_whole(fast);
    if (__builtin_expect(!sds_any(doubtful), 1)) return fast;
    return sds_select(doubtful, sds_by_lane2(sds_log_base_of_doubles, a, base), fast);
}
#endif

/* The rest come from glibc's vector library where the build found it, else lane by lane. A model's header
   declares those that it uses, as in SDS_LIBM1(tan) and SDS_LIBM2(pow); or as in SDS_BY_LANE1(erfc), if the build
   defines SDS_LIBMVEC_LACKS_erfc. */
#define SDS_BY_LANE1(f) SDS_INLINE vec sds_##f(vec a) { return sds_by_lane(f, a); }
#define SDS_BY_LANE2(f) SDS_INLINE vec sds_##f(vec a, vec b) { return sds_by_lane2(f, a, b); }
#if defined(SDS_LIBMVEC) && SDS_LANES > 1
#if SDS_LANES == 8
#define SDS_MVEC(name) _ZGVeN8##name
#elif SDS_LANES == 4
#define SDS_MVEC(name) _ZGVdN4##name
#else
#define SDS_MVEC(name) _ZGVbN2##name
#endif
#define SDS_LIBM1(f) \
    vec SDS_MVEC(v_##f)(vec); \
    SDS_INLINE vec sds_##f(vec a) { return SDS_MVEC(v_##f)(a); }
#define SDS_LIBM2(f) \
    vec SDS_MVEC(vv_##f)(vec, vec); \
    SDS_INLINE vec sds_##f(vec a, vec b) { return SDS_MVEC(vv_##f)(a, b); }
#else
#define SDS_LIBM1 SDS_BY_LANE1
#define SDS_LIBM2 SDS_BY_LANE2
#endif

SDS_INLINE vec sds_floor(vec a) {
    SDS_EACH_LANE(lane) SDS_LANE(a, lane) = floor(SDS_LANE(a, lane));
    return a;
}

/* As in NumPy: the exact remainder, with the sign of b. */
SDS_LOCAL double sds_mod_of_doubles(double a, double b) {
    double rest = fmod(a, b);
    return rest == 0 ? copysign(0.0, b) : (rest < 0) != (b < 0) ? rest + b : rest;
}

SDS_INLINE vec sds_mod(vec a, vec b) {
#if defined(FP_FAST_FMA) && SDS_LANES > 1 /* if the count is right, a fused product gives the same bits */
    vec count = sds_floor(a / b), rest = a;
    SDS_EACH_LANE(lane) SDS_LANE(rest, lane) = fma(-SDS_LANE(count, lane), SDS_LANE(b, lane), SDS_LANE(a, lane));
    vec size = sds_flip(rest, sds_bits(b));
    if (!sds_any(~(sds_less(sds_splat(0.0), size) & sds_less(size, sds_abs(b))))) return rest;
#endif
    return sds_by_lane2(sds_mod_of_doubles, a, b);
}

/* Unlike fmin and fmax these pass a NaN on, so that a failed path stays failed. */
SDS_INLINE vec sds_min(vec a, vec b) { return sds_from_bits(sds_bits(sds_lesser(a, b)) | sds_is_nan(a)); }
SDS_INLINE vec sds_max(vec a, vec b) { return sds_from_bits(sds_bits(sds_greater(a, b)) | sds_is_nan(a)); }

SDS_INLINE vec sds_sign(vec a) {
    return sds_select(sds_less(sds_splat(0.0), sds_abs(a)), sds_flip(sds_splat(1.0), sds_bits(a)), a);
}

/* a b, but 0 wherever b is 0, even if a is not finite. */
SDS_INLINE vec sds_guard(vec a, vec b) { return sds_select(sds_equal(b, sds_splat(0.0)), b, a * b); }

#endif
