"""sdesmith's steppers, with adaptive steps and with fixed ones."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

import sdesmith

from ..entrant import Floats
from ..equations import Equations
from ..targets import Case
from ..timing import PATHS
from .entry import FEWEST_TIMED_STEPS, Entry, Trial

_FEWEST_PATHS, _FEWEST_TIMED_PATHS = 8, 256
_MOST_PATH_STEPS = 2**23  # in one trial of fixed steps
_MOST_ADAPTIVE_STEPS = 50_000

load = cache(Equations.load)


class Method(NamedTuple):
    order: float
    q: tuple[int, ...] = (0,)  # for the families of multiplicity 2, 3 and so on; the last is for all the rest
    scheme: str = "taylor-ito"

    def __str__(self) -> str:
        if self.scheme != "taylor-ito":
            return self.scheme
        return f"order {self.order}" + f", q = {', '.join(map(str, self.q))}" * any(self.q)


# The likeliest winners come first, so that the others can be dropped early. Kepler's noise is too weak to gain from q.
_KEPLER = [Method(3.5), Method(4.5), Method(4.0), Method(2.5)]
_DUFFING = [Method(3.5, (5, 0)), Method(2.5, (3, 1)), Method(2.5, (2, 1)), Method(3.0, (3, 1)), Method(3.5, (3, 2, 1))]
_STIFF = [Method(1.0, scheme="implicit"), Method(1.0, scheme="trapezoid")]
_METHODS = {  # adaptive, and fixed
    "kepler": (_KEPLER, _KEPLER),
    "duffing": (_DUFFING, _DUFFING),
    "van_der_pol": (_STIFF, [Method(1.5), Method(2.5), Method(3.5), Method(0.5)]),
}
_EXPLICIT_REFERENCES = {  # the first with enough modes is used
    "kepler": [Method(3.5), Method(4.5)],
    "duffing": [Method(3.5, (3, 2, 1)), Method(3.5, (5, 2, 1))],
    "van_der_pol": [Method(2.5), Method(3.5)],
}


def entries(case: Case, seed: int) -> tuple[list[Entry], list[Entry]]:
    """The adaptive ones and the fixed ones."""
    adaptive, fixed = _METHODS[case.model]
    return [Adaptive(case, seed, method) for method in adaptive], [Fixed(case, seed, method) for method in fixed]


@cache
def stepper(model: str, method: Method) -> sdesmith.Stepper:
    sde = load(model).sde
    if method.scheme != "taylor-ito":
        return sdesmith.compile(sde, method.order, scheme=method.scheme)
    families = sdesmith.choose_q(sde, method.order, dt=1)
    return sdesmith.compile(sde, method.order, q={f: method.q[min(len(f) - 2, len(method.q) - 1)] for f in families})


def solved(model: str, method: Method, end: float, dt: float | None = None, **more: Any) -> sdesmith.Solution:
    # Too coarse a setting may blow up, which is a result and no fault.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sdesmith.PathWarning)
        warnings.simplefilter("ignore", sdesmith.AccuracyWarning)
        return stepper(model, method).solve(end, dt, threads=1, progress=False, **more)


@cache
def reference(case: Case, seed: int, paths: int, method: Method, steps: int = 1) -> Floats:
    """The end states to a tight tolerance, on the Brownian paths that the seed gives this method on so many steps."""
    rtol, atol = case.tight
    return solved(case.model, method, case.end, case.end / steps, seed=seed, paths=paths, rtol=rtol, atol=atol).final


def on_fixed_steps(case: Case, seed: int, paths: int, steps: int, modes: int) -> Floats:
    """The reference for any solver that reads so many of the seed's normals on each fixed step."""
    methods = (method for method in _EXPLICIT_REFERENCES[case.model] if stepper(case.model, method).modes >= modes)
    return reference(case, seed, paths, next(methods), steps)


def in_law(case: Case, seed: int) -> Floats:
    """A sample of the exact end states."""
    return reference(case, seed, PATHS, _METHODS[case.model][0][0])


@dataclass(frozen=True)
class Adaptive(Entry):
    method: Method
    relative: bool = True  # whether rtol equals atol, or is 0

    library = "sdesmith"
    adaptive = True

    @property
    def name(self) -> str:
        return f"{self.method}" + ", rtol = 0" * (not self.relative)

    def trial(self, fineness: float, paths: int) -> Trial:
        solution = self._solve(fineness, paths)
        # The two implicit schemes read the same modes, and so share a path. The trapezoid rule would ring.
        method = _STIFF[0] if self.method in _STIFF else self.method
        return Trial(solution.final, reference(self.case, self.seed, paths, method), solution.work.mean())

    def run(self, fineness: float, share: float) -> float:
        paths = _FEWEST_TIMED_PATHS * max(math.ceil(share * PATHS / _FEWEST_TIMED_PATHS), 1)
        self._solve(fineness, paths)
        return paths / PATHS

    def neighbours(self) -> Iterator[Entry]:
        if not self.case.stiff:  # there v reaches 1,300
            yield replace(self, relative=not self.relative)

    def _solve(self, fineness: float, paths: int) -> sdesmith.Solution:
        tolerances = {"atol": 1 / fineness, "rtol": self.relative / fineness, "max_steps": _MOST_ADAPTIVE_STEPS}
        return solved(self.case.model, self.method, self.case.end, paths=paths, seed=self.seed, **tolerances)


@dataclass(frozen=True)
class Fixed(Entry):
    method: Method

    library = "sdesmith"
    adaptive = False

    @property
    def name(self) -> str:
        return str(self.method)

    @property
    def most_paths(self) -> int:
        return max(_MOST_PATH_STEPS // self.case.first_steps, _FEWEST_PATHS)

    def allowed(self, fineness: float) -> int:
        return math.ceil(fineness)

    def trial(self, fineness: float, paths: int) -> Trial:
        case, steps, paths = self.case, int(fineness), min(paths, self.most_paths)
        final = solved(case.model, self.method, case.end, case.end / steps, paths=paths, seed=self.seed).final
        if np.isnan(final).any():  # no reference is needed to judge that
            return Trial(final, final, steps)
        return Trial(
            final, on_fixed_steps(case, self.seed, paths, steps, stepper(case.model, self.method).modes), steps
        )

    def run(self, fineness: float, share: float) -> float:
        steps, dt = min(max(math.ceil(share * fineness), FEWEST_TIMED_STEPS), fineness), self.case.end / fineness
        solved(self.case.model, self.method, steps * dt, dt, paths=PATHS, seed=self.seed)
        return steps / fineness
