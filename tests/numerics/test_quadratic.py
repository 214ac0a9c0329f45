import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from rbo_dist.numerics.quadratic import GrowingRegion, Polyhedron, nonnegative_least_squares

SEEDS = st.integers(0, 2**32)


@given(SEEDS, st.integers(1, 6))
def test_each_solution_on_a_growing_region_meets_the_optimality_conditions(seed, size):
    rng = np.random.default_rng(seed)
    root, linear = rng.standard_normal((size, size)), 5 * rng.standard_normal(size)
    hessian, free = root @ root.T + np.eye(size), np.full(size, np.inf)
    rows, upper = 7 * rng.standard_normal((2, size)), rng.random(2)
    region = GrowingRegion(Polyhedron(-free, free, rows, np.full(2, -np.inf), upper))
    for normal in rng.standard_normal((70, size)):  # past its first room
        rows, upper = np.vstack([rows, normal / np.linalg.norm(normal)]), [*upper, rng.random()]
        region.add(rows[-1], upper[-1])
        point, multipliers = region.minimize(hessian, linear)
        assert hessian @ point + linear + multipliers @ rows == pytest.approx(0, abs=1e-7)
        assert np.minimum(upper - rows @ point, multipliers) == pytest.approx(0, abs=1e-7)


@given(SEEDS, st.integers(1, 5), st.integers(1, 5))
def test_nonnegative_least_squares_are_scipys(seed, rows, columns):
    rng = np.random.default_rng(seed)
    matrix = rng.standard_normal((rows, columns))
    wanted = matrix @ rng.uniform(-0.3, 1, columns) + 0.1 * rng.standard_normal(rows)
    ours, theirs = nonnegative_least_squares(matrix, wanted), optimize.nnls(matrix, wanted)
    assert np.hstack(ours) == pytest.approx(np.hstack(theirs), abs=1e-8)
