import re
from fractions import Fraction

import pytest
import sympy as sp

import sdesmith
from sdesmith import SDE, integrals, limits
from sdesmith.codegen import derive
from sdesmith.graph import Graph
from sdesmith.scheme import Options, assess, expand
from support import duffing, model, rich


def accuracy(sde, order, scheme="taylor-ito", q=None):
    options = Options.checked(order, scheme, q)
    return assess(expand(sde, order, options.kind), options)


def lorenz96(n):
    x = [f"x{i}" for i in range(n)]
    drift = [f"({x[(i + 1) % n]} - {x[i - 2]})*{x[i - 1]} - {x[i]} + F" for i in range(n)]
    return SDE(x, drift, [["s" if i == j else 0 for j in range(n)] for i in range(n)], params={"F": 8, "s": 1})


def test_zero_terms_are_pruned_but_can_be_looked_up():
    terms = sdesmith.terms(model("lorenz"), 1.5)
    assert set(terms) == {"a", "La", "B1", "B2", "B3", "G1a", "G2a", "G3a"}
    assert terms["G1B2"] == sp.zeros(3, 1)
    for absent in ("G4B1", "LLa", "abar", "nonsense"):
        with pytest.raises(KeyError):
            terms[absent]


def test_terms_use_the_callers_symbols_and_independent_noises():
    x, y = sp.symbols("x y", positive=True)
    terms = sdesmith.terms(SDE([x, y], [0, 0], sp.diag(x, y), correlation=0.6), 0.5)
    assert terms == {"B1": sp.Matrix([x, 3 * y / 5]), "B2": sp.Matrix([0, 4 * y / 5])}


def test_terms_with_branches_can_be_shown():
    terms = sdesmith.terms(SDE("x", "-x*abs(x) + Heaviside(x - 1)", "sqrt(Max(x, 0))"), 1.5)
    x = sp.Symbol("x")
    assert terms["G1B1"].subs(x, 4)[0] == sp.S.Half
    assert terms["G1B1"].subs(x, -4)[0] == 0


@pytest.mark.parametrize(
    ("sde", "order", "scheme", "noise", "asymptotic"),
    [
        (model("lorenz"), 1.5, "taylor-ito", "additive", 1.5),
        (model("lotka"), 1.5, "taylor-stratonovich", "diagonal and commuting", 1.5),
        (model("duffing"), 2.5, "taylor-ito", "scalar", 1.5),
        (model("duffing"), 2.5, "taylor-stratonovich", "scalar", 1.0),
        (model("trig"), 2.5, "taylor-ito", "non-commuting", 0.5),
        (SDE("x", "x", [["0.3*x", "s*x"]], params={"s": 1}), 3.0, "taylor-ito", "commuting", 3.0),
        (SDE("x", "-x^3", 0), 3.0, "taylor-ito", "none", 3.0),
    ],
)
def test_the_asymptotic_order(sde, order, scheme, noise, asymptotic):
    found = accuracy(sde, order, scheme)
    assert (found.noise, found.asymptotic_order) == (noise, asymptotic)


def test_noise_that_commutes_only_by_an_identity_is_found_and_is_cheap():
    sde = SDE("x", 0, [["x*(sin(x)^2 + cos(x)^2)", "(x + 1)^2 - x^2 - 1"]])
    assert accuracy(sde, 1.5).noise == "commuting"
    assert derive(sde, Options.checked(1.5, q=10**9)).program.counts["normals"] == 2


def test_errors_of_merged_integrals_cancel_only_with_one_q():
    def error(q):
        return float(next(e for e in accuracy(model("trig"), 2.0, q=q).integrals if e.term == "G1LB2").mean_square)

    assert error({"10": 8, "01": 8}) == pytest.approx(1.2e-5, rel=0.05)
    assert error({"10": 8, "01": 9}) == pytest.approx(5.1e-4, rel=0.05)


def test_describe_says_what_limits_the_order():
    text = " ".join(duffing().describe().split())
    assert "scalar" in text
    assert "truncation of -I01(1,1) + I10(1,1) limits it" in text
    assert duffing().asymptotic_order == 1.5
    text = " ".join(rich().describe().split())
    assert all(word in text for word in ("kink", "Max", "bound", "stop", "non-commuting"))


def test_notebook_displays():
    assert "&gt;= level" in rich()._repr_html_()
    assert r"dv &= " in model("heston")._repr_latex_()
    assert r"\rho" in model("heston")._repr_latex_()


def test_choose_q_asks_only_for_what_the_model_has():
    assert sdesmith.choose_q(model("lotka"), 1.5, dt=1e-6) == {"00": 0, "000": 0}
    chosen = sdesmith.choose_q(model("trig"), 1.5, dt=0.02)
    assert chosen == {family: integrals.least_q(family, dt=0.02, order=1.5) for family in ("00", "000")}


@pytest.mark.parametrize("scheme", ["taylor-ito", "taylor-ito-combined", "taylor-stratonovich"])
@pytest.mark.parametrize(
    ("name", "order", "dt"), [("duffing", 2.5, "1/64"), ("lotka", 3.0, "1/16"), ("trig", 2.0, "1/8")]
)
def test_choose_q_meets_the_rule_and_no_smaller_q_does(name, order, dt, scheme):
    dt, twice = Fraction(dt), round(2 * order)

    def holds(q):
        return all(
            e.mean_square * dt**e.weight <= dt ** (twice + 1) and e.bias**2 * dt**e.weight <= dt ** (twice + 2)
            for e in accuracy(model(name), order, scheme, q).integrals
        )

    q = sdesmith.choose_q(model(name), order, dt=float(dt), scheme=scheme)
    assert holds(q)
    assert not holds({family: value - (value == max(q.values())) for family, value in q.items()})


def test_a_rule_out_of_reach_is_refused_before_expanding():
    with pytest.raises(sdesmith.LimitError, match=r"about 12,500,000 for the family \(00\).*larger dt"):
        sdesmith.choose_q(model("trig"), 2.5, dt=0.01)
    with pytest.raises(sdesmith.LimitError, match=r"\(000\)"):
        sdesmith.compile(model("trig"), 1.5, q=500)


def test_a_dense_model_is_refused_with_what_to_lower():
    x = [f"x{i}" for i in range(20)]
    sde = SDE(x, [f"-{v}" for v in x], [[f"sin({a})*{b}" for b in x] for a in x])
    with pytest.raises(sdesmith.LimitError, match=r"highest in reach is 1\.0.*Lower the order"):
        sdesmith.compile(sde, 3.0)


@pytest.mark.parametrize(("limit", "value"), [("OPERATOR_TERMS", 100), ("OPERATOR_TERMS", 700), ("OPERATIONS", 1000)])
def test_the_order_that_a_refusal_names_is_in_reach_and_the_next_is_not(limit, value, monkeypatch):
    monkeypatch.setattr(limits, limit, value)

    def highest_named(order):
        with pytest.raises(sdesmith.LimitError, match=f"Order {order} is out of reach") as caught:
            sdesmith.compile(model("lotka"), order)
        return float(re.search(r"highest in reach is (\d\.\d)", str(caught.value))[1])

    highest = highest_named(4.5)
    assert derive(model("lotka"), Options.checked(highest)).options.order == highest_named(highest + 0.5) == highest


def test_terms_names_the_highest_order_too(monkeypatch):
    monkeypatch.setattr(limits, "OPERATOR_TERMS", 100)
    with pytest.raises(sdesmith.LimitError, match=r"highest in reach is 2\.5"):
        sdesmith.terms(model("lotka"), 4.0)


def test_an_order_far_out_of_reach_is_refused_without_being_worked_through(monkeypatch):
    x, graphs = [f"x{i}" for i in range(4)], []
    sde = SDE(x, [f"-{v}" for v in x], [[f"sin({a})*{b} + {j}" for j, b in enumerate(x)] for a in x])
    monkeypatch.setattr("sdesmith.scheme.equation.Graph", lambda budget: graphs.append(Graph(budget)) or graphs[-1])
    with pytest.raises(sdesmith.LimitError, match=r"highest in reach is 2\.0"):
        sdesmith.compile(sde, 4.5)
    assert sum(graph.work for graph in graphs) < limits.DERIVATION_WORK / 2


def test_q_may_be_given_by_multiplicity():
    assert Options.checked(2.0, q=[7, 3]).named_q == {"00": 7, "000": 3, "10": 7, "01": 7, "0000": 1}
    assert Options.checked(4.5, q=[7]).q_in_words.startswith("(multiplicity 2) 7, (multiplicity 3) 1")


def test_work_and_code_grow_linearly_for_a_sparse_model():
    small, large = (expand(lorenz96(n), 2.5, "ito") for n in (20, 80))
    assert large.equation.graph.work < 4.2 * small.equation.graph.work
    small, large = (derive(lorenz96(n), Options.checked(2.5)).program.counts for n in (20, 80))
    assert large["operations"] < 4.2 * small["operations"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"order": 1.7}, "0.5, 1.0, 1.5"),
        ({"order": "2"}, "order"),
        ({"scheme": "stratonovich"}, "calculus"),
        ({"scheme": "taylor_ito"}, "Did you mean 'taylor-ito'"),
        ({"q": -1}, "0, 1, 2"),
        ({"q": 2.5}, "whole number"),
        ({"q": [4, -1]}, r"q\[1\]"),
        ({"order": 5.0}, "4.0, 4.5"),
        ({"q": {"07": 1}}, "'00', '000'"),
        ({"q": {"00": -3}}, r"q\['00'\]"),
    ],
)
def test_bad_options(arguments, message):
    with pytest.raises(sdesmith.InputError, match=message):
        sdesmith.compile(model("duffing"), **arguments)


def test_a_path_is_not_a_model():
    with pytest.raises(sdesmith.InputError, match=r"sdesmith\.load"):
        sdesmith.compile("duffing.toml")
