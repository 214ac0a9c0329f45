"""Seeded samples in standard normal space. Sample n depends on the seed and n alone.

Each variable has its own stream in each fixed block, keyed by the variable's name. So any worker
can make any block, and adding or reordering variables leaves the others' samples as they were.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rbo_dist.arrays import Floats, Indices
from rbo_dist.sampling.importance_mixture import ImportanceMixture
from rbo_dist.sampling.normals import fill_normals, generator_of

# Changing this changes every sample.
BLOCK = 16_384


@dataclass(frozen=True)
class Samples:
    """A recipe for the samples numbered `first` to `first + count - 1`; never the samples."""

    seed: tuple[int | str, ...]
    count: int
    proposal: ImportanceMixture | None = None
    first: int = 0  # a multiple of BLOCK

    def independent(self, *label: int | str) -> "Samples":
        """As many samples, from another stream."""
        return replace(self, seed=(*self.seed, *label))

    def generator(self, *label: int | str) -> np.random.Generator:
        """Random numbers for other uses, independent for each label."""
        return generator_of(_entropy(_listed((*self.seed, *label))))

    def part(self, first: int, count: int) -> "Samples":
        return replace(self, first=first, count=count)

    def split(self, size: int, most: int | None = None) -> list["Samples"]:
        """Consecutive parts of `size` samples, rounded up to whole blocks: all, or the first."""
        size = -(-size // BLOCK) * BLOCK
        return [
            self.part(self.first + offset, min(size, self.count - offset))
            for offset in range(0, self.count, size)[:most]
        ]

    def draw(self, names: Sequence[str]) -> Floats:
        """All these samples, (random, count)."""
        if 0 < self.count <= BLOCK:
            return self._draw_block(names)
        u = np.empty((len(names), self.count))
        for part in self.split(BLOCK):
            offset = part.first - self.first
            u[:, offset : offset + part.count] = part._draw_block(names)
        return u

    def fill_tiles(self, names: Sequence[str], tiles: Floats, lanes: int) -> None:
        """With one block before any proposal moves it; (count / lanes, random, lanes or more)."""
        before, block = _listed((*self.seed, "normal")), self.first // BLOCK
        fill_normals([_entropy(f"{before}, {name!r}, {block}") for name in names], tiles, lanes)

    def pick(self, names: Sequence[str], indices: Indices) -> Floats:
        """The samples with these numbers, (random, len(indices)). Draws their blocks again."""
        u = np.empty((len(names), len(indices)))
        for block in np.unique(indices // BLOCK):
            inside = indices // BLOCK == block
            offsets = indices[inside] % BLOCK
            part = self.part(int(block) * BLOCK, int(offsets.max()) + 1)
            u[:, inside] = part.draw(names)[:, offsets]
        return u

    def _draw_block(self, names: Sequence[str]) -> Floats:
        u = np.empty((len(names), self.count))
        self.fill_tiles(names, u[None], self.count)
        if proposal := self.proposal:
            chance = self.generator("component", self.first // BLOCK).random(self.count)
            component = np.searchsorted(np.cumsum(proposal.shares)[:-1], chance, side="right")
            if proposal.tilts:
                proposal.apply_tilts(u, component, self.generator("tilt", self.first // BLOCK))
            for row, means, stds in zip(u, proposal.means.T, proposal.stds.T, strict=True):
                if (stds != 1).any():
                    row *= stds.take(component)
                row += means.take(component)
        return u


def _listed(labels: tuple[int | str, ...]) -> str:
    return ", ".join(repr(label if isinstance(label, str) else int(label)) for label in labels)


def _entropy(listed: str) -> bytes:
    return hashlib.blake2b(f"[{listed}]".encode(), digest_size=16).digest()
