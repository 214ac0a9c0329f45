"""A line on how far the learning has come. The clock enters nothing else."""

import math
import time

from rbo_dist.estimate.learning.observations import Observations
from rbo_dist.method import Job
from rbo_dist.problem.target import TargetKind
from rbo_dist.sampling.probability import Interval

_WIDEST = 30.0  # of the bands; a wider one says no more about the calls to come
_POWER = 3.0  # about so a band narrows with the calls, on smooth models


class Progress:
    def __init__(self, job: Job, seen: Observations, tolerance: float, check: int) -> None:
        self._show, self._seen, self._tolerance = job.show, seen, tolerance
        self._check = job.check_count or check
        self._band = ""
        # When, and after how many calls, the last one came that the log already held.
        self._since, self._replayed = time.monotonic(), 0

    def starting(self, count: int) -> None:
        self._say(f"making the first {count}", None)

    def learning(self, kind: TargetKind, band: Interval, width: float) -> None:
        name = kind.value.replace("_", " ")
        self._band = f"{name} {band.value:.3g} ({band.low:.3g} to {band.high:.3g}), "
        growth = min(max(width / self._tolerance, 1.0), _WIDEST) ** (1 / _POWER)
        self._say("learning", math.ceil(len(self._seen) * (growth - 1)) + self._check)

    def checking(self, count: int) -> None:
        if count:
            self._say("checking", count)

    def _say(self, doing: str, to_come: int | None) -> None:
        seen, now = self._seen, time.monotonic()
        if self._show is None:
            return
        if seen.calls.model.costly and not seen.calls.made:
            self._since, self._replayed = now, seen.spent
        line = f"{seen.spent} of at most {seen.budget} calls, {self._band}{doing}"
        if to_come is not None and seen.spent > self._replayed:
            pace = (now - self._since) / (seen.spent - self._replayed)
            left, most = (_duration(pace * n) for n in (min(to_come, seen.left), seen.left))
            line += f", about {left} left (at most {most})"
        self._show(line)


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{math.ceil(seconds)} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
