"""Finds out which tasks kill their worker, among those that were there when workers died."""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from rbo_dist.cluster.workers import Task, WorkerDied, Workers

KILLED = (
    "Its worker died each time that it ran: for lack of memory, at a job's time limit, or by a "
    "crash of the model or method. Lower samples, or give each worker more. A Python model with a "
    "'timeout' runs apart, and its output is kept."
)
# One death could be chance.
_DEATHS_TO_FAIL = 2
_EXCUSES = 3  # for workers that die before they answer; bounded, since all of them might
_LOOK_SECONDS = 0.5  # between looks for new workers: trades delay against load on the scheduler

Suspect = TypeVar("Suspect")


def try_alone(
    workers: Workers, suspects: Sequence[Suspect], submit: Callable[[Suspect, str], Task]
) -> Iterator[tuple[Suspect, Any]]:
    """Each has a worker to itself and is tied to it, so a death can blame no other.

    `submit` takes a suspect and a worker's address. Gives each suspect with its result, or with
    None if it is to blame.
    """
    waiting, deaths, excuses = deque(range(len(suspects))), Counter[int](), Counter[int]()
    flying: dict[Task, tuple[int, str]] = {}
    greetings: set[Task] = set()
    while waiting or flying:
        workers.look_again()
        for address in workers.threads().keys() - {address for _, address in flying.values()}:
            if waiting:
                index = waiting.popleft()
                # The workers of a lost host stay listed for a while, so one must first answer.
                if deaths[index] and excuses[index] < _EXCUSES:
                    greetings.add(task := workers.submit(bool, only_on=address))
                else:
                    task = submit(suspects[index], address)
                flying[task] = index, address
        for task in workers.finished(flying, _LOOK_SECONDS):
            index, address = flying.pop(task)
            try:
                result = workers.result(task)
            except WorkerDied:
                result = None
                (excuses if task in greetings else deaths)[index] += 1
                if deaths[index] < _DEATHS_TO_FAIL:
                    waiting.append(index)
                    continue
            if task in greetings:
                flying[submit(suspects[index], address)] = index, address
            else:
                yield suspects[index], result


def result_of(workers: Workers, submit: Callable[[str | None], Task], task: Task) -> Any:
    """Of a task that `submit` made for any worker. None if it kills each one."""
    try:
        return workers.result(task)
    except WorkerDied:
        ((_, result),) = try_alone(workers, [task], lambda _, address: submit(address))
        return result
