"""A few weighted samples from the tails of all modes, on which designs near one are compared.

An event's risk on them is a smoothed quantile or superquantile (CVaR) at its aim. It is shifted to
agree with the whole population at that population's design.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy  # loads scipy.optimize, which is slow to import, only on first use
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.estimate.learning.population import Population, resample, upper_quantiles
from rbo_dist.estimate.learning.sampler import parts_of
from rbo_dist.problem.target import Event, TargetKind
from rbo_dist.sampling.tail import superquantile_shares

# Lengths are in a tail's unit: that over which its probability falls by the factor e.
_SMOOTHING = 0.25
_KNOT_MASSES = np.array([6.0, 2.0, 1.0, 0.5, 0.15])  # times the aim
_LEAST_GAP = 0.01  # between knots, where many samples have one value
_HEAVIEST = 0.25  # of the aim, for one sample in a lower bound
_KEPT_MASS, _IDLE_MASS = 2.5, 0.2  # times the aim: the tail kept of an event, and of an idle part


@dataclass(frozen=True, eq=False)
class _Risk:
    """An event's limit state is stretched, so that its tail falls evenly and 0 stays 0.

    One smoothing then suits an output that runs away near failure too. A quantile keeps its sign
    under that; a superquantile does not, and so is only divided by a unit.
    """

    event: Event
    aim: float
    is_buffered: bool
    knots: Floats
    levels: Floats  # of the stretched limit state at the knots

    @classmethod
    def of(
        cls, event: Event, aim: float, is_buffered: bool, modes: Floats, weights: Floats
    ) -> "_Risk":
        values = event.combine(modes)
        unit = _tail_unit(values, weights, aim)
        if is_buffered or aim * _KNOT_MASSES[0] > 0.9:
            return cls(event, aim, is_buffered, np.array([0, unit]), np.array([0.0, 1.0]))
        knots = upper_quantiles(values, weights, aim * _KNOT_MASSES)
        gaps = np.maximum(np.diff(knots), _LEAST_GAP * unit)
        own = cls(
            event, aim, False, knots[0] + np.append(0, np.cumsum(gaps)), -np.log(_KNOT_MASSES)
        )
        return replace(own, levels=own.levels - own.stretched(np.zeros(1))[0])

    def stretched(self, values: Floats) -> tuple[Floats, Floats]:
        """With the derivatives. Beyond the knots it goes on straight."""
        piece = np.searchsorted(self.knots[1:-1], values)
        slopes = (np.diff(self.levels) / np.diff(self.knots))[piece]
        return self.levels[piece] + slopes * (values - self.knots[piece]), slopes

    def values(self, modes: Floats) -> Floats:
        return self.stretched(self.event.combine(modes))[0]

    def exact(self, values: Floats, weights: Floats) -> float:
        if self.is_buffered:
            return float(superquantile_shares(values, weights, self.aim) @ values)
        return float(upper_quantiles(values, weights, [self.aim])[0])

    def smoothed(self, values: Floats, weights: Floats) -> tuple[float, Floats]:
        """The risk, and its derivative by each value."""
        aim = min(self.aim, 0.9 * weights.sum())
        middle = upper_quantiles(values, weights, [aim])[0]
        scores = (values - middle) / _SMOOTHING
        shift = scipy.optimize.brentq(
            lambda t: weights @ special.expit(scores - t) / aim - 1, -100, 100, xtol=1e-9
        )
        quantile, above = middle + _SMOOTHING * shift, special.expit(scores - shift)
        if self.is_buffered:
            excess = _SMOOTHING * (weights @ np.logaddexp(0, scores - shift)) / aim
            return quantile + excess, weights * above / aim
        pulls = weights * above * (1 - above)
        return quantile, pulls / (pulls.sum() + 1e-300)


class Tails:
    """`u` is (random, samples). A shortfall is about ln(probability / aim), near the aim."""

    def __init__(
        self, population: Population, aims: Floats, count: int, rng: np.random.Generator
    ) -> None:
        self._units, weights = _mode_units(population, aims), population.weights
        modes = population.prediction.modes / self._units
        is_buffered = population.kind == TargetKind.BUFFERED_PF
        self._risks = [
            _Risk.of(event, aim, is_buffered, modes, weights)
            for event, aim in zip(population.problem.events, aims, strict=True)
        ]
        chances = sum(_chances(risk, modes, weights) for risk in self._risks) + np.zeros(1)
        places, times = np.unique(resample(chances, count, rng), return_counts=True)
        self.u = population.prediction.u[:, places]
        self._weights = weights[places] * times * chances.sum() / (count * chances[places])
        self._offsets = np.zeros(len(aims))
        exact = [risk.exact(risk.values(modes), weights) for risk in self._risks]
        self._offsets = exact - self.shortfalls(population.prediction.modes[:, places])

    def shortfalls(self, modes: Floats) -> Floats:
        """By event, from the modes at `u`."""
        return self.linearized(modes, np.empty((*modes.shape, 0)))[0]

    def least_shares(self, modes: Floats) -> Floats:
        """From modes (modes, designs, samples): the worst event's probability over its aim.

        It is a rough lower bound, since only these samples count, and none for very much.
        """
        shares = [
            (risk.event.combine(modes) > 0) @ np.minimum(self._weights / risk.aim, _HEAVIEST)
            for risk in self._risks
        ]
        return np.asarray(np.max(shares, axis=0))

    def mean_excesses(self, modes: Floats) -> Floats:
        """From the same: a measure that still falls where every sample fails."""
        modes, weights = modes / self._units[:, None], self._weights / self._weights.sum()
        excesses = [np.logaddexp(0, r.values(modes)) @ weights for r in self._risks]
        return np.asarray(np.sum(excesses, axis=0))

    def linearized(self, modes: Floats, gradients: Floats) -> tuple[Floats, Floats]:
        """With their gradients (events, design), from the modes' (modes, samples, design)."""
        modes, found, rows = modes / self._units, [], []
        for risk in self._risks:
            own = risk.event.combine(modes)
            stretched, slopes = risk.stretched(own)
            value, pulls = risk.smoothed(stretched, self._weights)
            governing = (modes == own).argmax(axis=0)
            pulls *= slopes / self._units[governing, 0]
            found.append(value)
            rows.append(pulls @ gradients[governing, np.arange(len(own))])
        return found + self._offsets, np.array(rows)


def _tail_unit(values: Floats, weights: Floats, aim: float) -> float:
    """Positive, also where the values do not vary."""
    far, near = upper_quantiles(values, weights, [aim / 3, min(2 * aim, (1 + aim) / 2)])
    return float((far - near) / math.log(6) or 1e-3 * abs(far) or 1.0)


def _mode_units(population: Population, aims: Floats) -> Floats:
    """(modes, 1), in which all tails fall alike, so that one smoothing suits them all."""
    rough, modes = population.units, population.prediction.modes
    if population.kind == TargetKind.BUFFERED_PF or len(aims) == len(rough):
        return rough
    found = [[_tail_unit(mode, population.weights, aims[0])] for mode in modes]
    return np.clip(found, rough / 100, rough)


def _chances(risk: _Risk, modes: Floats, weights: Floats) -> Floats:
    """Of each sample to be kept for this event."""
    mass, chances = min(_KEPT_MASS * risk.aim, 0.95), np.zeros(len(weights))
    (edge,) = upper_quantiles(risk.values(modes), weights, [mass])
    for part in parts_of(risk.event):
        values = risk.stretched(part.combine(modes))[0]
        own = min(edge, upper_quantiles(values, weights, [_IDLE_MASS * risk.aim])[0])
        kept = weights * special.expit((values - own) / _SMOOTHING)
        chances += kept / math.sqrt(kept.sum() * risk.aim + 1e-300)
    return chances
