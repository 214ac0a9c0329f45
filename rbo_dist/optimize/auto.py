"""`method=auto`: the choice of a method for a problem."""

from dataclasses import dataclass, replace

from rbo_dist.estimate import monte_carlo
from rbo_dist.method import Job, Method, Outcome
from rbo_dist.optimize import sborm


@dataclass(frozen=True)
class Options:
    pass


def _choose(job: Job) -> tuple[str, Method]:
    if job.problem.design_names:
        return "sborm", sborm.METHOD
    return "monte_carlo", monte_carlo.METHOD


def run(job: Job, options: Options) -> Outcome:
    name, method = _choose(job)
    outcome = method.run(job, method.options())
    return replace(outcome, message=f"Chose {name}. {outcome.message}".strip())


def objection(job: Job, options: Options) -> str | None:
    _, method = _choose(job)
    return method.objection(job, method.options())


METHOD = Method(Options, run, objection, optimizes=True, takes_data=True)
