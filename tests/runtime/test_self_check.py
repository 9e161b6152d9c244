"""A run warns of a step that is too long, and of nothing else."""

import re
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import sdesmith
from sdesmith import SDE, AccuracyWarning
from support import MODELS, model

pytestmark = pytest.mark.filterwarnings("error::sdesmith.AccuracyWarning")


def ring(size=16):
    u = [f"u{i}" for i in range(size)]
    drift = [f"256*({u[(i + 1) % size]} - 2*{u[i]} + {u[i - 1]})" for i in range(size)]
    return SDE(u, drift, np.eye(size), x0=[0] * size)


def relaxing():
    return SDE(["slow", "fast"], ["-slow", "k*(U - fast)"], [[1], ["U"]], params={"k": 1, "U": 1}, x0=[0, 0])


def two_thresholds():
    return sdesmith.compile(SDE("x", 1.5, 1, x0=0, stop="abs(x) >= 0.5"))


def warning_of(call):
    with pytest.warns(AccuracyWarning) as caught:
        call()
    (warning,) = caught
    assert warning.filename == __file__
    return str(warning.message)


def advised(message):
    return float(re.search(r"[Tt]ry dt = ([\d.e-]*\d)", message)[1])


@pytest.mark.parametrize(
    ("sde", "order", "t", "dt", "words"),
    [
        (SDE("x", "-x^3", 0, x0=50), 0.5, 0.1, 5e-4, "too long for x"),
        (ring(), 1.5, 1, 1 / 512, r"too long for u\d+.*stiff"),
        (model("duffing"), 1.5, (0, 5), None, "dt = 5 is too long for [xv]"),
        (SDE("x", "-tanh(x/0.02)", 0.5, x0=0), 3.0, 1, 1 / 32, "or a lower order"),
        (SDE("x", "100*(1 - 2*x)", 0.01, x0=0.1, bounds={"x": [0, 1]}), 0.5, 1, 0.1, "bounds are hiding"),
        (SDE("x", "100*(1 - x)", "0.1*sqrt(x)", x0=0, bounds={"x": [0, np.inf]}), 1.5, 1, 0.1, "bounds are hiding"),
        (SDE("x", "cos(100*t)", 0, x0=0), 0.5, 5, 0.1, "too long for x"),
    ],
    ids=["cubic", "ring", "one step", "steep", "in a box", "stuck on a bound", "aliased"],
)
@pytest.mark.parametrize("paths", [1, 300])
def test_a_step_that_is_too_long_is_named_and_the_advice_helps(sde, order, t, dt, words, paths):
    stepper = sdesmith.compile(sde, order)
    message = warning_of(lambda: stepper.solve(t, dt, paths=paths, seed=1))
    assert re.search(words, message)
    assert warning_of(lambda: stepper.statistics(t, dt, paths=paths, seed=1)) == message
    stepper.solve(t, advised(message), paths=paths, seed=1)


@pytest.mark.parametrize("unit", [1e-120, 1, 1e150])
def test_it_names_the_one_state_at_fault_in_any_units(unit):
    stepper = sdesmith.compile(relaxing(), 0.5)
    assert "too long for fast:" in warning_of(lambda: stepper.solve(1, 0.01, params={"k": 199, "U": unit}, seed=1))
    stepper.solve(1, 0.01, params={"k": 10, "U": unit}, seed=1)


@pytest.mark.parametrize("k", [np.linspace(1, 230, 5000), sdesmith.Hold([0, 0.8], [1, 230])], ids=["sweep", "late"])
def test_trouble_on_some_paths_or_late_in_a_run_is_found(k):
    stepper = sdesmith.compile(relaxing(), 0.5)
    given = {"t": 1, "dt": 0.01, "params": {"k": k}, "paths": 5000, "seed": 1}
    message = warning_of(lambda: stepper.solve(**given, threads=2))
    with ThreadPoolExecutor(2) as executor:
        assert warning_of(lambda: stepper.statistics(**given, executor=executor)) == message


@pytest.mark.parametrize(
    "k",
    [np.random.default_rng(1).permutation([25, *[1] * 9999]), sdesmith.Hold([0, 99], [1, 50])],
    ids=["one path", "the last steps"],
)
def test_a_blow_up_that_the_sample_misses_shows_at_the_end(k):
    stepper = sdesmith.compile(relaxing(), 0.5)
    given = {"t": 100, "dt": 0.1, "params": {"k": k}, "paths": 10_000, "seed": 1}
    message = warning_of(lambda: stepper.solve(**given, threads=2))
    assert "too long for fast" in message
    assert warning_of(lambda: stepper.statistics(**given)) == message


@pytest.mark.parametrize(("pulse", "dt"), [("0.02 < mod(t, 1) < 0.03", 0.1), ("mod(t, 1) < 0.01", 0.01)])
def test_a_brief_pulse_that_is_stiff(pulse, dt):
    stepper = sdesmith.compile(SDE("x", f"1 - x - 500*x*({pulse})", 0.01, x0=1))
    for paths in (1, 1000):
        assert "too long for x" in warning_of(lambda paths=paths: stepper.solve(10.1, dt, paths=paths, seed=1))


def test_a_path_that_a_pole_throws_out():
    stepper = sdesmith.compile(SDE("x", "1/x", 1, x0=0.5))
    assert re.search("ends at x = .* pole", warning_of(lambda: stepper.solve(1, 0.01, paths=100_000, seed=1)))


def test_the_check_changes_no_bit_and_no_seed():
    stepper, times = sdesmith.compile(model("heston")), np.linspace(0, 1, 1001)
    for paths in (1, 100):
        checked, unchecked = (stepper.solve(times, paths=paths, seed=1, check=check) for check in (True, False))
        assert np.array_equal(checked.x, unchecked.x)
        assert checked.fallback == unchecked.fallback
    assert stepper.solve(1, noise=stepper.noise(seed=1, paths=2, steps=16)).seed is None
    sdesmith.compile(model("duffing")).solve((0, 5), check=False)
    with pytest.raises(sdesmith.InputError, match="check"):
        stepper.solve(1, 0.1, check="no")


def chain(size=12):
    x = [f"x{i}" for i in range(size)]
    return SDE(x, [f"{a} - {b}" for a, b in zip(["1", *x], x, strict=False)], [[0]] * size, x0=[0] * size)


@pytest.mark.parametrize(
    ("sde", "order", "t", "dt"),
    [
        (model("duffing"), 0.5, 1e-3, 1e-3),
        (chain(), 0.5, 0.03, 0.01),
        (chain(), 1.5, 0.2, 0.1),
        (chain(), 0.5, 500, 0.1),
        (SDE("x", "-sign(x)", 0, x0=1), 0.5, 3, 1e-3),
        (SDE(["x", "time_above"], ["-x", "1*(x > 1.5)"], [[1], [0]], x0=[0, 0]), 1.5, 2, 0.01),
        (SDE("x", -1, 0, x0=0, bounds={"x": [0, 1]}), 0.5, 1, 0.1),
        (SDE("x", 0, 1, x0=0, bounds={"x": [0, 0.2]}), 0.5, 1, 0.01),
        (model("double_well"), 1.5, 200, 0.01),
        (SDE("x", "1.5 - x", 0.02, x0=0, stop="x >= 1"), 1.5, 5, 0.01),
        (SDE("x", "1 - x", 0.02, x0=0, stop="x >= 1"), 1.5, 20, 0.01),
        (SDE("x", "-x", "0.1*x", x0=1, stop="x <= 0.01"), 1.5, 10, 0.01),
    ],
    ids=[
        "from rest",
        "a front",
        "a front again",
        "at rest",
        "chatter",
        "rare",
        "pinned",
        "narrow box",
        "late but little",
        "driven across",
        "only just",
        "decaying",
    ],
)
def test_there_is_no_false_alarm(sde, order, t, dt):
    stepper = sdesmith.compile(sde, order)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for seed in range(10):
            stepper.solve(t, dt, paths=1 + 11 * seed, seed=seed)
    assert [str(warning.message) for warning in caught] == []


def test_missed_crossings_are_reported_with_their_size():
    stepper, exact = two_thresholds(), 0.21172
    for call in (stepper.solve, stepper.statistics):
        message = warning_of(lambda call=call: call(50, 0.01, paths=20_000, seed=1))
        assert re.search("crossings of x .*`events`", message)
        late = stepper.solve(50, 0.01, paths=20_000, seed=1, check=False).stop_time.mean() / exact - 1
        assert float(re.search(r"(\d+)% late", message)[1]) / 100 == pytest.approx(late, 0.3)
    assert stepper.solve(50, advised(message), paths=20_000, seed=1).stop_time.mean() == pytest.approx(exact, 0.04)


@pytest.mark.parametrize(
    ("sde", "dt", "exact"),
    [
        (SDE("x", "x - x^3", 0.5, x0=-1, stop="x >= 0"), 0.1, 18.426),
        (SDE("v", "0.8 - v", 0.3, x0=0, stop="v >= 1"), 0.05, 3.8963),
    ],
    ids=["escape", "neuron"],
)
def test_the_lateness_of_an_escape_uphill(sde, dt, exact):
    stepper = sdesmith.compile(sde)
    late = stepper.solve(500, dt, paths=10_000, seed=1, check=False).stop_time.mean() / exact - 1
    message = warning_of(lambda: stepper.solve(500, dt, paths=1000, seed=1))
    assert float(re.search(r"(\d+)% late", message)[1]) / 100 == pytest.approx(late, 0.4)


def test_the_mean_stopping_time_warns_only_if_the_run_is_too_short():
    assert np.isfinite(two_thresholds().statistics(50, 1e-4, paths=100, of="stop_time", seed=1).mean[-1, 0])
    with pytest.warns(sdesmith.PathWarning, match=r"too short.* \d+ of 100 paths have not stopped by t = 0.2"):
        two_thresholds().statistics(0.2, 1e-4, paths=100, of="stop_time", seed=1)


def test_convergence_doubts_an_order_that_unstable_steps_inflate():
    stepper = sdesmith.compile(SDE("x", "-x^3", 0, x0=50), 0.5)
    with pytest.warns(AccuracyWarning, match="far above the scheme's 0.5"):
        sdesmith.convergence(stepper, 0.1, [200, 400, 800], paths=2)


def test_the_command_prints_warnings_and_the_fallback():
    def run(name, *flags):
        words = [sys.executable, "-m", "sdesmith", "run", MODELS / f"{name}.toml", "--seed", "1", *flags]
        return subprocess.run(words, capture_output=True, text=True, check=True)

    assert "warning: dt = 5 is too long for" in run("duffing", "--t", "5", "--dt", "5").stderr
    assert run("duffing", "--t", "5", "--dt", "5", "--no-check").stderr == ""
    assert re.search(r"fallback 9\d\.\d% of the steps", run("heston", "--dt", "1/16", "--paths", "1000").stdout)


def test_one_quick_escape_is_no_alarm():
    stepper = sdesmith.compile(model("double_well"))
    assert min(stepper.solve(200, 0.01, seed=seed).stop_time[0] for seed in range(300)) < 2
