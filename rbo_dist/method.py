"""What a method is given, and what it gives back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.errors import EntryError
from rbo_dist.problem.problem import Problem
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.probability import Estimate, sample_size
from rbo_dist.sampling.rows import rows_of
from rbo_dist.sampling.streams import Samples

MAX_DEFAULT_SAMPLES = 10**9
SAMPLES_WITHOUT_TARGET = 1_000_000


class Status(StrEnum):
    CONVERGED = "converged"
    NOT_CONVERGED = "not_converged"
    INFEASIBLE = "infeasible"
    FAILED = "failed"
    PENDING = "pending"


@dataclass(frozen=True, eq=False)
class Job:
    problem: Problem
    evaluator: Evaluator
    start: Floats
    seed: tuple[int | str, ...]
    # What the user asked for, if anything.
    sample_count: int | None = None
    confidence: float | None = None

    def samples(self, default: int | None = None) -> Samples:
        """The run's sample set: as many as the user asked for, the default, or by the target."""
        problem = self.problem
        if problem.data:
            usual = sample_size(problem) if problem.targets else SAMPLES_WITHOUT_TARGET
            wanted = 1 if problem.is_costly else default or usual
            return rows_of(problem.data, problem.random_names, self.seed, self.sample_count, wanted)
        return Samples(self.seed, self.sample_count or default or sample_size(self.problem))


@dataclass(frozen=True, eq=False)
class Detail:
    """An array of numbers that is stored with the run.

    The dimensions `variable`, `random_variable`, `mode` and `cut_set` follow the problem's order
    and are stored with its names. Any other, such as `iteration`, is numbered from 0.
    """

    dims: tuple[str, ...]
    values: Any


@dataclass(frozen=True, eq=False)
class Outcome:
    status: Status
    message: str
    x: Floats
    estimates: Sequence[Estimate]  # one per event
    iterations: int
    details: Mapping[str, Detail] = field(default_factory=dict)


@dataclass(frozen=True)
class Method:
    # A frozen dataclass. Its defaults are the method's, and it checks values with `require`.
    options: type
    run: Callable[[Job, Any], Outcome]
    # Why the method does not suit a job, and what to do instead. Asked before anything runs.
    objection: Callable[[Job, Any], str | None]
    # Whether it chooses the design, which is then checked on fresh samples.
    optimizes: bool
    honours_confidence: bool = False
    # Whether it works on rows of data, which have no standard normal space.
    takes_data: bool = False


class History:
    """Rows of an iteration history. A vector in a row is a design, unless `dims` says otherwise."""

    def __init__(self, **dims: str) -> None:
        self._dims = dims
        self._rows: list[dict[str, Any]] = []

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, **row: Any) -> None:
        self._rows.append(row)

    def details(self) -> dict[str, Detail]:
        details = {}
        for name in self._rows[0] if self._rows else ():
            values = np.array([row[name] for row in self._rows], dtype=np.float64)
            dims = ("iteration", self._dims.get(name, "variable"))[: values.ndim]
            details[f"history_{name}"] = Detail(dims, values)
        return details


def require(holds: bool, option: str, what: str) -> None:
    if not holds:
        raise EntryError(("method", option), f"must be {what}.")


def lacks_design_task(problem: Problem) -> str | None:
    """The objection that every optimizer shares."""
    if not problem.design_names:
        return "the problem has no design variables. Add 'design', or use method=monte_carlo."
    if problem.cost_node is None:
        return "the problem has no cost to minimize. Add one, such as 'cost: b*h'."
    if not problem.targets:
        return "the problem has no target. Add one, such as 'target: {buffered_pf: 1e-3}'."
    return None


def too_rare_by_default(job: Job) -> str | None:
    """The objection to a plain sample whose size, left to the target, would run for hours."""
    if job.sample_count is None and (needed := job.samples().count) > MAX_DEFAULT_SAMPLES:
        return f"the target needs {needed:.2g} plain samples. Give samples=N, or use method=auto."
    return None
