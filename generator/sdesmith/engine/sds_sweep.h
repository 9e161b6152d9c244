/* The innermost loop. It is compiled with each model, after the model's sizes and prototypes, so that the step
   is inline. Every driver goes through this one copy of the step, and so all give the same bits. */
#ifndef SDS_SWEEP_H
#define SDS_SWEEP_H

#include "sds.h"

#define SDS_COUNTS_STEPS (SDS_STOPS || SDS_EVENTFUL) /* one by one, since a path may leave out some */

/* A trail has no room for events. */
SDS_INLINE const sds_trail *sds_trail_of(const sds_lanes *lanes) { return SDS_EVENTFUL ? NULL : lanes->trail; }

SDS_INLINE vec sds_time_at(const sds_lanes *lanes, int v, int64_t steps) {
    const sds_trail *const trail = sds_trail_of(lanes);
    if (lanes->own_time) return lanes->own_time[v];
    return sds_splat(trail ? trail->times[steps] : sds_time_after(&lanes->segment, steps));
}

/* The scheme's own step, and its replacement in the lanes that need it. A true lane of a mask counts as -1. */
SDS_INLINE void sds_guarded_step(vec t, const vec *k, const vec *z, const vec *x, vec *y, mask live,
                                 sds_counts *counts) {
#if SDS_GUARDED
    mask at_risk;
    sds_step(t, k, z, x, y, &at_risk);
    at_risk &= live;
    if (SDS_SELDOM(sds_any(at_risk))) {
        vec from[SDS_STATES], own[SDS_STATES], mended[SDS_STATES]; /* copies, so that x and y can stay in registers */
        mask replaced, overflowed;
        SDS_UNROLL for (int i = 0; i < SDS_STATES; i++) from[i] = x[i], own[i] = y[i];
        sds_mend(t, k, z, from, own, mended, &replaced, &overflowed);
        SDS_UNROLL for (int i = 0; i < SDS_STATES; i++) y[i] = sds_select(at_risk, mended[i], own[i]);
        counts->replaced -= at_risk & replaced, counts->overflowed -= at_risk & overflowed;
    }
    if (SDS_COUNTS_STEPS) counts->taken -= live;
#else
    (void)live, (void)counts;
    sds_step(t, k, z, x, y);
#endif
}

/* Moves the running lanes on to y, which is at the end of step s, and tests the stopping condition there. */
SDS_INLINE void sds_arrive(const sds_lanes *lanes, int v, int64_t s, const vec *p, mask running, const vec *y, vec *x,
                           vec *stop_time) {
    SDS_UNROLL for (int i = 0; i < SDS_STATES; i++) x[i] = SDS_COUNTS_STEPS ? sds_select(running, y[i], x[i]) : y[i];
    if (SDS_TESTS_STOP) {
        const vec t = sds_time_at(lanes, v, s + 1);
        mask holds;
        sds_stopped(t, p, x, &holds);
        *stop_time = sds_select(running & sds_truth(lanes->may_stop) & holds, t, *stop_time);
    }
}

SDS_INLINE int sds_sweep_with(sds_watch *watch, const sds_lanes *lanes, int from, int to, int64_t first,
                              int64_t count) {
    const sds_trail *const trail = sds_trail_of(lanes);
    const int own_params = lanes->own_params, turns = watch ? watch->alarms : to - from;
    if (watch) watch->alarms = 0;
    for (int turn = 0; turn < turns; turn++) {
        const int v = watch ? watch->vectors[turn] : from + turn;
        int64_t s = first + (watch ? watch->taken[v] : 0);
        const vec *const p = lanes->p + own_params * v * SDS_PARAMS, *const k = lanes->k + own_params * v * SDS_HOISTED;
        const vec *z = lanes->z[v & 1] + (v >> 1) * lanes->group_stride + (s - first) * SDS_SLOTS;
        vec *const kept = lanes->x + v * SDS_STATES;
        vec x[SDS_STATES], y[SDS_STATES], stop_time = SDS_STOPS ? lanes->stop_time[v] : sds_splat(INFINITY);
        const mask watched = lanes->watched[v];
        sds_counts counts;
        counts.replaced = counts.overflowed = sds_splat_bits(0);
        counts.taken = watched & (uint64_t)(SDS_COUNTS_STEPS ? 0 : count);
        SDS_UNROLL for (int i = 0; i < SDS_STATES; i++) x[i] = kept[i];
#if SDS_EVENTFUL
        const int skims = SDS_SKIMS && watch && watch->is_lone && sds_any(watched & sds_running(stop_time));
        int noted = 0;
        sds_skim skim;
        if (skims) sds_begin_skim(&skim, x);
#endif
        for (; s < first + count; s++, z += SDS_SLOTS) {
            const mask running = sds_running(stop_time) & (watch ? watched : sds_truth(1));
            const vec start = SDS_TIMED ? sds_time_at(lanes, v, s) : sds_splat(0.0);
            sds_guarded_step(start, trail ? trail->k[s] : k, z, x, y, watched & running, &counts);
#if SDS_EVENTFUL
            const vec *const dice = watch ? watch->dice + v * watch->stride + (s - first) * SDS_CHANNELS : NULL;
            if (skims) {
                sds_note_step(&skim, noted++, lanes, s, dice, x, y);
                SDS_UNROLL for (int i = 0; i < SDS_STATES; i++) x[i] = y[i];
                if (noted < SDS_LANES && s + 1 < first + count) continue;
                const int too_far = sds_steps_too_far(&skim, noted, lanes, v, k, x);
                noted = 0;
                if (!too_far) continue;
                sds_raise_alarm(watch, v, running, s + 2 - too_far - first);
                break;
            }
            /* A branch, and no selection, so that the next step need not wait for the test. */
            const vec t = sds_splat(sds_watched_time(lanes, s)), later = sds_splat(sds_watched_time(lanes, s + 1));
            const mask flagged = watch ? running & sds_watch_step(lanes, v, t, later, dice, k, x, y) : sds_truth(0);
            if (SDS_SELDOM(sds_any(flagged))) {
                sds_arrive(lanes, v, s, p, running & ~flagged, y, x, &stop_time);
                sds_raise_alarm(watch, v, flagged, s + 1 - first);
                break;
            }
#endif
            sds_arrive(lanes, v, s, p, running, y, x, &stop_time);
            if (trail) SDS_UNROLL for (int i = 0; i < SDS_STATES; i++) trail->x[s * SDS_STATES + i] = SDS_LANE(x[i], 0);
        }
        /* A step adds to the state, so what is not finite stays so, and one test at the end will do. */
        if (!watch && sds_any(watched & ~sds_all_finite(x, SDS_VALUES)) && !lanes->lenient) return v;
        SDS_UNROLL for (int i = 0; i < SDS_STATES; i++) kept[i] = x[i];
        if (SDS_TESTS_STOP) lanes->stop_time[v] = stop_time;
        if (SDS_GUARDED) {
            sds_counts *const total = lanes->counts + (lanes->own_time ? v : 0);
            total->taken += counts.taken, total->replaced += counts.replaced, total->overflowed += counts.overflowed;
        }
    }
    return to;
}

/* A model with events has a second copy of the step, with the watch. Which takes a step depends on its path alone. */
SDS_ONE_COPY int sds_sweep(const sds_lanes *lanes, int from, int to, int64_t first, int64_t count) {
    if (SDS_EVENTFUL && lanes->watch) {
        const sds_lanes own = *lanes; /* which nothing can write to, so that it stays in registers */
        return sds_sweep_with(own.watch, &own, from, to, first, count);
    }
    return sds_sweep_with(NULL, lanes, from, to, first, count);
}

#endif
