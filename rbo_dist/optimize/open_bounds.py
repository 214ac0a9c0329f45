"""Open bounds. Every method gets finite ones, which move out while its design lies on them."""

from collections.abc import Callable
from dataclasses import replace

from rbo_dist.arrays import Floats
from rbo_dist.method import Job, Outcome, Status
from rbo_dist.problem.design_space import DesignSpace

_WIDENINGS = 6  # reach some 1e10 times the start; a design beyond that has no optimum


def solve_within_reach(job: Job, solve: Callable[[Job], Outcome]) -> tuple[Job, Outcome]:
    """The job with the bounds that its last outcome, a valid one, was found within."""
    while wider := job.problem.space.widened(job.start):
        job = _within(job, wider, job.start)
    outcome = solve(job)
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


def _within(job: Job, space: DesignSpace, start: Floats) -> Job:
    # The formulas stay, so the evaluator and its counts do too, but for the bounds that it shows.
    problem = job.evaluator.problem = replace(job.problem, space=space)
    return replace(job, problem=problem, start=start.copy())
