"""What an estimator that chooses its own sample size is asked for, and what it gives back."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from rbo_dist.estimate.cut_set_shares import risk_details
from rbo_dist.method import Job, Outcome, Status, require
from rbo_dist.problem.problem import Problem
from rbo_dist.problem.target import TargetKind
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.probability import DEFAULT_COV, Estimate, Interval
from rbo_dist.sampling.streams import Samples

# Sizes are planned for this share of the wanted coefficient of variation, as the plan is noisy.
HEADROOM = 0.85
# Pocock's bound for two looks at 95%, over that of one look.
_TWO_LOOKS = 2.178 / 1.960
LEAST_BUDGET = 1000  # less would not pay for a pilot and a final sample
_LEAST_SAMPLES = 100  # drawn even when the budget is spent, so that there is an estimate
_RELEVANT = 0.1  # of the worst event's pf over its target; a safer event need not be precise


@dataclass(frozen=True)
class Precision:
    cov: float = DEFAULT_COV
    max_evaluations: int = 10_000_000

    def __post_init__(self) -> None:
        require(0 < self.cov < 1, "cov", "between 0 and 1, such as 0.05")
        require(self.max_evaluations >= LEAST_BUDGET, "max_evaluations", f"{LEAST_BUDGET} or more")

    def left(self, evaluator: Evaluator) -> int:
        """The evaluations that a further sample may take."""
        return max(self.max_evaluations - evaluator.evaluations, _LEAST_SAMPLES)


@dataclass(frozen=True, eq=False)
class Estimation:
    estimates: Sequence[Estimate]
    samples: Samples | None  # those behind the estimates, if they were independent
    rounds: int = 1
    message: str = ""
    is_settled: bool = True

    def outcome(self, job: Job) -> Outcome:
        status = Status.CONVERGED if self.is_settled else Status.NOT_CONVERGED
        details = risk_details(job.evaluator.afresh(), job.start, self.samples, self.estimates)
        return Outcome(
            status=status,
            message=self.message,
            x=job.start,
            estimates=self.estimates,
            iterations=self.rounds,
            details=details,
        )


def achieved_cov(problem: Problem, estimates: Sequence[Estimate]) -> float:
    """The largest among the events, but for those far safer for their targets than the worst."""
    kind = problem.target_kind or TargetKind.PF
    levels = [target.probability for target in problem.targets] or [1.0]
    found = [(estimate.of(kind), level) for estimate, level in zip(estimates, levels, strict=True)]
    worst = max(interval.value / level for interval, level in found)
    return max(
        interval.cov for interval, level in found if interval.high / level >= _RELEVANT * worst
    )


def after_looking(estimates: Sequence[Estimate]) -> list[Estimate]:
    """With intervals that allow for a run that draws again unless its interval is narrow.

    Such a run prefers samples that happen to lack their largest terms, and those are too low.
    """

    def widened(found: Interval) -> Interval:
        if not found.value > 0:
            return found
        low, high = (
            found.value * (end / found.value) ** _TWO_LOOKS for end in (found.low, found.high)
        )
        return Interval(found.value, low, min(high, 1.0))

    return [replace(e, pf=widened(e.pf), buffered_pf=widened(e.buffered_pf)) for e in estimates]


def short_of(cov: float, wanted: Precision) -> str:
    return (
        f"The budget of {wanted.max_evaluations:,} evaluations ended at a coefficient of variation "
        f"of {cov:.2g}, not {wanted.cov:g}. Raise method.max_evaluations."
    )
