"""HLRF's step for several modes at once: to the nearest point behind all their tangent planes.

    minimize |v| subject to g + gradients @ (v - u) >= 0,

for g (members,) and gradients (members, random) at the iterate u. Steps are held to a move limit,
which halves when they turn back. The points only place an importance mixture, so a search may end a
little short of its design point.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rbo_dist.arrays import Floats, Mask
from rbo_dist.estimate.design_point.loop import Ending, Search, run_searches
from rbo_dist.numerics.quadratic import least_norm
from rbo_dist.sampling.evaluator import Evaluator

# In standard deviations.
_CLOSE = 0.02  # a unit normal centred this far off samples as well
_FIRST_LIMIT = 2.0  # of a rough search, which may start anywhere on a bent surface
_WIDEST_LIMIT = 4.0  # tangents say little about what lies farther

_ROUGH_STEPS = 39  # enough to cross the whole space, and then to bisect
_GRADIENT_BYTES = 2**26  # bounds the memory of one batch of searches
_LIMIT_GROWTH = 1.2  # slower than the halving, so that a zigzag dies out

# The members' limit states (members,), and their gradients (members, random).
Planes = tuple[Floats, Floats]


@dataclass(eq=False)
class MultiPlane:
    members: tuple[int, ...]
    point: Floats
    reach: float  # a search that heads outward beyond this radius is given up
    # A rough search ends once its steps are short, and so also at a jump or a kink.
    is_rough: bool = True
    nearest: Floats | None = None  # of the failing points met
    undefined: Floats | None = None  # the last point met at which a member is NaN
    held: Mask | None = None  # the normals that stay as they start

    def __post_init__(self) -> None:
        first = max(_FIRST_LIMIT, 0.5 * _norm(self.point))
        self._limit = first if self.is_rough else _WIDEST_LIMIT
        self._last: Floats | None = None
        self._goal: Floats | None = None

    def ending(self, here: Planes) -> Ending | None:
        values, gradients = here
        gradients = gradients if self.held is None else np.where(self.held, 0.0, gradients)
        self._goal = None
        if np.isnan(values).any():
            self.undefined = self.point
            return None
        with np.errstate(over="ignore"):  # a gradient too steep to square counts as none
            norms = np.sqrt(np.einsum("ij,ij->i", gradients, gradients))
            usable = (norms > 0) & np.isfinite(norms) & np.isfinite(values)
            if not (values[~usable] > 0).all():
                return None
            values, norms = values[usable], norms[usable]
            is_nearer = self.nearest is None or _norm(self.point) < _norm(self.nearest)
            if is_nearer and (values >= -_CLOSE * norms).all():
                self.nearest = self.point
            normals = gradients[usable] / norms[:, None]
            self._goal = least_norm(normals, normals @ self.point - values / norms)
            if self.held is not None and self._goal is not None:
                self._goal = np.where(self.held, self.point, self._goal)
        if self.is_rough or self._goal is None or _norm(self._goal - self.point) > _CLOSE:
            return None
        self.point = self._goal
        return Ending.CONVERGED

    def step(self, here: Planes) -> Floats | Ending:
        if self._goal is None:
            return self._retreat()
        step = self._goal - self.point
        if self._last is not None:
            # A step that turns back has overshot: the surface bends more than its tangent shows.
            turned = step @ self._last < 0
            widened = min(_LIMIT_GROWTH * self._limit, _WIDEST_LIMIT)
            self._limit = 0.5 * _norm(self._last) if turned else widened
        self._last = step * min(1.0, self._limit / max(_norm(step), 1e-300))
        was_outside = _norm(self.point) > self.reach
        self.point = self.point + self._last
        if was_outside and self._last @ self.point > 0:
            return self._given_up
        return Ending.CONVERGED if self.is_rough and _norm(self._last) <= _CLOSE else self.point

    def _retreat(self) -> Floats | Ending:
        """Where there is no gradient to follow, a rough search bisects back to the edge."""
        if self._last is None or not self.is_rough:
            return self._given_up
        self._last = self._last / 2
        self.point = self.point - self._last
        self._limit = _norm(self._last) / 2
        return self.point if self._limit > _CLOSE else self._given_up

    @property
    def _given_up(self) -> Ending:
        return Ending.UNREACHED if self.nearest is None else Ending.STALLED


def search_roughly(evaluator: Evaluator, x: Floats, rules: Sequence[MultiPlane]) -> None:
    """Many searches at once. What each finds is in its rule."""
    problem = evaluator.problem
    # A model's gradients come dense, and those of formulas take about as much as the graph.
    modes, variables = len(problem.mode_names), len(problem.random_names)
    numbers = modes * variables if problem.model else len(problem.formulas.graph.nodes)
    size = max(_GRADIENT_BYTES // (8 * numbers), 1)
    for first in range(0, len(rules), size):
        _search_batch(evaluator, x, rules[first : first + size])


def _search_batch(evaluator: Evaluator, x: Floats, rules: Sequence[MultiPlane]) -> None:
    def linearize(points: Mapping[int, Floats]) -> list[Planes]:
        members = [rules[number].members for number in points]
        return _planes(evaluator, x, np.array([*points.values()]).T, members)

    starts = linearize({number: rule.point for number, rule in enumerate(rules)})
    searches = [Search(rule, start) for rule, start in zip(rules, starts, strict=True)]
    run_searches(searches, linearize, _ROUGH_STEPS)


def _planes(
    evaluator: Evaluator, x: Floats, u: Floats, members: Sequence[tuple[int, ...]]
) -> list[Planes]:
    """At each point of `u`, those of its own members. The other modes' would be mostly zeros."""
    if evaluator.problem.model:
        values, gradients = evaluator.gradients(x, u, strict=False)
        return [(values[own, i], gradients[own, i]) for i, own in enumerate(members)]
    formulas, count = evaluator.problem.formulas, u.shape[1]
    formulas.check_parameters(x)
    evaluator.count_exact_gradients(count)
    modes, derivatives = formulas.graph.differentiate(
        [*formulas.modes.values()], formulas.at_point(x, u), [*formulas.normals.values()]
    )
    wanted = np.concatenate(members)
    points = np.repeat(np.arange(count), [len(own) for own in members])
    values, gradients = np.empty(len(wanted)), np.zeros((len(wanted), len(u)))
    for mode in np.unique(wanted):
        rows = np.flatnonzero(wanted == mode)
        at = points[rows]
        values[rows] = modes[mode][at] if np.ndim(modes[mode]) else modes[mode]
        for variable, derivative in derivatives[mode].items():
            gradients[rows, variable] = derivative[at] if np.ndim(derivative) else derivative
    ends = np.flatnonzero(np.diff(points)) + 1
    return list(zip(np.split(values, ends), np.split(gradients, ends), strict=True))


def _norm(vector: Floats) -> float:
    return float(np.sqrt(vector @ vector))
