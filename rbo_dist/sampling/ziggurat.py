"""NumPy's standard normals from SFC64, bit for bit, in a loop that is about three times as fast.

NumPy calls its generator through a pointer and branches on each random sign, which the processor
cannot predict. Here the generator is inlined in Marsaglia and Tsang's ziggurat, and the sign is
looked up. The ziggurat's tables are those that numba ships for its own copy of NumPy's.
"""

import math
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.numerics.jit import compiled
from rbo_dist.sampling.normals import fill_with_numpy

_WORTH_IT = 4096  # samples; for fewer, a first call would not earn back its loading
_U = np.uint64
_HALF = _U(2**32 - 1)


def fill_normals(seed: int, tiles: Floats, column: int, lanes: int) -> None:
    """Fill `tiles[:, column, :lanes]` as `Generator(SFC64(seed))` would. A seed has 128 bits."""
    count, columns, stride = tiles.shape
    if count * lanes >= _WORTH_IT and (tables := _tables()):
        out = tiles.reshape(-1)[column * stride :]
        _fill(_U(seed & (2**64 - 1)), _U(seed >> 64), out, columns * stride, lanes, tables)
    else:
        fill_with_numpy(seed, tiles, column, lanes)


@cache
def _tables() -> tuple[Any, ...] | None:
    """None if another version of either library would give other numbers this way."""
    try:
        known = import_module("numba.np.random._constants")
        widths = np.concatenate([known.wi_double, -known.wi_double])
        tables = (widths, known.ki_double.astype(np.int64), known.fi_double, known.ziggurat_nor_r)
    except (ImportError, AttributeError):
        return None
    ours = np.empty(2**15)  # enough to visit the tail several times
    _fill(_U(3), _U(5), ours, 2**10, 2**10, tables)
    theirs = np.random.Generator(np.random.SFC64(3 + (5 << 64))).standard_normal(len(ours))
    return tables if np.array_equal(ours, theirs) else None


@compiled
def _next(state: tuple[Any, ...]) -> tuple[Any, tuple[Any, ...]]:
    a, b, c, counter = state
    word = a + b + counter
    turned = (c << _U(24)) | (c >> _U(40))
    return word, (b ^ (b >> _U(11)), c + (c << _U(3)), turned + word, counter + _U(1))


@compiled
def _uniform(state: tuple[Any, ...]) -> tuple[float, tuple[Any, ...]]:
    word, state = _next(state)
    return np.int64(word >> _U(11)) * 2.0**-53, state


@compiled
def _scramble(word: Any, key: Any, factor: int) -> tuple[Any, Any]:
    """A 32-bit word hashed with a running key, and the next key."""
    following = key * _U(factor) & _HALF
    word = (word ^ key) * following & _HALF
    return word ^ (word >> _U(16)), following


@compiled
def _first_state(low: Any, high: Any) -> tuple[Any, ...]:
    """What SeedSequence gives SFC64. Through Python it costs half as much as a block's normals."""
    pool, key = np.array([low & _HALF, low >> _U(32), high & _HALF, high >> _U(32)]), _U(0x43B0D7E5)
    for place in range(4):
        pool[place], key = _scramble(pool[place], key, 0x931E8875)
    for source in range(4):
        for place in range(4):
            if place != source:
                other, key = _scramble(pool[source], key, 0x931E8875)
                mixed = (_U(0xCA01F9DD) * pool[place] - _U(0x4973F715) * other) & _HALF
                pool[place] = mixed ^ (mixed >> _U(16))
    words, key = np.zeros(3, np.uint64), _U(0x8B51F9DD)
    for place in range(6):
        half, key = _scramble(pool[place % 4], key, 0x58F38DED)
        words[place // 2] |= half << _U(32 * (place % 2))
    state = (words[0], words[1], words[2], _U(1))
    for _ in range(12):
        state = _next(state)[1]
    return state


@compiled
def _fill(low: Any, high: Any, out: Floats, step: int, run: int, tables: tuple[Any, ...]) -> None:
    state = _first_state(low, high)
    for start in range(0, len(out), step):
        state = _fill_run(state, out[start : start + run], *tables)


@compiled
def _fill_run(
    state: tuple[Any, ...], out: Floats, widths: Floats, cores: Any, heights: Floats, edge: float
) -> tuple[Any, ...]:
    done, count = _U(0), _U(len(out))  # mixed with a signed one, they would compare as floats
    while done < count:
        word, state = _next(state)
        layer, size = word & _U(255), np.int64((word >> _U(9)) & _U(2**52 - 1))
        value = size * widths[word & _U(511)]
        if size >= cores[layer]:
            first, state = _uniform(state)
            if layer:  # in the wedge between a layer's core and the curve
                height = (heights[layer - _U(1)] - heights[layer]) * first + heights[layer]
                if height >= math.exp(-0.5 * value * value):
                    continue
            else:
                while True:
                    beyond = -(1 / edge) * math.log1p(-first)
                    second, state = _uniform(state)
                    if -2 * math.log1p(-second) > beyond * beyond:
                        break
                    first, state = _uniform(state)
                value = -(edge + beyond) if size & 256 else edge + beyond
        out[done] = value
        done += _U(1)
    return state
