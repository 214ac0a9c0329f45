"""The mean at which a family's fractile has a stated value."""

import math
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np
import scipy  # loads scipy.optimize, which is slow to import, only on first use
from scipy import special

from rbo_dist.problem.distributions.families import FAMILIES
from rbo_dist.problem.distributions.far_tails import log_normal_density
from rbo_dist.problem.distributions.marginal import Given
from rbo_dist.problem.expressions.graph import Graph
from rbo_dist.problem.expressions.operations import Operation

_TRIALS = 48  # means that are tried for a bracket
_TOWARDS_ZERO = 0.8  # the least factor between them, where the mean must be positive
_LEAST_MEAN = 1e-3  # in deviations


@cache
def mean_at_fractile(family: str, spread: str | None) -> Operation:
    """Of the probability, the value and the spread. NaN where no mean will do.

    A skewed family with a given std can have several such means; this is the greatest.
    """

    def partial(index: int, inputs: Sequence[Any], mean: Any) -> Any:
        graph, node, leaves = _template(family, spread)
        z = special.ndtri(inputs[0])
        known = dict(zip(leaves, (z, mean, inputs[2]), strict=True))
        (found,) = graph.differentiate([node], known, leaves)[1]
        by_z, by_mean, by_spread = (np.float64(found.get(i, 0.0)) for i in range(3))
        return (-by_z / np.exp(log_normal_density(z)), 1.0, -by_spread)[index] / by_mean

    return Operation(
        f"mean of {family} by fractile and {spread}",
        lambda *inputs: np.float64(_mean(family, spread, *map(float, inputs))),
        partial,
    )


@cache
def _template(family: str, spread: str | None) -> tuple[Graph, int, list[int]]:
    """A variable's value, of the leaves z, mean and spread."""
    graph = Graph()
    z, mean, size = graph.normal("z"), graph.design("mean"), graph.design("spread")
    given = Given({"mean": mean, **({spread: size} if spread else {})}, (), graph)
    if spread:
        given.require_spread(spread)
    return graph, FAMILIES[family].marginal(given, spread).add_value(graph, z), [z, mean, size]


@lru_cache(maxsize=4096)
def _mean(family: str, spread: str | None, p: float, value: float, size: float) -> float:
    graph, node, leaves = _template(family, spread)
    is_positive = "mean" in FAMILIES[family].positive or spread is None

    def fractile(mean: float) -> float:
        known = dict(zip(leaves, np.array([special.ndtri(p), mean, size]), strict=True))
        return float(graph.evaluate([node], known)[0])

    if not (0 < p < 1 and math.isfinite(value)) or (is_positive and value <= 0):
        return math.nan
    if spread and size == 0:
        return value
    if spread != "std":  # the variable is then proportional to its mean
        sign = math.copysign(1.0, value)
        return sign * value / unit if (unit := fractile(sign)) * value > 0 else math.nan
    above = math.nan
    for mean in _trial_means(p, value, size, is_positive):
        if fractile(mean) > value:
            above = mean
        elif above > mean:
            tolerance = 1e-15 * max(abs(value), 1e-3 * size)
            return float(
                scipy.optimize.brentq(lambda m: fractile(m) - value, mean, above, xtol=tolerance)
            )
    return math.nan


def _trial_means(p: float, value: float, std: float, is_positive: bool) -> Iterator[float]:
    """Falling, over all that Cantelli's inequality allows."""
    odds, last = math.sqrt((1 - p) / p), math.inf
    for step in np.linspace(math.asinh(2 * odds), math.asinh(-2 / odds), _TRIALS):
        mean = value + std * math.sinh(step)
        while is_positive and mean < _TOWARDS_ZERO * last < math.inf:
            if (last := _TOWARDS_ZERO * last) < _LEAST_MEAN * std:
                return
            yield last
        yield (last := mean)
