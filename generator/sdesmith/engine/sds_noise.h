/* Fills a tile with the normals of some steps: from the seed, or from the caller. */
#ifndef SDS_NOISE_H
#define SDS_NOISE_H

#include "sds_tile.h"

/* The counters of one pair of paths, for `count` steps from `step`. */
SDS_INLINE void sds_count(const sds_model *model, uint64_t pair, uint64_t step, int64_t count, sds_half *low,
                          sds_half *high) {
    const int64_t slots = model->slots;
    for (int i = 0, slot = 0; i < model->noises; i++) for (int j = 0; j < model->modes_of[i]; j++, slot++) {
        for (int64_t s = 0; s < count; s++) {
            low[s * slots + slot] = sds_low_half(pair, step + (uint64_t)s);
            high[s * slots + slot] = sds_high_half(pair, step + (uint64_t)s, (uint64_t)i, (uint64_t)j);
        }
    }
}

/* The same where a step has one normal, and counting would be a good part of a single path's time. */
SDS_INLINE void sds_count_steps(const sds_tile *tile, uint64_t pair, uint64_t step, int64_t count) {
    uint64_t noise = 0;
    while (!tile->model->modes_of[noise]) noise++;
    bits steps = sds_whole_bits(sds_lane_numbers()) + step;
    for (int64_t i = 0; i * SDS_LANES < count; i++, steps += SDS_LANES) {
        tile->counters[0][i] = sds_from_bits(SDS_LOW_HALF(pair, steps));
        tile->counters[1][i] = sds_from_bits(SDS_HIGH_HALF(pair, steps) | noise << 32);
    }
}

/* Philox for every group of a tile, given the counters of its first pair. All others differ from those only in
   word 0. So most of the first two rounds is done once for each counter, or once for each group. */
SDS_ONE_COPY void sds_philox_of_tile(const sds_keys *keys, const sds_tile *tile, uint64_t pair, sds_half *low,
                                     sds_half *high, int64_t entries) {
    const bits m0 = sds_splat_bits(SDS_MULTIPLIER_0), m1 = sds_splat_bits(SDS_MULTIPLIER_1);
    const int groups = tile->to / 2;
    struct { bits high, low; } products[SDS_MOST_GROUPS + SDS_PADDING];
    bits pairs = sds_splat_bits(pair);
    SDS_EACH_LANE(lane) SDS_LANE(pairs, lane) += (uint64_t)lane;
    for (int g = 0; g < groups + SDS_PADDING; g++, pairs += SDS_LANES)
        products[g].low = sds_wide_product(pairs, m0), products[g].high = products[g].low >> 32;

    /* Each counter becomes four words: what joins c2 in round 0, and what joins c0, c2 and c3 in round 1. */
    for (int64_t e = 0; e < entries; e++) {
        const uint64_t p1 = (high[e] & SDS_LOW_WORD) * SDS_MULTIPLIER_1;
        const uint64_t p0 = ((p1 >> 32 ^ low[e] >> 32 ^ keys->first[0]) & SDS_LOW_WORD) * SDS_MULTIPLIER_0;
        low[e] = ((high[e] >> 32 ^ keys->second[0]) & SDS_LOW_WORD) | (p1 ^ keys->first[1]) << 32;
        high[e] = p0 ^ keys->second[1] << 32;
    }

    int64_t e = 0, g = 0;
    for (vec *even = tile->z[0], *odd = tile->z[1]; g < groups; even += SDS_BATCH, odd += SDS_BATCH) {
        sds_batch b;
        SDS_EACH_OF_BATCH(i) {
            b.c1[i] = sds_wide_product(products[g].high ^ low[e], m1);
            b.c0[i] = (b.c1[i] ^ low[e]) >> 32;
            b.c2[i] = products[g].low ^ high[e] >> 32, b.c3[i] = sds_splat_bits(high[e]);
            const int64_t ends = ++e == entries;
            g += ends, e &= ends - 1;
        }
        sds_finish_philox(keys, 2, SDS_BATCH, &b, even, odd);
    }
}

/* Each lane has a counter of its own. Outside a group it uses only one normal of its pair. The counters that are given
   are those of the tile's first pair. */
SDS_INLINE void sds_draw_shuffled(const sds_keys *keys, const sds_tile *tile, uint64_t first_path, const sds_half *lows,
                                  const sds_half *highs, int64_t entries) {
    vec low[SDS_STRIP], high[SDS_STRIP], *places[SDS_STRIP];
    mask is_odd[SDS_STRIP];
    const int64_t to_odd = tile->z[1] - tile->z[0];
    int64_t in_groups = tile->paired / 2 * entries, left = tile->to * entries - in_groups, count = 0;
    for (int v = 0; v < tile->to; v += v < tile->paired ? 2 : 1) {
        const bits paths = tile->rows[v] + first_path;
        for (int64_t e = 0; e < entries; e++) {
            low[count] = sds_from_bits((lows[e] & ~SDS_LOW_WORD) | (paths >> 1 & SDS_LOW_WORD));
            high[count] = sds_from_bits(sds_splat_bits(highs[e])), is_odd[count] = 0 - (paths & 1);
            places[count++] = tile->z[v & 1] + (v >> 1) * entries + e;
            if (count < SDS_STRIP && count < left) continue;
            sds_philox(keys, low, high, count);
            sds_box_muller(low, high, count);
            for (int i = 0; i < SDS_MIN(in_groups, count); i++) places[i][to_odd] = high[i];
            for (int i = 0; i < count; i++) *places[i] = sds_select(is_odd[i], high[i], low[i]);
            left -= count, in_groups -= count, count = 0;
        }
    }
}

SDS_INLINE int sds_packs_normals(const sds_noise *noise, const sds_tile *tile) {
    return tile->model->looped && sds_is_lone(tile) && !noise->given;
}

/* The seed's normals for `count` steps from the job's step `done`. A single path has them drawn with
   neighbouring entries in the lanes, and then spread. */
SDS_ONE_COPY void sds_draw(const sds_noise *noise, const sds_tile *tile, int64_t done, int64_t count) {
    const uint64_t path = noise->first_path + (uint64_t)tile->base, step = noise->first_step + (uint64_t)done;
    const sds_keys keys = sds_keys_of(sds_key(noise->seed, path, step));
    const int64_t entries = count * tile->model->slots;
    sds_half *const low = (sds_half *)(void *)tile->counters[0], *const high = (sds_half *)(void *)tile->counters[1];
    if (tile->model->slots == 1) sds_count_steps(tile, path >> 1, step, count);
    else sds_count(tile->model, path >> 1, step, count, low, high);
    if (sds_is_lone(tile)) {
        const int64_t vectors = (entries + SDS_LANES - 1) / SDS_LANES;
        const double *const normals = (const double *)tile->counters[tile->from];
        vec *SDS_RESTRICT const z = tile->z[0];
        for (int64_t i = entries; i % SDS_LANES; i++) low[i] = high[i] = 0;
        sds_philox(&keys, tile->counters[0], tile->counters[1], vectors);
        sds_box_muller(tile->counters[0], tile->counters[1], vectors);
        if (!sds_packs_normals(noise, tile)) for (int64_t i = 0; i < entries; i++) z[i] = sds_splat(normals[i]);
        else for (int64_t i = 0, slots = tile->model->slots; i < entries; i += slots)
            memcpy(z + i, normals + i, (size_t)slots * sizeof(double));
    } else if (tile->is_shuffled) {
        sds_draw_shuffled(&keys, tile, noise->first_path, low, high, entries);
    } else {
        sds_philox_of_tile(&keys, tile, path >> 1, low, high, entries);
        sds_box_muller(tile->z[0], tile->z[1], tile->to / 2 * entries);
    }
}

/* Where a path's normals begin in grouped noise. */
SDS_INLINE int64_t sds_place_in_groups(const sds_job *job, int64_t row, int64_t per_step) {
    row -= job->begin;
    return (row >> 4) * job->grid.total * per_step + (row & 1) * 8 + (row & 15) / 2;
}

SDS_INLINE void sds_copy_grouped_noise(const sds_job *job, const sds_tile *tile, const sds_lanes *lanes, int64_t done,
                                       int64_t count) {
    const sds_model *const model = tile->model;
    const int64_t per_noise = 16 * job->noise.given_modes, per_step = model->noises * per_noise;
    for (int v = tile->from; v < tile->to; v++) {
        const double *given = job->noise.given + done * per_step;
        vec *z = (vec *)lanes->z[v & 1] + (v >> 1) * lanes->group_stride;
        const int64_t first = sds_real_row(tile, v, 0), last = sds_real_row(tile, v, SDS_LANES - 1);
        const int are_neighbours = !tile->is_shuffled && last == first + 2 * (SDS_LANES - 1);
        if (are_neighbours && 16 * model->slots == per_step) {
            given += sds_place_in_groups(job, first, per_step);
            for (int64_t left = count * model->slots; left--; given += 16) memcpy(z++, given, sizeof(vec));
            continue;
        }
        int64_t offsets[SDS_LANES];
        SDS_EACH_LANE(lane) offsets[lane] = sds_place_in_groups(job, sds_real_row(tile, v, lane), per_step);
        for (int64_t s = 0; s < count; s++) for (int i = 0; i < model->noises; i++, given += per_noise)
            for (int j = 0; j < model->modes_of[i]; j++, z++)
                SDS_UNROLL SDS_EACH_LANE(lane) ((double *)z)[lane] = given[offsets[lane] + 16 * j];
    }
}

/* Overwrites the normals that `lanes` points to with the caller's, or their first mode with the caller's increments. */
SDS_ONE_COPY void sds_copy_noise(const sds_job *job, const sds_tile *tile, const sds_lanes *lanes, int64_t done,
                                 int64_t count) {
    const sds_model *const model = tile->model;
    const sds_noise *const noise = &job->noise;
    const int64_t modes = noise->given_modes, per_step = model->noises * modes, per_path = job->grid.total * per_step;
    const vec root_dt = sds_splat(sqrt(lanes->segment.dt));
    if (noise->is_grouped) {
        sds_copy_grouped_noise(job, tile, lanes, done, count);
        return;
    }
    for (int v = tile->from; v < tile->to; v++) {
        const double *given = noise->given + done * per_step;
        vec *z = (vec *)lanes->z[v & 1] + (v >> 1) * lanes->group_stride;
        int64_t offsets[SDS_LANES];
        SDS_EACH_LANE(lane) offsets[lane] = sds_real_row(tile, v, lane) * per_path;
        for (int64_t s = 0; s < count; s++) for (int i = 0; i < model->noises; i++) {
            for (int j = 0, read = (int)SDS_MIN(modes, model->modes_of[i]); j < read; j++) {
                SDS_UNROLL SDS_EACH_LANE(lane) ((double *)(z + j))[lane] = given[offsets[lane] + j];
                if (noise->are_increments) z[j] /= root_dt;
            }
            z += model->modes_of[i], given += modes;
        }
    }
}

#endif
