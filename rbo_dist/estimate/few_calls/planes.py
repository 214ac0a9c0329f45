"""A costly problem's limit states as tangent planes, taken at each cut set's design points.

    g(x, u) = values + gradients @ (u - plane.u) + design_gradients @ (x - plane.x).

Each step moves a plane towards the design point of that linear model, as HLRF does.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.errors import ModelError
from rbo_dist.estimate.design_point.loop import LARGEST_BETA, Search, run_searches
from rbo_dist.numerics.quadratic import Polyhedron
from rbo_dist.sampling.evaluator import Evaluator

SETTLED = 0.05  # standard deviations; beta errs by about its square
# A cut set that lies this much farther out than the nearest only needs its value watched.
FAR = 2.0
_SAME = 0.3  # standard deviations; closer planes would cost calls and show the same
_MOST_PER_CUT_SET = 4  # planes; each costs a gradient in every step
# Shares of the way from the medians, tried until the model answers.
_RETREATS = (1.0, 0.8, 0.6, 0.3, 0.0)
_LONGEST_MOVE = 4.0  # outward in one step, in standard deviations; tangents mislead farther out
# A usual beta: the distance at which a mode that is flat at the medians is tried.
_FLAT_RESTART = 2.5
_PROBE_RADIUS = 1.1  # times the nearest distance, so that a region as near is entered
_NEAR_FAILURE = 0.35  # a probe gets a plane if it is this near to failing, as a share of the radius
_UNEXPLAINED = 0.4  # and if it lies this far above what the known planes predict
_LEAST_RELAXATION = 0.1  # keeps a damped plane moving
_TURNED_COSINE = 0.3  # a gradient that turns by over 70 degrees likely belongs to another mechanism


@dataclass(frozen=True, eq=False)
class Plane:
    """The members of one cut set, linearized at the design `x` and the standard normals `u`."""

    event: int
    members: tuple[int, ...]
    x: Floats
    u: Floats
    values: Floats  # (members,)
    gradients: Floats  # (members, random)
    design_gradients: Floats  # (members, design)
    units: Floats  # (members,): what each limit state is divided by
    is_fresh: bool = True  # or else only the values are of this point
    # The last move that was called for, and the share of it that was made.
    residual: Floats | None = None
    relaxation: float = 1.0

    def at_origin(self, x: Floats) -> Floats:
        return (
            self.values + self.design_gradients @ (x - self.x) - self.gradients @ self.u
        ) / self.units

    @property
    def normals(self) -> Floats:
        return self.gradients / self.units[:, None]

    def limit_state(self, x: Floats, u: Floats) -> Floats:
        return np.asarray((self.at_origin(x)[:, None] + self.normals @ u).min(axis=0))

    def nearest(self, x: Floats, threshold: float) -> tuple[Floats, float]:
        """The nearest point at which all members reach `threshold`, and its distance.

        The model is called there, and stored calls are found by their exact points. So another
        solver, such as `least_norm`, would make a resumed study pay for its calls again.
        """
        size, needed = len(self.u), threshold - self.at_origin(x)
        lengths = np.linalg.norm(self.normals, axis=1)
        if (needed <= 0).all():
            return np.zeros(size), 0.0
        if (needed < LARGEST_BETA * lengths)[needed > 0].all():
            box, moving = np.full(size, LARGEST_BETA), lengths > 0
            rows, upper = self.normals[moving], np.full(moving.sum(), np.inf)
            region = Polyhedron(-box, box, rows, needed[moving], upper)
            if (found := region.shortest()) is not None:
                return found, float(np.linalg.norm(found))
        towards = (self.normals / np.where(lengths > 0, lengths, 1)[:, None])[needed > 0].sum(0)
        return towards * (LARGEST_BETA / (np.linalg.norm(towards) or 1.0)), LARGEST_BETA


@dataclass(frozen=True, eq=False)
class Move:
    plane: Plane
    u: Floats
    distance: float  # of the plane's failure region from the origin
    matters: bool

    @property
    def is_settled(self) -> bool:
        length = float(np.linalg.norm(self.u - self.plane.u))
        return not self.matters or (self.plane.is_fresh and length < SETTLED)


class TangentPlanes:
    """The tangent planes of all cut sets, and the calls that move them."""

    def __init__(self, evaluator: Evaluator, in_betas: bool) -> None:
        """A buffered probability takes limit states in their own units, and not `in_betas`."""
        self.evaluator, self.problem, self._in_betas = evaluator, evaluator.problem, in_betas
        self.planes: list[Plane] = []

    def start(self, x: Floats) -> None:
        """At the medians, where one gradient serves every cut set."""
        origin, events = np.zeros(len(self.problem.random_names)), enumerate(self.problem.events)
        points = [(i, cut, origin) for i, event in events for cut in dict.fromkeys(event.cut_sets)]
        self.planes = self._linearize(x, points)

    def of(self, event: int) -> list[Plane]:
        return [plane for plane in self.planes if plane.event == event]

    def moves(self, x: Floats, thresholds: Sequence[float], idle: Sequence[bool]) -> list[Move]:
        """Each plane's design point, if its event fails above its threshold."""
        moves = []
        for event, threshold in enumerate(thresholds):
            found = [(plane, *plane.nearest(x, threshold)) for plane in self.of(event)]
            least = min(distance for _, _, distance in found)
            for plane, u, distance in found:
                # Tangents mislead far out, where a simulator may well break down.
                reach = min(least + FAR / 2, float(np.linalg.norm(plane.u)) + _LONGEST_MOVE)
                u = u * min(reach / (float(np.linalg.norm(u)) or 1.0), 1.0)
                matters = not idle[event] and distance <= least + FAR
                if not plane.gradients.any():
                    # Flat at the medians, as a product is: look elsewhere before believing it.
                    elsewhere = np.sqrt(np.arange(len(u)) + 3.0)
                    matters |= not plane.u.any()
                    u = (
                        plane.u
                        if plane.u.any()
                        else _FLAT_RESTART * elsewhere / np.linalg.norm(elsewhere)
                    )
                moves.append(Move(plane, u, distance, matters))
        return moves

    def advance(self, x: Floats, moves: Sequence[Move]) -> None:
        """Linearizes anew the planes that matter, and updates the values of the others."""
        near = [move.plane for move in moves if move.matters]
        far = [move for move in moves if not move.matters]
        rules = [_Aitken(move.u) for move in moves if move.matters]
        searches = [Search(rule, plane) for rule, plane in zip(rules, near, strict=True)]

        def linearize(points: Mapping[int, Floats]) -> list[Plane]:
            places = [(near[i].event, near[i].members, u) for i, u in points.items()]
            return self._linearize(x, places)

        run_searches(searches, linearize, max_steps=1)
        kept = []
        for old, rule, new in zip(near, rules, (search.here for search in searches), strict=True):
            kept.append(replace(new, residual=rule.residual, relaxation=rule.relaxation))
            if old.u.any() and _has_turned(old, new):
                # An output can hide several ways to fail, and the old one has not gone away.
                kept.append(replace(old, is_fresh=False, residual=None))
        if far:
            values = self.evaluator.limit_states(x, np.column_stack([move.u for move in far]))
            for move, column in zip(far, values.T, strict=True):
                own = column[[*move.plane.members]]
                news = {"x": x, "u": move.u, "values": own} if np.isfinite(own).all() else {}
                kept.append(replace(move.plane, **news, is_fresh=False))
        self.planes = _distinct(kept)

    def probe_for_regions(
        self, x: Floats, moves: Sequence[Move], thresholds: Sequence[float]
    ) -> bool:
        """Looks opposite each plane and along each axis for failure that no plane shows."""
        near = [move for move in moves if move.matters and 0 < move.distance < LARGEST_BETA]
        if not near:
            return False
        radius, size = min(move.distance for move in near), len(near[0].u)
        axes = radius * np.eye(size)
        probes = _PROBE_RADIUS * np.column_stack([*(-move.u for move in near), *axes, *-axes])
        modes, found = self.evaluator.limit_states(x, probes), []
        for event, members in dict.fromkeys((p.event, p.members) for p in self.planes):
            own = [plane for plane in self.of(event) if plane.members == members]
            seen = (modes[[*members]] / own[0].units[:, None]).min(axis=0)
            expected = np.max([plane.limit_state(x, probes) for plane in own], axis=0)
            scale = radius * float(np.linalg.norm(own[0].normals, axis=1).max())
            odd = np.isfinite(seen) & (seen > thresholds[event] - _NEAR_FAILURE * scale)
            odd &= seen - expected > _UNEXPLAINED * scale
            worst = np.flatnonzero(odd)[np.argsort(-seen[odd])][: _MOST_PER_CUT_SET - len(own)]
            found += [(event, members, probes[:, i]) for i in worst]
        before = len(self.planes)
        self.planes = _distinct([*self.planes, *self._linearize(x, found)])
        return len(self.planes) > before

    def _linearize(
        self, x: Floats, points: Sequence[tuple[int, tuple[int, ...], Floats]]
    ) -> list[Plane]:
        """Where the model has no answer, or a mode no gradient, it retreats to the medians."""
        planes: dict[int, Plane] = {}
        for share in _RETREATS:
            if not (left := [i for i in range(len(points)) if i not in planes]):
                break
            u = share * np.column_stack([points[i][2] for i in left])
            values, gradients = self.evaluator.gradients(x, u, by_design=True)
            for column, i in enumerate(left):
                event, members, _ = points[i]
                own, both = values[[*members], column], gradients[[*members], column]
                if np.isfinite(own).all() and np.isfinite(both).all():
                    by_u, by_x = np.split(both, [len(u)], axis=1)
                    units = self._units(own, by_u, by_x)
                    planes[i] = Plane(event, members, x, u[:, column], own, by_u, by_x, units)
        if len(planes) < len(points):
            raise ModelError(
                "even with the random variables at their medians, the model has no answer or a "
                f"mode has no gradient{' at ' * bool(len(x))}{self.problem.formulas.describe(x)}. "
                "Narrow the design's bounds or move its start, or use method=monte_carlo."
            )
        return [planes[i] for i in range(len(points))]

    def _units(self, values: Floats, by_u: Floats, by_x: Floats) -> Floats:
        if not self._in_betas:
            return np.ones(len(values))
        width = self.problem.space.width
        # A mode that does not vary should matter only where it fails.
        flat_unit = 1e-2 * (np.abs(values) + np.abs(by_x) @ width)
        lengths = np.linalg.norm(by_u, axis=1)
        return np.asarray(
            np.where(lengths > 1e-4 * flat_unit, lengths, flat_unit + (flat_unit == 0))
        )


class _Aitken:
    """HLRF's step under Aitken's relaxation, which damps its zigzag on a curved surface.

    u += w r, where r (random,) is the step to the plane's design point. With the last step's r0 and
    w0, w = -w0 r0 @ (r - r0) / |r - r0|^2.
    """

    def __init__(self, goal: Floats) -> None:
        self._goal = goal
        self.residual: Floats | None = None
        self.relaxation = 1.0

    def ending(self, here: Plane) -> None:
        """Whoever moves the planes judges them, since the design may move too."""

    def step(self, here: Plane) -> Floats:
        residual = self._goal - here.u
        if here.residual is not None and (change := residual - here.residual).any():
            share = -here.relaxation * float(here.residual @ change) / float(change @ change)
            self.relaxation = 1.0 if share <= 0 else float(np.clip(share, _LEAST_RELAXATION, 1.0))
        self.residual = residual if here.u.any() else None
        return here.u + self.relaxation * residual


def _has_turned(old: Plane, new: Plane) -> bool:
    lengths = np.linalg.norm(old.gradients, axis=1) * np.linalg.norm(new.gradients, axis=1)
    return bool((np.sum(old.gradients * new.gradients, axis=1) < _TURNED_COSINE * lengths).any())


def _distinct(planes: Sequence[Plane]) -> list[Plane]:
    kept: list[Plane] = []
    for plane in sorted(planes, key=lambda plane: not plane.is_fresh):
        alike = [p for p in kept if (p.event, p.members) == (plane.event, plane.members)]
        if len(alike) < _MOST_PER_CUT_SET and all(
            np.linalg.norm(p.u - plane.u) > _SAME for p in alike
        ):
            kept.append(plane)
    return kept
