"""The baseline of Gao and Li: SLSQP on ln pf, with gradients from the score function.

The gradient of ln pf is the mean of the score, the gradient of the log density, over the failed
samples. One sample gives the value and the gradient, and all designs share their random numbers.
Scores are (design, failures). Source: the appendix of their paper on cross-entropy sampling.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import optimize

from rbo_dist.arrays import Floats
from rbo_dist.errors import BudgetSpent
from rbo_dist.estimate.counts import require_at_least_one
from rbo_dist.method import History, Job, Outcome, optimizer
from rbo_dist.numerics.slsqp import Constraints
from rbo_dist.optimize import endings
from rbo_dist.papers.double_loop import outcomes
from rbo_dist.papers.double_loop.inner_loop import FullEvaluation, InnerLoop, Sampling
from rbo_dist.papers.double_loop.restoration import first_evaluation, is_saturated
from rbo_dist.papers.double_loop.scaled_space import ScaledSpace
from rbo_dist.problem.problem import Problem
from rbo_dist.sampling.probability import sample_size

DEFAULT_SAMPLES = 100_000  # a gradient needs more samples than the probability itself
_FLOOR = 1e-6  # of the target: below it ln pf counts as flat
_NEAR = math.log(0.01)  # in ln(pf / target); from here on enough samples fail to give a gradient
_BISECTIONS = 30  # resolve the way to the cheapest design to about 1e-9
_FIRST_STEP = 0.02  # of the ranges; short, since a long step leaves the designs where failures show
_ROUNDS = 4  # runs of SLSQP, each with half the first step of the one before
_PATIENCE = 12  # passes without a better design, after which SLSQP is taken to follow noise
_TOLERANCE = 1e-3  # SLSQP's, on the cost in first steps; it also bounds the scaled violation
# Of the cost's gradient may stay unbalanced at an optimum, even without noise.
_LEAST_RESIDUAL = 0.01
_UNPROVEN = (
    "SLSQP ended where the gradients do not show an optimum, or are too noisy to; this is the best "
    "design seen. Raise samples, or use method=dftr_ce."
)


@dataclass(frozen=True)
class Options:
    sampling: Literal["cross_entropy", "plain"] = "cross_entropy"
    max_iterations: int = 100
    max_evaluations: int | None = None

    def __post_init__(self) -> None:
        require_at_least_one(self, "max_iterations", "max_evaluations")


@dataclass(frozen=True, eq=False)
class _Gradients:
    """Of each event's ln pf, shaped (events, design); 0 for an event without failures."""

    values: Floats
    errors: Floats


class _Stop(Exception):
    """Ends SLSQP from within, whose own tolerances know nothing of the noise."""

    def __init__(self, optimum: outcomes.Optimum | None) -> None:
        self.optimum = optimum


class _Oracle:
    """Remembers the last design, at which SLSQP asks first for values and then for gradients."""

    def __init__(self, inner: InnerLoop) -> None:
        self.inner, self.history = inner, History()
        self._last: FullEvaluation | None = None
        self.waited = 0  # passes since the best design changed

    def at(self, x: Floats) -> FullEvaluation:
        known = [v for v in (self._last, self.inner.best) if v and np.array_equal(v.x, x)]
        self._last = known[0] if known else self.inner.evaluate(x)
        if not known:
            self.waited = 0 if self._last is self.inner.best else self.waited + 1
        return self._last

    def gradients(self, evaluation: FullEvaluation) -> _Gradients:
        values, errors = np.zeros((2, len(evaluation.excess), len(evaluation.x)))
        for event in np.flatnonzero(np.isfinite(evaluation.excess)).tolist():
            samples, log_weights, _ = self.inner.failures(evaluation, event)
            shares, scores = np.exp(log_weights - log_weights.max()), samples.scores()
            shares /= shares.sum()
            if np.isfinite(scores).all():
                values[event] = scores @ shares
                errors[event] = np.sqrt((scores - values[event, :, None]) ** 2 @ shares**2)
            else:
                errors[event] = np.inf
        return _Gradients(values, errors)


def objection(job: Job, options: Options) -> str | None:
    advice = "method.sampling=cross_entropy" if options.sampling == "plain" else None
    return outcomes.objection(job, reweights=True, for_rare_targets=advice)


@optimizer(objection=objection, takes_data=False)
def score_function(job: Job, options: Options) -> Outcome:
    """Design for a pf target by SLSQP with score-function gradients; the trust region's baseline.

    minimize cost(x) over the design space, subject to ln pf(x) <= ln(target) for each event.
    """
    plain = options.sampling == "plain"
    samples = job.samples(max(sample_size(job.problem) * plain, DEFAULT_SAMPLES))
    start = job.feasible_start()
    if start is None:
        return endings.no_allowed_design(job)
    sampling = Sampling(samples, None if plain else _FLOOR, True, options.max_evaluations)
    oracle = _Oracle(inner := InnerLoop(job, sampling))
    history, message = oracle.history, _UNPROVEN
    try:
        current = _approach(oracle, first_evaluation(inner, start))
        if is_saturated(inner, current):  # restoration found no way out
            return outcomes.out_of_reach(inner, 0, {})
        for attempt in range(_ROUNDS):
            scaled = ScaledSpace.ball(job.problem, current.x, _FIRST_STEP / 2**attempt)
            if optimum := _slsqp(oracle, scaled, current, options.max_iterations):
                return outcomes.converged(inner, optimum, len(history), history.details())
            if len(history) >= options.max_iterations:
                message = endings.out_of_iterations(options.max_iterations)
                break
            best = inner.best or current
            if attempt and best is current:
                if not best.meets_target and job.problem.space.active_bounds(best.x).all():
                    return outcomes.out_of_reach(inner, len(history), history.details())
                break
            current = best
    except BudgetSpent as spent:
        message = outcomes.out_of_budget(getattr(options, spent.own_option()))
    return outcomes.unfinished(inner, start, message, len(history), history.details())


def _approach(oracle: _Oracle, start: FullEvaluation) -> FullEvaluation:
    """Bisects the way to the cheapest design until failures show, since ln pf needs some."""
    if start.violation >= _NEAR:
        return start
    problem, scaled = oracle.inner.problem, ScaledSpace.ball(oracle.inner.problem, start.x, 1.0)
    cheapest = scaled.minimize((scaled.cost, scaled.cost_gradient), np.zeros(len(start.x))).x
    safe, low, high, share = start, 0.0, 1.0, 1.0
    for _ in range(_BISECTIONS):
        allowed = problem.space.project(scaled.design(share * cheapest))
        evaluation = oracle.at(start.x if allowed is None else allowed)
        if evaluation.meets_target:
            safe, low = evaluation, share
        else:
            high = share
        if safe.violation >= _NEAR or low == high:
            break
        share = (low + high) / 2
    return safe


def _slsqp(
    oracle: _Oracle, scaled: ScaledSpace, start: FullEvaluation, max_iterations: int
) -> outcomes.Optimum | None:
    """The optimum, or None if SLSQP ends or stalls before one shows."""
    oracle.waited = 0
    # SLSQP has one tolerance. This scale makes it accept a violation of one standard error,
    # and aiming that much below the target makes up for it.
    margin = np.maximum(np.where(start.excess >= _NEAR, start.margin, start.margin.min()), 1e-3)
    scale = _TOLERANCE / margin

    def values(step: Floats) -> Floats:
        if oracle.waited >= _PATIENCE:
            raise _Stop(None)
        excess = np.maximum(oracle.at(scaled.design(step)).excess, math.log(_FLOOR))
        return np.asarray(scale * (excess + margin))

    def gradients(step: Floats) -> Floats:
        evaluation = oracle.at(scaled.design(step))
        pf = max(interval.value for interval in evaluation.intervals)
        passes = oracle.inner.evaluator.passes
        oracle.history.add(design=evaluation.x, cost=evaluation.cost, pf=pf, passes=passes)
        found = oracle.gradients(evaluation)
        if optimum := _as_optimum(scaled.problem, evaluation, found):
            raise _Stop(optimum)
        if len(oracle.history) >= max_iterations:
            raise _Stop(None)
        return np.asarray(scale[:, None] * found.values * scaled.unit)

    try:
        origin, cost = np.zeros(len(start.x)), (scaled.cost, scaled.cost_gradient)
        found = scaled.minimize(
            cost, origin, [Constraints(values, gradients)], ftol=_TOLERANCE, maxiter=max_iterations
        )
        gradients(found.x)
    except _Stop as stop:
        return stop.optimum
    return None


def _as_optimum(
    problem: Problem, evaluation: FullEvaluation, gradients: _Gradients
) -> outcomes.Optimum | None:
    """None unless the limits that bind balance the cost's gradient, within the noise.

    SLSQP's own word does not do: it also reports success when noise has cut its steps short.
    """
    if not evaluation.meets_target or not problem.space.is_allowed(evaluation.x):
        return None
    scaled = ScaledSpace.ball(problem, evaluation.x, _FIRST_STEP)
    origin = np.zeros(len(evaluation.x))
    binding = evaluation.excess >= -3 * evaluation.margin - 2e-3
    rows, errors = gradients.values[binding] * scaled.unit, gradients.errors[binding] * scaled.unit
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    noises = np.linalg.norm(errors, axis=1, keepdims=True)
    if (noises >= outcomes.MAX_GRADIENT_ERROR * lengths).any():
        return None
    assert scaled.limits.jacobian is not None
    values, limits = scaled.limits.values(origin), scaled.limits.jacobian(origin)
    equal = problem.space.equalities
    bounds = np.diag(problem.space.active_bounds(evaluation.x))
    normals = np.vstack([rows / lengths, limits[values >= -_TOLERANCE], -limits[equal], bounds])
    pull = scaled.cost_gradient(origin)
    multipliers, _ = optimize.nnls(normals.T, -pull)
    # Each variable is judged on its own scale, or one with generous bounds would hide the rest.
    nearby = np.abs(scaled.cost_gradient(origin - _TOLERANCE * np.sign(pull)) - pull)
    noise = multipliers[: len(rows)] @ (errors / lengths)
    allowed = _LEAST_RESIDUAL * np.abs(pull) + nearby + noise + 1e-12
    _, residual = optimize.nnls((normals / allowed).T, -pull / allowed)
    if residual > 2 * math.sqrt(max(len(pull) - 1, 1)):
        return None
    return outcomes.Optimum(evaluation, float((noises / lengths).max(initial=0)))
