/* A tile: the paths that a driver carries at one time, laid out in its workspace.

   A group is two vectors, the even paths and the odd ones, which share their Box-Muller pairs. A tile is
   enough groups to hide latency, and few enough to stay in the L1 cache. Where paths end or have events it is wider,
   so that those which are left, or which have one, still fill vectors. */
#ifndef SDS_TILE_H
#define SDS_TILE_H

#include "sds_desk.h"

enum {
    SDS_GROUP = 2 * SDS_LANES, /* paths */
    SDS_USUAL_GROUPS = 16,
    SDS_WIDER = 8, /* times, in the two below, for such a tile */
    SDS_MOST_GROUPS = 128,
    SDS_TILE_WIDTH = 128,          /* groups, times the states and normals of a step */
    SDS_MOST_CHUNK = 4,            /* steps whose normals are drawn at one time, */
    SDS_CHUNK_NORMALS = 160,       /* as far as those of all groups stay within this */
    SDS_LONE_NORMALS = 256,        /* drawn at one time for a single path */
    SDS_LONE_LOOPED_CHUNK = 4,     /* steps at the least, since a looped sweep packs the state and unpacks it */
    SDS_FEW_PATHS = SDS_LANES / 2, /* of a looped model go one by one, as lanes would stay empty */
    SDS_SPARE_KS = 4               /* see sds_trail.h */
};

typedef struct sds_tile {
    const sds_model *model;
    int groups;                /* at most */
    int64_t chunk, lone_chunk; /* steps at a time, for many paths and for one */
    int64_t normals, uniforms; /* what one half of z holds, and what `dice` does */
    int own_params, has_spare_k;
    int goes_singly; /* each path has its own matrix, which lanes could not share */

    vec *x, *stop_time, *p, *k, *spare_k;
    mask *watched;
    vec *parts;    /* scratch for steps that hold a switch, or have to be halved */
    vec *z[2];     /* for the even and the odd paths: (groups, steps, slots). A single path runs on into the second. */
    vec *counters[2]; /* their two halves, for one pair of paths */
    vec *ledger, *dice, *desk; /* for events; the last is the scratch of sds_queue.h */
    mask *flagged;

    /* Only in a wide tile. */
    bits *rows;      /* of the path in each lane; a spare one has that of some real path */
    mask *present;   /* the lanes that hold a path whose results are yet to be written */
    int is_shuffled; /* paths have left the lanes that their rows imply */
    int paired;      /* and then only so many vectors are still in groups */

    int64_t base, first, last; /* the row of lane 0, and the rows [first, last) that are real */
    int from, to;              /* the vectors in use */
    int full_from, full_to;    /* those of them in groups with no spare lane */
} sds_tile;

SDS_INLINE int sds_is_wide(const sds_model *model) { return model->stops || sds_is_eventful(model); }

/* Sizes the tile for this many groups and places its arrays. Returns how many vectors they take. */
SDS_INLINE int64_t sds_lay_out(sds_tile *tile, int groups, vec *room) {
    const sds_model *const model = tile->model;
    const int slots = SDS_MAX(model->slots, 1), vectors = 2 * groups, sets = tile->own_params ? vectors : 1;
    tile->groups = groups;
    const int wide = sds_is_wide(model), fitting = (wide ? SDS_WIDER : 1) * SDS_CHUNK_NORMALS / (groups * slots);
    tile->chunk = model->channels ? 2 * SDS_DICE : SDS_MAX(1, SDS_MIN((int)SDS_MOST_CHUNK, fitting));
    tile->lone_chunk = SDS_MAX(tile->chunk, SDS_LONE_NORMALS / (slots + model->channels));
    if (model->looped) tile->lone_chunk = SDS_MAX(tile->lone_chunk, (int)SDS_LONE_LOOPED_CHUNK);

    const int64_t lone = tile->lone_chunk * slots, halves = lone / SDS_LANES + 1 + SDS_PADDING;
    const int64_t normals = SDS_MAX(groups * tile->chunk * slots + SDS_PADDING, (lone + 1) / 2);
    const int64_t x = 0, stop_time = x + vectors * model->states, watched = stop_time + vectors;
    const int64_t p = watched + vectors, k = p + sets * model->params, spare_k = k + sets * model->hoisted;
    const int64_t z = spare_k + tile->has_spare_k * SDS_SPARE_KS * model->hoisted, counters = z + 2 * normals;
    const int64_t ledger = counters + 2 * halves, dice = ledger + vectors * model->ledger;
    const int64_t uniforms = SDS_MAX(vectors * tile->chunk, tile->lone_chunk) * model->channels;
    const int64_t rows = dice + uniforms, parts = rows + wide * 3 * vectors;
    tile->normals = normals - SDS_PADDING, tile->uniforms = uniforms;
    if (room) {
        tile->x = room + x, tile->stop_time = room + stop_time, tile->watched = (mask *)(void *)(room + watched);
        tile->p = room + p, tile->k = room + k, tile->spare_k = room + spare_k;
        tile->z[0] = room + z, tile->z[1] = room + z + normals;
        tile->counters[0] = room + counters, tile->counters[1] = room + counters + halves;
        tile->ledger = room + ledger, tile->dice = room + dice, tile->rows = (bits *)(void *)(room + rows);
        tile->present = tile->rows + wide * vectors, tile->flagged = tile->present + wide * vectors;
        tile->parts = tile->desk = room + parts;
    }
    if (sds_is_eventful(model))
        return parts + model->states + model->ledger + model->params + model->channels + sds_desk_room(model);
    return parts + sds_parts_room(model, vectors) + sds_rescue_room(model);
}

/* The largest tile that suits the model and fits its workspace, which may have any alignment. */
SDS_INLINE sds_tile sds_tile_in(void *workspace, const sds_model *model, const sds_job *job, int wants_spare_k) {
    const sds_values *const params = &job->params;
    const int64_t room = (int64_t)(model->workspace / sizeof(vec)) - 1;
    const int64_t needed = (job->end - job->begin) / SDS_GROUP + 1;
    const int wide = sds_is_wide(model), width = (wide ? SDS_WIDER : 1) * SDS_TILE_WIDTH;
    const int suitable = (int)SDS_MIN(needed, width / (model->slots + model->states));
    int groups = SDS_MAX(1, SDS_MIN(suitable, wide ? SDS_MOST_GROUPS : SDS_USUAL_GROUPS));
    sds_tile tile;
    memset(&tile, 0, sizeof tile);
    tile.model = model, tile.has_spare_k = wants_spare_k;
    for (int64_t i = 0; i < params->input_count; i++) tile.own_params |= params->inputs[i].path_stride != 0;
    for (int64_t i = 0; i < params->input_count; i++) for (int j = 0; j < model->matrices; j++)
        tile.goes_singly |= params->inputs[i].index == model->matrix[j];
    while (groups > 1 && sds_lay_out(&tile, groups, NULL) > room) groups /= 2;
    if (wants_spare_k && sds_lay_out(&tile, groups, NULL) > room) tile.has_spare_k = 0;
    sds_lay_out(&tile, groups, sds_aligned(workspace));
    return tile;
}

/* Moves the tile to the job's paths from row `first` on, as many as it holds. */
SDS_INLINE void sds_place(sds_tile *tile, const sds_job *job, int64_t first) {
    const uint64_t path = job->noise.first_path + (uint64_t)first;
    const int64_t alike = (int64_t)(SDS_ALIKE_PATHS - path % SDS_ALIKE_PATHS);
    const int odd = (int)(path & 1);
    tile->first = first, tile->base = first - odd, tile->is_shuffled = 0;
    tile->last = SDS_MIN(SDS_MIN(job->end, first + alike), tile->base + tile->groups * SDS_GROUP);
    if (tile->goes_singly || (tile->model->looped && job->end - first <= SDS_FEW_PATHS)) tile->last = first + 1;
    const int64_t span = tile->last - tile->base;
    const int lone = tile->last - first == 1;
    tile->from = lone ? odd : 0;
    tile->to = lone ? odd + 1 : 2 * (int)((span + SDS_GROUP - 1) / SDS_GROUP);
    tile->full_from = 2 * odd, tile->full_to = 2 * (int)(span / SDS_GROUP);
}

SDS_INLINE int sds_is_lone(const sds_tile *tile) { return tile->last - tile->first == 1; }
SDS_INLINE int sds_is_empty(const sds_tile *tile) { return tile->from == tile->to; }
SDS_INLINE int sds_is_full(const sds_tile *tile, int v) { return v >= tile->full_from && v < tile->full_to; }

SDS_INLINE int64_t sds_row(const sds_tile *tile, int v, int lane) {
    if (tile->is_shuffled) return (int64_t)*sds_bits_in(tile->rows + v, lane);
    return tile->base + (v >> 1) * SDS_GROUP + 2 * lane + (v & 1);
}

/* Spare lanes repeat a real path, so that every path takes the same instructions. */
SDS_INLINE int64_t sds_real_row(const sds_tile *tile, int v, int lane) {
    const int64_t row = sds_row(tile, v, lane);
    return row < tile->first ? tile->first : SDS_MIN(row, tile->last - 1);
}

SDS_INLINE mask sds_live(const sds_tile *tile, int v) {
    return tile->watched[v] & (sds_is_wide(tile->model) ? sds_running(tile->stop_time[v]) : sds_truth(1));
}

SDS_INLINE void sds_blank_failed(vec *x, int states, mask finite) {
    for (int i = 0; i < states; i++) x[i] = sds_select(finite, x[i], sds_splat(NAN));
}

#endif
