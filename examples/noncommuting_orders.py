"""Strong orders for noise that does not commute, with q chosen by the paper's rule at each step size.

With q fixed, every scheme falls to order 0.5 on this model. The rule restores the order by raising q as
dt^(1 - 2·order), so each step size has its own stepper, and high orders soon become unaffordable. They get
a large constant C here, which scales q down and the truncation error up.

The longest steps are not yet asymptotic: the drift's error steepens the slope at low orders, and at order 2.5
even q = 0 is better than the rule asks, which flattens it. So read the order of each halving beside the fit.
The full run compiles over 30 steppers, and takes two or three minutes.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np

import sdesmith

MODEL = Path(__file__).parent / "models" / "trig.toml"
SCHEMES = ["taylor-ito", "taylor-stratonovich"]
CONSTANTS = {1.0: 1, 1.5: 1, 2.0: 40, 2.5: 2500}  # order → C
END_TIME = 0.25  # short, so that few steps are small ones beside the drift's time scale of 0.2
STEPS = [2, 4, 8, 16]
REFINEMENT = 8
PATHS_AT_A_TIME = 50  # the noise of one path can take megabytes
SEED = 1


class Case(NamedTuple):
    order: float
    scheme: str
    steps: int


def compile_by_rule(sde: sdesmith.SDE, case: Case) -> sdesmith.Stepper:
    q = sdesmith.choose_q(sde, case.order, dt=END_TIME / case.steps, C=CONSTANTS[case.order], scheme=case.scheme)
    return sdesmith.compile(sde, case.order, scheme=case.scheme, q=q)


def rms_errors(sde: sdesmith.SDE, steppers: dict[Case, sdesmith.Stepper], paths: int) -> dict[Case, float]:
    """The error of each case at the end time, all on the same Brownian paths."""
    modes = max(stepper.modes for stepper in steppers.values())
    most_steps = max(case.steps for case in steppers)
    fine_steps = REFINEMENT * most_steps
    # A reference with no more modes than the runs would hide part of their truncation error.
    reference = sdesmith.compile(sde, 2.0, q={"00": 4 * modes, "000": 8})

    squares = dict.fromkeys(steppers, 0.0)
    for first_path in range(0, paths, PATHS_AT_A_TIME):
        batch = {"seed": SEED, "paths": min(PATHS_AT_A_TIME, paths - first_path), "first_path": first_path}
        truth = reference.solve(END_TIME, END_TIME / fine_steps, **batch).final
        # The low modes of a long step depend only on the low modes of its parts, so the rest can stay undrawn.
        noise = sdesmith.coarsen(reference.noise(steps=fine_steps, modes=modes, **batch), REFINEMENT)
        for case, stepper in steppers.items():
            coarse = sdesmith.coarsen(noise[..., : stepper.modes], most_steps // case.steps)
            squares[case] += np.sum((stepper.solve(END_TIME, noise=coarse).final - truth) ** 2)
    return {case: np.sqrt(total / paths) for case, total in squares.items()}


def table_row(cases: list[Case], steppers: dict[Case, sdesmith.Stepper], errors: dict[Case, float]) -> dict[str, str]:
    """The cells for one order and scheme, by heading."""
    order, scheme, _ = cases[0]
    log_steps, log_errors = np.log([case.steps for case in cases]), np.log([errors[case] for case in cases])
    return {
        "order": str(order),
        "scheme": scheme,
        "C": str(CONSTANTS[order]),
        "steps": ", ".join(str(case.steps) for case in cases),
        "q of (00)": ", ".join(str(steppers[case].q["00"]) for case in cases),
        "q of (000)": ", ".join(str(steppers[case].q["000"]) for case in cases) if order > 1 else "-",
        "error": ", ".join(f"{errors[case]:.2e}" for case in cases),
        "order of each halving": ", ".join(f"{slope:.2f}" for slope in -np.diff(log_errors) / np.diff(log_steps)),
        "fitted order": f"{-np.polyfit(log_steps, log_errors, 1)[0]:.2f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--orders", type=float, nargs="+", choices=CONSTANTS, default=list(CONSTANTS))
    parser.add_argument("--schemes", nargs="+", choices=SCHEMES, default=SCHEMES)
    parser.add_argument("--paths", type=int, default=1000)
    args = parser.parse_args()

    sde = sdesmith.load(MODEL)
    rows = [[Case(order, scheme, steps) for steps in STEPS] for order in args.orders for scheme in args.schemes]
    steppers = {case: compile_by_rule(sde, case) for cases in rows for case in cases}
    errors = rms_errors(sde, steppers, args.paths)
    table = [table_row(cases, steppers, errors) for cases in rows]

    print(f"RMS error at t = {END_TIME}, over {args.paths:,} coupled paths.\n")
    for cells in [table[0].keys(), ["---"] * len(table[0]), *(row.values() for row in table)]:
        print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
