"""The compiled loops of tail_sums.py, whose stand-ins say what they do."""

import numpy as np

from rbo_dist.arrays import Floats, Indices
from rbo_dist.numerics.jit import compiled
from rbo_dist.numerics.simd import full, load, padded, store, where, zeros
from rbo_dist.optimize.tail_sqp.tail_sums import Sparse

_WIDTH = 32  # samples at a time; fewer would spend their time on reading the cut sets


@compiled
def gradient_sums(
    gradients: Sparse, size: int, modes: Indices, samples: Indices, shares: Floats, groups: Indices
) -> Floats:
    sums = np.zeros((groups.max() + 1, size))
    starts, variables, derivatives = gradients
    for i in range(len(samples)):
        for entry in range(starts[modes[i]], starts[modes[i] + 1]):
            sums[groups[i], variables[entry]] += shares[i] * derivatives[entry, samples[i]]
    return sums


@compiled
def govern(
    values: Floats, gradients: Sparse, step: Floats, members: Indices, ends: Indices
) -> tuple[Floats, Indices, Indices]:
    starts, variables, derivatives = gradients
    count, stride = values.shape[1], max(values.shape[1], _WIDTH)
    values, derivatives = np.ascontiguousarray(values), np.ascontiguousarray(derivatives)
    if count < _WIDTH:
        values, derivatives = padded(values, _WIDTH), padded(derivatives, _WIDTH)
    system, governing = np.empty(stride), np.empty(stride, np.int64)
    cut_sets, linear = np.empty(stride, np.int64), zeros(len(values), _WIDTH)
    is_used = np.zeros(len(values), np.bool_)
    for mode in members:
        is_used[mode] = True
    (used,) = is_used.nonzero()  # with a target for each mode, an event has one of many
    for start in range(0, count, _WIDTH):
        first = min(start, stride - _WIDTH)  # the last vector overlaps the one before
        for mode in used:
            own = load(values, mode * stride + first, _WIDTH)
            for entry in range(starts[mode], starts[mode + 1]):
                move = step[variables[entry]]
                if move != 0:
                    own = own + load(derivatives, entry * stride + first, _WIDTH) * move
            store(linear, mode * _WIDTH, own)
        worst, deciding, numbers = full(-np.inf, _WIDTH), full(0, _WIDTH), full(0, _WIDTH)
        begin = 0
        for number, end in enumerate(ends):
            least, weakest = full(np.inf, _WIDTH), full(members[begin], _WIDTH)
            for place in range(begin, end):
                own = load(linear, members[place] * _WIDTH, _WIDTH)
                weakest = where(own < least, full(members[place], _WIDTH), weakest)
                least = where(own < least, own, least)
            deciding = where(least > worst, weakest, deciding) if number else weakest
            numbers = where(least > worst, full(number, _WIDTH), numbers)
            worst, begin = where(least > worst, least, worst), end
        store(system, first, worst)
        store(governing, first, deciding)
        store(cut_sets, first, numbers)
    return system[:count], governing[:count], cut_sets[:count]
