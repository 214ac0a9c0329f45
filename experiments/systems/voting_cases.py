"""Systems that fail where at least k of n members do, with their exact probabilities.

Each has a size `t` that makes it safer. The references use SciPy alone: the count of failed members
is binomial or Poisson-binomial, and what the members share is integrated by quadrature.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special, stats

_NODES = np.linspace(-12, 12, 2401)
_WEIGHTS = stats.norm.pdf(_NODES) * (_NODES[1] - _NODES[0])


@dataclass(frozen=True)
class Case:
    content: dict[str, Any]
    pf: Callable[[float], float]

    def size_for(self, pf: float) -> float:
        return optimize.brentq(lambda t: np.log(max(self.pf(t), 1e-300) / pf), 0.3, 30, xtol=1e-10)

    def to_estimate(self, t: float) -> dict[str, Any]:
        return self.content | {"constants": self.content.get("constants", {}) | {"t": t}}

    def to_design(self, **target: float) -> dict[str, Any]:
        return self.content | {"design": {"t": {"bounds": [0.3, 8]}}, "cost": "t", "target": target}


def at_least(k: int, chances: np.ndarray) -> np.ndarray:
    """For independent members along the first axis, by the recursion on the count."""
    below, reached = np.zeros((k, *chances.shape[1:])), 0.0
    below[0] = 1.0
    for p in chances:
        reached = reached + below[-1] * p
        below[1:] = below[1:] * (1 - p) + below[:-1] * p
        below[0] *= 1 - p
    return reached


def lognormal(cov: float) -> Any:
    """With the mean 1."""
    return stats.lognorm(np.sqrt(np.log1p(cov**2)), scale=1 / np.sqrt(1 + cov**2))


def gumbel_nodes(cov: float) -> np.ndarray:
    """Values of a Gumbel load with the mean 1, at the nodes of the quadrature."""
    scale = cov * np.sqrt(6) / np.pi
    return 1 - scale * (np.euler_gamma + np.log(-special.log_ndtr(_NODES)))


def _variable(dist: str, cov: float, size: int | None = None) -> dict[str, Any]:
    return {"dist": dist, "mean": 1, "cov": cov} | ({"size": size} if size else {})


def _system(k: int, random: dict[str, Any], fails: str, **more: Any) -> dict[str, Any]:
    cut_sets = [{"at_least": k, "of": ["wires"]}]
    return {"random": random, "failure": {"wires": fails}, "cut_sets": cut_sets} | more


def alike(k: int = 7, n: int = 40) -> Case:
    content = _system(k, {"R": _variable("lognormal", 0.15, n)}, "1 > t*R")
    return Case(content, lambda t: stats.binom.sf(k - 1, n, lognormal(0.15).cdf(1 / t)))


def unlike(k: int = 7, n: int = 40) -> Case:
    """In their loads, and by a factor of a million in their units."""
    loads, units = np.linspace(0.75, 1.15, n), 1000.0 ** (np.arange(n) % 3)
    constants = {"F": loads.tolist(), "unit": units.tolist()}
    random = {"R": _variable("lognormal", 0.15, n)}
    content = _system(k, random, "unit*F > unit*t*R", constants=constants)
    return Case(content, lambda t: float(at_least(k, lognormal(0.15).cdf(loads / t))))


def common_load(k: int = 7, n: int = 40, cov: float = 0.1) -> Case:
    random = {"S": _variable("gumbel", cov), "R": _variable("lognormal", 0.15, n)}
    loads = gumbel_nodes(cov)
    return Case(
        _system(k, random, "S > t*R"),
        lambda t: _WEIGHTS @ stats.binom.sf(k - 1, n, lognormal(0.15).cdf(loads / t)),
    )


def _product() -> Any:
    """Of lognormals with coefficients of variation of 0.12 and 0.05."""
    return lognormal(np.sqrt((1 + 0.12**2) * (1 + 0.05**2) - 1))


def several_own(k: int = 7, n: int = 40) -> Case:
    random = {"P": _variable("gumbel", 0.15, n), "R": _variable("lognormal", 0.12, n)}
    random["A"], loads = _variable("lognormal", 0.05, n), gumbel_nodes(0.15)
    return Case(
        _system(k, random, "P > t*R*A"),
        lambda t: stats.binom.sf(k - 1, n, _WEIGHTS @ _product().cdf(loads / t)),
    )


def several_own_and_load(k: int = 7, n: int = 40) -> Case:
    random = {"S": _variable("gumbel", 0.06), "R": _variable("lognormal", 0.12, n)}
    random["A"], loads = _variable("lognormal", 0.05, n), gumbel_nodes(0.06)
    return Case(
        _system(k, random, "S > t*R*A"),
        lambda t: _WEIGHTS @ stats.binom.sf(k - 1, n, _product().cdf(loads / t)),
    )


def correlated(k: int = 7, n: int = 40, rho: float = 0.2) -> Case:
    random = {"X": {"dist": "normal", "mean": 0, "std": 1, "size": n}}
    given = np.sqrt(rho) * _NODES
    return Case(
        _system(k, random, "X > t", correlation=[["X", "X", rho]]),
        lambda t: _WEIGHTS @ stats.binom.sf(k - 1, n, special.ndtr((given - t) / np.sqrt(1 - rho))),
    )


def two_sided(k: int = 7, n: int = 40) -> Case:
    random = {"X": {"dist": "normal", "mean": 0.1, "std": 1, "size": n}}
    return Case(
        _system(k, random, "abs(X) > t"),
        lambda t: stats.binom.sf(k - 1, n, special.ndtr(0.1 - t) + special.ndtr(-0.1 - t)),
    )


def reversing_load(k: int = 7, n: int = 40) -> Case:
    random = {
        "S": {"dist": "normal", "mean": 0.02, "std": 0.3},
        "R": _variable("lognormal", 0.15, n),
    }
    loads = np.abs(0.02 + 0.3 * _NODES)
    return Case(
        _system(k, random, "abs(S) > t*R"),
        lambda t: _WEIGHTS @ stats.binom.sf(k - 1, n, lognormal(0.15).cdf(loads / t)),
    )


def mixed() -> Case:
    """Two gates and a plain mode in series."""
    random = {
        name: _variable("lognormal", 0.15, n) for name, n in (("R", 40), ("B", 20), ("C", None))
    }
    failure = {"wires": "1 > t*R", "bolts": "880 > 1000*t*B", "anchor": "0.66 > t*C"}
    cut_sets = [{"at_least": 7, "of": ["wires"]}, ["anchor"], {"at_least": 3, "of": ["bolts"]}]

    def pf(t: float) -> float:
        wire, bolt, anchor = lognormal(0.15).cdf(np.array([1, 0.88, 0.66]) / t)
        parts = np.array([stats.binom.sf(6, 40, wire), stats.binom.sf(2, 20, bolt), anchor])
        return float(at_least(1, parts))

    return Case({"random": random, "failure": failure, "cut_sets": cut_sets}, pf)


CASES: dict[str, Callable[[], Case]] = {
    "alike": alike,
    "unlike": unlike,
    "common_load": common_load,
    "weak_common_load": lambda: common_load(cov=0.04),
    "several_own": several_own,
    "several_own_and_load": several_own_and_load,
    "2_of_100": lambda: alike(2, 100),
    "30_of_40": lambda: alike(30, 40),
    "20_of_20": lambda: alike(20, 20),
    "correlated": correlated,
    "two_sided": two_sided,
    "reversing_load": reversing_load,
    "mixed": mixed,
}
