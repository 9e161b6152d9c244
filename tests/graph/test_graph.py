"""Random expressions: the graph's values and derivatives against SymPy's."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import assume, given
from hypothesis import strategies as st

from sdesmith.graph import Derivative, Graph, Importer, Level, Partials
from sdesmith.graph.values import array_values

X, Y, P = sp.symbols("x y p")
POINT = {X: 0.7, Y: -0.4, P: 1.3}
UNARY = [
    sp.sin,
    sp.cos,
    sp.atan,
    sp.tanh,
    sp.erf,
    lambda u: sp.sqrt(2 + u**2),
    lambda u: 1 / (3 + sp.exp(u)),
    lambda u: (1 + u**2) ** P,
]
EXPRESSIONS = st.recursive(
    st.sampled_from([X, Y, P, sp.Rational(1, 3), sp.Integer(-2)]),
    lambda inner: (
        st.builds(sp.Add, inner, inner)
        | st.builds(sp.Mul, inner, inner)
        | st.builds(lambda f, u: f(u), st.sampled_from(UNARY), inner)
    ),
    max_leaves=7,
)


def importer():
    graph = Graph()
    known = {s: graph.variable("x", s, Level.DYNAMIC, bit) for s, bit in ((X, 1), (Y, 2))}
    return Importer(graph, known | {P: graph.variable("x", P, Level.STATIC)})


@given(EXPRESSIONS, EXPRESSIONS)
def test_a_second_order_operator(f, b):
    read = importer()
    partials = Partials(read.graph)
    direction = Derivative(partials, {read(X): read(b), read(Y): read(P)})
    operator = Derivative(partials, {read(X): read(Y), read(Y): read(b)}, lambda _: [direction])
    second = b**2 * f.diff(X, 2) + 2 * b * P * f.diff(X, Y) + P**2 * f.diff(Y, 2)
    expected = float((Y * f.diff(X) + b * f.diff(Y) + second / 2).subs(POINT))
    assume(abs(expected) < 1e6)
    (found,) = array_values([operator(read(f))], {("x", s): np.float64(v) for s, v in POINT.items()})
    assert found == pytest.approx(expected, rel=1e-9, abs=1e-11)


@given(EXPRESSIONS, EXPRESSIONS)
def test_an_identity_of_polynomials_is_zero(a, b):
    read = importer()
    graph, u, v = read.graph, read(a), read(b)
    assume(not any(power.exp == sp.S.Half for power in (a + b).atoms(sp.Pow) | a.atoms(sp.Pow)))
    assert (
        graph.sub(graph.mul(graph.add([u, v]), graph.sub(u, v)), graph.sub(graph.power(u, 2), graph.power(v, 2)))
        is graph.zero
    )


@pytest.mark.parametrize(
    "difference",
    [
        sp.sqrt(X**2) - X,
        sp.sqrt(X * Y) - sp.sqrt(X) * sp.sqrt(Y),
        (X + sp.Rational(1, 10**40)) ** 2 - X**2,
        (2**127 - 1) * X,
    ],
)
def test_what_is_not_zero_is_kept(difference):
    read = importer()
    assert read(difference) is not read.graph.zero
