import multiprocessing
import os
import signal
import tracemalloc
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster

import sdesmith
from sdesmith import Hold
from sdesmith.cli import main
from support import MODELS, driven, duffing, exploding, rich

RUN = {"t": [0, 0.5, 1], "dt": 0.1, "paths": 150_001, "seed": 4}


def assert_same_bits(a, b):
    for name in ("mean", "var", "stderr", "count"):
        assert np.array_equal(getattr(a, name), getattr(b, name))


@pytest.fixture
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(**options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_they_are_the_moments_of_solve():
    x, found = duffing().solve(**RUN).x, duffing().statistics(**RUN)
    np.testing.assert_allclose(found.mean, x.mean(axis=0), 1e-11)
    np.testing.assert_allclose(found.var, x.var(axis=0, ddof=1), 1e-11)
    np.testing.assert_allclose(found.stderr, x.std(axis=0, ddof=1) / np.sqrt(len(x)), 1e-11)
    assert found.count.tolist() == [150_001] * 3


def test_expressions_see_time_inputs_and_per_path_values_and_stopped_paths_count():
    rho = np.linspace(-0.5, 0.5, 20_000)
    arguments = RUN | {"paths": None, "params": {"k": Hold([0, 0.5], [1, 2]), "rho": rho}, "x0": np.c_[rho, rho**2]}
    solution = rich().solve(**arguments)
    found = rich().statistics(**arguments, of=["Max(x, 0)*k + t", "rho*v", "where(stop_time <= t, 1, 0)", 2])
    x, v = solution["x"], solution["v"]
    expected = [
        np.maximum(x, 0) * [1, 2, 2] + solution.t,
        rho[:, None] * v,
        solution.stop_time[:, None] <= solution.t,
        2 + 0 * x,
    ]
    np.testing.assert_allclose(found.mean, np.mean(expected, axis=1).T, 1e-10, 1e-15)
    assert (found.count == 20_000).all()


def test_a_large_mean_does_not_spoil_the_variance():
    arguments = RUN | {"x0": 1e9, "params": {"u": 1e9, "s": 0.01}}
    expected = (driven().solve(**arguments).x - 1e9).var(axis=0, ddof=1)
    np.testing.assert_allclose(driven().statistics(**arguments).var, expected, 1e-6)


def test_failed_paths_are_left_out_from_then_on():
    x0 = np.zeros((40_000, 2))
    x0[:20_001, 0] = 2
    arguments = {"t": [0, 0.2, 1], "dt": 0.02, "x0": x0, "seed": 1}
    with pytest.warns(sdesmith.PathWarning, match="20,001 of 40,000"):
        x, found = exploding().solve(**arguments).x, exploding().statistics(**arguments)
    assert found.count.tolist() == [40_000, 40_000, 19_999]
    np.testing.assert_allclose(found.mean, np.nanmean(x, axis=0), 1e-10)
    np.testing.assert_allclose(found.var, np.nanvar(x, axis=0, ddof=1), 1e-10)
    with pytest.warns(sdesmith.PathWarning, match="3 of 3"):
        assert np.isnan(exploding().statistics(1, 0.02, paths=3).mean[1]).all()


def test_an_expression_outside_its_domain_is_not_silent():
    with pytest.warns(sdesmith.PathWarning, match=r"log\(v\)"):
        duffing().statistics(1, 0.1, paths=9, of="log(v)")


def test_threads_and_executors_change_no_bit():
    arguments = RUN | {"of": ["x*v", "exp(x)"]}
    expected = duffing().statistics(**arguments, threads=1)
    assert_same_bits(duffing().statistics(**arguments, threads=3), expected)
    for pool in (ThreadPoolExecutor(5), ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))):
        with pool:
            assert_same_bits(duffing().statistics(**arguments, executor=pool), expected)


def test_memory_does_not_grow_with_the_paths():
    def peak(paths):
        tracemalloc.start()
        stepper.statistics(1, 0.5, paths=paths, threads=1)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    stepper = driven()
    assert peak(30_000_000) < 5e6  # the result of solve would take 480 MB


def test_tasks_in_flight_are_bounded_and_ctrl_c_cancels_them():
    class Interrupted(Future):
        def result(self, timeout=None):
            raise KeyboardInterrupt

    class Executor:
        def submit(self, *_):
            futures.append(Interrupted())
            return futures[-1]

    futures = []
    with pytest.raises(KeyboardInterrupt):
        duffing().statistics(1, 0.01, paths=10**12, executor=Executor(), threads=2)
    assert 0 < len(futures) <= 6
    assert all(future.cancelled() for future in futures)


def test_dask_survives_a_killed_worker_and_serves_the_command(client, capsys):
    arguments = RUN | {"paths": 1_000_000, "dt": 0.02}
    victims = list(client.run(os.getpid).values())[:1]

    def kill_one(done, total):
        if victims:
            assert done < total
            os.kill(victims.pop(), signal.SIGKILL)

    expected = duffing().statistics(**arguments)
    assert_same_bits(duffing().statistics(**arguments, executor=client, progress=kill_one), expected)
    assert not victims

    flags = [
        "--order",
        "2.5",
        "--t",
        "0,0.5,1",
        "--dt",
        "0.02",
        "--paths",
        "1e6",
        "--seed",
        "4",
        "--stats",
        "--of",
        "v",
    ]
    with pytest.raises(SystemExit, match="0"):
        main(["run", str(MODELS / "duffing.toml"), *flags, "--scheduler", client.scheduler.address])
    assert f"{expected.mean[-1, 1]:.8g}" in capsys.readouterr().out


def test_a_worker_that_cannot_build_says_why(client):
    client.run(lambda: os.environ.update(CC="no-such-compiler"))
    with pytest.raises(sdesmith.BuildError, match="worker on .* cannot build.*no-such-compiler"):
        duffing().statistics(**RUN, executor=client)


def test_an_executor_that_cannot_work(client):
    with ThreadPoolExecutor() as pool:
        client.close()
    for executor in (pool, client, ThreadPoolExecutor):
        with pytest.raises(sdesmith.InputError, match="executor"):
            duffing().statistics(**RUN, executor=executor)


def test_results_fit_the_ecosystem(tmp_path):
    found = duffing().statistics(**RUN | {"paths": 100})
    assert (
        found.to_pandas().loc[0.5, ("stderr", "v")]
        == found.to_xarray()["stderr"].sel(t=0.5, quantity="v")
        == found.stderr[1, 1]
    )
    assert np.array_equal(found.plot().axes[1].lines[0].get_ydata(), found.mean[:, 1])
    found.save(tmp_path / "s.npz")
    with np.load(tmp_path / "s.npz") as arrays:
        assert np.array_equal(arrays["var"], found.var)
    with pytest.raises(sdesmith.InputError, match="holds statistics"):
        sdesmith.load_solution(tmp_path / "s.npz")


@pytest.mark.parametrize(
    ("change", "named"), [({"of": ["y"]}, r"of\[0\]"), ({"of": []}, "empty"), ({"executor": "dask"}, "executor")]
)
def test_bad_input(change, named):
    with pytest.raises(sdesmith.Error, match=named):
        duffing().statistics(**RUN | change)
