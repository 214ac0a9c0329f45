"""Gao and Li's derivative-free trust region with cross-entropy importance sampling."""

from rbo_dist.method import Job, Outcome, optimizer
from rbo_dist.papers import trust_region
from rbo_dist.papers.trust_region.options import Options

_VARIANT = trust_region.Variant(reweights=True, cross_entropy=True)


@optimizer(objection=_VARIANT.objection, takes_data=False)
def dftr_ce(job: Job, options: Options) -> Outcome:
    """The trust region with reweighted cross-entropy samples, for rare pf targets.

    pf(x) = mean((g > 0) f(v; x) / q(v)), over samples v of an importance density q that is fitted
    at the center. papers/trust_region states the problem. Source: algorithms 1 and 2 of Gao and Li,
    "A cross-entropy method accelerated derivative-free RBDO algorithm".
    """
    return _VARIANT.minimize(job, options)
