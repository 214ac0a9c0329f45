import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from systems import STANDARD, bar, normal, normal_superquantile
from truths import TRUE_COSTS, substation_buffered_pf

from rbo_dist import InputError, load_problem, run_study, solve
from rbo_dist.numerics.sparse import SparseGradients
from rbo_dist.optimize.tail_sqp.risk_measure import Linearized, RiskMeasure
from rbo_dist.shipped import CONF

isf = stats.norm.isf
QUICK = {"check_samples": 2000}


def sizes(count, low, high):
    design = {f"a{i}": {"bounds": [low, high]} for i in range(1, count + 1)}
    return {"design": design, "cost": " + ".join(design), "random": {"S": normal(10, 2)}}


@pytest.mark.parametrize("level", [0.3, 1e-2, 1e-5, 1e-9])
@pytest.mark.parametrize(("kind", "quantile"), [("pf", isf), ("buffered_pf", normal_superquantile)])
def test_one_bar_at_any_rarity(kind, quantile, level):
    result = solve(bar(target={kind: level}))
    assert (result.status, result.message[:14]) == ("converged", "Chose tail_sqp")
    assert result.cost == pytest.approx(10 + 2 * quantile(level), rel=0.006)
    assert 0.95 * level < getattr(result, kind) <= level
    assert getattr(result, f"verified_{kind}") == pytest.approx(level, rel=0.15)


@pytest.mark.parametrize("kind", ["pf", "buffered_pf"])
def test_very_many_failures_give_the_optimum_of_all_the_samples_in_two_passes(kind):
    level, count = 0.04, 4_000_000
    result = solve(bar(target={kind: level}), samples=count, **QUICK)
    assert (result.status, result.passes) == ("converged", 2)
    assert 0.998 * level < getattr(result, kind) <= level
    quantile = isf if kind == "pf" else normal_superquantile
    assert result.cost == pytest.approx(10 + 2 * quantile(level), rel=1e-3)


def test_a_target_that_only_the_pilots_samples_can_meet_is_infeasible():
    just_short = 10 + 2 * normal_superquantile(0.01) - 0.03
    problem = bar(design={"r": {"bounds": [8, just_short]}}, target={"buffered_pf": 0.01})
    assert {solve(problem, seed=seed, **QUICK).status for seed in range(8)} == {"infeasible"}


@pytest.mark.parametrize("name", ["truss", "substation"])
def test_every_start_reaches_the_same_cost_in_few_passes(name):
    runs = run_study(problem=name, starts=4, cluster="serial", **QUICK, report=False)
    assert (runs["status"] == "converged").all()
    assert runs["buffered_pf"].max() <= 1e-3
    assert runs["cost"].max() <= 1.001 * runs["cost"].min()
    assert runs["passes"].median() <= 7  # two or three of them are the finish's


def test_the_substation_at_one_in_a_million():
    result = solve("substation", target=1e-6)
    assert result.cost == pytest.approx(TRUE_COSTS["substation at 1e-6"], rel=0.003)
    assert result.evaluations < 2e6
    truth = substation_buffered_pf(result.design)
    assert result.verified_buffered_pf == pytest.approx(truth, rel=0.08)
    assert result.dataset["active_bound"].values.tolist() == [0, 0, 0, 0, -1, 0]


@pytest.mark.parametrize("name", ["disk", "cantilever", "side_impact", "short_column"])
def test_the_papers_problems_from_far_starts(name):
    runs = run_study(problem=name, starts=3, cluster="serial", **QUICK, report=False)
    assert (runs["status"] == "converged").all()
    assert runs["cost"].values == pytest.approx(TRUE_COSTS[name], rel=0.005)


@pytest.mark.parametrize("in_one_mode", [False, True])
def test_members_under_one_load_all_end_fully_used(in_one_mode):
    uses = [f"{i}*S/a{i}" for i in range(1, 6)]
    modes = {f"m{i}": f"1e{3 * i - 6}*({use} - 1) > 0" for i, use in enumerate(uses)}
    failure = {"any": f"max({', '.join(uses)}) > 1"} if in_one_mode else modes
    result = solve(sizes(5, 1, 500) | {"failure": failure, "target": {"pf": 1e-2}}, **QUICK)
    expected = np.arange(1, 6) * (10 + 2 * isf(1e-2))
    assert [*result.design.values()] == pytest.approx(expected, rel=0.005)


def test_independent_modes_of_any_units_share_a_rare_target():
    problem = sizes(3, 0, 100) | {
        "random": {f"S{i}": normal(10, 1) for i in (1, 2, 3)},
        "failure": {f"m{i}": f"1e{6 * i - 12}*(S{i} - a{i}) > 0" for i in (1, 2, 3)},
        "target": {"pf": 3e-7},
    }
    assert [*solve(problem).design.values()] == pytest.approx([10 + isf(1e-7)] * 3, rel=0.004)


def test_a_buffered_target_over_unlike_units_comes_with_a_warning():
    problem = sizes(2, 1, 40) | {
        "random": {"S": normal(10, 2), "T": normal(10, 2)},
        "failure": {"stress": "1e8*S > 1e8*a1", "sag": "T > a2"},
    }
    result = solve(bar(**problem))
    assert result.design["a2"] == pytest.approx(10 + 2 * normal_superquantile(0.01), rel=0.01)
    assert "very different units" in result.message


def test_each_mode_meets_its_own_rare_target():
    problem = sizes(2, 0, 100) | {
        "random": {"S": normal(10, 2), "R": normal("a2", 1)},
        "failure": {"first": "S > a1", "second": "R < 5", "idle": "S > 500"},
        "target": {"pf": {"first": 1e-3, "second": 1e-7, "idle": 1e-5}},
    }
    result = solve(problem)
    assert [*result.design.values()] == pytest.approx([10 + 2 * isf(1e-3), 5 + isf(1e-7)], 0.004)
    assert result.verified_pf_high < 1.2e-3


def test_a_curved_optimum_in_many_variables():
    flexibility = " + ".join(f"{i}/a{i}" for i in range(1, 13))
    problem = sizes(12, 0.1, 100) | {"failure": {"m": f"S*({flexibility}) > 100"}}
    result = solve(problem | {"target": {"pf": 1e-6}}, **QUICK)
    truth = (10 + 2 * isf(1e-6)) / 100 * np.sqrt(np.arange(1, 13)).sum() ** 2
    assert result.cost == pytest.approx(truth, rel=0.004)


@pytest.mark.parametrize("limit", ["a1^2 <= 4*a2", "a1^2 == 4*a2"])
def test_a_nonlinear_constraint_holds(limit):
    changes = {"cost": "a1 + 3*a2", "failure": {"m": "S > a1 + a2"}, "constraints": [limit]}
    result = solve(bar(**sizes(2, 1, 30) | changes), **QUICK)
    first, second = result.design.values()
    assert first**2 == pytest.approx(4 * second, rel=1e-7)
    assert first + second == pytest.approx(10 + 2 * normal_superquantile(1e-2), rel=0.005)


def test_constraints_that_contradict_each_other_are_infeasible():
    result = solve(bar(constraints=["r^2 <= 100", "r >= 20"]))
    assert (result.status, "No design satisfies" in result.message) == ("infeasible", True)


def test_a_bound_at_which_a_formula_has_no_value_is_stepped_around():
    problem = bar(design={"r": {"bounds": [0, 1000]}}, failure={"m": "S/r > 1"})
    assert solve(problem).cost == pytest.approx(10 + 2 * normal_superquantile(1e-2), rel=0.005)


def test_a_target_out_of_reach_gives_the_most_reliable_design_and_its_bounds():
    result = solve("beam", target=1e-5)
    assert (result.status, result.design) == ("infeasible", {"mu_M": 1500, "mu_T": 150})
    assert "mu_M at its upper bound 1500, mu_T at its upper bound 150" in result.message
    assert "misses its target" in result.message
    assert result.dataset["target_missed"] == 1


def test_a_target_that_the_cheapest_corner_meets():
    bounds = {"design.mu_M.bounds": [3000, 4000], "design.mu_T.bounds": [300, 400]}
    result = solve(load_problem("beam", bounds))
    assert (result.status, result.design) == ("converged", {"mu_M": 3000, "mu_T": 300})


@pytest.mark.parametrize("target", [{"buffered_pf": 1e-2}, {"pf": 1e-2}, {"pf": 3e-5}])
def test_units_do_not_change_the_design(target):
    beam = yaml.safe_load((CONF / "problem" / "beam.yaml").read_text()) | {"target": target}
    scaled = beam | {
        "design": {"big": {"bounds": [5e6, 15e6]}, "mu_T": beam["design"]["mu_T"]},
        "define": beam["define"] | {"mu_M": "big/1e4"},
        "cost": f"1e-9*({beam['cost']})",
        "failure": {
            k: "1e6*({}) > 1e6*({})".format(*v.split(">")) for k, v in beam["failure"].items()
        },
    }
    first, second = (solve(problem, **QUICK) for problem in (beam, scaled))
    assert second.design["big"] == pytest.approx(1e4 * first.design["mu_M"], rel=1e-3)
    assert second.design["mu_T"] == pytest.approx(first.design["mu_T"], rel=1e-3)


@pytest.mark.parametrize("target", [{"pf": 0.02}, {"buffered_pf": 0.02}])
def test_confidence_is_the_share_of_designs_that_truly_meet_the_target(target):
    problem = load_problem(bar(target=target))
    keys = {"repeats": 60, "samples": 10_000, "check_samples": 100, "cluster": "serial"}
    runs = run_study(problem=problem, confidence=[0.5, 0.95], **keys, report=False)
    quantile = isf if "pf" in target else normal_superquantile
    meets = (runs["cost"] >= 10 + 2 * quantile(0.02)).sum("repeat").values
    assert 20 <= meets[0] <= 45
    assert meets[1] >= 54
    assert runs["cost"].mean("repeat")[1] < 1.012 * (10 + 2 * quantile(0.02))


def test_a_beta_target_is_first_order_and_the_check_says_when_that_misleads():
    problem = bar(random={"u": STANDARD, "v": STANDARD}, failure={"m": "u + 0.15*v^2 > r - 5"})
    result = solve(problem | {"target": {"beta": 3}})
    assert result.cost == pytest.approx(8, rel=1e-4)
    assert "Chose outer_approximation" in result.message
    assert "give a pf target" in result.message


def test_a_beta_target_of_a_parallel_system_is_met_as_a_probability():
    modes = {"a": "u > r - 5", "b": "v > r - 5"}
    problem = bar(random={"u": STANDARD, "v": STANDARD}, failure=modes, cut_sets=[["a", "b"]])
    result = solve(problem | {"target": {"beta": 4}})
    assert result.cost == pytest.approx(5 + isf(np.sqrt(stats.norm.sf(4))), rel=0.003)


@pytest.mark.parametrize("options", [{"max_iterations": 1}, {"max_evaluations": 2000}])
def test_running_out_is_not_convergence(options):
    assert solve("cantilever", "tail_sqp", options=options, **QUICK).status == "not_converged"


def test_a_limit_state_without_gradients_is_not_called_converged():
    result = solve(bar(failure={"m": "where(S > r, 1, -1) > 0"}, target={"buffered_pf": 1e-2}))
    assert (result.status, "jump" in result.message) == ("not_converged", True)


def test_too_few_plain_samples_are_refused():
    with pytest.raises(InputError, match="10,000"):
        solve("beam", "tail_sqp", samples=500, options={"sampling": "plain"})


@given(st.integers(0, 10**6))
def test_a_cut_is_the_superquantile_and_its_gradient(seed):
    random = np.random.default_rng(seed)
    values, gradients, step = (random.normal(size=shape) for shape in ((3, 40), (3, 2, 40), 2))

    def superquantile(d):
        g = values + np.einsum("mdn,d->mn", gradients, d)
        return np.sort(np.maximum(np.minimum(g[0], g[1]), g[2]))[-8:].mean()

    sparse = SparseGradients.of_dense(gradients.transpose(0, 2, 1))
    model = Linearized(np.zeros(2), values, sparse, np.ones(40))
    cut = model.cut(RiskMeasure(((0, 1), (2,)), True, 0.2, 40), step)
    differences = [(superquantile(step + h) - superquantile(step)) / 1e-8 for h in 1e-8 * np.eye(2)]
    assert cut.value == pytest.approx(superquantile(step))
    assert cut.gradient == pytest.approx(differences, abs=1e-5)


def test_rounding_of_the_tails_size_costs_no_extra_pass():
    problem = bar(target={"buffered_pf": 0.05})  # 3 * 0.05 * 10_000 is just over 1500
    assert len({solve(problem, samples=count, **QUICK).passes for count in (10_000, 10_001)}) == 1
