"""The samples that decide whether a design meets its targets.

Leaving samples out can only make a design look safer. So a design that is the best for the working
set, and that a pass then finds to meet its targets, is the best for all the samples.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rbo_dist.arrays import Floats, Indices
from rbo_dist.optimize.tail_sqp.risk_measure import NARROW_WINDOW, WINDOW, Linearized, RiskMeasure
from rbo_dist.problem.target import TargetKind
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.probability import (
    EXPONENTIAL_BUFFER_RATIO,
    Estimate,
    Interval,
    binomial_interval,
    estimate_from,
    estimate_probabilities,
    weighted_interval,
)
from rbo_dist.sampling.streams import Samples
from rbo_dist.sampling.summary import Request, Sum, Summary, Tail, worst_positions
from rbo_dist.sampling.tail import buffer_of, find_buffer

# Each pass keeps the worst samples up to this many times the target's weight.
_DEPTH = 3.0
# For a buffered target, from a design that is already close. A pf target keeps the whole depth,
# which holds its window and the buffer that its result reports.
_CLOSE_DEPTH = 1.5
_INNER = 0.8  # of those; the rest are the edge
_RATE_STEP = 0.35  # in ln of the level; wide, so that a difference spans many samples


class WorkingSet:
    """Weighted samples are kept whole; they were drawn to lie near failure."""

    def __init__(
        self,
        evaluator: Evaluator,
        samples: Samples,
        levels: Floats,
        factors: Floats | None = None,
        is_pilot: bool = False,
        is_close: bool = False,
    ) -> None:
        self.evaluator = evaluator
        self.samples = samples
        self.levels = levels
        self.factors = factors
        self.is_whole = samples.proposal is not None
        self._is_pilot = is_pilot
        self._is_buffered = evaluator.problem.target_kind == TargetKind.BUFFERED_PF
        self._depth = depth = _CLOSE_DEPTH if is_close and self._is_buffered else _DEPTH
        self._keep = [min(math.ceil(depth * samples.count * p), samples.count) for p in levels]
        self._summaries: Sequence[Summary] = ()
        self._scanned: Floats | None = None
        self._last: Linearized | None = None
        self._inner = np.empty(0, dtype=bool)  # which samples have been well inside a tail
        self.tail: Tail

    def measures(self, levels: Floats) -> list[RiskMeasure]:
        problem = self.evaluator.problem
        window = NARROW_WINDOW if problem.formulas.discrete_in(problem.counted_modes) else WINDOW
        return [
            RiskMeasure(
                event.cut_sets,
                self._is_buffered,
                float(level),
                self.samples.count,
                gates=event.gates,
                window=window,
            )
            for event, level in zip(self.evaluator.problem.events, levels, strict=True)
        ]

    def extend(self, x: Floats) -> bool:
        """Add the worst samples of a pass at `x`. Returns whether any was new."""
        if self._scanned is not None and (self.is_whole or self._is_scanned(x)):
            return False
        tails = self._scan(x)
        before = [] if self._scanned is None else [self.tail]
        self.tail, places = _union([*before, *tails])
        self._scanned = x
        if self.has_edge:
            inner = places[np.concatenate([self._inner, *map(_well_inside, tails)])]
            self._inner = np.bincount(inner, minlength=len(self.tail)) > 0
        if has_grown := len(self.tail) > sum(map(len, before)):
            self._last = None
        return has_grown

    def include(self, other: "WorkingSet") -> None:
        """Add those of another pilot on the same samples."""
        self.tail, self._last = _union([self.tail, other.tail])[0], None

    @property
    def has_edge(self) -> bool:
        """Whether a design could gain by letting all of a cut set's known samples fail."""
        return not (self.is_whole or self._is_pilot) and max(self._keep) < self.samples.count

    def failing_edge(self, x: Floats) -> float:
        """The failed share of a target's weight on the edge. Unseen samples would fail with it."""
        weights = self.tail.weights * ~self._inner
        failed = np.array([weights @ (values > 0) for values in self.limit_states(x)])
        return float(np.max(failed / (self.levels * self.samples.count)))

    def rescale(self, factors: Floats | None) -> bool:
        """Take these factors if they have drifted far from the old ones; returns whether so."""
        if factors is None or self.factors is None or np.ptp(np.log(factors / self.factors)) < 1:
            return False
        self.factors, self._last = factors, None
        return True

    def rates(self, x: Floats, measures: Sequence[RiskMeasure]) -> Floats:
        """The derivative of each measure by the logarithm of its level."""
        model, here, rates = self.linearize(x), np.zeros(len(x)), []
        for measure in measures:
            half = min(_RATE_STEP, -math.log(measure.level) / 3)
            wider, narrower = (
                model.cut(replace(measure, level=measure.level * math.exp(change)), here).value
                for change in (half, -half)
            )
            rates.append((wider - narrower) / (2 * half))
        return np.array(rates)

    def linearize(self, x: Floats) -> Linearized:
        if self._last is None or not np.array_equal(x, self._last.x):
            values, gradients = self.evaluator.linearize_sparsely(x, self.tail.columns)
            if self.factors is not None:
                values = values * self.factors[:, None]
                gradients = gradients.times(self.factors)
            self.evaluator.passes += self.is_whole
            self._last = Linearized(x, values, gradients, self.tail.weights)
        return self._last

    def limit_states(self, x: Floats) -> list[Floats]:
        """Each event's, on the working set."""
        if self._last is not None and np.array_equal(x, self._last.x):
            modes = self._last.values
        else:
            modes = self.evaluator.revisit(x, self.tail.columns)
            modes *= 1.0 if self.factors is None else self.factors[:, None]
            self.evaluator.passes += self.is_whole
        return [event.combine(modes) for event in self.evaluator.problem.events]

    def probabilities(self, x: Floats, miss: float = 0.025) -> list[Interval]:
        """Each event's, of the target's kind. Either end is passed with the chance `miss`."""
        return [self._probability(values, miss) for values in self.limit_states(x)]

    def estimates(self, x: Floats) -> list[Estimate]:
        """From all the samples; from the last pass if that can tell."""
        buffers = [find_buffer(summary) for summary in self._summaries]
        is_known = (
            self.factors is None
            and not self.is_whole
            and self._is_scanned(x)
            and all(
                buffer or not summary.sum(Sum.COUNT)
                for buffer, summary in zip(buffers, self._summaries, strict=True)
            )
        )
        if not is_known:
            return estimate_probabilities(self.evaluator, x, self.samples)
        return [
            estimate_from(summary, buffer if summary.sum(Sum.COUNT) else None, self._is_weighted)
            for summary, buffer in zip(self._summaries, buffers, strict=True)
        ]

    def _is_scanned(self, x: Floats) -> bool:
        return self._scanned is not None and np.array_equal(x, self._scanned)

    @property
    def _is_weighted(self) -> bool:
        return bool((self.tail.weights != 1).any())

    def _probability(self, values: Floats, miss: float) -> Interval:
        count, failed = self.samples.count, self.tail.weights[values > 0]
        if not len(failed):
            # Weighted samples were placed where failure would first show, so none means none.
            bound = 0.0 if self.is_whole else binomial_interval(0, count, miss).high
            return Interval(
                0.0, 0.0, bound * (EXPONENTIAL_BUFFER_RATIO if self._is_buffered else 1.0)
            )
        if self._is_buffered:
            if buffer := buffer_of(replace(self.tail, values=values)):
                return weighted_interval(buffer.total, buffer.squares, count, miss)
            least = float(self.tail.weights.sum()) / count  # the buffer reaches past the set
            return Interval(least, least, least)
        if self._is_weighted:
            return weighted_interval(failed.sum(), float(failed @ failed), count, miss)
        return binomial_interval(len(failed), count, miss)

    def _scan(self, x: Floats) -> list[Tail]:
        count = self.samples.count
        # A little less, or rounding could make plain samples seem too light.
        masses = np.minimum(self._depth * self.levels, 0.999) * count * (1 - 1e-9)
        if self.is_whole:
            self._keep = [count, *[0] * (len(masses) - 1)]
        while True:
            requests = [Request(keep, columns=True) for keep in self._keep]
            found = self.evaluator.scan(x, self.samples, requests, self._is_pilot, self.factors)
            if self.is_whole:
                return [found[0].tail]
            # Rows of data can have weights, so that it takes more of them to reach the mass.
            light = [
                summary.tail.weights.sum() < mass and len(summary.tail) < count
                for summary, mass in zip(found, masses, strict=True)
            ]
            if not any(light):
                break
            self._keep = [
                min(8**more * k, count) for k, more in zip(self._keep, light, strict=True)
            ]
        self._summaries = found
        # An event that no sample fails needs none of its own until one does.
        tails = [summary.tail for summary in found if summary.sum(Sum.COUNT)]
        has_mass = tails and max(tail.weights.sum() for tail in tails) >= masses.max()
        return tails if has_mass and not self._is_pilot else [summary.tail for summary in found]


def _union(tails: Sequence[Tail]) -> tuple[Tail, Indices]:
    """Each sample once, and the place there of every sample given."""
    if len(tails) == 1:
        return tails[0], np.arange(len(tails[0]))
    joined = Tail.join(tails)
    _, firsts, places = np.unique(joined.indices, return_index=True, return_inverse=True)
    return joined.take(firsts), places


def _well_inside(tail: Tail) -> NDArray[np.bool_]:
    inside = np.zeros(len(tail), dtype=bool)
    inside[worst_positions(tail.values, math.ceil(_INNER * len(tail)))] = True
    return inside
