"""The bounded cache of blocks that a process's runs share."""

import math
import threading
from collections import OrderedDict
from collections.abc import Hashable, Iterator

import numpy as np

from rbo_dist.arrays import Floats, aligned_empty
from rbo_dist.problem.problem import Problem
from rbo_dist.sampling.blocks import Block, make_block, tiles_shape
from rbo_dist.sampling.rows import Rows
from rbo_dist.sampling.stages import stages_of
from rbo_dist.sampling.streams import BLOCK, Samples

# For each process: trades its memory against drawing samples again.
DEFAULT_CACHE_BYTES = 384 * 2**20
# A few larger blocks would fill the cache, and spare a pass next to nothing.
_LARGEST_KEPT = 2**26
# Blocks share arrays of up to so many bytes, for which NumPy asks for huge pages. Touching small
# ones for the first time takes longer than drawing the samples that fill them.
_SHARED = 2**24

_Place = tuple[int, int]  # a block's first sample, and its count


class BlockCache:
    """Keeps blocks up to a size, and drops those of the least recently used sample set first.

    A set never drops its own blocks: one that is too large would then miss on every block of
    every pass, where this way the part that fits is kept.
    """

    def __init__(self) -> None:
        self._sets: OrderedDict[Hashable, dict[_Place, Block]] = OrderedDict()
        self._lock = threading.Lock()
        self.size = 0
        # Once glibc has freed so large an array, it keeps the pages of smaller ones. Otherwise
        # each block's temporaries are given back and faulted in anew, which doubles a pass.
        np.empty(_SHARED, np.uint8)

    def blocks(self, problem: Problem, samples: Samples, limit: int) -> Iterator[Block]:
        """In order. New ones are kept only while the cache stays within `limit` bytes."""
        proposal = samples.proposal.digest if samples.proposal else None
        rows = samples.selection if isinstance(samples, Rows) else None
        family = (stages_of(problem).columns_digest, samples.seed, proposal, rows)
        with self._lock:
            kept = self._sets.get(family, {})
            if kept:
                self._sets.move_to_end(family)
        end = samples.first + samples.count
        places = [(first, min(BLOCK, end - first)) for first in range(samples.first, end, BLOCK)]
        unfilled: dict[_Place, Floats] = {}
        for number, place in enumerate(places):
            if (block := kept.get(place)) is None:
                if place not in unfilled:
                    unfilled = self._allocate(problem, family, places, number, limit)
                block = make_block(problem, samples.part(*place), unfilled.pop(place))
                self._keep(family, place, block, limit)
            yield block
            del block  # or two would be held while the next is made

    def _allocate(
        self, problem: Problem, family: Hashable, places: list[_Place], number: int, limit: int
    ) -> dict[_Place, Floats]:
        """Tiles for the block of this `number`, and for like ones after it that will be kept."""
        shape = tiles_shape(problem, count := places[number][1])
        size = 8 * (math.prod(shape) + count)  # with weights
        ahead = places[number + 1 : number + min(_SHARED, limit) // size]
        with self._lock:
            kept = self._sets.get(family, {})
            ahead = [place for place in ahead if place[1] == count and place not in kept]
            if ahead and not self._make_room(limit - (1 + len(ahead)) * size, family):
                ahead = []
        tiles = aligned_empty((1 + len(ahead), *shape))
        return dict(zip([places[number], *ahead], tiles, strict=True))

    def _keep(self, family: Hashable, place: _Place, block: Block, limit: int) -> None:
        if block.size > min(limit, _LARGEST_KEPT):
            return
        with self._lock:
            if self._make_room(limit - block.size, family):
                kept = self._sets.setdefault(family, {})
                if kept.setdefault(place, block) is block:
                    self.size += block.size

    def _make_room(self, size: int, spared: Hashable) -> bool:
        while self.size > size:
            oldest = next((family for family in self._sets if family != spared), None)
            if oldest is None:
                return False
            kept = self._sets[oldest]
            # An array's memory is free only when all its blocks have gone.
            shared = next(reversed(kept.values())).tiles.base
            for place in [place for place, block in kept.items() if block.tiles.base is shared]:
                self.size -= kept.pop(place).size
            if not kept:
                del self._sets[oldest]
        return True


CACHE = BlockCache()
