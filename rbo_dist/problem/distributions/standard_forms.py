"""Distributions in standard form: a variable is location + scale * standard(z, *shapes).

z is standard normal. Each tail goes through its own survival function, so neither loses digits.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from rbo_dist.errors import InputError, unknown
from rbo_dist.problem.expressions.operations import Operation, central_difference


@dataclass(frozen=True)
class StandardForm:
    # SciPy's name for the same standard form, with the same shapes.
    scipy_name: str
    standard: Operation = field(compare=False)

    @property
    def scipy(self) -> Any:
        return _scipy_distribution(self.scipy_name)

    @property
    def closed_form(self) -> bool:
        return self.scipy_name in _CLOSED_FORMS


def _scipy_distribution(name: str) -> Any:
    from scipy import stats  # slow to import, and most problems do without it

    distribution = getattr(stats, name, None)
    if not isinstance(distribution, stats.rv_continuous):
        names = [n for n, value in vars(stats).items() if isinstance(value, stats.rv_continuous)]
        raise InputError(unknown("continuous SciPy distribution", name, names))
    return distribution


def _log_density(z: Any) -> Any:
    return -0.5 * z * z - 0.5 * np.log(2 * np.pi)


def _exponential(z: Any) -> Any:
    return -special.log_ndtr(-z)


def _hazard(z: Any) -> Any:
    return np.exp(_log_density(z) - special.log_ndtr(-z))


def _weibull_partial(index: int, inputs: Sequence[Any], value: Any) -> Any:
    z, shape = inputs
    if index == 0:
        return value * _hazard(z) / (shape * _exponential(z))
    return -value * np.log(value) / shape


def _by_tails(lower: Callable[..., Any], upper: Callable[..., Any]) -> Callable[..., Any]:
    def standard(z: Any, *shapes: Any) -> Any:
        z = np.asarray(z)
        tail, high = special.ndtr(-np.abs(z)), z > 0
        values = np.empty(z.shape)
        values[high] = upper(tail[high], *shapes)
        values[~high] = lower(tail[~high], *shapes)
        return values

    return standard


@cache
def standard_form(name: str) -> StandardForm:
    if name in _CLOSED_FORMS:
        return _CLOSED_FORMS[name]
    distribution = _scipy_distribution(name)
    standard = _by_tails(distribution.ppf, distribution.isf)

    def partial(index: int, inputs: Sequence[Any], value: Any) -> Any:
        if index == 0:
            return np.exp(_log_density(inputs[0]) - distribution.logpdf(value, *inputs[1:]))
        return central_difference(standard, index, inputs)

    return StandardForm(name, Operation(f"standard {name}", standard, partial))


def _closed_form(name: str, *parts: Any, **options: Any) -> StandardForm:
    return StandardForm(name, Operation(f"standard {name}", *parts, **options))


NORMAL = _closed_form("norm", lambda z: z, lambda *_: 1.0, "{0}", costly=False)
LOGNORMAL = _closed_form("lognorm", lambda z, s: np.exp(s * z), lambda i, a, y: a[1 - i] * y)
UNIFORM = _closed_form("uniform", special.ndtr, lambda _, a, y: np.exp(_log_density(a[0])))
EXPONENTIAL = _closed_form("expon", _exponential, lambda _, a, y: _hazard(a[0]))
GUMBEL = _closed_form(
    "gumbel_r",
    lambda z: -np.log(_exponential(-z)),
    lambda _, a, y: _hazard(-a[0]) / _exponential(-a[0]),
)
WEIBULL = _closed_form("weibull_min", lambda z, k: _exponential(z) ** (1 / k), _weibull_partial)
_CLOSED_FORMS = {
    form.scipy_name: form for form in (NORMAL, LOGNORMAL, UNIFORM, EXPONENTIAL, GUMBEL, WEIBULL)
}
