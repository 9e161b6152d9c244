"""The largest Lyapunov exponent of the Lorenz system, 0.906: the rate at which a derivative by the start grows."""

from pathlib import Path

import numpy as np

import sdesmith

SETTLED, END = 20, 220

lorenz = sdesmith.load(Path(__file__).parent / "models" / "lorenz.toml")
stepper = sdesmith.compile(lorenz, wrt="x")
starts = np.random.default_rng(1).normal(lorenz.x0, size=(256, 3))

for label, noise in (("without noise", 0), ("with noise", 1)):
    run, growth = stepper.start(x0=starts, params={"eps": noise}, seed=1), np.zeros(len(starts))
    for t in range(10, END + 1, 10):
        run.advance(t, 0.001)
        length = np.linalg.norm(run.gradient["x"], axis=1)
        run.gradient["x"] /= length[:, None]  # or it would overflow in time
        growth += np.log(length) * (t > SETTLED)
    exponents = growth / (END - SETTLED)
    print(f"{label}: {exponents.mean():.4f} ± {exponents.std() / np.sqrt(len(starts)):.4f}")
