/* The calls for one state at a time. */
#ifndef SDS_SINGLE_H
#define SDS_SINGLE_H

#include <stdlib.h>

#include "sds_step.h"

enum { SDS_STACK_VECTORS = 32768 / sizeof(vec) };

/* Room for vectors: on the stack if they fit there. */
typedef struct {
    vec stack[SDS_STACK_VECTORS];
    void *heap;
} sds_scratch;

/* NULL if there is no memory. */
SDS_INLINE vec *sds_borrow(sds_scratch *scratch, int64_t vectors) {
    scratch->heap = NULL;
    if (vectors <= (int64_t)SDS_STACK_VECTORS) return scratch->stack;
    scratch->heap = malloc(((size_t)vectors + 1) * sizeof(vec));
    return scratch->heap ? sds_aligned(scratch->heap) : NULL;
}

SDS_INLINE void sds_give_back(sds_scratch *scratch) {
    if (scratch->heap) free(scratch->heap);
}

SDS_ONE_COPY int sds_step_single(const sds_model *model, double t, double dt, const double *params, const double *zeta,
                                 int64_t modes, const double *x, double *y, double *gradient) {
    sds_scratch scratch;
    vec *const room = sds_borrow(&scratch, sds_step_room(model));
    const int is_sound = room && sds_step_in(room, model, t, dt, params, zeta, modes, x, y, gradient);
    if (!room) for (int i = 0; i < model->values; i++) y[i] = NAN;
    sds_give_back(&scratch);
    return is_sound;
}

SDS_LOCAL void sds_noise_single(const sds_model *model, uint64_t seed, uint64_t path, uint64_t step, double *zeta) {
    sds_normals_of_path(seed, path, step, 1, model->noises, model->modes, zeta);
}

SDS_LOCAL int sds_stopped_single(const sds_model *model, double t, const double *params, const double *x) {
    sds_scratch scratch;
    vec *const p = model->stops ? sds_borrow(&scratch, model->params + model->own) : NULL;
    if (!p) return 0;
    vec *const state = sds_spread(params, model->params, p);
    mask holds;
    sds_spread(x, model->own, state);
    model->stopped(sds_splat(t), p, state, &holds);
    sds_give_back(&scratch);
    return sds_any(holds);
}

SDS_INLINE sds_calls sds_single_calls(void) {
    sds_calls calls;
    calls.step = sds_step_single, calls.noise = sds_noise_single, calls.stopped = sds_stopped_single;
    calls.perform = NULL;
    return calls;
}

/* The model's `constraints` for one set of parameters. Returns 0 if there is no memory. */
SDS_LOCAL int sds_constraints_single(const sds_model *model, const double *params, double *correlation, double *low,
                                     double *high) {
    sds_scratch scratch;
    vec *const p = sds_borrow(&scratch, model->params + 2 * model->bounds);
    vec valid;
    if (!p) return 0;
    vec *const lows = sds_spread(params, model->params, p), *const highs = lows + model->bounds;
    model->constraints(p, &valid, lows, highs);
    *correlation = SDS_LANE(valid, 0);
    for (int b = 0; b < model->bounds; b++) low[b] = SDS_LANE(lows[b], 0), high[b] = SDS_LANE(highs[b], 0);
    sds_give_back(&scratch);
    return 1;
}

/* Whether each row of x, (paths, own), is inside these bounds or NaN. */
SDS_INLINE int sds_within(const sds_model *model, const double *low, const double *high, const double *x,
                          int64_t paths) {
    int outside = 0;
    for (int b = 0; b < model->bounds; b++) for (int64_t row = 0; row < paths; row++) {
        const double value = x[row * model->own + model->bounded[b]];
        outside |= (value < low[b]) | (value > high[b]);
    }
    return !outside;
}

SDS_INLINE int sds_are_finite(const double *values, int64_t count) {
    int64_t i = 0;
    int finite = 1;
    for (vec some; i + SDS_LANES <= count; i += SDS_LANES) {
        memcpy(&some, values + i, sizeof some);
        finite &= !sds_any(~sds_finite(some));
    }
    for (; i < count; i++) finite &= fabs(values[i]) < INFINITY;
    return finite;
}

#endif
