"""From a random variable's entry in a problem file to its location, scale and shapes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # loads scipy.optimize, which is slow to import, only on first use
from scipy import special

from rbo_dist.errors import EntryError, KeyPath, unknown
from rbo_dist.problem import entries
from rbo_dist.problem.distributions import standard_forms as families
from rbo_dist.problem.distributions.standard_forms import Family
from rbo_dist.problem.expressions.expression import parse
from rbo_dist.problem.expressions.graph import Graph
from rbo_dist.problem.expressions.operations import ADD, DIVIDE, MULTIPLY, Operation

_BY_MOMENTS = ("normal", "lognormal", "gumbel", "weibull", "gamma")
_NAMES = (*_BY_MOMENTS, "exponential", "uniform")


@dataclass(frozen=True)
class Requirement:
    """A node that must be positive for a variable's parameters to make sense."""

    node: int
    key: KeyPath
    text: str


@dataclass(frozen=True)
class Marginal:
    """A random variable's distribution, as nodes that may depend on the design."""

    family: Family
    location: int | None
    scale: int
    shapes: tuple[int, ...]
    requirements: tuple[Requirement, ...]

    def add_value(self, graph: Graph, normal: int) -> int:
        """The variable itself, given the node of its (correlated) standard normal."""
        standard = graph.apply(self.family.standard, normal, *self.shapes)
        scaled = graph.apply(MULTIPLY, self.scale, standard)
        return scaled if self.location is None else graph.apply(ADD, self.location, scaled)

    def parameters(self, graph: Graph, design: Mapping[int, Any]) -> list[Any]:
        """Location, scale and then the shapes, at a design given as `Formulas.at_design`."""
        location = 0.0 if self.location is None else graph.evaluate([self.location], design)[0]
        return [location, *graph.evaluate([self.scale, *self.shapes], design)]

    def at(self, graph: Graph, design: Mapping[int, Any], normal: Any) -> Any:
        """The variable's values where its own standard normal is `normal`."""
        location, scale, *shapes = self.parameters(graph, design)
        return location + scale * self.family.standard.apply(normal, *shapes)


def read_marginal(
    entry: Any, key: KeyPath, graph: Graph, add_parameter: Callable[[Any, KeyPath], int]
) -> Marginal:
    entry = entries.mapping(entry, key)
    name = entry.get("dist")
    if name is None:
        entries.mapping(entry, key, ("dist", "mean", "std", "cov", "low", "high"))
        raise EntryError(key, "needs a distribution, as in {dist: normal, mean: 10, std: 2}.")
    with entries.at((*key, "dist")):
        required, optional = _parameter_names(name, key)
    entries.mapping(entry, key, ("dist", *required, *optional))
    for parameter in required:
        if parameter not in entry:
            raise EntryError(key, f"a {name} variable needs '{parameter}'. Add it.")
    if name in _BY_MOMENTS and ("std" in entry) == ("cov" in entry):
        raise EntryError(key, "give exactly one of 'std' and 'cov'.")
    given = {p: add_parameter(value, (*key, p)) for p, value in entry.items() if p != "dist"}
    if name in _BY_MOMENTS:
        return _by_moments(name, given, key, graph)
    if name == "exponential":
        needs = (_positive("mean", given, key),)
        return Marginal(families.EXPONENTIAL, None, given["mean"], (), needs)
    if name == "uniform":
        width = parse("high - low").add_to(graph, given)
        needs = (Requirement(width, key, "'high' must be above 'low'"),)
        return Marginal(families.UNIFORM, given["low"], width, (), needs)
    return _from_scipy(name.removeprefix("scipy."), required, given, key, graph)


def _parameter_names(name: Any, key: KeyPath) -> tuple[Sequence[str], Sequence[str]]:
    if name in _BY_MOMENTS:
        return ("mean",), ("std", "cov")
    if name == "exponential":
        return ("mean",), ()
    if name == "uniform":
        return ("low", "high"), ()
    if str(name).startswith("scipy."):
        shapes = families.scipy_family(name.removeprefix("scipy.")).scipy.shapes or ""
        return shapes.replace(",", " ").split(), ("loc", "scale")
    raise EntryError((*key, "dist"), unknown("distribution", name, (*_NAMES, "scipy.NAME")))


def _positive(parameter: str, given: Mapping[str, int], key: KeyPath) -> Requirement:
    return Requirement(given[parameter], (*key, parameter), f"'{parameter}' must be positive")


def _by_moments(name: str, given: dict[str, int], key: KeyPath, graph: Graph) -> Marginal:
    def formula(text: str) -> int:
        return parse(text).add_to(graph, given)

    needs: tuple[Requirement, ...] = (_positive("std" if "std" in given else "cov", given, key),)
    if name not in ("normal", "gumbel"):
        needs += (_positive("mean", given, key),)
    if "std" in given:
        given["cov"] = formula("std / mean")
    else:
        given["std"] = formula("cov * abs(mean)")
        needs += (Requirement(given["std"], key, "with 'cov' the mean must not be 0; give 'std'"),)

    if name == "normal":
        return Marginal(families.NORMAL, given["mean"], given["std"], (), needs)
    if name == "gumbel":
        given["scale"] = formula(f"std * {float(np.sqrt(6) / np.pi)!r}")
        location = formula(f"mean - {np.euler_gamma!r} * scale")
        return Marginal(families.GUMBEL, location, given["scale"], (), needs)
    if name == "lognormal":
        shape = graph.apply(_LOGNORMAL_SHAPE, given["cov"])
        return Marginal(families.LOGNORMAL, None, formula("mean / sqrt(1+cov^2)"), (shape,), needs)
    if name == "weibull":
        shape = graph.apply(_WEIBULL_SHAPE, given["cov"])
        scale = graph.apply(DIVIDE, given["mean"], graph.apply(_WEIBULL_MEAN, shape))
        needs += (Requirement(shape, key, "a Weibull's std must be 1e-5 to 400 times its mean"),)
        return Marginal(families.WEIBULL, None, scale, (shape,), needs)
    gamma = families.scipy_family("gamma")
    return Marginal(gamma, None, formula("mean * cov^2"), (formula("1 / cov^2"),), needs)


def _from_scipy(
    name: str, shape_names: Sequence[str], given: dict[str, int], key: KeyPath, graph: Graph
) -> Marginal:
    family = families.scipy_family(name)
    given.setdefault("scale", graph.number(1.0))
    shapes = tuple(given[shape] for shape in shape_names)
    valid = Operation(
        f"valid {name}",
        lambda *values: np.float64(-1 if np.isnan(family.scipy.support(*values)[0]) else 1),
        lambda *_: 0.0,
    )
    text = f"{', '.join(shape_names)} must lie in the range that scipy.stats.{name} allows"
    needs = (_positive("scale", given, key), Requirement(graph.apply(valid, *shapes), key, text))
    return Marginal(family, given.get("loc"), given["scale"], shapes, needs)


def _weibull_shape(cov: float) -> np.float64:
    def excess(inverse: float) -> float:
        spread = special.gammaln(1 + 2 * inverse) - 2 * special.gammaln(1 + inverse)
        return float(spread - np.log1p(cov * cov))

    if not 1e-5 <= cov <= 400:
        return np.float64(np.nan)
    return 1 / np.float64(scipy.optimize.brentq(excess, 1e-6, 11.0, xtol=1e-18))


def _weibull_shape_derivative(_: int, inputs: Sequence[Any], shape: Any) -> Any:
    cov = inputs[0]
    gap = special.digamma(1 + 2 / shape) - special.digamma(1 + 1 / shape)
    return -(shape**2) * cov / ((1 + cov * cov) * gap)


_LOGNORMAL_SHAPE = Operation(
    "lognormal shape",
    lambda cov: np.sqrt(np.log1p(cov * cov)),
    lambda _, a, shape: a[0] / ((1 + a[0] ** 2) * shape),
)
_WEIBULL_SHAPE = Operation("weibull shape", _weibull_shape, _weibull_shape_derivative)
_WEIBULL_MEAN = Operation(
    "weibull mean",
    lambda shape: special.gamma(1 + 1 / shape),
    lambda _, a, mean: -mean * special.digamma(1 + 1 / a[0]) / a[0] ** 2,
)
