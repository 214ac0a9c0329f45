"""`mean(...)`: an expectation as an operation of the graph, so that any method can use it.

Its inputs are the parts of its argument that no sample enters: the design, constants and other
means. It is taken on fixed points, so it is smooth in them and the same in every run. The check
takes it again on fresh points.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.errors import EvaluationError
from rbo_dist.problem.data import Data
from rbo_dist.problem.expressions.graph import Graph
from rbo_dist.problem.expressions.operations import (
    ADD,
    COMPARISONS,
    DIVIDE,
    FUNCTIONS,
    MULTIPLY,
    NEGATE,
    SUBTRACT,
    Operation,
)
from rbo_dist.problem.expressions.vectors import Value
from rbo_dist.problem.means.points import Points, Rule, points_of
from rbo_dist.simulator.user_model import Answers, UserModel

# Points of a mean of formulas, of a model that takes arrays, and of one called point by point.
_POINTS, _MODEL_POINTS, _SINGLE_POINTS = 2**14, 2**12, 2**9
_UNDEFINED = 1e-6  # the probability up to which points without a value are left out
_BANDWIDTH = 0.15  # of a switch, in mean deviations of its margin; the bias is of fourth order
# Relative steps of differences: across a smoothed switch, and across a discrete variable's steps.
_SWITCH_STEP, _WIDE_STEP = 1e-5, 0.02
_ALIKE = 0.2  # differences at a narrow step and at a wide one that agree so well show no jump
_LEAST_SIZE = 1e-3  # of a design variable's width, for a difference near 0
_REMEMBERED_BYTES = 2**26  # of a model's answers, which the means of its outputs share
_REMEMBERED_VALUES = 4096  # of one mean; a discrete search comes back to its designs

_Inputs = tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Averaging:
    """What a problem's means are taken over. It adds them to the graph."""

    graph: Graph
    data: Data | None
    model: UserModel | None
    model_inputs: tuple[int, ...]
    model_outputs: tuple[int, ...]
    stepping: frozenset[int]  # discrete random variables whose steps move with the design
    widths: Mapping[int, float]  # of the design variables' bounds
    means: dict[int, "Mean"] = field(default_factory=dict)  # by their nodes
    _answers: dict[int, Answers] = field(default_factory=dict)

    def add(self, graph: Graph, value: Value) -> Value:
        """By element, for a vector."""
        return tuple(map(self._add, value)) if isinstance(value, tuple) else self._add(value)

    def _add(self, top: int) -> int:
        """Sums and fixed factors are taken out: a term of few variables is far more accurate."""
        graph, found, stack = self.graph, dict[int, int](), [top]
        while stack:
            operation, inputs, _, on_sample = graph.nodes[node := stack.pop()]
            if not on_sample:
                found[node] = node
            elif not self._is_linear(node):
                mean = Mean(self, node)
                found[node] = graph.apply(mean.operation, *mean.inputs)
                self.means.setdefault(found[node], mean)
            elif waiting := [source for source in inputs if source not in found]:
                stack += [node, *waiting]
            else:
                found[node] = graph.apply(operation, *(found[source] for source in inputs))
        return found[top]

    def _is_linear(self, node: int) -> bool:
        operation, inputs, _, _ = self.graph.nodes[node]
        random = [self.graph.nodes[source].on_sample for source in inputs]
        return node not in self.stepping and (
            operation in (ADD, SUBTRACT, NEGATE)
            or (operation == MULTIPLY and not all(random))
            or (operation == DIVIDE and not random[1])
        )

    def outputs(self, inputs: Floats, weights: Floats) -> Floats:
        """The model's (outputs, points) at its (points, inputs); NaN at a few unlikely ones."""
        assert self.model is not None
        if self.model.costly:
            raise EvaluationError("the mean of a costly model's output would take too many calls.")
        outputs = np.full((len(self.model_outputs), len(inputs)), np.nan)
        asked = np.flatnonzero(np.isfinite(inputs).all(axis=1))
        if (answers := self._answers.get(key := hash(inputs.tobytes()))) is None:
            if len(self._answers) * outputs.nbytes > _REMEMBERED_BYTES:
                self._answers.clear()
            tolerant = replace(self.model, errors_are_failures=True)
            answers = self._answers[key] = tolerant.answer(inputs[asked], with_gradients=False)
        if weights[asked[[*answers.errors]]].sum() > _UNDEFINED:
            worst = max(answers.errors, key=lambda position: weights[asked[position]])
            raise EvaluationError(
                f"the model gave no answer at {self.model.describe(inputs[asked[worst]])}: "
                f"{answers.errors[worst].reason}. A mean needs one at every likely point, so mend "
                "the model, or let it return a value there."
            )
        outputs[:, asked] = answers.values.T
        return outputs


class Mean:
    """The expectation of the node `term`, as a function of the values of the nodes `inputs`."""

    def __init__(self, over: Averaging, term: int, rule: Rule | None = None) -> None:
        self.over, self.term, graph = over, term, over.graph
        cone = self._cone([term])
        self.uses_model = not cone.isdisjoint(over.model_outputs)
        self._roots = [term, *over.model_inputs] if self.uses_model else [term]
        self._random = sorted(self._cone(self._roots) if self.uses_model else cone)
        read = {*self._roots, *(s for node in self._random for s in graph.nodes[node].inputs)}
        self.inputs = tuple(sorted(read - {*self._random}))
        columns = [graph.normal(name) for name in over.data.names] if over.data else []
        self._columns = {node: i for i, node in enumerate(columns) if node in self._random}
        given = {*self._columns, *over.model_outputs}
        self.normals = [n for n in self._random if not graph.nodes[n].inputs and n not in given]
        self.data = over.data if self._columns else None
        model = over.model if self.uses_model else None
        count = (_MODEL_POINTS if model.vectorized else _SINGLE_POINTS) if model else _POINTS
        self.is_costly = bool(model and model.costly)
        self.rule = rule or Rule(count)
        self._switches = [node for node in sorted(cone) if self._is_switch(node)]
        steps = [
            model.step if model else 0.0,
            _SWITCH_STEP * bool(self._switches),
            _WIDE_STEP * (not over.stepping.isdisjoint(self._random)),
        ]
        self._step = max(steps)  # 0 where the derivative of each term is exact and enough
        self._varies = [graph.nodes[node].on_design for node in self.inputs]
        self.value = lru_cache(_REMEMBERED_VALUES)(self._value)
        self._gradient = lru_cache(4)(self._exact_gradient)
        self._common = lru_cache(1)(self._free_of_design)
        self.operation = Operation(f"mean {term}", self._apply, self._partial)

    def on(self, rule: Rule) -> "Mean":
        return Mean(self.over, self.term, rule)

    def points(self, rule: Rule | None = None) -> Points:
        return points_of(rule or self.rule, len(self.normals), self.data)

    def terms(self, inputs: Sequence[float], points: Points) -> Floats:
        """What is averaged, at each point. NaN where it has no value."""
        return self._terms(self._known(inputs, points), points, smoothed=False)

    def _cone(self, roots: Sequence[int]) -> set[int]:
        """The nodes that a sample enters, from which the `roots` are computed."""
        nodes = self.over.graph.nodes
        return {node for node in self.over.graph.schedule(roots) if nodes[node].on_sample}

    def _is_switch(self, node: int) -> bool:
        """A `where` that the design and the sample both switch. No term's derivative shows that."""
        nodes = self.over.graph.nodes
        if nodes[node].operation != FUNCTIONS["where"]:
            return False
        test = nodes[nodes[node].inputs[0]]
        return test.on_design and test.on_sample and test.operation != COMPARISONS["=="]

    def _apply(self, *inputs: Any) -> Any:
        return _looped(self.value, inputs)

    def _partial(self, index: int, inputs: Sequence[Any], _: Any) -> Any:
        if self._step:
            return _looped(lambda own: self._difference(index, own), inputs)
        return _looped(lambda own: self._gradient(own, self._varies[index])[index], inputs)

    def _value(self, inputs: _Inputs) -> float:
        points = self.points()
        return average(self._terms(self._known_here(inputs), points, smoothed=True), points.weights)

    def _exact_gradient(self, inputs: _Inputs, by_design: bool) -> dict[int, float]:
        """By the inputs that follow the design, or by the others."""
        points, places = self.points(), [i for i, v in enumerate(self._varies) if v == by_design]
        known = self._known_here(inputs) if by_design else self._known(inputs, points)
        variables = [self.inputs[place] for place in places]
        (terms,), (partials,) = self.over.graph.differentiate([self.term], known, variables)
        # Adding 0 times a term spreads a number over the points, and keeps what is undefined so.
        return {
            place: average(partials.get(i, 0.0) + 0.0 * terms, points.weights)
            for i, place in enumerate(places)
        }

    def _difference(self, index: int, inputs: _Inputs) -> float:
        """A model's output may jump, which a narrow step passes over at nearly every point."""
        narrow = self._quotient(index, inputs, self._step)
        if not (self.uses_model and self._step < _WIDE_STEP / 2):
            return narrow
        wide = self._quotient(index, inputs, _WIDE_STEP)
        if abs(wide - narrow) <= _ALIKE * abs(wide):
            return narrow
        # A step that is too wide for a smooth mean gives another result at half its width.
        half = self._quotient(index, inputs, _WIDE_STEP / 2)
        return (
            wide if abs(wide - half) < min(abs(half - narrow), 2 * _ALIKE * abs(wide)) else narrow
        )

    def _quotient(self, index: int, inputs: _Inputs, share: float) -> float:
        """Central, or to the one side on which the mean has a value."""
        least = _LEAST_SIZE * self.over.widths.get(self.inputs[index], 0.0)
        step, found = share * (max(abs(inputs[index]), least) or 1.0), dict[float, float]()
        for move in (step, -step, 0.0):
            try:
                value = self.value((*inputs[:index], inputs[index] + move, *inputs[index + 1 :]))
            except EvaluationError:
                continue
            found |= {move: value} if np.isfinite(value) else {}
            if len(found) == 2:
                (first, here), (second, there) = found.items()
                return (here - there) / (first - second)
        return np.nan

    def _known(self, inputs: Sequence[float], points: Points) -> dict[int, Any]:
        known: dict[int, Any] = dict(zip(self.inputs, map(np.float64, inputs), strict=True))
        known |= dict(zip(self.normals, points.normals, strict=True))
        if points.columns is not None:
            known |= {node: points.columns[i] for node, i in self._columns.items()}
        return known

    def _known_here(self, inputs: _Inputs) -> dict[int, Any]:
        """On the mean's own points, with what the design does not enter computed only once."""
        fixed = tuple(0.0 if varies else v for v, varies in zip(inputs, self._varies, strict=True))
        return self._known(inputs, self.points()) | self._common(fixed)

    def _free_of_design(self, inputs: _Inputs) -> dict[int, Any]:
        nodes = self.over.graph.nodes
        read = {s for node in self._random if nodes[node].on_design for s in nodes[node].inputs}
        free = [
            n for n in self._random if not nodes[n].on_design and n in {*read, *self._roots[1:]}
        ]
        values = self.over.graph.evaluate(free, self._known(inputs, self.points()))
        return dict(zip(free, values, strict=True))

    def _terms(self, known: dict[int, Any], points: Points, smoothed: bool) -> Floats:
        over, shape = self.over, points.weights.shape
        if self.uses_model:
            values = over.graph.evaluate(over.model_inputs, known)
            inputs = np.column_stack([np.broadcast_to(value, shape) for value in values])
            known |= zip(over.model_outputs, over.outputs(inputs, points.weights), strict=True)
        for node in self._switches if smoothed else ():
            known[node] = _smoothed_switch(over.graph, node, known, points.weights)
        return np.broadcast_to(over.graph.evaluate([self.term], known)[0], shape)


def average(terms: Floats, weights: Floats) -> float:
    """NaN unless the terms without a value are negligibly unlikely."""
    with np.errstate(all="ignore"):
        if np.isfinite(total := weights @ terms):
            return float(total)
        finite = np.isfinite(terms)
        is_defined = weights[~finite].sum() <= _UNDEFINED
        return float(weights[finite] @ terms[finite]) if is_defined else np.nan


def _smoothed_switch(graph: Graph, node: int, known: Mapping[int, Any], weights: Floats) -> Any:
    """where(a > b, first, second), with a normal kernel of fourth order in place of the step."""
    test, *branches = graph.nodes[node].inputs
    wanted = [node, *graph.nodes[test].inputs, *branches]
    sharp, left, right, first, second = graph.evaluate(wanted, known)
    with np.errstate(all="ignore"):
        margin = left - right if ">" in graph.nodes[test].operation.name else right - left
        z = margin / (_BANDWIDTH * average(np.abs(margin - average(margin, weights)), weights))
        share = special.ndtr(z) + z * np.exp(-z * z / 2) / np.sqrt(8 * np.pi)
        blend = share * first + (1 - share) * second
    return np.where(np.isfinite(blend), blend, sharp)


def _looped(function: Any, inputs: Sequence[Any]) -> Any:
    """`function` of one tuple of numbers, for inputs that may be arrays."""
    if not any(np.ndim(value) for value in inputs):
        return np.float64(function(tuple(map(float, inputs))))
    columns = np.broadcast_arrays(*inputs)
    rows = np.column_stack([column.ravel() for column in columns]).tolist()
    return np.array([function(tuple(row)) for row in rows]).reshape(columns[0].shape)
