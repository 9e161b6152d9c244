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

/* Fills `left` and `right` of these crews. A lane that is ready for a trial gets that trial's. */
SDS_ONE_COPY void sds_halve_nodes(sds_adaptation *a, sds_crew *const *crews, int count) {
    const sds_shape *const shape = &a->shape;
    int64_t pairs = 0;
    for (int c = 0; c < count; c++) {
        const sds_walkers *const w = &crews[c]->w;
        const mask tries = crews[c]->ready & crews[c]->pace.on_trial;
        const bits path = w->origin.path, step = w->scrambled_step, node = w->at.node;
        pairs += sds_count_sides(shape, path, step, node | (tries & SDS_TRIAL_HALVES), a->low + pairs, a->high + pairs);
        if (sds_any(tries))
            pairs += sds_count_sides(shape, path, step, node | SDS_TRIAL_WHOLE, a->low + pairs, a->high + pairs);
    }
    sds_draw_counted(a, &a->side_keys, pairs);
    const vec *low = a->low, *high = a->high;
    for (int c = 0; c < count; c++) {
        sds_crew *const crew = crews[c];
        const mask tries = crew->ready & crew->pace.on_trial;
        const int has_trial = sds_any(tries);
        if (has_trial) {
            sds_unpair(shape, low + a->pairs, high + a->pairs, crew->trial);
            for (int i = 0; i < shape->slots; i++) crew->trial[i] = sds_select(tries, crew->trial[i], crew->w.at.z[i]);
        }
        const vec *const whole = has_trial ? crew->trial : crew->w.at.z;
        sds_halve(&a->weights, shape, whole, low, high, crew->left, crew->right, a->scratch);
        low += a->pairs << has_trial, high += a->pairs << has_trial;
    }
}

/* The leading modes, as the step reads them. */
SDS_INLINE const vec *sds_packed(const sds_adaptation *a, const vec *z) {
    const sds_model *const model = a->roster.model;
    if (a->shape.slots == model->slots) return z;
    vec *next = a->packed;
    for (int i = 0; i < model->noises; z += a->shape.modes_of[i++])
        for (int j = 0; j < model->modes_of[i]; j++) *next++ = z[j];
    return a->packed;
}

#endif
