"""Whether a double loop suits a job, and what to say when it has ended."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from rbo_dist.arrays import Floats
from rbo_dist.estimate.cross_entropy import too_few_samples
from rbo_dist.method import Detail, Job, Outcome, Status, too_rare_by_default
from rbo_dist.optimize import endings
from rbo_dist.papers.double_loop.inner_loop import FullEvaluation, InnerLoop
from rbo_dist.papers.double_loop.reweighting import reweighting_obstacle
from rbo_dist.problem.target import TargetKind
from rbo_dist.sampling.probability import sample_size

# The standard error of a gradient of ln pf, as a share of its length, above which it is no guide.
MAX_GRADIENT_ERROR = 0.2
_LEAST_FAILURES = 25  # expected at the target, which is a coefficient of variation of 0.2
_COARSE = 1.6  # the most by which the interval of a final estimate may pass the target
_FOR_OTHER_TARGETS = {TargetKind.BUFFERED_PF: "sborm", TargetKind.BETA: "nested_form"}


@dataclass(frozen=True)
class Optimum:
    evaluation: FullEvaluation
    gradient_error: float  # the largest among the events that bind


def objection(job: Job, reweights: bool, for_rare_targets: str | None) -> str | None:
    """`for_rare_targets` is the advice of a method that samples plainly, and else None."""
    problem = job.problem
    if (kind := problem.target_kind) in _FOR_OTHER_TARGETS:
        return (
            f"it needs a pf target, not {kind}. Change the target, or use "
            f"method={_FOR_OTHER_TARGETS[kind]}."
        )
    if reweights and (obstacle := reweighting_obstacle(problem)):
        return (
            f"{obstacle}, and samples can be reweighted only where the design sets parameters of "
            "distributions with a fixed range. Use method=dftr, or method=auto for a rare target."
        )
    if for_rare_targets is None:
        return too_few_samples(job)
    level = min(target.level for target in problem.targets)
    if job.sample_count is not None and job.sample_count * level < _LEAST_FAILURES:
        return (
            f"{job.sample_count:,} plain samples cannot steer to a probability of {level:g}, which "
            f"takes at least {math.ceil(_LEAST_FAILURES / level):,}. Give "
            f"samples={sample_size(problem)}, or use {for_rare_targets}."
        )
    return too_rare_by_default(job)


def converged(
    inner: InnerLoop, optimum: Optimum, iterations: int, details: Mapping[str, Detail]
) -> Outcome:
    status, message, final = Status.CONVERGED, "", optimum.evaluation
    if optimum.gradient_error > MAX_GRADIENT_ERROR / 2:
        message = (
            f"The gradients of ln pf are uncertain by {optimum.gradient_error:.0%}, so a cheaper "
            "design may lie along the boundary. Raise samples to find out."
        )
    for pf, level in zip(final.intervals, inner.targets, strict=True):
        if pf.high > _COARSE * level:
            status = Status.NOT_CONVERGED
            message = (
                f"The samples are too coarse to show that the design meets its target: pf may be "
                f"up to {pf.high:.3g}, against {level:g}. Raise samples, or use method=auto."
            )
    return _outcome(status, message, final, iterations, details)


def unfinished(
    inner: InnerLoop, start: Floats, message: str, iterations: int, details: Mapping[str, Detail]
) -> Outcome:
    """With the best design seen."""
    best = inner.best
    if best is None:
        message += " Not even the start was evaluated."
        return Outcome(
            status=Status.NOT_CONVERGED,
            message=message,
            x=start,
            iterations=iterations,
            details=details,
        )
    if not best.meets_target:
        message += " It does not meet the target."
    return _outcome(Status.NOT_CONVERGED, message, best, iterations, details)


def out_of_reach(inner: InnerLoop, iterations: int, details: Mapping[str, Detail]) -> Outcome:
    best = inner.best
    assert best is not None
    message = endings.out_of_reach(inner.problem, best.x)
    return _outcome(Status.INFEASIBLE, message, best, iterations, details)


def out_of_budget(limit: int | None) -> str:
    return (
        f"Stopped short of {limit:,} evaluations without converging; this is the best design seen. "
        "Raise method.max_evaluations, or start nearer."
    )


def _outcome(
    status: Status,
    message: str,
    final: FullEvaluation,
    iterations: int,
    details: Mapping[str, Detail],
) -> Outcome:
    return Outcome(
        status=status,
        message=message,
        x=final.x,
        estimates=final.estimates,
        iterations=iterations,
        details=details,
    )
