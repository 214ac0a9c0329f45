"""Statistics of the worst samples. `count` is always the size of the whole sample."""

from dataclasses import dataclass

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.sampling.summary import Sum, Summary, Tail


@dataclass(frozen=True)
class Buffer:
    """Where the running mean of the descending limit states reaches 0.

    The buffered failure probability is the mean of w max(g - threshold, 0) / -threshold, which
    no other negative threshold makes smaller. `total` and `squares` sum those terms.
    """

    threshold: float
    total: float
    squares: float


def find_buffer(summary: Summary) -> Buffer | None:
    """None if the running mean is still positive at the end of the tail."""
    tail = summary.tail
    size = 4 * int(summary.sum(Sum.COUNT)) + 16
    while True:
        head = tail.worst(size)
        values, weights = descending(head)
        with np.errstate(invalid="ignore"):  # an infinite limit state never sums to 0
            crossed = np.flatnonzero(np.cumsum(weights * values) < 0)
        if len(crossed):
            end = crossed[0]
            terms = weights[:end] * (1 - values[:end] / values[end])
            return Buffer(float(values[end]), float(terms.sum()), float(np.sum(terms**2)))
        if len(head) == len(tail):
            return None
        size *= 4


def descending(tail: Tail) -> tuple[Floats, Floats]:
    """Values and weights, worst first."""
    if (tail.weights == 1).all():
        return np.sort(tail.values)[::-1], tail.weights
    order = np.argsort(-tail.values, kind="stable")
    return tail.values[order], tail.weights[order]


def superquantile_shares(values: Floats, weights: Floats, mass: float) -> Floats:
    """Each sample's share in the mean of the worst `mass` of weight; `mass` is count * level.

    The shares sum to less than 1 if the samples given weigh less than `mass`.
    """
    order = np.argsort(-values, kind="stable")
    before = np.cumsum(weights[order]) - weights[order]
    shares = np.empty(len(values))
    shares[order] = np.clip(mass - before, 0, weights[order]) / mass
    return shares
