"""The trust-region SQP step towards a mode's design point: min |u|^2 / 2 where g(u) = 0.

A normal step along the gradient towards the surface, and then a tangential step by conjugate
gradients on a BFGS model of the Lagrangian, (random, random), within the trust radius.
Source: eq. 3 to 6 of Ghorbanzadeh, Homami and Shahrouzi. The HLRF step and its relatives, which
they compare this one with, are in papers/trsqp.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.estimate.design_point.loop import Ending
from rbo_dist.estimate.design_point.surface import Iterate, Surface, length

_SHORTEST_STEP = 1e-10  # standard deviations; a rule that needs a shorter step has stalled
LONGEST_STEP = 1e12  # only keeps lengths and their squares finite
# Of the radius: the paper's zeta (eq. 4), which leaves room for the tangential step.
_NORMAL_SHARE = 0.8
_GROWTH = 7.0  # the next radius over an accepted step; generous, so that full SQP steps soon fit
_SUFFICIENT = 1e-4  # of the merit's predicted fall; the customary value of Armijo's test


class SurfaceRule(ABC):
    """What the rules for one mode share: they stop on the surface, and on its normal."""

    def __init__(self, surface: Surface) -> None:
        self.surface = surface
        self.path: list[Iterate] = []

    @abstractmethod
    def move(self, here: Iterate) -> Iterate | None:
        """The next iterate, or None if no step helps."""

    def ending(self, here: Iterate) -> Ending | None:
        self.path.append(here)
        if not here.has_direction:
            return Ending.STALLED
        if here.meets(self.surface.states.wanted):
            return Ending.CONVERGED
        return Ending.DISTANT if self.surface.is_distant(here) else None

    def step(self, here: Iterate) -> Floats | Ending:
        if there := self.move(here):
            return there.u
        return Ending.CONVERGED if here.meets(self.surface.states.acceptable) else Ending.STALLED


RuleFactory = Callable[[Surface], SurfaceRule]


class TrustRegion(SurfaceRule):
    """TRSQP (Ghorbanzadeh, Homami and Shahrouzi), with the merit test of docs/papers/trsqp.md."""

    def __init__(self, surface: Surface) -> None:
        super().__init__(surface)
        self._hessian = np.eye(len(surface.origin))
        self._radius = 1.0

    def move(self, here: Iterate) -> Iterate | None:
        identity = np.eye(len(here.u))
        there = self._shrink_until_accepted(here)
        spoilt = not np.array_equal(self._hessian, identity)
        if there is None and spoilt and not here.meets(self.surface.states.acceptable):
            # A kink or a nearly flat spot leaves curvature that is not there.
            self._hessian, self._radius = identity, 1.0
            there = self._shrink_until_accepted(here)
        return there

    def _shrink_until_accepted(self, here: Iterate) -> Iterate | None:
        while True:
            reach = _NORMAL_SHARE * self._radius
            normal = min(max(here.gap, -reach), reach) * here.alpha
            room = math.sqrt(self._radius**2 - normal @ normal)
            pull = here.u + self._hessian @ normal
            move = normal + projected_cg(self._hessian, pull, here.alpha, room)
            if there := try_step(self.surface, here, move, _SUFFICIENT):
                self._radius = min(_GROWTH * length(move), LONGEST_STEP)
                self._update_hessian(here, there, move)
                return there
            self._radius = length(move) / 2
            if self._radius < shortest_step(self.surface):
                return None

    def _update_hessian(self, here: Iterate, there: Iterate, move: Floats) -> None:
        """Powell's damped BFGS update of the Lagrangian's Hessian."""
        if not there.has_direction or there.gradient_norm > LONGEST_STEP * here.gradient_norm:
            return
        expected = self._hessian @ move
        multiplier = -here.alpha @ (here.u + expected)
        change = move + multiplier * (there.gradient - here.gradient) / here.gradient_norm
        assumed, found = move @ expected, move @ change
        if assumed <= 0:
            return
        if found < 0.2 * assumed:
            share = 0.8 * assumed / (assumed - found)
            change = share * change + (1 - share) * expected
        self._hessian += np.outer(change, change) / (move @ change)
        self._hessian -= np.outer(expected, expected) / assumed


def projected_cg(hessian: Floats, linear: Floats, normal: Floats, radius: float) -> Floats:
    """Minimize linear @ d + d @ hessian @ d / 2 with normal @ d = 0 and |d| <= radius.

    Projected conjugate gradients for eq. 5 of the paper, which stop where they reach the boundary
    (Steihaug's rule). `hessian` is (random, random); `linear`, the unit vector `normal` and d are
    (random,).
    """

    def across(vector: Floats) -> Floats:
        return np.asarray(vector - (normal @ vector) * normal)

    point, residual = np.zeros(len(linear)), across(linear)
    direction, small = -residual, 1e-13 * length(linear)
    for _ in range(len(linear) - 1):
        if length(residual) <= small:
            break
        bent = hessian @ direction
        squared, curvature = residual @ residual, direction @ bent
        unit = direction / length(direction)
        along = float(point @ unit)
        to_boundary = math.sqrt(max(along**2 + radius**2 - length(point) ** 2, 0.0)) - along
        if squared * length(direction) >= to_boundary * curvature:
            return np.asarray(point + to_boundary * unit)
        point = point + squared / curvature * direction
        residual = across(residual + squared / curvature * bent)
        direction = (residual @ residual) / squared * direction - residual
    return point


def shortest_step(surface: Surface) -> float:
    # Differences say nothing about what lies well within their own step.
    return max(_SHORTEST_STEP, surface.states.step / 10)


def try_step(surface: Surface, here: Iterate, move: Floats, sufficient: float) -> Iterate | None:
    """The point after `move`, if it lowers |u|^2 / 2 + weight |limit state| enough."""
    u = here.u + move
    if np.array_equal(u, here.u):
        return None
    weight = 2 * length(here.u) + 1  # per standard deviation, so the limit state's unit drops out
    value, outward = surface.value(u), float(here.u @ move)
    promised = outward + weight * (abs(here.gap - float(here.alpha @ move)) - abs(here.gap))
    change = outward + float(move @ move) / 2
    change += weight * (abs(value) / here.gradient_norm - abs(here.gap))
    if not change <= sufficient * min(promised, 0.0):
        return None
    there = surface.at(u)
    # From a plateau on the surface's other side there would be no way back.
    return there if there.has_direction or (value > 0) == (here.value > 0) else None
