import pickle
import tracemalloc
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdesmith
from sdesmith import SDE, AccuracyWarning, InputError, LimitError, convergence, tune
from sdesmith.runtime.tolerance import Tolerance
from sdesmith.study import tolerances
from sdesmith.study.adaptive_search import AdaptiveSearch
from sdesmith.study.coupling import Problem
from sdesmith.study.damping import hidden_fluctuations, loses_a_mode
from sdesmith.study.goal import Goal
from support import driven, duffing, exploding, model

GBM = SDE("x", "mu*x", "s*x", params={"mu": 0.5, "s": 0.4}, x0=1)
SOLUTION = "exp((mu - s^2/2)*t + s*W1)"
AREA = SDE(["w", "area"], [0, 0], [[1, 0], [0, "w"]], x0=[0, 0])
# x has the deviation s, and y is a slow geometric Brownian motion.
FAST_AND_SLOW = SDE(
    ["x", "y"], ["-k*x", "-y"], [["s*sqrt(2*k)", 0], [0, "y/2"]], params={"k": 1e12, "s": 1.0}, x0=[0, 1]
)


def rms(x):
    return np.sqrt((x**2).sum(axis=1).mean())


def test_the_figures_at_tolerances_are_those_of_a_plain_computation():
    stepper, rtols = sdesmith.compile(GBM, 1.5), [1e-3, 1e-4, 1e-5]
    study = convergence(stepper, 2, rtol=rtols, atol=1e-9, dt=0.7, paths=5000, seed=1, exact=SOLUTION, threads=1)
    wiener = stepper.noise(seed=1, paths=5000, steps=3)[..., 0].sum(axis=1) * np.sqrt(2 / 3)
    runs = [stepper.solve(2, 0.7, rtol=rtol, atol=1e-9, paths=5000, seed=1) for rtol in rtols]
    np.testing.assert_allclose(study.error, [rms(run.final - np.exp(0.84 + 0.4 * wiener)) for run in runs])
    np.testing.assert_allclose(study.work, [run.work.mean() for run in runs])
    np.testing.assert_allclose([study.rtol, study.atol, study.dt], [rtols, [1e-9] * 3, [2 / 3] * 3])
    assert study.order == pytest.approx(-np.polyfit(np.log(study.work), np.log(study.error), 1)[0])
    assert "against work" in repr(study)
    np.testing.assert_allclose(study.plot().axes[0].lines[0].get_xdata(), study.work)


@pytest.mark.filterwarnings("ignore:.*few paths dominate")
@settings(max_examples=15)
@given(st.integers(0, 2**32), st.sampled_from([1e-12, 1, 1e12]), st.sampled_from([None, 0.3]), st.floats(0.2, 0.8))
def test_a_tighter_run_finds_the_error_that_the_exact_solution_does(seed, unit, dt, s):
    stepper = sdesmith.compile(GBM, 1.5)
    arguments = {"atol": [1e-3 * unit, 1e-4 * unit], "dt": dt, "x0": [unit], "params": {"s": s}, "seed": seed}
    exact = convergence(stepper, 1, **arguments, exact=f"{unit}*{SOLUTION}")
    np.testing.assert_allclose(convergence(stepper, 1, **arguments).error, exact.error, 0.1)


def test_the_wiener_values_allow_for_an_input_that_cuts_the_grid():
    stepper = sdesmith.compile(SDE("x", 0, "1 + 0*u", params={"u": 0}, x0=0), 1.0)
    with pytest.warns(AccuracyWarning, match="only rounding"):
        study = convergence(stepper, 1, atol=[0.1, 0.01], params={"u": sdesmith.Hold([0, 0.1], [0, 1])}, exact="W1")
    assert study.error.max() < 1e-14


def test_the_reference_at_tolerances_shows_truncation():
    """Equal steps would leave a mean square of dt/(4(2q + 1)), and the halves that are kept are 2/3 of the work."""
    study = convergence(sdesmith.compile(AREA, 1.0, q=3), 1, atol=[1e3, 1e2], dt=1 / 16, seed=1, refine=16, paths=2000)
    np.testing.assert_allclose(study.error, np.sqrt(1 / 32 / 28), 0.08)
    assert np.isnan(study.order)


def test_memory_does_not_grow_with_the_paths():
    def peak(paths):
        tracemalloc.start()
        convergence(sdesmith.compile(GBM, 1.5), 1, rtol=[1e-1, 1e-3], paths=paths, exact=SOLUTION, threads=1, seed=1)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(400_000) < 1.2 * peak(110_000)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "nothing to compare"),
        ({"steps": [8, 16], "rtol": [1e-2, 1e-3]}, "not both"),
        ({"steps": [1e-2, 1e-3]}, "as rtol or atol"),
        ({"steps": [8, 16], "dt": 0.1}, "Leave it out"),
        ({"steps": [8, 16], "modes": 9}, "for adaptive steps"),
        ({"rtol": 1e-3}, "two or more"),
        ({"rtol": []}, "two or more"),
        ({"atol": {"x": 1e-3, "v": 1e-4}}, "two or more"),
        ({"rtol": [1e-3, 1e-3]}, "different"),
        ({"rtol": [1e-2, 1e-3], "atol": [1e-2, 1e-3, 1e-4]}, "give as many"),
        ({"rtol": [1e-2, -1]}, "negative"),
        ({"rtol": [1e-2, 1e-3], "dt": -1}, "dt"),
        ({"atol": [1e-2, 1e-20], "x0": [1, 1]}, "rounding"),
        ({"rtol": [1e-2, 1e-8], "max_steps": 60}, "With rtol = 1e-08, .* more than max_steps"),
        ({"rtol": [1e-2, 1e-3], "exact": ["log(W1)", "t"]}, "not finite"),
    ],
)
def test_a_bad_study_at_tolerances(arguments, message):
    with pytest.raises(InputError, match=message):
        convergence(duffing(), 1, paths=50, seed=1, **arguments)


def test_paths_that_blow_up_are_explained():
    with pytest.raises(InputError, match=r"10 of 10 paths .* the first at t = 0\.(5|49).*blows up"):
        convergence(exploding(), 1, rtol=[1e-3, 1e-4], paths=10)


def test_tolerances_that_take_the_same_steps_have_no_order():
    with pytest.warns(AccuracyWarning, match="no order to fit"):
        study = convergence(driven(), 1, atol=[1e-1, 1e-2], dt=0.1, params={"s": 1}, seed=1)
    assert study.error[0] == study.error[1] > 20 * study.reference_error


def test_an_implicit_scheme_has_an_implicit_reference():
    stepper = sdesmith.compile(FAST_AND_SLOW, scheme="implicit")
    arguments = {"t": 1, "steps": [16, 32, 64], "params": {"s": 0}, "x0": [1, 1], "seed": 1}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        study = convergence(stepper, **arguments)
    exact = convergence(stepper, **arguments, exact=[0, "exp(-9*t/8 + W2/2)"])
    np.testing.assert_allclose(study.error, exact.error, 0.2)
    assert study.order == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("k", [1e6, 1e13])
def test_fluctuations_that_the_reference_damps_too_are_measured(k):
    stepper = sdesmith.compile(FAST_AND_SLOW, scheme="implicit")
    with pytest.warns(AccuracyWarning, match="damps fast fluctuations"):
        study = convergence(stepper, 1, [16, 32], params={"k": k, "s": 0.3}, seed=1)
    assert study.error.max() < 0.05
    assert study.reference_error == pytest.approx(0.3, rel=0.25)


def test_fluctuations_below_the_tolerance_count_in_the_references_error():
    stepper, arguments = sdesmith.compile(FAST_AND_SLOW, scheme="implicit"), {"x0": [0, 0], "seed": 1, "paths": 64}
    job = Problem.checked(1, [0, 0], {"s": 1e-3}, 1).job(stepper, 1, 64, 1)
    job = tolerances.at(job, Tolerance(0.0, np.full(2, 0.1), stepper.modes, None))
    ends = stepper.solve(1, atol=0.1, params={"s": 1e-3}, check=False, **arguments).final
    assert hidden_fluctuations(stepper, job, ends) == pytest.approx(1e-3, rel=0.25)
    with pytest.raises(InputError, match="follow fast fluctuations"):
        convergence(stepper, 1, atol=[0.1, 0.03], params={"s": 1e-3}, **arguments)


def test_steps_that_were_halved_for_newton_are_named():
    stepper = sdesmith.compile(model("van_der_pol"), scheme="implicit")
    with pytest.warns(AccuracyWarning) as caught:
        study = convergence(stepper, 1200, [256, 512], paths=16, seed=1)
    assert any("halved because Newton" in str(each.message) for each in caught)
    assert (study.work > study.steps).all()


def test_tune_finds_implicit_adaptive_steps_for_a_stiff_model():
    found = tune(model("van_der_pol"), 1200, tol=1e-2, seed=1)
    assert (found.fixed, found.best.stepper.scheme) == (None, "implicit")
    solution = found.solve(1200, paths=200, seed=2, check=False)
    assert solution.work.mean() == pytest.approx(found.best.work, rel=0.1)
    assert found.best.work < 2000
    assert rms(solution.final[:, :1] + 1.700) < 1e-2
    with pytest.raises(LimitError, match="tuning.solve"):
        _ = found.dt
    assert repr(pickle.loads(pickle.dumps(found))) == repr(tune(model("van_der_pol"), 1200, tol=1e-2, seed=1))


def test_tune_tries_implicit_steps_when_no_explicit_ones_can_be_confirmed():
    drift = ["-0.04*a + 1e4*b*c", "0.04*a - 1e4*b*c - 3e7*b^2", "3e7*b^2"]
    robertson = SDE(list("abc"), drift, [[0]] * 3, x0=[1, 0, 0], bounds={name: [0, np.inf] for name in "abc"})
    assert tune(robertson, 40, tol=1e-3, seed=1).solve(40).final[0, 0] == pytest.approx(0.715827, abs=1e-3)


def test_a_reference_that_damps_a_growing_mode_is_found_out():
    focus = sdesmith.compile(SDE(["x", "y"], ["x - 99*y", "y + 99*x"], [[1e-6], [0]], x0=[0, 0]), scheme="implicit")
    job = Problem.checked(20, None, None, 1).job(focus, 1, 4, 1)
    assert [loses_a_mode(focus, job, np.zeros((4, 2)), work, 0.01) for work in (30, 1e5)] == [True, False]


def test_so_is_one_that_overshoots_as_the_runs_do():
    stepper = sdesmith.compile(SDE("x", "1e3*(x - x^3)", 1e-4, x0=10), scheme="implicit")
    with pytest.warns(AccuracyWarning) as caught:
        convergence(stepper, 1, [250, 500, 1000], paths=8, seed=1)
    assert any("Even the reference overshoots" in str(warning.message) for warning in caught)


def test_tune_reports_a_true_error_where_the_implicit_scheme_damps():
    found = tune(FAST_AND_SLOW, 1, tol=1e-2, seed=1, params={"s": 2e-5})
    stepper = found.best.stepper
    wiener = stepper.noise(seed=2, paths=4000, steps=1)[:, 0, 1, 0]
    slow = found.solve(1, paths=4000, seed=2, check=False).final[:, 1] - np.exp(-9 / 8 + wiener / 2)
    assert found.best.error == pytest.approx(np.hypot(2e-5, rms(slow[:, None])), rel=0.2)


def test_tune_tightens_an_atol_that_is_larger_than_a_vital_state():
    """Robertson's reactions: b stays below 4e-5, and blows up if it turns negative."""
    drift = ["-0.04*a + 1e4*b*c", "0.04*a - 1e4*b*c - 3e7*b^2", "3e7*b^2"]
    found = tune(SDE(["a", "b", "c"], drift, [[0], [0], [0]], x0=[1, 0, 0]), 40, tol=1e-4, seed=1)
    assert rms(found.solve(40).final - [0.7158271, 9.185535e-6, 0.2841637]) < 1e-4


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_adaptive_steps_beat_fixed_ones_on_a_hard_start(unit):
    """Fixed steps are unstable unless they are thousands."""
    sde = SDE("x", "-x^3/unit^2", "x/2", params={"unit": 1}, x0=50)
    arguments, stepper = {"x0": [50 * unit], "params": {"unit": unit}}, sdesmith.compile(sde, 3.5, q=[2, 0, 0])
    goal = Goal(sde, Problem.checked(1, threads=1, **arguments), 1e-4 * unit, 1, lambda _: None)
    found = AdaptiveSearch(goal, [stepper, stepper], to_beat=30_000).run()
    assert found.work < 600

    # The exact solution, with its integral by the trapezoid rule.
    zeta = stepper.noise(seed=5, paths=200, steps=1, halvings=14)[:, :, 0, 0]
    growth = np.exp(np.c_[np.zeros(200), np.cumsum(zeta, axis=1)] / 2**8 - np.linspace(0, 1, 2**14 + 1) / 8)
    exact = growth[:, -1] / np.sqrt(1 / 50**2 + (growth[:, 1:] ** 2 + growth[:, :-1] ** 2).mean(axis=1))
    final = stepper.solve(1, paths=200, seed=5, **found.arguments, **arguments).final / unit
    assert 0.3e-4 < rms(final - exact[:, None]) < 1.3e-4


def test_tune_copes_with_paths_that_stop_at_once():
    assert tune(SDE("x", "-x", 0.5, x0=0, stop="x >= 2"), 1, tol=1e-3, seed=1, x0=[3]).error == 0


def test_results_that_were_pickled_without_the_new_fields_open():
    def reopened(kind, stored):
        result = object.__new__(kind)
        vars(result).update(stored)
        return pickle.loads(pickle.dumps(result))

    fields = vars(convergence(duffing(), 1, [8, 16], seed=1))
    study = reopened(sdesmith.Convergence, {k: v for k, v in fields.items() if k not in ("work", "rtol", "atol")})
    assert (study.work.tolist(), study.rtol) == ([8, 16], None)
    assert "fitted order" in repr(study)

    figures = {"dt": 0.125, "steps": 8, "error": 1e-3, "stderr": 1e-5, "paths": 100, "seed": 1, "trials": []}
    tuning = reopened(sdesmith.study.tuning.Tuning, {"stepper": duffing(), **figures})
    assert {name: getattr(tuning, name) for name in figures} == figures
    assert tuning.solve(1).steps == 8
    assert "8 steps" in repr(tuning)
