/* Ends a piece where a gauge without noise reaches 0, from either side. The zero is that of the scheme's own step, as a
   function of its length, and so has the scheme's order. */
#ifndef SDS_ROOTS_H
#define SDS_ROOTS_H

#include "sds_piece.h"

#define SDS_ROOT_PRECISION 0x1p-34 /* of the piece */
enum { SDS_MOST_ROOT_ROUNDS = 24 };

/* Up to the next switch, fixed time, or zero of a steady gauge. Those need no trial. */
SDS_INLINE void sds_plan(sds_desk *desk, const sds_party *party, const sds_stride *stride, sds_piece *piece) {
    const sds_model *const model = SDS_MODEL;
    const sds_stretch part = sds_next_stretch(model, party->p, piece->begin, stride->end, piece->margin);
    const vec zero = sds_splat(0.0), due = party->ledger[SDS_DUE];
    const mask is_due = sds_less(due, part.end - party->slack);
    desk->outcome->lost_switches |= sds_any(part.lost & piece->active);
    piece->reading_time = part.time, piece->planned_end = sds_select(is_due, sds_greater(due, piece->begin), part.end);
    piece->length = piece->rest, piece->hit = sds_splat(-1.0), piece->rises = sds_truth(0);
    sds_set_length(piece, part.cut | is_due, sds_lesser(piece->planned_end - piece->begin, piece->rest));

    SDS_UNROLL for (int i = 0; i < model->gauges; i++) {
        if (model->gauge[i].course != SDS_STEADY || model->gauge[i].role == SDS_EXTREME) continue;
        const mask side = desk->side[i];
        const vec speed = sds_flip(desk->from.slope[i], side);
        const vec way = sds_greater(sds_flip(desk->from.value[i], ~side), zero);
        const vec wait = way / speed + (part.time - piece->begin);
        const mask arrives = desk->from.is_open[i] & sds_less(zero, speed) & sds_less_equal(wait, piece->length);
        const mask is_sooner = arrives & sds_less(wait + 0x1p-51 * sds_abs(piece->planned_end), piece->length);
        piece->hit = sds_select(arrives, sds_splat(i), piece->hit);
        piece->rises = sds_select_bits(arrives, ~side, piece->rises);
        piece->planned_end = sds_select(is_sooner, piece->begin + wait, piece->planned_end);
        sds_set_length(piece, is_sooner, wait);
    }
    piece->planned = piece->length;
}

/* One end of the bracket moves to where the piece ends now, which is `way` on from the end that moved before. Where
   noise drives a slope, the step's own slope by its length is another. So a search that takes long goes by secants. */
SDS_INLINE void sds_move_end(const sds_desk *desk, mask is_high, mask was_high, vec way, int takes_long) {
    const int gauges = SDS_MODEL->gauges;
    for (int i = 0; i < gauges; i++) {
        const vec value = desk->to.value[i], secant = (value - sds_select(was_high, desk->high[i], desk->low[i])) / way;
        const vec slope = sds_select(sds_truth(takes_long) & sds_finite(secant), secant, desk->to.slope[i]);
        for (int j = i; j < 2 * gauges; j += gauges) {
            desk->high[j] = sds_select(is_high, j == i ? value : slope, desk->high[j]);
            desk->low[j] = sds_select(is_high, desk->low[j], j == i ? value : slope);
        }
    }
}

/* The first zero of any cubic over the bracket, as a share of it; and whose it is. */
SDS_INLINE vec sds_first_root(const sds_desk *desk, mask seeking, vec width, vec *gauge, mask *rises) {
    const int gauges = SDS_MODEL->gauges;
    const vec zero = sds_splat(0.0);
    vec first = sds_splat(SDS_NO_ROOT);
    for (int i = 0; i < gauges; i++) if (sds_any(seeking & desk->chosen[i])) {
        sds_leg leg;
        memset(&leg, 0, sizeof leg);
        leg.start = desk->low[i], leg.first_slope = width * desk->low[gauges + i];
        leg.end = desk->high[i], leg.last_slope = width * desk->high[gauges + i];
        leg = sds_turned(leg, desk->side[i]), leg.start = sds_lesser(leg.start, zero);
        const mask may_arrive = seeking & desk->chosen[i] & sds_less_equal(zero, sds_cubic_ceiling(&leg));
        if (!sds_any(may_arrive)) continue;
        const vec root = sds_cubic_root(&leg);
        const mask is_first = may_arrive & sds_less(root, first);
        first = sds_select(is_first, root, first), *gauge = sds_select(is_first, sds_splat(i), *gauge);
        *rises = sds_select_bits(is_first, ~desk->side[i], *rises);
    }
    return first;
}

/* After the piece has been stepped over. Each round fits cubics to a bracket, and steps to their first zero. */
SDS_ONE_COPY void sds_find_root(sds_desk *desk, sds_party *party, sds_piece *piece) {
    const sds_model *const model = SDS_MODEL;
    const vec zero = sds_splat(0.0), longest = piece->length, other_hit = piece->hit;
    const mask other_rises = piece->rises;
    mask seeking = sds_truth(0), is_bracketed = sds_truth(0);
    SDS_UNROLL for (int i = 0; i < model->gauges; i++) {
        const int is_sought = model->gauge[i].role != SDS_EXTREME && model->gauge[i].course != SDS_STEADY;
        const mask is_quiet = sds_equal(desk->from.variance[i] + desk->to.variance[i], zero);
        const vec move = sds_abs(desk->to.value[i] - desk->from.value[i]) + longest * sds_abs(desk->to.slope[i]);
        const mask rests = sds_truth(model->gauge[i].role == SDS_EDGE) & desk->on[i] &
                           sds_less_equal(move, 4.0 * SDS_ON_THRESHOLD * desk->to.size[i]); /* within rounding */
        seeking |= desk->chosen[i] = sds_truth(is_sought) & piece->active & desk->from.is_open[i] & is_quiet & ~rests;
    }
    if (!sds_any(seeking)) return;
    memcpy(desk->low, desk->from.value, 2 * (size_t)model->gauges * sizeof(vec));
    memcpy(desk->high, desk->to.value, 2 * (size_t)model->gauges * sizeof(vec));

    vec low = zero, high = longest;
    mask was_beyond = sds_truth(1);
    for (int round = 0; round < SDS_MOST_ROOT_ROUNDS && sds_any(seeking); round++) {
        vec gauge = other_hit;
        mask rises = other_rises;
        const vec share = sds_first_root(desk, seeking, high - low, &gauge, &rises);
        const vec inside = sds_lesser(low + share * (high - low), high);
        const vec length = sds_select(sds_less(share, sds_splat(1.0)), inside, high);
        piece->hit = sds_select(seeking, gauge, piece->hit);
        piece->rises = sds_select_bits(seeking, rises, piece->rises);
        sds_retake(desk, party, piece, seeking, length);
        mask is_beyond = sds_truth(0), is_short = sds_truth(0);
        SDS_UNROLL for (int i = 0; i < model->gauges; i++) {
            const vec value = sds_flip(desk->to.value[i], desk->side[i]);
            const vec blur = SDS_ROOT_PRECISION * length * sds_abs(desk->to.slope[i]) + 0x1p-51 * desk->to.size[i];
            is_beyond |= desk->chosen[i] & sds_less(blur, value);
            is_short |= sds_is_number(gauge, i) & sds_less(value, -blur);
            is_bracketed |= desk->chosen[i] & sds_less_equal(zero, sds_flip(desk->high[i], desk->side[i]));
        }
        seeking &= piece->active & sds_less_equal(share, sds_splat(1.0)) & (is_beyond | is_short);
        if (!sds_any(seeking)) break;
        sds_move_end(desk, is_beyond, was_beyond, length - sds_select(was_beyond, high, low), round > 1);
        high = sds_select(is_beyond, length, high), low = sds_select(is_beyond, low, length), was_beyond = is_beyond;
    }
    piece->hit = sds_select(seeking & ~is_bracketed, sds_splat(-1.0), piece->hit); /* it only came near */
}

#endif
