/* What the driver of adaptive steps holds, laid out in its workspace. */
#ifndef SDS_CREWS_H
#define SDS_CREWS_H

#include "sds_pace.h"
#include "sds_walkers.h"

enum {
    SDS_MOST_CREWS = 12,
    SDS_NORMAL_OPERATIONS = 80, /* what a normal costs, with its part in a halving */
    SDS_CALL_OPERATIONS = 40    /* and a call of the step */
};

#define SDS_LOOSEST_CLOCK 1e-4 /* without rtol. A clock has no units, and atol has. */
#define SDS_TIGHTEST_CLOCK 1e-8

/* One vector of lanes, and its attempt. Each array is followed by that of the next crew, so one sweep serves all. */
typedef struct {
    sds_walkers w;
    sds_pace pace;
    int index;
    int has_trial;             /* whose normals stand in for those of the node */
    vec *aside, *left, *right; /* normals: the node's own, during a trial; and of the halves */
    vec *whole, *middle, *end; /* states */
    vec *unseen;               /* errors that those share */
} sds_crew;

typedef struct {
    sds_roster roster;
    sds_rule rule;
    sds_tolerance tolerance; /* with an atol for tracks and clocks too */
    sds_shape shape; /* of the path, which may have more modes than a step reads */
    int vectors, pairs;
    double step_cost, halving_cost;
    sds_keys keys, side_keys;
    sds_weights weights;
    vec *low, *high, *packed, *scratch, *midway;
    sds_counts counts;
    mask ready[SDS_MOST_CREWS]; /* to take their nodes in this round */
    vec never[SDS_MOST_CREWS];  /* a sweep's stopping times */
    sds_crew crews[SDS_MOST_CREWS];
} sds_adaptation;

SDS_INLINE mask *sds_ready(sds_adaptation *a, const sds_crew *crew) { return a->ready + crew->index; }

#define SDS_EACH_CREW(crew, a) for (sds_crew *crew = (a)->crews; crew < (a)->crews + (a)->vectors; crew++)

/* A noise that the step does not read has no normals. */
SDS_INLINE int sds_path_modes(const sds_model *model, const sds_job *job, int noise) {
    return model->modes_of[noise] ? (int)job->tolerance.modes : 0;
}

SDS_INLINE int64_t sds_path_slots(const sds_model *model, const sds_job *job) {
    int64_t slots = 0;
    for (int i = 0; i < model->noises; i++) slots += sds_path_modes(model, job, i);
    return slots;
}

/* As many as the job can fill, and as stay in the cache. */
SDS_INLINE int sds_suitable_crews(const sds_model *model, const sds_job *job) {
    const int64_t needed = (job->end - job->begin + SDS_LANES - 1) / SDS_LANES;
    const int64_t fitting = SDS_TILE_WIDTH / (sds_path_slots(model, job) + model->states);
    return (int)SDS_MAX(1, SDS_MIN(SDS_MIN(needed, fitting), (int)SDS_MOST_CREWS));
}

/* The workspace for this many crews: what the two functions below share out, and a vector to align it. */
SDS_INLINE size_t sds_adaptive_bytes(const sds_model *model, const sds_job *job, int crews) {
    const int64_t n = model->states, slots = sds_path_slots(model, job);
    const int64_t each = 5 * n + model->params + model->hoisted + model->ledger + SDS_AHEAD_ROOM(slots) + 9 * slots;
    const int64_t halving = sds_weights_room(job->tolerance.modes) + slots + SDS_SPLIT_ROOM(slots);
    const int64_t events = sds_desk_room(model) + SDS_READING_ROOM(model->gauges) + n / SDS_LANES + 1;
    const int64_t shared = SDS_RULE_ROOM(n) + model->noises + events + halving + 2 * SDS_PADDING + 2;
    return sizeof(sds_adaptation) + sizeof(vec) * (size_t)(shared + crews * each);
}

/* One crew's part of an array that has `vectors` for each. */
SDS_INLINE vec *sds_part_of(const sds_adaptation *a, int index, vec **room, int64_t vectors) {
    return sds_share_out(room, a->vectors * vectors) + index * vectors;
}

/* Until a lane has a path, it holds the job's first start. */
SDS_INLINE void sds_set_up_crew(sds_adaptation *a, int c, vec *room) {
    sds_crew *const crew = a->crews + c;
    const sds_model *const model = a->roster.model;
    const sds_job *const job = a->roster.job;
    const int n = model->states, slots = a->shape.slots;
    sds_walkers *const w = &crew->w;
    memset(crew, 0, sizeof *crew);
    crew->index = c, a->ready[c] = sds_truth(0), a->never[c] = sds_splat(INFINITY);
    w->x = sds_part_of(a, c, &room, n), w->p = sds_part_of(a, c, &room, model->params);
    w->k = sds_part_of(a, c, &room, model->hoisted), w->ledger = sds_part_of(a, c, &room, model->ledger);
    crew->whole = sds_part_of(a, c, &room, n), crew->middle = sds_part_of(a, c, &room, n);
    crew->end = sds_part_of(a, c, &room, n), crew->unseen = sds_part_of(a, c, &room, n);
    crew->aside = sds_part_of(a, c, &room, slots);
    crew->left = sds_part_of(a, c, &room, slots), crew->right = sds_part_of(a, c, &room, slots);
    vec *const z = sds_part_of(a, c, &room, slots);
    w->at = sds_branch_in(z, sds_part_of(a, c, &room, SDS_AHEAD_ROOM((int64_t)slots)), slots);

    for (int i = 0; i < n; i++) w->x[i] = sds_splat(i < model->own ? job->x0[job->begin * job->x0_stride + i] : 0.0);
    for (int i = 0; i < model->ledger; i++) w->ledger[i] = sds_splat(0.0);
    for (int i = 0; i < model->params; i++) w->p[i] = sds_splat(job->params.shared[i]);
    model->bind(w->p, w->k);
    w->dt = sds_splat(1.0), w->time = w->end = sds_splat(job->grid.times[0]);
    SDS_EACH_LANE(lane) sds_rest(&crew->pace, &w->at, lane);
}

/* A track or a clock has no atol of its own. It gets the least of the states' that is not 0, or else rtol. */
SDS_INLINE sds_tolerance sds_tolerance_for_all(const sds_model *model, sds_tolerance tolerance, double *atol) {
    double least = INFINITY;
    for (int i = 0; i < model->own; i++) if ((atol[i] = tolerance.atol[i]) > 0) least = SDS_MIN(least, atol[i]);
    for (int i = model->own; i < model->states; i++) atol[i] = least < INFINITY ? least : tolerance.rtol;
    for (int i = model->own + model->tracks; i < model->states; i++) /* a clock has no unit */
        atol[i] = tolerance.rtol ? tolerance.rtol : SDS_MAX(SDS_MIN(least, SDS_LOOSEST_CLOCK), SDS_TIGHTEST_CLOCK);
    tolerance.atol = atol;
    return tolerance;
}

SDS_INLINE sds_adaptation *sds_lay_out_crews(void *workspace, size_t bytes, const sds_model *model,
                                             const sds_job *job) {
    vec *room = sds_aligned(workspace);
    sds_adaptation *const a = (sds_adaptation *)(void *)sds_share_out(&room, sizeof *a / sizeof(vec) + 1);
    int *const modes_of = (int *)(void *)sds_share_out(&room, model->noises);
    const int slots = (int)sds_path_slots(model, job);
    memset(&a->roster, 0, sizeof a->roster), memset(&a->counts, 0, sizeof a->counts);
    a->roster.model = model, a->roster.job = job, a->roster.may_stop = model->stops && job->out.stop_time;
    a->roster.outcome = sds_no_outcome();
    vec *const doubt = sds_share_out(&room, SDS_RULE_ROOM(model->states));
    double *const atol = (double *)sds_share_out(&room, model->states / SDS_LANES + 1);
    a->tolerance = sds_tolerance_for_all(model, job->tolerance, atol);
    a->rule = sds_rule_of(model, &a->tolerance, a->roster.may_stop && model->nears_stop, doubt);
    a->midway = sds_share_out(&room, SDS_READING_ROOM(model->gauges));
    if (sds_is_eventful(model))
        sds_desk_in(&a->roster.desk, sds_share_out(&room, sds_desk_room(model)), model, job, &a->roster.outcome);
    a->vectors = sds_suitable_crews(model, job), a->pairs = 0;
    while (a->vectors > 1 && sds_adaptive_bytes(model, job, a->vectors) > bytes) a->vectors--;
    for (int i = 0; i < model->noises; i++)
        modes_of[i] = sds_path_modes(model, job, i), a->pairs += (modes_of[i] + 1) / 2;
    a->shape.noises = model->noises, a->shape.slots = slots, a->shape.modes_of = modes_of;
    a->halving_cost = SDS_CALL_OPERATIONS + 2.0 * a->pairs * SDS_NORMAL_OPERATIONS;
    a->step_cost = 3.0 * (SDS_CALL_OPERATIONS + model->operations) + a->halving_cost;
    a->side_keys = sds_keys_of(job->noise.seed ^ SDS_SIDE_STREAM);

    a->low = sds_share_out(&room, 2 * (int64_t)a->vectors * slots + SDS_PADDING);
    a->high = sds_share_out(&room, 2 * (int64_t)a->vectors * slots + SDS_PADDING);
    a->packed = sds_share_out(&room, (int64_t)a->vectors * slots);
    a->scratch = sds_share_out(&room, slots + SDS_SPLIT_ROOM(slots));
    vec *const tables = sds_share_out(&room, sds_weights_room(job->tolerance.modes));
    if (slots) a->weights = sds_weigh((int)job->tolerance.modes, tables, a->scratch);
    for (int c = 0; c < a->vectors; c++) sds_set_up_crew(a, c, room);
    return a;
}

#endif
