"""Small problems with closed-form answers."""

import numpy as np
from scipy import optimize, stats

from rbo_dist.study.keys.methods import find_method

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


def called(name, job, options):
    """The outcome of a method that suits the job, without the check and the store."""
    method = find_method(name).load()
    keywords = method.parameters.keywords(method.parameters.read(options))
    assert method.objection(job, **keywords) is None
    return method(job, **keywords)
