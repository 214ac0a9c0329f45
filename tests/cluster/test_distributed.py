"""Joining a cluster of real Dask worker processes."""

import contextlib
import socket
import sys
import time
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import xarray as xr
from distributed import Client, Security
from processes import SWEEP, Processes, Trap, numbers, on, stored_count, wait_for

import rbo_dist
from rbo_dist.cluster import chunks, remote
from rbo_dist.cluster.workers import Workers
from rbo_dist.sampling.blocks import bytes_per_sample
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.passes import Pass
from rbo_dist.sampling.streams import BLOCK, Samples
from rbo_dist.sampling.summary import Request
from rbo_dist.shipped import CONF

SOLVES = ["problem=beam", "method=sborm", "target=0.01", "samples=50000", "check_samples=50000"]
SOLVES += ["problem.constants.L=4,5", "starts=2"]


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("w")), contextlib.closing(Processes()) as own:
        _, address = own.scheduler()
        own.worker(address), own.worker(address)
        with Client(address, timeout=300) as client:
            client.wait_for_workers(2)
        yield address


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return numbers(
        rbo_dist.run_study(
            *SOLVES, cluster="serial", out=tmp_path_factory.mktemp("s"), report=False
        )
    )


def certificates(prefix):
    """Gives Dask's side, and the command's keys."""
    security = Security.temporary()
    texts = (security.tls_ca_file, security.tls_client_cert, security.tls_client_key)
    for name, text in zip(("ca", "cert", "key"), texts, strict=True):
        Path(f"{prefix}_{name}.pem").write_text(text)
    return security, [f"cluster.tls_{name}={prefix}_{name}.pem" for name in ("ca", "cert", "key")]


@pytest.mark.parametrize(
    "spread", [[], ["parallel=chunks"], ["parallel=chunks", "chunk_size=1"], ["chunk_size=20000"]]
)
def test_two_workers_give_the_serial_numbers(address, serial, spread):
    rbo_dist.run_study(*SOLVES, *spread, *on(address), report=False)
    xr.testing.assert_equal(numbers("o"), serial)


def test_a_long_pass_ties_only_cached_chunks_to_workers_and_changes_no_digit(address, monkeypatch):
    monkeypatch.setattr(chunks, "_LARGEST", 8 * BLOCK)
    monkeypatch.setattr(chunks, "_LAST", BLOCK)
    problem, samples = rbo_dist.load_problem("beam"), Samples((5,), 80 * BLOCK + 7)
    room = 12 * BLOCK * bytes_per_sample(problem)  # for a chunk and a half
    with Client(address, timeout=300) as client:
        workers = Workers(client, 300)
        evaluator = Evaluator(problem, cache_bytes=room, chunks=chunks.ChunksOnWorkers(workers))
        with mock.patch.object(workers, "submit", wraps=workers.submit) as submit:
            (found,) = evaluator.scan(problem.start, samples, Request(500))
        homes = [call.kwargs["home"] for call in submit.call_args_list]
        assert homes[:4] == 2 * sorted(workers.threads())
        assert set(homes[4:]) == {None}
    (whole,) = Evaluator(problem).scan(problem.start, samples, Request(500))
    np.testing.assert_array_equal(found.block_sums, whole.block_sums)
    np.testing.assert_array_equal(found.tail.indices, whole.tail.indices)


def test_other_chunks_go_on_while_an_early_one_is_held_up(address, tmp_path):
    problem, count = rbo_dist.load_problem("beam"), 12

    def waits_for_a_late_chunk(task):
        number = task.samples.first // BLOCK
        (tmp_path / str(number)).touch()
        for _ in range(1200):
            if number or any(int(done.name) > 5 for done in tmp_path.glob("[0-9]*")):
                return [number]
            time.sleep(0.05)
        return ["gave up"]

    parts = Samples((0,), count * BLOCK).split(BLOCK)
    passes = [Pass(problem, problem.start, part, [], 0) for part in parts]
    with Client(address, timeout=300) as client:
        found = chunks.ChunksOnWorkers(Workers(client, 300)).map(waits_for_a_late_chunk, passes)
        assert [*found] == [[number] for number in range(count)]


def test_a_study_on_the_callers_client_reaches_its_workers_and_leaves_nothing(address, serial):
    def tasks_done():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    with Client(address, timeout=300) as client:
        before = tasks_done()
        xr.testing.assert_equal(
            numbers(rbo_dist.run_study(*SOLVES, client=client, out="o", report=False)), serial
        )
        assert tasks_done() > before
        wait_for(lambda: not client.who_has())


def test_workers_that_join_late_are_used_and_need_none_of_the_commands_files(processes, unbroken):
    Path("own.yaml").write_text((CONF / "problem" / "beam.yaml").read_text())
    _, address = processes.scheduler()
    running = processes.command("problem=own.yaml", *SWEEP[1:], *on(address))
    wait_for(Path("o/results.zarr").exists)
    Path("own.yaml").unlink()
    Path("elsewhere").mkdir()
    with contextlib.chdir("elsewhere"):
        trap = Trap("run-0")
        first = processes.worker(address)
        assert trap.caught().pid == first.pid
        processes.worker(address)
        wait_for(lambda: stored_count("../o"))  # which only the second can have done
        trap.release()
    assert processes.ending(running)[0] == 0
    xr.testing.assert_equal(numbers("o"), unbroken)


def test_tls_gives_the_same_numbers_and_other_certificates_are_told(processes, command, unbroken):
    security, keys = certificates("own")
    _, address = processes.scheduler(security=security, protocol="tls")
    processes.worker(address, security=security)
    status, _, error = command("run", *SWEEP, *on(address), *certificates("other")[1])
    assert (status, "signed both" in error) == (2, True)
    status, _, error = command("run", *SWEEP, *on(address), *keys[:2], "cluster.tls_key=own_ca.pem")
    assert (status, "Give PEM files" in error) == (2, True)
    status, _, error = command("run", *SWEEP, *on(address.replace("tls", "tcp")), *keys)
    assert (status, "would not be encrypted" in error) == (2, True)
    assert command("run", *SWEEP, *on(address), *keys)[0] == 0
    xr.testing.assert_equal(numbers("o"), unbroken)


def pretend(module, name, value):
    setattr(sys.modules[module], name, value)


def another_python():
    remote.sys = mock.Mock(version_info=(3, 99, 0))


def edit_source():
    Path("edited.py").write_text("")
    rbo_dist.__file__ = str(Path("edited.py").absolute())


def uninstall():
    sys.modules["rbo_dist.cluster.remote"] = None


@pytest.mark.parametrize(
    ("prepare", "words"),
    [
        (partial(pretend, "rbo_dist", "__version__", "0.0.1"), "has rbo_dist 0.0.1, and this"),
        (partial(pretend, "numpy", "__version__", "1.0.0"), "has NumPy 1.0, and this"),
        (partial(pretend, "scipy", "__version__", "1.2.3"), "has SciPy 1.2.3, and this"),
        (another_python, "has Python 3.99, and this command has Python 3."),
        (edit_source, "has rbo_dist source"),
        (uninstall, "cannot load rbo_dist"),
    ],
)
def test_a_worker_with_other_code_computes_nothing(processes, command, prepare, words):
    _, address = processes.scheduler()
    processes.worker(address, prepare)
    status, _, error = command("run", *SWEEP, *on(address))
    assert (status, words in error) == (1, True)
    assert (rbo_dist.open_results("o")["status"] == "pending").all()


@pytest.mark.parametrize("port", ["closed", "silent"])
def test_an_unreachable_scheduler_is_named(processes, port):
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        if port == "silent":
            own.listen()
        address = f"tcp://127.0.0.1:{own.getsockname()[1]}"
        status, error = processes.ending(processes.command(*SWEEP, *on(address, timeout=0.5)))
    assert status == 2
    assert f"no Dask scheduler answered at {address}" in error
    assert "Traceback" not in error


def test_a_cluster_without_workers_is_given_up(processes):
    giving_up = pytest.raises(rbo_dist.StudyError, match="no worker for 1 seconds")
    with Client(processes.scheduler()[1], timeout=300) as client, giving_up:
        rbo_dist.run_study(*SWEEP, "cluster.timeout=1", client=client, out="o", report=False)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ("cluster=scheduler", "cluster.address: is missing"),
        ("cluster=scheduler cluster.address=127.0.0.1", "cannot read"),
        ("cluster=scheduler cluster.address=tls://127.0.0.1:1", "needs cluster.tls_ca"),
        ("cluster=scheduler cluster.address=tls://127.0.0.1:1 cluster.tls_ca=no", "not a file"),
        ("cluster.timeout=0", "positive"),
        ("cluster.dashboard=yes", "must be a port"),
        ("cluster=slurm cluster.walltime=60", "hours:minutes:seconds"),
        ("cluster=slurm cluster.memory=4", "with a unit"),
        ("cluster=pbs cluster.interface=nowhere0", "unknown network interface"),
        ("cluster=pbs cluster.workers_per_job=0", "at least 1"),
    ],
)
def test_bad_cluster_settings_are_refused(command, overrides, words):
    status, _, error = command("run", *SWEEP, *overrides.split())
    assert (status, words in error) == (2, True)
