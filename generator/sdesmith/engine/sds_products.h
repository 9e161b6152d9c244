/* A matrix times some vectors, each of which lies across the lanes of many paths, or packed for one path.

   Every element is summed from the first column to the last, with one rounding for each. So a path gets the same bits
   whichever of these takes it. */
#ifndef SDS_PRODUCTS_H
#define SDS_PRODUCTS_H

#include "sds_data.h"

#if defined(__GNUC__) && (defined(__FMA__) || defined(__aarch64__))
#define sds_fused_doubles __builtin_fma
#else
#define sds_fused_doubles(a, b, c) ((a) * (b) + (c))
#endif

SDS_INLINE vec sds_fused(vec a, vec b, vec c) {
#if SDS_LANES == 8 && defined(__FMA__) && SDS_HAS(vfmaddpd512_mask)
    return __builtin_ia32_vfmaddpd512_mask(a, b, c, SDS_ALL_LANES, SDS_USUAL_ROUNDING);
#elif SDS_LANES == 4 && defined(__FMA__) && SDS_HAS(vfmaddpd256)
    return __builtin_ia32_vfmaddpd256(a, b, c);
#else
    SDS_UNROLL SDS_EACH_LANE(lane)
        SDS_LANE(c, lane) = sds_fused_doubles(SDS_LANE(a, lane), SDS_LANE(b, lane), SDS_LANE(c, lane));
    return c;
#endif
}

/* The rows that are summed at once, for two vectors: what the registers hold. */
enum { SDS_ROWS_IN_LANES = SDS_LANES == 8 ? 8 : 4, SDS_PACKED_VECTORS = 4 };
#if defined(__GNUC__) /* so many doubles ahead, which may be past the end */
#define SDS_FETCH(at, ahead) __builtin_prefetch((const void *)((uintptr_t)(at) + 8 * (uintptr_t)(ahead)), 0, 2)
#else
#define SDS_FETCH(at, ahead) ((void)0)
#endif
#define SDS_EACH(i, count) SDS_UNROLL for (int i = 0; i < (count); i++)

typedef struct {
    const double *from;
    double *to;
} sds_column;

typedef struct {
    const double *data;
    int64_t rows, columns;
} sds_matrix;

SDS_INLINE sds_matrix sds_matrix_of(const double *data) {
    const sds_matrix matrix = {data, (int64_t)data[SDS_ROWS], (int64_t)data[SDS_COLUMNS]};
    return matrix;
}

/* The pairs of a value and its column, in a row of a sparse matrix. They end where the next row's begin. */
SDS_INLINE const double *sds_pairs_in(const sds_matrix *a, int64_t row) {
    return a->data + SDS_HEAD + a->rows + 1 + 2 * (int64_t)a->data[SDS_HEAD + row];
}

SDS_LOCAL double sds_entry_of(const sds_matrix *a, int64_t row, int64_t column) {
    if (!a->data[SDS_IS_SPARSE]) return a->data[sds_place_in_panels(row, column, a->columns)];
    const double *pair = sds_pairs_in(a, row);
    int64_t count = (sds_pairs_in(a, row + 1) - pair) / 2;
    for (; count > 1; count -= count / 2) pair += pair[count / 2 * 2 + 1] <= (double)column ? count / 2 * 2 : 0;
    return count && pair[1] == (double)column ? pair[0] : 0.0;
}

/* Below, `width` is 1 or 2 vectors, and `squares` says that the entries are to be squared. Both are constants. */

SDS_INLINE void sds_dense_in_lanes(const sds_matrix *a, int64_t row, const sds_column *x, int width, int squares) {
    const double *entries = a->data + sds_place_in_panels(row, 0, a->columns);
    vec sums[2][SDS_ROWS_IN_LANES];
    SDS_EACH(c, width) SDS_EACH(i, SDS_ROWS_IN_LANES) sums[c][i] = sds_splat(0.0);
    for (int64_t j = 0; j < a->columns; j++, entries += SDS_PANEL) {
        SDS_FETCH(entries, SDS_PANEL * a->columns); /* the next panel */
        SDS_EACH(i, SDS_ROWS_IN_LANES) {
            const vec entry = sds_splat(squares ? entries[i] * entries[i] : entries[i]);
            SDS_EACH(c, width) sums[c][i] = sds_fused(entry, ((const vec *)(const void *)x[c].from)[j], sums[c][i]);
        }
    }
    SDS_EACH(c, width) SDS_EACH(i, SDS_ROWS_IN_LANES) if (row + i < a->rows) ((vec *)(void *)x[c].to)[row + i] = sums[c][i];
}

SDS_INLINE void sds_dense_packed(const sds_matrix *a, int64_t row, const sds_column *x, int width, int squares) {
    const double *entries[SDS_PACKED_VECTORS];
    vec sums[2][SDS_PACKED_VECTORS];
    SDS_EACH(i, SDS_PACKED_VECTORS) {
        const int64_t own = row + i * SDS_LANES;
        entries[i] = a->data + sds_place_in_panels(own < a->rows ? own : row, 0, a->columns);
        SDS_EACH(c, width) sums[c][i] = sds_splat(0.0);
    }
    for (int64_t j = 0; j < a->columns; j++) SDS_EACH(i, SDS_PACKED_VECTORS) {
        vec entry;
        memcpy(&entry, entries[i] + j * SDS_PANEL, sizeof entry);
        SDS_EACH(c, width) sums[c][i] = sds_fused(squares ? entry * entry : entry, sds_splat(x[c].from[j]), sums[c][i]);
    }
    const int64_t left = a->rows - row, all = SDS_PACKED_VECTORS * SDS_LANES;
    SDS_EACH(c, width) {
        vec found[SDS_PACKED_VECTORS];
        SDS_EACH(i, SDS_PACKED_VECTORS) found[i] = sums[c][i];
        memcpy(x[c].to + row, found, sizeof(double) * (size_t)(left < all ? left : all));
    }
}

SDS_INLINE void sds_sparse_times(const sds_matrix *a, const sds_column *x, int width, int squares, int is_packed) {
    const double *pair = sds_pairs_in(a, 0);
    for (int64_t row = 0; row < a->rows; row++) {
        vec sums[2] = {sds_splat(0.0), sds_splat(0.0)};
        double packed[2] = {0, 0};
        for (const double *const end = sds_pairs_in(a, row + 1); pair < end; pair += 2) {
            const double entry = squares ? pair[0] * pair[0] : pair[0];
            const int64_t j = (int64_t)pair[1];
            SDS_EACH(c, width) {
                if (is_packed) packed[c] = sds_fused_doubles(entry, x[c].from[j], packed[c]);
                else sums[c] = sds_fused(sds_splat(entry), ((const vec *)(const void *)x[c].from)[j], sums[c]);
            }
        }
        SDS_EACH(c, width) {
            if (is_packed) x[c].to[row] = packed[c];
            else ((vec *)(void *)x[c].to)[row] = sums[c];
        }
    }
}

/* A panel serves all vectors while it is in the cache. With `backwards`, the last comes first: if products alternate
   like that, each begins with the part of a large matrix that the one before left in the cache. */
SDS_INLINE void sds_times_some(const sds_matrix *a, const sds_column *x, int count, int width, int squares,
                               int is_packed, int backwards) {
    const int64_t height = is_packed ? SDS_PACKED_VECTORS * SDS_LANES : (int)SDS_ROWS_IN_LANES;
    const int64_t blocks = (a->rows + height - 1) / height;
    if (a->data[SDS_IS_SPARSE]) for (int c = 0; c < count; c += width) {
        if (is_packed) sds_sparse_times(a, x + c, width, squares, 1);
        else sds_sparse_times(a, x + c, width, squares, 0);
    } else for (int64_t block = 0; block < blocks; block++) for (int c = 0; c < count; c += width) {
        if (is_packed) sds_dense_packed(a, (backwards ? blocks - 1 - block : block) * height, x + c, width, squares);
        else sds_dense_in_lanes(a, block * height, x + c, width, squares);
    }
}

/* An odd vector is taken twice, which costs little beside reading the matrix. So x needs room for one more. */
SDS_ONE_COPY void sds_times(const double *data, sds_column *x, int count, int is_packed, int backwards) {
    const sds_matrix a = sds_matrix_of(data);
    x[count] = x[count - 1];
    sds_times_some(&a, x, count, 2, 0, is_packed, backwards);
}

SDS_ONE_COPY void sds_squares_times(const double *data, sds_column *x, int count, int is_packed, int backwards) {
    const sds_matrix a = sds_matrix_of(data);
    x[count] = x[count - 1];
    sds_times_some(&a, x, count, 2, 1, is_packed, backwards);
}

/* For a lane with a matrix of its own; or for entries that are those of two matrices, multiplied. `other` may be NULL.
   The elements are `stride` apart. */
SDS_ONE_COPY void sds_times_slowly(const double *data, const double *other, sds_column x, int64_t stride) {
    const sds_matrix a = sds_matrix_of(data), b = sds_matrix_of(other ? other : data);
    for (int64_t row = 0; row < a.rows; row++) {
        const double *const pairs = data[SDS_IS_SPARSE] ? sds_pairs_in(&a, row) : NULL;
        double sum = 0;
        for (int64_t i = 0, count = pairs ? (sds_pairs_in(&a, row + 1) - pairs) / 2 : a.columns; i < count; i++) {
            const int64_t j = pairs ? (int64_t)pairs[2 * i + 1] : i;
            const double entry = pairs ? pairs[2 * i] : data[sds_place_in_panels(row, j, a.columns)];
            sum = sds_fused_doubles(other ? entry * sds_entry_of(&b, row, j) : entry, x.from[j * stride], sum);
        }
        x.to[row * stride] = sum;
    }
}

#endif
