"""The compiled choice of the tail, and the sums, from one block after another."""

from functools import partial

import numpy as np

from rbo_dist.arrays import Floats, Indices
from rbo_dist.numerics.jit import compiled
from rbo_dist.sampling.blocks import LANES, Block
from rbo_dist.sampling.streams import BLOCK, Samples
from rbo_dist.sampling.summary import Request, Sum, Summary, Tail, worst_positions

_SUMS = len(Sum)
# Samples tested at once, with vector instructions; most groups hold nothing of note.
_GROUP = 64


class Collector:
    """Gathers one event's summary. Samples above a floor are kept, and the floor keeps rising."""

    def __init__(self, request: Request, samples: Samples, columns: int) -> None:
        self._request, self._samples = request, samples
        room = min(samples.count, 2 * request.keep + BLOCK) if request.keep else 0
        self._kept = Tail(
            np.empty(room),
            np.empty(room, dtype=np.int64),
            np.empty(room),
            np.empty((room, columns if request.columns else 0)),
        )
        self._size = 0
        self._floor = request.floor if request.keep else np.nan  # nothing compares above NaN
        self._rows = np.zeros((-(-samples.count // BLOCK), _SUMS + 1))

    def add(self, values: Floats, block: Block, first: int) -> None:
        keep, kept = self._request.keep, self._kept
        if self._floor == -np.inf and 0 < 4 * keep < len(values):
            self._floor = np.partition(values, -keep)[-keep]
        self._size = _collect(
            values,
            first,
            block.tiles,
            block.weights,
            self._request.threshold,
            self._floor,
            self._rows[(first - self._samples.first) // BLOCK],
            (kept.values, kept.indices, kept.weights, kept.columns),
            self._size,
        )
        if self._size >= 2 * keep > 0:
            self._drop_surplus()

    def summary(self) -> Summary:
        self._drop_surplus()
        tail = self._kept.take(np.arange(self._size))
        least = float(self._rows[:, _SUMS].min())
        return Summary(self._samples.count, self._rows[:, :_SUMS], least, tail)

    def _drop_surplus(self) -> None:
        keep, kept = self._request.keep, self._kept
        if self._size > keep:
            positions = worst_positions(kept.values[: self._size], keep)
            least = _move_to_front(
                (kept.values, kept.indices, kept.weights, kept.columns), positions
            )
            self._size = keep
            # A later sample that only equals the least kept one would lose the tie.
            self._floor = np.nextafter(least, np.inf)


_Buffers = tuple[Floats, Indices, Floats, Floats]


@compiled
def _move_to_front(kept: _Buffers, positions: Indices) -> float:
    values, indices, weights, columns = kept
    least = np.inf
    for new, old in enumerate(positions):
        values[new], indices[new], weights[new] = values[old], indices[old], weights[old]
        for column in range(columns.shape[1]):
            columns[new, column] = columns[old, column]
        least = min(least, values[new])
    return least


@partial(compiled, fastmath={"reassoc", "nnan", "nsz"})
def _total_and_least(values: Floats, weights: Floats) -> tuple[float, float]:
    """Reordering is allowed for vector instructions; the order is the same in every process."""
    total, least = 0.0, np.inf
    for sample in range(len(values)):
        total += values[sample] * weights[sample] if len(weights) else values[sample]
        least = values[sample] if values[sample] < least else least
    return total, least


@compiled
def _reaching(values: Floats, level: float) -> Indices:
    """The positions of the values at or above `level`, with no branch on any single one."""
    positions, found = np.empty(len(values) + 1, np.int64), np.uint64(0)
    for start in range(0, len(values), _GROUP):
        group = values[start : start + _GROUP]
        inside = 0
        for offset in range(len(group)):
            inside += group[offset] >= level
        if inside:
            for offset in range(len(group)):
                positions[found] = start + offset
                found += np.uint64(group[offset] >= level)
    return positions[:found]


@compiled
def _collect(
    values: Floats,
    first: int,
    tiles: Floats,
    weights: Floats,
    threshold: float,
    floor: float,
    row: Floats,
    kept: _Buffers,
    size: int,
) -> int:
    """Fill `row` with the block's sums and least value; append samples at or above `floor`."""
    kept_values, kept_indices, kept_weights, kept_columns = kept
    notable = floor if floor < threshold else threshold
    failed = weight_sum = weight_squares = excess_sum = excess_squares = 0.0
    for sample in _reaching(values, notable):
        value = values[sample]
        weight = weights[sample] if len(weights) else 1.0
        if value > threshold:
            excess = weight * (value - threshold)
            failed += 1
            weight_sum += weight
            weight_squares += weight * weight
            excess_sum += excess
            excess_squares += excess * excess
        if value >= floor:
            kept_values[size], kept_weights[size] = value, weight
            kept_indices[size] = first + sample
            for column in range(kept_columns.shape[1]):
                kept_columns[size, column] = tiles[sample // LANES, column, sample % LANES]
            size += 1
    row[0], row[1], row[2] = failed, weight_sum, weight_squares
    row[3], row[4] = excess_sum, excess_squares
    row[5], row[6] = _total_and_least(values, weights)
    return size
