"""The check of a design on samples that its optimizer never saw."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from rbo_dist.arrays import Floats
from rbo_dist.estimate.automatic import MAX_PLAIN, estimate_automatically
from rbo_dist.estimate.cut_set_shares import risk_details
from rbo_dist.estimate.few_calls import check_with_few_calls
from rbo_dist.estimate.precision import Precision
from rbo_dist.method import Detail, Job, Learned
from rbo_dist.problem.problem import Problem
from rbo_dist.problem.target import TargetKind
from rbo_dist.sampling.probability import (
    DEFAULT_COV,
    Estimate,
    estimate_probabilities,
    estimates_from,
    find_buffers,
    sample_size,
)
from rbo_dist.sampling.streams import Samples
from rbo_dist.verify.rows import check_on_rows
from rbo_dist.verify.sharpen import sharpened

_COV = DEFAULT_COV / 2  # the check is finer than the sample that the design was fitted to
_MOST_NUMBERS = 50_000_000  # drawn for a check finer than that; about a second's worth
_MISLEADING = 1.25  # a pf this many times what a target's beta stands for deserves a word
_SLACK = 0.05  # a design whose probability is below this share of its target is not governed by it
_ROUNDING = 1e-4  # of a design that was copied from a table, as a distance from a constraint
_MAX_CACHED = 2_000_000  # a larger check would push the optimizers' samples out of the cache


@dataclass(frozen=True, eq=False)
class Check:
    estimates: Sequence[Estimate]
    message: str
    details: dict[str, Detail]


def check_design(job: Job, x: Floats, count: int | None, cov: float | None = None) -> Check:
    """With `count` samples; or else at `cov`, where a method asks for more than the usual."""
    if job.problem.is_costly and job.problem.gates and not job.problem.has_data:
        # Samples about a few design points would miss most of a gate's failures.
        plain = Samples(job.seed, count or job.samples().count).independent("check")
        return verdict(job.problem, estimate_probabilities(job.evaluator.afresh(), x, plain), {})
    if job.problem.has_data or job.problem.is_costly:
        own_check = check_on_rows if job.problem.has_data else check_with_few_calls
        found, details, how = own_check(job, x, count)
        check = verdict(job.problem, found, details) if found else Check((), "", {})
        return replace(check, message=f"{how} {check.message}".strip())
    problem, seed = job.problem, Samples(job.seed, count or 0).independent("check")
    # A cost that uses pf needs it precisely, however far below the target it lies.
    if problem.targets and not problem.has_risk_cost and sample_size(problem) <= MAX_PLAIN:
        samples = Samples(seed.seed, count or _plain_size(problem, cov))
        evaluator = job.evaluator.afresh(cached=samples.count <= _MAX_CACHED)
        has_shares = len(problem.events[0].cut_sets) > 1
        summaries, buffers = find_buffers(evaluator, x, samples, columns=has_shares)
        estimates: Sequence[Estimate] = estimates_from(samples, summaries, buffers)
        details = risk_details(evaluator, x, samples, estimates, summaries[0])
    else:
        evaluator = job.evaluator.afresh(cached=False)
        estimation = estimate_automatically(evaluator, x, seed, Precision(min(cov or _COV, _COV)))
        estimates = estimation.estimates
        details = risk_details(evaluator, x, estimation.samples, estimates)
    return verdict(problem, estimates if count else sharpened(job, x, estimates), details)


def check_of_learning(problem: Problem, learned: Learned) -> Check:
    """Active learning has tried its surrogate on fresh calls, and its message says what to do."""
    if not learned.checked:
        return Check((), "", {})
    found = verdict(problem, learned.checked, {"check_calls": Detail((), learned.calls)})
    words = describe_misses(problem, learned.checked, remedy="") if problem.targets else ""
    return replace(found, message=words)


def _plain_size(problem: Problem, cov: float | None) -> int:
    usual = sample_size(problem, _COV)
    if cov is None:
        return usual
    # The terms of a buffered probability have about twice the variance.
    wanted = sample_size(problem, cov) * (1 + (problem.target_kind == TargetKind.BUFFERED_PF))
    return max(usual, min(wanted, _MOST_NUMBERS // len(problem.random_names)))


def verdict(problem: Problem, estimates: Sequence[Estimate], details: dict[str, Detail]) -> Check:
    if not problem.targets:
        return Check(estimates, "", details)
    missed = any(
        target.kind != TargetKind.BETA and estimate.of(target.kind).low > target.level
        for target, estimate in zip(problem.targets, estimates, strict=True)
    )
    level = min(target.probability for target in problem.targets)
    details = details | {"target_missed": Detail((), missed), "target_level": Detail((), level)}
    return Check(estimates, describe_misses(problem, estimates), details)


def broken_constraints(problem: Problem, x: Floats) -> list[str]:
    """Of a design that the user gave."""
    pairs = zip(problem.space.constraints, problem.space.broken(x, _ROUNDING), strict=True)
    return [constraint.text for constraint, is_broken in pairs if is_broken]


def describe_slack(problem: Problem, checked: Sequence[Estimate], count: int | None) -> str:
    """A slip in units or in the sign of an inequality often makes every design look safe."""
    if problem.has_risk_cost or problem.means:  # the cost itself may ask for safety
        return ""
    has_few_samples = problem.has_data or problem.is_costly or bool(count)
    for target, estimate in zip(problem.targets, checked, strict=False):
        found, level = estimate.of(target.kind), target.probability
        if not found.value < _SLACK * level or (has_few_samples and not found.high < level):
            return ""
    return (
        "The target does not govern: this design is far safer than it asks. If you did not expect "
        "that, check the units, and that each mode is true when the structure fails."
    ) * bool(checked)


def describe_misses(
    problem: Problem, checked: Sequence[Estimate], remedy: str | None = None
) -> str:
    """Plain words on each target that the check's whole interval lies above, or cannot judge."""
    sentences = []
    where = "In the check" if problem.has_data else "On fresh samples"
    if remedy is None:
        remedy = "Add rows." if problem.has_data else "Raise check_samples."
    for event, estimate in zip(problem.events, checked, strict=True):
        assert event.target is not None
        kind, level = event.target.kind, event.target.level
        found = estimate.of(kind)
        subject = kind if len(problem.events) == 1 else f"{kind} of {event.name}"
        if kind == TargetKind.BETA:
            # A first-order index is a definition of its own, so this is no miss.
            if found.low > _MISLEADING * event.target.probability:
                sentences.append(
                    f"{where} the pf of {event.name} is {found.value:.3g}, well above the "
                    f"{event.target.probability:.3g} that beta {level:g} stands for. To limit the "
                    "probability itself, give a pf target."
                )
        elif found.low > level:
            sentences.append(
                f"{where} the design misses its target: {subject} is {found.value:.3g} "
                f"(95%: {found.low:.3g} to {found.high:.3g}), above {level:g}."
            )
        elif found.high > 2 * level:
            sentences.append(
                f"The check is too coarse to confirm the target: {subject} may be up to "
                f"{found.high:.3g}. {remedy}".strip()
            )
    return " ".join(sentences)
