"""Compiled, each operation gives the bits of the NumPy in its body."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rbo_dist.arrays import CACHE_LINE, aligned_empty
from rbo_dist.numerics import simd

U = np.uint64


def floats(a, b, words, out):
    x, y = simd.load(a, 3, 32), simd.load(b, 1, 32)
    simd.store(out, 5, simd.where(x < y, x * y + 0.1, (x - y) * 3))
    simd.store(out, 40, simd.where(x == y, simd.full(-np.inf, 32), x + y))
    return (
        simd.bits(x > y),
        simd.bits(x >= 0.5),
        simd.bits(simd.load(a, 0, 64) >= simd.load(b, 0, 64)),
    )


def integers(a, b, words, out):
    x, y = simd.load(words, 0, 8), simd.load(words, 9, 8)
    low, high = simd.interleave((x + y) ^ (x >> U(11)), (y << U(24)) | (x & U(255)))
    simd.store(out, 0, simd.as_floats(low))
    simd.store(out, 8, simd.as_floats(high))
    return simd.bits(x < y), simd.first_set(words[0] | U(2**63))


def rows(a, b, words, out):
    first, second = simd.look_up(a.reshape(32, 2), words, U(2), U(31), 8)
    simd.store(out, 0, first)
    simd.store(out, 8, second)


@pytest.mark.parametrize("pair", [(f, numba.njit(f)) for f in (floats, integers, rows)])
@given(st.integers(0, 2**32))
def test_operations(pair, seed):
    rng = np.random.default_rng(seed)
    a, b = rng.choice([*rng.normal(size=9), np.nan, -0.0, 0.0], (2, 64))
    words, (plain, compiled) = rng.integers(2**64, size=20, dtype=U), np.zeros((2, 80))
    assert pair[0](a, b, words, plain) == pair[1](a, b, words, compiled)
    assert plain.any()
    assert np.array_equal(plain, compiled, equal_nan=True)


@pytest.mark.parametrize("shape", [(1, 1), (3, 32), (0, 8), (7, 5)])
def test_aligned_arrays(shape):
    for array in (aligned_empty(shape), zeros := simd.zeros(*shape)):
        assert array.shape == shape
        assert not array.size or array.ctypes.data % CACHE_LINE == 0
    assert not zeros.any()
