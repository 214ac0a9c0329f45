"""Failure regions in standard normal space: a design point for every one that can be found.

These are the local minima of |u| subject to g(x, u) >= 0 for each mode of a cut set, from many
starts. Each cut set and each branch is searched on its own, so that none hides behind another. The
searches start at the origin, and then at scattered points until they find nothing new. The scheme
is this project's own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats, Indices, Mask
from rbo_dist.estimate.design_point.centering import centered
from rbo_dist.estimate.design_point.discrete import ValueSearch, held_normals
from rbo_dist.estimate.design_point.multi_plane import MultiPlane, search_roughly
from rbo_dist.estimate.design_point.ridges import along_ridges, bent_normals
from rbo_dist.problem.problem import Problem
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.tail import spreads

# Beyond this radius the squares of weights would underflow.
REACH = 25.0
# Unit normals around two points this close sample each other's regions.
APART = 1.0
_SCATTERED = 2048  # points; more would find smaller regions, at one evaluation each
# Starts of the first round, in all and at most for one cut set; each costs a search.
_SEEDS, _SEEDS_PER_CUT_SET = 256, 12
_MOST_PER_CUT_SET = 200  # regions; so many suggest a continuum, as outside a sphere
# The variables that a continuum may run through. Among more, the regions found may be a few of
# many separate ones, and a normal that spans them would be too narrow to reach the others.
_WIDEST_CONTINUUM = 10
_ROUNDS = 10  # of searches, after which the list of regions counts as incomplete
_MOST_SEEDS = 64  # for one cut set, as the starts double in each round
_LEAST_RADIUS = 6.0  # of the scatter, so that a near region does not hide the farther ones
_NEGLIGIBLE = 1e-3  # of pf; the space outside the searched ball holds no more than this
# A region this much farther out has under a thousandth of the probability.
_NEGLIGIBLE_SQUARED_DISTANCE = 14
# A point within about 45 degrees of a known region is taken to belong to it.
_EXPLAINED_COSINE = 0.7
_SAME_SEED_COSINE = 0.8  # starts in closer directions would likely end at the same point
# The scatter's radii, over the typical one: both sides of the surface get points.
_INNERMOST, _OUTERMOST = 0.4, 1.3
# Among many variables, such points seldom pass a plane at that radius. So some have this share of
# the radius as every variable's deviation, and one in 40 of them passes any such plane.
_FAR_FLUNG, _FAR_SPREAD = 512, 0.5


@dataclass(frozen=True, eq=False)
class Regions:
    points: Floats  # (regions, random)
    events: Indices
    uses: Mask  # (regions, random): the variables of each region's cut set
    # For each cut set whose searches were still finding new regions when they stopped, its regions.
    unfinished: Sequence[Indices]
    # Of the points met at which a mode is NaN, the one nearest the origin.
    undefined: Floats | None
    # Whether many discrete variables gave more combinations than were listed.
    is_crowded: bool = False
    # For each cut set whose ridges under a copula were too many to follow, its regions.
    continua: Sequence[Indices] = ()

    @property
    def is_complete(self) -> bool:
        return not (self.unfinished or self.continua)

    @property
    def is_covered(self) -> bool:
        """Whether the regions that are not listed lie among the listed ones, as on a ring."""
        spans = (np.ptp(self.points[own], axis=0) > APART for own in self.unfinished)
        return not self.is_crowded and all(span.sum() <= _WIDEST_CONTINUUM for span in spans)

    @property
    def radii(self) -> Floats:
        return np.asarray(np.linalg.norm(self.points, axis=1))

    def within(self, radius: Floats) -> Floats:
        """The points, each pulled in to its `radius` if it lies beyond."""
        return self.at(np.minimum(self.radii, radius))

    def at(self, radius: Floats) -> Floats:
        return self.points * (radius / np.maximum(self.radii, 1e-12))[:, None]


def find_regions(
    evaluator: Evaluator, x: Floats, generator: np.random.Generator, radius: float | None = None
) -> Regions:
    """With a `radius` of interest, a cut set that fails only beyond it gets a point on its way."""
    with evaluator.on_branches() as smooth:
        return _find_regions(smooth, x, generator, radius)


def _find_regions(
    evaluator: Evaluator,
    x: Floats,
    generator: np.random.Generator,
    radius: float | None,
    scatters: bool = True,
) -> Regions:
    problem = evaluator.problem
    origin, reach = np.zeros(len(problem.random_names)), REACH if radius is None else radius + 2
    firsts = _search_from_origin(evaluator, x, reach)
    found = [[] if search.nearest is None else [search.nearest] for search in firsts]
    least = radius or 0.0
    if radius is None:
        nearest = min((float(np.linalg.norm(own[0])) for own in found if own), default=0.0)
        radius = max(nearest, _LEAST_RADIUS)
    scatter = _Scatter(evaluator, x, generator, radius)
    # In many dimensions, a region far out still matters if it curves around the origin.
    outer = min(
        np.sqrt(special.chdtri(len(origin), _NEGLIGIBLE * special.ndtr(-min(radius, 20)))), REACH
    )
    held = _held_of_cut_sets(problem)
    smooth = np.flatnonzero(~held.any(axis=1) & scatters).tolist()
    searched, waiting = _search_scattered(evaluator, x, scatter, firsts, found, outer + 1, smooth)
    for index in np.flatnonzero(held.any(axis=1)).tolist():
        members = problem.cut_sets[index]
        values = ValueSearch(evaluator, x, members, outer + 1, least)
        seeds = partial(scatter.seeds, members, count=_seed_count(problem) * scatters)
        found[index] = values.points(seeds) or found[index]
        searched += values.searches
        waiting += [index] * (not values.is_finished)
    is_traced = along_ridges(evaluator, x, found, held, outer + 1)
    found = [
        centered(evaluator, x, members, own, scatter.uses(members) & ~fixed, generator)
        for members, own, fixed in zip(problem.cut_sets, found, held, strict=True)
    ]
    if reach < REACH:
        for search, own in zip(firsts, found, strict=True):
            own += [search.point] if not own and search.point.any() else []
    met = [s.undefined for s in (*firsts, *searched) if s.undefined is not None]
    undefined = min([*met, *scatter.undefined()], key=lambda u: u @ u, default=None)
    points = np.array([point for own in found for point in own]).reshape(-1, len(origin))
    events = np.repeat(_events_of_cut_sets(problem), [len(own) for own in found])
    cut_sets = np.repeat(np.arange(len(found)), [len(own) for own in found])
    uses = np.array([scatter.uses(members) for members in problem.cut_sets])[cut_sets]
    unfinished = [np.flatnonzero(cut_sets == index) for index in waiting]
    is_crowded = bool((held[waiting].sum(axis=1) > _WIDEST_CONTINUUM).any())
    bent = np.unique(cut_sets[uses[:, bent_normals(problem)].any(axis=1)])
    continua = [np.flatnonzero(cut_sets == index) for index in bent if not is_traced]
    return Regions(points, events, uses, unfinished, undefined, is_crowded, continua)


def nearest_regions(evaluator: Evaluator, x: Floats, radius: float) -> Regions:
    """Of each cut set, the region that a search from the origin finds, or a point on its way."""
    if _held_of_cut_sets(evaluator.problem).any():  # such a search sees only the median values
        return _with_values(evaluator, x, radius)
    with evaluator.on_branches() as smooth:
        searches, problem = _search_from_origin(smooth, x, radius + 2), smooth.problem
    points = np.array([s.point if s.nearest is None else s.nearest for s in searches])
    found = np.array([s.nearest is not None or s.point.any() for s in searches])
    uses = np.array([_variables_of_modes(problem)[[*s.members]].any(axis=0) for s in searches])
    events = np.array(_events_of_cut_sets(problem))
    return Regions(points[found], events[found], uses[found], unfinished=(), undefined=None)


def first_order_radii(evaluator: Evaluator, x: Floats) -> Floats:
    """For each event, the distance to the nearest failure that a search from the origin finds."""
    radii = np.full(len(evaluator.problem.events), np.inf)
    if _held_of_cut_sets(evaluator.problem).any():
        regions = _with_values(evaluator, x, None)
        np.minimum.at(radii, regions.events.astype(int), regions.radii)
        return radii
    with evaluator.on_branches() as smooth:
        searches = _search_from_origin(smooth, x, REACH / 3)
    for event, search in zip(_events_of_cut_sets(smooth.problem), searches, strict=True):
        if search.nearest is not None:
            radii[event] = min(radii[event], float(np.linalg.norm(search.nearest)))
    return radii


def _with_values(evaluator: Evaluator, x: Floats, radius: float | None) -> Regions:
    """Searches from the origin, and from the values of discrete variables."""
    with evaluator.on_branches() as smooth:
        return _find_regions(smooth, x, np.random.default_rng(0), radius, scatters=False)


def _events_of_cut_sets(problem: Problem) -> list[int]:
    return [index for index, event in enumerate(problem.events) for _ in event.cut_sets]


def _search_from_origin(evaluator: Evaluator, x: Floats, reach: float) -> list[MultiPlane]:
    origin = np.zeros(len(evaluator.problem.random_names))
    searches = [MultiPlane(members, origin, reach) for members in evaluator.problem.cut_sets]
    search_roughly(evaluator, x, searches)
    return searches


def _search_scattered(
    evaluator: Evaluator,
    x: Floats,
    scatter: "_Scatter",
    firsts: Sequence[MultiPlane],
    found: list[list[Floats]],
    reach: float,
    waiting: list[int],
) -> tuple[list[MultiPlane], list[int]]:
    """Adds to `found`. Returns the searches made, and the cut sets that still gave new regions."""
    made, crowded = [], []
    count = _seed_count(evaluator.problem)
    for _ in range(_ROUNDS):
        searches = {
            index: [
                MultiPlane(firsts[index].members, seed, reach)
                for seed in scatter.seeds(firsts[index].members, found[index], count)
            ]
            for index in waiting
        }
        batch = [search for own in searches.values() for search in own]
        search_roughly(evaluator, x, batch)
        made += batch
        waiting = [index for index, own in searches.items() if _add_new(found[index], own, reach)]
        crowded += [index for index in waiting if len(found[index]) > _MOST_PER_CUT_SET]
        if not (waiting := [index for index in waiting if index not in crowded]):
            break
        count = min(2 * count, _MOST_SEEDS)
    return made, crowded + waiting


def _seed_count(problem: Problem) -> int:
    return int(np.clip(_SEEDS // len(problem.cut_sets), 2, _SEEDS_PER_CUT_SET))


def _add_new(known: list[Floats], searches: Sequence[MultiPlane], reach: float) -> bool:
    """Returns whether a new region is near enough to count beside the known ones."""
    points = sorted((s.nearest for s in searches if s.nearest is not None), key=lambda u: u @ u)
    counts = False
    for point in points:
        is_new = not known or np.linalg.norm(point - known, axis=1).min() > APART
        if is_new and np.linalg.norm(point) <= reach:
            counts |= all(
                point @ point < other @ other + _NEGLIGIBLE_SQUARED_DISTANCE for other in known
            )
            known.append(point)
    return counts


class _Scatter:
    """Points in every direction, around the radius of interest."""

    def __init__(
        self, evaluator: Evaluator, x: Floats, generator: np.random.Generator, radius: float
    ) -> None:
        size = len(evaluator.problem.random_names)
        directions = generator.standard_normal((size, _SCATTERED))
        directions /= np.linalg.norm(directions, axis=0)
        lengths = generator.uniform(_INNERMOST, _OUTERMOST, _SCATTERED) * np.sqrt(
            radius**2 + 2 * size
        )
        far = _FAR_SPREAD * radius * generator.standard_normal((size, _FAR_FLUNG))
        is_needed = _FAR_SPREAD * radius > np.median(lengths) / np.sqrt(size)
        u = np.hstack([directions * lengths, far[:, : _FAR_FLUNG * is_needed]])
        self._u = np.clip(u, -radius - 2, radius + 2)
        self._modes = evaluator.limit_states(x, self._u, strict=False)
        self._is_undefined = np.isnan(self._modes[evaluator.problem.counted_modes]).any(axis=0)
        self._modes[np.isnan(self._modes)] = -np.inf
        self._modes /= spreads(self._modes)[:, None]
        self._generator = generator
        self._used: dict[tuple[int, ...], set[int]] = {}
        self._mode_uses = _variables_of_modes(evaluator.problem)

    def undefined(self) -> list[Floats]:
        return list(self._u.T[self._is_undefined])

    def uses(self, members: tuple[int, ...]) -> Mask:
        return np.asarray(self._mode_uses[list(members)].any(axis=0))

    def seeds(self, members: tuple[int, ...], known: Sequence[Floats], count: int) -> list[Floats]:
        """The likeliest failures that no known region explains, and as many points by chance.

        Distances and angles are those among the cut set's own variables.
        """
        values, uses = self._modes[list(members)].min(axis=0), self.uses(members)
        u = self._u[uses]
        radii = np.linalg.norm(u, axis=0)
        order = np.lexsort((-values, np.where(values > 0, radii, np.inf)))
        explained = np.zeros(len(values), dtype=bool)
        for point in known:
            length = np.linalg.norm(point)
            explained |= point[uses] @ u > _EXPLAINED_COSINE * length * np.minimum(length, radii)
        used = self._used.setdefault(members, set())
        explained[list(used)] = True
        chosen: list[int] = []
        while len(chosen) < (count + 1) // 2 and not explained.all():
            chosen.append(best := int(order[np.argmin(explained[order])]))
            explained |= u[:, best] @ u > _SAME_SEED_COSINE * radii[best] * radii
        chosen += self._generator.choice(_SCATTERED, count // 2, replace=False).tolist()
        used.update(chosen)
        return [self._u[:, index] * uses for index in chosen]


@lru_cache(maxsize=64)
def _held_of_cut_sets(problem: Problem) -> Mask:
    """(cut sets, random): the normals that set discrete variables."""
    if not problem.formulas.discrete_in(problem.counted_modes):
        return np.zeros((len(problem.cut_sets), len(problem.random_names)), dtype=bool)
    return np.array([held_normals(problem, members) for members in problem.cut_sets])


@lru_cache(maxsize=64)
def _variables_of_modes(problem: Problem) -> Mask:
    """(modes, random)"""
    formulas = problem.formulas
    normals = np.array([*formulas.normals.values()])
    cones = (formulas.with_model_inputs([node]) for node in formulas.modes.values())
    return np.array([np.isin(normals, formulas.graph.schedule(cone)) for cone in cones])
