"""The gallery's problems solved without rbo_dist: by quadrature, enumeration and SciPy."""

import csv
import importlib.util
import itertools
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize, special, stats

EXAMPLES = Path(__file__).parents[2] / "examples"
Array = Any


def normal_grid(count: int, reach: float = 8.0) -> tuple[Array, Array]:
    """Evenly spaced standard normals and their weights, which serve far tails and kinks."""
    u = np.linspace(-reach, reach, count)
    return u, stats.norm.pdf(u) * (u[1] - u[0])


def lognormal(mean: float, cov: float) -> Any:
    shape = np.sqrt(np.log1p(cov**2))
    return stats.lognorm(shape, scale=mean * np.exp(-(shape**2) / 2))


def lognormal_by_fractile(probability: float, value: float, cov: float) -> Any:
    return lognormal(value / lognormal(1, cov).ppf(probability), cov)


def gumbel(mean: float, std: float, years: int = 1) -> Any:
    scale = std * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean + scale * (np.log(years) - np.euler_gamma), scale)


def at(distribution: Any, u: Array) -> Array:
    return np.where(u > 0, distribution.isf(special.ndtr(-u)), distribution.ppf(special.ndtr(u)))


def truss_model() -> Any:
    found = importlib.util.spec_from_file_location("truss", EXAMPLES / "ten_bar_truss" / "truss.py")
    module = importlib.util.module_from_spec(found)
    found.loader.exec_module(module)
    return module


def truss_pf(areas: Array, count: int = 61) -> Array:
    """For (designs, 10). Given both loads, the modes depend on the independent fy and E alone."""
    model, (u, weights) = truss_model(), normal_grid(count, 6.0)
    loads = np.array([*itertools.product(at(lognormal(60, 0.2), u), repeat=2)])
    weights, ones = np.outer(weights, weights).ravel(), np.ones(len(areas))
    units = [model.respond(areas, np.outer(ones, unit), ones) for unit in np.eye(2)]
    found = []
    for part in np.array_split(np.arange(len(areas)), 1 + len(areas) // 200):
        stress, tip = (
            np.stack([own[key][part] for own in units], -1) @ loads.T for key in ("stress", "tip")
        )
        holds = lognormal(25, 0.1).sf(np.abs(stress).max(axis=1)) * lognormal(1e4, 0.05).sf(tip / 2)
        found.append((1 - holds) @ weights)
    return np.concatenate(found)


def ten_bar_truss() -> dict[str, Any]:
    """The continuous optimum, and then every design within one size of it, rounded."""
    stock = np.array(
        [1.62, 2.62, 3.84, 5.12, 7.97, 11.5, 14.2, 16.9, 19.9, 22.9, 26.5, 30, 33.5, 40]
    )
    weights = 0.1 * np.array([360] * 6 + [509.117] * 4)
    free = optimize.minimize(
        lambda logs: weights @ np.exp(logs) / 1000,
        np.log(np.full(10, 20.0)),
        method="SLSQP",
        bounds=[np.log(stock[[0, -1]])] * 10,
        constraints={
            "type": "ineq",
            "fun": lambda logs: np.log(1e-3 / truss_pf(np.exp(logs)[None])),
        },
    )
    nearest = np.abs(np.log(stock) - free.x[:, None]).argmin(axis=1)
    moves = [range(max(place - 1, 0), min(place + 2, len(stock))) for place in nearest]
    designs = stock[np.array([*itertools.product(*moves)])]
    designs = designs[np.argsort(designs @ weights, kind="stable")]
    designs = designs[designs @ weights >= 1000 * free.fun]
    for part in np.array_split(designs, 1 + len(designs) // 200):
        if (is_met := truss_pf(part) <= 1e-3).any():
            best = part[is_met.argmax()]
            return {"design": best, "cost": best @ weights, "bound": 1000 * free.fun}
    raise ValueError("no design meets the target")


def joint_table() -> list[tuple[int, int, float, float, float]]:
    """Every design: bolts, row, thickness, cost and pf."""
    with (EXAMPLES / "bolted_joint" / "bolts.csv").open() as file:
        rows = [[float(cell) for cell in row[1:]] for row in [*csv.reader(file)][1:]]
    u, weights = normal_grid(801)
    loads = at(gumbel(300e3, 60e3, 50), u)
    bolt, plate = lognormal_by_fractile(0.05, 800, 0.05), lognormal_by_fractile(0.05, 490, 0.06)
    table = []
    for n, (row, (d, area, price)), t in itertools.product(
        range(2, 25), enumerate(rows), [8, 10, 12, 15, 20, 25]
    ):
        holds = bolt.sf(loads / (0.6 * n * area)) * plate.sf(loads / (1.5 * n * d * t))
        table.append((n, row, t, n * (price + 2.5) + 0.004 * n * d * t, weights @ (1 - holds)))
    return table


def bolted_joint() -> dict[str, Any]:
    *design, cost, _ = min(
        (row for row in joint_table() if row[4] <= 7.2e-5), key=lambda row: row[3]
    )
    return {"design": design, "cost": cost}


def dike_costs(h: float) -> tuple[float, float, float]:
    """pf, the building cost and the expected loss."""
    u, weights = normal_grid(201)
    pf = weights @ gumbel(2.4, 0.45).sf(h - 0.2 - 0.08 * u)
    return pf, 60 + 25 * (h - 3) + 6 * (h - 3) ** 2, pf * 9000 / 0.03


def dike() -> dict[str, Any]:
    best = optimize.minimize_scalar(lambda h: sum(dike_costs(h)[1:]), bounds=(3, 9))
    return {"design": [best.x], "cost": best.fun}


def code_index(factors: Array, ratio: float) -> float:
    """The first-order index. On the failure surface, R follows from G and Q."""
    strength = lognormal_by_fractile(0.05, 1, 0.1)
    mean = 1 / gumbel(1, 0.4).ppf(0.98)
    load, size = gumbel(mean, 0.4 * mean, 50), 1.1 * (factors @ [1 - ratio, ratio])

    def distance(u: Array) -> float:
        needed = ((1 - ratio) * (1 + 0.1 * u[0]) + ratio * at(load, u[1])) / size
        return float(np.linalg.norm([*u, np.log(needed / strength.median()) / strength.args[0]]))

    return float(optimize.minimize(distance, [1.0, 2.0], method="BFGS", tol=1e-7).fun)


def partial_factor() -> dict[str, Any]:
    """Each ratio needs a certain size, which leaves a linear program."""
    ratios, weights = np.array([0.1, 0.3, 0.5, 0.7, 0.9]), np.array([0.1, 0.3, 0.3, 0.2, 0.1])
    needed = [
        optimize.brentq(lambda g, r=r: code_index(np.full(2, g), r) - 3.8, 1.2, 2.6, xtol=1e-6)
        for r in ratios
    ]
    shares = np.column_stack([1 - ratios, ratios])
    best = optimize.linprog(
        1.1 * weights @ shares, -shares, -np.array(needed), bounds=[(1, 2), (1, 3)]
    )
    return {"design": best.x, "cost": best.fun}


def cable_pf(d: float, lost: int = 7) -> float:
    """Given the load, the number of broken wires is binomial."""
    shape = optimize.brentq(
        lambda k: stats.weibull_min(k).std() / stats.weibull_min(k).mean() - 0.1, 2, 50
    )
    strength, (u, weights) = (
        stats.weibull_min(shape, scale=1770 / special.gamma(1 + 1 / shape)),
        normal_grid(1601),
    )
    breaks = strength.cdf(at(gumbel(500e3, 60e3), u) / 34 / (np.pi * d**2 / 4))
    return float(weights @ stats.binom.sf(lost - 1, 40, breaks))


def cable() -> dict[str, Any]:
    d = optimize.brentq(lambda d: np.log(cable_pf(d) / 1e-6), 3.5, 6.5)
    return {"design": [d], "cost": 40 * np.pi * d**2 / 4}


REFERENCES = {f.__name__: f for f in (ten_bar_truss, bolted_joint, dike, partial_factor, cable)}
