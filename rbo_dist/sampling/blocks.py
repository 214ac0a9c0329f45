"""Blocks of samples, made ready for a pass, and the bounded cache that runs share."""

import threading
from collections import OrderedDict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.problem.problem import Problem
from rbo_dist.sampling.rows import Rows, weights_of
from rbo_dist.sampling.stages import stages_of
from rbo_dist.sampling.streams import BLOCK, Samples

# Samples per tile. A tile's columns lie side by side, at offsets known to the compiler.
LANES = 1024
# Columns a power of two apart would evict each other from the processor's first cache.
STRIDE = LANES + 40
# For each process: trades its memory against drawing samples again.
DEFAULT_CACHE_BYTES = 384 * 2**20
# A few larger blocks would fill the cache, and spare a pass next to nothing.
_LARGEST_KEPT = 2**26
# Numbers in the columns that NumPy works on at once. More cost memory, and fewer cost calls.
_AT_ONCE = 2**22


@dataclass(frozen=True, eq=False)
class Block:
    tiles: Floats  # (tiles, columns, STRIDE), of which the first LANES are used
    weights: Floats  # (samples,), or empty when all are 1

    @property
    def size(self) -> int:
        return self.tiles.nbytes + self.weights.nbytes


def to_tiles(columns: list[Floats], count: int, out: Floats | None = None) -> Floats:
    """The last tile is filled up with copies of the last sample, which cannot add a NaN."""
    whole = count // LANES
    padded = np.empty((-(-count // LANES), len(columns), STRIDE)) if out is None else out
    tiles = padded[:, :, :LANES]
    for index, column in enumerate(columns):
        tiles[:whole, index] = column[: whole * LANES].reshape(whole, LANES)
        if count % LANES:
            tiles[whole, index] = column[-1]
            tiles[whole, index, : count % LANES] = column[whole * LANES :]
    return padded


def from_tiles(tiles: Floats, count: int) -> Floats:
    return tiles[:, :, :LANES].transpose(1, 0, 2).reshape(tiles.shape[1], -1)[:, :count]


def samples_at_once(columns: int) -> int:
    """Whole tiles; a whole block, unless there are hundreds of columns."""
    return min(max(_AT_ONCE // (max(columns, 1) * LANES), 1) * LANES, BLOCK)


def strips(count: int, columns: int) -> Iterator[tuple[slice, slice]]:
    """A block in parts of bounded memory: the samples of each, and its tiles."""
    size = samples_at_once(columns)
    for first in range(0, count, size):
        yield slice(first, min(first + size, count)), slice(first // LANES, (first + size) // LANES)


def bytes_per_sample(problem: Problem) -> int:
    """In a block, at the least."""
    return 8 * len(stages_of(problem).columns)


def make_block(problem: Problem, samples: Samples) -> Block:
    formulas, nodes = problem.formulas, stages_of(problem).columns
    names = {node: name for name, node in formulas.normals.items()}
    is_plain = samples.proposal is None and not isinstance(samples, Rows)
    if is_plain and samples.count % LANES == 0 and names.keys() >= set(nodes):
        # Drawn in place, since copying would take half as long again.
        tiles = samples.standard_tiles([names[node] for node in nodes], LANES, STRIDE)
        return Block(tiles, np.empty(0))
    u = samples.draw(problem.random_names)
    tiles = np.empty((-(-samples.count // LANES), len(nodes), STRIDE))
    for own, place in strips(samples.count, len(nodes)):
        known = dict(zip(formulas.normals.values(), u[:, own], strict=True))
        to_tiles(formulas.graph.evaluate(nodes, known), own.stop - own.start, tiles[place])
    weights = weights_of(samples, u)
    return Block(tiles, np.empty(0) if weights is None else weights)


class BlockCache:
    """Keeps blocks up to a size, and drops those of the least recently used sample set first.

    A set never drops its own blocks: one that is too large would then miss on every block of
    every pass, where this way the part that fits is kept.
    """

    def __init__(self) -> None:
        self._sets: OrderedDict[Hashable, dict[tuple[int, int], Block]] = OrderedDict()
        self._lock = threading.Lock()
        self.size = 0

    def block(self, problem: Problem, samples: Samples, limit: int) -> Block:
        """One block. It is kept only if the cache can then stay within `limit` bytes."""
        proposal = samples.proposal.digest if samples.proposal else None
        rows = samples.selection if isinstance(samples, Rows) else None
        family = (stages_of(problem).columns_digest, samples.seed, proposal, rows)
        place = (samples.first, samples.count)
        with self._lock:
            if family in self._sets:
                self._sets.move_to_end(family)
                if place in self._sets[family]:
                    return self._sets[family][place]
        block = make_block(problem, samples)
        with self._lock:
            if block.size <= min(limit, _LARGEST_KEPT) and self._make_room(
                limit - block.size, family
            ):
                kept = self._sets.setdefault(family, {})
                if kept.setdefault(place, block) is block:
                    self.size += block.size
        return block

    def _make_room(self, size: int, spared: Hashable) -> bool:
        while self.size > size:
            oldest = next((family for family in self._sets if family != spared), None)
            if oldest is None:
                return False
            self.size -= self._sets[oldest].popitem()[1].size
            if not self._sets[oldest]:
                del self._sets[oldest]
        return True


CACHE = BlockCache()
