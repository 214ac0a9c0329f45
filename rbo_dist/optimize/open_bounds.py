"""Open bounds. Every method gets finite ones, which move out while its design lies on them."""

import math
from collections.abc import Callable
from dataclasses import replace

from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.errors import EvaluationError
from rbo_dist.method import Job, Outcome, Status
from rbo_dist.optimize.risk import risks_in
from rbo_dist.problem.design_space import DesignSpace

_BLIND_WIDENINGS = 4  # of all open sides, while the design is infeasible or likely to fail
_LIKELY = 0.1
_WIDENINGS = 6  # reach some 1e10 times the start; a design beyond that has no optimum


def solve_within_reach(job: Job, solve: Callable[[Job], Outcome]) -> tuple[Job, Outcome]:
    """The job with the bounds that its last outcome, a valid one, was found within."""
    while wider := job.problem.space.widened(job.start):
        job = _within(job, wider, job.start)
    job, outcome = _past_plateau(job, solve(job), solve)
    for _ in range(_WIDENINGS):
        if outcome.x is None or not (wider := job.problem.space.widened(outcome.x)):
            return job, outcome
        outcome = solve(job := _within(job, wider, outcome.x))
    space = job.problem.space
    if outcome.x is None or not (wider := space.widened(outcome.x)):
        return job, outcome
    moved = int((wider.width != space.width).argmax())
    name = job.problem.design_names[moved]
    found = f"{name} ran to {outcome.x[moved]:.3g} on its open side"
    if outcome.status == Status.INFEASIBLE:
        message = f"No design meets the target, though {found}. Relax the target."
        return job, replace(outcome, message=message)
    message = f"There seems to be no optimum: {found}. Check the cost, or bound {name}."
    return job, replace(outcome, status=Status.NOT_CONVERGED, message=message)


def _past_plateau(
    job: Job, outcome: Outcome, solve: Callable[[Job], Outcome]
) -> tuple[Job, Outcome]:
    """Where every design within the bounds surely fails, nothing leads a search to an open side."""
    if not job.problem.space.open_sides:
        return job, outcome
    wider_job, found = job, outcome
    for _ in range(_BLIND_WIDENINGS):
        space = wider_job.problem.space
        if found.x is None or space.widened(found.x) or not _fails(found):
            break
        for end in (space.lower, space.upper):
            space = space.widened(end) or space
        try:
            found = solve(wider_job := _within(wider_job, space, found.x))
        except EvaluationError:  # the user did not ask for designs so far out
            break
        if _merit(job, found) < _merit(job, outcome):
            job, outcome = wider_job, found
    return _within(job, job.problem.space, job.start), outcome


def _fails(outcome: Outcome) -> bool:
    risks = risks_in(outcome)
    pf = risks.get("pf", special.ndtr(-risks.get("beta", math.inf)))
    return pf > _LIKELY or outcome.status == Status.INFEASIBLE


def _merit(job: Job, outcome: Outcome) -> float:
    objective, risks = job.problem.objective, risks_in(outcome)
    if outcome.status != Status.CONVERGED or not objective or objective.risk_nodes.keys() - risks:
        return math.inf
    return objective.value(outcome.x, risks)


def _within(job: Job, space: DesignSpace, start: Floats) -> Job:
    # The formulas stay, so the evaluator and its counts do too, but for the bounds that it shows.
    problem = job.evaluator.problem = replace(job.problem, space=space)
    return replace(job, problem=problem, start=start.copy())
