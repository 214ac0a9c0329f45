"""Quadratic regression through the center, with its leave-one-out error and its uncertainty.

    minimize |features(steps) @ coefficients - changes|^2,

for steps (points, design) in the unit ball, and changes (points,). Source: algorithm 2 of Gao and
Li's papers. The uncertainty of the coefficients is this project's addition.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from rbo_dist.arrays import Floats, Indices

_DRAWS = 8  # sets of points to choose from; they cost no evaluations
_TIP = 0.05  # of the gradient's error; rounds the allowance's cone, whose tip has no gradient


def least_points(size: int) -> int:
    """With the center: one for each coefficient, and two to spare for leaving one out."""
    return (size + 1) * (size + 2) // 2 + 2


def advised_points(size: int) -> int:
    """Gao and Li's formula."""
    return max(math.ceil(math.sqrt(size) * (size + 1) * (size + 2) / 2), least_points(size))


def features(steps: Floats) -> Floats:
    """Linear terms, then products, along the last axis."""
    first, second = _pairs(steps.shape[-1])
    return np.concatenate([steps, steps[..., first] * steps[..., second]], axis=-1)


def feature_gradients(step: Floats) -> Floats:
    """Shaped (features, design)."""
    (first, second), unit = _pairs(len(step)), np.eye(len(step))
    return np.vstack([unit, unit[first] * step[second, None] + unit[second] * step[first, None]])


def draw_steps(generator: np.random.Generator, count: int, bounds: tuple[Floats, Floats]) -> Floats:
    """Steps within the ball and the bounds: of a few draws, the one least reliant on one point."""
    lower, upper = np.maximum(bounds[0], -1), np.minimum(bounds[1], 1)
    size = len(lower)
    steps = generator.standard_normal((_DRAWS, count, size))
    lengths = generator.uniform(0.5**size, 1, (_DRAWS, count, 1)) ** (1 / size)
    steps *= lengths / np.linalg.norm(steps, axis=2, keepdims=True)
    # Mirrored, since clipping would pile the points up on a bound.
    steps = np.where((steps < lower) | (steps > upper), -steps, steps)
    steps = np.where(
        (steps < lower) | (steps > upper), generator.uniform(lower, upper, steps.shape), steps
    )
    steps /= np.maximum(np.linalg.norm(steps, axis=2, keepdims=True), 1)
    leverages = np.sum(np.linalg.qr(features(steps))[0] ** 2, axis=2)
    return np.asarray(steps[leverages.max(axis=1).argmin()])


@dataclass(frozen=True, eq=False)
class Surrogate:
    """Of the change from the center in ln pf, or in pf as a share of the target."""

    size: int
    coefficients: Floats
    covariance: Floats  # of the coefficients
    left_out_error: float  # the largest, over the points of the fit

    @classmethod
    def fit(
        cls, steps: Floats, changes: Floats, noise: Floats, origins: Floats | None = None
    ) -> "Surrogate":
        """The covariance of the sampling errors in `changes` is `noise @ noise.T`.

        Each change is from its step in `origins`, or else from the center.
        """
        matrix = features(steps) if origins is None else features(steps) - features(origins)
        solver = np.linalg.pinv(matrix)
        coefficients = solver @ changes
        residuals = changes - matrix @ coefficients
        leverages = np.einsum("ij,ji->i", matrix, solver)
        left_out = np.abs(residuals) / np.maximum(1 - leverages, 1e-12)
        misfit = residuals @ residuals / (len(steps) - len(coefficients))
        spread = solver @ noise
        covariance = spread @ spread.T + misfit * solver @ solver.T
        return cls(steps.shape[1], coefficients, covariance, float(left_out.max()))

    @property
    def gradient(self) -> Floats:
        return self.coefficients[: self.size]

    @property
    def effects(self) -> Floats:
        """How much each variable alone changes the value, as far as that stands out of noise."""
        sure = np.maximum(np.abs(self.coefficients) - np.sqrt(np.diag(self.covariance)), 0)
        return np.asarray(features(np.eye(self.size)) @ sure)

    @property
    def gradient_error(self) -> float:
        """The standard error of the gradient at the center, as a share of its length."""
        error = math.sqrt(np.trace(self.covariance[: self.size, : self.size]))
        length = float(np.linalg.norm(self.gradient))
        return error / length if length else (math.inf if error else 0.0)

    def cautious(self, step: Floats) -> tuple[float, Floats]:
        """The change plus an allowance for its error, and the gradient of that sum.

        The allowance keeps the search from following noise along the boundary. It grows with the
        number of directions along it, as the largest gain that noise can feign does.
        """
        terms = features(step)
        pull = self.covariance @ terms
        tip = _TIP * math.sqrt(np.trace(self.covariance[: self.size, : self.size])) + 1e-12
        error = math.sqrt(max(float(terms @ pull), 0) + tip**2)
        caution = math.sqrt(max(self.size - 1, 1))
        gradient = (self.coefficients + caution * pull / error) @ feature_gradients(step)
        return float(self.coefficients @ terms + caution * (error - tip)), gradient


@cache
def _pairs(size: int) -> tuple[Indices, ...]:
    return np.triu_indices(size)
