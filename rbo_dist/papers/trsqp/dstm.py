"""The directional stability transformation: HLRF's distance, in a damped direction."""

from rbo_dist.estimate.design_point.surface import Iterate, length
from rbo_dist.estimate.design_point.trust_region import SurfaceRule
from rbo_dist.estimate.form import estimate_by_form, objection
from rbo_dist.method import Job, Outcome, estimator
from rbo_dist.papers.trsqp.baselines import BaselineOptions

_CONTROL = 0.1  # the share of HLRF's turn that a step makes; less is steadier, and slower


class DirectionalStability(SurfaceRule):
    def move(self, here: Iterate) -> Iterate | None:
        damped = here.u + _CONTROL * (here.plane_beta * here.alpha - here.u)
        if length(damped) == 0:
            return None
        return self.surface.at(abs(here.plane_beta) / length(damped) * damped)


@estimator(objection=objection, takes_data=False)
def dstm(job: Job, options: BaselineOptions) -> Outcome:
    """FORM by the directional stability transformation; a baseline.

    u' = |beta| v / |v|, with v = u + 0.1 (HLRF's point - u), (random,), and the tangent plane's
    beta. The TRSQP paper does not state the rule; this usual form was not checked against its
    source.
    """
    return estimate_by_form(job, options, DirectionalStability)
