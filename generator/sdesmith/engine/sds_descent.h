/* Brownian paths built from coarse to fine on the halving tree, for `estimate`.

   The tree has `roots` steps at depth 0. Nodes 0 to roots - 1 give their normals, and node (roots << d) + i gives
   those that halve step i of depth d. Normal (node * modes + mode) * noises + noise is that coordinate of a Sobol'
   point, as long as there is one; the later ones come from the counter. A point is scrambled in 16 ways, and path
   16 * point + way is the same at every depth. The even and the odd ways lie in two banks, as Box-Muller pairs them. */
#ifndef SDS_DESCENT_H
#define SDS_DESCENT_H

#include "sds_sobol.h"
#include "sds_split.h"

#define SDS_WAYS 16
#define SDS_BANK (SDS_WAYS / 2 / SDS_LANES) /* vectors */
#define SDS_DESCENT_STREAM UINT64_C(0x510e527fade682d1)

typedef struct {
    uint64_t seed, first_point;
    int64_t points, roots, depth, first_step, steps, noises, modes, dimensions;
    const uint32_t *directions; /* as for sds_go_to_point, with their bits reversed */
    double widening;
    double *out;                /* (points, steps, noises, modes, 16), as an sds_noise that is grouped */
    double *weights;            /* NULL, or one for each path, and then the first root is widened */
} sds_descent;

typedef struct {
    vec *bank[2]; /* each (nodes, modes, noises, SDS_BANK) */
} sds_banks;

SDS_INLINE int64_t sds_vectors_of_bank(const sds_descent *d) {
    return (d->steps + 2) * d->modes * d->noises * SDS_BANK + SDS_PADDING;
}

SDS_INLINE size_t sds_descent_bytes(const sds_descent *d) {
    const int64_t vectors = 6 * sds_vectors_of_bank(d) + 6 * SDS_BANK * d->dimensions + 10 * d->modes + 1;
    return (size_t)vectors * sizeof(vec) + (size_t)(32 * d->modes * d->modes + 4 * d->dimensions);
}

/* (2 modes, 2 modes): from a step's normals and the further ones, to those of its halves. */
SDS_LOCAL void sds_halving_matrix(int modes, double *matrix, vec *room) {
    vec *const given = room, *const halves = room + 2 * modes;
    for (int j = 0; j < 2 * modes; j++) {
        for (int i = 0; i < 2 * modes; i++) given[i] = sds_splat(i == j);
        sds_split_modes(modes, sds_splat(0.5), given, given + modes, halves, halves + modes, room + 4 * modes);
        for (int i = 0; i < 2 * modes; i++) matrix[i * 2 * modes + j] = SDS_LANE(halves[i], 0);
    }
}

/* A number for each lane, counted from `first`. */
SDS_INLINE bits sds_ways_from(uint64_t first) {
    bits ways = sds_splat_bits(first);
    SDS_EACH_LANE(lane) SDS_LANE(ways, lane) += (uint64_t)lane;
    return ways;
}

SDS_LOCAL void sds_choose_scramblings(const sds_descent *d, sds_scrambling *by) {
    const bits key = sds_scrambled(sds_splat_bits(d->seed ^ SDS_DESCENT_STREAM));
    for (int64_t i = 0; i < 2 * SDS_BANK * d->dimensions; i++) {
        const bits hash = sds_scrambled(key + sds_ways_from((uint64_t)i * SDS_LANES) * UINT64_C(0x9e3779b97f4a7c15));
        by[i].sum = hash, by[i].factor = hash >> 32 | 1, by[i].rest = sds_scrambled(~hash) >> 44;
    }
}

/* So many normals of a point, from number `first` on. */
SDS_ONE_COPY void sds_normals_of_point(const sds_descent *d, uint64_t point, const uint32_t *coordinates,
                                       const sds_scrambling *by, int64_t first, int64_t count, sds_banks to,
                                       vec *room) {
    const int64_t done = first < d->dimensions ? SDS_MIN(count, d->dimensions - first) : 0;
    for (int b = 0; b < 2 && done; b++) {
        for (int64_t j = 0; j < done; j++) SDS_UNROLL for (int i = 0; i < SDS_BANK; i++) {
            const sds_scrambling *const own = by + ((first + j) * 2 + b) * SDS_BANK + i;
            to.bank[b][j * SDS_BANK + i] = sds_scrambled_point(coordinates[first + j], own);
        }
        sds_normal_quantiles(to.bank[b], room, done * SDS_BANK);
    }
    if (done == count) return;
    vec *const low = to.bank[0] + done * SDS_BANK, *const high = to.bank[1] + done * SDS_BANK;
    const int64_t vectors = (count - done) * SDS_BANK;
    const bits ways = sds_ways_from(point * (SDS_WAYS / 2));
    for (int64_t i = 0; i < vectors; i++) {
        low[i] = sds_from_bits(ways + (uint64_t)(i % SDS_BANK * SDS_LANES));
        high[i] = sds_from_bits(sds_splat_bits((uint64_t)(first + done + i / SDS_BANK)));
    }
    const sds_keys keys = sds_keys_of(d->seed ^ SDS_DESCENT_STREAM);
    sds_philox(&keys, low, high, vectors);
    sds_box_muller(low, high, vectors);
}

/* A mode of a step is `width` vectors. */
SDS_INLINE void sds_halve_with(int64_t modes, const double *SDS_RESTRICT matrix, int64_t steps, int64_t width,
                               const vec *SDS_RESTRICT whole, const vec *SDS_RESTRICT fresh, vec *SDS_RESTRICT halves) {
    for (; steps--; whole += modes * width, fresh += modes * width, halves += 2 * modes * width)
        for (int64_t w = 0; w < width; w++) SDS_UNROLL for (int64_t i = 0; i < 2 * modes; i++) {
            const double *const row = matrix + 2 * modes * i;
            vec sum = sds_splat(0.0);
            SDS_UNROLL for (int64_t j = 0; j < modes; j++)
                sum += row[j] * whole[j * width + w] + row[modes + j] * fresh[j * width + w];
            halves[i * width + w] = sum;
        }
}

SDS_ONE_COPY void sds_halve_bank(const sds_descent *d, const double *matrix, int64_t steps, const vec *whole,
                                 const vec *fresh, vec *halves) {
    const int64_t width = d->noises * SDS_BANK;
    if (d->modes == 2) sds_halve_with(2, matrix, steps, width, whole, fresh, halves);
    else if (d->modes == 3) sds_halve_with(3, matrix, steps, width, whole, fresh, halves);
    else sds_halve_with(d->modes, matrix, steps, width, whole, fresh, halves);
}

SDS_INLINE void sds_write_bank(const sds_descent *d, const vec *bank, double *SDS_RESTRICT out) {
    for (int64_t s = 0; s < d->steps; s++, out += d->noises * d->modes * SDS_WAYS)
        for (int64_t j = 0; j < d->modes; j++) for (int64_t i = 0; i < d->noises; i++, bank += SDS_BANK)
            memcpy(out + (i * d->modes + j) * SDS_WAYS, bank, SDS_BANK * sizeof(vec));
}

/* Widens the law of the first root's increments, and gives each path the weight that makes up for that. */
SDS_INLINE void sds_widen_bank(const sds_descent *d, vec *bank, double *weights) {
    for (int v = 0; v < SDS_BANK; v++) {
        vec exponent = sds_splat(0.0), factor = sds_splat(1.0);
        for (vec *z = bank + v; z < bank + d->noises * SDS_BANK; z += SDS_BANK)
            exponent += 0.5 * (1 - d->widening * d->widening) * *z * *z, factor *= d->widening, *z *= d->widening;
        const vec weight = factor * sds_exp(exponent);
        SDS_EACH_LANE(lane) weights[2 * (v * SDS_LANES + lane)] = SDS_LANE(weight, lane);
    }
}

/* Fills `out` with a window of the steps at one depth. Only the nodes above that window are visited. */
SDS_LOCAL void sds_fill_window(const sds_descent *d, void *memory) {
    const int64_t slots = d->noises * d->modes, last_step = d->first_step + d->steps - 1;
    const int is_whole = d->steps == d->roots << d->depth; /* then one long loop makes all normals, which is quicker */
    vec *room = sds_aligned(memory);
    sds_banks fresh, levels[2];
    for (int b = 0; b < 2; b++) {
        fresh.bank[b] = sds_share_out(&room, sds_vectors_of_bank(d));
        for (int i = 0; i < 2; i++) levels[i].bank[b] = sds_share_out(&room, sds_vectors_of_bank(d));
    }
    sds_scrambling *const by = (sds_scrambling *)(void *)sds_share_out(&room, 6 * SDS_BANK * d->dimensions);
    double *const matrix = (double *)(room + 10 * d->modes);
    uint32_t *const coordinates = (uint32_t *)(void *)(matrix + 4 * d->modes * d->modes);
    sds_halving_matrix((int)d->modes, matrix, room);
    sds_choose_scramblings(d, by);
    memset(coordinates, 0, 4 * (size_t)d->dimensions);

    for (int64_t p = 0; p < d->points; p++) {
        const uint64_t point = d->first_point + (uint64_t)p;
        sds_go_to_point(d->directions, d->dimensions, p ? point - 1 : 0, point, coordinates);
        int64_t first = d->first_step >> d->depth, count = (last_step >> d->depth) - first + 1;
        sds_banks at = is_whole ? fresh : levels[0];
        sds_normals_of_point(d, point, coordinates, by, first * slots, (is_whole ? d->steps : count) * slots, at,
                             levels[1].bank[0]);
        for (int b = 0; b < 2 && d->weights && !first; b++)
            sds_widen_bank(d, at.bank[b], d->weights + SDS_WAYS * p + b);
        for (int64_t depth = 0; depth < d->depth; depth++) {
            const int64_t node = (d->roots << depth) + first, below = d->depth - depth - 1;
            if (!is_whole) sds_normals_of_point(d, point, coordinates, by, node * slots, count * slots, fresh,
                                                levels[~depth & 1].bank[0]);
            first = d->first_step >> below;
            for (int b = 0; b < 2; b++) {
                vec *const halves = levels[~depth & 1].bank[b];
                const vec *const further = fresh.bank[b] + is_whole * node * slots * SDS_BANK;
                sds_halve_bank(d, matrix, count, at.bank[b], further, halves);
                at.bank[b] = halves + (first & 1) * slots * SDS_BANK;
            }
            count = (last_step >> below) - first + 1;
        }
        for (int b = 0; b < 2; b++)
            sds_write_bank(d, at.bank[b], d->out + (p * d->steps * slots * 2 + b) * (SDS_WAYS / 2));
    }
}

#endif
