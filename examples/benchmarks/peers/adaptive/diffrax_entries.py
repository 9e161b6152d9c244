"""Diffrax's solvers, with adaptive steps and with fixed ones.

The noise of these cases is additive, so solvers that are meant for ODEs converge to the right solution too.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..diffrax_entrant import SEGMENT, DiffraxSolver, LangevinSolver, Solved  # first, since it sets JAX and Equinox up
from ..entrant import Floats, Variant
from ..targets import Case
from ..timing import PATHS
from . import sdesmith_entries
from .entry import FEWEST_TIMED_STEPS, Entry, Trial

# isort: split
import diffrax
import equinox
import jax
import jax.numpy as jnp
import optimistix

warnings.filterwarnings("ignore", ".* is not marked as converging to either")

_BLOCK = 128  # paths in one adaptive solve. In a batched one they share their steps.
_REPLAYED_PATHS = 256  # at a time
_MOST_STEPS = 20_000  # adaptive ones
_FIRST_DT = 1e-3
_FINE_DEPTH = {"kepler": 16, "van_der_pol": 30}  # of a reference's tree, whose leaves are shorter than its steps
# (pcoeff, icoeff): what Diffrax's manual advises for SDEs, for stiff models, and by default
_CONTROLS = ((0.1, 0.3), (0.3, 0.4), (0.0, 1.0))


def entries(case: Case, seed: int) -> tuple[list[Entry], list[Entry]]:
    """The adaptive ones and the fixed ones, with the likeliest winners first."""
    if case.stiff:
        # A batched solve would have one dense Jacobian for all its paths. The noise is so weak that a tree of
        # one leaf will do: the error is measured against a run on a fine one.
        stiff = partial(Adaptive, case, seed, layout="vmap", depth=0, floored=False, first_tolerance=case.error)
        adaptive = [
            stiff(Method("KenCarp3", 3, newton=True)),
            stiff(Method("KenCarp4", 4, newton=True)),
            stiff(Method("Kvaerno3", 3, newton=True)),
            stiff(Method("Kvaerno3", 3)),
            stiff(Method("ImplicitEuler", 2, newton=True, halved=True)),
        ]
        return adaptive, [Fixed(case, seed, "Euler")]
    smooth = partial(Adaptive, case, seed, layout="batched", depth=12, floored=True, first_tolerance=case.error / 300)
    adaptive = [
        smooth(Method("QUICSORT", 4, halved=True)),
        smooth(Method("QUICSORT", 4, halved=True), layout="vmap"),
        smooth(Method("ShARK", 3, halved=True), depth=14, first_tolerance=case.error / 30),
        smooth(Method("SPaRK", 2), depth=14, first_tolerance=case.error / 10),
    ]
    return adaptive, [Fixed(case, seed, name) for name in ("QUICSORT", "ShOULD", "ShARK", "SRA1", "Tsit5", "Heun")]


@cache
def _solver(model: str, name: str) -> DiffraxSolver:
    is_langevin = issubclass(getattr(diffrax, name), diffrax.AbstractFosterLangevinSRK)
    return (LangevinSolver if is_langevin else DiffraxSolver)(sdesmith_entries.load(model), name)


@dataclass(frozen=True)
class Fixed(Entry):
    solver: str
    variant: int = -1  # the last is the likeliest to be the fastest

    library = "Diffrax"
    adaptive = False

    @property
    def name(self) -> str:
        return ", ".join([self.solver, *self._variant])

    def allowed(self, fineness: float) -> int:
        return SEGMENT * math.ceil(fineness / SEGMENT)

    def trial(self, fineness: float, paths: int) -> Trial:
        return _replayed(self.case, self.seed, self.solver, int(fineness), paths)

    def run(self, fineness: float, share: float) -> float:
        steps = min(max(math.ceil(share * fineness), FEWEST_TIMED_STEPS), fineness)
        _solver(self.case.model, self.solver).run(PATHS, steps, self._variant, self.case.end * steps / fineness)
        return steps / fineness

    def neighbours(self) -> Iterator[Entry]:
        return (replace(self, variant=i) for i in range(-len(_solver(self.case.model, self.solver).variants), 0))

    @property
    def _variant(self) -> Variant:
        return _solver(self.case.model, self.solver).variants[self.variant]


@cache
def _replayed(case: Case, seed: int, name: str, steps: int, paths: int) -> Trial:
    """On sdesmith's Brownian paths, against sdesmith's reference."""
    solver, source = _solver(case.model, name), sdesmith_entries.stepper(case.model, sdesmith_entries.Method(3.5))
    draw = partial(source.noise, seed=seed, paths=_REPLAYED_PATHS, steps=steps, modes=solver.modes)
    final = np.vstack([solver.replay(draw(first_path=first), case.end) for first in range(0, paths, _REPLAYED_PATHS)])
    return Trial(final, sdesmith_entries.on_fixed_steps(case, seed, len(final), steps, solver.modes), steps)


class Method(NamedTuple):
    solver: str
    error_order: float  # for the controller. The noise is weak, so this is the order that it has for an ODE.
    halved: bool = False
    newton: bool = False  # in place of the chord method

    def __str__(self) -> str:
        return (f"HalfSolver({self.solver})" if self.halved else self.solver) + " with Newton" * self.newton


class _Setting(NamedTuple):
    """What can change without compiling again."""

    rtol: float
    atol: Any  # in a stiff case, it may have a number for each state
    pcoeff: float
    icoeff: float
    leaf: float  # the tolerance of the Brownian tree
    dtmin: float


@dataclass(frozen=True)
class Adaptive(Entry):
    """A tree costs in proportion to its depth, so it is as shallow as the error allows, in one of two ways.

    With `floored`, no step is shorter than a leaf, as Diffrax's manual advises. Such a run has the same law on any
    deeper tree, so its error is measured on the reference's. Otherwise the error includes that of the shallow tree.
    """

    method: Method
    layout: str
    depth: int
    floored: bool
    first_tolerance: float
    control: tuple[float, float] = _CONTROLS[0]
    relative: bool = True  # whether rtol equals atol, or is 0

    library = "Diffrax"
    adaptive = True

    @property
    def name(self) -> str:
        settings = f"tree of depth {self.depth}, PI {self.control[0]:g}/{self.control[1]:g}"
        return f"{self.method}, {self.layout}, {settings}" + ", rtol = 0" * (not self.relative)

    @property
    def first_fineness(self) -> float:
        return 1 / self.first_tolerance

    @property
    def most_paths(self) -> int:
        return _BLOCK

    def trial(self, fineness: float, paths: int) -> Trial:
        setting = self._setting(fineness)
        if self.floored:
            setting = setting._replace(leaf=_fine_leaf(self.case))
        final, steps = _compiled(self.case, self.method, self.layout)(self.seed, setting)
        levy_area = _solver(self.case.model, self.method.solver).levy_area
        return Trial(final, _reference(self.case, self.seed, levy_area, self.layout), steps)

    def run(self, fineness: float, share: float) -> float:
        blocks = max(math.ceil(share * PATHS / _BLOCK), 1)
        for block in range(blocks):
            _compiled(self.case, self.method, self.layout)(self.seed + block, self._setting(fineness))
        return blocks * _BLOCK / PATHS

    def neighbours(self) -> Iterator[Entry]:
        yield from (replace(self, control=control) for control in _CONTROLS)
        if not self.case.stiff:
            yield replace(self, relative=not self.relative)
            yield replace(self, depth=self.depth - 1)

    def _setting(self, fineness: float) -> _Setting:
        leaf = self.case.end / 2**self.depth
        return _Setting(self.relative / fineness, 1 / fineness, *self.control, leaf, leaf * self.floored)


def _fine_leaf(case: Case) -> float:
    return case.end / 2 ** _FINE_DEPTH[case.model]


@cache
def _reference(case: Case, seed: int, levy_area: type, layout: str) -> Floats:
    """A tree's path depends on its Lévy areas and its shape, so this is by the first solver that has the same."""
    methods = (entry.method for entry in entries(case, seed)[0])
    method = next(method for method in methods if _solver(case.model, method.solver).levy_area is levy_area)
    rtol, atol = case.tight
    return _compiled(case, method, layout)(seed, _Setting(rtol, atol, *_CONTROLS[0], _fine_leaf(case), 0.0))[0]


class _HalfSolver(diffrax.HalfSolver):
    """`diffeqsolve` reads these of the solver inside, and Diffrax 0.7 does not pass them on."""

    scan_kind = "lax"

    @property
    def root_finder(self) -> Any:
        return self.solver.root_finder


@cache
def _compiled(case: Case, method: Method, layout: str) -> Callable[[int, _Setting], tuple[Floats, float]]:
    """A function that solves one block of paths, and gives their end states and mean steps."""
    solver = _solver(case.model, method.solver)

    def solve(key: jax.Array, setting: _Setting, batch: tuple[int, ...]) -> Solved:
        rtol, atol, pcoeff, icoeff, leaf, dtmin = setting
        stepping = solver.method
        if hasattr(stepping, "scan_kind"):
            stepping = type(stepping)(scan_kind="lax")
        if method.newton:
            stepping = equinox.tree_at(lambda inner: inner.root_finder, stepping, optimistix.Newton(rtol, atol.min()))
        control = {"pcoeff": pcoeff, "icoeff": icoeff, "dtmin": dtmin, "error_order": method.error_order}
        return solver.solve(
            [jnp.full(batch, value) for value in solver.equations.x0],
            diffrax.VirtualBrownianTree(0.0, case.end, leaf, (solver.equations.sde.m, *batch), key, solver.levy_area),
            case.end,
            _FIRST_DT,
            jnp.stack if case.stiff else tuple,
            solver=_HalfSolver(stepping) if method.halved else stepping,
            stepsize_controller=diffrax.PIDController(rtol, atol, **control),
            max_steps=_MOST_STEPS,
        )

    @jax.jit
    def block(seed: jax.Array, setting: _Setting) -> Solved:
        if layout == "batched":
            return solve(jax.random.key(seed), setting, (_BLOCK,))
        keys = jax.random.split(jax.random.key(seed), _BLOCK)
        return jax.vmap(partial(solve, setting=setting, batch=()), out_axes=-1)(keys)

    def finished(seed: int, setting: _Setting) -> tuple[Floats, float]:
        atol = np.full(solver.equations.sde.n if case.stiff else (), setting.atol)
        final, steps = block(np.uint64(seed), setting._replace(atol=atol))
        return np.asarray(final).T, float(np.mean(steps))

    return finished
