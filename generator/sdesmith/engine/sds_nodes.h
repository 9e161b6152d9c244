/* Gives the crews of the adaptive driver the normals of their nodes, drawn for all of them in one batch. */
#ifndef SDS_NODES_H
#define SDS_NODES_H

#include "sds_crews.h"

/* A trial's noise is that of nodes that no tree has. */
#define SDS_TRIAL_WHOLE (UINT64_C(1) << 62)
#define SDS_TRIAL_HALVES (UINT64_C(3) << 62)

SDS_INLINE void sds_draw_counted(sds_adaptation *a, const sds_keys *keys, int64_t count) {
    sds_philox(keys, a->low, a->high, count);
    sds_box_muller(a->low, a->high, count);
}

SDS_INLINE void sds_copy_given(const sds_adaptation *a, sds_walkers *w, int lane) {
    const sds_job *const job = a->roster.job;
    const sds_whereabouts *const of = w->of + lane;
    const int64_t modes = job->noise.given_modes;
    const double *given = job->noise.given + (of->row * job->grid.total + of->done) * a->shape.noises * modes;
    const double scale = job->noise.are_increments ? sqrt(of->segment.dt) : 1.0;
    vec *z = w->at.z;
    for (int i = 0; i < a->shape.noises; z += a->shape.modes_of[i++], given += modes)
        for (int j = 0; j < SDS_MIN(modes, a->shape.modes_of[i]); j++) *sds_number_in(z + j, lane) = given[j] / scale;
}

/* Puts the lanes that have come to a step of the grid at its root, with the normals that a fixed step has there. */
SDS_INLINE void sds_plant(sds_adaptation *a) {
    const sds_shape *const shape = &a->shape;
    int64_t count = 0;
    SDS_EACH_CREW(crew, a) if (sds_any(crew->w.needs_normals)) {
        const bits pair = crew->w.origin.path >> 1, step = crew->w.origin.step;
        const bits low = SDS_LOW_HALF(pair, step), high = SDS_HIGH_HALF(pair, step);
        for (int i = 0; i < shape->noises; i++) for (int j = 0; j < shape->modes_of[i]; j++, count++)
            a->low[count] = sds_from_bits(low), a->high[count] = sds_from_bits(high | sds_high_half(0, 0, i, j));
    }
    if (count) sds_draw_counted(a, &a->keys, count);
    count = 0;
    SDS_EACH_CREW(crew, a) if (sds_any(crew->w.needs_normals)) {
        sds_walkers *const w = &crew->w;
        const mask odd = SDS_MASK((w->origin.path & 1) != 0);
        for (int i = 0; i < shape->slots; i++, count++)
            w->at.z[i] = sds_select(w->needs_normals, sds_select(odd, a->high[count], a->low[count]), w->at.z[i]);
        if (a->roster.job->noise.given)
            SDS_EACH_LANE(lane) if (SDS_LANE(w->needs_normals, lane)) sds_copy_given(a, w, lane);
        w->scrambled_step = sds_scrambled(w->origin.step);
        sds_go_to_root(&w->at, w->needs_normals);
        sds_restart(&crew->pace, w->begins);
        w->needs_normals = w->begins = sds_truth(0);
    }
}

/* The lanes that are ready for a trial get its normals, until sds_end_trial. */
SDS_INLINE void sds_begin_trial(sds_adaptation *a, sds_crew *crew, const vec *low, const vec *high) {
    const mask tries = *sds_ready(a, crew) & crew->pace.on_trial;
    vec *const z = crew->w.at.z;
    sds_unpair(&a->shape, low, high, a->scratch);
    for (int i = 0; i < a->shape.slots; i++) crew->aside[i] = z[i], z[i] = sds_select(tries, a->scratch[i], z[i]);
}

SDS_INLINE void sds_end_trial(const sds_adaptation *a, sds_crew *crew) {
    if (crew->has_trial) for (int i = 0; i < a->shape.slots; i++) crew->w.at.z[i] = crew->aside[i];
}

/* Fills `left` and `right` of these crews. A lane that is ready for a trial gets that trial's. */
SDS_ONE_COPY void sds_halve_nodes(sds_adaptation *a, sds_crew *const *crews, int count) {
    const sds_shape shape = a->shape;
    const int pairs = a->pairs;
    vec *low = a->low, *high = a->high;
    for (int c = 0; c < count; c++) {
        sds_crew *const crew = crews[c];
        const mask tries = *sds_ready(a, crew) & crew->pace.on_trial;
        const bits path = crew->w.origin.path, step = crew->w.scrambled_step, node = crew->w.at.node;
        if ((crew->has_trial = sds_any(tries))) {
            sds_count_sides(&shape, path, step, node | SDS_TRIAL_WHOLE, low, high);
            low += pairs, high += pairs;
        }
        sds_count_sides(&shape, path, step, node | (tries & SDS_TRIAL_HALVES), low, high);
        low += pairs, high += pairs;
    }
    sds_draw_counted(a, &a->side_keys, low - a->low);
    low = a->low, high = a->high;
    for (int c = 0; c < count; c++, low += pairs, high += pairs) {
        sds_crew *const crew = crews[c];
        if (crew->has_trial) sds_begin_trial(a, crew, low, high), low += pairs, high += pairs;
        sds_halve(&a->weights, &a->shape, crew->w.at.z, low, high, crew->left, crew->right, a->scratch);
    }
}

/* The leading modes of the crews in [from, to), as the step reads them. `z` and the result begin at the first crew. */
SDS_INLINE const vec *sds_packed(const sds_adaptation *a, const vec *z, int from, int to) {
    const sds_model *const model = a->roster.model;
    if (a->shape.slots == model->slots) return z;
    vec *next = a->packed + (int64_t)from * model->slots;
    z += (int64_t)from * a->shape.slots;
    for (int c = from; c < to; c++) for (int i = 0; i < model->noises; z += a->shape.modes_of[i++])
        for (int j = 0; j < model->modes_of[i]; j++) *next++ = z[j];
    return a->packed;
}

#endif
