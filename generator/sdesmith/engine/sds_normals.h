/* Standard normals as a pure function of (seed, path, step, noise, mode).

   Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011) turns a counter into 128 bits, and Box-Muller
   turns those into two normals: one for path 2k, and one for path 2k + 1. The counter's words are
       0: k, bits 0..31        2: mode (20 bits), then bits 32..43 of k
       1: step, bits 0..31     3: noise (16 bits), then bits 32..47 of step
   and the key is the seed. Higher bits of k and step are hashed into the key. */
#ifndef SDS_NORMALS_H
#define SDS_NORMALS_H

#include "sds_math.h"

/* Counters in flight at once, to hide the latency of each; and the spare room that a buffer needs. */
#define SDS_BATCH 4
#define SDS_PADDING (2 * SDS_BATCH - 1)
#define SDS_EACH_OF_BATCH(i) SDS_UNROLL for (int i = 0; i < SDS_BATCH; i++)

#define SDS_LOW_WORD UINT64_C(0xffffffff)
#define SDS_PATHS_PER_KEY (UINT64_C(1) << 45)

SDS_INLINE uint64_t sds_key(uint64_t seed, uint64_t path, uint64_t step) {
    return seed ^ ((path >> 45 << 16 | step >> 48) * UINT64_C(0x9e3779b97f4a7c15));
}

/* Words 0 and 1 of the counter are the sum of these two; words 2 and 3, of the three below them. */
SDS_INLINE bits sds_low_of_pair(bits pair) { return pair & SDS_LOW_WORD; }
SDS_INLINE uint64_t sds_low_of_step(uint64_t step) { return step << 32; }
SDS_INLINE bits sds_high_of_pair(bits pair) { return (pair >> 32 & 0xfff) << 20; }
SDS_INLINE uint64_t sds_high_of_step(uint64_t step) { return step >> 32 << 48; }
SDS_INLINE uint64_t sds_high_of_slot(uint64_t noise, uint64_t mode) { return noise << 32 | mode; }

/* Philox on a batch, in place. Each word lives in the low half of a lane; the high half is junk. */
SDS_INLINE void sds_philox(uint64_t key, vec *low, vec *high) {
    const bits m0 = sds_splat_bits(0xd2511f53u), m1 = sds_splat_bits(0xcd9e8d57u);
    bits c0[SDS_BATCH], c1[SDS_BATCH], c2[SDS_BATCH], c3[SDS_BATCH];
    SDS_EACH_OF_BATCH(i) {
        c0[i] = sds_bits(low[i]), c1[i] = c0[i] >> 32;
        c2[i] = sds_bits(high[i]), c3[i] = c2[i] >> 32;
    }
    SDS_UNROLL for (uint64_t round = 0; round < 10; round++) {
        uint64_t k0 = key + round * 0x9e3779b9u, k1 = (key >> 32) + round * 0xbb67ae85u;
        SDS_EACH_OF_BATCH(i) {
            bits p0 = sds_wide_product(c0[i], m0), p1 = sds_wide_product(c2[i], m1);
            c0[i] = p1 >> 32 ^ c1[i] ^ k0, c1[i] = p1;
            c2[i] = p0 >> 32 ^ c3[i] ^ k1, c3[i] = p0;
        }
    }
    SDS_EACH_OF_BATCH(i) {
        low[i] = sds_from_bits(c1[i] << 32 | (c0[i] & SDS_LOW_WORD));
        high[i] = sds_from_bits(c3[i] << 32 | (c2[i] & SDS_LOW_WORD));
    }
}

/* A number in [1, 2), from the low 52 bits. */
SDS_INLINE vec sds_one_to_two(bits a) {
    return sds_from_bits((a & UINT64_C(0x000fffffffffffff)) | UINT64_C(0x3ff0000000000000));
}

/* Replaces `count` counters, given as (low, high), by normals for (the even path, the odd path).
   There is one copy of this code, so that every caller gets the same bits. Philox runs a batch ahead,
   in the same loop: it uses the integer units while Box-Muller uses the floating-point ones. */
SDS_ONE_COPY void sds_normals(uint64_t key, vec *SDS_RESTRICT low, vec *SDS_RESTRICT high, int64_t count) {
    for (int i = 0; i < SDS_PADDING; i++) low[count + i] = high[count + i] = sds_splat(0.0);
    sds_philox(key, low, high);
    for (; count > 0; count -= SDS_BATCH, low += SDS_BATCH, high += SDS_BATCH) {
        SDS_EACH_OF_BATCH(i) {
            vec e, uniform = sds_one_to_two(sds_bits(low[i])) - (1.0 - 0x1p-53);
            vec of_mantissa = sds_log_of_mantissa(uniform, &e);
            low[i] = e * -0.6931471805599453 - of_mantissa;
        }
        sds_philox(key, low + SDS_BATCH, high + SDS_BATCH);
        /* The top bits of `high` are the signs, so the angle only has to cover a quarter turn. */
        SDS_EACH_OF_BATCH(i) {
            bits random = sds_bits(high[i]);
            vec angle = (sds_one_to_two(random) - 1.5) * 1.5707963267948966;
            vec radius = sds_sqrt(low[i]), c = sds_cos_near_zero(angle), s = sds_sin_near_zero(angle);
            low[i] = sds_flip(radius * (c - s), random);
            high[i] = sds_flip(radius * (c + s), random << 1);
        }
    }
}

/* The same for one pair of paths, given the part of each counter that does not depend on the pair. */
SDS_INLINE void sds_normals_of_pair(uint64_t key, uint64_t pair, vec *low, vec *high, int64_t count) {
    const bits low_of_pair = sds_low_of_pair(sds_splat_bits(pair)), high_of_pair = sds_high_of_pair(sds_splat_bits(pair));
    for (int64_t i = 0; i < count; i++) {
        low[i] = sds_from_bits(sds_bits(low[i]) + low_of_pair);
        high[i] = sds_from_bits(sds_bits(high[i]) + high_of_pair);
    }
    sds_normals(key, low, high, count);
}

/* The normals of one path, as (steps, noises, modes). Here the lanes hold neighbouring entries. */
SDS_ONE_COPY void sds_normals_of_path(uint64_t seed, uint64_t path, uint64_t step, int64_t steps,
                                      int64_t noises, int64_t modes, double *zeta) {
    enum { VECTORS = 8 * SDS_BATCH, ENTRIES = VECTORS * SDS_LANES };
    union { vec vectors[VECTORS + SDS_PADDING]; uint64_t words[ENTRIES]; double normals[ENTRIES]; } low, high;
    const uint64_t key = sds_key(seed, path, step);
    int64_t noise = 0, mode = 0;
    for (int64_t left = steps * noises * modes; left > 0; left -= ENTRIES, zeta += ENTRIES) {
        const int64_t entries = left < ENTRIES ? left : ENTRIES, count = (entries + SDS_LANES - 1) / SDS_LANES;
        for (int64_t i = 0; i < count * SDS_LANES; i++) {
            low.words[i] = sds_low_of_step(step);
            high.words[i] = sds_high_of_step(step) + sds_high_of_slot((uint64_t)noise, (uint64_t)mode);
            if (++mode == modes) mode = 0, noise++;
            if (noise == noises) noise = 0, step++;
        }
        sds_normals_of_pair(key, path >> 1, low.vectors, high.vectors, count);
        memcpy(zeta, path & 1 ? high.normals : low.normals, (size_t)entries * sizeof(double));
        if (left <= ENTRIES) break;
    }
}

#endif
