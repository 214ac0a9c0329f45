"""Naming a method from outside, its options, and what an edit does to its stored runs."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pytest
import xarray as xr
import yaml
from own_methods import HALVING, install, method_file
from own_problems import write
from systems import bar

import rbo_dist
from rbo_dist import Outcome, estimator
from rbo_dist.shipped import shipped_methods
from rbo_dist.study.keys import methods

QUICK = ["problem=p.yaml", "samples=5000", "check_samples=1000"]


@pytest.fixture(autouse=True)
def files(in_scratch_folder):
    methods._installed.cache_clear()
    write("p.yaml", bar(target={"pf": 1e-2}))
    write("mine.py", HALVING)


def test_each_shipped_method_is_found_under_its_functions_name():
    sources = Path(rbo_dist.__file__).parent.rglob("*.py")
    lines = [line for path in sources for line in path.read_text().splitlines()]
    assert sum(line.startswith(("@optimizer", "@estimator")) for line in lines) == len(
        shipped_methods()
    )
    for name, (_, headline) in shipped_methods().items():
        method = methods.find_method(name).load()
        assert (method.name, f"{headline}.") == (name, method.__doc__.splitlines()[0])


REFUSED = {
    "missing file": ("", "method=gone.py:f", "gone.py: no such file"),
    "no name": ("", "method=mine.py", "FILE.py:NAME"),
    "misspelt name": ("", "method=mine.py:halfing", "Did you mean 'halving'"),
    "syntax error": ("def f(job:\n", "method=bad.py:f", "line 1"),
    "missing import": ("\nimport no_such_library", "method=bad.py:f", "bad.py, line 2"),
    "exit": ("raise SystemExit(3)", "method=bad.py:f", "bad.py, line 1"),
    "not marked": ("def f(job): pass", "method=bad.py:f", "@rbo_dist.optimizer"),
    "no job": (HALVING.replace("job: rbo_dist.Job, ", ""), "method=bad.py:halving", "first param"),
    "option called name": (HALVING.replace("steps", "name"), "method=bad.py:halving", "'name'"),
    "needed option": (HALVING.replace(" = 20", ""), "method=bad.py:halving", "method.steps=VALUE"),
    "unknown option": ("", "method=auto,mine.py:halving method.step=3", "'step'"),
    "misspelt option": ("", "method=mine.py:halving method.step=3", "Did you mean 'steps'"),
    "wrong type": ("", "method=mine.py:halving method.steps=1.5", "whole number"),
    "confidence": ("", "method=mine.py:halving confidence=0.9", "cannot honour"),
    "no cost": ("", "method=mine.py:halving ~problem.cost", "no cost"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_bad_input_is_refused_before_anything_runs(command, case):
    source, keys, words = REFUSED[case]
    write("bad.py", source)
    for verb in ("run", "check"):
        status, _, error = command(verb, *QUICK, *keys.split(), "out=o")
        assert (status, words in error, "Traceback" in error) == (2, True, False), error
    assert not Path("o").exists()


def test_a_study_file_finds_its_methods_beside_it(run_json, command):
    write("work/mine.py", HALVING.replace("= 20", "= 3"))
    write("work/study.yaml", "problem: ../p.yaml\nmethod: [auto, 'mine.py:halving']\n")
    runs = run_json("study=work/study.yaml")[1]
    assert (runs[1]["method"], runs[1]["passes"]) == ("mine.py:halving", 3)
    write("work/study.yaml", "problem: ../p.yaml\nmethod: gone.py:f\n")
    assert "study.yaml, line 2" in command("run", "study=work/study.yaml")[2]


def test_an_installed_method_is_listed_and_can_be_preset(monkeypatch, command):
    install(monkeypatch, HALVING)
    assert "From the package bisect_kit" in command("list")[1]
    assert "Did you mean 'halving'" in command("run", *QUICK, "method=halfing")[2]
    Path("own").mkdir()
    write("own/method/short.yaml", "name: halving\nsteps: 5\n")
    printed = command("run", *QUICK, "method=short", "--config-dir", "own", "--cfg", "job")[1]
    assert yaml.safe_load(printed)["method"] == {"name": "halving", "steps": 5}


def test_a_broken_or_doubled_package_is_refused(monkeypatch, command):
    install(monkeypatch, "import no_such_library")
    status, _, error = command("run", *QUICK, "method=halving")
    assert (status, "no_such_library" in error) == (2, True)
    install(monkeypatch, HALVING, package="other_kit")
    assert "Uninstall one" in command("run", *QUICK, "method=halving")[2]


def test_options_arrive_with_the_types_of_their_annotations():
    seen = {}

    @estimator
    def probe(
        job,
        count: "int" = 1,
        *,
        rate: float | None = None,
        rule: Literal["a", "b"] = "a",
        sizes: tuple[float, ...] = (1.0,),
        lambda_: int | str = 0,
        free=0,
        norm=np.linalg.norm,
        other: "NotImported" = 0,  # noqa: F821
    ):
        seen.update(locals())
        return Outcome(status="converged", pf=0.5)

    given = {"count": 1e3, "rate": 2, "sizes": np.arange(2), "lambda": "x", "free": [0.5]}
    assert rbo_dist.estimate_failure("p.yaml", probe, options=given).status == "converged"
    arrived = [seen[name] for name in ("count", "rate", "rule", "sizes", "lambda_", "free", "norm")]
    assert repr(arrived) == repr([1000, 2.0, "a", (0.0, 1.0), "x", [0.5], np.linalg.norm])
    for bad in ({"rule": "c"}, {"rate": "fast"}, {"sizes": 1}, {"norm": abs}):
        with pytest.raises(rbo_dist.InputError, match=f"method.{next(iter(bad))}"):
            rbo_dist.estimate_failure("p.yaml", probe, options=bad)


def test_a_dataclass_of_options_and_an_objection():
    @dataclass(frozen=True)
    class Options:
        share: float = 0.1

        def __post_init__(self):
            if self.share > 1:
                raise ValueError("share must be at most 1")

    @estimator(objection=lambda job, options: "too small." if options.share < 0.01 else None)
    def guess(job, options: Options):
        return Outcome(status="converged", pf=options.share)

    assert rbo_dist.estimate_failure("p.yaml", guess, options={"share": 0.3}).pf == 0.3
    for share, words in ((2, "at most 1"), (0.001, "guess does not suit problem p: too small")):
        with pytest.raises(rbo_dist.InputError, match=words):
            rbo_dist.estimate_failure("p.yaml", guess, options={"share": share})


def test_what_a_method_prints_stays_out_of_the_json(run_json):
    key = method_file(
        "print('step'); return Outcome(status='converged', x=job.upper)", head="print(1)"
    )
    assert run_json(*QUICK, key)[1][0]["cost"] == 40


@pytest.mark.parametrize("edited", ["mine.py", "helper.py"])
def test_an_edit_computes_that_methods_runs_again_and_keeps_the_old(run_json, executed, edited):
    write("helper.py", "EXTRA = 0")
    write("mine.py", "from helper import EXTRA\n" + HALVING.replace("(steps)", "(steps + EXTRA)"))
    study = [*QUICK, "method=auto,mine.py:halving", "repeats=2", "out=o"]
    first = run_json(*study)[1]
    before = rbo_dist.open_results("o")
    os.utime(edited)
    assert (run_json(*study)[1], len(executed)) == (first, 4)

    text = Path(edited).read_text()
    write(edited, text.replace("EXTRA = 0", "EXTRA = 1").replace("= 20", "= 21"))
    runs = run_json(*study)[1]
    assert [run.method.label for run in executed[4:]] == ["mine.py:halving"] * 2
    assert (runs[:2], [run["passes"] for run in runs[2:]]) == (first[:2], [21, 21])
    xr.testing.assert_identical(rbo_dist.open_results("o/earlier/1"), before)


def test_no_outdated_run_stays_where_only_part_of_the_study_is_given_again(run_json):
    run_json(*QUICK, "method=auto,mine.py:halving", "seed=3,4", "out=o")
    write("mine.py", HALVING.replace("(steps)", "(2 * steps)"))
    run_json(*QUICK, "method=mine.py:halving,auto", "seed=4,5", "out=o")
    passes = rbo_dist.open_results("o")["passes"].sel({"method": "mine.py:halving"})
    np.testing.assert_array_equal(passes, [np.nan, 40, 40])


def test_an_edit_may_change_the_shape_of_a_detail(run_json):
    for value in ("[1, 2]", "3"):
        key = method_file(
            f"return Outcome(status='converged', x=job.upper, details={{'a': {value}}})"
        )
        assert run_json(*QUICK, f"{key},auto", "out=o")[0] == 0
    assert rbo_dist.open_results("o")["a"].values[0] == 3


def test_a_notebooks_method_resumes_extends_and_is_replaced(executed):
    def study(source, **keys):
        cell = {"__name__": "__main__"}
        exec(source, cell)
        keys = {"method": ["auto", cell["halving"]], "cluster": "serial", "out": "o"} | keys
        return rbo_dist.run_study(*QUICK, report=False, **keys)

    study(HALVING, seed=[1])
    study(HALVING, seed=[2])
    assert (len(executed), rbo_dist.open_results("o").sizes["seed"]) == (4, 2)
    found = study(HALVING.replace("= 20", "= 5"), seed=[1, 2])
    assert (len(executed), found["passes"].values[1].tolist()) == (6, [5, 5])
    assert json.loads(found.attrs["axes"])["method"] == ["auto", "halving"]
