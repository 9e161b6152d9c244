"""The yardstick of the benchmarks has to solve the same equations."""

import importlib
import json
import sys

import numpy as np
import pytest

import sdesmith
from support import ROOT, assert_mean, model, shell


@pytest.mark.parametrize("name", ["duffing", "lotka", "lorenz", "trig"])
def test_the_numba_loop_is_eulers_scheme(name, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples" / "benchmarks")
    loop = importlib.import_module("speed").LOOPS[name]
    noise = np.random.default_rng(1).standard_normal((3, 200, model(name).m, 1))
    expected = sdesmith.compile(model(name), 0.5).solve(1, noise=noise).final
    np.testing.assert_allclose(loop(np.random.default_rng(1), 3, 200, 1.0), expected, 1e-10)


def test_the_qe_scheme_converges_to_the_price(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples" / "benchmarks")
    heston = importlib.import_module("heston")
    assert_mean(heston.quadratic_exponential(np.random.default_rng(1), 100_000, 80), heston.CALL)


def test_the_loops_with_events_give_what_eulers_scheme_gives(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples" / "benchmarks")
    for case in importlib.import_module("events").cases(0.5):
        ours, theirs = case.read(sdesmith.compile(case.sde, 0.5).solve(**case.arguments, seed=1)), case.loop()
        assert abs(ours.mean() - theirs.mean()) < 3.5 * np.sqrt(ours.var() / ours.size + theirs.var() / theirs.size)


def test_the_race_of_adaptive_steps_reaches_its_error(tmp_path):
    race, figures = ROOT / "examples" / "benchmarks" / "race.py", tmp_path / "race.json"
    table = shell(sys.executable, race, "--quick", "--no-peers", "--models", "duffing_adaptive", "--json", figures)
    assert "sdesmith, fixed (order " in table  # which order wins is a matter of timing
    (case,) = json.loads(figures.read_text())["cases"]
    assert sorted(row["tolerance"] is None for row in case["rows"]) == [False, True]
    for row in case["rows"]:
        assert row["reached"] and 0.85e-5 < row["error"] <= 1e-5


@pytest.mark.parametrize("order", [1.0, 2.0, 4.5])
@pytest.mark.parametrize("needed", [40, 300, 3000])
@pytest.mark.parametrize("stable_from", [0, 200])
def test_the_search_finds_about_the_fewest_steps(order, needed, stable_from, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples" / "benchmarks")
    entry, search = (importlib.import_module(f"peers.adaptive.{name}") for name in ("entry", "search"))
    case = importlib.import_module("peers.targets").CASES["duffing_adaptive"]

    class PowerLaw(entry.Entry):
        name, adaptive = "a power law", False

        def trial(self, fineness, paths):
            error = case.error * (needed / fineness) ** order if fineness >= stable_from else np.nan
            return entry.Trial(np.full((paths, 1), error), np.zeros((paths, 1)), fineness)

        def run(self, fineness, share):
            return 1.0

    found = search.settle(PowerLaw(case, 1), case.first_steps, paths=2)
    assert found.reached and 1 <= found.fineness / max(needed, stable_from) < 1.07


def test_the_peers_of_the_network_are_eulers_scheme(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples" / "benchmarks")
    arrays = importlib.import_module("arrays")
    sde, noise = arrays.kuramoto(arrays.neighbours(20)), np.random.default_rng(1).standard_normal((1, 30, 20, 1))
    expected = sdesmith.compile(sde, 0.5).solve(30 * arrays.DT, noise=noise).final
    A, w, start = sde.params["A"], sde.params["w"], np.array(sde.x0)
    for loop, matrix, theta in [
        (arrays.dense_loop.py_func, A.toarray(), start),
        (arrays.stacked_loop.py_func, A.toarray(), start),
        (arrays.sparse_loop.py_func, (A.data, A.indices, A.indptr), start),
        (arrays.all_paths, A.toarray(), start[None]),
    ]:
        np.testing.assert_allclose(np.ravel(loop(np.random.default_rng(1), matrix, w, theta, 30)), expected[0], 1e-10)
