"""The design point of a cut set: the nearest point at which all of its modes fail."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import optimize

from rbo_dist.arrays import Floats
from rbo_dist.estimate.first_order.limit_states import LimitStates, Settings
from rbo_dist.estimate.first_order.search import Ending, Finding, scattered_starts
from rbo_dist.estimate.first_order.surface import DesignPoint, length

_RESCUE_STARTS = 4
_OUT_OF_ITERATIONS = 9  # SLSQP's status
_ON_SURFACE = 0.01  # in standard deviations; these points only guide samples
_SAME = 0.1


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
    iterations, ending = 0, Ending.UNREACHED
    starts = [origin, *scattered_starts(names, seed, max(settings.searches - 1, _RESCUE_STARTS))]
    for index, start in enumerate(starts):
        if index >= settings.searches and (points or ending == Ending.OUT_OF_ITERATIONS):
            break
        result, gap = _nearest(states, x, members, start, settings.max_iterations)
        iterations += result.nit
        if result.status == _OUT_OF_ITERATIONS:
            ending = Ending.OUT_OF_ITERATIONS
        elif gap <= _ON_SURFACE and all(length(result.x - p.u) > _SAME for p in points):
            points.append(_corner(result.x))
    points.sort(key=lambda point: point.beta)
    return Finding(Ending.CONVERGED if points else ending, False, points, iterations)


def _nearest(
    states: LimitStates, x: Floats, members: list[int], start: Floats, max_iterations: int
) -> tuple[optimize.OptimizeResult, float]:
    """SLSQP's result, and how far its point still is from the failure of the safest member."""

    def values(u: Floats) -> Floats:
        return states.values(x, u[:, None])[members, 0]

    def slopes(u: Floats) -> Floats:
        return states.slopes(x, u)[members]

    def units(u: Floats) -> Floats:
        steepness = np.linalg.norm(slopes(u), axis=1)
        return np.where(steepness > 0, steepness, np.abs(values(u)) + (values(u) == 0))

    unit = units(start)
    result = optimize.minimize(
        lambda u: (u @ u / 2, u),
        start,
        jac=True,
        method="SLSQP",
        # A first step from a nearly flat spot would otherwise leave the range of the numbers.
        bounds=[(-12.0, 12.0)] * len(start),
        constraints={
            "type": "ineq",
            "fun": lambda u: values(u) / unit,
            "jac": lambda u: slopes(u) / unit[:, None],
        },
        options={"maxiter": max_iterations, "ftol": max(1e-6, states.acceptable.gap)},
    )
    return result, float(np.max(-values(result.x) / units(result.x)))


def _corner(u: Floats) -> DesignPoint:
    distance = length(u)
    alpha = u / distance if distance else np.eye(len(u))[0]
    return DesignPoint(u, alpha, distance, math.nan)
