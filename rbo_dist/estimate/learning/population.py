"""Weighted samples of the surrogate at one design, and the probabilities that they give."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats, Indices
from rbo_dist.estimate.learning.prediction import Prediction
from rbo_dist.numerics.gaussian_process import GaussianProcess
from rbo_dist.problem.problem import Problem
from rbo_dist.problem.target import Event, TargetKind
from rbo_dist.sampling.probability import Interval, weighted_interval
from rbo_dist.sampling.summary import Tail
from rbo_dist.sampling.tail import buffer_of, spreads

USUAL_FACTOR = 2.0  # deviations to either side, for a band that no check has tried
# The share of the noise that the band takes for a common error. A check of twenty calls cannot
# tell so little from none.
_NOISE_AS_BIAS = 0.4
# Beyond so many inputs that matter, the common share of the error falls with this power of their
# number. Measured errors of the probability were then still under a fifth of the band.
_FEW_INPUTS, _CANCELLING, _LEAST_COMMON = 5.0, 1.4, 0.25
_MOST_SCORE = 1e6  # in deviations; its square is still far from overflow
_FOR_SPREADS = 512  # samples


@dataclass(frozen=True, eq=False)
class EventValues:
    """An event's limit state at each sample, and its band of two deviations, noise included."""

    values: Floats
    low: Floats
    high: Floats

    def scores(self, threshold: float) -> Floats:
        """By how many deviations each sample lies above the threshold."""
        gaps = self.values - threshold
        widths = np.where(gaps > 0, self.values - self.low, self.high - self.values)
        least = np.abs(gaps) / _MOST_SCORE + 1e-300
        return np.where(
            gaps == 0, -_MOST_SCORE * (widths == 0), USUAL_FACTOR * gaps / (widths + least)
        )


@dataclass(frozen=True, eq=False)
class Population:
    prediction: Prediction
    weights: Floats  # their sum is about 1

    @property
    def problem(self) -> Problem:
        return self.prediction.predictor.problem

    @property
    def kind(self) -> TargetKind:
        """The probability that is learned: a beta target stands for a pf."""
        is_buffered = self.problem.target_kind == TargetKind.BUFFERED_PF
        return TargetKind.BUFFERED_PF if is_buffered else TargetKind.PF

    @cached_property
    def units(self) -> Floats:
        """(modes, 1), in which modes compare. A buffered probability keeps the user's."""
        if self.kind == TargetKind.BUFFERED_PF:
            return np.ones((len(self.problem.mode_names), 1))
        return spreads(self.prediction.modes[:, :_FOR_SPREADS])[:, None]

    @cached_property
    def scaled_band(self) -> tuple[Floats, Floats, Floats]:
        low, high = self.prediction.band(USUAL_FACTOR * self.prediction.total_deviations)
        return self.prediction.modes / self.units, low / self.units, high / self.units

    @cached_property
    def events(self) -> list[EventValues]:
        return [self.of(event) for event in self.problem.events]

    def of(self, event: Event) -> EventValues:
        return EventValues(*(event.combine(modes) for modes in self.scaled_band))

    @cached_property
    def thresholds(self) -> list[float]:
        """By event: the limit state above which a sample counts in the probability."""
        if self.kind == TargetKind.PF:
            return [0.0] * len(self.events)
        buffers = (buffer_of(Tail.of(own.values, self.weights)) for own in self.events)
        return [buffer.threshold if buffer else 0.0 for buffer in buffers]

    @cached_property
    def probabilities(self) -> Floats:
        return np.array([self.sampled(own.values, self.kind).value for own in self.events])

    @cached_property
    def common_shares(self) -> Floats:
        """By output: the share of its deviation that the band takes as common to all samples.

        Along many inputs, errors differ from sample to sample and mostly cancel.
        """
        shares = np.ones(len(self.prediction.latent))
        for row, own in enumerate(self.prediction.predictor.learned):
            if isinstance(own.process, GaussianProcess):
                spread = own.coordinates(self.prediction.points[:_FOR_SPREADS]).std(axis=0)
                ranges = spread / own.process.hyperparameters.lengths
                inputs = ranges.sum() ** 2 / (ranges @ ranges + 1e-300)
                shares[row] = (_FEW_INPUTS / max(inputs, _FEW_INPUTS)) ** _CANCELLING
        return np.maximum(shares, _LEAST_COMMON)

    def common_deviations(self, prediction: Prediction, noisy: bool = True) -> Floats:
        noise = noisy * _NOISE_AS_BIAS * prediction.predictor.noise
        return np.asarray(np.hypot(self.common_shares[:, None] * prediction.deviations, noise))

    def bands(self, factors: Floats | float = USUAL_FACTOR, noisy: bool = True) -> list[Interval]:
        """By event, without the sampling error. `factors` are deviations, one for each output."""
        return [
            Interval(*(each.value for each in ends))
            for ends in self._ends(self.kind, factors, noisy, 0.5)
        ]

    def intervals(self, kind: TargetKind, factors: Floats | float, miss: float) -> list[Interval]:
        """By event, with the sampling error. An upper end of 0 says that no sample came near."""
        return [
            Interval(middle.value, low.low, high.high)
            for middle, low, high in self._ends(kind, factors, True, miss)
        ]

    def sampled(self, values: Floats, kind: TargetKind, miss: float = 0.5) -> Interval:
        terms = self.weights * (values > 0)
        if kind == TargetKind.BUFFERED_PF and terms.any():
            if (buffer := buffer_of(Tail.of(values, self.weights))) is None:
                return Interval(1.0, min(float(terms.sum()), 1.0), 1.0)
            terms = self.weights * np.maximum(1 - values / buffer.threshold, 0)
        count, squares = len(terms), float(terms @ terms)
        return weighted_interval(count * terms.sum(), count**2 * squares, count, miss)

    def cut_set_shares(self) -> Floats:
        """A sample in which several cut sets fail is shared equally among them."""
        shares = []
        for event in self.problem.events:
            parts = (replace(event, cut_sets=(members,)) for members in event.cut_sets)
            failing = np.flatnonzero(event.combine(self.prediction.modes) > 0)
            modes = self.prediction.modes[:, failing]
            fails = np.array([part.combine(modes) > 0 for part in parts])
            shares.append(fails @ (self.weights[failing] / np.maximum(fails.sum(axis=0), 1)))
        return np.concatenate(shares)

    def _ends(
        self, kind: TargetKind, factors: Floats | float, noisy: bool, miss: float
    ) -> list[tuple[Interval, Interval, Interval]]:
        prediction = self.prediction
        widths = np.reshape(factors, (-1, 1)) * self.common_deviations(prediction, noisy)
        band = prediction.band(widths)
        ends = []
        for event, own in zip(self.problem.events, self.events, strict=True):
            middle, low, high = (
                self.sampled(event.combine(modes), kind, miss)
                for modes in (prediction.modes, *band)
            )
            # Errors that differ from sample to sample make a rare event likelier.
            chances = special.ndtr(own.scores(0.0)) - (own.values > 0)
            more = noisy * max(float(self.weights @ chances), 0.0)
            if noisy and (crashes := prediction.predictor.crash_rate).value:
                middle = replace(middle, value=middle.value + crashes.value * (1 - middle.value))
                more = max(more, crashes.high)
            top = (min(end + more, 1.0) for end in (high.value, high.high * (high.value > 0)))
            ends.append((middle, low, Interval(next(top), high.low, next(top))))
        return ends


def upper_quantiles(values: Floats, weights: Floats, masses: Sequence[float] | Floats) -> Floats:
    """The values above which the weights sum to `masses`."""
    order = np.argsort(-values)
    places = np.searchsorted(np.cumsum(weights[order]), masses)
    return np.asarray(values[order[np.minimum(places, len(order) - 1)]])


def resample(chances: Floats, count: int, rng: np.random.Generator) -> Indices:
    """Systematic resampling: `count` places, each about as often as its chance says."""
    sums = np.cumsum(chances)
    places = np.searchsorted(sums, sums[-1] * (np.arange(count) + rng.random()) / count)
    return np.minimum(places, len(chances) - 1)
