/* The random numbers of events, each a pure function of its place, in streams apart from the Wiener processes'.

       the uniform of a bridge over a whole step    (seed, path, step, channel)
       those of a piece of a step                   (seed, path, step, piece, channel)
       a clock, and the draws of an event           (seed, path, epoch, event, how often it has happened, draw)

   The last do not depend on the steps, so runs on any grid or tolerance have the same jumps. The epoch is 0 unless a
   path has started late, or has taken over another's memory: it must not repeat the draws that it had before. */
#ifndef SDS_DICE_H
#define SDS_DICE_H

#include "sds_split.h"

#define SDS_BRIDGE_STREAM UINT64_C(0x510e527fade682d1)
#define SDS_EVENT_STREAM UINT64_C(0x9b05688c2b3e6c1f)
/* Nodes of sds_split.h, to which the number of a piece is added. */
#define SDS_LANDING_NODE (SDS_FIRST_CUT + (UINT64_C(1) << 32))
#define SDS_DICE_NODE (SDS_FIRST_CUT + (UINT64_C(2) << 32))
#define SDS_PROBE_NUMBER (UINT64_C(3) << 32) /* added to that of a piece, for the cuts that only look into it */

enum { SDS_DICE = 4 /* uniforms from one counter */, SDS_STRIP = 8 * SDS_BATCH /* counters at a time */ };

SDS_INLINE bits sds_whole_bits(vec whole) { return sds_bits(whole + 0x1p52) - sds_bits(sds_splat(0x1p52)); }

/* Four uniforms of 32 bits, which are never 0 or 1, from one result of Philox. */
SDS_INLINE void sds_roll(vec low, vec high, vec *dice, int64_t stride) {
    const bits words[SDS_DICE] = {sds_bits(low) & SDS_LOW_WORD, sds_bits(low) >> 32, sds_bits(high) & SDS_LOW_WORD,
                                  sds_bits(high) >> 32};
    SDS_UNROLL for (int i = 0; i < SDS_DICE; i++)
        dice[i * stride] = sds_from_bits(words[i] | sds_bits(sds_splat(0x1p20))) - 0x1p20 + 0x1p-33;
}

/* Fills (vectors, SDS_DICE * blocks, channels) for the steps from SDS_DICE * `block` on. */
SDS_ONE_COPY void sds_roll_for_steps(const sds_noise *noise, const bits *rows, int vectors, uint64_t block,
                                     int64_t blocks, int64_t channels, vec *dice) {
    const sds_keys keys = sds_keys_of(noise->seed ^ SDS_BRIDGE_STREAM);
    vec low[SDS_STRIP], high[SDS_STRIP], *places[SDS_STRIP];
    int64_t left = vectors * blocks * channels, count = 0;
    for (int v = 0; v < vectors; v++) for (int64_t b = 0; b < blocks; b++, dice += SDS_DICE * channels) {
        for (int c = 0; c < channels; c++) {
            low[count] = sds_from_bits(rows[v] + noise->first_path), places[count] = dice + c;
            high[count++] = sds_from_bits(sds_splat_bits((block + (uint64_t)b) << 16 | (uint64_t)c));
            if (count < SDS_STRIP && count < left) continue;
            sds_philox(&keys, low, high, count);
            for (int i = 0; i < count; i++) sds_roll(low[i], high[i], places[i], channels);
            left -= count, count = 0;
        }
    }
}

/* The same numbers for a single path, with neighbouring blocks in the lanes. */
SDS_ONE_COPY void sds_roll_for_lone_steps(const sds_noise *noise, uint64_t row, uint64_t block, int64_t blocks,
                                          int64_t channels, vec *dice) {
    const sds_keys keys = sds_keys_of(noise->seed ^ SDS_BRIDGE_STREAM);
    const bits lanes = sds_whole_bits(sds_lane_numbers());
    vec low[SDS_STRIP], high[SDS_STRIP], rolled[SDS_DICE];
    for (int64_t c = 0; c < channels; c++) for (int64_t first = 0; first < blocks; first += SDS_STRIP * SDS_LANES) {
        const int64_t count = SDS_MIN((blocks - first + SDS_LANES - 1) / SDS_LANES, (int64_t)SDS_STRIP);
        for (int64_t i = 0; i < count; i++) {
            low[i] = sds_from_bits(sds_splat_bits(row + noise->first_path));
            high[i] = sds_from_bits((lanes + block + (uint64_t)(first + i * SDS_LANES)) << 16 | (uint64_t)c);
        }
        sds_philox(&keys, low, high, count);
        for (int64_t i = 0, b = first; i < count; i++) {
            sds_roll(low[i], high[i], rolled, 1);
            for (int lane = 0; lane < SDS_LANES && b < blocks; lane++, b++)
                SDS_UNROLL for (int d = 0; d < SDS_DICE; d++)
                    dice[(SDS_DICE * b + d) * channels + c] = sds_splat(*sds_number_in(rolled + d, lane));
        }
    }
}

/* Fills (SDS_DICE, channels) for a piece. `room` is twice (channels + SDS_PADDING). */
SDS_ONE_COPY void sds_roll_for_piece(const sds_origin *origin, uint64_t piece, int channels, vec *dice, vec *room) {
    const sds_keys keys = sds_keys_of(origin->seed ^ SDS_SIDE_STREAM);
    const bits path = origin->path ^ sds_scrambled(sds_splat_bits(SDS_DICE_NODE + piece));
    const bits step = sds_scrambled(origin->step);
    vec *const low = room, *const high = room + channels + SDS_PADDING;
    for (int c = 0; c < channels; c++) low[c] = sds_from_bits(path), high[c] = sds_from_bits(step ^ (uint64_t)c);
    sds_philox(&keys, low, high, channels);
    for (int c = 0; c < channels; c++) sds_roll(low[c], high[c], dice + c, channels);
}

SDS_INLINE vec sds_squared_normal(vec uniform, vec other) {
    const vec angle = (other - 0.5) * 1.5707963267948966, sum = sds_cos_near_zero(angle) + sds_sin_near_zero(angle);
    return -sds_log(uniform) * sum * sum;
}

SDS_INLINE vec sds_uniform(vec random) { return sds_one_to_two(sds_bits(random)) - (1.0 - 0x1p-53); }

/* For the event of each lane, which has now happened `count` times. Fills a normal and a uniform for each draw, and
   returns a uniform for its clock. `room` is twice (1 + draws + SDS_PADDING). */
SDS_ONE_COPY vec sds_draw_for_event(const sds_keys *keys, bits path, vec event, vec count, int draws, vec *pairs,
                                    vec *room) {
    vec *const low = room, *const high = room + 1 + draws + SDS_PADDING;
    const bits place = sds_whole_bits(count) << 20 | sds_whole_bits(event) << 10;
    for (int i = 0; i <= draws; i++) low[i] = sds_from_bits(path), high[i] = sds_from_bits(place | (uint64_t)i);
    sds_philox(keys, low, high, 1 + draws);
    const vec for_clock = sds_uniform(low[0]);
    for (int i = 0; i < draws; i++) pairs[2 * i + 1] = sds_uniform(low[1 + i]);
    if (draws) sds_box_muller(low + 1, high + 1, draws);
    for (int i = 0; i < draws; i++) pairs[2 * i] = low[1 + i];
    return for_clock;
}

#endif
