"""Gao and Li's trust region without reweighting, which their paper compares it with."""

from rbo_dist.method import Job, Outcome, optimizer
from rbo_dist.papers import trust_region
from rbo_dist.papers.trust_region.options import PlainOptions

_VARIANT = trust_region.Variant(reweights=False, cross_entropy=False)


@optimizer(objection=_VARIANT.objection, takes_data=False)
def dftr(job: Job, options: PlainOptions) -> Outcome:
    """Design for a pf target by a derivative-free trust region, on plain samples at each point.

    Each point of a surrogate of ln pf takes a Monte Carlo estimate of its own. papers/trust_region
    states the problem. Source: the baseline in Gao and Li, "A derivative-free trust-region
    algorithm for reliability-based optimization".
    """
    return _VARIANT.minimize(job, options)
