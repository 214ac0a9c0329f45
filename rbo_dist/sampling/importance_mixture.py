"""The importance mixture: the density that all importance sampling here draws from.

    q(u) = sum over k of share[k] N(u; mean[k], diag(std[k]^2)), with the weights phi(u) / q(u).

Its components lie at design points or are fitted to samples. Methods differ in where they put them,
and in the `Sharing` by which they divide the samples.
For a voting gate, a component also has a `Tilt`.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy  # loads scipy.sparse, which is slow to import, only on first use
from scipy import special

from rbo_dist.arrays import Floats, Indices
from rbo_dist.sampling.tilt import Tilt

_SLICE = 2048  # samples; it divides a block, so that chunks cut the same slices
# A sparse product pays for a matrix of so many entries, of which at most this share is not 0.
_LARGE_MATRIX, _SPARSE_SHARE = 4096, 0.05


@dataclass(frozen=True, eq=False)
class ImportanceMixture:
    """A mixture of normals to draw from instead of the standard normal.

    `means` and `stds` are (components, random); `shares` is (components,) and sums to 1.
    """

    means: Floats
    stds: Floats
    shares: Floats
    # By component, of the standard normals that it then scales and shifts.
    tilts: Mapping[int, Tilt] = field(default_factory=dict)

    @classmethod
    def single(cls, mean: Floats, std: Floats | float = 1.0) -> "ImportanceMixture":
        return cls(mean[None], (std * np.ones_like(mean))[None], np.ones(1))

    @classmethod
    def around(cls, points: Floats, shares: Floats, spread: float = 1.0) -> "ImportanceMixture":
        """A normal at each of `points`, (components, random), that has a share."""
        used = shares > 0
        return cls(points[used], np.full(points[used].shape, spread), shares[used] / shares.sum())

    def with_defensive(self, share: float, spread: float = 1.0) -> "ImportanceMixture":
        """With a normal at the origin, which bounds the weights and can see an unknown region."""
        if not share:
            return self
        origin = np.zeros(self.means.shape[1])
        return blend([self, self.single(origin, spread)], [1 - share, share])

    @cached_property
    def digest(self) -> str:
        parts = [part.tobytes() for part in (self.means, self.stds, self.shares)]
        parts += [b"%d %b" % (index, tilt.fingerprint) for index, tilt in self.tilts.items()]
        return hashlib.sha256(b"".join(parts)).hexdigest()

    def apply_tilts(self, v: Floats, components: Indices, generator: np.random.Generator) -> None:
        """In place, to standard normals (random, samples) that are yet to be scaled and shifted."""
        width = max((len(tilt.stages) for tilt in self.tilts.values()), default=0)
        # A row for each sample, so that a sample does not depend on how many follow it.
        chances = generator.random((len(components), width))
        for index, tilt in self.tilts.items():
            if len(own := np.flatnonzero(components == index)):
                v[:, own] = tilt.moved(v[:, own], chances[own, : len(tilt.stages)].T)

    def log_weights(self, u: Floats) -> Floats:
        """ln(standard normal density / proposal density) at `u`, shaped (random, samples)."""
        result = np.empty(u.shape[1])
        # In fixed slices, or the products' rounding would depend on the number of samples.
        for start in range(0, len(result), _SLICE):
            ratios = self.log_ratios(u[:, start : start + _SLICE])
            top = ratios.max(axis=0)
            ratios -= top
            result[start : start + _SLICE] = -top - np.log(np.exp(ratios, out=ratios).sum(axis=0))
        return result

    def log_ratios(self, u: Floats) -> Floats:
        """ln(share * density / standard normal density), shaped (components, samples)."""
        constant, linear, quadratic = self._polynomial
        ratios = linear @ u
        ratios += constant[:, None]
        if quadratic is not None:
            ratios += quadratic @ u**2
        for index, tilt in self.tilts.items():
            ratios[index] += tilt.log_ratio(
                (u - self.means[index, :, None]) / self.stds[index, :, None]
            )
        return np.asarray(ratios)

    @cached_property
    def _polynomial(self) -> tuple[Floats, Any, Any]:
        """The coefficients of 1, u and u^2 in the logarithms of the ratios."""
        precision = self.stds**-2
        own = np.sum(np.log(self.stds) + 0.5 * precision * self.means**2, axis=1)
        quadratic = for_products(0.5 * (1 - precision)) if (precision != 1).any() else None
        return np.log(self.shares) - own, for_products(precision * self.means), quadratic


def for_products(matrix: Floats) -> Any:
    """Sparse where that is quicker: in a large system, each region moves few variables."""
    is_sparse = matrix.size >= _LARGE_MATRIX and np.mean(matrix != 0) <= _SPARSE_SHARE
    return scipy.sparse.csr_array(matrix) if is_sparse else matrix


def blend(
    parts: Sequence[ImportanceMixture], shares: Sequence[float] | Floats
) -> ImportanceMixture:
    """One mixture from several, whose `shares` sum to 1."""
    firsts = np.cumsum([0, *(len(part.shares) for part in parts)]).tolist()
    return ImportanceMixture(
        np.concatenate([part.means for part in parts]),
        np.concatenate([part.stds for part in parts]),
        np.concatenate([part.shares * share for part, share in zip(parts, shares, strict=True)]),
        {firsts[i] + own: tilt for i, part in enumerate(parts) for own, tilt in part.tilts.items()},
    )


@dataclass(frozen=True)
class Sharing:
    """How to divide samples among failure regions whose probabilities are only roughly known."""

    power: float = 1.0  # of the probabilities; below 1 it evens them out
    even: float = 0.0  # the part that is divided evenly
    floor: float = 0.0  # added to each, as a share of the largest
    cutoff: float = 0.0  # a region with no more than this share gets nothing

    def shares(self, log_probabilities: Floats, events: Indices | None = None) -> Floats:
        """(regions,). They sum to 1 within each event, so that events are sampled alike."""
        if events is not None:
            shares = np.empty(len(events))
            for own in (events == event for event in np.unique(events)):
                shares[own] = self.shares(log_probabilities[own])
            return shares
        weights = np.exp(self.power * (log_probabilities - log_probabilities.max())) + self.floor
        weights /= weights.sum()
        if not self.cutoff:
            return np.asarray((1 - self.even) * weights + self.even / len(weights))
        counted = weights > self.cutoff
        shares = counted * ((1 - self.even) * weights + self.even / counted.sum())
        return np.asarray(shares / shares.sum())


def shrunk(shift: Floats, scores: Floats, significant: float) -> Floats:
    """A fitted shift of a mean, less its noise. `scores` are its entries in standard errors.

    In many dimensions the noise adds up and ruins the weights. The entries that are not
    `significant` are shrunk together, as James and Stein do, so that many small shifts survive.
    """
    doubtful = np.abs(scores) < significant
    signal = float(np.sum(scores[doubtful] ** 2))
    kept = 1 - doubtful.sum() / signal if signal > doubtful.sum() else 0.0
    return np.where(doubtful, kept * shift, shift)


def widened(variance: Floats) -> Floats:
    """A fitted variance below 1 is doubled, up to 1. Too narrow a fit has unbounded weights."""
    return np.minimum(2 * variance, np.maximum(variance, 1.0))


def wide_normal(size: int, level: float) -> ImportanceMixture:
    """Reaches failures of this probability in every direction alike."""
    beta = -special.ndtri(min(level, 0.3))
    return ImportanceMixture.single(np.zeros(size), float(np.sqrt(1 + beta**2 / size)))
