"""The trust-region loop (Algorithm 1 of both papers), which the three methods share."""

from enum import Enum, auto

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.errors import BudgetSpent
from rbo_dist.method import History, Job, Outcome
from rbo_dist.optimize import endings
from rbo_dist.papers.double_loop import outcomes
from rbo_dist.papers.double_loop.inner_loop import FullEvaluation, InnerLoop, Sampling
from rbo_dist.papers.double_loop.restoration import first_evaluation
from rbo_dist.papers.trust_region import radii
from rbo_dist.papers.trust_region.fitting import MIN_RADIUS, build_model
from rbo_dist.papers.trust_region.model import Model
from rbo_dist.papers.trust_region.options import Options
from rbo_dist.papers.trust_region.subproblem import Step, solve_subproblem

_PATIENCE = 50  # iterations without a better design; generous, since noise refuses many steps
_STALLED = (
    "The search stalled before it could show that this design, the best seen, is an optimum. The "
    "probability may jump with the design, or be too noisy. Raise samples, or use method=auto."
)


class _Ending(Enum):
    OUT_OF_REACH = auto()
    STALLED = auto()
    OUT_OF_ITERATIONS = auto()


def minimize(job: Job, options: Options, sampling: Sampling) -> Outcome:
    start = job.feasible_start()
    if start is None:
        return endings.no_allowed_design(job)
    inner, history = InnerLoop(job, sampling), History()
    end: outcomes.Optimum | _Ending | str
    try:
        end = _search(inner, first_evaluation(inner, start, "start"), options, history)
    except BudgetSpent as spent:
        end = outcomes.out_of_budget(getattr(options, spent.own_option()))
    iterations, details, best = max(len(history) - 1, 0), history.details(), inner.best
    if isinstance(end, outcomes.Optimum):
        return outcomes.converged(inner, end, iterations, details)
    if end is _Ending.OUT_OF_REACH and best and not best.meets_target:
        return outcomes.out_of_reach(inner, iterations, details)
    if end is _Ending.OUT_OF_ITERATIONS:
        end = endings.out_of_iterations(iterations)
    message = end if isinstance(end, str) else _STALLED
    return outcomes.unfinished(inner, start, message, iterations, details)


def _search(
    inner: InnerLoop, center: FullEvaluation, options: Options, history: History
) -> outcomes.Optimum | _Ending:
    region, best, waited = np.full(len(center.x), options.radius), inner.best, 0
    model, was_settled = None, False
    _record(history, inner, center, region, accepted=True, direct=False)
    for iteration in range(options.max_iterations):
        generator = inner.sampling.samples.generator("points", iteration)
        model = build_model(inner, center, region, options, generator, model)
        if model is None:
            return _Ending.STALLED
        step = solve_subproblem(model, center)
        trial = inner.evaluate(step.x, iteration)
        accepted = _accepts(trial, center, options)
        _record(history, inner, trial, model.scaled.radii, accepted, model.is_direct)
        settled = step.is_last and radii.radius_factors(model).max() == 1
        # One model alone may have its optimum inside by chance, so two in a row must.
        if settled and was_settled:
            if _is_optimum(trial, step, model, center):
                return outcomes.Optimum(trial, model.gradient_error(step.binding))
            if step.restores and (trial.excess > 3 * trial.cov).any():
                return _Ending.OUT_OF_REACH
        if accepted:
            center, region = trial, radii.after_acceptance(model, step, options)
        elif unmodelled := _unmodelled(trial, model):
            region = radii.after_unmodelled_failure(model, center, trial, unmodelled, options)
        else:
            # A center whose estimate was too low would lead every later step astray.
            center = inner.evaluate(center.x, iteration, "again")
            region = options.shrink * radii.radius_factors(model) * model.scaled.radii
        was_settled, best, waited = settled, inner.best, (waited + 1) * (inner.best is best)
        if waited >= _PATIENCE or region.max() < MIN_RADIUS:
            return _Ending.STALLED
    return _Ending.OUT_OF_ITERATIONS


def _accepts(trial: FullEvaluation, center: FullEvaluation, options: Options) -> bool:
    allowance = 2 * trial.margin if options.acceptance == "tolerant" else 0.0
    return bool((trial.excess <= allowance).all()) or trial.violation < center.violation


def _is_optimum(trial: FullEvaluation, step: Step, model: Model, center: FullEvaluation) -> bool:
    """The step rests on clear gradients, ends on the boundary, and gains no more than noise."""
    if step.restores or not trial.meets_target or not model.is_clear(step.binding):
        return False
    if not step.binding:
        return True
    noise = 2 * center.cov[step.binding]
    gradients = np.array(
        [np.linalg.norm(model.surrogates[event].gradient) for event in step.binding]
    )
    on_boundary = (trial.excess[step.binding] >= -noise - center.margin[step.binding]).all()
    return bool(on_boundary and step.gain <= np.sum(2 * noise / np.maximum(gradients, 1e-12)))


def _unmodelled(trial: FullEvaluation, model: Model) -> list[int]:
    """The events that the trial violates and that had no surrogate."""
    return [e for e in np.flatnonzero(trial.excess > 0).tolist() if e not in model.surrogates]


def _record(
    history: History,
    inner: InnerLoop,
    evaluation: FullEvaluation,
    region: Floats,
    accepted: bool,
    direct: bool,
) -> None:
    history.add(
        design=evaluation.x,
        cost=evaluation.cost,
        pf=max(interval.value for interval in evaluation.intervals),
        radius=region,
        accepted=accepted,
        direct=direct,
        passes=inner.evaluator.passes,
    )
