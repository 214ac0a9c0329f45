"""Fixed quasi-random points, on which an integral changes smoothly with its integrand."""

from functools import lru_cache

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats

POINTS = 2**14  # a power of two keeps the sequence balanced


@lru_cache(maxsize=8)
def normal_points(dimension: int) -> Floats:
    """Scrambled Sobol' points as standard normals, (dimension, POINTS)."""
    from scipy.stats import qmc  # slow to import

    return np.asarray(special.ndtri(qmc.Sobol(dimension, bits=52, rng=0).random(POINTS)).T)


def unit_points(dimension: int, count: int, seed: int) -> Floats:
    """Scrambled Sobol' points inside the unit cube, (dimension, count), for a power of two."""
    from scipy.stats import qmc  # slow to import

    # The middle of each cell, since 0 has no normal.
    return np.ascontiguousarray(qmc.Sobol(dimension, rng=seed).random(count).T) + 2.0**-31
