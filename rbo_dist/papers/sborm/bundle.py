"""The proximal bundle method for a difference of convex functions, f = f1 - f2, on a polyhedron.

Source: section 2.3.2 of Byun, de Oliveira and Royset. Each iteration minimizes

    max(cuts of f1) - max(cuts of f2) + |z - center|^2 / (2 step_size),

over z (variables,), which is one quadratic program per cut of f2.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.numerics.quadratic import Polyhedron, solve_qp

# The paper leaves open the step size, its updates and the bundle's size; these are its authors'
# choices.
_STEP_SIZE, _LEAST_STEP_SIZE, _GREATEST_STEP_SIZE = 1.0, 1e-5, 100.0
# The factor on the step size, after so many serious or null steps in a row.
_GROWTH, _SERIOUS_STREAK, _NULL_STREAK = 1.25, 4, 3
_CUTS_PER_VARIABLE = 5  # of f1; more model it better, in larger programs
_DESCENT = 1e-3  # the paper's kappa, as a share of the proximal term


@dataclass(frozen=True, eq=False)
class Cut:
    """The oracle's answer at `point`.

    f1 and f2 can be 1e10 times their difference, so f is computed on its own, and f1 is f + f2.
    """

    point: Floats
    value: float
    gradient: Floats
    concave_value: float
    concave_gradient: Floats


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
    step_size, streak = _STEP_SIZE, 0
    for iteration in range(1, settings.max_iterations + 1):
        found = _best_step(center, convex, concave, region, step_size)
        if found is None:
            if step_size == _LEAST_STEP_SIZE:
                return Solution(center.point, center.value, iteration, False, solver_failed=True)
            step_size = max(step_size / 10, _LEAST_STEP_SIZE)
            continue
        step, multipliers = found
        trial = oracle(np.clip(center.point + step, region.lower, region.upper))
        serious = trial.value <= center.value - _DESCENT * float(step @ step) / (2 * step_size)
        if serious:
            center = trial
        if np.linalg.norm(step[: settings.measured]) <= settings.tolerance:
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
    idle = min((i for i in range(len(cuts) - 1) if cuts[i] is not center), key=multipliers.item)
    return cuts[:idle] + cuts[idle + 1 :]


def _best_step(
    center: Cut, convex: list[Cut], concave: list[Cut], region: Polyhedron, step_size: float
) -> tuple[Floats, Floats] | None:
    """The step from the center, and the convex cuts' multipliers."""
    around = region.around(center.point)
    best, best_value = None, np.inf
    for anchor in concave:
        gradients, offsets = _model(center, convex, anchor)
        found = _proximal_step(gradients, offsets, around, step_size)
        if found is not None:
            step = found[0]
            value = float(np.max(gradients @ step + offsets) + step @ step / (2 * step_size))
            if value < best_value:
                best, best_value = found, value
    return best


def _model(center: Cut, convex: list[Cut], anchor: Cut) -> tuple[Floats, Floats]:
    """Each cut of f1, less the anchor's cut of f2 and f(center), as gradient @ step + offset."""
    points = np.array([cut.point for cut in convex])
    gradients = np.array(
        [cut.gradient + (cut.concave_gradient - anchor.concave_gradient) for cut in convex]
    )
    values = np.array([cut.value - center.value for cut in convex])
    values += np.array([cut.concave_value - anchor.concave_value for cut in convex])
    values -= (points - anchor.point) @ anchor.concave_gradient
    offsets = values + np.sum(gradients * (center.point - points), axis=1)
    # Convexity keeps the center's own model at or below 0 there; rounding may not.
    return gradients, np.minimum(offsets, 0.0) if anchor is center else offsets


def _proximal_step(
    gradients: Floats, offsets: Floats, region: Polyhedron, step_size: float
) -> tuple[Floats, Floats] | None:
    """Minimize max(gradients @ step + offsets) + |step|^2 / (2 step_size) over `region`.

    `gradients` is (cuts, variables), and `offsets` (cuts,). The maximum becomes a variable. It is
    measured in units of a gradient's norm, so that the rows of the program stay far from parallel:
    first the least norm, and larger ones if that fails.
    """
    size = gradients.shape[1]
    norms = np.linalg.norm(gradients, axis=1)
    lifted = region.with_free_variables(1)
    for unit in np.unique(np.maximum([norms.min(), np.median(norms), norms.max()], 1e-12)):
        rows = np.hstack([gradients, np.full((len(gradients), 1), -unit)])
        hessian = np.diag([*np.ones(size), 0.0])
        linear = np.append(np.zeros(size), unit * step_size)
        found = solve_qp(hessian, linear, lifted.with_rows(rows, offsets.max() - offsets))
        if found is not None:
            return found[0][:size], found[1][len(region.rows) :]
    return None
