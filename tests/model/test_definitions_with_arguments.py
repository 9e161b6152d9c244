import json
import pickle

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import sdesmith
from sdesmith import SDE, LimitError, ModelError

x, K, u, t = sp.symbols("x K u t")
HILL = {"hill(u, K)": "u^2/(K^2 + u^2)"}


def drift(text, define, **more):
    return SDE("x", text, 0, params={"K": 2}, define=define, **more).drift[0]


def test_calls_work_in_every_key_and_are_stored(tmp_path):
    (tmp_path / "m.toml").write_text("""
        state = ["x", "y"]
        drift = ["hill(y, K) - x", "rate - y"]
        diffusion = [["half(hill(x, 1))", 0], [0, 0.1]]
        correlation = "half(half(K))"
        x0 = [0.5, 0.5]
        stop = "hill(x, 1) > 0.6"
        params = { K = 2 }
        bounds = { x = ["-half(K)", inf] }
        define = { rate = "hill(x, half(K))", "hill(u, K)" = "u^2/(K^2 + u^2)", "half(u)" = "u/2" }
    """)
    sde = sdesmith.load(tmp_path / "m.toml")
    by_hand = sde.replace(
        drift=["y^2/(K^2 + y^2) - x", "rate - y"],
        diffusion=[["x^2/(1 + x^2)/2", 0], [0, 0.1]],
        correlation="K/4",
        stop="x^2/(1 + x^2) > 0.6",
        bounds={"x": ["-K/2", "inf"]},
        define={"rate": "x^2/(K^2/4 + x^2)"},
    )
    for key in ("drift", "diffusion", "correlation", "stop", "bounds", "define", "symbols"):
        assert getattr(sde, key) == getattr(by_hand, key)

    stepper = sdesmith.compile(sde, 1.0)
    solution = stepper.solve([0, 1], 0.1, paths=8, seed=1)
    mean = stepper.statistics([0, 1], 0.1, paths=8, seed=1, of="hill(y, 3)").mean[-1, 0]
    assert mean == pytest.approx(np.mean(solution.final[:, 1] ** 2 / (9 + solution.final[:, 1] ** 2)))

    solution.save(tmp_path / "run.npz")
    stored = [sdesmith.load_solution(tmp_path / "run.npz").model, json.loads(json.dumps(sde.to_dict()))]
    assert [SDE(**each) for each in stored] == [pickle.loads(pickle.dumps(sde)), sde.replace(time="t")] == [sde] * 2
    assert sde != sde.replace(define=sde.to_dict()["define"] | {"half(u)": "u/3"})
    for text in (str(sde), stepper.describe()):
        assert "hill(y, K)" in text
        assert "where hill(u, K) = u^2/(K^2 + u^2)" in text
    assert r"\operatorname{hill}{\left(u, K\right)} &= \frac{u^{2}}{K^{2} + u^{2}}" in sde._repr_latex_()


def test_sympy_calls_and_keys():
    hill = sp.Function("hill")
    in_text = SDE("x", "hill(x, 2*K)", 0, params={"K": 2}, define=HILL)
    for define in (HILL, {hill(u, K): u**2 / (K**2 + u**2)}):
        assert SDE([x], [hill(x, 2 * K)], 0, params={K: 2}, define=define) == in_text
    assert in_text.expression(hill(1, x), "of") == 1 / (x**2 + 1)
    pulse = sp.Function("pulse")
    assert drift(pulse(t - 1), {pulse(t): sp.sin(t)}) == sp.sin(t - 1)


@pytest.mark.parametrize(
    ("text", "define", "meant"),
    [
        ("hill(K, x)", HILL, K**2 / (x**2 + K**2)),
        ("f(3)", {"f(x)": "x*K"}, 3 * K),
        ("f(3)", {"f(K)": "K + g(1)", "g(u)": "u*K"}, 3 + K),
        ("f(3)", {"f(x)": "x + d", "d": "x^2"}, 3 + sp.Symbol("d")),
        ("f(x, K)", {"f(a, b)": "g(b, a)", "g(a, b)": "a - 2*b"}, K - 2 * x),
        ("f(f(x))", {"f(g)": "2*g", "g(u)": "u"}, 4 * x),
        ("f(t - 1)", {"f(t)": "x*t"}, x * (t - 1)),
        ("f(x)", {"f(e)": "e^2"}, x**2),
        ("exp(x) + math.exp(x)", {"exp(u)": "1 + u"}, 1 + x + sp.exp(x)),
        (r"`\phi`(x)", {r"\phi(\xi)": r"2*`\xi`"}, 2 * x),
        ("sinc(x - x)", {"sinc(u)": "where(u == 0, 1, sin(u)/u)"}, 1),
        ("f(-1) + g(0)", {"f(u)": "(u > 0)*log(u)", "g(u)": "Heaviside(u - 1)/u"}, 0),
        ("f999(x)", {f"f{i}(u)": f"f{i - 1}(u) + 1" for i in range(999, 0, -1)} | {"f0(u)": "u"}, x + 999),
    ],
    ids=range(13),
)
def test_what_a_call_means(text, define, meant):
    assert drift(text, define) == meant


def test_a_key_with_brackets_can_stay_a_plain_name():
    assert drift("`f(x)`", {"f(x)": "x^2"}) == sp.Symbol("f(x)")
    assert drift(sp.Symbol("u(t)"), {"u(t)": "sin(t)"}) == sp.Symbol("u(t)")
    assert drift("u + u(t)", {sp.Function("u")(t): "sin(t)"}) == 2 * u
    assert drift("f", {sp.Function("f")(x): x**2}) == sp.Symbol("f")
    assert drift("K(t) + E", {"K(t)": "t", "E(x)": "x^2", "g(x)": 1, "g(t)": 2}) == K + sp.E
    assert drift("log(x)", {"log(x)": "log(x)"}) == sp.log(x)
    with pytest.warns(UserWarning, match="tanh is built in"):
        assert drift("tanh(x)", {"tanh(x)": "x"}) == sp.tanh(x)

    sde = SDE("x", "-x", 0, define={"f(x)": "x^2", "g(u)": "2*u"})
    assert sde.define == {"f(x)": x**2}
    assert sde.expression("`f(x)` + f(3) + g(x)", "of") == sp.Symbol("f(x)") + 9 + 2 * x


@pytest.mark.parametrize(
    ("text", "define", "message"),
    [
        ("hill(x)", HILL, r"drift\[0\].*hill\(u, K\) takes 2 argument\(s\), not 1"),
        ("hill()", HILL, "not 0"),
        ("hill(x, 0,5)", HILL, "decimal comma"),
        ("2*hill", HILL, r"Call it, as in hill\(u, K\)"),
        ("hil(x, 1)", HILL, "Did you mean 'hill'"),
        ("u", HILL, "'u' is not known"),
        ("hill(0, 0)", HILL, r"drift\[0\]: in the call of hill.*division by zero"),
        ("f(-1)", {"f(u)": "sqrt(u)"}, "complex"),
        ("x", {"f(u)": "u*w"}, r"define\.f\(u\).*'w' is not known"),
        ("x", {"f(u)": "f(u - 1)"}, "circle, f -> f"),
        ("x", {"f(u)": "g(u)", "g(u)": "f(u)"}, "circle"),
        ("x", {"f(u)": "u*d", "d": "f(x)"}, "circle"),
        ("x", {"f(u, u)": "u"}, "one name"),
        ("x", {"K(u)": "u"}, "'K' is declared twice"),
        ("x", {"f(u)": "u", "f(u, v)": "u*v"}, "'f' is declared twice"),
        ("f(1) + `f(x)`", {"f(x)": "x"}, "function 'f' is not known"),
        ("lag(t - 1)", {"lag(t)": "x(t)"}, "x alone"),
        ("x", {sp.Function("f")(2 * u): u}, "a symbol for each argument"),
        ("tanh(x)", {sp.Function("tanh")(x): x}, "built in"),
    ],
    ids=range(19),
)
def test_a_faulty_definition_or_call(text, define, message):
    with pytest.raises(ModelError, match=message):
        drift(text, define)


@pytest.mark.parametrize(
    "body",
    [
        "#(#(u))",
        "#(u)*sin(#(u))",
        "#(u + 1)*#(2*u)",
        "sin(#(u))",
        "where(#(u) > 0, u, 1)",
        "#(u^9)",
        "sqrt(1 + tanh(#(u)))",
    ],
)
def test_growth_by_nesting_is_bounded(body):
    define = {f"f{i}(u)": body.replace("#", f"f{i - 1}") for i in range(1, 200)} | {"f0(u)": "cos(u)"}
    with pytest.raises(LimitError, match="define"):
        drift("f199(x)", define)


def test_the_deepest_call_can_be_derived_and_stored():
    define = {f"f{i}(u)": f"u + cos(f{i - 1}(u))" for i in range(1, 74)} | {"f0(u)": "u"}
    sde = SDE("x", "f73(x)", 1, define=define, bounds={"x": [0, "f73(K)"]}, params={"K": 2})
    assert pickle.loads(pickle.dumps(sde)) == sde
    assert sdesmith.choose_q(sde, 1.5, dt=0.1)


FORMS = {
    "({} - 2*{})": lambda a, b: a - 2 * b,
    "{}*{}": lambda a, b: a * b,
    "sin({} + {})^2": lambda a, b: np.sin(a + b) ** 2,
    "max({}, {})": max,
    "where({} < 0.7, {}, 1)": lambda a, b: b if a < 0.7 else 1,
}


def trees(leaves, calls=()):
    forms = st.sampled_from([*FORMS, *calls])
    return st.recursive(st.sampled_from(leaves), lambda inner: st.tuples(forms, inner, inner), max_leaves=5)


def text_of(tree):
    return tree if isinstance(tree, str) else tree[0].format(*map(text_of, tree[1:]))


@settings(max_examples=60)
@given(trees("Kux2"), trees("xKu", ["g({}, {})"]), trees("xK", ["g({}, {})", "f({}, {})"]))
def test_calls_agree_with_python_functions(g, f, entry):
    outside = {"x": 0.37, "K": 1.91, "2": 2}

    def value(tree, names):
        return names[tree] if isinstance(tree, str) else meanings[tree[0]](*(value(t, names) for t in tree[1:]))

    meanings = FORMS | {
        "g({}, {})": lambda u, x: value(g, outside | {"u": u, "x": x}),
        "f({}, {})": lambda K, u: value(f, outside | {"K": K, "u": u}),
    }
    found = drift(text_of(entry), {"f(K, u)": text_of(f), "g(u, x)": text_of(g)})
    assert float(found.xreplace({x: sp.Float(0.37), K: sp.Float(1.91)})) == pytest.approx(value(entry, outside))


def test_advice_names_the_real_cause(tmp_path):
    with pytest.raises(ModelError, match=r"params\.K.*uses the definition 'f'"):
        SDE("x", "f(x)", 0, params={"K": "f(1)"}, define={"f(u)": "u^2"})
    with pytest.raises(ModelError, match=r"SymPy object.*not as text"):
        SDE(["x", "y"], [0, 0], "a*Identity(2)", params={"a": 1})
    (tmp_path / "m.toml").write_text('state = "x"\ndrift = "f(x)"\ndiffusion = 1\n[define]\nf(u) = "u"\n')
    with pytest.raises(ModelError, match="key with arguments in quotes"):
        sdesmith.load(tmp_path / "m.toml")
