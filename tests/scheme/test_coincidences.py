"""Smooth models on which a step and its halves agree, and both are wrong."""

from functools import cache

import numpy as np
import pytest

import sdesmith
from sdesmith import SDE, AccuracyWarning, PathWarning
from support import assert_mean

pytestmark = pytest.mark.filterwarnings("error::sdesmith.AccuracyWarning")
POSITIVE = [0, np.inf]
ROBERTSON = ["-0.04*a + 1e4*b*c", "0.04*a - 1e4*b*c - 3e7*b^2", "3e7*b^2"]


@cache
def decay(order=1.5):
    return sdesmith.compile(SDE("x", "-k*x", "s", params={"k": 1, "s": 0}, x0=1), order)


def species(drift, x0, **options):
    names = list("abc")[: len(drift)]
    sde = SDE(names, drift, [[0]] * len(names), x0=x0, bounds=dict.fromkeys(names, POSITIVE))
    return sdesmith.compile(sde, **options)


@pytest.mark.parametrize("order", [1.5, 3.5])
@pytest.mark.parametrize("unit", [1, 1e-12])
def test_no_rate_makes_a_decay_grow(order, unit):
    """At order 1.5, R(−8) = R(−4)² = 25. At 3.5 the root is near −10.98."""
    k = np.r_[2.0 ** np.arange(11), np.linspace(10.9, 11.1, 2001), np.linspace(1, 200, 2000)]
    found = decay(order).solve(1, x0=unit, atol=1e-3 * unit, params={"k": k, "s": 1e-4 * unit}, seed=1, check=False)
    assert abs(found.final[:, 0] / unit - np.exp(-k)).max() < 0.01


def test_the_check_of_fixed_steps_sees_the_same_root():
    with pytest.warns(AccuracyWarning, match="dt = 8 is too long"):
        assert decay().solve(8, 8).final == pytest.approx(25)


def test_the_units_of_an_oscillator_do_not_make_it_look_fast():
    stepper = sdesmith.compile(SDE(["x", "v"], ["U*v", "-x/U"], [[0], [0]], params={"U": 1}, x0=[0, 1]))
    usual, tiny = (stepper.solve(3, params={"U": unit}, atol=1e-4, check=False).work for unit in (1, 1e-6))
    assert tiny <= usual < 300


def test_whole_periods_of_a_state_are_not_passed_over():
    rotor = sdesmith.compile(SDE(["angle", "z"], ["2*pi", "sin(angle)^2"], [[0], [0]], x0=[0, 0]))
    assert rotor.solve(100, rtol=1e-6).final[0, 1] == pytest.approx(50, rel=1e-4)


def test_no_path_goes_through_a_pole():
    stepper = sdesmith.compile(SDE("x", "c/x", "s", params={"c": 1, "s": 1}, x0=0.1))
    bessel = stepper.solve(1, rtol=1e-2, paths=20_000, seed=1).final[:, 0]
    assert bessel.min() > 0
    assert_mean(bessel**2, 3.01)
    with pytest.warns(PathWarning, match=r"the first at t = 0\.50"):
        assert stepper.solve(2, rtol=1e-2, x0=1, params={"c": -1, "s": 0}).work < 1000


def test_a_denominator_that_is_no_pole_may_change_its_sign():
    drift = [1, "atan(1/x) + sin(x)/x + where(x > 1, 1/x, 0) + (x^2 - 4)/(x - 2)"]
    found = sdesmith.compile(SDE(["x", "z"], drift, [[0], [0]], x0=[-2.9, 0])).solve(5.8, rtol=1e-7)
    assert found.final[0, 1] == pytest.approx(2 * 1.8421902 + np.log(2.9) + 11.6, rel=1e-4)


def test_a_bound_is_not_left_and_rejoined_within_a_step():
    assert species(["t - 1"], [0]).solve(10, rtol=1e-9).final == pytest.approx(40.5, rel=1e-6)
    ball = sdesmith.compile(SDE(["y", "v"], ["v", -9.81], [[0], [0]], x0=[0, 10], bounds={"y": [-np.inf, 5]}))
    assert ball.solve(3, rtol=1e-9).final[0, 0] == pytest.approx(5 - 4.905 * (3 - 10 / 9.81) ** 2, rel=1e-6)


def test_explicit_steps_do_not_stall_at_a_bound():
    with pytest.warns(AccuracyWarning, match="held back by stability"):
        found = species(ROBERTSON, [1, 0, 0]).solve(40, rtol=1e-6, atol=1e-7)
    assert found.final[0, 0] == pytest.approx(0.71583, abs=2e-3)


@pytest.mark.parametrize("scheme", ["implicit", "trapezoid"])
def test_implicit_steps_do_not_jump_the_transient_that_decides(scheme):
    """Of two ways for a to react, the share that takes the slow one is ln(201)/200."""
    stepper = species(["-2e3*a^2 - 10*a", "1e3*a^2", "10*a"], [1, 0, 0], scheme=scheme)
    for end in (10, 1e5):
        assert stepper.solve(end, rtol=1e-3).final[0, 2] == pytest.approx(np.log(201) / 200, rel=0.01)
    with pytest.warns(AccuracyWarning, match="a fast transient"):
        stepper.solve(10, 0.1)


@pytest.mark.parametrize("end", [1, 1e6])
def test_time_alone_stops_a_path_on_time(end):
    stepper = sdesmith.compile(SDE("x", 0, 0, x0=1, stop="t > 0.3"))
    assert stepper.solve(end, rtol=1e-3).stop_time == pytest.approx(0.3, abs=1e-14 * end)


def test_a_state_may_underflow_under_rtol_alone():
    assert decay().solve(1000, rtol=1e-3, atol=0, check=False).final < 1e-290
