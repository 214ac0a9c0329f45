"""A random variable's marginal distribution, and how a family's function builds one."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rbo_dist.errors import KeyPath
from rbo_dist.problem.distributions.discrete import DiscreteForm, narrow_mass, rarest_last
from rbo_dist.problem.distributions.standard_forms import NORMAL, StandardForm, standard_form
from rbo_dist.problem.expressions.expression import parse
from rbo_dist.problem.expressions.graph import Graph
from rbo_dist.problem.expressions.operations import ADD, MULTIPLY, Operation


@dataclass(frozen=True)
class Requirement:
    """A node that must be positive for a variable's parameters to make sense."""

    node: int
    key: KeyPath
    text: str
    allows_zero: bool = False


@dataclass(frozen=True)
class Marginal:
    """A random variable's distribution, as nodes that may depend on the design."""

    form: StandardForm
    location: int | None
    scale: int
    shapes: tuple[int, ...]
    requirements: tuple[Requirement, ...]
    characteristic: float | None = None  # the fractile that a partial factor refers to
    is_fixed: bool = False  # whether it has no spread at any design
    family: str = ""  # the entry's `dist`
    unit: str = ""
    parent: "Marginal | None" = None  # one draw, of which this is the greatest or the least
    is_positive: bool = False  # whether it is known never to be negative

    @property
    def is_discrete(self) -> bool:
        return isinstance(self.form, DiscreteForm)

    def has_moving_steps(self, graph: Graph) -> bool:
        """Whether the design sets a discrete variable's probabilities, which no gradient shows."""
        if not isinstance(self.form, DiscreteForm):
            return False
        # A value that passes a limit changes the probabilities too.
        first = 0 if "truncated" in self.form.name else self.form.listed
        return any(graph.nodes[node].on_design for node in self.shapes[first:])

    def sampled_form(self, graph: Graph, normal: int) -> StandardForm:
        """`form`, unless a discrete variable's values can be put in a better order for sampling."""
        form = self.form
        # Dependence needs the values in their order, and gives no variable a bare normal for it.
        if isinstance(form, DiscreteForm) and form.listed and not graph.nodes[normal].inputs:
            steps = form.steps(graph.evaluate(self.shapes, {}))
            if not self.has_moving_steps(graph) and narrow_mass(steps):
                return rarest_last(form)
        return form

    def add_value(self, graph: Graph, normal: int) -> int:
        """The variable itself, given the node of its (correlated) standard normal."""
        standard = self.sampled_form(graph, normal).standard
        return self.add_scaled(graph, graph.apply(standard, normal, *self.shapes))

    def normal_in(self, graph: Graph, value: int) -> int:
        """The node from which `add_value` made `value`."""
        scaled = value if self.location is None else graph.nodes[value].inputs[1]
        return graph.nodes[graph.nodes[scaled].inputs[1]].inputs[0]

    def add_scaled(self, graph: Graph, standard: int) -> int:
        scaled = graph.apply(MULTIPLY, self.scale, standard)
        return scaled if self.location is None else graph.apply(ADD, self.location, scaled)

    def parameters(self, graph: Graph, design: Mapping[int, Any]) -> list[Any]:
        """Location, scale and then the shapes, at a design given as `Formulas.at_design`."""
        location = 0.0 if self.location is None else graph.evaluate([self.location], design)[0]
        return [location, *graph.evaluate([self.scale, *self.shapes], design)]

    def at(self, graph: Graph, design: Mapping[int, Any], normal: Any) -> Any:
        """The variable's values where its own standard normal is `normal`."""
        location, scale, *shapes = self.parameters(graph, design)
        with np.errstate(all="ignore"):
            return location + scale * self.form.standard.apply(normal, *shapes)


class Given:
    """A variable's parameters, which may follow the design.

    Where a value is asked for, give a formula of the parameters' names, or a node from `apply`.
    """

    def __init__(self, nodes: Mapping[str, int], key: KeyPath, graph: Graph) -> None:
        self.nodes, self._key, self._graph = dict(nodes), key, graph
        self._needs: list[Requirement] = []
        self._spread: int | None = None

    def node(self, value: str | int) -> int:
        if not isinstance(value, str):
            return value
        constants = {"pi": self._graph.number(math.pi)} if "pi" in value else {}
        return parse(value).add_to(self._graph, constants | self.nodes)

    def define(self, name: str, value: str | int) -> None:
        """Adds a name for later formulas."""
        self.nodes[name] = self.node(value)

    def apply(self, operation: Operation, *values: str | int) -> int:
        return self._graph.apply(operation, *map(self.node, values))

    def require(self, value: str | int, text: str, *place: str | int) -> None:
        """The variable is refused with this text unless the value is positive."""
        self._needs.append(Requirement(self.node(value), (*self._key, *place), text))

    def require_positive(self, name: str) -> None:
        text = f"'{name}' must be positive"
        self._needs.append(Requirement(self.nodes[name], (*self._key, name), text))

    def require_spread(self, value: str, text: str = "") -> None:
        """The value must not be negative, and at 0 the variable is a constant."""
        key = (*self._key, value) if value in self.nodes else self._key
        text = text or f"'{value}' must be positive, or 0 for a constant"
        self._spread = self.node(value)
        self._needs.append(Requirement(self._spread, key, text, allows_zero=True))

    @property
    def spread_follows_design(self) -> bool:
        return self._spread is not None and self._graph.nodes[self._spread].on_design

    @property
    def is_fixed(self) -> bool:
        if self._spread is None or self.spread_follows_design:
            return False
        return bool(self._graph.evaluate([self._spread], {})[0] == 0)

    def constant(self, value: str | int) -> Marginal:
        """It keeps its standard normal, so that a sweep's runs all have the same variables."""
        zero, needs = self.node("0"), tuple(self._needs)
        return Marginal(NORMAL, self.node(value), zero, (), needs, is_fixed=True)

    def marginal(
        self,
        form: str | StandardForm,
        *,
        location: str | int | None = None,
        scale: str | int = "1",
        shapes: Sequence[str | int] = (),
    ) -> Marginal:
        """The distribution `scipy.stats.<form>(*shapes, loc=location, scale=scale)`."""
        return Marginal(
            standard_form(form) if isinstance(form, str) else form,
            None if location is None else self.node(location),
            self.node(scale),
            tuple(map(self.node, shapes)),
            tuple(self._needs),
        )
