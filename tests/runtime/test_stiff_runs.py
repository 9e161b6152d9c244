"""Stiff models: what a run says of its scheme, and the halving of a step that Newton's method cannot solve."""

import re
from functools import cache

import numpy as np
import pytest

import sdesmith
from sdesmith import SDE, AccuracyWarning, PathWarning
from support import assert_mean, model

pytestmark = pytest.mark.filterwarnings("error::sdesmith.AccuracyWarning")
IMPLICIT = ["implicit", "trapezoid"]


@cache
def fast(scheme):
    """Its variance is U²."""
    return sdesmith.compile(SDE("x", "-k*x", "U*sqrt(2*k)", params={"k": 1e4, "U": 1}, x0=0), scheme=scheme)


@cache
def oscillator(scheme):
    return sdesmith.compile(model("van_der_pol"), scheme=scheme)


def warning_of(call, *times, **arguments):
    with pytest.warns(AccuracyWarning) as caught:
        call(*times, seed=1, **arguments)
    (warning,) = caught
    assert warning.filename == __file__
    return str(warning.message)


def test_van_der_pol_takes_few_steps():
    found = oscillator("implicit").solve(1200, rtol=1e-3, paths=50, seed=1)
    assert abs(found.final[:, 0] + 1.7).max() < 0.005
    assert found.work.max() < 2000


def test_robertson_over_fifteen_decades():
    drift = ["-0.04*a + 1e4*b*c", "0.04*a - 1e4*b*c - 3e7*b^2", "3e7*b^2"]
    stepper = sdesmith.compile(SDE(["a", "b", "c"], drift, [[0]] * 3, x0=[1, 0, 0]), scheme="implicit")
    found = stepper.solve(1e11, rtol=1e-5, atol=[1e-14, 1e-19, 1e-8])
    a = 1 / (3e7 * 4e-6**2 * 1e11)  # Late on, b = 4e-6 a, and a' = −3e7 b².
    np.testing.assert_allclose(found.final[0], [a, 4e-6 * a, 1], 1e-3)
    assert found.work[0] < 10_000


@pytest.mark.parametrize("unit", [1, 1e-12, 1e12])
@pytest.mark.parametrize(("paths", "x0", "dt"), [(1, 0, 0.01), (500, 0, 0.01), (500, 100, 0.01), (500, 0, 3e-4)])
def test_damped_fluctuations_are_named_and_the_advice_helps(unit, paths, x0, dt):
    arguments = {"paths": paths, "x0": x0 * unit, "params": {"U": unit}}
    message = warning_of(fast("implicit").solve, 0.2, dt, **arguments)
    assert re.search("Fast fluctuations of x are damped.*'trapezoid'", message)
    shorter = float(re.search(r"dt = (\S+)", message)[1])
    final = fast("implicit").solve(0.002, shorter, **arguments | {"paths": 4000}, seed=1).final
    assert_mean((final / unit) ** 2, 1)


def test_the_trapezoid_rule_keeps_them_once_they_have_built_up():
    assert_mean(fast("trapezoid").solve(2, 0.01, paths=4000, seed=1).final ** 2, 1)
    for seed in range(10):
        fast("trapezoid").solve(2, 0.01, paths=200 if seed % 2 else 1, seed=seed)
    assert "too short" in warning_of(fast("trapezoid").statistics, 0.05, 0.01, paths=500)
    assert "does not damp a fast transient" in warning_of(fast("trapezoid").solve, 0.5, 0.01, paths=500, x0=100)


@pytest.mark.parametrize("scheme", IMPLICIT)
def test_adaptive_steps_follow_fast_noise_that_exceeds_the_tolerance(scheme):
    assert_mean(fast(scheme).solve(0.01, atol=0.05, paths=3000, seed=1).final ** 2, 1)
    assert fast(scheme).solve(2, atol=0.05, params={"U": 1e-3}, seed=1).work[0] < 50


@pytest.mark.parametrize("scheme", IMPLICIT)
def test_a_mild_model_gives_no_warning(scheme):
    for arguments in ({"dt": 0.01}, {"rtol": 1e-3}):
        fast(scheme).solve(5, paths=300, params={"k": 2}, x0=3, seed=1, **arguments)


def test_explicit_steps_point_to_the_implicit_schemes():
    stepper = oscillator("taylor-ito")
    assert re.search("is stiff,.*scheme='implicit'", warning_of(stepper.solve, 1, 1e-3))
    held_back = r"held back by stability.*rate of about [23]\.?\d?e\+03.*scheme='implicit'"
    assert re.search(held_back, warning_of(stepper.solve, 5, rtol=1e-3, paths=10))
    with pytest.warns(PathWarning, match="max_steps"), pytest.warns(AccuracyWarning, match=held_back):
        stepper.solve(1200, rtol=1e-3, max_steps=10_000, seed=1)


def test_steps_that_accuracy_limits_are_not_called_stiff():
    assert fast("taylor-ito").solve(0.2, rtol=1e-2, seed=1).work[0] > 10_000
    assert oscillator("taylor-ito").solve(200, rtol=1e-2, params={"mu": 0.01}, seed=1).work[0] > 1000


def test_a_tolerance_above_the_state_is_named():
    stepper = sdesmith.compile(SDE("x", "-1e18*x^3", "x", x0=5e-9))
    assert "atol is too loose for x" in warning_of(stepper.solve, 5, rtol=1e-3, paths=100)
    stepper.solve(5, rtol=1e-3, atol=1e-14, paths=100, seed=1)


def halved_by_hand(stepper, x, t, dt, trees, level=0, index=0):
    """`step` gives NaN where Newton's method fails. Returns the end, and the steps that were computed."""
    end = stepper.step(x, t, dt, trees[level][index])
    if np.isfinite(end).all():
        return end, 1
    middle, first = halved_by_hand(stepper, x, t, dt / 2, trees, level + 1, 2 * index)
    end, second = halved_by_hand(stepper, middle, t + dt / 2, dt / 2, trees, level + 1, 2 * index + 1)
    return end, 1 + first + second


@pytest.mark.filterwarnings("ignore::sdesmith.PathWarning")
@pytest.mark.parametrize("scheme", IMPLICIT)
def test_a_step_that_fails_is_halved_on_the_same_path(scheme):
    stepper = sdesmith.compile(SDE("x", "20*(x - x^3) + sin(t)", "0.3 + 0.1*x", x0=0), scheme=scheme)
    found = stepper.solve([0, 1, 2], paths=40, seed=3, check=False)
    trees = [stepper.noise(seed=3, paths=40, steps=2, halvings=level) for level in range(9)]
    assert found.work.min() > 2
    for path in range(40):
        own = [tree[path] for tree in trees]
        middle, first = halved_by_hand(stepper, np.zeros(1), 0, 1, own)
        end, second = halved_by_hand(stepper, middle, 1, 1, own, index=1)
        np.testing.assert_allclose(found.x[path, 1:], [middle, end], 1e-9)
        assert found.work[path] == first + second
    alone = stepper.solve([0, 1, 2], first_path=17, seed=3, check=False)
    assert np.array_equal(alone.x[0], found.x[17])


def test_steps_that_are_halved_many_times_give_a_warning():
    assert re.search("t = 80[67].*Give rtol", warning_of(oscillator("implicit").solve, 1200, 1, paths=10))


def test_halving_ends_where_a_path_blows_up():
    stepper = sdesmith.compile(SDE("x", "x^2*Heaviside(t - 0.25)", 0, stop="x < 0"), scheme="implicit")
    with pytest.warns(PathWarning, match="1 of 2 paths met a step that Newton.*t = 0.8"):
        found = stepper.solve(1, 0.1, x0=[[2], [0.5]])
    np.testing.assert_allclose(found.final[:, 0], [np.nan, 0.8], 1e-3)
    assert found.work[0] < 1000
