"""What a pass gives back for one event, and how the passes over chunks combine."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from rbo_dist.arrays import Floats, Indices


@dataclass(frozen=True)
class Request:
    """What to gather for one event."""

    keep: int = 0  # the number of worst samples
    threshold: float = 0.0  # for the sums
    columns: bool = False  # keep what `Evaluator.linearize` needs of the worst samples
    floor: float = -np.inf  # samples below it need not be kept: enough others lie above


class Sum(IntEnum):
    """Sums over samples, with weight w, limit state g and excess e = max(g - threshold, 0)."""

    COUNT = 0  # of samples with e > 0
    WEIGHT = 1  # w where e > 0
    WEIGHT_SQUARED = 2
    EXCESS = 3  # w e
    EXCESS_SQUARED = 4
    VALUE = 5  # w g, over all samples


@dataclass(frozen=True, eq=False)
class Tail:
    """The worst samples, in the order of their numbers. Among equals the earliest are kept."""

    values: Floats
    indices: Indices
    weights: Floats
    columns: Floats  # (samples, columns); no columns unless they were requested

    @classmethod
    def of(cls, values: Floats, weights: Floats) -> "Tail":
        """All of a sample that no pass gathered."""
        return cls(values, np.arange(len(values)), weights, np.empty((len(values), 0)))

    def __len__(self) -> int:
        return len(self.values)

    def take(self, positions: Indices) -> "Tail":
        parts = (self.values, self.indices, self.weights, self.columns)
        return Tail(*(part.take(positions, axis=0) for part in parts))  # type: ignore[arg-type]

    @property
    def has_columns(self) -> bool:
        return bool(self.columns.shape[1])

    def without_columns(self) -> "Tail":
        return replace(self, columns=self.columns[:, :0])

    def worst(self, count: int) -> "Tail":
        return self if count >= len(self) else self.take(worst_positions(self.values, count))

    @staticmethod
    def join(tails: Sequence["Tail"]) -> "Tail":
        return Tail(
            np.concatenate([tail.values for tail in tails]),
            np.concatenate([tail.indices for tail in tails]),
            np.concatenate([tail.weights for tail in tails]),
            np.concatenate([tail.columns for tail in tails]),
        )


def worst_positions(values: Floats, count: int) -> Indices:
    if count == 0:
        return np.empty(0, dtype=np.int64)
    cutoff = np.partition(values, -count)[-count]
    positions = np.flatnonzero(values >= cutoff)
    if surplus := len(positions) - count:
        positions = np.delete(positions, np.flatnonzero(values[positions] == cutoff)[-surplus:])
    return positions


@dataclass(frozen=True, eq=False)
class Summary:
    count: int
    # One row per block, added exactly at the end, so that the chunk size cannot change a digit.
    block_sums: Floats
    least: float
    tail: Tail

    def sum(self, which: Sum) -> float:
        column = self.block_sums[:, which]
        return math.fsum(column) if np.isfinite(column).all() else float(sum(column.tolist()))

    @staticmethod
    def join(parts: Sequence["Summary"], keep: int) -> "Summary":
        """The summary of these parts' samples, one after another."""
        return Summary(
            sum(part.count for part in parts),
            np.concatenate([part.block_sums for part in parts]),
            min(part.least for part in parts),
            Tail.join([part.tail.worst(keep) for part in parts]).worst(keep),
        )


class Merger:
    """Joins the summaries of consecutive chunks. `request` is what the next chunk must gather."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self._parts: list[Summary] = []
        self._unsorted = 0
        # With a floor from the start, few samples come in vain, and one join at the end will do.
        self._most_unsorted = request.keep * (0.5 if request.floor == -np.inf else 2)

    def add(self, part: Summary) -> None:
        self._parts.append(part)
        self._unsorted += len(part.tail)
        if self._unsorted > self._most_unsorted and len(self._parts) > 1:
            self._parts, self._unsorted = [self.summary()], 0
            if len(tail := self._parts[0].tail) == self.request.keep:
                self.request = replace(self.request, floor=float(tail.values.min()))

    def summary(self) -> Summary:
        if len(self._parts) == 1:
            return self._parts[0]
        return Summary.join(self._parts, self.request.keep)
