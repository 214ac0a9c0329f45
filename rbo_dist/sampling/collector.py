"""The choice of the tail, and the sums, from one block after another."""

import numpy as np

from rbo_dist.arrays import Floats, Indices
from rbo_dist.numerics.stand_ins import stand_in_for
from rbo_dist.sampling.blocks import LANES, Block
from rbo_dist.sampling.probe import most_in_part
from rbo_dist.sampling.streams import BLOCK, Samples
from rbo_dist.sampling.summary import Request, Sum, Summary, Tail, worst_positions

_SUMS = len(Sum)
_ONES = np.broadcast_to(1.0, BLOCK)
PARTS = 256  # a block's total is added up in this many interleaved parts, for vector instructions


class Collector:
    """Gathers one event's summary. Samples above a floor are kept, and the floor keeps rising.

    If it `may_guess`, the first block sets a floor that the tail only almost surely lies above.
    """

    def __init__(
        self, request: Request, samples: Samples, columns: int, may_guess: bool = False
    ) -> None:
        self._request, self._samples = request, samples
        self._may_guess = may_guess and request.floor == -np.inf
        room = min(samples.count, 2 * request.keep + BLOCK) if request.keep else 0
        self._kept: Buffers = (
            np.empty(room),
            np.empty(room, dtype=np.int64),
            np.empty(room),
            np.empty((room, columns if request.columns else 0)),
        )
        self._size = 0
        self._floor = request.floor if request.keep else np.nan  # nothing compares above NaN
        self._rows = np.zeros((-(-samples.count // BLOCK), _SUMS + 1))

    def add(self, values: Floats, block: Block) -> None:
        keep, first = self._request.keep, block.first
        if self._floor == -np.inf:
            likely = most_in_part(keep * len(values) / self._samples.count)
            rank = min(likely, keep) if self._may_guess and not self._size else keep
            if 4 * rank < len(values):
                self._floor = np.partition(values, -rank)[-rank]
        self._size = collect(
            np.ascontiguousarray(values),
            first,
            block.tiles,
            block.weights,
            self._request.threshold,
            self._floor,
            self._rows[(first - self._samples.first) // BLOCK],
            self._kept,
            self._size,
        )
        if self._size >= 2 * keep > 0:
            self._drop_surplus()

    @property
    def guessed_too_high(self) -> bool:
        """After the last block."""
        return self._may_guess and self._size < min(self._request.keep, self._samples.count)

    def summary(self) -> Summary:
        self._drop_surplus()
        # A copy frees the spare room.
        parts = (own if len(own) == self._size else own[: self._size].copy() for own in self._kept)
        tail = Tail(*parts)  # type: ignore[arg-type]
        least = float(self._rows[:, _SUMS].min())
        return Summary(self._samples.count, self._rows[:, :_SUMS], least, tail)

    def _drop_surplus(self) -> None:
        if self._size > (keep := self._request.keep):
            least = move_to_front(self._kept, worst_positions(self._kept[0][: self._size], keep))
            self._size = keep
            # A later sample that only equals the least kept one would lose the tie.
            self._floor = np.nextafter(least, np.inf)


Buffers = tuple[Floats, Indices, Floats, Floats]  # the arrays of a Tail


@stand_in_for("rbo_dist.sampling.collector_loops:move_to_front")
def move_to_front(kept: Buffers, positions: Indices) -> float:
    """Keeps the samples at these rising positions, and returns their least value."""
    for array in kept:
        array[: len(positions)] = array[positions]
    return float(kept[0][: len(positions)].min(initial=np.inf))


@stand_in_for("rbo_dist.sampling.collector_loops:collect")
def collect(
    values: Floats,
    first: int,
    tiles: Floats,
    weights: Floats,
    threshold: float,
    floor: float,
    row: Floats,
    kept: Buffers,
    size: int,
) -> int:
    """Fills `row` with the block's sums and least value, and appends samples at or above `floor`.

    Returns how many are kept now.
    """
    failed = np.flatnonzero(values > threshold)
    with np.errstate(over="ignore", invalid="ignore"):  # limit states may be infinite
        terms = values * weights if len(weights) else values
        if missing := -len(values) % PARTS:
            terms = np.append(terms, np.zeros(missing))
        weights = weights if len(weights) else _ONES
        own = weights[failed]
        excess = own * (values[failed] - threshold)
        # A running sum adds in the loop's order, which `sum` does only across rows.
        sums = np.cumsum([own, own * own, excess, excess * excess], axis=1)
        total = terms.reshape(-1, PARTS).sum(axis=0).cumsum()[-1]
    row[:] = len(failed), *(sums[:, -1] if len(failed) else np.zeros(4)), total, values.min()
    new = np.flatnonzero(values >= floor)
    columns = tiles[new // LANES, : kept[3].shape[1], new % LANES]
    for array, part in zip(kept, (values[new], first + new, weights[new], columns), strict=True):
        array[size : size + len(new)] = part
    return size + len(new)
