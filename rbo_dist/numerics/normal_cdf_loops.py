"""SciPy's `ndtr`, bit for bit, nearly three times as fast on samples.

SciPy branches on each sample's sign and size, which the processor cannot predict. Five samples in
six need only a rational function, which here runs on all of them in vector instructions. SciPy then
gives the others' tails, all on one side.
"""

import math
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats, Indices
from rbo_dist.numerics.jit import compiled

_WORTH_IT = 2048  # samples
_ROOT_OF_HALF = math.sqrt(0.5)
# erf(x) / x as a ratio of polynomials in x^2, for |x| < 1, from Moshier's Cephes library.
_ABOVE = (
    9.604973739870516,
    90.02601972038427,
    2232.005345946843,
    7003.325141128051,
    55592.30130103949,
)
_BELOW = (
    33.56171416475031,
    521.3579497801527,
    4594.323829709801,
    22629.000061389095,
    49267.39426086359,
)


def normal_cdf(z: Any) -> Any:
    is_large = isinstance(z, np.ndarray) and z.ndim == 1 and len(z) >= _WORTH_IT
    return _in_two_parts(z) if is_large and z.dtype == float and _agrees() else special.ndtr(z)


@cache
def _agrees() -> bool:
    """Another version or build of SciPy may round in another way."""
    z = np.linspace(-2, 2, 2**15)
    return np.array_equal(_in_two_parts(z), special.ndtr(z))


def _in_two_parts(z: Floats) -> Floats:
    values, outer, lower = _near_zero(z := np.ascontiguousarray(z))
    _put_tails(values, z, outer, special.ndtr(lower, out=lower))
    return np.asarray(values)


@compiled
def _near_zero(z: Floats) -> tuple[Floats, Indices, Floats]:
    """The values, the positions at which they do not hold, and -|z| there."""
    values = np.empty(len(z))
    for n in range(len(z)):
        x = z[n] * _ROOT_OF_HALF
        square = x * x
        above, below = _ABOVE[0], square + _BELOW[0]
        for term in range(1, len(_ABOVE)):
            above, below = above * square + _ABOVE[term], below * square + _BELOW[term]
        values[n] = 0.5 + 0.5 * (x * above / below)
    outer, found = np.empty(len(z) + 1, np.int64), np.uint64(0)
    for n in range(len(z)):
        outer[found] = n
        found += np.uint64(not abs(z[n] * _ROOT_OF_HALF) < 1)
    lower = np.empty(found)
    for place in range(found):
        lower[place] = -abs(z[outer[place]])
    return values, outer[:found], lower


@compiled
def _put_tails(values: Floats, z: Floats, outer: Indices, tails: Floats) -> None:
    for place, n in enumerate(outer):
        is_upper = 1.0 * (z[n] > 0)
        values[n] = is_upper + (1 - 2 * is_upper) * tails[place]
