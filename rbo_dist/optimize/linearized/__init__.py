"""`linearized`: a first-order design from few calls, for any target and any system of cut sets.

Each step takes the cheapest design that is reliable enough for the tangent planes, within limits
on the move. The planes are then taken anew, where that design is likeliest to fail.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.estimate.counts import require_at_least_one
from rbo_dist.estimate.few_calls import LEAST_SAMPLES, sample_around, spending
from rbo_dist.estimate.few_calls.planes import FAR, Move, TangentPlanes
from rbo_dist.method import (
    History,
    Job,
    Outcome,
    Status,
    optimizer,
    require,
)
from rbo_dist.optimize import endings
from rbo_dist.optimize.linearized.step import (
    MARGIN,
    MoveLimits,
    ReliabilityConstraint,
    Step,
    best_step,
)
from rbo_dist.problem.target import TargetKind
from rbo_dist.sampling.response.calls import budget_of
from rbo_dist.sampling.streams import Samples

_CHECK_SHARE = 0.25  # of the budget; more sharpens the check, and leaves fewer steps
_TRIAL_SAMPLES = 60  # few, since each is a call; enough to show a clear miss
_CLEAR_MISS = 1.5  # times the target; a design that meets it seldom looks so bad
_OVERSHOOT = 1.25  # planes err the more, the farther out they lie
_NEAR = 0.1  # in betas: only so near the target do the planes lie where the design fails
_MOST_TIGHTENING = 1e-3  # the least factor on an aim, since so few samples can be far off


@dataclass(frozen=True)
class Options:
    tolerance: float = 3e-4  # what a step may still gain, as a share of the cost's typical change
    max_iterations: int = 60

    def __post_init__(self) -> None:
        require(0 < self.tolerance < 1, "tolerance", "between 0 and 1")
        require_at_least_one(self, "max_iterations")


@dataclass(frozen=True, eq=False)
class _Iterate:
    x: Floats
    constraints: Sequence[ReliabilityConstraint]
    shortfall: float  # of the worst event, in betas
    is_settled: bool


class _SingleLoop:
    def __init__(self, job: Job, options: Options) -> None:
        assert job.evaluator.calls is not None
        self.job, self.problem, self.options = job, job.problem, options
        self.calls = job.evaluator.calls
        self.allowance = int((1 - _CHECK_SHARE) * budget_of(job.problem))
        self.tangents = TangentPlanes(
            job.evaluator, job.problem.target_kind != TargetKind.BUFFERED_PF
        )
        # What the planes must meet: the targets, unless samples showed that to be too little.
        self.aims = list(job.problem.targets)
        self.history = History()
        self.iterates: list[_Iterate] = []

    def descend(self, x: Floats) -> Status:
        tangents, limits, has_probed = self.tangents, MoveLimits(self.problem), False
        while len(self.history) <= self.options.max_iterations:
            constraints = [
                ReliabilityConstraint.of(tangents.of(event), aim, x)
                for event, aim in enumerate(self.aims)
            ]
            moves, thresholds = self._moves(constraints, x)
            shortfall = max(constraint.shortfall(x)[0] for constraint in constraints)
            here = _Iterate(x, constraints, shortfall, all(move.is_settled for move in moves))
            self.iterates.append(here)
            self.history.add(design=x, cost=self.problem.cost(x), shortfall=shortfall)
            step = best_step(self.problem, constraints, x, limits)
            if (ending := self._ending(here, step)) is None:
                x = limits.follow(x, step.x)
            elif here.is_settled:
                if has_probed or not tangents.probe_for_regions(x, moves, thresholds):
                    return ending
                has_probed, limits = True, MoveLimits(self.problem)
                continue
            tangents.advance(x, self._moves(constraints, x)[0])
        return Status.NOT_CONVERGED

    def try_the_middle(self, start: Floats) -> Status:
        """A start from which no design is found may only lie on a plateau."""
        first = self.iterates[-1]
        middle = self.problem.space.project(self.problem.space.middle)
        if middle is None or np.allclose(middle, start, rtol=1e-9, atol=0):
            return Status.INFEASIBLE
        self.tangents.start(middle)
        ending = self.descend(middle)
        if ending == Status.INFEASIBLE and first.shortfall < self.iterates[-1].shortfall:
            self.iterates.append(first)
        return ending

    def tighten(self) -> bool:
        """Lowers the aim of each event that a few samples show to miss its target."""
        here = self.iterates[-1]
        count = min(_TRIAL_SAMPLES, (self.allowance - self.calls.spent) // 2)
        if self.problem.target_kind == TargetKind.BETA or count < LEAST_SAMPLES:
            return False
        seed = Samples(self.job.seed, count).independent("trial", len(self.history))
        moves, before = self._moves(here.constraints, here.x)[0], list(self.aims)
        for event, estimate in enumerate(sample_around(self.job.evaluator, here.x, moves, seed)):
            target, aim = self.problem.targets[event], self.aims[event]
            if (found := estimate.of(target.kind)).value > _CLEAR_MISS * target.level:
                share = max((target.level / found.value) ** _OVERSHOOT, _MOST_TIGHTENING)
                self.aims[event] = replace(aim, level=aim.level * share)
        if has_changed := self.aims != before:
            self.iterates = [replace(here, is_settled=False)]
        return has_changed

    def best_iterate(self) -> _Iterate:
        """Of a search that was cut short."""
        if safe := [
            iterate for iterate in self.iterates if iterate.is_settled and iterate.shortfall <= 0
        ]:
            return min(safe, key=lambda iterate: self.problem.cost(iterate.x))
        return min(self.iterates[1:] or self.iterates, key=lambda iterate: abs(iterate.shortfall))

    def _moves(
        self, constraints: Sequence[ReliabilityConstraint], x: Floats
    ) -> tuple[list[Move], list[float]]:
        """Planes move to the design points of the target's quantile, even if `x` is far off it."""
        shortfalls = [constraint.shortfall(x)[0] for constraint in constraints]
        thresholds = [
            own * constraint.unit for own, constraint in zip(shortfalls, constraints, strict=True)
        ]
        idle = [own < min(max(shortfalls), 0.0) - FAR for own in shortfalls]
        return self.tangents.moves(x, thresholds, idle), thresholds

    def _ending(self, here: _Iterate, step: Step) -> Status | None:
        if here.shortfall <= 0:
            is_optimal = step.is_flat and step.gain <= self.options.tolerance
            return Status.CONVERGED if is_optimal else None
        is_stuck = step.shortfall > max(here.shortfall - MARGIN * (1 + here.shortfall), 0)
        return Status.INFEASIBLE if is_stuck else None


def objection(job: Job, options: Options) -> str | None:
    if not job.problem.is_costly:
        return "it is meant for a costly model. Use method=auto, or add 'costly: true' under model."
    for name in job.problem.formulas.discrete_in(job.problem.counted_modes):
        return (
            f"it follows gradients, and the discrete variable {name} has none. Use "
            "method=active_learning, or give samples=N with method=tail_sqp."
        )
    if job.confidence:
        return "it cannot honour 'confidence'. Use method=active_learning, or tighten the target."
    if job.sample_count:
        return "it chooses its own points. Remove samples, or give check_samples or model.budget."
    return None


@optimizer(objection=objection, takes_data=False)
def linearized(job: Job, options: Options) -> Outcome:
    """First-order design from few calls of a costly model, for any target and any cut sets.

        minimize cost(x) subject to r[tangent planes(x, u)] <= 0 for each event,

    for x (design,), where r is the quantile or the superquantile (CVaR) at the target. Each step
    solves this within move limits, and then moves each plane one step towards its design point: a
    single-loop method. It is this project's own.
    """
    if (x := job.feasible_start()) is None:
        return endings.no_allowed_design(job)
    search, status = _SingleLoop(job, options), None
    with spending(search.calls, search.allowance):
        search.tangents.start(x)
        ending = search.descend(x)
        if ending == Status.INFEASIBLE:
            ending = search.try_the_middle(x)
        while ending == Status.CONVERGED and search.tighten():
            ending = search.descend(search.iterates[-1].x)
        status = ending
    if not search.iterates:
        return Outcome(
            status=Status.NOT_CONVERGED, message=_message(search, None, x), x=x, iterations=0
        )
    has_ended = status in (Status.CONVERGED, Status.INFEASIBLE)
    final = search.iterates[-1] if has_ended else search.best_iterate()
    search.calls.tangent_planes = [
        plane for constraint in final.constraints for plane in constraint.planes
    ]
    is_valid = final.is_settled and abs(final.shortfall) < _NEAR
    is_valid &= search.aims == list(job.problem.targets)
    return Outcome(
        status=status or Status.NOT_CONVERGED,
        message=_message(search, status, final.x),
        x=final.x,
        estimates=[constraint.estimate(final.x) for constraint in final.constraints]
        if is_valid
        else [],
        iterations=len(search.history) - 1,
        details=search.history.details(),
    )


def _message(search: _SingleLoop, status: Status | None, x: Floats) -> str:
    if status is None:
        return (
            f"The budget of {budget_of(search.problem):,} calls ended before the design settled, "
            "and it may miss the target. Raise model.budget: in the same folder, no call is "
            "made twice."
        )
    if status == Status.NOT_CONVERGED:
        return endings.out_of_iterations(search.options.max_iterations)
    if status == Status.INFEASIBLE:
        return f"{endings.out_of_reach(search.problem, x)} That holds to first order."
    words = "The design is first-order, and can be off where a limit state is strongly curved."
    pairs = zip(search.problem.targets, search.aims, strict=True)
    if (factor := max(target.level / aim.level for target, aim in pairs)) > 1:
        words += f" Samples showed that to promise too much, so it aims {factor:.2g} times lower."
    return words
