/* Matrices and tables are data, which all threads and lanes share. A parameter holds the address of each, as a whole
   number. So they reach a routine as any parameter does, and each path may have its own. data/packing.py fills them.

   Each is a block of doubles with a head of SDS_HEAD.
     a dense matrix   0, rows, columns; then panels of SDS_PANEL rows, each column by column
     a sparse matrix  1, rows, columns; then where each row starts, and one more; then pairs of a value and its column
     a table          the powers in a cell, and the knots on each axis; then the knots; then each cell's coefficients
   A vector is a matrix of one column. */
#ifndef SDS_DATA_H
#define SDS_DATA_H

#include "sds_vec.h"

enum { SDS_HEAD = 8, SDS_PANEL = 8 };
enum { SDS_IS_SPARSE, SDS_ROWS, SDS_COLUMNS };
enum { SDS_POWERS, SDS_KNOTS };

/* NULL in a lane that holds no path. */
SDS_INLINE const double *sds_data_at(double address) {
    return address > 0 ? (const double *)(uintptr_t)(int64_t)address : NULL;
}

SDS_INLINE double sds_address_of(const double *data) { return (double)(uintptr_t)data; }

/* Where an entry of a dense matrix lies. */
SDS_INLINE int64_t sds_place_in_panels(int64_t row, int64_t column, int64_t columns) {
    return SDS_HEAD + (row / SDS_PANEL * columns + column) * SDS_PANEL + row % SDS_PANEL;
}

#endif
