"""`estimate` on each kind of model, against exact values; and what it says where it cannot be right."""

import math

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import ncx2

import sdesmith
from sdesmith import SDE, AccuracyWarning, InputError, PathWarning, estimate
from sdesmith.estimation.bias import Corrections, Ratios, bias_of, slow_remainder
from sdesmith.scheme import Options

pytestmark = pytest.mark.filterwarnings("error::sdesmith.AccuracyWarning")
GBM = SDE("x", "u", "s*x^p", params={"u": 0, "s": 1}, define={"p": 1}, x0=1)
OU = SDE("x", "u - k*x", "s", params={"u": 0, "k": 0, "s": 1}, x0=0)  # by default Brownian motion
AREA = SDE(["x", "y", "a"], [0, 0, 0], [[1, 0], [0, 1], ["-y/2", "x/2"]], x0=[0, 0, 0])
JUMPS = {"jump": {"rate": "rate", "set": {"x": "x + size"}}, "cross": {"when": "x >= 1"}}
JUMPY = SDE("x", 0, "s", params={"rate": 0, "size": 1, "s": 1}, x0=0, events=JUMPS, track={"top": "max(x)"})
NETWORK = SDE(
    "x", "A @ x - x", "dW", noise=["dW"], shape={"x": 40, "dW": 40}, params={"A": np.full((40, 40), 0.01)}, x0={"x": 1}
)
VAN_DER_POL = SDE(["x", "v"], ["v", "1000*((1 - x^2)*v - x)"], [[0], [1]], x0=[2, 0])  # LSODA gives its end
TABLED = SDE("x", 0, "0.2*x", x0=1, tables={"pay": sdesmith.Table([[0, 2.2, 12.2]], [0, 0, 10])})
CIR, SCALE = SDE("x", "0.04 - x", "sqrt(x)", x0=0.04, bounds={"x": [0, np.inf]}), (1 - 1 / math.e) / 4
STEPS = sdesmith.Hold([0, 0.3, 0.31], [1, 5, -1])
OUT_OF_THE_MONEY = ndtr((0.02 - math.log(2.2)) / 0.2) - 2.2 * ndtr((-0.02 - math.log(2.2)) / 0.2)

KNOWN = {
    "no noise": (OU, "x", 1e-9, 1 - math.exp(-1), {"u": 1, "k": 1, "s": 0}),
    "no noise, and a condition": (OU, "where(x > 0, 1, 0)", 1e-9, 1, {"u": 1, "s": 0}),
    "a constant": (OU, "2*t + where(t > 5, 1, 0)", 1e-12, 2, {}),
    "an input": (OU, ["x", "u*x^2"], 1e-4, [-0.34, -1.1156], {"u": STEPS}),
    "stiff noise": (OU, "x^2", 1e-2, 1, {"k": 5e3, "s": 100}),
    "a stiff drift": (
        SDE(["x", "y"], ["1e6*(y - x)", "-y"], [[0], [1]], x0=[0, 1]),
        "x^2",
        1e-3,
        (1 + math.exp(-2)) / 2,
        {},
    ),
    "a signal that coarse steps alias": (SDE("x", "sin(64*pi*t)^2", 1, x0=0), "x", 1e-3, 0.5, {}),
    "a pulse between coarse steps": (SDE("x", "100*exp(-1e6*(t - 0.3)^2)", 1, x0=0), "x", 1e-3, 0.1 * math.pi**0.5, {}),
    "coarse steps that leave the domain": (GBM, "log(x)", 1e-3, -2, {"s": 2}),
    "far out of the money": (GBM, "max(x - K, 0)", 1e-6, OUT_OF_THE_MONEY, {"s": 0.2, "K": 2.2}),
    "deep in the money": (GBM, "max(x - 0.1, 0)", 1e-5, 0.9, {"s": 0.2}),
    "a rare, large payment": (OU, "x + 1e4*where(x > 4, 1, 0)", 0.05, 1e4 * ndtr(-4), {}),
    "a rare, large jump": (JUMPY, "x", 0.1, 1, {"rate": 1e-3, "size": 1e3}),
    "a tail with a variance": (OU, "abs(x)^(-1/4)", 1e-3, math.gamma(3 / 8) / math.pi**0.5 / 2**0.125, {}),
    "jumps alone": (JUMPY, ["x", "count(jump)"], 2e-2, 3, {"rate": 3, "s": 0}),
    "an extreme and a crossing": (
        JUMPY,
        ["top", "min(count(cross), 1)"],
        3e-3,
        [(2 / math.pi) ** 0.5, 2 * ndtr(-1)],
        {},
    ),
    "a reflection": (SDE("x", 0, 1, x0=0, bounds={"x": [0, np.inf]}), "x", 2e-3, (2 / math.pi) ** 0.5, {}),
    "a stiff jump that long implicit steps skip": (VAN_DER_POL, "x", 0.05, -1.888, {}),
    "a rare payment from a table": (TABLED, "pay(x)", 1e-6, OUT_OF_THE_MONEY, {}),
    "a rare step of floor": (GBM, "floor(x/2.2)", 3e-6, ndtr((-0.02 - math.log(2.2)) / 0.2), {"s": 0.2}),
    "a bias that falls slowly, at a bound": (
        CIR,
        "where(x < 1e-4, 1, 0)",
        0.02,
        ncx2.cdf(1e-4 / SCALE, 0.16, 0.04 / math.e / SCALE),
        {},
    ),
    "an array": (NETWORK, ["mean(x)", "x"], 2e-3, math.exp(-0.6), {}),
}


@pytest.mark.parametrize("name", KNOWN)
def test_a_known_mean(name):
    sde, of, tol, exact, params = KNOWN[name]
    found = estimate(sde, 1, of, tol=tol, params=params, seed=1)
    assert found.met.all() and (found.error <= tol).all() and not found.doubts
    assert (abs(found.value - exact) <= 3 * found.error + 1e-15).all()
    assert (found.options["scheme"] != "taylor-ito") == ("stiff" in name)


@pytest.mark.parametrize("unit", [2.0**-600, 2.0**600])
def test_units_change_nothing(unit):
    usual, other = (estimate(GBM, 1, "x", tol=1e-4 * u, x0=[u], params={"s": 0.2}, seed=1) for u in (1, unit))
    assert usual.paths == other.paths
    np.testing.assert_allclose([other.value, other.error], unit * np.array([usual.value, usual.error]), rtol=1e-9)


def test_weights_add_no_scatter_to_a_value_that_has_none():
    found = estimate(OU, 1, "x", tol=1e-12, params={"u": 1, "k": 1, "s": 0}, seed=1)
    assert found.met[0] and found.stderr[0] < 1e-15 and found.paths < 1000


def test_a_bias_of_order_one_half_is_extrapolated():
    found = estimate(SDE("x", 0, 1, x0=0, stop="x >= 1"), 1, "where(stop_time <= t, 1, 0)", tol=3e-3, seed=1)
    assert found.extrapolated[0] and found.value[0] == pytest.approx(2 * ndtr(-1), abs=2.5 * found.error[0])
    assert sum(level.mean[0] for level in found.levels if level.summed) < 2 * ndtr(-1) - 2 * found.error[0]


@pytest.mark.parametrize("q", [1, 3])
def test_levy_areas_get_their_whole_variance_only_for_means(q):
    """The area is bilinear in the normals, so its variance is the sum of its squares on pairs of unit vectors."""
    units = np.eye(q + 1)
    noise = np.array([[[first, second]] for first in units for second in units])
    weak, usual = sdesmith.Stepper(AREA, Options.checked(1.5, q=[q, 0], weak=True)), sdesmith.compile(AREA, q=[q, 0])
    variances = [(stepper.solve(1, noise=noise, check=False)["a"][:, -1] ** 2).sum() for stepper in (weak, usual)]
    assert variances == pytest.approx([1 / 4, 1 / 4 - 1 / (4 * (2 * q + 1))], abs=1e-14)


def test_noise_that_does_not_commute_has_weak_order_two():
    found = estimate(AREA, 1, "a^4", tol=1e-3, seed=1)
    steppers = sdesmith.Stepper(AREA, Options.checked(**found.options)), sdesmith.compile(AREA, q=[1, 0])
    exact = {"of": "cos(2*a)", "exact": [1 / math.cosh(1)], "paths": 4 * 10**6, "seed": 1}
    orders = [sdesmith.convergence(stepper, 1, [4, 8], **exact).order for stepper in steppers]
    assert found.value[0] == pytest.approx(5 / 16, abs=3e-3)
    assert orders == [pytest.approx(2, abs=0.5), pytest.approx(1, abs=0.25)]


DOUBTED = {
    "too rare for the sample: 0 of": (OU, "where(x > 7, 1, 0)", 1e-3, {}),
    "too rare for the sample \\(jump\\)": (JUMPY, "count(jump)", 1e-3, {"rate": 1e-9}),
    "variance looks infinite": (OU, "1/x", 1e-2, {}),
    "a few paths carry the mean": (OU, "exp(x^2/2.5)", 1e-1, {}),
    "no limit as the steps shorten": (JUMPY, "count(cross)", 1e-2, {}),
    "below their rounding": (OU, "1 + x", 1e-18, {}),
    "corrections do not settle": (SDE("x", "1/(1 - t + 1e-300)", 1, x0=0), "x", 1e-2, {}),
}


@pytest.mark.parametrize("reason", DOUBTED)
def test_a_mean_that_cannot_be_trusted_says_so_and_spares_the_others(reason):
    sde, of, tol, params = DOUBTED[reason]
    with pytest.warns(AccuracyWarning, match=f"not met.*{reason}") as caught:
        found = estimate(sde, 1, [of, "t"], tol=[tol, 1e-6], params=params, seed=1)
    assert found.met.tolist() == [False, True] and found.error[0] == math.inf and "not met" in repr(found)
    assert found.doubts == tuple(str(each.message) for each in caught)


def test_a_narrow_barrier_is_not_stepped_over():
    wall = SDE("x", "10*(x - 0.5)/0.05^2*exp(-(x - 0.5)^2/(2*0.05^2))", 1, x0=0)  # of 20 kT
    found = estimate(wall, 1, "x", tol=2e-2, seed=3)
    mirror = 0.368  # the free length to its left, the integral of exp(-V/kT) from 0 on
    reflected = mirror - (2 / math.pi) ** 0.5 * math.exp(-(mirror**2) / 2) - mirror * (2 * ndtr(mirror) - 1)
    assert found.met[0] and found.value[0] == pytest.approx(reflected, abs=0.06)


def test_a_drift_that_each_correction_hides_is_seen_over_many():
    means = np.c_[0.5 * 1.06 ** -np.array([0, 6, 12])]
    noisy, settled = (
        Corrections(np.c_[[last] * 3], np.full((3, 1), error**2)) for last, error in ((0, 0.01), (0, 1e-4))
    )
    assert slow_remainder(means, np.full((3, 1), 1e-8), 6, noisy) == pytest.approx(means[-1], rel=0.02)
    assert slow_remainder(means, np.full((3, 1), 1e-8), 6, settled) == 0


def test_paths_that_fail_are_told_of():
    with pytest.warns(PathWarning, match="not met, since paths fail. .* became non-finite"):
        found = estimate(SDE("x", "x^2", 1, x0=0.5), 1, "tanh(x)", tol=1e-2, seed=1)
    assert not found.met[0] and found.error[0] == math.inf and abs(found.value[0]) < 1


@pytest.mark.parametrize(("sde", "of"), [(OU, "log(x)"), (OU, "1/(t - 1)"), (JUMPY, "first(cross)")])
def test_an_expression_that_is_not_finite_is_an_error(sde, of):
    with pytest.raises(InputError, match=r"of: .* is not finite on .* paths"):
        estimate(sde, 1, ["x", of], tol=1e-2, seed=1)


@pytest.mark.parametrize(
    ("means", "least"),
    [
        ([4, 2, 1], 1),  # as theory says
        ([4, 2, 0], 1),  # the last passes through zero
        ([2, 2**0.5, 1], 2.4),  # more slowly than theory says
        ([-1, 1, 0.5], 1.7),  # just after a turn
        ([1, 1, 1], math.inf),
    ],
)
def test_the_bias_is_at_least_what_the_corrections_promise(means, least):
    found = bias_of(Corrections(np.c_[means].astype(float), np.full((3, 1), 1e-8)), Ratios.trusting(2.0), np.ones(1))
    assert least <= found.size[0] * 1.001 <= 1.3 * least
