"""The Hasofer-Lind-Rackwitz-Fiessler step: to the nearest point of the tangent plane's zero."""

from rbo_dist.estimate.design_point.surface import Iterate
from rbo_dist.estimate.design_point.trust_region import SurfaceRule
from rbo_dist.estimate.form import estimate_by_form, objection
from rbo_dist.method import Job, Outcome, estimator
from rbo_dist.papers.trsqp.baselines import BaselineOptions


class HasoferLind(SurfaceRule):
    def move(self, here: Iterate) -> Iterate | None:
        return self.surface.at(here.plane_beta * here.alpha)


@estimator(objection=objection, takes_data=False)
def hlrf(job: Job, options: BaselineOptions) -> Outcome:
    """FORM by Hasofer-Lind-Rackwitz-Fiessler steps; a baseline that may cycle.

    u' = ((a @ u - g) / |a|^2) a, for the limit state g and its gradient a, (random,), at u.
    """
    return estimate_by_form(job, options, HasoferLind)
