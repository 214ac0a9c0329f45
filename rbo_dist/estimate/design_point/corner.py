"""The design point of a cut set: the nearest point at which all of its modes fail."""

import math
from collections.abc import Sequence

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.errors import EvaluationError
from rbo_dist.estimate.design_point.limit_states import LimitStates, Settings
from rbo_dist.estimate.design_point.nearest import least_norm
from rbo_dist.estimate.design_point.search import FARTHEST, Ending, Finding, scattered_starts
from rbo_dist.estimate.design_point.surface import DesignPoint, length

_RESCUE_STARTS = 4
_CLOSE_ENOUGH = 0.02  # in standard deviations; these points only guide samples
_SAME = 0.2
_LONGEST_STEP = 4.0


def find_corners(
    states: LimitStates,
    x: Floats,
    modes: Sequence[int],
    settings: Settings,
    seed: tuple[int | str, ...],
) -> Finding:
    names, members = states.problem.random_names, list(modes)
    origin = np.zeros(len(names))
    if (states.values(x, origin[:, None])[members] > 0).all():
        return Finding(Ending.CONVERGED, True, [_corner(origin)])
    points: list[DesignPoint] = []
    iterations, endings, undefined = 0, set(), ""
    starts = [origin, *scattered_starts(names, seed, max(settings.searches - 1, _RESCUE_STARTS))]
    for index, start in enumerate(starts):
        if index >= settings.searches and (points or Ending.OUT_OF_ITERATIONS in endings):
            break
        try:
            ending, u, steps = _approach(states, x, members, start, settings.max_iterations)
        except EvaluationError as error:
            ending, u, steps, undefined = Ending.STALLED, start, 0, str(error)
        iterations += steps
        endings.add(ending)
        if ending == Ending.CONVERGED and all(length(u - point.u) > _SAME for point in points):
            points.append(_corner(u))
    if points:
        return Finding(Ending.CONVERGED, False, sorted(points, key=lambda p: p.beta), iterations)
    ending = next(e for e in (Ending.OUT_OF_ITERATIONS, Ending.STALLED, *endings) if e in endings)
    return Finding(ending, False, (), iterations, undefined=undefined)


def _approach(
    states: LimitStates, x: Floats, members: list[int], u: Floats, max_iterations: int
) -> tuple[Ending, Floats, int]:
    """HLRF's step for several planes at once, shortened whenever it turns back."""
    share, last, has_failed = 1.0, np.zeros(len(u)), False
    for iteration in range(max_iterations + 1):
        values, gradients = (
            states.values(x, u[:, None])[members, 0],
            states.gradients(x, u)[members],
        )
        has_failed |= bool((values > 0).all())
        goal = _nearest_behind_planes(u, values, gradients)
        if goal is None or length(u) > FARTHEST:
            return Ending.STALLED if has_failed else Ending.UNREACHED, u, iteration
        move = goal - u
        if length(move) <= _CLOSE_ENOUGH:
            return Ending.CONVERGED, goal, iteration
        share = share / 2 if move @ last < 0 else min(1.2 * share, 1.0)
        u, last = u + min(share, _LONGEST_STEP / length(move)) * move, move
    return Ending.OUT_OF_ITERATIONS, u, max_iterations


def _nearest_behind_planes(u: Floats, values: Floats, gradients: Floats) -> Floats | None:
    """None if there is no such point."""
    steepness = np.hypot.reduce(gradients, axis=1, initial=0.0)
    usable = np.isfinite(steepness) & (np.abs(values) < 1e6 * steepness)
    if (values[~usable] <= 0).any():
        return None
    if not usable.any():
        return np.zeros(len(u))
    alphas = gradients[usable] / steepness[usable, None]
    return least_norm(alphas, alphas @ u - values[usable] / steepness[usable])


def _corner(u: Floats) -> DesignPoint:
    distance = length(u)
    alpha = u / distance if distance else np.eye(len(u))[0]
    return DesignPoint(u, alpha, distance, math.nan)
