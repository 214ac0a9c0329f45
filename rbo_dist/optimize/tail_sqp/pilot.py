"""The pilot search: a rough design from a few plain samples, as a start for the full sample."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.estimate.voting.scales import steadied
from rbo_dist.method import Job
from rbo_dist.optimize.tail_sqp.descent import Descent, End
from rbo_dist.optimize.tail_sqp.gates import failure_radii
from rbo_dist.optimize.tail_sqp.risk_measure import RiskMeasure
from rbo_dist.optimize.tail_sqp.working_set import WorkingSet
from rbo_dist.sampling.streams import BLOCK, Samples
from rbo_dist.sampling.tail import spreads

PILOT_TOLERANCE = 2e-4  # of the cost; ten times the final one, as this design is only a start
COMMON_LEVEL = 0.03  # a probability that the least pilot resolves, with about 120 failures
# Enough for a rough design, with a coefficient of variation of about 0.15.
_FAILURES, _LEAST_SAMPLES = 48, 4096
# The buffered probability over the conventional one, for a normal limit state.
_BUFFER_RATIO = 2.6
# Weighted samples take over where the reliability index is at most this much too low. They follow
# a design more surely from the safe side, where the tail is not yet a small part of a region.
_HANDOVER_GAP = 0.3
_APPROACHES = 6  # extrapolations to a rare target; a tail that is not normal needs several
_SCALING_SAMPLES = 64  # the modes' spreads need only be of the right size
_SMOOTH_LEVEL = 0.1  # above it, enough samples lie around the quantile


@dataclass(frozen=True, eq=False)
class PilotSearch:
    job: Job
    descent: Descent
    levels: Floats

    def optimize(self, samples: Samples, earlier: WorkingSet | None) -> tuple[End, WorkingSet]:
        """On the first of these samples, enough of them for a few dozen to fail.

        Without those that an `earlier` pilot worked on, each start would find them again, and only
        after it had converged to a design that they refute.
        """
        size = max(math.ceil(_FAILURES / self.levels.min()), _LEAST_SAMPLES)
        size = round(size / BLOCK) * BLOCK if size > BLOCK else size
        pilot = self._working_set(replace(samples, count=min(size, samples.count)), self.levels)
        if earlier:
            pilot.include(earlier)
        measures = [_smoothed(measure) for measure in pilot.measures(self.levels)]
        return self._descend(pilot, measures), pilot

    def approach(self) -> tuple[End, WorkingSet]:
        """Towards a target too rare for a few samples; a design that is near it stays put.

        Optimizing for a commoner target instead could lead away from the rare one's optimum.
        """
        samples = Samples((*self.job.seed, "pilot"), _LEAST_SAMPLES)
        return self._approach(samples)

    def factors(self) -> Floats | None:
        """What makes the modes' limit states comparable, where their units do not matter."""
        job, x = self.job, self.descent.x
        if not job.problem.may_scale_modes:
            return None
        some = WorkingSet(
            job.evaluator, replace(job.samples(1), count=_SCALING_SAMPLES), np.ones(1), None, True
        )
        some.extend(x)
        found = spreads(job.evaluator.revisit(x, some.tail.columns))
        is_steadied = job.problem.gates and not job.problem.has_data
        return 1 / (steadied(job.evaluator, x, found) if is_steadied else found)

    def _approach(self, samples: Samples) -> tuple[End, WorkingSet]:
        descent, end = self.descent, End.OPTIMAL
        common = np.maximum(self.levels, COMMON_LEVEL)
        wanted = -special.ndtri(self.levels)
        for _ in range(_APPROACHES):
            pilot = self._working_set(samples, common)
            is_near = failure_radii(self.job.evaluator, descent.x) >= wanted - _HANDOVER_GAP
            seen = np.array([each.low for each in pilot.probabilities(descent.x)])
            if (is_near & (seen <= special.ndtr(_HANDOVER_GAP - wanted))).all():
                return End.OPTIMAL, pilot
            if end != End.OPTIMAL:
                break
            # The rest of the way to the target, if the tail went on as a normal one does.
            measures = [replace(each, is_buffered=True) for each in pilot.measures(common)]
            rates = -pilot.rates(descent.x, measures) * -special.ndtri(COMMON_LEVEL)
            offsets = rates * np.maximum(wanted + special.ndtri(COMMON_LEVEL), 0.0)
            measures = [replace(m, offset=o) for m, o in zip(measures, offsets, strict=True)]
            end = self._descend(pilot, measures)
        return end, pilot

    def _working_set(self, samples: Samples, levels: Floats) -> WorkingSet:
        pilot = WorkingSet(self.job.evaluator, samples, levels, self.factors(), is_pilot=True)
        pilot.extend(self.descent.x)
        return pilot

    def _descend(self, pilot: WorkingSet, measures: list[RiskMeasure]) -> End:
        while True:
            end = self.descent.run(pilot, measures, PILOT_TOLERANCE)
            if end == End.KNOWN:
                return end
            # An offset is in the units that it was found in.
            has_moved = not any(m.offset for m in measures) and pilot.rescale(self.factors())
            has_grown = pilot.extend(self.descent.x)
            if not (has_moved or has_grown) or end not in (End.OPTIMAL, End.INFEASIBLE):
                return end


def _smoothed(measure: RiskMeasure) -> RiskMeasure:
    """A few dozen samples make a quantile rough, and a superquantile that stands for it smooth."""
    if measure.is_buffered or measure.level > _SMOOTH_LEVEL:
        return measure
    return replace(measure, is_buffered=True, level=_BUFFER_RATIO * measure.level)
