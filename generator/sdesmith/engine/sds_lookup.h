/* Reads tables. Cell c of an axis begins at knot c - 1. The first and the last lie outside the knots, and their
   polynomials are constant along that axis. */
#ifndef SDS_LOOKUP_H
#define SDS_LOOKUP_H

#include "sds_data.h"

SDS_INLINE const double *sds_knots_of(const double *table, int axis) {
    return table + SDS_HEAD + axis * (int64_t)table[SDS_KNOTS];
}

/* A guess that is right on an even axis, and then a bisection with no branch to mispredict. */
SDS_INLINE double sds_scalar_table_cell(double address, double axis, double u) {
    const double *const table = sds_data_at(address);
    if (!table) return 0;
    const double *const knots = sds_knots_of(table, (int)axis), *at = knots;
    int64_t count = (int64_t)table[SDS_KNOTS + (int)axis];
    if (!(u >= knots[0])) return 0;
    if (u >= knots[count - 1]) return (double)count;
    const int64_t guess = (int64_t)((u - knots[0]) / (knots[count - 1] - knots[0]) * (double)(count - 1));
    if (guess < count - 1 && knots[guess] <= u && u < knots[guess + 1]) return (double)(guess + 1);
    for (; count > 1; count -= count / 2) at += at[count / 2] <= u ? count / 2 : 0;
    return (double)(at - knots + 1);
}

/* A cubic table bends only at its edges. */
SDS_INLINE double sds_scalar_table_bend(double address, double axis, double u) {
    const double *const table = sds_data_at(address), cell = sds_scalar_table_cell(address, axis, u);
    return table && table[SDS_POWERS] > 2 && cell > 0 && cell < table[SDS_KNOTS + (int)axis] ? 1 : cell;
}

/* A derivative of a polynomial with 2 or 4 coefficients. */
SDS_INLINE double sds_polynomial(const double *c, int powers, int order, double h) {
    if (powers == 2) return order == 0 ? c[0] + h * c[1] : order == 1 ? c[1] : 0;
    if (order == 0) return c[0] + h * (c[1] + h * (c[2] + h * c[3]));
    return order == 1 ? c[1] + h * (2 * c[2] + h * 3 * c[3]) : order == 2 ? 2 * c[2] + h * 6 * c[3] : 6 * c[3];
}

SDS_INLINE double sds_into_cell(const double *table, int axis, int64_t cell, double u) {
    const int is_inside = cell > 0 && cell < (int64_t)table[SDS_KNOTS + axis];
    return is_inside ? u - sds_knots_of(table, axis)[cell - 1] : u == u ? 0 : u;
}

SDS_INLINE double sds_scalar_table_piece(double address, double cell, double u, double order) {
    const double *const table = sds_data_at(address);
    if (!table) return NAN;
    const int powers = (int)table[SDS_POWERS];
    const double *const c = sds_knots_of(table, 1) + (int64_t)cell * powers;
    return sds_polynomial(c, powers, (int)order, sds_into_cell(table, 0, (int64_t)cell, u));
}

SDS_INLINE double sds_scalar_table_patch(double address, double row, double u, double by_u, double column, double v,
                                         double by_v) {
    const double *const table = sds_data_at(address);
    if (!table) return NAN;
    const int powers = (int)table[SDS_POWERS];
    const int64_t across = (int64_t)table[SDS_KNOTS + 1], cell = (int64_t)row * (across + 1) + (int64_t)column;
    const double *const c = sds_knots_of(table, 1) + across + cell * powers * powers;
    const double h = sds_into_cell(table, 1, (int64_t)column, v);
    double along_u[4] = {0, 0, 0, 0};
    for (int i = 0; i < powers; i++) along_u[i] = sds_polynomial(c + i * powers, powers, (int)by_v, h);
    return sds_polynomial(along_u, powers, (int)by_u, sds_into_cell(table, 0, (int64_t)row, u));
}

SDS_INLINE double sds_by_cell(double address, int axis, double cell, double own, double other) {
    if (!sds_data_at(address)[SDS_KNOTS + 1]) return sds_scalar_table_piece(address, cell, own, 0);
    const double across = sds_scalar_table_cell(address, !axis, other);
    if (axis) return sds_scalar_table_patch(address, across, other, 0, cell, own, 0);
    return sds_scalar_table_patch(address, cell, own, 0, across, other, 0);
}

/* How far the table leaves the polynomial of its present cell, at the knots and the ends, while the argument of this
   axis moves so far either way. */
SDS_LOCAL double sds_scalar_table_miss(double address, double axis, double own, double other, double travel) {
    const double *const table = sds_data_at(address), here = sds_scalar_table_cell(address, axis, own);
    const double low = sds_scalar_table_cell(address, axis, own - travel);
    const double high = sds_scalar_table_cell(address, axis, own + travel);
    double most = 0;
    for (double i = low - 1; table && low < high && i <= high; i++) {
        const double at = i < low ? own - travel : i < high ? sds_knots_of(table, (int)axis)[(int64_t)i] : own + travel;
        const double value = sds_by_cell(address, (int)axis, i < high ? i + 1 : high, at, other);
        most = fmax(most, fabs(value - sds_by_cell(address, (int)axis, here, at, other)));
    }
    return most;
}

#define SDS_IN(value) (((const double *)&(value))[lane])

/* Time is mostly the same in all lanes, and then one search will do. */
SDS_ONE_COPY vec sds_table_cell(vec table, vec axis, vec u) {
    const double address = SDS_LANE(table, 0), first = SDS_LANE(u, 0);
    if (!sds_any(~(sds_equal(u, sds_splat(first)) & sds_equal(table, sds_splat(address)))))
        return sds_splat(sds_scalar_table_cell(address, SDS_LANE(axis, 0), first));
    SDS_EACH_LANE(lane) *sds_number_in(&u, lane) = sds_scalar_table_cell(SDS_IN(table), SDS_LANE(axis, 0), SDS_IN(u));
    return u;
}

SDS_ONE_COPY vec sds_table_bend(vec table, vec axis, vec u) {
    SDS_EACH_LANE(lane) *sds_number_in(&u, lane) = sds_scalar_table_bend(SDS_IN(table), SDS_LANE(axis, 0), SDS_IN(u));
    return u;
}

SDS_ONE_COPY vec sds_table_piece(vec table, vec cell, vec u, vec order) {
    SDS_EACH_LANE(lane)
        *sds_number_in(&u, lane) = sds_scalar_table_piece(SDS_IN(table), SDS_IN(cell), SDS_IN(u), SDS_LANE(order, 0));
    return u;
}

SDS_ONE_COPY vec sds_table_patch(vec table, vec row, vec u, vec by_u, vec column, vec v, vec by_v) {
    SDS_EACH_LANE(lane) *sds_number_in(&u, lane) = sds_scalar_table_patch(
        SDS_IN(table), SDS_IN(row), SDS_IN(u), SDS_LANE(by_u, 0), SDS_IN(column), SDS_IN(v), SDS_LANE(by_v, 0));
    return u;
}

SDS_ONE_COPY vec sds_table_miss(vec table, vec axis, vec own, vec other, vec travel) {
    SDS_EACH_LANE(lane) *sds_number_in(&own, lane) =
        sds_scalar_table_miss(SDS_IN(table), SDS_LANE(axis, 0), SDS_IN(own), SDS_IN(other), SDS_IN(travel));
    return own;
}

#endif
