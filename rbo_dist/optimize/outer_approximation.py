"""Design for a beta target by outer approximations.

beta is at least r exactly when a mode holds on the whole ball of radius r. The ball is replaced by
the worst points found in it so far. Source: algorithms 3.5 and 4.3 of "Algorithms for
reliability-based optimal design"; docs/papers/outer_approximation.md lists the departures.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.errors import BudgetSpent
from rbo_dist.estimate.counts import require_at_least_one
from rbo_dist.estimate.form.analysis import Analysis, is_system
from rbo_dist.method import Job, Outcome, Status, optimizer, require
from rbo_dist.numerics.sqp import Solution, solve
from rbo_dist.optimize.first_order.cuts import Cut, cut_gradients, cut_values, worst_point
from rbo_dist.optimize.first_order.kinks import on_branches
from rbo_dist.optimize.first_order.nested import minimize_nested, reach_target
from rbo_dist.optimize.first_order.task import (
    UNCONFIRMED,
    DesignOptions,
    DesignResult,
    Task,
    objection,
)

_IDLE_ITERATIONS = 2  # a point is dropped once it has been inactive this many times in a row
_INACTIVE = 1e-3  # in betas; well above the solver's default tolerance, so active points stay


@dataclass(frozen=True)
class Options(DesignOptions):
    # The paper's C: iteration i solves its two problems only to an optimality of -C / i.
    schedule: float | None = None
    drop_inactive: bool = True
    # Points close in slowly on an optimum that is no vertex. Then nested steps finish sooner.
    nested_after: int = 6

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.schedule is None or self.schedule > 0, "schedule", "positive, or null")
        require_at_least_one(self, "nested_after")


@optimizer(objection=objection, takes_data=False)
def outer_approximation(job: Job, options: Options) -> Outcome:
    """Design for a beta target, by constraints at the worst points of a ball.

        minimize cost(x) over the design space, subject to g(x, u) <= 0 for all |u| <= beta.

    Each iteration adds, for each mode, the u that maximizes g on the ball (the inverse FORM point),
    and solves the program on the points kept so far by SQP. x is (design,), and u (random,).
    """
    return Task(job, options).run(on_branches(partial(approximate, options=options)))


def approximate(task: Task, x: Floats, options: Options) -> DesignResult:
    outer = _OuterApproximation(task, options.drop_inactive)
    schedule = options.schedule
    optimal = False
    for iteration in range(1, options.max_iterations + 2):
        loosely = schedule / iteration if schedule else None
        violated = outer.add_worst_points(x, loosely)
        if optimal and not violated and not schedule:
            found = task.analyse(x, outer.worst)
            if not found.settled:
                return DesignResult(Status.NOT_CONVERGED, UNCONFIRMED, found)
            if task.shortfall(found) <= task.allowance:
                return DesignResult(Status.CONVERGED, "", found)
            if not outer.add_missed_points(found):  # each mode holds, but not their system
                return _finish_nested(task, outer, found)
        if iteration == options.nested_after + 1:
            result = _finish_nested(task, outer, task.analyse(task.amid_latest(), outer.worst))
            if result.status != Status.NOT_CONVERGED:
                return result
        solution = outer.cheapest_design(x, loosely)
        if not (violated or solution.feasible or task.problem.is_costly):
            # x keeps these constraints, so the step has lost them, as it does at a pole.
            result = _finish_nested(task, outer, task.analyse(x, outer.worst))
            if result.status != Status.NOT_CONVERGED:
                return result
        stayed = np.array_equal(x, solution.last.point)
        if stayed and not schedule and solution.feasible and not solution.solved:
            return _finish_nested(task, outer, task.analyse(x, outer.worst))
        x, optimal = solution.last.point, solution.solved
        if schedule:
            schedule = None if stayed else schedule  # C / i would take for ever to move it again
        elif not solution.feasible:
            result = reach_target(task, x, outer.worst, outer.flat_cuts)
            if result.status != Status.CONVERGED:
                return result
            x = result.found.x
    raise BudgetSpent("method.max_iterations")


def _finish_nested(task: Task, outer: "_OuterApproximation", found: Analysis) -> DesignResult:
    result = minimize_nested(task, found, outer.flat_cuts)
    return replace(result, message=f"Finished with nested steps. {result.message}".strip())


class _OuterApproximation:
    """Each mode's ball, and the points that stand for it. Modes do not share their points."""

    def __init__(self, task: Task, drop_inactive: bool) -> None:
        self._task, self._drop_inactive = task, drop_inactive
        self._radii = {
            mode: beta
            for event, beta in zip(task.problem.events, task.betas, strict=True)
            for (mode,) in event.cut_sets
        }
        self._latest: dict[int, Floats] = {}
        self._idle: dict[Cut, int] = {}  # the points kept

    @property
    def worst(self) -> list[tuple[int, Floats]]:
        return list(self._latest.items())

    @property
    def flat_cuts(self) -> list[Cut]:
        """Those that no beta can stand in for."""
        return [cut for cut in self._idle if cut.margin]

    def add_worst_points(self, x: Floats, loosely: float | None) -> bool:
        """Whether any fails. At first all are kept, or the next design would ignore them."""
        task, first = self._task, not self._latest
        cuts = [
            worst_point(task, x, mode, radius, self._latest.get(mode), loosely)
            for mode, radius in self._radii.items()
        ]
        shortfall = float(cut_values(task.states, cuts, x).max())
        proves = loosely is None and not any(map(is_system, task.problem.events))
        task.record(x, shortfall, proves and shortfall <= task.allowance, len(self._idle))
        return self._keep(x, cuts, every=first)

    def add_missed_points(self, found: Analysis) -> bool:
        """Whether a design point inside its ball leads to a point that fails."""
        cuts = []
        for (mode,), result in found.results.items():
            for point in result.points:
                if point.beta < self._radii[mode] - self._task.allowance:
                    radius = self._radii[mode]
                    cuts.append(worst_point(self._task, found.x, mode, radius, point.u, None))
        return self._keep(found.x, cuts, every=False)

    def cheapest_design(self, x: Floats, loosely: float | None) -> Solution:
        states, cuts = self._task.states, list(self._idle)
        program = self._task.cheapest(
            partial(cut_values, states, cuts), partial(cut_gradients, states, cuts)
        )
        solution = solve(
            program,
            x,
            states.wanted,
            states.acceptable,
            lambda here: loosely is not None and here.optimality >= -loosely,
        )
        for cut, value in zip(cuts, solution.last.values[1:], strict=False):
            self._idle[cut] = self._idle[cut] + 1 if value < -_INACTIVE else 0
            if self._drop_inactive and self._idle[cut] >= _IDLE_ITERATIONS:
                del self._idle[cut]
        return solution

    def _keep(self, x: Floats, cuts: list[Cut], every: bool) -> bool:
        fails = cut_values(self._task.states, cuts, x) > self._task.states.acceptable.gap
        self._latest |= {cut.mode: cut.u for cut in cuts}
        self._idle |= {cut: 0 for cut, kept in zip(cuts, fails | every, strict=True) if kept}
        return bool(fails.any())
