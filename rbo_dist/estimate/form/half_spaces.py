"""Unions of the half-spaces alpha @ u > beta, which stand for failure at several design points."""

import math

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.numerics.quasi_random import POINTS, normal_points

_PARALLEL = 1e-12  # of 1 - cosine, which is divided by; below it rounding would decide
# A half-space this much less likely than the nearest is not worth integrating.
_NEGLIGIBLE = math.log(1e-12)
_ALL_BUT_CERTAIN = -3  # a beta below which the points cannot resolve what is left safe


def cell_start(index: int, betas: Floats, cosines: Floats, offsets: Floats) -> Floats:
    """Where lines along one half-space's alpha enter its cell, which they never leave.

    A point belongs to the cell of the half-space that it lies deepest in, so the cells divide all
    space. `cosines` are every alpha times this one, and `offsets` (half-spaces, lines) every alpha
    times each line's foot.
    """
    return np.asarray(_overtakings(index, betas, cosines, offsets).max(axis=0))


def _overtakings(index: int, betas: Floats, cosines: Floats, offsets: Floats) -> Floats:
    """From where on each line lies deeper in this half-space than in each other one."""
    parallel = cosines > 1 - _PARALLEL
    lead = offsets + (betas[index] - betas)[:, None]
    places = lead / np.maximum(1 - cosines, _PARALLEL)[:, None]
    is_nearest = np.flatnonzero(parallel)[np.argmin(betas[parallel])] == index
    places[parallel] = -np.inf if is_nearest else np.inf
    return np.asarray(places)


def union_index(alphas: Floats, betas: Floats) -> tuple[float, Floats]:
    """The beta of the union's probability, and its derivatives by each half-space's beta.

        Phi(-beta) = P(alphas[k] @ u > betas[k] for some k),

    for unit vectors `alphas`, (half-spaces, random): FORM's pf of a series system. Each cell is
    integrated exactly along its alpha, and by fixed quasi-random points across it. Unlike a
    multinormal distribution function, this keeps its relative accuracy in far tails. The scheme is
    this project's own.
    """
    logs, nearest = special.log_ndtr(-betas), int(np.argmin(betas))
    relevant = np.flatnonzero(logs - logs[nearest] > _NEGLIGIBLE)
    if len(relevant) == 1 or betas[nearest] < _ALL_BUT_CERTAIN:
        return float(betas[nearest]), np.eye(len(betas))[nearest]
    cosines = alphas @ alphas.T
    values, vectors = np.linalg.eigh(cosines)
    # The symmetric root changes smoothly with the alphas, and so the result does.
    root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
    projections = root @ normal_points(len(betas))
    terms, densities = [], np.zeros(len(betas))
    for index in relevant.tolist():
        offsets = projections - np.outer(cosines[index], projections[index])
        places = _overtakings(index, betas, cosines[index], offsets)
        places[index] = np.maximum(places[index], betas[index])
        start, limiting = places.max(axis=0), places.argmax(axis=0)
        terms.append(special.log_ndtr(-start))
        # The derivatives are those of this very sum, or a line search would find them wrong.
        density = np.exp((betas[nearest] ** 2 - start**2) / 2)
        shifts = np.bincount(limiting, density, len(betas)).astype(np.float64)
        own, shifts[index] = shifts[index], 0.0
        shifts /= np.maximum(1 - cosines[index], _PARALLEL)
        densities -= shifts
        densities[index] += own + shifts.sum()
    total = min(special.logsumexp(terms) - math.log(POINTS), -1e-16)
    beta = -float(special.ndtri_exp(total))
    return beta, densities / POINTS * math.exp((beta**2 - betas[nearest] ** 2) / 2)
