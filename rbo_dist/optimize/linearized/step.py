"""The cheapest design that is reliable enough for tangent planes. No model is called here."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy  # loads scipy.optimize, which is slow to import, only on first use
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.estimate.design_point.loop import LARGEST_BETA
from rbo_dist.estimate.few_calls.planes import Plane
from rbo_dist.numerics.quasi_random import POINTS, normal_points
from rbo_dist.numerics.slsqp import Constraints, Function, slsqp
from rbo_dist.problem.problem import Problem
from rbo_dist.problem.target import Target, TargetKind
from rbo_dist.sampling.importance_mixture import ImportanceMixture, Sharing
from rbo_dist.sampling.probability import Estimate, Interval
from rbo_dist.sampling.summary import Tail
from rbo_dist.sampling.tail import buffer_of, superquantile_shares

MARGIN = 1e-3  # in betas: steps aim this far on the safe side
# Every plane gets points, since a step may make any of them the one that matters.
_SHARING = Sharing(power=0.5, even=0.5)
_BAND = 0.1  # a quantile is averaged over this share of its level, to make it smooth
# Move limits, in each variable's step scale. Wider ones are faster, and trust the planes farther.
_FIRST_LIMIT, _WIDEST_LIMIT, _NARROWEST_LIMIT = 0.5, 0.8, 2e-3
_FLAT = 0.03  # a gain below this share of the steepest is not worth a wider move limit
_SWING = 0.4  # a step back that is shorter than this share of the last is only a correction
_LIMIT_SHRINK = 0.4  # below a half, so that a swing dies out
_LIMIT_GROWTH = 1.5  # too little to undo one shrinking
_BISECTIONS = 12  # the threshold only places the points, so 1/4096 of its range is enough


@dataclass(frozen=True, eq=False)
class ReliabilityConstraint:
    """An event's target as a constraint on the design, with tangent planes for its limit states.

    One plane has a closed form. A system is integrated by importance sampling on fixed quasi-random
    points, so that the constraint is smooth enough for SQP.
    """

    planes: Sequence[Plane]
    target: Target
    unit: float  # of the planes' limit state, per standard deviation
    projections: Sequence[Floats]  # per plane: its members' gradients times the points; or none
    weights: Floats

    @classmethod
    def of(cls, planes: Sequence[Plane], target: Target, x: Floats) -> "ReliabilityConstraint":
        radius = max(-float(special.ndtri(target.probability)), 0.0)
        threshold = _threshold_at(planes, x, radius)
        points, distances = zip(*(plane.nearest(x, threshold) for plane in planes), strict=True)
        nearest = planes[int(np.argmin(distances))]
        unit = float(np.linalg.norm(nearest.normals, axis=1).max())
        unit = unit or float(np.abs(nearest.at_origin(x)).max()) / 100 or 1.0
        if len(planes) == 1 and len(planes[0].members) == 1:
            return cls(planes, target, unit, (), np.empty(0))
        means = np.array([u * radius / (np.linalg.norm(u) or 1.0) for u in points])
        shares = _SHARING.shares(-np.square(distances) / 2)
        counts = np.maximum(np.round(shares * POINTS / 64), 1).astype(int) * 64
        cloud = normal_points(means.shape[1])
        u = np.hstack([mean[:, None] + cloud[:, :n] for mean, n in zip(means, counts, strict=True)])
        proposal = ImportanceMixture.around(means, 1.0 * counts)
        weights = np.exp(proposal.log_weights(u)) / counts.sum()
        return cls(planes, target, unit, [plane.normals @ u for plane in planes], weights)

    def shortfall(self, x: Floats) -> tuple[float, Floats]:
        """The limit state's quantile or superquantile at the target, in betas; its gradient."""
        level, is_buffered = self.target.probability, self.target.kind == TargetKind.BUFFERED_PF
        gradients = (
            np.vstack([p.design_gradients / p.units[:, None] for p in self.planes]) / self.unit
        )
        if not self.projections:
            (plane,), depth = self.planes, -float(special.ndtri(level))
            if is_buffered:
                depth = math.exp(-(depth**2) / 2) / math.sqrt(2 * math.pi) / level
            value = plane.at_origin(x)[0] + depth * np.linalg.norm(plane.normals)
            return float(value) / self.unit, gradients[0]
        values, deciding = self._limit_states(x)
        if is_buffered:
            shares = superquantile_shares(values, self.weights, level)
        else:
            wide, narrow = (
                share * superquantile_shares(values, self.weights, share * level)
                for share in (1 + _BAND, 1 - _BAND)
            )
            shares = (wide - narrow) / (2 * _BAND)
        return float(shares @ values) / self.unit, np.bincount(
            deciding, shares, len(gradients)
        ) @ gradients

    def estimate(self, x: Floats) -> Estimate:
        """The planes' own probabilities, which have no interval."""
        if not self.projections:
            (plane,) = self.planes
            spread = float(np.linalg.norm(plane.normals))
            beta = float(
                np.clip(-plane.at_origin(x)[0] / (spread or 1e-300), -LARGEST_BETA, LARGEST_BETA)
            )
            return Estimate(Interval(special.ndtr(-beta)), Interval(_buffered(beta)), beta)
        values, _ = self._limit_states(x)
        pf, buffered = float(self.weights @ (values > 0)), math.nan
        tail = Tail.of(values, self.weights)
        if self.target.kind == TargetKind.BUFFERED_PF and (buffer := buffer_of(tail)):
            buffered = buffer.total
        return Estimate(Interval(pf), Interval(buffered))

    def _limit_states(self, x: Floats) -> tuple[Floats, Floats]:
        """At each point, and the row of the member that decides it."""
        values, rows, first = [], [], 0
        for plane, projections in zip(self.planes, self.projections, strict=True):
            members = plane.at_origin(x)[:, None] + projections
            values.append(members.min(axis=0))
            rows.append(first + members.argmin(axis=0))
            first += len(members)
        return np.max(values, axis=0), np.take_along_axis(
            np.array(rows), np.argmax(values, axis=0)[None], 0
        )[0]


def _threshold_at(planes: Sequence[Plane], x: Floats, radius: float) -> float:
    """The greatest limit state within `radius` of the origin, by bisection."""
    low = max(float(plane.at_origin(x).min()) for plane in planes)
    high = max(
        float((p.at_origin(x) + radius * np.linalg.norm(p.normals, axis=1)).min()) for p in planes
    )
    for _ in range(_BISECTIONS * any(len(plane.members) > 1 for plane in planes)):
        middle = (low + high) / 2
        is_within = any(plane.nearest(x, middle)[1] <= radius for plane in planes)
        low, high = (middle, high) if is_within else (low, middle)
    return high


def _buffered(beta: float) -> float:
    """The buffered pf of a plane at the distance `beta`: Phi(-t), with phi(t) / Phi(-t) = beta."""

    def excess(depth: float) -> float:
        return math.sqrt(2 / math.pi) / float(special.erfcx(depth / math.sqrt(2))) - beta

    return float(special.ndtr(-scipy.optimize.brentq(excess, -8, beta))) if beta > 1e-9 else 1.0


class MoveLimits:
    """How far each variable may move: less once it has turned back, more while it presses on."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.shares = np.full(len(problem.start), _FIRST_LIMIT)
        self._last = np.zeros(len(problem.start))

    def follow(self, x: Floats, trial: Floats) -> Floats:
        move = (trial - x) / self._problem.space.step_scale(x)
        turned = (move * self._last < 0) & (np.abs(move) > _SWING * np.abs(self._last))
        pressed = (move * self._last > 0) & (np.abs(move) > 0.99 * self.shares)
        self.shares[turned] = np.maximum(np.abs(move), np.abs(self._last))[turned] * _LIMIT_SHRINK
        self.shares[pressed] *= _LIMIT_GROWTH
        self.shares = np.clip(self.shares, _NARROWEST_LIMIT, _WIDEST_LIMIT)
        self._last = move
        return trial


@dataclass(frozen=True, eq=False)
class Step:
    x: Floats
    shortfall: float
    gain: float  # in cost, as a share of its typical change
    is_flat: bool  # whether wider move limits would gain little more


def best_step(
    problem: Problem, constraints: Sequence[ReliabilityConstraint], x: Floats, limits: MoveLimits
) -> Step:
    """The cheapest move that meets the constraints; if none does, the one that comes nearest.

        minimize cost(x + scale * y) subject to shortfall(x + scale * y) <= -MARGIN for each event,

    for y (design,) within the move limits and the design space, by SLSQP. From an infeasible `x`
    the largest shortfall is minimized first.
    """
    scale = problem.space.step_scale(x)
    lower = np.maximum((problem.lower - x) / scale, -limits.shares)
    upper = np.minimum((problem.upper - x) / scale, limits.shares)
    cost = problem.cost(x)
    typical = float(np.abs(problem.cost_gradient(x)) @ scale) or abs(cost) or 1.0

    def design(y: Floats) -> Floats:
        return problem.space.clip(x + scale * y[: len(x)])

    @lru_cache(maxsize=2)
    def shortfalls(key: bytes) -> tuple[Floats, Floats]:
        values, gradients = zip(
            *(d.shortfall(np.frombuffer(key)) for d in constraints), strict=True
        )
        return np.array(values), np.array(gradients) * scale

    def at(y: Floats) -> tuple[Floats, Floats]:
        return shortfalls(design(y).tobytes())

    # The last variable bounds every shortfall.
    bounded = Constraints(
        lambda y: at(y)[0] - y[-1],
        lambda y: np.column_stack([at(y)[1], -np.ones(len(constraints))]),
    )
    rows = [bounded, problem.space.constraint_rows(x, scale)]

    def solve(objective: tuple[Function, Function], start: Floats, most: float) -> Floats:
        bounds = np.append(lower, -MARGIN), np.append(upper, most)
        return np.asarray(slsqp(objective, start, bounds, rows, maxiter=60, ftol=1e-7).x)

    priced = (
        lambda y: (problem.cost(design(y)) - cost) / typical,
        lambda y: np.append(problem.cost_gradient(design(y)) * scale / typical, 0.0),
    )
    y = np.append(np.zeros(len(x)), at(np.zeros(len(x)))[0].max())
    if y[-1] > -MARGIN:
        last = np.eye(len(y))[-1] / (1 + abs(y[-1]))
        y = solve((lambda y: last @ y, lambda _: last), y, np.inf)
    y[-1] = max(at(y)[0].max(), -MARGIN)
    if y[-1] < 0:
        cheaper = solve(priced, y, -MARGIN)
        y = cheaper if at(cheaper)[0].max() < 0 else y
    trial = problem.space.project(design(y))
    trial = x if trial is None else trial
    gain = (cost - problem.cost(trial)) / typical
    held = (np.abs(y[:-1]) > 0.99 * limits.shares) & (limits.shares > _NARROWEST_LIMIT)
    is_flat = not held.any() or gain <= _FLAT * limits.shares[held].min()
    return Step(trial, float(shortfalls(trial.tobytes())[0].max()), gain, is_flat)
