"""The compiled loops of collector.py, whose stand-ins say what they do."""

from functools import partial

import numpy as np

from rbo_dist.arrays import Floats, Indices
from rbo_dist.numerics.jit import compiled
from rbo_dist.numerics.simd import bits, first_set, load
from rbo_dist.sampling.blocks import LANES
from rbo_dist.sampling.collector import PARTS, Buffers

# Samples tested at once, with vector instructions; most groups hold nothing of note.
_GROUP = 64


@compiled
def move_to_front(kept: Buffers, positions: Indices) -> float:
    values, indices, weights, columns = kept
    least = np.inf
    for new, old in enumerate(positions):
        values[new], indices[new], weights[new] = values[old], indices[old], weights[old]
        for column in range(columns.shape[1]):
            columns[new, column] = columns[old, column]
        least = min(least, values[new])
    return least


@partial(compiled, fastmath={"reassoc", "nnan", "nsz"})  # for vector instructions
def _least(values: Floats) -> float:
    least = np.inf
    for sample in range(len(values)):
        least = values[sample] if values[sample] < least else least
    return least


@compiled
def _total(values: Floats, weights: Floats) -> float:
    parts = np.zeros(PARTS)
    for start in range(0, len(values), PARTS):
        group = values[start : start + PARTS]
        if len(weights):
            own = weights[start : start + PARTS]
            for offset in range(len(group)):
                parts[offset] += group[offset] * own[offset]
        else:
            for offset in range(len(group)):
                parts[offset] += group[offset]
    total = 0.0
    for part in parts:
        total += part
    return total


@compiled
def _reaching(values: Floats, level: float) -> Indices:
    """The positions of the values at or above `level`."""
    positions, found = np.empty(len(values), np.int64), 0
    whole = len(values) - len(values) % _GROUP
    for start in range(0, whole, _GROUP):
        inside = bits(load(values, start, _GROUP) >= level)
        while inside:
            positions[found], found = start + np.int64(first_set(inside)), found + 1
            inside &= inside - np.uint64(1)
    for sample in range(whole, len(values)):
        if values[sample] >= level:
            positions[found], found = sample, found + 1
    return positions[:found]


@compiled
def collect(
    values: Floats,
    first: int,
    tiles: Floats,
    weights: Floats,
    threshold: float,
    floor: float,
    row: Floats,
    kept: Buffers,
    size: int,
) -> int:
    kept_values, kept_indices, kept_weights, kept_columns = kept
    notable = floor if floor < threshold else threshold
    failed = weight_sum = weight_squares = excess_sum = excess_squares = 0.0
    for sample in _reaching(values, notable):
        value = values[sample]
        weight = weights[sample] if len(weights) else 1.0
        if value > threshold:
            excess = weight * (value - threshold)
            failed += 1
            weight_sum += weight
            weight_squares += weight * weight
            excess_sum += excess
            excess_squares += excess * excess
        if value >= floor:
            kept_values[size], kept_weights[size] = value, weight
            kept_indices[size] = first + sample
            for column in range(kept_columns.shape[1]):
                kept_columns[size, column] = tiles[sample // LANES, column, sample % LANES]
            size += 1
    row[0], row[1], row[2] = failed, weight_sum, weight_squares
    row[3], row[4] = excess_sum, excess_squares
    row[5], row[6] = _total(values, weights), _least(values)
    return size
