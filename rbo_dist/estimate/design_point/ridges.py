"""More points for a failure region that bends around the origin, as tail dependence makes it.

Under such a copula, one extreme variable makes the others extreme, whichever it is. Failure then
lies along a ridge from one normal's axis to the next, all of it nearly as likely as the design
point. Samples around that point alone would seldom reach its ends, and would come out too low.

A point's large normals are lowered one at a time and held, while a search moves the others back to
failure. On a plane, the squared distance would grow by the square of the move. Where it grows by
less than half of that, the weights of a unit normal have no variance, and the new point is kept.
The scheme is this project's own.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from rbo_dist.arrays import Floats, Mask
from rbo_dist.estimate.design_point.multi_plane import MultiPlane, search_roughly
from rbo_dist.problem.dependence.copulas import FAMILIES, Copula
from rbo_dist.problem.problem import Problem
from rbo_dist.sampling.evaluator import Evaluator

_STEP = 1.6  # standard deviations; unit normals this far apart leave no gap
_APART = 1.0  # points this close are one
_BENT = 0.65  # of the growth on a plane; a little over half, as the variance is large by then
_MARGIN = 12.0  # in squared distance beyond an event's nearest point; 1/400 of its density
_DEPTH = 8  # steps from a design point
_WIDTH = 40  # points that are stepped from at each depth, the nearest first
_MOST_POINTS = 60  # for an event; more suggest a continuum, which one wide normal covers better


@dataclass(frozen=True, eq=False)
class _Point:
    cut_set: int
    u: Floats
    root: Floats  # the design point that it came from
    held: Mask


def along_ridges(
    evaluator: Evaluator, x: Floats, found: Sequence[list[Floats]], held: Mask, reach: float
) -> bool:
    """Adds to `found`, the points of each cut set; False if there were too many to add.

    `held` is (cut sets, random).
    """
    problem = evaluator.problem
    if not (bent := bent_normals(problem)).any():
        return True
    mirrored = _normals_in(problem, {"t"})  # there, an extreme of either sign widens the others
    events = [index for index, event in enumerate(problem.events) for _ in event.cut_sets]
    front = [_Point(index, u, u, held[index]) for index, own in enumerate(found) for u in own]
    known = [[p.u for p in front if events[p.cut_set] == e] for e in range(len(problem.events))]
    bounds = [min((u @ u for u in own), default=0.0) + _MARGIN for own in known]

    def excess(point: _Point) -> float:
        return float(point.u @ point.u - bounds[events[point.cut_set]])

    most = [len(own) + _MOST_POINTS for own in known]
    for depth in range(_DEPTH):
        if any(len(own) > limit for own, limit in zip(known, most, strict=True)):
            return False
        steps = []
        for point in sorted((own for own in front if excess(own) < 0), key=excess)[:_WIDTH]:
            for axis in np.flatnonzero(bent & (np.abs(point.u) > _STEP)):
                lowered = point.u[axis] - np.sign(point.u[axis]) * _STEP
                for value in [lowered, -point.u[axis]][: 1 + mirrored[axis]]:
                    start, fixed = point.u.copy(), point.held.copy()
                    start[axis], fixed[axis] = value, fixed[axis] or value == lowered
                    rule = MultiPlane(problem.cut_sets[point.cut_set], start, reach, held=fixed)
                    steps.append((point, fixed, rule))
        search_roughly(evaluator, x, [rule for _, _, rule in steps])
        front = []
        for point, fixed, rule in steps:
            if (u := rule.nearest) is None:
                continue
            new, others = _Point(point.cut_set, u, point.root, fixed), known[events[point.cut_set]]
            if excess(new) > 0 or np.linalg.norm(u - others, axis=1).min() < _APART:
                continue
            if is_bent := u @ u - new.root @ new.root < _BENT * np.sum((u - new.root) ** 2):
                found[new.cut_set].append(u)
                others.append(u)
            # A ridge may level out only after its first step.
            front += [new] * bool(is_bent or not depth)
    return not front


def bent_normals(problem: Problem) -> Mask:
    """(random,): those of copulas that are not Gaussian."""
    return _normals_in(problem, FAMILIES.keys() - {"gaussian"})


def _normals_in(problem: Problem, families: Collection[str]) -> Mask:
    copulas = (group for group in problem.formulas.groups if isinstance(group, Copula))
    names = [name for copula in copulas if copula.family in families for name in copula.names]
    return np.isin(problem.random_names, names)
