"""The named families of distributions. To add one, write one more function with `@family` here.

It takes the user's parameters to those of a SciPy distribution. Everything else follows from that:
accurate tails, gradients, correlations, parameters that follow the design, and the messages.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy  # loads scipy.optimize, which is slow to import, only on first use
from scipy import special

from rbo_dist.problem.distributions.marginal import Given, Marginal
from rbo_dist.problem.expressions.operations import Operation

Build = Callable[[Given], Marginal]

_LEAST_COV = 1e-4  # a smaller one changes the shape by next to nothing, and costs it digits


@dataclass(frozen=True)
class Family:
    build: Build
    parameters: Sequence[str]
    positive: Sequence[str] = ()
    optional: Sequence[str] = ()

    def marginal(self, given: Given, spread: str | None) -> Marginal:
        """`spread` is the one of "std" and "cov" that is given, if the family has them."""
        if given.is_fixed:
            return given.constant("mean")
        if spread == "std":
            given.define("cov", "std / mean")
        elif spread:
            given.define("std", "cov * abs(mean)")
            given.require("abs(mean)", "with 'cov' the mean must not be 0; give 'std'")
        marginal = self.build(given)
        if given.is_fixed:  # by a spread that the family has named
            return given.constant("0" if marginal.location is None else marginal.location)
        return marginal


FAMILIES: dict[str, Family] = {}


def family(*parameters: str, positive: Sequence[str] = ()) -> Callable[[Build], Build]:
    """Offers the function's name as a `dist`, whose `positive` parameters must be above 0.

    With the parameters "mean" and "std", users give `std` or `cov`, and formulas may use both.
    """

    def offer(build: Build) -> Build:
        FAMILIES[build.__name__] = Family(build, parameters, positive)
        return build

    return offer


@family("mean", "std")
def normal(given: Given) -> Marginal:
    return given.marginal("norm", location="mean", scale="std")


@family("mean", "std", positive=["mean"])
def lognormal(given: Given) -> Marginal:
    shape = given.apply(_LOGNORMAL_SHAPE, "cov")
    return given.marginal("lognorm", scale="mean / sqrt(1+cov^2)", shapes=[shape])


@family("mean", "std")
def gumbel(given: Given) -> Marginal:
    given.define("scale", f"std * {float(np.sqrt(6) / np.pi)!r}")
    return given.marginal("gumbel_r", location=f"mean - {np.euler_gamma!r} * scale", scale="scale")


@family("mean", "std", positive=["mean"])
def weibull(given: Given) -> Marginal:
    return _down_to_no_spread(given, _weibull)


def _weibull(given: Given) -> Marginal:
    given.define("shape", given.apply(_WEIBULL_SHAPE, "cov"))
    given.define("standard_mean", given.apply(_WEIBULL_MEAN, "shape"))
    given.require("shape", "a Weibull's std must be 1e-5 to 400 times its mean")
    return given.marginal("weibull_min", scale="mean / standard_mean", shapes=["shape"])


@family("mean", "std", positive=["mean"])
def gamma(given: Given) -> Marginal:
    return _down_to_no_spread(given, _gamma)


def _gamma(given: Given) -> Marginal:
    return given.marginal("gamma", scale="mean * cov^2", shapes=["1 / cov^2"])


@family("mean")
def exponential(given: Given) -> Marginal:
    given.require_spread("mean")
    return given.marginal("expon", scale="mean")


@family("low", "high")
def uniform(given: Given) -> Marginal:
    given.require_spread("high - low", "'high' must be above 'low', or equal for a constant")
    return given.marginal("uniform", location="low", scale="high - low")


def _down_to_no_spread(given: Given, build: Build) -> Marginal:
    """For a shape that is infinite at a spread of 0, which the design may reach.

    Below a least cov the shape stays, and the variable shrinks towards its mean.
    """
    if not given.spread_follows_design:
        return build(given)
    given.define("share", f"min(1, cov / {_LEAST_COV!r})")
    given.define("cov", f"max(cov, {_LEAST_COV!r})")
    marginal = build(given)
    given.define("whole", marginal.scale)
    location, scale = given.node("mean * (1 - share)"), given.node("whole * share")
    return replace(marginal, location=location, scale=scale)


def _weibull_shape(cov: float) -> np.float64:
    def excess(inverse: float) -> float:
        spread = special.gammaln(1 + 2 * inverse) - 2 * special.gammaln(1 + inverse)
        return float(spread - np.log1p(cov * cov))

    if not 1e-5 <= cov <= 400:
        return np.float64(np.nan)
    return 1 / np.float64(scipy.optimize.brentq(excess, 1e-6, 11.0, xtol=1e-18))


def _weibull_shape_derivative(_: int, inputs: Sequence[Any], shape: Any) -> Any:
    cov = inputs[0]
    gap = special.digamma(1 + 2 / shape) - special.digamma(1 + 1 / shape)
    return -(shape**2) * cov / ((1 + cov * cov) * gap)


_LOGNORMAL_SHAPE = Operation(
    "lognormal shape",
    lambda cov: np.sqrt(np.log1p(cov * cov)),
    lambda _, a, shape: a[0] / ((1 + a[0] ** 2) * shape) if shape else 1.0,
)
_WEIBULL_SHAPE = Operation("weibull shape", _weibull_shape, _weibull_shape_derivative)
_WEIBULL_MEAN = Operation(
    "weibull mean",
    lambda shape: special.gamma(1 + 1 / shape),
    lambda _, a, mean: -mean * special.digamma(1 + 1 / a[0]) / a[0] ** 2,
)
