"""The joint design point of a parallel cut set: the nearest point at which all its modes fail.

    minimize |u| subject to g[m](x, u) >= 0 for each member m,

for u (random,), by HLRF steps on all the members' tangent planes. Its distance is not the cut set's
reliability index, and serves only to place samples.
"""

import math
from collections.abc import Sequence

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.errors import EvaluationError
from rbo_dist.estimate.design_point.limit_states import LimitStates, Settings
from rbo_dist.estimate.design_point.loop import FARTHEST, Ending, Search, run_searches
from rbo_dist.estimate.design_point.multi_plane import MultiPlane, Planes
from rbo_dist.estimate.design_point.search import CutSetResult, scattered_starts
from rbo_dist.estimate.design_point.surface import DesignPoint, length

_RESCUE_STARTS = 4  # scattered starts, if the search from the medians finds nothing
_SAME = 0.2  # standard deviations; well above the error with which these searches end


def find_joint_design_points(
    states: LimitStates,
    x: Floats,
    modes: Sequence[int],
    settings: Settings,
    seed: tuple[int | str, ...],
) -> CutSetResult:
    names, members = states.problem.random_names, list(modes)
    origin = np.zeros(len(names))
    if (states.values(x, origin[:, None])[members] > 0).all():
        return CutSetResult(Ending.CONVERGED, True, [_design_point(origin)])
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
            points.append(_design_point(u))
    if points:
        return CutSetResult(
            Ending.CONVERGED, False, sorted(points, key=lambda p: p.beta), iterations
        )
    ending = next(e for e in (Ending.OUT_OF_ITERATIONS, Ending.STALLED, *endings) if e in endings)
    return CutSetResult(ending, False, (), iterations, undefined=undefined)


def _approach(
    states: LimitStates, x: Floats, members: list[int], start: Floats, max_iterations: int
) -> tuple[Ending, Floats, int]:
    def planes_at(u: Floats) -> Planes:
        return states.values(x, u[:, None])[members, 0], states.gradients(x, u)[members]

    rule = MultiPlane(tuple(members), start, FARTHEST, is_rough=False)
    search = Search(rule, planes_at(start))
    run_searches([search], lambda points: [planes_at(points[0])], max_iterations)
    return search.ending, rule.point, search.steps


def _design_point(u: Floats) -> DesignPoint:
    distance = length(u)
    alpha = u / distance if distance else np.eye(len(u))[0]
    return DesignPoint(u, alpha, distance, math.nan)
