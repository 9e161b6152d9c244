/* Takes a fixed step again where Newton's method failed: in halves, and in halves of those that fail too. */
#ifndef SDS_RESCUE_H
#define SDS_RESCUE_H

#include "sds_tree.h"

enum { SDS_MOST_RESCUE_STEPS = 1 << 16, SDS_MANY_RESCUE_STEPS = 6 /* which halving three times takes */ };

#define SDS_RESCUE_ROOM(states, hoisted, slots) \
    ((states) + (hoisted) + SDS_AHEAD_ROOM(slots) + 4 * (slots) + SDS_SPLIT_ROOM(slots))

SDS_INLINE int64_t sds_rescue_room(const sds_model *model) {
    return model->implicit ? SDS_RESCUE_ROOM(model->states, model->hoisted, (int64_t)model->slots) : 0;
}

/* One step of one vector. */
typedef struct {
    vec t, dt;
    const vec *p, *z;
    sds_origin origin;
} sds_failed_step;

/* `x` holds the step's start in the `failed` lanes, and gets its end there, or NaN. Returns the steps that each
   lane computed. */
SDS_ONE_COPY bits sds_rescue(const sds_model *model, const sds_failed_step *step, mask failed, vec *x,
                             sds_counts *counts, vec *room) {
    const sds_shape shape = sds_shape_of(model);
    const int n = model->states, slots = model->slots;
    vec *const y = room, *const k = y + n, *const fresh = k + model->hoisted;
    vec *const left = fresh + slots, *const right = left + slots, *const scratch = right + slots;
    vec *const z = scratch + SDS_SPLIT_ROOM(slots);
    sds_branch at = sds_branch_in(z, z + slots, slots);
    bits work = sds_splat_bits(0);
    mask active = failed, replaced = sds_truth(0);
    memcpy(at.z, step->z, (size_t)slots * sizeof(vec));
    model->bind(step->p, k);

    for (int steps = 0; sds_any(active); steps++) {
        const mask lost = active & ((failed & ~sds_can_descend(&at)) | sds_truth(steps == SDS_MOST_RESCUE_STEPS));
        for (int i = 0; i < n; i++) x[i] = sds_select(lost, sds_splat(NAN), x[i]);
        active &= ~lost, failed &= active;
        if (sds_any(failed)) {
            sds_side_normals(&shape, &step->origin, at.node, fresh, scratch);
            sds_split(&shape, sds_splat(0.5), at.z, fresh, left, right, scratch);
            sds_descend(&at, slots, failed, left, right);
        }
        sds_counts own;
        memset(&own, 0, sizeof own);
        for (int i = 0; i < n; i++) y[i] = sds_select(active, x[i], sds_splat(NAN));
        model->prepare(at.share * step->dt, k);
        sds_step_lanes(model, step->t + at.start * step->dt, step->p, k, at.z, y, active, &own);
        const mask solved = active & sds_all_finite(y, model->values);
        for (int i = 0; i < n; i++) x[i] = sds_select(solved, y[i], x[i]);
        work -= active, failed = active & ~solved, replaced |= solved & SDS_MASK(own.replaced != 0);
        active &= ~sds_go_on(&at, slots, solved);
    }
    counts->replaced |= replaced & 1;
    return work;
}

#endif
