"""How the limit states, the cost, the constraints, the bounds and the target move with constants.

Derivatives are exact where a constant acts through the formulas alone. One that also enters another
constant, a bound, a correlation, the target or a model is moved, and the problem is read again.
"""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.errors import EvaluationError, InputError
from rbo_dist.fields import declared_name
from rbo_dist.problem.expressions.expression import NAME
from rbo_dist.problem.problem import Problem
from rbo_dist.verify.explain.points import smooth_problem
from rbo_dist.verify.explain.surfaces import Point, Surfaces, derivatives

_STEP = 1e-4  # of central differences, as a share of the constant
_MOST_WORK = 20_000  # nodes of the problems that are read again; later constants get no derivative
_READ_AS_NUMBERS = ("constants", "design", "correlation", "copulas", "target")


@dataclass(frozen=True, eq=False)
class ByConstants:
    """The last axis runs over the constants. NaN where a derivative could not be had."""

    values: Floats
    offsets: list[Floats]  # for each point, (planes, constants)
    cost: Floats
    limits: Floats  # the constraints, lower - x, x - upper, and each target as a beta


def by_constants(
    problem: Problem, x: Floats, points: Sequence[Point], content: Mapping[str, Any]
) -> ByConstants:
    names, nodes = [*problem.constants], [*problem.constants.values()]
    graph = problem.formulas.graph
    given = dict(zip(nodes, graph.evaluate(nodes, {}), strict=True))
    values, smooth = np.array([*given.values()]), smooth_problem(problem)
    ends = np.cumsum([len(point.offsets) for point in points])
    table = np.zeros((ends[-1] + len(_design_state(problem, x)), len(names)))
    if problem.is_costly:
        table[:] = np.nan
    elif names and not problem.model:
        for end, point in zip(ends, points, strict=True):
            surfaces = Surfaces(smooth, x, point.modes)
            known = surfaces.known(point.u[surfaces.used]) | given
            rows = derivatives(smooth, surfaces.nodes, known, nodes)[1]
            table[end - len(rows) : end] = -rows / np.array(point.lengths)[:, None]
        if problem.cost_node is not None:
            own = [problem.cost_node, *(constraint.node for constraint in problem.constraints)]
            known = problem.formulas.at_design(x) | given
            table[ends[-1] : ends[-1] + len(own)] = derivatives(problem, own, known, nodes)[1]
    mentioned = _names_in([content.get(key) for key in _READ_AS_NUMBERS])
    moved = [i for i, name in enumerate(names) if declared_name(name) in mentioned or problem.model]
    table[:, moved] = np.nan
    for i in [] if problem.is_costly else moved[: _MOST_WORK // (2 * len(graph.nodes))]:
        step = _STEP * (abs(values[i]) or 1.0)
        with suppress(InputError, EvaluationError):  # as for a deviation of 0
            above, below = (
                _state(_with(problem, names[i], values[i] + move), smooth, x, points)
                for move in (step, -step)
            )
            table[:, i] = (above - below) / (2 * step)
    *offsets, rest = np.split(table, ends)
    return ByConstants(values, offsets, rest[0], rest[1:])


def _names_in(entry: Any) -> set[str]:
    if isinstance(entry, dict | list):
        return set().union(*map(_names_in, entry.values() if isinstance(entry, dict) else entry))
    return {match[0] for match in NAME.finditer(entry)} if isinstance(entry, str) else set()


def _with(problem: Problem, name: str, value: float) -> Problem:
    content = json.loads(problem.source)
    own = {
        n: node for n, node in problem.constants.items() if declared_name(n) == declared_name(name)
    }
    values = dict(zip(own, problem.formulas.graph.evaluate([*own.values()], {}), strict=True))
    numbers = [float(number) for number in (values | {name: value}).values()]
    content["constants"][declared_name(name)] = numbers if "[" in name else numbers[0]
    for entry in (content.get("design") or {}).values():
        if None not in entry.get("bounds", ()):
            entry.pop("start", None)  # it may lie on a bound that moves
    return problem.rebuild(json.dumps(content))


def _state(problem: Problem, before: Problem, x: Floats, points: Sequence[Point]) -> Floats:
    smooth, offsets = smooth_problem(problem), []
    if smooth.mode_names != before.mode_names:
        raise EvaluationError("the constant changes the modes' branches.")
    for point in points:
        surfaces = Surfaces(smooth, x, point.modes)
        offsets.append(-surfaces.values(point.u[surfaces.used, None])[:, 0] / point.lengths)
    return np.concatenate([*offsets, _design_state(problem, x)])


def _design_state(problem: Problem, x: Floats) -> Floats:
    betas = [-special.ndtri(target.probability) for target in problem.targets]
    constraints = problem.constraint_values(x)[0]
    cost = np.nan if problem.has_risk_cost else problem.cost(x)
    return np.hstack([cost, constraints, problem.lower - x, x - problem.upper, betas])
