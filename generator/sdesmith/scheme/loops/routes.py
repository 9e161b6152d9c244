"""Chooses between loops and scalars, and puts the routines of a looped model together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ... import operations as ops
from ...data.arrays import shape_of
from ...data.inputs import Input
from ...errors import LimitError
from ...graph import Node, NoDerivativeError, Role
from ...graph.arrays import Task
from ...model import SDE
from ...model.arrays.written_out import excess, terms_in
from ...model.structured import StructuredSDE
from ..coincidences import leaps, tangent
from ..doubts import doubts
from ..expansion import Expansion
from ..forcing import resolves
from ..gradients import checked_directions
from ..options import Options
from ..routine import Routine
from ..switches import switches
from .covariation import NotLoopableError, array_operations
from .equation import ArrayEquation
from .gradients import LoopedGradients
from .step import taylor_step
from .units import Guard, Unit

HIGHEST_ORDER = 1.5
# A model up to this size is written out where its loops would be second best.
_SMALL_STATES, _SMALL_TERMS = 64, 2000


class Output(NamedTuple):
    """Some elements of an array that a routine fills."""

    array: str
    places: range
    value: Node  # a scalar fills them all


@dataclass(frozen=True)
class LoopedScheme:
    equation: ArrayEquation
    step: list[Output]
    guard: Guard | None
    others: list[tuple[Routine, list[Output]]]
    unit: Expansion  # of one unit alone
    expansion: Expansion  # without the terms of coupled drifts
    facts: dict[str, Any]
    counts: dict[str, int]

    @property
    def inputs(self) -> list[Input]:
        return self.equation.reading.inputs


class Route(NamedTuple):
    looped: LoopedScheme | None
    reason: str = ""  # why an array model is written out; or what its loops do otherwise than scalars would


def is_small(sde: SDE) -> bool:
    assert isinstance(sde, StructuredSDE)
    return max(sde.n, sde.m) <= _SMALL_STATES and terms_in(sde.system) <= _SMALL_TERMS


def route_of(sde: SDE, options: Options) -> Route:
    """Raises a LimitError for a model that can take neither."""
    if not isinstance(sde, StructuredSDE) or not sde.shape:
        if options.loops:
            raise LimitError("loops=True: the model has no array of states or noises to loop over. Leave it out.")
        return Route(None, "its states and noises are no arrays" * any(shape_of(v) != () for v in sde.params.values()))
    try:
        _require_plain(sde, options)
        looped, drawbacks = _looped(sde, options)
        if drawbacks and is_small(sde) and not options.loops:
            raise NotLoopableError(f"it is small, and {drawbacks[0]}")
        return Route(looped, "; ".join(drawbacks))
    except (NotLoopableError, NoDerivativeError) as error:
        reason = str(error) or "at order 1.5 it has the max or the min of an array"
    if options.loops:
        raise LimitError(f"loops=True: this model cannot be compiled to loops, since {reason}. Leave it out.")
    if too_many := excess(sde.system):
        raise LimitError(
            f"This model has to be written out into scalars, since {reason}; and it is too large for that, with "
            f"{too_many}. {looped_alternative(sde, options) or 'Use smaller arrays, or do without that.'}"
        )
    return Route(None, reason)


def looped_alternative(sde: SDE, options: Options) -> str:
    """Advice, if some other scheme would compile to loops."""
    assert isinstance(sde, StructuredSDE)
    for order in (order for order in (1.5, 1.0, 0.5) if order < options.order or options.method):
        try:
            lower = Options.checked(order)
            _require_plain(sde, lower)
            _looped(sde, lower)
        except (NotLoopableError, NoDerivativeError):
            continue
        return f"At order {order}{' with a Taylor scheme' * bool(options.method)} it compiles to loops. Use that."
    return ""


def _require_plain(sde: StructuredSDE, options: Options) -> None:
    reasons = {
        "that was asked for": options.loops is False,
        f"the order is above {HIGHEST_ORDER}": options.order > HIGHEST_ORDER,
        "the scheme is implicit": options.method is not None,
        "it has events or tracks": sde.events or sde.track,
        "it has `stop`": sde.stop is not None,
        "its correlation is neither numbers nor a matrix parameter": isinstance(sde.system.correlation, list),
    }
    for reason, holds in reasons.items():
        if holds:
            raise NotLoopableError(reason)


def _looped(sde: StructuredSDE, options: Options) -> tuple[LoopedScheme, list[str]]:
    equation = ArrayEquation(sde)
    graph, drawbacks = equation.graph, _checked(equation, options)
    step, unit = taylor_step(equation, options), Unit(equation, options)
    guard = unit.guard(step.update, step.shortened)
    if step.shortened is not graph.false:
        drawbacks.append("near the zero of a root in a coupling, a looped step takes Euler's drift")
    own_noises = all(
        equation.arrays.size(j) == equation.arrays.size(equation.x[0]) and not j.args for j in equation.noises.values()
    )
    if unit.fallback and (equation.is_coupled(*equation.declared_drift) or equation.is_correlated or not own_noises):
        drawbacks.append("near a bound or a root, a looped step holds the other units still")

    in_time = switches(equation, ())
    routines = [in_time.routine if in_time else None, resolves(equation, ()), leaps(equation)]
    routines += [tangent(equation)] if options.order > 1 else []
    if guard:
        routines.append(Routine("strain", "", [Role.TIME, Role.STATE], {"near": guard.near, "strain": guard.strain}))
    try:
        routines.append(rough := _doubts(equation, guard))
    except (NotLoopableError, NoDerivativeError):
        drawbacks.append("looped steps of it cannot be adaptive")
        rough, adapts = None, False
    else:
        adapts = True
    others = [(routine, _outputs(equation, routine.outputs)) for routine in routines if routine]

    felt = {i for j in equation.noises.values() for i in graph.states_in(j)} | set(
        graph.states_in(*equation.coefficients)
    )
    others.append(_constraints(equation))
    read = (variable.key for output in others[-1][1] for variable in graph.variables_in(output.value, Role.PARAMETER))
    constrained = {key for key in read if isinstance(key, int)}
    facts: dict[str, Any] = {
        "constrained": [name for i in sorted(constrained) for name in equation.reading.inputs[i].names],
        "passive": [i for k, each in enumerate(sde.system.components) if k not in felt for i in each.places],
        "additive": sde.has_additive_noise,
        "guarded": guard is not None,
        "rough": rough is not None,
        "adapts": adapts,
        "switches": in_time is not None,
        "unsure": in_time is not None and not in_time.are_sure,
    } | {"crossings": 0, "watched": [], "hidden": 0, "accumulating": [], "implicit": False, "damps": False}
    outputs = _outputs(equation, {"y": step.update})
    if options.wrt:
        gradients = LoopedGradients(equation, checked_directions(sde, options.wrt))
        outputs += [Output("y", *pair) for pair in zip(gradients.places, gradients.of(step.update), strict=True)]
        guard = guard and guard._replace(mended=[*guard.mended, *gradients.of(guard.mended)])
        facts |= gradients.facts
    return LoopedScheme(equation, outputs, guard, others, unit.expansion, step.expansion, facts, step.counts), drawbacks


def _checked(equation: ArrayEquation, options: Options) -> list[str]:
    """Raises what rules loops out. Returns what only speaks against them."""
    graph, drawbacks, noises = equation.graph, [], list(equation.noises.values())
    factors = [b for row in equation.rows for b in row.values()]
    if equation.is_coupled(*factors) or any(graph.depends_on(noise, Role.STATE) for noise in noises):
        reason = "the noise of a unit depends on the states of others"
        if options.order > 0.5 or equation.sde.calculus != "ito" or equation.sde.bounds:
            raise NotLoopableError(reason)
        drawbacks.append(reason)
    if options.order < HIGHEST_ORDER:
        return drawbacks
    if any(graph.depends_on(noise, Role.TIME) for noise in noises):
        raise NotLoopableError("at order 1.5 a factor that changes in time stands inside a sum over noises")

    def products(values: Sequence[Node]) -> list[Node]:
        return [n for n in array_operations(values, equation.state_support) if getattr(n.op, "task", 0) is Task.PRODUCT]

    if any(products(node.args) for node in products(equation.declared_drift)):
        drawbacks.append("it has nested matrix products")
    return drawbacks


def _doubts(equation: ArrayEquation, guard: Guard | None) -> Routine | None:
    """A unit sees its bounds, and the whole sees the rough functions of couplings."""
    graph, whole = equation.graph, doubts(equation, (), False)
    if not guard or not guard.doubts:
        return whole
    own = guard.doubts
    pairs = zip(own["doubt"], (whole.outputs if whole else own)["doubt"], strict=True)
    is_blind = equation.anywhere([*own["is_blind"], *(whole.outputs["is_blind"] if whole else ())])
    outputs = {"doubt": [graph.call(ops.MAX, *pair) for pair in pairs], "is_blind": [is_blind]}
    return Routine("doubts", "", [Role.TIME, Role.STEP, Role.PARAMETER, Role.STATE, Role.ARGUMENT], outputs)


def _outputs(equation: ArrayEquation, arrays: Mapping[str, Sequence[Node]]) -> list[Output]:
    """Each has a node for every state, but for the two that are one condition."""
    places = [component.places for component in equation.system.components]
    return [
        Output(name, range(1) if name in ("holds", "is_blind") else places[i], node)
        for name, nodes in arrays.items()
        for i, node in enumerate(nodes)
    ]


def _constraints(equation: ArrayEquation) -> tuple[Routine, list[Output]]:
    system, start, outputs = equation.system, 0, [Output("correlation", range(1), equation.graph.zero)]
    for name, pair in system.intervals.items():
        places = range(start, start := start + system.elements.kinds[name].size)
        outputs += [Output(side, places, equation.reading(v)) for side, v in zip(("low", "high"), pair, strict=True)]
    return Routine("constraints", "", [Role.PARAMETER], {"correlation": [], "low": [], "high": []}), outputs
