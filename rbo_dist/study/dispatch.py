"""The two ways to use Dask's workers: whole runs in batches, or the chunks of one run."""

import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any
from weakref import WeakKeyDictionary

from distributed import Client, Future, KilledWorker

from rbo_dist.errors import EvaluationError, StudyError
from rbo_dist.sampling.evaluator import PassFunction
from rbo_dist.sampling.passes import Pass
from rbo_dist.sampling.streams import BLOCK
from rbo_dist.sampling.summary import Summary
from rbo_dist.study.delivery import Courier, Lacking, if_served
from rbo_dist.study.record import Record
from rbo_dist.study.run import Resources, Run, execute, failed_record

# A batch comes back after about this long: long enough to hide Dask's overhead, and short enough
# that a kill loses little.
_BATCH_SECONDS = 0.5
_MAX_BATCH = 500
_TASKS_PER_THREAD = 2
_POLL_SECONDS = 1.0
_DELIVERIES = 5
_LARGEST_CHUNK = 512 * BLOCK
_KILLED = "Its worker died each time that it ran, perhaps for lack of memory. Lower samples."


class Workers:
    """A client's workers, as they come and go."""

    def __init__(self, client: Client, timeout: float) -> None:
        self.client, self._timeout = client, timeout
        self._threads: dict[str, int] = {}
        self._news = threading.Event()
        self._looked = self._last_seen = time.monotonic()
        self._courier = Courier(client)
        self._tasks: WeakKeyDictionary[Future, tuple[Any, Sequence[str]]] = WeakKeyDictionary()

    def threads(self) -> dict[str, int]:
        """Threads by worker address. Waits for a first worker, up to the timeout."""
        while not self._threads or time.monotonic() - self._looked > _POLL_SECONDS:
            with self._connected():
                self._threads = self.client.nthreads()
            self._looked = time.monotonic()
            if self._threads:
                self._last_seen = self._looked
            elif self._looked - self._last_seen > self._timeout:
                raise StudyError(
                    f"the cluster has had no worker for {self._timeout:g} seconds. Start one, or "
                    "raise cluster.timeout."
                )
            else:
                time.sleep(0.1)
        return self._threads

    def capacity(self) -> int:
        return sum(self.threads().values())

    def submit(self, *call: Any, needs: Sequence[str] = (), **options: Any) -> Future:
        """`needs` are the digests of the attachments that the call reads."""
        with self._connected():
            self._courier.serve(needs, self.threads() if needs else ())
            task = (if_served, " ".join(needs), *call) if needs else call
            future: Future = self.client.submit(*task, pure=False, **options)
            self._tasks[future] = call, needs
            future.add_done_callback(lambda _: self._news.set())
            return future

    def finished(self, futures: Sequence[Future]) -> list[Future]:
        """Waits until at least one has finished."""
        while not (done := [future for future in futures if future.done()]):
            self.threads()
            self._news.wait(_POLL_SECONDS)
            self._news.clear()
        return done

    def result(self, future: Future) -> Any:
        for _ in range(_DELIVERIES):
            self.finished([future])
            with self._connected():
                result = future.result()
                if not isinstance(result, Lacking):
                    return result
                call, needs = self._tasks[future]
                self._courier.forget(result.address)
                self._courier.serve(needs, [result.address])
            future = self.submit(*call, needs=needs)
        raise StudyError(
            f"the worker {result.address} does not keep the data or model that it is sent. Free "
            "some space in its temporary folder."
        )

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            if self.client.status != "running":
                raise CancelledError
            yield
        except (CancelledError, OSError) as error:
            detail = f" ({error})" if isinstance(error, OSError) else ""
            raise StudyError(f"the connection to the Dask scheduler was lost{detail}.") from None


def run_batches(
    workers: Workers, runs: Sequence[Run], resources: Resources
) -> Iterator[tuple[Run, Record]]:
    waiting, suspects = deque(runs), deque[Run]()
    flying: dict[Future, list[Run]] = {}
    size = 1
    while waiting or flying:
        capacity = workers.capacity()
        # Near the end only idle workers get more, so that no run waits behind a long one.
        depth = _TASKS_PER_THREAD if len(waiting) > _TASKS_PER_THREAD * capacity else 1
        while waiting and len(flying) < depth * capacity:
            count = min(size, max(len(waiting) // (_TASKS_PER_THREAD * capacity), 1))
            batch = [waiting.popleft() for _ in range(count)]
            flying[_submit_runs(workers, batch, resources)] = batch
        for future in workers.finished(list(flying)):
            batch = flying.pop(future)
            try:
                records, seconds = workers.result(future)
            except KilledWorker:
                suspects.extend(batch)
                continue
            yield from zip(batch, records, strict=False)
            waiting.extendleft(reversed(batch[len(records) :]))
            size = min(max(int(_BATCH_SECONDS * len(records) / seconds), 1), _MAX_BATCH)
    for run in suspects:  # one at a time, so that only the run that kills is blamed
        try:
            future = _submit_runs(workers, [run], resources)
            yield run, workers.result(future)[0][0]
        except KilledWorker:
            yield run, failed_record(run, _KILLED)


def _submit_runs(workers: Workers, runs: list[Run], resources: Resources) -> Future:
    needs = [*{digest for run in runs for digest in run.problem.attachments}]
    return workers.submit(execute_batch, Parcel(runs), Parcel(resources), needs=needs)


class Parcel:
    """Keeps Dask from searching an argument's lists and dataclasses for tasks."""

    def __init__(self, content: Any) -> None:
        self.content = content


def execute_batch(runs: Parcel, resources: Parcel) -> tuple[list[Record], float]:
    """The records of the first runs: those that began within the batch's time."""
    began, records = time.perf_counter(), []
    for run in runs.content:
        records.append(execute(run, resources.content))
        if time.perf_counter() - began > 2 * _BATCH_SECONDS:
            break
    return records, time.perf_counter() - began


def _call(function: PassFunction, task: Parcel) -> list[Summary] | EvaluationError:
    try:
        return function(task.content)
    except EvaluationError as error:
        return error  # raised here, Dask would log it as a crash


class ChunksOnWorkers:
    def __init__(self, workers: Workers) -> None:
        self._workers = workers

    def chunk_size(self, count: int) -> int:
        capacity = self._workers.capacity()
        rounds = -(-count // (capacity * _LARGEST_CHUNK))
        return -(-count // (capacity * rounds))

    def map(self, function: PassFunction, chunks: Sequence[Pass]) -> Iterator[list[Summary]]:
        threads = self._workers.threads()
        slots = [address for address in sorted(threads) for _ in range(threads[address])]
        flying: deque[Future] = deque()
        for index, chunk in enumerate(chunks):
            # A chunk goes to the same worker in every pass, where its samples are cached.
            home = {"workers": [slots[index % len(slots)]], "allow_other_workers": True}
            needs = chunk.problem.attachments
            flying.append(self._workers.submit(_call, function, Parcel(chunk), needs=needs, **home))
            if len(flying) > _TASKS_PER_THREAD * len(slots):
                yield self._result(flying.popleft())
        while flying:
            yield self._result(flying.popleft())

    def _result(self, future: Future) -> list[Summary]:
        try:
            result: list[Summary] | EvaluationError = self._workers.result(future)
        except KilledWorker:
            raise EvaluationError(_KILLED) from None
        if isinstance(result, EvaluationError):
            raise result
        return result
