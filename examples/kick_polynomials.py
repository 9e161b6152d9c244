"""Derives the two polynomials of the engine's sds_kick.h, and prints them with their largest errors."""

import mpmath as mp
import numpy as np

mp.mp.dps = 40
FARTHEST = 5  # room, in deviations, beyond which a normal is left as it is


def mills(t):
    """Φ(−a)/φ(a), over t = 4/(4 + a)."""
    a = 4 / t - 4
    return mp.ncdf(-a) / mp.npdf(a) / t


def room_for(shift):
    """The mean over the deviation of w(w + 1), where w = max(z + shift, 0)."""
    moments = [mp.ncdf(shift), shift * mp.ncdf(shift) + mp.npdf(shift)]
    for power in (2, 3, 4):
        moments.append(shift * moments[-1] + (power - 1) * moments[-2])
    mean, square = moments[2] + moments[1], moments[4] + 2 * moments[3] + moments[2]
    return float(mean / mp.sqrt(square - mean**2))


def main():
    coefficients = mp.chebyfit(mills, [0.25, 1], 14)
    error = max(abs(mp.polyval(coefficients, t) / mills(t) - 1) for t in mp.linspace(0.25, 1, 200))
    print(f"Mills's ratio, within {float(error):.1e}:", *map(float, coefficients), sep="\n    ")

    shifts = np.linspace(-6.5, 2 * FARTHEST, 600)
    rooms = np.array([room_for(mp.mpf(shift)) for shift in shifts])
    roots = rooms**0.25
    # An error in the shift changes only the variance, and that matters little where there is hardly any room.
    weights = np.gradient(np.log(rooms), shifts) * np.minimum(3 * rooms, 1) ** 0.8 * np.sqrt(np.gradient(roots))
    fit = np.polyfit(roots, shifts, 9, w=weights)
    variances = (rooms / [room_for(mp.mpf(shift)) for shift in np.polyval(fit, roots)]) ** 2
    print(f"The shift, with the variance within {abs(variances - 1)[rooms > 0.1].max():.1e}:", *fit, sep="\n    ")


if __name__ == "__main__":
    main()
