"""Which of a costly model's calls each run asked for, and which it starts from.

What a run starts from is settled once, before any run of its study begins, and is then kept. So a
result depends neither on the order of the runs nor on where a study was killed.
"""

import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.durable import replace_files, writing_to


@dataclass(frozen=True)
class Journal:
    """Runs that may share calls share a `folder`, and those that continue each other a name."""

    folder: Path
    name: str

    def earlier(self, inputs: int) -> Floats:
        """The points that this run starts from, (points, inputs)."""
        return np.array(_points_in([self._start]), dtype=np.float64).reshape(-1, inputs)

    def settle_start(self, is_finished: Callable[[bytes], bool]) -> None:
        """With the finished calls of the folder's runs, unless it has been settled before."""
        with writing_to(self.folder):
            if not self._start.exists():
                self.folder.mkdir(parents=True, exist_ok=True)
                asked = _points_in(sorted(self.folder.glob("*.asked")))
                text = _lines(p for p in asked if is_finished(np.array(p).tobytes()))
                replace_files({self._start: text.encode()}, self._start.with_suffix(".draft"))

    def note(self, points: Floats) -> None:
        with writing_to(self.folder):
            self.folder.mkdir(parents=True, exist_ok=True)
            with (self.folder / f"{self.name}.asked").open("a") as file:
                file.write(_lines(points.tolist()))

    @property
    def _start(self) -> Path:
        return self.folder / f"{self.name}.start"


def _lines(points: Iterable[list[float]]) -> str:
    return "".join(f"\n{json.dumps(point)}" for point in points)


def _points_in(paths: Iterable[Path]) -> list[list[float]]:
    lines = (line for path in paths if path.exists() for line in path.read_text().splitlines())
    points = []
    for line in dict.fromkeys(lines):
        with suppress(ValueError):  # empty, or cut short by a kill
            points.append(json.loads(line))
    return points
