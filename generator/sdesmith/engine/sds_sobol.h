/* Normals from scrambled Sobol' points. docs/method.md tells how `estimate` uses them.

   Owen's scrambling flips each digit by a hash of the digits above it. With the bits in reverse order, sums and
   products do just that, since they carry only upwards (Laine and Karras, 2011; the constants are Vegdahl's, 2021).
   The sum makes the result exactly uniform, and every other stage is one to one. */
#ifndef SDS_SOBOL_H
#define SDS_SOBOL_H

#include "sds_normals.h"

#define SDS_DIGITS 32

/* One scrambling of one coordinate in each lane: the terms of its hash, and the 20 digits below the last. */
typedef struct {
    bits sum, factor, rest;
} sds_scrambling;

SDS_INLINE bits sds_swapped(bits a, uint64_t low, int width) { return (a & low) << width | (a >> width & low); }

/* In (0, 1). `reversed` is the coordinate with its first digit lowest. */
SDS_INLINE vec sds_scrambled_point(uint32_t reversed, const sds_scrambling *by) {
    bits a = sds_splat_bits(reversed ^ reversed * UINT32_C(0x3d20adea));
    a = sds_wide_product(a + by->sum, by->factor);
    a ^= sds_wide_product(a, sds_splat_bits(0x05526c56));
    a ^= sds_wide_product(a, sds_splat_bits(0x53a22864));
    a = sds_swapped(sds_swapped(sds_swapped(a, 0x55555555, 1), 0x33333333, 2), 0x0f0f0f0f, 4);
    a = sds_swapped(sds_swapped(a, 0x00ff00ff, 8), 0x0000ffff, 16);
    return sds_one_to_two(a << 20 | by->rest) - (1.0 - 0x1p-53);
}

SDS_INLINE vec sds_degree_7(const double *c, vec r) {
    const vec z = r * r;
    return ((c[0] * r + c[1]) * z + (c[2] * r + c[3])) * (z * z) + ((c[4] * r + c[5]) * z + (c[6] * r + c[7]));
}

/* The size of the normal quantile of a small probability, by Wichura's algorithm AS 241 (1988). */
SDS_ONE_COPY vec sds_tail_quantile(vec p) {
    static const double tail[2][8] = {
        {7.74545014278341407640e-4, 2.27238449892691845833e-2, 2.41780725177450611770e-1, 1.27045825245236838258e+0,
         3.64784832476320460504e+0, 5.76949722146069140550e+0, 4.63033784615654529590e+0, 1.42343711074968357734e+0},
        {1.05075007164441684324e-9, 5.47593808499534494600e-4, 1.51986665636164571966e-2, 1.48103976427480074590e-1,
         6.89767334985100004550e-1, 1.67638483018380384940e+0, 2.05319162663775882187e+0, 1.0}};
    static const double far_tail[2][8] = {
        {2.01033439929228813265e-7, 2.71155556874348757815e-5, 1.24266094738807843860e-3, 2.65321895265761230930e-2,
         2.96560571828504891230e-1, 1.78482653991729133580e+0, 5.46378491116411436990e+0, 6.65790464350110377720e+0},
        {2.04426310338993978564e-15, 1.42151175831644588870e-7, 1.84631831751005468180e-5, 7.86869131145613259100e-4,
         1.48753612908506148525e-2, 1.36929880922735805310e-1, 5.99832206555887937690e-1, 1.0}};
    const vec r = sds_sqrt(-sds_log(p));
    const vec near = sds_degree_7(tail[0], r - 1.6) / sds_degree_7(tail[1], r - 1.6);
    const vec far = sds_degree_7(far_tail[0], r - 5.0) / sds_degree_7(far_tail[1], r - 5.0);
    return sds_select(sds_less(sds_splat(5.0), r), far, near);
}

/* Replaces probabilities by their normal quantiles, to 13 digits. All but one in 1,000 are p - 1/2 times a polynomial
   in w = -log(4p(1 - p)), a form that is due to Giles (2012); examples/math_polynomials.py derives it. Two short
   loops overlap better than one long one. */
SDS_ONE_COPY void sds_normal_quantiles(vec *SDS_RESTRICT p, vec *SDS_RESTRICT room, int64_t count) {
    static const double c[20] = {
        8.280202804751892e-18, -2.1363679664032519e-16, 5.424396624536899e-16, 1.547949331260104e-14,
        -1.2022920185541655e-13, -1.932721726322457e-13, 7.487174707848798e-12, -3.695591208764652e-11,
        -1.5333599590330564e-10, 2.9743739039346136e-09, -1.163185572141824e-08, -8.22262796730583e-08,
        1.1977782231432181e-06, -3.8621258445173855e-06, -3.926570516023964e-05, 0.0005281640958645999,
        -0.0020950231391383294, -0.017065798353582077, 0.6792699174022859, 4.67724142005314};
    for (int64_t i = 0; i < count; i++) {
        vec e, of_mantissa = sds_log_of_mantissa(4.0 * p[i] * (1.0 - p[i]), &e);
        room[i] = e * -0.6931471805599453 - 3.125 - of_mantissa;
    }
    for (int64_t i = 0; i < count; i++) {
        const vec v = room[i], square = v * v, fourth = square * square, q = p[i] - 0.5;
        vec sum = sds_splat(0.0);
        SDS_UNROLL for (int j = 0; j < 20; j += 4)
            sum = sum * fourth + ((c[j] * v + c[j + 1]) * square + (c[j + 2] * v + c[j + 3]));
        sum *= q;
        const mask is_outer = sds_less(sds_splat(3.125), v);
        if (sds_any(is_outer))
            sum = sds_select(is_outer, sds_flip(sds_tail_quantile(sds_lesser(p[i], 1.0 - p[i])), sds_bits(q)), sum);
        p[i] = sum;
    }
}

/* Sets the coordinates to those of a point, in the order of Gray's code. `directions` is (SDS_DIGITS, dimensions). */
SDS_INLINE void sds_go_to_point(const uint32_t *directions, int64_t dimensions, uint64_t from, uint64_t to,
                                uint32_t *coordinates) {
    uint64_t changed = from ^ from >> 1 ^ to ^ to >> 1;
    for (; changed; changed >>= 1, directions += dimensions)
        if (changed & 1) for (int64_t d = 0; d < dimensions; d++) coordinates[d] ^= directions[d];
}

#endif
