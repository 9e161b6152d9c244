/* A piece of a step: from where a path is to where the next thing may happen, on the step's own Brownian path. */
#ifndef SDS_PIECE_H
#define SDS_PIECE_H

#include "sds_happen.h"

#define SDS_LEAST_PIECE 0x1p-120 /* of the rest of the step */

typedef struct {
    sds_origin origin;
    uint64_t number;
    mask active;
    vec begin, reading_time, rest, margin;
    vec planned, planned_end; /* the length up to what is known beforehand, and that time without rounding */
    vec length;
    vec hit;    /* as in sds_instant */
    mask rises;
    int has_fresh, has_dice;
} sds_piece;

SDS_INLINE mask sds_is_cut(const sds_piece *piece) { return sds_less(piece->length, piece->rest); }

SDS_INLINE vec sds_end_of(const sds_piece *piece) {
    const vec end = sds_lesser(piece->begin + piece->length, piece->planned_end);
    return sds_select(sds_equal(piece->length, piece->planned), piece->planned_end, end);
}

SDS_INLINE vec sds_last_reading_time(const sds_party *party, const sds_piece *piece) {
    if (!SDS_MODEL->quiet) return sds_end_of(piece);
    const vec before_the_end = sds_just_beside(SDS_MODEL, party->p, sds_end_of(piece), piece->margin, -1.0);
    return sds_greater(before_the_end, piece->reading_time);
}

SDS_INLINE void sds_set_length(sds_piece *piece, mask where, vec length) {
    piece->length = sds_select(where, sds_greater(length, SDS_LEAST_PIECE * piece->rest), piece->length);
}

/* Fills `left` with the normals of the piece, and `right` with those of what follows it. */
SDS_ONE_COPY void sds_split_off(sds_desk *desk, sds_piece *piece) {
    const sds_shape shape = sds_shape_of(SDS_MODEL);
    const mask is_cut = sds_is_cut(piece) & piece->active;
    if (sds_any(is_cut)) {
        const bits node = sds_splat_bits(SDS_FIRST_CUT + piece->number);
        if (!piece->has_fresh++) sds_side_normals(&shape, &piece->origin, node, desk->fresh, desk->scratch);
        const vec share = sds_lesser(piece->length / piece->rest, sds_splat(1.0));
        sds_split(&shape, share, desk->z, desk->fresh, desk->left, desk->right, desk->scratch);
    }
    for (int i = 0; i < shape.slots; i++) desk->left[i] = sds_select(is_cut, desk->left[i], desk->z[i]);
}

/* Steps over the piece into y, and reads the gauges there into `to`. `counted` are the lanes that it is new for.
   Returns those in which the step fails. */
SDS_ONE_COPY mask sds_try_step(sds_desk *desk, sds_party *party, sds_piece *piece, mask counted) {
    const sds_model *const model = SDS_MODEL;
    const int n = model->states;
    const mask starts = piece->active | sds_truth(!model->implicit); /* NaN keeps no loop of Newton's going */
    sds_counts ignored;
    memset(&ignored, 0, sizeof ignored);
    for (int i = 0; i < n; i++) desk->y[i] = sds_select(starts, party->x[i], sds_splat(NAN));
    model->prepare(piece->length, desk->k);
    sds_step_lanes(model, piece->reading_time, party->p, desk->k, desk->left, desk->y, piece->active, &ignored);
    party->work -= counted & piece->active;
    mask failed = piece->active & ~sds_all_finite(desk->y, model->values);
    if (model->implicit && sds_any(failed)) {
        sds_failed_step again;
        again.t = piece->reading_time, again.dt = piece->length, again.p = party->p, again.z = desk->left;
        again.origin = piece->origin, again.origin.step += (piece->number + (sds_is_cut(piece) & 1 << 10)) << 48;
        for (int i = 0; i < n; i++) desk->y[i] = sds_select(failed, party->x[i], desk->y[i]);
        party->work += counted & sds_rescue(model, &again, failed, desk->y, &ignored, desk->scratch);
        failed &= ~sds_all_finite(desk->y, model->values);
    }
    sds_read(model, sds_last_reading_time(party, piece), desk->k, desk->y, &desk->to);
    return failed;
}

SDS_INLINE void sds_step_over(sds_desk *desk, sds_party *party, sds_piece *piece, mask counted) {
    const int reason = SDS_MODEL->implicit ? SDS_UNSOLVED : SDS_NOT_FINITE;
    sds_lose(desk, party, sds_try_step(desk, party, piece, counted), reason, sds_splat(-1.0), sds_end_of(piece));
    piece->active &= party->live;
}

/* Takes the piece again, with another length in some lanes. The others get the same bits as before. */
SDS_INLINE void sds_retake(sds_desk *desk, sds_party *party, sds_piece *piece, mask where, vec length) {
    const vec before = piece->length;
    sds_set_length(piece, where, length);
    const mask changed = where & ~sds_equal(before, piece->length);
    if (sds_any(changed)) sds_split_off(desk, piece), sds_step_over(desk, party, piece, changed);
}

SDS_INLINE void sds_shorten(sds_desk *desk, sds_party *party, sds_piece *piece, mask where, vec length) {
    piece->hit = sds_select(where, sds_splat(-1.0), piece->hit);
    sds_retake(desk, party, piece, where, length);
}

SDS_INLINE sds_leg sds_leg_over(const sds_desk *desk, const sds_piece *piece, int gauge) {
    return sds_leg_of(SDS_MODEL->gauge, gauge, &desk->from, &desk->to, piece->length);
}

SDS_INLINE vec sds_of_hit(const sds_piece *piece, const vec *by_gauge) {
    vec found = sds_splat(0.0);
    for (int i = 0; i < SDS_MODEL->gauges; i++) found = sds_select(sds_is_number(piece->hit, i), by_gauge[i], found);
    return found;
}

/* Puts y on the threshold that was hit: exactly, if that is a value of one state, and else to rounding. */
SDS_ONE_COPY void sds_put_on_threshold(sds_desk *desk, const sds_party *party, const sds_piece *piece) {
    const sds_model *const model = SDS_MODEL;
    const vec t = sds_last_reading_time(party, piece), zero = sds_splat(0.0);
    mask off = sds_truth(0);
    SDS_UNROLL for (int i = 0; i < model->gauges; i++)
        if (model->gauge[i].role == SDS_EDGE) off |= piece->active & sds_is_number(piece->hit, i);
    for (int round = 0; round < 6; round++) {
        const vec distance = sds_abs(sds_of_hit(piece, desk->to.value)), size = sds_of_hit(piece, desk->to.size);
        off &= sds_less(round < 2 ? zero : 0.25 * SDS_ON_THRESHOLD * size, distance);
        if (!sds_any(off)) return;
        const mask is_far = sds_less(SDS_ON_THRESHOLD * size, distance);
        desk->u[0] = piece->hit, desk->u[1] = sds_select(is_far, sds_splat(1.0), zero);
        model->snap(t, desk->k, desk->y, desk->u, desk->scratch);
        off &= sds_all_finite(desk->scratch, model->values);
        for (int i = 0; i < model->states; i++) desk->y[i] = sds_select(off, desk->scratch[i], desk->y[i]);
        sds_read(model, t, desk->k, desk->y, &desk->to);
    }
}

#endif
