"""Each slice of a sweep is the run with that value, and names that only `of` uses take values too."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np
import pandas as pd
import pytest
import sympy as sp

import sdesmith
from sdesmith import AccuracyWarning, Hold, InputError, PathWarning
from sdesmith.ensemble import gathering
from support import driven, duffing, exploding, rich

RUN = {
    "t": [0, 0.5, 1],
    "dt": 0.25,
    "paths": 20_000,
    "seed": 4,
    "cov": True,
    "quantiles": [0.1, 0.5],
    "bins": [0, 1, 2],
}
RESULTS = ("mean", "var", "stderr", "count", "cov", "quantiles", "quantile_error", "histogram", "below", "above")
CALL = ["Max(x - K, 0)", "gamma*v"]


@cache
def arrayed():
    params = {"A": -np.eye(3), "c": 1j}
    shape, x0 = {"x": 3, "dW": 3}, {"x": [1, 2, 3]}
    sde = sdesmith.SDE("x", "A @ x + abs(c)", "dW", noise="dW", shape=shape, params=params, x0=x0)
    return sdesmith.compile(sde, 0.5)


def assert_slices_are_runs(stepper, sweep, **run):
    found = stepper.statistics(**run, sweep=sweep)
    assert {name: values.tolist() for name, values in found.sweep.items()} == {
        name: np.asarray(values).tolist() for name, values in sweep.items()
    }
    for i, values in enumerate(zip(*sweep.values(), strict=True)):
        params = run.get("params", {}) | dict(zip(sweep, values, strict=True))
        alone = stepper.statistics(**run | {"params": params, "seed": found.seed, "executor": None})
        for name in (*RESULTS, "fallback", "mean_work", "most_work"):
            expected = getattr(alone, name)
            assert np.array_equal(getattr(found.at(i), name), expected), name
            assert expected is None or np.array_equal(getattr(found, name)[i], expected), name


@pytest.mark.parametrize(
    "sweep",
    [{"K": [0.5, 1, 2], "gamma": [1, 2, 1]}, {"K": [1, 1], "gamma": [0, 1], "sigma": [1, 0.1]}, {"K": [0.9]}],
    ids=["shared in part", "zipped", "one value"],
)
def test_each_slice_has_the_bits_of_its_own_run(sweep):
    assert_slices_are_runs(duffing(), sweep, **RUN, of=CALL)


def test_a_fresh_seed_serves_every_value_beside_signals_and_values_for_each_path():
    params = {"k": Hold([0, 0.5], [1, 2]), "rho": np.linspace(-0.5, 0.5, 300)}
    assert_slices_are_runs(rich(), {"level": [0.1, 0.4]}, **RUN | {"seed": None, "paths": None}, params=params)


def test_adaptive_steps_report_their_work_for_each_value():
    assert_slices_are_runs(duffing(), {"sigma": [0.1, 1]}, **RUN | {"paths": 50}, rtol=1e-3)


def test_a_strike_in_params_is_the_number_written_out():
    run = {"t": 1, "dt": 0.25, "paths": 1000, "seed": 1}
    x = duffing().solve(**run, params={"gamma": 2}).final[:, 0]
    for key in ("K", sp.Symbol("K")):
        found = duffing().statistics(**run, of=CALL, params={key: 1.1, "gamma": 2})
        np.testing.assert_allclose(found.mean[-1, 0], np.maximum(x - 1.1, 0).mean(), 1e-12)
    with pytest.raises(InputError, match="'L' is not a parameter"):
        duffing().statistics(**run, of=CALL, params={"K": 1, "L": 1})
    with pytest.raises(InputError, match=r"params\['K'\].*one finite, real number"):
        duffing().statistics(**run, of=CALL, params={"K": [1, 2]})


def test_arrays_and_complex_numbers_are_swept_and_their_models_take_strikes_on_workers():
    run, matrices = RUN | {"paths": 200, "of": ["Max(x - K, 0)", "L*sum(x)"]}, [-np.eye(3), -np.ones((3, 3))]
    sweep = {"A": matrices, "c": [1j, 3 + 4j], "K": [1, 2]}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_slices_are_runs(arrayed(), sweep, **run, params={"L": 2}, executor=pool)
        found = arrayed().statistics(**run, params={"K": 1, "L": 2}, executor=pool)
    x = arrayed().solve(run["t"], 0.25, paths=200, seed=4).final
    np.testing.assert_allclose(found.mean[-1], [*np.maximum(x - 1, 0).mean(axis=0), 2 * x.sum(axis=1).mean()], 1e-12)

    found = arrayed().statistics(**run, params={"L": 2}, sweep=sweep)
    assert found.to_pandas().index.names == ["sweep", "K", "t"]
    assert np.array_equal(found.to_xarray()["A"], matrices) and found.to_xarray()["c"][1] == 3 + 4j
    with pytest.raises(InputError, match=r"sweep\['A'\]: the shape is \(3, 3\).*\(values, 3, 3\)"):
        arrayed().statistics(1, 1, sweep={"A": matrices[0]})


@pytest.mark.parametrize(
    ("sweep", "runs"),
    [({"K": [1, 2, 3]}, 1), (pd.DataFrame({"K": [1, 2, 1, 2], "gamma": [1, 1, 2, 2]}), 2)],
    ids=["strikes", "a table"],
)
def test_strikes_share_their_paths_and_one_bar_covers_all(sweep, runs):
    calls = []
    duffing().statistics(**RUN, of=CALL, sweep=sweep, progress=lambda *call: calls.append(call))
    assert calls == sorted(set(calls)) and {total for _, total in calls} == {calls[-1][0]} == {runs * 20_000}


def test_strikes_that_do_not_fit_in_memory_together_get_more_runs(monkeypatch):
    monkeypatch.setattr(gathering, "_SHARED_NUMBERS", 0)
    assert_slices_are_runs(duffing(), {"K": [1, 2]}, **RUN | {"paths": 100}, of=CALL)


def test_warnings_and_errors_name_their_value():
    with pytest.warns(PathWarning) as caught:
        duffing().statistics(1, 0.25, paths=9, seed=1, of="log(x - K)", sweep={"K": [-5, 5]})
        exploding().statistics(1, 0.02, paths=3, sweep={"s": [0.5]})
    assert [str(each.message).split(":")[0] for each in caught] == ["With K = 5", "With s = 0.5"]
    assert {each.filename for each in caught} == {__file__}
    with pytest.warns(AccuracyWarning, match="^With gamma = 40: "):
        duffing().statistics(0.5, 0.1, paths=2000, seed=1, sweep={"gamma": [1, 40]})
    with pytest.raises(InputError, match="^With rho = 2: "):
        rich().statistics(1, 1, paths=10**12, sweep={"rho": [0, 2]})
    with pytest.raises(InputError, match="^dt"):
        rich().statistics(1, -1, sweep={"rho": [0, 0.5]})


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ({}, "sweep: it is empty"),
        ([1, 2], "sweep: .*Give a dict"),
        ({"K": [1], "gama": [1]}, "'gama' is neither.*Did you mean 'gamma'"),
        ({"K": [1], "x": [1]}, "'x' is neither"),
        ({"K": [1], "t": [1]}, "'t' is neither"),
        ({"K": [1], "Max": [1]}, "Max"),
        ({"K": [1], "sigma": [1]}, "'sigma' is also given one value"),
        ({"K": [1, 2], "gamma": [1]}, "K has 2 value.*gamma has 1.*meshgrid"),
        ({"K": 1}, r"sweep\['K'\]: 1 is no list"),
        ({"K": []}, "at least one"),
        ({"K": [1, np.nan]}, r"sweep\['K'\]\[1\] is nan"),
        ({"K": [1j]}, r"sweep\['K'\].*real number"),
        ({"K": [1], "gamma": [1j]}, r"sweep\['gamma'\]\[0\]: it is complex"),
        ({"K": [[1, 2], [3]]}, "rows of one length"),
        ({"K": [1], "gamma": [[1, 2]]}, "a list of numbers"),
        ({"K": [1], "gamma": [Hold([0], [1])]}, r"sweep\['gamma'\].*Give numbers"),
    ],
)
def test_bad_sweeps(sweep, message):
    with pytest.raises(sdesmith.Error, match=message):
        duffing().statistics(**RUN, of=["Max(x - K, 0)*t"], params={"sigma": 1}, sweep=sweep)


def test_only_a_sweep_has_places():
    with pytest.raises(InputError, match="no sweep"):
        duffing().statistics(1, 0.5).at(0)
    with pytest.raises(InputError, match="from -2 to 1"):
        duffing().statistics(1, 0.5, sweep={"gamma": [1, 2]}).at(2)


def test_a_value_may_come_again():
    found = driven().statistics(1, 0.1, paths=100, sweep={"u": [1, 2, 1]}, seed=1)
    np.testing.assert_allclose(found.mean[:, -1, 0], np.array([1, 2, 1]) * (1 - np.exp(-1)), rtol=1e-4)


def test_a_name_of_the_expressions_alone_says_what_it_takes():
    with pytest.raises(sdesmith.ModelError, match="'K' is not known.*from `params`"):
        driven().statistics(1, 0.1, of="x - K")
    with pytest.raises(sdesmith.InputError, match="one finite, real number.*declare it"):
        driven().statistics(1, 0.1, of="x - K", params={"K": sdesmith.Hold([0, 0.3], [1, 5])})


def test_a_variance_that_overflows_is_told_of():
    with pytest.warns(sdesmith.PathWarning, match="variance overflows"):
        driven().statistics(1, 0.1, paths=99, of="1e160*x", params={"s": 1}, seed=1)
