"""The cost, and the means that it and the constraints take."""

from collections.abc import Iterable, Mapping
from typing import Any

from rbo_dist.problem import entries
from rbo_dist.problem.formulas import Formulas
from rbo_dist.problem.means import Mean
from rbo_dist.problem.objective import Objective
from rbo_dist.problem.reading.scope import Scope


def read_objective(
    content: Mapping[str, Any], scope: Scope, formulas: Formulas
) -> Objective | None:
    if "cost" not in content:
        return None
    node = scope.parameter(content["cost"], ("cost",))
    cone = set(scope.graph.schedule([node]))
    risks = {name: scope.nodes.get(name) for name in scope.risk_names}
    used = {name: leaf for name, leaf in risks.items() if isinstance(leaf, int) and leaf in cone}
    return Objective(formulas, node, used)


def names_in_cost_and_constraints(content: Mapping[str, Any], scope: Scope) -> set[str]:
    """A random quantity can be among them only through a mean."""
    texts = entries.sequence(content.get("constraints"), ("constraints",), "[b <= 2*h]")
    written = [entries.relation(text, ("constraints", row))[0] for row, text in enumerate(texts)]
    written += [entries.expression(content["cost"], ("cost",))] if "cost" in content else []
    return scope.reached(written)


def means_in(nodes: Iterable[int], scope: Scope) -> dict[int, Mean]:
    """By their nodes; an inner one before the mean that holds it."""
    means = scope.averaging.means if scope.averaging else {}
    return {node: means[node] for node in scope.graph.schedule(nodes) if node in means}
