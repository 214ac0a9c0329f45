"""A batch cluster's jobs: as many as there is work for, and new ones for those that end.

Dask's own adaptive scaling goes by the scheduler's queue, which a study keeps short on purpose.
It also never learns of a job that was refused, or that ended before its workers came.
"""

import itertools
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from distributed import LocalCluster, Scheduler, SchedulerPlugin

from rbo_dist.cluster.batch_system import BatchSystem, RefusedError, load_jobqueue
from rbo_dist.cluster.local import scratch_folder, start_cluster
from rbo_dist.cluster.settings import Batch, interfaces
from rbo_dist.cluster.tls import SeparateSecurity
from rbo_dist.cluster.workers import Supply
from rbo_dist.errors import InputError, StudyError
from rbo_dist.operating_system import allow_many_open_files, interrupted_by_termination

_STEP_SECONDS = 0.5  # between looks at the jobs; short beside the time that one takes to start
_IDLE_SECONDS = 5.0  # a surplus job is kept through a short lull, as a new one would have to queue
# A job whose workers have all been gone for this long is given up, whatever the queue says.
_GONE_SECONDS = 60.0
_LONGEST_PAUSE = 30.0  # seconds between questions or failed submissions; spares the batch system
_FAILURES_TO_STOP = 3  # one or two could be chance


@contextmanager
def batch_cluster(
    settings: Batch, logs: Path, say: Callable[[str], None]
) -> Iterator[tuple[LocalCluster, Supply]]:
    load_jobqueue(settings)
    if settings.interface is None:
        say(_loopback_advice())
    allow_many_open_files()  # each worker holds a few connections
    # Whoever can reach a scheduler can run code as its owner, and a cluster has many users.
    security = SeparateSecurity.temporary()
    with ExitStack() as stack:
        # Jobs outlive this process, so `kill` and a closed terminal must cancel them too.
        stack.enter_context(interrupted_by_termination())
        scratch = Path(stack.enter_context(scratch_folder()))
        with suppress(OSError):  # jobs can do without logs
            logs.mkdir(exist_ok=True)
        cluster = start_cluster(
            settings, n_workers=0, host=settings.host(), protocol="tls://", security=security
        )
        stack.callback(cluster.close)
        system = BatchSystem(settings, cluster.scheduler_address, security, logs, scratch)
        jobs = Jobs(settings, system, cluster, say)
        stack.callback(jobs.close)
        yield cluster, jobs


@dataclass
class _Job:
    id: str
    size: int
    asked: float = field(default_factory=time.monotonic)  # about its state, in the queue
    seen: float | None = None  # when it last had a worker
    busy: float = 0.0  # when it last had a task
    addresses: list[str] = field(default_factory=list)


class _Arrivals(SchedulerPlugin):
    """A worker may come and die between two looks, and its job has then not failed to start."""

    def __init__(self, note: Callable[[object], object]) -> None:
        self._note = note

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        if state := scheduler.workers.get(worker):
            self._note(state.name)


class Jobs(Supply):
    """Works in a thread of its own, since a batch system may take seconds to answer."""

    def __init__(
        self,
        settings: Batch,
        system: BatchSystem,
        cluster: LocalCluster,
        say: Callable[[str], None],
    ) -> None:
        self.limit = settings.workers
        self._settings, self._system, self._cluster, self._say = settings, system, cluster, say
        self._jobs: dict[str, _Job] = {}
        prefix = uuid.uuid4().hex[:6]  # keeps the logs of a resumed study apart
        self._names = (f"job_{prefix}_{number}" for number in itertools.count(1))
        self._wanted, self._accepted = 0, False
        self._began = time.monotonic()
        self._next_question = self._next_submission = 0.0
        self._failures, self._last_failure = 0, ""
        self._error: Exception | None = None
        self._closing = threading.Event()
        cluster.scheduler.add_plugin(_Arrivals(self._see))
        self._thread = threading.Thread(target=self._keep_adapting, name="jobs", daemon=True)
        self._thread.start()

    def want(self, count: float) -> None:
        self._wanted = int(min(count, self._settings.workers))

    def check(self) -> None:
        if self._error:
            raise self._error
        if self._failures >= _FAILURES_TO_STOP:
            raise StudyError(f"jobs end before their workers arrive. {self._advice()}")

    def remedy(self) -> str:
        ids = ", ".join([job.id for job in self._jobs.copy().values()][:5]) or "none"
        return (
            f"Its jobs ({ids}) are cancelled. If the queue is long, raise cluster.timeout. "
            f"{self._advice()}"
        ).strip()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._cancel(list(self._jobs))

    def _advice(self) -> str:
        if self._settings.interface is None:
            return f"{self._last_failure} {_loopback_advice()}".strip()
        return (
            f"{self._last_failure} Check that cluster.python and cluster.prologue give a Python "
            f"with rbo_dist, and that the nodes can reach {self._cluster.scheduler_address}."
        ).strip()

    def _keep_adapting(self) -> None:
        try:
            while not self._closing.wait(_STEP_SECONDS):
                self._cluster.sync(self._observe)
                self._drop_ended()
                self._shrink()
                self._grow()
        except Exception as error:
            self._error = error

    async def _observe(self) -> None:
        now = time.monotonic()
        for job in self._jobs.values():
            job.addresses = []
        for address, worker in self._cluster.scheduler.workers.items():
            if owner := self._see(worker.name):
                if worker.processing or worker.has_what:
                    owner.busy = now
                owner.addresses.append(address)

    def _see(self, worker_name: object) -> _Job | None:
        if owner := self._jobs.get(str(worker_name).partition("-")[0]):
            now = time.monotonic()
            if owner.seen is None:
                self._failures, self._last_failure, owner.busy = 0, "", now
            owner.seen = now
        return owner

    def _drop_ended(self) -> None:
        now = time.monotonic()
        absent = {name: job for name, job in self._jobs.items() if not job.addresses}
        self._cancel([n for n, job in absent.items() if now - (job.seen or now) > _GONE_SECONDS])
        absent = {name: job for name, job in absent.items() if name in self._jobs}
        if not absent or now < self._next_question:
            return
        # One question at a time, and ever fewer, since the batch system serves everybody.
        name = min(absent, key=lambda name: absent[name].asked)
        job = absent[name]
        job.asked = now
        if not self._system.has_ended(job.id):
            self._next_question = now + min((now - self._began) / 10, _LONGEST_PAUSE)
            return
        del self._jobs[name]
        if job.seen is None:
            self._failures += 1
            self._last_failure = _last_words(job.id, self._system.log_of(name))

    def _surplus(self) -> int:
        return sum(job.size for job in self._jobs.values()) - self._wanted

    def _shrink(self) -> None:
        """Jobs that still wait in the queue go first, the latest of them first of all."""
        now, surplus, spare = time.monotonic(), self._surplus(), []
        latest_first = reversed(self._jobs.items())
        for name, job in sorted(latest_first, key=lambda item: item[1].busy):
            if job.size <= surplus and (job.seen is None or now - job.busy > _IDLE_SECONDS):
                spare.append(name)
                surplus -= job.size
        if addresses := [address for name in spare for address in self._jobs[name].addresses]:
            self._cluster.sync(self._cluster.scheduler.retire_workers, addresses)
        self._cancel(spare)

    def _grow(self) -> None:
        until = time.monotonic() + _STEP_SECONDS
        while self._surplus() < 0 and self._next_submission < time.monotonic() < until:
            if self._closing.is_set():
                return
            name, size = next(self._names), min(self._settings.workers_per_job, -self._surplus())
            try:
                self._jobs[name] = _Job(self._system.submit(name, size), size)
                self._accepted = True
            except (RefusedError, OSError) as error:
                self._refused(error)
            if self._failures >= _FAILURES_TO_STOP:
                self._next_submission = time.monotonic() + _LONGEST_PAUSE

    def _refused(self, error: Exception) -> None:
        """Once a job has been accepted, a refusal is a quota or a hiccup, and may pass."""
        text = f"{self._settings.name} refused a job ({error})."
        if not self._accepted:
            raise InputError(
                f"cluster: {text} Check cluster.queue, account, walltime, memory and directives."
            )
        if self._last_failure != text:
            self._say(f"{text} Going on with {len(self._jobs)} jobs, and trying again later.")
        self._last_failure = text
        self._next_submission = time.monotonic() + _LONGEST_PAUSE

    def _cancel(self, names: list[str]) -> None:
        if ids := [self._jobs.pop(name).id for name in names]:
            try:
                self._system.cancel(ids)
            except RefusedError as error:
                self._say(f"Could not cancel jobs {' '.join(ids)} ({error}). Cancel them yourself.")


def _last_words(job_id: str, log: Path) -> str:
    try:
        lines = log.read_text(errors="replace").strip().splitlines()
    except OSError:
        return f"Job {job_id} left no log in {log.parent}."
    return f"The log of job {job_id}, {log}, ends with: {''.join(lines[-1:])[:300]!r}."


def _loopback_advice() -> str:
    names = [name for name, address in interfaces().items() if not address.startswith("127.")]
    return (
        "The scheduler listens on loopback, so only jobs on this machine can join. For other "
        f"nodes, add cluster.interface=NAME (here: {', '.join(names) or 'none'})."
    )
