/* Refuses to compile where the compiler may break the rules of IEEE 754 doubles. Rounding by addition, and the
   tests for failed paths, rest on them. Fusing a multiplication with an addition is allowed. */
#ifndef SDS_IEEE_H
#define SDS_IEEE_H

#include <stdint.h>

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__) || defined(_M_FP_FAST) \
    || defined(__ASSOCIATIVE_MATH__) || defined(__RECIPROCAL_MATH__) || defined(__NO_SIGNED_ZEROS__)
#error "Fast math would give wrong paths and hide failed ones. Compile without -ffast-math, -Ofast and their parts."
#endif

/* The x87 unit keeps more bits than a double has, and so overflows later than one. */
#if defined(__GNUC__) && !defined(__clang__) && defined(__SSE2__) \
    && (__FLT_EVAL_METHOD__ == 2 || __FLT_EVAL_METHOD__ < 0)
#pragma GCC target("fpmath=sse")
#endif

struct sds_constants_are_doubles {
    int fast_math_would_give_wrong_paths_so_compile_without_fsingle_precision_constant : sizeof(0.1) == sizeof(double);
};

/* Clang, and GCC before 12, have no macro for most parts of fast math. So the optimiser is asked whether it knows
   what only those parts let it assume. Otherwise this function is empty. */
#if defined(__GNUC__)
#if !defined(__clang__) || __clang_major__ >= 14
__attribute__((error("Fast math would give wrong paths and hide failed ones. Compile without -ffast-math and its "
                     "parts: -funsafe-math-optimizations, -fassociative-math, -freciprocal-math, -fno-signed-zeros, "
                     "-fno-honor-nans, -fno-honor-infinities, -ffp-model=fast.")))
#endif
void sds_compile_without_fast_math(void);

static __attribute__((used)) void sds_refuse_fast_math(double x) {
    const union { double real[4]; uint64_t bits[4]; } of = {{x / 3.0, x * (1.0 / 3.0), x + 0.0, x}};
    const int reciprocals = of.bits[0] == of.bits[1], unsigned_zeros = of.bits[2] == of.bits[3];
    if (__builtin_constant_p(x + 0x1.8p52 - 0x1.8p52 < x) || __builtin_constant_p(reciprocals)
        || __builtin_constant_p(unsigned_zeros) || __builtin_constant_p(x != x)
        || __builtin_constant_p(x + 1.0 == __builtin_inf()))
        sds_compile_without_fast_math();
}
#endif

/* Without an optimiser that finds less, but then speed is no matter, and pragmas undo what it has missed.
   Clang forbids its first one under most of fast math. */
#if defined(__clang__) && !defined(__OPTIMIZE__)
#pragma clang diagnostic push
#pragma clang diagnostic ignored "-Wunknown-pragmas"
#pragma clang diagnostic ignored "-Wignored-pragmas"
#pragma float_control(except, on, push) /* Fast math would give wrong paths. Compile without any part of it. */
#pragma float_control(pop)
#pragma float_control(precise, on)
#pragma clang diagnostic pop
#elif defined(__GCC_IEC_559) && !__GCC_IEC_559 && __GNUC__ < 12 && !defined(__OPTIMIZE__)
#pragma GCC optimize("no-unsafe-math-optimizations", "signed-zeros", "no-reciprocal-math")
#endif

#endif
