/* What Newton's method needs beyond the functions of a model. */
#ifndef SDS_NEWTON_H
#define SDS_NEWTON_H

#include "sds_vec.h"

/* The lesser of part / whole and 1, up to an eighth too large, for numbers that are not negative. It takes no division:
   the bits of a double are nearly its logarithm. */
SDS_INLINE vec sds_rough_share(vec part, vec whole) {
    const vec inverse = sds_from_bits(UINT64_C(0x7fe0000000000000) - sds_bits(whole));
    return sds_lesser(sds_abs(part * inverse), sds_splat(1.0));
}

SDS_INLINE double sds_scalar_rough_share(double part, double whole) {
    const vec share = sds_rough_share(sds_splat(part), sds_splat(whole));
    return SDS_LANE(share, 0);
}

#endif
