"""The levels of the cross-entropy method, which lead to each event's failure regions.

At each level the threshold is t = min(0, the 1 - elite quantile of g), and the next importance
density is fitted to the samples, (random, count), with g > t. The levels end at t = 0.

Each cut set has its own levels, unlike in Gao and Li. A system's limit state compares modes in
different units, and its levels would lead to the mode with the smallest numbers instead of the
likeliest one.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.estimate.counts import require_at_least_one
from rbo_dist.estimate.cross_entropy.fit import SHARING, fit_proposal, log_sum
from rbo_dist.method import require
from rbo_dist.problem.problem import Problem
from rbo_dist.sampling.importance_mixture import ImportanceMixture, blend
from rbo_dist.sampling.probability import (
    Interval,
    binomial_interval,
    pf_interval,
)
from rbo_dist.sampling.streams import Samples
from rbo_dist.sampling.summary import Sum, Summary

# Every mode's limit state, (modes, points), at the standard normals (random, points).
LimitStates = Callable[[Floats], Floats]

_NEGLIGIBLE = 1e-4  # of the likeliest cut set, for all the cut sets left out together
_BOUND_FACTOR = 2.0  # allows for the sampling error of a level's probability
_WIDE_SHARE = 0.05  # of the samples look for missed regions, and are mostly wasted
_MAX_LEVEL_SAMPLES = 10_000  # a level only places the next, so more would gain little
_LEAST_ELITE, _ELITE_PER_VARIABLE = 100, 5  # a fit needs some elite samples for each variable
_LEVEL_PARTS = 5  # a level draws one in so many of the final sample's size
_COMMON = 0.5  # above this probability, weights do not help


@dataclass(frozen=True)
class Options:
    elite: float = 0.1  # the share of a level's samples that the next level is fitted to
    max_levels: int = 50

    def __post_init__(self) -> None:
        require(0.01 <= self.elite <= 0.5, "elite", "between 0.01 and 0.5")
        require_at_least_one(self, "max_levels")


@dataclass(frozen=True, eq=False)
class Adapted:
    """Where to sample one event."""

    samples: Samples | None  # None if the event is rarer than the caller cares to know
    unreached: float  # a bound on the probability of the cut sets that no level reached
    levels: int

    def interval(self, summary: Summary | None) -> Interval:
        """Of the event's probability, given its summary over `samples`."""
        if summary is None or summary.sum(Sum.WEIGHT) == 0:
            return Interval(0.0, 0.0, min(self.unreached, 1.0) or 1.0)
        found = pf_interval(summary, weighted=bool(self.samples and self.samples.proposal))
        return replace(found, high=min(found.high + self.unreached, 1.0))


@dataclass(frozen=True, eq=False)
class _CutSetFit:
    proposal: ImportanceMixture
    probability: float  # of the cut set if it was reached, and otherwise a bound on it
    reached: bool
    levels: int


def adapt(
    problem: Problem,
    limit_states: LimitStates,
    samples: Samples,
    floors: Sequence[float],
    options: Options,
) -> list[Adapted]:
    """For each event, `samples` with a proposal. The levels use samples of their own.

    The search for an event ends once its probability is seen to lie below its floor.
    """
    levels = _Levels(problem, limit_states, samples, options)
    adapted = []
    for index, (event, floor) in enumerate(zip(problem.events, floors, strict=True)):
        fits: list[_CutSetFit] = []
        for members in sorted(event.cut_sets, key=levels.distance):
            fits.append(levels.fit(members, floor / len(event.cut_sets)))
            if fits[-1].reached:
                floor = max(floor, _NEGLIGIBLE * fits[-1].probability)
        kept = [c for c in fits if c.reached or c.probability > floor / len(event.cut_sets)]
        final = samples.independent("event", index)
        adapted.append(
            Adapted(
                replace(final, proposal=_final_proposal(kept)) if kept else None,
                sum(fit.probability for fit in fits if not fit.reached),
                max(fit.levels for fit in fits),
            )
        )
    return adapted


class _Levels:
    """Holds the first level, which is a plain sample that all cut sets share."""

    def __init__(
        self, problem: Problem, limit_states: LimitStates, samples: Samples, options: Options
    ) -> None:
        self._names, self._limit_states, self._options = problem.random_names, limit_states, options
        least = max(_LEAST_ELITE, _ELITE_PER_VARIABLE * len(self._names)) / options.elite
        count = round(max(min(samples.count / _LEVEL_PARTS, _MAX_LEVEL_SAMPLES), least))
        self._samples = replace(samples.independent("levels"), count=count)
        self._first_u = self._samples.draw(self._names)
        self._first_modes = limit_states(self._first_u)
        self._scales = np.array([_spread(mode) for mode in self._first_modes])

    def distance(self, members: tuple[int, ...]) -> float:
        """A rough guide to which cut sets are likeliest: those with the least distance."""
        return -self._threshold(self._values(self._first_modes, members))

    def fit(self, members: tuple[int, ...], floor: float) -> _CutSetFit:
        count, u = self._samples.count, self._first_u
        values = self._values(self._first_modes, members)
        proposal = ImportanceMixture.single(np.zeros(len(u)))
        bound = binomial_interval(float(np.sum(values > 0)), count).high
        for level in range(1, self._options.max_levels + 1):
            if level > 1:
                own = self._samples.independent(level, *members)
                u = replace(own, proposal=proposal).draw(self._names)
                values = self._values(self._limit_states(u), members)
            threshold = min(self._threshold(values), 0.0)
            elite = u[:, values > threshold]
            if elite.size == 0:  # the limit state is flat here
                break
            log_weights = proposal.log_weights(elite)
            probability = math.exp(log_sum(log_weights)) / count
            proposal = fit_proposal(elite, log_weights)
            if threshold == 0 or values[values > threshold].min() > 0:
                return _CutSetFit(proposal, probability, True, level)
            bound = min(bound, _BOUND_FACTOR * probability)
            if bound <= floor:
                break
        return _CutSetFit(proposal, bound, False, level)

    def _values(self, modes: Floats, members: tuple[int, ...]) -> Floats:
        rows = list(members)
        return np.asarray((modes[rows] / self._scales[rows, None]).min(axis=0))

    def _threshold(self, values: Floats) -> float:
        place = -round(self._options.elite * len(values)) - 1
        return float(np.partition(values, place)[place])


def _spread(values: Floats) -> float:
    # The mean deviation. Unlike the quantiles of `tail.spreads`, it sees a mode that seldom varies.
    finite = values[np.isfinite(values)]
    return float(np.mean(np.abs(finite - finite.mean())) if len(finite) else 0.0) or 1.0


def _final_proposal(fits: Sequence[_CutSetFit]) -> ImportanceMixture | None:
    """None, which stands for plain samples, where failure is too common for weights to help."""
    if any(fit.reached and fit.probability > _COMMON for fit in fits):
        return None
    masses = np.log([max(fit.probability, 1e-300) for fit in fits])
    fitted = blend([fit.proposal for fit in fits], SHARING.shares(masses))
    # A wide normal at the origin gives a region that the levels missed a chance to be seen.
    mean_square = fitted.shares @ np.mean(fitted.means**2, axis=1)
    return fitted.with_defensive(_WIDE_SHARE, math.sqrt(1 + mean_square))
