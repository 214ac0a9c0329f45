"""The trust-region loop (Algorithm 1 of both papers), which the three methods share."""

from enum import Enum, auto

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.errors import BudgetSpent
from rbo_dist.method import History, Job, Outcome
from rbo_dist.optimize import endings
from rbo_dist.papers.double_loop import verdicts
from rbo_dist.papers.double_loop.restoration import first_visit
from rbo_dist.papers.double_loop.visits import Sampling, Visit, Visitor
from rbo_dist.papers.trust_region import radii
from rbo_dist.papers.trust_region.model import MIN_RADIUS, Model, build_model
from rbo_dist.papers.trust_region.options import Options
from rbo_dist.papers.trust_region.subproblem import Step, solve_subproblem

_PATIENCE = 50  # iterations without a better design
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
    visitor, history = Visitor(job, sampling), History()
    end: verdicts.Optimum | _Ending | str
    try:
        end = _search(visitor, first_visit(visitor, start, "start"), options, history)
    except BudgetSpent as spent:
        end = verdicts.out_of_budget(getattr(options, spent.own_option()))
    iterations, details, best = max(len(history) - 1, 0), history.details(), visitor.best
    if isinstance(end, verdicts.Optimum):
        return verdicts.converged(visitor, end, iterations, details)
    if end is _Ending.OUT_OF_REACH and best and not best.meets_target:
        return verdicts.out_of_reach(visitor, iterations, details)
    if end is _Ending.OUT_OF_ITERATIONS:
        end = endings.out_of_iterations(iterations)
    message = end if isinstance(end, str) else _STALLED
    return verdicts.unfinished(visitor, start, message, iterations, details)


def _search(
    visitor: Visitor, center: Visit, options: Options, history: History
) -> verdicts.Optimum | _Ending:
    region, best, waited = np.full(len(center.x), options.radius), visitor.best, 0
    model, was_settled = None, False
    _record(history, visitor, center, region, accepted=True, direct=False)
    for iteration in range(options.max_iterations):
        generator = visitor.sampling.samples.generator("points", iteration)
        model = build_model(visitor, center, region, options, generator, model)
        if model is None:
            return _Ending.STALLED
        step = solve_subproblem(model, center)
        trial = visitor.visit(step.x, iteration)
        accepted = _accepts(trial, center, options)
        _record(history, visitor, trial, model.frame.radii, accepted, model.is_direct)
        settled = step.is_last and radii.stretches(model).max() == 1
        # One model alone may have its optimum inside by chance, so two in a row must.
        if settled and was_settled:
            if _is_optimum(trial, step, model, center):
                return verdicts.Optimum(trial, model.gradient_error(step.binding))
            if step.restores and (trial.excess > 3 * trial.cov).any():
                return _Ending.OUT_OF_REACH
        if accepted:
            center, region = trial, radii.after_acceptance(model, step, options)
        elif unforeseen := _unforeseen(trial, model):
            region = radii.after_surprise(model, center, trial, unforeseen, options)
        else:
            # A center whose estimate was too low would lead every later step astray.
            center = visitor.visit(center.x, iteration, "again")
            region = options.shrink * radii.stretches(model) * model.frame.radii
        was_settled, best, waited = settled, visitor.best, (waited + 1) * (visitor.best is best)
        if waited >= _PATIENCE or region.max() < MIN_RADIUS:
            return _Ending.STALLED
    return _Ending.OUT_OF_ITERATIONS


def _accepts(trial: Visit, center: Visit, options: Options) -> bool:
    allowance = 2 * trial.margin if options.acceptance == "tolerant" else 0.0
    return bool((trial.excess <= allowance).all()) or trial.violation < center.violation


def _is_optimum(trial: Visit, step: Step, model: Model, center: Visit) -> bool:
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


def _unforeseen(trial: Visit, model: Model) -> list[int]:
    """The events that the trial violates and that had no surrogate."""
    return [e for e in np.flatnonzero(trial.excess > 0).tolist() if e not in model.surrogates]


def _record(
    history: History, visitor: Visitor, visit: Visit, region: Floats, accepted: bool, direct: bool
) -> None:
    history.add(
        design=visit.x,
        cost=visit.cost,
        pf=max(interval.value for interval in visit.intervals),
        radius=region,
        accepted=accepted,
        direct=direct,
        passes=visitor.evaluator.passes,
    )
