"""Small problems, and truths about the shipped ones that use none of the package's numerics."""

import itertools
from functools import cache

import numpy as np
import yaml
from scipy import integrate, optimize, stats

from rbo_dist.shipped import CONF

STANDARD = {"dist": "normal", "mean": 0, "std": 1}


def normal(mean, std):
    return {"dist": "normal", "mean": mean, "std": std}


def standard_normals(count):
    return {f"u{i}": STANDARD for i in range(1, count + 1)}


def bar(**changes):
    """A resistance r against a load N(10, 2)."""
    return {
        "design": {"r": {"bounds": [5, 40]}},
        "random": {"S": normal(10, 2)},
        "cost": "r",
        "failure": {"breaks": "S > r"},
        "target": {"buffered_pf": 1e-2},
    } | changes


def normal_superquantile(level):
    return stats.norm.pdf(stats.norm.isf(level)) / level


def normal_buffered_pf(beta):
    """Of `u > beta`."""
    log_level = optimize.brentq(lambda t: normal_superquantile(np.exp(t)) - beta, -200, -1e-6)
    return np.exp(log_level)


@cache
def _substation_failing_states():
    content = yaml.safe_load((CONF / "problem" / "substation.yaml").read_text())
    modes = list(content["failure"])
    states = np.array(list(itertools.product([False, True], repeat=len(modes))))
    cuts = [states[:, [modes.index(m) for m in cut]].all(axis=1) for cut in content["cut_sets"]]
    return states[np.any(cuts, axis=0)], [f"x_{mode[:2]}" for mode in modes]


def substation_pf(design, time=365.0):
    """The chance that the system fails before `time`, over its 4,096 states."""
    states, variables = _substation_failing_states()
    chance = -np.expm1(-time * 18 * np.exp(-2 * np.array([design[name] for name in variables])))
    return np.where(states, chance, 1 - chance).prod(axis=1).sum()


def substation_buffered_pf(design):
    """The share of the shortest lives whose mean is the service time."""

    def share(time):
        area = integrate.fixed_quad(np.vectorize(lambda t: substation_pf(design, t)), 0, time, n=8)
        return area[0] / (time - 365)

    return optimize.minimize_scalar(share, bounds=(380, 1500), options={"xatol": 0.5}).fun
