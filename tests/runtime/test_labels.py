from collections import namedtuple

import numpy as np
import pandas as pd
import pytest
import sympy as sp
import xarray as xr

import sdesmith
from sdesmith import Hold, InputError
from support import driven, duffing, run_python

ROWS = np.array([[1.0, -2.0], [0.5, 3.0]])  # square, so that no mix-up shows in a shape
FRAME = pd.DataFrame({"v": ROWS[:, 1], "x": ROWS[:, 0]}, index=[7, 3])
ARRAY = xr.DataArray(FRAME, dims=["path", "state"])


@pytest.mark.parametrize(
    "x",
    [
        FRAME,
        FRAME.T,
        FRAME.astype("Float64"),
        FRAME.rename(columns=sp.Symbol),
        FRAME.to_records(index=False),
        FRAME.to_dict("list"),
        FRAME.to_dict("records"),
        [FRAME.iloc[0], FRAME.iloc[1]],
        list(FRAME.itertuples(index=False)),
        pd.DataFrame(ROWS),
        ARRAY,
        ARRAY.T,
        ARRAY.to_dataset("state"),
        xr.DataArray(ROWS),
    ],
    ids=lambda x: type(x).__name__,
)
def test_states_of_many_paths_are_matched_by_name(x):
    stepper, zeta = duffing(), np.ones((2, 1, 5))
    assert np.array_equal(stepper.solve(1, 0.5, x0=x).x[:, 0], ROWS)
    assert np.array_equal(stepper.statistics(1, 0.5, x0=x).mean[0], ROWS.mean(axis=0))
    assert np.array_equal(stepper.step(x, 0.0, 0.1, zeta), stepper.step(ROWS, 0.0, 0.1, zeta))
    run = stepper.start(paths=2, seed=1)
    run.x = x
    assert np.array_equal(run.advance(1, 0.5), stepper.start(x0=ROWS, seed=1).advance(1, 0.5))


@pytest.mark.parametrize(
    "x",
    [
        FRAME.iloc[0],
        {"v": -2, sp.Symbol("x"): 1},
        FRAME.to_records(index=False)[0],
        ARRAY[0],
        pd.Series(ROWS[0]),
        namedtuple("Point", "a b")(1, -2),
    ],
    ids=lambda x: type(x).__name__,
)
def test_one_state_is_matched_by_name(x):
    zeta = np.ones((1, 5))
    assert np.array_equal(duffing().start(x0=x).x, ROWS[:1])
    assert np.array_equal(duffing().step(x, 0.0, 0.1, zeta), duffing().step(ROWS[0], 0.0, 0.1, zeta))


def test_a_dict_may_mix_numbers_and_arrays():
    assert duffing().start(x0={"v": 0, "x": [1, 2, 3]}).x.tolist() == [[1, 0], [2, 0], [3, 0]]


def test_a_solutions_tables_start_the_next_run():
    solution = duffing().solve(1, 0.5, paths=3)
    for x0 in (solution.to_pandas().xs(1.0, level="t")[["v", "x"]], solution.to_xarray().isel(t=-1)):
        assert np.array_equal(duffing().start(x0=x0).x, solution.final)


def test_a_study_reads_labels_too():
    arguments = {"paths": 9, "seed": 1, "refine": 16}
    labelled = sdesmith.convergence(
        duffing(), 1, [8, 16], x0=FRAME.iloc[0], params=pd.Series({"gamma": 2}), **arguments
    )
    plain = sdesmith.convergence(duffing(), 1, [8, 16], x0=ROWS[0], params={"gamma": 2}, **arguments)
    assert np.array_equal(labelled.error, plain.error)


@pytest.mark.parametrize(
    ("x0", "message"),
    [
        (pd.Series({"x": 1, "V": 2}), "'V' is not a state. Did you mean 'v'.*position"),
        (FRAME.assign(t=0), "'t' is not a state"),
        (pd.Series([1, 2], ["x", "x"]), "more than once"),
        (pd.Series([1, 2], [1, 0]), "not a state"),
        (pd.Series([1, 2], [0.0, 0.5]), "not a state"),
        ({"x": 1}, "no value for v"),
        ({"x": [1, 2], "v": [1, 2, 3]}, "shape"),
        ({"x": np.nan, "v": 0}, "nan"),
    ],
)
def test_labels_that_are_not_the_states_are_refused(x0, message):
    with pytest.raises(InputError, match=f"x0.*{message}"):
        duffing().solve(1, 0.5, x0=x0)


TABLE = pd.DataFrame({"s": [0.0, 0.0, 0.0], "u": [1.0, 2.0, 4.0]}, index=[9, 2, 5])


@pytest.mark.parametrize(
    "params",
    [
        TABLE,
        TABLE.T,
        TABLE.to_records(index=False),
        xr.DataArray(TABLE),
        xr.Dataset(TABLE),
        {"u": TABLE.u},
        {"u": TABLE.u.set_axis(["Ann", "Bo", "Cy"])},
        {"u": TABLE.set_index("u", drop=False).u},
        {"u": xr.DataArray([1.0, 2.0, 4.0], dims="path")},
    ],
    ids=lambda params: type(params).__name__,
)
def test_a_table_of_parameters_has_a_row_for_each_path(params):
    expected = driven().solve(1, 0.5, params={"u": [1, 2, 4]}).final
    assert np.array_equal(driven().solve(1, 0.5, params=params).final, expected)
    assert np.array_equal(driven().start(paths=3).advance(1, 0.5, params=params), expected)


def test_a_row_of_parameters():
    for params in (TABLE.iloc[1], xr.DataArray(TABLE)[1], TABLE.to_records(index=False)[1]):
        assert driven().solve(1, 0.5, params=params).params == {"u": 2, "s": 0}
    for params, message in [
        (pd.Series([1, 2]), "no names"),
        (pd.Series([1, 2], ["u", "u"]), "more than once"),
        (pd.Series({"w": 1}), "not a parameter"),
        ({"u": TABLE.iloc[1]}, "names of parameters"),
    ]:
        with pytest.raises(InputError, match=message):
            driven().solve(1, 0.5, params=params)


DAYS = pd.date_range("2024-01-01", periods=3)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([0, 0.5, 1]),
        pd.Index([0, 5, 10]),
        pd.Index([0, 0.5, 1], name="t (s)"),
        DAYS.rename("when"),
        DAYS,
        DAYS.tz_localize("UTC"),
        DAYS - DAYS[0],
        DAYS.to_period(),
        pd.Index(DAYS.date),
        DAYS.astype(str),
        pd.RangeIndex(3, name="t"),
        pd.Index([0, 1, 2], name="Time (s)"),
        pd.MultiIndex.from_product([[0], [0, 0.5, 1]]),
    ],
    ids=lambda index: type(index).__name__,
)
def test_a_signal_is_not_one_value_for_each_path(index):
    series = pd.Series([1.0, 0.0, 3.0], index)
    for params in ({"u": series}, series.to_frame("u"), {"u": xr.DataArray(series)}):
        with pytest.raises(InputError, match=r"params\['u'\].*Hold"):
            driven().solve(1, 0.5, params=params)
        with pytest.raises(InputError, match="Hold"):
            driven().start(paths=3).advance(1, params=params)


def test_a_hold_finds_its_axis_of_time():
    times, frame = [0, 0.5], pd.DataFrame(ROWS, index=[0, 0.5])
    for values in (frame, frame.T, xr.DataArray(ROWS.T, dims=["path", "time"])):
        assert Hold(times, values) == Hold(times, ROWS)
    assert Hold(frame.index * 60, frame[0]) == Hold([0, 30], ROWS[:, 0])


def test_a_hold_refuses_labels_that_contradict_it():
    table = pd.DataFrame({"time": [0.5, 0], "u": [1, 2]})
    for times, values, message in [
        (table.time.sort_values(), table.u, "another order"),
        ([0, 0.5], table.set_index("time").u, "another order"),
        ([0, 0.5], table, "column 'time'"),
        (DAYS, [1, 2, 3], "dates"),
        (DAYS.tz_localize("UTC"), [1, 2, 3], "dates"),
    ]:
        with pytest.raises(InputError, match=message):
            Hold(times, values)


def test_plain_input_imports_no_library_of_tables():
    code = "support.driven().solve(1, 1, x0={'x': 1}, params={'u': sdesmith.Hold([0], [1]), 's': [0]})\n"
    assert run_python(code + "print({'pandas', 'xarray'} & set(sys.modules))") == "set()"


def masked(array):
    array = np.ma.array(array, dtype=float)
    array[(0,) * array.ndim] = np.ma.masked
    return array


@pytest.mark.parametrize(
    "call",
    [
        lambda: driven().solve(masked([0, 1])),
        lambda: driven().solve(1, masked(0.5)),
        lambda: driven().solve(1, 1, x0=[masked([1]), [2]]),
        lambda: driven().solve(1, 1, x0={"x": masked([1, 2])}),
        lambda: driven().solve(1, 1, x0=np.ma.array([(1,), (2,)], [("x", float)], mask=[(1,), (0,)])),
        lambda: driven().solve(1, 1, params={"u": masked([1, 2])}),
        lambda: driven().solve(1, noise=masked(np.ones((1, 2, 1, 5)))),
        lambda: driven().solve(1, increments=list(masked(np.ones((1, 2, 1))))),
        lambda: driven().step(np.zeros(1), 0.0, 0.1, masked(np.ones((1, 5)))),
        lambda: driven().step([[np.ma.masked], [1]], 0.0, 0.1, np.ones((2, 1, 5))),
        lambda: driven().start().advance(masked(1)),
        lambda: setattr(driven().start(), "stop_time", masked([np.inf])),
        lambda: Hold(masked([0, 1]), [1, 2]),
        lambda: Hold([0, 1], masked([1, 2])),
        lambda: sdesmith.coarsen(masked(np.ones((1, 2, 1, 5))), 2),
        lambda: sdesmith.integrals.evaluate("0", [1], masked(np.ones((1, 5))), dt=1),
    ],
)
def test_a_mask_is_never_dropped(call):
    with pytest.raises(InputError, match="masked entries"):
        call()


def test_columns_of_one_table_go_by_position():
    table = pd.DataFrame({"t": [2, 0, 1], "u": [3, 1, 2]})
    for rows in (table.sort_values("t"), pd.DataFrame({"t": [2, 1, 0], "u": [3, 2, 1]})[::-1]):
        assert Hold(rows.t, rows.u) == Hold([0, 1, 2], [1, 2, 3])
    with pytest.raises(InputError, match="another order"):
        Hold([0, 10], pd.Series([2, 1], [10, 0]))


def test_columns_of_a_hold_are_paths_unless_they_are_its_times():
    for times, columns in [([0, 1], ["day", "night"]), ([0, 1], None), ([1, 2], [1, 2]), ([0, 1], [0.1, 0.2])]:
        assert Hold(times, pd.DataFrame(ROWS, columns=columns)) == Hold(times, ROWS)
    for columns in ([0, 10], ["0", "10"]):
        assert Hold([0, 10], pd.DataFrame(ROWS, columns=columns)) == Hold([0, 10], ROWS.T)
        with pytest.raises(InputError, match="another order"):
            Hold([0, 10], pd.DataFrame(ROWS, columns=columns[::-1]))
    with pytest.raises(InputError, match="column 'day'"):
        Hold([0, 10], pd.DataFrame({"day": [0, 10], "u": [1, 2]}))


@pytest.mark.parametrize("labels", ["0 1", "1 2", "x0 v0", "dx dv", "X V", "dx/dt dv/dt", "v0 v1", "first second"])
def test_other_labels_go_by_position(labels):
    frame = pd.DataFrame(ROWS, columns=labels.split())
    assert np.array_equal(duffing().start(x0=frame).x, ROWS)
    assert np.array_equal(duffing().start(x0=frame.iloc[0]).x, ROWS[:1])
    assert sdesmith.SDE(["x", "v"], frame.iloc[1], [[0], [1]], x0=frame.iloc[0]).x0 == (1, -2)
    assert driven().start(x0=frame.iloc[:, :1]).x.tolist() == [[1], [0.5]]


@pytest.mark.parametrize("labels", ["1 0", "v0 x0", "dv dx", "V X", "dV/dt dX/dt", "speed x_init", "vdot xdot"])
def test_labels_like_the_states_in_another_order_are_refused(labels):
    frame = pd.DataFrame(ROWS, columns=labels.split())
    for x0 in (frame, frame.iloc[0]):
        with pytest.raises(InputError, match="not a state"):
            duffing().start(x0=x0)
    with pytest.raises(sdesmith.ModelError, match="its labels"):
        sdesmith.SDE(["x", "v"], frame.iloc[0], [[0], [1]])


def test_titles_and_further_coordinates_are_read():
    assert np.array_equal(duffing().start(x0=xr.DataArray(ROWS.T, dims=["state", "path"])).x, ROWS)
    assert np.array_equal(duffing().start(x0=pd.DataFrame(ROWS.T, ["x0", "v0"])).x, ROWS)
    x0 = xr.DataArray([2, 1], dims="k", coords={"state": ("k", ["v", "x"])})
    assert duffing().start(x0=x0).x.tolist() == [[1, 2]]
    assert sdesmith.SDE(["x", "v"], [0, 0], [[0], [1]], x0=x0).x0 == (1, 2)


def test_entries_must_agree_on_the_order_of_the_paths():
    first, second = pd.Series({"p": 1, "q": 3}), pd.Series({"q": 4, "p": 2})
    with pytest.raises(InputError, match="different orders"):
        duffing().start(x0={"x": first, "v": second})
    with pytest.raises(InputError, match="different orders"):
        driven().start(params={"u": first, "s": second})


def test_a_sweep_has_a_value_for_each_path():
    table = pd.DataFrame({"dose": [0.5, 1.5, 2.5], "u": [1, 2, 4]})
    sweeps = [table.groupby("dose").u.mean(), xr.DataArray([1, 2, 4], coords={"gain": [0.1, 0.2, 0.3]})]
    for u in (*sweeps, pd.Series([1, 0, 2, 0, 4])[::2], pd.Series([1, 2, 4], [1990, 1991, 1995])):
        assert driven().solve(1, 1, params={"u": u}).params["u"].tolist() == [1, 2, 4]
