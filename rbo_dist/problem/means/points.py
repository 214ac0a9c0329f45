"""The weighted points on which a mean is taken.

Normals come from scrambled Sobol' points in mirrored pairs. Half of them are drawn wide, so that a
mean which a tail carries, such as mean(max(S - R, 0)), still has points there.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats, Indices
from rbo_dist.numerics.quasi_random import unit_points
from rbo_dist.problem.data import Data

_REACH, _WIDEST = 4.5, 3.0  # standard deviations that the wide half aims at, and its largest spread
# Lighter points lie beyond 8 standard deviations, where models fail and poles lie.
LEAST_WEIGHT = 1e-17
_ROWS_PER_POINT = 8  # a table of up to so many rows for each point asked for is summed whole


@dataclass(frozen=True)
class Rule:
    count: int  # a power of two
    seed: int = 0
    # Where most of the mean comes from, in standard normals. It gets as many points again.
    center: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class Points:
    normals: Floats  # (normals, points)
    weights: Floats  # they sum to 1
    rows: Indices | None = None  # the number of each point's row of data
    columns: Floats | None = None  # (the data's columns, points)


@lru_cache(maxsize=16)
def points_of(rule: Rule, dimension: int, data: Data | None) -> Points:
    """For so many normals, and rows of `data` if the mean uses it."""
    if data and not dimension and data.rows <= _ROWS_PER_POINT * rule.count:
        rows, weights = np.arange(data.rows), row_weights(data)
        return Points(np.empty((0, data.rows)), weights, rows, _columns(data, rows))
    spread = min(math.sqrt(1 + _REACH**2 / max(dimension, 1)), _WIDEST)
    origin = np.zeros(dimension)
    parts = [(origin, 1.0), (origin, spread), *[(np.array(rule.center), 1.0)] * 2]
    parts = parts[: 4 if rule.center else 2]
    unit = unit_points(dimension + bool(data), len(parts) * rule.count // 4, rule.seed)
    blocks = np.split(special.ndtri(unit[:dimension]), len(parts), axis=1)
    u = np.hstack(
        [
            mean[:, None] + sign * std * block
            for sign in (1, -1)
            for (mean, std), block in zip(parts, blocks, strict=True)
        ]
    )
    densities = [
        -0.5 * np.sum((u - mean[:, None]) ** 2, axis=0) / std**2 - dimension * math.log(std)
        for mean, std in parts
    ]
    weights = special.softmax(densities[0] - special.logsumexp(densities, axis=0))
    kept = weights > LEAST_WEIGHT
    if not data:
        return Points(u[:, kept], weights[kept])
    rows = np.searchsorted(np.cumsum(row_weights(data))[:-1], np.tile(unit[-1], 2)[kept], "right")
    return Points(u[:, kept], weights[kept], rows, _columns(data, rows))


@lru_cache(maxsize=2)
def row_weights(data: Data) -> Floats:
    """They sum to 1."""
    if not data.weighted:
        return np.full(data.rows, 1 / data.rows)
    weights = np.concatenate([chunk[:, -1] for chunk in data.chunks()])
    return np.asarray(weights / weights.sum())


def _columns(data: Data, rows: Indices) -> Floats:
    columns, first = np.empty((len(data.names), len(rows))), 0
    for chunk in data.chunks():
        inside = (first <= rows) & (rows < first + len(chunk))
        columns[:, inside] = chunk[rows[inside] - first, : len(data.names)].T
        first += len(chunk)
    return columns
