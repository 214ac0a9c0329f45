"""The first-order reliability method: one design-point loop, with five step rules."""

import math
from dataclasses import dataclass
from functools import partial

from rbo_dist.estimate.design_point import steps
from rbo_dist.estimate.design_point.limit_states import LimitStates, Settings
from rbo_dist.estimate.form.analysis import analyse, has_parallel_modes, is_system
from rbo_dist.method import Job, Method, Outcome, Status


@dataclass(frozen=True)
class BaselineOptions(Settings):
    max_iterations: int = 500  # these rules converge only linearly


def estimate(job: Job, options: Settings, make_rule: steps.RuleFactory) -> Outcome:
    events = job.problem.events
    found = analyse(LimitStates(job.evaluator, options), job.start, options, job.seed, make_rule)
    if not found.settled:
        return found.without_answer()
    estimates = [found.estimate(event) for event in events]
    if math.isinf(min(each.beta for each in estimates)):
        return found.without_answer()
    message = found.remarks()
    if any(map(is_system, events)):
        message += " pf and beta are the system's, from the tangent planes of all its modes."
    elif any(len(found.points_of(event)) > 1 for event in events):
        message += " beta is the nearest one's, and pf counts them all."
    details = found.history() | found.details()
    return Outcome(
        Status.CONVERGED, message.strip(), job.start, estimates, found.iterations, details
    )


def objection(job: Job, options: Settings) -> str | None:
    return has_parallel_modes(job.problem, "Use method=importance.")


def _method(make_rule: steps.RuleFactory, options: type[Settings] = BaselineOptions) -> Method:
    return Method(options, partial(estimate, make_rule=make_rule), objection, optimizes=False)


TRSQP = _method(steps.TrustRegion, Settings)
HLRF = _method(steps.HasoferLind)
IHLRF = _method(steps.LineSearch)
DSTM = _method(steps.DirectionalStability)
CFSL = _method(steps.ConjugateFiniteStep)
