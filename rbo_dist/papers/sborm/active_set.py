"""S-BORM's passes: the worst samples at each design, and the limit states linearized there.

An event's active set holds its ceil(omega * N * target) worst samples. Their limit states are
(modes, active), and the gradients sparse. Source: steps 1 and 2 of the S-BORM algorithm of
Byun, de Oliveira and Royset.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.papers.sborm.decomposition import Linearization
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.probability import (
    Estimate,
    estimate_from,
    estimate_probabilities,
    find_buffers,
)
from rbo_dist.sampling.rows import is_weighted
from rbo_dist.sampling.streams import Samples
from rbo_dist.sampling.summary import Request, Sum, Summary, Tail
from rbo_dist.sampling.tail import find_buffer, superquantile_shares

# The subproblem aims this share below the target. Its solutions lie on the boundary, and would
# otherwise meet or miss the target by rounding.
_MARGIN = 1e-3
_PAST_EXTREME = 1.1  # without a buffer, gamma starts at this multiple of the extreme limit state


@dataclass(frozen=True, eq=False)
class Point:
    """A design and its gammas, after a pass."""

    z: Floats
    x: Floats
    cost: float
    violation: float  # of the constraints (eq. 8b) at these gammas, summed over events
    superquantile: float  # at the target; the greatest over events
    summaries: Sequence[Summary]

    @property
    def meets_target(self) -> bool:
        return self.superquantile <= 0

    @property
    def tails(self) -> list[Tail]:
        return [summary.tail for summary in self.summaries]

    def penalized(self, penalty: float) -> float:
        return self.cost + penalty * self.violation

    def widened(self, tails: Sequence[Tail]) -> list[Tail] | None:
        """`tails` with the samples that add to this point's violation; None if none is new."""
        wider = []
        for tail, own, gamma in zip(tails, self.tails, self.z[len(self.x) :], strict=True):
            missing = (own.values > gamma) & ~np.isin(own.indices, tail.indices)
            wider.append(Tail.join([tail, own.take(np.flatnonzero(missing))]))
        return wider if sum(map(len, wider)) > sum(map(len, tails)) else None


class ActiveSets:
    def __init__(self, evaluator: Evaluator, samples: Samples, omega: float) -> None:
        self.evaluator, self.samples, self._omega = evaluator, samples, omega
        self._masses = [samples.count * target.level for target in evaluator.problem.targets]
        self.sizes = [min(math.ceil(omega * mass), samples.count) for mass in self._masses]

    def first_point(self, x: Floats) -> Point:
        """Gamma is each buffer's threshold, since the target's quantile makes runs stall."""
        summaries, buffers = find_buffers(self.evaluator, x, self.samples, columns=True)
        gammas = []
        for summary, buffer in zip(summaries, buffers, strict=True):
            extreme = summary.least if summary.sum(Sum.COUNT) else summary.tail.values.max()
            gammas.append(buffer.threshold if buffer else _PAST_EXTREME * extreme)
        pairs = zip(summaries, self.sizes, strict=True)
        active = [replace(summary, tail=summary.tail.worst(size)) for summary, size in pairs]
        is_whole = [len(own.tail) * own.tail.has_columns for own in active] == self.sizes
        is_known = is_whole and not any(self._are_light(active))
        return self._point(np.append(x, gammas), active if is_known else self._scan(x))

    def evaluate(self, z: Floats) -> Point:
        return self._point(z, self._scan(z[: -len(self.sizes)]))

    def _point(self, z: Floats, summaries: Sequence[Summary]) -> Point:
        x, gammas = z[: -len(self.sizes)], z[-len(self.sizes) :]
        violation, superquantile = 0.0, -np.inf
        for summary, gamma, mass in zip(summaries, gammas, self._masses, strict=True):
            values, weights = summary.tail.values, summary.tail.weights
            excess = weights @ np.maximum(values - gamma, 0) / (mass * (1 - _MARGIN))
            violation += max(gamma + excess, 0.0)
            shares = superquantile_shares(values, weights, mass)
            superquantile = max(superquantile, float(shares @ values))
        return Point(z, x, self.evaluator.problem.cost(x), violation, superquantile, summaries)

    def _scan(self, x: Floats) -> list[Summary]:
        """Where the worst samples have small weights, the active set needs more of them."""
        count = self.samples.count
        while True:
            requests = [Request(keep=size, columns=True) for size in self.sizes]
            summaries = self.evaluator.scan(x, self.samples, requests)
            if not any(light := self._are_light(summaries)):
                return summaries
            self.sizes = [
                min(8**more * n, count) for n, more in zip(self.sizes, light, strict=True)
            ]

    def _are_light(self, summaries: Sequence[Summary]) -> list[bool]:
        return [
            len(summary.tail) < self.samples.count
            and summary.tail.weights.sum() < self._omega * mass
            for summary, mass in zip(summaries, self._masses, strict=True)
        ]

    def linearize(self, x: Floats, tails: Sequence[Tail]) -> list[Linearization]:
        events = self.evaluator.problem.events
        return [
            Linearization.of(
                *self.evaluator.linearize_sparsely(x, tail.columns),
                tail.weights / (mass * (1 - _MARGIN)),
                event.cut_sets,
            )
            for event, tail, mass in zip(events, tails, self._masses, strict=True)
        ]

    def superquantiles(self, point: Point) -> tuple[Floats, Floats]:
        """Each event's, and their gradients (events, design). These evaluations are not counted."""
        values, gradients, events = [], [], self.evaluator.problem.events
        for event, summary, mass in zip(events, point.summaries, self._masses, strict=True):
            tail = summary.tail
            shares = superquantile_shares(tail.values, tail.weights, mass)
            counted = np.flatnonzero(shares)
            modes, own = self.evaluator.afresh().linearize_sparsely(point.x, tail.columns[counted])
            governs = own.functions[:, None] == np.argmax(modes == event.combine(modes), axis=0)
            values.append(shares @ tail.values)
            by_entry = (governs * own.values) @ shares[counted]
            gradients.append(np.bincount(own.variables, by_entry, len(point.x)))
        return np.array(values), np.array(gradients)

    def estimates(self, point: Point) -> list[Estimate]:
        buffers = [find_buffer(summary) for summary in point.summaries]
        if None in buffers:  # a buffer reaches past the active samples
            return estimate_probabilities(self.evaluator, point.x, self.samples)
        weighted = is_weighted(self.samples)
        return [
            estimate_from(*found, weighted) for found in zip(point.summaries, buffers, strict=True)
        ]
