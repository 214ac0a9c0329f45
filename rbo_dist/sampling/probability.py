"""Conventional and buffered failure probabilities from samples, with 95% intervals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.problem.problem import Problem
from rbo_dist.problem.target import TargetKind
from rbo_dist.sampling.blocks import bytes_per_sample
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.rows import is_weighted
from rbo_dist.sampling.streams import BLOCK, Samples
from rbo_dist.sampling.summary import Request, Sum, Summary
from rbo_dist.sampling.tail import Buffer, find_buffer

# The buffered over the conventional probability, where the limit state's tail is exponential.
EXPONENTIAL_BUFFER_RATIO = math.e
WIDE_INTERVAL = 2.0  # an interval whose ends differ by more than this factor cannot be relied on
DEFAULT_COV = 0.05  # the customary precision: a 95% interval of about 10% either way
MAX_TAIL = 2**20  # samples kept of one event; bounds memory, and a longer tail takes more passes
_COLUMN_BYTES = 2**23  # gathering more would take longer than the pass that it spares
_MISS = 0.025  # on each side
_WIDTH = 3.92  # of a 95% interval, in standard errors
_LEAST_SAMPLES = 1000  # for a common target, where the formula would ask for very few


@dataclass(frozen=True)
class Interval:
    value: float = math.nan
    low: float = math.nan
    high: float = math.nan

    @property
    def cov(self) -> float:
        """The coefficient of variation that a normal estimate with this width would have."""
        return (self.high - self.low) / (_WIDTH * self.value) if self.value > 0 else math.inf


@dataclass(frozen=True)
class Estimate:
    """Of one event. What a method does not estimate is NaN."""

    pf: Interval = Interval()
    buffered_pf: Interval = Interval()
    # A first-order index. Left as NaN, the result reports the index that belongs to `pf`.
    beta: float = math.nan

    def of(self, kind: TargetKind) -> Interval:
        return self.buffered_pf if kind == TargetKind.BUFFERED_PF else self.pf


def worst_of(estimates: Sequence[Estimate]) -> dict[str, float]:
    """By field name. The largest of several probabilities lies between their largest ends."""
    numbers = {}
    for name in ("pf", "buffered_pf"):
        intervals: list[Interval] = [getattr(estimate, name) for estimate in estimates]
        for suffix, end in (("", "value"), ("_low", "low"), ("_high", "high")):
            ends = [getattr(interval, end) for interval in intervals]
            numbers[f"{name}{suffix}"] = float(np.max(ends)) if ends else math.nan
    return numbers


def sample_size(problem: Problem, cov: float = DEFAULT_COV) -> int:
    """Plain samples that estimate the rarest target with this coefficient of variation."""
    level = min(target.probability for target in problem.targets)
    return max(round((1 - level) / (level * cov**2)), _LEAST_SAMPLES)


def estimate_probabilities(evaluator: Evaluator, x: Floats, samples: Samples) -> list[Estimate]:
    """One estimate per event, in a single pass unless a buffer holds over MAX_TAIL samples."""
    return estimates_from(samples, *find_buffers(evaluator, x, samples))


def estimates_from(
    samples: Samples, summaries: Sequence[Summary], buffers: Sequence[Buffer | None]
) -> list[Estimate]:
    return [
        estimate_from(summary, buffer, weighted=is_weighted(samples))
        for summary, buffer in zip(summaries, buffers, strict=True)
    ]


def find_buffers(
    evaluator: Evaluator, x: Floats, samples: Samples, columns: bool = False
) -> tuple[list[Summary], list[Buffer | None]]:
    """A buffer is None where no sample fails, or where the mean of all is not negative.

    With `columns` the tails have theirs, unless that would take much memory.
    """
    summaries = _scan_with_pilot(evaluator, x, samples, columns)
    buffers = [find_buffer(summary) if _has_buffer(summary) else None for summary in summaries]
    missing = [i for i, s in enumerate(summaries) if buffers[i] is None and _has_buffer(s)]
    if missing:
        thresholds = _thresholds_of_prefix(evaluator, x, samples, missing)
        again = evaluator.scan(x, samples, [Request(threshold=t) for t in thresholds])
        for i in (i for i in missing if thresholds[i] < 0):
            total, squares = again[i].sum(Sum.EXCESS), again[i].sum(Sum.EXCESS_SQUARED)
            buffers[i] = Buffer(thresholds[i], total / -thresholds[i], squares / thresholds[i] ** 2)
    return summaries, buffers


def estimate_from(summary: Summary, buffer: Buffer | None, weighted: bool) -> Estimate:
    count, pf = summary.count, pf_interval(summary, weighted)
    if summary.sum(Sum.COUNT) == 0:
        return without_failure(pf)
    if buffer is None:
        return Estimate(pf, Interval(1.0, pf.low, 1.0))
    buffered = weighted_interval(buffer.total, buffer.squares, count)
    low, high = max(buffered.low, pf.low), max(buffered.high, pf.high)
    return Estimate(pf, replace(buffered, low=low, high=high))


def without_failure(pf: Interval) -> Estimate:
    """No sample says how far a failure would go, so an exponential tail bounds the buffered pf."""
    return Estimate(pf, Interval(0.0, 0.0, min(EXPONENTIAL_BUFFER_RATIO * pf.high, 1.0)))


def pf_interval(summary: Summary, weighted: bool) -> Interval:
    if not weighted:
        return binomial_interval(summary.sum(Sum.COUNT), summary.count)
    total, squares = summary.sum(Sum.WEIGHT), summary.sum(Sum.WEIGHT_SQUARED)
    return weighted_interval(total, squares, summary.count)


def binomial_interval(failed: float, count: int, miss: float = _MISS) -> Interval:
    """The exact (Clopper-Pearson) interval of a binomial probability, by beta quantiles.

    Its ends are the probabilities at which so many failures or more, and so many or fewer, have the
    chance `miss`.
    """
    low = special.betaincinv(failed, count - failed + 1, miss) if failed else 0.0
    high = special.betaincinv(failed + 1, count - failed, 1 - miss) if failed < count else 1.0
    return Interval(failed / count, float(low), float(high))


def weighted_interval(total: float, squares: float, count: int, miss: float = _MISS) -> Interval:
    """For a mean of terms that are not negative, from their sum and the sum of their squares.

    The sum is taken as gamma distributed, and the upper end allows for one more typical term.
    Unlike a normal interval, this holds when few terms carry the sum, as in importance sampling.
    """
    if total == 0:
        return Interval(0.0, 0.0, 1.0)  # where the proposal has not been, anything may fail
    if squares == 0:  # the terms are so small that their squares underflow
        return Interval(total / count, 0.0, 1.0)
    typical = squares / total
    scale = max(typical - total / count, typical / count)  # the variance over the mean
    low = scale * special.gammaincinv(total / scale, miss)
    high = scale * special.gammaincinv((total + typical) / scale, 1 - miss)
    return Interval(*(min(float(end) / count, 1.0) for end in (total, low, high)))


def _has_buffer(summary: Summary) -> bool:
    return summary.sum(Sum.COUNT) > 0 and summary.sum(Sum.VALUE) < 0


def _scan_with_pilot(
    evaluator: Evaluator, x: Floats, samples: Samples, columns: bool
) -> list[Summary]:
    """The first block, kept whole, shows how much of the rest must be kept."""
    first = replace(samples, count=min(BLOCK, samples.count))
    size = bytes_per_sample(evaluator.problem) * len(evaluator.problem.events)
    room = _COLUMN_BYTES // max(size, 1) if columns else 0  # samples of each event
    pilots = evaluator.scan(x, first, Request(keep=BLOCK, columns=first.count <= room))
    if samples.count <= BLOCK:
        return pilots
    needed = [_tail_needed(pilot, samples.count) for pilot in pilots]
    if not (columns := max(BLOCK, *needed) <= room):
        pilots = [replace(pilot, tail=pilot.tail.without_columns()) for pilot in pilots]
    requests = [Request(keep, columns=columns) for keep in needed]
    rest = samples.part(samples.first + BLOCK, samples.count - BLOCK)
    others = evaluator.scan(x, rest, requests, part=True)
    return [Summary.join([a, b], r.keep) for a, b, r in zip(pilots, others, requests, strict=True)]


def _tail_needed(pilot: Summary, count: int) -> int:
    buffer = find_buffer(pilot)
    seen = np.sum(pilot.tail.values > buffer.threshold) if buffer else pilot.count
    if pilot.sum(Sum.COUNT) == 0:
        seen = 0
    share = (1.1 * seen + 10 * math.sqrt(seen) + 30) / pilot.count
    return min(math.ceil(share * count), count, MAX_TAIL)


def _thresholds_of_prefix(
    evaluator: Evaluator, x: Floats, samples: Samples, events: Sequence[int]
) -> list[float]:
    """Buffer thresholds from as many leading samples as MAX_TAIL allows.

    The threshold minimizes the probability, so its error there is of second order, and upward.
    """
    thresholds = [0.0] * len(evaluator.problem.events)
    count = samples.count
    while waiting := [event for event in events if thresholds[event] == 0]:
        requests = [Request(keep=MAX_TAIL * (i in waiting)) for i in range(len(thresholds))]
        summaries = evaluator.scan(x, replace(samples, count=count), requests, part=True)
        for event in waiting:
            if buffer := find_buffer(summaries[event]):
                thresholds[event] = buffer.threshold
            elif count <= MAX_TAIL:
                thresholds[event] = min(summaries[event].least, 0.0)
        if count <= MAX_TAIL:
            break
        count = max(count // 8, MAX_TAIL)
    return thresholds
