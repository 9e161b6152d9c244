/* The driver of adaptive steps. Each step of the grid is the root of a tree. A lane takes a node whole and in halves,
   keeps the halves if the two agree, and else descends. docs/adaptive.md has the method.

   A few vectors go through each phase together, so that the generator has a full batch to work on. Which lanes share
   a vector decides only how much work is wasted, and never a bit of a result. */
#ifndef SDS_ADAPTIVE_H
#define SDS_ADAPTIVE_H

#include "sds_pace.h"
#include "sds_walkers.h"

enum {
    SDS_MOST_VECTORS = 6,
    SDS_NORMAL_OPERATIONS = 40, /* what a normal costs, with its part in a halving */
    SDS_CALL_OPERATIONS = 40,   /* and a call of the step */
    SDS_OPERATIONS_BETWEEN_POLLS = 1 << 27
};

/* A trial's noise is that of nodes that no tree has. */
#define SDS_TRIAL_WHOLE (UINT64_C(1) << 62)
#define SDS_TRIAL_HALVES (UINT64_C(3) << 62)

typedef struct {
    sds_walkers w;
    sds_pace pace;
    mask ready;               /* to take its node in this round */
    vec *trial, *left, *right; /* normals */
    vec *whole, *middle, *end; /* states */
} sds_crew;

typedef struct {
    sds_roster roster;
    sds_rule rule;
    sds_shape shape; /* of the path, which may have more modes than a step reads */
    int vectors, pairs;
    double step_cost, halving_cost;
    sds_keys keys, side_keys;
    sds_weights weights;
    vec *low, *high, *packed, *scratch;
    sds_counts counts;
    sds_crew crews[SDS_MOST_VECTORS];
} sds_adaptation;

#define SDS_EACH_CREW(crew, a) for (sds_crew *crew = (a)->crews; crew < (a)->crews + (a)->vectors; crew++)

/* ---- Normals ---- */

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
        pairs += sds_count_sides(shape, &w->origin, w->at.node | (tries & SDS_TRIAL_HALVES), a->low + pairs, a->high + pairs);
        if (sds_any(tries))
            pairs += sds_count_sides(shape, &w->origin, w->at.node | SDS_TRIAL_WHOLE, a->low + pairs, a->high + pairs);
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
        sds_halve(&a->weights, shape, has_trial ? crew->trial : crew->w.at.z, low, high, crew->left, crew->right, a->scratch);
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

/* ---- A round ---- */

SDS_INLINE sds_span sds_span_of(const sds_walkers *w) {
    sds_span span;
    span.share = w->at.share, span.t = w->time + w->at.start * w->dt, span.dt = w->at.share * w->dt;
    span.can_shorten = sds_can_descend(&w->at);
    return span;
}

/* Lanes whose node is longer than they want go down, for as long as that costs less than their idling in the steps. */
SDS_INLINE void sds_go_down(sds_adaptation *a) {
    sds_crew *going[SDS_MOST_VECTORS];
    int count = 0;
    SDS_EACH_CREW(crew, a) going[count++] = crew;
    while (count) {
        mask late[SDS_MOST_VECTORS];
        const int before = count;
        count = 0;
        for (int c = 0; c < before; c++) {
            sds_crew *const crew = going[c];
            const sds_span span = sds_span_of(&crew->w);
            const mask too_long = crew->w.active & sds_is_too_long(&a->rule, &crew->pace, &span, crew->w.x, crew->w.p);
            const int pays = sds_count_lanes(too_long) * a->step_cost > sds_count_lanes(crew->w.active) * a->halving_cost;
            crew->ready = crew->w.active & ~too_long & sds_truth(!pays);
            late[count] = too_long, going[count] = crew, count += pays;
        }
        if (count) sds_halve_nodes(a, going, count);
        for (int c = 0; c < count; c++)
            sds_descend(&going[c]->w.at, a->shape.slots, late[c], going[c]->left, going[c]->right);
    }
}

/* Takes each node whole and in halves. A lane that is not ready takes a step of the size it wants, to be ignored. */
SDS_INLINE void sds_attempt(sds_adaptation *a, sds_crew *crew, sds_counts *counts) {
    const sds_model *const model = a->roster.model;
    const sds_walkers *const w = &crew->w;
    const sds_span span = sds_span_of(w);
    const vec dt = sds_select(crew->ready, span.dt, sds_lesser(span.dt, crew->pace.wanted * w->dt));
    const vec t = sds_reading_time(model, &span, w->p);
    const vec *const z = sds_any(crew->ready & crew->pace.on_trial) ? crew->trial : w->at.z;
    sds_counts ignored = *counts;
    for (int i = 0; i < model->states; i++) crew->whole[i] = crew->middle[i] = w->x[i];
    model->prepare(dt, w->k);
    sds_step_lanes(model, t, w->p, w->k, sds_packed(a, z), crew->whole, crew->ready, &ignored);
    model->prepare(0.5 * dt, w->k);
    sds_step_lanes(model, t, w->p, w->k, sds_packed(a, crew->left), crew->middle, crew->ready, counts);
    for (int i = 0; i < model->states; i++) crew->end[i] = crew->middle[i];
    sds_step_lanes(model, span.t + 0.5 * dt, w->p, w->k, sds_packed(a, crew->right), crew->end, crew->ready, counts);
}

SDS_ONE_COPY void sds_fail(sds_roster *roster, sds_walkers *w, mask failing, int reason, vec t) {
    SDS_EACH_LANE(lane) if (SDS_LANE(failing & w->active, lane)) {
        sds_note_failure(&roster->outcome, reason, SDS_LANE(t, lane));
        sds_blank_lane(roster, w, lane);
        sds_end_path(roster, w, lane);
    }
}

/* Stops the lanes in which the condition holds at this state, which they have reached. */
SDS_ONE_COPY void sds_stop_at(sds_roster *roster, sds_walkers *w, mask reached, vec t, const vec *x) {
    mask holds;
    roster->model->stopped(t, w->p, x, &holds);
    holds &= reached & w->active;
    if (!sds_any(holds)) return;
    for (int i = 0; i < roster->model->states; i++) w->x[i] = sds_select(holds, x[i], w->x[i]);
    SDS_EACH_LANE(lane) if (SDS_LANE(holds, lane)) {
        const double end = sds_time_after(&w->of[lane].segment, w->of[lane].step + 1);
        sds_stop_path(roster, w, lane, SDS_MIN(SDS_LANE(t, lane), end));
    }
}

/* Judges the attempt, and moves each lane on or down. */
SDS_INLINE void sds_settle(sds_adaptation *a, sds_crew *crew, const sds_counts *counts) {
    sds_roster *const roster = &a->roster;
    sds_walkers *const w = &crew->w;
    const sds_span span = sds_span_of(w);
    const sds_ends ends = {w->x, crew->whole, crew->middle, crew->end};
    const mask was_active = w->active;
    sds_verdicts found = sds_judge(&a->rule, &crew->pace, &span, &ends, w->p, crew->ready);

    w->work += crew->ready & 3;
    const mask is_spent = crew->ready & SDS_MASK(w->work > (uint64_t)roster->job->tolerance.max_steps);
    if (SDS_SELDOM(sds_any(found.stuck | found.outgrown | is_spent))) {
        sds_fail(roster, w, found.outgrown, SDS_OUTGROWN, span.t);
        sds_fail(roster, w, found.stuck & found.undefined, SDS_UNDEFINED, span.t);
        sds_fail(roster, w, found.stuck, SDS_STUCK, span.t);
        sds_fail(roster, w, is_spent, SDS_SPENT, span.t);
        found.kept &= w->active;
    }
    a->counts.taken += found.kept & counts->taken, a->counts.replaced += found.kept & counts->replaced;
    a->counts.overflowed += found.kept & counts->overflowed;

    const mask is_due = found.kept & SDS_MASK(w->kept == w->due);
    if (SDS_SELDOM(sds_any(is_due))) SDS_EACH_LANE(lane) if (SDS_LANE(is_due, lane))
        sds_record_lane(roster, w, lane, SDS_LANE(span.t, lane), 0.5 * SDS_LANE(span.dt, lane));
    w->kept -= found.kept;

    if (roster->may_stop) {
        sds_stop_at(roster, w, found.kept, span.t + 0.5 * span.dt, crew->middle);
        sds_stop_at(roster, w, found.kept, span.t + span.dt, crew->end);
        found.kept &= w->active;
    }
    for (int i = 0; i < roster->model->states; i++) w->x[i] = sds_select(found.kept, crew->end[i], w->x[i]);
    const mask sinks = w->active & (found.refused | ~crew->ready);
    if (sds_any(sinks)) sds_descend(&w->at, a->shape.slots, sinks, crew->left, crew->right);
    const mask arrives = sds_go_on(&w->at, a->shape.slots, found.kept), changes = arrives | (was_active & ~w->active);
    if (sds_any(changes)) SDS_EACH_LANE(lane) if (SDS_LANE(changes, lane)) {
        if (SDS_LANE(arrives, lane)) sds_leave_step(roster, w, lane);
        sds_take_up(roster, w, lane);
        if (!SDS_LANE(w->active, lane)) sds_rest(&crew->pace, &w->at, lane);
    }
}

/* Returns 0 once no lane has a path. */
SDS_INLINE int sds_take_round(sds_adaptation *a) {
    sds_crew *busy[SDS_MOST_VECTORS];
    sds_counts counts[SDS_MOST_VECTORS];
    int count = 0;
    sds_plant(a);
    sds_go_down(a);
    SDS_EACH_CREW(crew, a) busy[count] = crew, count += sds_any(crew->w.active);
    sds_halve_nodes(a, busy, count);
    for (int c = 0; c < count; c++) {
        counts[c].taken = counts[c].replaced = counts[c].overflowed = sds_splat_bits(0);
        sds_attempt(a, busy[c], counts + c);
    }
    for (int c = 0; c < count; c++) sds_settle(a, busy[c], counts + c);
    return count;
}

/* ---- A job ---- */

/* Vectors of scratch: for each crew, and besides. `slots` are those of the path. */
#define SDS_CREW_ROOM(states, params, hoisted, slots) \
    (4 * (states) + (params) + (hoisted) + SDS_BRANCH_ROOM(slots) + 7 * (slots))
#define SDS_SHARED_ROOM(states, noises, slots) \
    (sizeof(sds_adaptation) / sizeof(vec) + (states) + (noises) + 5 * (slots) + SDS_SPLIT_ROOM(slots) + 2 * SDS_PADDING + 2)

SDS_INLINE int64_t sds_path_slots(const sds_model *model, const sds_job *job) {
    int64_t slots = 0;
    for (int i = 0; i < model->noises; i++) slots += model->modes_of[i] ? job->tolerance.modes : 0;
    return slots;
}

/* The bytes of workspace that this many crews need. */
SDS_INLINE size_t sds_adaptive_bytes(const sds_model *model, const sds_job *job, int vectors) {
    const size_t slots = (size_t)sds_path_slots(model, job);
    const size_t each = SDS_CREW_ROOM((size_t)model->states, (size_t)model->params, (size_t)model->hoisted, slots);
    return sizeof(vec) * (SDS_SHARED_ROOM((size_t)model->states, (size_t)model->noises, slots) + (size_t)vectors * each);
}

/* As many as the job can fill, and as stay in the cache. */
SDS_INLINE int sds_suitable_crews(const sds_model *model, const sds_job *job) {
    const int64_t needed = (job->end - job->begin + SDS_LANES - 1) / SDS_LANES;
    const int64_t fitting = SDS_TILE_WIDTH / (sds_path_slots(model, job) + model->states);
    return (int)SDS_MAX(1, SDS_MIN(SDS_MIN(needed, fitting), (int)SDS_MOST_VECTORS));
}

SDS_INLINE vec *sds_share_out(vec **room, int64_t vectors) { return (*room += vectors) - vectors; }

SDS_INLINE void sds_set_up_crew(sds_adaptation *a, sds_crew *crew, vec **room) {
    const sds_model *const model = a->roster.model;
    const int n = model->states, slots = a->shape.slots;
    sds_walkers *const w = &crew->w;
    memset(crew, 0, sizeof *crew);
    w->x = sds_share_out(room, n), w->p = sds_share_out(room, model->params), w->k = sds_share_out(room, model->hoisted);
    crew->whole = sds_share_out(room, n), crew->middle = sds_share_out(room, n), crew->end = sds_share_out(room, n);
    crew->trial = sds_share_out(room, slots);
    crew->left = sds_share_out(room, slots), crew->right = sds_share_out(room, slots);
    w->at = sds_branch_in(sds_share_out(room, SDS_BRANCH_ROOM((int64_t)slots)), slots);
    for (int i = 0; i < n; i++) w->x[i] = sds_splat(a->roster.job->x0[a->roster.job->begin * a->roster.job->x0_stride + i]);
    for (int i = 0; i < model->params; i++) w->p[i] = sds_splat(a->roster.job->params.shared[i]);
    model->bind(w->p, w->k);
    w->dt = sds_splat(1.0), w->time = sds_splat(a->roster.job->grid.times[0]);
    SDS_EACH_LANE(lane) sds_rest(&crew->pace, &w->at, lane);
}

SDS_INLINE sds_adaptation *sds_adaptation_in(void *workspace, size_t bytes, const sds_model *model, const sds_job *job) {
    vec *room = sds_aligned(workspace);
    sds_adaptation *const a = (sds_adaptation *)(void *)sds_share_out(&room, sizeof *a / sizeof(vec) + 1);
    int *const modes_of = (int *)(void *)sds_share_out(&room, model->noises);
    const int slots = (int)sds_path_slots(model, job);
    memset(&a->roster, 0, sizeof a->roster), memset(&a->counts, 0, sizeof a->counts);
    a->roster.model = model, a->roster.job = job, a->roster.may_stop = model->stops && job->out.stop_time;
    a->roster.outcome = sds_no_outcome();
    a->rule = sds_rule_of(model, &job->tolerance, a->roster.may_stop, sds_share_out(&room, model->states));
    a->vectors = sds_suitable_crews(model, job), a->pairs = 0;
    while (a->vectors > 1 && sds_adaptive_bytes(model, job, a->vectors) > bytes) a->vectors--;
    for (int i = 0; i < model->noises; i++)
        modes_of[i] = model->modes_of[i] ? (int)job->tolerance.modes : 0, a->pairs += (modes_of[i] + 1) / 2;
    a->shape.noises = model->noises, a->shape.slots = slots, a->shape.modes_of = modes_of;
    a->halving_cost = SDS_CALL_OPERATIONS + 2.0 * a->pairs * SDS_NORMAL_OPERATIONS;
    a->step_cost = 3.0 * (SDS_CALL_OPERATIONS + model->operations) + a->halving_cost;
    a->side_keys = sds_keys_of(job->noise.seed ^ SDS_SIDE_STREAM);

    a->low = sds_share_out(&room, 2 * (int64_t)a->vectors * slots + SDS_PADDING);
    a->high = sds_share_out(&room, 2 * (int64_t)a->vectors * slots + SDS_PADDING);
    a->packed = sds_share_out(&room, slots), a->scratch = sds_share_out(&room, 4 * slots + SDS_SPLIT_ROOM(slots));
    if (slots) sds_weigh((int)job->tolerance.modes, &a->weights, a->scratch);
    SDS_EACH_CREW(crew, a) sds_set_up_crew(a, crew, &room);
    return a;
}

/* `workspace` is at any alignment, and has the bytes for one crew or more. */
SDS_ONE_COPY sds_outcome sds_run_adaptive(const sds_model *model, const sds_job *job, void *workspace, size_t bytes) {
    sds_adaptation *const a = sds_adaptation_in(workspace, bytes, model, job);
    sds_roster *const roster = &a->roster;
    const int64_t between_polls = 1 + (int64_t)(SDS_OPERATIONS_BETWEEN_POLLS / (a->vectors * a->step_cost));
    int64_t until_poll = between_polls;
    for (roster->next = job->begin; roster->next < job->end;) {
        const uint64_t path = job->noise.first_path + (uint64_t)roster->next;
        roster->last = SDS_MIN(job->end, roster->next + (int64_t)(SDS_ALIKE_PATHS - path % SDS_ALIKE_PATHS));
        a->keys = sds_keys_of(sds_key(job->noise.seed, path, job->noise.first_step));
        SDS_EACH_CREW(crew, a) SDS_EACH_LANE(lane) sds_take_up(roster, &crew->w, lane);
        while (sds_take_round(a)) {
            if (job->control && job->control->cancelled) return roster->outcome;
            if (--until_poll) continue;
            if (job->is_interrupted && job->is_interrupted()) return roster->outcome;
            until_poll = between_polls;
        }
    }
    sds_add_counts(&roster->outcome, &a->counts);
    return roster->outcome;
}

#endif
