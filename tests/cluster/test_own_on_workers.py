"""Data and models on real Dask worker processes, which may not see the user's folder."""

import os
import shutil
import signal
import time
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from own_problems import column_by_program, finished_calls, write
from systems import bar, normal

import rbo_dist
from rbo_dist import attachments
from rbo_dist.cluster import remote_calls
from rbo_dist.cluster.workers import Workers
from rbo_dist.study.keys.sweep import read_sweep
from rbo_dist.study.plan import make_plan
from rbo_dist.study.runner import Runner


@pytest.fixture(scope="module")
def client():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    quiet = {
        "worker.profile.enabled": False,
        "admin.tick.interval": "1s",
        "admin.system-monitor.interval": "10s",
    }
    with (
        dask.config.set({f"distributed.{key}": value for key, value in quiet.items()}),
        LocalCluster(n_workers=2, **local) as cluster,
        Client(cluster) as client,
    ):
        client.run(lambda dask_worker: os.environ.update(WORKER=str(dask_worker.name)))
        yield client


@pytest.mark.parametrize("parallel", ["runs", "chunks"])
def test_data_and_model_files_reach_workers_after_their_folder_is_gone(client, parallel):
    rows = np.random.default_rng(len(parallel)).normal(10, 2, 40_000)
    write("own/helper.py", f"OFFSET = {len(parallel)}")
    write("own/m.py", "from helper import OFFSET\ndef f(S, E): return {'y': S + E + OFFSET}")
    np.save("own/rows.npy", rows)
    problem = bar(
        random={"E": normal(0, 1e-12)},
        data={"file": "rows.npy", "columns": ["S"]},
        model={"python": "m.py:f", "outputs": ["y"]},
        failure={"breaks": "y > r"},
    )
    keys = {"method": "monte_carlo", "repeats": 2, "parallel": parallel, "out": "o"}
    plan = make_plan(read_sweep({"problem": write("own/p.yaml", problem), **keys}))
    shutil.rmtree("own")
    found = Runner(client, quiet=True).run(plan)
    assert found["pf"].values.tolist() == [np.mean(rows + len(parallel) > 22.5)] * 2


def test_a_worker_that_lost_an_attachment_is_sent_it_again(client):
    digest, workers = attachments.keep([b"rows"]), Workers(client, 60)

    def read():
        future = workers.submit(lambda: attachments.find(digest).read(), needs=[digest])
        return workers.result(future)

    assert read() == b"rows"
    client.run(lambda: attachments._HELD.clear())
    assert read() == b"rows"


def test_a_notebooks_function_gives_the_serial_numbers_on_workers(client):
    model = {"python": lambda S: {"y": S**2}, "outputs": ["y"], "vectorized": False}
    problem = rbo_dist.load_problem(bar(model=model, failure={"breaks": "y > 6*r"}))
    keys = {"problem": problem, "method": "monte_carlo", "samples": 500}
    spread = rbo_dist.run_study(keys, client=client, out="a", report=False)
    serial = rbo_dist.run_study(keys, cluster="serial", out="b", report=False)
    assert 0 < spread["pf"] < 1
    xr.testing.assert_equal(spread.drop_vars("seconds"), serial.drop_vars("seconds"))


def test_the_driver_keeps_the_calls_of_workers_that_cannot_see_its_folder(client, monkeypatch):
    monkeypatch.setattr(remote_calls, "all_see", lambda *_: False)
    keys = {"problem": column_by_program(), "method": "monte_carlo", "samples": 6, "out": "o"}
    first = rbo_dist.run_study(keys, client=client, report=False)
    shutil.rmtree("o/results.zarr")
    assert rbo_dist.run_study(keys, client=client, report=False)["pf"] == first["pf"]
    assert len(finished_calls()) == 6


def test_the_column_is_solved_in_300_calls_and_a_kill_repeats_none(client, spawn):
    problem = column_by_program()
    process = spawn("run", f"problem={problem}", "cluster=serial", "out=o")
    while len(finished_calls()) < 25 and process.poll() is None:
        time.sleep(0.01)
    os.killpg(process.pid, signal.SIGKILL)
    assert process.wait() == -signal.SIGKILL
    result = rbo_dist.run_study(problem=problem, client=client, out="o", report=False)
    calls = finished_calls()
    assert result["status"] == "converged"
    assert result["design"].values == pytest.approx([8.668498, 25], rel=1e-3)
    assert result["verified_pf_low"] < 5.9647e-3 < result["verified_pf_high"]
    assert len({call[1:] for call in calls}) == len(calls) == result["model_calls"] <= 300
    assert {call[0] for call in calls} == {"", "0", "1"}
    assert not any(Path("o").glob("calls/*/scratch/*"))
