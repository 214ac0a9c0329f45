"""The paper's own method. Its step rule is the one that `form` uses."""

from rbo_dist.estimate.design_point.limit_states import Settings
from rbo_dist.estimate.design_point.trust_region import TrustRegion
from rbo_dist.estimate.form import estimate_by_form, objection
from rbo_dist.method import Job, Outcome, estimator


@estimator(objection=objection, takes_data=False)
def trsqp(job: Job, options: Settings) -> Outcome:
    """FORM by trust-region SQP, under its paper's name. It is the same as method=form.

    minimize |u|^2 / 2 subject to g(x, u) = 0, for u (random,). Source: Ghorbanzadeh, Homami and
    Shahrouzi; docs/papers/trsqp.md lists the departures.
    """
    return estimate_by_form(job, options, TrustRegion)
