"""What is tried across the hosts. Each trial yields a line for every part that went well."""

import os
import shutil
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from unittest import mock

from network import INTERFACE
from site_of_hosts import NODES, Site, require, wait_for
from studies import Study

_STAND_IN = Path(__file__).parents[2] / "tests" / "batch_commands.sh"
_GATED = ("gated sweep", "gated chunks", "gated calls")
_BRIEF = 8  # seconds; well within Dask's 30 for a silent connection, and cluster.timeout
_LONG = 80  # seconds; Dask has then dropped every worker behind the cut
_PATIENT = {f"DASK_DISTRIBUTED__COMM__TIMEOUTS__{name}": "300s" for name in ("TCP", "CONNECT")}


def whole(site: Site, names: Sequence[str], tls: bool = False) -> Iterator[str]:
    site.start_cluster([1, 1], tls)
    for name in names:
        if name == "program" and not shutil.which("ccx"):
            yield "program: NOT TRIED, since CalculiX (ccx) is not installed"
            continue
        study = Study(site, name, site.cluster_keys())
        study.finish(study.start())
        study.require_serial_digits()
        site.require_hidden()
        yield f"{name}: serial digits; the workers see none of its files"


def slurm(site: Site, seconds: int) -> Iterator[str]:
    if not _STAND_IN.exists():
        yield "NOT TRIED, since the stand-in for sbatch is in a clone's tests/"
        return
    site.stop()
    queue = site.study / f"queue{seconds}"
    queue.mkdir()
    for name in ("sbatch", "squeue", "scancel"):
        Path(shutil.copy(_STAND_IN, queue / name)).chmod(0o755)
    keys = ["cluster=slurm", "cluster.workers=2", f"cluster.interface={INTERFACE}"]
    with mock.patch.dict(os.environ, PATH=f"{queue}{os.pathsep}{os.environ['PATH']}"):
        for name in _GATED:
            before = len([*queue.glob("*.job")])
            study = Study(site, name, [*keys, *site.submit_jobs_to("node1")])
            command = start_until_gate(site, study)
            site.require_hidden()
            cut(site, ["node1"], partial(time.sleep, seconds))
            study.finish(command)
            study.require_serial_digits()
            wait_for(lambda: not site.network.processes("node1"), "the jobs' end")
            jobs = len([*queue.glob("*.job")]) - before
            yield f"{name}, cut for {seconds} s: serial digits from {jobs} jobs"


def brief_cuts(site: Site) -> Iterator[str]:
    site.start_cluster([1, 1])
    for hosts in (NODES, ["command"]):
        for name in _GATED:
            study = Study(site, name, site.cluster_keys())
            command = start_until_gate(site, study)
            cut(site, hosts, partial(time.sleep, _BRIEF))
            study.finish(command)
            study.require_serial_digits()
            yield f"{name}, {' and '.join(hosts)} cut for {_BRIEF} s: serial digits"


def one_node_lost(site: Site) -> Iterator[str]:
    """Dask hands the tasks of a lost worker to its neighbours, which are lost too."""
    for name in _GATED:
        site.start_cluster([4, 0])
        study = Study(site, name, [*site.cluster_keys(), "cluster.timeout=300"])
        command = start_until_gate(site, study)
        site.network.cut("node1")
        site.start_workers([0, 1])
        cut(site, ["node1"], partial(study.finish, command))
        study.require_serial_digits()
        yield f"{name}: the other node finishes, with serial digits"


def long_cut(site: Site, hosts: Sequence[str], workers: Sequence[int]) -> Iterator[str]:
    for name in _GATED:
        site.start_cluster(workers)
        study = Study(site, name, site.cluster_keys())
        command = start_until_gate(site, study)
        began = time.monotonic()
        cut(site, hosts, partial(study.ending, command))
        seconds, (status, words) = time.monotonic() - began, study.ending(command)
        require(status == 1 and "resumes" in words, f"exit status {status}: {words}")
        stored = int(study.has("converged").sum())
        if "command" not in hosts:  # a worker that has lost its scheduler ends
            site.start_workers([1])
        study.finish(study.start())
        study.require_serial_digits()
        yield (
            f"{name}: stops after {seconds:.0f} s with {stored} runs stored, and resumes to serial "
            f"digits\n    {words}"
        )


def patient_cut(site: Site) -> Iterator[str]:
    """Dask is told to keep silent connections for longer."""
    with mock.patch.dict(os.environ, _PATIENT):
        site.start_cluster([1, 1])
        for name in _GATED:
            study = Study(site, name, [*site.cluster_keys(), "cluster.timeout=300"])
            command = start_until_gate(site, study)
            cut(site, ["command", *NODES], partial(time.sleep, _LONG))
            study.finish(command)
            study.require_serial_digits()
            yield f"{name}, all links cut for {_LONG} s: goes on to serial digits"


def start_until_gate(site: Site, study: Study) -> subprocess.Popen[bytes]:
    """Returns in mid-study: the model waits on a node."""
    homes = [site.home(node) for node in NODES]
    for home in homes:
        (home / "waiting").unlink(missing_ok=True)
        (home / "gate").touch()
    command = study.start()

    def is_waiting() -> bool:
        if command.poll() is not None:
            require(False, f"the command ended before the gate: {study.ending(command)}")
        return any((home / "waiting").exists() for home in homes)

    wait_for(is_waiting, "the gate")
    return command


def cut(site: Site, hosts: Sequence[str], meanwhile: Callable[[], object]) -> None:
    """The gate opens once the links are cut, so that results have nowhere to go."""
    for host in hosts:
        site.network.cut(host)
    for node in NODES:
        (site.home(node) / "gate").unlink()
    meanwhile()
    for host in hosts:
        site.network.restore(host)


TRIALS: dict[str, Callable[[Site], Iterator[str]]] = {
    "tcp": partial(whole, names=["sweep", "chunks", "program", "method", "data", "data in chunks"]),
    "tls": partial(whole, names=["sweep", "chunks", "program", "method", "data"], tls=True),
    "slurm_brief_cut": partial(slurm, seconds=_BRIEF),
    "slurm_long_cut": partial(slurm, seconds=_LONG),
    "brief_cuts": brief_cuts,
    "one_node_lost": one_node_lost,
    "workers_lost": partial(long_cut, hosts=NODES, workers=[2, 2]),
    "command_lost": partial(long_cut, hosts=["command"], workers=[1, 1]),
    "patient_cut": patient_cut,
}
