/* Takes a step in pieces, from one event to the next. Both drivers come here with the steps in which something may
   happen. What a lane does never depends on the other lanes. */
#ifndef SDS_PIECES_H
#define SDS_PIECES_H

#include "sds_extremes.h"
#include "sds_haste.h"
#include "sds_roots.h"

#define SDS_NO_TIME 0x1p-32 /* of a step. Events pile up, if so many pieces in a row are this short: */
enum { SDS_MOST_INSTANTS = 8, SDS_MOST_PIECES = 1 << 16 /* or if there are so many in all */ };

/* Finds where the piece ends, and its state there in y. */
SDS_INLINE void sds_take_piece(sds_desk *desk, sds_party *party, const sds_stride *stride, sds_piece *piece) {
    const sds_model *const model = SDS_MODEL;
    mask landed = sds_truth(0);
    piece->has_fresh = piece->has_dice = 0;
    sds_plan(desk, party, stride, piece);
    sds_split_off(desk, piece);
    sds_step_over(desk, party, piece, piece->active);
    if (SDS_HASTENS) sds_suit_haste(desk, party, stride, piece);
    if (model->channels) sds_suit_bridges(desk, party, stride, piece);
    sds_find_root(desk, party, piece);
    if (model->channels) {
        const vec share = sds_first_crossing(desk, party, stride, piece);
        landed = sds_less(share, sds_splat(SDS_NO_ROOT));
        if (sds_any(landed)) sds_land(desk, party, piece, landed, share);
    }
    if (model->snap) sds_put_on_threshold(desk, party, piece);
    if (SDS_EXTREMES) sds_move_extremes(desk, party, stride, piece, landed);
}

/* A switch in time stirs the model up, as a reset does. */
SDS_INLINE void sds_grow_older(sds_party *party, const sds_piece *piece) {
    vec *const age = party->ledger + SDS_AGE(SDS_MODEL->events);
    *age = sds_select(piece->active, *age + piece->length, *age);
    sds_stir(party, piece->active & ~sds_equal(sds_last_reading_time(party, piece), sds_end_of(piece)));
}

SDS_INLINE vec sds_event_of_hit(const sds_model *model, vec hit) {
    vec event = sds_splat(-1.0);
    SDS_UNROLL for (int i = 0; i < model->gauges; i++)
        event = sds_select(sds_is_number(hit, i), sds_splat(model->gauge[i].event), event);
    return event;
}

/* For the party's live lanes. It uses up the desk's z, and tests the model's own `stop` at the end. */
SDS_ONE_COPY void sds_take_in_pieces(sds_desk *desk, sds_party *party, const sds_stride *stride) {
    const sds_model *const model = SDS_MODEL;
    sds_piece piece;
    piece.origin.seed = desk->job->noise.seed, piece.origin.path = sds_paths_of(desk, party);
    piece.origin.step = stride->number;
    piece.begin = stride->t, piece.rest = stride->dt, piece.margin = sds_margin(stride->t, stride->end);
    sds_instant now = sds_plain_instant(model, party->p, stride->t, piece.margin);
    vec instants = sds_splat(0.0);
    model->bind(party->p, desk->k);
    if (SDS_CONDITIONS || SDS_EXTREMES) sds_happen(desk, party, party->live, &now);
    else sds_read(model, now.reading_time, desk->k, party->x, &desk->from);

    piece.active = party->live;
    for (piece.number = 0; sds_any(piece.active) && sds_goes_on(desk); piece.number++) {
        sds_take_piece(desk, party, stride, &piece);
        for (int i = 0; i < model->states; i++) party->x[i] = sds_select(piece.active, desk->y[i], party->x[i]);
        if (model->implicit) sds_grow_older(party, &piece);
        now = sds_plain_instant(model, party->p, sds_end_of(&piece), piece.margin);
        now.hit = piece.hit, now.rises = piece.rises;
        sds_happen(desk, party, piece.active, &now);

        piece.active &= party->live & sds_is_cut(&piece);
        if (!sds_any(piece.active)) break;
        instants = sds_select(sds_less(piece.length, SDS_NO_TIME * stride->dt), instants + 1.0, sds_splat(0.0));
        const mask is_endless = sds_less(sds_splat(SDS_MOST_INSTANTS + model->gauges), instants);
        const mask piles_up = piece.active & (is_endless | sds_truth(piece.number == SDS_MOST_PIECES));
        if (SDS_SELDOM(sds_any(piles_up)))
            sds_lose(desk, party, piles_up, SDS_PILED_UP, sds_event_of_hit(model, piece.hit), now.t);
        piece.active &= party->live;
        piece.begin = sds_select(piece.active, now.t, piece.begin);
        piece.rest = sds_select(piece.active, piece.rest - piece.length, piece.rest);
        for (int i = 0; i < model->slots; i++) desk->z[i] = sds_select(piece.active, desk->right[i], desk->z[i]);
    }
    if (model->nears_stop && desk->job->out.stop_time) {
        mask holds;
        model->stopped(stride->end, party->p, party->x, &holds);
        party->stop_time = sds_select(holds & party->live, stride->end, party->stop_time), party->live &= ~holds;
    }
}

#endif
