"""Stiff models: what a run says of its scheme, and the halving of a step that Newton's method cannot solve."""

import re
from functools import cache

import numpy as np
import pytest

import sdesmith
from sdesmith import SDE, AccuracyWarning, Hold, PathWarning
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


@pytest.mark.parametrize(("end", "mu", "s"), [(3, 1, 0.2), (1, -2, 0.3), (1, 1, 1)])
def test_so_is_a_default_atol_that_defeats_rtol(end, mu, s):
    stepper = sdesmith.compile(SDE("x", "mu*x", "s*x", params={"mu": 1, "s": 1}, x0=1e-9))
    assert "atol is too loose" in warning_of(stepper.solve, end, rtol=1e-6, params={"mu": mu, "s": s}, paths=100)
    stepper.solve(end, rtol=1e-6, atol=1e-15, params={"mu": mu, "s": s}, paths=10)


def test_and_a_seed_that_multiplies_below_its_atol():
    epidemic = sdesmith.compile(SDE("x", "x*(1 - x)", "s", params={"s": 0}))
    assert "x grows from only 1e-08" in warning_of(epidemic.solve, 20, x0=1e-8, rtol=1e-6)
    assert epidemic.solve(20, x0=1e-8, rtol=1e-6, atol=1e-14).final == pytest.approx(1 / (1 + 1e8 / np.exp(20)), 1e-3)


@pytest.mark.parametrize(("x0", "dt"), [(5, 1e-3), (5, 5e-4), (10, 1e-3), (3, 1e-2)])
def test_an_overshoot_into_the_wrong_well_is_named(x0, dt):
    stepper = sdesmith.compile(SDE("x", "1e3*(x - x^3)", 1e-4), scheme="implicit")
    assert "where shorter ones give 1." in warning_of(stepper.solve, 1, dt, x0=x0, paths=10)
    assert stepper.solve(1, rtol=1e-3, x0=x0, paths=10).final == pytest.approx(1, abs=1e-3)


def test_ringing_after_a_late_input_is_named():
    stepper = sdesmith.compile(SDE("x", "1e5*(u - x)", 0.01, params={"u": 0}, x0=0), scheme="trapezoid")
    assert "rings" in warning_of(stepper.solve, 1, 1e-3, params={"u": Hold([0, 0.97], [0, 1])}, paths=100)
    stepper.solve(1, 1e-3, params={"u": Hold([0, 0.5], [0, 1])}, paths=100, seed=1)


@pytest.mark.parametrize("scheme", IMPLICIT)
def test_a_growing_oscillation_is_followed_or_named(scheme):
    drift = ["10*x - 100*y - 10*x*(x^2 + y^2) + z", "100*x + 10*y - 10*y*(x^2 + y^2)", "x - 1e5*z"]
    hopf = sdesmith.compile(SDE(["x", "y", "z"], drift, [[1e-3], [0], [0]], x0=[0, 0, 0]), scheme=scheme)
    for steps in ({"dt": 0.5}, {"rtol": 1e-3, "atol": 1e-2}):
        assert "period 0.063 in x, y" in warning_of(hopf.solve, 5, paths=4, **steps)
    for steps in ({"dt": 1e-3}, {"rtol": 1e-3, "x0": [0.01, 0, 0]}):
        assert np.hypot(*hopf.solve(5, paths=4, seed=1, **steps).final.T[:2]) == pytest.approx(1, abs=0.02)


def test_the_heat_of_a_stiff_spring_is_kept_or_missed():
    spring = SDE(["x", "v"], ["v", "-1e6*x - v"], [[0], ["sqrt(2)"]], x0=[0, 0])
    implicit, trapezoid = (sdesmith.compile(spring, scheme=scheme) for scheme in IMPLICIT)
    assert "damp an oscillation of period 0.0063" in warning_of(implicit.solve, 5, 1e-3, paths=20)
    found = trapezoid.solve(0.5, rtol=3e-3, atol=[3e-6, 3e-3], paths=400, seed=1)
    assert_mean(found.final[:, 1] ** 2, 1 - np.exp(-0.5))


@pytest.mark.parametrize("scheme", IMPLICIT)
def test_skipped_fluctuations_that_feed_another_state_are_named(scheme):
    fed = SDE(["x", "y"], ["-1e4*x", "a*x^2 + x"], [["sqrt(2e4)", 0], [0, "b*x"]], params={"a": 0, "b": 0}, x0=[0, 0])
    stepper = sdesmith.compile(fed, scheme=scheme)
    for params, atol in (({"a": 1}, 1e-2), ({"a": 1}, 1e-4), ({"b": 1}, 0.1)):
        assert "y would feel them" in warning_of(stepper.solve, 1, atol=[3, atol], params=params, paths=20)
    stepper.solve(1, atol=[3, 1e-2], paths=20, seed=1)


def test_milsteins_terms_do_not_inflate_the_variance_of_a_stiff_state():
    both = SDE(["x", "y"], ["1e4*(1 - x)", 0], [["30*x", 0], [0, "x"]], x0=[1, 0])
    x, y = sdesmith.compile(both, scheme="trapezoid").solve(0.2, 1e-3, paths=20_000, seed=1).final.T
    assert_mean((x - 1) ** 2, 900 / 19_100)
    assert_mean(y**2, 0.2 * (1 + 900 / 19_100))


def test_they_stay_where_a_stiff_exchange_shares_its_noise():
    pair = SDE(["a", "b"], ["1e6*(b - a)", "1e6*(a - b)"], [["a/2"], ["b/2"]], x0=[1, 1])
    found = sdesmith.convergence(
        sdesmith.compile(pair, scheme="implicit"), 1, [16, 64, 256], exact=["exp(W1/2 - t/8)"] * 2, seed=1
    )
    assert found.order == pytest.approx(1, abs=0.1)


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
