"""Gaussian process classification by expectation propagation.

    label(z) = the sign of f(z) + noise,

for z (features,) of about unit spread. The latent f is a linear function plus a stationary process.
Signs do not tell its scale, so it is held at -1 at one point. The formulas are those of Rasmussen
and Williams, Gaussian Processes for Machine Learning, section 3.6, with all sites updated at once.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from rbo_dist.arrays import Floats, Mask
from rbo_dist.numerics.gaussian_process import half_distances

_SWEEPS, _DAMPING, _SETTLED = 40, 0.5, 0.01  # parallel updates overshoot unless they are damped
_SHARP = 0.003  # the noise of labels that follow from the point
_HELD = 1e4  # the precision at the point where the latent is held
# In log density, for each prior. A lone true label is always best predicted as chance.
_MUST_GAIN = (0.0, 5.0, 3.0)
_AT_ONCE = 2048  # points


@dataclass(frozen=True)
class Prior:
    linear: float  # the variance of a slope
    stationary: float  # the variance of the squared-exponential part
    length: float
    noise: float

    def covariance(self, a: Floats, b: Floats) -> Floats:
        bumps = np.exp(half_distances(a, b) / self.length**2)
        return np.asarray(1 + self.linear * (a @ b.T) + self.stationary * bumps)

    def variance(self, points: Floats) -> Floats:
        return np.asarray(1 + self.linear * np.sum(points**2, axis=1) + self.stationary)


class Classifier:
    """Of `labels` (points,) at `points` (points, features). The point `held` has a false label."""

    def __init__(self, points: Floats, labels: Mask, held: int, prior: Prior) -> None:
        self.points, self.prior, self.noise = points, prior, prior.noise
        self.labels = labels
        self.is_noisy = prior.noise > _SHARP
        matrix, signs = prior.covariance(points, points), np.where(labels, 1.0, -1.0)
        # Each site is a normal factor, by its precision and its precision times its mean.
        sites = np.zeros((2, len(points)))
        sites[:, held] = _HELD, -_HELD
        before = np.inf
        for _ in range(_SWEEPS):
            self._condition(matrix, sites)
            variances = np.maximum(
                matrix.diagonal() - np.sum((self._whitening @ matrix) ** 2, axis=0), 1e-12
            )
            # The cavity: what the other sites say of each point.
            spread = 1 / np.maximum(1 / variances - sites[0], 1e-6)
            centre = spread * (matrix @ self._weights / variances - sites[1])
            width = np.sqrt(spread + prior.noise**2)
            scores = signs * centre / width
            logs = special.log_ndtr(scores)
            self.left_out_score = float(np.delete(logs, held).sum())
            if abs(self.left_out_score - before) < _SETTLED:
                break
            before = self.left_out_score
            ratios = np.exp(-0.5 * scores**2 - logs) / math.sqrt(2 * math.pi)
            mean = centre + signs * spread * ratios / width
            variance = spread * np.maximum(1 - spread * ratios * (scores + ratios) / width**2, 1e-6)
            wanted = np.array([1 / variance - 1 / spread, mean / variance - centre / spread])
            wanted[:, held] = sites[:, held]
            sites += _DAMPING * (wanted - sites)

    def mean(self, points: Floats) -> Floats:
        parts = self._parts(points)
        return np.concatenate(
            [self.prior.covariance(p, self.points) @ self._weights for p in parts]
        )

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """The latent's mean and deviation, without the noise."""
        means, explained = [], []
        for part in self._parts(points):
            cross = self.prior.covariance(self.points, part)
            means.append(self._weights @ cross)
            explained.append(np.sum((self._whitening @ cross) ** 2, axis=0))
        left = self.prior.variance(points) - np.concatenate(explained)
        return np.concatenate(means), np.sqrt(np.maximum(left, 0))

    def covariance(self, points: Floats) -> Floats:
        """Of the latent with its noise, (points, points)."""
        known = self._whitening @ self.prior.covariance(self.points, points)
        matrix = self.prior.covariance(points, points) - known.T @ known
        np.fill_diagonal(matrix, np.maximum(matrix.diagonal(), 0) + self.noise**2)
        return np.asarray(matrix)

    def gradient(self, points: Floats) -> Floats:
        """Of the mean, (points, features)."""
        prior, square = self.prior, self.prior.length**2
        pulls = np.exp(half_distances(points, self.points) / square) * self._weights
        bumps = (pulls @ self.points - pulls.sum(axis=1)[:, None] * points) / square
        return np.asarray(prior.linear * self._weights @ self.points + prior.stationary * bumps)

    def _condition(self, matrix: Floats, sites: Floats) -> None:
        roots = np.sqrt(np.maximum(sites[0], 0))
        factor = linalg.cholesky(np.eye(len(roots)) + roots[:, None] * matrix * roots, lower=True)
        self._whitening = linalg.lapack.dtrtri(factor, lower=1)[0] * roots
        self._weights = sites[1] - self._whitening.T @ (self._whitening @ (matrix @ sites[1]))

    @staticmethod
    def _parts(points: Floats) -> list[Floats]:
        return np.array_split(points, 1 + len(points) // _AT_ONCE)


def classify(points: Floats, labels: Mask, held: int) -> Classifier:
    """By leave-one-out: a nearly flat boundary, a curved one, or labels that fall at random."""
    root, rate = math.sqrt(points.shape[1]), min(float(labels.mean()), 0.4)
    priors = (
        Prior(0.3, 0.1, 1.5 * root, _SHARP),
        Prior(0.1, 2.0, root, _SHARP),
        Prior(0.01, 0.01, root, -1 / float(special.ndtri(rate))),
    )
    found = [Classifier(points, labels, held, prior) for prior in priors]
    return max(zip(found, _MUST_GAIN, strict=True), key=lambda p: p[0].left_out_score - p[1])[0]
