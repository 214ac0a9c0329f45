"""Rough searches, many at once, for the nearest point at which a cut set fails.

The points only place a proposal, so a search may end a little short of its design point.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy  # loads scipy.optimize, which is slow to import, only on first use

from rbo_dist.arrays import Floats
from rbo_dist.sampling.evaluator import Evaluator

_ITERATIONS = 40
_CLOSE = 0.02
_GRADIENT_BYTES = 2**26


@dataclass(eq=False)
class Search:
    members: tuple[int, ...]
    event: int
    point: Floats
    reach: float
    nearest: Floats | None = None  # of the failing points met
    undefined: Floats | None = None  # the last point met at which a member is NaN
    _last: Floats | None = None
    _limit: float = field(init=False)

    def __post_init__(self) -> None:
        self._limit = max(2.0, 0.5 * _norm(self.point))

    def advance(self, values: Floats, gradients: Floats) -> bool:
        """Take a step, given the members' limit states and gradients. Returns whether to go on."""
        norms = np.sqrt(np.einsum("ij,ij->i", gradients, gradients))
        goal = None
        if np.isnan(values).any():
            self.undefined = self.point
        else:
            usable = (norms > 0) & np.isfinite(norms) & np.isfinite(values)
            norms = np.where(usable, norms, 0.0)
            if (values >= -_CLOSE * norms).all() and (values[~usable] > 0).all():
                self._record()
            if (values[~usable] > 0).all():
                normals = gradients[usable] / norms[usable, None]
                goal = least_norm(normals, normals @ self.point - values[usable] / norms[usable])
        if goal is None:
            return self._retreat()
        step = goal - self.point
        if self._last is not None:
            # A step that turns back has overshot: the surface bends more than its tangent shows.
            turned = step @ self._last < 0
            self._limit = 0.5 * _norm(self._last) if turned else min(1.2 * self._limit, 4.0)
        self._last = step * min(1.0, self._limit / max(_norm(step), 1e-300))
        was_outside = _norm(self.point) > self.reach
        self.point = self.point + self._last
        leaving = was_outside and self._last @ self.point > 0
        return _norm(self._last) > _CLOSE and not leaving

    def _record(self) -> None:
        if self.nearest is None or _norm(self.point) < _norm(self.nearest):
            self.nearest = self.point

    def _retreat(self) -> bool:
        """Where there is no gradient to follow, this bisects back to the edge."""
        if self._last is None:
            return False
        self._last = self._last / 2
        self.point = self.point - self._last
        self._limit = _norm(self._last) / 2
        return self._limit > _CLOSE


def run_searches(evaluator: Evaluator, x: Floats, searches: Sequence[Search]) -> None:
    problem = evaluator.problem
    batch = max(_GRADIENT_BYTES // (8 * len(problem.mode_names) * len(problem.random_names)), 1)
    for first in range(0, len(searches), batch):
        going = list(searches[first : first + batch])
        for _ in range(_ITERATIONS):
            u = np.array([search.point for search in going]).T
            values, gradients = evaluator.gradients(x, u, strict=False)
            with np.errstate(over="ignore"):  # a gradient too steep to square counts as none
                going = [
                    search
                    for i, search in enumerate(going)
                    if search.advance(values[search.members, i], gradients[search.members, i])
                ]
            if not going:
                break


def least_norm(normals: Floats, offsets: Floats) -> Floats | None:
    """The shortest v with normals @ v >= offsets, by Lawson and Hanson's reduction to NNLS."""
    if (offsets <= 0).all():
        return np.zeros(normals.shape[1])
    if len(offsets) == 1:
        return np.asarray(min(offsets[0], 1e6) * normals[0])
    scale = offsets.max()
    if not np.isfinite(scale):
        return None
    matrix = np.vstack([normals.T, np.maximum(offsets / scale, -1e6)])
    wanted = np.zeros(len(matrix))
    wanted[-1] = 1.0
    residual = matrix @ scipy.optimize.nnls(matrix, wanted, maxiter=50 * len(offsets))[0] - wanted
    return None if residual[-1] > -1e-9 else -min(scale, 1e6) * residual[:-1] / residual[-1]


def _norm(vector: Floats) -> float:
    return float(np.sqrt(vector @ vector))
