"""Multiplies the operator terms by their integrals, and adds them up to the routines of one step."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from gmpy2 import mpq

from .. import limits
from .. import operations as ops
from ..graph import Budget, Graph, Level, Node, Role, in_order
from ..integrals.families import Combination, name
from ..model import SDE
from .carried import with_carried_states
from .coincidences import leaps, tangent
from .doubts import doubts
from .equation import Equation, model_variables
from .events import Events, events_of
from .expansion import Expansion, Merged, expand
from .fallback import fallback
from .forcing import resolves
from .memory import remembered
from .methods import Method
from .mixing import Table
from .options import Options
from .routine import Named, Routine, Section
from .series import IntegralNodes, NeedsIndependentNoisesError
from .stages import Solve, Stage, runge_kutta
from .stopping import margins, nears_stop, stopped
from .switches import switches
from .troubles import trust_in_higher_terms

_TERMS_IN_A_NOTE = 6


@dataclass(frozen=True)
class Scheme:
    """Some routines on one graph, how many states they carry, and the series that they sum."""

    graph: Graph
    step: Routine
    others: list[Routine]
    states: int
    noises: int
    tables: list[Table]
    events: Events | None
    facts: dict[str, Any]  # for the manifest
    counts: dict[str, int]
    mixed_modes: int = 0  # if the tables mix correlated normals: how many every noise has

    @property
    def routines(self) -> list[Routine]:
        return [self.step, *self.others]

    @property
    def solves(self) -> list[Solve]:
        """The calls of solvers in the routines."""
        roots = [root for routine in self.routines for root in routine.roots] if self.facts["implicit"] else []
        return [node.data for node in in_order(roots) if node.op is ops.SOLVE]


def expanded_and_assembled(
    sde: SDE, options: Options, budget: Budget, on_expanded: Callable[[], None] = lambda: None
) -> tuple[Expansion, Scheme]:
    """In the noises that keep the terms sparse, if the series allow."""
    carried = with_carried_states(sde)
    expansion = expand(carried, options.order, options.kind, budget, sparse=True)
    on_expanded()
    try:
        return expansion, assemble(expansion, options)
    except NeedsIndependentNoisesError:
        expansion = expand(carried, options.order, options.kind, budget)
        return expansion, assemble(expansion, options)


def assemble(expansion: Expansion, options: Options) -> Scheme:
    equation = expansion.equation
    graph, sde = equation.graph, equation.sde
    stage = None
    if options.method:
        expansion, stage = expansion.without_drift(), Stage(equation, "stage", options.method.diagonal)
    series = IntegralNodes(expansion.noises, (group.integral for group in expansion.merged), options)
    step, constraints = _step(expansion, series, stage, options.method), _constraints(equation)
    others = [stopped(equation), constraints]
    with graph.apart(Budget(limits.SAFEGUARD_WORK)):  # or the safeguards would lower the orders that are in reach
        events = events_of(equation, options.method is not None)
        others += events.routines if events else []
        watched = events.watched if events else []
        if guard := fallback(expansion, step.outputs["y"], stage):
            step = replace(step, outputs={**step.outputs, "at_risk": [guard.at_risk(step.outputs["y"])]})
            others += [guard.mend, guard.strain]
        if crossings := margins(equation):
            others.append(crossings)
        if in_time := switches(equation, watched):
            others.append(in_time.routine)
        rough = doubts(equation, guard.bounds.of.values() if guard else (), options.method is not None)
        others += filter(None, [nears_stop(equation), resolves(equation, watched), rough, leaps(equation)])
        if (options.method or options.order > 1) and (linear := tangent(equation)):  # Euler's drift has no coincidence
            others.append(linear)
    gaps = crossings.outputs["gap"] if crossings else []
    own = sde.n - sde.hidden
    entries = [*equation.declared_drift[:own], *(entry for row in equation.rows for entry in row.values())]
    felt = set(graph.states_in(*entries))
    read = {variable for root in constraints.roots for variable in graph.variables_in(root, Role.PARAMETER)}
    integrals = {group.integral for group in expansion.merged}
    return Scheme(
        graph=graph,
        step=step,
        others=others,
        states=sde.n,
        noises=sde.m,
        tables=series.tables,
        events=events,
        facts={
            # The parameters that the bounds or the correlation depend on.
            "constrained": [name for name, variable in model_variables(sde).items() if variable in read],
            "passive": [i for i in range(own) if i not in felt],  # states that no drift or noise depends on
            "additive": equation.has_additive_noise,
            "crossings": len(gaps),
            "watched": graph.states_in(*gaps),  # by those
            "hidden": sde.hidden,
            "accumulating": events.accumulating if events else [],
            "guarded": guard is not None,
            "rough": rough is not None,
            "implicit": options.method is not None,
            "damps": options.method is not None and options.method.damps,
            "switches": in_time is not None,
            "unsure": in_time is not None and not in_time.are_sure,
        },
        counts={
            "terms": len(expansion.terms),
            "integrals": sum(any(part.family for part, _ in integral) for integral in integrals),
            "unrolled": series.unrolled,
            "looped": series.looped,
        },
        mixed_modes=series.mixing.modes if series.mixing and series.tables else 0,
    )


def _step(expansion: Expansion, series: IntegralNodes, stage: Stage | None, method: Method | None) -> Routine:
    equation = expansion.equation
    graph, state = equation.graph, equation.sde.state
    labels = _Labels(graph)
    named_terms: list[Named] = []
    named_integrals: list[Named] = []

    trust = trust_in_higher_terms(equation) if method and expansion.order > 0.5 else {}
    integrals: dict[Combination, Node] = {}
    increments: list[list[Node]] = [[] for _ in state]
    for group in expansion.merged:
        integral, component = group.integral, group.component
        if integral not in integrals:
            value = series.node(integral)
            integrals[integral] = labels.given(value, _variable_name(integral), spelled(integral), named_integrals)
        note = f"{_equal_terms(group)} [{state[component]}]"
        term = labels.given(group.value, f"{group.terms[0].name}_{component}", note, named_terms)
        size = graph.power(equation.dt, mpq(group.weight, 2))
        increment = graph.mul(size, term, integrals[integral])
        is_doubted = group.weight > 1 and component in trust
        increment = graph.guard(increment, trust[component]) if is_doubted else increment
        if method and group.weight > 1:
            increment = graph.mul(
                increment, remembered(expansion.noises, component, [term.word for term in group.terms])
            )
        increments[component].append(increment)

    changes = (graph.add(terms) for terms in increments)
    if stage and method:
        update = runge_kutta(stage, method, list(changes))
        comment = f"The drift, by {method.summary}. The noise forces it: each term, times its integral."
    else:
        update = [graph.plus(x, change) for x, change in zip(equation.x, changes, strict=True)]
        comment = "The update: each term, times its integral, times a power of the step size."
    return Routine(
        name="step",
        purpose="One step from x to y. z holds the normals of each noise in turn, from mode 0 up.",
        inputs=[Role.TIME, Role.NORMAL, Role.STATE],
        outputs={"y": update},
        sections=[
            Section("Operator terms, each up to a factor that is kept in k. The suffix is the component.", named_terms),
            Section(
                "Iterated integrals at a step size of 1, likewise. Those with equal terms are added.", named_integrals
            ),
        ],
        outputs_comment=comment,
        is_inline=True,
        called_by_engine=False,
    )


def _constraints(equation: Equation) -> Routine:
    bounds = equation.sde.intervals.values()
    return Routine(
        name="constraints",
        purpose="A number that is NaN if the correlation is not valid, and the two sides of each bound.",
        inputs=[Role.PARAMETER],
        outputs={
            "correlation": [equation.correlation_check],
            "low": [equation.read(low) for low, _ in bounds],
            "high": [equation.read(high) for _, high in bounds],
        },
    )


def _equal_terms(group: Merged) -> str:
    shown, hidden = group.terms[:_TERMS_IN_A_NOTE], group.terms[_TERMS_IN_A_NOTE:]
    return " = ".join(term.name for term in shown) + (" = ..." if hidden else "")


def spelled(integral: Combination, most: int = 4) -> str:
    """A combination as text, such as "I10(1,2) - I01(1,2)". Powers of Δ are left out."""
    text = ""
    for (family, indices), value in integral[:most]:
        size = "" if abs(value) == 1 and family else f"{abs(value)} "
        text += f" {'-' if value < 0 else '+'} {size}" + (
            f"I{name(family)}({','.join(map(str, indices))})" if family else ""
        )
    return (text[3:] if text.startswith(" +") else f"-{text[3:]}").strip() + (" + ..." if integral[most:] else "")


def _variable_name(integral: Combination) -> str:
    family, indices = integral[-1][0] if integral else ((), ())
    return f"I{name(family)}_{'_'.join(map(str, indices))}"


class _Labels:
    """Labels the core of each value once, under a name that nothing else has."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._of_core: dict[Node, Named] = {}
        self._taken: dict[str, int] = {}

    def given(self, value: Node, title: str, note: str, section: list[Named]) -> Node:
        """The same value, with its core labelled. A new label joins `section`."""
        factor, core = self.graph.split(value)
        if core.level < Level.STATE:
            return value
        if core not in self._of_core:
            repeat = self._taken[title] = self._taken.get(title, 0) + 1
            self._of_core[core] = Named(self.graph.label(core, title + f"_v{repeat}" * (repeat > 1)), [])
            section.append(self._of_core[core])
        self._of_core[core].notes.append(note)
        return self.graph.mul(factor, self._of_core[core].label)
