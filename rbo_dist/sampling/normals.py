"""Standard normals from a seed of 128 bits, by NumPy's SFC64."""

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.numerics.stand_ins import stand_in_for


def fill_with_numpy(seed: int, tiles: Floats, column: int, lanes: int) -> None:
    """Fill `tiles[:, column, :lanes]`."""
    generator = np.random.Generator(np.random.SFC64(seed))
    tiles[:, column, :lanes] = generator.standard_normal((len(tiles), lanes))


fill_normals = stand_in_for("rbo_dist.sampling.ziggurat:fill_normals")(fill_with_numpy)
