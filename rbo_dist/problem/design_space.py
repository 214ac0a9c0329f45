"""The design space: bounds, discrete values, scales, starts and the deterministic constraints.

A design `x` is (design,). Distances between designs are in units of the bounds' widths. An open
side has a finite bound too, which `widened` moves out when a design comes to lie on it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rbo_dist.arrays import Floats
from rbo_dist.errors import InputError, excerpt
from rbo_dist.numerics.quadratic import Polyhedron
from rbo_dist.numerics.slsqp import Constraints
from rbo_dist.problem.choices import Choices
from rbo_dist.problem.formulas import Formulas

# Distances, from the least to the greatest.
_ROUNDING = 1e-12  # a design this near a bound is put on it
_PROJECTED = 1e-10  # how far outside a constraint a projection may end
_ALLOWED = 1e-7  # the same for any design, since SLSQP comes no closer
_AT_BOUND = 1e-6  # a design this near a bound is reported as held by it

_NEWTON_STEPS = 60  # far more than a projection takes that converges at all
_LONGEST_STEP = 0.25  # towards constraints whose tangents miss the bounds
_OTHER_STARTS = 30  # for a feasible start; each costs only formulas
_LEAST_SCALE = 1e-3  # of the width, or a variable near 0 could not move
OPEN_REACH = 10.0  # an open side's bound lies so many times the start's size away, at first
_WIDENING = 30.0  # of that distance; a search copes with such a factor in one go
_AT_OPEN_BOUND = 0.01  # a design this near may have been held back by it


@dataclass(frozen=True)
class Constraint:
    """A deterministic limit on the design: its value must be at most 0, or equal to 0."""

    text: str
    node: int
    is_equality: bool
    is_linear: bool


@dataclass(frozen=True, eq=False)
class DesignSpace:
    formulas: Formulas
    lower: Floats
    upper: Floats
    start: Floats
    constraints: tuple[Constraint, ...]
    choices: Mapping[int, Choices] = field(
        default_factory=dict
    )  # by a discrete variable's position
    open_sides: tuple[tuple[int, int], ...] = ()  # a variable's position, and -1 or 1

    @cached_property
    def width(self) -> Floats:
        """1 for a variable with a single value."""
        width = np.where(self.upper > self.lower, self.upper - self.lower, 1.0)
        width.flags.writeable = False
        return width

    @cached_property
    def is_row(self) -> NDArray[np.bool_]:
        """Which variables number a catalogue's rows, and so have no order and no gradient."""
        rows = [position for position, own in self.choices.items() if own.names]
        return np.isin(np.arange(len(self.lower)), rows)

    def rounded(self, x: Floats) -> Floats:
        """With each discrete variable at its nearest value."""
        x = self.clip(x)
        for position, choices in self.choices.items():
            x[position] = choices.nearest(x[position])
        return x

    def row_names(self, x: Floats) -> NDArray[np.object_]:
        """Empty for a variable without a catalogue."""
        names = np.full(len(x), "", dtype=object)
        for position in np.flatnonzero(self.is_row).tolist():
            names[position] = self.choices[position].text(x[position])
        return names

    def describe(self, x: Floats) -> str:
        """With the names of the chosen rows."""
        texts = [f"{value:.6g}" for value in x]
        for position, choices in self.choices.items():
            texts[position] = choices.text(x[position])
        return ", ".join(map("{}={}".format, self.formulas.design, texts))

    def started_at(self, given: Mapping[int, object]) -> "DesignSpace":
        """With a user's values for some variables' starts. Open sides make room for them."""
        space, start = self, self.start.copy()
        for position, value in given.items():
            if position in self.choices:
                start[position] = self.choices[position].read(value)
                continue
            if isinstance(value, bool) or not isinstance(value, int | float):
                raise InputError(f"must be a number, not {excerpt(value)}.")
            start[position] = value
            while np.isfinite(value) and (wider := space.widened(start)):
                space = wider
            start[position] = checked_start(value, space.lower[position], space.upper[position])
        return replace(space, start=start)

    def widened(self, x: Floats) -> "DesignSpace | None":
        """With the open sides moved out that `x` has reached. None if there are none."""
        lower, upper = self.lower.copy(), self.upper.copy()
        for position, side in self.open_sides:
            bound, width = upper if side > 0 else lower, self.width[position]
            if side * (x[position] - bound[position]) > -_AT_OPEN_BOUND * width:
                bound[position] += side * _WIDENING * width
        is_same = np.array_equal([lower, upper], [self.lower, self.upper])
        return None if is_same else replace(self, lower=lower, upper=upper)

    @property
    def middle(self) -> Floats:
        return (self.lower + self.upper) / 2

    def clip(self, x: Floats) -> Floats:
        return np.clip(x, self.lower, self.upper)

    def active_bounds(self, x: Floats) -> Floats:
        """Per design variable: -1 at its lower bound, 1 at its upper bound, and 0 between."""
        near = _AT_BOUND * self.width
        sides = 1.0 * (x >= self.upper - near) - 1.0 * (x <= self.lower + near)
        return np.where(self.is_row, 0.0, sides)

    def step_scale(self, x: Floats, times: float = 1.0, least: float = _LEAST_SCALE) -> Floats:
        """A step for each variable: its width, or so many `times` its value if it is a size.

        Bounds that span decades say little about the scale near the lower one.
        """
        width = self.width
        return np.where(self.lower > 0, np.clip(times * x, least * width, width), width)

    def magnitude(self, x: Floats) -> Floats:
        """Each variable's order of magnitude, in which accuracy is measured. 0 may be a bound."""
        width = self.width
        shares = np.clip(np.abs(x) / width, _LEAST_SCALE, 1.0)
        # A variable at 0 has no size of its own, and would creep away from it.
        shares[np.abs(x) < 1e-9 * width] = max(0.1 * shares.max(initial=0.0), _LEAST_SCALE)
        return np.where((self.lower < 0) & (self.upper > 0), width, shares * width)

    def uniform(self, generator: np.random.Generator, count: int) -> Floats:
        """Random designs within the bounds, (count, design)."""
        return self.lower + generator.random((count, len(self.lower))) * (self.upper - self.lower)

    def latin_hypercube(self, generator: np.random.Generator, count: int) -> Floats:
        """Designs that fill the bounds evenly, (count, design)."""
        from scipy.stats import qmc  # slow to import

        own = np.random.default_rng(generator.integers(2**63))
        unit = qmc.LatinHypercube(len(self.lower), rng=own).random(count)
        return np.asarray(self.lower + unit * (self.upper - self.lower))

    @cached_property
    def equalities(self) -> NDArray[np.bool_]:
        return np.array([constraint.is_equality for constraint in self.constraints], dtype=bool)

    def constraint_values(self, x: Floats) -> tuple[Floats, Floats]:
        """Values (constraints,) and their Jacobian (constraints, design)."""
        if not self.constraints:
            return np.empty(0), np.empty((0, len(x)))
        nodes = {f"constraint {i + 1}, {c.text},": c.node for i, c in enumerate(self.constraints)}
        return self.formulas.of_design(x, nodes)

    def broken(self, x: Floats, slack: float = _ALLOWED) -> NDArray[np.bool_]:
        """Which constraints `x` misses by more than the distance `slack`."""
        if not self.constraints:
            return np.zeros(0, dtype=bool)
        return self._misses(*self.constraint_values(x), slack)

    def is_allowed(self, x: Floats) -> bool:
        return not self.broken(x).any()

    def linearized(self, x: Floats) -> Polyhedron:
        """The bounds, and the constraints' tangent planes at `x`."""
        values, rows = self.constraint_values(x)
        upper = rows @ x - values
        lower = np.where(self.equalities, upper, -np.inf)
        return Polyhedron(self.lower, self.upper, rows, lower, upper)

    def constraint_rows(self, center: Floats, unit: Floats, least: float = 0.0) -> Constraints:
        """The constraints at center + unit * step, about in lengths of steps.

        A step may have further entries, which they pass over. A row's scale is at least `least`
        times its value at the center, for where its gradient vanishes.
        """
        values, gradients = self.constraint_values(center)
        scales = np.maximum(np.linalg.norm(gradients * unit, axis=1), least * abs(values))
        scales[scales == 0] = 1.0

        def at(step: Floats) -> tuple[Floats, Floats]:
            return self.constraint_values(self.clip(center + unit * step[: len(center)]))

        def jacobian(step: Floats) -> Floats:
            rows = at(step)[1] * unit / scales[:, None]
            return np.hstack([rows, np.zeros((len(rows), len(step) - len(center)))])

        return Constraints(lambda step: at(step)[0] / scales, jacobian, self.equalities)

    def project(self, x: Floats) -> Floats | None:
        """An allowed design near `x`, by Newton's steps; None if they find none."""
        width = self.width
        x = np.where(x < self.lower + _ROUNDING * width, self.lower, x)
        x = np.where(x > self.upper - _ROUNDING * width, self.upper, x)
        if not self.constraints:
            return x
        for _ in range(_NEWTON_STEPS):
            values, gradients = self.constraint_values(x)
            if not (broken := self._misses(values, gradients, _PROJECTED)).any():
                return x
            nearest = self.linearized(x).nearest(x)
            if nearest is None:
                # The tangents may miss the box where the curves do not, so head for them.
                rows = gradients[broken] * width
                lengths = np.linalg.norm(rows, axis=1)
                if (lengths <= 1e-100 * np.abs(values[broken])).any():
                    return None  # level, or so nearly that the step would overflow
                step = (values[broken] / lengths**2) @ rows
                step *= min(1.0, _LONGEST_STEP / max(float(np.abs(step).max()), 1e-300))
                nearest = self.clip(x - step * width)
            x = nearest
        return None

    def feasible_starts(
        self, x: Floats, generator: np.random.Generator, others: int = _OTHER_STARTS
    ) -> Iterator[Floats]:
        """The projections of `x` and then of some random designs, for those that have one."""
        for start in (x, *self.uniform(generator, others)):
            if (allowed := self.project(start)) is not None:
                yield allowed

    def _misses(self, values: Floats, gradients: Floats, slack: float) -> NDArray[np.bool_]:
        lengths = np.linalg.norm(gradients * self.width, axis=1)
        return np.asarray(np.where(self.equalities, np.abs(values), values) > slack * lengths)


def checked_start(start: float, lower: float, upper: float) -> float:
    # The last value of a range(...) may pass its bound by a rounding error.
    slack = 1e-12 * (upper - lower)
    if not lower - slack <= start <= upper + slack:
        raise InputError(
            f"{start:g} is outside the bounds [{lower:g}, {upper:g}]. Move it, or widen them."
        )
    return min(max(start, lower), upper)
