"""Scales in which the members of a gate compare."""

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.sampling.evaluator import Evaluator

_SPREAD = 2.563  # of a standard normal, from its quantile at 0.1 to that at 0.9
_AGREES = 2.0  # a gradient that is off by more than this factor says little of the spread


def steadied(evaluator: Evaluator, x: Floats, spreads: Floats) -> Floats:
    """The modes' sampled `spreads`, with those of their tangent planes where the two agree.

    Far from its target, a gate's tail would else belong to the members that chance made widest.
    """
    gradients = evaluator.gradients(x, evaluator.problem.middle(), strict=False)[1][:, 0]
    with np.errstate(over="ignore"):
        own = _SPREAD * np.linalg.norm(gradients, axis=1)
    return np.where((own > spreads / _AGREES) & (own < spreads * _AGREES), own, spreads)
