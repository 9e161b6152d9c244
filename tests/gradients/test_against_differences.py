"""Gradients equal central differences of a stepper without them, on the same noise."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import sdesmith
from sdesmith import SDE, Table
from support import SCHEMES, model

pytestmark = [pytest.mark.usefixtures("unoptimised"), pytest.mark.filterwarnings("ignore::sdesmith.AccuracyWarning")]

BUMP = 1e-6


def values_of(solution):
    return np.dstack([solution.x, *solution.track.values()])


def bumped(stepper, direction, size):
    """The arguments of `solve` that move one real number of `wrt`."""
    sde, (name, index, part) = stepper.sde, list(stepper.directions)[direction]
    if name not in sde.params:
        return {"x0": sde.x0 + size * (np.arange(sde.n) == stepper.directions.starts[direction])}
    value = np.array(sde.params[name], complex if part else float)
    value[index] += size * (1j if part == "im" else 1)
    if name == sde.to_dict().get("correlation") and index:
        value[index[::-1]] += size if index[0] != index[1] else -size
    return {"params": {name: value if value.ndim else value.item()}}


def errors(sde, wrt, options=None, **run):
    """For each path, the largest error of a derivative, against that derivative's usual size."""
    plain, stepper = (sdesmith.compile(sde, **options or {}, wrt=names) for names in (None, wrt))
    run = {"t": [0, 0.5, 1], "dt": 1 / 16, "paths": 100, "seed": 3} | run
    solution = stepper.solve(**run)
    np.testing.assert_allclose(values_of(solution), values_of(plain.solve(**run)), 1e-7, 1e-9)
    means = stepper.statistics(**run, of=[*sde.state, *sde.track]).gradient.array
    np.testing.assert_allclose(means, solution.gradient.array.mean(axis=0), 1e-9, 1e-12)
    differences = np.stack(
        [
            np.subtract(*(values_of(plain.solve(**run, **bumped(stepper, d, h))) for h in (BUMP, -BUMP))) / (2 * BUMP)
            for d in range(len(stepper.directions))
        ],
        axis=-1,
    )
    assert abs(differences).max() > 1e-3
    size = 1e-2 + abs(differences) + abs(differences).mean(axis=(0, 1))
    return (abs(solution.gradient.array - differences) / size).max(axis=(1, 2, 3))


TERMS = ["a*x", "b*sin(y + t)", "a*b*tanh(x*y)", "exp(-a*y^2)", "sqrt(b + x^2)", "y/(1 + a*x^2)", "log(1 + b^2 + y^2)"]
terms = st.builds("{:.2f}*{}".format, st.floats(0.1, 0.6) | st.floats(-0.6, -0.1), st.sampled_from(TERMS))
sums = st.lists(terms, min_size=1, max_size=2).map(" + ".join)
pairs = st.lists(sums, min_size=2, max_size=2)


@pytest.mark.parametrize("scheme", [*SCHEMES, "implicit", "trapezoid"])
@settings(max_examples=3, phases=[Phase.generate])  # shrinking would compile for minutes
@given(drift=pairs, first=pairs, second=terms, calculus=st.sampled_from(["ito", "stratonovich"]), data=st.data())
def test_random_models(scheme, drift, first, second, calculus, data):
    order = data.draw(st.sampled_from([1.5, 2.0, 1.0, 0.5] if scheme in SCHEMES else [1.0, 0.5]))
    keys = {"params": {"a": 0.7, "b": 1.3, "rho": 0.4}, "x0": [0.4, -0.2], "correlation": "rho", "calculus": calculus}
    sde = SDE(["x", "y"], drift, [[first[0], 0], [first[1], second]], **keys)
    assert errors(sde, ["a", "b", "rho", "y"], {"scheme": scheme, "order": order, "q": 1}, paths=20).max() < 1e-6


def network(drift):
    rng = np.random.default_rng(0)
    params = {"A": rng.normal(size=(6, 6)) / 3, "w": rng.normal(size=6), "K": 0.7, "s": 0.3}
    return SDE("x", drift, "s*dW", noise="dW", shape={"x": 6, "dW": 6}, params=params, x0=rng.normal(size=6))


def basket():
    params = {"C": 0.7 * np.eye(3) + 0.3, "vol": [0.1, 0.2, 0.3]}
    return SDE("S", 0, "vol*S*dW", noise="dW", shape={"S": 3, "dW": 3}, params=params, x0=1, correlation="C")


def local_volatility():
    table = Table([[0, 0.4, 1], [0, 0.8, 1.1, 3]], np.random.default_rng(0).uniform(0.1, 0.4, (3, 4)), "cubic")
    return SDE("S", 0, "a*vol(t, S/b)*S", params={"a": 1, "b": 1}, x0=1, tables={"vol": table})


HESTON = ["v", "kappa", "theta", "xi", "rho"]
GENES = SDE(
    "x", "a*(1 - x) - 0.1*x", "s*sqrt(x*(1 - x))", params={"a": 0.2, "s": 1}, x0=0.3, bounds={"x": [0, 1]}
)  # Wright and Fisher's, which reaches both ends
WALLS = SDE("x", "-x", "s", params={"lo": -0.1, "hi": 0.5, "s": 1}, x0=0.3, bounds={"x": ["lo", "hi"]})
TRACKED = SDE("S", "r*S", "s*S", params={"r": 0.1, "s": 0.3}, x0=1, track={"top": "max(S)", "area": "integral(r*S^2)"})
SPINNING = SDE("z", "(1j*w - 0.3)*z + c", "0.2*z*dW", noise="dW", complex="z", params={"w": 1, "c": 0.2j}, x0=1 + 0j)
LANDING = SDE(
    ["y", "v", "seen"],
    ["v", "-g", "cos(t)"],
    [[0]] * 3,
    params={"g": 9.8, "e": 0.8},
    x0=[1, 0, 0],
    track={"fastest": "max(v)"},
    events={"bounce": {"when": "y <= 0", "set": {"v": "-e*v"}}, "caught": {"when": "y >= 0.3 and v > 0", "stop": True}},
)
KICKED = SDE(
    "x",
    "-x",
    0.3,
    params={"m": 0.1, "s": 0.2},
    x0=1,
    events={"kick": {"rate": 3, "draw": {"J": "normal(m, s)", "K": "exponential(s)"}, "set": {"x": "x*cos(J) + K"}}},
)
NAMED = {  # name → the model, wrt, the options, and more arguments of the run
    "a high order": (lambda: model("duffing"), ["gamma", "sigma", "x"], {"order": 3.0}, {}),
    "adaptive steps": (lambda: model("duffing"), ["gamma", "sigma", "x"], {"order": 3.0}, {"rtol": 1e-6, "dt": None}),
    "a root at a bound": (lambda: model("heston"), HESTON, {}, {}),
    "the same, implicit": (lambda: model("heston"), HESTON, {"scheme": "implicit"}, {}),
    "two bounds": (lambda: GENES, ["a", "s", "x"], {}, {}),
    "an exponent": (lambda: SDE("S", 0, "S^b", params={"b": 0.7}, x0=1, bounds={"S": [0, np.inf]}), ["b"], {}, {}),
    "bounds that move": (lambda: WALLS, ["lo", "hi", "s"], {}, {}),
    "tracks": (lambda: TRACKED, ["r", "s", "S"], {}, {}),
    "thresholds without noise": (lambda: LANDING, ["g", "e", "y"], {}, {"dt": 1 / 64}),
    "jumps": (lambda: KICKED, ["m", "s"], {}, {}),
    "loops": (lambda: network("w - x + K*(A @ tanh(x)) + mean(x)/9"), ["w", "K", "s", "x"], {"loops": True}, {}),
    "a matrix": (lambda: network("max(x) - 2*x + K*A.T @ x"), ["A[0,3]", "K"], {"order": 1.0, "loops": True}, {}),
    "a correlation matrix": (basket, ["C", "vol"], {"order": 1.0}, {}),
    "complex values": (lambda: SPINNING, ["w", "c", "z"], {}, {}),
    "a table": (local_volatility, ["a", "b", "S"], {}, {}),
}


@pytest.mark.parametrize("name", NAMED)
def test_models_with_each_feature(name):
    """A bump may take a rare path over to another branch of the step, where a difference means nothing."""
    sde, wrt, options, run = NAMED[name]
    assert np.quantile(errors(sde(), wrt, options, **run), 0.97) < 1e-4
