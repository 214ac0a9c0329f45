"""Statistics of the worst samples: the superquantile (CVaR), and the buffered probability.

`count` is always the size of the whole sample. Source of the definitions: section 2.2 of Byun, de
Oliveira and Royset.
"""

from dataclasses import dataclass

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.sampling.summary import Summary, Tail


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
    return buffer_of(summary.tail)


def buffer_of(tail: Tail) -> Buffer | None:
    """The threshold t < 0 that minimizes sum(w max(g - t, 0)) / -t, for g and w of (samples,)."""
    size = 4 * int(np.count_nonzero(tail.values > 0)) + 16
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


def spreads(modes: Floats) -> Floats:
    """A positive scale for each row of limit states, in which those of any units compare."""
    with np.errstate(invalid="ignore"):  # limit states may be infinite
        low, middle, high = np.quantile(modes, [0.1, 0.5, 0.9], axis=1, method="nearest")
        # A mode that does not vary should matter only where it fails.
        scale = np.where(high > low, high - low, 1e-6 * np.abs(middle))
    return np.where((scale > 0) & (scale < np.inf), scale, 1.0)


def effective_size(weights: Floats) -> float:
    """The effective sample size, sum(w)^2 / sum(w^2)."""
    if not len(weights) or (top := weights.max()) <= 0:
        return 0.0
    scaled = weights / top
    return float(scaled.sum() ** 2 / (scaled**2).sum())


def descending(tail: Tail) -> tuple[Floats, Floats]:
    """Values and weights, worst first."""
    if (tail.weights == 1).all():
        return np.sort(tail.values)[::-1], tail.weights
    order = np.argsort(-tail.values, kind="stable")
    return tail.values[order], tail.weights[order]


def superquantile_shares(values: Floats, weights: Floats, mass: float) -> Floats:
    """Each sample's share in the superquantile (CVaR), which is shares @ values.

    That is the mean of the worst `mass` of weight, where `mass` is count * level.
    The shares sum to less than 1 if the weights given sum to less than `mass`.
    """
    order = np.argsort(-values, kind="stable")
    before = np.cumsum(weights[order]) - weights[order]
    shares = np.empty(len(values))
    shares[order] = np.clip(mass - before, 0, weights[order]) / mass
    return shares
