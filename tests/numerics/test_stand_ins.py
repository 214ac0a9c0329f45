"""Each stand-in gives the bits of its compiled loop, since a process changes over at any time."""

import platform
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from rbo_dist.numerics import normal_cdf_loops
from rbo_dist.numerics.sparse import SparseGradients
from rbo_dist.optimize.tail_sqp import tail_loops, tail_sums
from rbo_dist.problem.target import flatten
from rbo_dist.sampling import collector, collector_loops
from rbo_dist.sampling.blocks import to_tiles
from rbo_dist.sampling.streams import BLOCK

SEEDS = st.integers(0, 2**32)


def awkward(rng, shape, odd):
    """Of many sizes; or with ties, and with the `odd` values."""
    if rng.random() < 0.5:
        return rng.standard_normal(shape) * 10.0 ** rng.integers(-3, 4, shape)
    return rng.choice([-1.1, 0.0, 0.3, 2.7, *odd], shape)


def assert_same(first, second):
    for ours, theirs in zip(first, second, strict=True):
        np.testing.assert_array_equal(ours, theirs, strict=True)


@given(SEEDS, st.integers(1, BLOCK), st.booleans(), st.sampled_from([np.nan, -np.inf, 0.3]))
def test_collecting(seed, count, weighted, floor):
    rng = np.random.default_rng(seed)
    values, weights = awkward(rng, count, [np.inf, -np.inf]), rng.random(count * weighted)
    tiles, columns = to_tiles([*rng.random((3, count))], count), rng.choice([0, 3])
    threshold, results = rng.choice([0.0, 0.3, 1e9]), []
    for collect, move in (
        (collector.collect.__wrapped__, collector.move_to_front.__wrapped__),
        (collector_loops.collect, collector_loops.move_to_front),
    ):
        row, room = np.ones(7), count + 5
        kept = np.ones(room), np.ones(room, np.int64), np.ones(room), np.ones((room, columns))
        size = collect(values, 77, tiles, weights, threshold, floor, row, kept, 5)
        results.append([size, row, *map(np.copy, kept), move(kept, np.arange(1, size, 3)), *kept])
    assert_same(*results)


@given(SEEDS, st.integers(1, 6), st.integers(1, 300))
def test_the_linearized_system(seed, modes, count):
    rng = np.random.default_rng(seed)
    rows = [
        {i: awkward(rng, count, []) for i in range(4) if rng.random() < 0.6} for _ in range(modes)
    ]
    sparse = SparseGradients.of(rows, count)
    gradients = sparse.starts, sparse.variables, sparse.values
    cut_sets = [rng.permutation(modes)[: rng.integers(1, 4)] for _ in range(rng.integers(1, 5))]
    values = awkward(rng, (modes, count), [np.inf, -np.inf, np.nan])
    arguments = values, gradients, awkward(rng, 4, []), *flatten(cut_sets)
    _, governing, groups = compiled = tail_loops.govern(*arguments)
    assert_same(tail_sums.govern.__wrapped__(*arguments), compiled)
    samples = rng.permutation(count)[: rng.integers(1, count + 1)]
    arguments = gradients, 4, governing[samples], samples, rng.random(len(samples)), groups[samples]
    assert_same(
        [tail_sums.gradient_sums.__wrapped__(*arguments)], [tail_loops.gradient_sums(*arguments)]
    )


@given(SEEDS, st.sampled_from([1, 5000]), st.sampled_from([1, 2]))
def test_the_normal_distribution_function(seed, count, stride):
    rng, edge = np.random.default_rng(seed), np.sqrt(2)
    odd = [np.nan, np.inf, -np.inf, -1e200, -38.0, edge, -np.nextafter(edge, 0)]
    z = awkward(rng, count, odd)[::stride]
    assert_same([normal_cdf_loops.normal_cdf(z)], [special.ndtr(z)])
    # A SciPy that rounds in another way is used for every sample, so the loop is also tested alone.
    np.testing.assert_allclose(normal_cdf_loops._in_two_parts(z), special.ndtr(z), rtol=1e-14)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="elsewhere SciPy may fuse operations")
def test_the_loop_of_the_normal_distribution_function_is_used():
    assert normal_cdf_loops._agrees()


def test_a_solve_has_the_same_digits_before_and_after_numba_is_loaded():
    script = """
import sys, rbo_dist
from rbo_dist.numerics import stand_ins
for stand_ins._LOADING_SECONDS in (1e9, 0.0):
    found = rbo_dist.solve("beam", target=0.01, cache_mb=0)
    print("numba" in sys.modules, found.design, found.pf, found.buffered_pf)
"""
    lines = subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()
    (before, first), (after, second) = (line.split(maxsplit=1) for line in lines)
    assert (before, after, first) == ("False", "True", second)
