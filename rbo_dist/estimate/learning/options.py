"""The options of active learning, and what it cannot serve."""

from dataclasses import dataclass

from rbo_dist.estimate.learning.observations import varying_inputs
from rbo_dist.method import Job, require
from rbo_dist.problem.problem import Problem

# With more inputs the first calls alone cost as much as a first-order design.
MOST_INPUTS = 30
_MOST_BATCH = 256  # the work of choosing one grows with its cube
_LEAST_BUDGET, _BUDGET_PER_INPUT = 300, 20


@dataclass(frozen=True)
class Options:
    batch: int = 4  # calls at a time
    # Learning ends once half the band is this share of the probability, or of a design's target.
    tolerance: float = 0.1
    # False estimates the probability at the start design.
    optimize: bool = True

    def __post_init__(self) -> None:
        require(1 <= self.batch <= _MOST_BATCH, "batch", f"from 1 to {_MOST_BATCH}")
        require(0 < self.tolerance < 1, "tolerance", "between 0 and 1, such as 0.1")


def budget_of(job: Job, options: Options) -> int:
    """The user's, or one that also pays for a long check and for large batches."""
    assert job.problem.model is not None
    usual = max(_LEAST_BUDGET, _BUDGET_PER_INPUT * len(varying_inputs(job.problem)))
    return job.problem.model.budget or max(usual, 10 * options.batch) + (job.check_count or 0)


def too_many_inputs(problem: Problem) -> str | None:
    """For `auto`, which then takes a first-order method."""
    if (count := len(varying_inputs(problem))) <= MOST_INPUTS:
        return None
    return f"its {count} inputs are too many to learn (more than {MOST_INPUTS})"


def objection(job: Job) -> str | None:
    if job.problem.model is None:
        return "it learns a model, and the problem has only formulas. Use method=auto."
    if job.sample_count and not job.problem.has_data:
        return "it chooses its own points. Remove samples, or give check_samples or model.budget."
    return None
