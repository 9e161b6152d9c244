"""500 noisy Kuramoto oscillators on a random graph, against the mean-field theory of their synchrony.

The matrix is data, so the stepper that is compiled for one graph runs any other of its size, dense or sparse.
"""

import numpy as np

import sdesmith

UNITS, LINKED, SIGMA = 500, 0.5, 1.0
COUPLINGS = [1.5, 2.0, 4.0]  # synchrony sets in at σ²


def mean_field(coupling: float) -> float:
    """The phases have a density in proportion to exp(2 K r cos θ/σ²), and r is its mean cosine."""
    cosines, r = np.cos(np.linspace(0, 2 * np.pi, 256, endpoint=False)), 1.0
    for _ in range(500):
        r = np.average(cosines, weights=np.exp(2 * coupling * r * cosines / SIGMA**2))
    return r


def main() -> None:
    links = np.triu(np.random.default_rng(1).random((UNITS, UNITS)) < LINKED, 1)
    network = sdesmith.SDE(
        state=["theta"],
        noise=["dW"],
        shape={"theta": UNITS, "dW": UNITS},
        drift=["w + K*(cos(theta)*(A @ sin(theta)) - sin(theta)*(A @ cos(theta)))"],
        diffusion=["sigma*dW"],
        params={"A": (links | links.T) / (LINKED * UNITS), "w": np.ones(UNITS), "K": 1.0, "sigma": SIGMA},
        x0={"theta": 0.0},
    )
    solution = sdesmith.compile(network).solve([0, *range(10, 60)], 0.05, params={"K": COUPLINGS}, seed=1)
    synchrony = abs(np.exp(1j * solution["theta"][:, 1:]).mean(axis=2)).mean(axis=1)
    for coupling, found in zip(COUPLINGS, synchrony, strict=True):
        print(f"synchrony at K = {coupling}: {found:.4f}\nin theory, at K = {coupling}: {mean_field(coupling):.4f}")


if __name__ == "__main__":
    main()
