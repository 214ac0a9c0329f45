"""How much of a result's variance each input explains by itself, from a few scattered points."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats

# Points beyond the fit's coefficients. With fewer, its scatter says next to nothing of its error.
_SPARE_POINTS = 4
_HIGHEST_DEGREE = 3  # follows a bend and a plateau, and still averages over noise
_FALSE_ALARMS = 0.05  # the chance that any input without an effect seems to have one


@dataclass(frozen=True)
class MainEffects:
    """Shares of the variance, each (inputs,). `low` is 0 where the points show no effect."""

    share: Floats
    low: Floats
    high: Floats
    unexplained: float  # interactions, sharper bends and noise


def least_points(inputs: int) -> int:
    return inputs + 1 + _SPARE_POINTS


def main_effects(x: Floats, y: Floats) -> MainEffects | None:
    """First-order Sobol' indices of y (points,) in independent inputs x (points, inputs).

    Least squares fits a sum of one polynomial per input. Each has an orthonormal basis, so its
    variance is the squared length of its coefficients. The range of that length comes from their
    F confidence ellipsoid, with Bonferroni's correction over the inputs. None if the points cannot
    tell the inputs apart. y must vary.
    """
    count, inputs = x.shape
    if count < least_points(inputs):
        return None
    # Each further degree must leave as many points spare as it takes.
    degree = min(1 + (count - least_points(inputs)) // (2 * inputs), _HIGHEST_DEGREE)
    bases = [_orthonormal(column, degree) for column in x.T]
    design = np.hstack(bases)
    if not all(basis.size for basis in bases) or np.linalg.matrix_rank(design) < design.shape[1]:
        return None
    y, inverse = (y - y.mean()) / y.std(), np.linalg.pinv(design)
    coefficients, spare = inverse @ y, count - 1 - design.shape[1]
    noise = float(np.sum((y - design @ coefficients) ** 2)) / spare
    sizes = np.array([basis.shape[1] for basis in bases])
    cuts = np.cumsum(sizes)[:-1]
    lengths = np.array([np.linalg.norm(own) for own in np.split(coefficients, cuts)])
    widest = np.array([np.linalg.norm(own, 2) for own in np.split(inverse, cuts)])
    quantiles = special.fdtri(sizes, spare, 1 - _FALSE_ALARMS / inputs)
    # The floor keeps rounding from passing for an effect where the fit is exact.
    reach = np.maximum(widest * np.sqrt(sizes * quantiles * noise), 1e-9)
    least, most = np.maximum(lengths - reach, 0) ** 2, (lengths + reach) ** 2
    quiet, loud = noise * spare / special.chdtri(spare, [_FALSE_ALARMS / 2, 1 - _FALSE_ALARMS / 2])
    # A share is least where all else is most.
    low = least / (least + most.sum() - most + loud + 1e-30)
    high = np.minimum(most / (most + least.sum() - least + quiet), 1)
    total = float(np.sum(lengths**2)) + noise
    return MainEffects(lengths**2 / total, low, high, noise / total)


def _orthonormal(values: Floats, degree: int) -> Floats:
    """Polynomials without the constant, each of variance 1 over the points; (points, degree)."""
    degree = min(degree, np.unique(values).size - 1)
    scaled = (values - values.mean()) / (np.ptp(values) or 1)
    basis, _ = np.linalg.qr(np.vander(scaled, degree + 1, increasing=True))
    return np.asarray(basis[:, 1:] * np.sqrt(values.size))
