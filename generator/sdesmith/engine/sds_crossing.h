/* Ends a piece where the bridge of a noisy gauge crosses 0. */
#ifndef SDS_CROSSING_H
#define SDS_CROSSING_H

#include "sds_piece.h"

#define SDS_FINEST_BRIDGE (1.0 / 32) /* of a step, unless the drift undoes a move in less */
#define SDS_NEAR_ENOUGH 0.125        /* deviations from a threshold, from where a path is slid onto it */
enum { SDS_MOST_LANDINGS = 3 };
enum { SDS_DECIDES, SDS_RADIUS, SDS_ANGLE, SDS_CHOOSES }; /* the dice of a channel */

/* The lanes in which a gauge is an edge that waits for its bridge. */
SDS_INLINE mask sds_waits(const sds_desk *desk, const sds_party *party, int i) {
    const sds_gauge *const gauge = SDS_MODEL->gauge + i;
    if (gauge->role != SDS_EDGE || gauge->course != SDS_NOISY) return sds_truth(0);
    return desk->from.is_open[i] & ~desk->side[i] & ~sds_is_held(party->ledger, gauge->event);
}

/* Shortens the piece if it is too long for a bridge that matters, or could reach two thresholds. */
SDS_INLINE void sds_suit_bridges(sds_desk *desk, sds_party *party, const sds_stride *stride, sds_piece *piece) {
    const sds_model *const model = SDS_MODEL;
    const vec zero = sds_splat(0.0), endless = sds_splat(INFINITY);
    vec parts = zero, pull = zero, nearest = endless, second = endless;
    SDS_UNROLL for (int i = 0; i < model->gauges; i++) if (model->gauge[i].course == SDS_NOISY) {
        const sds_leg leg = sds_leg_over(desk, piece, i);
        const mask is_loud = sds_less(zero, leg.spread), waits = is_loud & sds_waits(desk, party, i);
        const mask matters = model->gauge[i].role == SDS_EXTREME ? is_loud : waits;
        const mask is_coarse = matters & sds_is_coarse(&leg, sds_level_of(model->gauge + i, party->x));
        if (sds_any(is_coarse)) {
            parts = sds_select(is_coarse, sds_greater(sds_coarseness(&leg), parts), parts);
            pull = sds_select(is_coarse, sds_greater(leg.pull, pull), pull);
        }
        if (model->channels == 1) continue;
        const vec exponent = sds_select(waits, sds_exposure(&leg, zero) / leg.spread, endless);
        second = sds_lesser(second, sds_greater(exponent, nearest)), nearest = sds_lesser(exponent, nearest);
    }
    const mask is_crowded = sds_less(second, sds_splat(SDS_CLOSE));
    if (sds_any(is_crowded)) parts = sds_select(is_crowded, sds_greater(2.0 * SDS_CLOSE / second, parts), parts);
    mask is_long = piece->active & sds_less(zero, parts);
    if (!sds_any(is_long)) return;

    const vec for_pull = 0.5 * SDS_MOST_PULL * piece->length / pull, least = SDS_FINEST_FAST_PIECE * stride->dt;
    const vec finest = sds_greater(sds_lesser(for_pull, SDS_FINEST_BRIDGE * stride->dt), least);
    if (model->implicit) desk->outcome->unresolved |= sds_any(is_long & sds_less(4.0 * for_pull, least));
    if (!sds_any(is_long &= sds_less(2.0 * finest, piece->length))) return;
    sds_shorten(desk, party, piece, is_long, sds_greater(piece->length / sds_greater(parts, sds_splat(2.0)), finest));
}

/* The first piece keeps the uniforms that its step was tested with. */
SDS_INLINE vec sds_die(sds_desk *desk, const sds_stride *stride, sds_piece *piece, int die, int channel) {
    const int channels = SDS_MODEL->channels;
    if (die == SDS_DECIDES && !piece->number && stride->dice) return stride->dice[channel];
    if (!piece->has_dice++) sds_roll_for_piece(&piece->origin, piece->number, channels, desk->dice, desk->scratch);
    return desk->dice[die * channels + channel];
}

/* The share of the piece at which a bridge first crosses, or SDS_NO_ROOT. It sets the piece's `hit`. */
SDS_INLINE vec sds_first_crossing(sds_desk *desk, const sds_party *party, const sds_stride *stride, sds_piece *piece) {
    const sds_model *const model = SDS_MODEL;
    const vec zero = sds_splat(0.0);
    vec *const depth = desk->low, first = sds_splat(SDS_NO_ROOT);
    SDS_UNROLL for (int i = 0; i < model->gauges; i++) {
        const sds_leg leg = sds_leg_over(desk, piece, i);
        const vec exposure = sds_exposure(&leg, zero);
        const mask waits = piece->active & sds_waits(desk, party, i) & sds_less(zero, leg.spread);
        desk->chosen[i] = waits & sds_may_reach(&leg, zero, SDS_UNREACHABLE);
        if (!sds_any(desk->chosen[i])) continue;
        const vec exponential = -sds_log(sds_die(desk, stride, piece, SDS_DECIDES, model->gauge[i].channel));
        const vec reach = sds_spread_to(&leg, zero) * exponential;
        const mask bridges = desk->from.is_bridged[i] & sds_less_equal(exposure, reach);
        desk->chosen[i] &= bridges | sds_less_equal(zero, leg.end), depth[i] = leg.start * leg.start / leg.spread;
    }
    SDS_UNROLL for (int i = 0; i < model->gauges; i++) if (sds_any(desk->chosen[i])) {
        const int channel = model->gauge[i].channel;
        mask crosses = desk->chosen[i];
        SDS_UNROLL for (int j = 0; j < model->gauges; j++) /* of two levels of one bridge, the nearer comes first */
            if (model->gauge[j].channel == channel) crosses &= ~(desk->chosen[j] & sds_less(depth[j], depth[i]));
        const sds_leg leg = sds_leg_over(desk, piece, i);
        const vec radius = sds_die(desk, stride, piece, SDS_RADIUS, channel);
        const vec square = sds_squared_normal(radius, sds_die(desk, stride, piece, SDS_ANGLE, channel));
        const vec share = sds_crossing_share(&leg, square, sds_die(desk, stride, piece, SDS_CHOOSES, channel));
        const mask is_first = crosses & sds_less(share, first);
        first = sds_select(is_first, share, first), piece->hit = sds_select(is_first, sds_splat(i), piece->hit);
        piece->rises |= is_first;
    }
    return first;
}

/* Fills `loading` with the direction in which the Wiener processes move the gauge that is hit; returns how fast. */
SDS_INLINE vec sds_take_bearing(sds_desk *desk, const sds_piece *piece, const vec *x) {
    const sds_model *const model = SDS_MODEL;
    vec square = sds_splat(0.0);
    desk->u[0] = piece->hit;
    model->bearing(piece->reading_time, desk->k, x, desk->u, desk->loading);
    for (int j = 0; j < model->noises; j++) square += desk->loading[j] * desk->loading[j];
    const vec speed = sds_sqrt(square), inverse = 1.0 / speed;
    for (int j = 0; j < model->noises; j++) desk->loading[j] *= inverse;
    return speed;
}

/* Moves so much of the Wiener increments, in that direction, from what follows the piece into the piece. Both parts
   sag by as much, in their second modes, so that the area under the whole step's path stays as it is too. */
SDS_INLINE void sds_shift_noise(sds_desk *desk, const sds_piece *piece, mask where, vec amount, mask with_left) {
    const sds_model *const model = SDS_MODEL;
    const vec early = amount / sds_sqrt(piece->length), late = amount / sds_sqrt(piece->rest - piece->length);
    for (int j = 0, at = 0; j < model->noises; at += model->modes_of[j++]) if (model->modes_of[j]) {
        const mask moves = where & sds_finite(amount * desk->loading[j]);
        desk->left[at] = sds_select(moves & with_left, desk->left[at] + early * desk->loading[j], desk->left[at]);
        desk->right[at] = sds_select(moves, desk->right[at] - late * desk->loading[j], desk->right[at]);
        if (model->modes_of[j] < 2) continue;
        const vec before = sds_select(with_left, piece->length, sds_splat(0.0)) / piece->rest;
        const vec after = (piece->rest - piece->length) / piece->rest;
        const vec weight = (before * before * before + after * after * after) * sds_sqrt(piece->rest / 3.0);
        const vec sag = amount * desk->loading[j] * (before + after) / weight;
        desk->left[at + 1] += sds_select(moves, sag * before * sds_sqrt(before), sds_splat(0.0));
        desk->right[at + 1] += sds_select(moves, sag * after * sds_sqrt(after), sds_splat(0.0));
    }
}

/* Cuts the piece at this share, on Wiener processes that are given that the gauge is 0 there. The step's own increments
   stay as they are. What is left of the distance is for sds_put_on_threshold, and is taken off the rest's noise. */
SDS_ONE_COPY void sds_land(sds_desk *desk, sds_party *party, sds_piece *piece, mask lands, vec share) {
    const sds_model *const model = SDS_MODEL;
    const sds_shape shape = sds_shape_of(model);
    const vec start = sds_of_hit(piece, desk->from.value), slope = sds_of_hit(piece, desk->from.slope);
    const vec before = sds_of_hit(piece, desk->from.variance), after = sds_of_hit(piece, desk->to.variance);
    const mask ends_nearer = sds_less(sds_splat(0.5), share) | sds_equal(before, sds_splat(0.0));
    for (int i = 0; i < model->states; i++) desk->scratch[i] = sds_select(ends_nearer, desk->y[i], party->x[i]);
    sds_take_bearing(desk, piece, desk->scratch);

    /* The normals that cut it before have had a say in the crossing. */
    vec *const fresh = desk->scratch;
    const bits node = sds_splat_bits(SDS_LANDING_NODE + piece->number);
    sds_side_normals(&shape, &piece->origin, node, fresh, fresh + shape.slots);
    for (int i = 0; i < shape.slots; i++) desk->fresh[i] = sds_select(lands, fresh[i], desk->fresh[i]);
    sds_set_length(piece, lands, piece->length * sds_lesser(share, sds_splat(1 - 0x1p-30)));
    piece->has_fresh = 1;
    sds_split_off(desk, piece);

    const vec root = sds_sqrt(piece->length);
    vec amount = (-start - slope * piece->length) / sds_sqrt(0.5 * (before + after));
    for (int j = 0, at = 0; j < model->noises; at += model->modes_of[j++])
        if (model->modes_of[j]) amount -= root * desk->loading[j] * desk->left[at];
    sds_shift_noise(desk, piece, lands, amount, lands);
    for (int round = 1; sds_any(lands); round++) {
        sds_step_over(desk, party, piece, lands);
        amount = -sds_of_hit(piece, desk->to.value) / sds_take_bearing(desk, piece, desk->y);
        const mask is_far = sds_less(SDS_NEAR_ENOUGH * root, sds_abs(amount)) & sds_finite(amount);
        const mask again = lands & piece->active & is_far & sds_truth(round < SDS_MOST_LANDINGS);
        sds_shift_noise(desk, piece, lands, amount, again);
        lands = again;
    }
}

#endif
