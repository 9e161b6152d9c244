import copy
import csv
import pickle
import pickletools
import sys
import zipfile
from types import SimpleNamespace

import numpy as np
import pytest

import sdesmith
from sdesmith import Hold, InputError
from sdesmith.runtime import files
from support import DATA, driven, duffing, rich, rich_model


@pytest.fixture
def solution():
    params = {"k": Hold([0, 0.4], [1, 2]), "rho": np.linspace(-0.5, 0.5, 30)}
    return rich().solve([0, 0.5, 1], 0.1, paths=30, seed=2**64 - 1, params=params, first_path=4)


def repeated(solution):
    stepper = sdesmith.compile(sdesmith.SDE(**solution.model), **solution.options)
    arguments = {"params": solution.params, "seed": solution.seed, "first_path": solution.first_path}
    return stepper.solve(solution.t, solution.dt, x0=solution.x[:, 0], **arguments, **solution.tolerance)


def test_a_saved_solution_holds_all_that_repeats_it(solution, tmp_path):
    solution.save(tmp_path / "s.npz")
    for loaded in (sdesmith.load_solution(tmp_path / "s.npz"), pickle.loads(pickle.dumps(solution))):
        for name in ("t", "x", "stop_time", "failed", "steps", "seed", "state", "fallback", "work"):
            assert np.array_equal(getattr(loaded, name), getattr(solution, name))
        assert np.array_equal(repeated(loaded).x, solution.x)


def test_what_format_one_stored_still_opens():
    """These files were written by the first release. Never regenerate them."""
    saved = sdesmith.load_solution(DATA / "format1" / "solution.npz")
    stored = pickle.loads((DATA / "format1" / "objects.pickle").read_bytes())
    assert stored["sde"] == stored["stepper"].sde == rich_model()
    assert np.array_equal(stored["solution"].x, saved.x)
    np.testing.assert_allclose(stored["statistics"].mean, saved.x.mean(axis=0), 1e-12)
    assert all(np.isnan(item.fallback) for item in (saved, stored["solution"], stored["statistics"]))

    # These paths come near their bound, where the first release's step was wrong. So they go on by today's rule.
    run, stepper = stored["run"], stored["stepper"]
    assert np.array_equal(run.x, saved.x[:, 1])
    noise = stepper.noise(seed=saved.seed, paths=6, steps=10, first_path=saved.first_path)[:, 5:]
    expected = stepper.solve([0.5, 1], 0.1, x0=run.x, params=saved.params, noise=noise, check=False).final
    assert np.array_equal(run.advance(1, 0.1), expected)


def test_what_format_two_stored_still_opens():
    """Never regenerate these files either."""
    saved = sdesmith.load_solution(DATA / "format2" / "solution.npz")
    stored = pickle.loads((DATA / "format2" / "objects.pickle").read_bytes())
    assert sdesmith.SDE(**saved.model) == stored["sde"]
    assert stored["sde"].bounds["x"][2] == "stick"
    assert np.array_equal(stored["solution"].x, saved.x)
    assert 0 < saved.fallback == stored["solution"].fallback == stored["statistics"].fallback < 1
    np.testing.assert_allclose(repeated(saved).x, saved.x, 1e-9, 1e-12)


@pytest.mark.parametrize("folder", ["format1", "format2"])
def test_the_work_of_older_solutions_is_their_steps(folder):
    stored = pickle.loads((DATA / folder / "objects.pickle").read_bytes())
    for solution in (sdesmith.load_solution(DATA / folder / "solution.npz"), stored["solution"]):
        assert np.array_equal(solution.work, np.where(solution.stop_time == np.inf, solution.steps, -1))
        assert solution.tolerance == {}


def test_what_format_three_stored_still_opens():
    """Nor these. They are of an implicit scheme on adaptive steps."""
    saved = sdesmith.load_solution(DATA / "format3" / "solution.npz")
    stored = pickle.loads((DATA / "format3" / "objects.pickle").read_bytes())
    assert stored["stepper"].sde == sdesmith.SDE(**saved.model)
    assert saved.options["scheme"] == "implicit"
    assert saved.tolerance == {"rtol": 1e-3, "atol": [1e-3, 1e-2], "modes": 2, "max_steps": 9999}
    np.testing.assert_equal(contents(stored["solution"]), contents(saved))
    assert stored["statistics"].most_work == saved.work.max() > saved.steps
    np.testing.assert_allclose(stored["statistics"].mean, saved.x.mean(axis=0), 1e-12)

    # Rounding may decide whether a step is kept, so other builds agree to the tolerance.
    np.testing.assert_allclose(repeated(saved).x, saved.x, atol=1e-3)
    assert np.array_equal(stored["run"].x, saved.x[:, 1])
    np.testing.assert_allclose(stored["run"].advance(saved.t[2]), saved.final, atol=1e-3)


def test_a_newer_format_asks_for_an_upgrade(solution, tmp_path):
    solution.save(tmp_path / "s.npz")
    with np.load(tmp_path / "s.npz") as arrays:
        np.savez(tmp_path / "new.npz", **{**arrays, "format": 99})
    with pytest.raises(InputError, match="Upgrade"):
        sdesmith.load_solution(tmp_path / "new.npz")
    for item in (solution, rich(), rich_model(), rich().start(), Hold([0], [1]), rich().statistics(1, 1, paths=2)):
        with pytest.raises(InputError, match="Upgrade"):
            object.__new__(type(item)).__setstate__(item.__getstate__() | {"format": 99})


def test_a_damaged_or_foreign_file(solution, tmp_path):
    solution.save(tmp_path / "s.npz")
    (tmp_path / "short.npz").write_bytes((tmp_path / "s.npz").read_bytes()[:900])
    (tmp_path / "empty.npz").touch()
    np.savez(tmp_path / "pickled.npz", format=np.array([{}], object))
    np.save(tmp_path / "plain.npy", [1.0])
    for name in ("short.npz", "empty.npz", "pickled.npz", "plain.npy", "absent.npz"):
        with pytest.raises(InputError, match=name):
            sdesmith.load_solution(tmp_path / name)


def contents(solution):
    params = {name: vars(value) if isinstance(value, Hold) else value for name, value in solution.params.items()}
    return solution.__getstate__() | {"params": params}


def test_a_flipped_bit_is_refused_or_harmless(tmp_path):
    """Bits all over the zip's structure, each one in the entry of the Hold's times, and some of the data."""
    solution, path = driven().solve(1, 0.5, paths=2, params={"u": Hold([0, 0.5], [1, 2])}), tmp_path / "s.npz"
    solution.save(path)
    saved = path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        places = [archive.start_dir + i for i in range(len(saved) - archive.start_dir)]
        places += [member.header_offset + i for member in archive.infolist() for i in range(70)]
    hold = saved.rindex(b"param_0_times")
    flips = [(place, place % 7) for place in [*places[::2], *range(0, len(saved), 37)]]
    flips += [(place, bit) for place in range(hold - 46, hold + 17) for bit in range(8)]
    refused = 0
    for place, bit in flips:
        path.write_bytes(saved[:place] + bytes([saved[place] ^ 1 << bit]) + saved[place + 1 :])
        try:
            loaded = sdesmith.load_solution(path)
        except InputError as error:
            assert "is damaged" in str(error)
            refused += 1
        else:
            np.testing.assert_equal(contents(loaded), contents(solution), f"byte {place}, bit {bit}")
    assert 0 < refused < len(flips)


def test_a_member_cannot_vanish_or_shrink(tmp_path):
    path = tmp_path / "s.npz"
    driven().solve(1, 0.5, params={"u": Hold([0, 0.5], [1, 2]), "s": np.ones(3000)}).save(path)
    saved = path.read_bytes()
    swallowing = bytearray(saved)
    swallowing[saved.rindex(b"failed.npy") - 14] = 46 + len("param_0_times.npy")  # the length of its comment
    before, _, after = saved.rpartition(b"(3000,)")
    for damaged in (swallowing, before + b"(1000,)" + after):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="is damaged"):
            sdesmith.load_solution(path)


@pytest.mark.parametrize("protocol", range(2, pickle.HIGHEST_PROTOCOL + 1))
def test_pickles_name_nothing_private_to_one_version_of_numpy(solution, protocol):
    run = rich().start(params=solution.params)
    data = pickle.dumps([solution, run, rich().statistics(1, 1, paths=2)], protocol)
    names = {argument for _, argument, _ in pickletools.genops(data) if isinstance(argument, str)}
    assert {name.split()[0] for name in names if name.startswith("numpy")} == {"numpy"}
    for twin in (pickle.loads(data)[0], copy.copy(solution), copy.deepcopy(solution)):
        np.testing.assert_equal(contents(twin), contents(solution))
        assert type(twin.x) is np.ndarray
        assert twin.x.flags.writeable


def test_tables_share_no_memory_with_their_source(solution):
    for result in (solution, driven().solve(1, 0.5), rich().statistics([0, 0.5, 1], paths=3)):
        frame, dataset = result.to_pandas(), result.to_xarray()
        parts = [frame.index, *getattr(frame.index, "levels", []), *(frame[name] for name in frame)]
        parts += dataset.variables.values()
        own = [value for value in vars(result).values() if isinstance(value, np.ndarray)]
        assert not any(np.shares_memory(part.values, array) for part in parts for array in own)


@pytest.mark.parametrize("has_formats", [True, False])
def test_a_figure_that_a_notebook_has_shown_is_not_shown_again(solution, monkeypatch, has_formats):
    from matplotlib import pyplot

    monkeypatch.setattr(pyplot, "get_backend", lambda: "module://matplotlib_inline.backend_inline")
    formats = SimpleNamespace(formatters={"image/png": [pyplot.Figure] * has_formats})
    ipython = SimpleNamespace(get_ipython=lambda: SimpleNamespace(display_formatter=formats))
    figure = solution.plot()
    monkeypatch.setitem(sys.modules, "IPython", ipython)
    assert pyplot.fignum_exists(figure.number)  # so it shows even if it is not the cell's value
    assert ("image/png" in figure._repr_mimebundle_(include=None, exclude=None)) != has_formats
    assert not pyplot.fignum_exists(figure.number)


def test_csv_keeps_every_digit(solution, tmp_path):
    solution.save(tmp_path / "s.csv")
    header, *rows = csv.reader((tmp_path / "s.csv").read_text().splitlines())
    assert header == ["path", "t", "x", "v", "stop_time"]
    table = np.array(rows, float).reshape(30, 3, 5)
    assert np.array_equal(table[..., 2:4], solution.x)
    assert table[0, :, :2].tolist() == [[4, 0], [4, 0.5], [4, 1]]


def test_no_heading_is_a_formula(tmp_path):
    duffing().statistics(1, 0.5, paths=2, of=["-x", "+v"]).save(tmp_path / "s.csv")
    assert (tmp_path / "s.csv").read_text().startswith("t,count,mean(-x),mean(+v),var(-x)")
    with files.replacing(tmp_path / "h.csv") as file:
        files.write_csv(file, ["=1+1", "@a", "x"], [])
    assert (tmp_path / "h.csv").read_text() == "'=1+1,'@a,x\n"


def test_an_interrupted_write_leaves_the_old_file(solution, tmp_path, monkeypatch):
    def interrupted(file, **_):
        file.write(b"half")
        raise KeyboardInterrupt

    (tmp_path / "s.npz").write_text("old")
    monkeypatch.setattr(np, "savez", interrupted)
    with pytest.raises(KeyboardInterrupt):
        solution.save(tmp_path / "s.npz")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("s.npz", "old")]


def test_a_bad_place_to_save(solution, tmp_path):
    for name, message in (("s.txt", r"\.npz, \.csv"), ("absent/s.npz", "cannot be written")):
        with pytest.raises(InputError, match=message):
            solution.save(tmp_path / name)


def test_pandas_and_xarray_name_their_axes(solution):
    frame, dataset = solution.to_pandas(), solution.to_xarray()
    assert frame.index.names == ["path", "t"]
    assert frame.loc[(6, 0.5), "v"] == dataset["v"].sel(path=6, t=0.5) == solution["v"][2, 1]
    assert np.array_equal(dataset["stop_time"], solution.stop_time)


def test_states_may_have_the_names_of_the_axes():
    sde = sdesmith.SDE(["path", "failed"], [1, 2], [[0], [0]], x0=[0, 0])
    solution = sdesmith.compile(sde, 0.5).solve([0, 1])
    assert solution.to_xarray()["failed"].values.tolist() == [[0, 2]]
    assert solution.to_pandas().reset_index().columns.tolist() == ["path_", "t", "path", "failed"]


def test_an_unknown_state(solution):
    with pytest.raises(InputError, match="Did you mean 'v'"):
        solution["V"]


def test_plots_have_bands_paths_and_labels(solution, tmp_path):
    top, bottom = solution.plot(tmp_path / "s.png", samples=3).axes
    assert (top.get_ylabel(), bottom.get_ylabel(), bottom.get_xlabel()) == ("x", "v", "t")
    assert (len(top.collections), len(top.lines)) == (2, 4)
    assert np.array_equal(bottom.lines[0].get_ydata(), np.median(solution["v"], axis=0))
    assert (tmp_path / "s.png").read_bytes().startswith(b"\x89PNG")
    assert len(driven().solve(1, 0.1).plot().axes[0].lines) == 1


@pytest.mark.parametrize(
    ("module", "method"), [("pandas", "to_pandas"), ("xarray", "to_xarray"), ("matplotlib.pyplot", "plot")]
)
def test_a_missing_extra_gives_its_install_command(solution, monkeypatch, module, method):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(sdesmith.Error, match=f"pip install {module.split('.')[0]}"):
        getattr(solution, method)()
