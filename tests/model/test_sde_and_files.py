import pickle

import numpy as np
import pytest
import sympy as sp

import sdesmith
from sdesmith import SDE, LimitError, ModelError
from support import MODELS, model, rich_model

GOOD = {"state": ["x", "v"], "drift": ["v", "-x"], "diffusion": [[0, 0], [0, "s"]], "params": {"s": 1}}
HESTON = (MODELS / "heston.toml").read_text()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"diffusion": ["a", "b"]}, r"(?s)column.*\[\['a'\], \['b'\]\].*diagonal.*\[\['a', 0\], \[0, 'b'\]\]"),
        ({"diffusion": [[1, 0], [1]]}, r"diffusion\[1\]"),
        ({"diffusion": [[1]]}, "1 entries, for 2"),
        ({"drift": ["v"]}, "drift: it has 1"),
        ({"state": ["x", "x"]}, "'x' is declared twice"),
        ({"state": {"x", "v"}}, "not a name"),
        ({"state": []}, "empty"),
        ({"params": {"s": 1, "t": 2}}, "`time`"),
        ({"params": {"s": "big"}}, r"params\.s"),
        ({"params": {"s": True}}, r"params\.s"),
        ({"params": {"s": [1, None]}}, "not a number"),
        ({"params": {"s": [1, 2]}}, r"'s' is \(2,\), and the state 'v' is a scalar"),
        ({"params": [1]}, "table"),
        ({"x0": [1, np.nan]}, r"x0\[1\]"),
        ({"x0": [1, 5, 0, 0]}, "decimals with a point"),
        ({"calculus": "stratanovich"}, "Did you mean 'stratonovich'"),
        ({"define": {"a": "b", "b": "a + 1"}}, "circle"),
        ({"correlation": 1.2}, "between -1 and 1"),
        ({"correlation": [[1, 0.5], [0.4, 1]]}, "symmetric"),
        ({"correlation": [[2, 0], [0, 1]]}, "diagonal"),
        ({"correlation": [[1, "x"], ["x", 1]]}, "depends on x"),
        ({"correlation": [[1]]}, "2 rows"),
        ({"diffusion": np.ones((2, 3)), "correlation": np.where(np.eye(3), 1, -0.9)}, "eigenvalue"),
        ({"bounds": {"V": [0, 1]}}, "Did you mean 'v'"),
        ({"bounds": {"v": [1, 0]}}, "empty"),
        ({"bounds": {"v": 0}}, "pair"),
        ({"bounds": {"v": [0, 1, "sticky"]}}, r"bounds\.v: the third.*Did you mean 'stick'"),
        ({"bounds": {"v": [0, 1, "absorb"]}}, "use `stop`"),
        ({"bounds": {"v": [0, 1, 2]}}, "third entry, 2,"),
        ({"bounds": {"v": [0, 1, "stick", "stick"]}}, "pair"),
        ({"bounds": {"v": [0, "x"]}}, "depends on x"),
        ({"bounds": {"v": [0, 1]}, "x0": [0, 2]}, "outside"),
        ({"stop": "x + 1"}, "comparison"),
    ],
)
def test_a_bad_model(change, message):
    with pytest.raises(ModelError, match=message):
        SDE(**GOOD | change)


def test_the_forms_of_one_model_are_equal():
    x, v, s = sp.symbols("x v s")
    same = [
        SDE(sp.Matrix([x, v]), sp.Matrix([v, -x]), sp.diag(0, s), params={s: sp.Integer(1)}),
        SDE(np.array(["x", "v"]), {"v": "-1*x", "x": v}, ((0.0, "0"), np.array([0, "s"])), params={"s": "3/3"}),
        pickle.loads(pickle.dumps(SDE(**GOOD))),
    ]
    assert same == [SDE(**GOOD)] * 3
    assert len(set(same)) == 1
    assert "np." not in repr(same[1])
    assert SDE(**rich_model().to_dict()) == rich_model() != rich_model().replace(x0=[0, 1])


def test_sympy_matrix_expressions():
    s, v = sp.symbols("s v")
    mixing = sp.ImmutableMatrix([[1, 0], [v, 2]])
    for given, meant in [
        (s * sp.Identity(2), [["s", 0], [0, "s"]]),
        (sp.MatMul(mixing, s * sp.Identity(2)) + sp.OneMatrix(2, 2), [["s + 1", 1], ["s*v + 1", "2*s + 1"]]),
        (sp.Inverse(mixing).T, [[1, "-v/2"], [0, "1/2"]]),
        (sp.BlockMatrix([[sp.ZeroMatrix(2, 1), sp.Identity(2)]]), [[0, 1, 0], [0, 0, 1]]),
    ]:
        assert SDE(**GOOD | {"diffusion": given}) == SDE(**GOOD | {"diffusion": meant})
    sde = SDE(**GOOD | {"drift": sp.MatMul(mixing, sp.ImmutableMatrix([s, v]))}, correlation=sp.Identity(2))
    assert (list(sde.drift), sde.correlation) == ([s, s * v + 2 * v], sp.eye(2))
    with pytest.raises(ModelError, match="entries of B are not known"):
        SDE(**GOOD | {"diffusion": sp.MatrixSymbol("B", 2, 2)})
    with pytest.raises(LimitError):
        SDE(**GOOD | {"diffusion": sp.Identity(10**6)})


def test_a_model_is_immutable():
    given = {"s": 1}
    sde = SDE(**GOOD | {"params": given})
    given["s"] = sde.to_dict()["params"]["s"] = 2
    with pytest.raises(AttributeError, match="replace"):
        sde.x0 = [1, 2]
    with pytest.raises(TypeError):
        sde.params["s"] = 2
    assert sde.to_dict()["params"] == sde.params == {"s": 1}


def test_definitions_in_any_order_are_shared_and_not_expanded(unoptimised):
    define = {f"d{i}": f"sin(d{i - 1})*cos(d{i - 1}) + 0.1" for i in range(400, 0, -1)} | {"d0": "x"}
    value = 0.3
    for _ in range(400):
        value = np.sin(value) * np.cos(value) + 0.1
    stepper = sdesmith.compile(SDE("x", "d400", 0, define=define), 0.5)
    assert stepper.solve([0, 1], x0=0.3).final[0, 0] == pytest.approx(0.3 + value, 1e-14)


def load(tmp_path, data):
    (tmp_path / "m.toml").write_bytes(data if isinstance(data, bytes) else data.encode())
    return sdesmith.load(tmp_path / "m.toml")


def test_the_kind_of_a_bound_is_kept_and_shown(tmp_path):
    plain = SDE(**GOOD, bounds={"x": [0, np.inf], "v": [-1, "s"]})
    sde = plain.replace(bounds={"x": [0, np.inf, "Stick"], "v": [-1, "s"]})
    assert sde.bounds == {"x": (0, sp.oo, "stick"), "v": (-1, sp.Symbol("s"))}
    assert sde.intervals == plain.intervals == plain.bounds
    assert (sde.bound_kinds, plain.bound_kinds) == ({"x": "stick"}, {})
    assert "keep x in [0, oo] (stick)" in str(sde)
    assert r"\text{(stick)}" in sde._repr_latex_()
    assert sde.canonical != plain.canonical

    sdesmith.compile(sde, 0.5).solve([0, 1], x0=[1, 0]).save(tmp_path / "run.npz")
    stored = SDE(**sdesmith.load_solution(tmp_path / "run.npz").model)
    assert stored == sde.replace(bounds=sde.bounds) == pickle.loads(pickle.dumps(sde)) == sde
    text = 'state = ["x"]\ndrift = [0]\ndiffusion = [1]\nbounds = { x = [0, inf, "reflect"] }'
    assert load(tmp_path, text).bound_kinds == {"x": "reflect"}


@pytest.mark.parametrize(
    "data",
    [
        *(HESTON.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")),
        ("# Itô\n" + HESTON).encode("cp1252"),
        *(HESTON.replace("\n", ending) for ending in ("\r\n", "\r", "\n\n", "  \n")),
        HESTON.replace("state", "State").replace("[params]", "[PARAMS]").replace("x0", "X0"),
        HESTON.replace(" ", "\u00a0"),
        HESTON.replace(" = ", "\u202f= ").replace("kappa\u202f", '"kappa\u00a0"'),
    ],
    ids=range(13),
)
def test_a_file_as_people_save_it(tmp_path, data):
    assert load(tmp_path, data) == model("heston")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (HESTON.replace("diffusion", "difusion"), "Did you mean 'diffusion'"),
        (HESTON.replace("[params]", "[parameters]"), "Did you mean 'params'"),
        ("Drift = [0, 0]\n" + HESTON, "twice"),
        (HESTON + 'calculus = "stratonovich"', r"below \[params\]"),
        (HESTON + 'stop = "S > 1"', r"below \[params\]"),
        (HESTON.replace("0.025", "0,025"), "line 12.*point"),
        (HESTON.replace("100.0, ", "100.0; "), "commas"),
        (HESTON.replace('"S"', "“S”"), "straight quotes"),
        ("My model\n" + HESTON, "#"),
        (HESTON + "θ = 1", "in quotes"),
        ("", "no state, drift, diffusion"),
        (b"PK\x03\x04\x00\x00\x00\x00\xff", "not a text file"),
        (HESTON.replace("theta - v", r"\theta - v"), "control character.*single quotes"),
        (HESTON + r'"\beta" = 1', "control character.*single quotes"),
        (HESTON.replace("(theta - v", r"(\sigma - v"), "backslash.*single quotes"),
    ],
    ids=range(15),
)
def test_a_faulty_file_names_the_cause(tmp_path, data, message):
    with pytest.raises(ModelError, match=rf"m\.toml.*{message}"):
        load(tmp_path, data)


@pytest.mark.parametrize("data", ["x = " + "[" * 10_000, "x = " + "9" * 10_000, "a." * 100_000 + "a = 1"], ids=range(3))
def test_a_pathological_file(tmp_path, data):
    with pytest.raises(LimitError):
        load(tmp_path, data)


def test_a_huge_or_missing_file(tmp_path):
    with (tmp_path / "big.toml").open("wb") as file:
        file.truncate(100_000_000)
    with pytest.raises(LimitError, match="5 MB"):
        sdesmith.load(tmp_path / "big.toml")
    for path in (tmp_path / "absent.toml", tmp_path):
        with pytest.raises(ModelError, match="cannot be read"):
            sdesmith.load(path)
