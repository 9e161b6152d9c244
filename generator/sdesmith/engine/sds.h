/* The interface of the engine. A generated module fills an sds_model, a caller fills an sds_job, and a
   driver takes the one through the other. Every record is filled by the names of its fields. */
#ifndef SDS_H
#define SDS_H

#include "sds_vec.h"

#define SDS_MIN(a, b) ((a) < (b) ? (a) : (b))
#define SDS_MAX(a, b) ((a) > (b) ? (a) : (b))

#if defined(__GNUC__)
#define SDS_SELDOM(condition) __builtin_expect(condition, 0)
#else
#define SDS_SELDOM(condition) (condition)
#endif

/* ---- What a model gives ---- */

/* Equal steps from `start` to `end`. */
typedef struct {
    double start, dt, end;
    int64_t steps;
} sds_segment;

SDS_INLINE double sds_time_after(const sds_segment *segment, int64_t steps) {
    volatile double offset = (double)steps * segment->dt; /* rounded on its own, as NumPy does */
    return steps == segment->steps ? segment->end : segment->start + offset;
}

#define SDS_SAME_TIME 1e-9 /* of a step */

/* A switch or a fixed time that is this near to an end of a step counts as being there. */
SDS_INLINE vec sds_margin(vec start, vec end) {
    return sds_greater(0x1p-49 * sds_greater(sds_abs(start), sds_abs(end)), SDS_SAME_TIME * (end - start));
}

/* In place of a segment: steps of their own sizes, for one path. Step s goes from times[s] to times[s + 1] with
   k[s], and its end is saved as row s of x. */
typedef struct {
    const double *times;
    const vec *const *k;
    double *x;
} sds_trail;

/* Steps of watched paths that were running, lane by lane. Only a model with a replacement for its step counts them. */
typedef struct {
    bits taken, replaced;
    bits overflowed; /* replaced because a term was not finite */
} sds_counts;

enum { SDS_WHEN, SDS_RATE, SDS_AT };

typedef struct {
    int trigger, stops, sets, draws;
    int clock;              /* of a rate: its state */
    int times;              /* how many of its fixed times are numbers, */
    const double *time;     /* and those, increasing */
    int first_moved, moved; /* where the others are in the model's `timetable` */
} sds_event;

enum { SDS_EDGE, SDS_CLOCK, SDS_EXTREME };
enum { SDS_STEADY, SDS_SMOOTH, SDS_NOISY };

/* A function of the state that is followed between steps: the gap of a comparison, which holds above 0; the clock of a
   rate, whose event happens at 0; or what an extreme follows, times `sign`. */
typedef struct {
    int role, course, event, is_strict;
    int extreme; /* its state */
    double sign;
    int channel, opposite; /* whose random numbers its bridge takes; and the one that the noise moves the other way */
    int is_skewed;         /* its variance changes with it */
    int is_reset;          /* its own event sets a state that it reads */
    int is_nested;         /* it is an extreme that reads another */
    int turns, settles, is_rough; /* whether the model's `measure` has a turning, a settling and a roughness for it */
    double top;            /* the most that its formula can be, as 0 is for -abs(x) */
} sds_gauge;

/* A path's ledger: the path that owns it, or 0 before it has begun; the step at which that path took it over; its next
   fixed time; and three entries for each event. The mark of fixed times is the last that has passed, and that of a
   condition is one of those below. */
enum { SDS_OWNER, SDS_EPOCH, SDS_DUE };
enum { SDS_COUNT, SDS_FIRST, SDS_MARK };
enum { SDS_HOVERING = -1, SDS_ARMED, SDS_HELD, SDS_RESTLESS }; /* The outer two: the inner, near a noisy threshold. */
#define SDS_ENTRY(event, entry) (3 + 3 * (event) + (entry))
/* An implicit scheme adds the time since the path was last stirred up, as far as that matters, and a token of its
   parameters. */
#define SDS_AGE(events) SDS_ENTRY(events, 0)
#define SDS_SETTING(events) SDS_ENTRY(events, 1)
#define SDS_LEDGER(events, implicit) SDS_ENTRY(events, 2 * (implicit))

/* Whether the event's condition holds, so that it has to turn false before the event can happen again. */
SDS_INLINE mask sds_is_held(const vec *ledger, int event) {
    return sds_less(sds_splat(SDS_ARMED), ledger[SDS_ENTRY(event, SDS_MARK)]);
}

/* With this, a sweep takes a list of vectors, and leaves each after the first step in which something may happen to a
   lane. That lane stays at the step's start. The list becomes that of the vectors that were left like this. */
typedef struct {
    const vec *ledger;
    const vec *dice; /* a uniform for each step and channel, from dice + v * stride */
    int64_t stride;
    int64_t *taken;  /* by vector: how many of the steps are behind it. It goes on from there. */
    int is_lone;     /* there is one path, and every lane has its state and its ledger */
    int alarms;      /* the length of the list */
    int *vectors;
    mask *flagged;   /* for each on the list */
} sds_watch;

/* Whether all lanes hold one path, and whether each step's normals then begin with that path's, packed. */
enum { SDS_MANY, SDS_LONE, SDS_LONE_AND_PACKED };

/* Where a sweep finds the data of vector v. Vectors 2g and 2g + 1 are group g. */
typedef struct {
    vec *x;               /* `states` from x + v * states */
    vec *stop_time;       /* one for each vector; infinite while a path runs */
    const mask *watched;  /* one for each vector: the lanes that hold a real path that has not failed */
    const vec *p, *k;     /* the parameters, and what is hoisted */
    int own_params;       /* each vector has its own p and k; else all read the first */
    const vec *z[2];      /* `slots` normals for each step, from z[v % 2] + g * group_stride */
    int64_t group_stride;
    int may_stop;         /* if 0, the stopping condition is ignored */
    int lone;             /* only a looped model looks at it */
    int lenient;          /* a failure does not stop the sweep */
    sds_segment segment;
    const sds_trail *trail; /* or NULL */
    sds_watch *watch;       /* or NULL */
    const vec *own_time;    /* or NULL. For a single step, the times of each vector, in place of the segment's. */
    sds_counts *counts;     /* with `own_time` one for each vector; else one for all */
} sds_lanes;

typedef struct sds_model sds_model;
struct sds_desk;
struct sds_frame;
struct sds_party;
struct sds_queue;
struct sds_routine;
struct sds_stride;
struct sds_tile;

/* The engine's functions for one state, through which a module serves its callers in C. */
typedef struct {
    int (*step)(const sds_model *model, double t, double dt, const double *params, const double *zeta,
                int64_t modes, const double *x, double *y, double *gradient);
    void (*noise)(const sds_model *model, uint64_t seed, uint64_t path, uint64_t step, double *zeta);
    int (*stopped)(const sds_model *model, double t, const double *params, const double *x);
    /* And that of sds_loops.h, which a looped model then need not compile. */
    void (*perform)(const struct sds_routine *routine, const struct sds_frame *frames, int count, int is_packed,
                    int64_t turn);
} sds_calls;

struct sds_model {
    int lanes;                   /* SDS_LANES where it was compiled, which has to be the engine's */
    int states, params, hoisted; /* the lengths of x, p and k */
    int own, tracks;             /* x has the model's own states, then its tracks, and then clocks: */
    int values;                  /* so many. They alone decide a path's steps, and whether it fails. */
    int directions;              /* Then come the derivatives of the states and the tracks, in each of these. */
    int noises, modes;           /* the shape of the normals, as a user gives them */
    int slots;                   /* how many of them a step reads: */
    const int *modes_of;         /* the first modes_of[i] of noise i */
    int bounds;                  /* how many states have bounds, */
    const int *bounded;          /* and which */
    int stops;                   /* whether there is a stopping condition, or an event that stops */
    int crossings;               /* how many comparisons in it the noise can carry a path across */
    int unsure;                  /* whether `quiet` can overlook a switch */
    int timed, implicit;         /* whether a step reads the time; and whether it solves an equation, which can fail */
    double order, operations;    /* the power of dt that a step's error goes by, less a half; and its rough cost */
    size_t workspace;            /* the bytes of scratch that fixed steps get. The driver fits its tiles to them. */

    /* These are 0 unless its arrays are compiled to loops. */
    int looped, matrices;
    const int *matrix; /* the parameters that hold the addresses of those that it multiplies by */

    /* These are 0 in a model with no events and no tracks. */
    int ledger, events, gauges, channels, moved_times;
    int draws; /* the most of any event */
    const sds_event *event;
    const sds_gauge *gauge;

    /* Takes `count` steps from step `first` of the segment, for the vectors [from, to). It stops at a vector
       in which a watched lane fails, leaves that one unchanged, and returns its number; else it returns `to`. */
    int (*sweep)(const sds_lanes *lanes, int from, int to, int64_t first, int64_t count);

    /* The ways into sds_events.h, which is compiled with a model that has events or tracks, as the sweep is. */
    void (*meet)(struct sds_desk *desk, struct sds_party *party, double t, double dt);
    void (*take_in_pieces)(struct sds_desk *desk, struct sds_party *party, const struct sds_stride *stride);
    void (*sweep_watchfully)(struct sds_queue *queue, const struct sds_tile *tile, const sds_lanes *lanes, int from,
                             int to, int64_t first, int64_t done, int64_t count);
    void (*queue_all)(struct sds_queue *queue, const struct sds_tile *tile, const sds_lanes *lanes, int from, int to,
                      int64_t step, int64_t done);

    /* `bind` fills the part of k that depends on the parameters alone, and `prepare` then fills the rest. */
    void (*bind)(const vec *p, vec *k);
    void (*prepare)(vec dt, vec *k);

    void (*stopped)(vec t, const vec *p, const vec *x, mask *holds);

    /* `correlation` is NaN if these parameters give no valid one. `low` and `high` have `bounds` entries. */
    void (*constraints)(const vec *p, vec *correlation, vec *low, vec *high);

    /* Those below are NULL in a model that has no use for them. */

    /* Whether no condition on time and parameters changes from ends[0] to ends[1]. */
    void (*quiet)(const vec *p, const vec *ends, mask *holds);

    /* Whether the start, the middle and the end of that time show the course of each smooth function of time. */
    void (*resolves)(const vec *p, const vec *ends, mask *holds);

    /* Whether the stopping condition holds, or is within the reach of a step. */
    void (*nears_stop)(vec t, vec dt, const vec *p, const vec *x, mask *holds);

    /* For a step from x to `end`: the error in each state that bounds, kinks, jumps and roots within its reach may
       cause; and whether the noise meets one, so that the step must not be judged by its own noise. */
    void (*doubts)(vec t, vec dt, const vec *p, const vec *x, const vec *end, vec *doubt, mask *is_blind);

    /* Whether a step from x to `end` passes over much of a period, or through a pole. */
    void (*leaps)(vec t, vec dt, const vec *p, const vec *x, const vec *end, mask *holds);

    /* The Jacobian of the drift, times dt and u. */
    void (*tangent)(vec t, vec dt, const vec *p, const vec *x, const vec *u, vec *change);

    /* For each state: whether a bound or a root is so near that a step and its halves part ways even if both are
       sound; and how far the drift alone would then set them apart. */
    void (*strain)(vec t, const vec *k, const vec *x, mask *near, vec *strain);

    /* For each of the `crossings`: the difference of its sides, and that difference's drift and variance. */
    void (*margins)(vec t, const vec *p, const vec *x, vec *gap, vec *drift, vec *variance);

    /* The rest are for events and tracks. */

    /* For each gauge: its value, drift and variance; the slopes of that variance and of that drift by the value;
       the size that its rounding is a share of; the most that a bound lets an extreme be; whether it can decide
       anything now; and whether a bridge can reach its zero. The last three are for sds_haste.h: the speed of its
       fastest angle; the fastest rate of decay among the states that drive it; and the variance that it shows over
       times longer than 1 / pull, if noise drives only its drift. */
    void (*measure)(vec t, const vec *k, const vec *x, vec *value, vec *slope, vec *variance, vec *skew, vec *pull,
                    vec *size, vec *ceiling, mask *is_open, mask *is_bridged, vec *turning, vec *settling,
                    vec *roughness);

    /* Whether the condition of each event holds, if the gauges have the signs of u. */
    void (*conditions)(vec t, const vec *k, const vec *x, const vec *u, mask *holds);

    /* How each noise moves gauge u[0]. */
    void (*bearing)(vec t, const vec *k, const vec *x, const vec *u, vec *loading);

    /* One step of Newton's method to the zero of gauge u[0]: along the noise if u[1] is 1, and else straight. */
    void (*snap)(vec t, const vec *k, const vec *x, const vec *u, vec *y);

    /* The state after event u[0], whose draws are made of the normals and uniforms that alternate from u[1] on. */
    void (*reset)(vec t, const vec *k, const vec *x, const vec *u, vec *y, mask *is_drawn, mask *is_outside);

    void (*timetable)(const vec *p, vec *times);

    sds_calls engine; /* filled by whoever joins the model to an engine */
};

SDS_INLINE int sds_gradient_width(const sds_model *model) { return model->own + model->tracks; }

/* Where the derivatives in one direction begin, in x. */
SDS_INLINE int sds_direction_at(const sds_model *model, int direction) {
    return model->values + direction * sds_gradient_width(model);
}

/* An export without events defines SDS_UNEVENTFUL, so that their code is not compiled. */
#ifdef SDS_UNEVENTFUL
#define sds_is_eventful(model) ((void)(model), 0)
#else
#define sds_is_eventful(model) ((model)->ledger != 0)
#endif

/* ---- What a caller gives ---- */

/* Segment s takes equal steps from times[s] to times[s + 1]. */
typedef struct {
    int64_t segments, total; /* `total` is the sum of the steps */
    const double *times;
    const int64_t *steps;    /* how many each takes, */
    int64_t steps_stride;    /* which is 0 if they are all alike */
    int saves_start;         /* to row 0 */
    const int64_t *rows;     /* where each segment's end is saved, or -1. If NULL, each goes to the next row. */
    double exact_dt;         /* if not 0, the size of every step, which a difference of times would round */
} sds_grid;

SDS_INLINE int64_t sds_steps_in(const sds_grid *grid, int64_t segment) {
    return grid->steps[segment * grid->steps_stride];
}

/* The size of the steps of a segment that has some. */
SDS_INLINE double sds_step_size(const sds_grid *grid, int64_t segment) {
    const double length = grid->times[segment + 1] - grid->times[segment];
    return grid->exact_dt > 0 ? grid->exact_dt : length / (double)sds_steps_in(grid, segment);
}

/* Where the end of a segment is saved, or -1. */
SDS_INLINE int64_t sds_saved_row(const sds_grid *grid, int64_t segment) {
    return grid->rows ? grid->rows[segment] : segment + grid->saves_start;
}

/* And its start. */
SDS_INLINE int64_t sds_row_before(const sds_grid *grid, int64_t segment) {
    return segment ? sds_saved_row(grid, segment - 1) : grid->saves_start - 1;
}

/* A parameter that differs between paths, or between segments. */
typedef struct {
    int64_t index;
    const double *values;
    const int64_t *rows; /* the row of `values` for each segment; NULL if there is one row */
    int64_t row_stride, path_stride;
} sds_input;

SDS_INLINE const double *sds_values_in(const sds_input *input, int64_t segment) {
    return input->values + (input->rows ? input->rows[segment] : 0) * input->row_stride;
}

typedef struct {
    const double *shared; /* one for each parameter */
    const sds_input *inputs; /* which replace some of them */
    int64_t input_count;
} sds_values;

typedef struct {
    uint64_t seed, first_path, first_step;
    const double *given; /* NULL, or (paths, steps, noises, given_modes) in place of the seed's normals */
    int64_t given_modes;
    int are_increments;  /* `given` holds Wiener increments, and the seed gives the higher modes */
    int seedless;        /* `given` is all that there is */
    /* For fixed steps. `given` is (groups, steps, noises, given_modes, 16), from the job's `begin` on, and in a group
       the eight even paths come first, so that it can be read a vector at a time. The job has whole groups. */
    int is_grouped;
} sds_noise;

/* Where derivatives are saved. */
typedef struct {
    double *numbers; /* or NULL */
    int64_t direction_stride, path_stride, row_stride, state_stride;
} sds_gradient;

typedef struct {
    double *x;
    int64_t path_stride, row_stride, state_stride;
    sds_gradient gradient;
    double *stop_time; /* read and written; infinite while a path runs. NULL ignores the stopping condition. */
    int64_t *work;     /* or NULL. The steps that each path computed. Fixed steps only amend the grid's total there. */

    /* For events and tracks. Each array may be NULL. */
    int64_t paths, rows;
    double *tracks;  /* (tracks, paths, rows) */
    int64_t *counts; /* (events, paths, rows) */
    double *first;   /* (events, paths) */
    double *memory;  /* (paths, sds_memory_width): what a path carries from one job to the next; 0 before the first */
} sds_output;

typedef struct {
    int64_t row, event;
    double time;
} sds_entry;

/* Every event, in order of time for each path. `count` goes on past the room, unless `grow` makes more or fails. */
typedef struct sds_journal {
    void *entries;
    int64_t count, capacity, most;
    int (*grow)(struct sds_journal *journal); /* or NULL */
} sds_journal;

typedef struct {
    const double *atol; /* one for each state; NULL for fixed steps */
    double rtol;
    int64_t modes;      /* of the Brownian path: the model's, or more */
    int64_t max_steps;  /* for each path */
} sds_tolerance;

/* The steps whose starts are recorded. They do not decrease down a column, nor from its end to the next one's top. */
typedef struct {
    int64_t paths, columns;
    const int64_t *rows;  /* of those paths, increasing */
    const int64_t *steps; /* (paths, columns) */
    double *table;        /* (paths, columns, width): t, dt, the states and the parameters */
} sds_sample;

enum { SDS_SAMPLE_T, SDS_SAMPLE_DT, SDS_SAMPLE_X };
SDS_INLINE int sds_sample_width(const sds_model *model) { return SDS_SAMPLE_X + model->states + model->params; }

SDS_INLINE void sds_fill_row(const sds_model *model, const vec *x, const vec *p, int lane, double t, double dt,
                             double *row) {
    row[SDS_SAMPLE_T] = t, row[SDS_SAMPLE_DT] = dt, row += SDS_SAMPLE_X;
    for (int i = 0; i < model->states; i++) *row++ = ((const double *)(x + i))[lane];
    for (int i = 0; i < model->params; i++) *row++ = ((const double *)(p + i))[lane];
}

/* Shared with another thread while a job runs. */
typedef struct {
    int64_t cancelled, steps_done;
} sds_control;

/* A field that is left 0 has its default. */
typedef struct {
    int64_t begin, end; /* the paths to run, as rows of the arrays here */
    const double *x0;
    int64_t x0_stride;  /* `own`, or 0 if all paths start alike */
    const double *gradient0; /* (directions, sds_gradient_width) for each path; or NULL, for zeros */
    int64_t gradient0_stride;
    sds_grid grid;
    sds_values params;
    sds_noise noise;
    sds_tolerance tolerance;
    sds_output out;
    sds_sample sample;
    sds_journal *journal; /* or NULL */
    double *farthest; /* or NULL. It gets a row like the sample's, from the end of the outcome's `farthest` path. */
    volatile sds_control *control;
    int (*is_interrupted)(void); /* or NULL. Adaptive steps and events ask now and then: their time is unknown. */
} sds_job;

/* Why a path failed. runtime/failures.py has the words for each, in this order. */
enum {
    SDS_NOT_FINITE, /* after a fixed step */
    SDS_UNSOLVED,   /* Newton's method failed, however far a fixed step was halved */
    SDS_STUCK,      /* the shortest step is not within the tolerance, */
    SDS_UNDEFINED,  /* or is not even finite */
    SDS_OUTGROWN,   /* a state's rounding exceeds its tolerance */
    SDS_SPENT,      /* max_steps */
    SDS_NEGATIVE_RATE,
    SDS_SET_OUTSIDE,     /* of the bounds */
    SDS_PILED_UP,
    SDS_UNDEFINED_EVENT, /* a condition, an extreme, a draw or a new value is not a number */
    SDS_REASONS
};

/* What a job came to. */
typedef struct {
    int64_t failed_paths, failed_by[SDS_REASONS];
    double first_failure[SDS_REASONS];
    int culprit[SDS_REASONS];            /* the event at fault then, or -1 */
    uint64_t restless;                   /* a bit for each event that left a path on a noisy threshold; 63 for more */
    uint64_t latched;                    /* and for each whose reset left its own condition true */
    int unresolved;                      /* a condition or an extreme moved too fast for the finest pieces */
    int64_t work;                        /* steps computed beyond the grid's; if they are adaptive, all */
    int64_t shattered;                   /* fixed steps that Newton's method took only in many parts, */
    double first_shattered;              /* and the time of the first */
    int64_t taken, replaced, overflowed; /* as in sds_counts */
    int lost_switches;                   /* some were not found */
    int64_t farthest;                    /* the row of the running path that ends largest, */
    double magnitude;                    /* and the logarithm of their product, roughly */
} sds_outcome;

SDS_INLINE sds_outcome sds_no_outcome(void) {
    sds_outcome outcome;
    memset(&outcome, 0, sizeof outcome);
    outcome.magnitude = -1, outcome.first_shattered = INFINITY;
    return outcome;
}

SDS_INLINE void sds_note_failure(sds_outcome *outcome, int reason, double time, int event) {
    const double first = outcome->first_failure[reason];
    if (!outcome->failed_by[reason]++ || time < first || (time == first && event < outcome->culprit[reason]))
        outcome->first_failure[reason] = time, outcome->culprit[reason] = event;
    outcome->failed_paths++;
}

SDS_INLINE void sds_add_counts(sds_outcome *outcome, const sds_counts *counts) {
    SDS_EACH_LANE(lane) {
        outcome->taken += (int64_t)SDS_LANE(counts->taken, lane);
        outcome->replaced += (int64_t)SDS_LANE(counts->replaced, lane);
        outcome->overflowed += (int64_t)SDS_LANE(counts->overflowed, lane);
    }
}

SDS_INLINE mask sds_running(vec stop_time) { return sds_equal(stop_time, sds_splat(INFINITY)); }

SDS_INLINE mask sds_all_finite(const vec *x, int count) {
    vec zero_or_nan = x[0] * 0.0;
    SDS_UNROLL for (int i = 1; i < count; i++) zero_or_nan += x[i] * 0.0;
    return sds_not(sds_is_nan(zero_or_nan));
}

/* One step of one vector, in place, with a time for each lane. Only the lanes in `watched` are sure to be right. */
SDS_INLINE void sds_step_lanes(const sds_model *model, vec t, const vec *p, const vec *k, const vec *z, vec *x,
                               mask watched, sds_counts *counts) {
    vec stop_time = sds_splat(INFINITY);
    sds_lanes lanes;
    lanes.x = x, lanes.stop_time = &stop_time, lanes.watched = &watched, lanes.may_stop = 0, lanes.lenient = 1;
    lanes.p = p, lanes.k = k, lanes.own_params = 0, lanes.lone = SDS_MANY, lanes.counts = counts;
    lanes.z[0] = z, lanes.group_stride = 0, lanes.trail = NULL, lanes.watch = NULL, lanes.own_time = &t;
    model->sweep(&lanes, 0, 1, 0, 1);
}

#endif
