/* A gauge may do more in a step than its two ends show. It may hold a sine that turns; and an implicit step passes over
   what is fast, so that its states are soon right again, while an event or an extreme keeps what it saw or missed.
   These rules tell how long a piece may be. */
#ifndef SDS_HASTE_H
#define SDS_HASTE_H

#include "sds_piece.h"

#define SDS_HASTY 1.5            /* a first slope, over the mean one: about one time constant of a relaxation */
#define SDS_VISIBLE_RISE 0x1p-30 /* of a gauge's size */
#define SDS_FINEST_PIECE 0x1p-28 /* of a step */
enum { SDS_MOST_HASTY_PIECES = 1 << 13 };

/* The longest that the start of the piece allows. A choice by later values would bias the noise. */
SDS_INLINE vec sds_longest_piece(sds_desk *desk, const sds_party *party, const sds_stride *stride,
                                 const sds_piece *piece) {
    const sds_model *const model = SDS_MODEL;
    const sds_reading *const from = &desk->from;
    const vec least = SDS_FINEST_FAST_PIECE * stride->dt;
    vec longest = piece->length;
    SDS_UNROLL for (int i = 0; i < model->gauges; i++) {
        const sds_gauge *const gauge = model->gauge + i;
        const mask is_open = piece->active & from->is_open[i];
        if (gauge->turns) {
            const vec turn = SDS_MOST_TURN / sds_greater(from->turning[i], desk->to.turning[i]);
            desk->outcome->unresolved |= sds_any(is_open & sds_less(2.0 * turn, least));
            longest = sds_select(is_open, sds_lesser(sds_greater(least, turn), longest), longest);
        }
        if (gauge->settles) { /* a transient of any speed is followed, if the pieces grow with its age */
            const vec age = sds_greater(1.0 / from->settling[i], party->ledger[SDS_AGE(model->events)]);
            const vec young = sds_greater(SDS_SHARE_OF_AGE * age, SDS_FINEST_PIECE * stride->dt);
            const mask settles = is_open & sds_less(sds_splat(0.0), from->settling[i]);
            longest = sds_select(settles, sds_lesser(young, longest), longest);
        }
        if (gauge->is_rough) { /* no bridge holds for it, so it is approached in pieces that are unlikely to arrive */
            const vec level = sds_level_of(gauge, party->x), way = level - from->value[i];
            const sds_leg leg = sds_rough_leg(i, from, &desk->to, piece->length, level);
            const vec safe = sds_greater(way * way / (SDS_NEAR * from->roughness[i]), 0.5 / sds_abs(from->pull[i]));
            const mask is_near = is_open & sds_less(sds_splat(0.0), leg.spread) & sds_may_reach(&leg, level, SDS_NEAR);
            longest = sds_select(is_near, sds_lesser(sds_greater(safe, least), longest), longest);
        }
    }
    return longest;
}

/* The lanes in which a gauge starts far faster than it goes on, as when a fast jump lands, and that may matter. */
SDS_INLINE mask sds_is_hasty(const sds_desk *desk, const sds_party *party, const sds_piece *piece) {
    const vec zero = sds_splat(0.0);
    mask is_hasty = sds_truth(0);
    SDS_UNROLL for (int i = 0; i < SDS_MODEL->gauges; i++) if (SDS_MODEL->gauge[i].settles) {
        const sds_gauge *const gauge = SDS_MODEL->gauge + i;
        const sds_leg leg = sds_leg_over(desk, piece, i);
        const vec rise = sds_abs(leg.end - leg.start), level = sds_level_of(gauge, party->x);
        const vec settling = sds_greater(desk->from.settling[i], desk->to.settling[i]);
        const mask matters = gauge->role == SDS_EDGE ? desk->from.is_open[i] & sds_may_pass_zero(leg)
                                                     : sds_less(level, sds_cubic_ceiling(&leg));
        const mask is_quiet = sds_equal(leg.spread, zero) & ~sds_is_rough_over(i, &desk->from, piece->length);
        const mask is_stiff = sds_less(sds_splat(1.0), settling * piece->length);
        const mask moves = sds_less(SDS_VISIBLE_RISE * desk->to.size[i], rise);
        is_hasty |= matters & is_quiet & is_stiff & moves & sds_less(SDS_HASTY * rise, sds_abs(leg.first_slope));
    }
    return is_hasty & piece->active;
}

SDS_INLINE void sds_suit_haste(sds_desk *desk, sds_party *party, const sds_stride *stride, sds_piece *piece) {
    if (piece->number >= SDS_MOST_HASTY_PIECES) return;
    const vec longest = sds_longest_piece(desk, party, stride, piece);
    mask is_long = piece->active & sds_less(1.25 * longest, piece->length);
    mask is_cut = is_long;
    if (sds_any(is_long)) sds_shorten(desk, party, piece, is_long, longest);
    while (SDS_MODEL->implicit) {
        is_long = sds_is_hasty(desk, party, piece) & sds_less(SDS_FINEST_PIECE * stride->dt, piece->length);
        if (!sds_any(is_long)) break;
        sds_shorten(desk, party, piece, is_long, 0.25 * piece->length), is_cut |= is_long;
    }
    desk->outcome->unresolved |= piece->number + 1 == SDS_MOST_HASTY_PIECES && sds_any(is_cut);
}

#endif
