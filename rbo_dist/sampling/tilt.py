"""Exponential tilting of a voting gate's members: each is made likelier to fail by the same odds.

For standard normals v, (random, samples), member i fails about where t = own[i] @ v passes
b = threshold[i] - given[i] @ v. The unit vector own[i] lies in variables that are its own, and
given[i] in those that are drawn before them. The density over the standard normal's is

    prod over i of (1 + odds Phi((t - b) / softness)) / (1 + odds Phi(-b / sqrt(1 + softness^2))),

which integrates to 1 exactly, however wrong the planes are. A member that fails in several ways
has a plane for each, and its Phi are summed. The construction is this project's own.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats, Indices

MOST_ODDS = 1e14  # reaches members with a probability of 1e-15
_STEP = 9.5  # beyond it Phi is 0 or 1 to 1e-21, which the largest odds do not show


@dataclass(frozen=True, eq=False)
class Tilt:
    """Rows run over (planes of a member, members). A missing plane has an infinite threshold."""

    own: Any  # sparse, (rows, random)
    given: Any
    thresholds: Floats  # (planes of a member, members)
    stages: Indices  # (members,). A member is given only variables of earlier stages, or of none
    odds: float
    softness: float

    @property
    def fingerprint(self) -> bytes:
        sparse = (a for m in (self.own, self.given) for a in (m.data, m.indices, m.indptr))
        rest = (self.thresholds, self.stages, np.array([self.odds, self.softness]))
        return b"".join(part.tobytes() for part in (*sparse, *rest))

    def log_ratio(self, v: Floats) -> Floats:
        """ln(this density / standard normal density), (samples,)."""
        b = self._thresholds_at(v, self.given, self.thresholds)
        steps = (self.own @ v).reshape(*self.thresholds.shape, -1)
        steps -= b
        steps /= self.softness
        near = np.abs(steps) < _STEP
        inside = (steps > 0).astype(np.float64)
        inside[near] = special.ndtr(steps[near])
        ratios = 1 + self.odds * inside.sum(axis=0)
        ratios /= 1 + self.odds * special.ndtr(b / -self._spread).sum(axis=0)
        return np.asarray(np.log(ratios, out=ratios).sum(axis=0))

    def moved(self, v: Floats, chances: Floats) -> Floats:
        """Standard normals made into samples of this density, by uniforms (members, samples)."""
        v = v.copy()
        for members, own, given in self._by_stage:
            b = self._thresholds_at(v, given, self.thresholds[:, members])
            masses = self.odds * special.ndtr(b / -self._spread)
            ends = np.cumsum(masses, axis=0)
            # The uniform chooses a plane or none, and what is left of it draws the tail beyond.
            left = ends - chances[members] * (1 + ends[-1])
            chosen = (left > 0) & (left <= masses)
            beyond = -special.ndtri(np.minimum(left[chosen] / self.odds, 1 - 1e-16))
            before = (own @ v).reshape(left.shape)[chosen]
            change = np.zeros(left.shape)
            change[chosen] = (beyond + self.softness * before) / self._spread - before
            v += own.T @ change.reshape(-1, v.shape[1])
        return v

    @property
    def _spread(self) -> float:
        return float(np.hypot(1, self.softness))

    @staticmethod
    def _thresholds_at(v: Floats, given: Any, thresholds: Floats) -> Floats:
        if not given.nnz:
            return thresholds[..., None]
        return np.asarray(thresholds[..., None] - (given @ v).reshape(*thresholds.shape, -1))

    @cached_property
    def _by_stage(self) -> list[tuple[Indices, Any, Any]]:
        rows = np.arange(self.thresholds.size).reshape(self.thresholds.shape)
        stages = (np.flatnonzero(self.stages == stage) for stage in np.unique(self.stages))
        return [(s, self.own[rows[:, s].ravel()], self.given[rows[:, s].ravel()]) for s in stages]
