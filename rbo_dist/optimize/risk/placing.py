"""Where the samples of a search go: importance mixtures, and quasi-random points from them."""

import math

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.estimate.adaptive_mixture import AdaptiveMixture
from rbo_dist.estimate.design_point.regions import REACH, find_regions, nearest_regions
from rbo_dist.estimate.precision import Precision
from rbo_dist.estimate.voting.estimation import estimate_by_tilting
from rbo_dist.method import Job
from rbo_dist.numerics.quasi_random import unit_points
from rbo_dist.sampling.importance_mixture import ImportanceMixture, Sharing, blend, wide_normal
from rbo_dist.sampling.streams import Samples
from rbo_dist.sampling.tail import effective_size

_LEAST_REACH = (
    7.0  # the index up to which samples are placed, before a design is known to need more
)
_BEYOND = 1.5  # standard deviations past a design point, for a step to the safe side
_RUNG = 2.0  # between normals along a line; closer ones would add little
_PLAIN_SHARE, _WIDE_SHARE = 0.15, 0.1  # for a design that fails often, and for an unknown region
_SHARING = Sharing(even=0.7)  # any member may come to govern after a long step
_COMMON = 1.0  # below this index, plain samples lie as near the boundary as any
_FITS, _FIT_SAMPLES = 4, 4096
_GATE_COV = 0.2  # of an estimate that only places samples
_PER_GATE = 16  # regions that a gate counts as, for the size of a sample
_GOOD_FIT = 0.08  # effective failures over samples; a plane at an index of 4 gives 0.15


def rough_mixture(job: Job, x: Floats, index: float) -> tuple[ImportanceMixture, int]:
    """Normals along the line to each cut set's design point, so that any index along it can be
    read; and the number of lines. `index` is what the design is thought to have."""
    if job.problem.gates:
        return _of_estimator(job, x, index), 1
    reach = min(max(_LEAST_REACH, index + _RUNG), REACH - _RUNG)
    regions, size = nearest_regions(job.evaluator, x, reach), job.dimension
    if not (placed := regions.radii > 0).any():
        return _unplaced(size, max(index, 3.0)), 1
    radii = np.minimum(regions.radii[placed], reach)
    shares, points, parts = _SHARING.shares(special.log_ndtr(-radii)), [], []
    directions = regions.at(np.ones(len(placed)))[placed]
    for direction, radius, share in zip(directions, radii, shares, strict=True):
        rungs = np.append(np.arange(radius, _RUNG / 2, -_RUNG), [radius, radius + _BEYOND])
        points.append(np.outer(rungs, direction))
        parts.append(np.full(len(rungs), share / len(rungs)))
    lines = ImportanceMixture.around(np.vstack(points), np.concatenate(parts))
    others = _PLAIN_SHARE + _WIDE_SHARE
    return blend([lines, _unplaced(size, radii.min())], [1 - others, others]), len(radii)


def fitted_mixture(job: Job, x: Floats, index: float) -> tuple[ImportanceMixture, int]:
    """Around every failure region that a search finds, and the number of regions."""
    problem, seed = job.problem, Samples((*job.seed, "risk fit"), _FIT_SAMPLES)
    if index < _COMMON and len(problem.events) == 1:
        return _unplaced(job.dimension, _COMMON), 1
    if problem.gates:
        return _of_estimator(job, x, index), _PER_GATE
    reach = min(max(_LEAST_REACH, index + _RUNG), REACH - _RUNG)
    regions = find_regions(job.evaluator, x, seed.generator("regions"), reach)
    if not len(regions.points):
        return _unplaced(job.dimension, index), 1
    radii = np.minimum(regions.radii, reach)
    adaptive = AdaptiveMixture.around(regions.at(radii), regions.events, radii, regions.uses)

    def mixture() -> ImportanceMixture:
        wide = _wide(job.dimension, index)
        return blend([adaptive.proposal(), wide], [1 - _WIDE_SHARE, _WIDE_SHARE])

    for number in range(_FITS):
        u = Samples((*seed.seed, number), seed.count, mixture()).draw(problem.random_names)
        modes = job.evaluator.limit_states(x, u, strict=False)
        weights = np.exp(mixture().log_weights(u))
        failing = [weights * (event.combine(modes) > 0) for event in problem.events]
        importance = np.sum([own / own.sum() for own in failing if own.any()], axis=0)
        if not importance.any() or effective_size(importance) > _GOOD_FIT * seed.count:
            break
        adaptive = adaptive.refit(u, importance)
    return mixture(), len(adaptive.anchors)


def _of_estimator(job: Job, x: Floats, index: float) -> ImportanceMixture:
    """A voting gate has too many regions to list, and its estimator knows where to sample."""
    seed = Samples((*job.seed, "risk gates"), _FIT_SAMPLES)
    found = estimate_by_tilting(job.evaluator, x, seed, Precision(_GATE_COV))
    others, share = _unplaced(job.dimension, max(index, 3.0)), _PLAIN_SHARE + _WIDE_SHARE
    if not (found and found.samples and found.samples.proposal):
        return others
    return blend([found.samples.proposal, others], [1 - share, share])


def _wide(size: int, index: float) -> ImportanceMixture:
    return wide_normal(size, special.ndtr(-min(index, _LEAST_REACH)))


def _unplaced(size: int, index: float) -> ImportanceMixture:
    plain, wide = ImportanceMixture.single(np.zeros(size)), _wide(size, index)
    return blend(
        [plain, wide], np.array([_PLAIN_SHARE, _WIDE_SHARE]) / (_PLAIN_SHARE + _WIDE_SHARE)
    )


class Drawer:
    """Every mixture moves the same Sobol' points, so that the next one adds no fresh noise."""

    def __init__(self, job: Job) -> None:
        self._size, self._names = job.dimension, job.problem.random_names
        self._seed = int(Samples(job.seed, 0).generator("risk points").integers(2**62))
        self._normals = np.empty((self._size, 0))

    def draw(self, mixture: ImportanceMixture, most: float) -> tuple[Floats, Floats]:
        """Samples (random, count) and their weights, for the largest power of two up to `most`."""
        count = 2 ** int(math.log2(most))
        if mixture.tilts:  # which take further random numbers
            u = Samples((self._seed,), count, mixture).draw(self._names)
            return u, np.exp(mixture.log_weights(u)) / count
        if self._normals.shape[1] < count:
            self._normals = special.ndtri(unit_points(self._size, count, self._seed))
        # Each component gets a run of consecutive points, which is evenly spread by itself. They
        # are then shuffled, so that the first few stand for all.
        order = np.random.default_rng(self._seed).permutation(count)
        component = np.searchsorted(np.cumsum(mixture.shares)[:-1], (order + 0.5) / count)
        u = self._normals[:, order] * mixture.stds.T[:, component] + mixture.means.T[:, component]
        return np.ascontiguousarray(u), np.exp(mixture.log_weights(u)) / count
