"""Hydra's ${...}, quoting, and what `out` may be."""

import json
import re
import shlex
from pathlib import Path

import pytest
from own_problems import write

from rbo_dist import InputError
from rbo_dist.study.keys.sweep import entries_from_overrides, read_sweep
from rbo_dist.study.plan import make_plan

FOLLOWS = "method.omega=${problem.constants.L}"
FOLDER = Path("Ann's site, [1]")


def plan_of(*overrides):
    folders = [FOLDER] if FOLDER.exists() else []
    return make_plan(read_sweep(entries_from_overrides(["problem=beam", *overrides]), folders))


def length(run):
    return json.loads(run.problem.source)["constants"]["L"]


def test_overrides_are_filled_in_for_each_run():
    keys = ["check_samples=${samples}", "problem.constants.L=${seed}", "method=sborm"]
    plan = plan_of(*keys, "samples=4000,5000", "seed=4,6", FOLLOWS)
    found = [(run.settings.check_samples, length(run), run.options["omega"]) for run in plan.runs]
    assert found == [(4000, 4, 4), (4000, 6, 6), (5000, 4, 4), (5000, 6, 6)]
    same = plan_of(
        "method=sborm",
        *("samples=5000", "check_samples=5000", "seed=6"),
        *("problem.constants.L=6", "method.omega=6"),
    )
    assert plan.runs[3].key == same.runs[0].key
    assert [run.key for run in make_plan(plan.sweep).runs] == [run.key for run in plan.runs]


def test_a_key_can_follow_an_interval():
    plan = plan_of("method=sborm", "problem.constants.L=interval(4,6)", "points=3", FOLLOWS)
    assert [run.options["omega"] for run in plan.runs] == [*map(length, plan.runs)]
    assert len({*map(length, plan.runs)}) == 3


def test_the_environment_is_read_and_the_shells_variables_are_left(monkeypatch):
    monkeypatch.setenv("WHO", "ann"), monkeypatch.setenv("TASK", "3")
    keys = ["cluster=slurm", "cluster.account=${oc.env:WHO}", "seed=${oc.decode:${oc.env:TASK}}"]
    plan = plan_of(*keys, "cluster.prologue=['cd ${HOME}/${seed} ${X:-a} ${#Y}']")
    assert plan.cluster.account == plan.config["cluster"]["account"] == "ann"
    assert plan.cluster.prologue == ("cd ${HOME}/3 ${X:-a} ${#Y}",)
    first = plan_of(*keys).out
    monkeypatch.setenv("TASK", "4")
    assert plan_of(*keys).out != first


def test_files_in_a_config_dir_see_the_overrides():
    write(FOLDER / "cluster/ours.yaml", "defaults: [slurm]\naccount: a${seed}")
    write(FOLDER / "method/wide.yaml", "defaults: [sborm]\nomega: ${seed}")
    plan = plan_of("cluster=ours", "seed=7", "method=wide", "out=${cluster.account}")
    assert (plan.cluster.account, plan.runs[0].options["omega"]) == ("a7", 7)
    assert plan.out == Path("a7")
    runs = plan_of("method=sborm,wide", "seed=5,6").runs
    assert [run.options["omega"] for run in runs] == [2, 2, 5, 6]
    assert [run.options["omega"] for run in plan_of("method=wide", "seed=5,6").runs] == [5, 6]
    with pytest.raises(InputError, match=r"cluster\.account: holds for the whole study"):
        plan_of("cluster=ours", "seed=1,2")


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ("samples=${nothing}", "samples: cannot fill in"),
        ("samples=${check_samples} check_samples=${samples}", "cannot fill in"),
        ("samples=${oc.env:NOT_SET_ANYWHERE}", "NOT_SET_ANYWHERE"),
        ("samples=a${", "samples: cannot fill in"),
        ("seed=1,2 samples=${seed},9", "cannot use another axis"),
        ("out=memory://study", "is a URL"),
        ("out=${oc.env:NOT_SET_ANYWHERE,s3}://bucket", "is a URL"),
    ],
)
def test_what_cannot_be_filled_in_or_written_is_refused(command, overrides, words):
    status, _, error = command("run", "problem=beam", "cluster=serial", *overrides.split())
    assert (status, words in error, [*Path().iterdir()]) == (2, True, [])


def test_the_advice_on_quoting_works():
    with pytest.raises(InputError) as refusal:
        plan_of("cluster=slurm", "cluster.directives=[--qos=long, -M other]")
    advised = shlex.split(re.search(r"quotes: (.*)$", str(refusal.value))[1])
    assert plan_of("cluster=slurm", *advised).cluster.directives == ("--qos=long", "-M other")
