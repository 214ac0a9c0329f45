"""The second-order reliability method (SORM): a paraboloid in place of each tangent plane."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.errors import EvaluationError
from rbo_dist.estimate.design_point.limit_states import LimitStates, Settings
from rbo_dist.estimate.design_point.loop import FARTHEST
from rbo_dist.estimate.design_point.surface import DesignPoint, tangents
from rbo_dist.estimate.form import objection
from rbo_dist.estimate.form.analysis import Analysis, analyse, union_of
from rbo_dist.method import Job, Outcome, Status, estimator
from rbo_dist.sampling.probability import Estimate, Interval

# Both formulas divide by the root of 1 + beta * curvature, and are far off before that reaches 0.
_LEAST_FACTOR = 0.1
_NEGLIGIBLE = math.log(1e-6)  # a design point this much less likely is not worth its curvatures
_LARGE_CORRECTION = 2.0  # a factor on pf that casts doubt on the paraboloid too
_TOO_CURVED = (
    "The surface of '{}' curves round the origin too closely for a second-order formula. Use "
    "method=importance."
)


@dataclass(frozen=True)
class Options(Settings):
    searches: int = 5
    formula: Literal["hohenbichler", "breitung"] = "hohenbichler"


@estimator(objection=objection, takes_data=False)
def sorm(job: Job, options: Options) -> Outcome:
    """SORM: the second-order failure probability, from the curvatures at the design points.

    Breitung's formula is pf = Phi(-beta) / sqrt(prod(1 + beta k)) over the principal curvatures k,
    (random - 1,). Hohenbichler and Rackwitz's puts phi(beta) / Phi(-beta) for beta in the product.
    """
    found = analyse(LimitStates(job.evaluator, options), job.start, options, job.seed)
    if not found.settled:
        return found.without_answer()
    plain = [found.estimate(event) for event in job.problem.events]
    if math.isinf(min(each.beta for each in plain)):
        return found.without_answer()
    details, estimates = found.history() | found.details(), []
    for event, first_order in zip(job.problem.events, plain, strict=True):
        pairs = found.points_of(event)
        if not pairs:
            estimates.append(first_order)
            continue
        cutoff = special.log_ndtr(-min(point.beta for _, point in pairs)) + _NEGLIGIBLE
        betas = []
        for (mode,), point in pairs:
            matters = special.log_ndtr(-point.beta) > cutoff and abs(point.beta) < FARTHEST
            betas.append(_corrected(found, mode, point, options) if matters else point.beta)
            if math.isnan(betas[-1]):
                message = _TOO_CURVED.format(job.problem.mode_names[mode])
                return found.outcome(Status.NOT_CONVERGED, message, (), details)
        beta = union_of([point for _, point in pairs], betas)
        estimates.append(Estimate(Interval(float(special.ndtr(-beta))), beta=beta))
    message = found.remarks()
    ends = [sorted((a.pf.value, b.pf.value)) for a, b in zip(plain, estimates, strict=True)]
    if any(high > _LARGE_CORRECTION * low for low, high in ends):
        message += " Curvature changes pf more than twofold: check it with method=importance."
    return found.outcome(Status.CONVERGED, message, estimates, details)


def principal_curvatures(found: Analysis, mode: int, point: DesignPoint) -> tuple[Floats, Floats]:
    """Curvatures, positive where the failure region is convex, and their axes as columns."""
    axes = tangents(point.alpha)
    if not axes.size:
        return np.empty(0), axes
    hessian = found.states.curvature(found.x, point.u, mode, axes)
    if not np.isfinite(hessian).all():
        raise EvaluationError(
            f"failure mode '{found.problem.mode_names[mode]}' has no finite curvature at "
            f"{found.problem.formulas.describe(found.x, point.u)}. Use method=importance."
        )
    curvatures, rotation = np.linalg.eigh(-hessian / point.gradient_norm)
    return curvatures, axes @ rotation


def _corrected(found: Analysis, mode: int, point: DesignPoint, options: Options) -> float:
    """The beta of the paraboloid's probability, or NaN where the formula does not hold."""
    # The formulas are for the side that the origin is not on, which may be the safe one.
    side, distance = math.copysign(1.0, point.beta), abs(point.beta)
    log_tail = special.log_ndtr(-distance)
    if options.formula == "hohenbichler":
        distance = math.exp(-(distance**2) / 2 - log_tail) / math.sqrt(2 * math.pi)
    factors = 1 + distance * side * principal_curvatures(found, mode, point)[0]
    if (factors < _LEAST_FACTOR).any():
        return math.nan
    log_tail -= np.log(factors).sum() / 2
    return -side * float(special.ndtri_exp(log_tail)) if log_tail < 0 else math.nan
