"""Denominators that change sign.

`load/strength > 1` is false for a negative strength, so such samples count as safe, and no
estimate or check can tell.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.problem.expressions.operations import DIVIDE
from rbo_dist.problem.problem import Problem

_RADII = np.linspace(0, 9, 91)  # standard deviations; past 9 the chance is about 1e-19
_MATERIAL = 0.05  # of the failure probability; less is within its usual sampling error


def describe_poles(problem: Problem, x: Floats, pf: float) -> str:
    """Empty unless a denominator changes sign often enough to matter beside `pf`."""
    if not (divisors := _divisors(problem)):
        return ""
    middle = problem.middle()
    chance, mode = max(
        (_chance_of_other_sign(problem, x, node, middle), mode) for node, mode in divisors.items()
    )
    if not chance > _MATERIAL * pf:
        return ""
    return (
        f"Warning: a denominator in the mode '{mode}' changes sign, with a probability of about "
        f"{chance:.1g}, and a failure may then count as safe. Multiply it out, as in "
        "'load > strength', or use a distribution that stays positive, such as lognormal."
    )


@lru_cache(maxsize=256)
def _divisors(problem: Problem) -> dict[int, str]:
    """The random ones, each with a mode that it belongs to."""
    graph, physical = problem.formulas.graph, problem.formulas.physical.values()
    return {
        graph.nodes[node].inputs[1]: mode
        for mode, output in problem.formulas.modes.items()
        for node in graph.schedule([output], physical)
        if graph.nodes[node].operation == DIVIDE
        and graph.nodes[graph.nodes[node].inputs[1]].on_sample
    }


def _chance_of_other_sign(problem: Problem, x: Floats, node: int, middle: Floats) -> float:
    """To first order: along the gradient at the medians, and along its steepest variable.

    Columns of data stay at their means.
    """
    formulas, columns = problem.formulas, problem.data.names if problem.data else ()
    values, gradients = formulas.gradients(
        [node], formulas.at_point(x, middle), 1, formulas.normals
    )
    is_drawn = [name not in columns for name in problem.random_names]
    towards = -np.sign(values[0, 0]) * gradients[0, 0] * is_drawn
    if not np.isfinite(towards).all() or not towards.any():
        return 0.0
    towards /= np.abs(towards).max()
    crossed = np.zeros(len(_RADII), dtype=bool)
    for ray in (towards, np.trunc(towards)):
        points = middle + np.outer(ray / np.linalg.norm(ray), _RADII)
        along = formulas.values([node], formulas.at_point(x, points), len(_RADII))[0]
        crossed |= np.sign(along) == -np.sign(values[0, 0])
    return float(special.ndtr(-_RADII[crossed.argmax()])) if crossed.any() else 0.0
