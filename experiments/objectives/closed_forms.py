"""Problems whose cost uses pf, beta or a mean, each with its optimum from a closed form."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special, stats


@dataclass(frozen=True)
class Case:
    problem: dict[str, Any]
    true_cost: Callable[[Any], float]
    design: Any  # the true optimum

    @property
    def cost(self) -> float:
        return self.true_cost(np.array(self.design))


def _lognormal(mean: Any, cov: Any, size: int | None = None) -> dict[str, Any]:
    return {"dist": "lognormal", "mean": mean, "cov": cov} | ({"size": size} if size else {})


def _log_moments(load: Any, load_cov: Any, strength_cov: float) -> tuple[Any, Any]:
    """Of ln(load / strength), for a strength of mean 1."""
    of_load, of_strength = np.log1p(np.square(load_cov)), np.log1p(strength_cov**2)
    return np.log(load) - of_load / 2 + of_strength / 2, np.sqrt(of_load + of_strength)


def _least(cost: Callable[[Any], float], start: Any, *limits: dict[str, Any]) -> Any:
    scale = abs(cost(np.array(start)))
    found = optimize.minimize(
        lambda y: cost(np.exp(y)) / scale,
        np.log(start),
        method="SLSQP",
        constraints=[own | {"fun": lambda y, f=own["fun"]: f(np.exp(y))} for own in limits],
        options={"ftol": 1e-13, "maxiter": 1000},
    )
    return np.exp(found.x)


def dike() -> Case:
    """Van Dantzig's model: an exponential flood, and a cost that is linear in the height."""
    per_metre, damage, scale = 40.0, 1.6e6, 0.38
    problem = {
        "design": {"h": {"bounds": [2, 12], "start": 4}},
        "random": {"flood": {"dist": "scipy.expon", "loc": 2, "scale": scale}},
        "cost": f"110 + {per_metre}*(h - 2) + {damage}*pf",
        "failure": {"overtops": "flood > h"},
    }
    height = 2 + scale * np.log(damage / (per_metre * scale))
    return Case(
        problem,
        lambda x: 110 + per_metre * (x[0] - 2) + damage * np.exp((2 - x[0]) / scale),
        [height],
    )


def members(
    size: int, damage: float, target: dict[str, Any] | None = None, start: float = 3.0
) -> Case:
    """Independent lognormal members in series. A target is a `pf`, for the system or for `each`."""
    loads, covs = np.linspace(1.0, 2.0, size), np.linspace(0.3, 0.15, size)
    lengths = 1.0 + np.arange(size) % 3 * 2
    location, spread = _log_moments(loads, covs, 0.1)

    def indices(x: Any) -> Any:
        return (np.log(x) - location) / spread

    def pf(x: Any) -> float:
        return float(-np.expm1(special.log_ndtr(indices(x)).sum()))

    def margins(x: Any) -> Any:
        assert target
        return (indices(x) if target.get("each") else -special.ndtri(pf(x))) + special.ndtri(
            target["pf"]
        )

    def cost(x: Any) -> float:
        return float(lengths @ x + damage * pf(x))

    problem = {
        "constants": {"L": lengths.tolist()},
        "design": {"A": {"bounds": [0.05, 30], "size": size, "start": start}},
        "random": {
            "S": _lognormal(loads.tolist(), covs.tolist(), size),
            "R": _lognormal(1, 0.1, size),
        },
        "cost": f"sum(L*A) + {damage}*pf",
        "failure": {"yields": "S > R*A"},
    } | ({"target": target} if target else {})
    limits = [{"type": "ineq", "fun": margins}] if target else []
    best = _least(cost, np.exp(location + 4 * spread), *limits)
    nothing = np.full(size, 0.05)
    return Case(problem, cost, nothing if not target and cost(nothing) < cost(best) else best)


def safest(size: int, cost: str = "-beta") -> Case:
    """The same members, as reliable as a budget allows."""
    series = members(size, 1.0)
    lengths = np.array(series.problem["constants"]["L"])
    budget = 3.5 * lengths.sum()

    def index(x: Any) -> float:
        location, spread = _log_moments(np.linspace(1, 2, size), np.linspace(0.3, 0.15, size), 0.1)
        return float(special.ndtri_exp(special.log_ndtr((np.log(x) - location) / spread).sum()))

    limit = {"type": "ineq", "fun": lambda x: budget - lengths @ x}
    problem = series.problem | {"cost": cost, "constraints": [f"sum(L*A) <= {budget}"]}
    true_cost = {"-beta": lambda x: -index(x), "pf": lambda x: float(special.ndtr(-index(x)))}
    return Case(problem, true_cost[cost], _least(true_cost["-beta"], np.full(size, 3.4), limit))


def section() -> Case:
    """The safest rectangle of a given area under two normal moments. FORM is exact."""

    def index(x: Any) -> float:
        first, second = 6 / (x[0] * x[1] ** 2), 6 / (x[0] ** 2 * x[1])
        return (40 - 100 * first - 50 * second) / np.sqrt(
            16 + (10 * first) ** 2 + (15 * second) ** 2
        )

    problem = {
        "design": {"b": {"bounds": [1, 8]}, "h": {"bounds": [1, 8]}},
        "random": {
            "Y": {"dist": "normal", "mean": 100, "std": 10},
            "Z": {"dist": "normal", "mean": 50, "std": 15},
            "R": {"dist": "normal", "mean": 40, "std": 4},
        },
        "cost": "-beta",
        "constraints": ["b*h <= 12"],
        "failure": {"yields": "6*Y/(b*h^2) + 6*Z/(b^2*h) > R"},
    }
    limit = {"type": "ineq", "fun": lambda x: 12 - x[0] * x[1]}
    return Case(problem, lambda x: -index(x), _least(lambda x: -index(x), [3, 4], limit))


def parallel(cost: str) -> Case:
    """Two members that must both fail, so that beta is the index of pf."""
    series = members(2, 1.0)
    location, spread = _log_moments(np.array([1.0, 2.0]), np.array([0.3, 0.15]), 0.1)

    def true_cost(x: Any) -> float:
        pf = special.ndtr((location - np.log(x)) / spread).prod()
        risk = 3e5 * pf if cost == "3e5*pf" else 6 * special.ndtri(pf)
        return float(x[0] ** 2 + x[1] ** 2 + risk)

    problem = series.problem | {
        "design": {"A": {"bounds": [1, 30], "size": 2, "start": 3}},
        "cost": f"sum(A^2) + {cost}",
        "cut_sets": [["yields"]],
    }
    optima = [
        optimize.minimize(true_cost, start, bounds=[(1, 30)] * 2, tol=1e-14).x
        for start in ([1, 4], [2.5, 3], [4, 1])
    ]
    return Case(problem, true_cost, min(optima, key=true_cost))


def shortage(terms: int, price: float, switched: bool = False) -> Case:
    """A capacity against a sum of normals, with a price on the mean excess or on its chance."""

    def cost(x: Any) -> float:
        z, spread = (x[0] - terms) / np.sqrt(terms), np.sqrt(terms)
        excess = (
            stats.norm.sf(z) if switched else spread * (stats.norm.pdf(z) - z * stats.norm.sf(z))
        )
        return float(x[0] + price * excess)

    loss = "where(sum(D) > x, 1, 0)" if switched else "max(sum(D) - x, 0)"
    problem = {
        "design": {"x": {"bounds": [1, 60]}},
        "random": {"D": {"dist": "normal", "mean": 1, "std": 1, "size": terms}},
        "cost": f"x + {price}*mean({loss})",
        "failure": {"runs_out": "sum(D) > x"},
        "target": {"pf": 0.05},
    }
    return Case(problem, cost, _least(cost, [terms + 3 * np.sqrt(terms)]))


CASES: dict[str, Callable[[], Case]] = {
    "dike": dike,
    "member": lambda: members(1, 1e4),
    "member at 1e-7": lambda: members(1, 3e6),
    "member at 0.02": lambda: members(1, 12),
    "5 members": lambda: members(5, 1e5),
    "20 members": lambda: members(20, 1e6),
    "target binds": lambda: members(3, 1e3, {"pf": 1e-5}),
    "target is slack": lambda: members(3, 1e5, {"pf": 1e-2}),
    "some of each bind": lambda: members(3, 3e4, {"pf": 4e-5, "each": True}),
    "start in failure": lambda: members(3, 300, start=0.05),
    "nothing is best": lambda: members(3, 15),
    "parallel": lambda: parallel("3e5*pf"),
    "parallel, beta": lambda: parallel("-6*beta"),
    "safest section": section,
    "safest 4 members": lambda: safest(4),
    "least pf, 4 members": lambda: safest(4, "pf"),
    "mean excess": lambda: shortage(2, 1e3),
    "mean excess, 12 variables": lambda: shortage(12, 1e5),
    "mean of a switch": lambda: shortage(3, 1e4, switched=True),
}
