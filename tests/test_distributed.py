"""With real Dask worker processes."""

import contextlib
import os
import signal
import time

import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import rbo_dist

SWEEP = ["problem=beam,substation", "method=sborm", "target=0.01", "samples=50000", "starts=2"]
LONG = ["problem=beam", "method=monte_carlo", "samples=600000", "repeats=80"]


def numbers(dataset):
    return dataset.drop_vars("seconds")


@pytest.fixture(scope="module")
def client():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **local) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return numbers(rbo_dist.run_study(*SWEEP, cluster="serial", out=tmp_path_factory.mktemp("s")))


@pytest.mark.parametrize(
    "spread", [[], ["parallel=chunks"], ["parallel=chunks", "chunk_size=1"], ["chunk_size=20000"]]
)
def test_two_workers_give_the_serial_numbers(client, serial, spread):
    address = f"cluster.address={client.scheduler.address}"
    rbo_dist.run_study(*SWEEP, *spread, "cluster=scheduler", address, out="o")
    xr.testing.assert_equal(numbers(rbo_dist.open_results("o")), serial)


def test_a_run_on_the_callers_client_reaches_its_workers(client, serial):
    def tasks_done():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    before = tasks_done()
    xr.testing.assert_equal(numbers(rbo_dist.run_study(*SWEEP, client=client, out="o")), serial)
    assert tasks_done() > before


def test_one_local_worker_gives_the_serial_numbers_and_listens_on_loopback_only(spawn, serial):
    process, hosts = spawn("run", *SWEEP, "cluster.workers=1", "out=o"), set()
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            parent = psutil.Process(process.pid)
            for member in (parent, *parent.children(recursive=True)):
                hosts |= {c.laddr.ip for c in member.net_connections() if c.status == "LISTEN"}
        time.sleep(0.2)
    assert (process.returncode, hosts) == (0, {"127.0.0.1"})
    xr.testing.assert_equal(numbers(rbo_dist.open_results("o")), serial)


def test_a_killed_sweep_opens_and_resumes_to_the_same_results(spawn, client):
    process, stored = spawn("run", *LONG, "cluster.workers=1", "out=o"), 0
    while not stored and process.poll() is None:
        time.sleep(0.2)
        with contextlib.suppress(rbo_dist.InputError):
            stored = int((rbo_dist.open_results("o")["status"] == "converged").sum())
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    between = xr.open_zarr("o/results.zarr").load()
    done = between["status"] == "converged"
    assert stored <= done.sum() < done.size

    resumed = rbo_dist.run_study(*LONG, client=client, out="o")
    assert (resumed["seconds"] == between["seconds"])[done].all()
    unbroken = rbo_dist.run_study(*LONG, client=client, out="unbroken")
    xr.testing.assert_equal(numbers(resumed), numbers(unbroken))
