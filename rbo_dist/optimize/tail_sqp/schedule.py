"""Which samples the descent works on, and how many: plain ones, or rounds of weighted ones."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats, Mask
from rbo_dist.estimate.adaptive_mixture import AdaptiveMixture
from rbo_dist.estimate.design_point.regions import Regions, find_regions, nearest_regions
from rbo_dist.estimate.mixture import round_size
from rbo_dist.method import Job
from rbo_dist.optimize.tail_sqp.calibration import Calibration
from rbo_dist.optimize.tail_sqp.descent import Descent, End
from rbo_dist.optimize.tail_sqp.finish import Finish, plan_finish
from rbo_dist.optimize.tail_sqp.gates import GateSampler
from rbo_dist.optimize.tail_sqp.pilot import COMMON_LEVEL, PILOT_TOLERANCE, PilotSearch
from rbo_dist.optimize.tail_sqp.working_set import WorkingSet
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.importance_mixture import ImportanceMixture, blend, wide_normal
from rbo_dist.sampling.streams import BLOCK, Samples

# Fewer plain samples or failures than these would save no time worth having.
_CHEAP_PLAIN, _CHEAP_FAILURES = 24 * BLOCK, 4096
# These bound the time of a pass and the memory of the working set.
_MOST_PLAIN, _MOST_FAILURES, _MOST_WEIGHTED = 2**23, 2**16, 2**18
# With so many failures, a first part of the samples comes close to the design at next to no cost.
# That spares steps on a huge working set, which no worker can share.
_MANY_FAILURES, _PART_FAILURES = 2**17, 2**11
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


class SampleSchedule:
    """One search from one start, in two stages, so that only the best of several is refined."""

    def __init__(self, job: Job, descent: Descent, precision: float, is_weighted: bool) -> None:
        self.job, self.descent, self.precision = job, descent, precision
        self.levels = np.array([target.probability for target in job.problem.targets])
        self.is_weighted, self._pilot = is_weighted, PilotSearch(job, descent, self.levels)
        self._aims, self._round = self.levels, 0
        self._betas = -special.ndtri(np.minimum(self.levels, 0.3))
        self._gates = GateSampler(job.evaluator, float(self._betas.max()))
        self.end: End
        self.samples: WorkingSet  # the latest
        self._pilot_samples: WorkingSet | None = None  # if they are plain
        self.finish: Finish | None = None
        self.is_refined = self._nearest_suffice = False
        self.is_ranked_only = False  # it may then miss a region, which refining it would show

    def search_roughly(self, earlier: "SampleSchedule | None" = None) -> None:
        if self.is_weighted:
            self.end, self.samples = self._pilot.approach()
            self._follow()
        else:
            known = earlier._pilot_samples if earlier else None
            self.end, self.samples = self._pilot.optimize(self.job.samples(), known)
            self._pilot_samples = self.samples

    def confirm(self, known: Sequence[Floats]) -> None:
        """Searches on from a rough optimum, which may be no more than where the samples ended."""
        self.descent.start_afresh(known)
        self.is_ranked_only = False
        if self.is_weighted:
            self.end = End.LEFT_SAMPLES
            self._follow()
        else:
            self.search_roughly(self)
        self.descent.known = ()

    def refine(self) -> None:
        job, self.is_refined, self.is_ranked_only = self.job, True, False
        if not self.is_weighted:
            if self.end in (End.OPTIMAL, End.INFEASIBLE, End.STALLED):
                samples = self._plain_samples()
                self._calibrate(samples, self._come_close(samples))
            return
        while self._is_ready:
            proposal, _ = self._proposal(is_final=True)
            count = job.sample_count or self._weighted_size(self.samples)
            self._calibrate(Samples((*job.seed, "weighted", self._round), count, proposal))
            self._round += 1
            if self.end != End.LEFT_SAMPLES:
                return
            self._follow()

    def finish_on_independent_samples(self) -> None:
        """Moves an optimum of the working samples to just inside its targets."""
        self.finish = plan_finish(self.job, self.descent, self.samples, self._elasticities())
        if self.finish:
            optimum = self.descent.x
            calibration = Calibration(self.samples, self.finish, self.job.confidence)
            self.end = calibration.solve(self.descent)
            if self.end in (End.STALLED, End.LEFT_SAMPLES):
                self.end, self.descent.x = End.UNCONFIRMED, optimum

    @property
    def miss(self) -> float:
        """The worst event's probability on the latest samples, over its target."""
        found = zip(self.samples.probabilities(self.descent.x), self.levels, strict=True)
        return float(max(each.value / level for each, level in found))

    def cost_error(self) -> float:
        """The standard error of the optimal cost on the latest samples, as a share of it."""
        covs = [interval.cov for interval in self.samples.probabilities(self.descent.x)]
        return min(float(np.linalg.norm(self._elasticities() * np.minimum(covs, 1.0))), 1.0)

    def _plain_samples(self) -> Samples:
        samples, commonest = self.job.samples(), self.levels.max()
        if self.end != End.OPTIMAL or self.job.sample_count or self.job.problem.has_data:
            return samples
        needed = self.samples.samples.count * (self.cost_error() / self.precision) ** 2
        needed = max(needed, min(_CHEAP_PLAIN, _CHEAP_FAILURES / commonest))
        needed = min(
            needed, _MOST_PLAIN, _MOST_FAILURES / commonest, self.descent.room / _PLAIN_PASSES
        )
        return replace(samples, count=max(samples.count, round(needed / BLOCK) * BLOCK))

    @property
    def _is_ready(self) -> bool:
        """For the final weighted samples. The unfitted first round would ask for too many."""
        has_reached = self._round > 1 and np.array_equal(self._aims, self.levels)
        return has_reached and self.end != End.LEFT_SAMPLES and not self._has_ended

    @property
    def _has_ended(self) -> bool:
        if self.end == End.INFEASIBLE:
            return self._misses_clearly(self.samples)
        return self.end in (End.OUT_OF_ITERATIONS, End.OUT_OF_EVALUATIONS, End.KNOWN)

    def _follow(self) -> None:
        """Each round draws around the design's failure regions, and aims as low as it resolves."""
        levels, descent = self.levels, self.descent
        while not (self._is_ready or self._has_ended):
            if self._round >= _ROUNDS:
                self.end = End.LEFT_SAMPLES
                return
            proposal, size = self._proposal()
            samples = Samples((*self.job.seed, "weighted", self._round), size, proposal)
            self.samples = WorkingSet(self.job.evaluator, samples, levels, self._pilot.factors())
            self.samples.extend(descent.x)
            before, self._aims = self._aims, self._resolved_levels(self.samples)
            # Aiming short gives up safety, so it waits until fitting alone resolves no more.
            if (self._aims > levels).any() and (self._round == 0 or (self._aims < before).any()):
                self.end = End.LEFT_SAMPLES
            else:
                measures = self.samples.measures(self._aims)
                self.end = descent.run(self.samples, measures, PILOT_TOLERANCE)
            self._round += 1

    def _come_close(self, samples: Samples) -> bool:
        """To the optimum of very many samples, on a part of them. Returns whether it did."""
        job, rarest = self.job, float(self.levels.min())
        # Rows of data may come in any order, so a part shows nothing of the rest.
        if samples.count * rarest < _MANY_FAILURES or job.problem.has_data:
            return False
        part = replace(samples, count=math.ceil(_PART_FAILURES / rarest))
        own = WorkingSet(job.evaluator, part, self.levels, self._pilot.factors(), is_pilot=True)
        return Calibration(own, own, None).solve(self.descent) == End.OPTIMAL

    def _calibrate(self, samples: Samples, is_close: bool = False) -> None:
        job, factors = self.job, self._pilot.factors()
        working_set = partial(
            WorkingSet, job.evaluator, levels=self.levels, factors=factors, is_close=is_close
        )
        validation = self.samples = working_set(samples)
        # With a sample size of the user's there is no finish, so the guarantee is given here.
        confidence = job.confidence if job.sample_count else None
        if confidence:
            validation = working_set(samples.independent("guarantee"))
        self.end = Calibration(self.samples, validation, confidence).solve(self.descent)

    def _misses_clearly(self, samples: WorkingSet) -> bool:
        found = samples.probabilities(self.descent.x)
        return any(
            each.low > _CLEAR_MISS * level for each, level in zip(found, self.levels, strict=True)
        )

    def _elasticities(self) -> Floats:
        """For each event: by what share the optimal cost rises, per unit that ln(level) falls."""
        x, step = self.descent.x, self.descent.last
        prices = step.prices if step else np.zeros(len(self.levels))
        rates = self.samples.rates(x, self.descent.measures)
        return np.asarray(np.abs(prices * rates) / max(abs(self.job.problem.cost(x)), 1e-100))

    def _weighted_size(self, samples: WorkingSet) -> int:
        found = zip(samples.probabilities(self.descent.x), self.levels, strict=True)
        cov = max((each.cov for each, level in found if each.value > level / 3), default=0.0)
        # Weighted samples are few, so twice the precision is cheap.
        growth = max(cov / _WEIGHTED_COV, 2 * self.cost_error() / self.precision)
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

    def _proposal(self, is_final: bool = False) -> tuple[ImportanceMixture, int]:
        """An importance mixture for every cut set, even one that is still far from failure."""
        job, x, last = self.job, self.descent.x, self.samples
        if not job.problem.gates:
            return self._around_regions(job.evaluator, np.True_, is_final)
        importance = _importance(last, self._aims, last.limit_states(x)) if last.is_whole else None
        may_wait = self.is_ranked_only or (self._gates.nearest_suffice and not is_final)
        generator = None if may_wait else Samples(job.seed, 0).generator("members", self._round)
        around = partial(self._around_regions, is_final=is_final)
        return self._gates.proposal(x, self._pilot.factors(), last, importance, generator, around)

    def _around_regions(
        self, evaluator: Evaluator, governs: Mask | np.bool_, is_final: bool
    ) -> tuple[ImportanceMixture, int]:
        """For the cut sets of `evaluator`, and fitted to the last samples at which they govern."""
        job, x, last, aims, wanted = self.job, self.descent.x, self.samples, self._aims, self._betas
        regions = self._regions(evaluator, float(wanted.max()), is_final)
        wide = wide_normal(len(job.problem.random_names), float(self.levels.min()))
        if not len(regions.points):
            return wide, 4 * BLOCK
        caps = wanted[regions.events] + _ANCHOR_MARGIN
        adaptive = AdaptiveMixture.around(
            regions.within(caps), regions.events, regions.radii, regions.uses
        )
        if last.is_whole:
            u = last.samples.draw(job.problem.random_names)
            adaptive = adaptive.refit(u, governs * _importance(last, aims, last.limit_states(x)))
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

    def _regions(self, evaluator: Evaluator, beta: float, is_final: bool) -> Regions:
        """Searches from scattered points are dear, and wait for the end if they added nothing."""
        x = self.descent.x
        nearest = nearest_regions(evaluator, x, beta)
        may_wait = self.is_ranked_only or (self._nearest_suffice and not is_final)
        if may_wait and len(nearest.points):
            return nearest
        generator = Samples(self.job.seed, 0).generator("regions", self._round)
        regions = find_regions(evaluator, x, generator, beta)
        self._nearest_suffice = len(regions.points) <= len(nearest.points)
        return regions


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
