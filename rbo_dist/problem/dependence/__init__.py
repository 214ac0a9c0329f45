"""Dependence: the map from independent standard normals to each variable's own standard normal.

A kind of dependence is a key of the problem file, with a reader that gives groups of variables.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol

from rbo_dist.errors import EntryError, KeyPath
from rbo_dist.problem.dependence import copulas, nataf
from rbo_dist.problem.distributions.marginal import Marginal
from rbo_dist.problem.expressions.graph import Graph

READERS: dict[str, Callable[..., Sequence["Dependence"]]] = {
    "correlation": nataf.read_groups,
    "copulas": copulas.read_groups,
}


class Dependence(Protocol):
    """Variables that depend on each other and on no others. `design` is `Formulas.at_design`."""

    @property
    def names(self) -> tuple[str, ...]:
        """Each one's normal is made from the independent normals of itself and those before it."""

    def add_normals(self, graph: Graph) -> dict[str, int]:
        """The node of each variable's own standard normal."""

    def check(self, graph: Graph, design: Mapping[int, Any]) -> None:
        """Raises EntryError if no joint distribution is as stated, at this design."""


def read_groups(
    content: Mapping[str, Any],
    marginals: Mapping[str, Marginal],
    data: Collection[str],
    number: Callable[[Any, KeyPath], float],
) -> list[Dependence]:
    """Each group keeps the order of `marginals`. `data` names the columns, which cannot join."""
    groups, kinds = [], dict[str, str]()
    for key, read in READERS.items():
        for group in read(content.get(key), marginals, data, number):
            for name in (name for name in group.names if kinds.setdefault(name, key) != key):
                raise EntryError(
                    (key,),
                    f"{name} is also under '{kinds[name]}', and a variable's dependence can be "
                    "given in only one way. Remove it from one of the two.",
                )
            if isinstance(group, nataf.Group) and content.get("model"):
                # Stored calls are found by their inputs' every digit, which the root search gave.
                group = replace(group, uses_closed_forms=False)
            groups.append(group)
    return groups
