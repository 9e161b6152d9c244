"""A driven, damped qubit under homodyne detection, as a complex density matrix.

Each path is what one record of the detector implies. Their mean has to follow Lindblad's equation, whose solution is
a matrix exponential, and each has to keep its trace.
"""

import numpy as np

import sdesmith

H = np.array([[0.25, 1.0], [1.0, -0.25]])  # a detuning and a drive
C = np.array([[0.0, 0.0], [1.0, 0.0]])  # the decay, from the first state to the second
START, TIMES = np.array([[1.0, 0.0], [0.0, 0.0]]), np.linspace(0, 4, 9)


def lindblad() -> np.ndarray:
    one, loss = np.eye(2), C.T @ C / 2
    generator = np.kron(-1j * H - loss, one) + np.kron(one, 1j * H - loss) + np.kron(C, C)
    rates, modes = np.linalg.eig(generator)
    return (np.exp(np.outer(TIMES, rates)) * np.linalg.solve(modes, START.ravel()) @ modes.T).reshape(-1, 2, 2)


def main() -> None:
    qubit = sdesmith.SDE(
        state=["rho"],
        complex=["rho"],
        shape={"rho": (2, 2)},
        noise=["dW"],
        define={"loss": "c.T @ c/2", "seen": "c @ rho + rho @ c.T"},
        drift=["-1j*(H @ rho - rho @ H) + c @ rho @ c.T - loss @ rho - rho @ loss"],
        diffusion=["sqrt(eta)*(seen - trace(seen)*rho)*dW"],
        params={"H": H, "c": C, "eta": 0.8},
        x0={"rho": START},
    )
    rho = sdesmith.compile(qubit).solve(TIMES, 0.01, paths=20_000, seed=1)["rho"]
    print(f"largest distance of the mean from Lindblad's: {abs(rho.mean(axis=0) - lindblad()).max():.4f}")
    print(f"largest standard error: {rho.std(axis=0).max() / np.sqrt(len(rho)):.4f}")
    print(f"largest distance of a trace from 1: {abs(np.trace(rho, axis1=2, axis2=3) - 1).max():.1e}")


if __name__ == "__main__":
    main()
