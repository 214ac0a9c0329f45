"""Gaussian process regression (universal Kriging) with a polynomial trend.

    y(z) = b0 + b @ z [+ c @ z^2] + sigma * (a stationary process + noise of variance `nugget`),

for z (inputs,), of about unit spread. The trend and sigma have closed forms. One length for each
input, and the nugget, maximize the restricted likelihood under a weak prior. The formulas are those
of Rasmussen and Williams, Gaussian Processes for Machine Learning, sections 2.7 and 5.4.
"""

import math
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property

import numpy as np
import scipy  # loads scipy.optimize, which is slow to import, only on first use
from scipy.linalg import blas, lapack

from rbo_dist.arrays import Floats

LEAST_NUGGET = 1e-9  # keeps the correlation matrix of clustered points positive definite
_MOST_NUGGET = 10.0  # the data are then a trend and noise
_LOG_LENGTHS = (-3.0, 5.0)  # from a twentieth of the spread to no influence at all
_USUAL_LENGTH, _PRIOR_SPREAD = 1.5, 1.5  # times sqrt(inputs); and of its logarithm
_STEPS = 20  # of the quasi-Newton search; the next fit goes on from where this one ends
_ENOUGH_GAIN = 1e-4  # of a step, as a share of the log likelihood
_COLLINEAR = 1e-6  # a direction in which the inputs spread less has no trend
_LEAST_SIGMA = 1e-7  # of the values' spread, for data that the trend fits exactly
_FELT_NOISE = 1e-3  # of the values' spread
_AT_ONCE = 40_000  # correlations; so many stay in the processor's cache


class Kernel(Enum):
    SQUARED_EXPONENTIAL = "squared exponential"
    MATERN = "Matern 5/2"

    def correlation(self, halves: Floats) -> Floats:
        """From minus half the squared distances, which are overwritten."""
        if self == Kernel.SQUARED_EXPONENTIAL:
            return np.exp(halves, out=halves)
        r = np.sqrt(np.abs(np.multiply(halves, 10, out=halves), out=halves), out=halves)
        polynomial = r / 3
        polynomial += 1
        polynomial *= r
        polynomial += 1
        polynomial *= np.exp(np.negative(r, out=r), out=r)
        return polynomial

    def slope(self, halves: Floats) -> Floats:
        """The correlation's derivative by minus half the squared distance."""
        if self == Kernel.SQUARED_EXPONENTIAL:
            return np.exp(halves)
        r = np.sqrt(np.abs(10 * halves))
        return np.asarray(5 / 3 * (1 + r) * np.exp(-r))


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    kernel: Kernel
    lengths: Floats  # (inputs,)
    nugget: float = LEAST_NUGGET  # the least stays as it is; a larger one is fitted
    has_squares: bool = False  # in the trend

    @property
    def is_noisy(self) -> bool:
        return self.nugget > LEAST_NUGGET


def usual_lengths(inputs: int) -> Floats:
    """The prior's median."""
    return np.full(inputs, _USUAL_LENGTH * math.sqrt(inputs))


class GaussianProcess:
    """Conditioned on `values` (points,) at `points` (points, inputs)."""

    def __init__(
        self, points: Floats, values: Floats, given: Hyperparameters, trend: Floats | None = None
    ) -> None:
        self.points, self.values, self.hyperparameters = points, values, given
        self._trend = _trend_directions(points, given) if trend is None else trend
        self._scaled = points / given.lengths
        self._halves = half_distances(self._scaled, self._scaled)
        matrix = given.kernel.correlation(self._halves.copy())
        factor = _cholesky(matrix, given.nugget)
        self._whitening = lapack.dtrtri(factor, lower=1)[0]
        # In whitened coordinates the trend is a plain least-squares fit.
        self._basis, triangle = np.linalg.qr(self._whitening @ self._terms(points))
        self._from_terms = np.linalg.inv(triangle)
        white = self._whitening @ (values - values.mean())
        along = self._basis.T @ white
        residual = white - self._basis @ along
        self._coefficients = self._from_terms @ along
        self._coefficients[0] += values.mean()
        self._weights = self._whitening.T @ residual
        freedom = max(len(values) - len(triangle), 1)
        least = (_LEAST_SIGMA * (values.std() or abs(values[0]) or 1.0)) ** 2
        self.variance = float(residual @ residual) / freedom + least
        # With a huge variance, even the least nugget stands for noise.
        self.noise = math.sqrt(self.variance * given.nugget)
        self.is_noisy = bool(self.noise > _FELT_NOISE * values.std())
        self.log_likelihood = -float(
            0.5 * freedom * math.log(self.variance)
            + np.log(factor.diagonal()).sum()
            + np.log(np.abs(triangle.diagonal())).sum()
        )

    def mean(self, points: Floats) -> Floats:
        parts = [self._correlations(part) @ self._weights for part in self._parts(points)]
        return np.asarray(np.concatenate(parts) + self._terms(points) @ self._coefficients)

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """The mean and deviation of the function, with the trend's uncertainty and no noise."""
        means, shares = [], []
        for part in self._parts(points):
            correlations, terms = self._correlations(part), self._terms(part)
            means.append(correlations @ self._weights + terms @ self._coefficients)
            known, unknown = self._projections(correlations, terms)
            shares.append(
                np.einsum("ij,ij->j", unknown, unknown) - np.einsum("ij,ij->j", known, known)
            )
        share = np.maximum(1 + np.concatenate(shares), 0)
        return np.concatenate(means), np.sqrt(self.variance * share)

    def covariance(self, points: Floats) -> Floats:
        """Of new observations, (points, points)."""
        given, scaled = self.hyperparameters, points / self.hyperparameters.lengths
        known, unknown = self._projections(self._correlations(points), self._terms(points))
        matrix = given.kernel.correlation(half_distances(scaled, scaled))
        matrix += unknown.T @ unknown - known.T @ known
        np.fill_diagonal(matrix, np.maximum(matrix.diagonal(), 0) + given.nugget)
        return np.asarray(self.variance * matrix)

    def gradient(self, points: Floats) -> Floats:
        """Of the mean, (points, inputs)."""
        given, parts = self.hyperparameters, []
        for part in self._parts(points / given.lengths):
            pulls = given.kernel.slope(half_distances(part, self._scaled)) * self._weights
            parts.append(pulls @ self._scaled - pulls.sum(axis=1)[:, None] * part)
        linear, squares = np.split(self._trend @ self._coefficients[1:], [points.shape[1]])
        trend = linear + 2 * squares * points if given.has_squares else linear
        return np.asarray(np.vstack(parts) / given.lengths + trend)

    def left_out(self) -> tuple[Floats, Floats]:
        """Each value's error, and its deviation, when it is predicted from the others."""
        precisions = np.maximum(self._precision.diagonal(), 1e-300)
        return self._weights / precisions, np.sqrt(self.variance / precisions)

    def likelihood_gradient(self) -> Floats:
        """By the logarithms of the lengths, and last by that of the nugget."""
        given, scaled = self.hyperparameters, self._scaled
        pulls = np.outer(self._weights, self._weights / self.variance) - self._precision
        by_nugget = 0.5 * given.nugget * np.trace(pulls)
        pulls *= given.kernel.slope(self._halves)
        np.fill_diagonal(pulls, 0)
        by_lengths = pulls.sum(axis=1) @ scaled**2 - np.einsum("ij,ij->j", scaled, pulls @ scaled)
        return np.append(by_lengths, by_nugget)

    @cached_property
    def _precision(self) -> Floats:
        """The inverse correlation matrix, less what the trend takes."""
        along = self._basis.T @ self._whitening
        return np.asarray(self._whitening.T @ self._whitening - along.T @ along)

    def _terms(self, points: Floats) -> Floats:
        powers = _powers(points, self.hyperparameters)
        return np.hstack([np.ones((len(points), 1)), powers @ self._trend])

    def _correlations(self, points: Floats) -> Floats:
        given = self.hyperparameters
        return given.kernel.correlation(half_distances(points / given.lengths, self._scaled))

    def _projections(self, correlations: Floats, terms: Floats) -> tuple[Floats, Floats]:
        """What the data explain of each new point, and what the trend leaves open."""
        known = blas.dtrmm(1.0, self._whitening, correlations.T, lower=1, overwrite_b=1)
        return known, (terms @ self._from_terms).T - self._basis.T @ known

    def _parts(self, points: Floats) -> list[Floats]:
        size = max(_AT_ONCE // len(self.points), 256)
        return [points[first : first + size] for first in range(0, max(len(points), 1), size)]


def fit(points: Floats, values: Floats, start: Hyperparameters) -> GaussianProcess:
    """The likeliest process that a local search finds from `start`."""
    size, trend = points.shape[1], _trend_directions(points, start)
    usual = np.log(usual_lengths(size))
    seen: list[tuple[float, GaussianProcess]] = []

    def loss(logs: Floats) -> tuple[float, Floats]:
        nugget = math.exp(logs[size]) if start.is_noisy else LEAST_NUGGET
        given = replace(start, lengths=np.exp(logs[:size]), nugget=nugget)
        process = GaussianProcess(points, values, given, trend)
        offsets = (logs[:size] - usual) / _PRIOR_SPREAD
        value = 0.5 * float(offsets @ offsets) - process.log_likelihood
        seen[:] = [min([*seen, (value, process)], key=lambda pair: pair[0])]
        gradient = np.append(offsets / _PRIOR_SPREAD, 0) - process.likelihood_gradient()
        return value, gradient[: len(logs)]

    nuggets = [(math.log(2 * LEAST_NUGGET), math.log(_MOST_NUGGET))] * start.is_noisy
    scipy.optimize.minimize(
        loss,
        np.log([*start.lengths, *[start.nugget] * start.is_noisy]),
        jac=True,
        method="L-BFGS-B",
        bounds=[_LOG_LENGTHS] * size + nuggets,
        options={"maxiter": _STEPS, "maxfun": 2 * _STEPS, "ftol": _ENOUGH_GAIN, "maxls": 8},
    )
    return seen[0][1]


def half_distances(a: Floats, b: Floats) -> Floats:
    """Minus half the squared distances between the rows, in one product."""
    left = np.column_stack([a, -0.5 * np.einsum("ij,ij->i", a, a), np.ones(len(a))])
    right = np.column_stack([b, np.ones(len(b)), -0.5 * np.einsum("ij,ij->i", b, b)])
    return np.asarray(left @ right.T)


def _cholesky(matrix: Floats, nugget: float) -> Floats:
    """Where rounding defeats the nugget, a larger one is taken."""
    for _ in range(10):
        np.fill_diagonal(matrix, 1 + nugget)
        factor, fault = lapack.dpotrf(matrix, lower=1, clean=1)
        if not fault:
            return np.asarray(factor)
        nugget *= 10
    raise np.linalg.LinAlgError("the points of a Gaussian process must be finite")


def _powers(points: Floats, given: Hyperparameters) -> Floats:
    return np.hstack([points, points**2]) if given.has_squares else points


def _trend_directions(points: Floats, given: Hyperparameters) -> Floats:
    """(powers, terms): those in which the points spread. None, if few points would be left over."""
    powers = _powers(points, given)
    _, spreads, directions = np.linalg.svd(powers - powers.mean(axis=0), full_matrices=False)
    kept = directions[spreads > _COLLINEAR * math.sqrt(len(points))]
    return np.asarray((kept if len(points) > len(kept) + 3 else kept[:0]).T)
