"""From a random variable's entry in a problem file to its marginal distribution."""

from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from rbo_dist.errors import EntryError, InputError, KeyPath, excerpt, unknown
from rbo_dist.problem import entries
from rbo_dist.problem.distributions.discrete import listed_form, scipy_form
from rbo_dist.problem.distributions.families import FAMILIES, Family
from rbo_dist.problem.distributions.fractiles import mean_at_fractile
from rbo_dist.problem.distributions.marginal import Given, Marginal, Requirement
from rbo_dist.problem.distributions.modifiers import MODIFIERS, AddParameter, modified
from rbo_dist.problem.distributions.standard_forms import scipy_distribution
from rbo_dist.problem.expressions.graph import Graph
from rbo_dist.problem.expressions.operations import ADD, Operation

# Under `fit`, the key of what was fitted when the file was read. No user writes it.
FITTED = "(fitted)"
# The keys that any variable may have.
COMMON = (*MODIFIERS, "fit", "characteristic", "unit")
MOST_VALUES = 10_000  # of a discrete variable; each is a node that every evaluation visits

_SPREADS = ("std", "cov")
_LISTS = ("values", "probabilities")
_POSITIVE_FORMS = ("lognorm", "weibull_min", "gamma", "expon")
_SUM_ERROR = 1e-9  # allows for rounding, and not for a rare value's lost probability


def read_marginal(entry: Any, key: KeyPath, graph: Graph, add_parameter: AddParameter) -> Marginal:
    entry = entries.mapping(entry, key)
    if (name := entry.get("dist")) is None:
        usual = (name for family in FAMILIES.values() for name in family.parameters)
        known = ("dist", *usual, *_SPREADS, "fractile", *_LISTS, *COMMON)
        entries.mapping(entry, key, dict.fromkeys(known))
        raise EntryError(key, "needs a distribution, as in {dist: normal, mean: 10, std: 2}.")
    if entry.get("fit") is not None:
        entry = entry | entry["fit"][FITTED]["parameters"]
    read = _read_listed if name == "discrete" else _read_family
    marginal = read(entry, key, graph, add_parameter)
    if marginal.location is None and marginal.form.name in _POSITIVE_FORMS:
        marginal = replace(marginal, is_positive=True)
    return replace(
        modified(marginal, entry, key, graph, add_parameter),
        family=name,
        characteristic=_characteristic(entry, key, graph, add_parameter),
        unit=_unit(entry, key),
    )


def family_named(name: Any) -> Family:
    if str(name).startswith("scipy."):
        return _scipy_family(name.removeprefix("scipy."))
    if str(name) not in FAMILIES:
        raise InputError(unknown("distribution", name, (*FAMILIES, "discrete", "scipy.NAME")))
    return FAMILIES[name]


def _read_family(
    entry: dict[str, Any], key: KeyPath, graph: Graph, add_parameter: AddParameter
) -> Marginal:
    with entries.at((*key, "dist")):
        family = family_named(name := entry["dist"])
    spreads = _SPREADS if {"mean", "std"} <= {*family.parameters} else ()
    required = [parameter for parameter in family.parameters if parameter not in spreads]
    if has_fractile := "fractile" in entry:
        if "mean" not in required:
            raise EntryError(
                (*key, "fractile"),
                f"stands in place of 'mean', which a {name} variable does not take. Give "
                f"{', '.join(required or family.optional)} instead.",
            )
        if "mean" in entry:
            raise EntryError(key, "give only one of 'mean' and 'fractile'.")
        required.remove("mean")
    parameters = (*required, *spreads, *family.optional)
    entries.mapping(
        entry, key, ("dist", *parameters, *["fractile"] * ("mean" in family.parameters), *COMMON)
    )
    for parameter in required:
        if parameter not in entry:
            raise EntryError(key, f"a {name} variable needs '{parameter}'. Add it.")
    if spreads and sum(parameter in entry for parameter in spreads) != 1:
        raise EntryError(key, "give exactly one of 'std' and 'cov'.")
    spread = next((parameter for parameter in spreads if parameter in entry), None)
    nodes = {p: add_parameter(value, (*key, p)) for p, value in entry.items() if p in parameters}
    given = Given(nodes, key, graph)
    if spread:
        given.require_spread(spread)
    if has_fractile:
        place = (*key, "fractile")
        pair = entries.sequence(entry["fractile"], place, "[0.05, 355]", length=2)
        _define_mean(given, name, spread, *(add_parameter(item, place) for item in pair))
    for parameter in family.positive:
        given.require_positive(parameter)
    return family.marginal(given, spread)


def _define_mean(given: Given, name: str, spread: str | None, probability: int, value: int) -> None:
    given.define("p", probability)
    text = "the probability comes first and lies between 0 and 1, as in [0.05, 355]"
    given.require("min(p, 1 - p)", text, "fractile")
    given.define("mean", given.apply(mean_at_fractile(name, spread), "p", value, spread or "0"))
    remedy = {"cov": ", lower 'cov' or give 'std'", "std": " or lower 'std'", None: ""}[spread]
    text = f"no {name} variable has this fractile; correct its value{remedy}"
    given.require("1 + abs(mean)", text, "fractile")


def _read_listed(
    entry: dict[str, Any], key: KeyPath, graph: Graph, add_parameter: AddParameter
) -> Marginal:
    entries.mapping(entry, key, ("dist", *_LISTS, *COMMON))
    lists = []
    for name, example in zip(_LISTS, ("[1, 2, 3]", "[0.7, 0.25, 0.05]"), strict=True):
        if not (items := entries.sequence(entry.get(name), (*key, name), example)):
            raise EntryError(key, f"a discrete variable needs '{name}', such as {example}. Add it.")
        if len(items) > MOST_VALUES:
            raise EntryError(
                (*key, name),
                f"has {len(items):,} entries; the limit is {MOST_VALUES:,}. Merge neighbours, or "
                "give samples under 'data'.",
            )
        lists.append([add_parameter(item, (*key, name, i)) for i, item in enumerate(items)])
    values, masses = lists
    if len(values) != len(masses):
        raise EntryError(
            (*key, "probabilities"),
            f"has {len(masses)} entries for {len(values)} values. Give one for each.",
        )
    text = "a probability must not be negative"
    needs = [Requirement(p, (*key, "probabilities", i), text, True) for i, p in enumerate(masses)]
    given = Given({"total": reduce(lambda a, b: graph.apply(ADD, a, b), masses)}, key, graph)
    (total,) = graph.evaluate([given.node("total")], {})
    text = "must sum to 1" + f", not {total:.12g}" * bool(np.isfinite(total))
    text += "; correct one, or write it as a formula such as 1/3 or 1 - p"
    given.require(f"{_SUM_ERROR!r} - abs(total - 1)", text, "probabilities")
    for i, value in enumerate(values):
        given.require(given.apply(_FINITE, value), "must be a finite number", "values", i)
    if len({*values}) == 1:
        marginal = given.constant(values[0])
    else:
        marginal = given.marginal(listed_form(len(values)), shapes=[*values, *masses])
    return replace(marginal, requirements=(*needs, *marginal.requirements))


_FINITE = Operation("finite", lambda x: np.float64(1 if np.isfinite(x) else -1), lambda *_: 0.0)


def _characteristic(
    entry: dict[str, Any], key: KeyPath, graph: Graph, add_parameter: AddParameter
) -> float | None:
    if (given := entry.get("characteristic")) is None:
        return None
    key, fractile = (*key, "characteristic"), given
    if isinstance(given, str):
        try:
            (fractile,) = graph.evaluate([add_parameter(given, key)], {})
        except EntryError:
            fractile = None
    if not (isinstance(fractile, float) and 0 < fractile < 1):
        raise EntryError(
            key, f"must be a fractile between 0 and 1, such as 0.05 or 0.98, not {excerpt(given)}."
        )
    return float(fractile)


def _unit(entry: dict[str, Any], key: KeyPath) -> str:
    unit = entry.get("unit")
    if isinstance(unit, bool) or not isinstance(unit, str | int | None):
        raise EntryError(
            (*key, "unit"), f"expected a label such as MPa, not {excerpt(unit)}. Put it in quotes."
        )
    return "" if unit is None else str(unit)


def _scipy_family(name: str) -> Family:
    """With SciPy's own parameters."""
    distribution = scipy_distribution(name)
    if name == "poisson_binom":
        raise InputError(
            "scipy.poisson_binom takes a list, which a parameter cannot be. Add up "
            "scipy.bernoulli variables instead."
        )
    names = (distribution.shapes or "").replace(",", " ").split()
    text = f"{', '.join(names)} must lie in the range that scipy.stats.{name} allows"
    valid = Operation(
        f"valid {name}",
        lambda *values: np.float64(-1 if np.isnan(distribution.support(*values)[0]) else 1),
        lambda *_: 0.0,
    )

    def continuous(given: Given) -> Marginal:
        given.define("scale", given.nodes.get("scale", "1"))
        given.require_spread("scale")
        shapes = [given.nodes[shape] for shape in names]
        given.require(given.apply(valid, *shapes), text)
        return given.marginal(name, location=given.nodes.get("loc"), scale="scale", shapes=shapes)

    def discrete(given: Given) -> Marginal:
        shapes, form = [given.nodes[shape] for shape in names], scipy_form(distribution)
        given.require(given.apply(valid, *shapes), text)
        given.require(
            given.apply(form.has_steps, *shapes),
            f"SciPy's probabilities for {name} do not sum to 1 with these parameters; use a "
            "continuous distribution",
        )
        return given.marginal(form, location=given.nodes.get("loc"), shapes=shapes)

    if hasattr(distribution, "pmf"):
        return Family(discrete, names, optional=("loc",))
    return Family(continuous, names, optional=("loc", "scale"))
