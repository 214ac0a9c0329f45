"""A continuous distribution, given that it lies between two limits.

With the parent's normals a and b at the limits, the parent's normal y follows from

    Phi(y) = Phi(a) Phi(-z) + Phi(b) Phi(z),    Phi(-y) = Phi(-a) Phi(-z) + Phi(-b) Phi(z).

Both are sums of positive terms, so a limit may lie far in either tail.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np
import scipy  # loads scipy.optimize, which is slow to import, only on first use
from scipy import special

from rbo_dist.problem.distributions.far_tails import log_normal_density
from rbo_dist.problem.distributions.log_scales import log1m_exp, normal_of_tails
from rbo_dist.problem.distributions.standard_forms import BeyondReach, StandardForm
from rbo_dist.problem.expressions.operations import Operation

# In deviations, outwards; the last has a probability of 1e-300.
_BRACKETS = (0.0, 1.0, 2.0, 3.0, 4.5, 6.0, 8.0, 12.0, 20.0, 37.0)
# Nearer than this to a limit's normal, a tangent errs by less than the rounding of that normal.
_NEAR = 3e-8


@dataclass(frozen=True)
class _Limit:
    value: float
    normal: float  # infinite where the limit cuts nothing off
    standard: float
    slope: float  # of the parent's standard form


@dataclass(frozen=True)
class _Truncated:
    parent: StandardForm
    location: float
    scale: float
    shapes: tuple[float, ...]
    limits: tuple[_Limit, _Limit]

    @property
    def log_mass(self) -> float:
        """Of the parent between the limits."""
        a, b = (limit.normal for limit in self.limits)
        less, more = special.log_ndtr([-b, -a] if a > 0 else [a, b])
        return float(more + log1m_exp(less - more))

    def parent_normal(self, z: Any) -> Any:
        below, above = special.log_ndtr(z), special.log_ndtr(-z)
        ends = np.array([limit.normal for limit in self.limits])
        tails = (special.log_ndtr(ends), special.log_ndtr(-ends))
        return normal_of_tails(*(np.logaddexp(a + above, b + below) for a, b in tails))

    def value(self, z: Any) -> Any:
        standard = self.parent.standard.apply(self.parent_normal(z), *self.shapes)
        values = self.location + self.scale * standard
        for side, limit in zip((1, -1), self.limits, strict=True):
            if math.isfinite(limit.normal):
                gap = special.ndtr(side * z) * np.exp(
                    self.log_mass - log_normal_density(limit.normal)
                )
                tangent = limit.value + side * self.scale * limit.slope * gap
                values = np.where(gap < _NEAR, tangent, values)
        return np.clip(values, self.limits[0].value, self.limits[1].value)

    def partial(self, index: int, z: Any) -> Any:
        """By z, the location, the scale, each shape, and the two limits."""
        own, operation = self.parent_normal(z), self.parent.standard
        standard = operation.apply(own, *self.shapes)
        slope = operation.partial(0, [own, *self.shapes], standard)
        if index == 0:
            ratio = log_normal_density(z) + self.log_mass - log_normal_density(own)
            return self.scale * slope * np.exp(ratio)
        count = 3 + len(self.shapes)
        total = self._parents_partial(index, own, standard) if index < count else 0.0
        for place, (side, limit) in enumerate(zip((1, -1), self.limits, strict=True)):
            if math.isfinite(limit.normal):
                # A parameter that lifts the parent at a limit acts as that limit's fall.
                move = float(index == count + place)
                if index < count:
                    move = -self._parents_partial(index, limit.normal, limit.standard)
                ratio = log_normal_density(limit.normal) - log_normal_density(own)
                share = np.exp(ratio + special.log_ndtr(-side * z))
                total = total + move * share * slope / limit.slope
        return total

    def _parents_partial(self, index: int, z: Any, standard: Any) -> Any:
        if index < 3:
            return 1.0 if index == 1 else standard
        return self.scale * self.parent.standard.partial(index - 2, [z, *self.shapes], standard)


@cache
def truncated_form(parent: StandardForm) -> tuple[StandardForm, Operation]:
    """The form, and an operation on its shapes that is positive unless nothing is left.

    The shapes are the parent's location, scale and shapes, and the two limits. The values are in
    the user's units, where they can keep exactly within the limits.
    """

    def at(shapes: Sequence[Any]) -> _Truncated:
        return _truncated(parent, tuple(map(float, shapes)))

    name = f"truncated {parent.name}"
    standard = Operation(
        f"standard {name}",
        lambda z, *shapes: at(shapes).value(z),
        lambda index, inputs, _: at(inputs[1:]).partial(index, inputs[0]),
    )
    is_left = Operation(
        f"something left of {name}",
        lambda *shapes: np.float64(1 if at(shapes).log_mass > -np.inf else -1),
        lambda *_: 0.0,
    )
    return StandardForm(name, standard, is_scipys=False), is_left


@lru_cache(maxsize=4096)
def _truncated(parent: StandardForm, parameters: tuple[float, ...]) -> _Truncated:
    (location, scale), shapes = parameters[:2], parameters[2:-2]

    def limit(value: float, side: int) -> _Limit:
        # Without spread, a variable that lies on a limit is within it.
        standard = (
            (value - location) / np.float64(scale) if scale or value != location else side * np.inf
        )
        z = np.float64(_normal_at(parent, shapes, float(standard)))
        slope = parent.standard.partial(0, [z, *shapes], standard) if np.isfinite(z) else np.nan
        return _Limit(value, z, standard, np.float64(slope))

    with np.errstate(all="ignore"):
        limits = limit(parameters[-2], -1), limit(parameters[-1], 1)
    return _Truncated(parent, location, scale, shapes, limits)


def _normal_at(form: StandardForm, shapes: Sequence[float], standard: float) -> float:
    """The inverse of the form's own quantiles, which are right where SciPy's tails are not."""
    if not math.isfinite(standard):
        return standard

    def excess(z: float) -> float:
        return float(form.standard.apply(np.float64(z), *shapes) - standard)

    if math.isnan(middle := excess(0.0)):
        return math.nan
    side = -1 if middle > 0 else 1
    try:
        for inner, outer in itertools.pairwise(_BRACKETS):
            if side * excess(side * outer) > 0:
                return float(scipy.optimize.brentq(excess, side * inner, side * outer, xtol=1e-15))
    except BeyondReach:  # a sample that goes as far is refused in its turn
        pass
    return side * math.inf
