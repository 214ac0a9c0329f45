"""The proximal bundle method for a difference of convex functions, f = f1 - f2, on a polyhedron.

Source: section 2.3.2 of Byun, de Oliveira and Royset. Each iteration minimizes

    max(cuts of f1) - max(cuts of f2) + |z - center|^2 / (2 step_size),

over z (variables,), which is one quadratic program per cut of f2.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.numerics.jit import compiled
from rbo_dist.numerics.quadratic import GrowingRegion, Polyhedron

# The paper leaves open the step size, its updates and the bundle's size; these are its authors'
# choices.
_STEP_SIZE, _LEAST_STEP_SIZE, _GREATEST_STEP_SIZE = 1.0, 1e-5, 100.0
# The factor on the step size, after so many serious or null steps in a row.
_GROWTH, _SERIOUS_STREAK, _NULL_STREAK = 1.25, 4, 3
_CUTS_PER_VARIABLE = 5  # of f1; more model it better, in larger programs
_DESCENT = 1e-3  # the paper's kappa, as a share of the proximal term
_STANDSTILL = 0.01  # of the tolerance; further steps would let the unmeasured variables drift
_LEAST_UNIT = 1e-12  # for a cut without a slope

# Their gradients, with a spare column; their offsets; and the gradients' norms.
Planes = tuple[Floats, Floats, Floats]


class Cut:
    """The oracle's answer at `point`.

    f1 and f2 can be 1e10 times their difference, so f is computed on its own, and f1 is f + f2.
    """

    def __init__(
        self,
        point: Floats,
        value: float,
        gradient: Floats,
        concave_value: float,
        concave_gradient: Floats,
    ) -> None:
        self.point, self.value, self.gradient = point, value, gradient
        self.concave_value, self.concave_gradient = concave_value, concave_gradient
        # All of them side by side, for compiled code.
        self.row = np.concatenate([(value, concave_value), point, gradient, concave_gradient])


@dataclass(frozen=True)
class Settings:
    tolerance: float
    measured: int  # the number of leading variables in which a step's length is measured
    concave_cuts: int
    max_iterations: int


@dataclass(frozen=True, eq=False)
class Solution:
    point: Floats
    value: float
    iterations: int
    # False if the iterations ran out or a quadratic program failed.
    is_critical: bool
    # A program failed at every step size. Each has a solution, so that is the solver's error.
    solver_failed: bool = False


def minimize(
    oracle: Callable[[Floats], Cut], start: Floats, region: Polyhedron, settings: Settings
) -> Solution:
    center = oracle(start)
    convex, concave = [center], [center]
    programs = _Programs(region, center.point)
    step_size, streak, short_steps = _STEP_SIZE, 0, 0
    for iteration in range(1, settings.max_iterations + 1):
        found = _best_step(center, convex, concave, programs, step_size)
        if found is None:
            if step_size == _LEAST_STEP_SIZE:
                return Solution(center.point, center.value, iteration, False, solver_failed=True)
            step_size = max(step_size / 10, _LEAST_STEP_SIZE)
            continue
        step, multipliers = found
        trial = oracle(np.minimum(np.maximum(center.point + step, region.lower), region.upper))
        serious = trial.value <= center.value - _DESCENT * float(step.dot(step)) / (2 * step_size)
        if serious:
            center = trial
            programs.move(center.point)
        length = math.hypot(*step[: settings.measured].tolist())
        short_steps = short_steps + 1 if length <= settings.tolerance else 0
        # One step may be short only for want of cuts near the center: it takes one per variable.
        if short_steps == len(step) or length <= _STANDSTILL * settings.tolerance:
            return Solution(center.point, center.value, iteration, is_critical=True)
        convex = _prune([*convex, trial], multipliers, center)
        others = [cut for cut in (trial, *concave) if cut is not center]
        concave = [center, *others[: settings.concave_cuts - 1]]
        step_size, streak = _adapt(step_size, streak, serious)
    return Solution(center.point, center.value, settings.max_iterations, is_critical=False)


def _adapt(step_size: float, streak: int, serious: bool) -> tuple[float, int]:
    """`streak` counts serious steps in a row upward, and null steps downward."""
    streak = max(streak, 0) + 1 if serious else min(streak, 0) - 1
    if streak >= _SERIOUS_STREAK:
        return min(step_size * _GROWTH, _GREATEST_STEP_SIZE), streak
    if streak <= -_NULL_STREAK:
        return max(step_size / _GROWTH, _LEAST_STEP_SIZE), streak
    return step_size, streak


def _prune(cuts: list[Cut], multipliers: Floats, center: Cut) -> list[Cut]:
    """Drop the oldest cut that did not shape the last step. At most len(point) + 1 did."""
    if len(cuts) <= _CUTS_PER_VARIABLE * len(center.point):
        return cuts
    weights = multipliers.tolist()
    idle = min((i for i, cut in enumerate(cuts[:-1]) if cut is not center), key=weights.__getitem__)
    return cuts[:idle] + cuts[idle + 1 :]


class _Programs:
    """Minimize max(gradients @ step + offsets) + |step|^2 / (2 step_size), from one center.

    The maximum becomes a variable. It is measured in units of a gradient's norm, so that the rows
    of the program stay far from parallel: first the least norm, and larger ones if that fails.
    """

    def __init__(self, region: Polyhedron, center: Floats) -> None:
        self._region, self._center = region.with_free_variables(1), np.append(center, 0.0)
        self._lifted = GrowingRegion(self._region.around(self._center))
        self._hessian, self._linear = np.eye(len(center) + 1), np.zeros(len(center) + 1)
        self._hessian[-1, -1] = 0.0

    def move(self, center: Floats) -> None:
        self._center[:-1] = center
        self._lifted.move(self._region.around(self._center))

    def solve(self, planes: Planes, step_size: float) -> tuple[Floats, Floats] | None:
        """The step and the planes' multipliers."""
        rows, offsets, norms = planes
        room = max(offsets.tolist()) - offsets
        for unit in _units(norms):
            rows[:, -1], self._linear[-1] = -unit, unit * step_size
            lengths = self._lifted.set_added(rows, room)
            if found := self._lifted.minimize(self._hessian, self._linear):
                return found[0][:-1], found[1][-len(rows) :] / lengths
        return None


def _units(norms: Floats) -> Iterator[float]:
    yield (least := max(min(norms.tolist()), _LEAST_UNIT))
    yield from sorted({unit for unit in (float(np.median(norms)), norms.max()) if unit > least})


def _best_step(
    center: Cut, convex: list[Cut], concave: list[Cut], programs: _Programs, step_size: float
) -> tuple[Floats, Floats] | None:
    """The step from the center, and the convex cuts' multipliers."""
    cuts = np.array([cut.row for cut in convex])
    best, best_value = None, np.inf
    for anchor in concave:
        planes = _planes(cuts, center.row, anchor.row, anchor is center)
        found = programs.solve(planes, step_size)
        if len(concave) == 1:
            return found
        if found is not None:
            step = found[0]
            value = np.max(planes[0][:, :-1] @ step + planes[1]) + step @ step / (2 * step_size)
            if value < best_value:
                best, best_value = found, value
    return best


@compiled
def _planes(cuts: Floats, center: Floats, anchor: Floats, is_center: bool) -> Planes:
    """Each cut of f1, less the anchor's cut of f2 and f(center), as gradient @ step + offset.

    The cuts come as `Cut.row`.
    """
    size = (len(center) - 2) // 3
    planes, offsets, norms = (
        np.empty((len(cuts), size + 1)),
        np.empty(len(cuts)),
        np.empty(len(cuts)),
    )
    for k in range(len(cuts)):
        cut, squares = cuts[k], 0.0
        offset = (cut[0] - center[0]) + (cut[1] - anchor[1])
        for i in range(size):
            point, gradient, concave = 2 + i, 2 + size + i, 2 + 2 * size + i
            slope = cut[gradient] + (cut[concave] - anchor[concave])
            offset -= (cut[point] - anchor[point]) * anchor[concave]
            offset += slope * (center[point] - cut[point])
            planes[k, i], squares = slope, squares + slope * slope
        # Convexity keeps the center's own model at or below 0 there; rounding may not.
        offsets[k] = min(offset, 0.0) if is_center else offset
        norms[k] = math.sqrt(squares)
    return planes, offsets, norms
