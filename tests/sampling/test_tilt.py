"""A tilted density must be the one that its samples are drawn from, whatever its planes."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse, special

from rbo_dist.sampling.importance_mixture import ImportanceMixture, blend
from rbo_dist.sampling.streams import BLOCK, Samples
from rbo_dist.sampling.tilt import Tilt

NAMES = ["load", "a", "b", "c"]


def mixture(softness):
    """A member with two planes in a and b, and one that owns c and is given a."""
    own = sparse.csr_array([[0, 0.6, 0.8, 0], [0, 0, 0, 1.0], [0, -1.0, 0, 0], [0, 0, 0, 0]])
    given = sparse.csr_array([[0.5, 0, 0, 0], [0.3, 0.4, 0, 0], [-0.2, 0, 0, 0], [0, 0, 0, 0]])
    tilt = Tilt(own, given, np.array([[2, 1.5], [1.8, np.inf]]), np.arange(2), 6.0, softness)
    tilted = replace(ImportanceMixture.single(np.array([0.5, 0, 0, 0])), tilts={0: tilt})
    return blend([ImportanceMixture.single(np.zeros(4)), tilted], [0.1, 0.9])


@pytest.mark.parametrize("softness", [0.02, 0.7])
def test_weighted_samples_are_standard_normal(softness):
    proposal = mixture(softness)
    u = Samples((1,), 8 * BLOCK, proposal).draw(NAMES)
    weights = np.exp(proposal.log_weights(u))
    pairs = [(1, 1), (u[1] * u[3], 0), ((u[1] < -2) & (u[3] > 1), special.ndtr([-2, -1]).prod())]
    pairs += [(row > 1.9, special.ndtr(-1.9)) for row in (*u, 0.6 * u[1] + 0.8 * u[2])]
    for values, exact in pairs:
        terms = weights * values
        assert abs(terms.mean() - exact) < 4 * terms.std() / np.sqrt(len(terms))
    assert np.mean(u[3] > 1.9) > 3 * special.ndtr(-1.9)


def test_a_sample_depends_on_its_number_alone():
    samples, numbers = Samples((1,), BLOCK + 500, mixture(0.1)), np.array([0, 7, BLOCK + 3])
    assert np.array_equal(samples.pick(NAMES, numbers), samples.draw(NAMES)[:, numbers])


def test_the_cache_tells_tilts_apart():
    assert mixture(0.1).digest == mixture(0.1).digest != mixture(0.2).digest
