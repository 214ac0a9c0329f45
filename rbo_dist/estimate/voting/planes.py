"""How a voting gate most likely fails: tangent planes of its members, for each level of the load.

A gate fails by a shift m of the variables that its members share, and then by chance among their
own. For each of several lengths of m, the centres, this minimizes the Kullback-Leibler divergence

    |m|^2 / 2 + k ln(1 + odds) - sum over i of ln(1 + odds p[i]),

of a density under which k members fail on average, where p[i] is member i's probability given the
others' means. The odds are the saddle point of Chernoff's bound. Each member's plane follows its
design point among its own variables, by HLRF's steps. The scheme is this project's own.

Arrays are (entries, centres), (planes, centres) or (random, centres); see `Layout`.
"""

import math

import numpy as np
import scipy  # loads scipy.optimize, which is slow to import, only on first use
from scipy import special

from rbo_dist.arrays import Floats, Indices
from rbo_dist.estimate.design_point.regions import REACH, Regions
from rbo_dist.estimate.voting.layout import Layout
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.tilt import MOST_ODDS, Tilt

# In standard deviations.
_SPACING = 0.75  # of the centres along a direction
_SLIDES = (0.2, -0.2, 0.1, -0.1, 0.05, -0.05)  # of a centre along its direction, tried in turn
_LEAST_REACH, _PAST_MEMBERS = 9.0, 4.0  # of the centres: at least, and beyond the usual member
_LONGEST_STEP = 3.0  # tangents say little about what lies farther
_DEEPEST = 8.5  # of a member's design point; no odds reach a farther one
_SETTLED = 0.05  # a plane's offset errs by about the square of this
_LEAST_OWN = 0.05  # length of the own part of a unit normal; less would make the balance a step

_STEPS, _SWEEPS = 8, 3  # gradients at most, and rounds of the balance for each
_BISECTIONS = 14  # of ln(1 + odds), which leaves 0.2%
_MOST_PLANES, _MOST_DIRECTIONS = 6, 6  # of a member, and of the shared variables
_FARTHER_SQUARED = 14.0  # a member's region so much farther has a thousandth of its probability
_SAME_PLANE, _SAME_DIRECTION = 0.95, 0.5  # cosines
_NEARLY_ALL = 0.2  # members short of all; no odds would make every one fail
_FLAT = 0.05  # a plane with this share of its square where there is no gradient stays as it is
_RELEVANT = 8.0  # in divergence; a centre so much worse than the best need not settle
_GRADIENT_NUMBERS = 2**23  # bounds the memory of one batch of points


class MemberPlanes:
    """`evaluator` has the members for its modes. Make one with `around`, and then `settle` it."""

    def __init__(
        self,
        evaluator: Evaluator,
        x: Floats,
        k: int,
        layout: Layout,
        normals: Floats,
        offsets: Floats,
    ) -> None:
        self._evaluator, self._x, self._k, self.layout = evaluator, x, k, layout
        self._own = layout.is_own[:, None]
        directions = _directions(layout, normals, offsets)
        reach = min(max(np.median(offsets) + _PAST_MEMBERS, _LEAST_REACH), REACH)
        lengths = np.arange(_SPACING, reach, _SPACING)
        self.shifts = np.hstack(
            [np.zeros((layout.size, 1)), *(np.outer(d, lengths) for d in directions)]
        )
        self._lengths, self._means = np.linalg.norm(self.shifts, axis=0), self.shifts
        self._cells, centres = self._lengths, np.ones(len(self._lengths))
        self._first = normals[layout.planes, layout.variables]
        self._normals, self._offsets = np.outer(self._first, centres), np.outer(offsets, centres)
        # How far each plane moves for a unit of the level, and the level at which the gate fails.
        self._rates, self._level = np.zeros_like(self._offsets), 0.0
        self._points = self._normals * np.clip(self._offsets, -_DEEPEST, _DEEPEST)[layout.planes]
        self._is_repeated = np.zeros(self._offsets.shape, dtype=bool)
        problem = evaluator.problem
        # Whether each member has one region, to which its gradient leads.
        self.is_smooth = bool(normals.any(axis=1).all()) and not (
            layout.ranks.any() or problem.formulas.discrete_in(problem.counted_modes)
        )
        self._has_one_load = len(directions) <= 1 and not layout.stages.any()

    @classmethod
    def around(
        cls, evaluator: Evaluator, x: Floats, k: int, regions: Regions | None
    ) -> "MemberPlanes | None":
        """From the members' regions, or the medians. None unless most members own a variable."""
        origin = np.zeros((len(evaluator.problem.random_names), 1))
        values, gradients = (a[:, 0] for a in evaluator.gradients(x, origin, strict=False))
        planes = []
        for member, (value, gradient) in enumerate(zip(values, gradients, strict=True)):
            points = [*regions.points[regions.events == member]] if regions else []
            points.sort(key=lambda u: u @ u)
            if points and points[0].any():
                near = [u for u in points if u @ u < points[0] @ points[0] + _FARTHER_SQUARED]
                radii = np.linalg.norm(near, axis=1)
                planes += [(member, u / r, r) for u, r in zip(near, radii, strict=True)][
                    :_MOST_PLANES
                ]
            elif 0 < (length := np.linalg.norm(gradient)) < np.inf and np.isfinite(value):
                planes.append((member, gradient / length, -value / length))
            else:
                planes.append((member, origin[:, 0], -REACH if value > 0 else REACH))
        members, normals, offsets = map(np.array, zip(*planes, strict=True))
        layout = Layout.of(normals, members)
        return cls(evaluator, x, k, layout, normals, offsets) if layout else None

    def settle(self, radius: float | None = None, scales: Floats | None = None) -> None:
        """With a `radius`, for the failure that is so rare: k of g / scales above some level."""
        scales = np.ones(len(self.layout.stages)) if scales is None else scales
        for step in range(_STEPS):
            self._linearize(scales[self.layout.members, None])
            for _ in range(_SWEEPS):
                if radius is not None:
                    self._level = self._level_at(radius)
                self._balance()
            self._slide()
            if self._advance() < _SETTLED and step:
                break

    @property
    def is_simple(self) -> bool:
        """Whether nothing suggests a way to fail that the planes do not show."""
        return self.is_smooth and self._has_one_load

    @property
    def divergences(self) -> Floats:
        """(centres,). The least is about half the square of the gate's reliability index."""
        chances, count = self._chances(self._thresholds(self._level)), self._k - 0.5
        odds = _odds(chances, count)
        shift = np.sum(self.shifts * (self._means - self.shifts / 2), axis=0)
        return np.asarray(shift + count * np.log1p(odds) - np.log1p(odds * chances).sum(axis=0))

    @property
    def radius(self) -> float:
        """About the gate's reliability index."""
        return self._radius_at(self._level)

    def tilt(self, centre: int, softness: float, lead: float) -> Tilt | None:
        """Of the normals about a centre's shift. None where that fails the gate by itself.

        The steps have this `softness`, and begin by `lead` before the planes. Both are measured in
        the distance over which a member's tail falls by the factor e.
        """
        layout, thresholds = self.layout, self._thresholds(self._level)
        typical = -special.ndtri(np.sort(self._chances(thresholds)[:, centre])[-self._k :].mean())
        decay = 1 / np.clip(typical, 1.0, _DEEPEST)
        chances = self._chances((thresholds - lead * decay) / np.hypot(1, softness * decay))
        odds = _odds(chances, min(self._k, len(layout.stages) - _NEARLY_ALL))[centre]
        if not odds > 0:
            return None
        normal, length = self._normals[:, centre], self._own_lengths[:, centre]
        is_used = (length > _LEAST_OWN) & ~self._is_repeated[:, centre]
        offsets = self._offsets[:, centre] + self._level * self._rates[:, centre]
        offsets = offsets - layout.by_plane @ (normal * self.shifts[layout.variables, centre])
        table = np.full((layout.ranks.max() + 1, len(layout.stages)), np.inf)
        table[layout.ranks, layout.members] = np.where(
            is_used, offsets / length - lead * decay, np.inf
        )
        rows = (layout.ranks * len(layout.stages) + layout.members)[layout.planes]
        values, shape = normal / length[layout.planes], (table.size, layout.size)
        own, given = (
            scipy.sparse.csr_array((values[at], (rows[at], layout.variables[at])), shape)
            for at in (is_used[layout.planes] & side for side in (layout.is_own, ~layout.is_own))
        )
        return Tilt(own, given, table, layout.stages, float(odds), float(softness * decay))

    def _linearize(self, scales: Floats) -> None:
        layout = self.layout
        values, gradients, points = self._tangents()
        with np.errstate(all="ignore"):
            lengths = np.sqrt(layout.by_plane @ gradients**2)
            normals = gradients / lengths[layout.planes]
            offsets = layout.by_plane @ (normals * points) - values / lengths
            rates = scales / lengths
        is_flat = layout.by_plane @ (self._first[:, None] ** 2 * (gradients == 0)) > _FLAT
        is_new = np.isfinite(offsets) & np.isfinite(rates) & (rates > 0) & ~is_flat
        self.is_smooth &= not is_flat.all(axis=1).any()
        self._normals = np.where(is_new[layout.planes], normals, self._normals)
        self._offsets = np.where(is_new, offsets, self._offsets)
        self._rates = np.where(is_new, rates, self._rates)
        self._own_lengths = np.maximum(
            np.sqrt(layout.by_plane @ (self._normals**2 * self._own)), _LEAST_OWN
        )
        # A member's planes have the same entries, and meet where one way to fail hides another.
        self._is_repeated[:] = False
        sizes = np.bincount(layout.planes, minlength=len(layout.members))[layout.planes]
        for back in range(1, layout.ranks.max() + 1):
            has_other = layout.ranks[layout.planes] >= back
            others = self._normals[(np.arange(len(sizes)) - back * sizes) * has_other]
            cosines = layout.by_plane @ (self._normals * others * has_other[:, None])
            self._is_repeated |= cosines > _SAME_PLANE

    def _tangents(self) -> tuple[Floats, Floats, Floats]:
        """Each plane's limit state and gradient at its point, and that point's entries.

        Members of one stage do not use each other's variables, so one point serves them all.
        """
        layout, centres = self.layout, len(self._lengths)
        keys = layout.stages[layout.members] * _MOST_PLANES + layout.ranks
        groups = np.unique(keys, return_inverse=True)[1]
        u = np.repeat(self._means[:, None], groups.max() + 1, axis=1)
        places, own = groups[layout.planes], layout.is_own
        u[layout.variables[own], places[own]] = self._points[own]
        values, gradients = np.empty(self._offsets.shape), np.empty(self._points.shape)
        batch = max(_GRADIENT_NUMBERS // (len(layout.stages) * layout.size), 1)
        flat = u.reshape(layout.size, -1)
        numbers = groups[:, None] * centres + np.arange(centres)
        for first in range(0, flat.shape[1], batch):
            found = self._evaluator.gradients(self._x, flat[:, first : first + batch], strict=False)
            is_in = (numbers >= first) & (numbers < first + batch)
            values[is_in] = found[0][layout.members[np.nonzero(is_in)[0]], numbers[is_in] - first]
            entries, columns = np.nonzero(is_in[layout.planes])
            planes = layout.planes[entries]
            gradients[entries, columns] = found[1][
                layout.members[planes], numbers[planes, columns] - first, layout.variables[entries]
            ]
        return values, gradients, u[layout.variables, places]

    def _thresholds(self, level: float) -> Floats:
        """How far its own variables must go to each plane, if the others are at their means."""
        layout = self.layout
        at = np.where(self._own, self.shifts[layout.variables], self._means[layout.variables])
        left = self._offsets + level * self._rates - layout.by_plane @ (self._normals * at)
        return np.where(self._is_repeated, np.inf, left / self._own_lengths)

    def _chances(self, thresholds: Floats) -> Floats:
        return np.asarray(np.minimum(self.layout.by_member @ special.ndtr(-thresholds), 1.0))

    def _radius_at(self, level: float) -> float:
        """At the likeliest centre, with the saddlepoint approximation r* for the count's tail.

        A divergence alone can be off by a factor of 20 in probability where k is small.
        """
        chances = self._chances(self._thresholds(level))
        odds = _odds(chances, count := min(self._k, len(chances) - _NEARLY_ALL))
        tilted = (1 + odds) * chances / (1 + odds * chances)
        rate = count * np.log1p(odds) - np.log1p(odds * chances).sum(axis=0)
        w = np.sqrt(2 * np.maximum(rate, 0))
        # The variance is floored for members that no odds reach.
        u = odds / (1 + odds) * np.sqrt(np.maximum((tilted * (1 - tilted)).sum(axis=0), 0.1))
        own = np.maximum(w + np.log(np.maximum(u, 0.1) / np.maximum(w, 0.1)) / np.maximum(w, 1), 0)
        shift = np.sum(self.shifts * (2 * self._means - self.shifts), axis=0)
        return math.sqrt(max(np.min(shift + own**2), 0.0))

    def _level_at(self, radius: float) -> float:
        if not self._rates.any():
            return 0.0

        def excess(level: float) -> float:
            return self._radius_at(level) - radius

        step, here = 1 / float(np.quantile(self._rates[self._rates > 0], 0.9)), self._level
        step *= -(sign := np.sign(excess(here)))
        for _ in range(_BISECTIONS):
            if np.sign(excess(here + step)) != sign:
                return float(
                    scipy.optimize.brentq(excess, here, here + step, xtol=2e-3 * abs(step))
                )
            here, step = here + step, 3 * step
        return self._level

    def _balance(self) -> None:
        """Turns each shift to where the members pull it, and updates the tilted means."""
        layout, thresholds = self.layout, self._thresholds(self._level)
        chances = self._chances(thresholds)
        odds = _odds(chances, self._k - 0.5)
        pulls = np.exp(-(thresholds**2) / 2) / (math.sqrt(2 * math.pi) * self._own_lengths)
        pulls = self._normals * (pulls / (1 + odds * chances)[layout.members])[layout.planes]
        # Only halfway, or two loads would take turns.
        turned = _units(self.shifts) + _units(layout.by_variable @ (pulls * ~self._own))
        self.shifts = np.where(turned.any(axis=0), _units(turned) * self._lengths, self.shifts)
        self._means = self.shifts + odds * (layout.by_variable @ (pulls * self._own))

    def _slide(self) -> None:
        """Each centre to the best length within its cell: under a strong load the best is sharp."""
        for move in _SLIDES if self._lengths.any() else ():
            lengths, shifts, means, before = (
                self._lengths,
                self.shifts,
                self._means,
                self.divergences,
            )
            change = move * _units(shifts)
            self.shifts, self._means = shifts + change, means + change
            is_better = self.divergences < before
            is_better &= np.abs(lengths + move - self._cells) <= _SPACING / 2
            self._lengths = lengths + move * is_better
            self.shifts, self._means = shifts + change * is_better, means + change * is_better

    def _advance(self) -> float:
        """Moves the points towards their planes. Returns the longest move that matters."""
        layout, thresholds = self.layout, self._thresholds(self._level)
        depths = np.clip(thresholds, -_DEEPEST, _DEEPEST) / self._own_lengths
        steps = self.shifts[layout.variables] + self._normals * depths[layout.planes] - self._points
        steps *= self._own * ~self._is_repeated[layout.planes]
        lengths = np.sqrt(layout.by_plane @ steps**2)
        self._points += steps / np.maximum(lengths / _LONGEST_STEP, 1.0)[layout.planes]
        divergences = self.divergences
        return float(lengths[:, divergences < divergences.min() + _RELEVANT].max())


def _odds(chances: Floats, count: float) -> Floats:
    """For each column of (members, centres), the least odds at which `count` fail on average."""
    low, step = np.zeros(chances.shape[1]), math.log(MOST_ODDS)
    for _ in range(_BISECTIONS):
        step /= 2
        odds = np.expm1(low + step)
        low += step * ((1 + odds) * (chances / (1 + odds * chances)).sum(axis=0) < count)
    return np.expm1(low)


def _units(columns: Floats) -> Floats:
    return np.asarray(columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-150))


def _directions(layout: Layout, normals: Floats, offsets: Floats) -> list[Floats]:
    """In which the shared variables may shift: as all members pull, and as unlike ones do."""
    given = np.zeros_like(normals)
    shared: tuple[Indices, Indices] = (
        layout.planes[~layout.is_own],
        layout.variables[~layout.is_own],
    )
    given[shared] = normals[shared]
    if not given.any():
        return []
    total = given.sum(axis=0)
    is_clear = np.linalg.norm(total) > 0.1 * np.linalg.norm(given, axis=1).sum()
    found = [_units(total)] * bool(is_clear)
    given[:, layout.variables[layout.is_own]] = 0
    for own in _units(given[np.argsort(offsets, kind="stable")].T).T:
        if own.any() and all(own @ known < _SAME_DIRECTION for known in found):
            found.append(own)
    return found[:_MOST_DIRECTIONS] or [_units(total)]
