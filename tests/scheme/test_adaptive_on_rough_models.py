"""Where a step and its halves can agree and both be wrong. The bare comparison fails each of these, in silence."""

import numpy as np
import pytest

import sdesmith
from sdesmith import SDE
from support import assert_mean

pytestmark = pytest.mark.filterwarnings("error::sdesmith.AccuracyWarning")
POSITIVE = [0, np.inf]


@pytest.mark.parametrize("unit", [1, 1e-12])
@pytest.mark.parametrize(
    ("drift", "diffusion", "keys", "t", "atol", "of", "exact"),
    [
        (0, "U", {"bounds": {"x": POSITIVE}}, 1, 0.05, abs, (2 / np.pi) ** 0.5),
        (0, "U", {"bounds": {"x": [*POSITIVE, "stick"]}, "x0": 0.5}, 1, 0.02, lambda x: x == 0, 0.61708),
        ("(0.04*U - x)/2", "sqrt(U*x)", {"bounds": {"x": POSITIVE}, "x0": 0.04}, 1, 0.003, abs, 0.04),
        ("(0.04*U - x)/2", "sqrt(U*Max(x, 0))", {"x0": 0.04}, 1, 0.003, np.positive, 0.04),
        (0, "where(x > 0, 2*U, U)", {}, 1, 0.05, np.positive, 0),
        ("-4*U*sign(x)", "U", {}, 1, 0.003, abs, 1 / 8),
        ("-4*U*tanh(1000*x/U)", "U", {}, 1, 0.003, abs, 1 / 8),
    ],
    ids=["reflected", "absorbed", "root on a bound", "root", "jump in the noise", "friction", "steep"],
)
def test_means_have_no_bias(drift, diffusion, keys, t, atol, of, exact, unit):
    stepper = sdesmith.compile(SDE("x", drift, diffusion, params={"U": 1}, bounds=keys.get("bounds")), 1.0)
    found = stepper.solve(t, x0=keys.get("x0", 0) * unit, params={"U": unit}, atol=atol * unit, paths=10_000, seed=1)
    assert_mean(of(found.final[:, 0] / unit), exact)


def test_an_epidemic_from_a_tenth_of_a_case():
    sde = SDE(
        ["S", "I", "R"],
        ["-a", "a - b", "b"],
        [["-sqrt(a)", 0], ["sqrt(a)", "-sqrt(b)"], [0, "sqrt(b)"]],
        define={"a": "0.3*S*I/10000", "b": "0.1*I"},
        bounds=dict.fromkeys("SIR", POSITIVE),
        x0=[9999.9, 0.1, 0],
    )
    final = sdesmith.compile(sde, 1.0).solve(10, atol=0.02, paths=10_000, seed=1).final
    assert_mean(final[:, 2], 0.319)
    np.testing.assert_allclose(final.sum(axis=1), 10_000, 1e-12)


FORCINGS = [
    "10*(Heaviside(t - 0.3) - Heaviside(t - 0.4))",
    "1e5*Heaviside(t - 0.3)*Heaviside(0.30001 - t)",
    "2*Heaviside(t - 0.5)",
    "exp(-((t - 0.3)/0.001)^2)/(0.001*sqrt(pi))",
    "exp(-((t - 0.5)/0.001)^2)/(0.001*sqrt(pi))",
    "50*(tanh(1e4*(t - 0.3)) - tanh(1e4*(t - 0.31)))",
    "2*sin(128*pi*t)^2",
]


@pytest.mark.parametrize("options", [{"order": 1.5}, {"scheme": "trapezoid"}], ids=str)
def test_no_forcing_is_passed_over(options):
    """Each has the integral 1."""
    for forcing in FORCINGS[:: 1 if "order" in options else 3]:
        found = sdesmith.compile(SDE("x", forcing, 0, x0=0), **options).solve(1, atol=1e-8)
        assert found.final[0, 0] == pytest.approx(1, abs=5e-6), forcing


@pytest.mark.parametrize(
    "force", ["-exp(200*(x - 0.97))", "-1e3*exp(-((x - 0.7)/0.002)^2)", "-1e4*Max(x - 0.9, 0)", "-x^n"]
)
def test_a_ball_comes_back_from_a_wall_at_its_own_speed(force):
    sde = SDE(["x", "v"], ["v", force], [[0], [0]], params={"n": 400}, x0=[0, 1])
    assert sdesmith.compile(sde, 2.5).solve(1.9, atol=1e-8).final[0, 1] == pytest.approx(-1, abs=1e-5)
