"""The check of a design on samples that its optimizer never saw."""

from collections.abc import Sequence

from rbo_dist.arrays import Floats
from rbo_dist.method import Job
from rbo_dist.model.problem import Problem
from rbo_dist.model.target import TargetKind
from rbo_dist.sampling.probability import DEFAULT_COV, Estimate, estimate_probabilities, sample_size
from rbo_dist.sampling.streams import Samples

MAX_SAMPLES = 20_000_000
_MAX_CACHED = 2_000_000  # a larger check would push the optimizers' samples out of the cache


def check_design(job: Job, x: Floats, count: int | None) -> list[Estimate]:
    count = count or min(sample_size(job.problem, DEFAULT_COV / 2), MAX_SAMPLES)
    evaluator = job.evaluator.afresh(cached=count <= _MAX_CACHED)
    return estimate_probabilities(evaluator, x, Samples(job.seed, count).independent("check"))


def describe_misses(problem: Problem, checked: Sequence[Estimate]) -> str:
    """Plain words on each target that the check's whole interval lies above, or cannot judge."""
    sentences = []
    for event, estimate in zip(problem.events, checked, strict=True):
        # A first-order index is a definition of its own, not a claim about the probability.
        if event.target is None or event.target.kind == TargetKind.BETA:
            continue
        kind, level = event.target.kind, event.target.level
        found = estimate.of(kind)
        subject = kind if len(problem.events) == 1 else f"{kind} of {event.name}"
        if found.low > level:
            sentences.append(
                f"On fresh samples the design misses its target: {subject} is {found.value:.3g} "
                f"(95%: {found.low:.3g} to {found.high:.3g}), above {level:g}."
            )
        elif found.high > 2 * level:
            sentences.append(
                f"The check is too coarse to confirm the target: {subject} may be up to "
                f"{found.high:.3g}. Raise check_samples."
            )
    return " ".join(sentences)
