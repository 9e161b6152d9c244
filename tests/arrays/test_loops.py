"""Loops give the paths of the written-out model, and the same bits for one path as for many."""

import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import sparse

import sdesmith
from networks import CORRELATION, A, B, N, W, network, numbers_for, rich_network
from sdesmith import AccuracyWarning, Hold, InputError, LimitError, PathWarning
from sdesmith.codegen import c_sources, derive
from sdesmith.codegen.loops.spans import spans_of
from sdesmith.data.packing import lower_factor
from sdesmith.ensemble.observables import variable_values
from sdesmith.graph import STEP, Role, Variable
from sdesmith.graph.arrays import ANCHOR
from sdesmith.graph.values import array_values
from sdesmith.scheme import Options, assemble, expand
from sdesmith.scheme.loops import route_of
from support import SCHEMES

COUPLINGS = ["A @ {}", "B.T @ {}", "S @ {}", "mean({})", "roll({}, 1)", "({})[::-1]", "({})[2]", "w*{}", "{}"]
OF_A_UNIT = ["x", "y", "sin(x)", "x*y", "x/(1 + y^2)", "cos(t*x)", "x*v0"]
NOISES = ["s*dW", "(1 + t)*w*dV", "x*dW", "y*dW + x*dV", "sin(y)*dB0", "v0*x*dW", "s*(dW - roll(dW, 1))", "0"]
_coupled = st.builds(str.format, st.sampled_from(COUPLINGS), st.sampled_from(OF_A_UNIT))
_drifts = st.builds(str.format, st.sampled_from(["({})*({})", "tanh({}) - {}", "x*sin({} + {})"]), _coupled, _coupled)


@settings(max_examples=40, phases=[Phase.generate])
@given(
    st.tuples(_drifts, _drifts),
    st.tuples(*[st.sampled_from(NOISES)] * 2),
    st.sampled_from([0.5, 1.0, 1.5, 1.5, 1.5]),
    st.sampled_from(SCHEMES),
    st.sampled_from(["ito", "stratonovich"]),
    st.booleans(),
)
def test_a_looped_step_is_the_written_out_one(drifts, diffusions, order, scheme, calculus, is_correlated):
    """Both are evaluated on NumPy arrays. The scalars are expanded in independent noises, as in the paper."""
    keys = {"calculus": calculus, "correlation": CORRELATION[:7, :7] if is_correlated else None, "units": 3}
    sde = network([*drifts, "-v0*sum(x)"], [*diffusions, "v0*dB0"], ["x", "y", "v0"], ["dW", "dV", "dB0"], **keys)
    options, zeta = Options.checked(order, scheme, q=1, loops=True), np.random.default_rng(1).normal(size=(7, 3))
    try:
        looped = route_of(sde, options).looped
    except LimitError as error:
        assert order == 1.5 or scheme == "taylor-ito-combined", error
        return
    x, spans = np.reshape(sde.x0, (-1, 1, 1)), {None: slice(7), "dW": slice(3), "dV": slice(3, 6), "dB0": 6}
    normals = {Variable(Role.NORMAL, (k, j)): zeta[own, j, None, None] for k, own in spans.items() for j in range(3)}
    data = [
        entry.viewed(sde.stored["correlation"], 2) if "corr" in entry.name else numbers_for(sde, [entry])[0]
        for entry in looped.inputs
    ]
    known = variable_values(0.3, [x[:3], x[3:6], x[6]], data) | {STEP: np.float64(0.1), ANCHOR: 0.0}
    found = array_values([output.value for output in looped.step], known | normals)

    step = assemble(expand(sde, order, options.kind), options).step.outputs["y"]
    normals = {Variable(Role.NORMAL, (i + 1, j)): value for (i, j), value in np.ndenumerate(zeta)}
    known = variable_values(0.3, np.array(sde.x0), numbers_for(sde, sde.inputs)) | {STEP: np.float64(0.1)}
    np.testing.assert_allclose(
        np.concatenate([np.ravel(part) for part in found]), array_values(step, known | normals), 1e-11, 1e-13
    )


@given(st.lists(st.integers(-1, 6), min_size=1, max_size=40), st.integers(1, 3))
def test_spans_move_the_elements_that_they_stand_for(sources, repeats):
    sources, found = np.tile(sources, repeats), np.full(len(sources) * repeats, -1)
    for span in spans_of(np.arange(len(sources)), sources):
        for r, i in np.ndindex(span.repeats, span.length):
            found[span.to + r * span.to_leap + i * span.to_step] = (
                span.source + r * span.source_leap + i * span.source_step
            )
    assert np.array_equal(found, sources)


@pytest.fixture(scope="module")
def stepper():
    return sdesmith.compile(rich_network())


def test_the_compiled_routes_give_the_same_paths(stepper, unoptimised):
    scalars = sdesmith.compile(rich_network(), loops=False)
    assert "compiled to loops" in stepper.describe() and "written out" in scalars.describe()
    for arguments in (
        {"dt": 0.1},
        {"dt": 0.1, "params": {"S": B, "A": sparse.csr_array(A), "s": Hold([0, 0.4], [0.1, 0.2])}},
    ):
        ours, theirs = (
            each.solve([0, 0.5, 1], paths=19, seed=1, check=False, **arguments) for each in (stepper, scalars)
        )
        np.testing.assert_allclose(ours.x, theirs.x, 1e-11, 1e-13)
    ours, theirs = (each.solve(1, rtol=1e-3, paths=5, seed=1) for each in (stepper, scalars))
    np.testing.assert_allclose(ours.x, theirs.x, atol=1e-2)


def test_one_path_has_the_bits_of_many(stepper):
    run = {"t": [0, 0.5, 1], "dt": 0.05, "seed": 2, "check": False}
    many = stepper.solve(**run, paths=37, threads=2).x
    for first, paths in [(0, 1), (5, 1), (30, 3), (3, 18)]:
        assert np.array_equal(stepper.solve(**run, paths=paths, first_path=first).x, many[first : first + paths])
    pieces = stepper.start(seed=2)
    pieces.advance(0.5, 0.05)
    assert np.array_equal(pickle.loads(pickle.dumps(pieces)).advance(1, 0.05), many[:1, -1])

    zeta, x = stepper.noise(seed=2, paths=1, steps=1)[0, 0], np.array(stepper.sde.x0)
    expected, params = stepper.solve([0, 0.05], seed=2, check=False).final[0], stepper.c_params()
    assert np.array_equal(stepper.step(x, 0, 0.05, zeta), expected)
    stepper.c_step(0, 0.05, params.ctypes.data, zeta.ctypes.data, x.ctypes.data)
    assert np.array_equal(x, expected)


@pytest.mark.parametrize("steps", [{"dt": 0.05}, {"rtol": 1e-2}])
def test_each_path_may_have_its_own_arrays(stepper, steps):
    """There are as many paths as units, so that only the rank can tell."""
    matrices, vectors = A * np.linspace(0, 1, N)[:, None, None], W + np.arange(N)[:, None] / N
    starts = {"x": A, "z": 0.3j}
    all_paths = stepper.solve(1, **steps, params={"A": matrices, "w": vectors}, x0=starts, seed=3)
    for path in (0, 7):
        own = {"params": {"A": matrices[path], "w": vectors[path]}, "x0": {"x": A[path], "z": 0.3j}}
        assert np.array_equal(stepper.solve(1, **steps, **own, first_path=path, seed=3).x[0], all_paths.x[path])


def test_statistics_of_arrays_on_workers(stepper):
    params = {"A": A * np.linspace(0, 1, 40)[:, None, None]}
    run = {"t": 1, "dt": 0.05, "seed": 4, "params": params}
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        result = stepper.statistics(**run, of=["A @ x", "mean(z)", "vol(t, x[0])"], executor=pool)
    solution = stepper.solve(**run)
    x, z = solution["x"][:, -1], solution["z"][:, -1].mean()
    expected = [
        *np.einsum("pij,pj->i", params["A"], x) / 40,
        z.real,
        z.imag,
        stepper.sde.tables["vol"](1, x[:, 0]).mean(),
    ]
    np.testing.assert_allclose(result.mean[-1], expected, 1e-10)
    assert result.names[10:13] == ("(A @ x)[10]", "(mean(z)).re", "(mean(z)).im")


def test_a_looped_run_says_what_went_wrong(stepper):
    with pytest.warns(AccuracyWarning, match=r"too long for z\["):
        stepper.solve(0.2, 0.05, params={"w": 30}, x0={"x": 0, "z": 0.01}, seed=1)
    with pytest.warns(PathWarning, match="1 of 2 paths"):
        solution = stepper.solve(1, 0.1, x0={"x": 0, "z": np.array([[0.1], [1e3]]) * np.ones(N)}, seed=1)
    assert solution.failed.tolist() == [False, True] and np.isnan(solution.final[1]).all()
    for params, message in [
        ({"A": A[:5]}, r"it is \(5, 11\), and the model's is \(11, 11\)"),
        ({"w": Hold([0], [1])}, "a Hold is for scalars"),
        ({"w": 1j * W}, "complex, and the model's is real"),
        ({"A": A * np.nan}, r"params\['A'\]\[0, 0\] is nan"),
        ({"u": 2.0}, "Give a Table of 1 argument"),
    ]:
        with pytest.raises(InputError, match=message):
            stepper.solve(1, 0.1, params=params)


def test_bounds_hold_for_each_element_as_they_do_for_scalars(unoptimised):
    keys = {"bounds": {"x": [0, np.inf], "y": ["-w", 1]}, "units": 3}
    sde = network(["w*(0.1 - x)", "x - y"], ["sqrt(x)*dW", "dV"], ["x", "y"], ["dW", "dV"], **keys)
    ours, theirs = (sdesmith.compile(sde, loops=loops).solve(2, 0.05, paths=40, seed=1) for loops in (True, False))
    np.testing.assert_allclose(ours.x, theirs.x, atol=1e-9)
    assert ours.fallback == theirs.fallback > 0 and ours["x"].min() == 0 and (ours["y"] >= -W[:3]).all()


def test_a_large_bounded_network_keeps_its_mean():
    """Square-root processes that mix on a ring. Their mean is that of one alone."""
    keys = {"shape": {"x": 400, "dW": 400}, "params": {}, "x0": {"x": 0.05}, "bounds": {"x": [0, np.inf]}}
    stepper = sdesmith.compile(network("0.2 - x + (roll(x, 1) - x)", "sqrt(x)*dW", **keys))
    x = stepper.solve(1, 0.02, paths=100, seed=1)["x"][:, -1]
    assert "holds the other units still" in " ".join(stepper.describe().split())
    assert x.min() >= 0 and x.mean() == pytest.approx(0.2 - 0.15 / np.e, abs=0.004)


def test_the_source_does_not_grow_and_holds_no_data():
    def ring(units, seed):
        matrix = sparse.random_array((units, units), density=3 / units, random_state=np.random.default_rng(seed))
        keys = {"shape": {"x": units, "dW": units}, "params": {"A": matrix}, "x0": None}
        return network("sin(A @ x) + roll(x, 1)", "x*dW", **keys)

    small, large = (derive(ring(units, 1), Options.checked(1.5)) for units in (50, 50_000))
    assert [len(each.program.procedures) for each in (small, large)] == [len(small.program.procedures)] * 2
    assert [plan.spans.__len__() for plan in small.program.loops.plans] == [
        len(p.spans) for p in large.program.loops.plans
    ]
    assert len(c_sources(large, "m")["m.h"]) < len(c_sources(small, "m")["m.h"]) + 100
    assert sdesmith.compile(ring(50, 1), 0.5).kernel.module is sdesmith.compile(ring(50, 2), 0.5).kernel.module


@pytest.mark.parametrize(
    ("drift", "diffusion", "keys", "reason"),
    [
        ("tanh(A @ tanh(B @ x))", "dW", {}, "more than one sum or matrix product"),
        ("A @ (B @ x)", "dW", {}, "nested matrix products"),
        ("-x", "roll(x, 1)*dW", {}, "depends on the states of others"),
        ("max(x) - x", "dW", {}, "max or the min"),
        ("A @ sqrt(x)", "dW", {}, "a root in a coupling"),
        ("-x", "dW", {"track": {"top": "max(max(x))"}}, "events or tracks"),
    ],
)
def test_what_cannot_loop_is_written_out_and_says_why(drift, diffusion, keys, reason):
    route = route_of(network(drift, diffusion, **keys), Options.checked(1.5))
    assert route.looped is None and reason in route.reason


def test_a_written_out_network_has_every_order_and_events(unoptimised):
    events = {"spike": {"when": "any(x > 1)", "set": {"x": "where(x >= 0.99, 0, x)"}}}
    arrays = network("w + A @ sin(x)", "s*x*dW", units=2, events=events)
    a, names = A[:2, :2], ["x0", "x1"]
    by_hand = sdesmith.SDE(
        names,
        [f"{W[i]} + {a[i, 0]}*sin(x0) + {a[i, 1]}*sin(x1)" for i in range(2)],
        [["0.3*x0", 0], [0, "0.3*x1"]],
        x0=W[:2] / 2,
        events={"spike": {"when": "x0 > 1 or x1 > 1", "set": {x: f"where({x} >= 0.99, 0, {x})" for x in names}}},
    )
    ours, theirs = (sdesmith.compile(sde, 2.0).solve(1, 0.05, paths=20, seed=1) for sde in (arrays, by_hand))
    np.testing.assert_allclose(ours.x, theirs.x, atol=1e-9)
    assert ours.events["spike"].count[:, -1].min() > 0


def test_a_sparse_pattern_is_compiled_in_only_when_written_out(unoptimised):
    laplacian = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(40, 40))
    keys = {
        "shape": {"x": 40, "dW": 40},
        "params": {"L": laplacian},
        "x0": {"x": np.sin(np.arange(1, 41) * np.pi / 41)},
    }
    stepper = sdesmith.compile(network("L @ x", "0*dW", **keys), scheme="trapezoid")
    decay = np.exp(-4000 * np.sin(np.pi / 82) ** 2)
    np.testing.assert_allclose(
        stepper.solve(1, 0.002, params={"L": 1000 * laplacian}).final[0], decay * keys["x0"]["x"], 1e-3
    )
    with pytest.raises(InputError, match="entries where the model's sparse matrix has none"):
        stepper.solve(1, 0.1, params={"L": np.ones((40, 40))})


def test_a_singular_correlation_has_a_factor():
    factor = lower_factor(singular := np.corrcoef(A[:, :4]))
    np.testing.assert_allclose(factor @ factor.T, singular, atol=1e-9)
    assert lower_factor(np.array([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]])) is None


@pytest.mark.parametrize("drift", ["-x*norm(x)", "sqrt(abs(mean(x))) - x", "0.1*B @ sqrt(abs(x)) - x"])
def test_a_root_in_a_coupling_may_start_at_zero(drift, unoptimised):
    sde, run = network(drift, "0.3*dW"), {"t": 0.5, "dt": 1 / 256, "seed": 1, "paths": 8, "check": False}
    looped, scalars = (sdesmith.compile(sde, loops=loops).solve(**run, x0={"x": 0}) for loops in (True, False))
    np.testing.assert_allclose(looped.final, scalars.final, atol=2e-3)
    assert looped.fallback > 0


def test_bounded_arrays_loop_beside_a_scalar(unoptimised):
    keys = {"bounds": {"x": [0, None], "v0": [0, None]}}
    sde = network(["0.1 - x", "0.2 - v0"], ["sqrt(v0*x)*dW", "0.7*sqrt(v0)*dB0"], ["x", "v0"], ["dW", "dB0"], **keys)
    run = {"t": 2, "dt": 0.01, "seed": 1, "paths": 20, "x0": {"x": 0.05, "v0": 0.05}, "check": False}
    looped, scalars = (sdesmith.compile(sde, 1.0, loops=loops).solve(**run) for loops in (True, False))
    np.testing.assert_allclose(looped.final, scalars.final, atol=1e-9)
    assert looped.x.min() >= 0 and looped.fallback > 0.01


def test_labels_and_other_containers_keep_their_meaning(stepper):
    run = {"t": 0.1, "dt": 0.05, "seed": 1, "paths": N}
    first = stepper.solve(**run)
    ends, names = first.to_xarray()["x"][:, -1], [f"x[{i}]" for i in range(N)]
    starts = ({"x": x, "z": 0} for x in (ends.T, first["x"][:, -1]))
    assert np.array_equal(*(stepper.solve(**run, x0=x0).x for x0 in starts))
    assert np.array_equal(
        *(stepper.solve(**run, params={"S": kind(B)}).x for kind in (sparse.dok_array, sparse.csr_array))
    )
    with pytest.raises(InputError, match="goes by position"):
        stepper.solve(**run, x0={"x": pd.Series(W, sorted(names, reverse=True)), "z": 0})
    with pytest.raises(InputError, match="indexed by time"):
        stepper.solve(**run, params={"w": pd.DataFrame(A, pd.date_range("2020", periods=N))})


def test_a_dense_network_out_of_reach_is_refused_by_a_forecast(monkeypatch):
    monkeypatch.setattr("sdesmith.codegen.derivation._derived", None)
    keys = {"noise": ["dW"], "shape": {"x": 70, "dW": 70}, "params": {"A": np.ones((70, 70))}}
    sde = sdesmith.SDE(["x"], ["cos(x)*(A @ sin(x)) - sin(x)*(A @ cos(x))"], ["dW"], **keys)
    with pytest.raises(LimitError, match=r"more work than the limit.*At order 1\.5 it compiles to loops"):
        sdesmith.compile(sde, 2.5)
