"""One mode's design points, with the restarts that keep a farther point from passing for one."""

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

_RESCUE_STARTS = 8
_START_RADII = (2.0, 4.0, 1.0, 6.0)
_SCOUTS_PER_START = 32
_WIDE_SPREAD = 4.0
_RESTARTS = 8
_PATIENCE = 50  # steps after which a surface that is still out of sight counts as unreached
_PROBE_ANGLE = 0.2
_MIRROR = -1.25


@dataclass(frozen=True, eq=False)
class Descent:
    ending: Ending
    path: list[Iterate]


@dataclass(frozen=True, eq=False)
class Finding:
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


def descend(
    surface: Surface, start: Floats, max_iterations: int, make_rule: RuleFactory = TrustRegion
) -> Descent:
    """Step from `start` until the point lies on the surface, and on the surface's normal."""
    rule = make_rule(surface)
    search = Search(rule, surface.at(start))
    run_searches([search], lambda points: [surface.at(points[0])], max_iterations)
    here, path = search.here, rule.path
    if search.ending in (Ending.CONVERGED, Ending.DISTANT):
        return Descent(search.ending, path)
    stalled = search.steps < max_iterations
    lost = stalled and not (here.has_direction and abs(here.gap) < 1)
    lost |= len(path) > _PATIENCE and here.has_direction and abs(here.gap) > FARTHEST
    if surface.nearest_beyond is None and (lost or length(here.u) > FARTHEST):
        return Descent(Ending.UNREACHED, path)
    return Descent(Ending.STALLED if stalled else Ending.OUT_OF_ITERATIONS, path)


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
) -> Finding:
    """Search from the hints, or else the medians, and look around what is found."""
    searches = _Searches(surface, settings.max_iterations, make_rule)
    for start in hints:
        searches.start_at(start)
    if not searches.found:
        searches.start_at(surface.origin)
    count = settings.searches - 1
    if not searches.found and searches.descents[-1].ending in (Ending.STALLED, Ending.UNREACHED):
        count = max(count, _RESCUE_STARTS)
    names = surface.states.problem.random_names
    for start in scattered_starts(names, seed, count):
        searches.start_at(start)
    if searches.found:
        searches.try_opposite_side()
    if searches.found and count:
        scouts = Samples(seed, _SCOUTS_PER_START * count).independent("scouts").draw(names)
        searches.try_other_regions(scouts, count)
    if searches.saw_nothing:  # a last look, before the mode is said to have no surface
        scouts = Samples(seed, _SCOUTS_PER_START).independent("scouts").draw(names)
        surface.beyond(_WIDE_SPREAD * scouts)
    for _ in range(_RESTARTS):
        if not searches.try_nearer():
            break
    return searches.finding()


class _Searches:
    def __init__(self, surface: Surface, max_iterations: int, make_rule: RuleFactory) -> None:
        self._surface, self._limit, self._make_rule = surface, max_iterations, make_rule
        self._side = surface.side
        self._margin = max(1e-4, 2 * surface.states.acceptable.gap)
        self._tried: list[Floats] = []
        self._probed: list[DesignPoint] = []
        self.descents: list[Descent] = []
        self.found: list[tuple[DesignPoint, Descent]] = []

    def start_at(self, start: Floats) -> None:
        descent = descend(self._surface, start, self._limit, self._make_rule)
        self.descents.append(descent)
        if descent.ending != Ending.CONVERGED:
            return
        point = DesignPoint.at(descent.path[-1])
        same = 0.02 + 3 * self._surface.states.acceptable.direction
        if self._side * point.beta < -self._margin:
            # The far side of a region. Its near side is on the way there.
            self._surface.beyond(np.outer(point.u, [0.5, 0.9, 0.99]))
        elif all(length(point.u - known.u) > same for known, _ in self.found):
            self.found.append((point, descent))
            self.found.sort(key=lambda pair: abs(pair[0].beta))

    def try_opposite_side(self) -> None:
        """A limit on a magnitude or a product fails on both sides."""
        nearest = self.found[0][0]
        mirror = _MIRROR * nearest.u
        covered = any(point.u @ nearest.u < 0 for point, _ in self.found)
        if not covered and length(mirror) > 0 and self._surface.beyond(mirror[:, None])[0]:
            self.start_at(mirror)

    def try_other_regions(self, normals: Floats, most: int) -> None:
        """Search from failing points that lie behind no tangent plane found so far.

        At this spread, a plane as near as the nearest has one point in eight behind it, however
        many variables there are.
        """
        beta = self.found[0][0].beta
        if not self._margin < beta < FARTHEST:
            return
        scouts = max(beta / 1.15, 1.0) * normals
        scouts = scouts[:, self._surface.beyond(scouts)]
        for _ in range(most):
            depths = np.array([point.alpha @ scouts / point.beta for point, _ in self.found])
            uncovered = depths.max(axis=0) < 0.95
            if not uncovered.any():
                return
            scouts, depths = scouts[:, uncovered], depths[:, uncovered].max(axis=0)
            chosen = int(np.argmin(depths / np.linalg.norm(scouts, axis=0)))
            self._start_towards(scouts[:, chosen])
            scouts = np.delete(scouts, chosen, axis=1)

    def try_nearer(self) -> bool:
        """Test the nearest design point against nearer points. False once there is no test left."""
        if self.found and (nearest := self.found[0][0]) not in self._probed:
            self._probed.append(nearest)
            self._probe_beside(nearest)
            return True
        if not self.found and (
            self.descents[0].ending == Ending.OUT_OF_ITERATIONS or self._distant
        ):
            return False
        witness = self._nearer_point()
        if witness is None or any(witness is tried for tried in self._tried):
            return False
        self._tried.append(witness)
        self._start_towards(witness)
        return True

    def finding(self) -> Finding:
        iterations = sum(len(descent.path) - 1 for descent in self.descents)
        fails, (distance, undefined) = self._side < 0, self._surface.nearest_undefined
        if self.found and self._nearer_point() is None:
            nearest, descent = self.found[0]
            near = distance <= abs(_MIRROR * nearest.beta) + self._margin
            points = [point for point, _ in self.found]
            return Finding(
                Ending.CONVERGED, fails, points, iterations, descent.path, undefined * near
            )
        endings = [descent.ending for descent in self.descents]
        if self._distant:
            ending = Ending.DISTANT
        elif Ending.CONVERGED in endings:
            ending = Ending.NOT_NEAREST
        elif Ending.OUT_OF_ITERATIONS in endings:
            ending = Ending.OUT_OF_ITERATIONS
        elif self.saw_nothing:
            ending = Ending.UNREACHED
        else:
            ending = Ending.STALLED
        return Finding(ending, fails, (), iterations, self.descents[0].path, undefined)

    @property
    def saw_nothing(self) -> bool:
        """Whether the searches could see their way, and yet none came near the surface."""
        starts = [descent.path[0] for descent in self.descents]
        level = sum(start.steepness == 0 for start in starts)
        # Values that vary without a gradient come in steps, as those of a rounded output do.
        blind = 2 * level > len(starts) and len({start.value for start in starts}) > 1
        unreached = all(descent.ending == Ending.UNREACHED for descent in self.descents)
        return unreached and not blind and self._surface.nearest_beyond is None

    @property
    def _distant(self) -> bool:
        ends = [descent.path[-1] for descent in self.descents if descent.ending == Ending.DISTANT]
        return any(map(self._surface.is_distant, ends))

    def _start_towards(self, end: Floats) -> None:
        """From where the way to a point beyond the surface first crosses it."""
        ray = np.outer(end, np.arange(1, 8) / 8)
        first = [u for u, beyond in zip(ray.T, self._surface.beyond(ray), strict=True) if beyond]
        self.start_at(first[0] if first else end)

    def _nearer_point(self) -> Floats | None:
        witness = self._surface.nearest_beyond
        known = abs(self.found[0][0].beta) if self.found else math.inf
        return witness if witness is not None and length(witness) < known - self._margin else None

    def _probe_beside(self, point: DesignPoint) -> None:
        """By symmetry a search can end on a saddle. Then a neighbour as near lies beyond."""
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
        beyond = surface.beyond(probes)
        if any(beyond):
            del self.found[0]
            # A saddle has a nearer point on either side.
            turn = math.sin(_PROBE_ANGLE) * axes[:, beyond.index(True)]
            for sign in (1, -1):
                self.start_at(radius * (outward[:, 0] + sign * turn))
