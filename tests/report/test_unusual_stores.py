"""Stores with runs of several releases, and with whatever an outside method chose to keep."""

from pathlib import Path

import numpy as np
import pytest
from stores import checked, made_up

from rbo_dist.report.display import result_html, result_text
from rbo_dist.report.publish import publish_study
from rbo_dist.report.runs import run_objects

OUT = Path("o")
RUN = checked(10, [900, 99], 5e-4)  # with no estimate of its own, and no history


def with_releases(*releases):
    dataset = made_up("problem=beam repeats=4", [RUN if own else None for own in releases])
    return dataset.assign(release=("repeat", np.array(releases, dtype=object)))


def test_runs_of_several_releases_are_counted(capsys):
    dataset = with_releases("0.1.0", "0.2.0", "0.2.0", "")
    assert publish_study(dataset, OUT)
    said = "2 releases of rbo_dist: 2 runs from 0.2.0, 1 run from 0.1.0."
    assert said in " ".join(capsys.readouterr().out.split())
    assert said in (OUT / "report.html").read_text()
    assert ",0.1.0," in (OUT / "tables/runs.csv").read_text().splitlines()[1]
    publish_study(dataset, OUT, show=False, page=False)
    out, error = capsys.readouterr()
    assert (out, "2 releases" in error) == ("", True)


def test_one_release_and_pending_runs_need_no_word(capsys):
    dataset = with_releases("0.2.0", "0.2.0", "", "")
    publish_study(dataset, OUT)
    assert "releases" not in capsys.readouterr().out + (OUT / "report.html").read_text()
    without = run_objects(dataset.drop_vars("release"))
    assert [run["cost"] for run in without] == [run["cost"] for run in run_objects(dataset)]


@pytest.mark.parametrize(
    ("axes", "runs"),
    [
        ("", [RUN]),
        ("", [{"status": "converged", "cost": 1, "design": [1, 1]}]),
        ("method=auto,sborm target=1e-2,1e-3", [RUN] * 4),
        ("method=monte_carlo,subset", [{"status": "converged", "pf": p} for p in (np.nan, 0.1)]),
    ],
)
def test_an_outside_methods_details_are_passed_over(axes, runs, capsys):
    plain = made_up(f"problem=beam {axes}", runs)
    assert publish_study(plain, OUT)
    before = capsys.readouterr(), (OUT / "report.html").read_text()
    details = {
        "swarm": {"particle": 3, "a b/<c>": 2},
        "trace": {"iteration": 4},
        # Names that the report knows, with other dimensions than it expects.
        "history_cost": {"step": 5},
        "history_pf": {},
        "history_error": {"iteration": 4, "particle": 3},
        "model_calls": {"step": 5},
        "cut_set_share": {"step": 5},
        "mode_pf": {},
        "design_point": {"step": 5},
    }
    dataset, status = plain.copy(), plain["status"]
    for name, sizes in details.items():
        dataset[name] = (*status.dims, *sizes), np.ones((*status.shape, *sizes.values()))
    dataset["remark"] = status.dims, np.full(status.shape, "text", dtype=object)
    assert publish_study(dataset, OUT)
    assert (capsys.readouterr(), (OUT / "report.html").read_text()) == before
    assert run_objects(dataset) == run_objects(plain)
    if not axes:
        assert (result_text(dataset), result_html(dataset)) == (
            result_text(plain),
            result_html(plain),
        )
