"""The Gaussian and t copulas, with the correlation sin(pi tau / 2) between every pair.

A spherical vector y is built one element at a time, and mixed as x = L y. All of a column of the
Cholesky factor L below its diagonal is one number, so the mixing is a running sum.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from rbo_dist.problem.distributions.far_tails import log_normal_density
from rbo_dist.problem.expressions.graph import Graph
from rbo_dist.problem.expressions.operations import ADD, MULTIPLY, Operation

_DEEPEST = 26.0  # deviations; farther out, the square of a t quantile can overflow
_LEAST_TAIL = 1e-300
_HYPOT = Operation("hypot", np.hypot, lambda i, a, y: a[i] / y)


def least_tau(size: int) -> float:
    return 2 / math.pi * math.asin(-1 / (size - 1))


def gaussian(graph: Graph, normals: Sequence[int], tau: float) -> list[int]:
    correlation = math.sin(math.pi * tau / 2)
    mixed, common, explained = [normals[0]], graph.number(0.0), 0.0
    for place, own in enumerate(normals):
        diagonal = math.sqrt(1 - explained)
        if place:
            mixed.append(graph.apply(ADD, common, _times(graph, diagonal, own)))
        below = (correlation - explained) / diagonal
        common, explained = (
            graph.apply(ADD, common, _times(graph, below, own)),
            explained + below**2,
        )
    return mixed


def student(graph: Graph, normals: Sequence[int], tau: float, df: float) -> list[int]:
    """Given m others, y is t with df + m degrees, times sqrt((df + sum(y^2)) / (df + m))."""
    radius, spherical = graph.number(math.sqrt(df)), []
    for place, own in enumerate(normals):
        quantile = _times(
            graph, 1 / math.sqrt(df + place), graph.apply(_t_of_normal(df + place), own)
        )
        spherical.append(graph.apply(MULTIPLY, radius, quantile))
        radius = graph.apply(_HYPOT, radius, spherical[-1])
    mixed = gaussian(graph, spherical, tau)
    return [normals[0], *(graph.apply(_normal_of_t(df), own) for own in mixed[1:])]


def student_tails(tau: float, df: float) -> tuple[float, float]:
    correlation = math.sin(math.pi * tau / 2)
    limit = math.sqrt((df + 1) * (1 - correlation) / (1 + correlation))
    both = 2 * float(special.stdtr(df + 1, -limit))
    return both, both


def _times(graph: Graph, factor: float, node: int) -> int:
    return graph.apply(MULTIPLY, graph.number(factor), node)


def _log_slope(df: float, z: Any, t: Any) -> Any:
    """ln(dt/dz)"""
    log_peak = -special.betaln(df / 2, 0.5) - math.log(df) / 2
    return log_normal_density(z) - log_peak + (df + 1) / 2 * np.log1p(t * t / df)


@cache
def _t_of_normal(df: float) -> Operation:
    def value(z: Any) -> Any:
        return np.copysign(special.stdtrit(df, special.ndtr(-np.minimum(np.abs(z), _DEEPEST))), z)

    return Operation(
        f"t {df!r} of normal",
        value,
        lambda _, a, t: np.where(np.abs(a[0]) < _DEEPEST, np.exp(_log_slope(df, a[0], t)), 0.0),
    )


@cache
def _normal_of_t(df: float) -> Operation:
    def value(t: Any) -> Any:
        return np.copysign(special.ndtri(np.maximum(special.stdtr(df, -np.abs(t)), _LEAST_TAIL)), t)

    return Operation(f"normal of t {df!r}", value, lambda _, a, z: np.exp(-_log_slope(df, z, a[0])))
