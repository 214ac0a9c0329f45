"""A design task with a beta target: its programs, its limits on effort, and its outcome."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.errors import BudgetSpent, EvaluationError
from rbo_dist.estimate.counts import require_at_least_one
from rbo_dist.estimate.design_point.limit_states import (
    LimitStates,
    Settings,
)
from rbo_dist.estimate.form.analysis import (
    Analysis,
    analyse,
    has_parallel_modes,
    is_system,
    negligible_beta,
)
from rbo_dist.method import History, Job, Outcome, Status
from rbo_dist.numerics.sqp import Program
from rbo_dist.optimize import endings
from rbo_dist.problem.target import Target, TargetKind

_LATEST = 4  # iterates that are averaged, to even out their jumps between vertices

_SYSTEM = "beta is the system's, from the tangent planes of all its modes."


@dataclass(frozen=True)
class DesignOptions(Settings):
    max_iterations: int = 200  # of the design
    max_evaluations: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least_one(self, "max_evaluations")


@dataclass(frozen=True, eq=False)
class DesignResult:
    status: Status
    message: str
    found: Analysis


class Task:
    def __init__(self, job: Job, options: DesignOptions) -> None:
        self.job, self.problem, self.options = job, job.problem, options
        self.states = LimitStates(job.evaluator, options)
        job.evaluator.limit = options.max_evaluations
        self.search = replace(options, max_iterations=Settings.max_iterations)
        # By event, and a hair high, so that the tolerance falls on the safe side.
        self.betas = [_beta_of(t) + 0.9 * self.states.wanted.gap for t in self.problem.targets]
        # A design meets its target to within this: the search for it errs, and so does its test.
        self.allowance = 3 * self.states.acceptable.gap
        self._history = History()
        self._designs: list[Floats] = []
        self._cheapest: Floats | None = None

    def run(self, method: Callable[["Task", Floats], DesignResult]) -> Outcome:
        start = self.job.feasible_start()
        if start is None:
            return endings.no_allowed_design(self.job)
        try:
            return self._outcome(method(self, start))
        except BudgetSpent as spent:
            return self._cut_short(start, spent.own_option())

    def record(
        self, x: Floats, shortfall: float, meets_target: bool, points: float = math.nan
    ) -> None:
        """Note an iterate. Raises, to be caught by `run`, once there have been too many."""
        cost = self.problem.cost(x)
        if meets_target and (self._cheapest is None or cost < self.problem.cost(self._cheapest)):
            self._cheapest = x
        if self._designs and np.array_equal(x, self._designs[-1]):
            return
        if len(self._history) > self.options.max_iterations:
            raise BudgetSpent("method.max_iterations")
        self._history.add(design=x, cost=cost, shortfall=shortfall, points=points)
        self._designs.append(x)

    def amid_latest(self) -> Floats:
        """A design among the latest iterates, which may jump from vertex to vertex."""
        allowed = self.job.feasible_start(np.mean(self._designs[-_LATEST:], axis=0))
        return self._designs[-1] if allowed is None else allowed

    def analyse(self, x: Floats, known: Sequence[tuple[int, Floats]] = ()) -> Analysis:
        """Design points from the known ones, by mode, and afresh from the medians."""
        hints: Mapping[int, list[Floats]] = {
            mode: [*(u for own, u in known if own == mode), np.zeros(len(u))] for mode, u in known
        }
        # Differences are too dear to spend on the betas of modes that cannot matter.
        max_beta = math.inf if self.states.exact else negligible_beta(self.problem)
        return analyse(self.states, x, self.search, self.job.seed, hints=hints, max_beta=max_beta)

    def shortfall(self, found: Analysis) -> float:
        """By how much the worst event misses its beta."""
        pairs = zip(self.problem.events, self.betas, strict=True)
        return max(beta - found.estimate(event).beta for event, beta in pairs)

    def cheapest(
        self, values: Callable[[Floats], Floats], gradients: Callable[[Floats], Floats]
    ) -> Program:
        """The least cost under these constraints and the problem's own."""
        problem = self.problem

        def least_gradient(x: Floats) -> float:
            scale = problem.space.magnitude(x)
            inward = np.where(x + 0.1 * scale > problem.upper, -0.1, 0.1) * scale
            try:
                return math.hypot(*(problem.cost_gradient(x + inward) * scale)) / 2
            except EvaluationError:
                return 0.0

        return Program(
            lambda x: np.hstack([problem.cost(x), values(x), problem.constraint_values(x)[0]]),
            lambda x: np.vstack(
                [problem.cost_gradient(x), gradients(x), problem.constraint_values(x)[1]]
            ),
            problem.lower,
            problem.upper,
            problem.space.magnitude,
            least_gradient,
            tuple(problem.space.equalities),
        )

    def _outcome(self, result: DesignResult) -> Outcome:
        found, events = result.found, self.problem.events
        estimates = [found.estimate(event) for event in events] if found.settled else []
        words = [result.message, found.remarks() if found.settled else found.faults()]
        if estimates and any(map(is_system, events)):
            words.append(_SYSTEM)
        details = self._history.details() | found.details()
        message = " ".join(filter(None, words))
        return Outcome(
            status=result.status,
            message=message,
            x=found.x,
            estimates=estimates,
            iterations=self._iterations,
            details=details,
        )

    def _cut_short(self, start: Floats, option: str) -> Outcome:
        limit, what = getattr(self.options, option), option.removeprefix("max_")
        if self._cheapest is None:
            x, which = [start, *self._designs][-1], "the last design, and it may miss the target"
        else:
            x, which = self._cheapest, "the cheapest design that seemed to meet the target"
        message = (
            f"Stopped at the limit of {limit} {what} without converging; this is {which}. Raise "
            f"method.max_{what}."
        )
        details = self._history.details()
        return Outcome(
            status=Status.NOT_CONVERGED,
            message=message,
            x=x,
            iterations=self._iterations,
            details=details,
        )

    @property
    def _iterations(self) -> int:
        return max(len(self._history) - 1, 0)


def _beta_of(target: Target) -> float:
    # Only a caller that corrects for it, as `auto` may, gets here with a probability.
    return target.level if target.kind == TargetKind.BETA else -float(special.ndtri(target.level))


def objection(job: Job, options: DesignOptions) -> str | None:
    problem = job.problem
    if problem.target_kind != TargetKind.BETA:
        return (
            f"it needs a beta target, not {problem.target_kind}, because a first-order index only "
            "approximates a probability. Change the target, or use method=auto."
        )
    return has_parallel_modes(problem, "Give a pf or buffered_pf target, and use method=auto.")
