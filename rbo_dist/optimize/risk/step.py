"""One step of the search: the cheapest design within a trust region, by a local model.

    minimize cost(x, pf(x), beta(x)) subject to the targets, the constraints, index(x) >= floor,

within a box around x, (design,). If the design misses a target, the step first minimizes the
largest shortfall. Both are solved by SLSQP, in steps of each variable's magnitude.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.errors import EvaluationError
from rbo_dist.numerics.slsqp import Constraints, Function, slsqp
from rbo_dist.optimize.risk.local import LocalModel
from rbo_dist.problem.problem import Problem

MET = 1e-6  # standard deviations by which a margin may fall short
_ON_EDGE = 1e-3  # of a step, or in standard deviations
_WORSE = 1e3  # the scaled cost and shortfall where there are none, so that a line search turns back
_ITERATIONS, _PER_VARIABLE = 25, 2
# Designs for each iteration, and in all where each takes many passes. More are spent on noise.
_TRIES, _TRIES_BY_DIFFERENCES = 2, 15
_PROJECTED = 2  # of the last steps; each costs another reading

_Box = tuple[Floats, Floats]


class _Rough(Exception):
    """Ends a solver whose line searches keep failing."""


@dataclass(frozen=True, eq=False)
class Step:
    x: Floats
    cost: float
    index: float
    shortfall: float  # of the worst target, or 0
    gain: float  # in the cost or the shortfall, over its change by one magnitude of the design
    length: float  # the largest move, in magnitudes
    is_held: bool  # by the trust region


class Subproblem:
    """With `at_index`, the design must reach that index, and the cost takes its pf as given."""

    def __init__(
        self, problem: Problem, model: LocalModel, x: Floats, at_index: float | None = None
    ) -> None:
        self._problem, self._model, self._x, self._at_index = problem, model, x, at_index
        self._unit = problem.space.magnitude(x)
        self.cost, parts = self.cost_at(x)
        self._scale = sum(float(np.linalg.norm(part * self._unit)) for part in parts)
        self._scale = self._scale or abs(self.cost) or 1.0
        self._floor = -math.inf
        self._known: dict[bytes, tuple[Floats, Floats]] = {}

    def cost_at(self, x: Floats) -> tuple[float, list[Floats]]:
        """With the parts of its gradient, which cancel at an optimum."""
        assert self._problem.objective is not None
        reading, fixed = self._model.at(x), self._at_index
        risks = reading.risks if fixed is None else {"pf": special.ndtr(-fixed), "beta": fixed}
        cost, direct, by_risk = self._problem.objective.linearized(x, risks)
        through = [factor * reading.risk_gradients[name] for name, factor in by_risk.items()]
        return cost, [direct, *through] if fixed is None else [direct]

    def solve(self, radius: float, floor: float, tolerance: float) -> Step:
        """A size may grow or shrink by the factor 1 + `radius`."""
        space, x, unit = self._problem.space, self._x, self._unit
        self._floor, self._known = floor, {}
        down = np.where(space.lower > 0, radius / (1 + radius), radius)
        bounds = (space.lower - x) / unit, (space.upper - x) / unit
        box = np.maximum(bounds[0], -down), np.minimum(bounds[1], radius)
        step = np.zeros(len(x))
        before = self._shortfall(step)
        if before > MET:
            step = self._restored(before, box, tolerance)
        if (shortfall := self._shortfall(step)) <= MET:
            step = self._cheapest(step, box, tolerance)
        values = self._rows(step)[0]
        is_on_box = [
            (abs(step - edge) < _ON_EDGE * radius) & (edge != bound)
            for edge, bound in zip(box, bounds, strict=True)
        ]
        found = space.project(self._design(step))
        found = x if found is None else found
        return Step(
            x=found,
            cost=self.cost + values[0] * self._scale,
            index=self._model.at(self._design(step)).index,
            shortfall=shortfall if shortfall > MET else 0.0,
            gain=before - shortfall if before > MET else -values[0],
            length=float(np.abs((found - x) / unit).max()),
            is_held=bool(np.any(is_on_box) or values[1] > -_ON_EDGE),
        )

    def _design(self, step: Floats) -> Floats:
        return self._problem.space.clip(self._x + self._unit * step[: len(self._x)])

    def _rows(self, step: Floats) -> tuple[Floats, Floats]:
        """The scaled cost, the floor less the index, and each shortfall; and their gradients."""
        x = self._design(step)
        if (key := x.tobytes()) not in self._known:
            try:
                self._known[key] = self._evaluate(x)
            except EvaluationError:
                if not step.any():
                    raise
                values, gradients = self._rows(np.zeros(len(x)))
                self._known[key] = np.full(len(values), _WORSE), gradients
        return self._known[key]

    def _evaluate(self, x: Floats) -> tuple[Floats, Floats]:
        (cost, parts), reading = self.cost_at(x), self._model.at(x)
        self._problem.constraint_values(x)  # which may have no value here either
        above = min(reading.index - self._floor, _WORSE)
        values = [(cost - self.cost) / self._scale, -above, *-reading.margins]
        gradients = [np.sum(parts, axis=0) / self._scale, -reading.gradients[0] * (above < _WORSE)]
        gradients += [*-reading.gradients[2:]]
        if self._at_index is not None:
            values.append(self._at_index - reading.index)
            gradients.append(-reading.gradients[0])
        if not np.isfinite(gradients).all():
            raise EvaluationError(
                f"the reliability has no finite gradient at {self._problem.space.describe(x)}. "
                "Narrow the design's bounds."
            )
        return np.array(values), np.array(gradients) * self._unit

    def _shortfall(self, step: Floats) -> float:
        return float(self._rows(step)[0][2:].max(initial=0.0))

    def _restored(self, shortfall: float, box: _Box, tolerance: float) -> Floats:
        """The solver's last variable is the shortfall that remains."""
        last = np.eye(len(self._x) + 1)[-1]
        rows = Constraints(
            lambda z: self._rows(z)[0][2:] - z[-1],
            lambda z: np.pad(self._rows(z)[1][2:], ((0, 0), (0, 1)), constant_values=-1.0),
        )
        bounds = np.append(box[0], -_ON_EDGE), np.append(box[1], np.inf)
        tried = self._slsqp(
            (lambda z: z[-1], lambda _: last), shortfall * last, bounds, rows, tolerance
        )
        return min(tried, key=self._shortfall)

    def _cheapest(self, start: Floats, box: _Box, tolerance: float) -> Floats:
        # The iterates come from outside, so they aim a little inside.
        inside = 10 * tolerance
        rows = Constraints(lambda z: self._rows(z)[0][1:] + inside, lambda z: self._rows(z)[1][1:])
        cost = (lambda z: self._rows(z)[0][0], lambda z: self._rows(z)[1][0])
        tried = self._slsqp(cost, start, box, rows, tolerance)
        met = (step for step in tried if self._rows(step)[0][1:].max() <= MET)
        return min(met, key=cost[0], default=start)

    def _slsqp(
        self,
        objective: tuple[Function, Function],
        start: Floats,
        bounds: _Box,
        rows: Constraints,
        tolerance: float,
    ) -> list[Floats]:
        """The start, and the steps that were tried, of those that keep the constraints.

        On a rough function the solver's own last step need not be its best.
        """
        space, size, tried = self._problem.space, len(self._x), list[Floats]()

        def value(z: Floats) -> float:
            if len(tried) >= most:
                raise _Rough
            tried.append(z[:size].copy())
            return float(objective[0](z))

        own = [space.constraint_rows(self._x, self._unit)] if space.constraints else []
        steps = _ITERATIONS + _PER_VARIABLE * size
        by_differences = self._model.sampled and self._model.sampled.by_differences
        most = _TRIES_BY_DIFFERENCES if by_differences else _TRIES * steps
        with suppress(_Rough, EvaluationError):  # the latter of a constraint, at a long step
            slsqp((value, objective[1]), start, bounds, [rows, *own], ftol=tolerance, maxiter=steps)
        allowed = [start[:size]]
        for number, step in enumerate(reversed(tried)):
            with suppress(EvaluationError):
                if space.is_allowed(x := self._design(step)):
                    allowed.append(step)
                elif number < _PROJECTED and (near := space.project(x)) is not None:
                    allowed.append((near - self._x) / self._unit)
        return allowed
