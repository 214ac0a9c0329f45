"""Each target as a level of pf, which is what the cuts and the enumeration bound."""

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.optimize.discrete.batch import system_of
from rbo_dist.optimize.discrete.cuts import Sample
from rbo_dist.optimize.discrete.enumeration import surely_above
from rbo_dist.optimize.discrete.trials import Trial
from rbo_dist.problem.problem import Problem
from rbo_dist.problem.target import TargetKind

# pf over the target's own measure, until a trial shows it; how far it may differ among designs near
# the target; and the same for any design, as an enumeration must assume.
_BUFFERED_RATIO, _RATIO_SLACK, _WIDEST_RATIO = 0.38, 1.1, 1.35


class Levels:
    def __init__(self, problem: Problem, is_first_order: bool, is_modelled: bool) -> None:
        self._events, self._is_first_order = problem.events, is_first_order
        self._is_buffered = problem.target_kind == TargetKind.BUFFERED_PF
        self._slack = 1.0 if is_modelled else _RATIO_SLACK
        self.targets = np.array([target.probability for target in problem.targets])
        self.are_estimated = self._is_buffered or is_first_order
        self._ratios = np.full(len(self.targets), np.nan)

    def for_cuts(self) -> Floats:
        """For each event, the pf at which it just meets its target, or a little more."""
        if not self.are_estimated:
            return self.targets
        usual = _BUFFERED_RATIO if self._is_buffered else 1.0
        return self.targets * np.where(np.isnan(self._ratios), usual, self._ratios) * self._slack

    def for_enumeration(self) -> Floats:
        return self.for_cuts() * _WIDEST_RATIO if self._is_first_order else self.targets

    def learn(self, trial: Trial, sample: Sample) -> None:
        """The ratios, from a trial that is near its targets."""
        if not self.are_estimated:
            return
        for i, (event, estimate) in enumerate(zip(self._events, trial.estimates, strict=False)):
            assert event.target is not None
            measure, pf = estimate.of(event.target.kind).value, estimate.pf.value
            if self._is_first_order:
                pf = float(sample.weights @ (system_of(event.cut_sets, sample.modes) > 0))
            if 0.1 < measure / self.targets[i] < 10 and pf > 0:
                self._ratios[i] = np.fmax(self._ratios[i], pf / measure)

    def clear_misses(self, sample: Sample) -> list[int]:
        """The events that surely miss at the sample's own design."""
        values = [system_of(event.cut_sets, sample.modes)[None] for event in self._events]
        return [
            event
            for event, (own, level) in enumerate(zip(values, self.targets, strict=True))
            if surely_above(own, sample.weights, level, self._is_buffered)[0]
        ]
