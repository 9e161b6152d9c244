/* What the code of events works with: its scratch, and one vector of paths at a time. */
#ifndef SDS_DESK_H
#define SDS_DESK_H

#include "sds_bridge.h"
#include "sds_dice.h"
#include "sds_switch.h"

enum { SDS_PIECES_BETWEEN_POLLS = 1 << 15 };

/* Lanes that may each be at another time. Only those in `live` are changed. */
typedef struct {
    vec *x, *ledger;
    const vec *p;
    bits row;
    mask live;     /* it has neither failed nor stopped */
    vec stop_time;
    vec pace;      /* the length of an ordinary step */
    vec slack;     /* times that are this close count as one */
    bits work;     /* steps computed */
} sds_party;

typedef struct {
    const sds_model *model;
    const sds_job *job;
    sds_outcome *outcome;
    sds_keys keys; /* of clocks and draws */
    int has_conditions, has_clocks, has_times, has_extremes;
    int is_cancelled, until_poll;

    vec *k, *y, *u, *times, *loading, *dice;
    vec *z, *fresh, *left, *right; /* normals: of the rest of a step; further ones; and of its two parts */
    vec *low, *high;               /* the values and then the slopes, at both ends of a search */
    vec *scratch;
    sds_reading from, to;
    mask *side;             /* by gauge: whether it is above 0, or about to be */
    mask *on;               /* and whether it is at 0 */
    mask *chosen;           /* for whatever a search has to remember */
    mask *holds, *pending;  /* by event */
} sds_desk;

SDS_INLINE int64_t sds_desk_scratch(const sds_model *model) {
    const int64_t counters = 2 * (1 + model->draws + model->channels + SDS_PADDING), slots = model->slots;
    return counters + slots + model->states + SDS_SPLIT_ROOM(slots) + sds_rescue_room(model);
}

/* The vectors that sds_desk_in shares out. */
SDS_INLINE int64_t sds_desk_room(const sds_model *model) {
    if (!sds_is_eventful(model)) return 0;
    const int64_t arguments = model->gauges + 2 * model->draws + 2, by_gauge = 2 * SDS_READING_ROOM(1) + 7;
    return model->hoisted + model->states + arguments + model->moved_times + model->noises + SDS_DICE * model->channels +
           4 * (int64_t)model->slots + by_gauge * model->gauges + 2 * model->events + sds_desk_scratch(model);
}

SDS_LOCAL void sds_desk_in(sds_desk *desk, vec *room, const sds_model *model, const sds_job *job, sds_outcome *outcome) {
    const int gauges = model->gauges, slots = model->slots;
    memset(desk, 0, sizeof *desk), memset(room, 0, (size_t)sds_desk_room(model) * sizeof(vec));
    desk->model = model, desk->job = job, desk->outcome = outcome;
    desk->keys = sds_keys_of(job->noise.seed ^ SDS_EVENT_STREAM), desk->until_poll = SDS_PIECES_BETWEEN_POLLS;
    for (const sds_event *event = model->event; event < model->event + model->events; event++) {
        desk->has_conditions |= event->trigger == SDS_WHEN, desk->has_clocks |= event->trigger == SDS_RATE;
        desk->has_times |= event->trigger == SDS_AT;
    }
    for (int i = 0; i < gauges; i++) desk->has_extremes |= model->gauge[i].role == SDS_EXTREME;

    desk->k = sds_share_out(&room, model->hoisted), desk->y = sds_share_out(&room, model->states);
    desk->u = sds_share_out(&room, gauges + 2 * model->draws + 2);
    desk->times = sds_share_out(&room, model->moved_times), desk->loading = sds_share_out(&room, model->noises);
    desk->dice = sds_share_out(&room, SDS_DICE * model->channels);
    desk->z = sds_share_out(&room, slots), desk->fresh = sds_share_out(&room, slots);
    desk->left = sds_share_out(&room, slots), desk->right = sds_share_out(&room, slots);
    desk->low = sds_share_out(&room, 2 * gauges), desk->high = sds_share_out(&room, 2 * gauges);
    desk->from = sds_reading_in(sds_share_out(&room, SDS_READING_ROOM(gauges)), gauges);
    desk->to = sds_reading_in(sds_share_out(&room, SDS_READING_ROOM(gauges)), gauges);
    desk->side = (mask *)(void *)sds_share_out(&room, 3 * gauges + 2 * model->events);
    desk->on = desk->side + gauges, desk->chosen = desk->on + gauges;
    desk->holds = desk->chosen + gauges, desk->pending = desk->holds + model->events;
    desk->scratch = room;
}

/* A slope or a variance may be 0/0 where the value is sound, as that of a distance is at the centre. */
SDS_INLINE void sds_read(const sds_model *model, vec t, const vec *k, const vec *x, const sds_reading *into) {
    if (!model->gauges) return;
    model->measure(t, k, x, SDS_OUTPUTS_OF(*into));
    for (vec *number = into->slope; number < into->ceiling; number++)
        *number = sds_from_bits(sds_bits(*number) & sds_finite(*number));
}

SDS_INLINE bits sds_paths_of(const sds_desk *desk, const sds_party *party) {
    return party->row + desk->job->noise.first_path;
}

/* `event` is the one at fault, or -1. */
SDS_ONE_COPY void sds_lose_lanes(sds_desk *desk, sds_party *party, mask failing, int reason, vec event, vec t) {
    SDS_EACH_LANE(lane) if (SDS_LANE(failing, lane))
        sds_note_failure(desk->outcome, reason, SDS_LANE(t, lane), (int)SDS_LANE(event, lane));
    for (int i = 0; i < desk->model->states; i++) party->x[i] = sds_select(failing, sds_splat(NAN), party->x[i]);
    party->live &= ~failing;
}

SDS_INLINE void sds_lose(sds_desk *desk, sds_party *party, mask failing, int reason, vec event, vec t) {
    if (SDS_SELDOM(sds_any(failing & party->live))) sds_lose_lanes(desk, party, failing & party->live, reason, event, t);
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

#endif
