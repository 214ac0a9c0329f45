"""`method=auto`: the choice of a method for a problem, and the reason for it."""

from dataclasses import dataclass, replace
from typing import Any

from rbo_dist.estimate import automatic
from rbo_dist.estimate.precision import Precision
from rbo_dist.method import Job, Method, Outcome
from rbo_dist.optimize import tail_sqp


@dataclass(frozen=True)
class Options:
    # Of the estimate, for a problem with no design.
    cov: float = Precision.cov
    max_evaluations: int | None = None

    def __post_init__(self) -> None:
        self.precision()

    def precision(self) -> Precision:
        budget = self.max_evaluations
        return Precision(self.cov, Precision.max_evaluations if budget is None else budget)


@dataclass(frozen=True)
class _Choice:
    method: Method
    options: Any
    words: str


def _choose(job: Job, options: Options) -> _Choice:
    if not job.problem.design_names:
        return _Choice(automatic.METHOD, options.precision(), "")  # it gives its own reasons
    own = tail_sqp.Options(max_evaluations=options.max_evaluations)
    if job.problem.targets and tail_sqp.is_weighted(job, own):
        return _Choice(
            tail_sqp.METHOD, own, "Chose tail_sqp on weighted samples: the target is rare."
        )
    words = "Chose tail_sqp on plain samples: enough of them fail at the target."
    return _Choice(tail_sqp.METHOD, own, words)


def run(job: Job, options: Options) -> Outcome:
    choice = _choose(job, options)
    outcome = choice.method.run(job, choice.options)
    return replace(outcome, message=f"{choice.words} {outcome.message}".strip())


def objection(job: Job, options: Options) -> str | None:
    if job.confidence and not job.problem.design_names:
        return "'confidence' is for designs, and the problem has none. Remove that key."
    choice = _choose(job, options)
    return choice.method.objection(job, choice.options)


METHOD = Method(Options, run, objection, optimizes=True, honours_confidence=True)
