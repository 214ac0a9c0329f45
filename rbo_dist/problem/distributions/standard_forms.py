"""Distributions in standard form: a variable is location + scale * standard(z, *shapes).

z is standard normal. Each tail goes through its own survival function, so neither loses digits.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.errors import EvaluationError, InputError, unknown
from rbo_dist.numerics.normal_cdf import normal_cdf
from rbo_dist.problem.distributions import far_tails, interpolated
from rbo_dist.problem.distributions.far_tails import BODY, log_normal_density
from rbo_dist.problem.expressions.operations import Operation, central_difference

_LARGEST_EXACT_GAMMA = 1e5  # shape; above it SciPy's series for the lower tail is cut short


@dataclass(frozen=True)
class StandardForm:
    name: str
    standard: Operation = field(compare=False)
    is_scipys: bool = True  # whether SciPy has this continuous form, by the same name and shapes

    @property
    def scipy(self) -> Any:
        return scipy_distribution(self.name)

    @property
    def closed_form(self) -> bool:
        return self.name in _CLOSED_FORMS


def scipy_distribution(name: str) -> Any:
    from scipy import stats  # slow to import, and most problems do without it

    distribution, kinds = getattr(stats, name, None), (stats.rv_continuous, stats.rv_discrete)
    if not isinstance(distribution, kinds):
        names = [n for n, value in vars(stats).items() if isinstance(value, kinds)]
        raise InputError(unknown("SciPy distribution", name, names))
    return distribution


def _exponential(z: Any) -> Any:
    return -special.log_ndtr(-z)


def _hazard(z: Any) -> Any:
    return np.exp(log_normal_density(z) - special.log_ndtr(-z))


def _weibull_partial(index: int, inputs: Sequence[Any], value: Any) -> Any:
    z, shape = inputs
    if index == 0:
        return value * _hazard(z) / (shape * _exponential(z))
    return -value * np.log(value) / shape


class BeyondReach(EvaluationError):
    """A quantile was asked for that cannot be had."""


@dataclass(frozen=True)
class _Quantiles:
    """SciPy's own in the body, and beyond it those of `far_tail`."""

    distribution: Any

    def value(self, z: Any, *shapes: Any) -> Any:
        z = np.asarray(z)
        values, far = np.empty(z.shape), self._is_far(z, shapes)
        values[~far] = self._body(z[~far], shapes)
        if far.any():
            values[far] = self._far(z[far], shapes)[0]
        return values

    def partial(self, index: int, inputs: Sequence[Any], value: Any) -> Any:
        if index:
            return central_difference(self.value, index, inputs)
        z, shapes = np.asarray(inputs[0]), inputs[1:]
        slopes, far = np.empty(z.shape), self._is_far(z, shapes)
        slopes[~far] = self._slope(z[~far], np.asarray(value)[~far], shapes)
        if far.any():
            slopes[far] = self._far(z[far], shapes)[1]
        return slopes

    def _is_far(self, z: Floats, shapes: Sequence[float]) -> Any:
        # SciPy inverts the gamma function in either tail, which spares a named family the tables.
        is_exact = self.distribution.name == "gamma" and shapes[0] < _LARGEST_EXACT_GAMMA
        far = np.zeros(z.shape, dtype=bool)
        for side in () if is_exact else (-1, 1):
            if (side * z > far_tails.ANCHOR).any():
                depth, _ = far_tails.body_of(self.distribution, tuple(map(float, shapes)), side)
                far |= side * z > depth
        return far

    def _body(self, z: Floats, shapes: Sequence[float]) -> Floats:
        if not interpolated.is_slow(self.distribution):
            return self._scipy(z, shapes)
        own = tuple(map(float, shapes))
        return interpolated.quantiles(self.distribution, own, z, lambda z: self._scipy(z, shapes))

    def _scipy(self, z: Floats, shapes: Sequence[float]) -> Floats:
        tail, high = special.ndtr(-np.abs(z)), z > 0
        values = np.empty(z.shape)
        values[high] = self.distribution.isf(tail[high], *shapes)
        values[~high] = self.distribution.ppf(tail[~high], *shapes)
        return values

    def _slope(self, z: Floats, values: Floats, shapes: Sequence[float]) -> Any:
        return np.exp(log_normal_density(z) - self.distribution.logpdf(values, *shapes))

    def _far(self, z: Floats, shapes: Sequence[float]) -> Floats:
        """Values and derivatives, (2, points)."""
        found, shapes = np.full((2, len(z)), np.nan), tuple(map(float, shapes))
        for side in (-1, 1):
            own = side * z > 0
            if not own.any() or np.isnan(end := far_tails.end_of(self.distribution, shapes, side)):
                continue
            tail = far_tails.far_tail(self.distribution, shapes, side)
            reached = own & (np.abs(z) <= (tail.reach if tail else 0.0))
            if tail:
                found[:, reached] = tail.at(np.abs(z[reached]))
            if (rest := own & ~reached).any():
                found[:, rest] = self._confirmed(z[rest], shapes, side, end)
        return found

    def _confirmed(self, z: Floats, shapes: tuple[float, ...], side: int, end: float) -> Floats:
        """SciPy's quantiles, if they have reached the end or lead back to their probabilities."""
        values = self._scipy(z, shapes)
        _, ends = far_tails.body_of(self.distribution, shapes, side)
        if ends:
            values = np.where((np.abs(z) > BODY) & ~far_tails.is_at(values, end), end, values)
        at_end = ends & far_tails.is_at(values, end)
        if (wrong := ~(at_end | far_tails.leads_back(self.distribution, shapes, values, z))).any():
            raise BeyondReach(
                f"scipy.{self.distribution.name} has no accurate quantile "
                f"{np.abs(z[wrong]).min():.3g} standard deviations into its "
                f"{'upper' if side > 0 else 'lower'} tail. Choose another distribution, or use "
                "method=monte_carlo for a probability that is not rare."
            )
        slopes = self._slope(z, values, shapes)
        return np.array([values, np.where(at_end & ~np.isfinite(slopes), 0.0, slopes)])


@cache
def standard_form(name: str) -> StandardForm:
    if name in _CLOSED_FORMS:
        return _CLOSED_FORMS[name]
    quantiles = _Quantiles(scipy_distribution(name))
    return StandardForm(name, Operation(f"standard {name}", quantiles.value, quantiles.partial))


def _closed_form(name: str, *parts: Any, **options: Any) -> StandardForm:
    return StandardForm(name, Operation(f"standard {name}", *parts, **options))


NORMAL = _closed_form("norm", lambda z: z, lambda *_: 1.0, "{0}", costly=False)
LOGNORMAL = _closed_form("lognorm", lambda z, s: np.exp(s * z), lambda i, a, y: a[1 - i] * y)
UNIFORM = _closed_form("uniform", normal_cdf, lambda _, a, y: np.exp(log_normal_density(a[0])))
EXPONENTIAL = _closed_form("expon", _exponential, lambda _, a, y: _hazard(a[0]))
GUMBEL = _closed_form(
    "gumbel_r",
    lambda z: -np.log(_exponential(-z)),
    lambda _, a, y: _hazard(-a[0]) / _exponential(-a[0]),
)
WEIBULL = _closed_form("weibull_min", lambda z, k: _exponential(z) ** (1 / k), _weibull_partial)
_CLOSED_FORMS = {
    form.name: form for form in (NORMAL, LOGNORMAL, UNIFORM, EXPONENTIAL, GUMBEL, WEIBULL)
}
