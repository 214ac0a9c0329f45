"""From a start to a local optimum: long steps on rough models, and then the last on fine ones."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.errors import EvaluationError
from rbo_dist.method import History
from rbo_dist.numerics.slsqp import slsqp
from rbo_dist.optimize.optima import is_same
from rbo_dist.optimize.risk.local import LocalModel, Modeller
from rbo_dist.optimize.risk.step import Step, Subproblem
from rbo_dist.problem.problem import Problem

_RADIUS, _FINE_RADIUS = 2.0, 0.5  # a size may triple in a long step, or fall to a third
_STEPS, _FINE_STEPS = 40, 12
ROUGH_TOLERANCE, FINE_TOLERANCE = 1e-4, 1e-8  # of SLSQP, on the scaled cost
# A rough search ends at a step this short, or one that gains so little.
_SHORT, _SMALL_GAIN = 0.05, 2e-3
# A step may lower the index by this much, or to the second number. A longer one could leap the
# optimum and land where failure is certain and the cost has no gradient towards safety.
_DROP, _STILL_RARE = 1.5, 3.0
_FINE_DROP = 1.0  # a fitted sample reaches less far
# A fine sample still suits a design whose index and variables have moved by less than these.
_SAME_INDEX, _SAME_SIZE = 0.4, 0.15
_SETTLED_GAIN = 1e-5  # a fine solver that starts afresh and gains less than this had converged
_OFF_ZERO = 1e-6  # of the width; a formula may divide by a bound of 0
_REVERSED = -0.3  # the cosine between two steps at which the trust region shrinks


@dataclass(frozen=True, eq=False)
class Optimum:
    x: Floats
    cost: float
    index: float
    shortfall: float
    is_settled: bool
    model: LocalModel
    is_polished: bool = False  # by scans, since its pf moves in steps

    @property
    def rank(self) -> tuple[float, float]:
        return self.shortfall, self.cost


def cheapest_if_failing(problem: Problem, rival: Optimum) -> Floats | None:
    """The cheapest design if failure were certain, unless it costs twice the `rival`."""
    objective, space = problem.objective, problem.space
    if problem.targets or objective is None or [*objective.risk_nodes] != ["pf"]:
        return None
    size = abs(rival.cost) or 1.0
    lowest = np.minimum(space.lower + _OFF_ZERO * space.width * (space.lower == 0), space.upper)

    def scaled(step: Floats) -> tuple[float, Floats]:
        x = np.clip(rival.x + space.width * step, lowest, space.upper)
        cost, gradient, _ = objective.linearized(x, {"pf": 1.0})
        return cost / size, gradient * space.width / size

    step = slsqp(
        (lambda z: scaled(z)[0], lambda z: scaled(z)[1]),
        np.zeros(len(rival.x)),
        ((space.lower - rival.x) / space.width, (space.upper - rival.x) / space.width),
        [space.constraint_rows(rival.x, space.width)] if space.constraints else [],
    ).x
    if not scaled(step)[0] < rival.cost / size + 1:
        return None
    return space.project(np.clip(rival.x + space.width * step, lowest, space.upper))


class Descent:
    def __init__(self, modeller: Modeller) -> None:
        self._modeller, self._problem = modeller, modeller.job.problem
        self.history = History()
        self.latest: Optimum | None = None

    def roughly(
        self, x: Floats, at_index: float | None = None, known: Sequence[Floats] = ()
    ) -> Optimum:
        """Ends early at a `known` optimum. For `at_index`, see `Subproblem`."""
        radius, previous = _RADIUS, np.zeros(len(x))
        model = self._modeller.around(x, at_index or 0.0, is_fine=False)
        for _ in range(_STEPS):
            index = model.at(x).index
            floor = min(index - _DROP, _STILL_RARE) if index > -_DROP else -math.inf
            step = Subproblem(self._problem, model, x, at_index).solve(
                radius, floor, ROUGH_TOLERANCE
            )
            is_short = step.length < _SHORT or (step.gain < _SMALL_GAIN and not step.is_held)
            if is_short or any(is_same(self._problem, step.x, other) for other in known):
                return self._note(step, model, is_settled=True)
            move = (step.x - x) / self._problem.space.magnitude(np.maximum(abs(x), abs(step.x)))
            if move @ previous < _REVERSED * np.linalg.norm(move) * np.linalg.norm(previous):
                radius = min(radius, step.length) / 2
            self._note(step, model, is_settled=False)
            try:
                model = self._modeller.around(step.x, step.index, is_fine=False)
                Subproblem(self._problem, model, step.x, at_index)
                x, previous = step.x, move
            except EvaluationError:  # as at a bound of 0 that a formula divides by
                model = self._modeller.around(x, index, is_fine=False)
                radius = min(radius, step.length) / 2
        return self._note(step, model, is_settled=False)

    def finely(self, rough: Optimum) -> Optimum:
        found, radius = rough, _FINE_RADIUS
        for _ in range(_FINE_STEPS):
            x, model = found.x, self._modeller.around(found.x, found.index, is_fine=True)
            self._remove_smoothing_bias(model)
            found = self.on(model, x, radius)
            moved = np.abs(found.x - x) / self._problem.space.magnitude(x)
            if abs(found.index - model.at(x).index) < _SAME_INDEX and moved.max() < _SAME_SIZE:
                if found.is_settled or (model.sampled and model.sampled.by_differences):
                    return found
            elif found.index < -_STILL_RARE and found.is_settled:  # no sample could suit it better
                return found
        return replace(found, is_settled=False)

    def on(self, model: LocalModel, x: Floats, radius: float = _FINE_RADIUS) -> Optimum:
        """The optimum of one fine model."""
        floor = model.at(x).index - _FINE_DROP
        floor = floor if model.sampled and floor > -_STILL_RARE else -math.inf
        step = Subproblem(self._problem, model, x).solve(radius, floor, FINE_TOLERANCE)
        if step.gain > _SETTLED_GAIN and not step.is_held:
            step = Subproblem(self._problem, model, step.x).solve(radius, floor, FINE_TOLERANCE)
            return self._note(step, model, step.gain < _SMALL_GAIN and not step.is_held)
        return self._note(step, model, not step.is_held or step.gain <= _SETTLED_GAIN)

    def _remove_smoothing_bias(self, model: LocalModel) -> None:
        """Rows of data are too few for their plain count to be the better estimate."""
        if model.sampled and not self._problem.has_data:
            pf = model.sampled.probabilities(model.center)[0]
            rows = [row for row in (0, 1) if row not in model.first_order_rows]
            if abs(shift := -special.ndtri(pf) - model.at(model.center).index) < _SAME_INDEX:
                model.shifts[rows] = shift

    def _note(self, step: Step, model: LocalModel, is_settled: bool) -> Optimum:
        shortfall = step.shortfall if self._problem.targets else math.nan
        self.history.add(design=step.x, cost=step.cost, shortfall=shortfall)
        self.latest = Optimum(step.x, step.cost, step.index, step.shortfall, is_settled, model)
        return self.latest
