"""Derives the polynomials of the engine's sds_kick.h, and prints them with their largest errors."""

import mpmath as mp
import numpy as np

mp.mp.dps = 40
LEAST, MOST = 0.2, 1.5  # the range of the fourth root of the room; the polynomials take it scaled to [-1, 1]


def mills(t):
    """Φ(−a)/φ(a)/t, where t = 4/(4 + a)."""
    a = 4 / t - 4
    return mp.ncdf(-a) / mp.npdf(a) / t


def mean_and_room(shift):
    """The mean of w(w + 1), where w = max(z + shift, 0); and that mean over the deviation."""
    moments = [mp.ncdf(shift), shift * mp.ncdf(shift) + mp.npdf(shift)]
    for power in (2, 3, 4):
        moments.append(shift * moments[-1] + (power - 1) * moments[-2])
    mean, square = moments[2] + moments[1], moments[4] + 2 * moments[3] + moments[2]
    return mean, mean / mp.sqrt(square - mean**2)


def room_at(s):
    return ((LEAST + MOST + s * (MOST - LEAST)) / 2) ** 4


def show(name, error, coefficients):
    print(f"{name} within {float(error):.1e}, from the lowest power up:", *map(float, coefficients[::-1]), sep="\n    ")


def approximate(name, function, ends, count):
    coefficients = [float(value) for value in mp.chebyfit(function, ends, count)]
    show(name, max(abs(mp.polyval(coefficients, s) / function(s) - 1) for s in mp.linspace(*ends, 200)), coefficients)


def main():
    approximate("Mills's ratio", mills, [0.25, 1], 14)

    # An error in the shift changes only the variance.
    points = np.cos(np.linspace(0, np.pi, 40))
    shifts = [
        mp.findroot(lambda b, s=s: mp.log(mean_and_room(b)[1] / room_at(s)), (-6, 12), "anderson") for s in points
    ]
    fit = np.polyfit(points, np.array(shifts, float), 9).tolist()
    errors = (abs((room_at(s) / mean_and_room(mp.polyval(fit, s))[1]) ** 2 - 1) for s in mp.linspace(-1, 1, 200))
    show("The shift, with the variance", max(errors), fit)

    # An error in this one would be a bias.
    approximate(
        "The squared room over the mean", lambda s: room_at(s) ** 2 / mean_and_room(mp.polyval(fit, s))[0], [-1, 1], 40
    )


if __name__ == "__main__":
    main()
