"""The bounds, the deterministic constraints and the cost, scaled for SLSQP around one design."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize

from rbo_dist.arrays import Floats
from rbo_dist.problem.problem import Problem

Function = Callable[[Floats], Any]
_SLACK = 1e-7  # how far outside a constraint a design may lie, as a share of the ranges


@dataclass(frozen=True, eq=False)
class Frame:
    """Steps from `center`, where a step of length 1 covers the shares `radii` of the ranges.

    A vector may hold further entries after the step; the deterministic limits pass over them.
    """

    problem: Problem
    center: Floats
    radii: Floats

    @classmethod
    def ball(cls, problem: Problem, center: Floats, radius: float) -> "Frame":
        return cls(problem, center, np.full(len(center), radius))

    @cached_property
    def unit(self) -> Floats:
        return self.radii * (self.problem.upper - self.problem.lower)

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        problem = self.problem
        return (problem.lower - self.center) / self.unit, (problem.upper - self.center) / self.unit

    def design(self, step: Floats) -> Floats:
        x = self.center + self.unit * step[..., : len(self.center)]
        return np.asarray(np.clip(x, self.problem.lower, self.problem.upper))

    def cost(self, step: Floats) -> float:
        """The change in cost, as a share of what a step of length 1 can change it."""
        at_center, scale = self._cost_scale
        return (self.problem.cost(self.design(step)) - at_center) / scale

    def cost_gradient(self, step: Floats) -> Floats:
        return self.problem.cost_gradient(self.design(step)) * self.unit / self._cost_scale[1]

    def limits(self, step: Floats) -> tuple[Floats, Floats]:
        """The deterministic constraints, about in lengths of steps, and their gradients."""
        values, gradients = self.problem.constraint_values(self.design(step))
        rows = np.zeros((len(values), len(step)))
        rows[:, : len(self.center)] = gradients * self.unit / self._limit_scales[:, None]
        return values / self._limit_scales, rows

    def minimize(
        self,
        objective: tuple[Function, Function],
        start: Floats,
        limits: Sequence[tuple[Function, Function | None]] = (),
        least_extra: Sequence[float] = (),
        **settings: Any,
    ) -> Any:
        """SciPy's result. Functions come with their gradients, and `limits` must be at most 0."""
        constraints = [_for_slsqp("ineq", value, gradient) for value, gradient in limits]
        equal = np.array([constraint.is_equality for constraint in self.problem.constraints])
        constraints += [
            _for_slsqp(
                kind,
                lambda step, rows=rows: self.limits(step)[0][rows],
                lambda step, rows=rows: self.limits(step)[1][rows],
            )
            for kind, rows in (("eq", np.flatnonzero(equal)), ("ineq", np.flatnonzero(equal == 0)))
            if len(rows)
        ]
        return optimize.minimize(
            objective[0],
            start,
            jac=objective[1],
            method="SLSQP",
            bounds=[*zip(*self.bounds, strict=True), *((least, None) for least in least_extra)],
            constraints=constraints,
            options={"ftol": 1e-8, "maxiter": 200} | settings,
        )

    @cached_property
    def _cost_scale(self) -> tuple[float, float]:
        at_center = self.problem.cost(self.center)
        gradient = self.problem.cost_gradient(self.center) * self.unit
        if (length := float(np.linalg.norm(gradient))) == 0:
            return at_center, abs(at_center) or 1.0
        # Near a minimum of the cost its curvature outweighs its gradient.
        downhill = self.problem.cost(self.design(-gradient / length))
        return at_center, max(length, downhill - at_center)

    @cached_property
    def _limit_scales(self) -> Floats:
        values, gradients = self.problem.constraint_values(self.center)
        scales = np.maximum(
            np.linalg.norm(gradients * self.unit, axis=1), self.radii.min() * abs(values)
        )
        return np.where(scales > 0, scales, 1.0)


def _for_slsqp(kind: str, value: Callable[..., Any], gradient: Callable[..., Any] | None) -> Any:
    negated = {"fun": lambda step: -value(step)}
    return {"type": kind, **negated, **({"jac": lambda step: -gradient(step)} if gradient else {})}


def is_allowed(problem: Problem, x: Floats) -> bool:
    """Whether `x` satisfies the deterministic constraints."""
    if not problem.constraints:
        return True
    values, gradients = problem.constraint_values(x)
    values = np.where([c.is_equality for c in problem.constraints], np.abs(values), values)
    reach = np.linalg.norm(gradients * (problem.upper - problem.lower), axis=1)
    return bool((values <= _SLACK * reach).all())
