"""The Nataf model: correlate standard normals so that the variables get the stated correlations."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np
import scipy  # loads scipy.optimize, which is slow to import, only on first use

from rbo_dist.arrays import Floats
from rbo_dist.errors import EvaluationError
from rbo_dist.problem.distributions import standard_forms as families
from rbo_dist.problem.distributions.marginal import Marginal
from rbo_dist.problem.distributions.standard_forms import Family
from rbo_dist.problem.expressions.graph import Graph
from rbo_dist.problem.expressions.operations import Operation, central_difference

_Shaped = tuple[Family, tuple[float, ...]]


@dataclass(frozen=True, eq=False)
class Group:
    """Variables that are joined by correlations."""

    names: tuple[str, ...]
    marginals: tuple[Marginal, ...]
    correlations: Mapping[tuple[int, int], float]

    @property
    def shape_nodes(self) -> list[int]:
        """Location and scale do not affect a correlation; shapes do, and may follow the design."""
        return [node for marginal in self.marginals for node in marginal.shapes]

    def factor(self, shapes: Sequence[float]) -> Floats:
        """The lower Cholesky factor of the normals' correlations, given `shape_nodes`' values."""
        return _factor(self, tuple(float(shape) for shape in shapes))

    def add_normal(self, graph: Graph, row: int) -> int:
        """The correlated standard normal of the variable `names[row]`."""
        if row == 0:
            return graph.normal(self.names[0])
        count = row + 1

        def mix(*inputs: Any) -> Any:
            # Not a matrix product, whose rounding would depend on the number of samples.
            weights = self.factor(inputs[count:])[row]
            return sum(weights[column] * inputs[column] for column in range(count))

        def partial(index: int, inputs: Sequence[Any], _: Any) -> Any:
            if index < count:
                return self.factor(inputs[count:])[row, index]
            return central_difference(mix, index, inputs)

        operation = Operation(f"correlate {row} {self._digest}", mix, partial)
        normals = [graph.normal(name) for name in self.names[:count]]
        return graph.apply(operation, *normals, *self.shape_nodes)

    @cached_property
    def _digest(self) -> str:
        kinds = [marginal.family.scipy_name for marginal in self.marginals]
        return hashlib.sha256(repr((kinds, sorted(self.correlations.items()))).encode()).hexdigest()


def group_variables(
    marginals: Mapping[str, Marginal], correlations: Mapping[tuple[str, str], float]
) -> list[Group]:
    """The connected sets of correlated variables, each in the order of `marginals`."""
    linked = {name: {name} for name in marginals}
    for first, second in correlations:
        if linked[first] is not linked[second]:
            joined = linked[first] | linked[second]
            linked.update(dict.fromkeys(joined, joined))
    groups = []
    for members in {id(members): members for members in linked.values()}.values():
        if len(members) > 1:
            names = tuple(name for name in marginals if name in members)
            pairs = {
                (names.index(first), names.index(second)): value
                for (first, second), value in correlations.items()
                if first in members
            }
            groups.append(Group(names, tuple(marginals[name] for name in names), pairs))
    return groups


@lru_cache(maxsize=64)
def _factor(group: Group, shapes: tuple[float, ...]) -> Floats:
    values = iter(shapes)
    shaped = [(m.family, tuple(next(values) for _ in m.shapes)) for m in group.marginals]
    matrix = np.eye(len(shaped))
    for (i, j), correlation in group.correlations.items():
        try:
            matrix[i, j] = matrix[j, i] = _normal_correlation(shaped[i], shaped[j], correlation)
        except EvaluationError as error:
            raise EvaluationError(f"{group.names[i]} and {group.names[j]} {error}") from None
    try:
        return np.asarray(np.linalg.cholesky(matrix), dtype=np.float64)
    except np.linalg.LinAlgError:
        raise EvaluationError(
            f"the correlations among {', '.join(group.names)} contradict each other (their matrix "
            "is not positive definite; a pair left out counts as 0). Weaken or complete them."
        ) from None


@lru_cache(maxsize=65536)
def _normal_correlation(first: _Shaped, second: _Shaped, wanted: float) -> float:
    if first[0] == second[0] == families.NORMAL:
        return wanted
    nodes, weights = _quadrature()
    first_mean, first_std = _moments(first)
    mean, std = _moments(second)
    left = weights * (_standard(first, nodes) - first_mean) / first_std

    def correlation(normal: float) -> float:
        mixed = normal * nodes[:, None] + np.sqrt(1 - normal**2) * nodes
        return float(left @ (_standard(second, mixed) - mean) @ weights / std)

    least, greatest = correlation(-1.0), correlation(1.0)
    if not least < wanted < greatest:
        raise EvaluationError(
            f"cannot have the correlation {wanted:g}: with their distributions the least "
            f"attainable is {least:.4g} and the greatest {greatest:.4g}. Choose a value between."
        )
    return float(
        scipy.optimize.brentq(lambda normal: correlation(normal) - wanted, -1, 1, xtol=1e-14)
    )


@cache
def _quadrature() -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(64)
    return nodes, weights / weights.sum()


def _standard(shaped: _Shaped, z: Floats) -> Any:
    family, shapes = shaped
    with np.errstate(all="ignore"):
        values = family.standard.apply(z, *shapes)
        if not np.isfinite(values).all():
            # Some of SciPy's quantiles overflow once a tail is below machine precision.
            values = family.standard.apply(np.clip(z, -8, 8), *shapes)
    return values


def _moments(shaped: _Shaped) -> tuple[float, float]:
    family, shapes = shaped
    if not family.closed_form and not np.isfinite(family.scipy.var(*shapes)):
        raise EvaluationError(
            f"have no correlation, because scipy.{family.scipy_name} has no finite variance here. "
            "Remove the pair or change the distribution."
        )
    nodes, weights = _quadrature()
    values = _standard(shaped, nodes)
    mean = weights @ values
    return mean, np.sqrt(weights @ (values - mean) ** 2)
