"""S-BORM's subproblem (the paper's eq. 21 and 22) as a difference of convex functions.

The variables are z = (x, gamma), with one gamma per event. For each event and its active samples,

    constraint = gamma + sum(share * max(0, system - gamma)),     share = weight / (N * target)
    system     = max over cut sets of the min over members of the linearized limit states
    Lambda     = sum(share * sum over cut sets of (gamma - min over members)).

Lambda is convex, and so is constraint + Lambda, which the paper calls Gamma. The subproblem is

    minimize cost(x) + theta sum(max(0, constraint)) + lambda |z - center|^2 / 2,

for z (design + events,), written as f1 - f2 with f2 = L |x|^2 / 2 + theta sum(Lambda).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rbo_dist.arrays import Floats, Indices
from rbo_dist.numerics.simd import padded
from rbo_dist.numerics.sparse import SparseGradients
from rbo_dist.papers.sborm.bundle import Cut
from rbo_dist.papers.sborm.decomposition_loops import WIDTH, penalize, terms_at
from rbo_dist.problem.problem import Problem
from rbo_dist.problem.target import CutSets, flatten

_CURVATURE_POINTS = 64  # more would find sharper bends, at one Hessian of the cost each
# The points may miss the sharpest bend, and too large an L only slows the steps.
_CURVATURE_SAFETY = 2.0


@dataclass(frozen=True, eq=False)
class Linearization:
    """One event's limit states at its active samples, around one design."""

    values: Floats  # (modes, active), and like the gradients padded to whole vectors
    gradients: SparseGradients
    shares: Floats  # (active,)
    members: Indices  # the cut sets' modes, one set after another
    ends: Indices  # where each cut set ends in `members`

    @classmethod
    def of(
        cls, values: Floats, gradients: SparseGradients, shares: Floats, cuts: CutSets
    ) -> "Linearization":
        gradients = replace(gradients, values=padded(gradients.values, WIDTH))
        return cls(padded(values, WIDTH), gradients, shares, *flatten(cuts))

    def terms(self, step: Floats, gamma: float) -> Floats:
        """The constraint and Lambda, each as (value, subgradient in x, subgradient in gamma)."""
        own = self.gradients
        modes = self.values, own.starts, own.variables, own.values
        terms: Floats = terms_at(*modes, self.shares, self.members, self.ends, step, gamma)
        return terms


@dataclass(frozen=True, eq=False)
class Subproblem:
    problem: Problem
    center: Floats
    events: Sequence[Linearization]
    penalty: float  # theta
    proximity: float  # lambda
    curvature: float  # L: cost + L |x|^2 / 2 is convex

    def __call__(self, z: Floats) -> Cut:
        size, offset = len(z) - len(self.events), z - self.center
        step = offset[:size]
        cost, cost_gradient = self._cost(z[:size], step)
        value = cost + self.proximity * float(offset.dot(offset)) / 2
        gradient = self.proximity * offset
        gradient[:size] += cost_gradient
        # Centred, which changes f1 and f2 by the same linear function and loses fewer digits.
        concave_value = self.curvature * float(step.dot(step)) / 2
        concave_gradient = self.curvature * offset
        concave_gradient[size:] = 0.0
        for index, event in enumerate(self.events, start=size):
            terms = event.terms(step, z[index])
            rise, concave_rise = penalize(terms, self.penalty, index, gradient, concave_gradient)
            value, concave_value = value + rise, concave_value + concave_rise
        return Cut(z, value, gradient, concave_value, concave_gradient)

    def _cost(self, x: Floats, step: Floats) -> tuple[float, Floats]:
        if self._cost_plane is None:
            return self.problem.cost(x), self.problem.cost_gradient(x)
        at_center, gradient = self._cost_plane
        return at_center + float(gradient.dot(step)), gradient

    @cached_property
    def _cost_plane(self) -> tuple[float, Floats] | None:
        """Reading the cost's formula takes longer than all the rest of a cut."""
        problem, x = self.problem, self.center[: -len(self.events)]
        return (problem.cost(x), problem.cost_gradient(x)) if _has_affine_cost(problem) else None


def _has_affine_cost(problem: Problem) -> bool:
    return problem.cost_node is None or problem.formulas.graph.is_affine(problem.cost_node)


def cost_curvature(problem: Problem, generator: np.random.Generator) -> float:
    """An overestimate of how far the cost bends downward in the box; 0 if it is convex."""
    if _has_affine_cost(problem):
        return 0.0
    width = problem.space.width
    steps = np.diag(1e-4 * width)
    # A beta distribution favours the faces, where a cost such as sqrt(x) bends most.
    places = generator.beta(0.4, 0.4, (_CURVATURE_POINTS, len(width))).clip(1e-3, 1 - 1e-3)
    least = 0.0
    for x in problem.lower + places * width:
        change = [problem.cost_gradient(x + s) - problem.cost_gradient(x - s) for s in steps]
        hessian = np.array(change) / (2 * steps.diagonal()[:, None])
        least = min(least, np.linalg.eigvalsh(hessian + hessian.T)[0] / 2)
    return -_CURVATURE_SAFETY * least
