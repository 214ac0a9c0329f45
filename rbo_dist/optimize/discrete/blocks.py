"""The design as a choice of one option from each block, and which formulas depend on which block.

A block is one variable, or a few discrete ones that act together, with their combinations as its
options. A continuous variable's options are a grid, between whose points the master may blend. The
options of all blocks, one block after another, are the master's columns.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbo_dist.arrays import Floats, Indices, Mask
from rbo_dist.optimize.discrete.batch import design_values, risk_nodes
from rbo_dist.problem.expressions.operations import ADD, DIVIDE, MULTIPLY, NEGATE, SUBTRACT
from rbo_dist.problem.problem import Problem

_MOST_COMBINATIONS = 1000  # of one block; each is evaluated on a sample for every cut
_GRID = 49  # points; blending two of them errs by about 0.2% on bounds that span a factor of 100
# Of a variable with very many values: all those this near the start, and then ever fewer.
_MOST_VALUES, _NEAR_VALUES, _THINNING = 1000, 100, 1.04


@dataclass(frozen=True, eq=False)
class Block:
    variables: list[int]
    options: Floats  # (options, variables)
    is_discrete: bool
    columns: slice


class Blocks:
    def __init__(self, problem: Problem, start: Floats) -> None:
        self.problem, space = problem, problem.space
        self._design = {node: i for i, node in enumerate(problem.formulas.design.values())}
        values = {
            i: _thinned(c.values, c.position(start[i]), bool(c.names))
            for i, c in space.choices.items()
        }
        # Whether every allowed design is a choice of options.
        self.is_complete = all(len(values[i]) == len(c.values) for i, c in space.choices.items())
        modes = [*problem.formulas.modes.values()]
        of_cut_sets = {cut: self._variables(modes[m] for m in cut) for cut in problem.cut_sets}
        assert problem.objective is not None
        nodes = [problem.objective.node, *(each.node for each in space.constraints)]
        of_terms = [self._variables([term]) for node in nodes for term in self._terms(node)]
        self.blocks: list[Block] = []
        for own in _merged(len(start), {*of_cut_sets.values(), *of_terms}, values):
            lists = [
                values[i] if i in values else _grid(space.lower[i], space.upper[i]) for i in own
            ]
            options = np.array([*itertools.product(*lists)])
            columns = slice(self.size, self.size + len(options))
            self.blocks.append(Block(own, options, own[0] in values, columns))
        self._owner = {i: number for number, b in enumerate(self.blocks) for i in b.variables}
        self.of_cut_set = {cut: self._blocks(own) for cut, own in of_cut_sets.items()}
        # Whether the cost and the constraints are sums of functions of single blocks.
        self.is_additive = all(len(self._blocks(own)) <= 1 for own in of_terms)

    def __iter__(self) -> Iterator[Block]:
        return iter(self.blocks)

    @property
    def size(self) -> int:
        return self.blocks[-1].columns.stop if self.blocks else 0

    @cached_property
    def discrete(self) -> list[int]:
        return [number for number, block in enumerate(self) if block.is_discrete]

    @cached_property
    def is_whole(self) -> Mask:
        """(columns,)"""
        return np.concatenate([np.full(len(block.options), block.is_discrete) for block in self])

    @property
    def combinations(self) -> int:
        """Of the discrete blocks."""
        return math.prod(len(self.blocks[number].options) for number in self.discrete)

    def is_tabulated(self, cut_set: tuple[int, ...]) -> bool:
        """Whether its probability is a function of one discrete block, or of none."""
        own = self.of_cut_set[cut_set]
        return len(own) <= 1 and all(self.blocks[number].is_discrete for number in own)

    def of_event(self, event: int) -> set[int]:
        return set().union(*(self.of_cut_set[cut] for cut in self.problem.events[event].cut_sets))

    def chosen(self, x: Floats) -> Indices:
        """Each block's column, the nearest to `x`."""
        width = self.problem.space.width
        distances = (
            abs((b.options - x[b.variables]) / width[b.variables]).sum(axis=1) for b in self
        )
        return np.array(
            [b.columns.start + own.argmin() for b, own in zip(self, distances, strict=True)]
        )

    def design(self, weights: Floats) -> Floats:
        """From the master's weight on each column."""
        x = np.empty(len(self._design))
        for block in self:
            own = weights[block.columns]
            x[block.variables] = (
                block.options[own.argmax()] if block.is_discrete else own @ block.options
            )
        return self.problem.space.clip(x)

    def varied(self, x: Floats, number: int) -> Floats:
        """`x` with each option of one block, (options, design)."""
        block = self.blocks[number]
        designs = np.tile(x, (len(block.options), 1))
        designs[:, block.variables] = block.options
        return designs

    def ranks(self, x: Floats, number: int) -> Indices:
        """How many places each option of a block lies from that of `x`. Rows go by cost."""
        block, problem = self.blocks[number], self.problem
        ranks = np.arange(len(block.options))
        if len(block.variables) > 1 or problem.space.is_row[block.variables[0]]:
            assert problem.objective is not None
            given = dict.fromkeys(risk_nodes(problem).values(), 0.0)
            (costs,) = design_values(
                problem, [problem.objective.node], self.varied(x, number), given
            )
            ranks[np.argsort(costs, kind="stable")] = ranks.copy()
        return np.asarray(ranks - ranks[self.chosen(x)[number] - block.columns.start])

    def _variables(self, nodes: Iterable[int]) -> frozenset[int]:
        formulas = self.problem.formulas
        cone = formulas.graph.schedule(formulas.with_model_inputs(nodes))
        return frozenset(self._design[node] for node in cone if node in self._design)

    def _blocks(self, variables: Iterable[int]) -> frozenset[int]:
        return frozenset(self._owner[i] for i in variables)

    def _terms(self, root: int) -> Iterator[int]:
        """The nodes of which `root` is a weighted sum."""
        nodes, waiting, seen = self.problem.formulas.graph.nodes, [root], set()
        while waiting:
            if (node := waiting.pop()) in seen or not nodes[node].on_design:
                continue
            seen.add(node)
            operation, inputs, _, _ = nodes[node]
            varies = [nodes[source].on_design for source in inputs]
            is_scaled = operation == MULTIPLY or (operation == DIVIDE and varies[0])
            if operation in (ADD, SUBTRACT, NEGATE) or (is_scaled and sum(varies) == 1):
                waiting += inputs
            else:
                yield node


def _merged(
    count: int, supports: set[frozenset[int]], values: dict[int, Floats]
) -> Sequence[list[int]]:
    """Discrete variables that share a formula join, while their combinations are few."""
    joined = {i: frozenset([i]) for i in range(count)}
    for support in sorted(supports, key=lambda own: (len(own), sorted(own))):
        union = frozenset().union(*(joined[i] for i in support))
        if (
            union <= values.keys()
            and math.prod(len(values[i]) for i in union) <= _MOST_COMBINATIONS
        ):
            joined |= dict.fromkeys(union, union)
    return sorted(map(sorted, set(joined.values())))


def _thinned(values: Floats, middle: int, keeps_all: bool) -> Floats:
    if keeps_all or len(values) <= _MOST_VALUES:
        return values
    count = math.ceil(math.log(len(values) / _NEAR_VALUES, _THINNING)) + 1
    offsets = np.append(np.arange(_NEAR_VALUES), _NEAR_VALUES * _THINNING ** np.arange(count))
    kept = np.clip(middle + np.append(offsets, -offsets).astype(int), 0, len(values) - 1)
    return values[np.unique(kept)]


def _grid(lower: float, upper: float) -> Floats:
    if lower > 0:
        return np.geomspace(lower, upper, _GRID)
    # A size whose bound is 0 needs the finer points there.
    return lower + (upper - lower) * np.linspace(0, 1, _GRID) ** (2 if lower == 0 else 1)
