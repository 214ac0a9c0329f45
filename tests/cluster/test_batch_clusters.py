"""Slurm and PBS, with stand-ins for their commands that run the job scripts for real."""

import os
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client
from own_problems import write
from processes import SWEEP, WITH_TRAPS, Trap, is_alive, listening_hosts, numbers, wait_for
from systems import bar, normal

import rbo_dist

STUDY = [*SWEEP, "out=o"]


class Queue:
    def __init__(self, folder):
        self.folder = folder

    def submitted(self):
        return sorted(path.stem for path in self.folder.glob("*.job"))

    def open_jobs(self):
        return [job for job in self.submitted() if not (self.folder / f"{job}.ended").exists()]

    def script(self, job):
        return (self.folder / f"{job}.job").read_text()

    def end(self, jobs):
        subprocess.run([self.folder / "scancel", *jobs], check=True)

    def end_all(self):
        self.end(self.open_jobs())


@pytest.fixture
def queue(tmp_path, monkeypatch):
    folder = tmp_path / "queue"
    folder.mkdir()
    for name in ("sbatch", "squeue", "scancel", "qsub", "qstat", "qdel"):
        Path(shutil.copy(Path(__file__).parents[1] / "batch_commands.sh", folder / name)).chmod(
            0o755
        )
    monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)
    monkeypatch.setenv(*next(iter(WITH_TRAPS.items())))
    yield Queue(folder)
    Queue(folder).end_all()


def test_slurm_jobs_follow_the_work_and_one_that_ends_is_replaced(queue, processes, unbroken):
    trap = Trap("run-7")
    running = processes.command(*STUDY, "cluster=slurm", "cluster.workers=2")
    wait_for(lambda: len(queue.submitted()) == 2)
    worker = trap.caught()
    wait_for(lambda: len(queue.open_jobs()) == 1)  # one run is left
    assert is_alive(worker)
    assert listening_hosts([psutil.Process(running.pid), worker, worker.parent()]) == {"127.0.0.1"}
    address = next(word for word in worker.parent().cmdline() if word.startswith("tls://"))
    with pytest.raises(OSError, match=r"Timed out|closed"):  # without the study's key
        Client(address.replace("tls", "tcp"), timeout=0.5)
    queue.end_all()  # as at the time limit
    trap.release()
    status, error = processes.ending(running)
    assert (status, len(queue.submitted()), queue.open_jobs()) == (0, 3, [])
    assert "cluster.interface=NAME" in error
    xr.testing.assert_equal(numbers("o"), unbroken)


def test_the_run_that_outlasts_each_jobs_walltime_alone_fails(queue, processes):
    np.save("rows.npy", np.random.default_rng(0).normal(10, 2, 1000))  # which each new job lacks
    problem = bar(random={"E": normal(0, 1)}, data={"file": "rows.npy", "columns": ["S"]})
    keys = [f"problem={write('p.yaml', problem)}", *SWEEP[1:2], "repeats=2", "engine=numpy"]
    trap = Trap("run-1")
    running = processes.command(*keys, "cluster=slurm", "cluster.workers=1", "out=o", "--no-page")
    while wait_for(lambda: not running.is_alive() or trap.holds_one()) and running.is_alive():
        worker, jobs = trap.caught(), queue.open_jobs()
        os.killpg(os.getpgid(worker.pid), signal.SIGTERM)  # as Slurm and PBS do first
        wait_for(lambda worker=worker: not is_alive(worker))
        queue.end(jobs)
        assert len(queue.submitted()) < 12, "the run is started again without end"
    status, error = processes.ending(running)
    assert (status, "Traceback" in error, queue.open_jobs()) == (1, False, [])
    found = numbers("o")
    assert (found["status"][1], "time limit" in found["message"][1].item()) == ("failed", True)
    serial = rbo_dist.run_study(*keys, cluster="serial", out="s", report=False)
    assert (serial["status"] != "failed").all()
    xr.testing.assert_equal(found.sel(repeat=0), numbers(serial).sel(repeat=0))


def test_a_pbs_job_with_two_workers_computes_the_chunks_of_a_run(queue, command, unbroken):
    cluster = ["cluster=pbs", "cluster.workers=2", "cluster.workers_per_job=2", "parallel=chunks"]
    assert command("run", *STUDY, *cluster, "cluster.prologue=[set -x]")[0] == 0
    assert (queue.submitted(), queue.open_jobs()) == (["101"], [])
    assert "#PBS -l select=1:ncpus=2" in queue.script("101")
    (log,) = Path("o/jobs").iterdir()
    assert "PRIVATE KEY" not in log.read_text()
    xr.testing.assert_equal(numbers("o"), unbroken)


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        ("slurm", ["#SBATCH -p long", "#SBATCH -A us", "#SBATCH -t 48:00:00", "#SBATCH --own"]),
        ("pbs", ["#PBS -q long", "#PBS -A us", "#PBS -l walltime=48:00:00", "#PBS --own"]),
    ],
)
def test_jobs_that_never_start_are_cancelled(queue, command, kind, lines):
    (queue.folder / "hold").touch()
    keys = ["queue=long", "account=us", "walltime=48:00:00", "directives=[--own]", "timeout=3"]
    overrides = [f"cluster={kind}", *(f"cluster.{key}" for key in keys)]
    status, _, error = command("run", *STUDY, *overrides)
    assert (status, "no worker for 3 seconds" in error, queue.open_jobs()) == (1, True, [])
    assert set(lines) <= set(queue.script("101").splitlines())


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_an_interrupted_command_cancels_its_jobs(queue, processes, number):
    (queue.folder / "hold").touch()
    running = processes.command(*STUDY, "cluster=slurm", "cluster.workers=100")
    wait_for(lambda: len(queue.submitted()) >= 8)
    os.killpg(running.pid, number)
    status, error = processes.ending(running)
    assert (status, queue.open_jobs()) == (130, [])
    assert len(queue.submitted()) == 8  # one for each run
    assert "Traceback" not in error


@pytest.mark.parametrize(
    ("kind", "elsewhere"),
    [
        ("slurm", []),
        ("pbs", []),
        ("slurm", ["cluster.directives=['--clusters=one,other']"]),
        ("pbs", ["cluster.queue=long@other"]),
    ],
)
def test_jobs_that_fail_at_once_are_told_with_their_log(queue, command, kind, elsewhere):
    (queue.folder / "place").write_text("other" if elsewhere else "")
    overrides = [f"cluster={kind}", "cluster.workers=3", "cluster.python=/no/python", *elsewhere]
    status, _, error = command("run", *STUDY, *overrides)
    assert (status, queue.open_jobs()) == (1, [])
    assert "/no/python" in error


def test_jobs_on_another_cluster_are_cancelled_there(queue, command):
    (queue.folder / "hold").touch(), (queue.folder / "place").write_text("other")
    keys = ["cluster=slurm", "cluster.directives=[-M other]", "cluster.timeout=2"]
    assert command("run", *STUDY, *keys)[0] == 1
    assert queue.submitted()
    assert queue.open_jobs() == []


def test_a_job_on_another_node_tells_how_to_leave_loopback(queue, command, monkeypatch):
    monkeypatch.setattr("platform.node", lambda: "login-node")
    status, _, error = command("run", *STUDY, "cluster=slurm", "cluster.workers=3")
    assert status == 1
    assert "the scheduler on login-node" in error.splitlines()[-1]
    assert "cluster.interface=NAME" in error.splitlines()[-1]


def test_a_refused_job_is_told_in_the_batch_systems_words(queue, command):
    (queue.folder / "refuse").write_text("sbatch: error: invalid partition")
    status, _, error = command("run", *STUDY, "cluster=slurm")
    assert (status, "invalid partition" in error) == (2, True)


def test_a_machine_without_the_batch_system_is_told(command, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    status, _, error = command("run", *STUDY, "cluster=pbs")
    assert (status, "no qsub command" in error) == (2, True)
