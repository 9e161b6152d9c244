"""A gradient that would be wrong is refused, or comes with a warning."""

import numpy as np
import pytest

import sdesmith
from sdesmith import SDE, AccuracyWarning, InputError, LimitError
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
    "of", ["where(S > 1, 1, 0)", "Heaviside(S - 1)*S", "floor(S)", "sign(S - 1)", "(top < 1.2)*max(S - 1, 0)"]
)
def test_a_payoff_that_jumps_is_refused(of):
    with pytest.raises(InputError, match=r"would be wrong, since it jumps.*spread"):
        two_stocks().statistics(1, 0.1, paths=100, of=of)
    with pytest.raises(InputError, match="it jumps"):
        sdesmith.estimate(two_stocks().sde, 1, of, tol=0.1, wrt="sigma")


def test_a_comparison_that_is_a_mere_kink_or_does_not_move_is_fine():
    of = ["max(S - 1, 0)", "(S > 1)*(S - 1)", "where(S > 1, S - 1, 0)", "(other > 0)*max(S - 1, 0)"]
    found = two_stocks().statistics(1, 0.1, paths=1000, of=of, seed=1, check=False).gradient["sigma"][-1]
    np.testing.assert_allclose(found, found[0])
    assert abs(found[0] - 0.397) < 0.1


def test_paths_that_gain_and_lose_spikes_are_not_averaged_in_silence():
    spike = {"when": "v >= 1", "set": {"v": 0}}
    keys = {"params": {"mu": 1.6}, "x0": [0, 1.5], "events": {"spike": spike}}
    stepper = sdesmith.compile(SDE(["v", "I"], ["I - v", "3*(mu - I)"], [[0], [0.5]], **keys), wrt="mu")
    with pytest.warns(AccuracyWarning, match="spike: the event's time is random"):
        stepper.solve(3, 0.02, paths=10, seed=1)
    for of in ("v", "count(spike)"):
        with pytest.raises(InputError, match="gain or lose"):
            stepper.statistics(3, 0.02, paths=10, of=of)
    assert stepper.statistics(3, 0.02, paths=10, of="I").gradient["mu"][-1, 0] == pytest.approx(1, abs=1e-3)


def test_the_variance_of_chaotic_derivatives():
    stepper = sdesmith.compile(model("lorenz"), wrt="rho")
    stepper.statistics(0.2, 0.01, paths=4096, seed=1)
    for run in (stepper.statistics, stepper.solve):
        with pytest.warns(AccuracyWarning, match=r"d\(x\)/d\(rho\).*the variance looks infinite"):
            run(15, 0.01, paths=4096, seed=1)


def test_a_derivative_that_is_zero_is_not_in_doubt():
    """That of a conserved sum is rounding, whose tails are heavy."""
    stepper, total = sdesmith.compile(model("sir"), wrt=["N", "beta"]), "S + I + R"
    assert abs(stepper.statistics(10, 0.05, paths=20_000, of=total, seed=1).gradient.array).max() < 1e-9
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
