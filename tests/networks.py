"""What the tests of array models share."""

import numpy as np
from scipy import sparse

import sdesmith
from sdesmith.ensemble.observables import variable_values
from sdesmith.graph.values import array_values
from sdesmith.runtime.parameters import Parameters
from sdesmith.scheme.equation import Equation

N = 11  # which fills no vector and no panel
_random = np.random.default_rng(0)
A, B = _random.normal(size=(2, N, N)) / 3
W, CORRELATION = _random.uniform(0.5, 1.5, N), np.corrcoef(_random.normal(size=(N, 30)))
DATA = {"A": A, "B": B, "S": sparse.csr_array(A * (A > 0.1)), "w": W, "C": CORRELATION, "s": 0.3}


def network(drift, diffusion, state=("x",), noise=("dW",), units=N, **keys):
    """Every state and noise is an array, but for those whose names end in 0."""
    shape = {name: units for name in (*state, *noise) if not name.endswith("0")}
    data = {name: value[(slice(units),) * value.ndim] if np.ndim(value) else value for name, value in DATA.items()}
    given = {"shape": shape, "params": data, "x0": {name: W[:units] / 2 if name in shape else 0.4 for name in state}}
    return sdesmith.SDE(list(state), drift, diffusion, noise=list(noise), **given | keys)


def rich_network():
    """Each kind of task, a table of two arguments, a table of time, and a complex state."""
    tables = {
        "vol": sdesmith.Table([[0, 0.33, 0.7, 2], [-1, 0, 0.4, 1.5, 3]], 0.1 + A[:4, :5] ** 2, "cubic"),
        "u": sdesmith.Table([[0, 0.23, 0.57, 0.9]], [0, 1, -1, 0.5]),
    }
    drift = [
        "u(t) - x + tanh(A @ x + B.T @ x^2)*x + sin(S @ x)*mean(x) + roll(x, 1)*arange(11)/20",
        "(1j*w - abs(z)^2)*z + x[::-1]",
    ]
    return network(drift, ["vol(t, x)*dW", "s*z*dV"], ["x", "z"], ["dW", "dV"], complex=["z"], tables=tables)


def numbers_for(sde, inputs):
    values = Parameters.of_model(sde.stored, [])
    return [value for entry in inputs for value in values.evaluated(entry)]


def on_scalars(sde, roots_of, variables=None):
    """Some nodes of the written-out model, at its start."""
    known = variable_values(0.3, np.array(sde.x0), numbers_for(sde, sde.inputs))
    return np.array(array_values(roots_of(Equation(sde)), known | (variables or {})), float)
