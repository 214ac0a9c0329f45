"""`truncate`, `max_of` and `min_of`, which apply to any distribution in this order."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from rbo_dist.errors import KeyPath
from rbo_dist.problem import entries
from rbo_dist.problem.distributions.discrete import DiscreteForm, extreme_steps, truncated_steps
from rbo_dist.problem.distributions.extremes import extreme_form
from rbo_dist.problem.distributions.marginal import Marginal, Requirement
from rbo_dist.problem.distributions.truncation import truncated_form
from rbo_dist.problem.expressions.graph import Graph
from rbo_dist.problem.expressions.operations import COMPARISONS, FUNCTIONS, SUBTRACT

AddParameter = Callable[[Any, KeyPath], int]

_SIDES = {"max_of": 1, "min_of": -1}
MODIFIERS = ("truncate", *_SIDES)
_EMPTY = "the distribution has no values within these limits; widen them, or check their units"
_REVERSED = "the lower limit must come first, and lie below the upper"


def modified(
    marginal: Marginal,
    entry: Mapping[str, Any],
    key: KeyPath,
    graph: Graph,
    add_parameter: AddParameter,
) -> Marginal:
    if entry.get("truncate") is not None:
        place = (*key, "truncate")
        given = entries.sequence(entry["truncate"], place, "[0, null] (null is an open side)", 2)
        lower, upper = (
            graph.number(end) if limit is None or limit == end else add_parameter(limit, place)
            for limit, end in zip(given, (-math.inf, math.inf), strict=True)
        )
        marginal = _truncated(marginal, lower, upper, place, graph)
    parent = marginal
    for name, side in _SIDES.items():
        if entry.get(name) is not None:
            count = add_parameter(entry[name], (*key, name))
            need = Requirement(
                count, (*key, name), f"'{name}' must be a positive count, such as 50"
            )
            marginal = replace(marginal, requirements=(*marginal.requirements, need))
            if not marginal.is_fixed:
                form = marginal.form
                form = (
                    extreme_steps(form, side)
                    if isinstance(form, DiscreteForm)
                    else extreme_form(form, side)
                )
                shapes = (*marginal.shapes, count)
                marginal = replace(marginal, form=form, shapes=shapes, parent=parent)
    return marginal


def _truncated(marginal: Marginal, lower: int, upper: int, key: KeyPath, graph: Graph) -> Marginal:
    def holds(first: int, sign: str, second: int, text: str) -> Requirement:
        test = graph.apply(COMPARISONS[sign], first, second)
        node = graph.apply(FUNCTIONS["where"], test, graph.number(1.0), graph.number(-1.0))
        return Requirement(node, key, text)

    location = graph.number(0.0) if marginal.location is None else marginal.location
    needs = [*marginal.requirements, holds(lower, "<=", upper, _REVERSED)]
    if marginal.is_fixed:
        needs += [holds(lower, "<=", location, _EMPTY), holds(location, "<=", upper, _EMPTY)]
    elif isinstance(marginal.form, DiscreteForm):
        steps = truncated_steps(marginal.form)
        limits = [graph.apply(SUBTRACT, limit, location) for limit in (lower, upper)]
        marginal = replace(marginal, form=steps, shapes=(*marginal.shapes, *limits))
        needs.append(Requirement(graph.apply(steps.has_steps, *marginal.shapes), key, _EMPTY))
    else:
        form, is_left = truncated_form(marginal.form)
        shapes = (location, marginal.scale, *marginal.shapes, lower, upper)
        one = graph.number(1.0)
        marginal = replace(marginal, form=form, location=None, scale=one, shapes=shapes)
        needs.append(Requirement(graph.apply(is_left, *shapes), key, _EMPTY))
    is_positive = marginal.is_positive or bool(graph.evaluate([lower], {})[0] >= 0)
    return replace(marginal, requirements=tuple(needs), is_positive=is_positive)
