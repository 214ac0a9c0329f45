import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from systems import bar, normal

from rbo_dist import load_problem, solve
from rbo_dist.problem.repeats import minimal, without_repeats
from rbo_dist.sampling.kernel import kernel_source

CUT_SETS = st.lists(st.lists(st.integers(0, 5), min_size=1, max_size=4), min_size=1, max_size=10)


@given(CUT_SETS)
def test_minimal_cut_sets_are_those_that_hold_no_other(cut_sets):
    sets = {*map(frozenset, cut_sets)}
    expected = [own for own in sets if not any(other < own for other in sets)]
    assert sorted(map(sorted, minimal(cut_sets))) == sorted(map(sorted, expected))


@given(CUT_SETS, st.booleans())
def test_the_system_keeps_every_value(cut_sets, every_cut_set):
    modes = {f"m{i}": f"S{i % 4} > r" for i in range(6)}
    random = {f"S{i}": normal(10, 2) for i in range(4)}
    names = [[f"m{i}" for i in sorted({*cut})] for cut in cut_sets]
    problem = load_problem(bar(random=random, failure=modes, cut_sets=names))
    short = pickle.loads(pickle.dumps(without_repeats(problem, every_cut_set)))
    assert short.mode_names == ("m0", "m1", "m2", "m3")
    assert len(short.cut_sets) == len(problem.cut_sets) or not every_cut_set
    nodes = [*problem.formulas.modes.values()], [*short.formulas.modes.values()]
    assert {nodes[0][m] for m in problem.counted_modes} == {
        nodes[1][m] for m in short.counted_modes
    }
    u = np.random.default_rng(0).standard_normal((len(problem.random_names), 50))
    whole, reduced = (
        own.events[0].combine(own.formulas.limit_states(own.formulas.at_point(own.start, u), 50))
        for own in (problem, short)
    )
    assert np.array_equal(whole, reduced)


def test_the_truss_needs_no_second_kernel_and_the_beam_no_change():
    truss, beam = load_problem("truss"), load_problem("beam")
    short = without_repeats(truss)
    assert (len(short.mode_names), len(short.cut_sets)) == (20, 26)
    assert kernel_source(short) == kernel_source(truss)
    assert without_repeats(beam) is beam


@pytest.mark.parametrize("method", ["auto", "sborm"])
def test_equal_modes_keep_targets_of_their_own(method):
    levels = {"common": 0.05, "rare": 0.005}
    twice = bar(
        failure=dict.fromkeys(levels, "S > r"), target={"buffered_pf": levels, "each": True}
    )
    found, alone = (
        solve(own, method, samples=100_000, check_samples=1000)
        for own in (twice, bar(target={"buffered_pf": 0.005}))
    )
    assert found.status == "converged"
    assert found.cost == pytest.approx(alone.cost, rel=1e-3)
