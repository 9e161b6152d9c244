/* The rule for the number of steps: each interval is cut into the fewest equal steps no longer than dt. */
#ifndef SDS_GRID_H
#define SDS_GRID_H

#include "sds.h"

#define SDS_MOST_STEPS (INT64_C(1) << 46)
#define SDS_FEW_ROUNDINGS 0x1p-49  /* of a time */
#define SDS_PILED_ROUNDINGS 1e-11  /* of a time that is a running sum, */
#define SDS_SHARE_OF_A_STEP 1e-9   /* as long as that stays within this */
#define SDS_SHORTEST_STEP 0x1p-48  /* of the largest time, below which rounding makes the steps unequal */

/* How close two times in an interval must be to count as one. */
SDS_INLINE double sds_slack(double start, double end, double dt) {
    const double scale = SDS_MAX(fabs(start), fabs(end)), step = SDS_MIN(end - start, dt);
    const double piled = SDS_MIN(SDS_SHARE_OF_A_STEP * step, SDS_PILED_ROUNDINGS * scale);
    return SDS_MAX(SDS_FEW_ROUNDINGS * scale, piled);
}

typedef enum { SDS_CUT, SDS_TOO_WIDE, SDS_BACKWARDS, SDS_TOO_FINE } sds_verdict;

typedef struct {
    sds_verdict verdict;
    int64_t total;    /* of the steps, if it is SDS_CUT */
    int alike;        /* all intervals take the steps of the first */
    int64_t interval; /* the first at fault, if it is SDS_BACKWARDS */
} sds_cutting;

/* Fills `steps` for the intervals between `times`; or only its first entry, if all are alike, which spares
   the memory. dt is positive, and may be infinite. */
SDS_LOCAL sds_cutting sds_cut(const double *times, int64_t intervals, double dt, int64_t *steps) {
    const double first = times[0], last = times[intervals];
    sds_cutting found = {SDS_CUT, 0, 1, 0};
    int splits = 0, too_many = 0;
    for (int64_t i = 0; i < intervals; i++) {
        const double length = times[i + 1] - times[i], slack = sds_slack(times[i], times[i + 1], dt);
        int64_t count = length > slack;
        if (length < -slack) {
            found.verdict = SDS_BACKWARDS, found.interval = i;
            return found;
        }
        if (length - slack > dt) {
            const double wanted = ceil((length - slack) / dt);
            count = wanted <= (double)SDS_MOST_STEPS ? (int64_t)wanted : SDS_MOST_STEPS + 1;
            splits |= count > 1;
            too_many |= found.total + count > SDS_MOST_STEPS;
            if (too_many) count = 0; /* so that the total cannot overflow */
        }
        if (i && found.alike && count != steps[0]) {
            found.alike = 0;
            for (int64_t earlier = 1; earlier < i; earlier++) steps[earlier] = steps[0];
        }
        if (!i || !found.alike) steps[i] = count;
        found.total += count;
    }
    if (too_many || (splits && dt < SDS_SHORTEST_STEP * SDS_MAX(fabs(first), fabs(last)))) found.verdict = SDS_TOO_FINE;
    if (!(fabs(last - first) < INFINITY)) found.verdict = SDS_TOO_WIDE;
    return found;
}

#endif
