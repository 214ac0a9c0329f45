"""The cross-entropy update: normals with diagonal covariance, fitted to weighted samples.

    maximize sum(weight * ln q(u)) over the density q, for the elite samples u.

Gao and Li fit one normal. The clusters, the shrinking and the widening are this project's own.
"""

import math

import numpy as np
from numpy.typing import NDArray

from rbo_dist.arrays import Floats, Indices
from rbo_dist.sampling.importance_mixture import ImportanceMixture, Sharing, blend, shrunk, widened

_SIGNIFICANT = 3.0  # standard errors; a smaller change of a mean or variance may be noise
_MAX_CLUSTERS = 8  # more would follow more regions, with fewer samples for each fit
_LEAST_TO_SPLIT = 30  # samples; the covariance of fewer does not show clusters
_LEAST_FOR_VARIANCE = 10  # effective samples; with fewer, the variance stays 1
_NARROW_SHARE = 0.6  # the rest goes to a normal of variance 1 or more, which bounds the weights
_WHOLE_SHARE = 0.4  # for one fit to all clusters together, which fills the gaps between them
SHARING = Sharing(power=0.5, floor=1e-3)  # keeps samples in a less likely region
_SPLIT_MARGIN = 1.25  # over the largest variance that chance gives, so that noise splits nothing
_SPLIT_STEPS = 5  # of 2-means along one direction; the cut need not be exact


def fit_proposal(u: Floats, log_weights: Floats) -> ImportanceMixture:
    """An importance mixture for `u`, (random, count), with components for each of its clusters."""
    whole, clusters = _fit_cluster(u, log_weights), _clusters(u)
    if len(clusters) == 1:
        return whole
    fits = [_fit_cluster(u[:, members], log_weights[members]) for members in clusters]
    masses = np.array([log_sum(log_weights[members]) for members in clusters])
    apart = blend(fits, SHARING.shares(masses))
    # A region that surrounds the origin would leave gaps between its clusters.
    return blend([apart, whole], [1 - _WHOLE_SHARE, _WHOLE_SHARE])


def log_sum(log_terms: Floats) -> float:
    # SciPy's logsumexp rounds differently, and is slower on small arrays.
    largest = log_terms.max()
    return float(largest + math.log(np.exp(log_terms - largest).sum()))


def _clusters(u: Floats) -> list[Indices]:
    waiting = [np.arange(u.shape[1])]
    done: list[Indices] = []
    while waiting:
        members = waiting.pop(0)
        room = len(waiting) + len(done) + 2 <= _MAX_CLUSTERS
        side = _divide(u[:, members]) if room else None
        if side is None:
            done.append(members)
        else:
            waiting += [members[side], members[~side]]
    return done


def _divide(u: Floats) -> NDArray[np.bool] | None:
    """Which samples lie on one side of a cut, or None if they form a single cluster.

    A standard normal restricted to a convex region has a variance of at most 1 in any direction,
    so a larger one shows that the region bends around the origin or falls apart.
    """
    size, count = u.shape
    if count < _LEAST_TO_SPLIT:
        return None
    centered = u - u.mean(axis=1, keepdims=True)
    variances, directions = np.linalg.eigh(centered @ centered.T / count)
    # The largest eigenvalue that chance alone gives, by Marchenko and Pastur, with room to spare.
    if variances[-1] < _SPLIT_MARGIN * (1 + math.sqrt(size / count)) ** 2:
        return None
    along, cut = directions[:, -1] @ centered, 0.0
    for _ in range(_SPLIT_STEPS):
        cut = (along[along > cut].mean() + along[along <= cut].mean()) / 2
    return np.asarray(along > cut)


def _fit_cluster(u: Floats, log_weights: Floats) -> ImportanceMixture:
    weights = np.exp(log_weights - log_sum(log_weights))
    effective = 1 / (weights @ weights)
    mean = u @ weights
    variance = np.maximum((u - mean[:, None]) ** 2 @ weights, 1e-24)
    # With many variables, the noise in those that do not matter would ruin the weights.
    differs = np.abs(np.log(variance)) > _SIGNIFICANT * math.sqrt(2 / effective)
    differs &= effective >= _LEAST_FOR_VARIANCE
    # The plain fit narrows faster than it moves.
    std = np.sqrt(np.where(differs, widened(variance), 1.0))
    mean = shrunk(mean, mean / (std / math.sqrt(effective)), _SIGNIFICANT)
    if std.min() >= 1:
        return ImportanceMixture.single(mean, std)
    # A narrow normal alone has unbounded weights in its tails.
    pair = [ImportanceMixture.single(mean, std), ImportanceMixture.single(mean, np.maximum(std, 1))]
    return blend(pair, [_NARROW_SHARE, 1 - _NARROW_SHARE])
