"""A run's calls of the user's model: remembered, spread over workers, and held to a budget."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.errors import BudgetSpent, EvaluationError, ModelError
from rbo_dist.problem.problem import Problem
from rbo_dist.simulator.call_log import MAX_REMEMBERED, Answer, CallLog
from rbo_dist.simulator.journal import Journal
from rbo_dist.simulator.program import Program
from rbo_dist.simulator.scratch import CallError
from rbo_dist.simulator.user_model import Answers, UserModel

_LEAST_BUDGET = 300  # calls; even a small problem needs samples for its check
_GRADIENTS_PER_CUT_SET = 10  # about the steps that a first-order design takes
# Starts of a program; more suggest a size that was meant for formulas.
_LARGEST_UNASKED_PASS = 10_000
# That the budget counts: a few for hidden mechanisms, and of many most lie far from failure.
_LEAST_CUT_SETS, _MOST_CUT_SETS = 5, 30


@dataclass(frozen=True, eq=False)
class Batch:
    """All that a worker needs to call the model at some points."""

    problem: Problem
    points: Floats
    log_folder: Path | None
    # Whether the process that makes the calls writes the log itself, the moment that each ends.
    logs: bool = True

    def __call__(self) -> tuple[Answers, bool]:
        """The answers, and whether they are in the log, which a worker may be unable to see."""
        model = self.problem.model
        assert model is not None
        if self.log_folder is None or not (self.logs and self.log_folder.is_dir()):
            return model.answer(self.points, model.has_gradients), False
        log = CallLog(model, self.log_folder)
        with log.keeping() as keep:
            return model.answer(self.points, model.has_gradients, log.scratch, keep), True


# Splits a batch as it likes, and yields the offset and result of each part as it finishes.
Spread = Callable[[Batch], Iterable[tuple[int, Answers, bool]]]


def in_process(batch: Batch) -> Iterator[tuple[int, Answers, bool]]:
    yield 0, *batch()


def budget_of(problem: Problem) -> int:
    """The user's budget, or one that grows with the calls that a round of gradients takes."""
    assert problem.model is not None
    size = len(problem.design_names) + len(problem.random_names) + 1
    cut_sets = len(problem.cut_sets)
    gradients = _GRADIENTS_PER_CUT_SET * min(max(cut_sets, _LEAST_CUT_SETS), _MOST_CUT_SETS)
    return problem.model.budget or max(_LEAST_BUDGET, gradients * size)


@dataclass
class Tally:
    """The points without an answer that were counted as failures."""

    count: int = 0
    first: str = ""

    def add(self, other: "Tally") -> None:
        self.count, self.first = self.count + other.count, self.first or other.first

    def __str__(self) -> str:
        if not self.count:
            return ""
        return (
            f"The model gave no answer at {self.count:,} of the points, which were counted as "
            f"failures; first {self.first}."
        )


@dataclass(eq=False)
class Calls:
    problem: Problem
    folder: Path | None = None
    spread: Spread = in_process
    # On `spent`, which counts a point once whether or not an earlier run has paid for it. A
    # resumed run therefore takes the same path.
    limit: int | None = None
    # Guards against a sample size that was meant for formulas.
    largest_pass: int | None = None
    spent: int = 0
    unanswered: Tally = field(default_factory=Tally)
    # How much wider than the model's own step finite differences have had to become.
    widening: float = 1.0
    # Outputs, each with the variables that were found not to move it.
    flat: set[tuple[int, ...]] = field(default_factory=set)
    # The optimizer's last linearization, from which the check starts its design-point search.
    tangent_planes: Sequence[Any] = ()
    # What active learning has seen. It goes on from that when an open bound has moved out.
    observations: Any = None
    errors_give_nan: bool = False
    journal: Journal | None = None
    made: int = 0  # of those spent, the calls that no earlier run had paid for
    _asked: set[bytes] = field(default_factory=set)
    _known: dict[bytes, Answer] | None = None

    @property
    def model(self) -> UserModel:
        assert self.problem.model is not None
        return self.problem.model

    def __call__(self, points: Floats, with_gradients: bool = False) -> Floats:
        """(points, outputs [+ gradients]) at (points, inputs). NaN is to be counted as failure."""
        if self.model.costly:
            try:
                return self._remembered(points + 0.0)[:, : self.model.width(with_gradients)]
            except EvaluationError as fault:
                raise ModelError(str(fault)) from None
        if self.errors_give_nan:
            return (
                replace(self.model, errors_are_failures=True).answer(points, with_gradients).values
            )
        answers = self.model.answer(points, with_gradients)
        for position, error in sorted(answers.errors.items()):
            self._report(points[position], error)
        return answers.values

    def earlier(self) -> tuple[Floats, Floats]:
        """The points and outputs that the run starts from. They are not counted as spent."""
        model, size = self.model, len(self.model.inputs)
        points = self.journal.earlier(size) if self.journal else np.empty((0, size))
        known = self._known_calls() if len(points) else {}
        points = points[[point.tobytes() in known for point in points]]
        outputs = np.full((len(points), len(model.outputs)), np.nan)
        for point, row in zip(points, outputs, strict=True):
            if isinstance(answer := known[point.tobytes()], bytes):
                row[:] = np.frombuffer(answer)[: len(row)]
        return points, outputs

    def with_nan_for_errors(self) -> "Calls":
        """For a search far from the medians: where a cheap model has no answer, it gives NaN."""
        return self if self.model.costly else replace(self, errors_give_nan=True)

    @property
    def unanswered_value(self) -> float:
        """The limit state at a point without an answer."""
        return np.inf if self.model.errors_are_failures else np.nan

    def check_pass(self, count: int) -> None:
        """Refuses a pass that cannot be finished, before its first call."""
        if self.limit is not None and count > self.limit:
            self._spend(count)
        if self.largest_pass is not None and count > self.largest_pass:
            raise BudgetSpent(
                "model.budget",
                f"one pass would start the program {count:,} times. Use method=auto, or give "
                "samples=N or model.budget to allow it.",
            )

    def _known_calls(self) -> dict[bytes, Answer]:
        if self._known is None:
            self._known = CallLog.open(self.model, self.folder).read() if self.folder else {}
        return self._known

    def _remembered(self, points: Floats) -> Floats:
        keys = [point.tobytes() for point in points]
        places = dict(zip(keys, range(len(keys)), strict=True))
        new = places.keys() - self._asked
        self._spend(len(new))
        log = CallLog.open(self.model, self.folder) if self.folder else None
        known = self._known_calls()
        has_room = len(known) < MAX_REMEMBERED
        answers = {key: known[key] for key in places if key in known}
        if wanted := [key for key in places if key not in answers]:
            made = self._make(points[[places[key] for key in wanted]], log if has_room else None)
            answers |= {wanted[position]: answer for position, answer in made}
            self.made += len(wanted)
        if has_room:
            known |= answers
            self._asked |= new
        blank = np.full(self.model.width(self.model.has_gradients), np.nan)
        for key, place in places.items():
            if isinstance(answer := answers.get(key), CallError):
                self._report(points[place], answer, key in new)
        rows = (row if isinstance(row := answers[key], bytes) else blank.tobytes() for key in keys)
        return np.frombuffer(b"".join(rows)).reshape(len(keys), len(blank))

    def _make(self, points: Floats, log: CallLog | None) -> Iterator[tuple[int, Answer]]:
        for offset, answers, logged in self.spread(
            Batch(self.problem, points, log.folder if log else None)
        ):
            done = np.flatnonzero(~np.isnan(answers.values[:, 0]))
            if log and not logged:
                with log.keeping() as keep:
                    keep(points[offset + done], answers.values[done])
                    for position, error in answers.errors.items():
                        keep(points[offset + position, None], error)
            yield from ((offset + i, answers.values[i].tobytes()) for i in done.tolist())
            yield from ((offset + i, error) for i, error in answers.errors.items())

    def _spend(self, count: int) -> None:
        if self.limit is not None and self.spent + count > self.limit:
            raise BudgetSpent(
                "model.budget",
                f"{count:,} more calls of the model, after {self.spent:,}, would pass the budget. "
                "Raise model.budget, or use method=auto.",
            )
        self.spent += count

    def _report(self, point: Floats, error: CallError, is_new: bool = True) -> None:
        if self.unanswered.first:
            self.unanswered.count += is_new
            return
        text = f"at {self.model.describe(point)}: {error.reason}"
        if not self.model.errors_are_failures:
            raise EvaluationError(
                f"the model gave no answer {text}. Mend the model, or count such points as "
                "failures with 'on_error: failure' under model."
            )
        self.unanswered.add(Tally(is_new, text))


def calls_for(
    problem: Problem,
    folder: Path | None,
    spread: Spread,
    samples: int | None,
    journal: Journal | None = None,
) -> Calls | None:
    """For a run that asked for so many `samples`."""
    if (model := problem.model) is None:
        return None
    unasked = isinstance(model.code, Program) and samples is None and model.budget is None
    largest = _LARGEST_UNASKED_PASS if unasked else None
    return Calls(problem, folder, spread, model.budget, largest, journal=journal)
