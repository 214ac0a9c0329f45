"""Problems with one threshold, and their failure probabilities from SciPy, sums and quadrature.

Nothing here uses rbo_dist. `truth` falls as the constant `c` rises.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal, localcontext
from pathlib import Path
from typing import Any

import numpy as np
from scipy import integrate, optimize, special, stats

STANDARD = {"dist": "normal", "mean": 0, "std": 1}
_GRID = np.linspace(-10, 10, 2001)
_WEIGHTS = stats.norm.pdf(_GRID) / stats.norm.pdf(_GRID).sum()
_DF = 4


@dataclass(frozen=True)
class Case:
    content: dict[str, Any]
    truth: Callable[[float], float]
    bracket: tuple[float, float] = (-200, 2000)

    def at(self, pf: float) -> tuple[dict[str, Any], float]:
        """The problem nearest to this probability, and its own."""
        c = optimize.brentq(lambda c: math.log(max(self.truth(c), 1e-300) / pf), *self.bracket)
        c = round(c, 6) + 1e-7 * math.pi  # never on a discrete value
        return self.content | {"constants": {"c": c}}, self.truth(c)


def with_noise(
    entry: dict[str, Any], tail: Callable[..., Any], noise: float, side: int = 1
) -> Case:
    """`tail` is the survival function, or for `side` -1 the distribution function."""
    content = {"random": {"X": entry, "E": STANDARD}, "failure": {"f": f"{side}*X + {noise}*E > c"}}
    return Case(content, lambda c: float(_WEIGHTS @ tail(side * (c - noise * _GRID))))


def listed(values: list[float], masses: list[float], **more: Any) -> dict[str, Any]:
    return {"dist": "discrete", "values": values, "probabilities": masses, **more}


def summed(random: dict[str, Any], total: str, values: Any, masses: Any, noise: float) -> Case:
    """`total` is a formula of discrete variables, with these values and probabilities."""
    content = {"random": random | {"E": STANDARD}, "failure": {"f": f"{total} + {noise}*E > c"}}
    values = np.asarray(values, dtype=float)
    return Case(content, lambda c: float(np.dot(masses, special.ndtr((values - c) / noise))))


def marginals(folder: Path) -> dict[str, Case]:
    flow = {"dist": "normal", "mean": 30, "std": 7.5}
    scale = 0.24 * math.sqrt(6) / math.pi
    snow = stats.gumbel_r(0.6 - np.euler_gamma * scale, scale)
    shape = math.sqrt(math.log1p(0.07**2))
    steel = stats.lognorm(shape, scale=355 * math.exp(-shape * special.ndtri(0.05)))
    logs = np.log(results := np.random.default_rng(0).lognormal(3.6, 0.12, 60))
    np.savetxt(folder / "cubes.csv", results, header="fc", comments="")
    fit = {"dist": "lognormal", "fit": {"file": str(folder / "cubes.csv"), "column": "fc"}}
    cut = stats.truncnorm(-4, 2, 30, 7.5)

    def power(log_p: Any, count: float) -> Any:
        return -np.expm1(count * log_p)

    return {
        "truncate, open side": with_noise(
            flow | {"truncate": [25, None]}, stats.truncnorm(-2 / 3, np.inf, 30, 7.5).sf, 2
        ),
        "truncate, at a limit": with_noise(flow | {"truncate": [0, 45]}, cut.sf, 0.5),
        "max_of": with_noise(
            {"dist": "gumbel", "mean": 0.6, "cov": 0.4, "max_of": 50},
            lambda x: power(snow.logcdf(np.maximum(x, -5)), 50),
            0.2,
        ),
        "min_of": with_noise(
            flow | {"min_of": 1000}, lambda x: power(stats.norm.logsf(x, 30, 7.5), 1000), 1, -1
        ),
        "truncate and max_of": with_noise(
            flow | {"truncate": [0, 45], "max_of": 20}, lambda x: power(cut.logcdf(x), 20), 1
        ),
        "fractile": Case(
            **vars(
                with_noise(
                    {"dist": "lognormal", "fractile": [0.05, 355], "cov": 0.07}, steel.cdf, 9, -1
                )
            )
            | {"bracket": (-500, 0)}
        ),
        "fit": with_noise(fit, stats.lognorm(logs.std(), scale=np.exp(logs.mean())).cdf, 1, -1),
    }


def discrete() -> dict[str, Case]:
    lanes, rare, k = [0.7, 0.25, 0.05], [0.9, 0.1 - 1e-4 - 1e-7, 1e-4, 1e-7], np.arange(150)
    middle = [0.6, 1e-6, 0.4 - 1e-6]
    storms = {"dist": "scipy.poisson", "mu": 3}
    flaws = {f"B{i}": {"dist": "scipy.bernoulli", "p": 0.003} for i in range(10)}
    counts = {f"N{i}": storms for i in range(4)}
    sizes = np.arange(1, 11)[:, None]
    product = {
        "random": {"N": listed([1, 2, 3], lanes), "Q": {"dist": "gumbel", "mean": 1, "cov": 0.3}},
        "failure": {"f": "N*Q > c"},
    }
    scale = 0.3 * math.sqrt(6) / math.pi
    load = stats.gumbel_r(1 - np.euler_gamma * scale, scale)
    tail = {"random": {"N": {"dist": "scipy.binom", "n": 400, "p": 0.1}}, "failure": {"f": "N > c"}}
    return {
        "discrete, a factor": Case(product, lambda c: load.sf(c / sizes[:3, 0]) @ lanes, (1, 99)),
        "discrete, rare jumps": summed(
            {"N": listed([0, 1, 4, 9], rare)}, "N", [0, 1, 4, 9], rare, 1
        ),
        "discrete, a rare middle": summed(
            {"N": listed([1, 2, 3], middle)}, "where(N == 2, 5, 0)", [0, 5, 0], middle, 1
        ),
        "discrete, max_of": summed(
            {"N": listed([0, 1, 4, 9], rare, max_of=50)},
            "N",
            [0, 1, 4, 9],
            np.diff(np.append(0, np.cumsum(rare)) ** 50),
            1,
        ),
        "poisson": summed({"N": storms}, "N", k, stats.poisson.pmf(k, 3), 0.7),
        "binomial alone": Case(tail, lambda c: float(stats.binom.sf(c, 400, 0.1)), (0, 200)),
        "four poissons": summed(counts, " + ".join(counts), k, stats.poisson.pmf(k, 12), 1),
        "ten rare flaws": summed(
            flaws, f"3*({' + '.join(flaws)})", 3 * k[:11], stats.binom.pmf(k[:11], 10, 0.003), 1
        ),
    }


def diagonal(kind: str, tau: float) -> Callable[[Decimal, int], Decimal]:
    """An Archimedean copula at (v, ..., v)."""
    if kind == "clayton":
        a = Decimal(2 * tau / (1 - tau))
        return lambda v, d: max(d * v**-a - d + 1, Decimal(0)) ** (-1 / a)
    if kind == "gumbel":
        return lambda v, d: v ** (Decimal(d) ** Decimal(1 - tau))

    def own(a: float) -> float:
        return 1 - 4 / a + 4 / a**2 * integrate.quad(lambda t: t / np.expm1(t), 0, a)[0]

    a = Decimal(math.copysign(optimize.brentq(lambda a: own(a) - abs(tau), 0.01, 200), tau))
    rest = (-a).exp() - 1
    return lambda v, d: -(1 + rest * (((-a * v).exp() - 1) / rest) ** d).ln() / a


def all_beyond(kind: str, tau: float, size: int, side: int) -> Callable[[float], float]:
    """The probability that every one of the standard normals, times `side`, passes c."""
    if kind in ("gaussian", "t"):
        return lambda c: _elliptical(kind, math.sin(math.pi * tau / 2), size, c)
    with localcontext(prec=60):
        copula = diagonal(kind, tau)

    def truth(c: float) -> float:
        with localcontext(prec=60):
            v = Decimal(special.ndtr(-c))
            if side < 0:
                return float(copula(v, size))
            terms = ((-1) ** k * math.comb(size, k) * copula(1 - v, k) for k in range(1, size + 1))
            return float(1 + sum(terms))

    return truth


def _elliptical(kind: str, rho: float, size: int, c: float) -> float:
    def gaussian(limit: Any) -> Any:
        common = math.sqrt(rho) * _GRID[::5, None]
        return 5 * _WEIGHTS[::5] @ special.ndtr((common - limit) / math.sqrt(1 - rho)) ** size

    if kind == "gaussian" and rho < 0:
        tail = lambda z: stats.norm.pdf(z) * special.ndtr((rho * z - c) / math.sqrt(1 - rho**2))  # noqa: E731
        return integrate.quad(tail, c, c + 9, epsabs=0)[0]
    if kind == "gaussian":
        return float(gaussian(np.array([c]))[0])
    logs = np.arange(-30, 5, 0.1)  # of the chi-squared variable that all share
    weights = 0.1 * np.exp(logs + stats.chi2.logpdf(np.exp(logs), _DF))
    return float(
        gaussian(stats.t.isf(special.ndtr(-c), _DF) * np.sqrt(np.exp(logs) / _DF)) @ weights
    )


def joint(kind: str, tau: float, size: int, side: int, series: bool = False) -> Case:
    names = [f"X{i}" for i in range(size)]
    copula = {"type": kind, "variables": names, "tau": tau} | ({"df": _DF} if kind == "t" else {})
    content: dict[str, Any] = {
        "random": dict.fromkeys(names, STANDARD),
        "copulas": [copula],
        "failure": {f"f{name}": f"{side}*{name} > c" for name in names},
    }
    if not series:
        return Case(
            content | {"cut_sets": [[*content["failure"]]]},
            all_beyond(kind, tau, size, side),
            (-1, 7),
        )
    parts = {k: all_beyond(kind, tau, k, side) for k in range(1, size + 1)}
    return Case(
        content,
        lambda c: sum(-((-1) ** k) * math.comb(size, k) * own(c) for k, own in parts.items()),
        (1, 7),
    )


def weighted_sum(kind: str, weight: int) -> Case:
    """Of a pair with a tau of 0.5: X1 + weight * X0 > c, by the distribution of X1 given X0."""

    def truth(c: float) -> float:
        x, y = _GRID, np.clip(c - weight * _GRID, -12, 12)
        a, b, theta, rho = -special.log_ndtr(x), -special.log_ndtr(y), 2, math.sqrt(0.5)
        if kind == "t":
            s, t = (np.sign(z) * stats.t.isf(special.ndtr(-np.abs(z)), _DF) for z in (x, y))
            spread = np.sqrt((1 - rho**2) * (_DF + s**2) / (_DF + 1))
            return float(_WEIGHTS @ stats.t.sf((t - rho * s) / spread, _DF + 1))
        if kind == "gumbel":
            growth = np.log1p((b / a) ** theta) / theta
            h = a * np.expm1(growth) + (theta - 1) * growth
        else:
            h = (1 + 1 / theta) * np.log1p(np.expm1(theta * b) * np.exp(-theta * a))
        return float(_WEIGHTS @ -np.expm1(-h))

    content = joint(kind, 0.5, 2, 1, series=True).content
    return Case(content | {"failure": {"f": f"X1 + {weight}*X0 > c"}}, truth, (0, 20))


def last_of_six(kind: str, side: int) -> Case:
    """Its own distribution gives the truth, but any normal before it can make it extreme."""
    content = joint(kind, 0.2, 6, side, series=True).content
    failure = {"f": f"{side}*X5 + 0*(X0 + X1 + X2 + X3 + X4) > c"}
    return Case(content | {"failure": failure}, lambda c: float(special.ndtr(-c)), (0, 9))


def with_discrete() -> Case:
    """A Poisson count and a normal, whose own normals have the correlation 0.5."""
    counts = np.arange(40)
    edges = -special.ndtri(stats.poisson.sf(np.append(-1, counts), 3))

    def truth(c: float) -> float:
        return sum(
            integrate.quad(
                lambda z, k=k: math.exp(-z * z / 2) * special.ndtr((k + z / 2 - c) / 0.75**0.5),
                edges[k],
                edges[k + 1],
                epsabs=0,
            )[0]
            for k in counts
        ) / math.sqrt(2 * math.pi)

    content = {
        "random": {"E": STANDARD, "N": {"dist": "scipy.poisson", "mu": 3}},
        "copulas": [{"type": "gaussian", "variables": ["E", "N"], "tau": 1 / 3}],
        "failure": {"f": "N + E > c"},
    }
    return Case(content, truth, (3, 30))


def copulas() -> dict[str, Case]:
    cases = {}
    for kind in ("gaussian", "t", "clayton", "gumbel", "frank"):
        cases[f"{kind}, 2 high"] = joint(kind, 0.4, 2, 1)
        cases[f"{kind}, 3 low"] = joint(kind, 0.5, 3, -1)
        cases[f"{kind}, any of 4"] = joint(
            kind, 0.3, 4, -1 if kind == "clayton" else 1, series=True
        )
    for kind in ("gaussian", "clayton", "frank"):
        cases[f"{kind}, negative"] = joint(kind, -0.3, 2, 1)
    for kind in ("t", "clayton", "gumbel"):
        cases[f"{kind}, a sum"] = weighted_sum(kind, 1)
        cases[f"{kind}, a difference"] = weighted_sum(kind, -1)
        cases[f"{kind}, last of 6"] = last_of_six(kind, -1 if kind == "clayton" else 1)
    return cases | {"gaussian, with a count": with_discrete()}


def all_cases(folder: Path) -> dict[str, dict[str, Case]]:
    return {"marginals": marginals(folder) | discrete(), "copulas": copulas()}
