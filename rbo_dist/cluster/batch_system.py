"""What is said to Slurm and PBS: a job's script, and the commands that submit and cancel it."""

import os
import platform
import re
import shlex
import shutil
import signal
import subprocess
import sys
import threading
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from distributed import Security

from rbo_dist.cluster.local import WORKER_CONFIG, WORKER_ENVIRON
from rbo_dist.cluster.settings import LOOPBACK, Batch
from rbo_dist.errors import InputError

_COMMANDS = {"slurm": ("sbatch", "scancel"), "pbs": ("qsub", "qdel")}
# A job fails without a word if the file for its output is in a folder that its node lacks.
_NO_OUTPUT = {"slurm": ["-o /dev/null"], "pbs": ["-j oe", "-o /dev/null"]}
_STATUS = {"slurm": ["squeue", "-h", "-t", "all", "-o", "%T", "-j"], "pbs": ["qstat", "-f"]}
_ENDED = re.compile(
    r"^(COMPLETED|FAILED|CANCELLED|TIMEOUT|OUT_OF_MEMORY|NODE_FAIL|BOOT_FAIL|DEADLINE)"
    r"|Invalid job id|Unknown Job Id|Job has finished|job_state = [CF]\b",
    re.M,  # with -M, squeue first names the cluster
)
_OTHER_CLUSTER = re.compile(r"(?:^|\s)(?:-M\s*|--clusters?[=\s]\s*)[\"']?([\w.,-]+)")
_OTHER_SERVER = re.compile(r"(?:^|\s)-q\s*[^\s@]*@([\w.:-]+)")
# A busy batch system answers slowly, but one that hangs must not stop the study.
_COMMAND_SECONDS = 60.0


class RefusedError(Exception):
    """A command of the batch system failed. The message is its own."""


def load_jobqueue(settings: Batch) -> None:
    if not (find_spec("dask_jobqueue") and find_spec("cryptography")):
        raise InputError(
            f"cluster={settings.name} needs dask-jobqueue and cryptography. "
            "Run: pip install 'rbo_dist[jobqueue]'"
        )
    for command in _COMMANDS[settings.name]:
        if not shutil.which(command):
            raise InputError(
                f"cluster={settings.name}: there is no {command} command here. Run this where "
                "jobs can be submitted, or use cluster=local."
            )
    if "dask_jobqueue" not in sys.modules:
        # Its import replaces the handler of Ctrl-C with one that exits as if all were well.
        if threading.current_thread() is not threading.main_thread():
            raise InputError(f"cluster={settings.name}: import dask_jobqueue in the main thread.")
        handler = signal.getsignal(signal.SIGINT)
        import_module("dask_jobqueue")
        signal.signal(signal.SIGINT, handler)


class BatchSystem:
    def __init__(
        self, settings: Batch, address: str, security: Security, logs: Path, scratch: Path
    ) -> None:
        self._settings, self._address, self._security = settings, address, security
        self._logs, self._scratch = logs.resolve(), scratch
        self._places: dict[str, tuple[list[str], str]] = {}  # by job: options, and its id there

    def log_of(self, name: str) -> Path:
        return self._logs / f"{name}.log"

    def submit(self, name: str, workers: int) -> str:
        """Returns the job's id. Its workers' names start with `name`."""
        from dask_jobqueue.pbs import PBSJob
        from dask_jobqueue.slurm import SLURMJob

        settings = self._settings
        listening = ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
        if settings.host().startswith("127."):
            listening += ["--host", LOOPBACK]
        job = {"slurm": SLURMJob, "pbs": PBSJob}[settings.name](
            scheduler=self._address,
            name=name,
            job_name="rbo-dist",
            cores=workers,
            processes=workers,
            memory=workers * settings.memory_bytes,
            walltime=settings.walltime,
            queue=settings.queue,
            account=settings.account,
            python=settings.python or shlex.quote(sys.executable),
            job_extra_directives=[*_NO_OUTPUT[settings.name], *settings.directives],
            job_script_prologue=self._prologue(name),
            interface="",  # the nodes may have other names for theirs
            protocol="tls",
            worker_extra_args=listening,
        )
        # The script holds the key, so it goes in a folder that only its owner can read.
        script = self._scratch / "job.sh"
        script.write_text(job.job_script())
        reply = _call(_COMMANDS[settings.name][0], str(script))
        # Sites add banners before the line with the id.
        found = re.search(
            r"^(?:Submitted batch job )?(\d+)(\S*)(?: on cluster (.*))?$", reply, re.M
        )
        if not found:
            raise RefusedError(f"no job id in its reply {reply.strip()!r}")
        return self._note_place(*found.groups(""))

    def cancel(self, ids: list[str]) -> None:
        by_cluster: dict[tuple[str, ...], list[str]] = {}
        for options, own in map(self._places.__getitem__, ids):
            by_cluster.setdefault(tuple(options), []).append(own)
        refusals = []
        for cluster, jobs in by_cluster.items():
            try:
                _call(_COMMANDS[self._settings.name][1], *cluster, *jobs)
            except RefusedError as error:
                if not _ENDED.search(str(error)):
                    refusals.append(error)
        if refusals:
            raise refusals[0]

    def has_ended(self, job_id: str) -> bool:
        """False if the batch system does not say."""
        (command, *words), (options, own) = _STATUS[self._settings.name], self._places[job_id]
        try:
            reply = _call(command, *options, *words, own)
        except RefusedError as error:
            reply = str(error)
        return bool(_ENDED.search(reply))

    def _note_place(self, number: str, suffix: str, cluster: str) -> str:
        """On another cluster or server, the number alone would name somebody else's job."""
        settings, options, job_id = self._settings, [], number
        lines = "\n".join([f"-q {settings.queue}", *settings.directives])
        if settings.name == "pbs":
            if servers := _OTHER_SERVER.findall(lines):
                number = job_id = f"{number}{suffix}@{servers[-1]}"
        else:
            # Of several clusters sbatch chooses one, and names it; after a ';' with --parsable.
            named = [*_OTHER_CLUSTER.findall(lines), suffix.partition(";")[2], cluster.strip()]
            if chosen := [name for name in named if name]:
                options, job_id = ["-M", chosen[-1]], f"{number}@{chosen[-1]}"
        self._places[job_id] = options, number
        return job_id

    def _prologue(self, name: str) -> list[str]:
        log = shlex.quote(str(self.log_of(name)))
        lines = [f"if [ -w {shlex.quote(str(self._logs))} ]; then exec >>{log} 2>&1; fi"]
        if self._settings.interface is None:
            here = shlex.quote(platform.node())
            complaint = f'echo "This job is on $(uname -n), and the scheduler on" {here}'
            lines.append(f'if [ "$(uname -n)" != {here} ]; then {complaint}; exit 1; fi')
        tls = self._security.get_tls_config_for_role("worker")
        config = {
            **WORKER_CONFIG,
            **{f"distributed.nanny.pre-spawn-environ.{k}": v for k, v in WORKER_ENVIRON.items()},
            "distributed.comm.require-encryption": True,
            "distributed.comm.tls.ca-file": tls["ca_file"],
            "distributed.comm.tls.worker.cert": tls["cert"],
            "distributed.comm.tls.worker.key": tls["key"],
        }
        exports = [
            f"export DASK_{key.replace('.', '__').replace('-', '_').upper()}="
            + shlex.quote(str(value))
            for key, value in config.items()
        ]
        # A `set -x` in the user's lines would write the key to the log.
        return [*lines, *self._settings.prologue, "set +xv", *exports]


def _call(*command: str) -> str:
    try:
        ended = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_COMMAND_SECONDS,
            # Ctrl-C must not cut a submission short, or the job's id would never be known.
            start_new_session=os.name == "posix",
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise RefusedError(str(error)) from None
    if ended.returncode:
        reason = " ".join((ended.stderr or ended.stdout).split())[:400]
        raise RefusedError(reason or f"{command[0]} ended with status {ended.returncode}")
    return ended.stdout
