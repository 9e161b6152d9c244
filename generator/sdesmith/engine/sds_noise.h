/* Fills a tile with the normals of some steps: from the seed, or from the caller. */
#ifndef SDS_NOISE_H
#define SDS_NOISE_H

#include "sds_tile.h"

/* Half of a counter, in memory that is then read as vectors. */
#if defined(__GNUC__)
typedef uint64_t __attribute__((may_alias)) sds_word;
#else
typedef uint64_t sds_word;
#endif

/* The part of each counter that all paths share, for `count` steps from `step`. */
SDS_INLINE void sds_count(const sds_model *model, uint64_t step, int64_t count, sds_word *low, sds_word *high) {
    const int64_t slots = model->slots;
    for (int i = 0, slot = 0; i < model->noises; i++) for (int j = 0; j < model->modes_of[i]; j++, slot++) {
        const uint64_t of_slot = sds_high_of_slot((uint64_t)i, (uint64_t)j);
        for (int64_t s = 0; s < count; s++) {
            low[s * slots + slot] = sds_low_of_step(step + (uint64_t)s);
            high[s * slots + slot] = sds_high_of_step(step + (uint64_t)s) + of_slot;
        }
    }
}

/* The seed's normals for `count` steps from the job's step `done`. A single path has them drawn with
   neighbouring entries in the lanes, and then spread. */
SDS_ONE_COPY void sds_draw(const sds_noise *noise, const sds_tile *tile, int64_t done, int64_t count) {
    const uint64_t path = noise->first_path + (uint64_t)tile->base, step = noise->first_step + (uint64_t)done;
    const uint64_t key = sds_key(noise->seed, path, step);
    const int64_t entries = count * tile->model->slots;
    sds_word *const low = (sds_word *)(void *)tile->words[0], *const high = (sds_word *)(void *)tile->words[1];
    vec *SDS_RESTRICT even = tile->z[0];
    bits pair = sds_splat_bits(path >> 1);
    sds_count(tile->model, step, count, low, high);

    if (sds_is_lone(tile)) {
        const double *const normals = (const double *)tile->words[tile->from];
        for (int64_t i = entries; i % SDS_LANES; i++) low[i] = high[i] = 0;
        sds_normals_of_pair(key, path >> 1, tile->words[0], tile->words[1], (entries + SDS_LANES - 1) / SDS_LANES);
        for (int64_t i = 0; i < entries; i++) even[i] = sds_splat(normals[i]);
        return;
    }
    vec *SDS_RESTRICT odd = tile->z[1];
    SDS_EACH_LANE(lane) SDS_LANE(pair, lane) += (uint64_t)lane;
    for (int v = 0, to = tile->to; v < to; v += 2, pair += SDS_LANES, even += entries, odd += entries) {
        const bits low_of_pair = sds_low_of_pair(pair), high_of_pair = sds_high_of_pair(pair);
        for (int64_t i = 0; i < entries; i++)
            even[i] = sds_from_bits(low_of_pair + low[i]), odd[i] = sds_from_bits(high_of_pair + high[i]);
    }
    sds_normals(key, tile->z[0], tile->z[1], tile->to / 2 * entries);
}

/* Overwrites the normals that `lanes` points to with the caller's, or their first mode with the caller's increments. */
SDS_ONE_COPY void sds_copy_noise(const sds_job *job, const sds_tile *tile, const sds_lanes *lanes, int64_t done,
                                 int64_t count) {
    const sds_model *const model = tile->model;
    const sds_noise *const noise = &job->noise;
    const int64_t modes = noise->given_modes, per_step = model->noises * modes, per_path = job->grid.total * per_step;
    const vec root_dt = sds_splat(sqrt(lanes->segment.dt));
    for (int v = tile->from; v < tile->to; v++) {
        const double *given = noise->given + done * per_step;
        vec *z = (vec *)lanes->z[v & 1] + (v >> 1) * lanes->group_stride;
        int64_t offsets[SDS_LANES];
        SDS_EACH_LANE(lane) offsets[lane] = sds_real_row(tile, v, lane) * per_path;
        for (int64_t s = 0; s < count; s++) for (int i = 0; i < model->noises; z += model->modes_of[i++], given += modes) {
            for (int j = 0, read = (int)SDS_MIN(modes, model->modes_of[i]); j < read; j++) {
                SDS_UNROLL SDS_EACH_LANE(lane) ((double *)(z + j))[lane] = given[offsets[lane] + j];
                if (noise->are_increments) z[j] /= root_dt;
            }
        }
    }
}

#endif
