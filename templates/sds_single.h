/* Calls on one state, for the Cython module. They go through the vector step, so that they give
   the bits of a run, and so that the step is compiled once. */
#ifndef SDS_SINGLE_H
#define SDS_SINGLE_H

#include <stdlib.h>

#include "sds_drive.h"

static void sds_limits(const vec *p, vec *y);

typedef struct {
    vec x[SDS_N], p[SDS_ROOM(SDS_PARAMS)], k[SDS_ROOM(SDS_HOISTED)], z[SDS_ROOM(SDS_SLOTS)];
} sds_single;

SDS_INLINE void sds_spread(const double *values, int count, vec *lanes) {
    for (int i = 0; i < count; i++) lanes[i] = sds_splat(values[i]);
}

/* One step from x to y, with `modes` normals in each row of zeta. A state that fails becomes NaN,
   and the result is then 0. */
SDS_ONE_COPY int sds_step_single(double t, double dt, const double *params, const double *zeta, int64_t modes,
                                 const double *x, double *y) {
    enum { FITS_THE_STACK = sizeof(sds_single) <= 32768 };
    vec stack[FITS_THE_STACK ? sizeof(sds_single) / sizeof(vec) : 1], stop_time = sds_splat(INFINITY);
    char *const heap = FITS_THE_STACK ? NULL : (char *)malloc(sizeof(sds_single) + 64);
    int finite = 0;
    if (FITS_THE_STACK || heap) {
        vec *const room = FITS_THE_STACK ? stack : (vec *)(heap + (0 - (uintptr_t)heap) % 64);
        vec *const state = room, *const p = state + SDS_N, *const k = p + SDS_ROOM(SDS_PARAMS);
        vec *const z = k + SDS_ROOM(SDS_HOISTED);
        const mask watched = sds_truth(1);
        const sds_lanes lanes = {state, &stop_time, &watched, p, k, {z, z}, 0, 0};
        const sds_segment segment = {t, dt, t + dt, 1};
        sds_spread(x, SDS_N, state);
        sds_spread(params, SDS_PARAMS, p);
        for (int i = 0, slot = 0; i < SDS_M; slot += sds_modes_of[i++]) sds_spread(zeta + i * modes, sds_modes_of[i], z + slot);
        sds_prepare(sds_splat(dt), p, k);
        finite = sds_sweep(&lanes, 0, 1, &segment, 0, 1, 0);
        for (int i = 0; i < SDS_N; i++) y[i] = SDS_LANE(state[i], 0);
    }
    if (!finite) for (int i = 0; i < SDS_N; i++) y[i] = NAN;
    free(heap);
    return finite;
}

SDS_INLINE int sds_stopped_single(double t, const double *params, const double *x) {
    vec p[SDS_ROOM(SDS_PARAMS)], state[SDS_N];
    sds_spread(params, SDS_PARAMS, p);
    sds_spread(x, SDS_N, state);
    return sds_any(sds_stopped(sds_splat(t), p, state));
}

SDS_INLINE void sds_limits_single(const double *params, double *limits) {
    vec p[SDS_ROOM(SDS_PARAMS)], y[SDS_LIMITS];
    sds_spread(params, SDS_PARAMS, p);
    sds_limits(p, y);
    for (int i = 0; i < SDS_LIMITS; i++) limits[i] = SDS_LANE(y[i], 0);
}

/* Whether every row of x, (paths, SDS_N), is inside its bounds or NaN. */
SDS_INLINE int sds_within_bounds(const double *params, const double *x, int64_t paths) {
    double limits[SDS_LIMITS];
    static const int sds_bounded[] = SDS_BOUNDED;
    int outside = 0;
    if (SDS_LIMITS > 1) sds_limits_single(params, limits);
    for (int b = 0; b < SDS_LIMITS / 2; b++) for (int64_t row = 0; row < paths; row++) {
        const double value = x[row * SDS_N + sds_bounded[b]];
        outside |= (value < limits[1 + 2 * b]) | (value > limits[2 + 2 * b]);
    }
    return !outside;
}

/* The rule of runtime/grid.py, for one interval; 0 or NaN if the interval is empty or not finite. */
SDS_INLINE double sds_step_count(double start, double end, double dt) {
    const double length = end - start, scale = SDS_MAX(fabs(start), fabs(end));
    const double slack = SDS_MAX(0x1p-49 * scale, SDS_MIN(1e-9 * SDS_MIN(length, dt), 1e-11 * scale));
    const double count = ceil((length - slack) / dt);
    return length > slack && length < INFINITY ? SDS_MAX(count, 1.0) : 0.0;
}

SDS_INLINE int sds_are_finite(const double *values, int64_t count) {
    int finite = 1;
    for (int64_t i = 0; i < count; i++) finite &= fabs(values[i]) < INFINITY;
    return finite;
}

#endif
