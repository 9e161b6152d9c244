"""The yardstick of the benchmarks has to solve the same equations."""

import importlib

import numpy as np
import pytest

import sdesmith
from support import ROOT, assert_mean, model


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
