"""Words for how a search ended, shared by the optimizers."""

from rbo_dist.arrays import Floats
from rbo_dist.method import Job, Outcome, Status
from rbo_dist.problem.problem import Problem


def no_allowed_design(job: Job) -> Outcome:
    message = "No design satisfies the bounds and the constraints together. Relax one of them."
    return Outcome(status=Status.INFEASIBLE, message=message, x=job.start, iterations=0)


def describe_bounds(problem: Problem, x: Floats) -> str:
    return ", ".join(
        f"{name} at its {'upper' if side > 0 else 'lower'} bound {value:g}"
        for name, value, side in zip(
            problem.design_names, x, problem.space.active_bounds(x), strict=True
        )
        if side
    )


def out_of_reach(problem: Problem, x: Floats, how: str = "") -> str:
    text = f"No design that meets the target{how} was found; this is the most reliable one seen"
    if bounds := describe_bounds(problem, x):
        return f"{text}, with {bounds}. Widen the bounds, relax the target, or try other starts."
    return f"{text}. Relax the target or the constraints, or try other starts."


def out_of_iterations(limit: int) -> str:
    return (
        f"Stopped after {limit} iterations without converging; this is the best design seen. "
        "Raise method.max_iterations, or try other starts."
    )
