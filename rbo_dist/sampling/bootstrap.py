"""Probabilities from rows of data, with intervals by the bootstrap.

The percentile bootstrap of a weighted mean: the rows are drawn again with replacement, and the
interval spans the middle 95% of the resamples' probabilities. Groups for many rows, and the
widening for few failures and for a fitted design, are this project's own.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rbo_dist.arrays import Floats, Indices
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.probability import (
    MAX_TAIL,
    Estimate,
    Interval,
    binomial_interval,
    estimate_from,
    find_buffers,
    weighted_interval,
    without_failure,
)
from rbo_dist.sampling.rows import Rows, is_weighted
from rbo_dist.sampling.streams import BLOCK, Samples
from rbo_dist.sampling.summary import Request, Summary, Tail

RESAMPLES = 1000  # leave 25 beyond each end of a 95% interval
# More rows than this are dealt at random into as many groups, which are then resampled.
_GROUPS = 1024


def estimate_on_rows(
    evaluator: Evaluator, x: Floats, rows: Rows, fitted: int = 0
) -> tuple[list[Estimate], float]:
    """One estimate per event, and the number of rows that in effect carry the likeliest one.

    A row is one observation, however often it is used. A design that was `fitted` to these rows in
    so many variables can dodge about as many of them, which the upper ends allow for.
    """
    summaries, buffers = find_buffers(evaluator, x, rows)
    bootstrap = _Bootstrap.of(rows)
    estimates, carriers = [], []
    for event, (summary, buffer) in enumerate(zip(summaries, buffers, strict=True)):
        plain = estimate_from(summary, buffer, is_weighted(rows))
        threshold = buffer.threshold if buffer else 0.0
        sums = np.zeros((2, len(bootstrap.weights)))
        squares = np.zeros(2)
        for terms, numbers in _terms_by_row(evaluator, x, rows, event, summary, threshold):
            groups = _group_of(numbers, len(rows.selection))
            sums += [np.bincount(groups, term, sums.shape[1]) for term in terms]
            squares += np.sum(terms**2, axis=1)
        pf = bootstrap.interval(plain.pf.value, sums[0], squares[0], fitted)
        if buffer:
            buffered = bootstrap.interval(plain.buffered_pf.value, sums[1], squares[1], fitted)
            ends = max(buffered.low, pf.low), max(buffered.high, pf.high)
        else:
            ends = pf.low, without_failure(pf).buffered_pf.high if pf.value == 0 else 1.0
        estimates.append(Estimate(pf, Interval(plain.buffered_pf.value, *ends)))
        carrying = np.divide(sums.sum(axis=1) ** 2, squares, where=squares > 0, out=np.zeros(2))
        carriers.append((pf.value, float(carrying.max())))
    return estimates, max(carriers)[1]


def _terms_by_row(
    evaluator: Evaluator, x: Floats, rows: Rows, event: int, summary: Summary, threshold: float
) -> Iterator[tuple[Floats, Indices]]:
    """Each row's share in pf and in the buffered pf, (2, rows), and the rows' numbers."""
    size, tail = len(rows.selection), summary.tail

    def terms_of(tail: Tail) -> tuple[Floats, Indices]:
        tail = tail.take(np.flatnonzero(tail.values > threshold))
        excess = 1 - tail.values / threshold if threshold else np.zeros(len(tail))
        return tail.weights * [tail.values > 0, excess] * (size / rows.count), tail.indices % size

    def merged(terms: Floats, numbers: Indices) -> tuple[Floats, Indices]:
        distinct, places = np.unique(numbers, return_inverse=True)
        return np.array([np.bincount(places, term, len(distinct)) for term in terms]), distinct

    if len(tail) == rows.count or tail.values.min() <= threshold:
        yield merged(*terms_of(tail))
        return
    # The tail is too long to be held at once.
    requests = [Request(keep=MAX_TAIL * (i == event)) for i in range(len(evaluator.problem.events))]
    held = np.empty((2, 0)), np.empty(0, dtype=np.int64)
    for part in rows.split(MAX_TAIL):
        terms, numbers = terms_of(evaluator.scan(x, part, requests, part=True)[event].tail)
        if rows.count == size:
            yield terms, numbers
        else:
            held = merged(np.hstack([held[0], terms]), np.append(held[1], numbers))
    yield held


def _group_of(numbers: Indices, size: int) -> Indices:
    """By a hash: dealing a sorted file round would make the groups too much alike."""
    if size <= _GROUPS:
        return numbers
    mixed = numbers.astype(np.uint64) + np.uint64(1)
    for _ in range(2):
        mixed *= np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(32)
    return (mixed % np.uint64(_GROUPS)).astype(np.int64)


@dataclass(frozen=True, eq=False)
class _Bootstrap:
    size: int
    effective_size: float
    weights: Floats  # of each group
    picks: Indices  # (resamples, groups): how often each group is drawn

    @classmethod
    def of(cls, rows: Rows) -> "_Bootstrap":
        size = len(rows.selection)
        weights, squares = np.zeros(min(size, _GROUPS)), 0.0
        for part in Samples((), size).split(16 * BLOCK):
            own = rows.selection.relative_weights(part.first, part.count)
            groups = _group_of(part.first + np.arange(part.count), size)
            weights += np.bincount(groups, own, len(weights))
            squares += float(own @ own)
        chances = np.full(len(weights), 1 / len(weights))
        picks = rows.generator("bootstrap").multinomial(len(weights), chances, RESAMPLES)
        return cls(size, size**2 / squares, weights, picks)

    def interval(self, value: float, sums: Floats, squares: float, fitted: int) -> Interval:
        """The resamples' percentiles. They are too narrow where few rows fail, so the interval
        is widened to that of a gamma-distributed sum."""
        total, count = float(sums.sum()), max(round(self.effective_size), 1)
        if total == 0 or squares == 0:
            return Interval(value, 0.0, binomial_interval(min(fitted, count), count).high)
        mass = self.picks @ self.weights
        low, high = np.quantile((self.picks @ sums)[mass > 0] / mass[mass > 0], [0.025, 0.975])
        typical = squares / total
        seen = weighted_interval(total, squares, self.size)
        dodged = weighted_interval(
            total + fitted * typical, squares + fitted * typical**2, self.size
        )
        return Interval(value, min(low, seen.low, value), min(max(high, dodged.high, value), 1.0))
