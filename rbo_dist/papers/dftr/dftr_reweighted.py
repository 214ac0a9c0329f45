"""Gao and Li's derivative-free trust region with sample reweighting."""

from rbo_dist.method import Job, Outcome, optimizer
from rbo_dist.papers import trust_region
from rbo_dist.papers.trust_region.options import Options

_VARIANT = trust_region.Variant(reweights=True, cross_entropy=False)


@optimizer(objection=_VARIANT.objection, takes_data=False)
def dftr_reweighted(job: Job, options: Options) -> Outcome:
    """The trust region with one plain sample per step, reweighted to the designs nearby.

    pf(x) = mean((g > 0) f(v; x) / f(v; center)), over samples v of the density f at the center.
    papers/trust_region states the problem. Source: algorithms 1 and 2 of Gao and Li, "A
    derivative-free trust-region algorithm for reliability-based optimization".
    """
    return _VARIANT.minimize(job, options)
