/* The driver of fixed steps: it carries one tile after another through a grid. */
#ifndef SDS_FIXED_H
#define SDS_FIXED_H

#include "sds_noise.h"
#include "sds_ranks.h"
#include "sds_sample.h"
#include "sds_trail.h"

/* A job under way. */
typedef struct {
    const sds_job *job;
    sds_tile tile;
    sds_lanes lanes;
    int64_t done;  /* steps, of all segments */
    int64_t prior; /* those of them before this segment */
    int64_t drawn; /* further steps whose normals are in the tile. A chunk of them runs across segments. */
    sds_sizes sizes;
    sds_cursor cursor;
    sds_counts counts;
    sds_outcome outcome;
    sds_queue *queue; /* NULL without events */
    double *calm;     /* by vector: a time up to which nothing switches */
} sds_drive;

SDS_INLINE void sds_amend_work(const sds_drive *drive, int v, int lane, int64_t steps) {
    if (drive->job->out.work) drive->job->out.work[sds_row(&drive->tile, v, lane)] += steps;
}

/* After this step of the segment. */
SDS_ONE_COPY void sds_note_failures(sds_drive *drive, int v, int64_t step) {
    const sds_tile *const tile = &drive->tile;
    vec *const x = tile->x + v * tile->model->states;
    const mask finite = sds_all_finite(x, tile->model->values), failed = tile->watched[v] & ~finite;
    sds_blank_failed(x, tile->model->states, finite);
    SDS_EACH_LANE(lane) if (SDS_LANE(failed, lane)) {
        const int reason = tile->model->implicit ? SDS_UNSOLVED : SDS_NOT_FINITE;
        sds_note_failure(&drive->outcome, reason, sds_time_after(&drive->lanes.segment, step + 1), -1);
        sds_amend_work(drive, v, lane, drive->prior + step + 1 - drive->job->grid.total);
    }
    tile->watched[v] &= finite;
}

/* The condition is tested after each step, and also where it may have changed without one. */
SDS_ONE_COPY void sds_test_stop(const sds_tile *tile, int from, int to, double time) {
    const sds_model *const model = tile->model;
    const vec t = sds_splat(time);
    for (int v = from; v < to; v++) {
        mask holds;
        model->stopped(t, tile->p + tile->own_params * v * model->params, tile->x + v * model->states, &holds);
        const mask stops = holds & tile->watched[v] & sds_running(tile->stop_time[v]);
        tile->stop_time[v] = sds_select(stops, t, tile->stop_time[v]);
    }
}

SDS_INLINE void sds_forget_calm(sds_drive *drive) {
    if (drive->tile.model->quiet) for (int v = drive->tile.from; v < drive->tile.to; v++) drive->calm[v] = -INFINITY;
}

/* Counts steps as done for all of the tile's paths. Returns 0 if the job was cancelled. */
SDS_INLINE int sds_report(const sds_drive *drive, int64_t steps) {
    volatile sds_control *const control = drive->job->control;
    if (control) control->steps_done = control->steps_done + (drive->tile.last - drive->tile.first) * steps;
    return !(control && control->cancelled) && !(drive->queue && drive->queue->desk.is_cancelled);
}

/* A tile that has few vectors left takes more steps at a time. */
SDS_INLINE int64_t sds_chunk_of(const sds_tile *tile) {
    if (!tile->is_shuffled) return sds_is_lone(tile) ? tile->lone_chunk : tile->chunk;
    const int vectors = tile->to - tile->from, channels = tile->model->channels;
    const int64_t fitting = tile->normals / ((vectors + 1) / 2 * SDS_MAX(tile->model->slots, 1));
    const int64_t rolled = channels ? tile->uniforms / (vectors * channels) : fitting;
    return SDS_MAX(tile->chunk, SDS_MIN(SDS_MIN(fitting, rolled), SDS_MIN(tile->lone_chunk, SDS_STRIP / vectors)));
}

/* The uniforms of the bridges come in fours, so the chunk is cut to end with one of those. */
SDS_INLINE void sds_roll_chunk(sds_drive *drive, int64_t chunk) {
    const sds_tile *const tile = &drive->tile;
    const sds_noise *const noise = &drive->job->noise;
    const uint64_t step = noise->first_step + (uint64_t)drive->done;
    const int64_t past = (int64_t)(step % SDS_DICE), channels = tile->model->channels;
    drive->drawn = SDS_MIN(drive->drawn, chunk / SDS_DICE * SDS_DICE - past);
    const int64_t blocks = (past + drive->drawn + SDS_DICE - 1) / SDS_DICE;
    sds_watch *const watch = drive->lanes.watch;
    watch->stride = sds_is_lone(tile) ? 0 : SDS_DICE * blocks * channels, watch->dice = tile->dice + past * channels;
    const uint64_t block = step / SDS_DICE;
    if (sds_is_lone(tile)) sds_roll_for_lone_steps(noise, (uint64_t)tile->first, block, blocks, channels, tile->dice);
    else sds_roll_for_steps(noise, tile->rows + tile->from, tile->to - tile->from, block, blocks, channels, tile->dice);
}

SDS_INLINE void sds_draw_chunk(sds_drive *drive) {
    const sds_tile *const tile = &drive->tile;
    const sds_noise *const noise = &drive->job->noise;
    const int lone = sds_is_lone(tile);
    const int64_t chunk = sds_chunk_of(tile);
    drive->drawn = SDS_MIN(chunk, drive->job->grid.total - drive->done);
    if (sds_is_eventful(tile->model) && tile->model->channels) sds_roll_chunk(drive, chunk);
    drive->lanes.z[0] = tile->z[0], drive->lanes.z[1] = tile->z[!lone];
    drive->lanes.group_stride = drive->drawn * tile->model->slots;
    const int needs_seed = !noise->given || noise->are_increments;
    if (tile->model->slots && needs_seed) sds_draw(noise, tile, drive->done, drive->drawn);
}

/* Those that have their normals, and come before the next one to be sampled. */
SDS_INLINE int64_t sds_steps_at_hand(const sds_drive *drive) {
    return SDS_MIN(drive->drawn, drive->cursor.due - drive->done);
}

/* On to the random numbers of a later step. */
SDS_INLINE void sds_pass(const sds_model *model, sds_lanes *lanes, int64_t steps) {
    lanes->z[0] += steps * model->slots, lanes->z[1] += steps * model->slots;
    if (lanes->watch) lanes->watch->dice += steps * model->channels;
}

SDS_INLINE void sds_use_up(sds_drive *drive, int64_t steps) {
    sds_pass(drive->tile.model, &drive->lanes, steps);
    drive->done += steps, drive->drawn -= steps;
}

/* A time up to which nothing switches in vector v, from the start of this step on. It may be too early. */
SDS_INLINE double sds_look_ahead(const sds_drive *drive, int v, int64_t step) {
    const sds_tile *const tile = &drive->tile;
    const sds_job *const job = drive->job;
    const sds_segment *const segment = &drive->lanes.segment;
    const vec start = sds_splat(sds_time_after(segment, step)), end = sds_splat(sds_time_after(segment, step + 1));
    double until = job->grid.times[job->grid.segments];
    for (int64_t i = 0; i < job->params.input_count; i++) if (job->params.inputs[i].rows) until = segment->end;
    mask lost;
    const vec *const p = tile->p + tile->own_params * v * tile->model->params, margin = sds_margin(start, end);
    const vec reached = sds_quiet_until(tile->model, p, start - margin, sds_splat(until), margin, end - start, &lost);
    SDS_EACH_LANE(lane) until = SDS_MIN(until, SDS_LANE(reached, lane));
    return until;
}

SDS_ONE_COPY void sds_take_step_in_parts(sds_drive *drive, const sds_lanes *lanes, int from, int to, int64_t step) {
    const sds_tile *const tile = &drive->tile;
    const sds_noise *const noise = &drive->job->noise;
    const double end = sds_time_after(&lanes->segment, step + 1);
    if (lanes->lone == SDS_LONE_AND_PACKED) {
        vec *const z = (vec *)lanes->z[from & 1];
        for (int i = tile->model->slots; i--;) z[i] = sds_splat(((const double *)z)[i]);
    }
    bits paths[2 * SDS_MOST_GROUPS], extra[2 * SDS_MOST_GROUPS];
    for (int v = from; v < to; v++) paths[v] = extra[v] = sds_splat_bits(0);
    for (int v = from; v < to; v++) SDS_EACH_LANE(lane)
        SDS_LANE(paths[v], lane) = noise->first_path + (uint64_t)sds_real_row(tile, v, lane);
    sds_origin origin;
    origin.seed = noise->seed;
    origin.path = origin.step = sds_splat_bits(noise->first_step + (uint64_t)(drive->prior + step));
    const bits *const named = noise->seedless ? NULL : paths;
    if (!sds_step_in_parts(tile->model, lanes, from, to, step, origin, named, extra, tile->parts))
        drive->outcome.lost_switches = 1;
    for (int v = from; v < to; v++) {
        if (tile->model->implicit) SDS_EACH_LANE(lane) if (SDS_LANE(extra[v], lane)) {
            sds_outcome *const outcome = &drive->outcome;
            const int64_t steps = (int64_t)SDS_LANE(extra[v], lane);
            sds_amend_work(drive, v, lane, steps);
            outcome->work += steps;
            if (steps >= SDS_MANY_RESCUE_STEPS)
                outcome->shattered++, outcome->first_shattered = fmin(outcome->first_shattered, end);
        }
        sds_note_failures(drive, v, step);
    }
    if (lanes->may_stop) sds_test_stop(tile, from, to, end);
}

/* Repeats the steps of a vector one at a time, to find when its paths failed; or to halve an implicit one. */
SDS_ONE_COPY void sds_retrace(sds_drive *drive, sds_lanes lanes, int v, int64_t first, int64_t count) {
    const sds_model *const model = drive->tile.model;
    lanes.lenient = 1;
    for (int64_t s = first; s < first + count; s++, lanes.z[v & 1] += model->slots) {
        if (model->implicit) sds_take_step_in_parts(drive, &lanes, v, v + 1, s);
        else model->sweep(&lanes, v, v + 1, s, 1), sds_note_failures(drive, v, s);
    }
}

SDS_INLINE void sds_sweep_all(sds_drive *drive, const sds_lanes *lanes, int from, int to, int64_t first,
                              int64_t count) {
    if (sds_is_eventful(drive->tile.model)) {
        const sds_tile *const tile = &drive->tile;
        tile->model->sweep_watchfully(drive->queue, tile, lanes, from, to, first, drive->prior + first, count);
        return;
    }
    for (int v = from; v < to; v++) {
        v = drive->tile.model->sweep(lanes, v, to, first, count);
        if (v < to) sds_retrace(drive, *lanes, v, first, count);
    }
}

/* Sweeps up to each step that may hold a switch, and takes that one in parts. */
SDS_ONE_COPY void sds_sweep_between_switches(sds_drive *drive, int64_t first, int64_t count) {
    const sds_tile *const tile = &drive->tile;
    for (int from = tile->from, to; from < tile->to; from = to) {
        to = tile->own_params ? from + 1 : tile->to;
        sds_lanes lanes = drive->lanes;
        sds_watch watch;
        if (lanes.watch) watch = *lanes.watch, lanes.watch = &watch;
        double *const calm = drive->calm + from;
        for (int64_t s = first, plain; s < first + count; s += plain) {
            if (sds_time_after(&lanes.segment, s + 1) > *calm) *calm = sds_look_ahead(drive, from, s);
            for (plain = first + count - s; plain && sds_time_after(&lanes.segment, s + plain) > *calm;) plain--;
            if (plain) sds_sweep_all(drive, &lanes, from, to, s, plain);
            else if (drive->queue) tile->model->queue_all(drive->queue, tile, &lanes, from, to, s, drive->prior + s);
            else sds_take_step_in_parts(drive, &lanes, from, to, s);
            sds_pass(tile->model, &lanes, plain = SDS_MAX(plain, 1));
        }
    }
}

/* Takes the steps of the segment in `lanes`. Returns 0 if the job was cancelled. */
SDS_INLINE int sds_take_steps(sds_drive *drive, int64_t index) {
    const sds_tile *const tile = &drive->tile;
    const sds_model *const model = tile->model;
    sds_lanes *const lanes = &drive->lanes;
    for (int64_t first = 0, steps = lanes->segment.steps; first < steps;) {
        if (!drive->drawn) {
            if (sds_is_wide(model) && sds_close_ranks(drive->job, &drive->tile, index)) sds_forget_calm(drive);
            if (sds_is_empty(tile)) return sds_report(drive, drive->job->grid.total - drive->done);
            sds_draw_chunk(drive);
            if (!sds_report(drive, drive->drawn)) return 0;
        }
        if (drive->cursor.due <= drive->done) {
            const double t = sds_time_after(&lanes->segment, first);
            sds_record(&drive->job->sample, tile, &drive->cursor, drive->done, t, lanes->segment.dt);
        }
        const int64_t count = SDS_MIN(sds_steps_at_hand(drive), steps - first);
        if (drive->job->noise.given) sds_copy_noise(drive->job, tile, lanes, drive->done, count);
        if (model->quiet) sds_sweep_between_switches(drive, first, count);
        else sds_sweep_all(drive, lanes, tile->from, tile->to, first, count);
        sds_use_up(drive, count);
        first += count;
    }
    return 1;
}

/* Whether p and k hold another tile's values or another segment's, or none yet. */
SDS_INLINE int sds_params_are_stale(const sds_job *job, const sds_tile *tile, int64_t segment) {
    if (segment > 0) return sds_inputs_change(&job->params, segment);
    return job->params.input_count > 0 || tile->first == job->begin;
}

/* The model's `meet`, for the whole tile. */
SDS_ONE_COPY void sds_meet_tile(sds_desk *desk, const sds_tile *tile, double t, double dt) {
    const sds_model *const model = tile->model;
    for (int v = tile->from; v < tile->to; v++) {
        sds_party party;
        party.x = tile->x + v * model->states, party.ledger = tile->ledger + v * model->ledger;
        party.p = tile->p + tile->own_params * v * model->params;
        party.row = tile->rows[v], party.live = sds_live(tile, v), party.stop_time = tile->stop_time[v];
        model->meet(desk, &party, t, dt);
        tile->stop_time[v] = party.stop_time, tile->watched[v] &= ~sds_is_nan(party.x[0]);
    }
}

/* Events at its start belong to the row that is saved there. */
SDS_INLINE void sds_meet_in_segment(sds_drive *drive, int64_t index) {
    const sds_grid *const grid = &drive->job->grid;
    const double dt = sds_steps_in(grid, index) ? sds_step_size(grid, index) : 0.0;
    sds_meet_tile(&drive->queue->desk, &drive->tile, grid->times[index], dt);
    const int64_t row = sds_row_before(grid, index);
    if (row >= 0) sds_save(&drive->job->out, &drive->tile, row);
}

/* Takes one segment, and saves its end. Returns 0 if the job was cancelled. */
SDS_INLINE int sds_take_segment(sds_drive *drive, int64_t index) {
    const sds_job *const job = drive->job;
    const sds_grid *const grid = &job->grid;
    const sds_tile *const tile = &drive->tile;
    sds_segment *const segment = &drive->lanes.segment; /* its dt is the one that k is prepared for */
    if (sds_params_are_stale(job, tile, index)) {
        sds_load_params(&job->params, tile, index);
        segment->dt = NAN;
    }
    if (!index || isnan(segment->dt)) sds_forget_calm(drive);
    if (drive->queue && (!index || sds_inputs_change(&job->params, index))) sds_meet_in_segment(drive, index);
    segment->start = grid->times[index], segment->end = grid->times[index + 1];
    segment->steps = sds_steps_in(grid, index), drive->prior = drive->done;
    if (drive->lanes.may_stop && tile->model->nears_stop) sds_test_stop(tile, tile->from, tile->to, segment->start);
    if (segment->steps > 0) {
        const double dt = sds_step_size(grid, index);
        if (dt != segment->dt) sds_set_step_size(tile, dt);
        segment->dt = dt;
        if (!sds_take_steps(drive, index)) return 0;
    }
    const int64_t row = sds_saved_row(grid, index);
    if (row >= 0) sds_save(&job->out, tile, row);
    return 1;
}

/* Returns 0 if the job was cancelled. */
SDS_INLINE int sds_run_tile(sds_drive *drive) {
    const sds_job *const job = drive->job;
    const sds_tile *const tile = &drive->tile;
    drive->done = drive->drawn = 0;
    drive->lanes.lone = sds_packs_normals(&job->noise, tile) ? SDS_LONE_AND_PACKED : sds_is_lone(tile) ? SDS_LONE : SDS_MANY;
    if (drive->lanes.watch) drive->lanes.watch->is_lone = sds_is_lone(tile);
    if (sds_is_wide(tile->model)) sds_load_wide(job, tile);
    else sds_load(job, tile);
    sds_enter_tile(&job->sample, tile, &drive->cursor);
    if (job->grid.saves_start && !sds_is_eventful(tile->model)) sds_save(&job->out, tile, 0);
    for (int64_t index = 0; index < job->grid.segments && !sds_is_empty(tile);) {
        int64_t at_once = 0;
        if (tile->has_spare_k && drive->drawn) {
            const double until = tile->model->quiet ? drive->calm[tile->from] : INFINITY;
            at_once = sds_take_trail(job, tile, &drive->lanes, &drive->sizes, index, sds_steps_at_hand(drive), until);
        }
        if (at_once) sds_use_up(drive, at_once);
        else if (!sds_take_segment(drive, index)) return 0;
        index += SDS_MAX(at_once, 1);
    }
    if (job->farthest) sds_note_farthest(tile, &drive->lanes.segment, &drive->outcome, job->farthest);
    if (sds_is_wide(tile->model))
        for (int v = tile->from; v < tile->to; v++) sds_retire(job, tile, v, tile->present[v], job->grid.segments);
    return sds_report(drive, 0);
}

SDS_INLINE void sds_queue_in(sds_queue *queue, const sds_tile *tile, const sds_job *job, sds_outcome *outcome) {
    const sds_model *const model = tile->model;
    vec *room = tile->desk;
    memset(queue, 0, sizeof *queue);
    queue->party.x = sds_share_out(&room, model->states), queue->party.ledger = sds_share_out(&room, model->ledger);
    queue->p = sds_share_out(&room, model->params), queue->party.p = tile->own_params ? queue->p : tile->p;
    memset(queue->p, 0, (size_t)model->params * sizeof(vec)); /* a lane that stays empty must hold no stray address */
    queue->stride.dice = queue->dice = sds_share_out(&room, model->channels);
    sds_desk_in(&queue->desk, room, model, job, outcome);
}

/* `workspace` is model->workspace bytes, at any alignment. */
SDS_ONE_COPY sds_outcome sds_run(const sds_model *model, const sds_job *job, void *workspace) {
    sds_drive drive;
    sds_tile *const tile = &drive.tile;
    sds_lanes *const lanes = &drive.lanes;
    sds_queue queue;
    sds_watch watch;
    double calm[2 * SDS_MOST_GROUPS];
    int64_t taken[2 * SDS_MOST_GROUPS];
    int vectors[2 * SDS_MOST_GROUPS];
    memset(&drive, 0, sizeof drive);
    drive.job = job, drive.calm = calm;
    const int is_bare = !sds_is_eventful(model) && !model->looped && !model->directions;
    const int has_trail = is_bare && sds_suits_trail(job, model->states);
    drive.tile = sds_tile_in(workspace, model, job, has_trail);
    sds_forget_sizes(&drive.sizes);
    drive.outcome = sds_no_outcome();
    lanes->x = tile->x, lanes->stop_time = tile->stop_time, lanes->watched = tile->watched;
    lanes->p = tile->p, lanes->k = tile->k, lanes->own_params = tile->own_params;
    lanes->may_stop = model->stops && job->out.stop_time, lanes->counts = &drive.counts;
    if (sds_is_eventful(model)) {
        sds_queue_in(drive.queue = &queue, tile, job, &drive.outcome);
        watch.ledger = tile->ledger, watch.dice = tile->dice, watch.stride = 0;
        watch.taken = taken, watch.vectors = vectors, watch.flagged = tile->flagged, lanes->watch = &watch;
    }
    for (int64_t first = job->begin; first < job->end; first = tile->last) {
        sds_place(tile, job, first);
        if (!sds_run_tile(&drive)) break;
    }
    sds_add_counts(&drive.outcome, &drive.counts);
    return drive.outcome;
}

/* A job of one segment, from the rows of x0 to the rows of x. The caller adds the parameters and the noise. */
SDS_INLINE sds_job sds_segment_job(const sds_model *model, const double times[2], const int64_t *steps, int64_t paths,
                                   const double *x0, double *x) {
    sds_job job;
    memset(&job, 0, sizeof job);
    job.end = paths;
    job.grid.segments = 1, job.grid.total = *steps, job.grid.times = times, job.grid.steps = steps;
    job.x0 = x0, job.x0_stride = model->own;
    job.out.x = x, job.out.path_stride = model->own, job.out.state_stride = 1;
    return job;
}

/* Lets such a job carry (paths, directions, sds_gradient_width) derivatives, in place. They may be NULL. */
SDS_INLINE void sds_carry_gradient(const sds_model *model, sds_job *job, double *gradient) {
    sds_gradient *const out = &job->out.gradient;
    out->numbers = gradient, out->state_stride = 1, out->direction_stride = sds_gradient_width(model);
    job->gradient0 = gradient, job->gradient0_stride = out->path_stride = model->directions * out->direction_stride;
}

#endif
