/* A routine of a looped model is a list of tasks on flat arrays.

   An array has a vector for each element, with a path in each lane. For a single path it is packed instead, with
   neighbouring elements in the lanes; it begins at the same place, and a scalar still fills a vector. The model's own
   loops go element by element, so one copy of each serves both. */
#ifndef SDS_TASKS_H
#define SDS_TASKS_H

#include "sds.h"

/* Where arrays lie: among the parameters, what is hoisted, and scratch; or in a routine's arguments. */
enum { SDS_IN_P, SDS_IN_K, SDS_IN_W, SDS_IN_X, SDS_IN_U, SDS_IN_OUT, SDS_BASES = SDS_IN_OUT + 3 };
enum { SDS_T, SDS_DT }; /* the first two vectors of the scratch */
enum { SDS_LOOP, SDS_TAKE, SDS_ENTRIES, SDS_RAMP, SDS_SUM, SDS_GREATEST, SDS_PRODUCT, SDS_WEIGHTED, SDS_TRUTH };
enum { SDS_MOST_FRAMES = 2, SDS_MOST_COLUMNS = 16 };

typedef struct {
    int base, offset;
} sds_spot;

/* Elements at even distances: `repeats` runs of `count`. */
typedef struct {
    int64_t to, from, count, to_step, from_step, repeats, to_leap, from_leap;
} sds_pattern;

typedef struct {
    int kind, size, length; /* of the result and of the operand */
    int batch, is_joined;   /* of a product: its vectors; and whether it can run with the one before */
    int has_holes;          /* the spans leave elements out, which are 0 */
    sds_spot to, from, matrix, other;
    const sds_pattern *spans, *end;
    void (*loop)(int count, const vec *p, vec *k, vec *w);
} sds_task;

typedef struct sds_routine {
    const sds_task *tasks;
    int count, room; /* vectors of scratch */
} sds_routine;

/* The arrays of one vector of paths. */
typedef struct sds_frame {
    vec *base[SDS_BASES];
} sds_frame;

/* Tables that count up or repeat, as text whose length does not grow with theirs. */
#define SDS_1(a, d) a,
#define SDS_10(a, d) a, a + d, a + 2 * d, a + 3 * d, a + 4 * d, a + 5 * d, a + 6 * d, a + 7 * d, a + 8 * d, a + 9 * d,
#define SDS_50(a, d) SDS_10(a, d) SDS_10(a + 10 * d, d) SDS_10(a + 20 * d, d) SDS_10(a + 30 * d, d) SDS_10(a + 40 * d, d)
#define SDS_200(a, d) SDS_50(a, d) SDS_50(a + 50 * d, d) SDS_50(a + 100 * d, d) SDS_50(a + 150 * d, d)
#define SDS_800(a, d) SDS_200(a, d) SDS_200(a + 200 * d, d) SDS_200(a + 400 * d, d) SDS_200(a + 600 * d, d)
#define SDS_3200(a, d) SDS_800(a, d) SDS_800(a + 800 * d, d) SDS_800(a + 1600 * d, d) SDS_800(a + 2400 * d, d)
#define SDS_12800(a, d) SDS_3200(a, d) SDS_3200(a + 3200 * d, d) SDS_3200(a + 6400 * d, d) SDS_3200(a + 9600 * d, d)

#endif
