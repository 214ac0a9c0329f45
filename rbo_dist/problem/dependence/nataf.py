"""The Nataf model: correlate standard normals so that the variables get the stated correlations.

It is a Gaussian copula. Each pair's normal correlation has a closed form, or is found by a root
search on a Gauss-Hermite integral. The normals are z = L u with the Cholesky factor L, (variables,
variables).
"""

import contextlib
import hashlib
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np
import scipy  # loads scipy.optimize, which is slow to import, only on first use

from rbo_dist.arrays import Floats
from rbo_dist.errors import EntryError, EvaluationError, KeyPath, unknown
from rbo_dist.problem import entries
from rbo_dist.problem.distributions import standard_forms
from rbo_dist.problem.distributions.far_tails import BODY
from rbo_dist.problem.distributions.marginal import Marginal
from rbo_dist.problem.distributions.moments import moments
from rbo_dist.problem.distributions.standard_forms import StandardForm
from rbo_dist.problem.expressions.graph import Graph
from rbo_dist.problem.expressions.operations import Operation, central_difference

_NODES = 64  # on each axis; ample for smooth marginals, and each pair's result is cached
_LEAST_LOGNORMAL = 1e-6  # shape; at a spread of 0 a correlation has only its limit

_Shaped = tuple[StandardForm, tuple[float, ...]]


@dataclass(frozen=True, eq=False)
class Group:
    """Variables that are joined by correlations."""

    names: tuple[str, ...]
    marginals: tuple[Marginal, ...]
    correlations: Mapping[tuple[int, int], float]
    uses_closed_forms: bool = True

    @property
    def shape_nodes(self) -> list[int]:
        """Location and scale do not affect a correlation; shapes do, and may follow the design."""
        return [node for marginal in self.marginals for node in marginal.shapes]

    def factor(self, shapes: Sequence[float]) -> Floats:
        """The lower Cholesky factor of the normals' correlations, given `shape_nodes`' values."""
        return _factor(self, tuple(float(shape) for shape in shapes))

    def add_normals(self, graph: Graph) -> dict[str, int]:
        return {name: self._add_normal(graph, row) for row, name in enumerate(self.names)}

    def check(self, graph: Graph, design: Mapping[int, Any]) -> None:
        try:
            self.factor(graph.evaluate(self.shape_nodes, design))
        except EvaluationError as error:
            raise EntryError(("correlation",), str(error)) from None

    def log_copula(self, graph: Graph, design: Mapping[int, Any], normals: Floats) -> Floats:
        """ln of the copula's density, (points,), at the leading variables' own normals."""
        count = len(normals)
        factor = self.factor(graph.evaluate(self.shape_nodes, design))[:count, :count]
        independent = scipy.linalg.solve_triangular(factor, normals, lower=True, check_finite=False)
        squares = np.sum(normals**2 - independent**2, axis=0)
        return np.asarray(squares / 2 - np.log(np.diag(factor)).sum())

    def _add_normal(self, graph: Graph, row: int) -> int:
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
        kinds = [marginal.form.name for marginal in self.marginals]
        return hashlib.sha256(repr((kinds, sorted(self.correlations.items()))).encode()).hexdigest()


def read_groups(
    entry: Any,
    marginals: Mapping[str, Marginal],
    data: Collection[str],
    number: Callable[[Any, KeyPath], float],
) -> list[Group]:
    """The connected sets of correlated variables, each in the order of `marginals`."""
    correlations = _read_correlations(entry, marginals, data, number)
    # A constant has no correlation, and takes no part in that of the others.
    correlations = {
        pair: value
        for pair, value in correlations.items()
        if not any(marginals[name].is_fixed for name in pair)
    }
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


def _read_correlations(
    entry: Any,
    random: Mapping[str, Marginal],
    data: Collection[str],
    number: Callable[[Any, KeyPath], float],
) -> dict[tuple[str, str], float]:
    correlations: dict[tuple[str, str], float] = {}
    for row, item in enumerate(entries.sequence(entry, ("correlation",), "[[P, M, 0.5]]")):
        key = ("correlation", row)
        first, second, value = entries.sequence(
            item, key, "[P, M, 0.5] for each pair, within [ ]", length=3
        )
        for name in (first, second):
            if str(name) in data:
                raise EntryError(
                    key, f"{name} is a column of data, whose rows give its dependence. Remove this."
                )
            if str(name) not in random:
                raise EntryError(key, unknown("random variable", name, random))
            if random[name].is_discrete:
                raise EntryError(
                    key,
                    f"{name} is discrete, and the Nataf model needs continuous variables. Write "
                    f"'copulas: [{{type: gaussian, variables: [{first}, {second}], tau: 0.3}}]' "
                    "instead, with your own tau.",
                )
        if first == second:
            raise EntryError(key, f"names {first} twice. Name two different variables.")
        if (first, second) in correlations or (second, first) in correlations:
            raise EntryError(key, f"{first} and {second} are paired twice. Keep one entry.")
        correlations[first, second] = number(value, key)
        if not -1 < correlations[first, second] < 1:
            raise EntryError(
                key,
                f"the correlation of {first} and {second} must lie strictly between -1 and 1. "
                "For full dependence, define one variable from the other.",
            )
    return {pair: value for pair, value in correlations.items() if value != 0}


@lru_cache(maxsize=64)
def _factor(group: Group, shapes: tuple[float, ...]) -> Floats:
    values = iter(shapes)
    shaped = [(m.form, tuple(next(values) for _ in m.shapes)) for m in group.marginals]
    matrix = np.eye(len(shaped))
    for (i, j), correlation in group.correlations.items():
        try:
            pair = shaped[i], shaped[j], correlation
            known = _in_closed_form(*pair) if group.uses_closed_forms else None
            matrix[i, j] = matrix[j, i] = _normal_correlation(*pair) if known is None else known
        except EvaluationError as error:
            raise EvaluationError(f"{group.names[i]} and {group.names[j]} {error}") from None
    try:
        return np.asarray(np.linalg.cholesky(matrix), dtype=np.float64)
    except np.linalg.LinAlgError:
        raise EvaluationError(
            f"the correlations among {', '.join(group.names)} contradict each other (their matrix "
            "is not positive definite; a pair left out counts as 0). Weaken or complete them."
        ) from None


def _in_closed_form(first: _Shaped, second: _Shaped, wanted: float) -> float | None:
    """For a lognormal with a normal or another lognormal, if they can have that correlation."""
    pair = first, second
    shapes = [own[0] for form, own in pair if form == standard_forms.LOGNORMAL]
    normals = sum(form == standard_forms.NORMAL for form, _ in pair)
    if len(shapes) + normals < len(pair) or normals == len(pair):
        return None
    sigmas = np.maximum(shapes, _LEAST_LOGNORMAL)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        product = wanted * np.sqrt(np.expm1(sigmas**2)).prod()
        found = float((product if normals else np.log1p(product)) / sigmas.prod())
    return found if -1 < found < 1 else None


@lru_cache(maxsize=65536)
def _normal_correlation(first: _Shaped, second: _Shaped, wanted: float) -> float:
    """The correlation r of two standard normals at which the variables have the `wanted` one.

    Solves corr(F1^-1(Phi(z1)), F2^-1(Phi(z2))) = wanted by Brent's method, with the expectation on
    a Gauss-Hermite grid, (nodes, nodes).
    """
    if first[0] == second[0] == standard_forms.NORMAL:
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
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    return nodes, weights / weights.sum()


def _standard(shaped: _Shaped, z: Floats) -> Any:
    form, shapes = shaped
    if form == standard_forms.LOGNORMAL:
        shapes = (max(shapes[0], _LEAST_LOGNORMAL),)
    with np.errstate(all="ignore"):
        # Quantiles may overflow, or be out of reach, where the nodes have next to no weight.
        for limit in (np.inf, 8.0):
            with contextlib.suppress(standard_forms.BeyondReach):
                values = form.standard.apply(np.clip(z, -limit, limit), *shapes)
                if np.isfinite(values).all():
                    return values
        return form.standard.apply(np.clip(z, -BODY, BODY), *shapes)


def _moments(shaped: _Shaped) -> tuple[float, float]:
    form, shapes = shaped
    if not form.closed_form and not np.isfinite(moments(form, shapes)[1]):
        raise EvaluationError(
            f"have no correlation, because {'scipy.' * form.is_scipys}{form.name} has no finite "
            "variance here. Join them under 'copulas' instead, or change the distribution."
        )
    nodes, weights = _quadrature()
    values = _standard(shaped, nodes)
    mean = weights @ values
    return mean, np.sqrt(weights @ (values - mean) ** 2)
