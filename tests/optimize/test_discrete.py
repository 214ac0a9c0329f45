import itertools
import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from stock_cases import FAMILIES, exceeds, lognormal, make_case

import rbo_dist
from rbo_dist.study import runner
from rbo_dist.study.run import execute

IPE = {"IPE400": (66.3, 1160), "IPE200": (22.4, 194), "HEAVY": (80.0, 500), "IPE300": (42.2, 557)}
IPE |= {"IPE360": (57.1, 904), "IPE270": (36.1, 429)}
SIZES = [1, 1.5, 2, 2.5, 3, 4, 5, 6.5]


def beam(**changes):
    rows = {name: {"mass": mass, "W": w} for name, (mass, w) in IPE.items()}
    return {
        "design": {"beam": {"catalogue": rows}},
        "random": {"M": lognormal(250, 0.2)},
        "cost": "beam.mass",
        "failure": {"bends": "M > beam.W"},
        "target": {"pf": 1e-4},
    } | changes


def pair(**changes):
    return {
        "design": {"A": {"values": SIZES, "size": 2}},
        "random": {"P": lognormal([1.0, 1.7], 0.25, size=2)},
        "cost": "3*A[0] + 2*A[1]",
        "failure": {"yields": "P > A"},
        "target": {"pf": 1e-3},
    } | changes


def pair_pf(a, b):
    return 1 - (1 - exceeds(1.0, 0.25, a, 0)) * (1 - exceeds(1.7, 0.25, b, 0))


@pytest.mark.parametrize("index", {*range(len(FAMILIES) - 1)} - {2})  # which the runners-up test
def test_the_optimum_of_each_family_is_found(index):
    case = make_case(5, index)
    result = rbo_dist.solve(case.content)
    assert (result.status, result.check != "missed") == ("converged", True)
    assert result.cost == pytest.approx(case.cost, rel=case.tolerance)
    assert case.ratio(np.array([[*result.design.values()]]))[0] <= 1
    assert result.continuous_bound <= result.cost
    for other in result.other_optima:
        assert other["cost"] >= case.cost * (1 - case.tolerance)


def test_a_catalogue_gives_its_row_by_name_with_the_runners_up():
    result = rbo_dist.solve(beam())
    assert exceeds(250, 0.2, 429, 0) > 1e-4 > exceeds(250, 0.2, 557, 0)
    assert (result.choice, result.design, result.cost) == ({"beam": "IPE300"}, {"beam": 3}, 42.2)
    assert result.is_proved
    assert "Proved best" in result.message
    assert [other["choice"]["beam"] for other in result.other_optima] == ["IPE360", "IPE400"]
    needed = optimize.brentq(lambda w: exceeds(250, 0.2, w, 0) - 1e-4, 429, 557)
    between = np.interp(needed, [429, 557], [36.1, 42.2])
    assert result.continuous_bound == pytest.approx(between, rel=0.005)
    assert "mass = 42.2, W = 557" in repr(result)
    assert "IPE300" in repr(result)


def test_the_risk_is_shared_out_where_rounding_up_would_cost_more():
    loads, prices = np.array([1.0, 1.02, 1.04, 0.98]), [1, 1.1, 1.2, 1.3]
    content = pair(
        design={"A": {"values": [2, 2.4, 2.6, 3.5], "size": 4}},
        random={"P": lognormal(loads, 0.25, size=4)},
        cost=f"dot({prices}, A)",
        target={"pf": 4.2e-4},
    )
    designs = np.array([*itertools.product([2, 2.4, 2.6, 3.5], repeat=4)])
    is_met = 1 - np.prod(1 - exceeds(loads, 0.25, designs, 0), axis=1) <= 4.2e-4
    result = rbo_dist.solve(content)
    assert result.cost == pytest.approx((designs[is_met] @ prices).min())
    assert result.cost < 2.6 * sum(prices)


@pytest.mark.parametrize("share", [0.993, 1.007])
def test_a_design_within_a_percent_of_its_target_is_judged_rightly(share):
    result = rbo_dist.solve(beam(target={"pf": exceeds(250, 0.2, 557, 0) / share}))
    assert result.choice["beam"] == ("IPE300" if share < 1 else "IPE360")


def test_the_continuous_bound_is_the_optimum_between_the_sizes():
    result = rbo_dist.solve(pair())
    free = optimize.minimize(
        lambda x: 3 * x[0] + 2 * x[1],
        [3, 4],
        bounds=[(2, 4), (3, 6)],
        constraints={"type": "ineq", "fun": lambda x: np.log(1e-3 / pair_pf(*x))},
    )
    assert result.continuous_bound == pytest.approx(free.fun, rel=0.01)


def test_a_continuous_variable_is_optimized_for_each_number_of_bolts():
    content = {
        "design": {"n": {"bounds": [2, 24], "step": 1}, "d": {"bounds": [8, None], "start": 10}},
        "random": {"F": lognormal(900, 0.2)},
        "cost": "n*(120 + d^3/20)",
        "failure": {"shears": "F > n*d^2"},
        "target": {"pf": 1e-4},
    }
    needed = optimize.brentq(lambda r: exceeds(900, 0.2, r, 0) - 1e-4, 900, 9000)
    costs = {n: n * (120 + max(needed / n, 64) ** 1.5 / 20) for n in range(2, 25)}
    result = rbo_dist.solve(content)
    assert result.cost == pytest.approx(min(costs.values()), rel=0.006)
    assert costs[result.design["n"]] == pytest.approx(min(costs.values()), rel=0.003)
    assert result.design["n"] * result.design["d"] ** 2 >= needed


def test_very_many_steps_are_searched_to_the_last_one():
    content = beam(cost="beam.mass + n/1000", failure={"bends": "M > beam.W"})
    content["design"] |= {"n": {"bounds": [1, 200_000], "step": 1}}
    result = rbo_dist.solve(content | {"constraints": ["n >= 12345.5"]})
    assert (result.design["n"], result.choice["beam"]) == (12346, "IPE300")


@pytest.mark.parametrize(
    ("constraint", "holds"),
    [("A[0] == A[1]", lambda a, b: a == b), ("A[0]*A[1] >= 17", lambda a, b: a * b >= 17)],
)
def test_constraints_are_kept(constraint, holds):
    allowed = (x for x in itertools.product(SIZES, SIZES) if holds(*x) and pair_pf(*x) <= 1e-3)
    result = rbo_dist.solve(pair(constraints=[constraint]))
    assert result.cost == min(3 * a + 2 * b for a, b in allowed)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"random": {"M": lognormal(900, 0.2)}}, "No allowed design meets the target"),
        ({"constraints": ["beam.mass <= 10"]}, "keeps the constraints"),
    ],
)
def test_a_catalogue_that_cannot_serve_is_infeasible(changes, words):
    result = rbo_dist.solve(beam(**changes))
    assert result.status == "infeasible"
    assert words in result.message
    assert "constraints" in changes or result.choice == {"beam": "IPE400"}


def test_a_single_value_is_a_design():
    content = pair(design={"a": {"values": [4]}, "b": {"bounds": [1, 9]}}, cost="a + b")
    result = rbo_dist.solve(content | {"define": {"A": ["a", "b"]}})
    assert (result.status, result.design["a"]) == ("converged", 4)
    assert pair_pf(4, result.design["b"]) == pytest.approx(0.96e-3, rel=0.06)


def test_a_design_without_a_value_is_passed_over_and_never_chosen():
    result = rbo_dist.solve(beam(failure={"bends": "M > beam.W + 0*sqrt(beam.mass - 50)"}))
    assert result.choice == {"beam": "IPE360"}
    assert not result.is_proved
    assert "undefined" in result.message


def test_rows_of_data_decide():
    loads = np.random.default_rng(1).gumbel(250, 40, 20_000)
    np.savetxt("loads.csv", loads, header="M", comments="")
    content = beam(data={"file": "loads.csv", "columns": ["M"]}, random={}, target={"pf": 2e-3})
    assert np.mean(loads > 429) > 2e-3 > np.mean(loads > 557)
    result = rbo_dist.solve(content)
    assert (result.choice["beam"], result.pf) == ("IPE300", np.mean(loads > 557))


def test_confidence_passes_over_a_design_that_its_samples_cannot_vouch_for():
    content = beam(target={"pf": exceeds(250, 0.2, 557, 0) * 1.02})
    assert rbo_dist.solve(content, confidence=0.95).choice == {"beam": "IPE300"}
    doubted = rbo_dist.solve(content, confidence=0.9999, samples=2000)
    assert doubted.choice == {"beam": "IPE360"}
    assert "too near its target" in doubted.message


def test_a_python_model_gets_the_row_and_the_vector():
    def respond(beam, M):
        return {"stress": M / beam.W[..., None]}

    content = beam(
        random={"M": lognormal([250, 200], 0.2, size=2)}, failure={"bends": "stress > 1"}
    )
    content["model"] = {"python": respond, "outputs": {"stress": {"size": 2}}}
    result = rbo_dist.solve(content)
    assert result.choice == {"beam": "IPE300"}
    assert (
        result.verified_pf_low
        < exceeds(np.array([250, 200]), 0.2, 557, 0).sum()
        < result.verified_pf_high
    )


@pytest.mark.parametrize(
    ("changes", "cost"),
    [
        ({"cost": "3*A[0] + 2*A[1] + 3000*pf"}, lambda a, b: 3 * a + 2 * b + 3000 * pair_pf(a, b)),
        (
            {"cost": "-beta", "constraints": ["3*A[0] + 2*A[1] <= 16"]},
            lambda a, b: stats.norm.ppf(pair_pf(a, b)) if 3 * a + 2 * b <= 16 else math.inf,
        ),
    ],
)
def test_a_risk_objective_needs_no_target(changes, cost):
    content = pair(**changes)
    del content["target"]
    best = min(itertools.product(SIZES, SIZES), key=lambda x: cost(*x))
    result = rbo_dist.solve(content)
    assert (result.status, tuple(result.design.values())) == ("converged", best)
    assert result.cost == pytest.approx(cost(*best), rel=0.005)


def test_the_runners_up_of_coupled_members_are_the_next_cheapest():
    case = make_case(0, 2)
    sizes, lengths = case.content["design"]["A"]["values"], case.content["constants"]["L"]
    designs = np.array([*itertools.product(sizes, repeat=len(lengths))])
    costs = np.sort(designs[case.ratio(designs) <= 1] @ lengths)
    result = rbo_dist.solve(case.content)
    assert [result.cost, *(own["cost"] for own in result.other_optima)] == pytest.approx(costs[:4])


def test_a_long_run_of_near_misses_still_ends_at_the_optimum():
    case = make_case(7, 8)
    assert rbo_dist.solve(case.content).cost == pytest.approx(case.cost)


def test_a_spent_budget_says_so():
    result = rbo_dist.solve(pair(), options={"max_evaluations": 30_000})
    assert result.status == "not_converged"
    assert "method.max_evaluations" in result.message
    assert result.evaluations < 60_000


@settings(max_examples=6)
@given(st.permutations([*IPE]), st.floats(90, 450))
def test_the_order_of_a_catalogue_plays_no_part(order, moment):
    rows = {name: {"mass": IPE[name][0], "W": IPE[name][1]} for name in order}
    chances = {name: exceeds(moment, 0.2, w, 0) for name, (_, w) in IPE.items()}
    result = rbo_dist.solve(
        beam(design={"beam": {"catalogue": rows}}, random={"M": lognormal(moment, 0.2)})
    )
    assert chances[result.choice["beam"]] < 1.002e-4
    assert all(chances[name] > 0.998e-4 for name, (mass, _) in IPE.items() if mass < result.cost)


@pytest.mark.parametrize("method", ["sborm", "tail_sqp", "outer_approximation"])
def test_a_continuous_method_refuses_and_names_one_that_can(method):
    with pytest.raises(rbo_dist.InputError, match=r"beam is discrete\. Use method=auto"):
        rbo_dist.solve(beam(), method)


def test_an_outside_method_may_take_discrete_designs_and_must_keep_to_them():
    @rbo_dist.optimizer(takes_discrete=True)
    def largest(job, *, less: float = 0.0):
        return rbo_dist.Outcome(status="converged", x=[own[-1] - less for own in job.choices])

    assert rbo_dist.solve(pair(), largest).design == {"A[0]": 6.5, "A[1]": 6.5}
    strayed = rbo_dist.solve(pair(), largest, options={"less": 0.1})
    assert strayed.status == "failed"
    assert "not among its values" in strayed.message


def test_a_sweep_names_its_rows_everywhere_resumes_and_agrees_on_workers(
    command, executed, monkeypatch
):
    Path("ipe.csv").write_text(
        "name,mass,W\n" + "".join(f"<{n}>,{m},{w}\n" for n, (m, w) in IPE.items())
    )
    content = beam(design={"beam": {"catalogue": "ipe.csv", "key": "name"}})
    Path("p.yaml").write_text(json.dumps(content))

    def run(*more):
        status, out, _ = command("run", "problem=p.yaml", "--json", *more)
        assert status == 0
        return [{k: v for k, v in run.items() if k != "seconds"} for run in json.loads(out)]

    run("target=1e-2", "cluster=serial", "out=one")
    assert "&lt;IPE270&gt;" in Path("one/report.html").read_text()
    run("target=1e-2,1e-4", "cluster=serial", "out=o", "--no-page")
    serial = run("target=1e-2,1e-4,1e-8", "cluster=serial", "out=o", "--no-page")
    assert len(executed) == 4
    monkeypatch.setattr(runner, "execute", execute)
    names = ["<IPE270>", "<IPE300>", "<IPE360>"]
    assert [run["choice"]["beam"] for run in serial] == names
    assert rbo_dist.open_results("o")["choice"].sel(variable="beam").values.tolist() == names
    assert all(name in Path("o/tables/runs.csv").read_text() for name in names)
    assert (
        run("target=1e-2,1e-4,1e-8", "cluster=local", "cluster.workers=2", "out=w", "--no-page")
        == serial
    )
    Path("ipe.csv").write_text(Path("ipe.csv").read_text().replace("557", "560"))
    status, _, error = command(
        "run", "problem=p.yaml", "target=1e-2,1e-4", "cluster=serial", "out=o"
    )
    assert status == 2
    assert "design.beam.content" in error
