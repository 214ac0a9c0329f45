"""Failure regions of a cut set that has discrete variables, along which there is no gradient.

The normals that set those variables are held, each at one of its rungs: the point of a value's step
that lies nearest the origin. Gradients then move the other normals to failure. Every rung is tried
on its own, then the likeliest combinations, and then the neighbours of each point that matters,
until none is left. The scheme is this project's own.
"""

import heapq
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rbo_dist.arrays import Floats, Mask
from rbo_dist.estimate.design_point.multi_plane import MultiPlane, search_roughly
from rbo_dist.problem.distributions.discrete import DiscreteForm, narrow_mass
from rbo_dist.problem.problem import Problem
from rbo_dist.sampling.evaluator import Evaluator

# In standard deviations.
_INSIDE = 1e-9  # a rung lies so far within its step
_SPACING = 0.3  # the least between the rungs of a variable with many values
_APART = 1.0  # unit normals around two points this close sample each other's regions
_HELD_APART = 2.0  # the same in held normals, where the other point is clearly the likelier
_CLEARLY = 0.5  # in squared distance
_NEGLIGIBLE = 14.0  # in squared distance; a region so much farther has a thousandth of the chance

_SAME_COSINE = 0.8  # starts in closer directions would likely end at the same point
_MOST_POINTS = 600  # each is a component of the importance mixture
_MOST_LISTED = 64  # values; of more, not every one gets a rung
_FEW_RUNGS = 8  # variables with no more are tried in combination
_COMBINATIONS = 200  # the likeliest of those
_MOST_SWAPPED = 8  # among so few normals, one may step in while another steps out
_EXPANDED = 32  # points whose neighbours are searched at once
_ROUNDS, _SEED_ROUNDS = 60, 4
_SEARCHES, _LEAST_SEARCHES = 4000, 400  # in all, and for one cut set; each takes about 0.3 ms
_HALVINGS = 5  # that bring a failing seed towards the origin
_UNSAMPLED = 1e-3  # a step so much rarer than those around it may get no weighted sample

Rungs = tuple[int, ...]  # one for each held normal


def held_normals(problem: Problem, members: Sequence[int]) -> Mask:
    """(random,): those that set the discrete variables of a cut set."""
    formulas = problem.formulas
    nodes = [formulas.physical[name] for name in formulas.discrete_in(members)]
    return np.isin([*formulas.normals.values()], formulas.graph.schedule(nodes))


def unsampled_values(problem: Problem, x: Floats) -> dict[str, float]:
    """By variable, the probability of rare values that must stay between far commoner ones."""
    formulas, found = problem.formulas, {}
    for name in formulas.discrete_in(problem.counted_modes):
        form, shapes = _sampled(problem, x, name)
        found[name] = narrow_mass(form.steps(shapes), _UNSAMPLED)
    return found


def _sampled(problem: Problem, x: Floats, name: str) -> tuple[DiscreteForm, list[float]]:
    formulas, marginal = problem.formulas, problem.formulas.marginals[name]
    normal = marginal.normal_in(formulas.graph, formulas.physical[name])
    form = marginal.sampled_form(formulas.graph, normal)
    assert isinstance(form, DiscreteForm)
    return form, formulas.graph.evaluate(marginal.shapes, formulas.at_design(x))


def rungs_of(problem: Problem, x: Floats, name: str, reach: float) -> Floats:
    """Rising, with 0 among them."""
    if any(name in group.names for group in problem.formulas.groups):
        # Its steps move with the other normals, and theirs with this one.
        return np.arange(-(count := reach // _SPACING), count + 1) * _SPACING
    form, shapes = _sampled(problem, x, name)
    edges = form.steps(shapes).edges
    rungs = np.where(edges < 0, edges, edges + _INSIDE)[np.abs(edges) < reach]
    if not 0 < form.listed <= _MOST_LISTED:
        rungs = rungs[np.unique(rungs // _SPACING, return_index=True)[1]]
    return np.unique(np.append(rungs, 0.0))


@dataclass(eq=False)
class _Trial:
    rungs: Rungs
    search: MultiPlane
    point: Floats  # the nearest failure found, or else the start
    square: float  # its squared distance; infinite without a failure
    leads: bool = True  # no likelier point lies close to it
    is_expanded: bool = False


class ValueSearch:
    """Of one cut set. Regions count up to a little beyond the nearest, or beyond `radius`."""

    def __init__(
        self,
        evaluator: Evaluator,
        x: Floats,
        members: tuple[int, ...],
        reach: float,
        radius: float,
    ) -> None:
        problem = evaluator.problem
        self._evaluator, self._x, self._members = evaluator, x, members
        self._reach, self._radius = reach, radius
        self._held = held_normals(problem, members)
        names = itertools.compress(problem.random_names, self._held)
        self._ladders = [rungs_of(problem, x, name, reach) for name in names]
        self._origin = tuple(int(np.searchsorted(ladder, 0.0)) for ladder in self._ladders)
        self._left = max(_SEARCHES // len(problem.cut_sets), _LEAST_SEARCHES)
        self._trials: list[_Trial] = []
        self._tried: dict[Rungs, list[Floats]] = {}  # the free normals of the starts and ends
        self._best = np.inf
        self.is_finished = True

    @property
    def searches(self) -> list[MultiPlane]:
        return [trial.search for trial in self._trials]

    def points(self, seeds: Callable[[Sequence[Floats]], list[Floats]]) -> list[Floats]:
        """The nearest first. `seeds` gives starts that the known points do not explain."""
        zero = np.zeros(len(self._held))
        self._try([(self._origin, zero)])
        self._try((rungs, zero) for rungs in self._singles())
        self._try((rungs, zero) for rungs in self._combinations())
        known: list[_Trial] = []
        for _ in range(_SEED_ROUNDS):
            self._try(self._from_seeds(seeds([trial.point for trial in known])))
            self._spread()
            before, known = known, self._leaders()
            if known == before or not self.is_finished:
                break
        points = self._unshaded(np.array([trial.point for trial in known]))
        self.is_finished &= len(points) <= _MOST_POINTS
        return points[:_MOST_POINTS]

    def _unshaded(self, points: Floats) -> list[Floats]:
        """Less those that only add rarer values to a likelier point, whose samples reach them."""
        kept: list[int] = []
        for index, point in enumerate(points):
            others, held = points[kept], self._held
            is_inside = (others * (point - others))[:, held].min(axis=1) >= 0
            is_close = np.linalg.norm((point - others)[:, ~held], axis=1) < _APART
            kept += [] if (is_inside & is_close).any() else [index]
        return [*points[kept]]

    @property
    def _bound(self) -> float:
        return min(max(self._best, self._radius**2) + _NEGLIGIBLE, self._reach**2)

    def _place(self, rungs: Rungs) -> Floats:
        return np.array([ladder[i] for ladder, i in zip(self._ladders, rungs, strict=True)])

    def _try(self, starts: Iterable[tuple[Rungs, Floats]]) -> None:
        batch: list[tuple[Rungs, Floats]] = []
        for rungs, start in starts:
            free = np.where(self._held, 0.0, start)
            if any(_is_alike(free, other) for other in self._tried.get(rungs, ())):
                continue
            if (place := self._place(rungs)) @ place > self._bound:
                continue
            if len(batch) >= self._left:
                self.is_finished = False
                break
            self._tried.setdefault(rungs, []).append(free)
            batch.append((rungs, start := free.copy()))
            start[self._held] = place
        rules = [MultiPlane(self._members, u, self._reach, held=self._held) for _, u in batch]
        search_roughly(self._evaluator, self._x, rules)
        self._left -= len(batch)
        for (rungs, start), rule in zip(batch, rules, strict=True):
            if rule.nearest is None:
                self._trials.append(_Trial(rungs, rule, start, np.inf, leads=False))
                continue
            self._tried[rungs].append(np.where(self._held, 0.0, rule.nearest))
            self._trials.append(
                _Trial(rungs, rule, rule.nearest, float(rule.nearest @ rule.nearest))
            )
            self._best = min(self._best, self._trials[-1].square)
        self._rank()

    def _rank(self) -> None:
        """Takes the lead from each point that a likelier one stands for."""
        bound = self._bound
        trials = sorted((t for t in self._trials if t.square <= bound), key=lambda t: t.square)
        points, squares = np.array([t.point for t in trials]), np.array([t.square for t in trials])
        for place in (place for place, trial in enumerate(trials) if trial.leads):
            gaps = (points[:place] - points[place]) ** 2
            is_clear = squares[:place] < squares[place] - _CLEARLY
            scales = np.where(is_clear, _HELD_APART, _APART)
            distances = gaps @ self._held / scales**2 + gaps @ ~self._held / _APART**2
            trials[place].leads = not (distances < 1).any()

    def _singles(self) -> list[Rungs]:
        """The likeliest first."""
        moves = ((i, k) for i, ladder in enumerate(self._ladders) for k in range(len(ladder)))
        ordered = sorted(moves, key=lambda move: abs(self._ladders[move[0]][move[1]]))
        return [_moved(self._origin, i, k) for i, k in ordered]

    def _combinations(self) -> Iterator[Rungs]:
        few = [i for i, ladder in enumerate(self._ladders) if len(ladder) <= _FEW_RUNGS]
        waiting, seen = [(0.0, self._origin)], {self._origin}
        for _ in range(min(_COMBINATIONS, self._left // 2)):
            if not waiting:
                return
            yield (rungs := heapq.heappop(waiting)[1])
            for other in (o for o in self._steps(rungs, few) if o not in seen):
                seen.add(other)
                heapq.heappush(waiting, (float(np.sum(self._place(other) ** 2)), other))

    def _steps(
        self, rungs: Rungs, along: Iterable[int], sizes: Sequence[int] = (1, -1)
    ) -> Iterator[Rungs]:
        for i, size in itertools.product(along, sizes):
            if 0 <= rungs[i] + size < len(self._ladders[i]):
                yield _moved(rungs, i, rungs[i] + size)

    def _neighbours(self, rungs: Rungs) -> Iterator[Rungs]:
        everything = range(len(rungs))
        yield from self._steps(rungs, everything)
        yield from self._steps(
            rungs, [i for i in everything if len(self._ladders[i]) > _FEW_RUNGS], (3, -3)
        )
        for i in (i for i in everything if rungs[i] != self._origin[i]):
            inner = _moved(rungs, i, rungs[i] + (1 if rungs[i] < self._origin[i] else -1))
            if len(rungs) <= _MOST_SWAPPED or len(self._ladders[i]) <= _FEW_RUNGS:
                yield from self._steps(inner, (j for j in everything if j != i))

    def _spread(self) -> None:
        for _ in range(_ROUNDS):
            trials = self._leaders() if self._best < np.inf else self._climbers()
            if not (waiting := [t for t in trials if not t.is_expanded][:_EXPANDED]):
                return
            for trial in waiting:
                trial.is_expanded = True
            self._try((rungs, t.point) for t in waiting for rungs in self._neighbours(t.rungs))
            if not self.is_finished:
                return
        self.is_finished = False

    def _leaders(self) -> list[_Trial]:
        bound = self._bound
        trials = (trial for trial in self._trials if trial.leads and trial.square <= bound)
        return sorted(trials, key=lambda trial: trial.square)

    def _climbers(self) -> list[_Trial]:
        """While nothing fails: the trial that comes nearest to it."""
        trials = self._trials
        u = np.array([trial.point for trial in trials]).T
        values = self._values(u)
        return [trials[np.lexsort((np.sum(u**2, axis=0), -values))[0]]]

    def _values(self, u: Floats) -> Floats:
        modes = self._evaluator.limit_states(self._x, u, strict=False)[list(self._members)]
        return np.asarray(np.nan_to_num(modes.min(axis=0), nan=-np.inf))

    def _from_seeds(self, seeds: Sequence[Floats]) -> list[tuple[Rungs, Floats]]:
        """A failing seed first gives up the rare values that it can do without."""
        if not seeds:
            return []
        u = np.array(seeds).T
        held = np.flatnonzero(self._held)
        if (fails := self._values(u) > 0).any():
            failing = u[:, fails]
            for rows in [held, *(held[[i]] for i in range(len(held) * (len(held) > 1)))]:
                whole, share = failing[rows], np.ones(failing.shape[1])
                for step in 0.5 ** np.arange(_HALVINGS):
                    failing[rows] = whole * np.maximum(share - step, 0)
                    share = np.where(self._values(failing) > 0, np.maximum(share - step, 0), share)
                failing[rows] = whole * share
            u[:, fails] = failing
        return [(tuple(map(_rung_at, self._ladders, own[held])), own) for own in u.T]


def _rung_at(ladder: Floats, z: float) -> int:
    """That of the step which holds `z`; where steps share a rung, the next one outwards."""
    is_fine = len(ladder) > _FEW_RUNGS and np.abs(ladder - z).min() < _SPACING / 2
    z += np.sign(z) * _SPACING * is_fine
    if z >= 0:
        return int(np.searchsorted(ladder, z, "right")) - 1
    return int(np.searchsorted(ladder, z, "left"))


def _moved(rungs: Rungs, place: int, rung: int) -> Rungs:
    return (*rungs[:place], rung, *rungs[place + 1 :])


def _is_alike(start: Floats, other: Floats) -> bool:
    """Whether a search from `start` would likely end where one did that met `other`."""
    length = np.sqrt(start @ start)
    return bool(length < _APART or start @ other > _SAME_COSINE * length * np.sqrt(other @ other))
