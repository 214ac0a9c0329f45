"""A design task with a beta target: its programs, its limits on effort, and its outcome."""

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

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
# Shares of the way to the middle. The first is far enough from a pole for its gradients to help.
_OFF_BOUND = (0.02, 0.2, 1.0)

UNCONFIRMED = "The reliability of this design could not be confirmed."
# An estimator's remedies give no design, and every design is checked on samples anyway.
_REMEDIES = {
    "use method=cross_entropy or method=subset, which need no design point": (
        "give a pf target with method=auto, which needs no design point"
    ),
    " Check that with method=monte_carlo.": "",
}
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


Search = Callable[["Task", Floats], DesignResult]


@dataclass
class _Path:
    history: History = field(default_factory=History)
    designs: list[Floats] = field(default_factory=list)
    cheapest: Floats | None = None  # that seemed to meet the target


class Task:
    def __init__(
        self, job: Job, options: DesignOptions, watch: Callable[[Floats], None] = lambda _: None
    ) -> None:
        """`watch` sees each iterate, and may raise to end the search."""
        self.job, self.problem, self.options = job, job.problem, options
        self.states = LimitStates(job.evaluator, options)
        job.evaluator.limit = options.max_evaluations
        self.search = replace(options, max_iterations=Settings.max_iterations)
        # By event, and a hair high, so that the tolerance falls on the safe side.
        self.betas = [_beta_of(t) + 0.9 * self.states.wanted.gap for t in self.problem.targets]
        # A design meets its target to within this: the search for it errs, and so does its test.
        self.allowance = 3 * self.states.acceptable.gap
        self.is_out_of_evaluations = False
        self._path, self._watch = _Path(), watch

    def of(self, job: Job) -> "Task":
        """The same task with its modes written another way. Its iterates count as this one's."""
        other = Task(job, self.options, self._watch)
        other._path = self._path
        return other

    def run(self, method: Search) -> Outcome:
        start = self.job.feasible_start()
        if start is None:
            return endings.no_allowed_design(self.job)
        try:
            return self._outcome(method(self, self.off_poles(start)))
        except BudgetSpent as spent:
            self.is_out_of_evaluations = spent.own_option() == "max_evaluations"
            return self._cut_short(start, spent.own_option())

    def record(
        self, x: Floats, shortfall: float, meets_target: bool, points: float = math.nan
    ) -> None:
        """Note an iterate. Raises, to be caught by `run`, once there have been too many."""
        self._watch(x)
        cost = self.problem.cost(x)
        if meets_target and (
            self._path.cheapest is None or cost < self.problem.cost(self._path.cheapest)
        ):
            self._path.cheapest = x
        if self._path.designs and np.array_equal(x, self._path.designs[-1]):
            return
        if len(self._path.history) > self.options.max_iterations:
            raise BudgetSpent("method.max_iterations")
        self._path.history.add(design=x, cost=cost, shortfall=shortfall, points=points)
        self._path.designs.append(x)

    def amid_latest(self) -> Floats:
        """A design among the latest iterates, which may jump from vertex to vertex."""
        allowed = self.job.feasible_start(np.mean(self._path.designs[-_LATEST:], axis=0))
        return self._path.designs[-1] if allowed is None else allowed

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

    def _is_regular(self, x: Floats) -> bool:
        """Whether a search can start here. At a bound of 0 a formula may divide by it."""
        origin, modes = np.zeros((len(self.problem.random_names), 1)), self.problem.counted_modes
        with contextlib.suppress(EvaluationError):
            self.problem.cost_gradient(x)
            if not (self.states.values(x, origin)[modes] < math.inf).all():
                return False
            slopes = self.states.design_gradients(x, origin)[modes] if self.states.exact else 0.0
            return bool(np.isfinite(slopes).all())
        return False

    def off_poles(self, x: Floats) -> Floats:
        """`x`, or a design near it if a search cannot start there."""
        space = self.problem.space
        singular = (space.active_bounds(x) != 0) | (x == 0)
        if self.problem.is_costly or not singular.any() or self._is_regular(x):
            return x
        inward = np.where(x == space.middle, space.upper, space.middle) - x
        moved = (self.job.feasible_start(x + share * singular * inward) for share in _OFF_BOUND)
        return next((own for own in moved if own is not None and self._is_regular(own)), x)

    def _outcome(self, result: DesignResult) -> Outcome:
        found, events = result.found, self.problem.events
        estimates = [found.estimate(event) for event in events] if found.settled else []
        words = [result.message, found.remarks() if found.settled else found.faults()]
        if estimates and any(map(is_system, events)):
            words.append(_SYSTEM)
        details = self._path.history.details() | found.details()
        message = " ".join(filter(None, words))
        for remedy, own in _REMEDIES.items():
            message = message.replace(remedy, own)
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
        if self._path.cheapest is None:
            x, which = (
                [start, *self._path.designs][-1],
                "the last design, and it may miss the target",
            )
        else:
            x, which = self._path.cheapest, "the cheapest design that seemed to meet the target"
        message = (
            f"Stopped at the limit of {limit} {what} without converging; this is {which}. Raise "
            f"method.max_{what}."
        )
        details = self._path.history.details()
        return Outcome(
            status=Status.NOT_CONVERGED,
            message=message,
            x=x,
            iterations=self._iterations,
            details=details,
        )

    @property
    def _iterations(self) -> int:
        return max(len(self._path.history) - 1, 0)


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
