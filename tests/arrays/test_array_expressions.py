"""Array expressions have NumPy's values, whole and written out, and bad ones get clear errors. Nothing is compiled."""

import pickle

import numpy as np
import pytest
import sympy as sp
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from scipy import sparse

import sdesmith
from networks import on_scalars
from sdesmith import SDE, LimitError, ModelError
from sdesmith.ensemble import Observables
from sdesmith.runtime.parameters import Parameters

random = np.random.default_rng(1)
STATES = {"x": random.normal(size=3), "M": random.normal(size=(3, 3)), "z": random.normal(size=3) + 0.7j, "s": 0.4}
PARAMS = {
    "A": random.normal(size=(3, 3)),
    "B": random.normal(size=(2, 3)) + 1j,
    "w": random.normal(size=3),
    "c": 2 - 1j,
}
NAMES = "sin exp abs conj sum mean roll concatenate transpose trace cross diag outer where max min"
NAMES += " stack tanh ones arange eye var std diff flip matmul"
NUMPY = {name: getattr(np, name) for name in NAMES.split()}
NUMPY |= {"norm": np.linalg.norm, "re": np.real, "im": np.imag, "any": np.any, "all": np.all, "sqrt": np.sqrt}
FORMS = [
    *("({} + {})", "({} - {})", "{}*{}", "({} @ {})", "({}/(2 + abs({})))", "cross({}, {})", "outer({}, {})"),
    *("concatenate([{}, {}])", "stack([{}, {}], axis=-1)", "where(re({}) > 0.1, {}, 1)", "sin({})", "exp(1j*re({}))"),
    *("conj({})", "im({})", "({})**2", "sum({})", "sum({}, axis=0)", "mean({}, axis=-1)", "roll({}, 1)", "(0*{} + 1)"),
    *("roll({}, -2, axis=0)", "transpose({})", "({}).T", "trace({})", "norm({})", "diag({})", "max(re({}))"),
    *("min(im({}), axis=0)", "({})[1]", "({})[::-1]", "({})[1:]", "({})[:, None]", "({})[..., [2, 0]]", "(-{})"),
    *("({})[-1, :2]", "tanh({}/9)", "where(any(re({}) > 1), 2, 3)", "mean({}, axis=0, keepdims=True)"),
    *("var({})", "std({}, axis=0)", "diff({})", "diff({}, axis=0)", "flip({})", "matmul({}, {})"),
]


def expressions(depth):
    leaves = st.sampled_from([*STATES, *PARAMS, "arange(3)", "eye(3)", "2"])
    if not depth:
        return leaves
    inner = expressions(depth - 1)
    return st.builds(str.format, st.sampled_from(FORMS), inner, st.one_of(leaves, inner))


def model(drift="0", shape=(), **keys):
    shapes = {name: np.shape(value) for name, value in STATES.items()} | {"out": shape}
    given = {"noise": ["dW"], "shape": shapes, "complex": ["z", "out"], "params": PARAMS, "x0": STATES | {"out": 0}}
    return SDE([*STATES, "out"], ["0"] * 4 + [drift], keys.pop("diffusion", ["0"] * 5), **given | keys)


def whole(sde, text):
    observed, values = Observables(sde, [text], "of"), Parameters.of_model(sde.stored, [])
    params = [value for entry in observed.inputs for value in values.evaluated(entry)]
    found = np.ravel([np.ravel(value)[0] for value in observed.values(0.0, np.reshape(sde.x0, (-1, 1, 1)), params)])
    return found[::2] + 1j * found[1::2] if observed.names[0].endswith(".re") else found


@pytest.mark.filterwarnings("ignore::SyntaxWarning", "ignore::DeprecationWarning")
@settings(max_examples=250)
@given(st.one_of(expressions(2), expressions(3)))
@example("sum(x - x + 1)")
@example("(2*A - A.T/s) @ M @ B.T")
@example("sum(A, axis=0) + sum(B) + x @ A")
@example("sqrt(-s + 0j) + tanh(z + 400)")
@example("sqrt(z) + z**-3 + z**c + 2**z")
def test_random_expressions_have_numpys_values(text):
    try:
        expected = np.asarray(eval(text, NUMPY, STATES | PARAMS))  # noqa: S307
    except (ValueError, IndexError, TypeError, AttributeError):
        expected = None
    assume("[" not in text or expected is not None)
    try:
        found = whole(model(), text)
    except ModelError as error:  # NumPy also takes stacks of matrices and the like
        assert expected is None or any(
            cause in str(error)
            for cause in ("@ takes", "trace", "cross", "no axis", "index", "takes an array", "a matrix", "no elements")
        )
        return
    assume(expected is not None)
    np.testing.assert_allclose(found, expected.ravel(), 1e-9, 1e-9)
    if expected.ndim <= 2:
        sde = model(text, expected.shape)
        drift = sde.layout.picked(on_scalars(sde, lambda equation: equation.a), "out")
        np.testing.assert_allclose(drift, expected, 1e-9, 1e-9)


TOKENS = [*"()[],:@*-+/^.=<&", *STATES, *PARAMS, *NUMPY, "1j", "0", "1", "-1", "1e9", "None", "axis=", "T", "dW", "..."]


@settings(max_examples=400)
@given(st.one_of(st.lists(st.sampled_from(TOKENS), max_size=9).map("".join), expressions(2)), st.data())
def test_any_text_is_read_or_refused_with_its_place(text, data):
    cut = data.draw(st.integers(0, len(text)))
    text = text[:cut] + data.draw(st.sampled_from(["", *TOKENS])) + text[cut + data.draw(st.integers(0, 2)) :]
    try:
        assert Observables(model(), [text], "of").names
    except sdesmith.Error as error:
        assert str(error).startswith("of[0]")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"drift": "x + B[0, :2]"}, r"drift\[4\], position 1: .*'x' is \(3,\), and 'B\[0, :2\]' is \(2,\)"),
        ({"drift": "s*A @ B"}, r"position 5: .*'s\*A' is \(3, 3\), and 'B' is \(2, 3\)"),
        ({"drift": "x"}, r"drift\[4\]: .*'x' is \(3,\), and the state 'out' is a scalar"),
        ({"drift": "x[3]"}, "index 3 is out of bounds.*count from 0"),
        ({"drift": "x[s]"}, "whole number"),
        ({"drift": "sum(x[[True, False, True]])"}, "not a condition"),
        ({"drift": "sum(x[x > 0])"}, r"not a condition.*where\(mask"),
        ({"drift": "sum(np.max(A, 0))"}, r"Write max\(x, axis=0\)"),
        ({"drift": "sum(A, axis=(0, 1))"}, "give one axis"),
        ({"drift": "hstack([x, x])"}, "Join arrays with concatenate"),
        ({"drift": "x.sum()"}, r"Write sum\(x\)"),
        ({"drift": "dW"}, "may stand only in `diffusion`"),
        ({"drift": "where(c > 0, 1, 0)"}, "'c' is complex, and a condition needs real values"),
        ({"drift": "floor(c)"}, "floor does not take a complex value"),
        ({"drift": "c", "complex": ["z"]}, "it is complex, and the state 'out' is real"),
        ({"diffusion": [0, 0, 0, "dW^2", 0]}, r"diffusion\[3\]: it is not linear in the noises \(dW\)"),
        ({"diffusion": [0, 0, 0, "s + dW", 0]}, "a term has no noise"),
        ({"diffusion": [0, 0, 0, "max(x*dW)", 0]}, "inside max"),
        ({"stop": "x > 1"}, r"stop: 'x > 1' is \(3,\), and has to be a scalar.*any\("),
        ({"bounds": {"z": [0, 1]}}, "complex, and has no order"),
        ({"bounds": {"x": [0.4, 9]}}, r"x0: x\[0\] = 0.3.* is outside"),
        ({"params": PARAMS | {"w": [1, np.nan]}}, r"params.w\[1\] is nan"),
        ({"params": PARAMS | {"w": sparse.csr_array([[0, np.inf]])}}, r"params.w\[0, 1\] is inf"),
        ({"params": PARAMS | {"w": [[1, 2], [3]]}}, "rows of one length"),
        ({"x0": STATES | {"out": [1, 2]}}, r"x0.out: .*\(2,\), and the state is a scalar"),
        ({"shape": {"A": 3}}, "A parameter has the shape of its value"),
        ({"shape": {"x": 2.5}}, "shape.x: 2.5 is no shape"),
        ({"complex": ["dW"]}, "is a noise, and those stay real"),
        ({"define": {"f(u)": "u @ B"}, "drift": "f(x)"}, r"in this call, define.f\(u\), position 3"),
    ],
)
def test_a_bad_model_names_the_place_and_the_cause(keys, message):
    shapes = {name: np.shape(value) for name, value in STATES.items()}
    with pytest.raises(ModelError, match=message):
        model(**{key: value for key, value in keys.items() if key != "shape"}).replace(shape=keys.get("shape", shapes))


def test_sizes_have_limits():
    def ring(units, drift="-x"):
        return SDE("x", drift, "dW", noise="dW", shape={"x": units, "dW": units})

    assert (ring(100_000).n, ring(100_000).m) == (100_000, 100_000)
    with pytest.raises(LimitError, match="100,001 states"):
        ring(100_001)
    with pytest.raises(LimitError, match=r"shape \(5000, 5000\) would have to be computed"):
        ring(5000, "sum(x[:, None] - x, axis=1)")
    with pytest.raises(LimitError, match="order is above 1.5.*5,000 states.*At order 1.5 it compiles to loops"):
        sdesmith.compile(ring(5000), 2.0)


def test_sympy_gives_the_model_that_text_does():
    x, A, w, dW = (sp.MatrixSymbol(name, 3, columns) for name, columns in [("x", 1), ("A", 3), ("w", 1), ("dW", 1)])
    X, W, (i, j) = sp.IndexedBase("x", shape=(3,)), sp.IndexedBase("A"), sp.symbols("i j", cls=sp.Idx)
    keys = {"params": {"A": PARAMS["A"], "w": PARAMS["w"]}, "x0": {"x": STATES["x"]}}
    a, v, u = PARAMS["A"], PARAMS["w"], STATES["x"]
    by_matrix = [
        (w - 2 * A.T * x.applyfunc(sp.sin) + x * (x.T * A * x), v - 2 * a.T @ np.sin(u) + u * (u @ a @ u)),
        (
            sp.HadamardProduct(w, x) * sp.trace(A) + (A**2 - sp.Identity(3)) * x * x[1, 0],
            v * u * np.trace(a) + (a @ a @ u - u) * u[1],
        ),
    ]
    by_index = [
        (sp.Sum(W[i, j] * sp.sin(X[j] - X[i]), (j, 0, 2)), (a * np.sin(u - u[:, None])).sum(axis=1)),
        (
            X[i] * sp.Sum(W[j, i] * X[j] ** 2, (j, 0, 2)) + X[sp.Mod(i + 1, 3)] - X[sp.Mod(i - 1, 3)],
            u * (a.T @ u**2) + np.roll(u, -1) - np.roll(u, 1),
        ),
        (W[i, i] * sp.Sum(j * X[j], (j, 1, 2)) + X[0], np.diag(a) * (u[1] + 2 * u[2]) + u[0]),
    ]
    models = [(SDE([x], [drift], [A * dW], noise=[dW], **keys), value) for drift, value in by_matrix]
    noise = sp.IndexedBase("dW", shape=(3,))
    models += [(SDE([X], [drift], [noise[i]], noise=[noise], **keys), value) for drift, value in by_index]
    for sde, expected in models:
        assert sde.shape == {"x": (3,), "dW": (3,)}
        np.testing.assert_allclose(on_scalars(sde, lambda equation: equation.a), expected, 1e-12)


def test_named_noises_are_the_columns_of_a_scalar_model():
    named = SDE(["S", "v"], ["S", "1 - v"], ["sqrt(v)*S*dW", "(dW + 2*dZ)/3"], noise=["dW", "dZ"], correlation=-0.5)
    plain = SDE(["S", "v"], ["S", "1 - v"], [["sqrt(v)*S", 0], ["1/3", "2/3"]], correlation=-0.5)
    assert named.diffusion == plain.diffusion and sdesmith.terms(named, 1.0) == sdesmith.terms(plain, 1.0)


def test_every_key_survives_copying():
    table = sdesmith.Table([[0, 1, 3]], [1, 2, 0], "cubic")
    params = PARAMS | {"S": sparse.eye_array(3) * 1j}
    sde = model("f(t)*trace(S)", params=params, tables={"f": table}, bounds={"x": [-9, "9 + w^2"]})
    for twin in (SDE(**sde.to_dict()), pickle.loads(pickle.dumps(sde)), sde.replace()):
        assert twin == sde and sparse.issparse(twin.params["S"]) and twin.tables["f"] == table
    other = sde.replace(params=params | {"A": 2 * PARAMS["A"]})
    assert other != sde and other.canonical == sde.canonical
    assert sde.elements[12:15] == ("z[0].re", "z[0].im", "z[1].re") and sde.x0[12:14] == (STATES["z"][0].real, 0.7)
