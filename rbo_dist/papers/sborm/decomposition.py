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
from dataclasses import dataclass

import numpy as np

from rbo_dist.arrays import Floats, Indices
from rbo_dist.numerics.jit import compiled
from rbo_dist.papers.sborm.bundle import Cut
from rbo_dist.problem.problem import Problem
from rbo_dist.problem.target import CutSets, flatten

_CURVATURE_POINTS = 64  # more would find sharper bends, at one Hessian of the cost each
# The points may miss the sharpest bend, and too large an L only slows the steps.
_CURVATURE_SAFETY = 2.0


@dataclass(frozen=True, eq=False)
class Linearization:
    """One event's limit states at its active samples, around one design."""

    values: Floats  # (modes, active)
    gradients: Floats  # (modes, design, active)
    shares: Floats  # (active,)
    members: Indices  # the cut sets' modes, one set after another
    ends: Indices  # where each cut set ends in `members`

    @classmethod
    def of(
        cls, values: Floats, gradients: Floats, shares: Floats, cuts: CutSets
    ) -> "Linearization":
        """`gradients` as the evaluator gives them: (modes, active, design)."""
        members, ends = flatten(cuts)
        return cls(
            values, np.ascontiguousarray(gradients.transpose(0, 2, 1)), shares, members, ends
        )


@dataclass(frozen=True, eq=False)
class Subproblem:
    problem: Problem
    center: Floats
    events: Sequence[Linearization]
    penalty: float  # theta
    proximity: float  # lambda
    curvature: float  # L: cost + L |x|^2 / 2 is convex

    def __call__(self, z: Floats) -> Cut:
        size = len(self.problem.design_names)
        x, offset = z[:size], z - self.center
        value = self.problem.cost(x) + self.proximity * (offset @ offset) / 2
        gradient = self.proximity * offset
        gradient[:size] += self.problem.cost_gradient(x)
        # Centred, which changes f1 and f2 by the same linear function and loses fewer digits.
        concave_value = self.curvature * (offset[:size] @ offset[:size]) / 2
        concave_gradient = np.append(self.curvature * offset[:size], np.zeros(len(self.events)))
        for index, event in enumerate(self.events):
            own = [*range(size), size + index]
            constraint, concave = _terms(
                event.values,
                event.gradients,
                event.shares,
                event.members,
                event.ends,
                offset[:size],
                z[size + index],
            )
            if constraint[0] > 0:
                value += self.penalty * constraint[0]
                gradient[own] += self.penalty * constraint[1:]
            concave_value += self.penalty * concave[0]
            concave_gradient[own] += self.penalty * concave[1:]
        return Cut(z, float(value), gradient, float(concave_value), concave_gradient)


def cost_curvature(problem: Problem, generator: np.random.Generator) -> float:
    """An overestimate of how far the cost bends downward in the box; 0 if it is convex."""
    if problem.cost_node is None or problem.formulas.graph.is_affine(problem.cost_node):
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


@compiled
def _terms(
    values: Floats,
    gradients: Floats,
    shares: Floats,
    members: Indices,
    ends: Indices,
    step: Floats,
    gamma: float,
) -> tuple[Floats, Floats]:
    """The constraint and Lambda, each as (value, subgradient in x, subgradient in gamma)."""
    size, active = len(step), len(shares)
    linear = values.copy()
    for mode in range(len(values)):
        for variable in range(size):
            for n in range(active):
                linear[mode, n] += gradients[mode, variable, n] * step[variable]
    system, governing = np.full(active, -np.inf), np.zeros(active, np.int64)
    pull = np.zeros(values.shape)  # the shares with which each mode is the least of a cut set
    least, weakest = np.empty(active), np.empty(active, np.int64)
    begin = 0
    for end in ends:
        least[:] = np.inf
        for mode in members[begin:end]:
            for n in range(active):
                if linear[mode, n] < least[n]:
                    least[n], weakest[n] = linear[mode, n], mode
        for n in range(active):
            pull[weakest[n], n] += shares[n]
            if least[n] > system[n]:
                system[n], governing[n] = least[n], weakest[n]
        begin = end
    constraint, concave = np.zeros(size + 2), np.zeros(size + 2)
    constraint[0], constraint[-1] = gamma, 1.0
    for n in range(active):
        if system[n] >= gamma:
            constraint[0] += shares[n] * (system[n] - gamma)
            constraint[-1] -= shares[n]
            for variable in range(size):
                constraint[1 + variable] += shares[n] * gradients[governing[n], variable, n]
    concave[-1] = len(ends) * shares.sum()
    concave[0] = gamma * concave[-1]
    for mode in np.unique(members):
        concave[0] -= np.dot(pull[mode], linear[mode])
        for variable in range(size):
            concave[1 + variable] -= np.dot(pull[mode], gradients[mode, variable])
    return constraint, concave
