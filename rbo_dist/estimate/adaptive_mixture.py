"""Adaptive importance sampling: a mixture over the failure regions, fitted to weighted samples."""

from dataclasses import dataclass, replace

import numpy as np
import scipy  # loads scipy.optimize, which is slow to import, only on first use
from scipy import special

from rbo_dist.arrays import Floats, Indices, Mask
from rbo_dist.estimate.design_point.centering import MANY_VARIABLES
from rbo_dist.estimate.design_point.regions import APART
from rbo_dist.sampling.importance_mixture import (
    ImportanceMixture,
    Sharing,
    blend,
    for_products,
    shrunk,
    widened,
)
from rbo_dist.sampling.tail import effective_size

# The standard normal itself bounds every weight, and keeps the likely samples in view.
_PLAIN_SHARE = 0.05
_ANCHORED_SHARE = 0.35  # stays at the design points, in case the fit strays
_FITTED_TRUST = 0.7  # of a region's new share comes from the samples, the rest from its prior
_SHARING = Sharing(even=0.5)  # a radius says little of a region's probability
# A fit moves a variance, or a single mean, only by this many of its standard errors.
_SIGNIFICANT = 3.5
# Weights are tempered until so many samples count, since a fit to fewer is mostly noise.
_LEAST_EFFECTIVE, _EFFECTIVE_PER_VARIABLE = 100, 5
# A component with fewer effective samples or less weight stays as it is.
_LEAST_TO_FIT, _LEAST_WEIGHT = 10, 1e-4
_NARROWEST_POOLED = 0.75  # variance; below it, the weights would have no fourth moment
_NO_PART = 1e-8  # of a component's largest weight; lighter samples cannot move its fit


@dataclass(frozen=True, eq=False)
class AdaptiveMixture:
    """Each region has a unit normal that stays at its anchor, and a twin that is fitted.

    A fit can narrow or stray, and the anchored normal then still sees the region.
    """

    anchors: Floats  # (regions, random)
    prior: Floats  # (regions,), sums to 1
    fitted: ImportanceMixture
    uses: Mask  # (regions, random): the variables in which a twin may leave the standard normal

    @classmethod
    def around(
        cls, points: Floats, events: Indices, radii: Floats | None = None, uses: Mask | None = None
    ) -> "AdaptiveMixture":
        """Shared by the first-order probabilities at `radii`. Points that lie close count once.

        With `Regions.uses`, the fit adds no noise to other variables, and stays sparse.
        """
        radii = np.linalg.norm(points, axis=1) if radii is None else radii
        uses = np.ones(points.shape, dtype=bool) if uses is None else uses
        products = points @ points.T
        squares = np.diag(products)
        same = (squares[:, None] + squares - 2 * products <= APART**2) & (events[:, None] == events)
        kept: list[int] = []
        for index in np.argsort(radii, kind="stable"):
            kept += [] if same[index, kept].any() else [int(index)]
        uses = np.array([uses[same[index]].any(axis=0) for index in kept])
        points, events, radii = points[kept], events[kept], radii[kept]
        # The far regions' shares never vanish, since a part is divided evenly.
        first = ImportanceMixture.around(points, _SHARING.shares(special.log_ndtr(-radii), events))
        return cls(points, first.shares, first, uses)

    @property
    def width(self) -> int:
        """The most variables that one component is fitted in."""
        return int(self.uses.sum(axis=1).max())

    def nearest_unseen(self, failing: Floats) -> float:
        """The least radius of an anchor that is the nearest to none of the `failing` samples."""
        radii = np.linalg.norm(self.anchors, axis=1)
        seen = np.argmax(for_products(self.anchors) @ failing - radii[:, None] ** 2 / 2, axis=0)
        return float(np.delete(radii, seen).min(initial=np.inf))

    def proposal(self) -> ImportanceMixture:
        plain = ImportanceMixture.single(np.zeros(self.anchors.shape[1]))
        shares = (self.prior + self.fitted.shares) / 2
        anchored = ImportanceMixture(self.anchors, np.ones_like(self.anchors), shares)
        rest = 1 - _PLAIN_SHARE - _ANCHORED_SHARE
        return blend([plain, anchored, self.fitted], [_PLAIN_SHARE, _ANCHORED_SHARE, rest])

    def refit(self, u: Floats, importance: Floats) -> "AdaptiveMixture":
        """One step of expectation maximization towards the samples `u` with these weights.

        Maximizes sum(importance * ln q(u)) over the fitted mixture q by one EM step, for `u`
        (random, samples) and `importance` (samples,). The tempering of the weights and the
        shrinking of changes that are within noise are this project's own.
        """
        u, importance = u.compress(importance > 0, axis=1), importance[importance > 0]
        if len(importance) < 2:
            return self
        wanted = max(_LEAST_EFFECTIVE, _EFFECTIVE_PER_VARIABLE * self.width)
        weights = special.softmax(self.fitted.log_ratios(u), axis=0)
        weights *= tempered(importance, wanted)
        means, stds = self.fitted.means.copy(), self.fitted.stds.copy()
        for own, uses, mean, std in zip(weights, self.uses, means, stds, strict=True):
            counted = own > _NO_PART * own.max()
            part = u[np.ix_(uses, counted)]
            mean[uses], std[uses] = _fit(part, own[counted], mean[uses], std[uses])
        shares = _FITTED_TRUST * weights.sum(axis=1) + (1 - _FITTED_TRUST) * self.prior
        return replace(self, fitted=ImportanceMixture(means, stds, shares / shares.sum()))


def tempered(weights: Floats, wanted: float) -> Floats:
    """Weights raised to a power below 1 if a few would otherwise decide the fit; they sum to 1."""
    logs = np.log(weights) - np.log(weights.max())
    wanted = min(wanted, len(weights) / 2)
    power = 1.0
    if effective_size(weights) < wanted:
        power = scipy.optimize.brentq(lambda p: effective_size(np.exp(p * logs)) - wanted, 0, 1)
    return np.asarray(special.softmax(power * logs))


def _fit(u: Floats, weights: Floats, mean: Floats, std: Floats) -> tuple[Floats, Floats]:
    """The M step of one component: its weighted mean and standard deviation, each (random,)."""
    size = effective_size(weights)
    if size < _LEAST_TO_FIT or weights.sum() < _LEAST_WEIGHT:
        return mean, std
    weights = weights / weights.sum()
    center = u @ weights
    deviations = u - center[:, None]
    variance = np.maximum(np.square(deviations, out=deviations) @ weights, 1e-12)
    if len(mean) >= MANY_VARIABLES and mean.any():
        # The distance from the origin is one number, and clear where no single mean is.
        mean = mean * (center @ mean) / (mean @ mean)
    mean = mean + shrunk(center - mean, (center - mean) * np.sqrt(size / variance), _SIGNIFICANT)
    noise, fitted = _SIGNIFICANT * np.sqrt(2 / size), widened(variance)
    if (unclear := np.abs(np.log(variance)) < noise).any():
        # Many variables can each be too little wider or narrower to show, and not together.
        pooled, count = variance[unclear].mean(), unclear.sum()
        pooled = max(pooled, _NARROWEST_POOLED if count >= MANY_VARIABLES else 1.0)
        fitted[unclear] = pooled if abs(pooled - 1) > noise / np.sqrt(count) else 1.0
    return mean, np.sqrt(fitted)
