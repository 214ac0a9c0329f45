"""`tail_sqp`: the cheapest design whose limit state's tail stays below 0. See docs/auto.md."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from rbo_dist.arrays import Floats
from rbo_dist.estimate.automatic import MAX_PLAIN, estimate_automatically
from rbo_dist.estimate.counts import require_at_least_one
from rbo_dist.estimate.precision import Precision
from rbo_dist.method import (
    Detail,
    Job,
    Outcome,
    Status,
    optimizer,
    require,
)
from rbo_dist.optimize import endings
from rbo_dist.optimize.optima import reported
from rbo_dist.optimize.tail_sqp.descent import Descent, End
from rbo_dist.optimize.tail_sqp.finish import GATE_MARGINS
from rbo_dist.optimize.tail_sqp.schedule import SampleSchedule
from rbo_dist.optimize.tail_sqp.screening import Screening
from rbo_dist.optimize.tail_sqp.working_set import WorkingSet as WorkingSet
from rbo_dist.optimize.unhelped import unhelped_failure
from rbo_dist.problem.branches import branched, unseen_probabilities
from rbo_dist.problem.repeats import without_repeats
from rbo_dist.problem.target import TargetKind
from rbo_dist.sampling.probability import Estimate, estimate_probabilities, sample_size
from rbo_dist.sampling.streams import Samples

# Plain samples serve a size that the user chose if this many of them would fail.
_ENOUGH_FAILURES = 100
_UNLIKE_UNITS = 300.0  # a ratio of gradient norms so large that the modes' units likely differ
# With fewer failures, or fewer weighted samples, the tail is mostly noise.
_LEAST_FAILURES, _LEAST_WEIGHTED = 10, 1000
# A plain search can take so many times its least sample, passes and growth included.
_PLAIN_EFFORT = 20
_PLAIN_VARIABLES = 6  # more design variables need more failures, or each would dodge its few
# The check is asked to be so fine that the finish's margin spans this many of its errors.
_CHECK_ERRORS, _LEAST_CHECK_COV = 2.2, 0.008


@dataclass(frozen=True)
class Options:
    sampling: Literal["auto", "plain", "weighted"] = "auto"
    # The standard error that sampling may leave in the cost, as a share of it.
    precision: float = 0.002
    max_iterations: int = 1000
    max_evaluations: int | None = None

    def __post_init__(self) -> None:
        require(0 < self.precision < 1, "precision", "between 0 and 1, such as 0.002")
        require_at_least_one(self, "max_iterations")
        require(
            self.max_evaluations is None or self.max_evaluations > 0, "max_evaluations", "positive"
        )


def objection(job: Job, options: Options) -> str | None:
    if reason := unseen_probabilities(job.problem):
        return reason
    if not is_weighted(job, options):
        count, level = job.samples().count, _rarest(job)
        if count * level < _LEAST_FAILURES and not job.problem.has_data:
            return (
                f"{count:,} samples cannot show a probability of {level:g}. It takes "
                f"{math.ceil(_LEAST_FAILURES / level):,} to see {_LEAST_FAILURES} failures, and "
                f"{sample_size(job.problem):,} for a precision of 5%."
            )
    elif job.problem.has_data:
        return "rows of data cannot be drawn with weights. Leave method.sampling out."
    elif job.sample_count and job.sample_count < _LEAST_WEIGHTED:
        return (
            f"it needs at least {_LEAST_WEIGHTED} weighted samples. Raise samples, or leave it out."
        )
    return None


@optimizer(objection=objection, honours_confidence=True)
def tail_sqp(job: Job, options: Options) -> Outcome:
    """Design for a pf or buffered target of any rarity, by constraining the limit state's tail.

        minimize cost(x) over the design space, subject to r[g(x, u)] <= 0 for each event,

    where r is the superquantile (CVaR) at a buffered target's level, or a smoothed quantile at a pf
    target's, on a fixed sample. Trust-region SQP works on the worst samples alone, and a pass over
    all of them confirms the design. Independent samples then set it just inside its target. The
    method is this project's own; docs/auto.md describes it.
    """
    return design(replace(job, may_screen=False), options)


def design(job: Job, options: Options) -> Outcome:
    """The same from several starts, where the job may screen them."""
    if (start := job.feasible_start()) is None:
        return endings.no_allowed_design(job)
    if reason := unhelped_failure(job):
        return Outcome(status=Status.INFEASIBLE, message=reason, x=start, iterations=0)
    # A buffered probability depends on the limit states' values, which branches would change.
    is_buffered = job.problem.target_kind == TargetKind.BUFFERED_PF
    problem = without_repeats(job.problem if is_buffered else branched(job.problem))
    with job.evaluator.on(problem) as evaluator:
        screening = _screening(replace(job, problem=problem, evaluator=evaluator), options)
        search = screening.best_from(start)
        units = _units_warning(job, search.descent)
        if search.end == End.OPTIMAL and not (job.sample_count or job.problem.has_data):
            search.finish_on_independent_samples()
    descent, finish = search.descent, search.finish
    status, message = _status(job, options, search.end, descent.x)
    if units and search.end in (End.OPTIMAL, End.UNCONFIRMED):
        message = units
    details = descent.history.details() | {"sample_count": Detail((), search.samples.samples.count)}
    errors = _CHECK_ERRORS * (GATE_MARGINS if job.problem.gates else 1)
    outcome = Outcome(
        status=status,
        message=message,
        x=descent.x,
        estimates=_estimates(job, options, search),
        iterations=len(descent.history),
        details=details,
        check_cov=max(finish.margin / errors, _LEAST_CHECK_COV) if finish else None,
    )
    if status != Status.CONVERGED or not job.may_screen:
        return outcome
    if screening.was_cut_short:
        words = "Few other starts were tried, to save time; starts=N looks for other optima."
        outcome = replace(outcome, message=f"{outcome.message} {words}".strip())
    return reported(job.problem, outcome, [other.descent.x for other in screening.optima])


def weighted_samples(job: Job) -> Samples:
    """Samples that have followed a search to its design, for another method to work on."""
    if (start := job.feasible_start()) is None:
        return job.samples()
    screening = _screening(replace(job, may_screen=False), Options(sampling="weighted"))
    return screening.best_from(start).samples.samples


def _screening(job: Job, options: Options) -> Screening:
    budget, weighted = options.max_evaluations or math.inf, is_weighted(job, options)

    def begin(start: Floats, known: Sequence[Floats]) -> SampleSchedule:
        descent = Descent(job.evaluator, start, options.max_iterations, budget, known)
        return SampleSchedule(job, descent, options.precision, weighted)

    return Screening(job, begin, budget)


def is_weighted(job: Job, options: Options) -> bool:
    if options.sampling != "auto" or job.problem.has_data:
        return options.sampling == "weighted"
    if job.sample_count:
        return job.sample_count * _rarest(job) < _ENOUGH_FAILURES
    needed = sample_size(job.problem) * max(len(job.start) / _PLAIN_VARIABLES, 1)
    return needed > min(MAX_PLAIN, (options.max_evaluations or math.inf) / _PLAIN_EFFORT)


def _rarest(job: Job) -> float:
    return min(target.probability for target in job.problem.targets)


def _estimates(job: Job, options: Options, search: SampleSchedule) -> Sequence[Estimate]:
    x, samples = search.descent.x, search.finish or search.samples
    if search.end == End.INFEASIBLE and is_weighted(job, options) and not search.finish:
        # The samples were placed for the target, which this design is far from.
        seed = Samples((*job.seed, "last"), 0)
        return estimate_automatically(job.evaluator, x, seed, Precision()).estimates
    # Branches have another buffered probability.
    if search.job.problem.is_branched and not job.problem.is_branched:
        return estimate_probabilities(job.evaluator, x, samples.samples)
    return samples.estimates(x)


def _status(job: Job, options: Options, end: End, x: Floats) -> tuple[Status, str]:
    if end == End.OPTIMAL:
        return Status.CONVERGED, ""
    if end == End.INFEASIBLE:
        sure = f" with confidence {job.confidence:g}" if job.confidence else ""
        return Status.INFEASIBLE, endings.out_of_reach(job.problem, x, sure)
    return Status.NOT_CONVERGED, {
        End.OUT_OF_ITERATIONS: f"Stopped after {options.max_iterations} iterations, at a design "
        "that may miss the target. Raise method.max_iterations.",
        End.OUT_OF_EVALUATIONS: "The budget ended at a design that may miss the target. Raise "
        "method.max_evaluations.",
        End.LEFT_SAMPLES: "Weighted samples could not follow the design. Give "
        "method.sampling=plain, or start nearer the answer.",
        End.UNCONFIRMED: "Independent samples show failures that the search's samples did not, so "
        "the design may miss the target. Lower method.precision, or try another seed.",
        End.STALLED: "The gradients of the limit states led nowhere: they may jump, be noisy, or "
        "not depend on the design. Write each failure as a margin that varies smoothly.",
    }[end]


def _units_warning(job: Job, descent: Descent) -> str:
    """In far larger units, a mode's failures are too rare for the samples and still decide."""
    is_buffered = job.problem.target_kind == TargetKind.BUFFERED_PF
    if not is_buffered or descent.spread_of_gradients() < _UNLIKE_UNITS:
        return ""
    return (
        "The modes seem to have very different units. A buffered probability depends on them, and "
        "samples then estimate it poorly. Write each mode as a ratio, as in 'stress/strength > 1'."
    )
