"""Compiled steps of random models against the paper's formulas, on the same ζ."""

import numpy as np
import pytest
import sympy as sp

import paper
import sdesmith

EACH_ITS_OWN = {"00": 5, "10": 3, "01": 4, "000": 3, "100": 1, "010": 2, "001": 0, "0000": 2, "00000": 1}
SMALL = dict.fromkeys(EACH_ITS_OWN, 1) | {"00": 2, "00000": 0}


def random_model(rng, n, m):
    states, t = sp.symbols(f"x:{n}"), sp.Symbol("t")
    factors = [*states, t, sp.S.One]

    def polynomial():
        picks = rng.integers(len(factors), size=(3, 2))
        return sum(sp.Rational(int(rng.integers(-9, 10)), 10) * factors[i] * factors[j] for i, j in picks)

    return states, t, [polynomial() for _ in states], [[polynomial() for _ in range(m)] for _ in states]


@pytest.mark.parametrize("scheme", ["taylor-ito", "taylor-stratonovich"])
@pytest.mark.parametrize(
    ("n", "m", "order", "q"),
    [
        (1, 1, 2.5, EACH_ITS_OWN),
        (2, 2, 2.0, EACH_ITS_OWN),
        (2, 2, 2.5, EACH_ITS_OWN),
        (1, 3, 2.5, SMALL),
        (3, 3, 2.0, SMALL),
    ],
)
def test_a_step_is_the_papers(n, m, order, q, scheme, unoptimised):
    rng = np.random.default_rng([n, m, len(scheme)])
    states, t, drift, diffusion = random_model(rng, n, m)
    x, zeta = rng.uniform(-1, 1, n), rng.standard_normal((m, 6))
    stepper = sdesmith.compile(sdesmith.SDE(states, drift, diffusion), order, scheme=scheme, q=q)
    expected = paper.step(states, t, drift, diffusion, x, 0.7, 0.3, zeta, order, q, "strat" in scheme)
    np.testing.assert_allclose(stepper.step(x, 0.7, 0.3, zeta), expected, 0, 1e-12)


def test_merging_keeps_the_value_when_families_that_meet_have_different_q(unoptimised):
    x, y, t = sp.symbols("x y t")
    drift, diffusion = [x - x * y, x * y - y], [[x / 3, 0], [0, y / 5]]
    zeta = np.random.default_rng(1).standard_normal((2, 6))
    stepper = sdesmith.compile(sdesmith.SDE([x, y], drift, diffusion), 2.5, q=EACH_ITS_OWN)
    expected = paper.step([x, y], t, drift, diffusion, [1, 0.5], 0, 0.4, zeta, 2.5, EACH_ITS_OWN)
    np.testing.assert_allclose(stepper.step([1, 0.5], 0, 0.4, zeta), expected, 0, 1e-13)
