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
from rbo_dist.numerics.jit import compiled
from rbo_dist.numerics.sparse import SparseGradients
from rbo_dist.numerics.vectors import full, load, store, where, zeros
from rbo_dist.papers.sborm.bundle import Cut
from rbo_dist.problem.problem import Problem
from rbo_dist.problem.target import CutSets, flatten

_CURVATURE_POINTS = 64  # more would find sharper bends, at one Hessian of the cost each
# The points may miss the sharpest bend, and too large an L only slows the steps.
_CURVATURE_SAFETY = 2.0
_WIDTH = 32  # samples at a time; fewer would spend their time on reading the cut sets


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
        gradients = replace(gradients, values=_padded(gradients.values))
        return cls(_padded(values), gradients, shares, *flatten(cuts))

    def terms(self, step: Floats, gamma: float) -> Floats:
        """The constraint and Lambda, each as (value, subgradient in x, subgradient in gamma)."""
        own = self.gradients
        modes = self.values, own.starts, own.variables, own.values
        terms: Floats = _terms(*modes, self.shares, self.members, self.ends, step, gamma)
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
            rise, concave_rise = _penalize(terms, self.penalty, index, gradient, concave_gradient)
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


def _padded(rows: Floats) -> Floats:
    padded: Floats = zeros(len(rows), -(-rows.shape[1] // _WIDTH) * _WIDTH)
    padded[:, : rows.shape[1]] = rows
    return padded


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


@compiled
def _penalize(
    terms: Floats, penalty: float, gamma: int, gradient: Floats, concave_gradient: Floats
) -> tuple[float, float]:
    """Adds an event's terms to the gradients of f and f2, and returns what their values gain."""
    is_violated = penalty * terms[0, 0] > 0
    for column in range(1, terms.shape[1]):
        variable = column - 1 if column < terms.shape[1] - 1 else gamma
        if is_violated:
            gradient[variable] += penalty * terms[0, column]
        concave_gradient[variable] += penalty * terms[1, column]
    return penalty * terms[0, 0] if is_violated else 0.0, penalty * terms[1, 0]


@compiled
def _terms(
    values: Floats,
    starts: Indices,
    variables: Indices,
    slopes: Floats,
    shares: Floats,
    members: Indices,
    ends: Indices,
    step: Floats,
    gamma: float,
) -> Floats:
    size, (modes, padded) = len(step), values.shape
    system, governing = np.empty(padded), np.empty(padded, np.int64)
    sums = zeros(1 + size, padded)  # over cut sets: their least member, and its gradient
    linear = zeros(modes, _WIDTH)
    for first in range(0, padded, _WIDTH):
        for mode in range(modes):
            own = load(values, mode * padded + first, _WIDTH)
            for entry in range(starts[mode], starts[mode + 1]):
                own = own + load(slopes, entry * padded + first, _WIDTH) * step[variables[entry]]
            store(linear, mode * _WIDTH, own)
        worst, deciding = full(-np.inf, _WIDTH), full(0, _WIDTH)
        total, begin = full(0.0, _WIDTH), 0
        for end in ends:
            least, weakest = (
                load(linear, members[begin] * _WIDTH, _WIDTH),
                full(members[begin], _WIDTH),
            )
            for place in range(begin + 1, end):
                own = load(linear, members[place] * _WIDTH, _WIDTH)
                weakest = where(own < least, full(members[place], _WIDTH), weakest)
                least = where(own < least, own, least)
            for place in range(begin, end):
                mode = members[place]
                for entry in range(starts[mode], starts[mode + 1]):
                    position = (1 + variables[entry]) * padded + first
                    before = load(sums, position, _WIDTH)
                    after = before + load(slopes, entry * padded + first, _WIDTH)
                    store(sums, position, where(weakest == mode, after, before))
            deciding = where(least > worst, weakest, deciding)
            worst, total, begin = where(least > worst, least, worst), total + least, end
        store(system, first, worst)
        store(governing, first, deciding)
        store(sums, first, total)
    terms = np.zeros((2, size + 2))
    constraint, concave = terms[0], terms[1]
    constraint[0], constraint[-1] = gamma, 1.0
    for n in range(len(shares)):
        if system[n] >= gamma:
            constraint[0] += shares[n] * (system[n] - gamma)
            constraint[-1] -= shares[n]
            for entry in range(starts[governing[n]], starts[governing[n] + 1]):
                constraint[1 + variables[entry]] += shares[n] * slopes[entry, n]
        for row in range(1 + size):
            concave[row] -= shares[n] * sums[row, n]
    concave[-1] = len(ends) * shares.sum()
    concave[0] += gamma * concave[-1]
    return terms
