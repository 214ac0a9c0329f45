"""Importance sampling from a mixture of normals around the design points."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from rbo_dist.estimate.design_point.limit_states import LimitStates, Settings
from rbo_dist.estimate.design_point.loop import FARTHEST
from rbo_dist.estimate.form.analysis import SHARING, Analysis, analyse, lacks_normal_space
from rbo_dist.method import Detail, Job, Outcome, Status, estimator, require
from rbo_dist.sampling.importance_mixture import ImportanceMixture
from rbo_dist.sampling.probability import (
    DEFAULT_COV,
    Estimate,
    Interval,
    binomial_interval,
    estimate_probabilities,
    without_failure,
)
from rbo_dist.sampling.streams import Samples

SHOWN_SAMPLES = 200  # stored for a figure, if there are two random variables
_FIRST_SAMPLES = 2000  # enough to estimate the variance, which sets the final size
_MOST_SAMPLES = 4_000_000  # bounds the time spent on a proposal that fits badly
_UNGUIDED_SAMPLES = 100_000  # without a design point, only plain samples can bound pf
_FINE_COV = 0.01  # the default where evaluations are cheap
_WIDE = 0.2  # a coefficient of variation above which the user is warned
_SPARE = 1.3  # on the planned size, because a small sample tends to understate the variance
# Limits a round's growth, since the cov of few failures is unsure or infinite.
_MOST_COV_RATIO = 10.0


@dataclass(frozen=True)
class SamplingOptions(Settings):
    searches: int = 5
    cov: float | None = None  # the coefficient of variation to reach, unless `samples` is given

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.cov is None or 0 < self.cov < 1, "cov", "between 0 and 1")

    def cov_for(self, job: Job) -> float:
        return self.cov or (DEFAULT_COV if job.problem.is_costly else _FINE_COV)


@dataclass(frozen=True)
class Options(SamplingOptions):
    spread: float = 1.0  # the standard deviation around each design point
    plain_share: float = 0.1  # of samples from the variables themselves; it bounds the weights

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.spread > 0, "spread", "positive")
        require(0 <= self.plain_share < 1, "plain_share", "0 or more, and below 1")


def objection(job: Job, options: Options) -> str | None:
    return lacks_normal_space(job.problem)


@estimator(objection=objection, takes_data=False)
def importance(job: Job, options: Options) -> Outcome:
    """Importance sampling around FORM's design points.

    pf = E_q[(g > 0) phi(u) / q(u)], where q is a mixture of normals centred on the design points,
    with a share of the standard normal phi that bounds the weights. The sample grows until `cov` is
    met.
    """
    found = analyse(LimitStates(job.evaluator, options), job.start, options, job.seed)
    if not found.settled:
        return found.without_answer()
    guided = [_has_center(found, index) for index in range(len(job.problem.events))]
    first = _FIRST_SAMPLES if any(guided) or job.problem.is_costly else _UNGUIDED_SAMPLES
    samples = replace(job.samples(first), proposal=_mixture(found, options))
    goal = options.cov_for(job)
    while True:
        estimates = estimate_probabilities(job.evaluator, job.start, samples)
        cov = max(
            (
                variation(each.pf)
                for each, has_center in zip(estimates, guided, strict=True)
                if has_center or each.pf.value > 0
            ),
            default=0.0,
        )
        if job.sample_count or cov <= goal or samples.count >= _MOST_SAMPLES:
            break
        samples = replace(samples, count=more_samples(samples.count, cov, goal, _MOST_SAMPLES))
    status, message = judge_precision(cov, goal, fixed=job.sample_count is not None)
    if samples.proposal and options.plain_share:
        estimates = [_bounded(each, samples.count, options.plain_share) for each in estimates]
    if options.spread < 1:
        message += " With method.spread below 1, pf is mostly too low and its interval too narrow."
    details = found.history() | found.details() | _sample_details(job, samples)
    message = f"{message.strip()} {found.remarks()}"
    return found.outcome(status, message, estimates, details)


def variation(pf: Interval) -> float:
    """The coefficient of variation that the interval stands for; of 1 - pf if that is smaller."""
    size = min(pf.value, max(1 - pf.value, 0.1))
    return replace(pf, value=size).cov


def more_samples(count: int, cov: float, goal: float, most: int) -> int:
    return min(math.ceil(count * _SPARE * min(cov / goal, _MOST_COV_RATIO) ** 2), most)


def judge_precision(cov: float, goal: float, fixed: bool) -> tuple[Status, str]:
    if math.isinf(cov):
        return Status.NOT_CONVERGED, (
            "No sample failed, although there is a design point. Raise samples, or use "
            "method=subset."
        )
    if not fixed and cov > goal:
        return Status.NOT_CONVERGED, (
            f"The coefficient of variation is still {cov:.2g}, above method.cov. Give samples=N, "
            "raise method.searches, or use method=cross_entropy."
        )
    few = "Few samples carry this estimate, so its interval is wide. Raise samples."
    return Status.CONVERGED, few if cov > _WIDE else ""


def _has_center(found: Analysis, event: int) -> bool:
    return any(p.beta < FARTHEST for _, p in found.points_of(found.problem.events[event]))


def _mixture(found: Analysis, options: Options) -> ImportanceMixture | None:
    """Events share the samples equally. Where the medians fail, plain samples do best."""
    guided = [
        (index, point)
        for index, event in enumerate(found.problem.events)
        for _, point in found.points_of(event)
        if _has_center(found, index)
    ]
    means = np.array([point.u * (point.beta > 0) for _, point in guided])
    logs = special.log_ndtr([-point.beta for _, point in guided])
    shares = SHARING.shares(logs, np.array([index for index, _ in guided]))
    if not means[shares > 0].any():
        return None
    return ImportanceMixture.around(means, shares, options.spread).with_defensive(
        options.plain_share
    )


def _bounded(found: Estimate, count: int, plain_share: float) -> Estimate:
    """If no sample failed, the plain ones among them still bound the probability."""
    if found.pf.value > 0:
        return found
    high = min(binomial_interval(0, count).high / plain_share, 1.0)
    return without_failure(Interval(0.0, 0.0, high))


def _sample_details(job: Job, samples: Samples) -> dict[str, Detail]:
    details = {"sample_count": Detail((), samples.count)}
    if len(names := job.problem.random_names) == 2:
        shown = replace(samples, count=min(samples.count, SHOWN_SAMPLES)).draw(names)
        details["sample_u"] = Detail(("sample", "random_variable"), shown.T)
    return details
