/* The test after each step of a model with events: whether anything may have happened in it. It is compiled with the
   model, so that the loops over its tables unroll. A false alarm costs only time, since sds_pieces.h decides. */
#ifndef SDS_WATCH_H
#define SDS_WATCH_H

#include "sds_crest.h"

/* At least -log(uniform), and at most 0.07 more: the bits of a double are nearly its logarithm. */
SDS_INLINE vec sds_rough_exponential(vec uniform) {
    const vec high_word = sds_from_bits(sds_bits(uniform) >> 32 | sds_bits(sds_splat(0x1p32)));
    return (0x1p32 + 1023.01) * 0.6931471805599453 - high_word * 0.6931471805599453;
}

/* For a leg that starts below 0: true where its bridge crosses or sds_is_coarse holds, and seldom elsewhere. */
SDS_INLINE mask sds_may_cross(const sds_leg *leg, vec uniform) {
    const vec halfway = sds_abs(sds_spread_to(leg, sds_splat(0.0)));
    const vec spread = leg->is_skewed ? sds_greater(halfway, leg->spread) : leg->spread;
    const vec half_exposure = leg->start * leg->end;
    const vec bent = half_exposure + 0.25 * (leg->start + leg->end) * sds_bend(leg);
    const mask stays = sds_less(0.5 * spread * sds_rough_exponential(uniform), half_exposure);
    return ~(stays & (sds_is_fine(leg) | sds_less(0.5 * SDS_NEAR * spread, bent)));
}

SDS_INLINE double sds_watched_time(const sds_lanes *lanes, int64_t steps) {
    return SDS_TIMED || SDS_APPOINTED ? sds_time_after(&lanes->segment, steps) : 0.0;
}

/* True where sds_haste.h would cut the step for what is known at its start. */
SDS_INLINE mask sds_may_hasten(int i, const sds_reading *from, const sds_reading *to, vec dt, vec level,
                               const vec *ledger) {
    mask hastens = sds_truth(0);
    if (sds_gauges[i].turns)
        hastens |= sds_less(sds_splat(SDS_MOST_TURN), dt * sds_greater(from->turning[i], to->turning[i]));
    if (sds_gauges[i].settles) {
        const vec age = dt * (1 / SDS_SHARE_OF_AGE);
        hastens |= sds_less(ledger[SDS_AGE(SDS_EVENTS)], age) & sds_less(sds_splat(1.0), age * from->settling[i]);
    }
    if (sds_gauges[i].is_rough) {
        const sds_leg leg = sds_rough_leg(i, from, to, dt, level);
        hastens |= sds_less(sds_splat(0.0), leg.spread) & sds_may_reach(&leg, level, SDS_NEAR);
    }
    return hastens & from->is_open[i];
}

/* For a step of vector v from x to y. It moves the extremes on, and returns the lanes that have to take it again. */
SDS_INLINE mask sds_watch_step(const sds_lanes *lanes, int v, vec t, vec later, const vec *dice, const vec *k,
                               const vec *x, vec *y) {
    const vec *const ledger = lanes->watch->ledger + v * SDS_LEDGER(SDS_EVENTS, SDS_IMPLICIT);
    mask alarm = sds_truth(SDS_APPOINTED) & sds_less_equal(ledger[SDS_DUE], later + 2.0 * sds_margin(t, later));
#if SDS_GAUGES
    const vec zero = sds_splat(0.0), dt = sds_splat(lanes->segment.dt);
    vec room[3][SDS_READING_ROOM(SDS_GAUGES)];
    const sds_reading from = sds_reading_in(room[0], SDS_GAUGES), to = sds_reading_in(room[1], SDS_GAUGES);
    mask is_close = sds_truth(0);
    sds_measure(t, k, x, SDS_OUTPUTS_OF(from));
    sds_measure(later, k, y, SDS_OUTPUTS_OF(to));
    sds_crest first, last;
    sds_read_crest(t, k, x, &first), sds_read_crest(later, k, y, &last);
#if SDS_CONDITIONS
    mask holds[SDS_EVENTS];
    sds_conditions(later, k, y, to.value, holds);
    SDS_UNROLL for (int e = 0; e < SDS_EVENTS; e++)
        if (sds_events[e].trigger == SDS_WHEN) alarm |= holds[e] ^ sds_is_held(ledger, e);
#endif
    SDS_UNROLL for (int i = 0; i < SDS_GAUGES; i++) {
        const sds_gauge gauge = sds_gauges[i];
        const sds_leg leg = sds_leg_of(sds_gauges, i, &from, &to, dt);
        const vec level = gauge.role == SDS_EXTREME ? gauge.sign * y[gauge.extreme] : zero;
        if (SDS_HASTENS) alarm |= sds_may_hasten(i, &from, &to, dt, level, ledger);
        if (gauge.role == SDS_CLOCK) {
            alarm |= ~(sds_less(leg.end, zero) & sds_less_equal(zero, leg.last_slope));
        } else if (gauge.role == SDS_EXTREME) {
            vec top = leg.end;
            sds_leanings leanings = sds_leanings_on(sds_truth(0));
            if (gauge.course == SDS_NOISY) {
                vec uniform = dice[gauge.channel];
                if (gauge.top < INFINITY) uniform = sds_unfolded(&leg, gauge.top, uniform);
                alarm |= sds_is_coarse(&leg, level), top = sds_bridge_top(&leg, -sds_log(uniform));
                leanings = sds_leanings_of_bridge(&leg, gauge.top, dice[gauge.channel]);
            } else {
                alarm |= sds_less(sds_greater(level, top), sds_cubic_ceiling(&leg));
            }
            const mask has_room = sds_less(level, to.ceiling[i]);
            sds_follow_leg(i, has_room & sds_less(level, top), &leanings, dt, &first, &last, y);
            if (gauge.is_nested) { /* the extremes before it have moved */
                const sds_reading again = sds_reading_in(room[2], SDS_GAUGES);
                sds_measure(later, k, y, SDS_OUTPUTS_OF(again));
                sds_follow_point(i, has_room & sds_less(sds_max(top, level), again.value[i]), later, k, y, y);
                top = sds_max(top, again.value[i]);
            }
            sds_follow_ceiling(i, has_room & sds_less(to.ceiling[i], top), &last, y);
            y[gauge.extreme] = gauge.sign * sds_max(sds_min(top, to.ceiling[i]), level);
        } else if (gauge.course == SDS_NOISY) {
            const mask waits = from.is_open[i] & ~sds_is_held(ledger, gauge.event) & ~sds_less(zero, leg.start);
            alarm |= waits & sds_may_cross(&leg, dice[gauge.channel]);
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
    (void)dice, (void)k, (void)x;
#endif
    return alarm | ~sds_all_finite(y, SDS_VALUES);
}

/* A single path skims: it runs ahead, and has its steps tested together, one in each lane. It cannot if a step leaves
   a mark, or needs the test of the one before. */
#define SDS_SKIMS (SDS_LANES > 2 && !SDS_GUARDED && !SDS_TESTS_STOP && !SDS_EXTREMES)

typedef struct {
    vec t, later, dice[SDS_CHANNELS + 1], x[SDS_STATES], y[SDS_STATES];
} sds_skim;

/* Lanes that get no step are tested too, so they hold something harmless. */
SDS_INLINE void sds_begin_skim(sds_skim *skim, const vec *x) {
    skim->t = skim->later = sds_splat(0.0);
    SDS_UNROLL for (int c = 0; c < SDS_CHANNELS; c++) skim->dice[c] = sds_splat(0.5);
    SDS_UNROLL for (int i = 0; i < SDS_STATES; i++) skim->x[i] = skim->y[i] = x[i];
}

SDS_INLINE void sds_note_step(sds_skim *skim, int lane, const sds_lanes *lanes, int64_t s, const vec *dice,
                              const vec *x, const vec *y) {
    if (SDS_TIMED || SDS_APPOINTED) {
        *sds_number_in(&skim->t, lane) = sds_watched_time(lanes, s);
        *sds_number_in(&skim->later, lane) = sds_watched_time(lanes, s + 1);
    }
    SDS_UNROLL for (int c = 0; c < SDS_CHANNELS; c++) *sds_number_in(skim->dice + c, lane) = SDS_LANE(dice[c], 0);
    SDS_UNROLL for (int i = 0; i < SDS_STATES; i++)
        *sds_number_in(skim->x + i, lane) = SDS_LANE(x[i], 0), *sds_number_in(skim->y + i, lane) = SDS_LANE(y[i], 0);
}

/* Returns how many of the `noted` steps it takes back, so that x is before the first in which something may happen. */
SDS_INLINE int sds_steps_too_far(sds_skim *skim, int noted, const sds_lanes *lanes, int v, const vec *k, vec *x) {
    const mask alarm = sds_watch_step(lanes, v, skim->t, skim->later, skim->dice, k, skim->x, skim->y);
    const unsigned flagged = sds_lane_bits(alarm) & ((1u << noted) - 1);
    if (!flagged) return 0;
    const int lane = sds_lowest_bit(flagged);
    SDS_UNROLL for (int i = 0; i < SDS_STATES; i++) x[i] = sds_splat(*sds_number_in(skim->x + i, lane));
    return noted - lane;
}

SDS_INLINE void sds_raise_alarm(sds_watch *watch, int v, mask flagged, int64_t taken) {
    watch->vectors[watch->alarms] = v, watch->flagged[watch->alarms++] = flagged, watch->taken[v] = taken;
}

#endif
