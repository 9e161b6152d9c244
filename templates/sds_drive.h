/* Carries tiles of paths through a time grid. The model's side defines, before including this:
     SDS_N, SDS_M, SDS_MODES   the sizes of the state, the noise, and a row of normals
     SDS_SLOTS                 how many normals a step reads; sds_modes_of[i] of them for noise i
     SDS_PARAMS, SDS_HOISTED   the lengths of p and k
     SDS_STOPS, SDS_TIMED      whether there is a stopping condition, and whether time is read
   and it defines the three functions declared below. */
#ifndef SDS_DRIVE_H
#define SDS_DRIVE_H

#include "sds_normals.h"

SDS_ONE_COPY void sds_prepare(vec dt, const vec *p, vec *k);
SDS_INLINE void sds_step(vec t, const vec *k, const vec *z, const vec *x, vec *y);
SDS_INLINE mask sds_stopped(vec t, const vec *p, const vec *x);

#define SDS_MIN(a, b) ((a) < (b) ? (a) : (b))
#define SDS_MAX(a, b) ((a) > (b) ? (a) : (b))
#define SDS_ROOM(count) SDS_MAX(count, 1)

/* A group is two vectors, the even paths and the odd ones, which share their Box-Muller pairs.
   A tile is enough groups to hide latency, and few enough to stay in the L1 cache. Paths that can
   stop get small tiles, since a tile runs until its last path has stopped. */
enum {
    SDS_GROUP = 2 * SDS_LANES,
    SDS_GROUPS = SDS_MAX(1, SDS_MIN(SDS_STOPS ? 2 : SDS_SLOTS + SDS_N > 8 ? 8 : 16, 128 / (SDS_SLOTS + SDS_N))),
    SDS_CHUNK = SDS_MAX(1, SDS_MIN(4, 160 / (SDS_GROUPS * SDS_ROOM(SDS_SLOTS)))), /* steps at a time */
    SDS_LONE_CHUNK = SDS_MAX(SDS_CHUNK, 256 / SDS_ROOM(SDS_SLOTS)), /* the same, for a single path */
    SDS_COUNTERS = SDS_MAX(SDS_GROUPS * SDS_CHUNK, SDS_LONE_CHUNK) * SDS_SLOTS + SDS_PADDING
};

/* A parameter that differs between paths, or between segments of the grid. */
typedef struct {
    int64_t index;
    const double *values; /* (rows, paths) or (rows,) */
    const int64_t *rows;  /* the row for each segment; NULL if there is one row */
    int64_t row_stride, path_stride;
} sds_input;

typedef struct {
    int64_t begin, end; /* the paths to run, as rows of the arrays here */
    uint64_t seed, first_path, first_step;

    /* Segment s takes steps[s] equal steps from times[s] to times[s + 1], and saves to rows[s] >= 0. */
    int64_t segments;
    const double *times;
    const int64_t *steps, *rows;
    double dt; /* if not 0, the exact size of every step, which a difference of times would round */

    const double *x0;
    int64_t x0_stride; /* SDS_N, or 0 if all paths start alike */
    double *x;
    int64_t path_stride, row_stride, state_stride;
    double *stop_time; /* read and written; infinite while a path runs. NULL ignores `stop`. */

    const double *params;
    const sds_input *inputs;
    int64_t input_count;

    const double *noise; /* NULL, or (paths, noise_steps, SDS_M, noise_modes) */
    int64_t noise_steps, noise_modes;
    int increments; /* `noise` holds Wiener increments, and the seed gives the higher modes */

    volatile int64_t *control; /* NULL, or {set to cancel, steps done so far} */
    int64_t failures;          /* results: how many paths failed here, and when the first did */
    double first_failure;
} sds_job;

/* What a run of steps needs to know. */
typedef struct {
    double start, dt, end;
    int64_t steps;
} sds_segment;

typedef struct {
    vec x[2 * SDS_GROUPS][SDS_N];
    vec stop_time[2 * SDS_GROUPS];
    mask watched[2 * SDS_GROUPS]; /* lanes that hold a real path that has not failed */
    vec p[2 * SDS_GROUPS][SDS_ROOM(SDS_PARAMS)];
    vec k[2 * SDS_GROUPS][SDS_ROOM(SDS_HOISTED)];
    vec z[2][SDS_COUNTERS];
    double lone[SDS_LONE_CHUNK * SDS_M * SDS_MODES];
    int64_t base, first, last; /* the row of lane 0, and the rows [first, last) that are real */
    int from, to;              /* the vectors in use */
    int full_from, full_to;    /* those of them in groups with no spare lane */
    int own_params;            /* each vector has its own p and k; else all read the first */
    double prepared_dt;
} sds_tile;

/* Bytes of scratch for sds_run, at any alignment. It does not grow with paths or steps. */
#define SDS_WORKSPACE (sizeof(sds_tile) + 64)

SDS_INLINE double sds_time_after(const sds_segment *segment, int64_t steps) {
    volatile double offset = (double)steps * segment->dt; /* rounded on its own, as NumPy does */
    return steps == segment->steps ? segment->end : segment->start + offset;
}

SDS_INLINE mask sds_all_finite(const vec *x) {
    vec zero_or_nan = x[0] * 0.0;
    SDS_UNROLL for (int i = 1; i < SDS_N; i++) zero_or_nan += x[i] * 0.0;
    return sds_not(sds_is_nan(zero_or_nan));
}

SDS_INLINE mask sds_running(vec stop_time) { return sds_equal(stop_time, sds_splat(INFINITY)); }

/* Where sds_sweep finds each vector's data. */
typedef struct {
    vec *x, *stop_time;
    const mask *watched;
    const vec *p, *k, *z[2];
    int own_params, may_stop;
} sds_lanes;

/* Takes `count` steps from step `first` of the segment, for the vectors [from, to). It stops at a
   vector in which a watched lane fails, leaves that one unchanged, and returns its number. This is
   the only copy of the step, so that every route through it gives the same bits. */
SDS_ONE_COPY int sds_sweep(const sds_lanes *lanes, int from, int to, const sds_segment *segment,
                           int64_t first, int64_t count, int64_t group_stride) {
    const sds_lanes at = *lanes;
    for (int v = from; v < to; v++) {
        const vec *p = at.p + at.own_params * v * SDS_ROOM(SDS_PARAMS);
        const vec *k = at.k + at.own_params * v * SDS_ROOM(SDS_HOISTED);
        const vec *z = lanes->z[v & 1] + (v >> 1) * group_stride;
        vec x[SDS_N], y[SDS_N], stop_time = SDS_STOPS ? at.stop_time[v] : sds_splat(INFINITY);
        SDS_UNROLL for (int i = 0; i < SDS_N; i++) x[i] = at.x[v * SDS_N + i];
        for (int64_t s = first; s < first + count; s++, z += SDS_SLOTS) {
            sds_step(sds_splat(SDS_TIMED ? sds_time_after(segment, s) : 0.0), k, z, x, y);
            if (SDS_STOPS) {
                const mask running = sds_running(stop_time);
                const vec t = sds_splat(sds_time_after(segment, s + 1));
                SDS_UNROLL for (int i = 0; i < SDS_N; i++) x[i] = sds_select(running, y[i], x[i]);
                stop_time = sds_select(running & sds_truth(at.may_stop) & sds_stopped(t, p, x), t, stop_time);
            } else {
                SDS_UNROLL for (int i = 0; i < SDS_N; i++) x[i] = y[i];
            }
        }
        /* A step adds to the state, so what is not finite stays so, and one test at the end will do. */
        if (sds_any(at.watched[v] & ~sds_all_finite(x))) return v;
        SDS_UNROLL for (int i = 0; i < SDS_N; i++) at.x[v * SDS_N + i] = x[i];
        if (SDS_STOPS) at.stop_time[v] = stop_time;
    }
    return to;
}

SDS_INLINE void sds_blank_failed(vec *x, mask finite) {
    for (int i = 0; i < SDS_N; i++) x[i] = sds_select(finite, x[i], sds_splat(NAN));
}

/* Repeats a vector's steps one at a time, to find when its paths failed. */
SDS_ONE_COPY void sds_retrace(sds_job *job, sds_tile *tile, sds_lanes lanes, int v, const sds_segment *segment,
                              int64_t first, int64_t count, int64_t group_stride) {
    mask watched = tile->watched[v];
    tile->watched[v] = sds_truth(0);
    for (int64_t s = first; s < first + count; s++, lanes.z[v & 1] += SDS_SLOTS) {
        sds_sweep(&lanes, v, v + 1, segment, s, 1, group_stride);
        const mask finite = sds_all_finite(tile->x[v]), failed = watched & ~finite;
        sds_blank_failed(tile->x[v], finite);
        SDS_EACH_LANE(lane) job->failures += SDS_LANE(failed, lane) != 0;
        if (sds_any(failed)) job->first_failure = fmin(job->first_failure, sds_time_after(segment, s + 1));
        watched &= finite;
    }
    tile->watched[v] = watched;
}

SDS_INLINE int64_t sds_row(const sds_tile *tile, int v, int lane) {
    return tile->base + (v >> 1) * SDS_GROUP + 2 * lane + (v & 1);
}

/* Spare lanes repeat a real path, so that every path takes the same instructions. */
SDS_INLINE int64_t sds_real_row(const sds_tile *tile, int v, int lane) {
    const int64_t row = sds_row(tile, v, lane);
    return row < tile->first ? tile->first : SDS_MIN(row, tile->last - 1);
}

/* Fixed sizes let the compiler turn these transpositions into shuffles. */
SDS_INLINE void sds_to_lanes(const double *SDS_RESTRICT rows, double *SDS_RESTRICT columns) {
    for (int lane = 0; lane < SDS_LANES; lane++)
        SDS_UNROLL for (int i = 0; i < 2 * SDS_N; i++) columns[i * SDS_LANES + lane] = rows[lane * 2 * SDS_N + i];
}

SDS_INLINE void sds_from_lanes(const double *SDS_RESTRICT columns, double *SDS_RESTRICT rows) {
    for (int lane = 0; lane < SDS_LANES; lane++)
        SDS_UNROLL for (int i = 0; i < 2 * SDS_N; i++) rows[lane * 2 * SDS_N + i] = columns[i * SDS_LANES + lane];
}

SDS_INLINE void sds_interleave(const double *SDS_RESTRICT even, const double *SDS_RESTRICT odd, double *SDS_RESTRICT all) {
    SDS_EACH_LANE(lane) all[2 * lane] = even[lane], all[2 * lane + 1] = odd[lane];
}

SDS_INLINE void sds_load(const sds_job *job, sds_tile *tile) {
    const int from = tile->from, to = tile->to, full_from = tile->full_from, full_to = tile->full_to;
    const int64_t base = tile->base, stride = job->x0_stride;
    const double *const x0 = job->x0;
    if (stride) for (int v = full_from; v < full_to; v += 2)
        sds_to_lanes(x0 + (base + v * SDS_LANES) * SDS_N, (double *)(tile->x + v));

    for (int v = from; v < to; v++) {
        mask real = sds_truth(1);
        if (!stride) for (int i = 0; i < SDS_N; i++) tile->x[v][i] = sds_splat(x0[i]);
        if (v < full_from || v >= full_to) SDS_EACH_LANE(lane) {
            const int64_t row = sds_real_row(tile, v, lane);
            if (row != sds_row(tile, v, lane)) SDS_LANE(real, lane) = 0;
            for (int i = 0; i < SDS_N; i++) SDS_LANE(tile->x[v][i], lane) = x0[row * stride + i];
        }
        const mask finite = sds_all_finite(tile->x[v]);
        if (sds_any(~finite)) sds_blank_failed(tile->x[v], finite);
        tile->watched[v] = real & finite;
        if (SDS_STOPS) SDS_EACH_LANE(lane)
            SDS_LANE(tile->stop_time[v], lane) = job->stop_time ? job->stop_time[sds_real_row(tile, v, lane)] : INFINITY;
    }
}

SDS_INLINE void sds_save(const sds_job *job, const sds_tile *tile, int64_t row) {
    double *const out = job->x + row * job->row_stride;
    const int64_t base = tile->base, first = tile->first, last = tile->last;
    const int64_t path_stride = job->path_stride, state_stride = job->state_stride;
    const int packed = path_stride == SDS_N && state_stride == 1;
    for (int v = tile->from, to = tile->to, full_from = tile->full_from, full_to = tile->full_to; v < to; v++) {
        const int full = v >= full_from && v < full_to;
        if (full && packed) {
            sds_from_lanes((const double *)(tile->x + v), out + (base + v * SDS_LANES) * SDS_N);
            v++;
            continue;
        }
        if (full && path_stride == 1) {
            for (int i = 0; i < SDS_N; i++)
                sds_interleave((const double *)&tile->x[v][i], (const double *)&tile->x[v + 1][i],
                               out + base + v * SDS_LANES + i * state_stride);
            v++;
            continue;
        }
        SDS_EACH_LANE(lane) {
            const int64_t path = base + (v >> 1) * SDS_GROUP + 2 * lane + (v & 1);
            if (!full && (path < first || path >= last)) continue;
            for (int i = 0; i < SDS_N; i++) out[path * path_stride + i * state_stride] = SDS_LANE(tile->x[v][i], lane);
        }
    }
}

/* Loads the parameters of a segment, and computes what its steps share. */
SDS_INLINE void sds_bind(const sds_job *job, sds_tile *tile, int64_t segment, double dt) {
    if (dt == tile->prepared_dt && !job->input_count) return;
    tile->prepared_dt = dt;
    for (int v = tile->own_params ? tile->from : 0; v < (tile->own_params ? tile->to : 1); v++) {
        for (int i = 0; i < SDS_PARAMS; i++) tile->p[v][i] = sds_splat(job->params[i]);
        for (int64_t i = 0; i < job->input_count; i++) {
            const sds_input *input = job->inputs + i;
            const double *values = input->values + (input->rows ? input->rows[segment] : 0) * input->row_stride;
            SDS_EACH_LANE(lane)
                SDS_LANE(tile->p[v][input->index], lane) = values[sds_real_row(tile, v, lane) * input->path_stride];
        }
        sds_prepare(sds_splat(dt), tile->p[v], tile->k[v]);
    }
}

/* Fills z[parity] as (groups, count, slots), for `count` steps from `step`. */
SDS_INLINE void sds_draw(const sds_job *job, sds_tile *tile, uint64_t step, int64_t count) {
    const uint64_t path = job->first_path + (uint64_t)tile->base;
    int64_t slot = 0;
    if (tile->last - tile->first == 1) {
        sds_normals_of_path(job->seed, path + (uint64_t)tile->from, step, count, SDS_M, SDS_MODES, tile->lone);
        for (int64_t s = 0; s < count; s++) for (int i = 0; i < SDS_M; i++) for (int j = 0; j < sds_modes_of[i]; j++)
            tile->z[tile->from][slot++] = sds_splat(tile->lone[(s * SDS_M + i) * SDS_MODES + j]);
        return;
    }
    bits pair = sds_splat_bits(path >> 1);
    SDS_EACH_LANE(lane) SDS_LANE(pair, lane) += (uint64_t)lane;
    for (int v = 0; v < tile->to; v += 2, pair += SDS_LANES) {
        for (uint64_t s = step; s < step + (uint64_t)count; s++) {
            const vec low = sds_from_bits(sds_low_of_pair(pair) + sds_low_of_step(s));
            const bits high = sds_high_of_pair(pair) + sds_high_of_step(s);
            SDS_UNROLL for (int i = 0; i < SDS_M; i++) SDS_UNROLL for (int j = 0; j < sds_modes_of[i]; j++, slot++) {
                tile->z[0][slot] = low;
                tile->z[1][slot] = sds_from_bits(high + sds_high_of_slot((uint64_t)i, (uint64_t)j));
            }
        }
    }
    sds_normals(sds_key(job->seed, path, step), tile->z[0], tile->z[1], slot);
}

/* Overwrites z with the caller's normals, or its first mode with the caller's increments. */
SDS_ONE_COPY void sds_copy_noise(const sds_job *job, sds_tile *tile, int64_t step, int64_t count, double dt) {
    const double scale = job->increments ? sqrt(dt) : 1.0;
    for (int v = tile->from; v < tile->to; v++) SDS_EACH_LANE(lane) {
        const int64_t row = sds_real_row(tile, v, lane) * job->noise_steps + step;
        const double *given = job->noise + row * SDS_M * job->noise_modes;
        vec *z = tile->z[v & 1] + (v >> 1) * count * SDS_SLOTS;
        for (int64_t s = 0; s < count; s++) for (int i = 0; i < SDS_M; z += sds_modes_of[i++], given += job->noise_modes) {
            if (job->increments && sds_modes_of[i]) SDS_LANE(z[0], lane) = given[0] / scale;
            if (!job->increments) for (int j = 0; j < sds_modes_of[i]; j++) SDS_LANE(z[j], lane) = given[j];
        }
    }
}

SDS_INLINE void sds_test_stop(sds_tile *tile, double time) {
    const vec t = sds_splat(time);
    for (int v = tile->from; v < tile->to; v++) {
        const mask hit = sds_stopped(t, tile->p[tile->own_params * v], tile->x[v]) & tile->watched[v];
        tile->stop_time[v] = sds_select(hit & sds_running(tile->stop_time[v]), t, tile->stop_time[v]);
    }
}

SDS_INLINE int sds_all_stopped(const sds_tile *tile) {
    mask running = sds_truth(0);
    for (int v = tile->from; v < tile->to; v++) running |= tile->watched[v] & sds_running(tile->stop_time[v]);
    return !sds_any(running);
}

/* Returns 0 if the job was cancelled. */
SDS_INLINE int sds_run_tile(sds_job *job, sds_tile *tile) {
    const int may_stop = SDS_STOPS && job->stop_time;
    const sds_lanes lanes = {tile->x[0], tile->stop_time, tile->watched, tile->p[0], tile->k[0],
                             {tile->z[0], tile->z[1]}, tile->own_params, may_stop};
    const int64_t paths = tile->last - tile->first, chunk = paths == 1 ? SDS_LONE_CHUNK : SDS_CHUNK;
    int64_t done = 0;
    sds_load(job, tile);
    for (int64_t index = 0; index < job->segments; index++) {
        sds_segment segment = {job->times[index], tile->prepared_dt, job->times[index + 1], job->steps[index]};
        if (segment.steps) segment.dt = job->dt > 0 ? job->dt : (segment.end - segment.start) / (double)segment.steps;
        if (segment.steps || may_stop) sds_bind(job, tile, index, segment.dt);
        if (may_stop) sds_test_stop(tile, segment.start);

        for (int64_t first = 0, count; first < segment.steps; first += count) {
            const int idle = may_stop && sds_all_stopped(tile);
            count = idle ? segment.steps - first : SDS_MIN(chunk, segment.steps - first);
            if (job->control && job->control[0]) return 0;
            if (job->control) job->control[1] += paths * count;
            if (idle) break;
            if (SDS_SLOTS > 0 && (!job->noise || job->increments))
                sds_draw(job, tile, job->first_step + (uint64_t)(done + first), count);
            if (job->noise) sds_copy_noise(job, tile, done + first, count, segment.dt);
            for (int v = tile->from; v < tile->to; v++) {
                v = sds_sweep(&lanes, v, tile->to, &segment, first, count, count * SDS_SLOTS);
                if (v < tile->to) sds_retrace(job, tile, lanes, v, &segment, first, count, count * SDS_SLOTS);
            }
        }
        done += segment.steps;
        if (job->rows[index] >= 0) sds_save(job, tile, job->rows[index]);
    }
    if (may_stop) for (int v = tile->from; v < tile->to; v++) SDS_EACH_LANE(lane) {
        const int64_t row = sds_row(tile, v, lane);
        if (row == sds_real_row(tile, v, lane)) job->stop_time[row] = SDS_LANE(tile->stop_time[v], lane);
    }
    return 1;
}

SDS_ONE_COPY void sds_run(sds_job *job, void *workspace) {
    sds_tile *const tile = (sds_tile *)((char *)workspace + (0 - (uintptr_t)workspace) % 64);
    tile->prepared_dt = NAN;
    tile->own_params = 0;
    for (int64_t i = 0; i < job->input_count; i++) tile->own_params |= job->inputs[i].path_stride != 0;
    job->failures = 0;
    job->first_failure = INFINITY;

    for (tile->first = job->begin; tile->first < job->end; tile->first = tile->last) {
        const uint64_t path = job->first_path + (uint64_t)tile->first;
        const int64_t with_this_key = (int64_t)(SDS_PATHS_PER_KEY - path % SDS_PATHS_PER_KEY);
        tile->base = tile->first - (int64_t)(path & 1);
        tile->last = SDS_MIN(SDS_MIN(job->end, tile->first + with_this_key), tile->base + SDS_GROUPS * SDS_GROUP);
        const int lone = tile->last - tile->first == 1;
        tile->from = lone ? (int)(path & 1) : 0;
        tile->to = lone ? tile->from + 1 : 2 * (int)((tile->last - tile->base + SDS_GROUP - 1) / SDS_GROUP);
        tile->full_from = 2 * (int)(path & 1);
        tile->full_to = 2 * (int)((tile->last - tile->base) / SDS_GROUP);
        if (!sds_run_tile(job, tile)) return;
    }
}

/* A job of one segment with shared parameters, from the rows of x0 to the rows of x. */
SDS_INLINE sds_job sds_simple_job(const double times[2], const int64_t *steps, const double *params, int64_t paths,
                                  const double *x0, double *x) {
    static const int64_t only_row = 0;
    sds_job job;
    memset(&job, 0, sizeof job);
    job.end = paths;
    job.segments = 1, job.times = times, job.steps = steps, job.rows = &only_row;
    job.x0 = x0, job.x0_stride = SDS_N;
    job.x = x, job.path_stride = SDS_N, job.state_stride = 1;
    job.params = params;
    return job;
}

#endif
