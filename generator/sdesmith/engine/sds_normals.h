/* Standard normals as a pure function of (seed, path, step, noise, mode).

   Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011) turns a counter into 128 bits, and Box-Muller
   turns those into two normals: one for path 2k, and one for path 2k + 1. The counter's words are
       0: k, bits 0..31        2: mode (20 bits), then bits 32..43 of k
       1: step, bits 0..31     3: noise (16 bits), then bits 32..47 of step
   and the key is the seed. Higher bits of k and step are hashed into the key. A noise past 2^16 runs on into
   the bits of the step, which a model that large never reaches. */
#ifndef SDS_NORMALS_H
#define SDS_NORMALS_H

#include "sds_math.h"

/* Counters in flight at once, to hide the latency of each: what the registers hold. A buffer needs spare room. */
#define SDS_BATCH (SDS_LANES == 8 ? 6 : 4)
#define SDS_PADDING (SDS_BATCH - 1)
#define SDS_EACH_OF_BATCH(i) SDS_UNROLL for (int i = 0; i < SDS_BATCH; i++)
#define SDS_IN_HALF_BATCHES(i, count) \
    for (int64_t first = 0; first < (count); first += SDS_BATCH / 2) \
        SDS_UNROLL for (int64_t i = first; i < first + SDS_BATCH / 2; i++)

#define SDS_LOW_WORD UINT64_C(0xffffffff)
#define SDS_ALIKE_PATHS (UINT64_C(1) << 33) /* that have one key, and whose counters differ only in word 0 */
#define SDS_ROUNDS 10
#define SDS_MULTIPLIER_0 UINT64_C(0xd2511f53)
#define SDS_MULTIPLIER_1 UINT64_C(0xcd9e8d57)

SDS_INLINE uint64_t sds_key(uint64_t seed, uint64_t path, uint64_t step) {
    return seed ^ ((path >> 45 << 16 | step >> 48) * UINT64_C(0x9e3779b97f4a7c15));
}

/* Words 0 and 1 of a counter; and words 2 and 3. The macros serve for vectors too. */
#define SDS_LOW_HALF(pair, step) ((step) << 32 | ((pair) & SDS_LOW_WORD))
#define SDS_HIGH_HALF(pair, step) ((step) >> 32 << 48 | ((pair) >> 32 & 0xfff) << 20)
SDS_INLINE uint64_t sds_low_half(uint64_t pair, uint64_t step) { return SDS_LOW_HALF(pair, step); }
SDS_INLINE uint64_t sds_high_half(uint64_t pair, uint64_t step, uint64_t noise, uint64_t mode) {
    return SDS_HIGH_HALF(pair, step) | noise << 32 | mode;
}

/* The two words of the key, in each round. Here and below, a word is the low half of 64 bits; the rest is junk. */
typedef struct {
    uint64_t first[SDS_ROUNDS], second[SDS_ROUNDS];
} sds_keys;

SDS_INLINE sds_keys sds_keys_of(uint64_t key) {
    sds_keys keys;
    for (uint64_t round = 0; round < SDS_ROUNDS; round++)
        keys.first[round] = key + round * 0x9e3779b9u, keys.second[round] = (key >> 32) + round * 0xbb67ae85u;
    return keys;
}

typedef struct {
    bits c0[SDS_BATCH], c1[SDS_BATCH], c2[SDS_BATCH], c3[SDS_BATCH];
} sds_batch;

/* Takes `size` counters of a batch through the rounds from `first` on, and stores the halves of their results. */
SDS_INLINE void sds_finish_philox(const sds_keys *keys, int first, int size, sds_batch *b, vec *low, vec *high) {
    const bits m0 = sds_splat_bits(SDS_MULTIPLIER_0), m1 = sds_splat_bits(SDS_MULTIPLIER_1);
    SDS_UNROLL for (int round = first; round < SDS_ROUNDS; round++) SDS_UNROLL for (int i = 0; i < size; i++) {
        const bits p0 = sds_wide_product(b->c0[i], m0), p1 = sds_wide_product(b->c2[i], m1);
        b->c0[i] = p1 >> 32 ^ b->c1[i] ^ keys->first[round], b->c1[i] = p1;
        b->c2[i] = p0 >> 32 ^ b->c3[i] ^ keys->second[round], b->c3[i] = p0;
    }
    SDS_UNROLL for (int i = 0; i < size; i++) {
        low[i] = sds_from_bits(b->c1[i] << 32 | (b->c0[i] & SDS_LOW_WORD));
        high[i] = sds_from_bits(b->c3[i] << 32 | (b->c2[i] & SDS_LOW_WORD));
    }
}

SDS_INLINE void sds_philox_of_batch(const sds_keys *keys, int size, vec *low, vec *high) {
    sds_batch b;
    SDS_UNROLL for (int i = 0; i < size; i++) {
        b.c0[i] = sds_bits(low[i]), b.c1[i] = b.c0[i] >> 32;
        b.c2[i] = sds_bits(high[i]), b.c3[i] = b.c2[i] >> 32;
    }
    sds_finish_philox(keys, 0, size, &b, low, high);
}

/* Philox on `count` vectors of counters, in place. It clears the rest of the last batch. */
SDS_ONE_COPY void sds_philox(const sds_keys *keys, vec *low, vec *high, int64_t count) {
    for (int64_t i = count; i % SDS_BATCH; i++) low[i] = high[i] = sds_splat(0.0);
    for (; count >= SDS_BATCH; count -= SDS_BATCH, low += SDS_BATCH, high += SDS_BATCH)
        sds_philox_of_batch(keys, SDS_BATCH, low, high);
    for (; count > 0; count--) sds_philox_of_batch(keys, 1, low++, high++);
}

/* A number in [1, 2), from the low 52 bits. */
SDS_INLINE vec sds_one_to_two(bits a) {
    return sds_from_bits((a & UINT64_C(0x000fffffffffffff)) | UINT64_C(0x3ff0000000000000));
}

/* Replaces `count` results of Philox by normals for (the even path, the odd path). There is one copy of this
   code, so that every caller gets the same bits. Two short loops overlap better than one long one. */
SDS_ONE_COPY void sds_box_muller(vec *SDS_RESTRICT low, vec *SDS_RESTRICT high, int64_t count) {
    SDS_IN_HALF_BATCHES(i, count) {
        vec e, uniform = sds_one_to_two(sds_bits(low[i])) - (1.0 - 0x1p-53);
        vec of_mantissa = sds_log_of_mantissa(uniform, &e);
        low[i] = e * -0.6931471805599453 - of_mantissa;
    }
    /* The top bits of `high` are the signs, so the angle only has to cover a quarter turn. */
    SDS_IN_HALF_BATCHES(i, count) {
        bits random = sds_bits(high[i]);
        vec angle = (sds_one_to_two(random) - 1.5) * 1.5707963267948966;
        vec radius = sds_sqrt(low[i]), c = sds_cos_near_zero(angle), s = sds_sin_near_zero(angle);
        low[i] = sds_flip(radius * (c - s), random);
        high[i] = sds_flip(radius * (c + s), random << 1);
    }
}

/* The normals of one path, as (steps, noises, modes). Here the lanes hold neighbouring entries. */
SDS_ONE_COPY void sds_normals_of_path(uint64_t seed, uint64_t path, uint64_t step, int64_t steps,
                                      int64_t noises, int64_t modes, double *zeta) {
    enum { VECTORS = 8 * SDS_BATCH, ENTRIES = VECTORS * SDS_LANES };
    union { vec vectors[VECTORS]; uint64_t halves[ENTRIES]; double normals[ENTRIES]; } low, high;
    const sds_keys keys = sds_keys_of(sds_key(seed, path, step));
    int64_t noise = 0, mode = 0;
    for (int64_t left = steps * noises * modes; left > 0; left -= ENTRIES, zeta += ENTRIES) {
        const int64_t entries = left < ENTRIES ? left : (int64_t)ENTRIES, count = (entries + SDS_LANES - 1) / SDS_LANES;
        for (int64_t i = 0; i < count * SDS_LANES; i++) {
            low.halves[i] = sds_low_half(path >> 1, step);
            high.halves[i] = sds_high_half(path >> 1, step, (uint64_t)noise, (uint64_t)mode);
            if (++mode == modes) mode = 0, noise++;
            if (noise == noises) noise = 0, step++;
        }
        sds_philox(&keys, low.vectors, high.vectors, count);
        sds_box_muller(low.vectors, high.vectors, count);
        memcpy(zeta, path & 1 ? high.normals : low.normals, (size_t)entries * sizeof(double));
        if (left <= ENTRIES) break;
    }
}

#endif
