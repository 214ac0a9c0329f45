"""A discrete problem made continuous: with variables held, or free to lie between rows."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from rbo_dist.problem.catalogue import interpolated, is_lookup
from rbo_dist.problem.design_space import DesignSpace
from rbo_dist.problem.problem import Problem

# Pairs of a variable's position and its value.
Held = tuple[tuple[int, float], ...]
# Pairs of a catalogue variable's position and some of its rows.
Chains = tuple[tuple[int, tuple[int, ...]], ...]


@lru_cache(maxsize=64)
def with_held(problem: Problem, held: Held) -> Problem:
    """The rest are continuous. Constraints on the held variables alone are left out, unchecked."""
    values, names, space = dict(held), problem.design_names, problem.space
    nodes = problem.formulas.design
    graph = problem.formulas.graph.with_values({nodes[names[i]]: v for i, v in values.items()})
    free = [i for i in range(len(names)) if i not in values]
    design = {names[i]: nodes[names[i]] for i in free}
    formulas = replace(problem.formulas, graph=graph, design=design)
    constraints = tuple(
        replace(each, is_linear=graph.is_affine(each.node))
        for each in space.constraints
        if graph.nodes[each.node].on_design
    )
    bounds = (np.array(own[free]) for own in (space.lower, space.upper, space.start))
    return replace(
        problem,
        formulas=formulas,
        space=DesignSpace(formulas, next(bounds), next(bounds), next(bounds), constraints),
        objective=problem.objective and replace(problem.objective, formulas=formulas),
        rebuild=partial(_rebuilt, problem.rebuild, with_held, held),
    )


def along_rows(problem: Problem, chains: Chains) -> Problem:
    """Each of these variables becomes a place along its rows, from 0, and the columns follow it."""
    graph, nodes, space = problem.formulas.graph, [*problem.formulas.design.values()], problem.space
    rows = {(nodes[position],): own for position, own in chains}
    operations = {
        index: interpolated(node.operation, rows[node.inputs])
        for index, node in enumerate(graph.nodes)
        if is_lookup(node.operation) and node.inputs in rows
    }
    formulas = replace(problem.formulas, graph=graph.with_operations(operations))
    upper = space.upper.copy()
    upper[[position for position, _ in chains]] = [len(own) - 1 for _, own in chains]
    start = np.minimum(space.start, upper)
    return replace(
        problem,
        formulas=formulas,
        space=DesignSpace(formulas, space.lower, upper, start, space.constraints),
        objective=problem.objective and replace(problem.objective, formulas=formulas),
        rebuild=partial(_rebuilt, problem.rebuild, along_rows, chains),
    )


def _rebuilt(
    rebuild: Callable[[str], Problem],
    change: Callable[..., Problem],
    how: Held | Chains,
    source: str,
) -> Problem:
    return change(rebuild(source), how)
