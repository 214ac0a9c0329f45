"""The design points of each cut set and of each mode, after a run has ended.

    minimize |u| subject to g[m](x, u) >= 0 for each mode m of a cut set,

by HLRF's steps under Aitken's relaxation, on each smooth branch and in the few variables that it
uses. Scattered points then look for failure that no tangent plane explains.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.estimate.design_point.regions import REACH
from rbo_dist.numerics.quadratic import least_norm
from rbo_dist.problem.branches import branched
from rbo_dist.problem.problem import Problem
from rbo_dist.problem.target import Event
from rbo_dist.verify.explain.surfaces import Point, Surfaces

CutSet = tuple[int, ...]

# In standard deviations.
_SETTLED = 1e-5  # far below the digits that a report shows
_NEARLY_SETTLED = 5e-3  # serves once the steps have run out, as with a model's noisy gradients
_LONGEST_STEP = 3.0  # tangents say little about what lies farther
_SAME = 0.1  # points this close are one
_BEYOND = 1.2  # the scatter reaches this far past the nearest point, to a fiftieth of its pf
_BLIND_RADIUS = 6.0  # of the scatter, where the search from the medians found nothing

_MOST_STEPS = 40
_LEAST_RELAXATION = 0.05  # keeps a damped search moving
_MOST_RELAXATION = 4.0  # speeds up the slow approach along a surface that bends inward
_SCATTERED = 128  # points; they are one evaluation of the formulas
_MOST_RESTARTS = 4  # of one branch
_RANKINGS = 4  # of many branches; so many steps come close to the nearest one's point
# Nodes of the graph visited for gradients, in all: about a second. Searches stop there.
_MOST_WORK = 150_000


@dataclass(frozen=True, eq=False)
class Found:
    """Each list of points has the nearest first."""

    points: dict[CutSet, list[Point]]
    smooth: Problem | None = None  # whose modes the points name
    kinked: frozenset[CutSet] = frozenset()
    unsearched: frozenset[CutSet] = frozenset()  # for lack of work


@lru_cache(maxsize=64)
def smooth_problem(problem: Problem) -> Problem:
    """With an event for each cut set and each mode, so that every branch is known by its owner."""
    owners = _owners(problem)
    events = tuple(Event("", (cut,), None) for cut in owners)
    return branched(replace(problem, events=events), every_discrete=True)


def _owners(problem: Problem) -> list[CutSet]:
    return [*dict.fromkeys([*problem.cut_sets, *((mode,) for mode in problem.counted_modes)])]


def find_points(problem: Problem, x: Floats, generator: np.random.Generator) -> Found:
    smooth, work = smooth_problem(problem), 0
    searched: dict[CutSet, list[Point]] = {}
    points, kinked, unsearched = {}, set(), set()
    for owner, event in zip(_owners(problem), smooth.events, strict=True):
        # The values of discrete variables give many branches, of which the likeliest suffice.
        has_cases = bool(problem.formulas.discrete_in(owner))
        for branch in _likeliest(smooth, x, event.cut_sets) if has_cases else event.cut_sets:
            if branch and branch not in searched and work < _MOST_WORK:
                surfaces = Surfaces(smooth, x, branch)
                searched[branch] = _search(surfaces, generator, _MOST_WORK - work)
                work += surfaces.steps * surfaces.size
        if not all(branch in searched for branch in event.cut_sets if branch):
            unsearched.add(owner)
        own = [point for branch in event.cut_sets for point in searched.get(branch, ())]
        if own and (has_cases or owner not in unsearched):
            points[owner] = sorted(own, key=lambda point: point.beta)
        if len(event.cut_sets) > 1 or len(event.cut_sets[0]) > len(owner):
            kinked.add(owner)
    return Found(points, smooth, frozenset(kinked), frozenset(unsearched))


def _likeliest(smooth: Problem, x: Floats, branches: Sequence[CutSet]) -> list[CutSet]:
    """In the order of their distances, by tangent planes: at the medians, then near the best."""
    modes = sorted({mode for branch in branches for mode in branch})
    surfaces, ranked = Surfaces(smooth, x, modes), [branch for branch in branches if branch]
    v = np.zeros(len(surfaces.used))
    for _ in range(_RANKINGS * (len(ranked) > 1)):
        values, gradients = surfaces.linearize(v)
        rows = {branch: np.searchsorted(modes, branch) for branch in ranked}
        goals = {branch: _goal(v, values[own], gradients[own]) for branch, own in rows.items()}
        squares = {branch: np.inf if u is None else u @ u for branch, u in goals.items()}
        ranked.sort(key=squares.__getitem__)
        if (goal := goals[ranked[0]]) is None:
            break
        v = v + (goal - v) * _LONGEST_STEP / max(float(np.linalg.norm(goal - v)), _LONGEST_STEP)
    return ranked


def _search(surfaces: Surfaces, generator: np.random.Generator, work: int) -> list[Point]:
    # With a discrete variable left whole, a search would see only its median value.
    if not surfaces.used or surfaces.problem.formulas.discrete_in(surfaces.modes):
        return []
    first = _descend(surfaces, np.zeros(len(surfaces.used)))
    points = [first] if first else []
    if first and first.beta <= 0:
        return points
    for start in _restarts(surfaces, points, generator):
        if surfaces.steps * surfaces.size > work:
            break
        point = _descend(surfaces, start)
        if point and all(np.linalg.norm(point.u - other.u) > _SAME for other in points):
            points.append(point)
    return points


def _restarts(
    surfaces: Surfaces, points: Sequence[Point], generator: np.random.Generator
) -> Iterator[Floats]:
    """Failing points behind no plane of `points`, which the caller adds to meanwhile."""
    scatter = generator.standard_normal((len(surfaces.used), _SCATTERED))
    if points:
        centre = points[0].u[surfaces.used, None]
        # Some lie opposite the point, and some around it, which shows up a saddle.
        scatter[:, :1] = -centre
        scatter[:, _SCATTERED // 2 :] /= np.sqrt(len(scatter))
        scatter[:, _SCATTERED // 2 :] += centre / points[0].beta
    radius = points[0].beta + _BEYOND if points else _BLIND_RADIUS
    scatter *= radius / np.linalg.norm(scatter, axis=0)
    values = np.nan_to_num(surfaces.values(scatter).min(axis=0), nan=-np.inf)
    is_open = values > 0 if points else np.isfinite(values)
    for _ in range(_MOST_RESTARTS):
        for point in points:
            behind = point.alphas[:, surfaces.used] @ scatter > point.offsets[:, None] - _SAME
            is_open &= ~behind.all(axis=0) & (values > 0)
        if not is_open.any():
            return
        start = scatter[:, np.argmax(np.where(is_open, values, -np.inf))]
        is_open &= start @ scatter < 0.7 * radius**2  # starts within 45 degrees would end alike
        yield start


def _descend(surfaces: Surfaces, v: Floats) -> Point | None:
    relaxation, last, step, left = 1.0, None, np.zeros(len(v)), np.inf
    for _ in range(_MOST_STEPS):
        goal = _goal(v, *surfaces.linearize(v))
        if goal is None:
            if np.linalg.norm(step := step / 2) < _SAME:
                return None
            v, last, left = v - step, None, np.inf
            continue
        residual = goal - v
        if (left := float(np.linalg.norm(residual))) < _SETTLED:
            break
        if np.linalg.norm(v) > REACH and residual @ v > 0:
            return None
        if last is not None and (change := residual - last).any():
            share = -relaxation * float(last @ change) / float(change @ change)
            most = _MOST_RELAXATION if left < _SAME else 1.0
            relaxation = 1.0 if share <= 0 else float(np.clip(share, _LEAST_RELAXATION, most))
        relaxation = min(relaxation, _LONGEST_STEP / left)
        step, last = relaxation * residual, residual
        v = v + step
    return _point(surfaces, v) if left < _NEARLY_SETTLED else None


def _goal(v: Floats, values: Floats, gradients: Floats) -> Floats | None:
    """The design point of the tangent planes. A flat mode must fail already."""
    lengths = np.linalg.norm(gradients, axis=1)
    sloped = (lengths > 0) & np.isfinite(lengths) & np.isfinite(values)
    if not sloped.any() or not (values[~sloped] > 0).all():
        return None
    alphas = gradients[sloped] / lengths[sloped, None]
    offsets = alphas @ v - values[sloped] / lengths[sloped]
    return offsets[0] * alphas[0] if len(values) == 1 else least_norm(alphas, offsets)


def _point(surfaces: Surfaces, v: Floats) -> Point | None:
    values, gradients = surfaces.linearize(v, by_design=True)
    by_u, by_design = np.split(gradients, [len(v)], axis=1)
    lengths = np.linalg.norm(by_u, axis=1)
    sloped = (lengths > 0) & np.isfinite(lengths)
    if not sloped.any():
        return None
    lengths = lengths[sloped]
    alphas = by_u[sloped] / lengths[:, None]
    offsets = alphas @ v - values[sloped] / lengths
    return Point(
        u=surfaces.whole(v),
        beta=float(offsets[0] if len(offsets) == 1 else np.linalg.norm(v)),
        alphas=surfaces.whole(alphas.T).T,
        offsets=offsets,
        by_design=-by_design[sloped] / lengths[:, None],
        modes=tuple(np.array(surfaces.modes)[sloped].tolist()),
        lengths=tuple(lengths.tolist()),
    )
