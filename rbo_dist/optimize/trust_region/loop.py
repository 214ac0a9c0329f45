"""The trust-region loop (Algorithm 1 of both papers), which the three methods share."""

import math
from enum import Enum, auto

import numpy as np
from scipy import special

from rbo_dist.method import History, Job, Outcome, Status
from rbo_dist.optimize import endings
from rbo_dist.optimize.double_loop import verdicts
from rbo_dist.optimize.double_loop.frame import nearest_allowed
from rbo_dist.optimize.double_loop.restoration import first_visit
from rbo_dist.optimize.double_loop.visits import BudgetSpent, Sampling, Visit, Visitor
from rbo_dist.optimize.trust_region.model import MIN_RADIUS, Model, build_model
from rbo_dist.optimize.trust_region.options import Options
from rbo_dist.optimize.trust_region.subproblem import Step, solve_subproblem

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
    start = nearest_allowed(job.problem, job.start, sampling.samples.generator("projection"))
    if start is None:
        return Outcome(Status.INFEASIBLE, endings.NO_DESIGN, job.start, (), iterations=0)
    visitor, history = Visitor(job, sampling), History()
    try:
        end = _search(visitor, first_visit(visitor, start, "start"), options, history)
    except BudgetSpent:
        end = None
    iterations, details, best = max(len(history) - 1, 0), history.details(), visitor.best
    if isinstance(end, Visit):
        return verdicts.converged(visitor, end, iterations, details)
    if end is _Ending.OUT_OF_REACH and best and not best.meets_target:
        message = endings.out_of_reach(job.problem, best.x)
        return Outcome(Status.INFEASIBLE, message, best.x, best.estimates, iterations, details)
    messages = {
        None: verdicts.out_of_budget(options.max_evaluations or 0),
        _Ending.OUT_OF_ITERATIONS: endings.out_of_iterations(iterations),
    }
    return verdicts.unfinished(visitor, start, messages.get(end, _STALLED), iterations, details)


def _search(visitor: Visitor, center: Visit, options: Options, history: History) -> Visit | _Ending:
    radius, best, waited = options.radius, visitor.best, 0
    model, settled = None, False
    _record(history, visitor, center, radius, accepted=True, direct=False)
    for iteration in range(options.max_iterations):
        generator = visitor.sampling.samples.generator("points", iteration)
        model = build_model(visitor, center, radius, options, generator, model)
        if model is None:
            return _Ending.STALLED
        step = solve_subproblem(model, center)
        trial = visitor.visit(step.x, iteration)
        accepted = _accepts(trial, center, options)
        _record(history, visitor, trial, model.frame.radius, accepted, model.is_direct)
        # One model alone may have its optimum inside by chance, so two in a row must.
        if settled and _is_optimum(trial, step, model, center):
            return trial
        if settled and step.is_last and step.restores and (trial.excess > 3 * trial.cov).any():
            return _Ending.OUT_OF_REACH
        settled = step.is_last
        if accepted:
            center, radius = trial, min(options.grow * model.frame.radius, 1.0)
        elif unforeseen := _unforeseen(trial, model):
            share = min(_share_to_target(center, trial, event) for event in unforeseen)
            radius = min(share, options.shrink) * step.length * model.frame.radius
        else:
            # A center whose estimate was too low would lead every later step astray.
            center = visitor.visit(center.x, iteration, "again")
            radius = options.shrink * model.frame.radius
        best, waited = visitor.best, (waited + 1) * (visitor.best is best)
        if waited >= _PATIENCE or radius < MIN_RADIUS:
            return _Ending.STALLED
    return _Ending.OUT_OF_ITERATIONS


def _accepts(trial: Visit, center: Visit, options: Options) -> bool:
    allowance = 2 * trial.margin if options.acceptance == "tolerant" else 0.0
    return bool((trial.excess <= allowance).all()) or trial.violation < center.violation


def _is_optimum(trial: Visit, step: Step, model: Model, center: Visit) -> bool:
    """The model's optimum is inside its region, rests on clear slopes, and held up when tried."""
    if not step.is_last or step.restores or not trial.meets_target:
        return False
    return all(
        model.surrogates[event].slope_error <= verdicts.MAX_SLOPE_ERROR
        and trial.excess[event] >= -3 * center.cov[event]
        for event in step.binding
    )


def _unforeseen(trial: Visit, model: Model) -> list[int]:
    """The events that the trial violates and that had no surrogate."""
    return [e for e in np.flatnonzero(trial.excess > 0).tolist() if e not in model.surrogates]


def _share_to_target(center: Visit, trial: Visit, event: int) -> float:
    """How far along the step the event nears its target, by the reliability index's secant."""
    safe, unsafe = center.intervals[event].value, trial.intervals[event].value
    if safe == 0 or unsafe >= 1:
        return 0.5
    aim = 0.8 * unsafe / math.exp(trial.excess[event])
    first, last, wanted = special.ndtri([safe, unsafe, aim])
    return max(float((wanted - first) / (last - first)), 0.1)


def _record(
    history: History, visitor: Visitor, visit: Visit, radius: float, accepted: bool, direct: bool
) -> None:
    history.add(
        design=visit.x,
        cost=visit.cost,
        pf=max(interval.value for interval in visit.intervals),
        radius=radius,
        accepted=accepted,
        direct=direct,
        passes=visitor.evaluator.passes,
    )
