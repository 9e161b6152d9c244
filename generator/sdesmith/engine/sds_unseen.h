/* The error of a step that its halves do not show, in a mode that is much faster than the step.

   A Taylor step multiplies a mode by a polynomial R(z) of z = rate * dt, and R(z) = R(z/2)^2 has roots from |z| = 8
   on, where both are unstable. An implicit step and its halves both jump over a transient, to the same wrong place. */
#ifndef SDS_UNSEEN_H
#define SDS_UNSEEN_H

#include "sds.h"

#define SDS_FAST 5.0 /* |z| */

/* The states of a step that was taken whole and in halves. */
typedef struct {
    const vec *start, *whole, *middle, *end;
} sds_ends;

/* For each state, how much of the bend between the halves lies in such modes. Two more products with the Jacobian
   have to make it grow, and not one, or the units of an oscillator would matter. `room` is 2 * states vectors. */
SDS_INLINE void sds_fast_bend(const sds_model *model, vec t, vec dt, const vec *p, const sds_ends *ends, vec *bend,
                              vec *room) {
    const int n = model->values;
    vec *const once = room, *const twice = room + n;
    for (int i = 0; i < n; i++) twice[i] = (ends->end[i] - ends->middle[i]) - (ends->middle[i] - ends->start[i]);
    model->tangent(t, dt, p, ends->start, twice, once);
    model->tangent(t, dt, p, ends->start, once, twice);
    model->tangent(t, dt, p, ends->start, twice, bend);
    for (int i = 0; i < n; i++) {
        const vec all = sds_abs((ends->end[i] - ends->middle[i]) - (ends->middle[i] - ends->start[i]));
        const vec fast = sds_abs(bend[i]) * (1 / (SDS_FAST * SDS_FAST * SDS_FAST)) - sds_abs(once[i]) * (1 / SDS_FAST);
        bend[i] = sds_lesser(sds_greater(fast, sds_splat(0.0)), all); /* which ignores NaN in the Jacobian */
    }
}

#endif
