"""Steps are split where a condition on time changes, on the same Brownian path."""

import ctypes
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sdesmith
from sdesmith import SDE, Hold
from support import assert_mean, shell

pytestmark = pytest.mark.filterwarnings("error::sdesmith.AccuracyWarning")

# Conditions and kinks, and their integrals from 0 to 1.
INTEGRALS = {
    "mod(t, 0.13) < 0.05": 0.4,
    "sin(50*t) > 0": 8 * math.pi / 50,
    "sign(cos(2*pi*t/0.2))*t": 0.0,
    "floor(10*t^2)": sum(1 - math.sqrt(k / 10) for k in range(1, 10)),
    "t*t - 0.7*t + 0.1225 < 1e-6": 2e-3,
    "exp(-((t - 0.55)/1e-4)^2) > 0.5": 2e-4 * math.sqrt(math.log(2)),
    "1/(t - 0.45) > 100": 0.01,
    "tan(3*t) < -1": math.pi / 12,
    "sqrt(Max(t - 0.5, 0)) > 0.5": 0.25,
    "cos(2*pi*(t - 0.3)) >= 1": 0.0,
    "abs(t - 0.35) + Min(t, 0.77)": (0.35**2 + 0.65**2) / 2 + 0.77 - 0.77**2 / 2,
    "atan(tan(4*t))": (math.pi**2 / 8 + ((4 - math.pi) ** 2 - math.pi**2 / 4) / 2) / 4,
    "Heaviside(t) + (t >= 1)": 1.0,
    "(t > 0.25) & (t < 0.26) | (floor(t/0.33) == 2)": 0.34,
}


def pulse():
    """dx = (10·[a < t < b] − x) dt + s·[t > a] dW, beside w = W."""
    drift = ["10*(Heaviside(t - a) - Heaviside(t - b)) - x", 0]
    sde = SDE(["x", "w"], drift, [["s*(t > a)"], [1]], params={"a": 0.3, "b": 0.4, "s": 0}, x0=[0, 0])
    return sdesmith.compile(sde, 2.5)


@pytest.mark.parametrize("dt", [1, 0.1, 1 / 64, 0.013])
def test_every_kind_of_switch_is_found(dt):
    n = len(INTEGRALS)
    sde = SDE([f"x{i}" for i in range(n)], [f"1*({text})" for text in INTEGRALS], [[0]] * n, x0=[0] * n)
    np.testing.assert_allclose(sdesmith.compile(sde).solve(1, dt).final[0], list(INTEGRALS.values()), 0, 2e-8)


@given(st.floats(0, 0.9), st.floats(1e-6, 0.1), st.sampled_from([0, 1e6]))
def test_a_pulse_anywhere_has_the_exact_effect(a, width, start):
    a, b = start + a, start + a + width
    found = pulse().solve([start, start + 1], 0.1, params={"a": a, "b": b}).final[0, 0]
    assert found == pytest.approx(
        10 * (math.exp(b - start - 1) - math.exp(a - start - 1)), 1e-4, 2e-7 if start else 1e-8
    )


def test_a_pulse_on_the_grid():
    solution = pulse().solve(1, 0.1)
    assert solution.final[0, 0] == pytest.approx(0.5223, abs=1e-4)
    assert solution.steps == len(pulse().grid(1, 0.1)) - 1 == 10


def test_the_parts_lie_on_the_steps_own_brownian_path():
    sde = SDE(["x", "w", "area"], [0, 0, "w"], [["x*(t > 0.35)"], [1], [0]], x0=[1, 0, 0])
    stepper, paths = sdesmith.compile(sde, 1.5), 200_000
    x, w, area = stepper.solve(0.5, 0.5, paths=paths, seed=1).final.T
    zeta = stepper.noise(seed=1, paths=paths, steps=1)[:, 0, 0]
    np.testing.assert_allclose(w, zeta[:, 0] * 0.5**0.5, 0, 1e-14)
    np.testing.assert_allclose(area, 0.5**1.5 / 2 * (zeta[:, 0] - zeta[:, 1] / 3**0.5), 0, 1e-14)
    without_seed = stepper.step(np.tile(sde.x0, (paths, 1)), 0, 0.5, zeta[:, None])[:, 0]
    for found in (x, without_seed):
        assert_mean(found, 1)
        assert_mean(found**2, math.exp(0.15))
        assert_mean(found * w, 0.15)


def test_every_route_gives_the_same_bits_and_no_path_depends_on_the_others():
    stepper, times = pulse(), np.linspace(0, 1, 9)
    a = np.random.default_rng(1).uniform(-0.2, 1.2, 150)
    given = {"seed": 3, "params": {"a": a, "b": a + 0.01, "s": 1.0}}
    whole = stepper.solve(times, **given).x
    assert np.array_equal(stepper.solve(times, threads=2, progress=lambda *_: None, **given).x, whole)
    assert np.array_equal(stepper.solve(times, noise=stepper.noise(seed=3, paths=150, steps=8), **given).x, whole)
    run = stepper.start(**given)
    assert np.array_equal(np.stack([run.advance(t) for t in times], axis=1), whole)
    for path in (0, 7, 149):
        own = {"a": a[path], "b": a[path] + 0.01, "s": 1.0}
        assert np.array_equal(stepper.solve(times, seed=3, first_path=path, params=own).x[0], whole[path])
        assert np.array_equal(stepper.solve(times, seed=3, paths=150, params=own).x[path], whole[path])


def test_supplied_noise_takes_its_further_normals_from_the_seed_or_from_0():
    noise = pulse().noise(seed=1, paths=5, steps=10)
    found = [pulse().solve(1, noise=noise, seed=seed, params={"a": 0.35, "s": 1}).final for seed in (None, 0, 1)]
    assert np.array_equal(found[0], found[1])
    assert (found[0][:, 0] != found[2][:, 0]).all()


def test_a_switch_time_that_an_input_moves():
    params = {"a": Hold([0, 0.5], [0.12, 0.77]), "b": Hold([0, 0.5], [0.13, 0.78])}
    exact = sum(10 * (math.exp(a + 0.01 - 1) - math.exp(a - 1)) for a in (0.12, 0.77))
    assert pulse().solve(1, 0.1, params=params).final[0, 0] == pytest.approx(exact, 1e-4)


def test_switches_with_bounds_stopping_and_failure():
    sde = SDE("x", "where(t < 0.25, 0, c) + k*x^2", "s*sqrt(x)", params={"c": 1, "k": 0, "s": 0}, x0=0)
    stepper = sdesmith.compile(sde.replace(bounds={"x": [0, np.inf]}, stop="(x > 0.02) & (k == 0)"))
    solution = stepper.solve(1, 0.1)
    assert (solution.stop_time[0], solution.final[0, 0]) == pytest.approx((0.3, 0.05))
    assert_mean(stepper.solve(0.3, 0.1, paths=20_000, seed=1, params={"s": 1}, check=False).final, 0.05)
    with pytest.warns(sdesmith.PathWarning, match="1 of 2 paths.*t = 0.3"):
        assert stepper.solve([0.2, 0.3, 0.4], x0=[[1e200], [0]], params={"k": 1}).failed.tolist() == [True, False]


def test_a_split_step_counts_once_in_the_fallback():
    sde = SDE("x", "-1*(t > 0.55)*(mod(t, 0.01) < 0.005)", 0, x0=0, bounds={"x": [0, 1]})
    assert sdesmith.compile(sde).solve(1, 0.1, paths=20).fallback == 0.5


def test_convergence_says_that_split_steps_are_not_coupled():
    stepper = sdesmith.compile(SDE("x", "-x", "1*(t > c)", params={"c": 0.5}, x0=0))
    assert sdesmith.convergence(stepper, 1, [4, 8, 16], seed=1).order > 1.4
    with pytest.warns(sdesmith.AccuracyWarning) as caught:
        sdesmith.convergence(stepper, 1, [4, 8, 16], seed=1, params={"c": 1 / 3})
    assert "land on the switches" in str(caught[-1].message)


def test_exported_c_splits_its_steps_too(tmp_path):
    stepper = pulse()
    stepper.export(tmp_path, name="m", kind="c")
    flags = ["-O1", "-std=c99", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    shell("cc", *flags, "m.c", "-o", "m.so", "-lm", cwd=tmp_path)
    library, real, whole = ctypes.CDLL(tmp_path / "m.so"), ctypes.c_double, ctypes.c_int64
    values = {"a": 0.35, "b": 0.37, "s": 1.0}
    params, x, zeta = np.array(list(values.values())), np.zeros((9, 2)), stepper.noise(seed=1, paths=1, steps=1)[0, 0]
    arguments = *map(whole, (5, 0, 0, 9)), x.ctypes, None, np.empty(10**5).ctypes
    library.m_advance(real(0), real(1), whole(10), params.ctypes, *arguments)
    np.testing.assert_allclose(x, stepper.solve(1, 0.1, paths=9, seed=5, params=values).final, 1e-11)
    for step in (library.m_step, stepper.c_step):
        y = np.zeros(2)
        step(real(0.3), real(0.1), params.ctypes, zeta.ctypes, y.ctypes)
        np.testing.assert_allclose(y, stepper.step([0, 0], 0.3, 0.1, zeta, params=values), 1e-11)


@pytest.mark.parametrize("condition", ["sin(1e6*t) > 0", "atan2(t - 0.5, t*t + 1) > 0"])
def test_the_run_says_where_it_cannot_find_the_times(condition):
    stepper = sdesmith.compile(SDE("x", f"1*({condition})", 0, x0=0), 0.5)
    routes = [
        lambda: stepper.solve(1, 0.5, check=False),
        lambda: stepper.start().advance(1),
        lambda: stepper.step(np.zeros(1), 0.0, 1.0, np.zeros((1, 1))),
    ]
    for route in routes:
        with pytest.warns(sdesmith.AccuracyWarning, match="condition on time"):
            route()
