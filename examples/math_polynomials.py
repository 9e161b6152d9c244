"""Derives the engine's polynomials: of sin, cos, log and exp in sds_math.h, and of the quantile in sds_sobol.h.

Each interpolates, at Chebyshev points, what is left of its function once the leading terms are taken out. The
normals are computed with them, so they are part of what a seed means, and must not change.
"""

import mpmath

mp = mpmath.mp.clone()
mp.dps = 60
MARGIN = mp.mpf("1.0001")  # an argument that was reduced in doubles can lie just outside its interval


def sine(z):
    """sin r = r + r z p(z), with z = r²."""
    return (mp.sinc(mp.sqrt(z)) - 1) / z


def cosine(z):
    """cos r = 1 − z/2 + z² p(z)."""
    return (mp.cos(mp.sqrt(z)) - 1 + z / 2) / z**2


def logarithm(z):
    """log m = s (2 + z p(z)), with s = (m − 1)/(m + 1) and z = s²."""
    return (2 * mp.atanh(mp.sqrt(z)) / mp.sqrt(z) - 2) / z


def exponential(r):
    """exp r = 1 + r + r² p(r)."""
    return (mp.exp(r) - 1 - r) / r**2


def quantile(v):
    """The normal quantile of u is (u − 1/2) p(v), with v = −log(4u(1 − u)) − 25/8."""
    x = mp.sqrt(1 - mp.exp(-v - mp.mpf(25) / 8))
    return 2 * mp.sqrt(2) * mp.erfinv(x) / x


LARGEST_S = (mp.sqrt(2) - 1) / (mp.sqrt(2) + 1)
FITS = [  # the function, its interval, and the number of coefficients
    (sine, [0, (mp.pi / 4) ** 2], 6),
    (cosine, [0, (mp.pi / 4) ** 2], 6),
    (logarithm, [0, LARGEST_S**2], 7),
    (exponential, [-mp.log(2) / 2, mp.log(2) / 2], 10),
    (quantile, [-mp.mpf(25) / 8, mp.mpf(25) / 8], 20),
]

for function, interval, count in FITS:
    coefficients = mp.chebyfit(function, [MARGIN * end for end in interval], count)
    print(f"{function.__name__}, highest power first:", *(repr(float(value)) for value in coefficients))
