"""Five rules for a step towards the design point: min |u|^2 / 2 where the limit state is 0.

A rule is made anew for each search. Its `step` gives the next iterate, or None if no step helps.
"""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.estimate.design_point.surface import Iterate, Surface, length

_SHORTEST_STEP = 1e-10
_LONGEST_STEP = 1e12


class StepRule(Protocol):
    def step(self, here: Iterate) -> Iterate | None: ...


RuleFactory = Callable[[Surface], StepRule]


class TrustRegion:
    """TRSQP (Ghorbanzadeh, Homami and Shahrouzi), with the merit test of docs/first-order.md."""

    NORMAL_SHARE = 0.8
    GROWTH = 7.0
    SUFFICIENT = 1e-4

    def __init__(self, surface: Surface) -> None:
        self._surface = surface
        self._hessian = np.eye(len(surface.origin))
        self._radius = 1.0

    def step(self, here: Iterate) -> Iterate | None:
        identity = np.eye(len(here.u))
        there = self._shrink_until_accepted(here)
        spoilt = not np.array_equal(self._hessian, identity)
        if there is None and spoilt and not here.meets(self._surface.states.acceptable):
            # A corner or a nearly flat spot leaves curvature that is not there.
            self._hessian, self._radius = identity, 1.0
            there = self._shrink_until_accepted(here)
        return there

    def _shrink_until_accepted(self, here: Iterate) -> Iterate | None:
        while True:
            reach = self.NORMAL_SHARE * self._radius
            normal = min(max(here.gap, -reach), reach) * here.alpha
            room = math.sqrt(self._radius**2 - normal @ normal)
            pull = here.u + self._hessian @ normal
            move = normal + projected_cg(self._hessian, pull, here.alpha, room)
            if there := _try(self._surface, here, move, self.SUFFICIENT):
                self._radius = min(self.GROWTH * length(move), _LONGEST_STEP)
                self._learn(here, there, move)
                return there
            self._radius = length(move) / 2
            if self._radius < _shortest(self._surface):
                return None

    def _learn(self, here: Iterate, there: Iterate, move: Floats) -> None:
        """Powell's damped BFGS update of the Lagrangian's Hessian."""
        if not there.has_direction or there.steepness > _LONGEST_STEP * here.steepness:
            return
        expected = self._hessian @ move
        multiplier = -here.alpha @ (here.u + expected)
        change = move + multiplier * (there.gradient - here.gradient) / here.steepness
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

    Steihaug's conjugate gradients, which stop where they reach the boundary.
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


class HasoferLind:
    """HLRF: go to the nearest point of the tangent plane's zero."""

    def __init__(self, surface: Surface) -> None:
        self._surface = surface

    def step(self, here: Iterate) -> Iterate | None:
        return self._surface.at(here.plane_beta * here.alpha)


class LineSearch(HasoferLind):
    """iHLRF: that step, halved until the merit falls by half of what its gradient promises."""

    SUFFICIENT = 0.5

    def step(self, here: Iterate) -> Iterate | None:
        move = here.plane_beta * here.alpha - here.u
        while not (there := _try(self._surface, here, move, self.SUFFICIENT)):
            move = move / 2
            if length(move) < _shortest(self._surface):
                return None
        return there


class DirectionalStability(HasoferLind):
    """DSTM: HLRF's distance, in a direction that turns only a tenth of the way."""

    CONTROL = 0.1

    def step(self, here: Iterate) -> Iterate | None:
        damped = here.u + self.CONTROL * (here.plane_beta * here.alpha - here.u)
        if length(damped) == 0:
            return None
        return self._surface.at(abs(here.plane_beta) / length(damped) * damped)


class ConjugateFiniteStep:
    """CFSL: to the tangent plane's zero, along a ray turned by a conjugate direction."""

    FIRST_LENGTH = 50.0
    SHRINK = 1.5
    # Without a restart the direction is the sum of all gradients, and its error falls only as 1/n.
    RESTART = 50

    def __init__(self, surface: Surface) -> None:
        self._surface, self._length = surface, self.FIRST_LENGTH
        self._direction = surface.origin
        self._last_steepness = self._last_move = math.inf
        self._steps = 0

    def step(self, here: Iterate) -> Iterate | None:
        memory = min(here.steepness / self._last_steepness, _LONGEST_STEP) ** 2
        memory *= self._steps % self.RESTART > 0
        self._steps += 1
        self._direction = self._surface.side * here.gradient + memory * self._direction
        ray = here.u + self._length * self._direction
        rise = float(here.alpha @ ray)
        if not abs(here.plane_beta) * length(ray) < _LONGEST_STEP * abs(rise):
            return None
        u = here.plane_beta / rise * ray
        if (move := length(u - here.u)) > self._last_move:
            self._length /= self.SHRINK
        self._last_steepness, self._last_move = here.steepness, move
        return self._surface.at(u)


def _shortest(surface: Surface) -> float:
    # Differences say nothing about what lies well within their own step.
    return max(_SHORTEST_STEP, surface.states.step / 10)


def _try(surface: Surface, here: Iterate, move: Floats, sufficient: float) -> Iterate | None:
    """The point after `move`, if it lowers |u|^2 / 2 + weight |limit state| enough."""
    u = here.u + move
    if np.array_equal(u, here.u):
        return None
    weight = 2 * length(here.u) + 1  # per standard deviation, so the limit state's unit drops out
    value, outward = surface.value(u), float(here.u @ move)
    promised = outward + weight * (abs(here.gap - float(here.alpha @ move)) - abs(here.gap))
    change = outward + float(move @ move) / 2
    change += weight * (abs(value) / here.steepness - abs(here.gap))
    if not change <= sufficient * min(promised, 0.0):
        return None
    there = surface.at(u)
    # From a plateau beyond the surface there would be no way back.
    return there if there.has_direction or (value > 0) == (here.value > 0) else None
