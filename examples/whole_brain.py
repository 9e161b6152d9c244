"""The functional connectivity of a whole-brain model, against the Lyapunov equation of its linear part.

whole_brain/model.toml reads its matrix from a file beside it. The regions are damped and the noise is weak, so the
cubic term hardly matters.
"""

from pathlib import Path

import numpy as np

import sdesmith


def main() -> None:
    brain = sdesmith.load(Path(__file__).parent / "whole_brain" / "model.toml")
    z = sdesmith.compile(brain).solve([0, *range(30, 230, 5)], 0.1, paths=500, seed=1)["z"][:, 1:].reshape(-1, 16)
    found = (z.T @ z.conj()).real / len(z)

    # For a symmetric J, the equation J S + S J + 2β² = 0 has S = −β² J⁻¹. The common rotation drops out.
    C, a, G, beta = (brain.params[name] for name in ("C", "a", "G", "beta"))
    linear = -(beta**2) * np.linalg.inv(a * np.eye(16) + G * (C - np.diag(C.sum(axis=1))))

    def correlations(covariance: np.ndarray) -> np.ndarray:
        return covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))

    print(f"power, over that of the linear model: {np.trace(found) / np.trace(linear):.3f}")
    print(f"strongest correlation of two regions: {np.triu(correlations(found), 1).max():.3f}")
    print(f"largest difference of a correlation: {abs(correlations(found) - correlations(linear)).max():.3f}")


if __name__ == "__main__":
    main()
