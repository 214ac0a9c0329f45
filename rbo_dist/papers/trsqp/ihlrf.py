"""Improved HLRF: that step, halved until the merit function falls enough."""

from rbo_dist.estimate.design_point.surface import Iterate, length
from rbo_dist.estimate.design_point.trust_region import SurfaceRule, shortest_step, try_step
from rbo_dist.estimate.form import estimate_by_form, objection
from rbo_dist.method import Job, Outcome, estimator
from rbo_dist.papers.trsqp.baselines import BaselineOptions

_SUFFICIENT = 0.5  # of the merit's predicted fall; strict, so that a step that overshoots is halved


class LineSearch(SurfaceRule):
    def move(self, here: Iterate) -> Iterate | None:
        move = here.plane_beta * here.alpha - here.u
        while not (there := try_step(self.surface, here, move, _SUFFICIENT)):
            move = move / 2
            if length(move) < shortest_step(self.surface):
                return None
        return there


@estimator(objection=objection, takes_data=False)
def ihlrf(job: Job, options: BaselineOptions) -> Outcome:
    """FORM by HLRF steps with a line search; a baseline.

    u' = u + t (HLRF's point - u), for u (random,), where t is halved until the merit function |u|^2
    / 2 + c |g| passes Armijo's test.
    """
    return estimate_by_form(job, options, LineSearch)
