"""An event to first order: the union, over design points, of intersections of half-spaces.

    d pf / d offset[m] = -phi(offset[m]) P(the point's other planes fail, and no other point's
                                           region does | on the plane m).

Both pf and these probabilities are integrated on fixed quasi-random points around each design
point, so they hold for parallel modes and in far tails.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.estimate.form.half_spaces import union_index
from rbo_dist.verify.explain.surfaces import Point

_NEGLIGIBLE_SQUARED_DISTANCE = 30  # added to beta squared, it leaves 3e-7 of the probability
_MOST_FOR_FORM = 16  # planes; FORM's own integration takes too long for more
_MOST_POINTS = 8192  # give the derivatives to about 1%
_MOST_WORK = 4_000_000  # planes squared times points
_LEAST_POINTS = 16  # suffice among hundreds of planes, whose errors average out
_TIE_BREAK = 1e-6  # moves the copies of a plane apart, so that their common face counts once


@dataclass(frozen=True, eq=False)
class Linearized:
    beta: float
    points: Sequence[Point]  # those that count
    shares: Floats  # of the probability, (points,)
    weights: Floats  # d beta / d offset, for the points' planes one after another

    def derivative(self, of_offsets: Sequence[Floats]) -> Floats:
        """Beta's derivatives, from those of each point's offsets, (planes, parameters)."""
        return np.asarray(self.weights @ np.vstack(of_offsets))


def linearized(points: Sequence[Point], as_form: bool = False) -> Linearized:
    """`as_form` gives a series system the very digits of FORM, and takes longer."""
    nearest = max(min(point.beta for point in points), 0.0)
    points = [p for p in points if max(p.beta, 0) ** 2 < nearest**2 + _NEGLIGIBLE_SQUARED_DISTANCE]
    alphas = np.vstack([point.alphas for point in points])
    offsets = np.concatenate([point.offsets for point in points])
    if len(offsets) == len(points) <= (_MOST_FOR_FORM if as_form else 1):
        beta, weights = union_index(alphas, offsets)
        shares = special.softmax(special.log_ndtr(-offsets))
        return Linearized(beta, points, shares, weights)
    parts, densities = _integrate(points, alphas, offsets)
    beta = -float(special.ndtri(min(parts.sum(), 1.0)))
    return Linearized(beta, points, parts / parts.sum(), densities * np.exp(beta**2 / 2))


def _normal_points(dimension: int, count: int) -> Floats:
    """Richtmyer's sequence. Sobol's would import scipy.stats, which takes longer than all this."""
    is_prime = np.arange(20 * dimension) > 1
    for factor in range(2, int(len(is_prime) ** 0.5) + 1):
        is_prime[factor * factor :: factor] = False
    roots = np.sqrt(np.flatnonzero(is_prime)[:dimension])
    return np.asarray(special.ndtri(np.outer(roots, np.arange(1, count + 1)) % 1))


def _integrate(points: Sequence[Point], alphas: Floats, offsets: Floats) -> tuple[Floats, Floats]:
    """Each region's part of pf, and each plane's -sqrt(2 pi) d pf / d offset."""
    count = len(offsets)
    offsets = offsets + _TIE_BREAK * np.arange(count)
    starts = np.cumsum([0, *(len(point.offsets) for point in points)])
    cosines = alphas @ alphas.T
    values, vectors = np.linalg.eigh(cosines)
    kept = np.flatnonzero(values > 1e-10)[::-1]
    normals = _normal_points(
        len(kept), min(max(_MOST_WORK // count**2, _LEAST_POINTS), _MOST_POINTS)
    )
    along = vectors[:, kept] * np.sqrt(values[kept]) @ normals  # alphas @ u, (planes, samples)
    basis = vectors[:, kept] / np.sqrt(values[kept])

    # Each region's planes, with the last repeated to fill its row.
    members = np.minimum(starts[:-1, None] + np.arange(np.diff(starts).max()), starts[1:, None] - 1)

    def regions(behind: Any) -> Any:
        return behind if count == len(points) else behind[members].all(axis=1)

    parts, densities = np.zeros(len(points)), np.zeros(count)
    for index, point in enumerate(points):
        centre, first = alphas @ point.u, starts[index]
        toward = centre @ basis @ normals  # point.u @ u
        if len(point.offsets) == 1:  # exact along the plane's normal
            weight = special.ndtr(-offsets[first])
            depth = -special.ndtri(weight * special.ndtr(along[first]))
            moved = along + np.outer(cosines[first], depth - along[first])
        else:
            weight, moved = np.exp(-toward - point.u @ point.u / 2), along + centre[:, None]
        fails = regions(moved > offsets[:, None])
        parts[index] = np.mean(weight * fails[index] / np.maximum(fails.sum(axis=0), 1))
        for plane in range(first, starts[index + 1]):
            onto = offsets[plane] - centre[plane] - along[plane]
            behind = along + centre[:, None] + np.outer(cosines[plane], onto) > offsets[:, None]
            behind[plane] = True
            fails = regions(behind)
            shift = point.u @ point.u - centre[plane] ** 2
            logs = centre[plane] * along[plane] - toward - (shift + offsets[plane] ** 2) / 2
            densities[plane] = np.mean(np.exp(logs) * (fails[index] & (fails.sum(axis=0) == 1)))
    return parts, densities
