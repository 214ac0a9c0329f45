"""The last moves of a design: just inside its targets, and to the edge of a step in its pf."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.errors import EvaluationError
from rbo_dist.method import Job
from rbo_dist.optimize.risk.descent import Descent, Optimum
from rbo_dist.problem.objective import risks_of
from rbo_dist.problem.target import TargetKind
from rbo_dist.sampling.probability import Estimate, estimate_probabilities
from rbo_dist.sampling.streams import Samples

_ERRORS = 2.0  # standard errors by which a design stays inside its target, without `confidence`
_NEAR = 0.5  # a target with a wider margin, in standard deviations, does not bind
_BINDING_SAMPLES, _SLACK_SAMPLES = 4.0, 0.5  # independent samples for each of the search's
_ROUNDS, _FREE_ROUNDS = 12, 3  # after the free ones a target only tightens, so that this ends
_CLOSE = 0.004  # standard deviations; about 1.5% of pf at an index of 3.5
# The least share of its target by which a design stays inside, so that the check can confirm that.
_LEAST_MARGIN, CHECK_COV = 0.025, 0.008
# Each scan's reach in magnitudes, and its points. The first must rank the steps by their edges.
_SCANS, _MOST_SCANNED = ((0.4, 80), (0.1, 20), (0.01, 10), (0.002, 10)), 12
_ROOM = 0.9  # of a target
_UNLIKE, _FELT = 0.3, 5e-4  # of pf, and of the cost


def confirmed(job: Job, descent: Descent, found: Optimum) -> tuple[Optimum, Sequence[Estimate]]:
    """The design on samples that had no part in finding it, and its estimates on them."""
    problem, model = job.problem, found.model
    if not model.sampled:
        return found, []
    rows = [r for r in range(2, len(model.shifts)) if r not in model.first_order_rows]
    binds = (model.at(found.x).values[rows] < _NEAR).any()
    count = job.sample_count or int(model.count * (_BINDING_SAMPLES if binds else _SLACK_SAMPLES))
    samples = Samples((*job.seed, "risk finish"), count, model.mixture)
    samples = job.samples() if problem.has_data else samples
    found, estimates = _inside_targets(job, descent, found, samples) if rows else (found, [])
    if _has_steps(job, found):
        found, estimates = _polished(job, found), []
    return found, estimates or estimate_probabilities(job.evaluator, found.x, samples)


def _inside_targets(
    job: Job, descent: Descent, found: Optimum, samples: Samples
) -> tuple[Optimum, Sequence[Estimate]]:
    model = found.model
    for number in range(_ROUNDS):
        estimates = estimate_probabilities(job.evaluator, found.x, samples)
        margins, modelled = _margins(job, estimates), model.at(found.x).margins
        is_slack = (modelled < _CLOSE) & (margins > 2 * _CLOSE) & np.isfinite(margins)
        if margins.min() >= 0 and (number >= _FREE_ROUNDS or not is_slack.any()):
            return replace(found, shortfall=0.0), estimates
        if found.shortfall and number:
            return found, estimates
        change = np.where(np.isfinite(margins), margins - _CLOSE / 2 - modelled, 0.0)
        change[margins == -np.inf] = -_NEAR
        if number >= _FREE_ROUNDS:
            change = np.minimum(change, 0.0) * (margins < 0) * (number - _FREE_ROUNDS + 1)
        model.shifts[2:] += change
        found = descent.on(model, found.x)
    return replace(found, is_settled=False), []


def _margins(job: Job, estimates: Sequence[Estimate]) -> Floats:
    """In standard deviations. Rows of data are all that is known, and count as they are."""
    errors = special.ndtri(job.confidence) if job.confidence else _ERRORS
    margins = []
    for target, estimate in zip(job.problem.targets, estimates, strict=True):
        own = estimate.of(target.kind)
        margin = max(errors * min(own.cov, 1.0), _LEAST_MARGIN) * (not job.problem.has_data)
        high = min(own.value * math.exp(margin), 1.0)
        margins.append(special.ndtri(target.probability) - special.ndtri(high))
    return np.array(margins)


def _has_steps(job: Job, found: Optimum) -> bool:
    """Whether pf may jump with the design. Its smoothed optimum then lies beside the true one."""
    problem, sampled = job.problem, found.model.sampled
    if not sampled or found.model.first_order or found.shortfall:
        return False
    if problem.has_data or problem.target_kind == TargetKind.BUFFERED_PF:
        return False
    marginals = problem.formulas.marginals
    if sampled.by_differences or any(marginals[n].is_discrete for n in problem.random_names):
        return True
    # As at the end of a bounded variable's range.
    smoothed, plain = found.model.at(found.x).risks["pf"], sampled.probabilities(found.x)[0]
    effect = problem.cost(found.x, smoothed) - problem.cost(found.x, plain)
    return abs(smoothed - plain) > _UNLIKE * smoothed and abs(effect) > _FELT * abs(found.cost)


def _polished(job: Job, found: Optimum) -> Optimum:
    """Scans along each variable, ever finer, on the sample's probabilities without smoothing."""
    problem, space, sampled = job.problem, job.problem.space, found.model.sampled
    assert sampled is not None
    # No target may be nearer than it was, unless it has room to spare.
    levels = np.array([target.probability for target in problem.targets])
    levels = np.maximum(sampled.probabilities(found.x)[1:][: len(levels)], _ROOM * levels)

    def tried(x: Floats) -> tuple[float, Floats]:
        with suppress(EvaluationError):
            if (allowed := space.project(space.clip(x))) is not None:
                pf, *chances = sampled.probabilities(allowed)
                if (chances[: len(levels)] <= levels).all():
                    return problem.cost(allowed, pf), allowed
        return math.inf, x

    first = best = tried(found.x)
    for reach, count in _SCANS if len(found.x) <= _MOST_SCANNED else ():
        for axis in np.diag(space.magnitude(found.x)):
            trials = [best[1] + share * axis for share in np.linspace(-reach, reach, count)]
            best = min([best, *map(tried, trials)], key=lambda pair: pair[0])
    # A smaller gain may be the sample's noise, which smoothing is there to remove.
    cost, x = best if best[0] < first[0] - _FELT * abs(found.cost) else first
    if cost == math.inf:
        return found
    index = risks_of(sampled.probabilities(x)[0])["beta"]
    found.model.shifts[:2] += index - found.model.at(x).index
    return replace(found, x=x, cost=cost, index=index, is_settled=True, is_polished=True)
