"""Derivative-free trust-region design for a target on the failure probability.

    minimize cost(x) over the design space, subject to pf(x) <= target for each event.

Each iteration fits a quadratic to ln pf around the current design, and steps within the region in
which that fit holds. Source: Gao and Li's papers on reweighting and on cross-entropy sampling.
docs/papers/dftr.md lists where this departs from them.
"""

from dataclasses import dataclass

from rbo_dist.estimate.combinations import too_many_combinations
from rbo_dist.method import Job, Outcome
from rbo_dist.papers.double_loop import outcomes
from rbo_dist.papers.double_loop.inner_loop import Sampling
from rbo_dist.papers.trust_region import loop
from rbo_dist.papers.trust_region.fitting import FAR
from rbo_dist.papers.trust_region.options import Options
from rbo_dist.papers.trust_region.surrogate import advised_points, least_points
from rbo_dist.sampling.probability import sample_size

DEFAULT_SAMPLES = 10_000  # the smaller of the sizes that the paper on reweighting uses


@dataclass(frozen=True)
class Variant:
    reweights: bool
    cross_entropy: bool

    def minimize(self, job: Job, options: Options) -> Outcome:
        count = max(0 if self.cross_entropy else sample_size(job.problem), DEFAULT_SAMPLES)
        floor = FAR if self.cross_entropy else None
        sampling = Sampling(job.samples(count), floor, self.reweights, options.max_evaluations)
        return loop.minimize(job, options, sampling)

    def objection(self, job: Job, options: Options) -> str | None:
        if self.cross_entropy and (reason := too_many_combinations(job.problem)):
            return reason
        instead = "dftr_ce" if self.reweights else "auto"
        advice = None if self.cross_entropy else f"method={instead}"
        return outcomes.objection(job, self.reweights, advice) or _too_few_points(job, options)


def _too_few_points(job: Job, options: Options) -> str | None:
    size = len(job.start)
    if options.points is not None and options.points < least_points(size):
        return (
            f"{options.points} points cannot fit and test a quadratic in {size} design variables. "
            f"Give method.points={advised_points(size)}, or leave it out."
        )
    return None
