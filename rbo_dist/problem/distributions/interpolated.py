"""Quantiles by interpolation, for the SciPy distributions that search for each one.

A search takes 1 to 10 ms. So the body is cut at whole deviations z, and each piece is tabulated at
its first use: nodes x, at z = ndtri(cdf(x)), joined by cubics with the slopes phi(z) / pdf(x).
A cell is halved until the cubic's value and slope at its middle agree with SciPy's distribution
function and density. Where they never do, as at a kink, SciPy's own quantile serves.

A table depends on the distribution and its shapes alone, so no sample depends on its chunk.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.problem.distributions.far_tails import BODY, log_normal_density

_ACCURACY = 1e-8  # deviations, at the middle of a cell, which then becomes a node too
# A distribution function that is a quadrature is itself no better than this, far out.
_NOISY_ACCURACY = 1e-6
_SMOOTH_ROUNDS = 8  # of halving; enough for any smooth piece, so that what is left is noise
_MOST_ROUNDS = 14
_MOST_KINKS = 8  # in a piece; with more cells than this left, halving only chases noise
_EDGES = np.array([-BODY, *range(-4, 5), BODY])
_SEARCH_THEMSELVES = ("ksone", "kstwo")


def is_slow(distribution: Any) -> bool:
    """Whether it leaves its quantiles to SciPy's general root search, or has one of its own."""
    from scipy import stats

    inherits = type(distribution)._ppf is stats.rv_continuous._ppf
    return inherits or distribution.name in _SEARCH_THEMSELVES


def quantiles(
    distribution: Any, shapes: tuple[float, ...], z: Floats, exact: Callable[[Floats], Floats]
) -> Floats:
    """At the standard normals `z`, (points,). `exact` gives those that no table holds."""
    values = np.full(z.shape, np.nan)
    pieces = np.searchsorted(_EDGES, z, side="right") - 1
    for index, (low, high) in enumerate(pairwise(_EDGES)):
        if (own := pieces == index).any():
            values[own] = _piece(distribution, shapes, float(low), float(high)).at(z[own])
    if (rest := np.isnan(values)).any():
        values[rest] = exact(z[rest])
    return values


@dataclass(frozen=True, eq=False)
class _Piece:
    nodes: Floats  # (3, nodes): z, x and dx/dz
    is_sure: Any  # (nodes - 1,), by cell

    def at(self, z: Floats) -> Floats:
        cells = np.searchsorted(self.nodes[0], z, side="right") - 1
        with np.errstate(all="ignore"):
            values = _cubic(self.nodes[:, cells], self.nodes[:, cells + 1], z)[0]
        return np.where(self.is_sure[cells], values, np.nan)


@lru_cache(maxsize=1024)
def _piece(distribution: Any, shapes: tuple[float, ...], low: float, high: float) -> _Piece:
    def with_slopes(z: Floats, x: Floats) -> Floats:
        return np.array([z, x, np.exp(log_normal_density(z) - distribution.logpdf(x, *shapes))])

    with np.errstate(all="ignore"):
        ends = [_edge(distribution, shapes, z) for z in (low, high)]
        nodes = with_slopes(np.array([low, high]), np.array(ends))
        is_sure, is_open = np.zeros(1, dtype=bool), np.array([ends[0] < ends[1]])
        for done in range(_MOST_ROUNDS):
            cells = np.flatnonzero(is_open)
            if not len(cells) or (done > _SMOOTH_ROUNDS and len(cells) > _MOST_KINKS):
                break
            left, right = nodes[:, cells], nodes[:, cells + 1]
            x = _cubic(left, right, (left[0] + right[0]) / 2)[0]
            x = np.where((left[1] < x) & (x < right[1]), x, (left[1] + right[1]) / 2)
            if low < 0:
                middle = with_slopes(special.ndtri(distribution.cdf(x, *shapes)), x)
            else:
                middle = with_slopes(-special.ndtri(distribution.sf(x, *shapes)), x)
            value, slope = _cubic(left, right, middle[0])
            # An error that changes sign at the middle shows in the slope alone.
            errors = np.abs([value - x, (slope - middle[2]) * (right[0] - left[0]) / 4]) / middle[2]
            splits = (left[0] < middle[0]) & (middle[0] < right[0])
            accuracy = _ACCURACY if done < _SMOOTH_ROUNDS else _NOISY_ACCURACY
            is_sure[cells] = splits & np.isfinite(middle[2]) & (errors.max(axis=0) < accuracy)
            is_open[cells] = splits & ~is_sure[cells]
            cells = cells[splits]
            nodes = np.insert(nodes, cells + 1, middle[:, splits], axis=1)
            is_sure, is_open = (np.insert(own, cells, own[cells]) for own in (is_sure, is_open))
    return _Piece(nodes, is_sure)


@lru_cache(maxsize=1024)
def _edge(distribution: Any, shapes: tuple[float, ...], z: float) -> float:
    quantile = distribution.isf if z > 0 else distribution.ppf
    try:
        return float(quantile(special.ndtr(-abs(z)), *shapes))
    except (ValueError, RuntimeError):  # the search failed here, and may not at the samples
        return np.nan


def _cubic(left: Floats, right: Floats, z: Floats) -> tuple[Floats, Floats]:
    """Hermite's between each pair of nodes: its value and slope."""
    width = right[0] - left[0]
    t, chord = (z - left[0]) / width, (right[1] - left[1]) / width
    second, third = 3 * chord - 2 * left[2] - right[2], left[2] + right[2] - 2 * chord
    value = left[1] + width * t * (left[2] + t * (second + t * third))
    return value, left[2] + t * (2 * second + 3 * t * third)
