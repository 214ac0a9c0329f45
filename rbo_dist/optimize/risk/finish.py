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
from rbo_dist.optimize.risk.local import LocalModel
from rbo_dist.problem.target import TargetKind
from rbo_dist.sampling.probability import Estimate, estimate_probabilities
from rbo_dist.sampling.streams import Samples

_ERRORS = 2.0  # standard errors by which a design stays inside its target, without `confidence`
_NEAR = 0.5  # a target with a wider margin, in standard deviations, does not bind
_BINDING_SAMPLES, _SLACK_SAMPLES = 4.0, 0.5  # independent samples for each of the search's
_ROUNDS, _FREE_ROUNDS = 12, 3  # after the free ones a target only tightens, so that this ends
_CLOSE = 0.004  # standard deviations; about 1.5% of pf at an index of 3.5
_LONGEST_PROBE, _SHORTEST_PROBE = 0.1, 2e-4  # in magnitudes
_PROBES = 600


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
    if _has_steps(job, model) and not found.shortfall:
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
    errors = (
        special.ndtri(job.confidence) if job.confidence else _ERRORS * (not job.problem.has_data)
    )
    margins = []
    for target, estimate in zip(job.problem.targets, estimates, strict=True):
        own = estimate.of(target.kind)
        high = min(own.value * math.exp(errors * min(own.cov, 1.0)), 1.0)
        margins.append(special.ndtri(target.probability) - special.ndtri(high))
    return np.array(margins)


def _has_steps(job: Job, model: LocalModel) -> bool:
    """Whether pf may jump with the design, so that its smoothed optimum lies beside the true one."""
    problem, formulas = job.problem, job.problem.formulas
    if not model.sampled or problem.has_data or problem.target_kind == TargetKind.BUFFERED_PF:
        return False
    is_discrete = any(formulas.marginals[name].is_discrete for name in problem.random_names)
    return not model.first_order and (is_discrete or model.sampled.by_differences)


def _polished(job: Job, found: Optimum) -> Optimum:
    """A compass search on the sample's own probabilities, without smoothing."""
    problem, space, sampled = job.problem, job.problem.space, found.model.sampled
    assert sampled is not None
    # No target may be nearer than it was, unless it has room to spare.
    levels = np.array([target.probability for target in problem.targets])
    levels = np.maximum(sampled.probabilities(found.x)[1:][: len(levels)], 0.9 * levels)

    def cost(x: Floats | None) -> float:
        with suppress(EvaluationError):
            if x is not None:
                pf, *chances = sampled.probabilities(x)
                is_met = (chances[: len(levels)] <= levels).all()
                return problem.cost(x, pf) if is_met else math.inf
        return math.inf

    x, least, size, probes = found.x, cost(found.x), _LONGEST_PROBE, 0
    while size > _SHORTEST_PROBE and probes < _PROBES:
        moves = np.diag(size * space.magnitude(x))
        trials = [space.project(space.clip(x + move)) for move in (*moves, *-moves)]
        costs, probes = [*map(cost, trials)], probes + len(trials)
        if (best := trials[int(np.argmin(costs))]) is not None and min(costs) < least:
            x, least = best, min(costs)
        else:
            size /= 2
    return replace(found, x=x, cost=least) if least < math.inf else found
