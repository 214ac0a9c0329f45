"""Array types for annotations, and arrays for compiled loops."""

import math

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool]

CACHE_LINE = 64  # bytes


def aligned_empty(shape: tuple[int, ...]) -> Floats:
    """Starting at a cache line. From NumPy's own, each vector's load could straddle two."""
    size = math.prod(shape)
    spare = np.empty(size + CACHE_LINE // 8)
    return spare[-spare.__array_interface__["data"][0] % CACHE_LINE // 8 :][:size].reshape(shape)
