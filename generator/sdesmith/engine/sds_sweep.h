/* The innermost loop. It is compiled with each model, after the model's sizes and prototypes, so that the step
   is inline. Every driver goes through this one copy of the step, and so all give the same bits. */
#ifndef SDS_SWEEP_H
#define SDS_SWEEP_H

#include "sds.h"

SDS_INLINE vec sds_time_at(const sds_lanes *lanes, int v, int64_t steps) {
    if (lanes->own_time) return lanes->own_time[v];
    return sds_splat(lanes->trail ? lanes->trail->times[steps] : sds_time_after(&lanes->segment, steps));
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
    if (SDS_STOPS) counts->taken -= live;
#else
    (void)live, (void)counts;
    sds_step(t, k, z, x, y);
#endif
}

SDS_ONE_COPY int sds_sweep(const sds_lanes *lanes, int from, int to, int64_t first, int64_t count) {
    const sds_trail *const trail = lanes->trail;
    const int own_params = lanes->own_params;
    for (int v = from; v < to; v++) {
        const vec *const p = lanes->p + own_params * v * SDS_PARAMS, *const k = lanes->k + own_params * v * SDS_HOISTED;
        const vec *z = lanes->z[v & 1] + (v >> 1) * lanes->group_stride;
        vec *const kept = lanes->x + v * SDS_STATES;
        vec x[SDS_STATES], y[SDS_STATES], stop_time = SDS_STOPS ? lanes->stop_time[v] : sds_splat(INFINITY);
        const mask watched = lanes->watched[v];
        sds_counts counts;
        counts.replaced = counts.overflowed = sds_splat_bits(0);
        counts.taken = watched & (uint64_t)(SDS_STOPS ? 0 : count);
        SDS_UNROLL for (int i = 0; i < SDS_STATES; i++) x[i] = kept[i];
        for (int64_t s = first; s < first + count; s++, z += SDS_SLOTS) {
            const mask running = sds_running(stop_time);
            const vec start = SDS_TIMED ? sds_time_at(lanes, v, s) : sds_splat(0.0);
            sds_guarded_step(start, trail ? trail->k[s] : k, z, x, y, watched & running, &counts);
            if (SDS_STOPS) {
                const vec t = sds_time_at(lanes, v, s + 1);
                mask holds;
                SDS_UNROLL for (int i = 0; i < SDS_STATES; i++) x[i] = sds_select(running, y[i], x[i]);
                sds_stopped(t, p, x, &holds);
                stop_time = sds_select(running & sds_truth(lanes->may_stop) & holds, t, stop_time);
            } else {
                SDS_UNROLL for (int i = 0; i < SDS_STATES; i++) x[i] = y[i];
            }
            if (trail) SDS_UNROLL for (int i = 0; i < SDS_STATES; i++) trail->x[s * SDS_STATES + i] = SDS_LANE(x[i], 0);
        }
        /* A step adds to the state, so what is not finite stays so, and one test at the end will do. */
        if (sds_any(watched & ~sds_all_finite(x, SDS_STATES)) && !lanes->lenient) return v;
        SDS_UNROLL for (int i = 0; i < SDS_STATES; i++) kept[i] = x[i];
        if (SDS_STOPS) lanes->stop_time[v] = stop_time;
        if (SDS_GUARDED) {
            sds_counts *const total = lanes->counts + (lanes->own_time ? v : 0);
            total->taken += counts.taken, total->replaced += counts.replaced, total->overflowed += counts.overflowed;
        }
    }
    return to;
}

#endif
