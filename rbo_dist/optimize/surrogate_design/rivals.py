"""Designs that cost no more, and that would be better if the surrogate erred against them.

Calls at one design say little of how the model changes with it. Without calls at such rivals, a
search would stay wherever its first poor surrogate had led it.
"""

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.estimate.learning.population import USUAL_FACTOR, Population
from rbo_dist.optimize.surrogate_design.combinations import by_cost
from rbo_dist.optimize.surrogate_design.tails import Tails
from rbo_dist.problem.problem import Problem

_COMPARED, _DRAWN_DISCRETE = 24, 400  # designs
_TAIL = 200  # samples for each event
_NEAREST, _FARTHEST = 0.05, 0.7  # in the variables' scales
_ASIDE, _FEW_VARIABLES = 0.15, 3  # in the same; and up to so many are moved to both sides
_COST_STEPS = 4  # of Newton's, back to the present cost
_SAME_COST = 1e-3  # of the cost's scale
# As shortfalls: by how much a rival must be able to beat the present design, or else its aims.
_MUST_GAIN, _MUST_MEET = 0.2, 0.05


def likeliest_rival(
    population: Population,
    aims: Floats,
    is_feasible: bool,
    rng: np.random.Generator,
) -> Floats | None:
    problem, x = population.problem, population.prediction.x
    tails = Tails(population, aims, _TAIL * min(len(aims) + 1, 4), rng)

    def hope(design: Floats) -> float:
        own = population.prediction.predictor.at(design, tails.u)
        return float(tails.shortfalls(own.band(USUAL_FACTOR * own.deviations)[0]).max())

    # A continuous design uses up its aims, so a rival of equal cost must promise more.
    bar = min(hope(x), 0.0) - _MUST_GAIN if is_feasible else -_MUST_MEET
    found = [(hope(design), design) for design in _candidates(problem, x, is_feasible, rng)]
    best, design = min(found, key=lambda pair: pair[0], default=(np.inf, x))
    return design if best < bar else None


def neighbours(problem: Problem, x: Floats, rng: np.random.Generator) -> list[Floats]:
    """For each variable that the model feels, a design to either side; of many, to one side."""
    formulas, space = problem.formulas, problem.space
    felt = {*formulas.graph.schedule(formulas.model_inputs)}
    positions = [i for i, node in enumerate(formulas.design.values()) if node in felt]
    found, step = [], _ASIDE * space.step_scale(x, times=2.0)
    for position in positions:
        sides = []
        for side in rng.permutation([-1, 1]):
            design = x.copy()
            design[position] += side * step[position]
            if own := space.choices.get(position):
                order = by_cost(problem, x, position)
                place = np.abs(order - x[position]).argmin() + side
                design[position] = order[np.clip(place, 0, len(order) - 1)]
            elif not space.choices and (allowed := space.project(design)) is not None:
                design = allowed
            design = space.rounded(design)
            least = 0 if own else step[position] / 4
            if abs(design[position] - x[position]) > least and space.is_allowed(design):
                sides.append(design)
        found += (2 * sides)[: 2 if len(positions) <= _FEW_VARIABLES else 1]
    return found


def _candidates(
    problem: Problem, x: Floats, is_feasible: bool, rng: np.random.Generator
) -> list[Floats]:
    space, cost = problem.space, problem.cost(x)
    is_free = ~np.isin(np.arange(len(x)), [*space.choices])
    scale = space.step_scale(x, times=2.0) * is_free if is_feasible else space.width * is_free
    ceiling = cost + _SAME_COST * np.abs(problem.cost_gradient(x)) @ scale
    found: dict[bytes, Floats] = {}
    for number in range(2 * _COMPARED if is_free.any() else _DRAWN_DISCRETE):
        direction = rng.standard_normal(len(x))
        if number % 2:  # along one variable, which a bound may hold
            direction *= np.arange(len(x)) == rng.integers(len(x))
        length = _NEAREST * (_FARTHEST / _NEAREST) ** rng.random()
        design = space.clip(x + length * scale * direction / np.abs(direction).max())
        changed = rng.permutation([*space.choices])[: rng.integers(1 - is_free.any(), 4)]
        for position in map(int, changed):
            values = space.choices[position].values
            near = space.choices[position].position(x[position]) + rng.choice([-2, -1, -1, 1, 1, 2])
            is_far = rng.random() < 0.3 + 0.3 * space.is_row[position]
            design[position] = rng.choice(values) if is_far else values[near % len(values)]
        if is_feasible and is_free.any():
            design = _at_cost(problem, design, cost, scale)
        if is_free.all() and (allowed := space.project(design)) is not None:
            design = allowed
        if not np.allclose(design, x, rtol=0, atol=1e-3 * space.width * is_free):
            found[design.tobytes()] = design
    costs = {key: problem.cost(design) for key, design in found.items()}
    keys = [key for key in found if not is_feasible or costs[key] < ceiling]
    if not is_free.any():  # the dearest are the likeliest to serve
        keys.sort(key=lambda key: -costs[key])
    allowed_ones = [found[key] for key in keys[: 4 * _COMPARED] if space.is_allowed(found[key])]
    return allowed_ones[: _COMPARED * (2 - is_free.all())]


def _at_cost(problem: Problem, design: Floats, cost: float, scale: Floats) -> Floats:
    space = problem.space
    for _ in range(_COST_STEPS):
        excess, gradient = problem.cost(design) - cost, problem.cost_gradient(design)
        move = -np.sign(excess) * gradient * scale**2
        move *= np.where(move > 0, design < space.upper, design > space.lower)
        if not (change := gradient @ move):
            break
        design = space.clip(design - excess / change * move)
    return design
