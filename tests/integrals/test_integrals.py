import itertools
import math
from fractions import Fraction as F

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import hermite_e

import paper
import sdesmith
from sdesmith.integrals import bias, coefficient, coefficients, error, error_bound, evaluate, least_q
from support import assert_mean

FAMILIES = st.text("012", min_size=1, max_size=4)
ZETA, DT = np.random.default_rng(0).standard_normal((7, 3, 5)), 0.3


def test_a_coefficient_is_the_papers_integral():
    x, y, z = sp.symbols("x y z")
    inner = sp.integrate(sp.legendre(1, x), (x, -1, y))
    middle = sp.integrate(-(y + 1) * sp.legendre(2, y) * inner, (y, -1, z))
    assert coefficient("010", (1, 2, 3)) == sp.integrate(sp.legendre(3, z) * middle, (z, -1, 1)) != 0
    assert coefficient("000", (0, 0, 0)) == F(4, 3)


@given(FAMILIES, st.data())
def test_coefficients_agree_with_numerical_integration(family, data):
    j = data.draw(st.tuples(*[st.integers(0, 3)] * len(family)))
    scale = math.sqrt(math.prod(2 * mode + 1 for mode in j)) / 2 ** (len(family) + sum(map(int, family)))
    assert scale * coefficient(family, j) == pytest.approx(paper.coefficient(family, j), abs=1e-14)
    assert coefficients(family, 3).get(j, 0) == coefficient(family, j)


@pytest.mark.parametrize(
    ("family", "q", "expected"),
    [
        ("000", 6, F(3754499729, 192008134890)),
        ("100", 2, F(17261, 2116800)),
        ("010", 2, F(8909, 529200)),
        ("001", 2, F(53513, 2116800)),
        ("0000", 2, F(234761, 10245312)),
        ("00000", 1, F(32131, 4233600)),
        ("1", 0, F(1, 12)),
        ("2", 2, 0),
    ],
)
def test_exact_errors(family, q, expected):
    assert error(family, q) == expected
    assert type(error(family, q)) is F


@pytest.mark.parametrize("q", [0, 1, 7, 300])
def test_the_closed_form_for_the_double_integral(q):
    assert error("00", q) == (F(1, 2) - sum(F(1, 4 * i * i - 1) for i in range(1, q + 1))) / 2


def test_different_indices_are_not_the_worst_but_the_bound_holds():
    assert float(error("000", 6, indices=(1, 2, 1))) == pytest.approx(0.019877, abs=1e-6)
    for indices in itertools.product((1, 2, 3), repeat=3):
        assert error("010", 2, indices=indices) <= error_bound("010", 2) == 6 * error("010", 2)


@pytest.mark.parametrize("k", range(2, 7))
@pytest.mark.parametrize("kind", ["ito", "combined"])
def test_equal_indices_give_hermite_polynomials(k, kind):
    expected = DT ** (k / 2) * hermite_e.hermeval(ZETA[:, 1, 0], [0] * k + [1]) / math.factorial(k)
    np.testing.assert_allclose(evaluate("0" * k, [2] * k, ZETA, dt=DT, q=2, kind=kind), expected, 0, 1e-14)
    assert error("0" * k, 2, indices=[1] * k, kind=kind) == 0


@given(FAMILIES.filter(lambda family: len(family) > 1), st.booleans(), st.data())
def test_evaluate_is_the_plain_sum(family, plain, data):
    indices = data.draw(st.tuples(*[st.integers(0, 2)] * len(family)))
    found = evaluate(family, [i + 1 for i in indices], ZETA, dt=DT, q=2, kind="stratonovich" if plain else "ito")
    np.testing.assert_allclose(found, paper.integral(family, indices, ZETA.transpose(1, 2, 0), DT, 2, plain), 0, 1e-14)


def ito(family, *indices):
    return evaluate(family, indices, ZETA, dt=DT, q=2, kind="combined")


def correction(family, *indices):
    return ito(family, *indices) - evaluate(family, indices, ZETA, dt=DT, q=2, kind="stratonovich")


@pytest.mark.parametrize("i", list(itertools.product((1, 2), repeat=3)))
def test_the_combined_relations_d1_d2_d3_and_903(i):
    (a, b, c), first, last = i, i[0] == i[1], i[1] == i[2]
    tail = DT**2 * ito("0", a) - ito("2", a)
    np.testing.assert_allclose(correction("001", *i), first * ito("2", c) / 2 + last * tail / 4, 0, 1e-15)
    np.testing.assert_allclose(correction("010", *i), first * ito("2", c) / 4 + last * tail / 4, 0, 1e-15)
    d3 = first * ito("2", c) / 4 - last * (ito("2", a) + DT * ito("1", a)) / 2
    np.testing.assert_allclose(correction("100", *i), d3, 0, 1e-15)
    z, w = ZETA[:, c - 1].T, ZETA[:, a - 1].T
    in_normals = first * (z[0] + 3**0.5 / 2 * z[1] + z[2] / 20**0.5) + (b == c) * (w[0] - w[2] / 5**0.5)
    np.testing.assert_allclose(correction("100", *i), DT**2.5 * in_normals / 12, 0, 1e-15)


@pytest.mark.parametrize("i", list(itertools.product((1, 2), repeat=4)))
def test_the_combined_relation_uu1(i):
    a, b, c, d = i
    expected = (a == b) * ito("10", c, d) / 2 - (b == c) * (ito("10", a, d) - ito("01", a, d)) / 2
    expected -= (c == d) * (DT * ito("00", a, b) + ito("01", a, b)) / 2 + (a == b and c == d) * DT**2 / 8
    np.testing.assert_allclose(correction("0000", *i), expected, 0, 1e-15)


@pytest.mark.parametrize("i", [(1, 1, 2, 3, 3), (1, 2, 2, 3, 3), (1, 1, 2, 2, 3), (1, 1, 1, 2, 2), (2, 1, 1, 1, 1)])
def test_the_combined_relation_uu2_as_corrected(i):
    a, b, c, d, e = i
    expected = (a == b) * ito("100", c, d, e) / 2 - (b == c) * (ito("100", a, d, e) - ito("010", a, d, e)) / 2
    expected -= (c == d) * (ito("010", a, b, e) - ito("001", a, b, e)) / 2
    expected -= (d == e) * (DT * ito("000", a, b, c) + ito("001", a, b, c)) / 2
    expected -= (a == b and c == d) * ito("2", e) / 8
    expected -= (b == c and d == e) * (DT**2 * ito("0", a) + 2 * DT * ito("1", a) + ito("2", a)) / 8
    expected += (a == b and d == e) * (DT * ito("1", c) + ito("2", c)) / 4
    np.testing.assert_allclose(correction("00000", *i), expected, 0, 1e-15)


@pytest.mark.parametrize("kind", ["ito", "stratonovich", "combined"])
@pytest.mark.parametrize(
    ("family", "indices"), [("01", (1, 1)), ("000", (1, 2, 1)), ("100", (1, 1, 2)), ("0000", (1, 1, 2, 2))]
)
def test_error_and_bias_agree_with_sampling(family, indices, kind):
    """The truth is a sum over a fine Brownian path: by left points for Itô, and midpoints for Stratonovich."""
    paths, steps, q = 4000, 1000, 1
    kicks = np.random.default_rng(5).standard_normal((paths, 2, steps)) / np.sqrt(steps)
    s = (np.arange(steps) + 0.5) / steps
    zeta = kicks @ (np.polynomial.legendre.legvander(2 * s - 1, 2) * np.sqrt([1, 3, 5]))
    inner = np.ones((paths, steps))
    for power, index in zip(family, indices, strict=True):
        pieces = inner * (-s) ** int(power) * kicks[:, index - 1]
        total = pieces.cumsum(axis=1)
        inner = total - pieces * (0.5 if kind == "stratonovich" else 1)
    gap = evaluate(family, indices, zeta, q=q, kind=kind) - total[:, -1]
    assert_mean(gap, float(bias(family, q, indices=indices, kind=kind)))
    assert_mean(gap**2, float(error(family, q, indices=indices, kind=kind)))


@given(st.sampled_from(["00", "01", "000", "010"]), st.sampled_from([0.5, 0.3, 0.2]), st.sampled_from([1.5, 2.0, 2.5]))
def test_least_q_is_the_least(family, dt, order):
    q, weight = least_q(family, dt=dt, order=order), len(family) + 2 * family.count("1")

    def worst(q):
        return max(error(family, q, indices=i) for i in itertools.product((1, 2, 3), repeat=len(family)))

    bound = F(str(dt)) ** (round(2 * order) + 1 - weight)
    assert worst(q) <= bound
    assert q == 0 or worst(q - 1) > bound


def test_least_q_in_the_tens_of_thousands_and_beyond():
    assert least_q("00", dt=0.05, order=2.5) == 20_000  # 1/(4(2q + 1)) ≤ 0.05^4
    assert least_q("00", dt=1e-9, order=2.5, indices=(1, 1)) == 0
    with pytest.raises(sdesmith.LimitError, match=r"\(000\)"):
        least_q("000", dt=0.01, order=2.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: error("0a", 1), "'00', '10'"),
        (lambda: error("0" * 10, 1), "1 to 9 digits"),
        (lambda: error(0, 1), "string"),
        (lambda: error("00", -1), "0, 1, 2"),
        (lambda: error("00", 1, indices=(1, 2, 3)), "Give 2"),
        (lambda: error("00", 1, indices=(0, 1)), "from 1"),
        (lambda: error("00", 1, kind="wick"), "'combined'"),
        (lambda: coefficient("000", (1, 2)), "Give 3"),
        (lambda: least_q("00", dt=0, order=1), "dt"),
        (lambda: evaluate("00", (1, 4), ZETA, q=1), "at least 4"),
        (lambda: evaluate("00", (1, 2), ZETA, q=5), "reads 6"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(sdesmith.InputError, match=message):
        call()
