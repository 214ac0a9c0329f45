"""Trials: whether one choice of the discrete variables meets the targets, and at what cost.

A design of discrete variables alone is estimated ever more finely, on independent samples, until
its probability is clearly on one side of the target. With continuous variables too, those are
optimized with the discrete ones held.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.errors import BudgetSpent
from rbo_dist.estimate.automatic import estimate_automatically
from rbo_dist.estimate.design_point.limit_states import LimitStates, Settings
from rbo_dist.estimate.form.analysis import analyse
from rbo_dist.estimate.precision import LEAST_BUDGET, Precision
from rbo_dist.method import Job, Outcome, Status
from rbo_dist.optimize.beta_target import reason_to_sample
from rbo_dist.optimize.discrete.batch import risk_nodes
from rbo_dist.optimize.risk import first_order, risks_in
from rbo_dist.problem.held import with_held
from rbo_dist.problem.objective import risks_of
from rbo_dist.problem.problem import Problem
from rbo_dist.problem.system import as_system
from rbo_dist.problem.target import TargetKind
from rbo_dist.sampling.probability import Estimate, estimate_probabilities
from rbo_dist.sampling.streams import Samples

# The coefficients of variation of the looks at a design. The cheapest design under a shared target
# often lies within 1% of it.
LOOKS = (0.03, 0.008, 0.0025, 0.0008)
_MOST_NUMBERS, _MOST_OF_A_MODEL = 300_000_000, 20_000_000  # drawn in one look; some seconds
# Standard errors by which a design must clear its target, or miss it: before the last look, and at
# it. A design that passes there and truly misses does so by about a thousandth.
_CLEAR, _AT_LAST = 3.0, 1.0
_SEARCHES = 5  # for each mode's design points, since one can hide behind another

# The continuous search that a job calls for.
Solver = Callable[[Job], Outcome]


class Verdict(Enum):
    MET = auto()
    MISSED = auto()
    UNDECIDED = auto()  # too near its target to tell, or its continuous search did not converge
    BROKEN = auto()  # it breaks a constraint
    UNDEFINED = auto()  # the problem has no value there


@dataclass(frozen=True, eq=False)
class Trial:
    x: Floats
    verdict: Verdict
    cost: float = math.inf
    estimates: Sequence[Estimate] = ()
    missed: Sequence[int] = ()  # the events that decided against it
    samples: Samples | None = None  # of its last look, if that was a fine one
    message: str = ""
    check_cov: float | None = None
    risks: Mapping[str, float] = field(default_factory=dict)  # pf and beta, as the cost uses them


def is_first_order(job: Job) -> bool:
    return job.problem.target_kind == TargetKind.BETA and not reason_to_sample(job)


def judged(job: Job, x: Floats, label: int, looks: Sequence[float], by_form: bool) -> Trial:
    """Of a design whose variables are all discrete. Its cost is left to the caller."""
    problem = job.problem
    if by_form and (by_index := _by_index(job, x)):
        return by_index
    if problem.has_data:
        return _verdict(job, x, estimate_probabilities(job.evaluator, x, job.samples()), 0.0)
    sure = float(special.ndtri(job.confidence)) if job.confidence else 0.0
    numbers = _MOST_OF_A_MODEL if problem.model else _MOST_NUMBERS
    most = max(numbers // len(problem.random_names), LEAST_BUDGET)
    for look, cov in enumerate(looks):
        seed = Samples((*job.seed, "trial", label, look), job.sample_count or 0)
        evaluator = job.evaluator.afresh(cached=False)
        room = (
            math.inf
            if job.evaluator.limit is None
            else job.evaluator.limit - job.evaluator.evaluations
        )
        if room < LEAST_BUDGET:
            raise BudgetSpent("method.max_evaluations")
        found = estimate_automatically(evaluator, x, seed, Precision(cov, int(min(most, room))))
        job.evaluator.evaluations += evaluator.evaluations
        job.evaluator.gradient_evaluations += evaluator.gradient_evaluations
        job.evaluator.passes += evaluator.passes
        if job.sample_count or not problem.targets:
            trial = _verdict(job, x, found.estimates, sure)
            break
        is_last = cov == LOOKS[-1] or not found.is_settled
        # Each earlier look spends a little of the confidence.
        errors = max(_AT_LAST, sure + 0.2) if is_last else max(_CLEAR, sure + 1.5)
        trial = _verdict(job, x, found.estimates, errors)
        if trial.verdict != Verdict.UNDECIDED or is_last:
            break
    return replace(trial, samples=found.samples if look else None)


def with_risks(job: Job, trial: Trial, label: int) -> Trial:
    """For a cost that uses pf or beta."""
    problem, estimates = job.problem, trial.estimates
    if len(problem.events) > 1 or not estimates[0].pf.high >= 0:
        evaluator = replace(job.evaluator.afresh(), problem=as_system(problem))
        own = replace(job, problem=evaluator.problem, evaluator=evaluator)
        estimates = judged(own, trial.x, label, LOOKS[1:2], False).estimates
        job.evaluator.count(evaluator.evaluations)
    risks = risks_of(estimates[0].pf.value)
    if "beta" in risk_nodes(problem) and not first_order.reason_to_sample(job):
        with suppress(first_order.NoDesignPoint):
            index = first_order.FirstOrderRisk(job)
            risks["beta"] = index.reading(index.search(trial.x, thoroughly=True)).risks["beta"]
    return replace(trial, risks=risks)


def _verdict(job: Job, x: Floats, estimates: Sequence[Estimate], errors: float) -> Trial:
    missed, unclear, power = [], [], errors / 1.96  # the intervals are of 95%
    for event, (target, estimate) in enumerate(zip(job.problem.targets, estimates, strict=False)):
        found = estimate.of(target.kind)
        if found.value - power * (found.value - found.low) > target.probability:
            missed.append(event)
        elif not found.value + power * (found.high - found.value) <= target.probability:
            unclear.append(event)
    verdict = Verdict.MISSED if missed else Verdict.UNDECIDED if unclear else Verdict.MET
    return Trial(x, verdict, estimates=estimates, missed=missed or unclear)


def _by_index(job: Job, x: Floats) -> Trial | None:
    """None where FORM does not converge, so that the pf which beta stands for decides."""
    settings, problem = Settings(searches=_SEARCHES), job.problem
    found = analyse(LimitStates(job.evaluator, settings), x, settings, job.seed)
    if not (found.settled and found.has_points):
        return None
    estimates = [found.estimate(event) for event in problem.events]
    pairs = enumerate(zip(estimates, problem.targets, strict=True))
    missed = [
        event for event, (own, target) in pairs if own.beta < target.level - settings.tolerance
    ]
    return Trial(x, Verdict.MISSED if missed else Verdict.MET, estimates=estimates, missed=missed)


def optimized(job: Job, x: Floats, held: Sequence[int], solve: Solver) -> Trial:
    """With the variables `held` at their values in `x`, and the others optimized from theirs."""
    problem = with_held(job.problem, tuple((i, float(x[i])) for i in held))
    free = [i for i in range(len(x)) if i not in held]
    limit = job.evaluator.limit
    # The continuous searches keep to a budget by themselves.
    evaluator = replace(job.evaluator, problem=problem, calls=None, limit=None)
    try:
        outcome = solve(replace(job, problem=problem, evaluator=evaluator, start=x[free]))
    finally:
        job.evaluator.passes, job.evaluator.evaluations = evaluator.passes, evaluator.evaluations
        job.evaluator.gradient_evaluations = evaluator.gradient_evaluations
    if limit is not None and evaluator.evaluations >= limit and outcome.status != Status.CONVERGED:
        raise BudgetSpent("method.max_evaluations")
    x = x.copy()
    x[free] = x[free] if outcome.x is None else np.asarray(outcome.x)
    verdicts = {Status.CONVERGED: Verdict.MET, Status.INFEASIBLE: Verdict.MISSED}
    verdict = verdicts.get(Status(outcome.status), Verdict.UNDECIDED)
    risks = risks_in(outcome)
    return Trial(
        x, verdict, math.inf, outcome.estimates, (), None, outcome.message, outcome.check_cov, risks
    )


def breaks_for_good(problem: Problem, x: Floats) -> bool:
    """Whether a constraint on the discrete variables alone is broken."""
    graph, design = problem.formulas.graph, [*problem.formulas.design.values()]
    continuous = {node for i, node in enumerate(design) if i not in problem.space.choices}
    pairs = zip(problem.constraints, problem.space.broken(x), strict=True)
    return any(
        is_broken and continuous.isdisjoint(graph.schedule([each.node]))
        for each, is_broken in pairs
    )
