"""What a study is given as `exact`: the solution on each path, or the means of `of`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..ensemble import Observables
from ..ensemble.blocks import END, Block
from ..errors import InputError, listed
from ..model import SDE
from ..runtime.checks import Floats
from ..runtime.jobs import Job
from ..runtime.ledger import NO_LEDGER
from .coupling import Ends, Problem, Truth


def exact_truth(sde: SDE, problem: Problem, exact: Any) -> Truth:
    """With `of`, formulas that use no Wiener process are its means."""
    wieners, of = [f"W{j}" for j in range(1, sde.m + 1)], problem.of
    constants = {} if of is None else of.constants
    if taken := set(wieners) & {*sde.symbols, *constants}:
        raise InputError(
            f"exact: the model declares {listed(sorted(taken))}, which would hide a Wiener process. Rename it."
        )
    formulas = Observables(sde, exact, "exact", [*wieners, *constants])
    formulas.constants = constants
    are_means = of is not None and set(wieners).isdisjoint(set().union(*formulas.extras_read))
    if not are_means and len(formulas.names) != sde.n:
        raise InputError(
            f"exact: it has {len(formulas.names)} expression(s). Give one for each of {listed(sde.elements)}."
        )
    if formulas.reads_state:
        raise InputError(f"exact: it uses a state. Write it in {sde.time}, the parameters and {listed(wieners)}.")
    if of is not None:
        _require_to_suit(of, formulas, are_means, wieners)

    def truth(job: Job, wiener_ends: Callable[[], Floats]) -> Ends:
        ends = {} if are_means else dict(zip(wieners, wiener_ends().T, strict=True))
        values = formulas.values(np.float64(problem.end), [], job.params_at_saves(formulas.inputs, END), ends)
        found = np.stack([np.broadcast_to(value, (1, job.paths))[0] for value in values], axis=1)
        if of is None:
            return Ends(found)
        if not are_means:
            block = Block(found.T[None].astype(float), None, None, NO_LEDGER, None)
            return Ends(found, values=block.values(of, job, END)[0])
        if not np.isfinite(found).all():
            raise InputError("exact: a mean is not finite. Check the formula.")
        return Ends(np.zeros((job.paths, sde.n)), values=found.T.astype(float))  # the true states are unknown

    return truth


def _require_to_suit(of: Observables, formulas: Observables, are_means: bool, wieners: list[str]) -> None:
    if are_means and len(formulas.names) != len(of.names):
        raise InputError(
            f"exact: it uses none of {listed(wieners)}, so it stands for exact means, and it has "
            f"{len(formulas.names)}. Give one for each of {listed(of.names)}."
        )
    of_the_path = [name for name, read in zip(of.names, of.extras_read, strict=True) if read - set(of.constants)]
    if of_the_path and not are_means:
        raise InputError(
            f"exact: it gives only the states at the end time, and {listed(of_the_path)} depends on the path before. "
            "Give the exact means as numbers, or leave `exact` out."
        )
