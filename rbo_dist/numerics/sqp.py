"""Sequential quadratic programming (SQP), with a scaling and a stopping test that have no units.

    minimize f(z) subject to lower <= z <= upper, and c(z) <= 0 or = 0,

for z (variables,). The steps are SLSQP's. Its own test is absolute, and passes wherever the
objective happens to be small. So each iterate is tested here, by the length of a projected gradient
step, and a run that ends early starts again, scaled anew.
"""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rbo_dist.arrays import Floats
from rbo_dist.errors import EvaluationError
from rbo_dist.numerics.quadratic import Polyhedron, solve_qp
from rbo_dist.numerics.slsqp import Constraints, slsqp

_ROUNDS = 20  # restarts of SLSQP; bounds the effort on a program that never settles
_RESCALE = 10.0  # a round ends when a variable's typical size has changed by this factor
_ROUND_ITERATIONS = 40  # a restart renews the scaling, but loses the Hessian
_HUGE = 1e10  # stands for an infinite or undefined scaled value, so that SLSQP steps back
_EXACT_ROWS = 1e-7  # how far a row without a unit may be violated, in typical changes


@dataclass(frozen=True)
class Accuracy:
    """How closely a point must lie on a constraint, and how stationary it must be there."""

    gap: float
    direction: float


@dataclass(frozen=True, eq=False)
class Program:
    """Minimize row 0 of `values` within the bounds, where every other row is at most 0."""

    values: Callable[[Floats], Floats]  # (1 + constraints,)
    gradients: Callable[[Floats], Floats]  # (1 + constraints, variables)
    lower: Floats
    upper: Floats
    scale: Callable[[Floats], Floats]  # a typical change of each variable
    # A typical change of the objective, for where it flattens out and its gradient shows none.
    least_gradient: Callable[[Floats], float]
    # The last rows have no unit, and say whether they must equal 0. The others are in betas.
    equalities: tuple[bool, ...] = ()


@dataclass(frozen=True, eq=False)
class Linearization:
    program: Program
    point: Floats
    values: Floats
    scale: Floats
    norms: Floats  # of each row's gradient by the scaled variables
    rows: Floats  # those gradients over their norms

    @classmethod
    def at(cls, program: Program, point: Floats) -> "Linearization":
        values, scale = program.values(point), program.scale(point)
        rows = program.gradients(point) * scale
        rows[1:][values[1:] == -np.inf] = 0.0
        if not np.isfinite(rows).all():
            raise EvaluationError(
                "a limit state has no finite gradient at a point that the search needs. Narrow the "
                "design's bounds, or change the expression."
            )
        norms = np.hypot.reduce(rows, axis=1, initial=0.0)
        norms[0] = max(norms[0], program.least_gradient(point))
        norms[norms == 0] = 1.0
        return cls(program, point, values, scale, norms, rows / norms[:, None])

    @cached_property
    def is_equality(self) -> NDArray[np.bool_]:
        marks = np.zeros(len(self.values) - 1, dtype=bool)
        marks[len(marks) - len(self.program.equalities) :] = self.program.equalities
        return marks

    def scaled(self, values: Floats) -> Floats:
        return np.asarray(np.clip(values, -_HUGE * self.norms, _HUGE * self.norms) / self.norms)

    def is_feasible(self, accuracy: Accuracy) -> bool:
        limits = np.full(len(self.values), accuracy.gap)
        first = len(limits) - len(self.program.equalities)
        limits[first:] = _EXACT_ROWS * self.norms[first:]
        excess = np.where(self.is_equality, np.abs(self.values[1:]), self.values[1:])
        return bool((excess <= limits[1:]).all())

    def meets(self, accuracy: Accuracy) -> bool:
        if not self.is_feasible(accuracy):
            return False
        distance, gain = self.remaining
        return distance <= accuracy.direction and gain <= max(accuracy.gap, accuracy.direction**2)

    @cached_property
    def remaining(self) -> tuple[float, float]:
        """The length of a projected gradient step, and the scaled objective that it gains."""
        slack = np.where(self.is_equality, 0.0, np.maximum(-self.scaled(self.values)[1:], 0.0))
        lower = np.where(self.is_equality, 0.0, -np.inf)
        region = Polyhedron(*self.bounds, self.rows[1:], lower, slack)
        step = solve_qp(np.eye(len(self.point)), self.rows[0], region)
        if step is None:
            return math.inf, math.inf
        return float(np.linalg.norm(step[0])), float(-self.rows[0] @ step[0])

    @cached_property
    def optimality(self) -> float:
        """The optimality function on the scaled rows: 0 at a Fritz John point, and else below.

        Source: eq. 3.4a and 3.6 of "Algorithms for reliability-based optimal design".
        """
        (lower, upper), identity = self.bounds, np.eye(len(self.point))
        values, rows, equal = self.scaled(self.values)[1:], self.rows[1:], self.is_equality
        values = np.concatenate([[0.0], values, -values[equal], lower, -upper])
        rows = np.vstack([self.rows[0], rows, -rows[equal], -identity, identity])
        near, one = values > values.max() - 10, np.ones(1)  # the others get no weight
        values, rows, count = values[near], rows[near], int(near.sum())
        simplex = Polyhedron(np.zeros(count), np.ones(count), np.ones((1, count)), one, one)
        weights = solve_qp(rows @ rows.T + 1e-10 * np.eye(count), -values, simplex)
        if weights is None:
            return -math.inf
        return float(weights[0] @ values - np.sum((weights[0] @ rows) ** 2) / 2 - values.max())

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        program = self.program
        return (program.lower - self.point) / self.scale, (program.upper - self.point) / self.scale


@dataclass(frozen=True, eq=False)
class Solution:
    last: Linearization
    feasible: bool
    solved: bool


class _StopError(Exception):
    """Leaves SLSQP, whose callback cannot in every supported SciPy."""


def solve(
    program: Program,
    start: Floats,
    wanted: Accuracy,
    acceptable: Accuracy,
    enough: Callable[[Linearization], bool] = lambda _: False,
) -> Solution:
    """`enough` sees each iterate once, and may end the search there."""
    here = Linearization.at(program, start)
    done = enough(here) or here.meets(wanted)
    # Steps below what the gradients can resolve only follow rounding or noise.
    least_move, least_gain = wanted.gap / 100, wanted.direction / 10

    def visit(point: Floats) -> Linearization:
        nonlocal here, done
        if not np.array_equal(point, here.point):
            before, here = here, Linearization.at(program, point)
            moved = _distance(before, here)
            done = enough(here) or here.meets(wanted if moved > least_gain else acceptable)
            rescale = np.abs(np.log(here.scale / first.scale)).max() > math.log(_RESCALE)
            if done or rescale or moved < least_move:
                raise _StopError
        return here

    idle_rounds = 0
    for _ in range(_ROUNDS):
        if done:
            break
        first = here
        with contextlib.suppress(_StopError, EvaluationError):
            _run_slsqp(first, visit)
        if _distance(first, here) < least_move:
            break
        if _distance(first, here) < acceptable.direction:
            idle_rounds += 1
            if idle_rounds > 1 or here.meets(acceptable):
                break
    return Solution(here, here.is_feasible(acceptable), here.meets(acceptable))


def _distance(first: Linearization, second: Linearization) -> float:
    return float(np.linalg.norm((second.point - first.point) / second.scale))


def _run_slsqp(first: Linearization, visit: Callable[[Floats], Linearization]) -> None:
    program = first.program
    offset = np.zeros(len(first.values))
    offset[0] = first.values[0]

    def point_of(y: Floats) -> Floats:
        point = np.clip(first.point + first.scale * y, program.lower, program.upper)
        # Rounding must not leave a variable a hair off its bound.
        hair = 1e-12 * first.scale * (y != 0)
        point = np.where(point - program.lower < hair, program.lower, point)
        return np.where(program.upper - point < hair, program.upper, point)

    def values(y: Floats) -> Floats:
        try:
            return first.scaled(program.values(point_of(y)) - offset)
        except EvaluationError:
            return np.full(len(offset), _HUGE)  # the line search then steps back

    def gradients(y: Floats) -> Floats:
        here = visit(point_of(y))
        return np.asarray(
            here.rows * (here.norms / first.norms)[:, None] * first.scale / here.scale
        )

    result = slsqp(
        (lambda y: values(y)[0], lambda y: gradients(y)[0].copy()),
        np.zeros(len(first.point)),
        first.bounds,
        [Constraints(lambda y: values(y)[1:], lambda y: gradients(y)[1:], first.is_equality)],
        maxiter=_ROUND_ITERATIONS,
        ftol=1e-14,
    )
    visit(point_of(result.x))
