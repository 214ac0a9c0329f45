"""NumPy's standard normals from SFC64, bit for bit, in loops that are several times as fast.

Each of SFC64's words waits for the last, so eight variables' streams are made side by side.
Marsaglia and Tsang's ziggurat then takes eight words of one stream at once, up to the first that it
does not accept outright. Its tables are those that numba ships for its own copy of NumPy's.

Eight streams take as long as one, so a problem with one variable would draw faster without vectors.
"""

import math
import threading
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from rbo_dist.arrays import Floats, aligned_empty
from rbo_dist.numerics.jit import compiled
from rbo_dist.numerics.simd import as_floats, bits, first_set, interleave, load, look_up, store
from rbo_dist.sampling.normals import fill_with_numpy

_WORTH_IT = 4096  # samples; for fewer, a first call would not earn back its loading
_WIDTH = 8
# A normal takes 1.022 words on average. Where these do not suffice, NumPy draws the block.
_WORDS_PER_NORMAL, _SPARE_WORDS = 1.03, 128
_U = np.uint64
_HALF = _U(2**32 - 1)
_SIZE_BITS = _U(2**52 - 1)
_EXPONENT_52 = _U(1075 << 52)  # with it, a word's low 52 bits read as that number plus 2^52
_thread = threading.local()


def fill_normals(seeds: Sequence[bytes], tiles: Floats, lanes: int) -> None:
    count = len(tiles) * lanes
    if count >= _WORTH_IT and (tables := _tables()):
        words = _room_for_words(int(_WORDS_PER_NORMAL * count) + _SPARE_WORDS)
        if _fill(np.frombuffer(b"".join(seeds), "<u8"), tiles, lanes, words, *tables):
            return
    fill_with_numpy(seeds, tiles, lanes)


def _room_for_words(length: int) -> Any:
    """So many for each stream. A thread keeps it, since new pages cost more than filling them."""
    size = _WIDTH**2 * math.ceil(length / _WIDTH)
    if len(getattr(_thread, "words", ())) < size:
        _thread.words = aligned_empty((size,)).view(np.uint64)
    return _thread.words[:size].reshape(_WIDTH, -1)


@cache
def _tables() -> tuple[Any, ...] | None:
    """None if another version of either library would give other numbers this way."""
    try:
        known = import_module("numba.np.random._constants")
        widths = np.concatenate([known.wi_double, -known.wi_double])  # by layer and sign
        layers = np.column_stack([widths, np.tile(known.ki_double, 2)])
        tables = (layers, known.fi_double, known.ziggurat_nor_r)
    except (ImportError, AttributeError):
        return None
    seed = bytes(range(16))
    ours, theirs = np.zeros((2, 1, 1, count := 2**15))  # enough to visit the tail several times
    _fill(
        np.frombuffer(seed, "<u8"), ours, count, np.empty((_WIDTH, 2 * count), np.uint64), *tables
    )
    fill_with_numpy([seed], theirs, count)
    return tables if np.array_equal(ours, theirs) else None


@compiled
def _next(state: tuple[Any, ...]) -> tuple[Any, tuple[Any, ...]]:
    a, b, c, counter = state
    word = a + b + counter
    turned = (c << _U(24)) | (c >> _U(40))
    return word, (b ^ (b >> _U(11)), c + (c << _U(3)), turned + word, counter + _U(1))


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
def _fill(
    seeds: Any, tiles: Floats, lanes: int, words: Any, layers: Floats, heights: Floats, edge: float
) -> bool:
    """Returns whether a row of `words` sufficed for each stream."""
    states, columns = np.zeros((4, _WIDTH), np.uint64), len(seeds) // 2
    for first in range(0, columns, _WIDTH):
        group = range(first, min(first + _WIDTH, columns))
        for column in group:
            for part, word in enumerate(_first_state(seeds[2 * column], seeds[2 * column + 1])):
                states[part, column - first] = word
        _fill_words(states, words)
        for column in group:
            own = words[column - first]
            for tile in range(len(tiles)):
                used = _fill_run(own, tiles[tile, column, :lanes], layers, heights, edge)
                if used < 0:
                    return False
                own = own[used:]
    return True


@compiled
def _fill_words(states: Any, words: Any) -> None:
    """A row of `words` from each column of `states`."""
    state = (
        load(states[0], 0, _WIDTH),
        load(states[1], 0, _WIDTH),
        load(states[2], 0, _WIDTH),
        load(states[3], 0, _WIDTH),
    )
    length = words.shape[1]
    for start in range(0, length, _WIDTH):
        a, state = _next(state)
        b, state = _next(state)
        c, state = _next(state)
        d, state = _next(state)
        e, state = _next(state)
        f, state = _next(state)
        g, state = _next(state)
        h, state = _next(state)
        for _ in range(3):  # transposes them
            (a, b), (c, d), (e, f), (g, h) = (
                interleave(a, e),
                interleave(b, f),
                interleave(c, g),
                interleave(d, h),
            )
        for row, vector in enumerate((a, b, c, d, e, f, g, h)):
            store(words, row * length + start, vector)


@compiled
def _uniform(word: Any) -> float:
    return np.int64(word >> _U(11)) * 2.0**-53


@compiled
def _fill_run(words: Any, out: Floats, layers: Floats, heights: Floats, edge: float) -> Any:
    """Returns how many words it used, or -1 if they ran out."""
    # Unsigned, since a signed position is tested for counting from the end.
    done, used, count, length, width = _U(0), _U(0), _U(len(out)), _U(len(words)), _U(_WIDTH)
    while done < count:
        if used + width + width > length:
            return -1
        if done + width <= count:
            sizes = (load(words, used, _WIDTH) >> _U(9)) & _SIZE_BITS
            sizes = as_floats(sizes | _EXPONENT_52) - 2.0**52
            widths, cores = look_up(layers, words, used, _U(511), _WIDTH)
            store(out, done, sizes * widths)
            outside = bits(sizes >= cores)
            if not outside:
                done, used = done + width, used + width
                continue
            done, used = done + first_set(outside), used + first_set(outside)
        word, used = words[used], used + _U(1)
        layer, size = word & _U(255), np.int64((word >> _U(9)) & _SIZE_BITS)
        value, is_accepted = size * layers[word & _U(511), 0], True
        if size >= layers[layer, 1] and layer:  # in the wedge between a layer's core and the curve
            chance, used = _uniform(words[used]), used + _U(1)
            height = (heights[layer - _U(1)] - heights[layer]) * chance + heights[layer]
            is_accepted = height < math.exp(-0.5 * value * value)
        elif size >= layers[layer, 1]:
            while True:
                if used + _U(2) > length:
                    return -1
                beyond = -(1 / edge) * math.log1p(-_uniform(words[used]))
                chance, used = _uniform(words[used + _U(1)]), used + _U(2)
                if -2 * math.log1p(-chance) > beyond * beyond:
                    break
            value = -(edge + beyond) if size & 256 else edge + beyond
        out[done] = value
        done += _U(is_accepted)
    return np.int64(used)
