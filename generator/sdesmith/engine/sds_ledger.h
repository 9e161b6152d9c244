/* Moves one path between a job's arrays and its lane, with what events and tracks add to it. */
#ifndef SDS_LEDGER_H
#define SDS_LEDGER_H

#include "sds.h"

/* A path, in the vectors that hold it. */
typedef struct {
    vec *x, *ledger;
    int lane;
    int64_t row;
} sds_seat;

SDS_INLINE int sds_memory_width(const sds_model *model) { return model->values - model->own + model->ledger; }

/* Number i of its memory: the tracks and the clocks, and then the ledger. */
SDS_INLINE double *sds_remembered(const sds_model *model, const sds_seat *seat, int i) {
    const int hidden = model->values - model->own;
    return sds_number_in(i < hidden ? seat->x + model->own + i : seat->ledger + (i - hidden), seat->lane);
}

/* Number i of those that follow the values in x, as the path of this row starts. */
SDS_INLINE double sds_start_of_gradient(const sds_model *model, const sds_job *job, int64_t row, int i) {
    const int is_given = job->gradient0 && i < model->directions * sds_gradient_width(model);
    return is_given ? job->gradient0[row * job->gradient0_stride + i] : 0.0;
}

/* Returns 0 if its start is not finite, and then leaves it NaN. */
SDS_INLINE int sds_seat_path(const sds_model *model, const sds_job *job, const sds_seat *seat) {
    const int width = sds_memory_width(model);
    const double *const x0 = job->x0 + seat->row * job->x0_stride;
    int finite = 1;
    for (int i = 0; i < model->own; i++) *sds_number_in(seat->x + i, seat->lane) = x0[i];
    for (int i = 0; i < width; i++)
        *sds_remembered(model, seat, i) = job->out.memory ? job->out.memory[seat->row * width + i] : 0.0;
    for (int i = model->values; i < model->states; i++)
        *sds_number_in(seat->x + i, seat->lane) = sds_start_of_gradient(model, job, seat->row, i - model->values);
    for (int i = 0; i < model->values; i++) finite &= fabs(*sds_number_in(seat->x + i, seat->lane)) < INFINITY;
    if (!finite) for (int i = 0; i < model->states; i++) *sds_number_in(seat->x + i, seat->lane) = NAN;
    return finite;
}

/* For the path of row 0. */
SDS_INLINE double *sds_saved_gradient(const sds_gradient *out, int direction, int64_t saved) {
    return out->numbers + direction * out->direction_stride + saved * out->row_stride;
}

/* Into the saved row `saved`, unless that is -1. */
SDS_INLINE void sds_save_path(const sds_model *model, const sds_output *out, const sds_seat *seat, int64_t saved) {
    if (saved < 0) return;
    double *const first = out->x + seat->row * out->path_stride + saved * out->row_stride;
    const int64_t place = seat->row * out->rows + saved, table = out->paths * out->rows;
    for (int i = 0; i < model->own; i++) first[i * out->state_stride] = *sds_number_in(seat->x + i, seat->lane);
    if (out->gradient.numbers) for (int d = 0; d < model->directions; d++) {
        double *const to = sds_saved_gradient(&out->gradient, d, saved) + seat->row * out->gradient.path_stride;
        for (int i = 0; i < sds_gradient_width(model); i++)
            to[i * out->gradient.state_stride] = *sds_number_in(seat->x + sds_direction_at(model, d) + i, seat->lane);
    }
    if (out->tracks) for (int i = 0; i < model->tracks; i++)
        out->tracks[i * table + place] = *sds_number_in(seat->x + model->own + i, seat->lane);
    if (out->counts) for (int e = 0; e < model->events; e++)
        out->counts[e * table + place] = (int64_t)*sds_number_in(seat->ledger + SDS_ENTRY(e, SDS_COUNT), seat->lane);
}

/* A path that has ended keeps its state, from this segment to the end of the grid. */
SDS_INLINE void sds_save_rest(const sds_model *model, const sds_job *job, const sds_seat *seat, int64_t segment) {
    for (; segment < job->grid.segments; segment++)
        sds_save_path(model, &job->out, seat, sds_saved_row(&job->grid, segment));
}

/* When it leaves its lane. The memory of a path that has failed is cleared, so that a new state starts it afresh. */
SDS_INLINE void sds_close_ledger(const sds_model *model, const sds_output *out, const sds_seat *seat) {
    const int width = sds_memory_width(model), has_failed = isnan(*sds_number_in(seat->x, seat->lane));
    if (out->first) for (int e = 0; e < model->events; e++) {
        const double count = *sds_number_in(seat->ledger + SDS_ENTRY(e, SDS_COUNT), seat->lane);
        const double first = *sds_number_in(seat->ledger + SDS_ENTRY(e, SDS_FIRST), seat->lane);
        out->first[e * out->paths + seat->row] = count ? first : INFINITY;
    }
    if (out->memory) for (int i = 0; i < width; i++)
        out->memory[seat->row * width + i] = has_failed ? 0.0 : *sds_remembered(model, seat, i);
}

#endif
