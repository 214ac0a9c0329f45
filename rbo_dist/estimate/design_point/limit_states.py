"""Limit states and gradients for the first-order methods: exact, or by forward differences."""

import math
from collections import OrderedDict
from dataclasses import dataclass

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.estimate.counts import require_at_least_one
from rbo_dist.method import require
from rbo_dist.numerics.sqp import Accuracy
from rbo_dist.sampling.evaluator import Evaluator

_REMEMBERED_POINTS = 1024  # bounds memory; searches return only to recent points
_CURVATURE_STEP = 1e-4  # for differences of exact gradients; trades truncation against rounding


@dataclass(frozen=True)
class Settings:
    """The options that every first-order method has."""

    tolerance: float = 1e-6  # in standard deviations
    max_iterations: int = 100
    searches: int = 1  # for each mode's design points: from the medians, then from random points
    finite_differences: bool = False  # even where exact gradients can be had
    difference_step: float = 1e-6  # in standard deviations, or as a share of a design variable

    def __post_init__(self) -> None:
        require(0 < self.tolerance <= 0.1, "tolerance", "above 0 and at most 0.1")
        require(1e-12 <= self.difference_step <= 0.1, "difference_step", "from 1e-12 to 0.1")
        require_at_least_one(self, "max_iterations", "searches")


@dataclass
class _Known:
    values: Floats
    gradients: Floats | None = None
    design_gradients: Floats | None = None


class LimitStates:
    """All modes at the points `u`, (random, points). A recent point is not paid for again."""

    def __init__(self, evaluator: Evaluator, settings: Settings) -> None:
        self.problem = evaluator.problem
        self.exact = evaluator.has_exact_gradients and not settings.finite_differences
        least = self.problem.model.step if self.problem.model else 0.0
        self.step = 0.0 if self.exact else max(settings.difference_step, least)
        self._evaluator = evaluator
        self._known: OrderedDict[bytes, _Known] = OrderedDict()
        # A difference step suits noise of about its square, and leaves gradients wrong by about
        # itself. `acceptable` serves once no step helps; beta errs by the square of its direction.
        tolerance, step = settings.tolerance, self.step
        self.acceptable = Accuracy(
            max(tolerance, step), max(tolerance, math.sqrt(max(step, tolerance / 100)))
        )
        self.wanted = Accuracy(
            max(tolerance, 10 * step**2), min(max(tolerance, 10 * step), self.acceptable.direction)
        )

    def sample(self, x: Floats, u: Floats) -> Floats:
        """Values (modes, points) where no gradient will be needed."""
        return self._evaluator.limit_states(x, u)

    def values(self, x: Floats, u: Floats) -> Floats:
        """Values (modes, points), remembered for the gradients there."""
        return np.stack([known.values for known in self._look_up(x, u)], axis=1)

    def gradients(self, x: Floats, u: Floats) -> Floats:
        """By the standard normals at one point `u`: (modes, random)."""
        (known,) = self._look_up(x, u[:, None])
        if known.gradients is None:
            moved = self.sample(x, u[:, None] + self.step * np.eye(len(u)))
            known.gradients = _quotient(moved, known.values[:, None], self.step)
        return known.gradients

    def design_gradients(self, x: Floats, u: Floats) -> Floats:
        """By the design at the points `u`: (modes, points, design)."""
        points = self._look_up(x, u)
        if new := [i for i, known in enumerate(points) if known.design_gradients is None]:
            values = np.stack([points[i].values for i in new], axis=1)
            steps = self.step * self.problem.space.magnitude(x)
            steps[x + steps > self.problem.upper] *= -1  # a model may not exist out of bounds
            gradients = np.empty((*values.shape, len(x)))
            for column, move in enumerate(np.diag(steps)):
                moved = self.sample(x + move, u[:, new])
                gradients[..., column] = _quotient(moved, values, steps[column])
            for position, i in enumerate(new):
                points[i].design_gradients = gradients[:, position]
        return np.stack([np.asarray(known.design_gradients) for known in points], axis=1)

    def curvature(self, x: Floats, u: Floats, mode: int, axes: Floats) -> Floats:
        """A mode's second derivatives at the point `u`, along the columns of `axes`."""
        count, center = axes.shape[1], u[:, None]
        if self.exact:
            step = _CURVATURE_STEP
            around = center + step * np.hstack([axes, -axes])
            gradients = self._evaluator.gradients(x, around)[1][mode]
            hessian = _quotient(gradients[:count], gradients[count:], 2 * step) @ axes
            return np.asarray((hessian + hessian.T) / 2)
        step, (rows, columns) = math.sqrt(self.step), np.triu_indices(count, 1)
        moves = step * np.hstack([axes, axes[:, rows] + axes[:, columns]])
        ahead, behind = np.split(self.sample(x, center + np.hstack([moves, -moves]))[mode], 2)
        along = _quotient(ahead + behind, 2 * self.values(x, center)[mode], step**2)
        hessian = np.diag(along[:count])
        mixed = (along[count:] - along[rows] - along[columns]) / 2
        hessian[rows, columns] = hessian[columns, rows] = mixed
        return hessian

    def _look_up(self, x: Floats, u: Floats) -> list[_Known]:
        keys = [x.tobytes() + point.tobytes() for point in u.T]
        if new := {key: i for i, key in enumerate(keys) if key not in self._known}:
            self._known.update(zip(new, self._evaluate(x, u[:, list(new.values())]), strict=True))
        for key in keys:
            self._known.move_to_end(key)
        points = [self._known[key] for key in keys]
        while len(self._known) > _REMEMBERED_POINTS:
            self._known.popitem(last=False)
        return points

    def _evaluate(self, x: Floats, u: Floats) -> list[_Known]:
        if not self.exact:
            return [_Known(values) for values in self.sample(x, u).T]
        values, gradients = self._evaluator.gradients(x, u, by_design=True)
        return [
            _Known(values[:, i], gradients[:, i, : len(u)], gradients[:, i, len(u) :])
            for i in range(u.shape[1])
        ]


def _quotient(after: Floats, before: Floats, step: float) -> Floats:
    # An infinite limit state has no gradient; callers look for gradients that are not finite.
    with np.errstate(invalid="ignore", over="ignore"):
        return (after - before) / step
