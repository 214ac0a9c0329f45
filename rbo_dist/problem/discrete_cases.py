"""A discrete variable as cases: each value, with smooth conditions on its normal for taking it."""

import itertools
from dataclasses import dataclass

import numpy as np

from rbo_dist.problem.distributions.discrete import NEVER, DiscreteForm
from rbo_dist.problem.expressions.graph import Graph
from rbo_dist.problem.expressions.operations import SUBTRACT
from rbo_dist.problem.problem import Problem

_DEPTH = 8.0  # deviations; rarer values of a SciPy family share one case on either side
_MOST_CASES = 1500  # most give no cut set, and cost only a few nodes
_CORNERS = 8  # of the design's box, at which the range of values is looked up


@dataclass(frozen=True)
class Case:
    value: int | None  # None for the variable itself, where its rarest values are not listed
    # Nodes that are positive where the normal lies above the step's start, and below its end.
    above: int | None
    below: int | None


def cases_of(problem: Problem, graph: Graph, name: str) -> tuple[list[Case], bool]:
    """Also whether the values rise with the normal. No cases, if they would be too many.

    A SciPy family's come in rising order. `graph` is a copy of the problem's, and is added to.
    """
    formulas = problem.formulas
    marginal = formulas.marginals[name]
    normal = marginal.normal_in(graph, formulas.physical[name])
    form = marginal.sampled_form(graph, normal)
    assert isinstance(form, DiscreteForm)

    def condition(label: float, side: int) -> int | None:
        edge = graph.apply(form.edge(side), graph.number(label), *marginal.shapes)
        if not graph.nodes[edge].on_design and graph.evaluate([edge], {})[0] == side * NEVER:
            return None
        return graph.apply(SUBTRACT, *(normal, edge)[::-side])

    def case(label: float, standard: int) -> Case:
        return Case(marginal.add_scaled(graph, standard), condition(label, -1), condition(label, 1))

    if form.listed:
        return [*map(case, range(form.listed), marginal.shapes)], form == marginal.form
    low, high = _range(problem, form, marginal.shapes)
    if not high - low < _MOST_CASES:
        return [], True
    listed = [case(value, graph.number(value)) for value in np.arange(low, high + 1)]
    first = [Case(None, None, condition(low - 1, 1))] * (listed[0].above is not None)
    last = [Case(None, condition(high + 1, -1), None)] * (listed[-1].below is not None)
    return [*first, *listed, *last], True


def _range(problem: Problem, form: DiscreteForm, shapes: tuple[int, ...]) -> tuple[float, float]:
    formulas, start = problem.formulas, problem.start
    sides = np.random.default_rng(0).random((_CORNERS, len(start))) < 0.5
    ends = []
    for x in itertools.chain(
        [start, problem.lower, problem.upper], np.where(sides, problem.lower, problem.upper)
    ):
        known = formulas.at_design(np.where(np.isfinite(x), x, start))
        steps = form.steps(formulas.graph.evaluate(shapes, known))
        ends.append(steps.at([-_DEPTH, _DEPTH], steps.values))
    return float(np.nanmin(ends)), float(np.nanmax(ends))
