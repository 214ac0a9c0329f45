"""Adaptive importance sampling of the surrogate.

Each part of an event (the whole, and each cut set) has some unit normals of the mixture. They are
moved to the k-means centres of its failing and doubtful samples, or towards its worst ones while
those are too few. A wide normal at the origin finds other regions, and bounds the weights.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.estimate.learning.population import (
    EventValues,
    Population,
    resample,
    upper_quantiles,
)
from rbo_dist.estimate.learning.prediction import Predictor
from rbo_dist.method import Job
from rbo_dist.problem.problem import Problem
from rbo_dist.problem.target import Event
from rbo_dist.sampling.importance_mixture import ImportanceMixture, blend, wide_normal
from rbo_dist.sampling.rows import weights_of
from rbo_dist.sampling.tail import effective_size

LEAST_PROBABILITY = 1e-12  # no call is spent on telling how far below this a probability lies
NEGLIGIBLE = 1e-3  # of an event's probability: no part is followed farther out
_SAMPLES, _PER_PART, _MOST_SAMPLES = 3000, 700, 16_000  # of one draw while learning
_MOST_PARTS = 64  # of an event; with more, only the whole is followed
_MOST_DRAWS = 7  # each moves a centre about two deviations
_ELITE = 60  # samples of the worst, towards which a part moves if fewer fail
_ENOUGH = 40.0  # effective samples in a part that matters
_RESAMPLED, _MOST_CENTRES, _LLOYD_STEPS = 300, 8, 3
_WIDE, _PLAIN = 0.2, 0.05  # shares of the wide normal, and of the standard one
_WIDE_LEVEL = 3e-4  # it reaches at least so far
_IDLE = 1 / 30  # of a target: where a part that does not govern is watched during design
_MOST_ROWS, _ROWS_FAILING = 1_000_000, 100


class Sampler:
    """It starts each draw from where the last one ended."""

    def __init__(self, problem: Problem) -> None:
        self.size = len(problem.random_names)
        self.parts = [
            (i, part) for i, event in enumerate(problem.events) for part in parts_of(event)
        ]
        self.count = min(_SAMPLES + _PER_PART * len(self.parts), _MOST_SAMPLES)
        self._level = min([_WIDE_LEVEL, *(target.probability for target in problem.targets)])
        self._focused: ImportanceMixture | None = None

    def settle(
        self,
        predictor: Predictor,
        x: Floats,
        rng: np.random.Generator,
        aims: Floats | None = None,
    ) -> Population:
        """Samples about where each event fails; or, with `aims`, about its quantile at those."""
        for _ in range(_MOST_DRAWS):
            population = self.draw(predictor, x, self.count, rng)
            if self._adapt(population, rng, aims):
                break
        return population

    def draw(
        self, predictor: Predictor, x: Floats, count: int, rng: np.random.Generator
    ) -> Population:
        wide = wide_normal(self.size, self._level)
        mixture = (
            wide if self._focused is None else blend([self._focused, wide], [1 - _WIDE, _WIDE])
        )
        mixture = mixture.with_defensive(_PLAIN)
        # Backwards, so that the first samples show the modes' spread and not their tails.
        components = resample(mixture.shares, count, rng)[::-1]
        u = rng.standard_normal((self.size, count))
        u = mixture.means.T[:, components] + mixture.stds.T[:, components] * u
        return Population(predictor.at(x, u), np.exp(mixture.log_weights(u)) / count)

    def _adapt(self, population: Population, rng: np.random.Generator, aims: Floats | None) -> bool:
        """Whether the population already served every part."""
        weights, u = population.weights, population.prediction.u
        levels = np.maximum(population.probabilities, LEAST_PROBABILITY)
        thresholds = population.thresholds
        if aims is not None:
            pairs = zip(population.events, aims, strict=True)
            thresholds = [upper_quantiles(own.values, weights, [aim])[0] for own, aim in pairs]
            levels = np.array(aims)
        least = NEGLIGIBLE if aims is None else _IDLE
        mixtures, shares, is_served = [], [], True
        for index, part in self.parts:
            own = population.of(part)
            threshold = min(
                thresholds[index], upper_quantiles(own.values, weights, [least * levels[index]])[0]
            )
            mass = float(weights @ (own.values >= threshold)) / levels[index]
            chances, effective = _chances(own, weights, threshold)
            is_served &= effective >= _ENOUGH * math.sqrt(min(max(mass, least), 1.0))
            centres = int(np.clip(effective_size(chances) / self.size, 2, _MOST_CENTRES))
            mixtures.append(_clusters(u[:, resample(chances, _RESAMPLED, rng)].T, centres, rng))
            shares.append(math.sqrt(min(max(mass, _IDLE), 1.0)))
        self._focused = blend(mixtures, np.array(shares) / sum(shares))
        self._level = min(_WIDE_LEVEL, max(float(levels.max()), LEAST_PROBABILITY))
        return is_served


class RowSampler(Sampler):
    """The rows of data, which stay as they are."""

    def __init__(self, job: Job) -> None:
        super().__init__(job.problem)
        self._rows = job.samples()
        self.count = max(_MOST_SAMPLES, round(_ROWS_FAILING / (job.target or 1e-3)))

    def settle(
        self,
        predictor: Predictor,
        x: Floats,
        rng: np.random.Generator,
        aims: Floats | None = None,
    ) -> Population:
        return self.draw(predictor, x, self.count, rng)

    def draw(
        self, predictor: Predictor, x: Floats, count: int, rng: np.random.Generator
    ) -> Population:
        """Of a long table, rows from all over it."""
        rows, names = self._rows, predictor.problem.random_names
        share = min(max(count, self.count), _MOST_ROWS) / rows.count
        parts, weights = [], []
        for part in rows.split(_MOST_ROWS // 8):
            u = part.draw(names)
            kept = part.generator("kept", part.first).random(part.count) < share
            own = weights_of(part, u)
            parts.append(u[:, kept])
            weights.append((np.ones(part.count) if own is None else own)[kept])
        joined = np.concatenate(weights)
        return Population(predictor.at(x, np.hstack(parts)), joined / joined.sum())


def parts_of(event: Event) -> list[Event]:
    """A cut set may hide behind the others where the samples are, and still matter elsewhere."""
    cut_sets = [*dict.fromkeys(event.cut_sets)]
    if not 1 < len(cut_sets) <= _MOST_PARTS:
        return [event]
    return [replace(event, cut_sets=(members,)) for members in cut_sets]


def _chances(own: EventValues, weights: Floats, threshold: float) -> tuple[Floats, float]:
    """With which to resample; and the effective number of samples beyond the threshold."""
    beyond = own.values >= threshold
    effective = effective_size(weights[beyond])
    if beyond.sum() < _ELITE:
        beyond = own.values >= np.partition(own.values, -_ELITE)[-_ELITE]
    failing = weights * beyond + 1e-300 * beyond
    # A few heavy samples must neither take all the centres nor be lost.
    clipped = np.minimum(failing, np.partition(failing, -_ELITE // 3)[-_ELITE // 3])
    doubtful = weights * special.ndtr(own.scores(threshold) / 2) + 1e-300 * beyond
    parts = ((0.5, clipped), (0.2, failing), (0.3, doubtful))
    return np.sum([share * each / each.sum() for share, each in parts], axis=0), effective


def _clusters(points: Floats, count: int, rng: np.random.Generator) -> ImportanceMixture:
    """k-means from a k-means++ start, of points (points, random)."""
    centres = points[rng.integers(len(points), size=1)]
    nearest = np.sum((points - centres[0]) ** 2, axis=1)
    while len(centres) < count and nearest.any():
        centres = np.vstack([centres, points[resample(nearest**2, 1, rng)]])
        nearest = np.minimum(nearest, np.sum((points - centres[-1]) ** 2, axis=1))
    for _ in range(_LLOYD_STEPS):
        owners = np.argmax(points @ centres.T - 0.5 * np.sum(centres**2, axis=1), axis=1)
        members = (owners == np.unique(owners)[:, None]).astype(np.float64)
        sizes = members.sum(axis=1)
        centres = members @ points / sizes[:, None]
    return ImportanceMixture.around(centres, sizes**0.7)
