import numpy as np
import pandas as pd
import pytest
import sympy as sp
import xarray as xr

from sdesmith import SDE, ModelError

KEYS = {
    "state": ["a", "b", "c"],
    "drift": ["-a", "k*b", "r"],
    "diffusion": [[1, 0, 0], [0, 2, 0], [0, 0, 3]],
    "correlation": [[1, 0.1, 0.2], [0.1, 1, 0.3], [0.2, 0.3, 1]],
    "params": {"k": 1, "s": 2},
    "define": {"r": "s*c"},
    "bounds": {"a": [0, 5], "c": [-1, np.inf]},
    "x0": [1, 2, 3],
}
STATE, MIXED = KEYS["state"], ["c", "a", "b"]
START = pd.Series(KEYS["x0"], STATE)[MIXED]
NOISE = pd.DataFrame(KEYS["diffusion"], STATE, ["p", "q", "r"])
CORRELATION = pd.DataFrame(KEYS["correlation"], STATE, STATE)
BOUNDS = pd.DataFrame({"high": [np.inf, 5], "low": [-1, 0]}, ["c", "a"])


def labelled_by(frame, labels):
    return frame.set_axis(labels, axis=0).set_axis(labels, axis=1)


SAME = [
    *({"x0": x0} for x0 in (START, START.to_frame(), START.to_frame("run 1").T, START.to_frame().T.to_records(False))),
    *({"x0": x0} for x0 in (pd.Series([1, 2, 3]), pd.DataFrame([[1, 2, 3]]), xr.DataArray([1, 2, 3]))),
    *({"x0": x0} for x0 in (START.to_xarray(), START.to_xarray().to_dataset("index"), START.rename(sp.Symbol))),
    {"x0": np.array((3, 1, 2), [(name, float) for name in MIXED])[()]},
    {"drift": pd.Series(KEYS["drift"], STATE)[MIXED]},
    *({"state": state} for state in (pd.Series(STATE), pd.Index(STATE), pd.DataFrame({"name": STATE}), CORRELATION)),
    *({"diffusion": rows} for rows in (NOISE.loc[MIXED], NOISE.loc[MIXED].T, pd.DataFrame(KEYS["diffusion"]))),
    {"diffusion": xr.DataArray(NOISE.loc[MIXED].T)},
    {"diffusion": {"c": NOISE.loc["c"], "a": NOISE.loc["a"], "b": NOISE.loc["b"][::-1]}},
    {"diffusion": labelled_by(NOISE, STATE).loc[MIXED, MIXED], "correlation": CORRELATION},
    {"diffusion": NOISE, "correlation": labelled_by(CORRELATION, ["p", "q", "r"]).iloc[::-1, [1, 0, 2]]},
    {"correlation": CORRELATION.loc[MIXED, STATE[::-1]]},
    {"correlation": CORRELATION.loc[MIXED, MIXED].reset_index(drop=True)},
    {"correlation": labelled_by(CORRELATION, ["W1", "W2", "W3"]).iloc[::-1, ::-1]},
    *({"correlation": rows} for rows in (pd.DataFrame(KEYS["correlation"]), xr.DataArray(CORRELATION.iloc[::-1]))),
    *({"params": params} for params in (pd.Series(KEYS["params"]), pd.DataFrame([KEYS["params"]]))),
    {"params": {"k": xr.DataArray(1), "s": np.array(2)}},
    {"params": np.array([(1, 2)], [("k", int), ("s", float)])},
    *({"define": define} for define in (pd.Series(KEYS["define"]), pd.DataFrame([KEYS["define"]]))),
    *({"bounds": bounds} for bounds in (BOUNDS, BOUNDS.T, pd.DataFrame(KEYS["bounds"]), pd.Series(KEYS["bounds"]))),
    {"bounds": {"a": BOUNDS.loc["a"], "c": pd.Series([-1, np.inf])}},
]


@pytest.mark.parametrize("change", SAME, ids=lambda change: "+".join(change))
def test_labels_are_matched_by_name(change):
    assert SDE(**KEYS | change) == SDE(**KEYS)


def test_a_table_is_read_by_its_cells():
    assert SDE("x", 0, pd.DataFrame([[0.3, 0.4]])) == SDE("x", 0, pd.Series([0.3, 0.4])) == SDE("x", 0, [0.3, 0.4])
    assert SDE("x", 0, 0, x0=pd.DataFrame({"x": [7]}, ["run"])).x0 == (7,)
    assert SDE(**KEYS | {"bounds": BOUNDS.assign(kind=["stick", None])}).bound_kinds == {"c": "stick"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x0": pd.Series([1, 2, 3], ["a", "b", "z"])}, "x0: its labels are a, b, z, and the states are a, b, c"),
        ({"x0": pd.Series([1, 2, 3], ["a", "a", "b"])}, "labels are a, a, b"),
        ({"x0": pd.Series([3, 2, 1]).sort_values()}, "labels are 2, 1, 0.*to_numpy"),
        ({"x0": CORRELATION}, "3 × 3 entries"),
        ({"x0": np.ma.array([1, 2, 3], mask=[0, 1, 0])}, r"x0\[1\].*masked"),
        ({"params": pd.Series([1, 2])}, "no labels"),
        ({"params": {"k": pd.Series([1, 2, 3], [0, 0.5, 1]), "s": 2}}, r"params\.k.*Hold"),
        ({"diffusion": NOISE.set_axis(["x", "y", "z"])}, "diffusion: its labels"),
        ({"diffusion": pd.DataFrame(KEYS["diffusion"], columns=STATE)}, "label its columns"),
        ({"diffusion": START}, "flat list"),
        ({"diffusion": labelled_by(NOISE, STATE).loc[MIXED, MIXED]}, "correlation.*has none"),
        ({"correlation": labelled_by(CORRELATION, ["x", "y", "z"])}, "which noise is which"),
        ({"correlation": CORRELATION, "diffusion": np.ones((3, 3))}, "which noise is which"),
        ({"correlation": CORRELATION.set_axis(["x", "y", "z"], axis=1)}, "correlation: its labels"),
        ({"bounds": BOUNDS.rename(columns={"low": "start"})}, r"bounds\.c: its labels"),
    ],
    ids=range(15),
)
def test_labels_that_do_not_fit_are_refused(change, message):
    with pytest.raises(ModelError, match=message):
        SDE(**KEYS | change)
