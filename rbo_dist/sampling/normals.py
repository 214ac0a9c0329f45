"""Standard normals from a seed of 128 bits, by NumPy's SFC64."""

from collections.abc import Sequence

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.numerics.stand_ins import stand_in_for


def generator_of(seed: bytes) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(int.from_bytes(seed, "little")))


def fill_with_numpy(seeds: Sequence[bytes], tiles: Floats, lanes: int) -> None:
    """Fill `tiles[:, column, :lanes]` from each column's seed."""
    for column, seed in enumerate(seeds):
        tiles[:, column, :lanes] = generator_of(seed).standard_normal((len(tiles), lanes))


fill_normals = stand_in_for("rbo_dist.sampling.ziggurat:fill_normals")(fill_with_numpy)
