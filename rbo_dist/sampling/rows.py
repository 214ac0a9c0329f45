"""Samples that are rows of a problem's data, beside fresh draws of its random variables."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.errors import EvaluationError
from rbo_dist.problem.data import Data
from rbo_dist.sampling.streams import BLOCK, Samples


@dataclass(frozen=True)
class Selection:
    """`used` of the data's rows, drawn at random; or, if `held_out`, all the others.

    Each block of the file gives its share, so a sorted file is split fairly and read in order.
    """

    data: Data
    used: int
    seed: tuple[int | str, ...]
    held_out: bool = False

    def __len__(self) -> int:
        return self.data.rows - self.used if self.held_out else self.used

    def read(self, first: int, count: int) -> Floats:
        """(rows, columns). Past the last row, the rows come round again."""
        size = len(self)
        if count > size:
            return self._stretch(0, size)[(first + np.arange(count)) % size]
        first %= size
        ahead = min(count, size - first)
        values = self._stretch(first, ahead)
        return values if ahead == count else np.vstack([values, self._stretch(0, count - ahead)])

    def relative_weights(self, first: int, count: int) -> Floats:
        """Scaled to a mean of 1 over the selection."""
        if not self.data.weighted:
            return np.ones(count)
        return self.read(first, count)[:, -1] / _mean_weight(self)

    def _stretch(self, first: int, count: int) -> Floats:
        total = self.data.rows
        if len(self) == total:
            return self.data.read(first, count)
        edges = np.append(np.arange(0, total, BLOCK), total)
        used = edges * self.used // total
        before = edges - used if self.held_out else used
        low = int(np.searchsorted(before, first, side="right")) - 1
        parts = []
        for block in range(low, int(np.searchsorted(before, first + count))):
            rows = self.data.read(int(edges[block]), BLOCK)
            ranks = Samples(self.seed, 0).generator("rows", block).permutation(len(rows))
            parts.append(rows[(ranks < used[block + 1] - used[block]) != self.held_out])
        return np.vstack(parts)[first - before[low] :][:count]


@lru_cache(maxsize=256)
def _mean_weight(selection: Selection) -> float:
    parts = Samples((), len(selection)).split(BLOCK)
    total = sum(float(selection.read(part.first, part.count)[:, -1].sum()) for part in parts)
    if not total > 0:
        raise EvaluationError("the chosen rows all have weight 0. Hold out another share, or none.")
    return total / len(selection)


@dataclass(frozen=True, kw_only=True)
class Rows(Samples):
    """Sample n has row n of the selection."""

    selection: Selection

    def draw(self, names: Sequence[str]) -> Floats:
        columns = self.selection.data.names
        drawn = [i for i, name in enumerate(names) if name not in columns]
        u = np.empty((len(names), self.count))
        u[drawn] = Samples(self.seed, self.count, first=self.first).draw([names[i] for i in drawn])
        values = self.selection.read(self.first, self.count)
        for row, name in zip(u, names, strict=True):
            if name in columns:
                row[:] = values[:, columns.index(name)]
        return u

    def held_out(self, sweeps: int) -> "Rows":
        selection = replace(self.selection, held_out=True)
        return replace(self, selection=selection, count=sweeps * len(selection))


def rows_of(
    data: Data, names: Sequence[str], seed: tuple[int | str, ...], asked: int | None, wanted: int
) -> Rows:
    """The rows to optimize on. Beside random variables they repeat, until there are `wanted`."""
    used = max(data.rows - int(np.ceil(data.holdout * data.rows)), 1)
    used = min(used, asked or used)
    sweeps = -(-(asked or wanted) // used) if set(names) - set(data.names) else 1
    # With every row in use the seed selects nothing, and runs can share their cached blocks.
    selection = Selection(data, used, seed if used < data.rows else ())
    return Rows(seed, max(sweeps, 1) * used, selection=selection)


def is_weighted(samples: Samples) -> bool:
    with_column = isinstance(samples, Rows) and samples.selection.data.weighted
    return with_column or samples.proposal is not None


def weights_of(samples: Samples, u: Floats) -> Floats | None:
    """Of the samples `u` that `samples` drew; None if all are 1."""
    if isinstance(samples, Rows) and is_weighted(samples):
        return samples.selection.relative_weights(samples.first, samples.count)
    return np.exp(samples.proposal.log_weights(u)) if samples.proposal else None
