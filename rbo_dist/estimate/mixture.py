"""Importance sampling from a mixture that is fitted to every failure region that a search finds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.estimate.adaptive_mixture import AdaptiveMixture
from rbo_dist.estimate.combinations import too_many_combinations
from rbo_dist.estimate.design_point.discrete import unsampled_values
from rbo_dist.estimate.design_point.regions import REACH, Regions, find_regions
from rbo_dist.estimate.design_point.ridges import bent_normals
from rbo_dist.estimate.precision import (
    HEADROOM,
    Estimation,
    Precision,
    achieved_cov,
    after_looking,
    short_of,
)
from rbo_dist.method import Job, Outcome, estimator
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.importance_mixture import ImportanceMixture, blend
from rbo_dist.sampling.probability import Estimate, Interval, estimate_from, estimate_probabilities
from rbo_dist.sampling.streams import Samples
from rbo_dist.sampling.summary import Request, Summary
from rbo_dist.sampling.tail import find_buffer

_ROUNDS = 12  # of fitting before a final sample; bounds the effort on a fit that never settles
_NEGLIGIBLE = 1e-3  # of an event's probability; far below the sampling error
# Samples of a round, which grow with what is fitted. More give a surer fit at a higher cost.
_LEAST_ROUND, _PER_VARIABLE, _PER_REGION, _PER_EVENT = 4096, 100, 60, 1500
_HELD = 2**23  # numbers in a round, which is held whole; the fit discounts the noise of a small one
_PROGRESS = 0.7  # a round helps if it cuts the size needed to this share
_CHEAP_ROUNDS = 4  # a final sample no larger than so many rounds is not worth more fitting
_AFFORDABLE_ROUNDS = 1e3  # while it would be larger than this, fitting goes on without progress
_ANCHOR_MOVE = 0.7  # standard deviations; a smaller move is not worth losing the fit
_LEAST_FITTED = 50  # with fewer failures, the fit follows so many worst samples towards failure
_UNDEFINED_SHARE = 0.01  # of pf; a mode may be undefined where that is less likely
_CONTINUUM_SHARE = 0.4  # of the samples; in over three variables, the gaps hold most of a continuum
_ROUND_PARTS = 5  # a round takes at most one in so many of the budget's evaluations
NO_REGION = "The search found no point at which the system fails."
TOO_MANY_REGIONS = "The search kept finding new failure regions, so some may be missing."
_TOO_SMALL = (
    "The search found failure at likelier values than the samples did, in a region too small for "
    "them to hit, so pf may be higher. Estimate each mode on its own."
)
_UNSAMPLED = (
    "{} has a rare value between common ones, which weighted samples seldom hit, so pf may be "
    "higher. List that value as the least or the greatest, and map it with where(); or take the "
    "variable out of its copula."
)


def round_size(adaptive: AdaptiveMixture, events: int) -> int:
    regions, size = adaptive.anchors.shape
    for_fit = min(max(_PER_VARIABLE * adaptive.width, _PER_REGION * regions), _HELD // size)
    return max(_LEAST_ROUND, for_fit, _PER_EVENT * events)


def estimate_by_mixture(
    evaluator: Evaluator, x: Floats, regions: Regions, seed: Samples, wanted: Precision
) -> Estimation:
    """`seed.count` is the size of the final sample, or 0 to choose it."""
    problem = evaluator.problem
    fitter = _Fitter(evaluator, x, regions, seed, wanted)
    count = attempt = 0
    while True:
        needed = fitter.settle()
        left = wanted.left(evaluator)
        count = seed.count or int(min(max(needed, 4 * count, fitter.size), left))
        samples = Samples((*seed.seed, "final", attempt), count, fitter.proposal())
        estimates = _bounded(estimate_probabilities(evaluator, x, samples), regions)
        estimates = estimates if seed.count else after_looking(estimates)
        cov, attempt = achieved_cov(problem, estimates), attempt + 1
        if (
            seed.count
            or cov <= wanted.cov
            or evaluator.evaluations + 2 * count > wanted.max_evaluations
        ):
            break
        # A few heavy weights spoilt it, and small rounds do not show the fit where those lie.
        fitter.least_size = min(count // _CHEAP_ROUNDS, _HELD // len(problem.random_names))
    refuse_undefined(evaluator, x, regions, estimates)
    estimation = Estimation(estimates, samples, fitter.rounds + attempt)
    if not regions.is_covered:
        return replace(
            estimation, message=f"{TOO_MANY_REGIONS} Use method=subset.", is_settled=False
        )
    if fitter.misses_region and any(estimate.pf.value for estimate in estimates):
        return replace(estimation, message=_TOO_SMALL, is_settled=False)
    for name, chance in unsampled_values(problem, x).items():
        if chance > _UNDEFINED_SHARE * max(estimate.pf.value for estimate in estimates):
            return replace(estimation, message=_UNSAMPLED.format(name), is_settled=False)
    if cov > wanted.cov and not (seed.count and cov < np.inf):
        return replace(estimation, message=short_of(cov, wanted), is_settled=False)
    return estimation


def refuse_undefined(
    evaluator: Evaluator, x: Floats, regions: Regions, estimates: Sequence[Estimate]
) -> None:
    """Raise if a mode is NaN somewhere likely enough to matter, though no sample fell there."""
    if regions.undefined is None:
        return
    radius = float(np.linalg.norm(regions.undefined))
    pf = max(estimate.pf.value or estimate.pf.high for estimate in estimates)
    closer = min(float(-special.ndtri(max(_UNDEFINED_SHARE * pf, 1e-300))), radius)
    evaluator.limit_states(x, regions.undefined[:, None] * (closer / radius if radius else 1.0))


class _Fitter:
    """Draws rounds of samples, and fits the mixture to each."""

    adaptive: AdaptiveMixture

    def __init__(
        self, evaluator: Evaluator, x: Floats, regions: Regions, seed: Samples, wanted: Precision
    ) -> None:
        self._evaluator, self._x, self._regions = evaluator, x, regions
        self._seed, self._wanted = seed, wanted
        # By region: its event's least probability so far, and its anchor's radius if it has one.
        self._least = np.ones(len(regions.points))
        self._anchored = np.full(len(regions.points), -np.inf)
        self.rounds = self.least_size = 0
        # Whether every round since the mixture was made has missed a region that could exceed pf.
        self.misses_region = False
        events = len(evaluator.problem.events)
        guesses = np.bincount(regions.events, special.ndtr(-regions.radii), minlength=events)
        self._admit(guesses.astype(np.float64))

    @property
    def size(self) -> int:
        size = round_size(self.adaptive, len(self._evaluator.problem.events))
        return min(max(size, self.least_size), self._wanted.max_evaluations // _ROUND_PARTS)

    def proposal(self) -> ImportanceMixture:
        """A continuum of regions gets one wide normal too, which fills the gaps between them."""
        regions = self._regions
        spans = [regions.points[own] for own in (*regions.continua, *regions.unfinished)]
        if not spans:
            return self.adaptive.proposal()
        means = np.array([points.mean(axis=0) for points in spans])
        stds = np.sqrt([1 + points.var(axis=0) for points in spans])
        for own, mean, std in zip(regions.continua, means, stds, strict=False):
            # The listed points span only the first normals of a copula, and the rest is alike.
            bent = bent_normals(self._evaluator.problem) & regions.uses[own[0]]
            rest = max(regions.radii[own].min() ** 2 - mean @ mean, 0.0)
            std[bent] = np.maximum(std[bent], np.sqrt(1 + rest / bent.sum()))
        wide = ImportanceMixture(means, stds, np.full(len(spans), 1 / len(spans)))
        return blend([self.adaptive.proposal(), wide], [1 - _CONTINUUM_SHARE, _CONTINUUM_SHARE])

    def settle(self) -> float:
        """Fit until more rounds would not pay. Returns the sample size that is then needed."""
        needed = best = np.inf
        idle = 0
        for _ in range(_ROUNDS):
            if self._evaluator.evaluations + 2 * self.size > self._wanted.max_evaluations:
                break
            size, has_grown, has_missed = self._round()
            self.misses_region = has_missed and (
                self.misses_region or has_grown or self.rounds == 1
            )
            if has_missed:  # its variance is not that of the whole
                continue
            needed = size
            idle = 0 if needed < _PROGRESS * best or has_grown else idle + 1
            best = min(best, needed)
            if not has_grown and (
                needed < _CHEAP_ROUNDS * self.size
                or (idle >= 2 and needed < _AFFORDABLE_ROUNDS * self.size)
            ):
                break
        return needed

    def _round(self) -> tuple[float, bool, bool]:
        """The size needed; whether the mixture grew; whether a near region showed no failure."""
        problem, size = self._evaluator.problem, self.size
        samples = Samples((*self._seed.seed, "round", self.rounds), size, self.proposal())
        summaries = self._evaluator.scan(self._x, samples, Request(keep=size))
        estimates = [estimate_from(s, find_buffer(s), weighted=True) for s in summaries]
        cov = achieved_cov(problem, after_looking(_bounded(estimates, self._regions)))
        self.rounds += 1
        has_grown = self._admit(np.array([estimate.pf.value or np.inf for estimate in estimates]))
        importance = sum(
            importance_of(summaries[event]) for event in np.unique(self._regions.events)
        )
        u = samples.draw(problem.random_names)
        fails = np.any([summary.tail.values > 0 for summary in summaries], axis=0)
        unseen = special.ndtr(-self.adaptive.nearest_unseen(u.compress(fails, axis=1)))
        self.adaptive = self.adaptive.refit(u, np.asarray(importance))
        has_missed = bool(unseen > max(estimate.pf.value for estimate in estimates))
        return size * (cov / (HEADROOM * self._wanted.cov)) ** 2, has_grown, has_missed

    def _admit(self, probabilities: Floats) -> bool:
        """Make the mixture anew if these probabilities call for other anchors.

        A radius says little of a region's probability: a small one can lie near the origin, and
        one that curves around the origin can have its nearest point far out. So a region counts
        unless all the space beyond its radius is negligible, and a far anchor is pulled in.
        """
        regions, radii = self._regions, self._regions.radii
        self._least = np.minimum(self._least, probabilities[regions.events])
        beyond = special.chdtrc(np.maximum(regions.uses.sum(axis=1), 1), radii**2)
        cap = 1 - special.ndtri(np.minimum(self._least, 0.5))
        anchored = np.where(beyond >= _NEGLIGIBLE * self._least, np.minimum(radii, cap), -np.inf)
        if has_grown := bool((anchored > self._anchored + _ANCHOR_MOVE).any()):
            self._anchored, used = anchored, anchored >= 0
            points = regions.within(cap)[used]
            self.adaptive = AdaptiveMixture.around(
                points, regions.events[used], radii[used], regions.uses[used]
            )
        return has_grown


def importance_of(summary: Summary) -> Floats:
    """Each sample's share in the two probabilities; of the worst samples, if few fail."""
    values, weights = summary.tail.values, summary.tail.weights
    least = min(_LEAST_FITTED, len(values) // 2)
    if np.count_nonzero(values > 0) < least:
        terms = [weights * (values >= np.partition(values, -least)[-least])]
    else:
        terms = [weights * (values > 0)]
        if buffer := find_buffer(summary):
            terms.append(weights * np.maximum(values - buffer.threshold, 0))
    shares = [term / term.sum() for term in terms if 0 < term.sum() < np.inf]
    return np.asarray(np.mean(shares, axis=0)) if shares else np.zeros(len(values))


def _bounded(estimates: Sequence[Estimate], regions: Regions) -> list[Estimate]:
    """An event with no region and no failed sample is taken to fail only beyond the search."""
    beyond = Interval(0.0, 0.0, float(special.ndtr(-REACH)))
    return [
        Estimate(beyond, beyond) if e.pf.value == 0 and index not in regions.events else e
        for index, e in enumerate(estimates)
    ]


@estimator(objection=lambda job: too_many_combinations(job.problem), takes_data=False)
def mixture(job: Job, options: Precision) -> Outcome:
    """Adaptive importance sampling from a mixture that is fitted to every failure region found.

    Searches find a design point for each region. Rounds of weighted samples, (random, samples),
    then fit a mixture of normals by expectation maximization. The estimate comes from a last sample
    that had no part in the fit, so it is unbiased.

    The method is this project's own; docs/estimates.md describes it.
    """
    seed = Samples(job.seed, job.sample_count or 0)
    regions = find_regions(job.evaluator, job.start, seed.generator("regions"))
    if not len(regions.points):
        message = f"{NO_REGION} Use method=estimate for an upper bound."
        return Estimation([Estimate()] * len(job.problem.events), None, 0, message, False).outcome(
            job
        )
    return estimate_by_mixture(job.evaluator, job.start, regions, seed, options).outcome(job)
