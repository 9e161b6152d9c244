/* The innermost loop. It is compiled with each model, after the model's sizes and prototypes, so that the step
   is inline. Every driver goes through this one copy of the step, and so all give the same bits. */
#ifndef SDS_SWEEP_H
#define SDS_SWEEP_H

#include "sds.h"

SDS_INLINE vec sds_time_at(const sds_lanes *lanes, int64_t steps) {
    return sds_splat(lanes->trail ? lanes->trail->times[steps] : sds_time_after(&lanes->segment, steps));
}

SDS_ONE_COPY int sds_sweep(const sds_lanes *lanes, int from, int to, int64_t first, int64_t count) {
    const sds_trail *const trail = lanes->trail;
    const int own_params = lanes->own_params;
    for (int v = from; v < to; v++) {
        const vec *const p = lanes->p + own_params * v * SDS_PARAMS, *const k = lanes->k + own_params * v * SDS_HOISTED;
        const vec *z = lanes->z[v & 1] + (v >> 1) * lanes->group_stride;
        vec *const kept = lanes->x + v * SDS_STATES;
        vec x[SDS_STATES], y[SDS_STATES], stop_time = SDS_STOPS ? lanes->stop_time[v] : sds_splat(INFINITY);
        SDS_UNROLL for (int i = 0; i < SDS_STATES; i++) x[i] = kept[i];
        for (int64_t s = first; s < first + count; s++, z += SDS_SLOTS) {
            sds_step(SDS_TIMED ? sds_time_at(lanes, s) : sds_splat(0.0), trail ? trail->k[s] : k, z, x, y);
            if (SDS_STOPS) {
                const mask running = sds_running(stop_time);
                const vec t = sds_time_at(lanes, s + 1);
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
        if (sds_any(lanes->watched[v] & ~sds_all_finite(x, SDS_STATES))) return v;
        SDS_UNROLL for (int i = 0; i < SDS_STATES; i++) kept[i] = x[i];
        if (SDS_STOPS) lanes->stop_time[v] = stop_time;
    }
    return to;
}

#endif
