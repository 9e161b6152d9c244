/* What happens at one instant: which events are due, in what order, and what each does to a path. */
#ifndef SDS_HAPPEN_H
#define SDS_HAPPEN_H

#include "sds_crest.h"
#include "sds_desk.h"

#define SDS_ON_THRESHOLD 0x1p-48 /* of a gauge's size */
enum { SDS_LONGEST_CHAIN = 64 }; /* of events that set each other off, beyond one for each of the model's */

typedef struct {
    vec t, reading_time;
    vec hit;     /* the gauge that has just reached 0, or -1 */
    mask rises;  /* from below */
    mask begins; /* the path starts here */
} sds_instant;

SDS_INLINE bits sds_paths_of(const sds_desk *desk, const sds_party *party) {
    return party->row + desk->job->noise.first_path;
}

/* In place of the path, in the counter of clocks and draws. */
SDS_INLINE bits sds_drawer_of(const sds_desk *desk, const sds_party *party) {
    return sds_paths_of(desk, party) ^ sds_scrambled(sds_whole_bits(party->ledger[SDS_EPOCH]));
}

/* A whole number from 1 to 2^52, which a double holds. */
SDS_INLINE vec sds_token_of(bits number) {
    return sds_from_bits((number & ((UINT64_C(1) << 52) - 1)) | sds_bits(sds_splat(0x1p52))) - (0x1p52 - 1);
}

/* `event` is the one at fault, or -1. */
SDS_ONE_COPY void sds_lose_lanes(sds_desk *desk, sds_party *party, mask failing, int reason, vec event, vec t) {
    SDS_EACH_LANE(lane) if (SDS_LANE(failing, lane))
        sds_note_failure(desk->outcome, reason, SDS_LANE(t, lane), (int)SDS_LANE(event, lane));
    for (int i = 0; i < SDS_MODEL->states; i++) party->x[i] = sds_select(failing, sds_splat(NAN), party->x[i]);
    party->live &= ~failing;
}

SDS_INLINE void sds_lose(sds_desk *desk, sds_party *party, mask failing, int reason, vec event, vec t) {
    failing &= party->live;
    if (SDS_SELDOM(sds_any(failing))) sds_lose_lanes(desk, party, failing, reason, event, t);
}

/* No one can foresee how long events take. Returns 0 once the job is cancelled, or its record is too long. */
SDS_INLINE int sds_goes_on(sds_desk *desk) {
    const sds_job *const job = desk->job;
    if (SDS_SELDOM(!--desk->until_poll)) {
        desk->until_poll = SDS_PIECES_BETWEEN_POLLS;
        desk->is_cancelled |= job->control && job->control->cancelled;
        if (!desk->is_cancelled && job->is_interrupted) desk->is_cancelled = job->is_interrupted();
    }
    return !desk->is_cancelled;
}

/* The time at which to read the model just after t, or just before it: that differs only at a switch. */
SDS_INLINE vec sds_just_beside(const sds_model *model, const vec *p, vec t, vec margin, double way) {
    if (!model->quiet) return t;
    return sds_select(sds_is_quiet(model, p, t - margin, t + margin), t, t + 2.0 * way * margin);
}

SDS_INLINE sds_instant sds_plain_instant(const sds_model *model, const vec *p, vec t, vec margin) {
    sds_instant now;
    now.t = t, now.reading_time = sds_just_beside(model, p, t, margin, 1.0);
    now.hit = sds_splat(-1.0), now.rises = now.begins = sds_truth(0);
    return now;
}

/* Fast transients may begin here. */
SDS_INLINE void sds_stir(sds_party *party, mask some) {
    if (!SDS_MODEL->implicit) return;
    vec *const age = party->ledger + SDS_AGE(SDS_MODEL->events);
    *age = sds_select(some, sds_splat(0.0), *age);
}

/* They do where a parameter has changed. */
SDS_INLINE void sds_note_setting(sds_party *party) {
    vec *const setting = party->ledger + SDS_SETTING(SDS_MODEL->events);
    bits name = sds_splat_bits(0);
    for (int i = 0; i < SDS_MODEL->params; i++) name = sds_scrambled(name + sds_bits(party->p[i]));
    sds_stir(party, party->live & ~sds_equal(*setting, sds_token_of(name)));
    *setting = sds_select(party->live, sds_token_of(name), *setting);
}

/* ---- Fixed times ---- */

SDS_INLINE double sds_next_time(const sds_desk *desk, const sds_event *event, int lane, double after) {
    int low = 0, high = event->times;
    while (low < high) {
        const int middle = (low + high) / 2;
        if (event->time[middle] > after) high = middle;
        else low = middle + 1;
    }
    double next = low < event->times ? event->time[low] : INFINITY;
    for (int i = event->first_moved; i < event->first_moved + event->moved; i++) {
        const double time = *sds_number_in(desk->times + i, lane);
        if (time > after && time < next) next = time;
    }
    return next;
}

/* Makes the events pending whose time has come, and notes when the next one is due. */
SDS_ONE_COPY void sds_keep_appointments(sds_desk *desk, sds_party *party, mask due, vec t) {
    const sds_model *const model = SDS_MODEL;
    if (model->timetable) model->timetable(party->p, desk->times);
    SDS_EACH_LANE(lane) if (SDS_LANE(due, lane)) {
        const double now = SDS_LANE(t, lane) + SDS_LANE(party->slack, lane);
        double soonest = INFINITY;
        SDS_UNROLL for (int e = 0; e < model->events; e++) if (model->event[e].trigger == SDS_AT) {
            double *const last = sds_number_in(party->ledger + SDS_ENTRY(e, SDS_MARK), lane);
            double next = sds_next_time(desk, model->event + e, lane, *last);
            if (next <= now) {
                *sds_bits_in(desk->pending + e, lane) = UINT64_MAX, *last = next;
                next = sds_next_time(desk, model->event + e, lane, next);
            }
            soonest = SDS_MIN(soonest, next);
        }
        *sds_number_in(party->ledger + SDS_DUE, lane) = soonest;
    }
}

/* ---- Conditions and clocks ---- */

/* Reads the gauges into `from`, and finds the side of each. `residue` is what the one that was hit had left, before
   any reset. u gets their signs at this very instant. Returns the lanes that need another look: a comparison holds
   only now, or an extreme has moved. */
SDS_INLINE mask sds_survey(sds_desk *desk, sds_party *party, mask active, const sds_instant *now, int is_first,
                           vec *residue) {
    const sds_model *const model = SDS_MODEL;
    const sds_reading *const at = &desk->from;
    const vec zero = sds_splat(0.0);
    mask fleeting = sds_truth(0);
    sds_read(model, now->reading_time, desk->k, party->x, at);
    SDS_UNROLL for (int i = 0; i < model->gauges; i++) {
        const sds_gauge *const gauge = model->gauge + i;
        const vec value = at->value[i], slope = at->slope[i], event = sds_splat(gauge->event);
        const mask is_hit = sds_is_number(now->hit, i);
        if (gauge->role == SDS_EXTREME) {
            vec *const extreme = party->x + gauge->extreme;
            const mask is_new = active & party->live & sds_less(gauge->sign * *extreme, value);
            sds_lose(desk, party, active & ~sds_finite(value), SDS_UNDEFINED_EVENT, event, now->t);
            *extreme = sds_select(is_new & party->live, gauge->sign * value, *extreme), fleeting |= is_new;
            sds_follow_point(i, is_new & party->live, now->reading_time, desk->k, party->x, party->x);
        } else if (gauge->role == SDS_CLOCK) {
            sds_lose(desk, party, active & sds_less(slope, zero), SDS_NEGATIVE_RATE, event, now->t);
            desk->pending[gauge->event] |= active & ((is_hit & sds_truth(is_first)) | sds_less_equal(zero, value));
        } else {
            sds_lose(desk, party, active & at->is_open[i] & sds_is_nan(value), SDS_UNDEFINED_EVENT, event, now->t);
            if (is_first) *residue = sds_select(is_hit, sds_abs(value), *residue);
            const vec blur = SDS_ON_THRESHOLD * at->size[i] + sds_select(is_hit, *residue, zero);
            const mask on = sds_less_equal(sds_abs(value), blur), is_lax = sds_truth(!gauge->is_strict);
            const mask climbs = sds_less(zero, slope) | (sds_equal(zero, slope) & is_lax);
            const mask goes_up = sds_less(zero, at->variance[i]) | climbs;
            const mask side = (on & goes_up) | (~on & sds_less(zero, value));
            const mask holds = side | (sds_truth(is_first) & ((is_hit & now->rises) | (now->begins & on & is_lax)));
            desk->on[i] = on, desk->side[i] = side, fleeting |= holds & ~side;
            desk->u[i] = sds_flip(sds_splat(1.0), ~holds);
        }
    }
    return fleeting;
}

/* Makes the events pending whose condition has turned true, and arms those whose condition is false. */
SDS_INLINE void sds_test_conditions(sds_desk *desk, sds_party *party, mask active, const sds_instant *now) {
    const sds_model *const model = SDS_MODEL;
    model->conditions(now->reading_time, desk->k, party->x, desk->u, desk->holds);
    SDS_UNROLL for (int e = 0; e < model->events; e++) if (model->event[e].trigger == SDS_WHEN) {
        vec *const mark = party->ledger + SDS_ENTRY(e, SDS_MARK);
        const mask is_held = sds_is_held(party->ledger, e), turns = active & (desk->holds[e] ^ is_held);
        const vec armed = sds_select(sds_is_number(*mark, SDS_RESTLESS), sds_splat(SDS_HOVERING), sds_splat(SDS_ARMED));
        desk->pending[e] |= turns & ~is_held;
        *mark = sds_select(turns, sds_select(is_held, armed, sds_splat(SDS_HELD)), *mark);
    }
}

/* A path that is left on a noisy threshold crosses it again without end. That is noted, unless the drift takes it
   away. If another event undoes this one on the way back, there is no solution. */
SDS_INLINE void sds_note_restless(sds_desk *desk, sds_party *party, mask active, const sds_instant *now) {
    const sds_model *const model = SDS_MODEL;
    const sds_reading *const at = &desk->from;
    SDS_UNROLL for (int i = 0; i < model->gauges; i++) {
        const sds_gauge *const gauge = model->gauge + i;
        if (gauge->role != SDS_EDGE || gauge->course != SDS_NOISY) continue;
        const mask is_noisy = sds_less(sds_splat(0.0), at->variance[i]);
        const mask is_held = sds_is_held(party->ledger, gauge->event);
        const mask arrived = sds_is_number(now->hit, i) | now->begins;
        const mask stays = active & arrived & desk->on[i] & is_noisy & at->is_open[i];
        if (!sds_any(stays & is_held)) continue;
        const mask leaves = sds_less(SDS_CLEAR * sds_sqrt(at->variance[i] * party->pace), at->slope[i] * party->pace);
        const mask is_restless = stays & is_held & ~leaves;
        vec *const mark = party->ledger + SDS_ENTRY(gauge->event, SDS_MARK);
        *mark = sds_select(is_restless, sds_splat(SDS_RESTLESS), *mark);
        desk->outcome->restless |= (uint64_t)sds_any(is_restless) << SDS_MIN(gauge->event, 63);
        for (int j = 0; j < model->gauges && model->event[gauge->event].sets; j++) {
            const sds_gauge *const other = model->gauge + j;
            if (other->role != SDS_EDGE || other->channel < 0 || other->channel != gauge->opposite) continue;
            if (other->event == gauge->event) continue;
            const mask undoes = desk->on[j] & at->is_open[j] & sds_truth(model->event[other->event].sets);
            sds_lose(desk, party, is_restless & undoes, SDS_PILED_UP, sds_splat(gauge->event), now->t);
        }
    }
}

/* A reset that takes a gap back, but not below 0, was meant to let the event happen again, and does not. */
SDS_INLINE void sds_note_latched(sds_desk *desk, const sds_party *party, mask active) {
    SDS_UNROLL for (int i = 0; i < SDS_MODEL->gauges; i++) if (SDS_MODEL->gauge[i].is_reset) {
        const int event = SDS_MODEL->gauge[i].event;
        const mask stays = active & sds_is_held(party->ledger, event) & desk->side[i];
        if (!sds_any(stays)) continue;
        const vec blur = SDS_ON_THRESHOLD * desk->from.size[i];
        const mask is_latched = stays & sds_less_equal(desk->from.value[i], desk->before[i] + blur);
        desk->outcome->latched |= (uint64_t)sds_any(is_latched) << SDS_MIN(event, 63);
    }
}

/* ---- Doing them ---- */

SDS_ONE_COPY void sds_write_down(sds_desk *desk, const sds_party *party, mask happens, vec event, vec t) {
    sds_journal *const journal = desk->job->journal;
    SDS_EACH_LANE(lane) if (SDS_LANE(happens, lane)) {
        const int64_t row = (int64_t)SDS_LANE(party->row, lane);
        const sds_entry entry = {row, (int64_t)SDS_LANE(event, lane), SDS_LANE(t, lane)};
        if (journal->count == journal->capacity && journal->grow && !journal->grow(journal)) desk->is_cancelled = 1;
        if (journal->count < journal->capacity)
            memcpy((char *)journal->entries + (size_t)journal->count * sizeof entry, &entry, sizeof entry);
        journal->count++;
    }
}

/* Each lane does the first of its pending events, which is `event`. Returns those that are to stop. */
SDS_INLINE mask sds_do_events(sds_desk *desk, sds_party *party, mask happens, vec event, const sds_instant *now) {
    const sds_model *const model = SDS_MODEL;
    mask stops = sds_truth(0), sets = sds_truth(0);
    vec count = sds_splat(0.0), clock = count;
    SDS_UNROLL for (int e = 0; e < model->events; e++) {
        const mask is_this = happens & sds_is_number(event, e);
        vec *const counted = party->ledger + SDS_ENTRY(e, SDS_COUNT);
        vec *const first = party->ledger + SDS_ENTRY(e, SDS_FIRST);
        *counted = sds_select(is_this, *counted + 1.0, *counted), count = sds_select(is_this, *counted, count);
        *first = sds_select(is_this, sds_lesser(*first, now->t), *first), desk->pending[e] &= ~is_this;
        stops |= is_this & sds_truth(model->event[e].stops), sets |= is_this & sds_truth(model->event[e].sets);
    }
    SDS_UNROLL for (int i = 0; i < model->gauges; i++) if (model->gauge[i].is_reset) {
        const mask is_this = happens & sds_is_number(event, model->gauge[i].event);
        desk->before[i] = sds_select(is_this, desk->from.value[i], desk->before[i]);
    }
    if (desk->job->journal) sds_write_down(desk, party, happens, event, now->t);
    if (model->draws || SDS_CLOCKS) {
        const bits paths = sds_drawer_of(desk, party);
        clock = sds_log(sds_draw_for_event(&desk->keys, paths, event, count, model->draws, desk->u + 1, desk->scratch));
    }
    if (sds_any(sets)) {
        mask is_drawn, is_outside;
        desk->u[0] = event, sds_stir(party, sets);
        model->reset(now->t, desk->k, party->x, desk->u, desk->y, &is_drawn, &is_outside);
        for (int i = 0; i < model->states; i++) party->x[i] = sds_select(sets, desk->y[i], party->x[i]);
        const mask is_sound = is_drawn & sds_all_finite(desk->y, model->values);
        sds_lose(desk, party, sets & ~is_sound, SDS_UNDEFINED_EVENT, event, now->t);
        sds_lose(desk, party, sets & is_outside, SDS_SET_OUTSIDE, event, now->t);
    }
    SDS_UNROLL for (int e = 0; e < model->events; e++) if (model->event[e].trigger == SDS_RATE) {
        vec *const own = party->x + model->event[e].clock;
        *own = sds_select(happens & party->live & sds_is_number(event, e), clock, *own);
    }
    return stops;
}

/* Does all that is due, in the model's order, and then whatever that sets off. A path stops once that is over. It
   leaves the gauges and their sides as they are afterwards. The desk's k has to be bound. */
SDS_ONE_COPY void sds_happen(sds_desk *desk, sds_party *party, mask active, const sds_instant *now) {
    const sds_model *const model = SDS_MODEL;
    mask stops = sds_truth(0);
    vec residue = sds_splat(0.0);
    SDS_UNROLL for (int e = 0; e < model->events; e++) desk->pending[e] = sds_truth(0);
    SDS_UNROLL for (int i = 0; i < model->gauges; i++) if (model->gauge[i].is_reset) desk->before[i] = sds_splat(NAN);
    const mask is_due = active & party->live & sds_less_equal(party->ledger[SDS_DUE], now->t + party->slack);
    if (sds_any(is_due)) sds_keep_appointments(desk, party, is_due, now->t);

    for (int pass = 0;; pass++) {
        const mask fleeting = sds_survey(desk, party, active, now, !pass, &residue);
        if (SDS_CONDITIONS) sds_test_conditions(desk, party, active & party->live, now);
        mask happens = sds_truth(0);
        vec event = sds_splat(0.0);
        for (int e = model->events; e--;)
            happens |= desk->pending[e], event = sds_select(desk->pending[e], sds_splat(e), event);
        if (pass >= SDS_LONGEST_CHAIN + model->events) sds_lose(desk, party, happens, SDS_PILED_UP, event, now->t);
        active &= party->live, happens &= active;
        if (sds_any(happens)) stops |= sds_do_events(desk, party, happens, event, now);
        else if (!sds_any(fleeting & active)) break;
    }
    stops &= party->live & sds_truth(desk->job->out.stop_time != NULL);
    party->stop_time = sds_select(stops, now->t, party->stop_time), party->live &= ~stops;
    if (model->channels) sds_note_restless(desk, party, active & party->live, now);
    sds_note_latched(desk, party, active & party->live);
}

/* For a memory that is new, or is a copy of another path's. The wait is exponential, so a new one is as good. */
SDS_INLINE void sds_wind_clocks(sds_desk *desk, sds_party *party, mask some) {
    const sds_model *const model = SDS_MODEL;
    const vec epoch = sds_token_of(sds_splat_bits(desk->job->noise.first_step)) - 1.0, never = sds_splat(0.0);
    party->ledger[SDS_EPOCH] = sds_select(some, epoch, party->ledger[SDS_EPOCH]);
    const bits paths = sds_drawer_of(desk, party);
    SDS_UNROLL for (int e = 0; e < model->events; e++) if (model->event[e].trigger == SDS_RATE) {
        vec *const clock = party->x + model->event[e].clock;
        const vec uniform = sds_draw_for_event(&desk->keys, paths, sds_splat(e), never, 0, NULL, desk->scratch);
        *clock = sds_select(some, sds_log(uniform), *clock);
    }
}

/* Starts the extremes and the ledger of paths that have none. */
SDS_INLINE void sds_begin_paths(sds_desk *desk, sds_party *party, const sds_instant *now) {
    const sds_model *const model = SDS_MODEL;
    const mask begins = now->begins;
    SDS_UNROLL for (int e = 0; e < model->events; e++) {
        const sds_event *const event = model->event + e;
        vec *const first = party->ledger + SDS_ENTRY(e, SDS_FIRST);
        vec *const mark = party->ledger + SDS_ENTRY(e, SDS_MARK);
        *first = sds_select(begins, sds_splat(INFINITY), *first);
        if (event->trigger == SDS_AT) *mark = sds_select(begins, sds_splat(-INFINITY), *mark);
    }
    /* Each extreme may use those before it. */
    SDS_UNROLL for (int i = 0; i < model->gauges; i++) if (model->gauge[i].role == SDS_EXTREME) {
        vec *const extreme = party->x + model->gauge[i].extreme;
        sds_read(model, now->reading_time, desk->k, party->x, &desk->from);
        *extreme = sds_select(begins, model->gauge[i].sign * desk->from.value[i], *extreme);
        sds_follow_point(i, begins, now->reading_time, desk->k, party->x, party->x);
    }
}

/* At the start of a call, and wherever the parameters change: anything may be different there, without a step. */
SDS_ONE_COPY void sds_meet(sds_desk *desk, sds_party *party, double t, double dt) {
    const sds_model *const model = SDS_MODEL;
    party->pace = sds_splat(dt), party->slack = sds_margin(sds_splat(t), sds_splat(t + dt));
    sds_instant now = sds_plain_instant(model, party->p, sds_splat(t), party->slack);
    vec *const owner = party->ledger + SDS_OWNER;
    const vec own = sds_token_of(sds_paths_of(desk, party));
    const mask is_foreign = party->live & ~sds_equal(*owner, own);
    now.begins = party->live & sds_is_number(*owner, 0), *owner = sds_select(is_foreign, own, *owner);
    model->bind(party->p, desk->k);
    if (model->implicit) sds_note_setting(party);
    if (sds_any(is_foreign)) sds_wind_clocks(desk, party, is_foreign);
    if (sds_any(now.begins)) sds_begin_paths(desk, party, &now);
    /* Times that are past are left out. */
    SDS_UNROLL for (int e = 0; e < model->events; e++) if (model->event[e].trigger == SDS_AT) {
        vec *const last = party->ledger + SDS_ENTRY(e, SDS_MARK);
        *last = sds_select(party->live, sds_greater(*last, now.t - party->slack - 0x1p-1000), *last);
    }
    const vec due = sds_splat(SDS_APPOINTED ? -INFINITY : INFINITY);
    party->ledger[SDS_DUE] = sds_select(party->live, due, party->ledger[SDS_DUE]);
    sds_happen(desk, party, party->live, &now);
}

#endif
