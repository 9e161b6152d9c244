/* Finds the times at which a condition on time and parameters changes, and takes a step in parts between them.

   The model's `quiet` proves, by interval arithmetic, that none changes between two times. So a pulse is found
   however brief it is. */
#ifndef SDS_SWITCH_H
#define SDS_SWITCH_H

#include "sds_rescue.h"

enum { SDS_MOST_CUTS = 1000 /* in one step */, SDS_MOST_TRIES = 4000 /* to find one */ };

SDS_INLINE mask sds_is_quiet(const sds_model *model, const vec *p, vec from, vec to) {
    const vec ends[2] = {from, to};
    mask holds;
    model->quiet(p, ends, &holds);
    return holds;
}

/* How far from `from` it is quiet, to within `resolution`; at most `to`. `lost` gets the lanes in which it gave up.
   Its tests overlap by the margin, or rounding could let a switch slip through between two of them. */
SDS_ONE_COPY vec sds_quiet_until(const sds_model *model, const vec *p, vec from, vec to, vec margin, vec resolution,
                                 mask *lost) {
    const vec start = from;
    vec width = to - from;
    mask searching = sds_less(from, to), passed = sds_truth(0);
    for (int tries = 0; tries < SDS_MOST_TRIES && sds_any(searching); tries++) {
        const vec end = sds_min(from + width, to);
        const mask quiet = sds_is_quiet(model, p, sds_max(from - margin, start), end);
        const mask found = ~quiet & sds_less_equal(end - from, resolution);
        width = (end - from) * sds_select(quiet, sds_select(passed, sds_splat(2.0), sds_splat(1.0)), sds_splat(0.5));
        from = sds_select(searching & quiet, end, from);
        searching &= ~found & sds_less(from, to), passed = quiet;
    }
    *lost = searching;
    return sds_min(from, to);
}

/* The part of a step from `begin` to its next switch, or to `end`. */
typedef struct {
    vec time;       /* at which the model is read: just inside, if the part begins at a switch */
    vec end;
    mask cut, lost; /* it ends at a switch; it may hold switches that were not found */
} sds_stretch;

SDS_INLINE sds_stretch sds_next_stretch(const sds_model *model, const vec *p, vec begin, vec end, vec margin) {
    const vec resolution = sds_max(0x1p-51 * sds_max(sds_abs(begin), sds_abs(end)), 0x1p-20 * margin);
    sds_stretch part;
    if (!model->quiet) {
        part.time = begin, part.end = end, part.cut = part.lost = sds_truth(0);
        return part;
    }
    part.time = sds_select(sds_is_quiet(model, p, begin - margin, begin + margin), begin, begin + 2.0 * margin);
    part.end = sds_quiet_until(model, p, begin + margin, end - margin, margin, resolution, &part.lost);
    part.cut = ~part.lost & sds_less(part.end, end - margin);
    part.end = sds_select(part.cut, part.end, end);
    return part;
}

/* Without a seed, the step's own normals name the path. They are rounded, so that all builds agree. */
SDS_INLINE bits sds_path_named_by(const vec *z, int slots) {
    bits name = sds_splat_bits(0);
    const vec rounder = sds_splat(0x1.8p32);
    for (int i = 0; i < slots; i++) name = sds_scrambled(name + (sds_bits(z[i] + rounder) - sds_bits(rounder)));
    return name;
}

/* The vectors of scratch that sds_step_in_parts needs, for this many vectors of paths. */
#define SDS_PARTS_ROOM(vectors, states, hoisted, slots) \
    (4 * (vectors) + (states) + (hoisted) + 3 * (slots) + SDS_SPLIT_ROOM(slots))

SDS_INLINE int64_t sds_parts_room(const sds_model *model, int vectors) {
    const int has_parts = model->quiet || model->implicit;
    return has_parts ? SDS_PARTS_ROOM(vectors, model->states, model->hoisted, (int64_t)model->slots) : 0;
}

/* Takes step `step` of the segment for the vectors [from, to), which share their parameters. It uses up their normals,
   and leaves failures and the stopping condition to its caller. `paths` has each vector's numbers; it is NULL if
   there is no seed, and then `origin` is all 0. With a seed, a part on which Newton's method fails is halved: that
   takes sds_rescue_room more, and adds to each vector's `extra`. Returns 0 if some switches were not found. */
SDS_ONE_COPY int sds_step_in_parts(const sds_model *model, const sds_lanes *lanes, int from, int to, int64_t step,
                                   sds_origin origin, const bits *paths, bits *extra, vec *room) {
    const sds_shape shape = sds_shape_of(model);
    const int n = model->states, slots = model->slots;
    const vec *const p = lanes->p + lanes->own_params * from * model->params;
    bits *const named = (bits *)(void *)room;
    sds_counts *const counts = (sds_counts *)(void *)(room + (to - from));
    vec *const k = room + 4 * (to - from), *const x = k + model->hoisted, *const fresh = x + n;
    vec *const left = fresh + slots, *const right = left + slots;
    const vec end = sds_splat(sds_time_after(&lanes->segment, step + 1));
    vec begin = sds_splat(sds_time_after(&lanes->segment, step)), rest = sds_splat(lanes->segment.dt);
    const vec margin = sds_margin(begin, end);
    mask active = sds_truth(1), lost = sds_truth(0);
    memset(counts, 0, (size_t)(to - from) * sizeof *counts);
    model->bind(p, k);

    for (uint64_t cuts = 0; sds_any(active); cuts++) {
        sds_stretch part = sds_next_stretch(model, p, begin, end, margin);
        if (cuts == SDS_MOST_CUTS) part.lost |= part.cut, part.cut = sds_truth(0);
        const mask cut = active & part.cut;
        const vec length = sds_select(cut, part.end - begin, rest);
        model->prepare(length, k);
        for (int v = from; v < to; v++) {
            vec *const z = (vec *)lanes->z[v & 1] + (v >> 1) * lanes->group_stride, *const kept = lanes->x + v * n;
            if (sds_any(cut)) {
                if (!cuts) named[v - from] = paths ? paths[v] : sds_path_named_by(z, slots);
                origin.path = named[v - from];
                sds_side_normals(&shape, &origin, sds_splat_bits(SDS_FIRST_CUT + cuts), fresh, right + slots);
                const mask silent = sds_truth(!paths) & SDS_MASK(origin.path == 0); /* no noise gets none */
                for (int i = 0; i < slots; i++) fresh[i] = sds_select(silent, sds_splat(0.0), fresh[i]);
                sds_split(&shape, sds_min(length / rest, sds_splat(1.0)), z, fresh, left, right, right + slots);
            }
            for (int i = 0; i < slots; i++)
                left[i] = sds_select(cut, left[i], z[i]), z[i] = sds_select(cut, right[i], z[i]);
            memcpy(x, kept, (size_t)n * sizeof(vec));
            const mask running = model->stops ? sds_running(lanes->stop_time[v]) : sds_truth(1);
            const mask live = active & running & lanes->watched[v];
            sds_step_lanes(model, part.time, p, k, left, x, live, counts + v - from);
            const mask failed = live & ~sds_all_finite(x, model->values);
            if (model->implicit && paths && sds_any(failed)) {
                sds_failed_step again;
                again.t = part.time, again.dt = length, again.p = p, again.z = left;
                again.origin = origin, again.origin.path = paths[v];
                again.origin.step += (cuts + (cut & 1 << 10)) << 48; /* a part has a tree of its own */
                for (int i = 0; i < n; i++) x[i] = sds_select(failed, kept[i], x[i]);
                vec *const beyond = room + sds_parts_room(model, to - from);
                extra[v] += sds_rescue(model, &again, failed, x, counts + v - from, beyond);
            }
            for (int i = 0; i < n; i++) kept[i] = sds_select(active & running, x[i], kept[i]);
        }
        lost |= active & part.lost, active = cut;
        begin = sds_select(cut, part.end, end), rest = sds_select(cut, end - begin, rest);
    }
    for (const sds_counts *parts = counts; parts < counts + (to - from); parts++) { /* the step counts once */
        lanes->counts->taken -= SDS_MASK(parts->taken != 0), lanes->counts->replaced -= SDS_MASK(parts->replaced != 0);
        lanes->counts->overflowed -= SDS_MASK(parts->overflowed != 0);
    }
    return !sds_any(lost);
}

#endif
