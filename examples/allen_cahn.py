"""The stochastic Allen-Cahn equation on a ring of 256 points, checked against its exact Gibbs measure.

    du = (∂²u/∂x² + u − u³) dt + √(2·temperature) dW(x)

Explicit steps are unstable beyond h²/2, for a spacing h. The trapezoid rule takes steps 40 times as long, and keeps
the variance of the short waves, which make up the roughness. Its Newton solve follows the ring's sparsity.
"""

import numpy as np
from numpy.typing import NDArray

import sdesmith

POINTS, LENGTH, TEMPERATURE = 256, 8.0, 0.5
SPACING = LENGTH / POINTS
END, DT, PATHS = 16.0, 0.02, 128
SETTLED = 6.0  # by when the start is forgotten
LAGS = {"mean square": 0, "correlation at distance 1": round(1 / SPACING)}


def allen_cahn() -> sdesmith.SDE:
    return sdesmith.SDE(
        state=["u"],
        noise=["dW"],
        shape={"u": POINTS, "dW": POINTS},
        drift=["(roll(u, 1) - 2*u + roll(u, -1))/h^2 + u - u^3"],
        diffusion=["sqrt(2*temperature/h)*dW"],
        params={"h": SPACING, "temperature": TEMPERATURE},
        x0={"u": 0},
    )


def sampled_covariance(u: NDArray[np.float64], lag: int) -> float:
    return np.mean(u * np.roll(u, lag, axis=-1))


def exact_covariance(lag: int) -> float:
    """The mean of uᵢ uᵢ₊ₗ under exp(−energy/temperature), which is a product of one transfer matrix for each link."""
    u = np.linspace(-3, 3, 121)
    potential = u**4 / 4 - u**2 / 2
    energy = np.subtract.outer(u, u) ** 2 / (2 * SPACING) + SPACING * np.add.outer(potential, potential) / 2
    weights, modes = np.linalg.eigh(np.exp(-energy / TEMPERATURE))
    weights /= weights.max()
    return weights**lag @ (modes.T * u @ modes) ** 2 @ weights ** (POINTS - lag) / np.sum(weights**POINTS)


def main() -> None:
    stepper = sdesmith.compile(allen_cahn(), scheme="trapezoid")
    solution = stepper.solve([0, *np.arange(SETTLED, END + 1)], DT, paths=PATHS, seed=1)
    u = solution["u"][:, 1:]

    print(f"{'':26}   found    exact")
    for label, lag in LAGS.items():
        print(f"{label:26}{sampled_covariance(u, lag):8.4f} {exact_covariance(lag):8.4f}")
    found, exact = sampled_covariance(u, 0) - sampled_covariance(u, 1), exact_covariance(0) - exact_covariance(1)
    print(f"{'roughness':26}{2 * found / SPACING:8.4f} {2 * exact / SPACING:8.4f}")  # the mean of (uᵢ₊₁ − uᵢ)²/h
    print(f"\nsteps: {solution.steps}")
    print(f"fewest explicit steps that are stable: {END / (SPACING**2 / 2):.0f}")


if __name__ == "__main__":
    main()
