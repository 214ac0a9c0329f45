"""The passes of one run, cut into chunks and spread over Dask's workers."""

from collections import deque
from collections.abc import Iterable, Iterator
from functools import partial

from rbo_dist.cluster.suspects import KILLED, result_of
from rbo_dist.cluster.workers import TASKS_PER_THREAD, Task, Workers
from rbo_dist.errors import EvaluationError, ModelError
from rbo_dist.numerics.stand_ins import load_numba
from rbo_dist.sampling.blocks import bytes_per_sample
from rbo_dist.sampling.passes import Pass, PassFunction
from rbo_dist.sampling.streams import BLOCK, Samples
from rbo_dist.sampling.summary import Summary

# Large chunks hide the cost of a task, and small ones let the workers end a pass together.
_LARGEST, _LAST = 16384 * BLOCK, 512 * BLOCK
_AHEAD = 4  # times the chunks that workers hold; bounds the results that wait for a slow one


class ChunksOnWorkers:
    def __init__(self, workers: Workers) -> None:
        self._workers = workers

    def split(self, samples: Samples) -> Iterator[Samples]:
        """In rounds of one chunk per worker. A round takes at most half the rest, or all of it."""
        first, end = samples.first, samples.first + samples.count
        while first < end:
            capacity = self._workers.capacity()
            share = -(-(end - first) // capacity)
            size = share if share <= _LAST else min(share // 2, _LARGEST)
            for chunk in samples.part(first, end - first).split(size, capacity):
                yield chunk
                first += chunk.count

    def map(self, function: PassFunction, chunks: Iterable[Pass]) -> Iterator[list[Summary]]:
        threads = self._workers.threads()
        slots = [address for address in sorted(threads) for _ in range(threads[address])]
        cached = dict.fromkeys(slots, 0)
        flying: deque[tuple[Pass, Task]] = deque()
        try:
            for index, chunk in enumerate(chunks):
                # While a worker's cache has room, it gets the same chunks in every pass. The others
                # go to whoever is free, so that a slow worker holds up nobody.
                address = slots[index % len(slots)]
                home = address if cached[address] < chunk.cache_bytes else None
                cached[address] += chunk.samples.count * bytes_per_sample(chunk.problem)
                flying.append((chunk, self._submit(function, chunk, home=home)))
                yield from self._until_room(function, flying)
            while flying:
                yield self._result(function, *flying.popleft())
        finally:
            for _, task in flying:  # or they would go on killing workers, under the next run
                task.cancel()

    def _until_room(
        self, function: PassFunction, flying: deque[tuple[Pass, Task]]
    ) -> Iterator[list[Summary]]:
        """Results go out in order, but a chunk that has ended makes room before its turn."""
        while len(flying) > (most := TASKS_PER_THREAD * self._workers.capacity()):
            running = [task for _, task in flying if not task.ended]
            if flying[0][1].ended or len(flying) > _AHEAD * most:
                yield self._result(function, *flying.popleft())
            elif len(running) <= most:
                return
            else:
                if flying[0][0].samples.count >= _LARGEST:
                    load_numba()  # for the steps that follow, during which the workers wait
                self._workers.finished(running)

    def _submit(
        self, function: PassFunction, chunk: Pass, on: str | None = None, home: str | None = None
    ) -> Task:
        needs = chunk.problem.attachments
        return self._workers.submit(_call, function, chunk, needs=needs, home=home, only_on=on)

    def _result(self, function: PassFunction, chunk: Pass, task: Task) -> list[Summary]:
        result: list[Summary] | EvaluationError | None
        result = result_of(self._workers, partial(self._submit, function, chunk), task)
        if result is None:
            raise ModelError(KILLED)  # which no search steps around, to kill more workers
        if isinstance(result, EvaluationError):
            raise result
        return result


def _call(function: PassFunction, task: Pass) -> list[Summary] | EvaluationError:
    try:
        return function(task)
    except EvaluationError as error:
        return error  # raised here, Dask would log it as a crash
