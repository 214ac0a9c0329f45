"""From a random variable's entry in a problem file to its marginal distribution."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from rbo_dist.errors import EntryError, InputError, KeyPath, excerpt, unknown
from rbo_dist.problem import entries
from rbo_dist.problem.distributions.families import FAMILIES, Family
from rbo_dist.problem.distributions.marginal import Given, Marginal
from rbo_dist.problem.distributions.standard_forms import standard_form
from rbo_dist.problem.expressions.graph import Graph
from rbo_dist.problem.expressions.operations import Operation

_SPREADS = ("std", "cov")
_NO_PARAMETERS = ("dist", "characteristic")


def read_marginal(
    entry: Any, key: KeyPath, graph: Graph, add_parameter: Callable[[Any, KeyPath], int]
) -> Marginal:
    entry = entries.mapping(entry, key)
    if (name := entry.get("dist")) is None:
        usual = (name for family in FAMILIES.values() for name in family.parameters)
        entries.mapping(entry, key, dict.fromkeys(("dist", *usual, *_SPREADS)))
        raise EntryError(key, "needs a distribution, as in {dist: normal, mean: 10, std: 2}.")
    with entries.at((*key, "dist")):
        family = _family(name)
    spreads = _SPREADS if {"mean", "std"} <= {*family.parameters} else ()
    required = [parameter for parameter in family.parameters if parameter not in spreads]
    entries.mapping(entry, key, ("dist", *required, *spreads, *family.optional, "characteristic"))
    for parameter in required:
        if parameter not in entry:
            raise EntryError(key, f"a {name} variable needs '{parameter}'. Add it.")
    spread = [parameter for parameter in spreads if parameter in entry]
    if spreads and len(spread) != 1:
        raise EntryError(key, "give exactly one of 'std' and 'cov'.")
    nodes = {
        p: add_parameter(value, (*key, p)) for p, value in entry.items() if p not in _NO_PARAMETERS
    }
    given = Given(nodes, key, graph)
    for parameter in spread:
        given.require_spread(parameter)
    for parameter in family.positive:
        given.require_positive(parameter)
    return replace(_marginal(family, given, spread), characteristic=_characteristic(entry, key))


def _marginal(family: Family, given: Given, spread: list[str]) -> Marginal:
    if given.is_fixed:
        return given.constant("mean")
    if spread == ["std"]:
        given.define("cov", "std / mean")
    elif spread:
        given.define("std", "cov * abs(mean)")
        given.require("abs(mean)", "with 'cov' the mean must not be 0; give 'std'")
    marginal = family.build(given)
    if given.is_fixed:  # by a spread that the family has named
        return given.constant("0" if marginal.location is None else marginal.location)
    return marginal


def _characteristic(entry: dict[str, Any], key: KeyPath) -> float | None:
    fractile = entry.get("characteristic")
    if fractile is not None and not (isinstance(fractile, float) and 0 < fractile < 1):
        raise EntryError(
            (*key, "characteristic"),
            f"must be a fractile between 0 and 1, such as 0.05 or 0.98, not {excerpt(fractile)}.",
        )
    return fractile


def _family(name: Any) -> Family:
    if str(name).startswith("scipy."):
        return _scipy_family(name.removeprefix("scipy."))
    if str(name) not in FAMILIES:
        raise InputError(unknown("distribution", name, (*FAMILIES, "scipy.NAME")))
    return FAMILIES[name]


def _scipy_family(name: str) -> Family:
    """With SciPy's own parameters."""
    distribution = standard_form(name).scipy
    names = (distribution.shapes or "").replace(",", " ").split()
    valid = Operation(
        f"valid {name}",
        lambda *values: np.float64(-1 if np.isnan(distribution.support(*values)[0]) else 1),
        lambda *_: 0.0,
    )

    def build(given: Given) -> Marginal:
        given.define("scale", given.nodes.get("scale", "1"))
        given.require_spread("scale")
        shapes = [given.nodes[shape] for shape in names]
        text = f"{', '.join(names)} must lie in the range that scipy.stats.{name} allows"
        given.require(given.apply(valid, *shapes), text)
        return given.marginal(name, location=given.nodes.get("loc"), scale="scale", shapes=shapes)

    return Family(build, names, optional=("loc", "scale"))
