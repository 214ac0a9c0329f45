"""The names that a problem file declares, and the nodes that they stand for."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any

from rbo_dist.errors import EntryError, InputError, KeyPath, unknown
from rbo_dist.fields import declared_name, element_names
from rbo_dist.problem import entries
from rbo_dist.problem.catalogue import Catalogue
from rbo_dist.problem.expressions.expression import NAME, Expression, parse
from rbo_dist.problem.expressions.graph import Graph
from rbo_dist.problem.expressions.vectors import Value, elements, require_size, size_of
from rbo_dist.problem.means import Averaging

SECTIONS = ("constants", "design", "random", "define")
_RISKS = {"pf": "the system's failure probability", "beta": "the system's reliability index"}


class Scope:
    """Declares every name; adds constants, design variables and their definitions to the graph.

    Random variables are bound by the caller, who then calls `add_definitions` again. `outputs` are
    the model's, each with its size or None. Definitions that hold a mean, `pf` or `beta` wait until
    the caller has set `averaging`.
    """

    def __init__(
        self,
        content: Mapping[str, Any],
        data: Sequence[str],
        catalogues: Mapping[str, Catalogue],
        outputs: Mapping[str, Any],
        model_inputs: Sequence[str],
    ) -> None:
        self.graph, self.catalogues = Graph(), catalogues
        self.nodes: dict[str, Value] = {}
        self.sections = {name: entries.mapping(content.get(name), (name,)) for name in SECTIONS}
        self.sections |= {"data": dict.fromkeys(data), "model": dict(outputs)}
        self.model_inputs = [declared_name(name) for name in model_inputs]
        self._section_of: dict[str, str] = {}
        self._added: dict[Expression, Value] = {}
        for section, declared in self.sections.items():
            for name in declared:
                self._declare(name, section)
        self.averaging: Averaging | None = None
        self.risk_names = [name for name in _RISKS if name not in self._section_of]
        if "pi" not in self._section_of:
            self.nodes["pi"] = self.graph.number(math.pi)
        self._definitions = {
            name: self._checked(entries.expression(value, (section, name)), (section, name))
            for section in ("constants", "define")
            for name, value in self.sections[section].items()
        }
        self._order = self._definition_order()
        # For each name that not every formula may use, why: "pf", "beta" or "mean".
        self._limited = {name: {name} for name in self.risk_names}
        for name in self._order:
            if reasons := self._limits(self._definitions[name]):
                self._limited[name] = reasons
        self.add_definitions()
        self.sizes = {
            name: self._size(entries.mapping(entry, key).get("size"), (*key, "size"))
            for section in ("design", "random")
            for name, entry in self.sections[section].items()
            if isinstance(entry, dict) and (key := (section, name))
        }
        self.sizes |= {n: self._size(size, ("model", "outputs", n)) for n, size in outputs.items()}
        for name in self.sections["design"]:
            self.bind(name, map(self.graph.design, self.elements(name)))
        for name in self.model_inputs:
            self._check_place(Expression((name,)), ("model",))
            self._forbid(Expression((name,)), ("model",), "model", "its own output")
        for name in outputs:
            self.bind(name, map(self.graph.output, self.elements(name)))
        self.add_definitions()

    def elements(self, name: str) -> list[str]:
        """The scalars that a variable or an output stands for."""
        return element_names(name, self.sizes.get(name))

    def bind(self, name: str, nodes: Iterable[int]) -> None:
        own = tuple(nodes)
        self.nodes[name] = own[0] if self.sizes.get(name) is None else own

    def scalars(self, names: Iterable[str]) -> dict[str, int]:
        """The node of each element of these names."""
        return {k: node for name in names for k, node in named(name, self.nodes[name]).items()}

    def add_definitions(self) -> None:
        """Add each definition whose names are all bound."""
        for name in self._order:
            definition = self._definitions[name]
            if name in self.nodes:
                continue
            if self._section_of[name] == "constants":
                value = self._fixed(self.sections["constants"][name], ("constants", name))
                numbers = self.graph.evaluate(elements(value), {})
                own = tuple(map(self.graph.constant, named(name, value), numbers))
                self.nodes[name] = own if isinstance(value, tuple) else own[0]
            elif name in self._limited:
                if self.averaging:
                    self.nodes[name] = self.add(definition, ("define", name))
            elif all(declared_name(used) in self.nodes for used in definition.names):
                self.nodes[name] = self.add(definition, ("define", name))

    def reached(self, expressions: Iterable[Expression]) -> set[str]:
        """Every name that the expressions use, directly, through definitions or the model."""
        names = self._through_definitions({name for e in expressions for name in _declared(e)})
        if names & self.sections["model"].keys():
            return self._through_definitions(names | set(self.model_inputs))
        return names

    def _through_definitions(self, names: set[str]) -> set[str]:
        for name in reversed(self._order):
            if name in names:
                names.update(_declared(self._definitions[name]))
        return names

    def add(self, expression: Expression, key: KeyPath) -> Value:
        if expression in self._added:  # as a parameter is, for each element of its variable
            return self._added[expression]
        self._check_place(expression, key)
        graph, names = self.graph, self._checked(expression, key).names
        with entries.at(key):
            known = {name: self.value(name) for name in names}
            first, mean = len(graph.nodes), self._mean if self.averaging else None
            value = expression.value_in(graph, known, mean)
        if self._limits(expression):  # reading must not call a model
            return value
        new = enumerate(graph.nodes[first:], first)
        fixed = [index for index, node in new if not (node.on_design or node.on_sample)]
        if any(math.isinf(number) for number in graph.evaluate(fixed, {})):
            raise EntryError(key, "a part of it is infinite. Look for a division by 0 or overflow.")
        self._added[expression] = value
        return value

    def value(self, name: str) -> Value:
        """Of a declared name, or of a catalogue's column."""
        if name in self.risk_names:
            self.nodes[name] = self.graph.risk(name)
        if name not in self.nodes:
            owner, _, column = name.partition(".")
            lookup = self.catalogues[owner].lookup(name, column)
            own = tuple(self.graph.apply(lookup, row) for row in elements(self.nodes[owner]))
            self.nodes[name] = own if isinstance(self.nodes[owner], tuple) else own[0]
        return self.nodes[name]

    def model_input(self, name: str) -> Value:
        """Such as `A`, `A[0]` or `beam.W`. A catalogue's own name gives the row's number."""
        with entries.at(("model",)):
            expression = self._checked(parse(name), ("model",), self.catalogues)
            return expression.value_in(self.graph, {n: self.value(n) for n in expression.names})

    def add_deterministic(self, expression: Expression, key: KeyPath) -> Value:
        if expression not in self._added or any(
            self.graph.nodes[node].on_sample for node in elements(self._added[expression])[:1]
        ):
            self._require_deterministic(expression, key)
        return self.add(expression, key)

    def _require_deterministic(self, expression: Expression, key: KeyPath) -> None:
        self._check_place(expression, key)
        names = {declared_name(name) for name in expression.names_outside_means}
        for name in reversed(self._order):
            if name in names:
                names.update(map(declared_name, self._definitions[name].names_outside_means))
        for section, what, remedy in (
            ("model", "an output of the model", "Write it as an expression of the design"),
            ("random", "a random variable", "Use a constant"),
            ("data", "a column of the data", "Use a constant"),
        ):
            for name in sorted(names & self.sections[section].keys())[:1]:
                if key[0] in ("cost", "constraints"):
                    remedy += f", or take an expectation, as in mean({name})"
                raise EntryError(key, f"cannot depend on {name}, {what}. {remedy}.")

    def _mean(self, graph: Graph, value: Value) -> Value:
        assert self.averaging is not None
        if isinstance(value, tuple) and not any(graph.nodes[node].on_sample for node in value):
            raise InputError(
                "mean(...) is an expectation, and nothing in this vector is random. For the "
                f"average of its elements, write sum(...)/{len(value)}."
            )
        return self.averaging.add(graph, value)

    def _limits(self, expression: Expression) -> set[str]:
        own = (self._limited.get(name, ()) for name in _declared(expression))
        return set().union(*own, ["mean"] * expression.has_mean)

    def _check_place(self, expression: Expression, key: KeyPath) -> None:
        if key[0] in ("cost", "define") or not (reasons := self._limits(expression)):
            return
        through = [
            n for n in _declared(expression) if n in self._limited and n in self._definitions
        ]
        how = f" (through {through[0]})" if through else ""
        for name in sorted(reasons & _RISKS.keys()):
            raise EntryError(
                key,
                f"uses {name}{how}, {_RISKS[name]}, which only the cost may use. To limit it, give "
                f"a 'target'. For a quantity of your own, declare {name} under 'constants'.",
            )
        if key[0] != "constraints":
            raise EntryError(
                key,
                f"takes a mean{how}, which only the cost, the constraints and their definitions "
                "under 'define' may. Write its value here, or use a constant.",
            )

    def parameter(self, value: Any, key: KeyPath) -> int:
        """A number or an expression of constants and the design."""
        return _scalar(self.add_deterministic(entries.expression(value, key), key), key)

    def parameters(self, value: Any, key: KeyPath, size: int | None) -> tuple[int, ...]:
        """The same for each element of a variable of this size. One number serves them all."""
        return _for_each(self.add_deterministic(entries.expression(value, key), key), key, size)

    def number(self, value: Any, key: KeyPath) -> float:
        """A number or an expression of constants."""
        return float(self.graph.evaluate([_scalar(self._fixed(value, key), key)], {})[0])

    def numbers(self, value: Any, key: KeyPath, size: int | None) -> list[float]:
        """The same for each element of a variable of this size."""
        return [*map(float, self.graph.evaluate(_for_each(self._fixed(value, key), key, size), {}))]

    def vector(self, value: Any, key: KeyPath) -> list[float]:
        """A list of numbers, or an expression of constants that gives one."""
        return [*map(float, self.graph.evaluate(elements(self._fixed(value, key)), {}))]

    def _fixed(self, value: Any, key: KeyPath) -> Value:
        expression = entries.expression(value, key)
        self._forbid(expression, key, "design", "a design variable")
        found = self.add_deterministic(expression, key)
        if not all(map(math.isfinite, self.graph.evaluate(elements(found), {}))):
            raise EntryError(key, f"{value} is not a finite number. Correct the expression.")
        return found

    def _size(self, value: Any, key: KeyPath) -> int | None:
        if value is None:
            return None
        if not (size := self.number(value, key)).is_integer():
            raise EntryError(key, f"must be a whole number, not {size:g}.")
        with entries.at(key):
            require_size(int(size))
        return int(size)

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

    def _checked(
        self, expression: Expression, key: KeyPath, rows: Collection[str] = ()
    ) -> Expression:
        """`rows` are the catalogues whose row number may be asked for."""
        for name in expression.names:
            owner, dot, _ = name.partition(".")
            if owner not in self._section_of and name != "pi" and name not in _RISKS:
                risks = _RISKS if key[0] in ("cost", "define") else ()
                raise EntryError(key, unknown("name", owner, [*self._section_of, *risks]))
            if dot and owner not in self.catalogues:
                reason = f"{owner} is no catalogue, so it has no columns. Correct '{name}'."
                raise EntryError(key, reason)
            if not dot and name in self.catalogues and name not in rows:
                columns = ", ".join(f"{name}.{c}" for c in [*self.catalogues[name].columns][:8])
                raise EntryError(key, f"{name} is a row of a catalogue. Use a column: {columns}.")
        return expression

    def _definition_order(self) -> list[str]:
        uses = {name: _declared(definition) for name, definition in self._definitions.items()}
        try:
            return [name for name in TopologicalSorter(uses).static_order() if name in uses]
        except CycleError as error:
            circle = error.args[1]
            raise EntryError(
                (self._section_of[circle[0]], circle[0]),
                f"these definitions run in a circle: {' -> '.join(circle[::-1])}. Break it.",
            ) from None


def named(name: str, value: Value) -> dict[str, int]:
    return dict(zip(element_names(name, size_of(value)), elements(value), strict=True))


def _declared(expression: Expression) -> list[str]:
    return [declared_name(name) for name in expression.names]


def _scalar(value: Value, key: KeyPath) -> int:
    if isinstance(value, tuple):
        raise EntryError(
            key,
            f"must be one number, and is a vector of {len(value)}. Reduce it, as in sum(L*A), or "
            "pick an element, as in A[0].",
        )
    return value


def _for_each(value: Value, key: KeyPath, size: int | None) -> tuple[int, ...]:
    if not isinstance(value, tuple):
        return (value,) * (size or 1)
    if len(value) != size:
        own = "has no size" if size is None else f"has the size {size}"
        raise EntryError(
            key,
            f"has {len(value)} elements, and the variable {own}. Give it 'size: {len(value)}', or "
            f"give {'one number' if size is None else f'{size} elements'} here.",
        )
    return value
