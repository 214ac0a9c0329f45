"""What a method returns is validated before it is checked or stored."""

from pathlib import Path

import numpy as np
import pytest
from own_methods import method_file
from own_problems import write
from scipy import stats
from systems import bar, normal

import rbo_dist
from rbo_dist import Outcome
from rbo_dist.sampling import probability

QUICK = ["problem=p.yaml", "check_samples=1000", "out=o"]
DONE = "Outcome(status='converged', "
GOOD = f"{DONE}x=job.upper, "
INVALID = {
    "above": (f"{DONE}x=job.upper + 1e-3)", "r=40.001, outside its bounds [5, 40]"),
    "below": ("Outcome(status='infeasible', x=[4])", "outside its bounds"),
    "moved bound": (f"{DONE}x=job.upper.__iadd__(5))", "outside its bounds"),
    "too long": (f"{DONE}x=[20, 20])", "shape (2,)"),
    "column": (f"{DONE}x=job.upper[:, None])", "shape (1, 1)"),
    "dict": (f"{DONE}x={{'r': 20}})", "Give numbers"),
    "complex": (f"{DONE}x=job.upper + 0j)", "Give numbers"),
    "NaN": (f"{DONE}x=[np.nan])", "r is NaN"),
    "masked": (f"{DONE}x=np.ma.masked_all(1))", "r is NaN"),
    "infinite": (f"{DONE}x=[np.inf])", "r is infinite"),
    "no design": (f"{DONE})", "without a design"),
    "constraint": (f"{DONE}x=[5.5])", "breaks the constraint 'r >= 6'"),
    "NaN pf": (f"{GOOD}pf=np.nan)", "NaN for pf"),
    "NaN end": (f"{GOOD}pf=0.1, pf_high=np.nan)", "NaN for pf_high"),
    "pf above 1": (f"{GOOD}pf=1.5)", "from 0 to 1"),
    "pf array": (f"{GOOD}pf=np.zeros(2))", "Give one number"),
    "interval": (f"{GOOD}pf=0.1, pf_low=0.2)", "outside its interval"),
    "interval alone": (f"{GOOD}pf_low=0.2)", "without pf"),
    "iterations": (f"{GOOD}iterations=-1)", "whole number"),
    "message": (f"{GOOD}message=3)", "Give text"),
    "status": ("Outcome(status='done', x=job.upper)", "Give one of"),
    "pending": ("Outcome(status='pending', x=job.upper)", "Give one of"),
    "own failure": ("Outcome(status='failed', message='No mesh.')", "No mesh."),
    "nothing": ("None", "Return rbo_dist.Outcome"),
    "unknown keyword": (f"{GOOD}cost=1)", "own.py, line 6"),
    "raises": ("np.linalg.inv(np.zeros((2, 2)))", "Singular matrix (own.py, line 6)"),
    "exits": ("__import__('sys').exit(0)", "SystemExit"),
    "bad design asked": ("job.estimate([1, 2])", "job.estimate was given"),
    "u by columns": ("job.limit_state(job.start, np.zeros((1, 5)))", "(points, 1)"),
    "details": (f"{GOOD}details=[1])", "Give a dict"),
    "path": (f"{GOOD}details={{'../a': 1}})", "letters, digits"),
    "ragged": (f"{GOOD}details={{'a': [[1], [1, 2]]}})", "equal length"),
    "huge": (f"{GOOD}details={{'a': np.zeros(2_000_000)}})", "write it to a file"),
    "history": (f"{GOOD}details={{'history_design': np.zeros((3, 2))}})", "one design"),
    **{
        f"hides {name}": (f"{GOOD}details={{'{name}': 1}})", "would hide a field")
        for name in ("run_key", "Cost", "verified_pf", "target_missed", "seed", "design_point")
    },
}


@pytest.fixture(autouse=True)
def problem(in_scratch_folder):
    write("p.yaml", bar(constraints=["r >= 6"]))


@pytest.mark.parametrize("case", INVALID)
def test_an_invalid_outcome_fails_its_run_and_names_the_method(run_json, case):
    returned, words = INVALID[case]
    status, (run,) = run_json(*QUICK, method_file(f"return {returned}"))
    assert (status, run["status"], run["check"], run["cost"]) == (1, "failed", None, None)
    assert words in run["message"]
    assert "method=own.py:f" in run["message"]


@pytest.mark.parametrize(
    ("returned", "words"),
    [(f"{DONE})", "must give pf"), (f"{DONE}pf=0.1, x=job.start.__imul__(2))", "other than")],
)
def test_an_estimator_must_give_pf_at_its_design(run_json, returned, words):
    _, (run,) = run_json(*QUICK, method_file(f"return {returned}", "estimator"))
    assert (run["status"], words in run["message"]) == ("failed", True)


def test_no_field_that_a_shipped_method_stores_can_be_hidden():
    """So that a new field is not forgotten in the list of names."""
    each = bar(failure={"a": "S > r", "b": "S > 2*r"}, target={"pf": 0.01, "each": True})
    results = [rbo_dist.solve(each), rbo_dist.solve(bar(), "form")]
    names = {str(name) for result in results for name in result.dataset.variables}
    for name in {name for name in names if not name.startswith("history_")} - {"sample_count"}:
        outcome = Outcome(status="converged", pf=0.1, details={name: 1})
        method = rbo_dist.estimator(lambda job, outcome=outcome: outcome)
        assert rbo_dist.solve(bar(), method).status == "failed", name


def test_a_claim_of_reliability_does_not_sway_the_check():
    boast = rbo_dist.optimizer(lambda job: Outcome(status="converged", x=[12], pf=0))
    result = rbo_dist.solve(bar(target={"pf": 0.01}), boast)
    assert (result.status, result.check, result.pf) == ("converged", "missed", 0)
    assert result.verified_pf_low < stats.norm.sf(1) < result.verified_pf_high


def test_details_are_stored_and_the_page_is_made_with_or_without_a_design(command):
    details = "{'tries': 3, 'grid': np.eye(2), 'note': '<b>', 'history_cost': [9, 8, np.nan]}"
    method_file(f"return {GOOD}pf=0.1, pf_low=-0.1, pf_high=0.3, details={details})")
    method_file("return Outcome(status='infeasible')", name="none.py")
    assert command("run", *QUICK, "method=own.py:f,none.py:f", "cluster=serial")[0] == 3
    first, second = (rbo_dist.open_results("o").isel({"method": i}) for i in (0, 1))
    assert (first["tries"], first["pf_low"], first["history_cost"].dims) == (3, 0, ("iteration",))
    np.testing.assert_array_equal(first["grid"], np.eye(2))
    assert np.isnan([second["cost"], second["verified_pf"], *second["design"]]).all()
    assert "note: &lt;b&gt;." in Path("o/report.html").read_text()


def test_a_detail_of_another_shape_fails_its_run_and_spares_the_store(run_json):
    for name, value in (("a.py", "1"), ("b.py", "[1, 2]")):
        method_file(f"return {GOOD}details={{'steps': {value}}})", name=name)
    _, runs = run_json(*QUICK, "method=a.py:f,b.py:f")
    assert [run["status"] for run in runs] == ["converged", "failed"]
    assert "method=b.py:f returned the detail 'steps'" in runs[1]["message"]


@pytest.mark.parametrize("column_bytes", [0, 2**23])
def test_the_checks_shares_of_cut_sets_with_and_without_a_second_pass(monkeypatch, column_bytes):
    monkeypatch.setattr(probability, "_COLUMN_BYTES", column_bytes)
    random = {"S": normal(10, 2), "T": normal(10, 2)}
    modes = {"s": "S > r", "t": "T > r + 1"}
    result = rbo_dist.solve(bar(random=random, failure=modes, target={"pf": 0.01}))
    s, t = stats.norm(10, 2).sf(result.design["r"] + np.arange(2))
    assert result.cut_set_shares["s"] == pytest.approx((s - s * t / 2) / (s + t - s * t), abs=0.04)
