"""Whole runs, sent to Dask's workers in batches."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Protocol, TypeVar

from rbo_dist.cluster.suspects import try_alone
from rbo_dist.cluster.workers import TASKS_PER_THREAD, Task, WorkerDied, Workers

# A batch comes back after about this long: long enough to hide Dask's overhead, and short enough
# that a kill loses little.
_BATCH_SECONDS = 1.0
# A task costs the scheduler some milliseconds, so many workers must each come back less often.
_SECONDS_PER_WORKER = 0.025
_MAX_BATCH = 500  # runs; bounds what is lost with a worker


class Sendable(Protocol):
    @property
    def attachments(self) -> tuple[str, ...]:
        """The digests of what its worker must be sent first."""


Run = TypeVar("Run", bound=Sendable)
Record = TypeVar("Record")


def run_batches(
    workers: Workers, runs: Sequence[Run], work: Callable[[Run], Record]
) -> Iterator[tuple[Run, Record | None]]:
    """Each run with the result of `work`, as they end. None for one that kills its workers."""
    waiting, suspects = deque(runs), deque[Run]()
    flying: dict[Task, list[Run]] = {}
    size = 1
    while waiting or flying:
        workers.want(len(waiting) + sum(map(len, flying.values())) + len(suspects))
        capacity = workers.capacity()
        # Near the end only idle workers get more, so that no run waits behind a long one.
        depth = TASKS_PER_THREAD if len(waiting) > TASKS_PER_THREAD * capacity else 1
        while waiting and len(flying) < depth * capacity:
            count = min(size, max(len(waiting) // (TASKS_PER_THREAD * capacity), 1))
            batch = [waiting.popleft() for _ in range(count)]
            flying[_submit_runs(workers, batch, work)] = batch
        for future in workers.finished(list(flying)):
            batch = flying.pop(future)
            try:
                records, seconds = workers.result(future)
            except WorkerDied:
                suspects.extend(batch)
                continue
            yield from zip(batch, records, strict=False)
            waiting.extendleft(reversed(batch[len(records) :]))
            size = min(max(int(_batch_seconds(workers) * len(records) / seconds), 1), _MAX_BATCH)
    trials = try_alone(workers, suspects, lambda run, on: _submit_runs(workers, [run], work, on))
    workers.want(len(suspects))
    for done, (run, result) in enumerate(trials, 1):
        workers.want(len(suspects) - done)
        yield run, result[0][0] if result else None


def _submit_runs(
    workers: Workers, runs: list[Run], work: Callable[[Run], Record], on: str | None = None
) -> Task:
    needs = [*{digest for run in runs for digest in run.attachments}]
    seconds = _batch_seconds(workers)
    return workers.submit(execute_batch, runs, work, seconds, needs=needs, only_on=on)


def _batch_seconds(workers: Workers) -> float:
    return max(_BATCH_SECONDS, _SECONDS_PER_WORKER * len(workers.present()))


def execute_batch(
    runs: list[Run], work: Callable[[Run], Record], seconds: float
) -> tuple[list[Record], float]:
    """The records of the first runs: those that began within the batch's time."""
    began, records = time.perf_counter(), []
    for run in runs:
        records.append(work(run))
        if time.perf_counter() - began > 2 * seconds:
            break
    return records, time.perf_counter() - began
