"""The reliability index approach (RIA): SQP on the design, with FORM at every trial design.

    minimize cost(x) subject to target - beta(x) <= 0 for each event,

for x (design,). The gradient of beta comes from the limit state's gradients at the design point.
"""

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.errors import EvaluationError
from rbo_dist.estimate.design_point.loop import FARTHEST, Ending
from rbo_dist.estimate.design_point.search import search_from
from rbo_dist.estimate.design_point.surface import DesignPoint, Surface
from rbo_dist.estimate.form.analysis import Analysis, beta_gradients, is_system
from rbo_dist.estimate.form.half_spaces import union_index
from rbo_dist.method import Status
from rbo_dist.numerics.sqp import Accuracy, Linearization, Program, Solution, solve
from rbo_dist.optimize.first_order import dead_ends
from rbo_dist.optimize.first_order.cuts import Cut, cut_gradients, cut_values, flat_cut
from rbo_dist.optimize.first_order.task import UNCONFIRMED, DesignResult, Task

_ROUNDS = 10  # each starts from a fresh FORM analysis; bounds the effort if they never agree
_SPARE = 0.01  # a search for reliability ends once the target is met by this much
_UNION_ERROR = 1e-4  # of a system's beta, and of its gradients
_FIRST_BOX = 0.5  # of each variable's magnitude, so that a size stays clear of 0
_BOXES = 30  # enough to cross six decades
_PARALLEL = 1e-10  # of 1 - cosine; the union of such planes is the nearer one, within tolerance
_MOST_ROWS = 64  # of a system, for the choices among its parallel planes
_STALLED = (
    "The search for the design stalled before it could show this one to be {}. Try other starts; "
    "for a noisy model raise method.difference_step."
)


@dataclass(frozen=True, eq=False)
class _AtDesign:
    points: list[DesignPoint | None]  # None: no surface was found
    shortfalls: Floats  # by row
    weights: Floats  # (rows, points): the derivatives of a row's beta by each point's


class Shortfalls:
    """How far beta falls short, as smooth functions of the design.

    Each design point is followed on its own, because the least of several betas has kinks. A
    system has one row, for which the angles between its tangent planes stay as they were found.
    Among parallel planes only the nearest counts, which is a kink too: each choice gets a row.
    """

    def __init__(self, task: Task, found: Analysis, cuts: Sequence[Cut]) -> None:
        self._task, self.cuts = task, list(cuts)
        self.followed: list[tuple[int, Floats]] = []
        self._rows: list[tuple[float, list[int]]] = []  # the target, and the points behind it
        for event, beta in zip(task.problem.events, task.betas, strict=True):
            pairs = found.points_of(event)
            own = list(range(len(self.followed), len(self.followed) + len(pairs)))
            self.followed += [(mode, point.u) for (mode,), point in pairs]
            groups = [[index] for index in own]
            if is_system(event) and own:
                alphas = np.array([point.alpha for _, point in pairs])
                # A costly model's planes come from differences, too coarse to be called parallel.
                groups = [own] if task.problem.is_costly else _choices(own, alphas)
            self._rows += [(beta, group) for group in groups]
        points = [point for event in task.problem.events for _, point in found.points_of(event)]
        self._alphas = np.array([point.alpha for point in points])
        self._visited = {found.x.tobytes(): self._combine([*points])}
        for (mode,), result in found.results.items():
            if result.beta == -math.inf:  # it has no beta to follow, but its medians must hold
                origin = np.zeros(len(task.problem.random_names))
                self.cuts.append(flat_cut(task, found.x, mode, origin))

    def values(self, x: Floats) -> Floats:
        return np.append(self._at(x).shortfalls, cut_values(self._task.states, self.cuts, x))

    def gradients(self, x: Floats) -> Floats:
        states, here = self._task.states, self._at(x)
        gradients = np.zeros((len(here.points), len(x)))
        for index, point in enumerate(here.points):
            if point is not None:
                mode = self.followed[index][0]
                gradients[index] = beta_gradients(states, x, mode, point)
                # Gradients are asked of accepted designs only.
                self.followed[index] = (mode, point.u)
        return np.vstack([-here.weights @ gradients, cut_gradients(states, self.cuts, x)])

    def worst(self, x: Floats) -> float:
        return float(self.values(x).max(initial=-math.inf))

    def solve(self, program: Program, start: Floats) -> Solution:
        """The design comes first among the program's variables."""
        task, size = self._task, len(self._task.job.start)

        def watch(here: Linearization) -> bool:
            shortfall = self.worst(here.point[:size])
            meets = shortfall <= task.allowance and here.is_feasible(task.states.acceptable)
            task.record(here.point[:size], shortfall, meets)
            return False

        wanted, acceptable = task.states.wanted, task.states.acceptable
        if any(len(group) > 1 for _, group in self._rows):
            wanted = Accuracy(wanted.gap, max(wanted.direction, 10 * _UNION_ERROR))
            acceptable = Accuracy(acceptable.gap, max(acceptable.direction, 100 * _UNION_ERROR))
        return solve(program, start, wanted, acceptable, watch)

    def _at(self, x: Floats) -> _AtDesign:
        if (key := x.tobytes()) not in self._visited:
            self._visited[key] = self._combine([self._follow(x, *one) for one in self.followed])
        return self._visited[key]

    def _follow(self, x: Floats, mode: int, u: Floats) -> DesignPoint | None:
        surface = Surface(self._task.states, x, mode)
        for start in (u, surface.origin):
            run = search_from(surface, start, self._task.search.max_iterations)
            if run.ending == Ending.CONVERGED:
                point = DesignPoint.at(run.path[-1])
                if surface.side * point.beta > -self._task.allowance:  # else a region's far side
                    return point
        if run.ending == Ending.UNREACHED and surface.side > 0:
            return None
        raise EvaluationError(f"no design point at {self._task.problem.formulas.describe(x)}.")

    def _combine(self, points: list[DesignPoint | None]) -> _AtDesign:
        betas = np.array([FARTHEST if point is None else point.beta for point in points])
        shortfalls, weights = np.empty(len(self._rows)), np.zeros((len(self._rows), len(points)))
        for row, (target, group) in enumerate(self._rows):
            beta, weights[row, group] = union_index(self._alphas[group], betas[group])
            shortfalls[row] = target - beta
        return _AtDesign(points, shortfalls, weights)


def _choices(points: list[int], alphas: Floats) -> list[list[int]]:
    """Each way to keep one of every set of parallel planes."""
    sets: dict[int, list[int]] = {}
    for point, cosines in zip(points, alphas @ alphas.T, strict=True):
        sets.setdefault(int(np.argmax(cosines > 1 - _PARALLEL)), []).append(point)
    if math.prod(map(len, sets.values())) > _MOST_ROWS:
        return [points]
    return [list(choice) for choice in itertools.product(*sets.values())]


def minimize_nested(task: Task, found: Analysis, cuts: Sequence[Cut] = ()) -> DesignResult:
    """From an analysed design. Each round may learn of design points that the last one missed."""
    for _ in range(_ROUNDS):
        if not found.settled:
            return DesignResult(Status.NOT_CONVERGED, UNCONFIRMED, found)
        shortfalls = Shortfalls(task, found, cuts)
        solution = _cheapest_from(task, shortfalls, found.x)
        x, cuts = solution.last.point, shortfalls.cuts
        if not solution.feasible:
            result = reach_target(task, x, shortfalls.followed, cuts)
            if result.status != Status.CONVERGED:
                return result
            found = result.found
            continue
        found = task.analyse(x, shortfalls.followed)
        if found.settled and (shortfall := task.shortfall(found)) <= task.allowance:
            if not solution.solved:
                return DesignResult(Status.NOT_CONVERGED, _STALLED.format("the cheapest"), found)
            # A system's planes have turned on the way, which may have left reliability to spare.
            binds = not cuts and shortfalls.worst(x) > -task.allowance
            if not binds or shortfall > -max(_UNION_ERROR, 3 * task.allowance):
                return DesignResult(Status.CONVERGED, "", found)
    return DesignResult(
        Status.NOT_CONVERGED, _STALLED.format("reliable enough and cheapest"), found
    )


def _cheapest_from(task: Task, shortfalls: Shortfalls, x: Floats) -> Solution:
    """A long step can leave the reliable designs for good. Shorter ones then lead to their edge."""
    program = task.cheapest(shortfalls.values, shortfalls.gradients)
    solution = shortfalls.solve(program, x)
    if solution.feasible or task.problem.is_costly or shortfalls.worst(x) > task.allowance:
        return solution
    share, space = _FIRST_BOX, task.problem.space
    for _ in range(_BOXES):
        lower, upper = (space.clip(x + sign * share * space.magnitude(x)) for sign in (-1, 1))
        boxed = shortfalls.solve(replace(program, lower=lower, upper=upper), x)
        if not boxed.feasible:
            share /= 4
            continue
        x = boxed.last.point
        if (last := Linearization.at(program, x)).meets(task.states.acceptable):
            return Solution(last, feasible=True, solved=True)
    return solution


def reach_target(
    task: Task, x: Floats, known: Sequence[tuple[int, Floats]], cuts: Sequence[Cut]
) -> DesignResult:
    """A design that meets the target at any cost, or else the most reliable one.

    The search is local, so others must agree: from the middle of the bounds, and from the most
    promising of many designs.
    """
    tries = []
    for found, solved in _reliable_designs(task, x, known, cuts):
        if found.settled and task.shortfall(found) <= task.allowance:
            return DesignResult(Status.CONVERGED, "", found)
        tries.append((task.shortfall(found) if found.settled else math.inf, solved, found))
    least, _, found = min(tries, key=lambda each: (each[0], not each[2].settled))
    if reason := dead_ends.unhelped_modes(task, found):
        return DesignResult(Status.INFEASIBLE, reason, found)
    if not found.settled:
        return DesignResult(Status.NOT_CONVERGED, UNCONFIRMED, found)
    if any(solved and shortfall <= least + 10 * task.allowance for shortfall, solved, _ in tries):
        return DesignResult(Status.INFEASIBLE, dead_ends.out_of_reach(task, found), found)
    message = f"{_STALLED.format('the most reliable')} It does not meet the target."
    return DesignResult(Status.NOT_CONVERGED, message, found)


def _reliable_designs(
    task: Task, x: Floats, known: Sequence[tuple[int, Floats]], cuts: Sequence[Cut]
) -> Iterator[tuple[Analysis, bool]]:
    middle, allowed = (task.job.feasible_start(own) for own in (task.problem.space.middle, x))
    for start in (allowed, middle):
        start = task.off_poles(x if start is None else start)
        found, solved = _most_reliable(task, start, known, cuts)
        yield found, solved
    for start in dead_ends.promising_starts(task, found):
        with contextlib.suppress(EvaluationError):  # the user did not ask for this start
            yield _most_reliable(task, start, known, cuts)


def _most_reliable(
    task: Task, x: Floats, known: Sequence[tuple[int, Floats]], cuts: Sequence[Cut]
) -> tuple[Analysis, bool]:
    found = task.analyse(x, known)
    for _ in range(_ROUNDS):
        if not found.settled or task.shortfall(found) <= 0:
            break
        shortfalls = Shortfalls(task, found, cuts)
        start = np.append(found.x, max(shortfalls.worst(found.x), -_SPARE))
        if math.isinf(start[-1]):  # no step can show a gain
            break
        solution = shortfalls.solve(_least_shortfall(task, shortfalls, start[-1]), start)
        x, cuts = solution.last.point[:-1], shortfalls.cuts
        if not solution.feasible and not task.problem.space.is_allowed(x):
            break
        before, found = task.shortfall(found), task.analyse(x, shortfalls.followed)
        if found.settled:
            shortfall = task.shortfall(found)
            foreseen = abs(shortfall - shortfalls.worst(x)) <= _UNION_ERROR + task.allowance
            if foreseen or shortfall == before:
                return found, solution.solved
    return found, False


def _least_shortfall(task: Task, shortfalls: Shortfalls, first: float) -> Program:
    """Over the design and a bound on every shortfall, minimize that bound."""
    design = task.cheapest(shortfalls.values, shortfalls.gradients)
    exact = len(design.equalities)

    def bounded_rows(count: int) -> Floats:
        return np.append(np.ones(count - exact), np.zeros(exact))

    def values(z: Floats) -> Floats:
        rows = design.values(z[:-1])[1:]
        return np.append(z[-1], rows - z[-1] * bounded_rows(len(rows)))

    def gradients(z: Floats) -> Floats:
        rows = design.gradients(z[:-1])[1:]
        return np.vstack([np.eye(len(z))[-1], np.column_stack([rows, -bounded_rows(len(rows))])])

    return replace(
        design,
        values=values,
        gradients=gradients,
        lower=np.append(design.lower, -_SPARE),
        upper=np.append(design.upper, 2 * abs(first) + 1),
        scale=lambda z: np.append(design.scale(z[:-1]), max(z[-1], 1.0)),
        least_gradient=lambda _: 0.0,
    )
