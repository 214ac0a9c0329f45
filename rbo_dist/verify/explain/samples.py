"""Weighted samples around design points: each mode's probability, and a margin's distribution.

They come from a stream of their own, which neither the method nor the check has seen.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.sampling.importance_mixture import ImportanceMixture, Sharing, blend
from rbo_dist.sampling.probability import (
    Estimate,
    Interval,
    binomial_interval,
    weighted_interval,
    without_failure,
)
from rbo_dist.verify.explain.surfaces import Point, Surfaces

_MOST_SAMPLES = 8192  # give a mode's pf to about 6% either way
_MOST_OF_A_MODEL = 1024  # which may take one point at a time
_LEAST_SAMPLES = 512  # with fewer, no mode is sampled
_MOST_WORK = 20_000_000  # nodes times samples, over all modes
_MOST_NUMBERS = 2_000_000  # variables times samples, of one mode
# Of the samples: at the design points, halfway to them, and at the medians.
_SHARES = (0.65, 0.1, 0.25)
_SHARING = Sharing(power=0.5, even=0.2)  # a first-order probability is only a rough guide
_BINS = 48  # of a margin's distribution
_TAIL_DEPTH = 0.03  # it is followed down to this share of pf
_BODY_END = 0.997  # and up to this probability


@dataclass(frozen=True, eq=False)
class Sample:
    values: Floats  # of a limit state; positive fails
    weights: Floats
    is_plain: bool


def sample_count(everything: Sequence[Surfaces]) -> int:
    """For each of these; 0 where the problem is too large."""
    count = min(
        _MOST_OF_A_MODEL if everything[0].problem.model else _MOST_SAMPLES,
        _MOST_WORK // sum(surfaces.size for surfaces in everything),
        _MOST_NUMBERS // max(len(surfaces.used) or 1 for surfaces in everything),
    )
    return count if count >= _LEAST_SAMPLES else 0


def draw(
    mixture: ImportanceMixture, count: int, generator: np.random.Generator
) -> tuple[Floats, Floats]:
    """Points (variables, count), and their weights."""
    chosen = generator.choice(len(mixture.shares), count, p=mixture.shares)
    v = generator.standard_normal((mixture.means.shape[1], count))
    v *= mixture.stds[chosen].T
    v += mixture.means[chosen].T
    return v, np.exp(mixture.log_weights(v))


def sample_around(
    surfaces: Surfaces, points: Sequence[Point], count: int, generator: np.random.Generator
) -> Sample:
    """Of the failure of all the modes of `surfaces` together."""
    points = [] if points and points[0].beta <= 0 else points
    if not points:
        v, weights = generator.standard_normal((len(surfaces.used), count)), np.ones(count)
    else:
        centres = np.array([point.u[surfaces.used] for point in points])
        shares = _SHARING.shares(special.log_ndtr([-point.beta for point in points]))
        parts = [ImportanceMixture.around(centres * reach, shares) for reach in (1, 0.5)]
        mixture = blend([*parts, ImportanceMixture.single(0 * centres[0])], _SHARES)
        v, weights = draw(mixture, count, generator)
    return Sample(surfaces.values(v).min(axis=0), weights, not points)


def estimate_of(sample: Sample, buffered: bool) -> Estimate:
    """Empty where the mode is undefined at samples that could matter."""
    values, weights, count = sample.values, sample.weights, len(sample.values)
    failing = weights[values > 0]
    if weights[np.isnan(values)].sum() > 0.01 * failing.sum():
        return Estimate()
    pf = (
        binomial_interval(len(failing), count)
        if sample.is_plain
        else weighted_interval(failing.sum(), float(failing @ failing), count)
    )
    if not buffered:
        return Estimate(pf)
    if not failing.size:
        return without_failure(pf)
    values = np.nan_to_num(values, nan=np.nanmin(values))
    order = np.argsort(-values)
    beyond = np.flatnonzero(np.cumsum((values * weights)[order]) < 0)
    if not beyond.size:
        return Estimate(pf, Interval(1.0, pf.low, 1.0))
    terms = weights * np.maximum(1 - values / values[order[beyond[0]]], 0)
    return Estimate(pf, weighted_interval(terms.sum(), terms @ terms, count))


def margin_distribution(sample: Sample) -> tuple[Floats, Floats] | None:
    """Evenly spaced margins, of which the negative fail, and the probability of a smaller one."""
    known = np.isfinite(sample.values)
    order = np.argsort(-sample.values[known])
    margins, weights = -sample.values[known][order], sample.weights[known][order]
    if not margins.size or margins[0] == margins[-1]:
        return None
    cumulative = np.cumsum(weights) / len(sample.values)
    depth = _TAIL_DEPTH * min(weights[margins < 0].sum() / len(sample.values), 0.1)
    low, high = np.interp([depth, _BODY_END * cumulative[-1]], cumulative, margins)
    edges = np.linspace(min(low, 0.0), max(high, 0.0), _BINS + 1)
    below = np.append(0.0, cumulative)[np.searchsorted(margins, edges)]
    return edges, np.minimum(below, 1.0)
