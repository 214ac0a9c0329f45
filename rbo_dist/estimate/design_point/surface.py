"""One mode's limit-state surface at one design, as a design-point search sees it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from rbo_dist.arrays import Floats
from rbo_dist.errors import EvaluationError
from rbo_dist.estimate.design_point.limit_states import LimitStates
from rbo_dist.numerics.sqp import Accuracy

_FLAT = 1e12  # a tangent plane this far away shows no direction


def length(vector: Floats) -> float:
    """The Euclidean norm, without overflow."""
    return float(linalg.norm(vector, check_finite=False))


def tangents(alpha: Floats) -> Floats:
    """Orthonormal columns across the unit vector `alpha`."""
    return np.asarray(linalg.null_space(alpha[None]))


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point with the limit state's value and gradient there."""

    u: Floats
    value: float
    gradient: Floats

    @cached_property
    def gradient_norm(self) -> float:
        return length(self.gradient)

    @property
    def has_direction(self) -> bool:
        return 0 < self.gradient_norm < math.inf and abs(self.value) < _FLAT * self.gradient_norm

    @cached_property
    def alpha(self) -> Floats:
        """The unit vector towards failure."""
        return self.gradient / self.gradient_norm

    @property
    def gap(self) -> float:
        """How far the tangent plane's zero lies along `alpha`."""
        return -self.value / self.gradient_norm

    @property
    def plane_beta(self) -> float:
        """The signed distance of that zero plane from the origin."""
        return float(self.alpha @ self.u) + self.gap

    @property
    def misalignment(self) -> float:
        return length(self.u - (self.alpha @ self.u) * self.alpha)

    def meets(self, accuracy: Accuracy) -> bool:
        far = max(1.0, length(self.u) / 10)  # rounding grows with the distance
        return abs(self.gap) <= far * accuracy.gap and self.misalignment <= far * accuracy.direction


@dataclass(frozen=True, eq=False)
class DesignPoint:
    u: Floats
    alpha: Floats  # the unit vector towards failure
    beta: float  # negative if the medians fail
    gradient_norm: float  # of the limit state; NaN at a joint design point

    @classmethod
    def at(cls, point: Iterate) -> "DesignPoint":
        distance = math.copysign(length(point.u), point.alpha @ point.u)
        return cls(point.u, point.alpha, distance + point.gap, point.gradient_norm)


class Surface:
    """Remembers the nearest point seen on its other side: no design point may lie farther out.

    Where the limit state is undefined its value is NaN, so that a search can step back.
    """

    def __init__(
        self, states: LimitStates, x: Floats, mode: int, max_beta: float = math.inf
    ) -> None:
        self.states, self.x, self.mode = states, x, mode
        self._max_beta = max_beta  # failure farther out than this does not matter
        self.origin = np.zeros(len(states.problem.random_names))
        self.nearest_on_other_side: Floats | None = None
        self.nearest_undefined = (math.inf, "")
        self._last: Iterate | None = None

    @cached_property
    def side(self) -> float:
        """The sign of beta. Raises if the limit state is undefined at the medians."""
        return -1.0 if self.states.values(self.x, self.origin[:, None])[self.mode, 0] > 0 else 1.0

    def value(self, u: Floats) -> float:
        try:
            value = float(self.states.values(self.x, u[:, None])[self.mode, 0])
        except EvaluationError as error:
            self._note_undefined(u, error)
            return math.nan
        self._note(u, value)
        return value

    def at(self, u: Floats) -> Iterate:
        if self._last is not None and self._last.u is u:  # a rule has tried the step that it takes
            return self._last
        value, gradient = self.value(u), np.full(len(u), math.nan)
        if math.isfinite(value):
            try:
                gradient = self.states.gradients(self.x, u)[self.mode]
            except EvaluationError as error:
                self._note_undefined(u, error)
        self._last = Iterate(u, value, gradient)
        return self._last

    def on_other_side(self, points: Floats) -> list[bool]:
        """Which of the columns lie on the other side from the medians."""
        try:
            values = self.states.sample(self.x, points)[self.mode]
        except EvaluationError as error:
            if points.shape[1] > 1:
                return [self.on_other_side(point[:, None])[0] for point in points.T]
            self._note_undefined(points[:, 0], error)
            return [False]
        return [self._note(point, value) for point, value in zip(points.T, values, strict=True)]

    def is_distant(self, here: Iterate) -> bool:
        """Whether all that was seen puts the surface farther out than `max_beta`."""
        seen = (
            math.inf if self.nearest_on_other_side is None else length(self.nearest_on_other_side)
        )
        return self.side > 0 and min(length(here.u), here.plane_beta, seen) > self._max_beta

    def most_curved(self, u: Floats, axes: Floats) -> Floats:
        """Within the columns' span, the column along which the surface bends most to the origin."""
        try:
            hessian = self.side * self.states.curvature(self.x, u, self.mode, axes)
        except EvaluationError as error:
            self._note_undefined(u, error)
            return axes
        return axes @ np.linalg.eigh(hessian)[1][:, -1:] if np.isfinite(hessian).all() else axes

    def _note(self, u: Floats, value: float) -> bool:
        crossed = bool(value > 0) == (self.side > 0)
        if crossed and (
            self.nearest_on_other_side is None or length(u) < length(self.nearest_on_other_side)
        ):
            self.nearest_on_other_side = u
        return crossed

    def _note_undefined(self, u: Floats, error: EvaluationError) -> None:
        self.nearest_undefined = min(self.nearest_undefined, (length(u), str(error)))
