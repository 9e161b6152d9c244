"""Tables, files, pictures and the command carry every result."""

import json
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import sdesmith
from sdesmith.cli import main, output
from support import DATA, MODELS, duffing

OF = ["Max(x - K, 0)", "-v"]
RUN = {"t": [0, 0.5, 1], "dt": 0.1, "paths": 500, "seed": 3, "of": OF}
ALL = {"cov": True, "quantiles": [0.9, 0.1, 0.5], "bins": [0, 0.25, 1]}
ARRAYS = ("mean", "var", "stderr", "count", "cov", "quantiles", "quantile_error", "histogram", "below", "above")


@cache
def swept():
    return duffing().statistics(**RUN, **ALL, sweep={"K": [1, 0.5]})


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


def test_pandas_and_xarray():
    found = swept()
    row, data = found.to_pandas().loc[0.5, 1.0], found.to_xarray()
    point = data.sel(K=0.5, t=1, quantity="-v")
    assert row["quantiles[0.1]", "-v"] == point["quantiles"].sel(level=0.1) == found.quantiles[1, 2, 1, 1]
    assert row[f"cov[{OF[0]}]", "-v"] == point["cov"].sel(other=OF[0]) == found.cov[1, 2, 1, 0]
    assert row["histogram[0.25:1.0]", "-v"] == point["histogram"][1] == found.histogram[1, 2, 1, 1]
    assert row["below", "-v"] == found.below[1, 2, 1] and data["bin_right"].values.tolist() == [0.25, 1]
    assert all(np.array_equal(data[name], getattr(found, name)) for name in ARRAYS)
    assert found.at(1).to_pandas().equals(found.to_pandas().loc[0.5])
    assert "2 value(s) of K" in repr(found) and "with cov, quantiles, histogram" in repr(found.at(0))


def test_a_swept_name_may_be_that_of_a_result():
    found = duffing().statistics(**RUN | {"of": "x - level"}, **ALL, sweep={"level": [1, 2]})
    assert found.to_xarray()["quantiles"].dims == ("level_", "t", "quantity", "level")


def test_files_and_pickles(tmp_path):
    found = swept()
    found.save(tmp_path / "s.npz")
    found.save(tmp_path / "s.csv")
    again = pickle.loads(pickle.dumps(found))
    with np.load(tmp_path / "s.npz") as arrays:
        for name in (*ARRAYS, "levels", "bins", "fallback"):
            assert np.array_equal(arrays[name], getattr(found, name))
            assert np.array_equal(getattr(again, name), getattr(found, name))
        assert json.loads(str(arrays["about"]))["sweep"] == ["K"]
        assert arrays["sweep_0"].tolist() == again.sweep["K"].tolist() == [1, 0.5]
    table = pd.read_csv(tmp_path / "s.csv", index_col=["K", "t"])
    for (measure, name), column in found.to_pandas().items():
        np.testing.assert_allclose(table[f"{measure}({name})" if name else measure], column, 1e-12)


def test_what_format_four_stored_still_opens_and_repeats():
    """Never regenerate these files."""
    stored = pickle.loads((DATA / "format6" / "statistics.pickle").read_bytes())
    stepper = sdesmith.compile(sdesmith.SDE(**stored.model), **stored.options)
    asked = {"of": stored.names, "cov": True, "quantiles": stored.levels, "bins": stored.bins, "sweep": stored.sweep}
    again = stepper.statistics(stored.t, 0.1, paths=stored.paths, seed=stored.seed, **asked)
    with np.load(DATA / "format6" / "statistics.npz") as arrays:
        assert arrays["format"] == 4
        for name in ARRAYS:
            assert np.array_equal(arrays[name], getattr(stored, name))
            np.testing.assert_allclose(getattr(again, name), arrays[name], atol=1e-10)


@pytest.mark.parametrize("number", [1, 3, 5])
def test_older_pickles_have_none_of_the_new_results(number):
    stored = pickle.loads((DATA / f"format{number}" / "objects.pickle").read_bytes())["statistics"]
    assert stored.cov is stored.quantiles is stored.histogram is None and stored.sweep == {}
    assert set(stored.to_xarray()) == {"mean", "var", "stderr", "count"}


def test_pictures(tmp_path):
    found = swept()
    spread, histogram, *_, correlation = found.at(1).plot(tmp_path / "s.png").axes
    assert np.array_equal(spread.lines[0].get_ydata(), found.quantiles[1, :, 0, 1])
    assert np.allclose(histogram.patches[0].get_data().values * [0.25, 0.75] * 500, found.histogram[1, -1, 0])
    assert np.array_equal(correlation.images[0].get_array(), found.corr[1, -1])

    spread, histogram, *_, correlation = found.plot().axes
    assert np.array_equal(spread.lines[-1].get_xydata(), np.c_[[0.5, 1], found.mean[::-1, -1, 0]])
    assert [patch.get_label() for patch in histogram.patches] == ["K = 1", "K = 0.5"]
    assert np.array_equal(correlation.lines[0].get_ydata(), found.corr[::-1, -1, 0, 1])


def command(capsys, *words, status=0):
    with pytest.raises(SystemExit, match=str(status)):
        main(["run", str(MODELS / "duffing.toml"), "--order", "2.5", "--t", "0,0.5,1", "--dt", "0.1", *words])
    out, err = capsys.readouterr()
    return err if status else [" ".join(line.split()) for line in out.splitlines()]


def test_the_command_prints_each_table(capsys):
    found, common = swept().at(1), ["--paths", "500", "--seed", "3", "--of", OF[0], "--of", OF[1]]
    asked = ["--cov", "--quantiles", "0.9,0.1,1/2", "--bins", "0,0.25,1"]
    rows = [
        "-v " + " ".join(f"{value:.5g}" for value in found.quantiles[-1, 1]),
        "-v " + " ".join(f"{value:.5g}" for value in found.cov[-1, 1]),
        "0.25 to 1 " + " ".join(map(str, found.histogram[-1, :, 1])),
    ]
    assert set(rows) < set(command(capsys, *common, *asked, "--param", "K=0.5"))
    assert {f"K = 0.5 {row}" for row in rows} < set(command(capsys, *common, *asked, "--sweep", "K=1:0.5:2"))


@pytest.mark.parametrize(
    ("words", "line"),
    [
        ("--cov", "covariance x v"),
        ("--quantiles 0", "quantiles of 0%"),
        ("--bins -9:9:1", "-9 to 9 1 1"),
        ("--sweep gamma=1,2 --rtol 1e-3", "sweep of mean standard error deviation"),
    ],
)
def test_each_flag_implies_statistics(capsys, words, line):
    assert line in command(capsys, *words.split())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--bins 1,0", "--bins[1]: 0.0 is not above"),
        ("--bins 20", "LOW:HIGH:BINS"),
        ("--bins 0:1", "is no range"),
        ("--bins 0:1:0", "whole number"),
        ("--quantiles 5,95", "--quantiles[0]"),
        ("--sweep gamma", "has no values"),
        ("--sweep gamma=1 --sweep gamma=2", "twice"),
        ("--sweep gamma=1,2 --sweep sigma=1", "as many"),
        ("--sweep gamma=1 --param gamma=1", "also given one value"),
        ("--sweep K=1,2", "--sweep: 'K' is neither"),
        ("--param K=1 --of x", "'K' is not a parameter"),
        ("--cov --record", "keep no paths"),
    ],
)
def test_bad_flags_are_reported_before_compiling(capsys, monkeypatch, words, message):
    monkeypatch.setattr(output, "compile", lambda *_, **__: pytest.fail("it compiled"))
    assert message in command(capsys, *words.split(), status=2)
