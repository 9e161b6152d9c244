import math
import pickle
import re
from statistics import NormalDist

import numpy as np
import pytest

import sdesmith
from sdesmith import SDE, AccuracyWarning, InputError, convergence
from sdesmith.study import coupling, rates

GBM = SDE("x", "mu*x", "s*x", params={"mu": 0.5, "s": 0.4}, x0=1)
SOLUTION = "exp((mu - s^2/2)*t + s*W1)"
MOMENTS = np.exp([0.5, 1.16])
STEPS = np.array([4, 8, 16])
BELOW = NormalDist().cdf

pytestmark = pytest.mark.filterwarnings("error::sdesmith.AccuracyWarning")


def euler():
    return sdesmith.compile(GBM, 0.5)


def walk():
    """The event sees every crossing of 1, and `stop` sees those of `low` only at the ends of steps."""
    watched = {"events": {"hit": {"when": "x >= 1"}}, "track": {"top": "max(x)"}}
    return sdesmith.compile(SDE("x", 0, 1, x0=0, stop="x <= low", params={"low": -100}, **watched), 1.0)


def study_of(stepper, of, **changes):
    return convergence(stepper, **{"t": 1, "steps": STEPS, "of": of, "paths": 20_000, "seed": 1} | changes)


def assert_within_bars(study, bias):
    assert (abs(study.bias - bias) < 3.5 * study.bias_stderr).all()


def bias_of_euler():
    dt = 1 / STEPS
    return np.column_stack([(1 + dt / 2) ** STEPS, ((1 + dt / 2) ** 2 + 0.16 * dt) ** STEPS]) - MOMENTS


@pytest.mark.parametrize("exact", [None, SOLUTION, MOMENTS, ["exp(mu*t)", "exp((2*mu + s^2)*t)"]])
def test_the_known_bias_of_euler_lies_within_the_bars(exact):
    study = study_of(euler(), ["x", "x^2"], exact=exact, paths=None)
    assert (study.paths, study.names) == (100_000, ("x", "x^2"))
    assert_within_bars(study, bias_of_euler())
    assert (study.bias_stderr < 0.2 * abs(study.bias)).all()
    np.testing.assert_allclose([study.order, *study.orders], 0.93, atol=0.15)
    np.testing.assert_allclose(study.error, np.linalg.norm(study.bias, axis=1))


def test_the_figures_are_those_of_a_plain_computation(monkeypatch):
    monkeypatch.setattr(coupling, "_NORMALS_AT_A_TIME", 2**13)  # many blocks
    study, noise = study_of(euler(), "x^2", exact=SOLUTION, paths=3000), euler().noise(seed=1, paths=3000, steps=16)
    values = np.array([euler().solve(1, noise=sdesmith.coarsen(noise, k)).final[:, 0] ** 2 for k in (4, 2, 1)])
    gaps = values - np.exp(0.42 + 0.1 * noise.sum(axis=(1, 2, 3))) ** 2
    for mean, stderr, each in ((study.mean, study.mean_stderr, values), (study.bias, study.bias_stderr, gaps)):
        np.testing.assert_allclose(mean[:, 0], each.mean(axis=1))
        np.testing.assert_allclose(stderr[:, 0], each.std(axis=1, ddof=1) / math.sqrt(3000))
    assert study.order == pytest.approx(np.polyfit(np.log(study.dt), np.log(study.error), 1)[0])


@pytest.mark.filterwarnings("ignore:.*rests on")
def test_the_bars_are_as_wide_as_the_scatter():
    stepper = euler()
    studies = [study_of(stepper, "x", paths=1000, seed=seed, refine=4) for seed in range(60)]
    scores = np.array([(study.bias[:, 0] - bias_of_euler()[:, 0]) / study.bias_stderr[:, 0] for study in studies])
    np.testing.assert_allclose(scores.mean(axis=0), 0, atol=0.5)
    np.testing.assert_allclose(scores.std(axis=0), 1, atol=0.3)


def test_order_one_and_a_half_has_weak_order_two():
    study = study_of(sdesmith.compile(GBM, 1.5), "x")
    assert_within_bars(study, ((1 + 0.5 / STEPS + 0.125 / STEPS**2) ** STEPS - MOMENTS[0])[:, None])
    assert study.order == pytest.approx(2, abs=0.15)


def test_an_array_of_ornstein_uhlenbeck_processes():
    rate = np.linspace(1, 2, 10)
    sde = SDE(["x"], ["-k*x"], ["dW"], noise=["dW"], shape={"x": 10, "dW": 10}, params={"k": rate}, x0={"x": 0})
    study = study_of(sdesmith.compile(sde, 1.0), "x^2", paths=10_000, refine=4)
    dt = 1 / STEPS[:, None]
    kept = (1 - rate * dt) ** 2
    assert_within_bars(study, dt * (1 - kept ** (1 / dt)) / (1 - kept) - (1 - np.exp(-2 * rate)) / (2 * rate))
    assert "8 largest of 10" in repr(study)


def test_a_digital_with_its_strike_in_params():
    digital, params = "where(x > K, 1, 0)", {"K": 2, "s": 0.4}
    study = study_of(euler(), digital, params=params, steps=[1, 2])
    assert abs(study.bias[0, 0] - (BELOW(-0.5 / 0.4) - BELOW((0.42 - math.log(2)) / 0.4))) < 3 * study.bias_stderr[0, 0]


def test_an_event_and_a_track_have_no_bias_and_so_no_order():
    with pytest.warns(AccuracyWarning, match="no order to fit. That needs .* paths"):
        study = study_of(walk(), ["min(count(hit), 1)", "top"], steps=[2, 4])
    assert_within_bars(study, 0)
    assert (abs(study.mean - [2 * BELOW(-1), math.sqrt(2 / math.pi)]) < 3.5 * study.mean_stderr).all()
    assert np.isnan(study.order)
    assert "no weak order" in repr(study)


def test_the_reference_does_not_share_a_bias_of_order_one_half():
    """On 8 times the steps it would hide a third of the last bias."""
    study = study_of(walk(), "where(stop_time <= 1, 1, 0)", params={"low": -1})
    np.testing.assert_allclose(study.mean - study.bias, 2 * BELOW(-1), atol=0.01)
    assert study.order == pytest.approx(0.45, abs=0.1)


def test_as_many_paths_as_the_warning_asks_for_give_an_order():
    arguments = {"exact": MOMENTS[0], "steps": [4, 8]}
    with pytest.warns(AccuracyWarning, match="needs about") as caught:
        study_of(euler(), "x", paths=5000, **arguments)
    needed = int(re.search(r"([\d,]+) paths", str(caught[0].message))[1].replace(",", ""))
    assert 5000 < needed < 50_000
    assert study_of(euler(), "x", paths=needed, **arguments).order > 0.5


def test_tolerances():
    arguments = {"steps": None, "rtol": [1e-3, 1e-4], "paths": 2000}
    known = study_of(sdesmith.compile(GBM, 1.5), "x^2", exact=SOLUTION, **arguments)
    found = study_of(sdesmith.compile(GBM, 1.5), "x^2", **arguments)
    assert_within_bars(found, known.bias)
    assert found.order == pytest.approx(known.order, abs=0.1)
    assert "against work" in repr(found)


@pytest.mark.parametrize("unit", [1e-170, 1e170])
def test_units_do_not_matter(unit):
    usual, scaled = (study_of(euler(), "c*x", params={"c": c}, paths=2000) for c in (1, unit))
    np.testing.assert_allclose([scaled.error / unit, scaled.stderr / unit], [usual.error, usual.stderr])


@pytest.mark.parametrize(
    ("of", "changes", "message"),
    [
        ("x", {"exact": 1.8}, "hardly falls.*Check `exact`"),
        ("x", {"params": {"mu": 0, "s": 0}}, "only by rounding"),
        ("x^12", {"params": {"s": 1}}, "rests on a few of"),
        ("x^8", {"params": {"mu": -40, "s": 0.1}}, "dwarf"),
        ("x", {"params": {"mu": 6, "s": 0}, "steps": [1, 2], "refine": 4}, "reference is too coarse"),
    ],
)
def test_doubts_are_voiced(of, changes, message):
    with pytest.warns(AccuracyWarning) as caught:
        study_of(euler(), of, paths=2000, **changes)
    assert any(re.search(message, str(warning.message)) for warning in caught)


@pytest.mark.parametrize(
    ("stepper", "of", "changes", "message"),
    [
        (euler, "log(x - 1)", {}, r"log\(x - 1\) is not finite on .* in the reference"),
        (euler, "log(x)", {"params": {"s": 1.2}}, "with 16 steps.*long steps"),
        (euler, ["x", "x^2"], {"exact": 1.6}, r"exact means.*one for each of x, x\^2"),
        (euler, "x", {"exact": "log(-mu)"}, "mean is not finite"),
        (euler, "x", {"exact": "log(W1)"}, "exact: it is not finite"),
        (euler, "x", {"paths": 1}, "no error bar"),
        (euler, [], {}, "empty"),
        (walk, "first(hit)", {}, r"Min\(first"),
        (walk, "top", {"exact": "W1"}, "top depends on the path"),
    ],
)
def test_a_bad_study(stepper, of, changes, message):
    with pytest.raises(InputError, match=message):
        study_of(stepper(), of, **{"paths": 500} | changes)


def test_the_table_and_the_picture_show_each_bias():
    study = pickle.loads(pickle.dumps(study_of(euler(), ["x", "x^2"], paths=2000)))
    assert all(f"{bias:+.3e}" in repr(study) for bias in study.bias.flat)
    bars = study.plot().axes[0].containers
    np.testing.assert_allclose([each[0].get_ydata().astype(float) for each in bars], abs(study.bias[::-1].T))


def test_a_pickle_from_before_biases_opens():
    study = convergence(euler(), 1, [8, 16], seed=1, exact=SOLUTION)
    older = rates.Convergence.__new__(rates.Convergence)
    older.__setstate__({key: value for key, value in vars(study).items() if value is not None})
    assert older.bias is None
    assert repr(older) == repr(study)


def test_the_error_bar_holds_what_the_reference_is_off_by():
    steps = np.array([2, 4, 8, 16])
    stepper = sdesmith.compile(sdesmith.SDE("x", "cos(w*t) - k*x", "s", params={"w": 0, "k": 1, "s": 1e-3}, x0=10), 1.0)
    study = sdesmith.convergence(stepper, 1, steps, of="x", paths=1000, seed=1)
    gaps = abs(study.bias[:, 0] - 9 * ((1 - 1 / steps) ** steps - 1 / np.e))
    assert (gaps < study.bias_stderr[:, 0]).all() and (study.bias_stderr < 0.01 * abs(study.bias)).all()


@pytest.mark.parametrize("of", ["x", None])
def test_a_signal_in_step_with_every_grid_is_told_of(of):
    stepper = sdesmith.compile(sdesmith.SDE("x", "cos(w*t) - k*x", "s", params={"w": 0, "k": 1, "s": 1e-3}, x0=10), 1.0)
    with pytest.warns(sdesmith.AccuracyWarning, match="periodic signal is in step"):
        sdesmith.convergence(stepper, 512, [16, 32, 64], of=of, params={"w": 2 * np.pi, "k": 0.01}, paths=500, seed=1)
