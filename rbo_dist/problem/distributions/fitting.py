"""Maximum likelihood fits to a column of test results, and how well they fit.

A continuous fit is judged by the Anderson-Darling statistic, which weighs the tails, and a Poisson
fit by its index of dispersion.
"""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # loads scipy.stats, which is slow to import, only on first use
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.errors import InputError
from rbo_dist.problem.distributions.standard_forms import scipy_distribution

LEAST_VALUES = 3  # with fewer, a spread is a guess
_FEW = 30  # values; with fewer, a standard deviation is unsure by over a quarter
_PLOTTED = 200  # points of a probability plot; all of those in the tails are kept
_LEVEL = 0.01  # of the tests: so many fits to the right family are called poor
# The Anderson-Darling statistic that is exceeded so often, by the number of fitted parameters.
_CRITICAL = {0: 3.86, 1: 1.96, 2: 1.06}
_POSITIVE = ("lognormal", "weibull", "gamma")


@dataclass(frozen=True)
class Fit:
    parameters: dict[str, Any]  # as a variable's entry has them
    count: int
    # The probability plot: ordered values, their normal scores, and the fit's quantiles there.
    values: list[float]
    scores: list[float]
    quantiles: list[float]
    warnings: list[str]


def fit(family: str, values: Floats, held: Mapping[str, float]) -> Fit:
    """`held` are parameters of a SciPy family that are not to be fitted."""
    x = np.sort(values)
    if len(x) < LEAST_VALUES:
        raise InputError(
            f"has only {len(x)} value{'s' * (len(x) > 1)}, and a fit needs at least "
            f"{LEAST_VALUES}. Add more, or give the parameters."
        )
    if x[0] == x[-1]:
        raise InputError(f"every value is {x[0]:g}, so there is no spread to fit. Use a constant.")
    with np.errstate(all="ignore"):
        if family == "discrete":
            parameters, frozen, doubt = _frequencies(x)
        elif family in _COUNTS:
            parameters, frozen, doubt = _counts(family, x, held)
        else:
            parameters, frozen, doubt = _continuous(family, x, held)
        ranks = _plotted_ranks(len(x))
        positions = (ranks + 0.625) / (len(x) + 0.25)  # Blom's
        quantiles = frozen.ppf(positions)
    few = (
        f"rests on only {len(x)} values, which leave its spread unsure by about "
        f"{1.96 / np.sqrt(2 * (len(x) - 1)):.0%} and its tails by far more. No interval includes "
        "that. Add results, or give cautious parameters."
    )
    plot = x[ranks].tolist(), special.ndtri(positions).tolist(), quantiles.tolist()
    return Fit(parameters, len(x), *plot, warnings=[few] * (len(x) < _FEW) + [doubt] * bool(doubt))


def _plotted_ranks(count: int) -> Any:
    if count <= _PLOTTED:
        return np.arange(count)
    lower = np.geomspace(1, count / 2, _PLOTTED // 2).round().astype(int) - 1
    return np.unique([lower, count - 1 - lower])


def _continuous(
    family: str, x: Floats, held: Mapping[str, float]
) -> tuple[dict[str, Any], Any, str]:
    if x[0] <= 0 and (family in _POSITIVE or (family == "exponential" and x[0] < 0)):
        raise InputError(
            f"holds the value {x[0]:g}, and a {family} variable is positive. Correct it, or choose "
            "another distribution."
        )
    if family.startswith("scipy."):
        parameters, frozen = _scipys(family.removeprefix("scipy."), x, held)
    elif family in _NAMED:
        frozen = _NAMED[family](x)
        parameters = {"mean": frozen.mean(), "std": frozen.std()}
        parameters = {
            "exponential": {"mean": frozen.mean()},
            "uniform": {"low": x[0], "high": x[-1]},
        }.get(family, parameters)
    else:
        raise InputError(f"a {family} variable cannot be fitted. Use its scipy.NAME.")
    if not np.isfinite([*parameters.values()]).all():
        raise InputError(f"no {family} distribution fits these values. Choose another.")
    inner = x[(x > frozen.support()[0]) & (x < frozen.support()[1])]
    # A fitted end of the range lies on a value, and costs the test nothing.
    fitted = 0 if family == "uniform" else min(len(parameters.keys() - held.keys()), 2)
    statistic, doubt = _anderson_darling(frozen, inner), ""
    if statistic > _CRITICAL[fitted]:
        doubt = (
            f"is poor: its Anderson-Darling statistic is {statistic:.3g}, where the right family "
            f"seldom passes {_CRITICAL[fitted]:.3g}. See the probability plot, and try another "
            "distribution."
        )
    return {name: float(value) for name, value in parameters.items()}, frozen, doubt


def _anderson_darling(frozen: Any, x: Floats) -> float:
    logs = frozen.logcdf(x) + frozen.logsf(x[::-1])
    return float(-len(x) - (2 * np.arange(len(x)) + 1) @ logs / len(x)) if len(x) else np.inf


def _gumbel(x: Floats) -> Any:
    location, scale = scipy.stats.gumbel_r.fit((x - x.mean()) / x.std())
    return scipy.stats.gumbel_r(x.mean() + x.std() * location, x.std() * scale)


def _weibull(x: Floats) -> Any:
    """Minus its logarithm is a Gumbel variable, whose likelihood equation SciPy solves exactly."""
    location, scale = _gumbel(-np.log(x)).args
    return scipy.stats.weibull_min(1 / scale, 0, np.exp(-location))


_NAMED: dict[str, Callable[[Floats], Any]] = {
    "normal": lambda x: scipy.stats.norm(x.mean(), x.std()),
    "lognormal": lambda x: scipy.stats.lognorm(np.log(x).std(), 0, np.exp(np.log(x).mean())),
    "gumbel": _gumbel,
    "weibull": _weibull,
    "gamma": lambda x: scipy.stats.gamma(*scipy.stats.gamma.fit(x, floc=0)),
    "exponential": lambda x: scipy.stats.expon(0, x.mean()),
    "uniform": lambda x: scipy.stats.uniform(x[0], x[-1] - x[0]),
}


def _scipys(name: str, x: Floats, held: Mapping[str, float]) -> tuple[dict[str, Any], Any]:
    distribution = scipy_distribution(name)
    if hasattr(distribution, "pmf"):
        raise InputError(
            f"of the discrete families, only discrete, {', '.join(_COUNTS)} can be fitted. Use "
            "one, or give the parameters."
        )
    names = [*(distribution.shapes or "").replace(",", " ").split(), "loc", "scale"]
    if held.keys() >= {*names}:
        raise InputError("every parameter is given, so none is left to fit. Remove one, or 'fit'.")
    found = []
    # SciPy's search starts at a scale of 1, and strays where the values have another.
    for shift, size in ((held.get("loc", x.mean()), held.get("scale", x.std())), (0.0, 1.0)):
        own = {"loc": (held.get("loc", 0) - shift) / size, "scale": held.get("scale", 1) / size}
        fixed = {f"f{key}": own.get(key, value) for key, value in held.items()}
        try:
            with warnings.catch_warnings():
                # The search tries absurd parameters; its result is judged by its likelihood.
                warnings.simplefilter("ignore", RuntimeWarning)
                *shapes, location, scale = distribution.fit((x - shift) / size, **fixed)
        except (ValueError, RuntimeError, ArithmeticError):
            continue
        found.append((*shapes, shift + size * location, size * scale))
    likelihoods = [distribution.logpdf(x, *own).sum() for own in found]
    if not np.isfinite(likelihoods).any():
        raise InputError(
            f"SciPy found no {name} distribution that holds these values. Hold a parameter, as in "
            "'loc: 0', change a held one, or choose another distribution."
        )
    best = found[int(np.argmax(np.where(np.isfinite(likelihoods), likelihoods, -np.inf)))]
    return dict(zip(names, best, strict=True)) | dict(held), distribution(*best)


def _frequencies(x: Floats) -> tuple[dict[str, Any], Any, str]:
    values, counts = np.unique(x, return_counts=True)
    shares = counts / len(x)
    frozen = scipy.stats.rv_discrete(values=(values, shares))
    doubt = (
        f"is poor: {np.sum(counts == 1)} of its values occur only once, so others are likely to "
        "be missing, and those get no probability. Fit a family instead."
    ) * bool(np.sum(counts == 1) > _LEVEL * len(x))
    return {"values": values.tolist(), "probabilities": shares.tolist()}, frozen, doubt


# The parameter that is fitted, and its value from the mean and the held parameters.
_COUNTS: dict[str, tuple[str, Callable[..., float]]] = {
    "scipy.poisson": ("mu", lambda mean, _: mean),
    "scipy.bernoulli": ("p", lambda mean, _: mean),
    "scipy.geom": ("p", lambda mean, _: 1 / mean),
    "scipy.binom": ("p", lambda mean, n: mean / n),
    "scipy.nbinom": ("p", lambda mean, n: n / (n + mean)),
}


def _counts(family: str, x: Floats, held: Mapping[str, float]) -> tuple[dict[str, Any], Any, str]:
    distribution, (name, estimate) = (
        scipy_distribution(family.removeprefix("scipy.")),
        _COUNTS[family],
    )
    if name in held:
        raise InputError(f"'{name}' is what would be fitted. Remove it, or 'fit'.")
    if "n" in distribution.shapes and "n" not in held:
        raise InputError(f"a fit of {family} finds only 'p'. Give 'n'.")
    mean = x.mean() - held.get("loc", 0.0)
    parameters = {**held, name: float(estimate(mean, np.float64(held.get("n", 1))))}
    frozen = distribution(**parameters)
    for value in x[~(frozen.pmf(x) > 0) & ~np.isfinite(frozen.logpmf(x))][:1]:
        raise InputError(
            f"holds values that a {family} variable cannot take, such as {value:g}. Correct them, "
            "or choose another distribution."
        )
    variance, kurtosis = frozen.stats("vk")
    ratio = x.var() / variance
    error = np.sqrt((kurtosis + 2) / len(x))
    doubt = (
        f"is poor: the values' variance is {ratio:.3g} times the fitted one. See the probability "
        "plot, and try another distribution."
    ) * bool(abs(ratio - 1) > max(-special.ndtri(_LEVEL / 2) * error, 1e-9))
    return parameters, frozen, doubt
