"""Arrays and tables come from files, and results with them go to files, to other libraries and to exports."""

import ctypes
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import sdesmith
from networks import A, B, N, W, rich_network
from sdesmith import ModelError, Table
from support import DATA, ROOT, shell

MATRIX = np.array([[0, 1.5, 2], [3, 0, 0.25], [1, 1, 0]])
NAMES = ["a", "b", "c"]


def loaded(folder, entry, name, write):
    write(folder / name) if callable(write) else (folder / name).write_bytes(
        write if isinstance(write, bytes) else write.encode()
    )
    (folder / "m.toml").write_text(f'state = "x"\ndrift = "-x"\ndiffusion = 1\n{entry} = {{ file = "{name}" }}')
    return sdesmith.load(folder / "m.toml")


@pytest.mark.parametrize(
    "write",
    [
        lambda path: np.savetxt(path, MATRIX, header="weights 1 to 3"),
        lambda path: pd.DataFrame(MATRIX).to_csv(path),
        lambda path: pd.DataFrame(MATRIX).to_csv(path, index=False),
        lambda path: pd.DataFrame(MATRIX, NAMES, NAMES).to_csv(path, sep=";", decimal=",", encoding="utf-16"),
        lambda path: pd.DataFrame(MATRIX, [10, 20, 30], [10, 20, 30]).to_csv(path, sep="\t"),
        lambda path: pd.DataFrame(MATRIX, columns=NAMES).to_csv(path),
        lambda path: pd.DataFrame(MATRIX, columns=NAMES).rename_axis("id").to_csv(path),
        lambda path: pd.DataFrame(MATRIX, pd.date_range("2020", periods=3), NAMES).to_csv(path),
        '"1" 0 1.5 2\n"2" 3 0 0.25\n"3" 1 1 0\n',
        '"a" "b" "c"\n"a" 0 1.5 2\n"b" 3 0 0.25\n"c" 1 1 0\n',
        "\ufeffWeights\r\n\r\n0,1.5,2,\r\n3,0,.25,\r\n1,1,0,\r\n,,,\r\n",
    ],
)
def test_a_matrix_is_read_as_it_was_meant(tmp_path, write):
    assert np.array_equal(loaded(tmp_path, "params.A", "A.csv", write).params["A"], MATRIX)


def test_vectors_and_binary_files_are_read(tmp_path):
    for name, write in [
        ("w.csv", "w\n1\n2.5\n"),
        ("w.txt", "1 2.5"),
        ("w.csv", ",w\n0,1\n1,2.5"),
        ("w.npy", lambda p: np.save(p, [1, 2.5])),
    ]:
        assert loaded(tmp_path, "params.w", name, write).params["w"].tolist() == [1, 2.5]
    found = loaded(tmp_path, "params.A", "A.npz", lambda path: sparse.save_npz(path, sparse.coo_array(MATRIX)))
    assert np.array_equal(found.params["A"].toarray(), MATRIX)


def test_tables_are_read(tmp_path):
    grid = Table([[0, 0.5, 2], [80, 100, 150]], MATRIX)
    for write in (
        lambda path: pd.DataFrame(MATRIX, *grid.axes).to_csv(path),
        "t\\K;80;100;150\n0;0;1,5;2\n0,5;3;0;0,25\n2;1;1;0",
    ):
        assert loaded(tmp_path, "tables.f", "f.csv", write).tables["f"] == grid
    for text in (
        "f,other,time\n4,9,0\n5,9,1.5\n",
        "strike,vol\n0,4\n1.5,5\n",
        ",x,y\n0,0,4\n1,1.5,5",
        "dist,time\n0,4\n1.5,5",
    ):
        assert loaded(tmp_path, "tables.f", "f.csv", text).tables["f"] == Table([[0, 1.5]], [4, 5])


@pytest.mark.parametrize(
    ("entry", "name", "write", "message"),
    [
        ("params.A", "A.csv", lambda path: None, r"params.A: .*A.csv.* cannot be read: No such file"),
        ("params.A", "A.npy", lambda path: None, "A.npy cannot be read: No such file"),
        ("params.A", "A.csv", "1,2\n3,nan\n", "line 2: the cell in column 2 'nan' is not a finite number"),
        ("params.A", "A.csv", "1,2,3\n4,,6\n", "line 2: the cell in column 2 is missing"),
        ("params.A", "A.csv", "1,2\n3,4,5\n", "line 2: it has 3 cell"),
        ("params.A", "A.csv", "1,200;2,500\n3,100;4,000\n", "1,200 is ambiguous"),
        ("params.A", "A.csv", ",a,b\nb,1,2\na,3,4\n", "same labels in different orders"),
        ("params.A", "w.csv", "0\n5.0\n6.0\n", "line 1: 0 may be the header that pandas gives"),
        ("params.A", "w.csv", "0,5\n1,5\n2,5\n", "may be one number with a decimal comma"),
        ("params.A", "w.csv", '1.5\n""\n3.5\n', "line 2: its cells are empty"),
        ("params.A", "w.csv", "NA\n1\n3\n", "line 1: .*'NA' is not a finite number"),
        ("params.A", "A.csv", "$5,2,3\n$3,4,5\n", r"'\$5' is not a finite number"),
        ("params.A", "A.npy", lambda path: np.save(path, np.array([{}, {}])), "damaged, or is another kind"),
        ("tables.f", "f.csv", "x,f\n0,1\n2,1\n1,1\n", "line 4: the knot 1 is not after 2"),
        ("tables.f", "f.csv", ",2,1\n0,1,1\n1,1,1\n", r"axes\[1\]\[1\] = 1 is not above 2"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(tmp_path, entry, name, write, message):
    with pytest.raises(ModelError, match=message):
        loaded(tmp_path, entry, name, write)


def test_labels_in_another_order_are_refused(tmp_path):
    keys = {"state": NAMES, "drift": [0] * 3, "diffusion": np.eye(3), "correlation": "R"}
    shuffled = pd.DataFrame(np.eye(3), [*"cab"], [*"cab"])
    with pytest.raises(ModelError, match="params.R: its labels are c, a, b.*order a, b, c"):
        sdesmith.SDE(**keys, params={"R": shuffled})
    (tmp_path / "x0.csv").write_text("c,3\na,1\nb,2\n")
    (tmp_path / "m.toml").write_text(
        f'state = {NAMES}\ndrift = [0, 0, 0]\ndiffusion = [[1], [1], [1]]\nx0.file = "x0.csv"'
    )
    with pytest.raises(ModelError, match="x0: .*its labels are c, a, b"):
        sdesmith.load(tmp_path / "m.toml")


def test_complex_starts_and_inputs():
    keys = {"complex": ["z", "u"], "params": {"u": 0}}
    stepper = sdesmith.compile(sdesmith.SDE(["z", "x"], ["u", 0], [[0], [0]], **keys), 0.5)
    drive = sdesmith.Hold([0, 0.5], [2j, 4 + 2j])
    for start in (np.array([[1j, 2], [3, 4]]), pd.DataFrame({"x": [2, 4], "z": [1j, 3]}), [[0, 1, 2], [3, 0, 4]]):
        solution = stepper.solve(1, 0.25, x0=start, params={"u": drive}, check=False)
        assert solution["z"][:, -1].tolist() == [2 + 3j, 5 + 2j] and solution["x"][:, -1].tolist() == [2, 4]


@pytest.fixture(scope="module")
def stepper():
    return sdesmith.compile(rich_network())


RUN = {"t": [0, 0.25, 0.5], "dt": 0.05, "seed": 5, "paths": 2}
PARAMS = {"B": sparse.csr_array(B), "w": np.array([W, -W]), "u": Table([[0, 1]], [1, 2], "cubic")}


def test_results_keep_their_shapes(stepper, tmp_path):
    solution = stepper.solve(**RUN, params=PARAMS)
    z = solution["z"]
    assert z.shape == (2, 3, N) and np.array_equal(z[..., 1], solution.x[..., N + 2] + 1j * solution["z[1].im"])
    assert np.array_equal(solution.to_xarray()["z"].transpose("path", "t", "z_dim_0"), z)
    assert solution.to_pandas().columns[N] == "z[0].re" and stepper.start(paths=2)["z"].shape == (2, N)
    assert [axes.get_ylabel() for axes in solution.plot().axes[:3]] == ["x", "z.re", "z.im"]
    solution.save(tmp_path / "s.npz")
    for again in (sdesmith.load_solution(tmp_path / "s.npz"), pickle.loads(pickle.dumps(solution))):
        assert sdesmith.SDE(**again.model) == stepper.sde and again.params["u"] == PARAMS["u"]
        assert np.array_equal(stepper.solve(**RUN, params=again.params).x, solution.x)


def test_what_format_five_stored_still_opens_and_repeats(stepper):
    """Never regenerate these files."""
    saved = sdesmith.load_solution(DATA / "format5" / "solution.npz")
    stored = pickle.loads((DATA / "format5" / "objects.pickle").read_bytes())
    assert stored["stepper"].sde.state == stored["sde"].state and stored["sde"] == sdesmith.SDE(**saved.model)
    again = stored["stepper"].solve(saved.t, saved.dt, seed=saved.seed, params=saved.params)
    for found in (again.final, stored["solution"].final, stored["run"].advance(saved.t[-1], saved.dt)):
        np.testing.assert_allclose(found, saved.final, atol=1e-10)
    np.testing.assert_allclose(stored["statistics"].mean, saved.x.mean(axis=0), atol=1e-12)
    with np.load(DATA / "format5" / "statistics.npz") as arrays:
        assert np.array_equal(arrays["mean"], stored["statistics"].mean)


def test_exported_c_runs_loops_on_its_own_data_or_on_yours(stepper, tmp_path):
    stepper.export(tmp_path, name="net", kind="c")
    flags = ["-std=c99", "-O0", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    shell("cc", *flags, tmp_path / "net.c", "-o", tmp_path / "net.so", "-lm")
    library, header = ctypes.CDLL(tmp_path / "net.so"), (tmp_path / "net.h").read_text()
    names, pointer, number, whole = stepper.kernel.manifest["params"], ctypes.c_void_p, ctypes.c_double, ctypes.c_int64
    library.net_advance.argtypes = [number, number, whole, pointer, *[whole] * 4, *[pointer] * 3]
    library.net_pack.argtypes, library.net_pack.restype = [whole, whole, pointer, pointer], number
    params, packed, matrix = (
        np.array((number * len(names)).in_dll(library, "net_default_params")),
        np.empty(8 + 16 * N),
        -A,
    )
    workspace = np.empty(int(header.partition("NET_WORKSPACE ")[2].split()[0]), np.uint8)
    for given, paths in [({}, 1), ({"A": matrix}, 9)]:
        if given:
            params[names.index("A")] = library.net_pack(N, N, matrix.ctypes.data, packed.ctypes.data)
        x = np.tile(stepper.sde.x0, (paths, 1))
        assert not library.net_advance(
            0, 0.5, 10, params.ctypes.data, 5, 0, 0, paths, x.ctypes.data, None, workspace.ctypes.data
        )
        np.testing.assert_allclose(x, stepper.solve(0.5, 0.05, paths=paths, seed=5, params=given).final, atol=1e-11)


def test_the_command_takes_arrays_and_pools_their_elements(tmp_path):
    np.save(tmp_path / "none.npy", np.zeros((16, 16)))
    model = ROOT / "examples" / "whole_brain" / "model.toml"
    flags = [
        "--t",
        "1",
        "--dt",
        "0.01",
        "--x0",
        "z=0.001j",
        "--param",
        f"C=@{tmp_path / 'none.npy'}",
        "--param",
        "beta=0",
    ]
    rows = [line.split() for line in shell(sys.executable, "-m", "sdesmith", "run", model, *flags).splitlines()]
    means = {row[0]: float(row[1]) for row in rows if row and row[0].startswith("z[")}
    expected = 0.001j * np.exp(-0.2 + 0.3j)
    assert means == pytest.approx({"z[:].re": expected.real, "z[:].im": expected.imag}, 1e-4)
