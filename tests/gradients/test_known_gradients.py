"""Gradients of paths and of means, against formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sdesmith
from sdesmith import SDE, Hold
from support import model

pytestmark = pytest.mark.filterwarnings("error::sdesmith.AccuracyWarning")

STOCK = SDE("S", "r*S", "sigma*S", params={"r": 0.05, "sigma": 0.2}, x0=100)
CALL = "exp(-r*t)*max(S - 100, 0)"
GREEKS = {"S": 0.63683, "sigma": 37.5240, "r": 53.2325}


def test_the_greeks_of_black_and_scholes():
    found = sdesmith.compile(STOCK, wrt=list(GREEKS)).statistics(1, 1 / 8, paths=400_000, of=CALL, seed=1)
    for name, true in GREEKS.items():
        assert abs(found.gradient[name][-1, 0] - true) < 4 * found.gradient_stderr[name][-1, 0] < 0.02 * true


def test_estimated_greeks_lie_within_their_errors():
    found = sdesmith.estimate(STOCK, 1, CALL, tol=1e-3, seed=1, wrt=list(GREEKS))
    assert abs(found.value[0] - 10.45058) < 3e-3
    for name, true in GREEKS.items():
        assert abs(found.gradient[name][0] - true) < 3 * found.gradient_error[name][0] + 1e-5 < 2e-3 * true


def test_a_derivative_may_be_random_where_the_path_is_not():
    found = sdesmith.estimate(SDE("x", "-5*x", "0.3*x", x0=0), 1, "x", tol=1e-4, seed=1, wrt="x")
    assert abs(found.gradient["x"][0] - np.exp(-5)) < 3 * found.gradient_error["x"][0] < 1e-3


def test_a_weight_gives_the_derivative_by_a_rate():
    """It is the way round that the refusal names. The mean of x is lam*t."""
    events = {"jump": {"rate": 2, "set": {"x": "x + 1"}}}
    stepper = sdesmith.compile(SDE("x", 0, 0, params={"lam": 2}, x0=0, events=events), 0.5, wrt="lam")
    found = stepper.statistics(3, 0.5, paths=100_000, of="x*(lam/2)^count(jump)*exp((2 - lam)*t)", seed=1)
    assert abs(found.gradient["lam"][-1, 0] - 3) < 4 * found.gradient_stderr["lam"][-1, 0] < 0.2


@pytest.mark.usefixtures("unoptimised")
class TestPaths:
    def test_a_ball_bounces_at_a_time_that_moves(self):
        bounce = {"when": "y <= 0", "set": {"v": "-e*v"}}
        ball = SDE(["y", "v"], ["v", "-g"], [[0], [0]], params={"g": 8, "e": 0.5}, x0=[1, 0], events={"b": bounce})
        found = sdesmith.compile(ball, wrt=["y", "g", "e"]).solve(0.8, 0.03).gradient

        def exact(y=1, g=8, e=0.5):
            speed = np.sqrt(2 * g * y)
            since = 0.8 - speed / g
            return np.array([e * speed * since - g * since**2 / 2, e * speed - g * since])

        for name, value in {"y": 1, "g": 8, "e": 0.5}.items():
            assert_allclose(found[name][0, -1], exact(**{name: value + 1e-20j}).imag / 1e-20, 1e-6, 1e-8)

    def test_the_time_of_a_dose_and_the_law_of_a_jump(self):
        events = {
            "dose": {"at": ["due"], "set": {"c": "c + D"}},
            "jump": {"rate": 2, "draw": {"J": "normal(m, 0.2)"}, "set": {"S": "S*exp(J)"}},
        }
        params = {"k": 1.5, "due": 0.37, "D": 2, "m": 0.1}
        sde = SDE(["c", "S"], ["-k*c", 0], [[0], ["0.3*S"]], params=params, x0=[0, 1], events=events)
        solution = sdesmith.compile(sde, 2.5, wrt=["due", "D", "k", "m"]).solve(1, 1 / 32, paths=50, seed=1)
        (c, S), gradient = solution.final.T, solution.gradient
        assert_allclose(c, 2 * np.exp(-1.5 * 0.63), 1e-4)
        for name, factor in {"due": 1.5, "D": 0.5, "k": -0.63}.items():
            assert_allclose(gradient[name, "c"][:, -1], factor * c, 1e-4)
        assert_allclose(gradient["m", "S"][:, -1], S * solution.events["jump"].count[:, -1], 1e-10)

    def test_a_held_input_is_shifted_as_a_whole(self):
        stepper = sdesmith.compile(SDE("x", "u^2", 1, params={"u": 0}, x0=0), wrt="u")
        solution = stepper.solve(1, 0.25, params={"u": Hold([0, 0.3], [1, 5])}, seed=1)
        assert_allclose(solution.gradient["u"][0, -1], 2 * (0.3 * 1 + 0.7 * 5))

    @pytest.mark.parametrize("unit", [1e-9, 1e9])
    def test_other_units(self, unit):
        """The square-root process scales: with x = unit*v, dx/dxi is sqrt(unit) times dv/dxi."""
        stepper, run = sdesmith.compile(model("heston"), wrt="xi"), {"paths": 200, "seed": 1, "check": False}
        params = {name: model("heston").params[name] * unit**power for name, power in [("theta", 1), ("xi", 0.5)]}
        scaled = stepper.solve(1, 1 / 16, x0=[0, 0.0175 * unit], params=params, **run).gradient["xi", "v"]
        usual = stepper.solve(1, 1 / 16, x0=[0, 0.0175], **run).gradient["xi", "v"]
        assert_allclose(scaled / np.sqrt(unit), usual, 1e-6, 1e-9)
