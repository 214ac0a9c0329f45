"""The compiled loops of decomposition.py, which says what they compute."""

import numpy as np

from rbo_dist.arrays import Floats, Indices
from rbo_dist.numerics.jit import compiled
from rbo_dist.numerics.simd import full, load, store, where, zeros

WIDTH = 32  # samples at a time; fewer would spend their time on reading the cut sets


@compiled
def penalize(
    terms: Floats, penalty: float, gamma: int, gradient: Floats, concave_gradient: Floats
) -> tuple[float, float]:
    """Adds an event's terms to the gradients of f and f2, and returns what their values gain."""
    is_violated = penalty * terms[0, 0] > 0
    for column in range(1, terms.shape[1]):
        variable = column - 1 if column < terms.shape[1] - 1 else gamma
        if is_violated:
            gradient[variable] += penalty * terms[0, column]
        concave_gradient[variable] += penalty * terms[1, column]
    return penalty * terms[0, 0] if is_violated else 0.0, penalty * terms[1, 0]


@compiled
def terms_at(
    values: Floats,
    starts: Indices,
    variables: Indices,
    slopes: Floats,
    shares: Floats,
    members: Indices,
    ends: Indices,
    step: Floats,
    gamma: float,
) -> Floats:
    system, governing, sums = _by_sample(values, starts, variables, slopes, members, ends, step)
    size = len(step)
    terms = np.zeros((2, size + 2))
    constraint, concave = terms[0], terms[1]
    constraint[0], constraint[-1] = gamma, 1.0
    for n in range(len(shares)):
        if system[n] >= gamma:
            constraint[0] += shares[n] * (system[n] - gamma)
            constraint[-1] -= shares[n]
            for entry in range(starts[governing[n]], starts[governing[n] + 1]):
                constraint[1 + variables[entry]] += shares[n] * slopes[entry, n]
        for row in range(1 + size):
            concave[row] -= shares[n] * sums[row, n]
    concave[-1] = len(ends) * shares.sum()
    concave[0] += gamma * concave[-1]
    return terms


@compiled
def _by_sample(
    values: Floats,
    starts: Indices,
    variables: Indices,
    slopes: Floats,
    members: Indices,
    ends: Indices,
    step: Floats,
) -> tuple[Floats, Indices, Floats]:
    """The system, its governing mode, and the sums of the cut sets' least members and slopes."""
    size, (modes, length) = len(step), values.shape
    system, governing = np.empty(length), np.empty(length, np.int64)
    sums = zeros(1 + size, length)
    linear, choices = zeros(modes, WIDTH), zeros(len(ends), WIDTH).view(np.int64)
    use_starts, uses = _uses(starts, variables, members, ends, size)
    for first in range(0, length, WIDTH):
        for mode in range(modes):
            own = load(values, mode * length + first, WIDTH)
            for entry in range(starts[mode], starts[mode + 1]):
                own = own + load(slopes, entry * length + first, WIDTH) * step[variables[entry]]
            store(linear, mode * WIDTH, own)
        worst, deciding = full(-np.inf, WIDTH), full(0, WIDTH)
        total, begin = full(0.0, WIDTH), 0
        for number, end in enumerate(ends):
            least, weakest = (
                load(linear, members[begin] * WIDTH, WIDTH),
                full(members[begin], WIDTH),
            )
            for place in range(begin + 1, end):
                own = load(linear, members[place] * WIDTH, WIDTH)
                weakest = where(own < least, full(members[place], WIDTH), weakest)
                least = where(own < least, own, least)
            store(choices, number * WIDTH, weakest)
            deciding = where(least > worst, weakest, deciding)
            worst, total, begin = where(least > worst, least, worst), total + least, end
        store(system, first, worst)
        store(governing, first, deciding)
        store(sums, first, total)
        for variable in range(size):
            total = full(0.0, WIDTH)
            for use in range(use_starts[variable], use_starts[variable + 1]):
                number, mode, entry = uses[use, 0], uses[use, 1], uses[use, 2]
                more = total + load(slopes, entry * length + first, WIDTH)
                total = where(load(choices, number * WIDTH, WIDTH) == mode, more, total)
            store(sums, (1 + variable) * length + first, total)
    return system, governing, sums


@compiled
def _uses(
    starts: Indices, variables: Indices, members: Indices, ends: Indices, size: int
) -> tuple[Indices, Indices]:
    """Where each variable's rows start, and in them each cut set, mode and entry that has it."""
    firsts = np.zeros(size + 1, np.int64)
    for mode in members:
        for entry in range(starts[mode], starts[mode + 1]):
            firsts[variables[entry] + 1] += 1
    firsts = firsts.cumsum()
    uses, free, number = np.empty((firsts[-1], 3), np.int64), firsts.copy(), 0
    for place, mode in enumerate(members):
        number += place == ends[number]
        for entry in range(starts[mode], starts[mode + 1]):
            row = free[variables[entry]]
            uses[row, 0], uses[row, 1], uses[row, 2] = number, mode, entry
            free[variables[entry]] += 1
    return firsts, uses
