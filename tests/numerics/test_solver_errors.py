"""An error of the QP solver is never read as infeasibility, nor as an optimum."""

import daqp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from systems import bar

import rbo_dist
from rbo_dist.numerics.quadratic import Polyhedron


def failing(where=lambda hessian: True):
    solve = daqp.solve

    def call(hessian, *rest, **options):
        point, value, flag, info = solve(hessian, *rest, **options)
        return point, value, -5 if where(hessian) else flag, info

    return call


@given(st.integers(0, 10**6))
def test_the_nearest_point_is_found_without_the_solver(seed):
    rng = np.random.default_rng(seed)
    upper = rng.normal(size=4)
    lower = np.where([True, False, False, False], upper, -np.inf)
    region = Polyhedron(-np.ones(3), np.ones(3), rng.normal(size=(4, 3)), lower, upper)
    point = rng.normal(size=3)
    expected = region.nearest(point)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(daqp, "solve", failing())
        found = region.nearest(point)
    assert found is None if expected is None else found == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("start", [6, 30])
@pytest.mark.parametrize(
    ("method", "where"),
    [
        ("sborm", lambda hessian: hessian[-1, -1] == 0),  # as daqp did up to 0.8.3
        ("auto", lambda hessian: len(hessian) == 1),  # the step, but not the restoring one
    ],
)
def test_a_run_does_not_take_an_error_for_an_answer(monkeypatch, method, where, start):
    monkeypatch.setattr(daqp, "solve", failing(where))
    keys = {"samples": 2000, "check_samples": 100, "engine": "numpy"}
    result = rbo_dist.solve(bar(), method, start={"r": start}, **keys)
    assert result.status in ("failed", "not_converged")
