"""Fitted strong orders, on coupled paths."""

import numpy as np
import pytest

import sdesmith
from support import ORDERS, SCHEMES, model

# Two states, two noises and time, with the solution (sinh(W1 + t), exp(0.3 W1 + 0.4 W2 + sin t)).
EXACT = ["sinh(W1/2 + t/2)", "exp(0.3*W1 + 0.4*W2 + sin(t))"]
SOLVABLE = sdesmith.SDE(
    ["x", "y"], ["x/8 + sqrt(1 + x^2)/2", "(0.125 + cos(t))*y"], [["sqrt(1 + x^2)/2", 0], ["0.3*y", "0.4*y"]], x0=[0, 1]
)


@pytest.mark.parametrize("order", ORDERS)
def test_slope_against_an_exact_solution(order):
    counts = [32, 64, 128, 256] if order <= 3 else [16, 32, 64, 128]  # beyond which the error is only rounding
    study = sdesmith.convergence(sdesmith.compile(SOLVABLE, order), 1, counts, paths=4000, seed=1, exact=EXACT)
    assert study.order > order - 0.2


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("order", [3.5, 4.0, 4.5])
def test_slope_of_the_high_orders_where_the_higher_modes_count(order, scheme):
    """y = exp(x) for an Ornstein-Uhlenbeck process x, whose every series ends. So log y has to follow x."""
    sde = sdesmith.SDE("y", "y*(1/8 - log(y))", "y/2", x0=2)
    exact, stepper = (
        sdesmith.compile(sdesmith.SDE("x", "-x", 0.5), 4.5),
        sdesmith.compile(sde, order, scheme=scheme, q=[3, 3, 2, 2, 1, 1]),
    )
    noise, counts = exact.noise(seed=1, paths=2000, steps=256, modes=5), [8, 16, 32]
    truth = np.exp(exact.solve(1, noise=noise, x0=np.log(2)).final)
    errors = [
        np.sqrt(np.mean((stepper.solve(1, noise=sdesmith.coarsen(noise, 256 // n)).final - truth) ** 2)) for n in counts
    ]
    assert -np.polyfit(np.log(counts), np.log(errors), 1)[0] > order - 0.2


@pytest.mark.parametrize("scheme", SCHEMES)
def test_an_equation_meant_as_stratonovich(scheme):
    sde = sdesmith.SDE("x", 0, "x", x0=1, calculus="stratonovich")
    stepper = sdesmith.compile(sde, 2.5, scheme=scheme)
    wiener = stepper.noise(seed=3, paths=50, steps=256)[:, :, 0, 0].sum(axis=1) / 16
    np.testing.assert_allclose(stepper.solve(1, 1 / 256, paths=50, seed=3).final[:, 0], np.exp(wiener), 1e-5)


def slope_under_the_rule(name, order, scheme, t, counts, C, reference_q):
    sde = model(name)
    steppers = [
        sdesmith.compile(sde, order, scheme=scheme, q=sdesmith.choose_q(sde, order, dt=t / count, C=C, scheme=scheme))
        for count in counts
    ]
    reference, finest, paths = sdesmith.compile(sde, max(order, 1.5), q=reference_q), 16 * counts[-1], 600
    truth = reference.solve(t, t / finest, paths=paths, seed=2).final
    noise = reference.noise(seed=2, paths=paths, steps=finest, modes=max(stepper.modes for stepper in steppers))
    finals = [
        s.solve(t, noise=sdesmith.coarsen(noise, finest // n)).final for s, n in zip(steppers, counts, strict=True)
    ]
    errors = [np.sqrt(((final - truth) ** 2).sum(axis=1).mean()) for final in finals]
    return -np.polyfit(np.log(counts), np.log(errors), 1)[0]


@pytest.mark.parametrize("scheme", ["taylor-ito", "taylor-stratonovich"])
@pytest.mark.parametrize("order", [2.0, 2.5])
@pytest.mark.parametrize("name", ["duffing", "lotka"])
def test_choose_q_keeps_the_order(name, order, scheme):
    assert slope_under_the_rule(name, order, scheme, 1, [16, 32, 64], 1, {"00": 8, "01": 8, "10": 8}) > order - 0.2


@pytest.mark.parametrize("scheme", ["taylor-ito", "taylor-stratonovich"])
@pytest.mark.parametrize(("order", "counts"), [(1.0, [16, 32, 64]), (1.5, [8, 16, 32])])
def test_choose_q_keeps_the_order_when_noise_does_not_commute(order, counts, scheme):
    assert slope_under_the_rule("trig", order, scheme, 1, counts, 1, {"00": 200, "000": 4}) > order - 0.2
