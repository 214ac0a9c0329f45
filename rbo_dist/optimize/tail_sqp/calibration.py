"""Calibration: from a risk measure at 0 to a probability at its target.

    find the aims, (events,), at whose optimal design each binding probability meets its target,

by the fixed-point iteration aim *= target / probability. That probability is of the `validation`
samples: the descent's own, or samples that it never saw. With `confidence` it is their upper bound.
The scheme is this project's own.
"""

from dataclasses import dataclass, field

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.optimize.tail_sqp.descent import Descent, End
from rbo_dist.optimize.tail_sqp.finish import Finish
from rbo_dist.optimize.tail_sqp.working_set import WorkingSet

TOLERANCE = 2e-5  # of the cost; a hundredth of the sampling error that is allowed by default
# After the fine attempts any design that passes will do, and the caution doubles until one does.
_FINE_ATTEMPTS, _ATTEMPTS = 5, 14
_WIDEST_AIM = 1.6  # times the level; about as deep as the working set shows a measure
# Factors on an aim in one attempt; a ratio from few failures is unsure.
_LEAST_CHANGE, _MOST_CHANGE = 0.3, 2.0
_CLEAR = 6  # standard errors; an event so far below its target takes no share of the risk
# How far below its target a probability may end: a small part of its sampling error, within limits.
_SLACK, _LEAST_SLACK, _MOST_SLACK = 0.15, 1e-3, 0.1
_MARGIN_SLACK = 0.2  # of the finish's margin, at the least; each attempt costs it a pass


@dataclass(eq=False)
class Calibration:
    samples: WorkingSet
    validation: WorkingSet | Finish
    confidence: float | None
    aims: Floats = field(init=False)

    def __post_init__(self) -> None:
        self.aims = self.samples.levels.copy()
        self._margin = self.validation.margin if isinstance(self.validation, Finish) else 0.0

    def solve(self, descent: Descent) -> End:
        """Ends with a design that a pass has confirmed, unless it says otherwise."""
        sets = dict.fromkeys([self.samples, self.validation])
        if self._margin:  # it goes on from the working samples' own optimum
            self.aims = np.array([measure.level for measure in descent.measures])
        for each in sets:
            each.extend(descent.x)
        while True:
            end = self._calibrate(descent)
            grown = [each.extend(descent.x) for each in sets]
            if end == End.LEFT_SAMPLES and not self.samples.is_whole:
                continue
            if not any(grown) or end not in (End.OPTIMAL, End.INFEASIBLE):
                return end
            if end == End.OPTIMAL and (self._ratios(descent.x)[0] * (1 - self._margin) <= 1).all():
                return end

    def _calibrate(self, descent: Descent) -> End:
        levels, passed = self.samples.levels, []
        for attempt in range(_ATTEMPTS):
            end = descent.run(self.samples, self.samples.measures(self.aims), TOLERANCE)
            if end not in (End.OPTIMAL, End.INFEASIBLE):
                break
            ratios, slack = self._ratios(descent.x)
            binds = np.full(len(levels), end == End.INFEASIBLE)
            binds[[event for event, _, _ in (descent.last.multipliers if descent.last else ())]] = (
                True
            )
            if (ratios <= 1).all():
                passed.append(descent.x)
                if (ratios[binds] >= 1 - slack[binds]).all():
                    return End.OPTIMAL
            elif end == End.INFEASIBLE:
                # The margin is given up where only it stands in the way.
                passed += [descent.x] * (
                    not passed and bool((ratios * (1 - self._margin) <= 1).all())
                )
                break
            if attempt >= _FINE_ATTEMPTS and passed:
                break
            caution = slack / 2 * 2 ** max(attempt - _FINE_ATTEMPTS, 0)
            change = np.clip((1 - caution) / np.maximum(ratios, 1e-9), _LEAST_CHANGE, _MOST_CHANGE)
            widest = np.minimum(_WIDEST_AIM * levels, (1 + levels) / 2)
            aims = np.minimum(np.where(binds | (ratios > 1), self.aims * change, self.aims), widest)
            if np.array_equal(aims, self.aims):
                break
            self.aims = aims
        if not passed or end == End.LEFT_SAMPLES:
            return End.STALLED if end == End.OPTIMAL else end
        descent.x = min(passed, key=descent.problem.cost)
        return End.OPTIMAL

    def _ratios(self, x: Floats) -> tuple[Floats, Floats]:
        """The validation's probabilities over their targets, and how far below 1 is near enough."""
        levels = self.samples.levels
        found = self.validation.probabilities(x)
        covs = np.minimum([interval.cov for interval in found], 1.0)
        validated = np.array([interval.value for interval in found])
        if self.confidence:
            # Events that might miss share the risk of a miss; the others are clear of it.
            close = max(int(np.sum(validated * (1 + _CLEAR * covs) > levels)), 1)
            bounds = self.validation.probabilities(x, (1 - self.confidence) / close)
            validated = np.array([interval.high for interval in bounds])
        slack = np.clip(_SLACK * covs, max(_LEAST_SLACK, _MARGIN_SLACK * self._margin), _MOST_SLACK)
        return validated / (levels * (1 - self._margin)), slack
