import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from systems import bar, normal, normal_superquantile
from truths import substation_buffered_pf

from rbo_dist import InputError, load_problem, solve
from rbo_dist.numerics.quadratic import Polyhedron
from rbo_dist.numerics.sparse import SparseGradients
from rbo_dist.papers.sborm import bundle
from rbo_dist.papers.sborm.decomposition import Linearization, Subproblem, cost_curvature
from rbo_dist.sampling.streams import Samples

TIGHT = {"tolerance": 1e-6, "bundle_tolerance": 1e-5}
TWO_BARS = bar(
    design={"a": {"bounds": [1, 20]}, "b": {"bounds": [1, 20]}},
    failure={"breaks": "S > a + b"},
    cost="a + 2*b",
)


def sample_superquantile(name, count, level):
    """Of a standard normal, on the samples that a run with seed 0 uses."""
    return np.sort(Samples((0, 0), count).draw([name])[0])[-round(count * level) :].mean()


@pytest.mark.parametrize(
    ("name", "optimum"), [("beam", 2741.6), ("truss", 28.59), ("substation", 36.008)]
)
def test_the_three_systems_come_near_their_true_optima(name, optimum):
    results = [solve(name, "sborm", seed=seed, check_samples=1000) for seed in range(5)]
    assert all(r.status == "converged" and r.buffered_pf <= 1e-3 for r in results)
    assert np.median([r.cost for r in results]) == pytest.approx(optimum, rel=0.015)


def test_the_check_matches_the_substations_exact_probability():
    result = solve("substation", "sborm")
    truth = substation_buffered_pf(result.design)
    assert result.verified_buffered_pf == pytest.approx(truth, rel=0.08)
    assert result.verified_buffered_pf != result.buffered_pf
    history = result.dataset["history_cost"].values
    assert (len(history), history[-1]) == (result.iterations, result.cost)


def test_one_bar_reaches_the_superquantile_of_its_samples():
    result = solve(bar(), "sborm", samples=20_000, options=TIGHT)
    assert result.cost == pytest.approx(10 + 2 * sample_superquantile("S", 20_000, 0.01), rel=2e-4)


def test_linear_constraints_hold():
    result = solve(TWO_BARS | {"constraints": ["a <= 2*b"]}, "sborm", options=TIGHT)
    assert result.design["a"] == pytest.approx(2 * result.design["b"], rel=1e-5)
    result = solve(TWO_BARS | {"constraints": ["a - b == 3"]}, "sborm", options=TIGHT)
    assert result.design["a"] - result.design["b"] == pytest.approx(3)
    assert sum(result.design.values()) == pytest.approx(10 + 2 * normal_superquantile(0.01), 0.01)


def test_a_concave_cost_ends_in_a_corner():
    options = TIGHT | {"concave_cuts": 2}
    result = solve(TWO_BARS | {"cost": "sqrt(a) + 2*sqrt(b)"}, "sborm", options=options)
    assert (result.status, result.design["b"]) == ("converged", pytest.approx(1))
    assert result.design["a"] == pytest.approx(9 + 2 * normal_superquantile(0.01), rel=0.01)


def test_each_mode_meets_its_own_target():
    problem = TWO_BARS | {
        "random": {"S": normal(10, 2), "T": normal(5, 1)},
        "failure": {"first": "S > a", "second": "T > b"},
        "target": {"buffered_pf": {"first": 0.05, "second": 0.01}},
    }
    design = solve(problem, "sborm", samples=20_000, options=TIGHT).design
    assert design["a"] == pytest.approx(10 + 2 * sample_superquantile("S", 20_000, 0.05), 1e-3)
    assert design["b"] == pytest.approx(5 + sample_superquantile("T", 20_000, 0.01), 1e-3)


def test_weighted_samples_serve_a_rare_target():
    result = solve(bar(), "sborm", target=1e-8, options=TIGHT | {"weighted": True})
    assert result.cost == pytest.approx(10 + 2 * normal_superquantile(1e-8), rel=0.003)
    assert (result.status, result.evaluations < 1e6) == ("converged", True)


def test_stopping_short_of_the_optimum_is_said():
    problem = TWO_BARS | {"cost": "1e-4*(a + 2*b)"}  # the proximal term dwarfs this cost
    assert "cheaper designs" in solve(problem, "sborm").message
    assert "cheaper designs" not in solve(TWO_BARS, "sborm").message


def test_running_out_of_iterations_is_not_convergence():
    result = solve("beam", "sborm", target=0.01, options={"max_iterations": 2})
    assert result.status == "not_converged"


def test_a_target_out_of_reach_names_the_bound():
    result = solve(bar(design={"r": {"bounds": [5, 12]}}), "sborm")
    assert (result.status, result.design) == ("infeasible", {"r": 12})
    assert "r at its upper bound 12" in result.message


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"target": {"pf": 0.01}}, "buffered_pf"), ({"constraints": ["r^2 < 900"]}, "linear")],
)
def test_what_it_cannot_solve_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        solve(bar(**changes), "sborm")


@given(st.integers(0, 10**6))
def test_the_subproblem_is_its_formula_and_both_parts_are_convex(seed):
    random = np.random.default_rng(seed)
    problem = load_problem(TWO_BARS | {"cost": "a*b"})
    values, gradients = random.normal(size=(3, 8)), random.normal(size=(3, 8, 2))
    gradients[0, :, 1] = gradients[2] = 0  # modes that use one variable, and none
    sparse = SparseGradients.of_dense(gradients)
    event = Linearization.of(values, sparse, np.full(8, 0.25), ((0, 1), (1, 2)))
    center = np.array([5.0, 5.0, 0.0])
    model = Subproblem(problem, center, [event], 2.0, 0.1, cost_curvature(problem, random))
    here, there = (model(center + random.normal(size=3)) for _ in range(2))

    (a, b, gamma), step = here.point, there.point - here.point
    g = values + gradients @ (here.point - center)[:2]
    system = np.maximum(np.minimum(g[0], g[1]), np.minimum(g[1], g[2]))
    constraint = gamma + 0.25 * np.maximum(system - gamma, 0).sum()
    proximal = 0.05 * np.sum((here.point - center) ** 2)
    assert here.value == pytest.approx(a * b + 2 * max(constraint, 0) + proximal)
    concave_gap = there.concave_value - here.concave_value - here.concave_gradient @ step
    assert concave_gap >= -1e-9
    assert there.value - here.value - here.gradient @ step + concave_gap >= -1e-9


@given(st.integers(0, 10**6), st.integers(1, 100))
def test_the_constraint_and_its_concave_part_are_sums_over_any_cut_sets(seed, count):
    random = np.random.default_rng(seed)
    values, shares = random.normal(size=(5, count)), random.random(count)
    gradients = random.normal(size=(5, count, 3)) * (random.random((5, 1, 3)) < 0.6)
    cuts = [random.permutation(5)[: random.integers(1, 5)] for _ in range(random.integers(1, 7))]
    step, gamma = random.normal(size=3), random.normal()
    event = Linearization.of(values, SparseGradients.of_dense(gradients), shares, cuts)
    constraint, concave = event.terms(step, gamma)

    g, every = values + gradients @ step, np.arange(count)
    weakest = np.array([cut[g[cut].argmin(axis=0)] for cut in cuts])
    governing = weakest[g[weakest, every].argmax(axis=0), every]
    own = shares * (g[governing, every] >= gamma)
    expected = gamma + own @ (g[governing, every] - gamma), *own @ gradients[governing, every]
    assert constraint == pytest.approx([*expected, 1 - own.sum()])
    slopes = -shares @ gradients[weakest, every].sum(axis=0)
    total = shares @ (gamma - g[weakest, every]).sum(axis=0)
    assert concave == pytest.approx([total, *slopes, len(cuts) * shares.sum()])


@given(st.integers(0, 10**6))
def test_the_bundle_method_solves_a_linear_program(seed):
    random = np.random.default_rng(seed)
    gradients, offsets = random.normal(size=(7, 3)), random.normal(size=7)

    def oracle(z):
        top = np.argmax(gradients @ z + offsets)
        return bundle.Cut(z, gradients[top] @ z + offsets[top], gradients[top], 0.0, np.zeros(3))

    box = Polyhedron(-np.ones(3), np.ones(3), np.empty((0, 3)), np.empty(0), np.empty(0))
    found = bundle.minimize(oracle, np.zeros(3), box, bundle.Settings(1e-7, 3, 1, 500))
    rows, bounds = np.hstack([gradients, -np.ones((7, 1))]), [(-1, 1)] * 3 + [(None, None)]
    truth = optimize.linprog([0, 0, 0, 1], rows, -offsets, bounds=bounds).fun
    assert found.value == pytest.approx(truth, abs=1e-4)


def test_a_short_step_on_few_cuts_does_not_end_a_subproblem():
    keys = {"target": 0.01, "samples": 20_000, "options": {"theta": 4}, "check_samples": 100}
    costs = [solve("truss", "sborm", seed=seed, **keys).cost for seed in (3, 4)]
    assert costs == pytest.approx([27.32, 27.32], rel=0.015)  # one short step stopped 3% above


def test_the_samples_that_refuse_a_trial_join_the_active_set():
    """At the start only `second` has active samples, so the first trial takes a far too low."""
    problem = TWO_BARS | {
        "design": {"a": {"bounds": [1, 30]}, "b": {"bounds": [1, 30]}},
        "random": {"S": normal(10, 2), "T": normal(10, 0.5)},
        "failure": {"first": "S > a", "second": "T > b"},
    }
    result = solve(problem, "sborm", start={"a": 25, "b": 5}, samples=20_000, check_samples=100)
    u = Samples((0, 0), 20_000).draw(["S", "T"])

    def least_cost(gap):  # with a = b + gap, b is the superquantile of max(S - gap, T)
        b = np.sort(np.maximum(10 + 2 * u[0] - gap, 10 + 0.5 * u[1]))[-200:].mean()
        return gap + 3 * b

    truth = optimize.minimize_scalar(least_cost, bounds=(0, 10)).fun
    assert (result.status, result.cost) == ("converged", pytest.approx(truth, rel=1e-3))
    assert result.iterations <= 10  # without them it takes over 20
