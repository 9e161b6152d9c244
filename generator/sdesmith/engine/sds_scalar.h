/* What libm lacks of sds_math.h, on plain doubles, for the step of one path in exported C. */
#ifndef SDS_SCALAR_H
#define SDS_SCALAR_H

#include "sds_vec.h"

SDS_INLINE double sds_scalar_min(double a, double b) { return a < b || a != a ? a : b; }
SDS_INLINE double sds_scalar_max(double a, double b) { return b < a || a != a ? a : b; }
SDS_INLINE double sds_scalar_sign(double a) { return a > 0 ? 1.0 : a < 0 ? -1.0 : a; }
SDS_INLINE double sds_scalar_guard(double a, double b) { return b == 0 ? b : a * b; }

#endif
