"""A gradient that would be wrong is refused, or comes with a warning."""

import re

import numpy as np
import pytest

import sdesmith
from sdesmith import SDE, AccuracyWarning, InputError, LimitError, Table
from support import model

pytestmark = [pytest.mark.usefixtures("unoptimised"), pytest.mark.filterwarnings("error::sdesmith.AccuracyWarning")]


def noisy(drift="-a*x", diffusion=1, **keys):
    return SDE("x", drift, diffusion, params={"a": 1, "b": 0.5}, x0=0.1, **keys)


MODELS = {  # name → the model, wrt, and some of the message
    "a drift that jumps": (noisy("-a*sign(x)"), "a", "drift.*it jumps.*Smooth it"),
    "a noise that jumps": (noisy(diffusion="where(x > b, 1, 2)"), "b", "noise of x.*it jumps"),
    "a switch in time": (noisy("(t > b) - x"), "b", "`at`"),
    "a track that jumps": (noisy(track={"above": "integral(where(x > 0, 1, 0))"}), "a", "above.*it jumps"),
    "stop": (noisy(stop="x >= 1"), "a", "stop.*track the max"),
    "a barrier": (noisy(events={"out": {"when": "x >= b", "stop": True}}), "b", "out.*noise takes paths across"),
    "a noisy reset": (noisy(events={"spike": {"when": "x >= 1", "set": {"x": 0}}}), "a", "spike.*`sweep`"),
    "a rate": (noisy(events={"jump": {"rate": "b", "set": {"x": "x + 1"}}}), "b", r"count\(jump\)"),
    "a rate that reads a state": (noisy(events={"jump": {"rate": "x^2", "set": {"x": 0}}}), "a", "its rate would"),
    "a dose that changes the noise": (
        noisy(diffusion="x", events={"dose": {"at": ["b"], "set": {"x": "x + 1"}}}),
        "b",
        "no derivative by time",
    ),
    "a quotient that jumps": (noisy("a - x/abs(x)"), "a", "by a quotient"),
    "the same in time": (noisy("(t - b)/abs(t - b)"), "b", "by a quotient"),
    "a Stratonovich kink": (noisy(0, "1 + abs(x)", calculus="stratonovich"), "x", "Itô's form.*Smooth the kink"),
    "the same in a table": (
        noisy(0, "vol(x)", calculus="stratonovich", tables={"vol": Table([-1, 0, 1], [2, 1, 2])}),
        "x",
        "the slope of a table",
    ),
    "a dose on a bound": (
        noisy(-1, 0, bounds={"x": [0, np.inf]}, events={"dose": {"at": ["b"], "set": {"x": "x + 1"}}}),
        "b",
        "speed on a bound",
    ),
    "an unknown name": (noisy(), "aa", "The parameters are a, b; and the states, for their start values, are x"),
    "a name twice": (noisy(), ["a", "a"], "twice"),
    "no name": (noisy(), [1], "not a name"),
    "an element of a number": (noisy(), "a[0]", "has no"),
}


@pytest.mark.parametrize("name", MODELS)
def test_refused_before_compiling(name, empty_cache):
    sde, wrt, message = MODELS[name]
    with pytest.raises(InputError, match=message):
        sdesmith.compile(sde, wrt=wrt)
    assert not list(empty_cache.rglob("*.so"))


def test_too_many_derivatives():
    sde = SDE("x", "A @ x", "dW", noise="dW", shape={"x": 40, "dW": 40}, params={"A": -np.eye(40)}, x0=0)
    with pytest.raises(LimitError, match=r"1,600.*reverse mode"):
        sdesmith.compile(sde, wrt="A")


def two_stocks():
    keys = {"params": {"sigma": 0.2}, "x0": [1, 1], "track": {"top": "max(S)"}}
    return sdesmith.compile(SDE(["S", "other"], [0, 0], [["sigma*S", 0], [0, "other"]], **keys), 1.0, wrt="sigma")


@pytest.mark.parametrize(
    "of",
    [
        "abs(S - 1)/(S - 1)",
        "max(S - 1, 0)/(S - 1)",
        "acot(S - 1)",
        "where(S > 1, 1, 0)",
        "Heaviside(S - 1)*S",
        "floor(S)",
        "sign(S - 1)",
        "(top < 1.2)*max(S - 1, 0)",
    ],
)
def test_a_payoff_that_jumps_is_refused(of):
    with pytest.raises(InputError, match=r"would be wrong, since it jumps.*spread"):
        two_stocks().statistics(1, 0.1, paths=100, of=of)
    with pytest.raises(InputError, match="it jumps"):
        sdesmith.estimate(two_stocks().sde, 1, of, tol=0.1, wrt="sigma")


def test_a_comparison_that_is_a_mere_kink_or_does_not_move_is_fine():
    of = ["max(S - 1, 0)", "(S > 1)*(S - 1)", "where(S > 1, S - 1, 0)", "(other > 0)*max(S - 1, 0)"]
    of += ["where(S/K > 1, S - K, 0)", "where(log(S) > log(K), S - K, 0)", "where(log(S/K) > 0, S - K, 0)"]
    found = two_stocks().statistics(1, 0.1, paths=1000, of=of, params={"K": 1}, seed=1).gradient["sigma"][-1]
    np.testing.assert_allclose(found, found[0])
    assert abs(found[0] - 0.397) < 0.1


def test_paths_that_gain_and_lose_spikes_are_not_averaged_in_silence():
    spike = {"when": "v >= 1", "set": {"v": 0}}
    keys = {"params": {"mu": 1.6}, "x0": [0, 1.5], "events": {"spike": spike}}
    stepper = sdesmith.compile(SDE(["v", "I"], ["I - v", "3*(mu - I)"], [[0], [0.5]], **keys), wrt="mu")
    with pytest.warns(AccuracyWarning, match="spike: the event's time moves"):
        stepper.solve(3, 0.02, paths=10, seed=1)
    for of in ("v", "count(spike)"):
        with pytest.raises(InputError, match="gain or lose"):
            stepper.statistics(3, 0.02, paths=10, of=of)
    assert stepper.statistics(3, 0.02, paths=10, of="I").gradient["mu"][-1, 0] == pytest.approx(1, abs=1e-3)


JUMP, BARRIER = {"rate": 2, "set": {"x": "x + 1"}}, {"when": "w >= 0.5"}
PASSINGS = {  # name → what happens at the time that moves, the other keys, and a mean whose gradient would be wrong
    "a jump that it undoes": ({"set": {"x": 0}}, {"events": {"other": JUMP}}, "x"),
    "a jump that reads it": ({"set": {"y": 1}}, {"events": {"other": JUMP | {"set": {"x": "x + y"}}}}, "x"),
    "a random stop": ({"set": {"y": 1}}, {"events": {"other": {"rate": 1, "stop": True}}}, "y"),
    "a barrier that stops": ({"set": {"y": 1}}, {"events": {"other": BARRIER | {"stop": True}}}, "y"),
    "stop": ({"set": {"y": 1}}, {"stop": "w >= 0.5"}, "y"),
    "a flag": ({"set": {"y": "x"}}, {"events": {"other": BARRIER | {"set": {"x": 1}}}}, "y"),
    "a comparison": ({"set": {"y": "where(w > 0.5, 1, 0)"}}, {}, "y"),
    "an extreme": ({"set": {"y": "top"}}, {"track": {"top": "max(w)"}}, "y"),
}


def with_a_due_time(event, keys, noise=1):
    keys = keys | {"events": keys.get("events", {}) | {"own": {"at": ["due"], **event}}}
    sde = SDE(["x", "y", "w"], [0, 0, 0], [[0], [0], [noise]], params={"due": 0.4}, x0=[0, 0, 0], **keys)
    return sdesmith.compile(sde, 0.5, wrt="due")


@pytest.mark.parametrize("name", PASSINGS)
def test_a_time_that_moves_past_something_random(name):
    event, keys, of = PASSINGS[name]
    with pytest.raises(InputError, match="other order"):
        with_a_due_time(event, keys).statistics(1, 0.1, paths=10, of=of)


def test_the_order_of_events_matters_to_a_count_and_not_to_a_sum():
    with pytest.raises(InputError, match="other order"):
        with_a_due_time({"stop": True}, {"events": {"n": {"rate": 2}}}, 0).statistics(1, 0.1, paths=10, of="count(n)")
    stepper = with_a_due_time({"set": {"x": "x + due^2"}}, {"events": {"other": JUMP}})
    assert stepper.statistics(1, 0.1, paths=10, of="x").gradient["due"][-1, 0] == pytest.approx(0.8)


ABSORBED = {  # name → the model, and wrt. The gradients of their means are 1, 1 and 0.78, and paths give far less.
    "fixation": (SDE("x", 0, "sqrt(x*(1 - x))", x0=0.3, bounds={"x": [0, 1]}), "x"),
    "a sticky wall": (SDE("x", 0, 1, x0=0.5, bounds={"x": [0, np.inf, "stick"]}), "x"),
    "no way off zero": (SDE("x", "a - x", "sqrt(x)", params={"a": 0}, x0=0, bounds={"x": [0, np.inf]}), "a"),
}


@pytest.mark.filterwarnings("ignore:.*(variance looks|is not met)")
@pytest.mark.parametrize("name", ABSORBED)
def test_paths_that_are_absorbed(name):
    sde, wrt = ABSORBED[name]
    with pytest.warns(AccuracyWarning, match="x: held at a bound"):
        sdesmith.compile(sde, wrt=wrt).statistics(10, 1 / 16, paths=1000, seed=1)


def test_an_estimate_of_absorbed_paths():
    sde, wrt = ABSORBED["no way off zero"]
    with pytest.warns(AccuracyWarning) as caught:
        assert sdesmith.estimate(sde, 1, "x", tol=0.1, seed=1, wrt=wrt, max_seconds=1).gradient_error["a"] == np.inf
    assert any("not to be trusted" in str(each.message) for each in caught)


def spread(width):
    return f"(max(S - 1 + {width}, 0) - max(S - 1 - {width}, 0))/(2*{width})"


def test_a_steep_part_that_no_path_lands_in(monkeypatch):
    monkeypatch.delenv("SDESMITH_CFLAGS")  # the estimate looks at millions of paths
    for of in ("clip((S - 1.2)/1e-7, 0, 1)", "normcdf((S - 1.2)/1e-8)", "1/(1 + exp((top - 1.2)/1e-8))"):
        with pytest.warns(AccuracyWarning, match="steep part"):
            two_stocks().statistics(1, 0.1, paths=5000, of=["S", of], seed=1)
    strike = sdesmith.compile(SDE("S", 0, "0.2*S", params={"K": 1}, x0=1), 1.0, wrt="K")
    with pytest.warns(AccuracyWarning, match="steep part"):
        sdesmith.estimate(strike.sde, 1, spread(1e-7), tol=0.01, seed=1, wrt="S")
    with pytest.warns(AccuracyWarning, match="steep part"):
        strike.statistics(1, 0.1, paths=5000, of="clip((S - K)/1e-8, 0, 1)", seed=1)


def test_a_step_in_a_tail_or_beside_a_slope_or_among_sorted_starts():
    stepper = sdesmith.compile(SDE("S", 0, "0.2*S", params={"K": 1}, x0=1), 1.0, wrt="S")
    starts = np.linspace(0.4, 2, 50_000)[:, None]
    for of, x0 in [("step(1.6)", None), ("step(1)/30 + max(S - 1, 0)", None), ("step(1.5)", starts)]:
        text = re.sub(r"step\((.*?)\)", r"clip((S - \1)*1e9, 0, 1)", of)
        with pytest.warns(AccuracyWarning, match="steep part"):
            stepper.statistics(1, 0.1, paths=50_000, of=text, x0=x0, seed=1)
    stepper.statistics(1, 0.1, of="tanh(5*(S - 1))", x0=starts, seed=1)


def test_a_steep_part_of_the_model():
    events = {"look": {"at": [0.5], "set": {"y": "clip(x/1e-8, 0, 1)"}}}
    sde = SDE(["x", "y"], ["c", 0], [[1], [0]], x0=[0, 0], params={"c": 0.2}, events=events)
    for of in (None, "y"):
        with pytest.warns(AccuracyWarning, match=r"^d\(y\)/d\(c\): a steep part"):
            sdesmith.compile(sde, 0.5, wrt="c").statistics(1, 0.1, paths=2000, of=of, seed=1)


def test_ordinary_tails_and_tracks_raise_no_alarm():
    keys = {"params": {"sigma": 0.2}, "x0": 100, "track": {"top": "max(S)", "area": "integral(S)"}}
    stepper = sdesmith.compile(SDE("S", "0.05*S", "sigma*S", **keys), 1.0, wrt="sigma")
    for seed in range(10):
        assert stepper.statistics(1, 1 / 32, paths=5000, of=["log(1 + top - S)", "(S - 100)^2"], seed=seed).gradient
        assert stepper.solve(1, 1 / 64, seed=seed).gradient


def test_a_spread_that_is_wide_enough():
    """The vega of a digital option at the money is -phi(sigma/2)/2."""
    of = [spread(0.02), "sin(9*S)", "1/(1 + exp((top - 1.2)/0.01))", "abs(max(S, other) - 1)"]
    found = two_stocks().statistics(1, 0.1, paths=50_000, of=of, seed=1)
    assert found.gradient["sigma"][-1, 0] == pytest.approx(-0.1985, abs=0.02)


def test_derivatives_through_a_sudden_change_need_a_tight_tolerance():
    """The true value is from LSODA."""
    sde = SDE(["x", "v"], ["v", "mu*(1 - x^2)*v - x"], [[0], [0]], params={"mu": 100}, x0=[2, 0])
    stepper = sdesmith.compile(sde, scheme="implicit", wrt="mu")
    for run in (stepper.solve, stepper.statistics):
        with pytest.warns(AccuracyWarning, match="by mu are not settled"):
            run(120, rtol=1e-3, paths=2)
    assert stepper.solve(120, rtol=1e-9).gradient["mu"][0, -1, 0] == pytest.approx(-0.0106, abs=1e-4)


def test_a_moving_dose_in_a_stiff_model_needs_a_tolerance():
    keys = {"params": {"due": 0.95}, "x0": [0, 0], "events": {"dose": {"at": ["due"], "set": {"x": "x + 1"}}}}
    sde = SDE(["x", "y"], ["-1e4*x", "1e4*x - y"], [[0], [0]], **keys)
    stepper = sdesmith.compile(sde, scheme="implicit", wrt="due")
    with pytest.warns(AccuracyWarning, match="dose: .*Give a tolerance"):
        stepper.solve(1, 0.1)
    assert stepper.solve(1, rtol=1e-8).gradient["due", "y"][0, -1] == pytest.approx(np.exp(-0.05), 1e-3)


def test_the_variance_of_chaotic_derivatives():
    stepper = sdesmith.compile(model("lorenz"), wrt="rho")
    stepper.statistics(0.2, 0.01, paths=4096, seed=1)
    for run in (stepper.statistics, stepper.solve):
        with pytest.warns(AccuracyWarning, match=r"d\(x\)/d\(rho\).*the variance looks infinite"):
            run(15, 0.01, paths=4096, seed=1)


def test_the_variance_of_the_slope_of_a_root():
    with pytest.warns(AccuracyWarning, match="the variance looks infinite"):
        two_stocks().statistics(1, 0.25, paths=200_000, of="sqrt(abs(S - 1.2))", seed=1)


def test_a_derivative_that_is_zero_is_not_in_doubt():
    """That of a conserved sum is rounding, whose tails are heavy."""
    stepper, total = sdesmith.compile(model("sir"), wrt=["N", "beta"]), "S + I + R"
    with pytest.warns(AccuracyWarning, match="I: held at a bound"):  # and of nothing else
        assert abs(stepper.statistics(15, 0.05, paths=20_000, of=total, seed=1).gradient.array).max() < 1e-9
    found = sdesmith.estimate(two_stocks().sde, 1, "max(other - 1, 0)", tol=0.01, seed=1, wrt="sigma")
    assert found.gradient["sigma"] == found.gradient_error["sigma"] == 0


def test_steps_that_suit_only_a_path_at_rest():
    stepper = sdesmith.compile(SDE("x", "-k*x", 0, params={"k": 1}, x0=0), wrt="x")
    assert stepper.solve(1, 0.01).gradient["x"][0, -1, 0] == pytest.approx(np.exp(-1), 1e-4)
    for run in ({"rtol": 1e-6}, {"dt": 0.01, "params": {"k": 300}}):
        with pytest.warns(AccuracyWarning, match=r"too long for d\(x\)/d\(x\)"):
            stepper.solve(1, **run)


def test_a_derivative_that_is_not_finite():
    stepper = sdesmith.compile(SDE("x", "sqrt(a)", 1, params={"a": 0}, x0=0), wrt="a")
    with pytest.warns(AccuracyWarning, match=r"d\(x\)/d\(a\): not finite"):
        assert np.isfinite(stepper.solve(1, 0.1).x).all()
