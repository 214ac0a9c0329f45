"""Conjugate finite steps: to the tangent plane's zero, along a ray that earlier gradients turn."""

import math

from rbo_dist.estimate.design_point.surface import Iterate, Surface, length
from rbo_dist.estimate.design_point.trust_region import (
    LONGEST_STEP,
    SurfaceRule,
)
from rbo_dist.estimate.form import estimate_by_form, objection
from rbo_dist.method import Job, Outcome, estimator
from rbo_dist.papers.trsqp.baselines import BaselineOptions

_FIRST_LENGTH = 50.0  # long enough that the first steps are nearly HLRF's
_SHRINK = 1.5  # of that length, whenever a move is longer than the last
# Without a restart the direction is the sum of all gradients, and its error falls only as 1/n.
_RESTART = 50


class ConjugateFiniteStep(SurfaceRule):
    def __init__(self, surface: Surface) -> None:
        super().__init__(surface)
        self._length, self._direction = _FIRST_LENGTH, surface.origin
        self._last_norm = self._last_move = math.inf
        self._steps = 0

    def move(self, here: Iterate) -> Iterate | None:
        memory = min(here.gradient_norm / self._last_norm, LONGEST_STEP) ** 2
        memory *= self._steps % _RESTART > 0
        self._steps += 1
        self._direction = self.surface.side * here.gradient + memory * self._direction
        ray = here.u + self._length * self._direction
        rise = float(here.alpha @ ray)
        if not abs(here.plane_beta) * length(ray) < LONGEST_STEP * abs(rise):
            return None
        u = here.plane_beta / rise * ray
        if (move := length(u - here.u)) > self._last_move:
            self._length /= _SHRINK
        self._last_norm, self._last_move = here.gradient_norm, move
        return self.surface.at(u)


@estimator(objection=objection, takes_data=False)
def cfsl(job: Job, options: BaselineOptions) -> Outcome:
    """FORM by conjugate finite steps; a baseline.

    u' is where the ray along u + L d, (random,), meets the tangent plane, with the conjugate
    direction d = a + (|a| / |last a|)^2 (last d) of the gradients a. The TRSQP paper does not state
    the rule; this usual form was not checked against its source.
    """
    return estimate_by_form(job, options, ConjugateFiniteStep)
