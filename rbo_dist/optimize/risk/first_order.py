"""The reliability of a design to first order: FORM's indices, and their gradients by the design."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.errors import EvaluationError
from rbo_dist.estimate.design_point.limit_states import LimitStates, Settings
from rbo_dist.estimate.form.analysis import (
    Analysis,
    analyse,
    beta_gradients,
    is_system,
)
from rbo_dist.estimate.form.half_spaces import union_index
from rbo_dist.method import Job
from rbo_dist.optimize.first_order.kinks import lacks_index
from rbo_dist.optimize.risk.reading import Reading
from rbo_dist.problem.objective import LARGEST_INDEX
from rbo_dist.problem.system import system_event
from rbo_dist.problem.target import Event, TargetKind

_SEARCHES = 5  # for each mode's design points, since one can hide behind another
_USUAL_INDEX = 4.0  # up to which jumps are looked for
_HAIR = 1e-6  # above a target's beta, so that the search's tolerance falls on the safe side
UNSETTLED = "the first-order search did not converge, as at a corner, a jump or noise"


class NoDesignPoint(EvaluationError):
    """A first-order search did not converge."""


def reason_to_sample(job: Job) -> str | None:
    if not job.problem.random_names:
        return "there is no single design point"
    return lacks_index(job, _USUAL_INDEX)


def index_words(reason: str) -> str:
    return f"Took beta as the index of pf: {reason}."


class FirstOrderRisk:
    def __init__(self, job: Job) -> None:
        self._job, self._settings = job, Settings()
        self._states = LimitStates(job.evaluator, self._settings)
        self._hints: dict[int, Sequence[Floats]] = {}

    def search(self, x: Floats, thoroughly: bool) -> Analysis:
        """The design points, from which those of nearby designs are then sought."""
        is_wide = thoroughly and not self._job.problem.is_costly
        found = self._analyse(x, replace(self._settings, searches=_SEARCHES if is_wide else 1))
        self._hints = {cut[0]: [p.u for p in own.points] for cut, own in found.results.items()}
        return found

    def at(self, x: Floats) -> Reading:
        return self.reading(self._analyse(x, self._settings))

    def reading(self, found: Analysis) -> Reading:
        problem = self._job.problem
        rows = [*self._indices(found, system_event(problem))]
        for event, target in zip(problem.events, problem.targets, strict=False):
            of_pf, of_beta = rows[:2] if len(problem.events) == 1 else self._indices(found, event)
            value, gradient = of_beta if target.kind == TargetKind.BETA else of_pf
            rows.append((value + special.ndtri(target.probability) - _HAIR, gradient))
        return Reading(np.array([row[0] for row in rows]), np.array([row[1] for row in rows]))

    def _analyse(self, x: Floats, settings: Settings) -> Analysis:
        found = analyse(self._states, x, settings, self._job.seed, hints=self._hints)
        if not found.settled:
            raise NoDesignPoint(found.faults())
        return found

    def _indices(self, found: Analysis, event: Event) -> list[tuple[float, Floats]]:
        """That of the event's pf, and its beta, as `Analysis.estimate` has them."""
        nearest = min(found.results[members].beta for members in event.cut_sets)
        if math.isinf(nearest):
            return [(math.copysign(LARGEST_INDEX, nearest), np.zeros(len(found.x)))] * 2
        points = found.points_of(event)
        betas = np.array([point.beta for _, point in points])
        rows = np.array([beta_gradients(self._states, found.x, cut[0], p) for cut, p in points])
        union, shares = union_index(np.array([point.alpha for _, point in points]), betas)
        of_pf = (union, shares @ rows)
        return [of_pf, of_pf if is_system(event) else (nearest, rows[np.argmin(betas)])]
