"""The Lagrange multipliers of an optimum, from which the optimal cost's derivatives follow.

    grad cost + sum over the active limits h <= 0 of multiplier * grad h = 0,

solved by nonnegative least squares. The limits are the constraints, the bounds, and for each event
its target's beta less its own. The optimal cost moves as cost + multipliers @ h at a fixed design.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.numerics.quadratic import nonnegative_least_squares
from rbo_dist.problem.problem import Problem
from rbo_dist.problem.target import Target, TargetKind
from rbo_dist.sampling.probability import EXPONENTIAL_BUFFER_RATIO, Estimate

_ACTIVE_DISTANCE = 1e-4  # from a constraint or a bound, in the variables' magnitudes
_ACTIVE_SHARE = 0.6  # of its target; a margin or sampling leaves an active event above this
_ACTIVE_BETA = 0.02  # above its target
_DEPENDENT = 1e-6  # the least singular value of unit gradients that are independent


@dataclass(frozen=True, eq=False)
class Multipliers:
    values: Floats  # for the constraints, lower bounds, upper bounds and events
    imbalance: float  # the share of the cost's gradient that they leave unexplained
    is_unique: bool


def is_active(target: Target, estimate: Estimate, first_order_beta: float) -> bool:
    if target.kind == TargetKind.BETA:
        return first_order_beta < target.level + _ACTIVE_BETA
    value = estimate.of(target.kind).value
    return value > _ACTIVE_SHARE * target.level


def multipliers(
    problem: Problem, x: Floats, by_design: Floats, active_events: Sequence[bool]
) -> Multipliers:
    """`by_design` is each event's gradient of beta, (events, design)."""
    scale, unit = problem.space.magnitude(x), np.eye(len(x))
    values, jacobian = problem.constraint_values(x)
    rows = np.vstack([jacobian, -unit, unit, -by_design]) * scale
    lengths = np.linalg.norm(rows, axis=1)
    slack = np.concatenate([values, problem.lower - x, x - problem.upper])
    is_near = slack >= -_ACTIVE_DISTANCE * lengths[: len(slack)]
    active = np.flatnonzero(np.append(is_near, active_events) & (lengths != 0))
    gradient, found = problem.cost_gradient(x) * scale, np.zeros(len(rows))
    if not active.size:
        return Multipliers(found, 0.0, True)
    normals = rows[active] / lengths[active, None]
    free = np.isin(active, np.flatnonzero(problem.space.equalities))  # of either sign
    weights, left = nonnegative_least_squares(np.vstack([normals, -normals[free]]).T, -gradient)
    found[active] = weights[: len(active)]
    found[active[free]] -= weights[len(active) :]
    found[active] /= lengths[active]
    # What the bounds hold is always in balance, and would hide an imbalance in the rest.
    moving = ~(is_near[len(values) :].reshape(2, -1).any(axis=0))
    size = np.linalg.norm(gradient[moving]) or np.linalg.norm(gradient) or 1.0
    is_unique = np.linalg.matrix_rank(normals, _DEPENDENT) == len(active)
    return Multipliers(found, float(left / size), bool(is_unique))


def tenfold_step(target: Target) -> float:
    """The rise in beta that makes failure ten times rarer than the target allows."""
    ratio = EXPONENTIAL_BUFFER_RATIO if target.kind == TargetKind.BUFFERED_PF else 1.0
    pf = target.probability / ratio
    return float(special.ndtri(pf) - special.ndtri(pf / 10))
