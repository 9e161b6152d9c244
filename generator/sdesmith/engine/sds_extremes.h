/* Moves the running maxima and minima over a piece. */
#ifndef SDS_EXTREMES_H
#define SDS_EXTREMES_H

#include "sds_crest.h"
#include "sds_crossing.h"

#define SDS_PEAK_PRECISION 0x1p-40 /* of the gauge's size */
enum { SDS_MOST_PROBES = 12 };

/* The value at which a gauge without noise turns inside the piece, or minus infinity. A cubic only tells where to look:
   on a stiff model it has humps that the path has not. So the scheme's own step is taken to there, on the piece's
   Brownian path, until the slope is 0. It uses up the desk's z and `fresh`, and leaves the piece as it is. Where the
   peak is above `record`, it gives the extreme in y its derivatives. */
SDS_ONE_COPY vec sds_peak(const sds_desk *desk, sds_party *party, const sds_piece *piece, int gauge, mask seeking,
                          vec record) {
    const sds_model *const model = SDS_MODEL;
    const vec zero = sds_splat(0.0);
    sds_desk trial = *desk;
    trial.z = desk->left, trial.left = desk->z, trial.y = desk->probe, trial.right = trial.y + model->states;
    trial.to = sds_reading_in(trial.right + model->slots, model->gauges);
    sds_piece part = *piece;
    part.rest = part.planned = piece->length, part.planned_end = sds_end_of(piece);
    part.number += SDS_PROBE_NUMBER, part.has_fresh = 0;

    sds_leg leg = sds_leg_over(desk, piece, gauge);
    vec low = zero, high = piece->length, low_slope = desk->from.slope[gauge], high_slope = desk->to.slope[gauge];
    vec peak = sds_splat(-INFINITY), slope = sds_splat(INFINITY);
    for (int round = 0; round < SDS_MOST_PROBES; round++) {
        leg.first_slope = (high - low) * low_slope, leg.last_slope = (high - low) * high_slope;
        const vec share = sds_cubic_of(&leg).top, length = low + share * (high - low);
        const vec gain = sds_abs(slope * (length - part.length));
        seeking &= sds_less(share, sds_splat(1.0)) & sds_less(SDS_PEAK_PRECISION * desk->to.size[gauge], gain);
        if (!sds_any(part.active = seeking)) break;
        sds_set_length(&part, seeking, length);
        sds_split_off(&trial, &part);
        seeking &= ~sds_try_step(&trial, party, &part, seeking);

        const vec value = trial.to.value[gauge];
        slope = trial.to.slope[gauge], seeking &= sds_finite(value), peak = sds_select(seeking, value, peak);
        const vec t = sds_last_reading_time(party, &part);
        sds_follow_point(gauge, seeking & sds_less(record, value), t, desk->k, trial.y, desk->y);
        const mask rises = sds_less(zero, slope);
        low = sds_select(rises, length, low), high = sds_select(rises, high, length);
        leg.start = sds_select(rises, value, leg.start), leg.end = sds_select(rises, leg.end, value);
        low_slope = sds_select(rises, slope, low_slope), high_slope = sds_select(rises, high_slope, slope);
    }
    return peak;
}

/* In the lanes that `landed`, it is known that no waiting edge was crossed earlier, and the extremes respect that. */
SDS_INLINE void sds_move_extremes(sds_desk *desk, sds_party *party, const sds_stride *stride, sds_piece *piece,
                                  mask landed) {
    const sds_model *const model = SDS_MODEL;
    const vec zero = sds_splat(0.0);
    sds_crest first, last;
    if (SDS_DIRECTIONS) {
        sds_read_crest(piece->reading_time, desk->k, party->x, &first);
        sds_read_crest(sds_last_reading_time(party, piece), desk->k, desk->y, &last);
    }
    SDS_UNROLL for (int i = 0; i < model->gauges; i++) if (model->gauge[i].role == SDS_EXTREME) {
        const sds_gauge *const gauge = model->gauge + i;
        const sds_leg leg = sds_leg_over(desk, piece, i);
        const mask is_loud = sds_less(zero, leg.spread);
        const vec so_far = sds_level_of(gauge, desk->y); /* a step that touches a bound moves it there */
        vec top = sds_max(leg.start, leg.end);
        sds_leanings leanings = sds_leanings_on(sds_less(leg.end, leg.start));
        sds_follow_leg(i, ~is_loud & sds_less(so_far, top), &leanings, piece->length, &first, &last, desk->y);
        const vec record = sds_greater(top, so_far);
        const mask may_peak = piece->active & ~is_loud & sds_less(record, sds_cubic_ceiling(&leg));
        if (sds_any(may_peak)) top = sds_greater(sds_peak(desk, party, piece, i, may_peak, record), top);
        if (sds_any(piece->active & is_loud)) {
            vec uniform = sds_die(desk, stride, piece, SDS_DECIDES, gauge->channel), excluded = zero;
            for (int j = 0; j < model->gauges && sds_any(landed); j++) if (model->gauge[j].channel == gauge->channel) {
                const sds_leg edge = sds_leg_over(desk, piece, j);
                const vec spread = sds_greater(sds_spread_to(&edge, zero), 0x1p-30 * edge.spread);
                const vec chance = sds_exp(-sds_lesser(sds_exposure(&edge, zero) / spread, sds_splat(100.0)));
                excluded = sds_select(sds_waits(desk, party, j), sds_greater(chance, excluded), excluded);
            }
            if (sds_any(landed)) {
                const vec unused = sds_die(desk, stride, piece, SDS_CHOOSES, gauge->channel);
                uniform = sds_select(landed, 1.0 - (1.0 - excluded) * unused, uniform);
            }
            leanings = sds_leanings_of_bridge(&leg, gauge->top, uniform);
            if (gauge->top < INFINITY) uniform = sds_unfolded(&leg, gauge->top, uniform);
            top = sds_select(is_loud, sds_bridge_top(&leg, -sds_log(uniform)), top);
            const mask rises = is_loud & sds_less(so_far, sds_lesser(top, desk->to.ceiling[i]));
            sds_follow_leg(i, rises, &leanings, piece->length, &first, &last, desk->y);
        }
        const mask is_capped = sds_less(so_far, desk->to.ceiling[i]) & sds_less(desk->to.ceiling[i], top);
        sds_follow_ceiling(i, is_capped, &last, desk->y);
        top = sds_greater(sds_lesser(top, desk->to.ceiling[i]), so_far);
        desk->y[gauge->extreme] = gauge->sign * top;
    }
}

#endif
