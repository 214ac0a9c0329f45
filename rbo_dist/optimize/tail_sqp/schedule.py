"""Which samples the descent works on, and how many: plain ones, or rounds of weighted ones."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.estimate.adaptive_mixture import AdaptiveMixture
from rbo_dist.estimate.design_point.regions import Regions, find_regions
from rbo_dist.estimate.mixture import round_size
from rbo_dist.method import Job
from rbo_dist.optimize.tail_sqp.calibration import Calibration
from rbo_dist.optimize.tail_sqp.descent import Descent, End
from rbo_dist.optimize.tail_sqp.pilot import COMMON_LEVEL, PILOT_TOLERANCE, PilotSearch
from rbo_dist.optimize.tail_sqp.working_set import WorkingSet
from rbo_dist.sampling.importance_mixture import ImportanceMixture, blend
from rbo_dist.sampling.streams import BLOCK, Samples

# Fewer plain samples or failures than these would save no time worth having.
_CHEAP_PLAIN, _CHEAP_FAILURES = 24 * BLOCK, 4096
# These bound the time of a pass and the memory of the working set.
_MOST_PLAIN, _MOST_FAILURES, _MOST_WEIGHTED = 2**23, 2**16, 2**18
_WEIGHTED_COV = 0.025  # of pf on the final weighted samples; the same as the check's
_RESOLVED = 60.0  # samples in effect, for a level to be aimed at
_ROUNDS = 40  # of weighted samples; bounds the effort where they cannot follow the design
_LEAST_LAG = 0.5  # in betas; unit normals at the design points reach a tail that is nearer
_LAG_SHARES = (0.6, 0.4)  # of the samples, at the design points and at the target's distance
_PLAIN_PASSES = 8  # the final plain sample leaves room in the budget for so many passes
_WEIGHTED_PASSES = 12  # more for a weighted one, on which every step is a pass
_CLEAR_MISS = 3  # times the target; better samples would not show such a design to meet it
_ANCHOR_MARGIN = 0.5  # in betas; a farther region is sampled at this distance past the target
_FIT_DEPTH = 1.5  # times the aim, so that the fit also holds the samples around the quantile


@dataclass(frozen=True, eq=False)
class SampleSchedule:
    job: Job
    descent: Descent
    precision: float

    @cached_property
    def levels(self) -> Floats:
        return np.array([target.probability for target in self.job.problem.targets])

    @cached_property
    def _pilot(self) -> PilotSearch:
        return PilotSearch(self.job, self.descent, self.levels)

    def on_plain_samples(self) -> tuple[End, WorkingSet]:
        samples, commonest = self.job.samples(), self.levels.max()
        end, pilot = self._pilot.optimize(samples)
        if end == End.OPTIMAL and not (self.job.sample_count or self.job.problem.has_data):
            needed = pilot.samples.count * (self._cost_error(pilot) / self.precision) ** 2
            needed = max(needed, min(_CHEAP_PLAIN, _CHEAP_FAILURES / commonest))
            needed = min(
                needed, _MOST_PLAIN, _MOST_FAILURES / commonest, self.descent.room / _PLAIN_PASSES
            )
            samples = replace(samples, count=max(samples.count, round(needed / BLOCK) * BLOCK))
        return self._finish(samples)

    def on_weighted_samples(self) -> tuple[End, WorkingSet]:
        """Each round draws around the design's failure regions, and aims as low as it resolves."""
        levels, descent = self.levels, self.descent
        end, last = self._pilot.approach()
        aims, count = levels, None
        for index in range(_ROUNDS):
            is_hopeless = end == End.INFEASIBLE and self._misses_clearly(last)
            if is_hopeless or end in (End.OUT_OF_ITERATIONS, End.OUT_OF_EVALUATIONS):
                return end, last
            proposal, size = self._proposal(last, aims, index)
            samples = Samples((*self.job.seed, "weighted", index), count or size, proposal)
            if count:
                end, last = self._finish(samples)
                if end != End.LEFT_SAMPLES:
                    return end, last
            else:
                last = WorkingSet(self.job.evaluator, samples, levels, self._pilot.factors())
                last.extend(descent.x)
                before, aims = aims, self._resolved_levels(last)
                # Aiming short gives up safety, so it waits until fitting alone resolves no more.
                if (aims > levels).any() and (index == 0 or (aims < before).any()):
                    end = End.LEFT_SAMPLES
                else:
                    end = descent.run(last, last.measures(aims), PILOT_TOLERANCE)
            # The first round's samples are not yet fitted, so they would ask for too many.
            is_ready = index > 0 and end != End.LEFT_SAMPLES and np.array_equal(aims, levels)
            count = (self.job.sample_count or self._weighted_size(last)) if is_ready else None
        return End.LEFT_SAMPLES, last

    def _finish(self, samples: Samples) -> tuple[End, WorkingSet]:
        job, factors = self.job, self._pilot.factors()
        validation = working = WorkingSet(job.evaluator, samples, self.levels, factors)
        if job.confidence:
            fresh = samples.independent("guarantee")
            validation = WorkingSet(job.evaluator, fresh, self.levels, factors)
        return Calibration(working, validation, job.confidence).solve(self.descent), working

    def _misses_clearly(self, samples: WorkingSet) -> bool:
        found = samples.probabilities(self.descent.x)
        return any(
            each.low > _CLEAR_MISS * level for each, level in zip(found, self.levels, strict=True)
        )

    def _cost_error(self, samples: WorkingSet) -> float:
        """The standard error of the optimal cost on these samples, as a share of it."""
        x, step = self.descent.x, self.descent.last
        prices = np.zeros(len(self.levels))
        for event, _, multiplier in step.multipliers if step else ():
            prices[event] += multiplier
        rates = samples.rates(x, self.descent.measures)
        covs = np.minimum([interval.cov for interval in samples.probabilities(x)], 1.0)
        error = float(np.linalg.norm(prices * rates * covs))
        return min(error / max(abs(self.job.problem.cost(x)), 1e-100), 1.0)

    def _weighted_size(self, samples: WorkingSet) -> int:
        found = zip(samples.probabilities(self.descent.x), self.levels, strict=True)
        cov = max((each.cov for each, level in found if each.value > level / 3), default=0.0)
        # Weighted samples are few, so twice the precision is cheap.
        growth = max(cov / _WEIGHTED_COV, 2 * self._cost_error(samples) / self.precision)
        count = min(
            samples.samples.count * growth**2, _MOST_WEIGHTED, self.descent.room / _WEIGHTED_PASSES
        )
        return max(int(count), samples.samples.count)

    def _resolved_levels(self, samples: WorkingSet) -> Floats:
        """For each event the target, or the nearest level above it that the samples resolve."""
        aims, weights = self.levels.copy(), samples.tail.weights
        samples.linearize(self.descent.x)
        for event, values in enumerate(samples.limit_states(self.descent.x)):
            while aims[event] < COMMON_LEVEL:
                if samples.measures(aims)[event].resolution(values, weights) >= _RESOLVED:
                    break
                aims[event] *= 2
        return aims

    def _proposal(
        self, last: WorkingSet, aims: Floats, index: int
    ) -> tuple[ImportanceMixture, int]:
        """An importance mixture for every cut set, even one that is still far from failure."""
        job, x = self.job, self.descent.x
        wanted = -special.ndtri(np.minimum(self.levels, 0.3))
        generator = Samples(job.seed, 0).generator("regions", index)
        regions = find_regions(job.evaluator, x, generator, float(wanted.max()))
        size = len(job.problem.random_names)
        wide = ImportanceMixture.single(np.zeros(size), math.sqrt(1 + wanted.max() ** 2 / size))
        if not len(regions.points):
            return wide, 4 * BLOCK
        caps = wanted[regions.events] + _ANCHOR_MARGIN
        adaptive = AdaptiveMixture.around(regions.within(caps), regions.events, regions.radii)
        if last.is_whole:
            u = last.samples.draw(job.problem.random_names)
            adaptive = adaptive.refit(u, _importance(last, aims, last.limit_states(x)))
        proposal = adaptive.proposal()
        # While the design is short of the target, the tail that is wanted lies farther out.
        lag = np.maximum(wanted - _least_radii(regions, len(aims)), 0)[regions.events]
        if lag.max() > _LEAST_LAG:
            ahead = regions.at(np.minimum(regions.radii + lag, caps))
            beyond = AdaptiveMixture.around(ahead, regions.events, regions.radii + lag).fitted
            proposal = blend([proposal, beyond], _LAG_SHARES)
        if not regions.is_complete:
            proposal = blend([proposal, wide], [0.5, 0.5])
        return proposal, round_size(adaptive, len(aims))


def _importance(samples: WorkingSet, aims: Floats, limit_states: Sequence[Floats]) -> Floats:
    """Each sample's share in the tails, taken a little deeper than they are aimed at."""
    importance = np.zeros(len(samples.tail))
    for measure, values in zip(samples.measures(_FIT_DEPTH * aims), limit_states, strict=True):
        worst, shares = replace(measure, is_buffered=True).shares(values, samples.tail.weights)
        importance[worst] += shares
    return importance


def _least_radii(regions: Regions, events: int) -> Floats:
    least = np.full(events, np.inf)
    np.minimum.at(least, regions.events, regions.radii)
    return least
