"""One mode's design points, with the restarts that keep a farther point from passing for one.

    minimize |u| subject to g(x, u) = 0, for u (random,).

A local search can end on a saddle, or miss a nearer region. So points beside and opposite each
result are probed, and any nearer one across the surface starts another search. These tests are this
project's own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.estimate.design_point.limit_states import Settings
from rbo_dist.estimate.design_point.loop import FARTHEST, Ending, Search, run_searches
from rbo_dist.estimate.design_point.surface import DesignPoint, Iterate, Surface, length, tangents
from rbo_dist.estimate.design_point.trust_region import RuleFactory, TrustRegion
from rbo_dist.sampling.streams import Samples

_RESCUE_STARTS = 8  # scattered starts, if the search from the medians stalls or finds no surface
_START_RADII = (2.0, 4.0, 1.0, 6.0)  # span the usual betas, the commonest first
_PROBES_PER_START = 32  # a probe costs one evaluation, far less than a search
_WIDE_SPREAD = 4.0  # standard deviations of the last probes, so that they reach rare failures
_RESTARTS = 8  # bounds the effort where each design point leads to a nearer one
_PATIENCE = 50  # steps, after which a search whose tangent plane is still far off is given up
# Radians; small enough to test the point itself, and large enough to outweigh its error.
_PROBE_ANGLE = 0.2
_MIRROR = -1.25  # a little farther out, since the opposite side need not be as near
_SAME = 0.02  # standard deviations; closer design points are one, found twice
_ONE_IN_EIGHT = 1.15  # the standard normal exceeds this with a chance of 1/8
_EXPLAINED_DEPTH = 0.95  # of beta; a probe this far towards a known tangent plane belongs to it


@dataclass(frozen=True, eq=False)
class SearchRun:
    ending: Ending
    path: list[Iterate]


@dataclass(frozen=True, eq=False)
class CutSetResult:
    """What the searches for one cut set found. There are points only if it converged."""

    ending: Ending
    medians_fail: bool
    points: Sequence[DesignPoint] = ()  # the nearest first
    iterations: int = 0
    path: Sequence[Iterate] = ()  # to the nearest, or else the first
    undefined: str = ""  # a place no farther out than the design point that has no value

    @property
    def settled(self) -> bool:
        return self.ending in (Ending.CONVERGED, Ending.UNREACHED, Ending.DISTANT)

    @property
    def beta(self) -> float:
        if self.ending in (Ending.UNREACHED, Ending.DISTANT):
            return -math.inf if self.medians_fail else math.inf
        return self.points[0].beta if self.points else math.nan


def search_from(
    surface: Surface, start: Floats, max_iterations: int, make_rule: RuleFactory = TrustRegion
) -> SearchRun:
    """Step from `start` until the point lies on the surface, and on the surface's normal."""
    rule = make_rule(surface)
    search = Search(rule, surface.at(start))
    run_searches([search], lambda points: [surface.at(points[0])], max_iterations)
    here, path = search.here, rule.path
    if search.ending in (Ending.CONVERGED, Ending.DISTANT):
        return SearchRun(search.ending, path)
    stalled = search.steps < max_iterations
    lost = stalled and not (here.has_direction and abs(here.gap) < 1)
    lost |= len(path) > _PATIENCE and here.has_direction and abs(here.gap) > FARTHEST
    if surface.nearest_on_other_side is None and (lost or length(here.u) > FARTHEST):
        return SearchRun(Ending.UNREACHED, path)
    return SearchRun(Ending.STALLED if stalled else Ending.OUT_OF_ITERATIONS, path)


def scattered_starts(names: Sequence[str], seed: tuple[int | str, ...], count: int) -> list[Floats]:
    """Opposite pairs of points at several distances."""
    directions = Samples(seed, (count + 1) // 2).independent("searches").draw(names).T
    return [
        (-1) ** i * _START_RADII[i // 2 % len(_START_RADII)] * d / length(d)
        for i, d in enumerate(np.repeat(directions, 2, axis=0)[:count])
    ]


def find_design_points(
    surface: Surface,
    settings: Settings,
    seed: tuple[int | str, ...],
    make_rule: RuleFactory = TrustRegion,
    hints: Sequence[Floats] = (),
) -> CutSetResult:
    """Search from the hints, or else the medians, and look around what is found."""
    searches = _Searches(surface, settings.max_iterations, make_rule)
    for start in hints:
        searches.start_at(start)
    if not searches.found:
        searches.start_at(surface.origin)
    count = settings.searches - 1
    if not searches.found and searches.runs[-1].ending in (Ending.STALLED, Ending.UNREACHED):
        count = max(count, _RESCUE_STARTS)
    names = surface.states.problem.random_names
    for start in scattered_starts(names, seed, count):
        searches.start_at(start)
    if searches.found:
        searches.try_opposite_side()
    if searches.found and count:
        probes = Samples(seed, _PROBES_PER_START * count).independent("scouts").draw(names)
        searches.try_other_regions(probes, count)
    if searches.found_no_surface:  # a last look, before the mode is said to have no surface
        probes = Samples(seed, _PROBES_PER_START).independent("scouts").draw(names)
        surface.on_other_side(_WIDE_SPREAD * probes)
    for _ in range(_RESTARTS):
        if not searches.try_nearer():
            break
    return searches.result()


class _Searches:
    def __init__(self, surface: Surface, max_iterations: int, make_rule: RuleFactory) -> None:
        self._surface, self._limit, self._make_rule = surface, max_iterations, make_rule
        self._side = surface.side
        self._margin = max(1e-4, 2 * surface.states.acceptable.gap)
        self._tried: list[Floats] = []
        self._probed: list[DesignPoint] = []
        self.runs: list[SearchRun] = []
        self.found: list[tuple[DesignPoint, SearchRun]] = []

    def start_at(self, start: Floats) -> None:
        run = search_from(self._surface, start, self._limit, self._make_rule)
        self.runs.append(run)
        if run.ending != Ending.CONVERGED:
            return
        point = DesignPoint.at(run.path[-1])
        same = _SAME + 3 * self._surface.states.acceptable.direction
        if self._side * point.beta < -self._margin:
            # The far side of a region. Its near side is on the way there.
            self._surface.on_other_side(np.outer(point.u, [0.5, 0.9, 0.99]))
        elif all(length(point.u - known.u) > same for known, _ in self.found):
            self.found.append((point, run))
            self.found.sort(key=lambda pair: abs(pair[0].beta))

    def try_opposite_side(self) -> None:
        """A limit on a magnitude or a product fails on both sides."""
        nearest = self.found[0][0]
        mirror = _MIRROR * nearest.u
        covered = any(point.u @ nearest.u < 0 for point, _ in self.found)
        if not covered and length(mirror) > 0 and self._surface.on_other_side(mirror[:, None])[0]:
            self.start_at(mirror)

    def try_other_regions(self, normals: Floats, most: int) -> None:
        """Search from failing points that lie behind no tangent plane found so far.

        At this spread, a plane as near as the nearest has one point in eight behind it, however
        many variables there are.
        """
        beta = self.found[0][0].beta
        if not self._margin < beta < FARTHEST:
            return
        probes = max(beta / _ONE_IN_EIGHT, 1.0) * normals
        probes = probes[:, self._surface.on_other_side(probes)]
        for _ in range(most):
            depths = np.array([point.alpha @ probes / point.beta for point, _ in self.found])
            uncovered = depths.max(axis=0) < _EXPLAINED_DEPTH
            if not uncovered.any():
                return
            probes, depths = probes[:, uncovered], depths[:, uncovered].max(axis=0)
            chosen = int(np.argmin(depths / np.linalg.norm(probes, axis=0)))
            self._start_towards(probes[:, chosen])
            probes = np.delete(probes, chosen, axis=1)

    def try_nearer(self) -> bool:
        """Test the nearest design point against nearer points. False once there is no test left."""
        if self.found and (nearest := self.found[0][0]) not in self._probed:
            self._probed.append(nearest)
            self._probe_beside(nearest)
            return True
        if not self.found and (self.runs[0].ending == Ending.OUT_OF_ITERATIONS or self._distant):
            return False
        nearer = self._nearer_point()
        if nearer is None or any(nearer is tried for tried in self._tried):
            return False
        self._tried.append(nearer)
        self._start_towards(nearer)
        return True

    def result(self) -> CutSetResult:
        iterations = sum(len(run.path) - 1 for run in self.runs)
        fails, (distance, undefined) = self._side < 0, self._surface.nearest_undefined
        if self.found and self._nearer_point() is None:
            nearest, run = self.found[0]
            near = distance <= abs(_MIRROR * nearest.beta) + self._margin
            points = [point for point, _ in self.found]
            return CutSetResult(
                Ending.CONVERGED, fails, points, iterations, run.path, undefined * near
            )
        endings = [run.ending for run in self.runs]
        if self._distant:
            ending = Ending.DISTANT
        elif Ending.CONVERGED in endings:
            ending = Ending.NOT_NEAREST
        elif Ending.OUT_OF_ITERATIONS in endings:
            ending = Ending.OUT_OF_ITERATIONS
        elif self.found_no_surface:
            ending = Ending.UNREACHED
        else:
            ending = Ending.STALLED
        return CutSetResult(ending, fails, (), iterations, self.runs[0].path, undefined)

    @property
    def found_no_surface(self) -> bool:
        """Whether the searches had gradients to follow, and yet none came near the surface."""
        starts = [run.path[0] for run in self.runs]
        flat = sum(start.gradient_norm == 0 for start in starts)
        # Values that vary without a gradient come in steps, as those of a rounded output do.
        is_stepped = 2 * flat > len(starts) and len({start.value for start in starts}) > 1
        unreached = all(run.ending == Ending.UNREACHED for run in self.runs)
        return unreached and not is_stepped and self._surface.nearest_on_other_side is None

    @property
    def _distant(self) -> bool:
        ends = [run.path[-1] for run in self.runs if run.ending == Ending.DISTANT]
        return any(map(self._surface.is_distant, ends))

    def _start_towards(self, end: Floats) -> None:
        """Start where the ray to `end`, on the surface's other side, first crosses it."""
        ray = np.outer(end, np.arange(1, 8) / 8)
        first = [
            u for u, crossed in zip(ray.T, self._surface.on_other_side(ray), strict=True) if crossed
        ]
        self.start_at(first[0] if first else end)

    def _nearer_point(self) -> Floats | None:
        nearer = self._surface.nearest_on_other_side
        known = abs(self.found[0][0].beta) if self.found else math.inf
        return nearer if nearer is not None and length(nearer) < known - self._margin else None

    def _probe_beside(self, point: DesignPoint) -> None:
        """By symmetry a search can end on a saddle. Then a point as near is past the surface."""
        surface, axes = self._surface, tangents(point.alpha)
        count, radius = axes.shape[1], abs(point.beta) - 2 * self._margin
        if count == 0 or not 0 < radius < FARTHEST:
            return
        if count > 1 and surface.states.exact:
            axes = surface.most_curved(point.u, axes)
        elif count > 1:
            diagonals = np.stack([np.ones(count), (-1.0) ** np.arange(count)], axis=1)
            axes = np.hstack([axes, axes @ diagonals / math.sqrt(count)])
        outward = math.cos(_PROBE_ANGLE) * self._side * point.alpha[:, None]
        probes = radius * (outward + math.sin(_PROBE_ANGLE) * axes)
        crossed = surface.on_other_side(probes)
        if any(crossed):
            del self.found[0]
            # A saddle has a nearer point on either side.
            turn = math.sin(_PROBE_ANGLE) * axes[:, crossed.index(True)]
            for sign in (1, -1):
                self.start_at(radius * (outward[:, 0] + sign * turn))
