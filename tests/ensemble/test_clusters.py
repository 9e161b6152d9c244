"""Dask clusters that grow, close, or lack sdesmith. All are local, and most run in this process."""

import contextlib
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import Future

import numpy as np
import pytest
from distributed import Client, LocalCluster, Worker

import sdesmith
from sdesmith.ensemble import workers
from support import duffing

RUN = {"t": 1, "dt": 0.5, "paths": 1_000_001, "seed": 4}
ENDLESS = RUN | {"paths": 10**12}
LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp://"}
NO_DASHBOARD = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
WITHOUT_SDESMITH = """
import asyncio, sys
sys.modules["sdesmith"] = None
from distributed import Scheduler, Worker
async def serve():
    async with {} as server:
        print(server.address, flush=True)
        await server.finished()
asyncio.run(serve())
"""
prepared = workers._prepared


@contextlib.contextmanager
def cluster_of(count, processes=False):
    options = {"threads_per_worker": 1, "dashboard_address": None, "scheduler_kwargs": NO_DASHBOARD}
    with (
        LocalCluster(n_workers=count, processes=processes, **LOOPBACK, **options) as cluster,
        Client(cluster) as client,
    ):
        yield cluster, client


@contextlib.contextmanager
def without_sdesmith(server):
    command = [sys.executable, "-c", WITHOUT_SDESMITH.format(server)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        try:
            yield process.stdout.readline().strip()
        finally:
            process.kill()


def assert_gives_the_usual_bits(executor):
    found, expected = duffing().statistics(**RUN, executor=executor), duffing().statistics(**RUN)
    assert np.array_equal([found.mean, found.var], [expected.mean, expected.var])


@pytest.mark.parametrize(("at_first", "as_executor"), [(0, False), (1, True), (8, True)])
def test_all_workers_are_busy_at_once_whenever_they_arrive(at_first, as_executor, monkeypatch):
    started, together = threading.Event(), threading.Barrier(8, timeout=60)
    seen = set()

    def meeting(recipe):
        started.set()
        if threading.get_ident() not in seen:
            seen.add(threading.get_ident())
            together.wait()
        return prepared(recipe)

    def grow():
        started.wait(60 if at_first else 0.3)
        cluster.scale(8)

    monkeypatch.setattr(workers, "_prepared", meeting)
    with cluster_of(at_first) as (cluster, client):
        threading.Thread(target=grow).start()
        assert_gives_the_usual_bits(client.get_executor() if as_executor else client)
    assert len(seen) == 8


def test_an_adaptive_cluster_grows_to_its_maximum(monkeypatch):
    class Grown(Exception):
        pass

    def until_grown(*_):
        assert time.monotonic() < deadline
        if len(cluster.scheduler.workers) == 6:
            raise Grown

    monkeypatch.setattr(workers, "_REMOTE_SECONDS", 0)
    monkeypatch.setattr(workers, "_prepared", lambda recipe: time.sleep(0.3) or prepared(recipe))
    with cluster_of(0) as (cluster, client), pytest.raises(Grown):
        cluster.adapt(minimum=0, maximum=6, interval="100ms")
        deadline = time.monotonic() + 60
        duffing().statistics(**ENDLESS, executor=client, progress=until_grown)


@pytest.mark.parametrize("closed", ["cluster", "client"])
def test_closing_during_a_run(closed):
    with cluster_of(1) as (cluster, client):
        closing = threading.Timer(0.5, {"cluster": cluster, "client": client}[closed].close)
        stepper = duffing()
        closing.start()
        with pytest.raises(sdesmith.Error, match="closed or lost during the run"):
            stepper.statistics(**ENDLESS, executor=client.get_executor() if closed == "cluster" else client)
        closing.join()


def test_a_task_whose_workers_keep_dying():
    with cluster_of(1, processes=True) as (cluster, client):
        cluster.scheduler.allowed_failures = 0
        client.run(lambda: setattr(workers, "_prepared", lambda _: os._exit(1)))
        with pytest.raises(sdesmith.Error, match="kept dying"):
            duffing().statistics(**RUN, executor=client)


def test_an_executor_that_cancels_its_tasks():
    class Cancelling:
        def submit(self, *_):
            future = Future()
            future.cancel()
            return future

    with pytest.raises(sdesmith.Error, match="cancelled"):
        duffing().statistics(**RUN, executor=Cancelling())


def test_a_scheduler_needs_no_sdesmith(monkeypatch):
    def cannot_build(recipe):
        raise sdesmith.BuildError("no compiler")

    async def started():
        return await Worker(address, nthreads=1, **LOOPBACK, **NO_DASHBOARD)

    with without_sdesmith(f"Scheduler(port=0, **{LOOPBACK | NO_DASHBOARD})") as address, Client(address) as client:
        worker = client.sync(started)
        try:
            assert_gives_the_usual_bits(client)
            monkeypatch.setattr(workers, "_prepared", cannot_build)
            with pytest.raises(sdesmith.BuildError, match="no compiler"):
                duffing().statistics(**RUN, executor=client)
        finally:
            client.sync(worker.close)


def test_a_worker_without_sdesmith_is_named_as_the_cause():
    with (
        cluster_of(0) as (cluster, client),
        without_sdesmith(f"Worker({cluster.scheduler_address!r}, nthreads=1, **{LOOPBACK | NO_DASHBOARD})"),
        pytest.raises(sdesmith.Error, match="Install sdesmith on every worker"),
    ):
        duffing().statistics(**RUN, executor=client)
