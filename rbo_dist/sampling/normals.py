"""NumPy's standard normals from SFC64, bit for bit, in a loop that is about twice as fast.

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
from rbo_dist.sampling.jit import compiled

_WORTH_IT = 4096  # samples; for fewer, a first call would not earn back its loading
_U = np.uint64


def fill_normals(bits: np.random.SFC64, tiles: Floats, column: int) -> None:
    """Put `Generator(bits).standard_normal` into `tiles[:, column]`. `bits` is spent afterwards."""
    count, columns, lanes = tiles.shape
    if count * lanes >= _WORTH_IT and (tables := _tables()):
        out = tiles.reshape(-1)[column * lanes :]
        _fill(bits.state["state"]["state"], out, columns * lanes, lanes, tables)
    else:
        tiles[:, column] = np.random.Generator(bits).standard_normal((count, lanes))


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
    _fill(np.random.SFC64(0).state["state"]["state"], ours, 2**10, 2**10, tables)
    theirs = np.random.Generator(np.random.SFC64(0)).standard_normal(len(ours))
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
def _fill(seed: Any, out: Floats, step: int, run: int, tables: tuple[Any, ...]) -> None:
    state = (seed[0], seed[1], seed[2], seed[3])
    for start in range(0, len(out), step):
        state = _fill_run(state, out[start : start + run], *tables)


@compiled
def _fill_run(
    state: tuple[Any, ...], out: Floats, widths: Floats, cores: Any, heights: Floats, edge: float
) -> tuple[Any, ...]:
    done = _U(0)
    while done < len(out):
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
