"""Constraints at single points u, and inverse FORM: the search for a ball's worst point."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.estimate.design_point.limit_states import LimitStates
from rbo_dist.estimate.design_point.search import scattered_starts
from rbo_dist.estimate.design_point.surface import length
from rbo_dist.numerics.sqp import Linearization, Program, solve
from rbo_dist.optimize.first_order.task import Task

_ROUGHLY = 0.01  # a maximum may err by this share of its distance from 0, which keeps its sign


@dataclass(frozen=True, eq=False)
class Cut:
    """The constraint: the mode's limit state at `u`, over `unit`, plus `margin`, is at most 0."""

    mode: int
    u: Floats
    unit: float  # makes the constraint read in betas
    # Where beta jumps as the limit state passes 0, rounding must fall on the safe side.
    margin: float = 0.0


def cut_values(states: LimitStates, cuts: Sequence[Cut], x: Floats) -> Floats:
    if not cuts:
        return np.empty(0)
    values = states.values(x, np.stack([cut.u for cut in cuts], axis=1))
    return np.array([values[cut.mode, i] / cut.unit + cut.margin for i, cut in enumerate(cuts)])


def cut_gradients(states: LimitStates, cuts: Sequence[Cut], x: Floats) -> Floats:
    if not cuts:
        return np.empty((0, len(x)))
    gradients = states.design_gradients(x, np.stack([cut.u for cut in cuts], axis=1))
    return np.array([gradients[cut.mode, i] / cut.unit for i, cut in enumerate(cuts)])


def flat_cut(task: Task, x: Floats, mode: int, u: Floats, rise: float = 0.0) -> Cut:
    """A cut where the limit state is flat in u, so that only the design can give it a unit."""
    gradients = task.states.design_gradients(x, u[:, None])[mode, 0]
    unit = max(rise, length(gradients * task.problem.space.magnitude(x)))
    return Cut(mode, u, unit or 1.0, 2 * task.states.acceptable.gap)


def worst_point(
    task: Task, x: Floats, mode: int, radius: float, start: Floats | None, loosely: float | None
) -> Cut:
    """Maximize a mode's limit state where |u| <= radius. `loosely` bounds the optimality function.

    This is inverse FORM, for u (random,), by SQP. The search is local and may stop early.
    Any point of the ball gives a valid cut.
    """
    states, origin = task.states, np.zeros(len(task.problem.random_names))

    def value(u: Floats) -> float:
        return float(states.values(x, u[:, None])[mode, 0])

    def rise(u: Floats) -> float:
        return abs(value(u) - value(origin)) / radius

    def enough(here: Linearization) -> bool:
        if loosely is not None and here.optimality >= -loosely:
            return True
        # Far from the surface, on either side, a rough maximum serves as well as the true one.
        error = here.remaining[1] + abs(here.values[1]) / radius * (here.values[1] > 0)
        return bool(error <= _ROUGHLY * min(abs(here.values[0]) / here.norms[0], 1.0))

    if start is None or value(start) < value(origin):
        start = _first_guess(task, x, mode, radius)
    program = Program(
        lambda u: np.array([-value(u), (u @ u - radius**2) / (2 * radius)]),
        lambda u: np.array([-states.gradients(x, u)[mode], u / radius]),
        origin - 1.5 * radius,
        origin + 1.5 * radius,
        lambda u: origin + radius,  # makes the Hessian of a plane's Lagrangian the identity
        lambda u: 0.1 * radius * rise(u),
    )
    u = solve(program, start, states.wanted, states.acceptable, enough).last.point
    gradient_norm = length(states.gradients(x, u)[mode])
    on_sphere = length(u) > 0.99 * radius and gradient_norm > 1e-3 * rise(u)
    if length(u) > radius + states.wanted.gap / 10:
        u = u * radius / length(u)
    if value(u) < value(origin):
        return flat_cut(task, x, mode, origin, rise(u))
    return Cut(mode, u, gradient_norm) if on_sphere else flat_cut(task, x, mode, u, rise(u))


def _first_guess(task: Task, x: Floats, mode: int, radius: float) -> Floats:
    names = task.problem.random_names
    direction = task.states.gradients(x, np.zeros(len(names)))[mode]
    if not 0 < length(direction) < np.inf:
        (direction,) = scattered_starts(names, task.job.seed, 1)
    return np.asarray(radius * direction / length(direction))
