"""A method from a file, an installed package or a notebook, on real worker processes."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest
from distributed import Client
from own_methods import HALVING, install
from own_problems import write
from processes import on
from scipy import stats
from systems import bar

import rbo_dist
from rbo_dist.study.keys import methods
from rbo_dist.study.keys.sweep import read_sweep
from rbo_dist.study.plan import make_plan
from rbo_dist.study.runner import Runner

PROBLEM = bar(target={"pf": 1e-2})
OPTIMUM = stats.norm(10, 2).isf(1e-2)


@pytest.fixture(autouse=True)
def nothing_installed_before():
    methods._installed.cache_clear()


@pytest.mark.parametrize("method", ["mine.py:halving", "halving"])
def test_the_example_runs_on_two_workers(spawn, monkeypatch, run_json, method):
    write("p.yaml", PROBLEM)
    if method == "halving":
        install(monkeypatch, HALVING)
    else:
        write("mine.py", HALVING)
    study = ["problem=p.yaml", f"method=auto,{method}", "method.steps=12,16"]
    process = spawn("run", *study, "cluster.workers=2", "out=o", "--json", stdout=subprocess.PIPE)
    runs = json.loads(process.stdout.read())
    assert process.wait() == 0
    places = [(run["method"], run["method.steps"]) for run in runs]
    assert places == [("auto", 12), ("auto", 16), (method, 12), (method, 16)]
    for run in runs[2:]:
        assert run["design"]["r"] == pytest.approx(OPTIMUM, rel=0.01)
        assert run["passes"] == run["method.steps"]
        assert run["evaluations"] == run["method.steps"] * 39_600
        assert run["verified_pf_low"] < stats.norm(10, 2).sf(run["cost"]) < run["verified_pf_high"]
    assert method in Path("o/report.html").read_text()
    serial = run_json(*study, "out=serial")[1]
    assert [run["design"] for run in serial] == [run["design"] for run in runs]


def test_a_file_and_its_imports_reach_a_worker_that_cannot_see_them(processes):
    write("own/steps.py", "COUNT = 14")
    write("own/mine.py", "from steps import COUNT\n" + HALVING.replace("= 20", "= COUNT"))
    keys = {"problem": write("p.yaml", PROBLEM), "method": "own/mine.py:halving", "out": "o"}
    plan = make_plan(read_sweep(keys))
    shutil.rmtree("own")
    _, address = processes.scheduler()
    processes.worker(address)
    with Client(address) as client:
        found = Runner(client, quiet=True).run(plan)
    assert (found["status"].item(), found["passes"].item()) == ("converged", 14)


@pytest.mark.parametrize("parallel", ["runs", "chunks"])
def test_a_function_of_a_notebook_runs_on_a_worker(processes, parallel):
    cell = {"__name__": "__main__"}
    exec(HALVING, cell)
    _, address = processes.scheduler()
    processes.worker(address)
    problem = rbo_dist.load_problem(PROBLEM)
    with Client(address) as client:
        found = rbo_dist.run_study(
            problem=problem, method=[cell["halving"]], client=client, parallel=parallel, out="o"
        )
    here = rbo_dist.solve(problem, cell["halving"])
    assert found["cost"].sel({"method": "halving"}).item() == here.cost


@pytest.mark.parametrize(("edited", "words"), [(False, "unknown method"), (True, "other code")])
def test_a_worker_without_the_same_package_computes_nothing(
    processes, monkeypatch, command, edited, words
):
    if edited:
        install(monkeypatch, HALVING)
        methods.find_method("halving")
        write("site/bisect_kit/__init__.py", HALVING.replace("x=high", "x=low"))
    _, address = processes.scheduler()
    processes.worker(address)
    if not edited:
        install(monkeypatch, HALVING)
    problem = write("p.yaml", PROBLEM)
    status, _, error = command("run", f"problem={problem}", "method=halving", *on(address))
    assert (status, words in error) == (1, True)
    assert rbo_dist.open_results("o")["status"].item() == "pending"
