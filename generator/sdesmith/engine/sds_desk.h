/* What the drivers hand to a model's code for events: scratch, and one vector of paths at a time. */
#ifndef SDS_DESK_H
#define SDS_DESK_H

#include "sds_bridge.h"
#include "sds_dice.h"
#include "sds_switch.h"

#define SDS_CLEAR 3.0            /* deviations of a step, by which a path has to get away from a noisy threshold */
enum { SDS_PIECES_BETWEEN_POLLS = 1 << 15 };

/* Lanes that may each be at another time. Only those in `live` are changed. */
typedef struct sds_party {
    vec *x, *ledger;
    const vec *p;
    bits row;
    mask live;     /* it has neither failed nor stopped */
    vec stop_time;
    vec pace;      /* the length of an ordinary step */
    vec slack;     /* times that are this close count as one */
    bits work;     /* steps computed */
} sds_party;

/* The step that each lane of a party has to take. Its normals are the desk's z. */
typedef struct sds_stride {
    vec t, dt, end;
    bits number;     /* which, with the path, names its further random numbers */
    const vec *dice; /* the uniform of each channel; or NULL, if none was looked at yet */
} sds_stride;

typedef struct sds_desk {
    const sds_model *model;
    const sds_job *job;
    sds_outcome *outcome;
    sds_keys keys; /* of clocks and draws */
    int is_cancelled, until_poll;

    vec *k, *y, *u, *times, *loading, *dice;
    vec *z, *fresh, *left, *right; /* normals: of the rest of a step; further ones; and of its two parts */
    vec *low, *high;               /* the values and then the slopes, at both ends of a search */
    vec *before;                   /* by gauge: its value when its event happened at this instant, or NaN */
    vec *probe;                    /* states, normals and a reading, for a look into a piece */
    vec *scratch;
    sds_reading from, to;
    mask *side;             /* by gauge: whether it is above 0, or about to be */
    mask *on;               /* and whether it is at 0 */
    mask *chosen;           /* for whatever a search has to remember */
    mask *holds, *pending;  /* by event */
} sds_desk;

/* The lanes that fixed steps have gathered from a tile. */
typedef struct sds_queue {
    sds_desk desk;
    sds_party party;
    sds_stride stride;
    vec *p, *dice;
    int count, vector[SDS_LANES], lane[SDS_LANES]; /* the lanes that wait, and where each came from */
    int64_t done[SDS_LANES];                       /* its steps, with this one */
} sds_queue;

SDS_INLINE int64_t sds_desk_scratch(const sds_model *model) {
    const int64_t counters = 2 * (1 + model->draws + model->channels + SDS_PADDING), slots = model->slots;
    return counters + slots + model->states + SDS_SPLIT_ROOM(slots) + sds_rescue_room(model);
}

/* The vectors that sds_desk_in shares out. */
SDS_INLINE int64_t sds_desk_room(const sds_model *model) {
    if (!sds_is_eventful(model)) return 0;
    const int64_t arguments = model->gauges + 2 * model->draws + 2, by_gauge = 3 * SDS_READING_ROOM(1) + 8;
    const int64_t for_a_step = model->hoisted + 2 * model->states + arguments + model->moved_times + model->noises;
    return for_a_step + SDS_DICE * model->channels + 5 * (int64_t)model->slots + by_gauge * model->gauges +
           2 * model->events + sds_desk_scratch(model);
}

SDS_LOCAL void sds_desk_in(sds_desk *desk, vec *room, const sds_model *model, const sds_job *job,
                           sds_outcome *outcome) {
    const int gauges = model->gauges, slots = model->slots;
    memset(desk, 0, sizeof *desk), memset(room, 0, (size_t)sds_desk_room(model) * sizeof(vec));
    desk->model = model, desk->job = job, desk->outcome = outcome;
    desk->keys = sds_keys_of(job->noise.seed ^ SDS_EVENT_STREAM), desk->until_poll = SDS_PIECES_BETWEEN_POLLS;

    desk->k = sds_share_out(&room, model->hoisted), desk->y = sds_share_out(&room, model->states);
    desk->u = sds_share_out(&room, gauges + 2 * model->draws + 2);
    desk->times = sds_share_out(&room, model->moved_times), desk->loading = sds_share_out(&room, model->noises);
    desk->dice = sds_share_out(&room, SDS_DICE * model->channels);
    desk->z = sds_share_out(&room, slots), desk->fresh = sds_share_out(&room, slots);
    desk->left = sds_share_out(&room, slots), desk->right = sds_share_out(&room, slots);
    desk->low = sds_share_out(&room, 2 * gauges), desk->high = sds_share_out(&room, 2 * gauges);
    desk->before = sds_share_out(&room, gauges);
    desk->probe = sds_share_out(&room, model->states + slots + SDS_READING_ROOM(gauges));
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
    vec *const numbers = into->slope; /* and the four outputs after it */
    SDS_UNROLL for (int i = 0; i < 5 * model->gauges; i++)
        numbers[i] = sds_from_bits(sds_bits(numbers[i]) & sds_finite(numbers[i]));
}

SDS_INLINE mask sds_is_number(vec numbers, int number) { return sds_equal(numbers, sds_splat(number)); }

SDS_INLINE vec sds_level_of(const sds_gauge *gauge, const vec *x) {
    return gauge->role == SDS_EXTREME ? gauge->sign * x[gauge->extreme] : sds_splat(0.0);
}

#endif
