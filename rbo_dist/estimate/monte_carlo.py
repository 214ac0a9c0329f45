"""Monte Carlo estimates of the conventional and the buffered failure probability."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from rbo_dist.errors import unknown
from rbo_dist.method import (
    Job,
    Outcome,
    Status,
    estimator,
    require,
    too_rare_by_default,
)
from rbo_dist.sampling.importance_mixture import ImportanceMixture
from rbo_dist.sampling.probability import WIDE_INTERVAL, estimate_probabilities


@dataclass(frozen=True)
class Options:
    # Weighted samples: by variable, where its standard normal is centred; and the spread of all.
    shift: Mapping[str, float] = field(default_factory=dict)
    spread: float = 1.0

    def __post_init__(self) -> None:
        require(self.spread >= 1, "spread", "at least 1, or the weights are unbounded")


def objection(job: Job, options: Options) -> str | None:
    if job.problem.has_data and (options.shift or options.spread != 1):
        return "rows of data cannot be moved. Remove method.shift and method.spread."
    for name in options.shift:
        if name not in job.problem.random_names:
            return f"method.shift names an {unknown('variable', name, job.problem.random_names)}"
    return too_rare_by_default(job)


@estimator(objection=objection)
def monte_carlo(job: Job, options: Options) -> Outcome:
    """Monte Carlo: conventional and buffered failure probability from plain or weighted samples.

    pf = E[g(x, u) > 0], and the buffered pf is the probability of the worst tail whose mean (its
    CVaR, or superquantile) is 0. With `shift` or `spread` this is importance sampling from one
    normal.
    """
    samples = job.samples()
    if any(options.shift.values()) or options.spread != 1:
        mean = np.array([float(options.shift.get(name, 0)) for name in job.problem.random_names])
        samples = replace(samples, proposal=ImportanceMixture.single(mean, options.spread))
    estimates = estimate_probabilities(job.evaluator, job.start, samples)
    pf = max((each.pf for each in estimates), key=lambda interval: interval.value)
    status, message = Status.CONVERGED, ""
    if pf.value == 0 and samples.proposal:
        status = Status.NOT_CONVERGED
        message = "No weighted sample failed, which says nothing about pf. Change method.shift."
    elif pf.value == 0:
        message = f"No sample failed: pf is below {pf.high:.2g}. Raise samples to learn more."
    elif pf.high > WIDE_INTERVAL * pf.low:
        message = "Few samples carry this estimate, so its interval is wide. Raise samples."
    return Outcome(status=status, message=message, x=job.start, estimates=estimates, iterations=1)
