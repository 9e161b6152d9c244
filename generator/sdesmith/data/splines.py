"""The polynomial pieces that interpolate values along one axis."""

import numpy as np

from .arrays import Floats


def pieces(knots: Floats, values: Floats, kind: str) -> Floats:
    """(cells, powers, ...) for values (knots, ...). Cell c begins at knot c − 1, and has powers of the distance from
    there. The first and the last lie outside the knots, and are constant.
    """
    widths = np.diff(knots).reshape(-1, *[1] * (values.ndim - 1))
    chords = np.diff(values, axis=0) / widths
    inside = [values[:-1], chords]
    if kind == "cubic":
        slopes = _spline_slopes(widths, chords)
        bend = (slopes[:-1] + slopes[1:] - 2 * chords) / widths
        inside = [values[:-1], slopes[:-1], (chords - slopes[:-1]) / widths - bend, bend / widths]
    found = np.zeros((len(knots) + 1, len(inside), *values.shape[1:]))
    found[1:-1], found[0, 0], found[-1, 0] = np.stack(inside, axis=1), values[0], values[-1]
    return found


def _spline_slopes(h: Floats, chords: Floats) -> Floats:
    """At the knots, with not-a-knot ends (de Boor, A Practical Guide to Splines, chapter 4)."""
    if len(h) == 1:
        return np.concatenate([chords, chords])
    if len(h) == 2:  # one parabola
        curvature = (chords[1] - chords[0]) / (h[0] + h[1])
        return np.stack([chords[0] - curvature * h[0], chords[0] + curvature * h[0], chords[1] + curvature * h[1]])

    def end(outer: int, inner: int) -> Floats:
        span = h[outer] + h[inner]
        return np.asarray(((h[outer] + 2 * span) * h[inner] * chords[outer] + h[outer] ** 2 * chords[inner]) / span)

    right = np.concatenate([end(0, 1)[None], 3 * (h[1:] * chords[:-1] + h[:-1] * chords[1:]), end(-1, -2)[None]])
    w = h.ravel()
    below, above = [0.0, *w[1:].tolist(), w[-1] + w[-2]], [w[0] + w[1], *w[:-1].tolist()]
    diagonal = [w[1], *(2 * (w[:-1] + w[1:])).tolist(), w[-2]]
    rows = right.tolist() if right.ndim == 1 else list(right)  # plain floats are quicker, one at a time
    for i in range(1, len(rows)):
        share = below[i] / diagonal[i - 1]
        diagonal[i], rows[i] = diagonal[i] - share * above[i - 1], rows[i] - share * rows[i - 1]
    rows[-1] = rows[-1] / diagonal[-1]
    for i in reversed(range(len(rows) - 1)):
        rows[i] = (rows[i] - above[i] * rows[i + 1]) / diagonal[i]
    return np.array(rows)
