"""The measurement behind the default q: the time to reach an error at order 2.5, for several q.

Each figure is relative to the best q in its column. The time to an error is interpolated between
measured numbers of steps.
"""

from functools import partial

import numpy as np

import sdesmith
from measuring import best_times, model

TARGETS = {"duffing": (1e-4, 1e-6), "lotka": (1e-4, 1e-6), "lorenz": (1e-2, 1e-4), "trig": (1e-2, 3e-3)}
# For multiplicity 2, 3, 4 and 5.
CHOICES = [(1, 1, 0, 0), (2, 1, 1, 0), (4, 1, 0, 0), (4, 1, 1, 0), (4, 2, 1, 1), (8, 2, 1, 0), (8, 4, 1, 1)]
COUNTS = [2**k for k in range(3, 11)]


def times_to_targets(name: str) -> list[list[float]]:
    sde = model(name)
    families = sdesmith.choose_q(sde, 2.5, dt=1)
    steppers = [sdesmith.compile(sde, 2.5, q={f: q[len(f) - 2] for f in families}) for q in CHOICES]
    step_times = best_times(*(partial(s.solve, 1, 1 / 64, paths=2048, seed=1, threads=1) for s in steppers), rounds=150)

    reference, finest, paths = steppers[-1], 4 * COUNTS[-1], 400
    counts = COUNTS[3:] if name == "lorenz" else COUNTS  # it is unstable with fewer steps
    noise = reference.noise(seed=1, paths=paths, steps=finest)
    truth = reference.solve(1, noise=noise).final
    coarse = [sdesmith.coarsen(noise, finest // count) for count in counts]
    rows = []
    for stepper, step_time in zip(steppers, step_times, strict=True):
        errors = [np.sqrt(((stepper.solve(1, noise=zeta).final - truth) ** 2).sum(axis=1).mean()) for zeta in coarse]
        needed = np.exp(np.interp(-np.log(TARGETS[name]), -np.log(errors), np.log(counts), np.nan, np.nan))
        rows.append(list(needed * step_time))
    return rows


def main() -> None:
    table = np.hstack([times_to_targets(name) for name in TARGETS])
    table /= np.nanmin(table, axis=0)
    headings = [f"{name} {target:.0e}" for name, targets in TARGETS.items() for target in targets]
    print("| q |", " | ".join(headings), "| geometric mean |\n" + "|---" * (len(headings) + 2) + "|")
    for q, row in zip(CHOICES, table, strict=True):
        print(
            f"| {', '.join(map(str, q))} |",
            " | ".join(f"{ratio:.2f}" for ratio in [*row, np.exp(np.log(row).mean())]),
            "|",
        )


if __name__ == "__main__":
    main()
