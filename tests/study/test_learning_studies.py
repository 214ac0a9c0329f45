"""Active learning in a folder: killed, continued, asked something else, on workers, on the page."""

import json
import os
import shlex
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from distributed import Client
from own_problems import write
from scipy import stats
from systems import bar, normal

import rbo_dist

MODEL = """
import os, time

def respond(S, T, r):
    while os.path.exists(HERE + "/hold") and len(open(HERE + "/log").readlines()) >= 18:
        time.sleep(0.05)
    with open(HERE + "/log", "a") as file:
        print(S, T, r, file=file)
    return {"y": (S + 0.1 * T**2) / r}
"""
GRID = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)


@pytest.fixture
def problem():
    write("log", "")
    write("m.py", f"HERE = {os.getcwd()!r}{MODEL}")
    model = {"python": "m.py:respond", "outputs": ["y"], "vectorized": False}
    random = {"S": normal(10, 2), "T": normal(0, 2)}
    content = bar(model=model, random=random, failure={"breaks": "y > 1"}, target={"pf": 1e-3})
    return f"problem={write('p.yaml', content)}"


@pytest.fixture
def unexplained(monkeypatch):
    """Design points take time, and play no part in which calls are made."""
    monkeypatch.setattr("rbo_dist.study.run.explain", lambda *_: {})


def calls():
    """Their number, once it is sure that none was made twice."""
    made = Path("log").read_text().splitlines()
    assert len(set(made)) == len(made)
    return len(made)


def true_pf(run):
    return stats.norm.sf((run["design"]["r"] - 10 - 0.4 * GRID**2) / 2).mean()


def numbers(run):
    return {name: run[name] for name in ("design", "pf", "pf_low", "pf_high", "message")}


@pytest.mark.usefixtures("unexplained")
def test_a_killed_run_and_a_spent_budget_go_on_to_the_unbroken_result(
    problem, run_json, spawn, command
):
    _, (unbroken,) = run_json(problem, "out=whole")
    total = calls()
    write("log", ""), write("hold", "")
    process = spawn("run", problem, "out=o", "cluster=serial", "problem.model.budget=26")
    while len(Path("log").read_text().splitlines()) < 18:
        assert process.poll() is None
        time.sleep(0.05)
    time.sleep(0.5)  # for the last answer to reach the folder
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    os.remove("hold")

    status, _, err = command(
        "run", problem, "out=o", "cluster=serial", "problem.model.budget=26", "--no-page"
    )
    assert (status, calls()) == (3, 26)
    assert "of at most 26 calls, pf " in err
    assert " left (at most " in err
    line = shlex.split(err.partition("To go on where it ended: ")[2].splitlines()[0])
    _, out, _ = command(*line[1:], "--json", "--no-page")
    assert (numbers(json.loads(out)[0]), calls()) == (numbers(unbroken), total)


@pytest.mark.usefixtures("unexplained")
def test_a_stricter_check_adds_only_its_own_calls_and_keeps_the_earlier_result(problem, run_json):
    _, (first,) = run_json(problem, "out=o")
    before = calls()
    status, (safe,) = run_json(problem, "out=o", "confidence=0.95")
    assert (status, safe["check"], calls()) == (0, "met", before)
    assert true_pf(safe) < 1e-3
    assert run_json(problem, "out=o", "confidence=0.95", "check_samples=50")[0] == 0
    assert (calls(), rbo_dist.open_results("o")["check_calls"]) == (before + 30, 50)
    assert rbo_dist.open_results("o/earlier/1")["cost"] == first["cost"]


@pytest.mark.usefixtures("unexplained")
def test_a_new_target_starts_from_the_calls_made_and_the_store_says_which(problem, run_json):
    run_json(problem, "out=o")
    before, first = calls(), rbo_dist.open_results("o").load()
    status, (run,) = run_json(problem, "out=o", "target=1e-4")
    stored = rbo_dist.open_results("o").load()
    assert (status, true_pf(run)) == (0, pytest.approx(1e-4, rel=0.1))
    assert (stored["reused_calls"], stored["model_calls"]) == (before, calls() - before)
    assert stored["model_calls"] < before
    reused = stored["call_inputs"].values[stored["call_role"].values == 0]
    assert np.array_equal(reused, first["call_inputs"].values)

    # Whatever else the folder comes to hold, the run starts from the same calls again.
    assert run_json(problem, "out=o", "problem.cost=2*r")[0] == 0
    made = calls()
    assert (numbers(run_json(problem, "out=o", "target=1e-4")[1][0]), calls()) == (
        numbers(run),
        made,
    )


def test_another_seed_is_refused_and_an_added_repeat_stays_independent(problem, run_json, command):
    keys = [problem, "out=o", "method=estimate", "problem.model.budget=12"]
    run_json(*keys, "repeats=1")
    assert "different study" in command("run", *keys, "repeats=1", "seed=1")[2]
    run_json(*keys, "repeats=2")
    assert rbo_dist.open_results("o")["reused_calls"].values.tolist() == [0, 0]


def test_workers_change_no_result_and_report_their_progress(problem, capsys):
    keys = [problem, "method=estimate", "problem.design.r.start=17,18"]
    serial = rbo_dist.run_study(*keys, cluster="serial", out="s", report=False, progress=False)
    with Client(
        n_workers=2, threads_per_worker=1, dashboard_address=None, host="127.0.0.1"
    ) as client:
        for parallel in ("runs", "chunks"):
            own = rbo_dist.run_study(
                *keys, client=client, parallel=parallel, out=parallel, report=False
            )
            assert all(own[name].equals(serial[name]) for name in ("pf_high", "call_inputs"))
            assert "calls, " in capsys.readouterr().err


def test_the_page_shows_the_learning_and_the_check_without_a_call(problem, command):
    assert command("run", problem, "out=o", "cluster=serial", "method=estimate")[0] == 0
    page = Path("o/report.html").read_text()
    assert all(words in page for words in ("before each batch", "calls that it never saw"))
    assert calls() == rbo_dist.open_results("o")["model_calls"]
