import numpy as np
import pytest

import sdesmith
from sdesmith import SDE, AccuracyWarning, InputError, convergence, tune
from sdesmith.study.coupling import Problem
from sdesmith.study.forecast import Forecast
from sdesmith.study.pilot import Pilot
from sdesmith.study.prospects import mean_square
from support import driven, duffing, exploding, model

GBM = SDE("x", "mu*x", "s*x", params={"mu": 0.5, "s": 0.4}, x0=1)
SOLUTION = "exp((mu - s^2/2)*t + s*W1)"
AREA = SDE(["w", "area"], [0, 0], [[1, 0], [0, "w"]], x0=[0, 0])


def test_the_figures_are_those_of_a_plain_computation():
    stepper = sdesmith.compile(GBM, 1.0)
    study = convergence(stepper, 2, [30, 10, 6], paths=500, seed=1, exact=SOLUTION)
    noise = stepper.noise(seed=1, paths=500, steps=30)
    truth = np.exp(0.42 * 2 + 0.4 * noise.sum(axis=(1, 2, 3)) * np.sqrt(2 / 30))
    gaps = np.array([abs(stepper.solve(2, noise=sdesmith.coarsen(noise, k)).final[:, 0] - truth) for k in (1, 3, 5)])
    np.testing.assert_allclose(study.dt, [2 / 30, 0.2, 1 / 3])
    np.testing.assert_allclose(study.error, np.sqrt((gaps**2).mean(axis=1)))
    np.testing.assert_allclose(study.median, np.median(gaps, axis=1), 1e-4)
    np.testing.assert_allclose(study.stderr, (gaps**2).std(axis=1, ddof=1) / np.sqrt(500) / (2 * study.error))
    assert study.order == pytest.approx(np.polyfit(np.log(study.dt), np.log(study.error), 1)[0])
    assert study.plot().axes[0].get_xscale() == "log"


def test_a_finer_run_finds_the_error_that_the_exact_solution_does():
    stepper, arguments = sdesmith.compile(GBM, 1.5), {"t": 1, "steps": [8, 16, 32], "paths": 20_000, "seed": 2}
    np.testing.assert_allclose(
        convergence(stepper, **arguments).error, convergence(stepper, **arguments, exact=SOLUTION).error, 0.1
    )


def test_truncation_shows_and_is_forecast():
    """Here the only error is that of the Lévy area, whose mean square is dt/(4(2q + 1))."""
    stepper = sdesmith.compile(AREA, 1.0, q=3)
    study = convergence(stepper, 1, [4, 16, 64], paths=10_000, seed=1)
    np.testing.assert_allclose(study.error, np.sqrt(study.dt / 28), 0.05)
    forecast = Forecast(Pilot(Problem.checked(1, None, None, 1), stepper, 32, 1))
    assert not forecast.remainder(1.0).any()
    np.testing.assert_allclose(mean_square(forecast.truncated(1.0, 2, 3).law, study.steps), study.dt / 28, 1e-3)


@pytest.mark.parametrize("order", [0.5, 1.0, 1.5, 2.5, 3.5, 4.5])
def test_the_error_of_an_order_is_forecast_without_compiling_it(order):
    forecast = Forecast(Pilot(Problem.checked(1, None, None, 1), sdesmith.compile(GBM, 1.0), 96, 1))
    study = convergence(sdesmith.compile(GBM, order), 1, [16, 32], paths=20_000, seed=1, exact=SOLUTION)
    np.testing.assert_allclose(np.sqrt(mean_square(forecast.remainder(order), study.steps)), study.error, 0.3)


def test_doubts_are_voiced():
    stepper = sdesmith.compile(GBM, 1.0)
    with pytest.warns(AccuracyWarning, match="few paths dominate"):
        convergence(stepper, 1, [8, 16], seed=1, params={"s": 3}, exact=SOLUTION)
    with pytest.warns(AccuracyWarning, match="reference is too coarse"):
        convergence(stepper, 1, [8, 16], seed=1, refine=2, params={"s": 0.1})
    with pytest.warns(AccuracyWarning, match="only rounding"):
        assert np.isnan(convergence(stepper, 1, [8, 16], params={"s": 0, "mu": 0}).order)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"steps": [8, 12]}, "cannot be coupled"),
        ({"steps": [8]}, "two or more"),
        ({"steps": [8, 0]}, r"steps\[1\]"),
        ({"t": [0, 1, 2]}, "one time"),
        ({"exact": ["t"]}, "one for each"),
        ({"exact": ["x", "t"]}, "uses a state"),
        ({"exact": ["W2", "t"]}, "'W2'"),
        ({"exact": ["log(W1)", "t"]}, "not finite"),
        ({"params": {"gamma": sdesmith.Hold([0, 0.3], [1, 2])}}, "input changes"),
        ({"t": 20, "steps": [8, 512]}, "paths fail with 8 steps"),
    ],
)
def test_a_bad_study(change, message):
    with pytest.raises(sdesmith.Error, match=message):
        convergence(duffing(), **{"t": 1, "steps": [8, 16], "paths": 50, "seed": 1} | change)


def test_an_input_on_the_steps_is_fine():
    params = {"s": 1, "u": sdesmith.Hold([0, 0.25], [1, -1])}
    assert convergence(driven(), 1, [8, 16, 32], params=params, seed=1).order > 2.3


@pytest.mark.parametrize(
    ("name", "tol", "orders"),
    [("duffing", 1e-5, (2.5, 3.0)), ("trig", 3e-3, (1.0, 1.5)), ("lorenz", 1e-3, (3.5, 4.0, 4.5))],
)
def test_tune_meets_the_tolerance_on_other_seeds_without_waste(name, tol, orders):
    found = tune(model(name), 1, tol=tol, seed=1)
    assert found.error <= tol
    assert found.stepper.order in orders
    assert found.best is found.fixed
    assert found.adaptive_cost > 1
    assert found.stepper.solve(1, found.dt).steps == found.steps
    checked = convergence(found.stepper, 1, [found.steps, 2 * found.steps], paths=2000, seed=99)
    assert 0.6 * tol < checked.error[0] <= 1.2 * tol


def test_failing_paths_get_a_clear_message():
    with pytest.raises(InputError, match="not finite even in the reference"):
        convergence(exploding(), 1, [8, 16], paths=10)
    with pytest.raises(InputError, match="pilot paths fail.*Adaptive steps do not help"):
        tune(exploding().sde, 1, tol=0.1)


@pytest.mark.parametrize("tol", [0, -1, np.nan, "small"])
def test_a_bad_tolerance(tol):
    with pytest.raises(InputError, match="tol"):
        tune(GBM, 1, tol=tol)


def test_a_tolerance_out_of_reach_says_what_limits_it():
    with pytest.raises(sdesmith.LimitError, match="rounding"):
        tune(GBM, 1, tol=1e-17)
    with pytest.raises(sdesmith.LimitError, match="does not commute"):
        tune(AREA, 1, tol=1e-8, seed=1, adaptive=False)


def test_tune_copes_with_a_stiff_model():
    found = tune(SDE("x", "-2000*(x - cos(t))", 0.3, x0=0), 1, tol=1e-3, seed=1)
    assert 1000 < found.steps < 5000
    assert convergence(found.stepper, 1, [found.steps, 2 * found.steps], paths=200, seed=5).error[0] < 1.2e-3


def test_tune_does_not_take_two_unstable_runs_for_settled():
    """With 16 and with 32 steps this model blows up to about the same size."""
    assert tune(model("neural_mass"), 1, tol=1.0, seed=1).error <= 1.0


def test_tune_learns_that_a_jump_in_the_drift_undoes_high_orders():
    found = tune(SDE("x", "-x + abs(x)/2 - sign(x)/3", 0.5, x0=0.2), 1, tol=3e-3, seed=1)
    assert found.stepper.order <= 1.5
    assert convergence(found.stepper, 1, [found.steps, 2 * found.steps], seed=5).error[0] < 1.1 * 3e-3


def test_tune_admits_that_it_cannot_see_rare_crossings():
    with pytest.warns(AccuracyWarning, match="not confirmed"):
        tune(SDE("x", "-x", 0.5, x0=0, stop="x >= 2"), 1, tol=1e-3, seed=1)


@pytest.mark.parametrize("seed", [1, 3])
def test_tune_admits_that_the_errors_of_a_chaotic_model_have_no_mean_square(seed):
    with pytest.warns(AccuracyWarning, match="few paths dominate"):
        tune(model("lorenz"), 3, tol=1e-2, seed=seed, params={"eps": 0.5}, adaptive=False)


def test_tune_sees_a_brief_pulse():
    found = tune(SDE("x", "-x + 100*exp(-((t - 0.53)/0.0003)^2)", 0.01, x0=0), 1, tol=1e-4, seed=1)
    mean = found.stepper.solve(1, found.dt, noise=np.zeros((1, found.steps, 1, found.stepper.modes))).final[0, 0]
    expected = 0.03 * np.sqrt(np.pi) * np.exp(-0.47)
    assert mean == pytest.approx(expected, abs=1e-4)
    assert found.best is found.adaptive
    assert found.solve(1, paths=100_000, seed=2).final.mean() == pytest.approx(expected, abs=1.5e-4)
