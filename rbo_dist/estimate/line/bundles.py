"""An event's lines: a parallel bundle for each design point, which counts only its own cell."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats, Indices
from rbo_dist.estimate.design_point.loop import FARTHEST
from rbo_dist.estimate.design_point.surface import DesignPoint, tangents
from rbo_dist.estimate.form.analysis import SHARING, Analysis, CutSet
from rbo_dist.estimate.form.half_spaces import cell_start
from rbo_dist.estimate.line.crossings import failing_parts
from rbo_dist.estimate.sorm import principal_curvatures
from rbo_dist.problem.target import Event

_NUMBERS_AT_ONCE = 2_000_000  # bounds the points of a batch of lines to 16 MB
_BEYOND_BETA = 30.0  # in squared distance: the density at a line's ends is 3e-7 of that at beta
_WIDEST_NODES = 2.0  # the scale 1 / sqrt(1 + beta * curvature) would otherwise have no bound


@dataclass(frozen=True, eq=False)
class Lines:
    feet: Floats  # (random, lines)
    entries: Floats  # (random, lines): the first failing point, or NaN
    probability: Floats


@dataclass(frozen=True, eq=False)
class Bundle:
    found: Analysis
    event: Event
    cut_set: CutSet
    points: list[DesignPoint]  # of all the event's bundles
    index: int  # of its own
    share: float
    spacing: float

    @classmethod
    def all_of(cls, found: Analysis, event: Event, spacing: float) -> list["Bundle"]:
        pairs = found.points_of(event)
        shares = SHARING.shares(special.log_ndtr([-point.beta for _, point in pairs]))
        # The cells of those that are kept still cover all space.
        kept = [(*pair, share) for pair, share in zip(pairs, shares, strict=True) if share > 0]
        points = [point for _, point, _ in kept]
        return [
            cls(found, event, members, points, index, share, spacing)
            for index, (members, _, share) in enumerate(kept)
        ]

    @property
    def point(self) -> DesignPoint:
        return self.points[self.index]

    def through(self, u: Floats) -> Lines:
        """The lines through the columns of `u`."""
        alpha = self.point.alpha
        feet = u - np.outer(alpha, alpha @ u)
        alphas, betas = np.array([p.alpha for p in self.points]), [p.beta for p in self.points]
        starts = cell_start(self.index, np.array(betas), alphas @ alpha, alphas @ feet)
        probability, entry = np.zeros(len(starts)), np.full(len(starts), np.nan)
        inside = np.flatnonzero(starts < self._grid[-1])
        size = max(_NUMBERS_AT_ONCE // (len(self._grid) * len(alpha)), 1)
        for first in range(0, len(inside), size):
            batch = inside[first : first + size]

            def along(position: Floats, line: Indices, own: Floats = feet[:, batch]) -> Floats:
                points = own[:, line] + np.outer(alpha, position)
                return self.event.combine(self.found.states.sample(self.found.x, points))

            parts = failing_parts(along, self._grid, starts[batch])
            probability[batch], entry[batch] = parts.probability, parts.entry
        return Lines(feet, feet + np.outer(alpha, entry), probability)

    def nodes(self, count: int, scaled: bool) -> tuple[Floats, Floats]:
        """Gauss-Hermite nodes across the lines, `count` on each axis, and their weights."""
        axes, scales = self._shape if scaled else (tangents(self.point.alpha), np.ones(1))
        nodes, weights = np.polynomial.hermite_e.hermegauss(count)
        choices = np.array([*itertools.product(range(count), repeat=axes.shape[1])], dtype=int)
        standard, stretched = nodes[choices], nodes[choices] * scales
        factors = (weights / weights.sum())[choices] * scales
        return axes @ stretched.T, np.prod(factors * np.exp((standard**2 - stretched**2) / 2), 1)

    def outside_nodes(self, u: Floats, count: int) -> Indices:
        """Which columns lie farther out than any of `count` scaled nodes."""
        axes, scales = self._shape
        reach = np.polynomial.hermite_e.hermegauss(count)[0].max() * scales
        return np.flatnonzero((np.abs(u.T @ axes) > reach).any(axis=1))

    @cached_property
    def _shape(self) -> tuple[Floats, Floats]:
        """Axes across the lines, and the failure region's width along each."""
        if len(self.cut_set) > 1 or not 0 < self.point.beta < FARTHEST:
            return tangents(self.point.alpha), np.ones(len(self.point.u) - 1)
        curvatures, axes = principal_curvatures(self.found, self.cut_set[0], self.point)
        return axes, np.maximum(1 + self.point.beta * curvatures, _WIDEST_NODES**-2) ** -0.5

    @cached_property
    def _grid(self) -> Floats:
        beta = self.point.beta
        reach = math.sqrt(min(max(beta, 0.0), FARTHEST) ** 2 + _BEYOND_BETA)
        steps = math.ceil(reach / self.spacing)
        # One node lies just inside the design point, so that even a thin region is met there.
        offset = math.remainder(beta + 1e-3, self.spacing)
        return offset + self.spacing * np.arange(-steps, steps + 1.0)
