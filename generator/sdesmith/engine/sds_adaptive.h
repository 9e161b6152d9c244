/* The driver of adaptive steps. Each step of the grid is the root of a tree. A lane takes a node whole and in halves,
   keeps the halves if the two agree, and else descends. docs/adaptive.md has the method.

   A few vectors go through each phase together, so that the generator has a full batch to work on. Which lanes share
   a vector decides only how much work is wasted, and never a bit of a result. */
#ifndef SDS_ADAPTIVE_H
#define SDS_ADAPTIVE_H

#include "sds_vigil.h"

enum { SDS_OPERATIONS_BETWEEN_POLLS = 1 << 27 };

SDS_INLINE sds_span sds_span_of(const sds_walkers *w) {
    sds_span span;
    span.share = w->at.share, span.t = w->time + w->at.start * w->dt, span.dt = w->at.share * w->dt;
    span.can_shorten = sds_can_descend(&w->at);
    return span;
}

/* Lanes whose node is longer than they want go down, for as long as that costs less than their idling in the steps. */
SDS_INLINE void sds_go_down(sds_adaptation *a) {
    sds_crew *going[SDS_MOST_CREWS];
    int count = 0;
    SDS_EACH_CREW(crew, a) going[count++] = crew;
    while (count) {
        mask late[SDS_MOST_CREWS];
        const int before = count;
        count = 0;
        for (int c = 0; c < before; c++) {
            sds_crew *const crew = going[c];
            const sds_span span = sds_span_of(&crew->w);
            const mask too_long = crew->w.active & sds_is_too_long(&a->rule, &crew->pace, &span, crew->w.x, crew->w.p);
            const double idling = sds_count_lanes(too_long) * a->step_cost;
            const int pays = idling > sds_count_lanes(crew->w.active) * a->halving_cost;
            *sds_ready(a, crew) = crew->w.active & ~too_long & sds_truth(!pays);
            late[count] = too_long, going[count] = crew, count += pays;
        }
        if (count) sds_halve_nodes(a, going, count);
        for (int c = 0; c < count; c++)
            sds_descend(&going[c]->w.at, a->shape.slots, late[c], going[c]->left, going[c]->right);
    }
}

/* One step of these crews, with one sweep for each run of neighbours. The arrays begin at the first of all crews. */
SDS_ONE_COPY void sds_step_crews(sds_adaptation *a, sds_crew *const *crews, int count, const vec *t, const vec *z,
                                 vec *x, sds_counts *counts) {
    const sds_model *const model = a->roster.model;
    sds_lanes lanes;
    lanes.x = x, lanes.stop_time = a->never, lanes.watched = a->ready, lanes.may_stop = 0, lanes.lenient = 1;
    lanes.p = a->crews->w.p, lanes.k = a->crews->w.k, lanes.own_params = 1, lanes.lone = SDS_MANY, lanes.counts = counts;
    lanes.group_stride = 2 * (int64_t)model->slots, lanes.trail = NULL, lanes.watch = NULL, lanes.own_time = t;
    for (int c = 0; c < count;) {
        const int from = crews[c]->index;
        int to = from;
        while (c < count && crews[c]->index == to) c++, to++;
        lanes.z[0] = sds_packed(a, z, from, to), lanes.z[1] = lanes.z[0] + model->slots;
        model->sweep(&lanes, from, to, 0, 1);
    }
}

/* Takes each node whole and in halves. A lane that is not ready takes a step of the size it wants, to be ignored.
   Each loop goes over all crews, since the processor can overlap calls that do not wait for each other. */
SDS_INLINE void sds_attempt(sds_adaptation *a, sds_crew *const *crews, int count, sds_counts *counts) {
    const sds_model *const model = a->roster.model;
    const sds_crew *const all = a->crews;
    vec t[SDS_MOST_CREWS], half[SDS_MOST_CREWS], midtime[SDS_MOST_CREWS];
    for (int c = 0; c < count; c++) {
        sds_crew *const crew = crews[c];
        const sds_walkers *const w = &crew->w;
        const sds_span span = sds_span_of(w);
        const int v = crew->index;
        const vec dt = sds_select(a->ready[v], span.dt, sds_lesser(span.dt, crew->pace.wanted * w->dt));
        t[v] = sds_reading_time(model, &span, w->p), half[v] = 0.5 * dt, midtime[v] = span.t + half[v];
        counts[v].taken = counts[v].replaced = counts[v].overflowed = sds_splat_bits(0);
        for (int i = 0; i < model->states; i++) crew->whole[i] = crew->middle[i] = w->x[i];
        model->prepare(dt, w->k);
    }
    sds_step_crews(a, crews, count, t, all->w.at.z, all->whole, counts);
    for (int c = 0; c < count; c++) {
        sds_end_trial(a, crews[c]);
        const int v = crews[c]->index;
        counts[v].taken = counts[v].replaced = counts[v].overflowed = sds_splat_bits(0); /* only the halves count */
        model->prepare(half[v], crews[c]->w.k);
    }
    sds_step_crews(a, crews, count, t, all->left, all->middle, counts);
    for (int c = 0; c < count; c++) for (int i = 0; i < model->states; i++) crews[c]->end[i] = crews[c]->middle[i];
    sds_step_crews(a, crews, count, midtime, all->right, all->end, counts);
    for (int c = 0; c < count; c++) {
        const sds_crew *const crew = crews[c];
        const sds_span span = sds_span_of(&crew->w);
        const sds_ends ends = {crew->w.x, crew->whole, crew->middle, crew->end};
        const mask replaced = SDS_MASK(counts[crew->index].replaced != 0);
        sds_find_unseen(&a->rule, &span, &ends, crew->w.p, crew->w.k, crew->pace.on_trial, replaced, crew->unseen);
    }
}

SDS_ONE_COPY void sds_fail(sds_roster *roster, sds_walkers *w, mask failing, int reason, vec t) {
    SDS_EACH_LANE(lane) if (SDS_LANE(failing & w->active, lane)) {
        sds_note_failure(&roster->outcome, reason, SDS_LANE(t, lane), -1);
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

SDS_INLINE sds_verdicts sds_judge_crew(sds_adaptation *a, sds_crew *crew) {
    const sds_span span = sds_span_of(&crew->w);
    const sds_ends ends = {crew->w.x, crew->whole, crew->middle, crew->end};
    sds_outlook ahead = {sds_truth(0), sds_truth(0)};
    if (sds_is_eventful(a->roster.model)) ahead = sds_look_out(a, crew, &span, &ends);
    sds_verdicts found =
        sds_judge(&a->rule, &crew->pace, &span, &ends, crew->unseen, crew->w.p, *sds_ready(a, crew), ahead.is_too_long);
    found.eventful = ahead.is_near;
    return found;
}

/* Moves each lane on or down. */
SDS_INLINE void sds_settle(sds_adaptation *a, sds_crew *crew, sds_verdicts found, const sds_counts *counts) {
    sds_roster *const roster = &a->roster;
    sds_walkers *const w = &crew->w;
    const sds_span span = sds_span_of(w);
    const mask was_active = w->active, ready = *sds_ready(a, crew);

    w->work += ready & 3;
    const mask is_spent = ready & SDS_MASK(w->work > (uint64_t)roster->job->tolerance.max_steps);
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

    if (sds_is_eventful(roster->model) && sds_any(found.kept & found.eventful))
        found.kept &= ~sds_take_node_in_pieces(a, crew, &span, found.kept & found.eventful);
    if (a->rule.may_stop) {
        sds_stop_at(roster, w, found.kept & ~found.eventful, span.t + 0.5 * span.dt, crew->middle);
        sds_stop_at(roster, w, found.kept & ~found.eventful, span.t + span.dt, crew->end);
        found.kept &= w->active;
    }
    for (int i = 0; i < roster->model->states; i++) w->x[i] = sds_select(found.kept, crew->end[i], w->x[i]);
    const mask sinks = w->active & (found.refused | ~ready);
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
    sds_crew *busy[SDS_MOST_CREWS];
    sds_counts counts[SDS_MOST_CREWS];
    sds_verdicts found[SDS_MOST_CREWS];
    int count = 0;
    sds_plant(a);
    sds_go_down(a);
    SDS_EACH_CREW(crew, a) busy[count] = crew, count += sds_any(crew->w.active);
    sds_halve_nodes(a, busy, count);
    sds_attempt(a, busy, count, counts);
    for (int c = 0; c < count; c++) found[c] = sds_judge_crew(a, busy[c]);
    for (int c = 0; c < count; c++) sds_settle(a, busy[c], found[c], counts + busy[c]->index);
    return count;
}

/* `workspace` is at any alignment, and has the bytes for one crew or more. */
SDS_ONE_COPY sds_outcome sds_run_adaptive(const sds_model *model, const sds_job *job, void *workspace, size_t bytes) {
    sds_adaptation *const a = sds_lay_out_crews(workspace, bytes, model, job);
    sds_roster *const roster = &a->roster;
    const int64_t between_polls = 1 + (int64_t)(SDS_OPERATIONS_BETWEEN_POLLS / (a->vectors * a->step_cost));
    int64_t until_poll = between_polls;
    for (roster->next = job->begin; roster->next < job->end;) {
        const uint64_t path = job->noise.first_path + (uint64_t)roster->next;
        roster->last = SDS_MIN(job->end, roster->next + (int64_t)(SDS_ALIKE_PATHS - path % SDS_ALIKE_PATHS));
        a->keys = sds_keys_of(sds_key(job->noise.seed, path, job->noise.first_step));
        SDS_EACH_CREW(crew, a) SDS_EACH_LANE(lane) sds_take_up(roster, &crew->w, lane);
        while (sds_take_round(a)) {
            if ((job->control && job->control->cancelled) || roster->desk.is_cancelled) return roster->outcome;
            if (--until_poll) continue;
            if (job->is_interrupted && job->is_interrupted()) return roster->outcome;
            until_poll = between_polls;
        }
    }
    sds_add_counts(&roster->outcome, &a->counts);
    return roster->outcome;
}

#endif
