"""All of a problem's formulas as one list of operations, with values and exact derivatives.

A node is an index into that list, and comes after its inputs. Equal subexpressions share a node.
Nothing is simplified, as a computer algebra system would: `sqrt(X)^2` stays undefined for X < 0.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rbo_dist.problem.expressions.operations import (
    ADD,
    DIVIDE,
    MULTIPLY,
    NEGATE,
    POWER,
    SUBTRACT,
    Operation,
)
from rbo_dist.problem.expressions.tape import Tape, chain

_LARGEST_UNROLLED_POWER = 8  # products are faster than pow, but each adds rounding
# Products of the chain rule. Fewer take no time, and one order of summing keeps their digits.
_CHEAP_FORWARD = 4000

_Plan = tuple[tuple[int, ...], frozenset[int]]  # the outputs, and the known nodes


class Node(NamedTuple):
    operation: Operation
    inputs: tuple[int, ...]
    on_design: bool
    on_sample: bool


class Graph:
    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._index: dict[tuple[Operation, tuple[int, ...]], int] = {}
        self._literals: dict[int, float] = {}
        self._schedules: dict[_Plan, list[int]] = {}
        self._tapes: dict[tuple[_Plan, tuple[int, ...]], Tape] = {}
        self._sweeps: dict[tuple[_Plan, tuple[int, ...]], list[list[int]] | None] = {}

    def copy(self) -> "Graph":
        """With the same nodes, for adding more without touching a graph that runs share."""
        other = Graph()
        other.nodes, other._index = list(self.nodes), dict(self._index)
        other._literals = dict(self._literals)
        return other

    def with_values(self, values: Mapping[int, float]) -> "Graph":
        """With the same node numbers, and constants in place of these design variables."""
        other = Graph()
        other._literals = dict(self._literals)
        for index, (operation, inputs, on_design, on_sample) in enumerate(self.nodes):
            if index in values:
                other.constant(f"{operation.name.removeprefix('design ')} (held)", values[index])
                continue
            on_design = any(other.nodes[own].on_design for own in inputs) if inputs else on_design
            other._add(Node(operation, inputs, on_design, on_sample))
        return other

    def with_operations(self, operations: Mapping[int, Operation]) -> "Graph":
        """With the same node numbers, and other operations at these nodes."""
        other = Graph()
        other._literals = dict(self._literals)
        for index, node in enumerate(self.nodes):
            other._add(node._replace(operation=operations.get(index, node.operation)))
        return other

    def number(self, value: float) -> int:
        node = self._leaf(f"number {float(value)!r}", value)
        self._literals[node] = value
        return node

    def constant(self, name: str, value: float) -> int:
        """Unlike a number, never merged or unrolled: its value cannot change compiled code."""
        return self._leaf(f"constant {name} {float(value)!r}", value)

    def design(self, name: str) -> int:
        return self._leaf(f"design {name}", np.nan, on_design=True)

    def normal(self, name: str) -> int:
        return self._leaf(f"normal {name}", np.nan, on_sample=True)

    def output(self, name: str) -> int:
        """An output of the user's model: NaN, unless the caller gives its value."""
        return self._leaf(f"output {name}", np.nan, on_design=True, on_sample=True)

    def risk(self, name: str) -> int:
        """The system's `pf` or `beta` in a cost: NaN, unless the caller gives its value."""
        return self._leaf(f"risk {name}", np.nan, on_design=True)

    def apply(self, operation: Operation, *inputs: int) -> int:
        if operation == POWER:
            exponent = self._literals.get(inputs[1], 0.0)
            if float(exponent).is_integer() and 1 <= exponent <= _LARGEST_UNROLLED_POWER:
                return self._integer_power(inputs[0], int(exponent))
        on_design = any(self.nodes[node].on_design for node in inputs)
        on_sample = any(self.nodes[node].on_sample for node in inputs)
        return self._add(Node(operation, inputs, on_design, on_sample))

    def schedule(self, outputs: Iterable[int], known: Iterable[int] = ()) -> list[int]:
        """The nodes to compute, in order, to get `outputs` from `known`."""
        key = (tuple(outputs), frozenset(known))
        if key not in self._schedules:
            needed: set[int] = set()
            stack = list(key[0])
            while stack:
                node = stack.pop()
                if node not in needed and node not in key[1]:
                    needed.add(node)
                    stack.extend(self.nodes[node].inputs)
            self._schedules[key] = sorted(needed)
        return self._schedules[key]

    def evaluate(self, outputs: Sequence[int], known: Mapping[int, Any]) -> list[Any]:
        """Values of `outputs`. Undefined ones are NaN, which the caller must look for."""
        return self._tape(outputs, known, ()).values(known)

    def differentiate(
        self, outputs: Sequence[int], known: Mapping[int, Any], variables: Sequence[int]
    ) -> tuple[list[Any], list[dict[int, Any]]]:
        """Values of `outputs`, and their nonzero derivatives by position in `variables`.

        Any of these arrays may also be another of them, or a known one.
        """
        if (sweeps := self._reverse_sweeps(outputs, known, variables)) is None:
            return self._tape(outputs, known, variables).derivatives(known)
        with np.errstate(all="ignore"):
            values = dict(known)
            for node in self.schedule(outputs, known):
                operation, inputs, _, _ = self.nodes[node]
                values[node] = operation.apply(*[values[source] for source in inputs])
            positions = {node: i for i, node in enumerate(variables)}
            gradients = [self._reverse(sweep, values, positions) for sweep in sweeps]
        return [values[node] for node in outputs], gradients

    def is_affine(self, output: int) -> bool:
        """Whether the node is, by its form, a constant plus multiples of design variables."""
        for node in self.schedule([output]):
            operation, inputs, _, _ = self.nodes[node]
            varying = [self.nodes[source].on_design for source in inputs]
            if any(varying) and not (
                operation in (ADD, SUBTRACT, NEGATE)
                or (operation == MULTIPLY and not all(varying))
                or (operation == DIVIDE and not varying[1])
            ):
                return False
        return True

    def _tape(self, outputs: Sequence[int], known: Iterable[int], variables: Sequence[int]) -> Tape:
        plan = (tuple(outputs), frozenset(known))
        if (tape := self._tapes.get(key := (plan, tuple(variables)))) is None:
            order = self.schedule(*plan)
            read = {*outputs}.union(*(self.nodes[node].inputs for node in order))
            steps = ((node, *self.nodes[node][:2]) for node in order)
            tape = self._tapes[key] = Tape(steps, outputs, read & plan[1], variables)
        return tape

    def _reverse(
        self, sweep: Sequence[int], values: Mapping[int, Any], positions: Mapping[int, int]
    ) -> dict[int, Any]:
        """The derivatives of the sweep's first node."""
        adjoints: dict[int, Any] = dict.fromkeys(sweep, 0.0) | dict.fromkeys(sweep[:1], 1.0)
        for node in (node for node in sweep if node not in positions):
            operation, inputs, _, _ = self.nodes[node]
            arguments, adjoint = [values[source] for source in inputs], adjoints.pop(node)
            for position, source in enumerate(inputs):
                if source in adjoints:
                    partial = operation.partial(position, arguments, values[node])
                    adjoints[source] = adjoints[source] + chain(partial, adjoint)
        return {positions[node]: adjoint for node, adjoint in adjoints.items()}

    def _reverse_sweeps(
        self, outputs: Sequence[int], known: Iterable[int], variables: Sequence[int]
    ) -> list[list[int]] | None:
        """For each output, the nodes from it down to the variables; None if forward is cheaper.

        Forward mode carries every variable through every node, which is quadratic on a long sum.
        Reverse mode visits a node once for each output that reads it.
        """
        plan = (tuple(outputs), frozenset(known))
        if (key := (plan, tuple(variables))) in self._sweeps:
            return self._sweeps[key]
        order = self.schedule(*plan)
        # Sets of variables and of outputs, as the bits of integers.
        below = defaultdict(int, {node: 1 << i for i, node in enumerate(variables)})
        above = defaultdict(int, {node: 1 << i for i, node in enumerate(outputs)})
        edges = [(node, source) for node in order for source in self.nodes[node].inputs]
        for node, source in edges:
            below[node] |= below[source]
        for node, source in reversed(edges):
            above[source] |= above[node]
        forward = sum(below[source].bit_count() for _, source in edges)
        reverse = sum(above[node].bit_count() for node, source in edges if below[source])
        sweeps = None
        if forward > max(_CHEAP_FORWARD, 2 * reverse):
            cones = ({*self.schedule([output], plan[1])} for output in outputs)
            reads = (cone.union(*(self.nodes[node].inputs for node in cone)) for cone in cones)
            sweeps = [
                sorted((node for node in {output, *own} if below[node]), reverse=True)
                for output, own in zip(outputs, reads, strict=True)
            ]
        self._sweeps[key] = sweeps
        return sweeps

    def _leaf(
        self, name: str, value: float, on_design: bool = False, on_sample: bool = False
    ) -> int:
        number = np.float64(value)
        operation = Operation(name, lambda: number, lambda *_: 0.0)
        return self._add(Node(operation, (), on_design, on_sample))

    def _add(self, node: Node) -> int:
        index = self._index.setdefault((node.operation, node.inputs), len(self.nodes))
        if index == len(self.nodes):
            self.nodes.append(node)
        return index

    def _integer_power(self, base: int, exponent: int) -> int:
        if exponent == 1:
            return base
        half = self._integer_power(base, exponent // 2)
        square = self.apply(MULTIPLY, half, half)
        return self.apply(MULTIPLY, square, base) if exponent % 2 else square
