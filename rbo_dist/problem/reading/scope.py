"""The names that a problem file declares, and the nodes that they stand for."""

import math
from collections.abc import Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any

from rbo_dist.errors import EntryError, KeyPath, unknown
from rbo_dist.problem import entries
from rbo_dist.problem.expressions.expression import NAME, Expression
from rbo_dist.problem.expressions.graph import Graph
from rbo_dist.simulator.user_model import UserModel

SECTIONS = ("constants", "design", "random", "define")


class Scope:
    """Declares every name; adds constants, design variables and their definitions to the graph.

    Random variables are bound by the caller, who then calls `add_definitions` again.
    """

    def __init__(
        self, content: Mapping[str, Any], data: Sequence[str] = (), model: UserModel | None = None
    ) -> None:
        self.graph = Graph()
        self.nodes: dict[str, int] = {}
        self.sections = {name: entries.mapping(content.get(name), (name,)) for name in SECTIONS}
        self.sections["data"] = dict.fromkeys(data)
        self.sections["model"] = dict.fromkeys(model.outputs if model else ())
        self.model_inputs = model.inputs if model else ()
        self._section_of: dict[str, str] = {}
        for section, declared in self.sections.items():
            for name in declared:
                self._declare(name, section)
        if "pi" not in self._section_of:
            self.nodes["pi"] = self.graph.number(math.pi)
        self._definitions = {
            name: self._checked(entries.expression(value, (section, name)), (section, name))
            for section in ("constants", "define")
            for name, value in self.sections[section].items()
        }
        self._order = self._definition_order()
        self.nodes.update({name: self.graph.design(name) for name in self.sections["design"]})
        for name in self.model_inputs:
            self._forbid(Expression((name,)), ("model",), "model", "its own output")
        self.nodes.update({name: self.graph.output(name) for name in self.sections["model"]})
        self.add_definitions()

    def add_definitions(self) -> None:
        """Add each definition whose names are all bound."""
        for name in self._order:
            definition = self._definitions[name]
            if name in self.nodes:
                continue
            if self._section_of[name] == "constants":
                value = self.number(self.sections["constants"][name], ("constants", name))
                self.nodes[name] = self.graph.constant(name, value)
            elif all(used in self.nodes for used in definition.names):
                self.nodes[name] = self.add(definition, ("define", name))

    def reached(self, expressions: Iterable[Expression]) -> set[str]:
        """Every name that the expressions use, directly, through definitions or the model."""
        names = self._through_definitions({name for e in expressions for name in e.names})
        if names & self.sections["model"].keys():
            return self._through_definitions(names | set(self.model_inputs))
        return names

    def _through_definitions(self, names: set[str]) -> set[str]:
        for name in reversed(self._order):
            if name in names:
                names.update(self._definitions[name].names)
        return names

    def add(self, expression: Expression, key: KeyPath) -> int:
        node = self._checked(expression, key).add_to(self.graph, self.nodes)
        fixed = [
            step
            for step in self.graph.schedule([node], self.nodes.values())
            if not (self.graph.nodes[step].on_design or self.graph.nodes[step].on_sample)
        ]
        if any(math.isinf(value) for value in self.graph.evaluate(fixed, {})):
            raise EntryError(key, "a part of it is infinite. Look for a division by 0 or overflow.")
        return node

    def add_deterministic(self, expression: Expression, key: KeyPath) -> int:
        if found := sorted(self.reached([expression]) & self.sections["model"].keys()):
            raise EntryError(
                key,
                f"cannot depend on {found[0]}, an output of the model, which only failure modes "
                "may use. Write it as an expression of the design.",
            )
        self._forbid(expression, key, "random", "a random variable")
        self._forbid(expression, key, "data", "a column of the data")
        return self.add(expression, key)

    def parameter(self, value: Any, key: KeyPath) -> int:
        """A number or an expression of constants and the design."""
        return self.add_deterministic(entries.expression(value, key), key)

    def number(self, value: Any, key: KeyPath) -> float:
        """A number or an expression of constants."""
        expression = entries.expression(value, key)
        self._forbid(expression, key, "design", "a design variable")
        (result,) = self.graph.evaluate([self.add_deterministic(expression, key)], {})
        if not math.isfinite(result):
            raise EntryError(key, f"{value} is not a finite number. Correct the expression.")
        return float(result)

    def _forbid(self, expression: Expression, key: KeyPath, section: str, what: str) -> None:
        if found := sorted(self.reached([expression]) & self.sections[section].keys()):
            raise EntryError(key, f"cannot depend on {found[0]}, {what}. Use a constant.")

    def _declare(self, name: str, section: str) -> None:
        if not isinstance(name, str) or not NAME.fullmatch(name):
            raise EntryError(
                (section, name), "a name is letters, digits and '_', and starts with no digit."
            )
        if name in self._section_of:
            raise EntryError(
                (section, name), f"is also declared under '{self._section_of[name]}'. Rename one."
            )
        self._section_of[name] = section

    def _checked(self, expression: Expression, key: KeyPath) -> Expression:
        for name in expression.names:
            if name not in self._section_of and name != "pi":
                raise EntryError(key, unknown("name", name, self._section_of))
        return expression

    def _definition_order(self) -> list[str]:
        uses = {name: definition.names for name, definition in self._definitions.items()}
        try:
            return [name for name in TopologicalSorter(uses).static_order() if name in uses]
        except CycleError as error:
            circle = error.args[1]
            raise EntryError(
                (self._section_of[circle[0]], circle[0]),
                f"these definitions run in a circle: {' -> '.join(circle[::-1])}. Break it.",
            ) from None
