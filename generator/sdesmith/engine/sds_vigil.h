/* Adaptive steps of a model with events. A node in which one may happen is refused until it is short, so that the
   Brownian path itself decides, and so that the rest of the node after a reset is short too. */
#ifndef SDS_VIGIL_H
#define SDS_VIGIL_H

#include "sds_nodes.h"

#define SDS_AT_AN_EVENT 0x1p-24 /* the longest share of the grid's step in which one without noise may happen */
#define SDS_REFINED 14.0        /* the exponent of sds_bridge.h below which a noisy threshold gets a closer look */

typedef struct {
    mask is_near;     /* something may happen, or an extreme may move */
    mask is_too_long;
} sds_outlook;

/* How far an extreme may be off, by the curve through the ends of each half. A bridge also knows nothing of kinks and
   of other extremes, which makes a bias in proportion to the step. */
SDS_INLINE vec sds_doubt_of_extreme(const sds_leg *first, const sds_leg *second, vec share) {
    const vec deviation = sds_sqrt(first->spread + second->spread);
    const vec of_curve = (first->swell + second->swell) / (4.0 * deviation) + sds_bend(first) + sds_bend(second);
    const vec of_bridge = of_curve + 4.0 * deviation * sds_sqrt(share);
    const vec midway = 0.5 * (first->start + second->end) + 0.25 * (first->first_slope - second->last_slope);
    return sds_select(sds_less(sds_splat(0.0), deviation), of_bridge, sds_abs(midway - first->end)) / 16.0;
}

/* A path that an event has left on a noisy threshold meets it again and again. Those times are not refined. */
SDS_INLINE mask sds_hovers(sds_crew *crew, const sds_gauge *gauge, vec value, vec variance, mask ready) {
    vec *const mark = crew->w.ledger + SDS_ENTRY(gauge->event, SDS_MARK);
    const mask is_clear = sds_less(SDS_CLEAR * SDS_CLEAR * variance * crew->pace.wanted * crew->w.dt, value * value);
    *mark = sds_select(ready & is_clear & sds_is_number(*mark, SDS_HOVERING), sds_splat(SDS_ARMED), *mark);
    return sds_is_number(*mark, SDS_HOVERING);
}

SDS_ONE_COPY sds_outlook sds_look_out(sds_adaptation *a, sds_crew *crew, const sds_span *span, const sds_ends *ends) {
    const sds_model *const model = a->roster.model;
    sds_desk *const desk = &a->roster.desk;
    const sds_walkers *const w = &crew->w;
    const sds_reading *const from = &desk->from, *const to = &desk->to;
    const sds_reading middle = sds_reading_in(a->midway, model->gauges);
    const vec zero = sds_splat(0.0), half = 0.5 * span->dt, end = span->t + span->dt;
    const vec after = end + 2.0 * sds_fuzz(span);
    mask happens = sds_less_equal(w->ledger[SDS_DUE], end + sds_margin(w->time, w->end));
    mask crosses = sds_truth(0), is_near = sds_truth(0), is_doubted = sds_truth(0), is_roughly_near = sds_truth(0);
    sds_read(model, sds_reading_time(model, span, w->p), w->k, ends->start, from);
    sds_read(model, span->t + half, w->k, ends->middle, &middle);
    sds_read(model, end, w->k, ends->end, to);

    for (int i = 0; i < model->gauges; i++) {
        const sds_gauge *const gauge = model->gauge + i;
        const sds_leg legs[2] = {sds_leg_of(model->gauge, i, from, &middle, half),
                                 sds_leg_of(model->gauge, i, &middle, to, half)};
        const vec level = sds_level_of(gauge, ends->start);
        const mask is_loud = sds_less(zero, legs[0].spread + legs[1].spread);
        mask may_reach = sds_truth(0), is_likely = sds_truth(0), may_pass = sds_truth(0);
        for (const sds_leg *leg = legs; leg < legs + 2; leg++) {
            may_reach |= is_loud & sds_may_reach(leg, level, SDS_UNREACHABLE);
            const mask can_cross = from->is_bridged[i] | sds_less_equal(level, leg->end);
            is_likely |= is_loud & sds_may_reach(leg, level, SDS_REFINED) & can_cross;
            if (gauge->role == SDS_EXTREME) may_pass |= ~is_loud & sds_less(level, sds_cubic_ceiling(leg));
            else may_pass |= ~is_loud & sds_may_pass_zero(*leg);
        }
        if (gauge->turns) {
            const vec turning = sds_greater(sds_greater(from->turning[i], middle.turning[i]), to->turning[i]);
            is_doubted |= from->is_open[i] & sds_less(sds_splat(SDS_MOST_TURN), half * turning);
        }
        if (gauge->is_rough) {
            const sds_leg rough = sds_rough_leg(i, from, to, span->dt, level);
            const mask is_close = sds_less(zero, rough.spread) & sds_may_reach(&rough, level, SDS_REFINED);
            is_roughly_near |= from->is_open[i] & is_close;
        }
        if (gauge->role == SDS_EXTREME) {
            const vec allowed = sds_allowed(a->rule.tolerance, ends, gauge->extreme);
            is_near |= may_reach | may_pass;
            is_doubted |= (is_likely | may_pass) & sds_less(allowed, sds_doubt_of_extreme(legs, legs + 1, span->share));
            continue;
        }
        const mask waits = from->is_open[i] & ~sds_is_held(w->ledger, gauge->event) & ~sds_less(zero, legs[0].start);
        const mask rests = sds_equal(sds_abs(legs[0].start) + sds_abs(legs[1].start) + sds_abs(legs[1].end), zero);
        happens |= from->is_open[i] & may_pass & ~(rests & sds_equal(legs[0].first_slope, zero));
        is_near |= (waits & may_reach) | (from->is_open[i] & (may_pass | sds_is_nan(legs[1].end)));
        if (gauge->role == SDS_CLOCK) {
            is_near |= sds_less(legs[0].last_slope, zero) | sds_less(legs[1].last_slope, zero);
        } else {
            const mask hovers = sds_hovers(crew, gauge, legs[0].start, from->variance[i], *sds_ready(a, crew));
            crosses |= waits & is_likely & ~hovers;
        }
    }
    if (model->conditions) { /* a switch in time at the end of the node, or a condition that has turned false */
        model->conditions(after, w->k, ends->end, to->value, desk->holds);
        for (int e = 0; e < model->events; e++) if (model->event[e].trigger == SDS_WHEN) {
            const vec mark = w->ledger[SDS_ENTRY(e, SDS_MARK)];
            is_near |= desk->holds[e] ^ sds_is_held(w->ledger, e);
            happens |= desk->holds[e] & sds_is_number(mark, SDS_ARMED);
        }
    }
    const mask moves = sds_less(sds_splat(SDS_AT_A_STOP), span->share) | sds_moves_by_tolerance(&a->rule, ends, 1.0);
    if (sds_any(is_roughly_near)) /* what matters is the move in its finest pieces */
        is_doubted |= is_roughly_near & sds_moves_by_tolerance(&a->rule, ends, sqrt(SDS_FINEST_FAST_PIECE));
    sds_outlook found;
    found.is_near = is_near | is_roughly_near | happens;
    found.is_too_long = (happens & sds_less(sds_splat(SDS_AT_AN_EVENT), span->share)) | (crosses & moves) | is_doubted;
    return found;
}

/* Takes both halves of the node again, in pieces, into `end`. Returns the lanes that have stopped or failed. */
SDS_ONE_COPY mask sds_take_node_in_pieces(sds_adaptation *a, sds_crew *crew, const sds_span *span, mask some) {
    const sds_model *const model = a->roster.model;
    sds_desk *const desk = &a->roster.desk;
    sds_walkers *const w = &crew->w;
    const mask is_last = sds_equal(w->at.start + w->at.share, sds_splat(1.0));
    const vec end = sds_select(is_last, w->end, sds_lesser(span->t + span->dt, w->end));
    sds_party party = sds_party_of(w, crew->whole, some);
    party.pace = crew->pace.wanted * w->dt, party.slack = sds_margin(w->time, w->end);
    memcpy(party.x, w->x, (size_t)model->states * sizeof(vec));
    for (uint64_t half = 0; half < 2; half++) {
        sds_stride stride;
        stride.dt = 0.5 * span->dt, stride.t = sds_lesser(span->t + (double)half * stride.dt, end);
        stride.end = half ? end : sds_lesser(span->t + stride.dt, end), stride.dice = NULL;
        stride.number = w->origin.step ^ sds_scrambled(2 * w->at.node + half);
        memcpy(desk->z, sds_packed(a, half ? crew->right : crew->left, 0, 1), (size_t)model->slots * sizeof(vec));
        model->take_in_pieces(desk, &party, &stride);
    }
    for (int i = 0; i < model->states; i++) crew->end[i] = sds_select(some, party.x[i], crew->end[i]);
    w->work += party.work;
    const mask ended = some & ~party.live;
    if (!sds_any(ended)) return ended;
    for (int i = 0; i < model->states; i++) w->x[i] = sds_select(ended, party.x[i], w->x[i]);
    SDS_EACH_LANE(lane) if (SDS_LANE(ended, lane)) sds_stop_path(&a->roster, w, lane, SDS_LANE(party.stop_time, lane));
    return ended;
}

#endif
