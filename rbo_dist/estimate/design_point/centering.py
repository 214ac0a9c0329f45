"""Moves the design point of a cut set with many variables to where its samples begin to fail.

Among hundreds of variables, slight curvatures add up. A sum of 1,000 lognormal loads can have its
design point at a radius of 9.5, though its probability is that of 4.7, and a sum of as many
strengths can fail at the medians though it hardly ever fails. Samples around such a point are of no
use. The remedy is this project's own.
"""

import numpy as np

from rbo_dist.arrays import Floats, Mask
from rbo_dist.sampling.evaluator import Evaluator

MANY_VARIABLES = 20  # with fewer, the fit of the mixture makes up for the curvature
_MOST_REGIONS = 4  # of a cut set; more are those of single variables, and each would cost a search
_TRIALS = 64  # samples at each distance; they place the median to a sixth of its scatter
_FARTHER = 12.0  # standard deviations past the design point; beyond, failure is too rare to matter
_BISECTIONS = 7  # of that range, which leaves about a fifth of a standard deviation
_LEAST_MOVE = 0.7  # standard deviations; a unit normal this far off samples well enough


def centered(
    evaluator: Evaluator,
    x: Floats,
    members: tuple[int, ...],
    points: list[Floats],
    uses: Mask,
    generator: np.random.Generator,
) -> list[Floats]:
    """Each point moves along its ray, until half of the samples across that ray fail.

    Only the normals of `uses` move.
    """
    if uses.sum() < MANY_VARIABLES or not 0 < len(points) <= _MOST_REGIONS:
        return points
    noise = generator.standard_normal((len(uses), _TRIALS)) * uses[:, None]
    return [
        _on_its_ray(evaluator, x, list(members), point * uses, point * ~uses, noise)
        for point in points
    ]


def _on_its_ray(
    evaluator: Evaluator, x: Floats, members: list[int], point: Floats, held: Floats, noise: Floats
) -> Floats:
    radius = float(np.linalg.norm(point))
    ray = _unit(point if radius else _uphill(evaluator, x, members, held, noise[:, 0] != 0))
    across = noise - np.outer(ray, ray @ noise) + held[:, None]

    def mostly_fails(distance: float) -> bool:
        modes = evaluator.limit_states(x, across + distance * ray[:, None], strict=False)
        return bool(np.mean((modes[members] > 0).all(axis=0)) >= 0.5)

    if not ray.any():
        return point + held
    if mostly_fails(inner := max(radius - _LEAST_MOVE, 0.0)):
        low, high = 0.0, inner
    elif not mostly_fails(radius + _LEAST_MOVE) and mostly_fails(radius + _FARTHER):
        low, high = radius + _LEAST_MOVE, radius + _FARTHER
    else:
        return point + held
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (low, middle) if mostly_fails(middle) else (middle, high)
    return high * ray + held


def _uphill(
    evaluator: Evaluator, x: Floats, members: list[int], point: Floats, uses: Mask
) -> Floats:
    gradients = evaluator.gradients(x, point[:, None], strict=False)[1][members, 0]
    return np.asarray(sum(map(_unit, gradients * uses)))


def _unit(vector: Floats) -> Floats:
    """Zero if the vector has no direction."""
    with np.errstate(over="ignore"):
        length = np.linalg.norm(vector)
    return vector / length if 0 < length < np.inf else np.zeros_like(vector)
