/* Lanes that each go through the grid at their own pace, and take up the next path when theirs has ended. */
#ifndef SDS_WALKERS_H
#define SDS_WALKERS_H

#include "sds_transfer.h"

/* Where one lane is in the job. */
typedef struct {
    int64_t row, index; /* of its path and its segment */
    sds_segment segment;
    int64_t step, done; /* steps of the grid behind it: in the segment, and in all */
    int64_t entry;      /* its first in the job's sample, or -1 */
    int64_t records;    /* how many it has written there */
} sds_whereabouts;

/* One vector of them. */
typedef struct {
    vec *x, *p, *k, *ledger;
    sds_branch at;
    sds_origin origin;
    bits scrambled_step;
    vec time, dt, end;   /* of the grid's step that is the root of the tree */
    mask active;
    mask needs_normals;  /* it has come to a new root */
    mask begins;         /* and to a new segment */
    bits work, kept, due; /* steps computed; nodes kept; the count of those at which one is next recorded */
    sds_whereabouts of[SDS_LANES];
} sds_walkers;

/* What all the walkers of a job share. */
typedef struct {
    const sds_model *model;
    const sds_job *job;
    int64_t next, last; /* the rows that no lane has taken up */
    int64_t sampled;    /* the first of the sample's rows that is not behind those */
    int may_stop;
    sds_outcome outcome;
    sds_desk desk;
} sds_roster;

SDS_INLINE sds_seat sds_seat_of(const sds_walkers *w, int lane) {
    sds_seat seat;
    seat.x = w->x, seat.ledger = w->ledger, seat.lane = lane, seat.row = w->of[lane].row;
    return seat;
}

SDS_INLINE sds_party sds_party_of(const sds_walkers *w, vec *x, mask live) {
    sds_party party;
    party.x = x, party.ledger = w->ledger, party.p = w->p, party.live = live;
    party.stop_time = sds_splat(INFINITY), party.row = party.work = sds_splat_bits(0);
    SDS_EACH_LANE(lane) SDS_LANE(party.row, lane) = (uint64_t)w->of[lane].row;
    return party;
}

SDS_INLINE void sds_save_lane(const sds_roster *roster, sds_walkers *w, int lane, int64_t saved) {
    const sds_seat seat = sds_seat_of(w, lane);
    sds_save_path(roster->model, &roster->job->out, &seat, saved);
}

SDS_INLINE void sds_count_done(const sds_roster *roster, sds_whereabouts *of, int64_t steps) {
    volatile sds_control *const control = roster->job->control;
    of->done += steps;
    if (control) control->steps_done = control->steps_done + steps;
}

/* The path keeps its state for the rest of the grid, and leaves the lane. */
SDS_INLINE void sds_end_path(sds_roster *roster, sds_walkers *w, int lane) {
    const sds_job *const job = roster->job;
    sds_whereabouts *const of = w->of + lane;
    const int64_t work = (int64_t)*sds_bits_in(&w->work, lane);
    const sds_seat seat = sds_seat_of(w, lane);
    sds_save_rest(roster->model, job, &seat, of->index);
    if (sds_is_eventful(roster->model)) sds_close_ledger(roster->model, &job->out, &seat);
    sds_count_done(roster, of, job->grid.total - of->done);
    if (job->out.work) job->out.work[of->row] = work;
    roster->outcome.work += work;
    *sds_bits_in(&w->active, lane) = 0;
}

SDS_INLINE void sds_stop_path(sds_roster *roster, sds_walkers *w, int lane, double time) {
    if (roster->may_stop) roster->job->out.stop_time[w->of[lane].row] = time;
    sds_end_path(roster, w, lane);
}

SDS_INLINE void sds_blank_lane(const sds_roster *roster, sds_walkers *w, int lane) {
    for (int i = 0; i < roster->model->states; i++) *sds_number_in(w->x + i, lane) = NAN;
}

SDS_INLINE void sds_load_inputs(const sds_roster *roster, sds_walkers *w, int lane) {
    const sds_values *const params = &roster->job->params;
    const sds_whereabouts *const of = w->of + lane;
    for (const sds_input *input = params->inputs; input < params->inputs + params->input_count; input++)
        *sds_number_in(w->p + input->index, lane) = sds_values_in(input, of->index)[of->row * input->path_stride];
    roster->model->bind(w->p, w->k);
}

SDS_INLINE void sds_enter_step(const sds_roster *roster, sds_walkers *w, int lane) {
    const sds_whereabouts *const of = w->of + lane;
    *sds_number_in(&w->time, lane) = sds_time_after(&of->segment, of->step);
    if (sds_is_eventful(roster->model)) *sds_number_in(&w->end, lane) = sds_time_after(&of->segment, of->step + 1);
    *sds_bits_in(&w->origin.step, lane) = roster->job->noise.first_step + (uint64_t)of->done;
    *sds_bits_in(&w->needs_normals, lane) = UINT64_MAX;
}

/* sds_meet, as the lane's segment begins. Returns 0 if its path ends there. */
SDS_ONE_COPY int sds_meet_lane(sds_roster *roster, sds_walkers *w, int lane) {
    const sds_grid *const grid = &roster->job->grid;
    const int64_t index = w->of[lane].index;
    sds_party party = sds_party_of(w, w->x, sds_is_number(sds_lane_numbers(), lane));
    const double dt = sds_steps_in(grid, index) ? sds_step_size(grid, index) : 0.0;
    roster->model->meet(&roster->desk, &party, grid->times[index], dt);
    sds_save_lane(roster, w, lane, sds_row_before(grid, index));
    if (!sds_any(party.live)) sds_stop_path(roster, w, lane, *sds_number_in(&party.stop_time, lane));
    return sds_any(party.live);
}

/* To the first segment from the lane's own on that has steps; or the path ends. */
SDS_INLINE void sds_enter_segment(sds_roster *roster, sds_walkers *w, int lane) {
    const sds_job *const job = roster->job;
    const sds_grid *const grid = &job->grid;
    sds_whereabouts *const of = w->of + lane;
    for (; of->index < grid->segments; sds_save_lane(roster, w, lane, sds_saved_row(grid, of->index++))) {
        sds_segment *const segment = &of->segment;
        const int is_new = !of->index || sds_inputs_change(&job->params, of->index);
        if (is_new && job->params.input_count) sds_load_inputs(roster, w, lane);
        if (is_new && sds_is_eventful(roster->model) && !sds_meet_lane(roster, w, lane)) return;
        segment->start = grid->times[of->index], segment->end = grid->times[of->index + 1];
        if (roster->may_stop) {
            mask holds;
            roster->model->stopped(sds_splat(segment->start), w->p, w->x, &holds);
            if (*sds_bits_in(&holds, lane)) {
                sds_stop_path(roster, w, lane, segment->start);
                return;
            }
        }
        if ((segment->steps = sds_steps_in(grid, of->index))) {
            *sds_number_in(&w->dt, lane) = segment->dt = sds_step_size(grid, of->index);
            *sds_bits_in(&w->begins, lane) = UINT64_MAX, of->step = 0;
            sds_enter_step(roster, w, lane);
            return;
        }
    }
    sds_end_path(roster, w, lane);
}

/* Gives an idle lane the next path that has a step to take, if there is one. */
SDS_ONE_COPY void sds_take_up(sds_roster *roster, sds_walkers *w, int lane) {
    const sds_job *const job = roster->job;
    const sds_sample *const sample = &job->sample;
    sds_whereabouts *const of = w->of + lane;
    while (!*sds_bits_in(&w->active, lane) && roster->next < roster->last) {
        const int64_t row = of->row = roster->next++;
        const sds_seat seat = sds_seat_of(w, lane);
        while (roster->sampled < sample->paths && sample->rows[roster->sampled] < row) roster->sampled++;
        const int is_sampled = roster->sampled < sample->paths && sample->rows[roster->sampled] == row;
        of->index = of->done = of->records = 0, of->entry = is_sampled ? roster->sampled * sample->columns : -1;
        *sds_bits_in(&w->work, lane) = *sds_bits_in(&w->kept, lane) = 0;
        *sds_bits_in(&w->due, lane) = is_sampled ? 0 : UINT64_MAX;
        *sds_bits_in(&w->origin.path, lane) = job->noise.first_path + (uint64_t)row;
        *sds_bits_in(&w->active, lane) = UINT64_MAX;

        const int finite = sds_seat_path(roster->model, job, &seat);
        if (job->grid.saves_start) sds_save_lane(roster, w, lane, 0);
        if (!finite || (roster->may_stop && job->out.stop_time[row] < INFINITY)) sds_end_path(roster, w, lane);
        else sds_enter_segment(roster, w, lane);
    }
}

/* After the lane has come to the end of a step of the grid. */
SDS_ONE_COPY void sds_leave_step(sds_roster *roster, sds_walkers *w, int lane) {
    sds_whereabouts *const of = w->of + lane;
    sds_count_done(roster, of, 1);
    if (++of->step < of->segment.steps) {
        sds_enter_step(roster, w, lane);
    } else {
        sds_save_lane(roster, w, lane, sds_saved_row(&roster->job->grid, of->index++));
        sds_enter_segment(roster, w, lane);
    }
}

/* How many steps a path will take is not known. So it records ever more seldom, over its oldest entries, and the
   sample ends up spread over about the last six sevenths of them. */
SDS_ONE_COPY void sds_record_lane(const sds_roster *roster, sds_walkers *w, int lane, double t, double dt) {
    const sds_sample *const sample = &roster->job->sample;
    sds_whereabouts *const of = w->of + lane;
    sds_half *const due = sds_bits_in(&w->due, lane);
    double *const row = sample->table + (of->entry + of->records++ % sample->columns) * sds_sample_width(roster->model);
    sds_fill_row(roster->model, w->x, w->p, lane, t, dt, row);
    *due += 1 + 2 * *due / (uint64_t)sample->columns;
}

#endif
