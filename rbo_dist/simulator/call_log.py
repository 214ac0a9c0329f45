"""The finished calls of a costly model on disk. A kill at any moment leaves the log readable.

Each writer appends lines to a file of its own, so no lock is needed, even on a network drive.
"""

import json
import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rbo_dist import __version__
from rbo_dist.arrays import Floats
from rbo_dist.durable import sync_all, writing_to
from rbo_dist.simulator.scratch import CallError, salvage
from rbo_dist.simulator.user_model import Keep, UserModel

# A model that is called more often than this is cheaper to call than to remember.
MAX_REMEMBERED = 1_000_000
_WORTH_SYNCING = 0.5  # seconds of work; less is cheap to repeat beside the wait for the disk
_SCRATCH = "scratch"
_WRITER = uuid.uuid4().hex[:12]
# By file that has been synced: the seconds of work that it has been given since.
_unsynced: dict[Path, float] = {}

Answer = bytes | CallError  # the values as float64


def salvage_calls(calls: Path) -> None:
    salvage(calls.glob(f"*/{_SCRATCH}"))


@dataclass(frozen=True)
class CallLog:
    model: UserModel
    folder: Path

    @classmethod
    def open(cls, model: UserModel, calls: Path) -> "CallLog":
        log = cls(model, calls.absolute() / model.digest)
        with writing_to(log.folder):
            log.scratch.mkdir(parents=True, exist_ok=True)
        return log

    @property
    def scratch(self) -> Path:
        return self.folder / _SCRATCH

    def read(self) -> dict[bytes, Answer]:
        """By the point as float64. An error is reused only where it counts as a failure."""
        known: dict[bytes, Answer] = {}
        size = self.model.width(self.model.has_gradients)
        for path in sorted(self.folder.glob("*.jsonl")):
            with path.open("rb") as file:
                for line in file:
                    try:
                        call = json.loads(line)
                        if "release" not in call and self.model.was_misread(call["inputs"]):
                            continue
                        point = np.array(call["inputs"], dtype=np.float64).tobytes()
                        if "error" not in call:
                            known[point] = np.array(call["outputs"], float).reshape(size).tobytes()
                        elif self._still_counts(call["timeout"]):
                            known.setdefault(point, CallError(call["error"]))
                    except (ValueError, KeyError, TypeError):
                        continue  # cut short by a kill, so that call is made again
        return known

    @contextmanager
    def keeping(self) -> Iterator[Keep]:
        last = time.monotonic()

        def keep(points: Floats, answer: Floats | CallError) -> None:
            nonlocal last
            if isinstance(answer, CallError):
                ends = [{"error": answer.reason, "timeout": self.model.code.timeout}]
                self._save_printed(answer, points[0])
            else:
                ends = [{"outputs": values} for values in answer.tolist()]
            ends = [end | {"release": __version__} for end in ends]
            calls = ({"inputs": p, **end} for p, end in zip(points.tolist(), ends, strict=True))
            with writing_to(self.folder):
                file.write("".join(f"\n{json.dumps(call)}" for call in calls).encode())
                _sync_if_worth_it(path, time.monotonic() - last)
            last = time.monotonic()

        path = self.folder / f"{_WRITER}-{os.getpid()}.jsonl"
        with writing_to(self.folder):
            file = path.open("ab", buffering=0)
        with file:
            yield keep

    def _still_counts(self, timeout: float | None) -> bool:
        return self.model.errors_are_failures and timeout == self.model.code.timeout

    def _save_printed(self, error: CallError, point: Floats) -> None:
        with (
            writing_to(self.folder),
            (self.folder / "errors.txt").open("a", encoding="utf-8") as file,
        ):
            file.write(f"At {self.model.describe(point)}: {error.reason}.\n{error.printed}\n")


def _sync_if_worth_it(path: Path, seconds: float) -> None:
    """Quick calls add up, also from one batch to the next."""
    if path not in _unsynced:  # its name must last too, and those of the folders up to `out`
        sync_all([path, *path.parents[:3]])
        _unsynced[path] = 0.0
    elif _unsynced[path] + seconds > _WORTH_SYNCING:
        sync_all([path])
        _unsynced[path] = 0.0
    else:
        _unsynced[path] += seconds
