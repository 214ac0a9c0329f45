"""How the region changes between iterations.

It is an ellipsoid with one radius per design variable, as a share of that variable's range. It
starts as a ball. A ball would not do for long: beside a variable with generous bounds, the others
would seem to have no effect, and the search would stop far from the optimum.
"""

import math

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.papers.double_loop.inner_loop import FullEvaluation
from rbo_dist.papers.trust_region.model import Model
from rbo_dist.papers.trust_region.options import Options
from rbo_dist.papers.trust_region.subproblem import Step

_FAINT = 0.4  # an effect below this share of the largest is hard to tell from the fit's error
_MAX_FACTOR = 8.0  # on a radius in one iteration; a variable without effect would have no limit
_MAX_VARIANCE_GROWTH = math.log(4)  # twice the coefficient of variation
_AMPLE = 0.1  # a radius that would show any effect worth having
_AIM = 0.8  # of the target, so that the next step likely ends on the safe side
_LEAST_SHARE = 0.1  # of the refused step; the secant is rough, and must not collapse the region


def radius_factors(model: Model) -> Floats:
    """By how much to lengthen each radius, so that every variable's effect can be seen."""
    effects = np.zeros(len(model.scaled.center))
    for surrogate in model.surrogates.values():
        if (sizes := surrogate.effects).max() > 0:
            effects = np.maximum(effects, sizes / sizes.max())
    if effects.max() == 0:
        return np.ones(len(effects))
    # A radius that already takes the samples as far as they reach cannot be longer.
    effects = np.maximum(effects, np.sqrt(model.variance_growth / _MAX_VARIANCE_GROWTH))
    wanted = 2 * _FAINT / np.maximum(effects, 2 * _FAINT / _MAX_FACTOR)
    return np.where((effects < _FAINT) & (model.scaled.radii < _AMPLE), wanted, 1.0)


def after_acceptance(model: Model, step: Step, options: Options) -> Floats:
    # New passes are costly, and a region that already holds the optimum need not be tried larger.
    stays = model.is_direct and step.is_last and model.is_clear(step.binding)
    factors = np.maximum(radius_factors(model), 1.0 if stays else options.grow)
    return np.asarray(np.minimum(factors * model.scaled.radii, 1.0))


def after_unmodelled_failure(
    model: Model, center: FullEvaluation, trial: FullEvaluation, events: list[int], options: Options
) -> Floats:
    """After a step that fails events without a surrogate: radii that end at their boundary."""
    scaled = model.scaled
    length = np.linalg.norm((trial.x - center.x) / scaled.problem.space.width)
    share = min(options.shrink, *(_share_to_target(center, trial, event) for event in events))
    return np.asarray(np.minimum(scaled.radii, share * length))


def _share_to_target(center: FullEvaluation, trial: FullEvaluation, event: int) -> float:
    """How far along the step the event nears its target, by the reliability index's secant."""
    safe, unsafe = center.intervals[event].value, trial.intervals[event].value
    if safe == 0 or unsafe >= 1:
        return 0.5
    aim = _AIM * unsafe / math.exp(trial.excess[event])
    first, last, wanted = special.ndtri([safe, unsafe, aim])
    return max(float((wanted - first) / (last - first)), _LEAST_SHARE)
