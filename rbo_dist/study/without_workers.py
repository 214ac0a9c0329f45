"""The default cluster's first runs, made in this process until workers would repay their start.

A run that turns out long is given up and made again on the workers. Its numbers are the same
wherever it is made, so this choice may go by the clock.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from rbo_dist.cluster.settings import Local
from rbo_dist.operating_system import visible_cores
from rbo_dist.sampling.passes import Pass, PassFunction
from rbo_dist.sampling.streams import Samples
from rbo_dist.sampling.summary import Summary
from rbo_dist.study.plan import Plan
from rbo_dist.study.run import Resources, Run
from rbo_dist.study.store.record import Record
from rbo_dist.verify.means import with_model_of_means

# Until workers compute: their imports, Dask's and the compiled loops, on cores that they share.
_START_SECONDS = 4.0
_WARM_UP_SECONDS = 1.0  # earlier, a mean of the runs' times is mostly that of imports
# Random numbers in passes that workers could share. One core draws them in about the time above.
_WORTH_SHARING = 8e8
# A pass over fewer samples takes less time than handing them out as a chunk.
SAMPLES_PER_WORKER = 1_000_000
_MOST_THREADS = 4  # more would mostly wait for the interpreter


def may_do_without_workers(plan: Plan) -> bool:
    """Not if the user asked for them, or if their code runs: only a worker may crash with it."""
    cluster = plan.cluster
    if not isinstance(cluster, Local) or cluster.workers or cluster.dashboard is not None:
        return False
    return (
        plan.settings.parallel == "auto"
        and not plan.settings.chunk_size
        and not (
            any(run.method.is_from_outside for run in plan.runs)
            or any(with_model_of_means(own).model for own in {run.problem for run in plan.runs})
        )
    )


def while_quicker_here(
    left: deque[Run],
    execute: Callable[[Run, Resources], Record],
    resources: Resources,
    workers: Callable[[], int],
) -> Iterator[tuple[Run, Record]]:
    """Takes the runs that it makes from `left`. Counting the `workers` waits until it matters."""
    began, done = time.monotonic(), 0
    while left:
        if done and (spent := time.monotonic() - began) > _WARM_UP_SECONDS:
            spared = len(left) - math.ceil(len(left) / workers())  # would not wait their turn
            if spent / done * spared > _START_SECONDS:
                return
        chunks = _OnThreads(workers, len(left[0].problem.random_names), others_wait=len(left) > 1)
        try:
            record = execute(left[0], replace(resources, chunks=chunks))
        except _WorthWorkers:
            return
        done += 1
        yield left.popleft(), record


class _WorthWorkers(BaseException):
    """No `Exception`, which would make the run `failed`."""


class _OnThreads:
    """One run's passes. Most of a large one is drawing, for which NumPy frees the interpreter."""

    def __init__(self, workers: Callable[[], int], variables: int, others_wait: bool) -> None:
        self._workers, self._variables, self._numbers = workers, variables, 0
        self._threads = min(visible_cores(), _MOST_THREADS)
        self._deadline = time.monotonic() + _START_SECONDS if others_wait else math.inf

    def split(self, samples: Samples) -> Iterable[Samples]:
        shares = min(samples.count // SAMPLES_PER_WORKER, self._threads)
        if shares > 1:
            self._numbers += samples.count * self._variables
        is_long = self._numbers > _WORTH_SHARING or time.monotonic() > self._deadline
        if is_long and self._workers() > 1:
            raise _WorthWorkers
        return samples.split(math.ceil(samples.count / shares)) if shares > 1 else [samples]

    def map(self, function: PassFunction, chunks: Iterable[Pass]) -> Iterable[list[Summary]]:
        if len(chunks := [*chunks]) == 1:
            return map(function, chunks)
        with ThreadPoolExecutor(self._threads) as threads:
            return [*threads.map(function, chunks)]
