/* A vector of doubles with one path in each lane, or a plain double where there are no vectors.
   Define SDS_SCALAR to force the second. No lane's result ever depends on another lane. */
#ifndef SDS_VEC_H
#define SDS_VEC_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "sds_ieee.h"

#if !defined(__GNUC__) || defined(SDS_SCALAR)
#define SDS_LANES 1
#elif defined(__AVX512F__) && defined(__AVX512DQ__)
#define SDS_LANES 8
#elif defined(__AVX2__)
#define SDS_LANES 4
#elif defined(__SSE2__) || defined(__aarch64__)
#define SDS_LANES 2
#else
#define SDS_LANES 1
#endif

/* A compiler may fuse multiplications and additions differently in each copy of a function. So what has to give
   the same bits to every caller is SDS_ONE_COPY: it is neither inlined nor cloned for constant arguments. */
#if defined(__clang__)
#define SDS_ONE_COPY static __attribute__((noinline, unused))
#define SDS_UNROLL _Pragma("unroll 10")
#elif defined(__GNUC__) && __GNUC__ >= 8
#define SDS_ONE_COPY static __attribute__((noipa, unused))
#define SDS_UNROLL _Pragma("GCC unroll 10")
#elif defined(__GNUC__)
#define SDS_ONE_COPY static __attribute__((noinline, noclone, unused))
#define SDS_UNROLL
#else
#define SDS_ONE_COPY static
#define SDS_UNROLL
#endif

#if defined(__GNUC__)
#define SDS_INLINE static inline __attribute__((always_inline, unused))
#define SDS_LOCAL static __attribute__((unused))
#define SDS_RESTRICT __restrict
#else
#define SDS_INLINE static inline
#define SDS_LOCAL static
#define SDS_RESTRICT
#endif

#define SDS_EACH_LANE(lane) for (int lane = 0; lane < SDS_LANES; lane++)

#if SDS_LANES > 1
typedef double vec __attribute__((vector_size(8 * SDS_LANES)));
typedef uint64_t bits __attribute__((vector_size(8 * SDS_LANES)));
#define SDS_LANE(value, lane) ((value)[lane])
#define SDS_MASK(comparison) ((bits)(comparison))
SDS_INLINE bits sds_bits(vec a) { return (bits)a; }
SDS_INLINE vec sds_from_bits(bits a) { return (vec)a; }
SDS_INLINE bits sds_splat_bits(uint64_t a) { bits zero = {0}; return zero + a; }
SDS_INLINE vec sds_splat(double a) { vec zero = {0}; return a - zero; }
#else
typedef double vec;
typedef uint64_t bits;
#define SDS_LANE(value, lane) (value)
#define SDS_MASK(comparison) ((bits)0 - (bits)(comparison))
SDS_INLINE bits sds_bits(vec a) { bits b; memcpy(&b, &a, sizeof b); return b; }
SDS_INLINE vec sds_from_bits(bits a) { vec b; memcpy(&b, &a, sizeof b); return b; }
SDS_INLINE bits sds_splat_bits(uint64_t a) { return a; }
SDS_INLINE vec sds_splat(double a) { return a; }
#endif

/* 64 bits, in memory that is also read as vectors. */
#if defined(__GNUC__)
typedef uint64_t __attribute__((may_alias)) sds_half;
#else
typedef uint64_t sds_half;
#endif

/* With a lane that the compiler does not know, this is quicker than SDS_LANE. */
SDS_INLINE double *sds_number_in(vec *value, int lane) { return (double *)value + lane; }
SDS_INLINE sds_half *sds_bits_in(bits *value, int lane) { return (sds_half *)(void *)value + lane; }

/* The first address in `memory` at which a vector may lie. */
SDS_INLINE vec *sds_aligned(void *memory) {
    return (vec *)(void *)((char *)memory + (0 - (uintptr_t)memory) % sizeof(vec));
}

/* Takes so many vectors off the front of some scratch. */
SDS_INLINE vec *sds_share_out(vec **room, int64_t vectors) { return (*room += vectors) - vectors; }

/* One lane of `count` vectors, into a lane of others. */
SDS_INLINE void sds_move_lane(const vec *from, int lane, int count, vec *to, int place) {
    for (int i = 0; i < count; i++) *sds_number_in(to + i, place) = ((const double *)(from + i))[lane];
}

SDS_INLINE vec sds_lane_numbers(void) {
    vec numbers = sds_splat(0.0);
    SDS_UNROLL SDS_EACH_LANE(lane) SDS_LANE(numbers, lane) = lane;
    return numbers;
}

/* Reading immintrin.h takes GCC as long as compiling a small model, so its builtins are named where it has them. */
#if defined(__has_builtin) && !defined(__clang__) && SDS_LANES >= 4
#define SDS_HAS(builtin) __has_builtin(__builtin_ia32_##builtin)
typedef int sds_int32s __attribute__((vector_size(8 * SDS_LANES)));
typedef long long sds_int64s __attribute__((vector_size(8 * SDS_LANES)));
#else
#define SDS_HAS(builtin) 0
#endif
enum { SDS_ALL_LANES = -1, SDS_USUAL_ROUNDING = 4 }; /* arguments of the builtins for AVX-512 */

/* What has no operator: the root, a test of all lanes, and 32 x 32 -> 64 bits of the low halves. */
#if SDS_LANES == 8 && SDS_HAS(sqrtpd512_mask) && SDS_HAS(cvtq2mask512) && SDS_HAS(pmuludq512_mask)
SDS_INLINE vec sds_sqrt(vec a) { return __builtin_ia32_sqrtpd512_mask(a, a, SDS_ALL_LANES, SDS_USUAL_ROUNDING); }
SDS_INLINE int sds_any(bits a) { return __builtin_ia32_cvtq2mask512((sds_int64s)a) != 0; }
SDS_INLINE bits sds_wide_product(bits a, bits b) {
    return (bits)__builtin_ia32_pmuludq512_mask((sds_int32s)a, (sds_int32s)b, (sds_int64s)a, SDS_ALL_LANES);
}
#elif SDS_LANES == 4 && SDS_HAS(sqrtpd256) && SDS_HAS(movmskpd256) && SDS_HAS(pmuludq256)
SDS_INLINE vec sds_sqrt(vec a) { return __builtin_ia32_sqrtpd256(a); }
SDS_INLINE int sds_any(bits a) { return __builtin_ia32_movmskpd256((vec)a) != 0; }
SDS_INLINE bits sds_wide_product(bits a, bits b) {
    return (bits)__builtin_ia32_pmuludq256((sds_int32s)a, (sds_int32s)b);
}
#elif SDS_LANES == 8
#include <immintrin.h>
SDS_INLINE vec sds_sqrt(vec a) { return _mm512_sqrt_pd(a); }
SDS_INLINE int sds_any(bits a) { return _mm512_movepi64_mask((__m512i)a) != 0; }
SDS_INLINE bits sds_wide_product(bits a, bits b) { return (bits)_mm512_mul_epu32((__m512i)a, (__m512i)b); }
#elif SDS_LANES == 4
#include <immintrin.h>
SDS_INLINE vec sds_sqrt(vec a) { return _mm256_sqrt_pd(a); }
SDS_INLINE int sds_any(bits a) { return _mm256_movemask_pd((vec)a) != 0; }
SDS_INLINE bits sds_wide_product(bits a, bits b) { return (bits)_mm256_mul_epu32((__m256i)a, (__m256i)b); }
#elif SDS_LANES == 2 && defined(__SSE2__)
#include <emmintrin.h>
SDS_INLINE vec sds_sqrt(vec a) { return _mm_sqrt_pd(a); }
SDS_INLINE int sds_any(bits a) { return _mm_movemask_pd((vec)a) != 0; }
SDS_INLINE bits sds_wide_product(bits a, bits b) { return (bits)_mm_mul_epu32((__m128i)a, (__m128i)b); }
#else
SDS_INLINE vec sds_sqrt(vec a) {
    SDS_EACH_LANE(lane) SDS_LANE(a, lane) = sqrt(SDS_LANE(a, lane));
    return a;
}
SDS_INLINE int sds_any(bits a) {
    uint64_t found = 0;
    SDS_EACH_LANE(lane) found |= SDS_LANE(a, lane);
    return found != 0;
}
SDS_INLINE bits sds_wide_product(bits a, bits b) { return (a & 0xffffffffu) * (b & 0xffffffffu); }
#endif

SDS_INLINE vec sds_divide(vec a, vec b) { return a / b; }

/* A condition: all ones in the lanes where it holds, else all zeros. */
typedef bits mask;

SDS_INLINE mask sds_less(vec a, vec b) { return SDS_MASK(a < b); }
SDS_INLINE mask sds_less_equal(vec a, vec b) { return SDS_MASK(a <= b); }
SDS_INLINE mask sds_equal(vec a, vec b) { return SDS_MASK(a == b); }
SDS_INLINE mask sds_and(mask a, mask b) { return a & b; }
SDS_INLINE mask sds_or(mask a, mask b) { return a | b; }
SDS_INLINE mask sds_not(mask a) { return ~a; }
SDS_INLINE mask sds_truth(int a) { return sds_splat_bits(a ? UINT64_MAX : 0); }
SDS_INLINE mask sds_is_nan(vec a) { return SDS_MASK(a != a); }

/* A bit for each lane in which it holds; and the first such lane. */
SDS_INLINE unsigned sds_lane_bits(mask a) {
#if SDS_LANES == 8 && SDS_HAS(cvtq2mask512)
    return __builtin_ia32_cvtq2mask512((sds_int64s)a);
#elif SDS_LANES == 4 && SDS_HAS(movmskpd256)
    return (unsigned)__builtin_ia32_movmskpd256((vec)a);
#else
    unsigned found = 0;
    SDS_EACH_LANE(lane) found |= (unsigned)(SDS_LANE(a, lane) & 1) << lane;
    return found;
#endif
}

SDS_INLINE int sds_lowest_bit(unsigned some) {
#if SDS_LANES > 1
    return __builtin_ctz(some);
#else
    return (int)some - 1;
#endif
}

SDS_INLINE int sds_count_lanes(mask a) {
#if SDS_LANES >= 4 && SDS_HAS(movmskpd256)
    return __builtin_popcount(sds_lane_bits(a));
#else
    uint64_t count = 0;
    SDS_EACH_LANE(lane) count -= SDS_LANE(a, lane);
    return (int)count;
#endif
}

/* Picks bits, so a NaN on the side that is not taken does no harm. */
SDS_INLINE vec sds_select(mask when, vec a, vec b) {
#if SDS_LANES == 4 && SDS_HAS(blendvpd256)
    return __builtin_ia32_blendvpd256(b, a, (vec)when);
#else
    return sds_from_bits((when & sds_bits(a)) | (~when & sds_bits(b)));
#endif
}

/* b, unless a is less; and unless it is greater. */
#if SDS_LANES == 8 && SDS_HAS(minpd512_mask) && SDS_HAS(maxpd512_mask)
SDS_INLINE vec sds_lesser(vec a, vec b) {
    return __builtin_ia32_minpd512_mask(a, b, a, SDS_ALL_LANES, SDS_USUAL_ROUNDING);
}
SDS_INLINE vec sds_greater(vec a, vec b) {
    return __builtin_ia32_maxpd512_mask(a, b, a, SDS_ALL_LANES, SDS_USUAL_ROUNDING);
}
#elif SDS_LANES == 4 && SDS_HAS(minpd256) && SDS_HAS(maxpd256)
SDS_INLINE vec sds_lesser(vec a, vec b) { return __builtin_ia32_minpd256(a, b); }
SDS_INLINE vec sds_greater(vec a, vec b) { return __builtin_ia32_maxpd256(a, b); }
#else
SDS_INLINE vec sds_lesser(vec a, vec b) { return sds_select(sds_less(a, b), a, b); }
SDS_INLINE vec sds_greater(vec a, vec b) { return sds_select(sds_less(b, a), a, b); }
#endif

#define SDS_SIGN_BIT UINT64_C(0x8000000000000000)
SDS_INLINE vec sds_abs(vec a) { return sds_from_bits(sds_bits(a) & ~SDS_SIGN_BIT); }
SDS_INLINE mask sds_finite(vec a) { return sds_less(sds_abs(a), sds_splat(INFINITY)); }

/* Negates the lanes in which the top bit of `when` is set. */
SDS_INLINE vec sds_flip(vec a, bits when) { return sds_from_bits(sds_bits(a) ^ (when & SDS_SIGN_BIT)); }

#endif
