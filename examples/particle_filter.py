"""A bootstrap particle filter that tracks a Duffing oscillator from noisy, irregularly timed positions.

The particles are the paths of one run: `advance` predicts, and writing to `run.x` resamples.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import sdesmith

Floats = NDArray[np.float64]

MODEL = Path(__file__).parent / "models" / "duffing.toml"
PARAMS = {"gamma": 0.3, "sigma": 0.5}  # damped lightly enough to hop between the wells
END_TIME = 40.0
DT = 0.02
SENSOR_STD = 0.3


class Estimate(NamedTuple):
    """The state after each observation, as (observations, n)."""

    mean: Floats
    std: Floats


def particle_filter(
    run: sdesmith.Run, times: Floats, observed: Floats, *, sensor_std: float, dt: float, rng: np.random.Generator
) -> Estimate:
    """Filters observations of the first state. The paths of `run` start as draws from the prior."""
    means, stds = [], []
    for time, value in zip(times, observed, strict=True):
        particles = run.advance(time, dt)
        log_weights = -0.5 * ((particles[:, 0] - value) / sensor_std) ** 2
        weights = np.exp(log_weights - log_weights.max())  # so that an outlier cannot underflow them all
        weights /= weights.sum()
        means.append(weights @ particles)
        stds.append(np.sqrt(weights @ (particles - means[-1]) ** 2))
        # Noise belongs to the row, not to the state in it, so copies of one particle drift apart again.
        run.x = particles[systematic_resample(weights, rng)]
    return Estimate(np.array(means), np.array(stds))


def systematic_resample(weights: Floats, rng: np.random.Generator) -> NDArray[np.intp]:
    """Evenly spaced draws, which add less variance than independent ones."""
    positions = (rng.random() + np.arange(len(weights))) / len(weights)
    return np.searchsorted(np.cumsum(weights[:-1]), positions)


def plot(file: Path, truth: sdesmith.Solution, times: Floats, observed: Floats, estimate: Estimate) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 5), layout="constrained")
    panels = figure.subplots(2, sharex=True)
    for i, label in enumerate(["position x", "velocity v (never observed)"]):
        mean, spread = estimate.mean[:, i], 2 * estimate.std[:, i]
        panels[i].plot(truth.t, truth.x[0, :, i], color="black", linewidth=1, label="true path")
        panels[i].errorbar(times, mean, spread, fmt="o", markersize=2.5, elinewidth=0.8, label="filter ± 2 std")
        panels[i].set(ylabel=label, xlim=(0, END_TIME))
    panels[0].plot(times, observed, "x", color="tab:orange", markersize=4, label="observations")
    panels[1].set(xlabel="time")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(file, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--particles", type=int, default=5000)
    parser.add_argument("--plot", type=Path, metavar="FILE", help="save a picture; needs Matplotlib")
    args = parser.parse_args()

    stepper = sdesmith.compile(sdesmith.load(MODEL))
    rng = np.random.default_rng(1)
    times = np.sort(rng.uniform(0, END_TIME, size=150))
    saved = np.union1d(stepper.grid(END_TIME, DT), times)
    truth = stepper.solve(saved, params=PARAMS, seed=2)
    true_states = truth.x[0, np.searchsorted(saved, times)]
    observed = rng.normal(true_states[:, 0], SENSOR_STD)

    run = stepper.start(x0=rng.normal(size=(args.particles, 2)), params=PARAMS, seed=3)
    estimate = particle_filter(run, times, observed, sensor_std=SENSOR_STD, dt=DT, rng=rng)

    error = estimate.mean - true_states
    x_error, v_error = np.sqrt(np.mean(error**2, axis=0))
    print(f"RMS error of the sensor in x: {np.sqrt(np.mean((observed - true_states[:, 0]) ** 2)):.3f}")
    print(f"RMS error of the filter in x: {x_error:.3f}")
    print(f"RMS error of the filter in v: {v_error:.3f}")
    print(f"share of errors within 2 std: {np.mean(abs(error) < 2 * estimate.std):.3f}")
    if args.plot:
        plot(args.plot, truth, times, observed, estimate)


if __name__ == "__main__":
    main()
