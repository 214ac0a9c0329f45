"""Derivative-free trust-region design for a target on the failure probability.

Source: Gao and Li's papers on reweighting and on cross-entropy sampling. docs/trust-region.md
lists where this departs from them.
"""

from rbo_dist.method import Job, Method, Outcome
from rbo_dist.papers.double_loop import verdicts
from rbo_dist.papers.double_loop.visits import Sampling
from rbo_dist.papers.trust_region import loop
from rbo_dist.papers.trust_region.model import FAR
from rbo_dist.papers.trust_region.options import Options, PlainOptions
from rbo_dist.papers.trust_region.surrogate import advised_points, least_points
from rbo_dist.sampling.probability import sample_size

DEFAULT_SAMPLES = 10_000


def _method(reweights: bool, cross_entropy: bool) -> Method:
    def run(job: Job, options: Options) -> Outcome:
        count = DEFAULT_SAMPLES if cross_entropy else max(sample_size(job.problem), DEFAULT_SAMPLES)
        floor = FAR if cross_entropy else None
        sampling = Sampling(job.samples(count), floor, reweights, options.max_evaluations)
        return loop.minimize(job, options, sampling)

    def objection(job: Job, options: Options) -> str | None:
        advice = None if cross_entropy else f"method={'dftr_ce' if reweights else 'auto'}"
        return verdicts.objection(job, reweights, advice) or _too_few_points(job, options)

    return Method(Options if reweights else PlainOptions, run, objection, optimizes=True)


def _too_few_points(job: Job, options: Options) -> str | None:
    size = len(job.start)
    if options.points is not None and options.points < least_points(size):
        return (
            f"{options.points} points cannot fit and test a quadratic in {size} design variables. "
            f"Give method.points={advised_points(size)}, or leave it out."
        )
    return None


PLAIN = _method(reweights=False, cross_entropy=False)
REWEIGHTED = _method(reweights=True, cross_entropy=False)
CROSS_ENTROPY = _method(reweights=True, cross_entropy=True)
