"""Designs that differ from one in their discrete variables: all of them, or many near it."""

import math

import numpy as np

from rbo_dist.arrays import Floats, Indices
from rbo_dist.optimize.discrete.batch import design_values
from rbo_dist.problem.problem import Problem

_MOST_CHANGED = 4  # variables, in a design near another
_FAR_SHARE, _ANYWHERE_SHARE = 0.25, 0.05  # of the changes; and of the designs
_NEAR_STEP = 0.45  # the chance that a near change ends at each further value
_ROUNDING = 1e-9  # of a constraint's range


def by_cost(problem: Problem, x: Floats, position: int) -> Floats:
    """A discrete variable's values in an order: its own, or for a catalogue by what they cost."""
    values = problem.space.choices[position].values
    if not problem.space.is_row[position]:
        return values
    designs = np.tile(x, (len(values), 1))
    designs[:, position] = values
    return values[np.argsort(costs_of(problem, designs), kind="stable")]


def costs_of(problem: Problem, designs: Floats) -> Floats:
    assert problem.cost_node is not None
    return np.asarray(design_values(problem, [problem.cost_node], designs, {})[0])


def combinations(problem: Problem, x: Floats, most: int, rng: np.random.Generator) -> Floats:
    """(designs, design), in random order after those that change one variable. `x` is left out."""
    orders = {position: by_cost(problem, x, position) for position in problem.space.choices}
    sizes = np.array([len(order) for order in orders.values()])
    here = np.array([np.abs(order - x[position]).argmin() for position, order in orders.items()])
    if math.prod(sizes.tolist()) <= most:
        places = np.indices(sizes.tolist()).reshape(len(sizes), -1).T
    else:
        places = np.unique(
            np.vstack([_singles(here, sizes), _near(here, sizes, most, rng)]), axis=0
        )
    places = rng.permutation(places)
    changed = np.count_nonzero(places != here, axis=1)
    places = places[np.argsort(np.minimum(changed, 2), kind="stable")][np.sum(changed == 0) :]
    designs = np.tile(x, (len(places), 1))
    for (position, order), own in zip(orders.items(), places.T, strict=True):
        designs[:, position] = order[own]
    return designs


def allowed_among(problem: Problem, designs: Floats) -> Floats:
    nodes = [constraint.node for constraint in problem.constraints]
    values = design_values(problem, nodes, designs, {})
    values[problem.space.equalities] = np.abs(values[problem.space.equalities])
    slack = _ROUNDING * np.abs(np.nan_to_num(values, posinf=0)).max(
        axis=1, keepdims=True, initial=0
    )
    return np.asarray(designs[(values <= slack).all(axis=0)])


def _singles(here: Indices, sizes: Indices) -> Indices:
    parts = [np.tile(here, (size, 1)) for size in sizes]
    for variable, part in enumerate(parts):
        part[:, variable] = np.arange(len(part))
    return np.vstack(parts)


def _near(here: Indices, sizes: Indices, count: int, rng: np.random.Generator) -> Indices:
    shape = (count, len(sizes))
    steps = rng.geometric(_NEAR_STEP, shape) * rng.choice([-1, 1], shape)
    anywhere = rng.integers(sizes, size=shape)
    moved = np.where(rng.random(shape) < _FAR_SHARE, anywhere, np.clip(here + steps, 0, sizes - 1))
    changes = rng.random(shape).argsort(axis=1) < rng.integers(2, _MOST_CHANGED + 1, (count, 1))
    near = np.where(changes, moved, here)
    return np.where(rng.random((count, 1)) < _ANYWHERE_SHARE, anywhere, near)
