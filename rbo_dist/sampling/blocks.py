"""Blocks of samples, made ready for a pass."""

from collections.abc import Iterator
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
# Numbers in the columns that NumPy works on at once. More cost memory, and fewer cost calls.
_AT_ONCE = 2**22


@dataclass(frozen=True, eq=False)
class Block:
    first: int  # the number of its first sample
    count: int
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


def tiles_shape(problem: Problem, count: int) -> tuple[int, int, int]:
    return -(-count // LANES), len(stages_of(problem).columns), STRIDE


def make_block(problem: Problem, samples: Samples, tiles: Floats) -> Block:
    """In `tiles`, of `tiles_shape`."""
    formulas, nodes = problem.formulas, stages_of(problem).columns
    names = {node: name for name, node in formulas.normals.items()}
    is_plain = samples.proposal is None and not isinstance(samples, Rows)
    if is_plain and samples.count % LANES == 0 and names.keys() >= set(nodes):
        # Drawn in place, since copying would take half as long again.
        samples.fill_tiles([names[node] for node in nodes], tiles, LANES)
        return Block(samples.first, samples.count, tiles, np.empty(0))
    u = samples.draw(problem.random_names)
    for own, place in strips(samples.count, len(nodes)):
        known = dict(zip(formulas.normals.values(), u[:, own], strict=True))
        to_tiles(formulas.graph.evaluate(nodes, known), own.stop - own.start, tiles[place])
    weights = weights_of(samples, u)
    return Block(samples.first, samples.count, tiles, np.empty(0) if weights is None else weights)
