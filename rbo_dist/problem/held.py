"""A problem with some of its design variables held at given values."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from rbo_dist.problem.design_space import DesignSpace
from rbo_dist.problem.problem import Problem

# Pairs of a variable's position and its value.
Held = tuple[tuple[int, float], ...]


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
        rebuild=partial(_rebuilt, problem.rebuild, held),
    )


def _rebuilt(rebuild: Callable[[str], Problem], held: Held, source: str) -> Problem:
    return with_held(rebuild(source), held)
