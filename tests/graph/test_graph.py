"""Random expressions: the graph's values and derivatives against SymPy's."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import assume, given
from hypothesis import strategies as st

from sdesmith import operations as ops
from sdesmith.graph import Chain, Derivative, Graph, Importer, Role, Variable
from sdesmith.graph.values import array_values

X, Y, P = sp.symbols("x y p")
POINT = {X: 0.7, Y: -0.4, P: 1.3}
VARIABLES = {X: Variable(Role.STATE, 0), Y: Variable(Role.STATE, 1), P: Variable(Role.PARAMETER, 0)}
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
    return Importer(graph, {symbol: graph.variable(variable) for symbol, variable in VARIABLES.items()})


def value_of(node):
    return array_values([node], {VARIABLES[symbol]: np.float64(value) for symbol, value in POINT.items()})[0]


@given(EXPRESSIONS, EXPRESSIONS)
def test_a_second_order_operator(f, b):
    read = importer()
    chain = Chain(read.graph)
    direction = Derivative(chain, {read(X): read(b), read(Y): read(P)})
    operator = Derivative(chain, {read(X): read(Y), read(Y): read(b)}, lambda _: [direction])
    second = b**2 * f.diff(X, 2) + 2 * b * P * f.diff(X, Y) + P**2 * f.diff(Y, 2)
    expected = float((Y * f.diff(X) + b * f.diff(Y) + second / 2).subs(POINT))
    assume(abs(expected) < 1e6)
    assert value_of(operator(read(f))) == pytest.approx(expected, rel=1e-9, abs=1e-11)


@given(EXPRESSIONS, EXPRESSIONS)
def test_derivatives_by_a_parameter(a, b):
    read, f = importer(), P**2 * a + b / (2 + P**2) + sp.Max(P * X, Y) * sp.sqrt(3 * P)
    by_p = Derivative(Chain(read.graph), {read(P): read.graph.one})
    smooth = f.subs(sp.Max(P * X, Y), P * X)  # the branch that holds at the point
    for node, count in ((by_p(read(f)), 1), (by_p(by_p(read(f))), 2)):
        expected = float(smooth.diff(P, count).subs(POINT))
        assume(abs(expected) < 1e6)
        assert value_of(node) == pytest.approx(expected, rel=1e-9, abs=1e-11)


def test_what_the_graph_cannot_differentiate_by_is_refused():
    read = importer()
    for node in (read.graph.variable(Variable(Role.NORMAL, (1, 0))), read(X * Y)):
        with pytest.raises(TypeError, match="cannot differentiate"):
            Derivative(Chain(read.graph), {node: read.graph.one})


def test_a_call_has_to_fit_its_operation():
    read = importer()
    x, condition = read(X), read(X < Y)
    for op, args in [(ops.LESS, [x]), (ops.EXP, [condition]), (ops.AND, [condition, x]), (ops.SUM, [x, x])]:
        with pytest.raises(TypeError, match="does not take"):
            read.graph.call(op, *args)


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
