"""The failure probability by importance sampling, with a proposal from the cross-entropy method.

The estimate comes from samples that had no part in the fit, so it is unbiased and its interval
is that of a plain mean.
"""

from dataclasses import replace
from functools import partial

from rbo_dist.estimate.combinations import too_many_combinations
from rbo_dist.estimate.cross_entropy.levels import Options, adapt
from rbo_dist.method import Job, Outcome, Status, estimator
from rbo_dist.problem.branches import branched
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.probability import WIDE_INTERVAL, Estimate, Interval
from rbo_dist.sampling.summary import Request

DEFAULT_SAMPLES = 50_000  # enough for the largest levels, which take a fifth of it
LEAST_SAMPLES = 100  # fewer weighted samples give no usable interval
_FLOOR = 1e-100  # the squares of much smaller weights underflow
_AS_GOOD_AS_NEVER = 1e-15  # an upper bound below this is an answer, though no sample failed
_HIDDEN = "The levels missed a branch of max, min, abs or where, so each branch got its own."


def too_few_samples(job: Job) -> str | None:
    if job.sample_count is not None and job.sample_count < LEAST_SAMPLES:
        return f"{job.sample_count} samples are too few. Give samples={LEAST_SAMPLES} or more."
    return None


def objection(job: Job) -> str | None:
    return too_many_combinations(job.problem) or too_few_samples(job)


@estimator(objection=objection, takes_data=False)
def cross_entropy(job: Job, options: Options) -> Outcome:
    """A rare failure probability, by importance sampling that adapts level by level.

    Each level fits the sampling density to the worst share of its samples, which minimizes the
    cross-entropy to the ideal density, until that share fails. Source: section 3.2 of Gao and Li,
    "A cross-entropy method accelerated derivative-free RBDO algorithm". docs/papers/dftr_ce.md
    lists the departures.
    """
    intervals, levels = _estimate(job, job.evaluator, options)
    status, message = _status(intervals)
    if (problem := branched(job.problem)) is not job.problem:
        # A check, so its work is not the method's unless its answer is taken.
        check = replace(job.evaluator.afresh(), problem=problem, calls=None)
        others, other_levels = _estimate(job, check, options)
        if any(_shows_more(other, own) for other, own in zip(others, intervals, strict=True)):
            job.evaluator.evaluations += check.evaluations
            intervals, levels = others, other_levels
            status, message = _status(intervals)
            message = f"{_HIDDEN} {message}".strip()
    estimates = [Estimate(interval) for interval in intervals]
    return Outcome(
        status=status, message=message, x=job.start, estimates=estimates, iterations=levels
    )


def _estimate(job: Job, evaluator: Evaluator, options: Options) -> tuple[list[Interval], int]:
    """Each event's probability, and the most levels that one took."""
    problem, x = evaluator.problem, job.start
    limit_states = partial(evaluator.limit_states, x)
    floors = [_FLOOR] * len(problem.events)
    adapted = adapt(problem, limit_states, job.samples(DEFAULT_SAMPLES), floors, options)
    evaluator.passes += 1
    summaries = [
        evaluator.scan(x, own.samples, Request(), part=True)[event] if own.samples else None
        for event, own in enumerate(adapted)
    ]
    intervals = [own.interval(summary) for own, summary in zip(adapted, summaries, strict=True)]
    return intervals, max(own.levels for own in adapted)


def _shows_more(other: Interval, own: Interval) -> bool:
    return other.low > (own.high if own.value else 0.0)


def _status(intervals: list[Interval]) -> tuple[Status, str]:
    """On the worst event, as it is reported: between the largest low and the largest high."""
    low, high = max(pf.low for pf in intervals), max(pf.high for pf in intervals)
    if all(pf.value == 0 for pf in intervals):
        if high < _AS_GOOD_AS_NEVER:
            return Status.CONVERGED, f"No level reached failure: pf is below {high:.2g}."
        return Status.NOT_CONVERGED, (
            f"The levels ended short of failure, and show only that pf is below {high:.2g}. Raise "
            "method.max_levels; if the limit state is flat, use method=monte_carlo."
        )
    if high > WIDE_INTERVAL * low:
        return Status.NOT_CONVERGED, (
            "Few samples carry this estimate, or the levels ended short of a cut set. Raise "
            "samples or method.max_levels, or use method=monte_carlo."
        )
    return Status.CONVERGED, ""
