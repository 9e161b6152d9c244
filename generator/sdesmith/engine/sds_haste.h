/* An implicit step may pass over a fast transient, and overshoot as it does. Its states are soon right again, but an
   event or an extreme would keep what it saw. So near one, the pieces follow the transient. */
#ifndef SDS_HASTE_H
#define SDS_HASTE_H

#include "sds_piece.h"

#define SDS_HASTY 1.5             /* a first slope, over the mean one: about one time constant of a relaxation */
#define SDS_VISIBLE_RISE 0x1p-30  /* of a gauge's size */
#define SDS_FINEST_PIECE 0x1p-28  /* of a step */
enum { SDS_MOST_HASTY_PIECES = 4096 };

/* The lanes in which a gauge without noise starts far faster than it goes on, and that may matter. */
SDS_INLINE mask sds_is_hasty(const sds_desk *desk, const sds_party *party, const sds_piece *piece) {
    mask is_hasty = sds_truth(0);
    SDS_UNROLL for (int i = 0; i < SDS_MODEL->gauges; i++) {
        const sds_gauge *const gauge = SDS_MODEL->gauge + i;
        if (gauge->course == SDS_STEADY || gauge->role == SDS_CLOCK) continue;
        const sds_leg leg = sds_leg_over(desk, piece, i);
        const vec rise = sds_abs(leg.end - leg.start);
        const mask matters = gauge->role == SDS_EDGE ? desk->from.is_open[i] & sds_may_pass_zero(leg)
                                                     : sds_less(sds_level_of(gauge, party->x), sds_cubic_ceiling(&leg));
        const mask moves = sds_equal(leg.spread, sds_splat(0.0)) & sds_less(SDS_VISIBLE_RISE * desk->to.size[i], rise);
        is_hasty |= matters & moves & sds_less(SDS_HASTY * rise, sds_abs(leg.first_slope));
    }
    return is_hasty & piece->active;
}

SDS_INLINE void sds_suit_transients(sds_desk *desk, sds_party *party, const sds_stride *stride, sds_piece *piece) {
    for (mask is_long; sds_any(is_long = sds_is_hasty(desk, party, piece));) {
        is_long &= sds_less(SDS_FINEST_PIECE * stride->dt, piece->length);
        desk->outcome->unresolved |= piece->number >= SDS_MOST_HASTY_PIECES;
        if (!sds_any(is_long) || piece->number >= SDS_MOST_HASTY_PIECES) return;
        piece->hit = sds_select(is_long, sds_splat(-1.0), piece->hit);
        sds_retake(desk, party, piece, is_long, 0.25 * piece->length);
    }
}

#endif
