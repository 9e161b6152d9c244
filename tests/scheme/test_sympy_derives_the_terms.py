"""`terms` against plain nested differentiation of whole expressions, and where its rules come from."""

from functools import reduce

import numpy as np
import pytest
import sympy as sp

import sdesmith
from sdesmith import SDE
from sdesmith.ensemble.observables import variable_values
from sdesmith.graph import STEP, Role, Variable, rules
from sdesmith.graph.values import array_values
from sdesmith.scheme import Options, assemble, expand
from support import EXAMPLE_MODELS, model

TIMED = SDE(
    ["x", "y"],
    ["x^p*cos(t) - atan2(y, x)", "log(1 + exp(x - y))/sqrt(x)"],
    [["tanh(x*y)", "t"], ["1/(2 + 3*exp(-x))", "erf(y)"]],
    params={"p": 1.3},
    x0=[0.8, 0.6],
)


def plain_terms(sde, order, stratonovich):
    """Every term by name, zero or not, from the definitions of G and L."""
    sde = sde.scalars
    states, t = [sde.symbols[name] for name in sde.state], sde.symbols[sde.time]
    drift, B = (sp.Matrix(entries) for entries in (sde.drift, sde.diffusion))
    for name, value in reversed(sde.define.items()):
        drift, B = drift.subs(name, value), B.subs(name, value)
    if sde.correlation is not None:
        B = B * sp.Matrix(sde.correlation).cholesky(hermitian=False)

    def along(field, f):
        return sum((c * sp.diff(f, x) for c, x in zip(field, states, strict=True) if c != 0), sp.zeros(sde.n, 1))

    def ito(f):
        pairs = [(i, k, c) for (i, k), c in (B * B.T).todok().items()]
        second = sum((c * sp.diff(f, states[i], states[k]) for i, k, c in pairs), sp.zeros(sde.n, 1))
        return sp.diff(f, t) + along(drift, f) + second / 2

    bar, a, L = "", drift, ito
    if stratonovich:
        a = drift - sum((along(B[:, j], B[:, j]) for j in range(sde.m)), sp.zeros(sde.n, 1)) / 2
        bar, L = "bar", lambda f: sp.diff(f, t) + along(a, f)
    found, top = {}, round(2 * order)
    pending = [(f"B{j + 1}", B[:, j], 1) for j in range(sde.m)] + [(f"a{bar}", a, 2)] * (top >= 2)
    for name, f, weight in pending:
        found[name] = f
        if weight < top and f != sp.zeros(sde.n, 1):
            pending += [(f"G{j + 1}{name}", along(B[:, j], f), weight + 1) for j in range(sde.m)]
            pending += [(f"L{bar}{name}", L(f), weight + 2)] if weight + 2 <= top else []
    if top % 2:
        found["L" * (top // 2) + "a"] = reduce(lambda f, _: ito(f), range(top // 2), drift)
    return found


def values_at_a_point(sde, columns):
    rng = np.random.default_rng(1)
    point = dict(zip(sde.elements, np.add(sde.x0, rng.uniform(0.1, 0.4, sde.n)), strict=True)) | {
        sde.time: 0.3,
        **sde.params,
    }
    evaluate = sp.lambdify(
        [sde.scalars.symbols[name] for name in point], [list(column) for column in columns], "math", cse=True
    )
    return np.array(evaluate(*point.values()), float)


@pytest.mark.parametrize(
    ("sde", "order", "scheme"),
    [
        *(
            pytest.param(model(name), 2.0 if name != "lorenz96" else 1.5, "taylor-ito", id=name)
            for name in EXAMPLE_MODELS
        ),
        (TIMED, 1.5, "taylor-ito"),
        (TIMED, 1.5, "taylor-stratonovich"),
        (model("trig"), 2.5, "taylor-stratonovich"),
        (model("duffing"), 4.5, "taylor-ito"),
        (model("duffing"), 4.5, "taylor-stratonovich"),
        (model("lorenz"), 3.5, "taylor-ito"),
    ],
)
def test_terms_equal_those_of_nested_differentiation(sde, order, scheme):
    found, expected = sdesmith.terms(sde, order, scheme=scheme), plain_terms(sde, order, "strat" in scheme)
    assert set(found) <= set(expected)
    ours, theirs = values_at_a_point(sde, map(found.__getitem__, expected)), values_at_a_point(sde, expected.values())
    for name, row, wanted in zip(expected, ours, theirs, strict=True):
        np.testing.assert_allclose(row, wanted, 1e-9, 1e-11 * max(abs(wanted).max(), 1), err_msg=name)


@pytest.fixture
def with_diff(monkeypatch):
    """Puts another function in the place of sympy.diff, and forgets the rules before and after."""

    def forget():
        for cached in (rules.partial_rule, rules.branch_rule, rules._partial):
            cached.cache_clear()

    forget()
    yield lambda function: monkeypatch.setattr(sp, "diff", function)
    forget()


@pytest.mark.parametrize(
    "diffusion", ["x + y", "x*y", "x^3", "sqrt(x)", "sin(x)", "x^p", "abs(x)", "where(y > 0, x, 1)"]
)
def test_a_wrong_sympy_gives_wrong_terms(diffusion, with_diff):
    """So no rule is written anywhere else: not for sums, products, powers or branches."""
    sde = SDE(["x", "y"], [0, 0], [[diffusion], [0]], params={"p": 2})
    point, real = {"x": 0.7, "y": 0.4, "p": 2}, sp.diff
    entry = sde.diffusion[0, 0].subs("y", 0.4).subs("p", 2)
    right = float(entry.subs(point)) * float((entry.subs("x", 0.7 + 1e-6) - entry.subs("x", 0.7 - 1e-6)) / 2e-6)
    with_diff(lambda *arguments: 3 * real(*arguments))
    assert float(sdesmith.terms(sde, 1.0)["G1B1"][0].subs(point)) == pytest.approx(3 * right)


def test_sympy_is_asked_once_for_each_shape(with_diff):
    asked, real = [], sp.diff
    with_diff(lambda *arguments: asked.append(arguments) or real(*arguments))
    for name in ("trig", "lorenz96", "trig"):
        expand(model(name), 2.5, "ito")
    assert 4 < len(asked) == len(set(asked)) < 40


@pytest.mark.parametrize("name", ["kappa", "xi", "rho", "v"])
def test_a_whole_step_can_be_differentiated(name):
    """By a parameter, also through the correlation, or by a state. The reference is a central difference."""
    sde = model("heston")
    expansion = expand(sde, 2.5, "ito")
    update = assemble(expansion, Options.checked(2.5)).step.outputs["y"]
    zeta = np.random.default_rng(2).standard_normal((2, 5))

    def values(nodes, change=0.0):
        given = {"S": 100.0, "v": 0.05, **sde.params}
        x, v, *params = (np.float64(value + change * (key == name)) for key, value in given.items())
        normals = {Variable(Role.NORMAL, (i + 1, j)): value for (i, j), value in np.ndenumerate(zeta)}
        return np.array(array_values(nodes, variable_values(0.0, [x, v], params) | normals | {STEP: np.float64(0.01)}))

    derivative = values([expansion.equation.by(name)(node) for node in update])
    assert derivative.all()
    np.testing.assert_allclose(derivative, (values(update, 1e-5) - values(update, -1e-5)) / 2e-5, 1e-6, 2e-9)
