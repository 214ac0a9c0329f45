"""The cost of a design where it may use the system's pf or beta."""

import math

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.optimize.discrete.batch import design_values, risk_nodes
from rbo_dist.problem.objective import Risks, risks_of
from rbo_dist.problem.problem import Problem

LEAST_PF = 1e-30  # stands in for a probability that no sample shows


def risk_values(problem: Problem, risks: Risks) -> dict[int, float]:
    """By node."""
    return {node: risks[name] for name, node in risk_nodes(problem).items()}


def cost_at(problem: Problem, x: Floats, risks: Risks) -> float:
    """NaN where it is undefined."""
    assert problem.objective is not None
    given = risk_values(problem, risks)
    return float(design_values(problem, [problem.objective.node], x[None], given)[0, 0])


def building_cost(problem: Problem, x: Floats) -> float:
    """No more than the cost."""
    return -math.inf if "beta" in risk_nodes(problem) else cost_at(problem, x, {"pf": 0.0})


def price_of_risk(problem: Problem, x: Floats, pf: float) -> float:
    """The cost's derivative by pf."""
    pf = float(np.clip(pf, LEAST_PF, 0.5))
    return (cost_at(problem, x, risks_of(1.5 * pf)) - cost_at(problem, x, risks_of(0.5 * pf))) / pf


def pf_of(risks: Risks) -> float:
    return risks["pf"] if "pf" in risks else float(special.ndtr(-risks["beta"]))
