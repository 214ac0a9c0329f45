"""The first-order reliability method (FORM), with any rule for the step to the design point."""

import math

from rbo_dist.estimate.design_point.limit_states import LimitStates, Settings
from rbo_dist.estimate.design_point.trust_region import RuleFactory, TrustRegion
from rbo_dist.estimate.form.analysis import analyse, has_parallel_modes, is_system
from rbo_dist.method import Job, Outcome, Status, estimator


def objection(job: Job) -> str | None:
    return has_parallel_modes(job.problem, "Use method=importance.")


@estimator(objection=objection, takes_data=False)
def form(job: Job, options: Settings) -> Outcome:
    """FORM: the first-order reliability index beta, with the design point and importance factors.

        beta = min |u| subject to g(x, u) = 0, and pf = Phi(-beta),

    for each mode, where u is (random,) in standard normal space. Several design points, or modes in
    series, give the probability of the union of their half-spaces.
    """
    return estimate_by_form(job, options, TrustRegion)


def estimate_by_form(job: Job, options: Settings, make_rule: RuleFactory) -> Outcome:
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
    return found.outcome(Status.CONVERGED, message, estimates, details)
