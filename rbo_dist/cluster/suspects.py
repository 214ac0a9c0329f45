"""Finds out which runs kill their worker, among those that were there when workers died."""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from distributed import KilledWorker

from rbo_dist.cluster.workers import Task, Workers

KILLED = (
    "Its worker died each time that it ran, perhaps for lack of memory or at a job's time limit. "
    "Lower samples, or give each worker more."
)
# One death could be chance.
_DEATHS_TO_FAIL = 2
_LOOK_SECONDS = 0.5  # between looks at the tasks: trades delay against load on the scheduler

Run = TypeVar("Run")


def try_alone(
    workers: Workers, runs: Iterable[Run], submit: Callable[..., Task]
) -> Iterator[tuple[Run, Any]]:
    """Each run has a worker to itself and is tied to it, so a death can blame no other run.

    Gives each run with its result, or with None if it is to blame.
    """
    waiting, deaths = deque(runs), Counter[Run]()
    flying: dict[str, tuple[Run, Task]] = {}
    while waiting or flying:
        workers.want(len(waiting) + len(flying))
        workers.look_again()
        present = workers.threads()
        for address in present.keys() - flying.keys():
            if waiting:
                run = waiting.popleft()
                flying[address] = run, submit([run], on=address)
        workers.finished([task for _, task in flying.values()], _LOOK_SECONDS)
        for address, (run, task) in list(flying.items()):
            if not task.ended and address in present:
                continue
            del flying[address]
            if record := _record(workers, task):
                yield run, record
                continue
            deaths[run] += 1
            if deaths[run] < _DEATHS_TO_FAIL:
                waiting.append(run)
            else:
                yield run, None


def _record(workers: Workers, task: Task) -> Any:
    if not task.ended:
        task.cancel()
        return None
    try:
        records: list[Any] = workers.result(task)[0]
    except KilledWorker:
        return None
    return records[0]
