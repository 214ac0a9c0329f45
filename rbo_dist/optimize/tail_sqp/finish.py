"""The finish: a large sample that the search never saw, on which the design's level is set.

A design that is optimal on its own samples has dodged some of them, and so misses its true target
about half the time. The finish estimates each probability to about 1%, and the design aims a few
percent inside its target. The check's samples are others again.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.estimate.design_point.regions import find_regions
from rbo_dist.estimate.mixture import estimate_by_mixture
from rbo_dist.estimate.precision import LEAST_BUDGET, Estimation, Precision
from rbo_dist.estimate.voting.estimation import estimate_by_tilting
from rbo_dist.method import Job
from rbo_dist.optimize.tail_sqp.descent import Descent
from rbo_dist.optimize.tail_sqp.working_set import WorkingSet
from rbo_dist.problem.target import TargetKind
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.importance_mixture import blend, wide_normal
from rbo_dist.sampling.probability import Estimate, Interval, estimate_probabilities
from rbo_dist.sampling.streams import Samples

# How far inside its target a design aims: four errors of the finish, unless that is dear.
_MARGIN, _LEAST_MARGIN = 0.04, 0.005
# A gate's tail is so steep that a margin is cheap, and the usual check can confirm a wider one.
GATE_MARGINS = 2.0
_MARGIN_COST = 0.003  # the most that the margin may add to the cost, as a share of it
# The finish's coefficient of variation: finer where the cost is sensitive, within limits.
_COV, _LEAST_COV, _COST_ERROR = 0.01, 0.002, 0.0012
_FEW_NUMBERS = 10_000_000  # a plain sample of so many is drawn sooner than a mixture is fitted
_WEIGHTED_EFFORT = 3  # a weighted sample takes about as long as so many plain ones
# In numbers drawn; they bound a pass to some seconds.
_MOST_PLAIN_NUMBERS, _MOST_WEIGHTED_NUMBERS = 400_000_000, 40_000_000
_PASSES = 6  # the finish leaves room in the budget for so many
_RELEVANT = 0.5  # of its target; a safer event needs no precision
_MISSED_REGION = 1e-4  # the chance that the plain samples exceed a sound weighted estimate so far
# Where failure curves around the origin, a rare sample far from every region outweighs the rest. A
# share of wide samples bounds that weight. Each pair is that share and the growth of the sample.
_DEFENCES = ((0.1, 1.1), (0.3, 3.0), (0.5, 6.0))
_HEAVY = 2.0  # times the expected error; a few samples then carry the estimate
_NORMAL_QUANTILE = 1.96  # of a 95% interval


@dataclass(eq=False)
class Finish:
    """It holds no sample, so each design costs a pass."""

    evaluator: Evaluator
    samples: Samples
    margin: float
    _known: dict[bytes, list[Estimate]] = field(default_factory=dict)

    def extend(self, x: Floats) -> bool:
        return False

    def estimates(self, x: Floats) -> list[Estimate]:
        if (key := x.tobytes()) not in self._known:
            self._known[key] = estimate_probabilities(self.evaluator, x, self.samples)
        return self._known[key]

    def probabilities(self, x: Floats, miss: float = 0.025) -> list[Interval]:
        kind, power = self.evaluator.problem.target_kind or TargetKind.PF, -special.ndtri(miss)
        found = [estimate.of(kind) for estimate in self.estimates(x)]
        # With thousands of failures the estimate is normal, so the upper end scales with that.
        return [
            replace(own, high=own.value + (own.high - own.value) * power / _NORMAL_QUANTILE)
            if own.value
            else Interval(0.0, 0.0, 0.0)
            for own in found
        ]


def plan_finish(
    job: Job, descent: Descent, working: WorkingSet, elasticities: Floats
) -> Finish | None:
    """None where no target holds the design back, or the budget has no room."""
    x, size = descent.x, len(job.problem.random_names)
    if not (covs := _relevant_covs(working, x, working.levels)):
        return None
    sensitivity = max(float(elasticities.sum()), 1e-9)
    widest = _MARGIN * (GATE_MARGINS if job.problem.gates else 1)
    margin = float(np.clip(_MARGIN_COST / sensitivity, _LEAST_MARGIN, widest))
    cov = float(np.clip(_COST_ERROR / sensitivity, _LEAST_COV, _COV))
    needed = working.samples.count * (max(covs) / cov) ** 2
    numbers = _MOST_WEIGHTED_NUMBERS if working.is_whole else _MOST_PLAIN_NUMBERS
    count = min(needed, max(numbers / size, working.samples.count), descent.room / _PASSES)
    if not working.is_whole and needed * size > _FEW_NUMBERS:
        allowance = min(count / _WEIGHTED_EFFORT, _MOST_WEIGHTED_NUMBERS / size)
        if finish := _weighted(job, x, working, margin, cov, allowance):
            return finish
    if count < min(needed, working.samples.count) and not job.confidence:
        return None
    samples = replace(
        working.samples.independent("finish"), count=max(math.ceil(count), LEAST_BUDGET)
    )
    if samples.proposal is None:
        return Finish(job.evaluator, samples, margin)
    expected = max(covs) * math.sqrt(working.samples.count / samples.count)
    wide = wide_normal(size, float(working.levels.min()))
    for share, growth in _DEFENCES:
        proposal = blend([samples.proposal, wide], [1 - share, share])
        own = samples.independent(f"defence {share}")
        own = replace(own, proposal=proposal, count=math.ceil(samples.count * growth))
        finish = Finish(job.evaluator, own, margin)
        is_last = own.count * _PASSES > descent.room
        if (
            is_last
            or max(_relevant_covs(finish, x, working.levels), default=0) <= _HEAVY * expected
        ):
            break
    return finish


def _relevant_covs(samples: WorkingSet | Finish, x: Floats, levels: Floats) -> list[float]:
    pairs = zip(samples.probabilities(x), levels, strict=True)
    return [found.cov for found, level in pairs if found.value > _RELEVANT * level]


def _estimation(
    evaluator: Evaluator, x: Floats, seed: Samples, wanted: Precision
) -> Estimation | None:
    if evaluator.problem.gates:
        return estimate_by_tilting(evaluator, x, seed, wanted)
    regions = find_regions(evaluator, x, seed.generator("regions"))
    if not (len(regions.points) and regions.is_complete):
        return None
    return estimate_by_mixture(evaluator, x, regions, seed, wanted)


def _weighted(
    job: Job, x: Floats, working: WorkingSet, margin: float, cov: float, allowance: float
) -> Finish | None:
    """None unless weighted samples are the cheaper, and see all that the plain ones saw."""
    if allowance < LEAST_BUDGET:
        return None
    # The rounds of the fit are a pilot, and the last sample is one pass.
    evaluator, seed = job.evaluator.afresh(), Samples((*job.seed, "finish"), 0)
    try:
        found = _estimation(evaluator, x, seed, Precision(cov, int(allowance)))
    finally:
        job.evaluator.evaluations += evaluator.evaluations
        job.evaluator.gradient_evaluations += evaluator.gradient_evaluations
    if found is None:
        return None
    job.evaluator.passes += 1
    if not (found.is_settled and found.samples):
        return None
    finish = Finish(job.evaluator, found.samples, margin, {x.tobytes(): [*found.estimates]})
    pairs = zip(working.probabilities(x, _MISSED_REGION), finish.probabilities(x), strict=True)
    return None if any(plain.low > weighted.high > 0 for plain, weighted in pairs) else finish
