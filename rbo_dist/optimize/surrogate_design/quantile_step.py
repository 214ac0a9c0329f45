"""One step of the design on the surrogate, with the samples held fixed in standard normal space.

    minimize cost(x) within move limits, subject to shortfall[e](x) <= 0 for each event e,

by SLSQP, for x (design,). A slack on the constraints gives the most reliable design where none
within the limits meets the aims.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.estimate.learning.population import Population
from rbo_dist.estimate.learning.prediction import FAR
from rbo_dist.numerics.slsqp import Constraints, slsqp
from rbo_dist.optimize.surrogate_design.tails import Tails
from rbo_dist.problem.held import with_held
from rbo_dist.problem.problem import Problem
from rbo_dist.sampling.response import response_of

_SLACK_PRICE = 100.0  # of a unit of shortfall, in the cost's change over a whole step
_ITERATIONS, _ACCURACY = 25, 2e-5
_FEASIBLE = 5e-3  # a shortfall this small is the solver's


@dataclass(frozen=True, eq=False)
class Step:
    x: Floats
    shortfall: float  # the largest at x; 0 if it meets the aims
    is_limited: bool  # by the move limits


def quantile_step(population: Population, tails: Tails, reach: Floats) -> Step:
    """Each variable moves by at most its `reach`, which is 0 for a discrete one."""
    problem, start, space = population.problem, population.prediction.x, population.problem.space

    def design(z: Floats) -> Floats:
        return space.clip(start + reach * z[:-1])

    @lru_cache(maxsize=2)
    def measured(key: bytes) -> tuple[Floats, Floats]:
        return linearized_on(problem, tails, np.frombuffer(key))

    def jacobian(z: Floats) -> Floats:
        rows = measured(design(z).tobytes())[1] * reach
        return np.column_stack([rows, np.full(len(rows), -1 / _SLACK_PRICE)])

    cost = problem.cost(start)
    size = float(np.abs(problem.cost_gradient(start)) @ reach) or abs(cost) or 1.0
    ends = (space.clip(start + side * reach) - start for side in (-1, 1))
    lower, upper = (end / np.where(reach > 0, reach, 1.0) for end in ends)
    slack = _SLACK_PRICE * max(measured(start.tobytes())[0].max(), 0)
    result = slsqp(
        (
            lambda z: (problem.cost(design(z)) - cost) / size + z[-1],
            lambda z: np.append(problem.cost_gradient(design(z)) * reach / size, 1.0),
        ),
        np.append(np.zeros(len(start)), slack),
        (np.append(lower - (reach == 0), 0), np.append(upper + (reach == 0), np.inf)),
        [
            Constraints(
                lambda z: measured(design(z).tobytes())[0] - z[-1] / _SLACK_PRICE, jacobian
            ),
            *([space.constraint_rows(start, reach)] if space.constraints else []),
        ],
        maxiter=_ITERATIONS,
        ftol=_ACCURACY,
    )
    x = projected(problem, design(result.x)) if np.isfinite(result.x).all() else None
    x = start if x is None else x
    # Other sizes may leave the continuous variables no way to keep the constraints.
    shortfall = float(measured(x.tobytes())[0].max()) if space.is_allowed(x) else FAR
    is_limited = bool((np.abs(x - start) > 0.99 * reach).any())
    return Step(x, shortfall * (shortfall > _FEASIBLE), is_limited)


def linearized_on(problem: Problem, tails: Tails, x: Floats) -> tuple[Floats, Floats]:
    """The shortfalls (events,) and their gradients (events, design), on a surrogate."""
    formulas, count = problem.formulas, tails.u.shape[1]
    known = formulas.at_point(x, tails.u)
    values, gradients, _ = response_of(problem).gradients(known, count, formulas.design, False)
    values = np.clip(np.nan_to_num(values, nan=-FAR), -FAR, FAR)
    return tails.linearized(values, np.nan_to_num(gradients, posinf=0, neginf=0))


def projected(problem: Problem, x: Floats) -> Floats | None:
    """An allowed design near `x`, with the same values of the discrete variables."""
    space = problem.space
    if not space.choices:
        return space.project(x)
    if space.is_allowed(x):
        return x
    free = [i for i in range(len(x)) if i not in space.choices]
    held = with_held(problem, tuple((i, float(x[i])) for i in space.choices))
    if not free or (own := held.space.project(x[free])) is None:
        return None
    x = x.copy()
    x[free] = own
    return x if space.is_allowed(x) else None
