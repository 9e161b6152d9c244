/* The test after each step of a model with events: whether anything may have happened in it. It is compiled with the
   model, so that the loops over its tables unroll. A false alarm costs only time, since sds_pieces.h decides. */
#ifndef SDS_WATCH_H
#define SDS_WATCH_H

#include "sds_bridge.h"

/* At least -log(uniform), and at most 0.07 more: the bits of a double are nearly its logarithm. */
SDS_INLINE vec sds_rough_exponential(vec uniform) {
    const vec high_word = sds_from_bits(sds_bits(uniform) >> 32 | sds_bits(sds_splat(0x1p32))) - 0x1p32;
    return (1023.01 - high_word) * 0.6931471805599453;
}

/* For step s of the segment from x to y, which is `ahead` of the first that has dice. It moves the extremes on, and
   returns the lanes that have to take the step again. */
SDS_INLINE mask sds_watch_step(const sds_lanes *lanes, int v, int64_t s, int64_t ahead, const vec *k, const vec *x,
                               vec *y) {
    const vec *const ledger = lanes->watch->ledger + v * SDS_LEDGER(SDS_EVENTS);
    const vec t = sds_splat(SDS_TIMED || SDS_APPOINTED ? sds_time_after(&lanes->segment, s) : 0.0);
    const vec later = sds_splat(SDS_TIMED || SDS_APPOINTED ? sds_time_after(&lanes->segment, s + 1) : 0.0);
    mask alarm = sds_truth(SDS_APPOINTED) & sds_less_equal(ledger[SDS_DUE], later + 2.0 * sds_margin(t, later));
#if SDS_GAUGES
    const vec *const dice = lanes->watch->dice + v * lanes->watch->stride + ahead * SDS_CHANNELS;
    const vec zero = sds_splat(0.0), dt = sds_splat(lanes->segment.dt);
    vec room[2][SDS_READING_ROOM(SDS_GAUGES)];
    const sds_reading from = sds_reading_in(room[0], SDS_GAUGES), to = sds_reading_in(room[1], SDS_GAUGES);
    mask is_close = sds_truth(0);
    sds_measure(t, k, x, SDS_OUTPUTS_OF(from));
    sds_measure(later, k, y, SDS_OUTPUTS_OF(to));
#if SDS_CONDITIONS
    mask holds[SDS_EVENTS];
    sds_conditions(later, k, y, to.value, holds);
    SDS_UNROLL for (int e = 0; e < SDS_EVENTS; e++)
        if (sds_events[e].trigger == SDS_WHEN) alarm |= holds[e] ^ sds_is_held(ledger, e);
#endif
    SDS_UNROLL for (int i = 0; i < SDS_GAUGES; i++) {
        const sds_gauge gauge = sds_gauges[i];
        const sds_leg leg = sds_leg_of(sds_gauges, i, &from, &to, dt);
        if (gauge.role == SDS_CLOCK) {
            alarm |= ~(sds_less(leg.end, zero) & sds_less_equal(zero, leg.last_slope));
        } else if (gauge.role == SDS_EXTREME) {
            const vec so_far = gauge.sign * x[gauge.extreme];
            vec top = leg.end;
            if (gauge.course == SDS_NOISY) {
                alarm |= sds_is_coarse(&leg, so_far), top = sds_bridge_top(&leg, -sds_log(dice[gauge.channel]));
            } else {
                alarm |= sds_less(sds_greater(so_far, top), sds_cubic_ceiling(&leg));
            }
            y[gauge.extreme] = gauge.sign * sds_max(sds_min(top, to.ceiling[i]), so_far);
        } else if (gauge.course == SDS_NOISY) {
            const mask waits = from.is_open[i] & ~sds_is_held(ledger, gauge.event) & ~sds_less(zero, leg.start);
            const vec reach = sds_spread_to(&leg, zero) * sds_rough_exponential(dice[gauge.channel]);
            const mask stays = sds_less(gauge.is_skewed ? sds_abs(reach) : reach, 2.0 * leg.start * leg.end);
            alarm |= waits & (~stays | sds_is_coarse(&leg, zero));
            if (SDS_CHANNELS > 1) {
                const mask is_close_too = waits & sds_may_reach(&leg, zero, SDS_CLOSE);
                alarm |= is_close & is_close_too, is_close |= is_close_too;
            }
        } else {
            alarm |= from.is_open[i] & sds_may_pass_zero(leg);
        }
        if (gauge.role == SDS_EDGE) alarm |= from.is_open[i] & sds_is_nan(leg.end);
    }
#else
    (void)ahead, (void)k, (void)x;
#endif
    return alarm | ~sds_all_finite(y, SDS_STATES);
}

#endif
