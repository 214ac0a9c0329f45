"""Unions of the half-spaces alpha @ u > beta, which stand for failure at several design points."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats

_POINTS = 2**14
_PARALLEL = 1e-12
_NEGLIGIBLE = math.log(1e-12)


def cell_start(index: int, betas: Floats, cosines: Floats, offsets: Floats) -> Floats:
    """Where lines along one half-space's alpha enter its cell, which they never leave.

    A point belongs to the cell of the half-space that it lies deepest in, so the cells divide all
    space. `cosines` are every alpha times this one, and `offsets` (half-spaces, lines) every alpha
    times each line's foot.
    """
    parallel = cosines > 1 - _PARALLEL
    if np.flatnonzero(parallel)[np.argmin(betas[parallel])] != index:
        return np.full(offsets.shape[1], np.inf)
    lead = offsets[~parallel] + (betas[index] - betas[~parallel])[:, None]
    return np.asarray(np.max(lead / (1 - cosines[~parallel, None]), axis=0, initial=-np.inf))


def union_index(alphas: Floats, betas: Floats) -> tuple[float, Floats]:
    """The beta of the union's probability, and its derivatives by each half-space's beta.

    Each cell is integrated exactly along its alpha, and by fixed quasi-random points across it.
    Unlike a multinormal distribution function, this keeps its relative accuracy in far tails.
    """
    logs, nearest = special.log_ndtr(-betas), int(np.argmin(betas))
    relevant = np.flatnonzero(logs - logs[nearest] > _NEGLIGIBLE)
    if len(relevant) == 1 or betas[nearest] < -3:
        # Where failure is all but certain, the points cannot resolve what is left.
        return float(betas[nearest]), np.eye(len(betas))[nearest]
    cosines = alphas @ alphas.T
    values, vectors = np.linalg.eigh(cosines)
    # The symmetric root changes smoothly with the alphas, and so the result does.
    root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
    projections = root @ _normal_points(len(betas))
    terms, exposed = [], np.zeros(len(betas))
    for index in relevant.tolist():
        offsets = projections - np.outer(cosines[index], projections[index])
        start = cell_start(index, betas, cosines[index], offsets)
        terms.append(special.log_ndtr(-np.maximum(start, betas[index])))
        exposed[index] = np.mean(start < betas[index])
    total = min(special.logsumexp(terms) - math.log(_POINTS), -1e-16)
    beta = min(-float(special.ndtri_exp(total)), float(betas[nearest]))
    return beta, exposed * np.exp(np.minimum(beta**2 - betas**2, 700) / 2)


@lru_cache(maxsize=4)
def _normal_points(dimension: int) -> Floats:
    from scipy.stats import qmc  # slow to import

    return np.asarray(special.ndtri(qmc.Sobol(dimension, bits=52, rng=0).random(_POINTS)).T)
