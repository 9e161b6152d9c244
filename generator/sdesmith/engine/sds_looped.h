/* The routines of `sds_model` for a looped model, in place of sds_sweep.h. It comes after the model's tasks.

   k holds what is hoisted, SDS_KEPT vectors; the same again, packed; and SDS_ROOM of scratch for each frame. */
#ifndef SDS_LOOPED_H
#define SDS_LOOPED_H

#include <stdlib.h>

#include "sds_tasks.h"

/* The scratch of a step ends with the new state, the packed normals, and whether any unit's step was replaced. */
enum { SDS_FLAGS_AT = SDS_ROOM - 2, SDS_Z_AT = SDS_FLAGS_AT - SDS_SLOTS, SDS_Y_AT = SDS_Z_AT - SDS_STATES };
enum { SDS_ROOM_ON_STACK = 128 };

SDS_INLINE sds_frame sds_frame_in(const vec *k, int is_packed, int number) {
    sds_frame frame;
    for (int i = 0; i < SDS_BASES; i++) frame.base[i] = (vec *)k;
    frame.base[SDS_IN_K] += is_packed * SDS_KEPT, frame.base[SDS_IN_W] += 2 * SDS_KEPT + number * SDS_ROOM;
    return frame;
}

SDS_LOCAL void sds_hoist(const sds_routine *routine, const vec *p, vec dt, vec *k) {
    for (int is_packed = 0; is_packed < 2; is_packed++) {
        sds_frame frame = sds_frame_in(k, is_packed, 0);
        frame.base[SDS_IN_P] = (vec *)p, frame.base[SDS_IN_W][SDS_DT] = dt;
        SDS_PERFORM(routine, &frame, 1, is_packed, 0);
    }
}

SDS_LOCAL void sds_bind(const vec *p, vec *k) { sds_hoist(&sds_routine_bind, p, sds_splat(0.0), k); }
SDS_LOCAL void sds_prepare(vec dt, vec *k) { sds_hoist(&sds_routine_prepare, k, dt, k); }

SDS_INLINE vec *sds_pack(const vec *lanes, int count, vec *packed) {
    for (int i = 0; i < count; i++) ((double *)packed)[i] = *(const double *)(lanes + i);
    return packed;
}

SDS_INLINE mask sds_is_raised(const vec *flag, int is_packed) {
    return sds_less(sds_splat(0.0), is_packed ? sds_splat(*(const double *)flag) : *flag);
}

/* Takes the steps for one vector or two, and leaves their states in their scratch. */
SDS_INLINE void sds_step_frames(const sds_lanes *lanes, int v, int vectors, int64_t first, int64_t count,
                                sds_frame *frames, sds_counts *counts) {
    const int is_packed = lanes->lone != SDS_MANY;
    for (int f = 0; f < vectors; f++) {
        frames[f] = sds_frame_in(lanes->k + lanes->own_params * (v + f) * SDS_HOISTED, is_packed, f);
        vec **const base = frames[f].base;
        base[SDS_IN_X] = lanes->x + (v + f) * SDS_STATES;
        base[SDS_IN_OUT] = base[SDS_IN_W] + SDS_Y_AT, base[SDS_IN_OUT + 1] = base[SDS_IN_W] + SDS_FLAGS_AT;
        if (is_packed) base[SDS_IN_X] = sds_pack(base[SDS_IN_X], SDS_STATES, base[SDS_IN_OUT]);
        counts[f].taken = lanes->watched[v + f] & (uint64_t)count;
        counts[f].replaced = counts[f].overflowed = sds_splat_bits(0);
    }
    for (int64_t s = 0; s < count; s++) {
        for (int f = 0, own = v; f < vectors; f++, own++) {
            vec **const base = frames[f].base, *const w = base[SDS_IN_W];
            base[SDS_IN_U] = (vec *)lanes->z[own & 1] + (own >> 1) * lanes->group_stride + s * SDS_SLOTS;
            if (lanes->lone == SDS_LONE) base[SDS_IN_U] = sds_pack(base[SDS_IN_U], SDS_SLOTS, w + SDS_Z_AT);
            w[SDS_T] = lanes->own_time ? lanes->own_time[own] : sds_splat(sds_time_after(&lanes->segment, first + s));
        }
        SDS_PERFORM(&sds_routine_step, frames, vectors, is_packed, first + s);
        for (int f = 0; f < vectors; f++) {
            const vec *const flags = frames[f].base[SDS_IN_OUT + 1];
            frames[f].base[SDS_IN_X] = frames[f].base[SDS_IN_OUT];
            if (!SDS_GUARDED) continue;
            counts[f].replaced -= lanes->watched[v + f] & sds_is_raised(flags, is_packed);
            counts[f].overflowed -= lanes->watched[v + f] & sds_is_raised(flags + 1, is_packed);
        }
    }
}

SDS_INLINE mask sds_packed_are_finite(const double *values) {
    enum { WHOLE = SDS_VALUES / SDS_LANES };
    int finite = WHOLE == 0 || !sds_any(~sds_all_finite((const vec *)(const void *)values, WHOLE));
    for (int i = WHOLE * SDS_LANES; i < SDS_VALUES; i++) finite &= fabs(values[i]) < INFINITY;
    return sds_truth(finite);
}

/* Two vectors go together, so that they share each pass over a matrix. */
SDS_ONE_COPY int sds_sweep(const sds_lanes *lanes, int from, int to, int64_t first, int64_t count) {
    for (int v = from; v < to;) {
        const int vectors = SDS_MIN(to - v, (int)SDS_MOST_FRAMES), is_packed = lanes->lone != SDS_MANY;
        sds_frame frames[SDS_MOST_FRAMES];
        sds_counts counts[SDS_MOST_FRAMES];
        sds_step_frames(lanes, v, vectors, first, count, frames, counts);
        for (int f = 0; f < vectors; f++, v++) {
            const vec *const y = frames[f].base[SDS_IN_X];
            vec *const kept = lanes->x + v * SDS_STATES;
            const mask finite = is_packed ? sds_packed_are_finite((const double *)y) : sds_all_finite(y, SDS_VALUES);
            if (sds_any(lanes->watched[v] & ~finite) && !lanes->lenient) return v;
            if (is_packed) for (int i = 0; i < SDS_STATES; i++) kept[i] = sds_splat(((const double *)y)[i]);
            else memmove(kept, y, sizeof(vec) * SDS_STATES);
            if (SDS_GUARDED) {
                sds_counts *const total = lanes->counts + (lanes->own_time ? v : 0);
                total->taken += counts[f].taken, total->replaced += counts[f].replaced;
                total->overflowed += counts[f].overflowed;
            }
        }
    }
    return to;
}

/* A routine that has no k borrows its scratch. Without memory, its outputs stay as they were. */
SDS_LOCAL void sds_call(const sds_routine *routine, vec t, vec dt, const vec *p, const vec *k, const vec *x, const vec *u,
                        void *first, void *second, void *third) {
    vec stack[SDS_ROOM_ON_STACK];
    const int borrows = !k && routine->room > SDS_ROOM_ON_STACK;
    void *const heap = borrows ? malloc(((size_t)routine->room + 1) * sizeof(vec)) : NULL;
    if (borrows && !heap) return;
    vec *const w = k ? (vec *)k + 2 * SDS_KEPT : heap ? sds_aligned(heap) : stack;
    const sds_frame frame = {{(vec *)p, (vec *)k, w, (vec *)x, (vec *)u, (vec *)first, (vec *)second, (vec *)third}};
    w[SDS_T] = t, w[SDS_DT] = dt;
    SDS_PERFORM(routine, &frame, 1, 0, 0);
    free(heap);
}

#endif
