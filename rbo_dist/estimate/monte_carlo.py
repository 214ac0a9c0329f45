"""Monte Carlo estimates of the conventional and the buffered failure probability."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from rbo_dist.errors import unknown
from rbo_dist.method import (
    SAMPLES_WITHOUT_TARGET,
    Job,
    Method,
    Outcome,
    Status,
    require,
    too_rare_by_default,
)
from rbo_dist.sampling.probability import estimate_probabilities
from rbo_dist.sampling.streams import Proposal

_WIDE = 2.0  # an interval whose ends differ by more than this factor deserves a word


@dataclass(frozen=True)
class Options:
    # Weighted samples: by variable, where its standard normal is centred; and the spread of all.
    shift: Mapping[str, float] = field(default_factory=dict)
    spread: float = 1.0

    def __post_init__(self) -> None:
        require(self.spread >= 1, "spread", "at least 1, or the weights are unbounded")


def estimate(job: Job, options: Options) -> Outcome:
    samples = job.samples(None if job.problem.targets else SAMPLES_WITHOUT_TARGET)
    if any(options.shift.values()) or options.spread != 1:
        mean = np.array([float(options.shift.get(name, 0)) for name in job.problem.random_names])
        samples = replace(samples, proposal=Proposal.single(mean, options.spread))
    estimates = estimate_probabilities(job.evaluator, job.start, samples)
    pf = max((each.pf for each in estimates), key=lambda interval: interval.value)
    status, message = Status.CONVERGED, ""
    if pf.value == 0 and samples.proposal:
        status = Status.NOT_CONVERGED
        message = "No weighted sample failed, which says nothing about pf. Change method.shift."
    elif pf.value == 0:
        message = f"No sample failed: pf is below {pf.high:.2g}. Raise samples to learn more."
    elif pf.high > _WIDE * pf.low:
        message = "Few samples carry this estimate, so its interval is wide. Raise samples."
    return Outcome(status, message, job.start, estimates, iterations=1)


def objection(job: Job, options: Options) -> str | None:
    if job.problem.has_data and (options.shift or options.spread != 1):
        return "rows of data cannot be moved. Remove method.shift and method.spread."
    for name in options.shift:
        if name not in job.problem.random_names:
            return f"method.shift names an {unknown('variable', name, job.problem.random_names)}"
    return too_rare_by_default(job) if job.problem.targets else None


METHOD = Method(Options, estimate, objection, optimizes=False, takes_data=True)
