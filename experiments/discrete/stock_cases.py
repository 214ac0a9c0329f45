"""Seeded problems of stock sizes, whose optimum enumeration or an exact MILP settles.

Every probability here is a closed form or a quadrature, and nothing comes from rbo_dist.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, stats

Array = Any
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(120)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


@dataclass(frozen=True)
class Case:
    content: dict[str, Any]
    # The worst probability over its target, for designs (designs, design).
    ratio: Callable[[Array], Array]
    cost: float  # of the optimum
    tolerance: float = 1e-9  # of the cost; more where a variable is continuous


def lognormal(mean: Any, cov: Any, **more: Any) -> dict[str, Any]:
    return {"dist": "lognormal", "mean": mean, "cov": cov, **more}


def log_moments(mean: Any, cov: Any) -> tuple[Array, Array]:
    variance = np.log1p(np.square(cov))
    return np.log(mean) - variance / 2, variance


def exceeds(load: Any, load_cov: Any, strength: Any, strength_cov: Any) -> Array:
    """P(load > strength) for two lognormals."""
    (a, va), (b, vb) = log_moments(load, load_cov), log_moments(strength, strength_cov)
    return stats.norm.sf((b - a) / np.sqrt(va + vb))


def any_of(probabilities: Array) -> Array:
    return 1 - np.prod(1 - probabilities, axis=-1)


def enumerated(content: dict[str, Any], values: list[Array], ratio: Any, cost: Any) -> Case:
    designs = np.array([*itertools.product(*values)], dtype=float)
    designs = designs[np.argsort(costs := cost(designs), kind="stable")]
    for part in np.array_split(np.arange(len(designs)), 1 + len(designs) // 5000):
        if (is_met := ratio(designs[part]) <= 1).any():
            return Case(content, ratio, float(np.sort(costs)[part[is_met.argmax()]]))
    raise ValueError("no design meets the target")


def sections(rng: np.random.Generator, count: int) -> dict[str, Array]:
    """In no order; some rows are dominated, and W and A do not rise together."""
    mass = np.geomspace(10, 140, count) * rng.uniform(0.95, 1.05, count)
    shape = rng.uniform(0.8, 1.15, count)
    table = {"mass": mass, "W": 3 * mass**1.4 * shape, "A": 1.2 * mass / shape**1.5}
    order = rng.permutation(count)
    return {name: np.round(column[order], 1) for name, column in table.items()}


def in_place(table: dict[str, Array]) -> dict[str, dict[str, float]]:
    rows = range(len(table["mass"]))
    return {f"S{row}": {name: float(own[row]) for name, own in table.items()} for row in rows}


def target_of(rng: np.random.Generator) -> float:
    return float(rng.choice([1e-2, 1e-3, 1e-4, 1e-5, 1e-6]))


def members(rng: np.random.Generator, count: int = 0, rows: int = 0, target: float = 0) -> Case:
    """Beams in series under one target, each with its own load, in bending and in shear."""
    count, target = count or int(rng.integers(3, 9)), target or target_of(rng)
    table = sections(rng, rows or int(rng.integers(10, 25)))
    moments, shears = rng.uniform(60, 600, count).round(), rng.uniform(8, 30, count).round()
    lengths, cov = rng.uniform(3, 9, count).round(1), round(rng.uniform(0.12, 0.3), 2)
    content = {
        "constants": {"L": lengths},
        "design": {"beam": {"catalogue": in_place(table), "size": count}},
        "random": {
            "M": lognormal(moments, cov, size=count),
            "V": lognormal(shears, cov, size=count),
            "f": lognormal(1.0, 0.07, size=count),
            "fv": lognormal(1.0, 0.1, size=count),
        },
        "cost": "sum(L*beam.mass)",
        "failure": {"bends": "M > f*beam.W", "shears": "V > fv*beam.A"},
        "target": {"pf": target},
    }
    bends = exceeds(moments[:, None], cov, table["W"], 0.07)
    each = 1 - (1 - bends) * (1 - exceeds(shears[:, None], cov, table["A"], 0.1))
    hazards = np.minimum(np.log1p(-np.minimum(each, 0.5)) / np.log1p(-target), 2.0)
    picks = np.kron(np.eye(count), np.ones(each.shape[1]))
    best = optimize.milp(
        np.outer(lengths, table["mass"]).ravel(),
        integrality=1,
        bounds=(0, 1),
        constraints=[(picks, 1, 1), (1e3 * hazards.ravel(), 0, 1e3)],
        options={"mip_rel_gap": 0},
    )

    def ratio(x: Array) -> Array:
        return any_of(each[np.arange(count), x.astype(int)]) / target

    chosen = best.x.reshape(count, -1).argmax(axis=1)
    return Case(content, ratio, float(lengths @ table["mass"][chosen]))


def bolts(rng: np.random.Generator) -> Case:
    """A whole number of bolts of one diameter."""
    load, fixed, target = round(rng.uniform(200, 900)), round(rng.uniform(50, 400)), target_of(rng)
    sizes = [12, 16, 20, 24, 27, 30]
    content = {
        "design": {"n": {"bounds": [2, 30], "step": 1}, "d": {"values": sizes}},
        "random": {
            "F": {"dist": "normal", "mean": load, "cov": 0.2},
            "f": {"dist": "normal", "mean": 0.3, "cov": 0.08},
        },
        "cost": f"n*(d^2 + {fixed})",
        "failure": {"shears": "F > n*d^2*f"},
        "target": {"pf": target},
    }

    def ratio(x: Array) -> Array:
        strength = 0.3 * x[:, 0] * x[:, 1] ** 2
        return stats.norm.sf((strength - load) / np.hypot(0.2 * load, 0.08 * strength)) / target

    values = [np.arange(2, 31), sizes]
    return enumerated(content, values, ratio, lambda x: x[:, 0] * (x[:, 1] ** 2 + fixed))


def stock(rng: np.random.Generator, count: int) -> Array:
    return np.unique((np.geomspace(1, 12, count) * rng.uniform(0.93, 1.07, count)).round(2))


def deflection(rng: np.random.Generator) -> Case:
    """One mode that all the members enter."""
    count, target, areas = int(rng.integers(4, 7)), target_of(rng), stock(rng, 9)
    lengths, shares = rng.uniform(2, 8, count).round(1), rng.uniform(0.2, 3, count).round(2)
    limit = round(shares.sum() * rng.uniform(0.5, 0.8), 2)
    content = {
        "constants": {"L": lengths, "c": shares},
        "design": {"A": {"values": areas, "size": count}},
        "random": {"P": lognormal(1.0, 0.2), "E": lognormal(1.0, 0.05)},
        "cost": "dot(L, A)",
        "failure": {"sags": f"P*sum(c/A)/E > {limit}"},
        "target": {"pf": target},
    }

    def ratio(x: Array) -> Array:
        return exceeds((shares / x).sum(axis=1), 0.2, limit, 0.05) / target

    return enumerated(content, [areas] * count, ratio, lambda x: x @ lengths)


def common_load(rng: np.random.Generator) -> Case:
    """Members in series that one load fails together, with sizes that must not rise upward."""
    count, target, areas = int(rng.integers(3, 6)), target_of(rng), stock(rng, 11)
    lengths, forces = rng.uniform(2, 8, count).round(1), rng.uniform(0.7, 3, count).round(2)
    content = {
        "constants": {"L": lengths, "N": forces},
        "design": {"A": {"values": areas, "size": count}},
        "random": {"P": lognormal(1.0, 0.2), "f": lognormal(1.0, 0.12, size=count)},
        "cost": "dot(L, A)",
        "constraints": ["A[1] <= A[0]"],
        "failure": {"yields": "N*P/A > f"},
        "target": {"pf": target},
    }
    mean, variance = log_moments(1.0, 0.2)
    loads = np.exp(mean + np.sqrt(variance) * _NODES)[:, None, None]

    def ratio(x: Array) -> Array:
        given = any_of(exceeds(loads * forces / x, 0.0, 1.0, 0.12))
        return np.where(x[:, 1] <= x[:, 0], _WEIGHTS @ given / target, np.inf)

    return enumerated(content, [areas] * count, ratio, lambda x: x @ lengths)


def parallel_pairs(rng: np.random.Generator) -> Case:
    """Two pairs in series; a pair fails when both of its members do."""
    target, areas = target_of(rng), stock(rng, 12)
    prices, loads = rng.uniform(1, 4, 4).round(1), rng.uniform(1, 3.5, 4).round(2)
    content = {
        "constants": {"price": prices},
        "design": {"A": {"values": areas, "size": 4}},
        "random": {"P": lognormal(loads, 0.25, size=4)},
        "cost": "dot(price, A^1.5)",
        "failure": {"m": "P > A"},
        "cut_sets": [["m[0]", "m[1]"], ["m[2]", "m[3]"]],
        "target": {"pf": target},
    }

    def ratio(x: Array) -> Array:
        return any_of(exceeds(loads, 0.25, x, 0.0).reshape(-1, 2, 2).prod(axis=2)) / target

    return enumerated(content, [areas] * 4, ratio, lambda x: x**1.5 @ prices)


def mixed(rng: np.random.Generator) -> Case:
    """Two catalogue beams, and a plate of any thickness, under one target."""
    table, target = sections(rng, 12), target_of(rng)
    moments, price = rng.uniform(100, 600, 2).round(), round(rng.uniform(3, 40))
    content = {
        "design": {
            "beam": {"catalogue": in_place(table), "size": 2},
            "t": {"bounds": [1, 30]},
        },
        "random": {"M": lognormal(moments, 0.2, size=2), "Q": lognormal(3.0, 0.3)},
        "cost": f"sum(beam.mass) + {price}*t",
        "failure": {"bends": "M > beam.W", "punches": "Q > t"},
        "target": {"pf": target},
    }

    def of_beams(rows: Array) -> Array:
        return any_of(exceeds(moments, 0.2, table["W"][rows.astype(int)], 0.0))

    def ratio(x: Array) -> Array:
        return (1 - (1 - of_beams(x[:, :2])) * (1 - exceeds(3.0, 0.3, x[:, 2], 0.0))) / target

    rows = np.array([*itertools.product(range(12), repeat=2)])
    rows = rows[of_beams(rows) < target]
    mean, variance = log_moments(3.0, 0.3)
    left = 1 - (1 - target) / (1 - of_beams(rows))
    t = np.exp(mean + np.sqrt(variance) * stats.norm.isf(left))
    return Case(content, ratio, float((table["mass"][rows].sum(axis=1) + price * t).min()), 0.01)


def own_indices(rng: np.random.Generator) -> Case:
    """A beta target for each mode, of which one joins the members."""
    beta, areas = float(rng.choice([3.1, 3.8, 4.3])), stock(rng, 12)
    lengths, forces = rng.uniform(2, 8, 4).round(1), rng.uniform(0.6, 3, 4).round(2)
    limit = round(forces.sum() * rng.uniform(0.35, 0.5), 2)
    content = {
        "constants": {"L": lengths, "N": forces},
        "design": {"A": {"values": areas, "size": 4}},
        "random": {"P": lognormal(1.0, 0.2), "f": lognormal(1.0, 0.1)},
        "cost": "dot(L, A)",
        "failure": {"yields": "N*P > f*A", "sags": f"P*sum(N/A) > {limit}"},
        "target": {"beta": beta, "each": True},
    }

    def ratio(x: Array) -> Array:
        sags = exceeds((forces / x).sum(axis=1), 0.2, limit, 0.0)
        return np.maximum(exceeds(forces, 0.2, x, 0.1).max(axis=1), sags) / stats.norm.sf(beta)

    return enumerated(content, [areas] * 4, ratio, lambda x: x @ lengths)


def buffered(rng: np.random.Generator) -> Case:
    """A buffered target for a normal margin, with a cost that is no sum."""
    target, load = target_of(rng), round(rng.uniform(300, 2000))
    values = [np.arange(4, 21, 2), np.arange(10, 61, 5), [1.0, 1.3, 1.7, 2.2]]
    content = {
        "design": {
            "b": {"bounds": [4, 20], "step": 2},
            "h": {"bounds": [10, 60], "step": 5},
            "grade": {"values": values[2]},
        },
        "random": {
            "M": {"dist": "normal", "mean": load, "cov": 0.2},
            "f": {"dist": "normal", "mean": 1, "std": 0.06},
        },
        "cost": "b*h*(1 + 0.4*grade^2)",
        "constraints": ["h <= 4*b"],
        "failure": {"bends": "M > f*grade*b*h^2/6"},
        "target": {"buffered_pf": target},
    }
    z = np.linspace(-3, 9, 20_001)
    means_beyond = stats.norm.pdf(z) / stats.norm.sf(z)

    def ratio(x: Array) -> Array:
        strength = x[:, 2] * x[:, 0] * x[:, 1] ** 2 / 6
        index = (strength - load) / np.hypot(0.2 * load, 0.06 * strength)
        found = stats.norm.sf(np.interp(index, means_beyond, z)) / target
        return np.where(x[:, 1] <= 4 * x[:, 0], found, np.inf)

    return enumerated(
        content, values, ratio, lambda x: x[:, 0] * x[:, 1] * (1 + 0.4 * x[:, 2] ** 2)
    )


def tolerances(rng: np.random.Generator) -> Case:
    """Each part's process sets its scatter, and the errors add up."""
    target, count = target_of(rng), int(rng.integers(4, 7))
    scatter = np.geomspace(0.2, 3, 7).round(2)
    prices, weights = (
        (10 / scatter * rng.uniform(0.85, 1.15, 7)).round(1),
        rng.uniform(1, 4, count).round(1),
    )
    rows = {
        f"IT{i}": {"std": float(s), "price": float(p)}
        for i, (s, p) in enumerate(zip(scatter, prices, strict=True))
    }
    limit = round(rng.uniform(6, 12), 1)
    content = {
        "constants": {"w": weights},
        "design": {"process": {"catalogue": rows, "size": count}},
        "random": {"e": {"dist": "normal", "mean": 0, "std": "process.std", "size": count}},
        "cost": "dot(w, process.price)",
        "failure": {"jams": f"abs(sum(e)) > {limit}"},
        "target": {"pf": target},
    }

    def ratio(x: Array) -> Array:
        return 2 * stats.norm.sf(limit / np.linalg.norm(scatter[x.astype(int)], axis=1)) / target

    return enumerated(content, [range(7)] * count, ratio, lambda x: prices[x.astype(int)] @ weights)


FAMILIES = (
    members,
    bolts,
    deflection,
    common_load,
    parallel_pairs,
    mixed,
    own_indices,
    buffered,
    tolerances,
    members,
)


def make_case(seed: int, index: int) -> Case:
    return FAMILIES[index % len(FAMILIES)](np.random.default_rng([seed, index]))
