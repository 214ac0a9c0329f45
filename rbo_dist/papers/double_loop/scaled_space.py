"""The bounds, the deterministic constraints and the cost, scaled for SLSQP around one design."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.numerics.slsqp import Constraints, Function, slsqp
from rbo_dist.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class ScaledSpace:
    """Steps from `center`, where a step of length 1 covers the shares `radii` of the ranges.

    A vector may hold further entries after the step; the deterministic limits pass over them.
    """

    problem: Problem
    center: Floats
    radii: Floats

    @classmethod
    def ball(cls, problem: Problem, center: Floats, radius: float) -> "ScaledSpace":
        return cls(problem, center, np.full(len(center), radius))

    @cached_property
    def unit(self) -> Floats:
        return self.radii * self.problem.space.width

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        problem = self.problem
        return (problem.lower - self.center) / self.unit, (problem.upper - self.center) / self.unit

    def design(self, step: Floats) -> Floats:
        x = self.center + self.unit * step[..., : len(self.center)]
        return np.asarray(self.problem.space.clip(x))

    def cost(self, step: Floats) -> float:
        """The change in cost, as a share of what a step of length 1 can change it."""
        at_center, scale = self._cost_scale
        return (self.problem.cost(self.design(step)) - at_center) / scale

    def cost_gradient(self, step: Floats) -> Floats:
        return self.problem.cost_gradient(self.design(step)) * self.unit / self._cost_scale[1]

    @cached_property
    def limits(self) -> Constraints:
        """The deterministic constraints, about in lengths of steps."""
        return self.problem.space.constraint_rows(self.center, self.unit, self.radii.min())

    def minimize(
        self,
        objective: tuple[Function, Function],
        start: Floats,
        rows: Sequence[Constraints] = (),
        least_extra: Sequence[float] = (),
        **settings: float,
    ) -> Any:
        """SciPy's result, within the design space. `least_extra` bounds the further entries."""
        lower = np.append(self.bounds[0], least_extra)
        upper = np.append(self.bounds[1], np.full(len(least_extra), np.inf))
        options = {"ftol": 1e-8, "maxiter": 200} | settings
        return slsqp(objective, start, (lower, upper), [*rows, self.limits], **options)

    @cached_property
    def _cost_scale(self) -> tuple[float, float]:
        at_center = self.problem.cost(self.center)
        gradient = self.problem.cost_gradient(self.center) * self.unit
        if (length := float(np.linalg.norm(gradient))) == 0:
            return at_center, abs(at_center) or 1.0
        # Near a minimum of the cost its curvature outweighs its gradient.
        downhill = self.problem.cost(self.design(-gradient / length))
        return at_center, max(length, downhill - at_center)
