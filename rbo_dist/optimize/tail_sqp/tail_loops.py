"""The compiled loops of tail_sums.py, whose stand-ins say what they do."""

import numpy as np

from rbo_dist.arrays import Floats, Indices
from rbo_dist.numerics.jit import compiled
from rbo_dist.optimize.tail_sqp.tail_sums import Sparse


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
    count = values.shape[1]
    starts, variables, derivatives = gradients
    system, governing = np.full(count, -np.inf), np.empty(count, np.int64)
    least, weakest = np.empty(count), np.empty(count, np.int64)
    linear, is_ready = np.empty(values.shape), np.zeros(len(values), np.bool_)
    cut_sets, begin = np.zeros(count, np.int64), 0
    for number, end in enumerate(ends):
        for n in range(count):
            least[n], weakest[n] = np.inf, members[begin]
        for mode in members[begin:end]:
            row = linear[mode]
            if not is_ready[mode]:
                is_ready[mode] = True
                for n in range(count):
                    row[n] = values[mode, n]
                for entry in range(starts[mode], starts[mode + 1]):
                    move = step[variables[entry]]
                    if move != 0:
                        for n in range(count):
                            row[n] += derivatives[entry, n] * move
            for n in range(count):
                weakest[n] = mode if row[n] < least[n] else weakest[n]
                least[n] = row[n] if row[n] < least[n] else least[n]
        for n in range(count):
            governs = (least[n] > system[n]) | (number == 0)
            cut_sets[n] = number if governs else cut_sets[n]
            governing[n] = weakest[n] if governs else governing[n]
            system[n] = least[n] if governs else system[n]
        begin = end
    return system, governing, cut_sets
