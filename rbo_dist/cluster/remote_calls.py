"""Spreads the calls of a costly model over Dask's workers."""

import os
import tempfile
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rbo_dist.cluster.suspects import try_alone
from rbo_dist.cluster.workers import Task, WorkerDied, Workers
from rbo_dist.errors import EvaluationError, StudyError
from rbo_dist.sampling.response.calls import Batch
from rbo_dist.simulator.scratch import CallError
from rbo_dist.simulator.user_model import Answers

# Quick calls travel together, for about this long.
_PART_SECONDS = 0.2
_KILLED = "it killed its worker each time. With a 'timeout' it runs apart, and its output is kept"


def all_see(workers: Workers, folder: Path) -> bool:
    """By a fresh file, since a worker may have a folder of its own under the same path."""
    workers.threads()
    with tempfile.NamedTemporaryFile(dir=folder.absolute(), prefix=".seen-") as marker:
        return all(workers.run(os.path.exists, marker.name).values())


class CallsOnWorkers:
    def __init__(self, workers: Workers, shares_folder: bool) -> None:
        self._workers, self._shares_folder = workers, shares_folder

    def __call__(self, batch: Batch) -> Iterator[tuple[int, Answers, bool]]:
        """After an error nothing new starts, but the calls under way are awaited and kept."""
        workers, model = self._workers, batch.problem.model
        assert model is not None
        count, batch = len(batch.points), replace(batch, logs=self._shares_folder)
        size = -(-count // workers.capacity()) if model.vectorized else 1
        waiting = deque([range(count)])
        flying: dict[Task, range] = {}
        suspects: list[range] = []
        fault: Exception | None = None

        def submit(span: range, on: str | None = None) -> Task:
            part = replace(batch, points=batch.points[span.start : span.stop])
            return workers.submit(_answer, part, needs=model.attachments, only_on=on)

        def ended() -> Iterator[tuple[range, Any]]:
            # A call is blamed only for deaths of a worker that it had to itself.
            if not flying:
                yield from try_alone(workers, suspects, submit)
                suspects.clear()
                return
            for task in workers.finished(flying):
                span = flying.pop(task)
                try:
                    yield span, workers.result(task)
                except WorkerDied:
                    if len(span) > 1:
                        waiting.extendleft([span[len(span) // 2 :], span[: len(span) // 2]])
                    else:
                        suspects.append(span)

        blank = np.full((1, model.width(model.has_gradients)), np.nan)
        killed = (Answers(blank, {0: CallError(_KILLED)}), False), np.inf
        while waiting or flying or suspects:
            while waiting and not suspects and len(flying) < workers.capacity():
                span = waiting.popleft()
                waiting.extendleft(filter(None, [span[size:]]))
                flying[submit(span[:size])] = span[:size]
            for span, reply in ended():
                result, seconds = reply or killed
                if isinstance(result, Exception):
                    fault = fault or result
                else:
                    yield span.start, result[0], result[1]
                if fault or (result[0].errors and not model.errors_are_failures):
                    waiting.clear()
                if not model.vectorized and model.code.timeout is None:
                    size = int(np.clip(_PART_SECONDS * len(span) / seconds, 1, 8 * len(span)))
        if fault:
            raise fault


def _answer(batch: Batch) -> tuple[tuple[Answers, bool] | Exception, float]:
    began = time.perf_counter()
    try:
        return batch(), time.perf_counter() - began
    except (EvaluationError, StudyError) as error:
        return error, np.inf  # raised here, Dask would log it as a crash
