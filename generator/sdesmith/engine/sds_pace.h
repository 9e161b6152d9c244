/* Whether an adaptive step is kept, and how long the next is to be. docs/adaptive.md gives the reasons. */
#ifndef SDS_PACE_H
#define SDS_PACE_H

#include "sds_switch.h"
#include "sds_tree.h"
#include "sds_unseen.h"

#define SDS_LEAST_TOLERANCE 0x1p-49 /* of a state, below which its error is rounding */
#define SDS_UNDERFLOW 0x1p-1000     /* an error that any tolerance allows */
#define SDS_AT_A_STOP 0x1p-12       /* the longest share of the grid's step in which a path may stop, */
#define SDS_AT_REST 0x1p-40         /* and that of a lane without a path */
#define SDS_BLIND_ERROR 1024.0      /* what is kept of a step that must not be judged by its own noise */
enum { SDS_MOST_DROP = 4 };         /* halvings after one refusal */

#define SDS_RULE_ROOM(states) (2 * (states))

/* What holds for a whole job. Errors are in units of the tolerance. */
typedef struct {
    const sds_model *model;
    const sds_tolerance *tolerance;
    double easy;    /* Below this error, a step of twice the length will likely be kept. */
    double falling; /* the most that an error is expected to fall by, when the step is halved */
    int may_stop;
    vec *doubt; /* scratch: SDS_RULE_ROOM */
} sds_rule;

/* What a lane remembers, from the start of a segment on. */
typedef struct {
    vec wanted;    /* the share of the grid's step */
    vec earlier;   /* the error of the node before, if it was as long as the next one is to be; else 0 */
    mask on_trial; /* The next attempt only tries that length, on noise that is not the path's. */
} sds_pace;

/* A node, in time. */
typedef struct {
    vec t, dt, share;
    mask can_shorten;
} sds_span;

typedef struct {
    mask kept, refused; /* A trial is neither. */
    mask stuck;         /* It is not good enough, and cannot be shorter; */
    mask undefined;     /* and is not even finite. */
    mask eventful;      /* It has to be taken again in pieces. */
    mask outgrown;      /* A state is so large that its tolerance is below its rounding. */
} sds_verdicts;

SDS_INLINE sds_rule sds_rule_of(const sds_model *model, const sds_tolerance *tolerance, int may_stop, vec *doubt) {
    sds_rule rule;
    rule.model = model, rule.tolerance = tolerance, rule.may_stop = may_stop, rule.doubt = doubt;
    rule.easy = exp2(-model->order - 2), rule.falling = exp2(model->order + 1.5);
    return rule;
}

/* A single estimate is now and then small by chance. That matters only where nothing is known of the length yet. */
SDS_INLINE void sds_restart(sds_pace *pace, mask begins) {
    pace->wanted = sds_select(begins, sds_splat(1.0), pace->wanted);
    pace->earlier = sds_select(begins, sds_splat(0.0), pace->earlier), pace->on_trial |= begins;
}

/* A lane without a path still computes. With a short step, it keeps no loop of Newton's going. */
SDS_INLINE void sds_rest(sds_pace *pace, sds_branch *at, int lane) {
    *sds_number_in(&pace->wanted, lane) = SDS_AT_REST;
    *sds_number_in(&at->start, lane) = 0.0, *sds_number_in(&at->share, lane) = 1.0;
}

/* Four roundings of the time, or of the grid's step. */
SDS_INLINE vec sds_fuzz(const sds_span *span) { return 0x1p-50 * sds_max(sds_abs(span->t), span->dt / span->share); }

SDS_INLINE mask sds_may_shorten(const sds_model *model, const sds_span *span) {
    return model->timed ? span->can_shorten & sds_less(0x1p-50 * sds_abs(span->t), span->dt) : span->can_shorten;
}

/* Just inside the node, if it begins at a switch. */
SDS_INLINE vec sds_reading_time(const sds_model *model, const sds_span *span, const vec *p) {
    if (!model->quiet) return span->t;
    const vec fuzz = sds_fuzz(span);
    return sds_select(sds_is_quiet(model, p, span->t - fuzz, span->t + fuzz), span->t, span->t + 2.0 * fuzz);
}

SDS_INLINE vec sds_allowed(const sds_tolerance *tolerance, const sds_ends *ends, int i) {
    const double atol = tolerance->atol[i] + SDS_UNDERFLOW;
    return atol + tolerance->rtol * sds_greater(sds_abs(ends->start[i]), sds_abs(ends->end[i]));
}

/* Whether rough places may cause more error than is allowed. Only the start sets that, as the noise must not. */
SDS_ONE_COPY mask sds_is_rough(const sds_rule *rule, const sds_span *span, const sds_ends *ends, const vec *p,
                               mask *is_blind) {
    const sds_ends at_rest = {ends->start, ends->start, ends->start, ends->start};
    mask is_rough = sds_truth(0);
    rule->model->doubts(span->t, span->dt, p, ends->start, ends->end, rule->doubt, is_blind);
    for (int i = 0; i < rule->model->values; i++)
        is_rough |= sds_less(sds_allowed(rule->tolerance, &at_rest, i), rule->doubt[i]);
    return is_rough;
}

/* What can be told before any step is taken. */
SDS_INLINE mask sds_is_too_long(const sds_rule *rule, const sds_pace *pace, const sds_span *span, const vec *x,
                                const vec *p) {
    const sds_model *const model = rule->model;
    const sds_ends at_rest = {x, x, x, x};
    mask is_blind, hides = sds_truth(0);
    if (model->quiet || model->resolves) {
        const vec fuzz = sds_fuzz(span), ends[2] = {span->t + fuzz, span->t + span->dt - fuzz};
        mask quiet = sds_truth(1), resolved = sds_truth(1);
        if (model->quiet) model->quiet(p, ends, &quiet);
        if (model->resolves) model->resolves(p, ends, &resolved);
        hides = ~(quiet & resolved) & sds_less(4.0 * fuzz, span->dt);
    }
    if (model->doubts) hides |= sds_is_rough(rule, span, &at_rest, p, &is_blind);
    return (sds_less(pace->wanted, span->share) | hides) & sds_may_shorten(model, span);
}

SDS_INLINE mask sds_moves_by_tolerance(const sds_rule *rule, const sds_ends *ends, double share) {
    mask moves = sds_truth(0);
    for (int i = 0; i < rule->model->own; i++) {
        const vec first = sds_abs(ends->middle[i] - ends->start[i]), second = sds_abs(ends->end[i] - ends->middle[i]);
        moves |= sds_less(sds_allowed(rule->tolerance, ends, i), share * sds_greater(first, second));
    }
    return moves;
}

/* A path may cross a threshold and come back. So near one, a step may not move a state by more than its tolerance. */
SDS_ONE_COPY mask sds_may_miss_stop(const sds_rule *rule, const sds_span *span, const sds_ends *ends, const vec *p) {
    const vec half = 0.5 * span->dt, *const states[3] = {ends->start, ends->middle, ends->end};
    mask near = sds_truth(0), moves;
    rule->model->stopped(span->t + span->dt, p, ends->start, &moves); /* by time alone, which is found like a switch */
    moves &= sds_less(4.0 * sds_fuzz(span), span->dt);
    moves |= sds_less(sds_splat(SDS_AT_A_STOP), span->share);
    for (int point = 0; point < 3; point++) {
        mask holds;
        rule->model->nears_stop(span->t + (double)point * half, half, p, states[point], &holds);
        near |= holds;
    }
    return near & (moves | sds_moves_by_tolerance(rule, ends, 1.0)) & sds_may_shorten(rule->model, span);
}

/* Fills `unseen` with the errors that a step and its halves share. Later implicit steps grow out of the trials, and so
   cannot jump a transient. A step that was replaced near a bound may have stalled there; `k` is that of a half. */
SDS_INLINE void sds_find_unseen(const sds_rule *rule, const sds_span *span, const sds_ends *ends, const vec *p,
                                const vec *k, mask on_trial, mask replaced, vec *unseen) {
    const sds_model *const model = rule->model;
    const int n = model->values;
    vec *const room = rule->doubt;
    if (model->tangent && (!model->implicit || sds_any(on_trial))) {
        sds_fast_bend(model, span->t, span->dt, p, ends, unseen, room);
        if (model->implicit) for (int i = 0; i < n; i++) unseen[i] = sds_select(on_trial, unseen[i], sds_splat(0.0));
    } else {
        for (int i = 0; i < n; i++) unseen[i] = sds_splat(0.0);
    }
    if (model->implicit || !sds_any(replaced)) return;
    model->strain(span->t, k, ends->start, (mask *)(void *)(room + n), room);
    for (int i = 0; i < n; i++) unseen[i] = sds_select(replaced, sds_greater(sds_abs(room[i]), unseen[i]), unseen[i]);
}

SDS_INLINE mask sds_half_leaps(const sds_model *model, const sds_span *span, const sds_ends *ends, const vec *p) {
    const vec half = 0.5 * span->dt;
    mask first, second;
    model->leaps(span->t, half, p, ends->start, ends->middle, &first);
    model->leaps(span->t + half, half, p, ends->middle, ends->end, &second);
    return first | second;
}

/* Judges the attempts of the lanes that were `ready`, and sets their pace. Those `near_event` have to be shorter. */
SDS_INLINE sds_verdicts sds_judge(const sds_rule *rule, sds_pace *pace, const sds_span *span, const sds_ends *ends,
                                  const vec *unseen, const vec *p, mask ready, mask near_event) {
    const sds_ends at_rest = {ends->start, ends->start, ends->start, ends->start};
    sds_verdicts found;
    vec error = sds_splat(0.0), zero_or_nan = sds_splat(0.0);
    found.outgrown = sds_truth(0);
    for (int i = 0; i < rule->model->values; i++) {
        const vec difference = sds_abs(ends->whole[i] - ends->end[i]), allowed = sds_allowed(rule->tolerance, ends, i);
        const vec least = SDS_LEAST_TOLERANCE * sds_abs(ends->start[i]);
        error = sds_greater(sds_greater(unseen[i], difference) / allowed, error);
        zero_or_nan += difference * 0.0;
        found.outgrown |= ready & ~sds_less_equal(least, sds_allowed(rule->tolerance, &at_rest, i)); /* or NaN */
    }
    found.undefined = sds_is_nan(zero_or_nan);
    const mask leaps = rule->model->leaps ? sds_half_leaps(rule->model, span, ends, p) : sds_truth(0);
    const mask is_void = found.undefined | leaps;
    error = sds_select(is_void, sds_splat(2 * rule->falling), error);

    const mask is_good = sds_less_equal(error, sds_splat(1.0)), is_real = ready & ~pace->on_trial;
    const mask may_shorten = sds_may_shorten(rule->model, span);
    found.kept = is_real & is_good;
    if (rule->model->doubts) {
        mask is_blind;
        const mask is_rough = sds_is_rough(rule, span, ends, p, &is_blind) & may_shorten;
        found.kept |= is_real & is_blind & ~is_void & sds_less_equal(error, sds_splat(SDS_BLIND_ERROR));
        found.kept &= ~is_rough;
    }
    if (rule->may_stop) found.kept &= ~sds_may_miss_stop(rule, span, ends, p);
    found.kept &= ~(near_event & may_shorten);
    found.refused = is_real & ~found.kept, found.stuck = found.refused & ~may_shorten;

    vec shorter = 0.5 * span->share;
    double limit = rule->falling;
    for (int drop = 1; drop < SDS_MOST_DROP; drop++, limit *= rule->falling)
        shorter = sds_select(sds_less(sds_splat(limit), error), 0.5 * shorter, shorter);
    const mask is_easy = sds_less(sds_greater(error, pace->earlier), sds_splat(rule->easy));
    const vec next = sds_select(is_easy, sds_greater(2.0 * span->share, pace->wanted), span->share);
    pace->wanted = sds_select(ready & ~is_good, shorter, sds_select(found.kept, next, pace->wanted));
    pace->earlier = sds_select(ready, sds_select(is_good & ~is_easy, error, sds_splat(0.0)), pace->earlier);
    pace->on_trial &= ~ready | (~is_good & may_shorten);
    return found;
}

#endif
