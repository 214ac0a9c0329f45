"""Each fault ends with the results of an unbroken study, or with a store that resumes to them."""

import json
import os
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
import xarray as xr
from distributed import Client
from distributed.core import Status
from processes import (
    SWEEP,
    WITH_TRAPS,
    Trap,
    is_alive,
    listening_hosts,
    numbers,
    on,
    stored_count,
    wait_for,
)

import rbo_dist
from rbo_dist.cluster.suspects import try_alone
from rbo_dist.cluster.workers import Workers

CHUNKS = ["parallel=chunks", "chunk_size=1"]


@pytest.fixture
def resumes(command, unbroken):
    """Checks that the store opens, and that the study goes on from it to the right results."""

    def check():
        before = xr.open_zarr("o/results.zarr").load()
        done = before["status"] == "converged"
        assert not done.all()
        assert command("run", *SWEEP, "cluster=serial", "out=o")[0] == 0
        xr.testing.assert_equal(numbers("o"), unbroken)
        assert (rbo_dist.open_results("o")["seconds"] == before["seconds"])[done].all()

    return check


@pytest.fixture
def stalled(processes):
    """Starts a study on one worker; returns once some runs are stored and another is stalled."""

    def start(timeout=300):
        scheduler, address = processes.scheduler()
        trap = Trap("run-6")
        processes.worker(address)
        with Client(address, timeout=300) as client:
            client.wait_for_workers(1)
        running = processes.command(*SWEEP, *on(address, timeout))
        trap.caught()
        wait_for(lambda: stored_count("o"))
        return running, scheduler, address, trap

    return start


@pytest.mark.parametrize(("place", "spread"), [("run-3", []), ("block-1", CHUNKS)])
def test_a_killed_worker_changes_no_number(processes, unbroken, place, spread):
    _, address = processes.scheduler()
    trap = Trap(place)
    processes.worker(address), processes.worker(address)
    running = processes.command(*SWEEP, *spread, *on(address))
    trap.caught().kill()
    trap.release()
    assert processes.ending(running)[0] == 0
    xr.testing.assert_equal(numbers("o"), unbroken)


@pytest.mark.parametrize("allowed_failures", [0, 3])
def test_runs_that_always_kill_their_worker_alone_fail(
    processes, command, unbroken, resumes, allowed_failures
):
    _, address = processes.scheduler(allowed_failures=allowed_failures)
    Path("die-run-1").touch(), Path("die-run-4").touch()
    processes.worker(address, restarts=True), processes.worker(address, restarts=True)
    assert command("run", *SWEEP, *on(address))[0] == 1
    results, others = numbers("o"), {"repeat": [0, 2, 3, 5, 6, 7]}
    for killer in (1, 4):
        assert results["status"][killer] == "failed"
        assert "worker died" in results["message"][killer].item()
    xr.testing.assert_equal(results.sel(others), unbroken.sel(others))
    resumes()


def test_a_chunk_that_always_kills_its_worker_fails_its_run_alone(processes, command):
    _, address = processes.scheduler(allowed_failures=1)
    Path("die-block-2").touch()
    processes.worker(address, restarts=True)
    study = [*SWEEP[:2], "samples=40000,20000", "engine=numpy", *CHUNKS]
    status, out, _ = command("run", *study, *on(address), "--json")
    assert (status, [run["status"] for run in json.loads(out)]) == (1, ["failed", "converged"])


def test_the_workers_of_a_lost_host_do_not_make_a_suspect_guilty(processes):
    _, address = processes.scheduler()
    processes.worker(address), processes.worker(address)
    with ThreadPoolExecutor(1) as thread, Client(address, timeout=300) as client:
        client.wait_for_workers(2)
        silent, workers = client.run(os.getpid), Workers(client, 300)
        for pid in silent.values():
            os.kill(pid, signal.SIGSTOP)
        trials = try_alone(workers, [-7], lambda x, where: workers.submit(abs, x, only_on=where))
        verdicts = thread.submit(list, trials)
        while silent:  # each is found dead only once it has been given a task
            busy = wait_for(lambda: [own for own in silent if client.processing().get(own)])
            os.kill(silent.pop(busy[0]), signal.SIGKILL)
        processes.worker(address)
        assert verdicts.result(300) == [(-7, 7)]


@pytest.mark.parametrize(("loss", "timeout"), [(signal.SIGKILL, 300), (signal.SIGSTOP, 5)])
def test_a_lost_scheduler_is_told(processes, stalled, resumes, loss, timeout):
    running, scheduler, _, _ = stalled(timeout)
    os.kill(scheduler.pid, loss)
    status, error = processes.ending(running)
    assert status == 1
    assert "scheduler was lost" in error
    assert "Traceback" not in error
    resumes()


def test_a_worker_that_is_paused_for_good_is_told(processes):
    def pause(dask_worker):
        dask_worker.status = Status.paused

    _, address = processes.scheduler()
    processes.worker(address, memory_limit=0)
    with Client(address, timeout=300) as client:
        client.wait_for_workers(1)
        client.run(pause)
        wait_for(lambda: not client.sync(client.scheduler.ncores_running))
        with pytest.raises(rbo_dist.StudyError, match="paused"):
            rbo_dist.run_study(*SWEEP, "cluster.timeout=1", client=client, out="o", report=False)
        wait_for(
            lambda: not client.run_on_scheduler(lambda dask_scheduler: [*dask_scheduler.tasks])
        )


def test_a_second_command_is_refused_and_the_first_goes_on(processes, stalled, command, unbroken):
    running, _, _, trap = stalled()
    status, _, error = command("run", *SWEEP, "cluster=serial", "out=o")
    assert (status, "another rbo-dist command" in error) == (2, True)
    trap.release()
    assert processes.ending(running)[0] == 0
    xr.testing.assert_equal(numbers("o"), unbroken)


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_FSIZE"), reason="needs Linux's prlimit")
def test_a_disk_that_fills_up_loses_nothing_that_was_stored(processes, spawn, resumes):
    _, address = processes.scheduler()
    trap = Trap("run-6")
    processes.worker(address)
    running = spawn("run", *SWEEP, *on(address), stderr=subprocess.PIPE)
    wait_for(lambda: stored_count("o"))
    psutil.Process(running.pid).rlimit(psutil.RLIMIT_FSIZE, (20, 20))  # writes break off midway
    trap.release()
    error = running.stderr.read()
    assert running.wait() == 1
    assert "cannot write to o" in error
    assert "Traceback" not in error
    resumes()


def test_local_workers_are_replaced_and_ctrl_c_leaves_none(spawn, resumes):
    first, second = Trap("run-1"), Trap("run-6")
    options = {"stderr": subprocess.PIPE, "env": os.environ | WITH_TRAPS}
    options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    running = spawn("run", *SWEEP, "cluster.workers=1", "out=o", **options)
    first.caught().kill()
    first.release()
    second.caught()
    wait_for(lambda: stored_count("o"))
    family = [parent := psutil.Process(running.pid), *parent.children(recursive=True)]
    assert listening_hosts(family) == {"127.0.0.1"}
    os.killpg(running.pid, signal.SIGINT)  # as a terminal does
    wait_for(lambda: not any(map(is_alive, family)))
    error = running.stderr.read()
    assert running.wait() == 130
    assert error.endswith("interrupted. The same command resumes.\n")
    assert "Traceback" not in error
    resumes()


@pytest.mark.parametrize("moment", ["starting", "running"])
def test_a_command_that_is_ended_leaves_no_local_worker(processes, monkeypatch, resumes, moment):
    def workers():
        children = psutil.Process(running.pid).children()
        return [child for child in children if "--multiprocessing-fork" in child.cmdline()]

    monkeypatch.setenv(*next(iter(WITH_TRAPS.items())))
    Trap("run-6")
    running = processes.command(*SWEEP, "cluster.workers=1", "out=o")
    (worker,) = wait_for(workers)
    if moment == "starting":
        os.killpg(running.pid, signal.SIGINT)
    else:
        wait_for(lambda: stored_count("o"))
        running.kill()
    status, error = processes.ending(running)
    assert status == (130 if moment == "starting" else -signal.SIGKILL)
    assert "Traceback" not in error
    wait_for(lambda: not is_alive(worker))
    resumes()
