"""The default cluster starts its workers only for work that repays them."""

from pathlib import Path

import pytest
import yaml
from processes import numbers
from systems import bar

import rbo_dist
from rbo_dist.cluster import settings
from rbo_dist.study import runner, without_workers
from rbo_dist.study.keys.sweep import entries_from_overrides, read_sweep
from rbo_dist.study.plan import make_plan

SWEEP = ("problem=beam", "method=sborm", "target=0.01", "repeats=4")
ALONE, TWO = "Cluster: this process alone", "Cluster: 2 local workers."


@pytest.fixture
def clusters(command, monkeypatch):
    """Runs a study on two cores. Gives its lines on the cluster, and if it has serial digits."""
    monkeypatch.setattr(settings, "usable_cores", lambda: 2)

    def call(*words):
        status, _, said = command("run", *words, "--no-page", "out=own")
        serial = rbo_dist.run_study(*words, cluster="serial", out="serial")
        assert status == 0
        assert numbers(rbo_dist.open_results("own")).equals(numbers(serial))
        return [line[: len(ALONE)] for line in said.splitlines() if line.startswith("Cluster")]

    return call


def test_a_short_study_starts_none(clusters, monkeypatch):
    monkeypatch.setattr(without_workers, "_START_SECONDS", 1e9)
    assert clusters(*SWEEP[:3], "samples=20000,2100000") == [ALONE]  # the larger one on threads


def test_a_long_run_is_given_up_for_the_workers_when_others_wait(clusters, monkeypatch):
    monkeypatch.setattr(without_workers, "_START_SECONDS", 0.0)
    assert clusters(*SWEEP) == [TWO]


def test_a_single_run_needs_them_only_for_large_passes(clusters, monkeypatch, command):
    monkeypatch.setattr(without_workers, "_START_SECONDS", 0.0)
    monkeypatch.setattr(without_workers, "_WORTH_SHARING", 1e6)
    assert ALONE in command("run", *SWEEP[:3], "--no-page", "out=small")[2]
    assert clusters(*SWEEP[:3], "samples=2000000") == [TWO]


def plan_of(*words):
    return make_plan(read_sweep(entries_from_overrides([*words, "out=out"]), []))


@pytest.mark.parametrize(
    ("seconds", "runs", "cores", "made"),
    [(0.3, 10, 2, 10), (0.3, 100, 2, 4), (3, 4, 2, 4), (3, 4, 8, 1), (3, 100, 1, 100)],
)
def test_the_runs_so_far_tell_whether_the_rest_repay_them(monkeypatch, seconds, runs, cores, made):
    left = without_workers.deque(plan_of(*SWEEP[:3], f"repeats={runs}").runs)

    class Clock:
        monotonic = staticmethod(lambda: seconds * (runs - len(left)))

    monkeypatch.setattr(without_workers, "time", Clock)
    here = without_workers.while_quicker_here(
        left, lambda *_: None, runner.Resources(), lambda: cores
    )
    assert (len([*here]), len(left)) == (made, runs - made)


@pytest.mark.parametrize(
    "word", ["cluster.workers=2", "parallel=runs", "method=own.py:own", "problem=model.yaml"]
)
def test_workers_that_are_asked_for_or_run_the_users_code_are_always_started(word):
    Path("own.py").write_text(
        "import rbo_dist\n@rbo_dist.optimizer\ndef own(job): ...\ndef f(r): return {'y': r}"
    )
    model = {"python": "own.py:f", "outputs": ["y"]}
    Path("model.yaml").write_text(
        yaml.safe_dump(bar() | {"model": model, "failure": {"m": "y < S"}})
    )
    Path("plain.yaml").write_text(yaml.safe_dump(bar()))
    problem = [] if word.startswith("problem") else ["problem=plain.yaml"]
    assert without_workers.may_do_without_workers(plan_of("problem=plain.yaml"))
    assert not without_workers.may_do_without_workers(plan_of(*problem, word))
