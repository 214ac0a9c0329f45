"""The nearest design that keeps the bounds and the deterministic constraints."""

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.method import Job
from rbo_dist.numerics.quadratic import Polyhedron
from rbo_dist.problem.problem import Problem
from rbo_dist.sampling.streams import Samples

_OTHER_STARTS = 30
_STEPS = 60
_TOLERANCE = 1e-10  # a distance in the unit box


def project(problem: Problem, x: Floats) -> Floats | None:
    """By Newton's steps from `x`; None if they find no such design."""
    width = problem.upper - problem.lower
    x = np.where(x < problem.lower + 1e-12 * width, problem.lower, x)
    x = np.where(x > problem.upper - 1e-12 * width, problem.upper, x)
    if not problem.constraints:
        return x
    is_equality = np.array([constraint.is_equality for constraint in problem.constraints])
    for _ in range(_STEPS):
        values, gradients = problem.constraint_values(x)
        lengths = np.linalg.norm(gradients * width, axis=1)
        broken = np.where(is_equality, np.abs(values), values) > _TOLERANCE * lengths
        if not broken.any():
            return x
        nearest = Polyhedron.of(problem, x).nearest(x)
        if nearest is None:
            # The tangents may miss the box where the curves do not, so head for them.
            if not lengths[broken].all():
                return None
            step = (values[broken] / lengths[broken] ** 2) @ (gradients[broken] * width)
            step *= min(1.0, 0.25 / max(float(np.abs(step).max()), 1e-300))
            nearest = np.clip(x - step * width, problem.lower, problem.upper)
        x = nearest
    return None


def allowed_start(job: Job) -> Floats | None:
    """The start, or another design, brought within the deterministic constraints."""
    problem = job.problem
    places = Samples(job.seed, 0).generator("allowed").random((_OTHER_STARTS, len(job.start)))
    for start in (job.start, *(problem.lower + places * (problem.upper - problem.lower))):
        if (x := project(problem, start)) is not None:
            return x
    return None
