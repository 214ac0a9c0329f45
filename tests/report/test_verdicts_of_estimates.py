"""A given design against its target, in the JSON, the terminal and the exit status."""

import json
from pathlib import Path

import pytest
import yaml
from scipy import stats
from systems import bar

import rbo_dist
from rbo_dist.cli import main
from rbo_dist.report.display import result_text

PF = float(stats.norm.sf(3))
KEYS = ["problem=own.yaml", "engine=numpy", "cluster=serial", "--no-page"]


def write(target, **failure):
    random = {name: {"dist": "normal", "mean": 0, "std": 1} for name in "ab"}
    content = {"constants": {"c": 3}, "random": random, "failure": failure or {"m": "a > c"}}
    Path("own.yaml").write_text(yaml.safe_dump(content | {"target": target}))


@pytest.mark.parametrize(
    ("target", "method", "check", "strict"),
    [
        ({"pf": 2 * PF}, "estimate", "met", 0),
        ({"pf": PF}, "estimate", "borderline", 0),
        ({"pf": PF / 2}, "estimate", "missed", 4),
        ({"pf": PF}, "monte_carlo samples=200", "too coarse", 4),
        ({"pf": 2 * PF}, "form", "too coarse", 4),
        ({"pf": PF / 3}, "form", "missed", 4),
        ({"beta": 2.9}, "form", "met", 0),
        ({"beta": 3.01}, "form", "missed", 4),
        ({"beta": 2.99}, "estimate", "met", 0),
        ({"beta": 3.01}, "estimate", "missed", 4),
        ({"buffered_pf": 2 * PF}, "estimate", "missed", 4),  # it is 2.6 times pf
        ({"buffered_pf": 2 * PF}, "line", "too coarse", 4),
        ({"buffered_pf": PF / 2}, "line", "missed", 4),
        (None, "estimate", None, 0),
    ],
)
def test_an_estimate_is_judged(command, target, method, check, strict):
    write(target)
    status, out, _ = command("run", *KEYS, *f"method={method}".split(), "--json", "--strict")
    assert (json.loads(out)[0]["check"], status) == (check, strict)


def test_each_mode_is_held_against_its_own_target(command):
    write({"pf": {"A": 0.1, "B": PF / 2}}, A="a > 2", B="b > 3")
    status, out, _ = command("run", *KEYS, "--json")
    (run,) = json.loads(out)
    assert (status, run["check"]) == (0, "missed")
    assert {name: own["check"] for name, own in run["modes"].items()} == {"A": "met", "B": "missed"}


def test_a_large_sweep_of_estimates_has_verdicts_and_no_banner(command):
    write({"pf": 0.01})
    sweep = [*KEYS, "method=monte_carlo", "samples=5000", "problem.constants.c=range(0,20)"]
    status, out, _ = command("run", *sweep, "out=o")
    assert (status, "MISSED" in out, "!!!" in out) == (0, True, False)
    assert "Run a design alone" in " ".join(out.split())
    assert "design_point" not in rbo_dist.open_results("o")
    assert command("run", *sweep, "out=o", "--strict")[0] == 4


def test_a_buffered_pf_of_unlike_units_is_left_out_and_explained():
    write({"pf": 0.01}, stress="1e8*a > 3e8", sag="1e-3*b > 3e-3")
    found = rbo_dist.estimate_failure("own.yaml", engine="numpy")
    assert found.buffered_pf == 1
    assert "1.000e0" not in repr(found)
    assert "unlike units" in repr(found)
    assert "unlike units" in found.cautions[-1]


def test_other_optima_are_listed():
    dataset = rbo_dist.solve("short_column").dataset
    dataset["optimum_cost"] = ("optimum", [200.0, 250.0])
    dataset["optimum_design"] = (("optimum", "variable"), [[8, 25], [12.5, 20]])
    rows = [line.split() for line in result_text(dataset).splitlines()]
    assert ["other", "250", "+25.0%", "b=12.5", "h=20"] in rows


@pytest.mark.parametrize(("size", "is_broken"), [(25, False), (30.0001, False), (31, True)])
def test_a_given_design_that_breaks_a_constraint_is_named(size, is_broken, capsys):
    Path("p.yaml").write_text(yaml.safe_dump(bar(constraints=["r <= 30"], target={"pf": 1e-2})))
    keys = ["problem=p.yaml", "method=estimate", f"problem.design.r.start={size}", "cluster=serial"]
    assert main(["run", *keys, "--strict", "--no-page"]) == 4 * is_broken
    assert ("breaks a constraint: r <= 30" in capsys.readouterr().out) == is_broken
