"""Limit states and formulas of the design, at many designs at once.

Designs are (designs, design), and standard normals `u` are (random, points).
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.errors import EvaluationError
from rbo_dist.problem.problem import Problem
from rbo_dist.problem.target import Event
from rbo_dist.sampling.evaluator import Evaluator

_POINTS = 2**15  # designs times points at once; the arrays then stay in the cache


def risk_nodes(problem: Problem) -> Mapping[str, int]:
    return problem.objective.risk_nodes if problem.objective else {}


def design_values(
    problem: Problem, nodes: Sequence[int], designs: Floats, given: Mapping[int, float]
) -> Floats:
    """(nodes, designs), NaN where one is undefined. `given` has the values of further nodes."""
    formulas = problem.formulas
    known = dict(zip(formulas.design.values(), designs.T, strict=True)) | dict(given)
    return formulas.values(nodes, known, len(designs))


def limit_states(
    evaluator: Evaluator,
    modes: Sequence[int],
    designs: Floats,
    u: Floats,
    undefined: float = np.inf,
) -> Floats:
    """(modes, designs, points). By default, an undefined limit state counts as failure."""
    problem, count = evaluator.problem, u.shape[1]
    formulas, nodes = problem.formulas, [*problem.formulas.modes.values()]
    wanted = [nodes[mode] for mode in modes]
    evaluator.count(len(designs) * count)
    # What the design does not enter is computed once.
    fixed = _free_of_design(problem, tuple(wanted))
    normals = dict(zip(formulas.normals.values(), u, strict=True))
    common = dict(zip(fixed, formulas.graph.evaluate(fixed, normals), strict=True))
    size = max(_POINTS // count, 1) if is_batched(problem) else 1
    values = np.empty((len(modes), len(designs), count))
    for first in range(0, len(designs), size):
        part, known = designs[first : first + size], dict(common)
        if len(part) == 1:
            known |= formulas.at_design(part[0])
        else:
            known = {node: np.tile(own, len(part)) for node, own in known.items()}
            for node, own in zip(formulas.design.values(), part.T, strict=True):
                known[node] = own.repeat(count) if np.ptp(own) else own[0]
        try:
            if problem.model:
                found = evaluator.response.limit_states(known, len(part) * count, False)[[*modes]]
            else:
                found = formulas.values(wanted, known, len(part) * count)
        except EvaluationError:
            if len(part) > 1:
                own_rows = [limit_states(evaluator, modes, x[None], u, np.nan) for x in part]
                found = np.concatenate(own_rows, axis=1)
            else:
                found = np.full((len(modes), count), np.nan)
        values[:, first : first + size] = found.reshape(len(modes), len(part), count)
    values[np.isnan(values)] = undefined
    return values


def system_of(cut_sets: Sequence[Sequence[int]], modes: Mapping[int, Floats] | Floats) -> Floats:
    return Event("", tuple(map(tuple, cut_sets)), None).combine(modes)  # type: ignore[arg-type]


@lru_cache(maxsize=64)
def is_batched(problem: Problem) -> bool:
    """A distribution's shape is one number for all the points of a call."""
    graph = problem.formulas.graph
    nodes = (graph.nodes[node] for node in graph.schedule(problem.formulas.physical.values()))
    return not any(n.on_design and n.on_sample and n.operation.code is None for n in nodes)


@lru_cache(maxsize=1024)
def _free_of_design(problem: Problem, wanted: tuple[int, ...]) -> list[int]:
    """The nodes of the sample alone that the others read."""
    formulas, nodes = problem.formulas, problem.formulas.graph.nodes
    roots = [*formulas.modes.values(), *formulas.model_inputs] if problem.model else [*wanted]
    read = (
        own for n in formulas.graph.schedule(roots) if nodes[n].on_design for own in nodes[n].inputs
    )
    return [
        n for n in dict.fromkeys([*read, *roots]) if nodes[n].on_sample and not nodes[n].on_design
    ]
