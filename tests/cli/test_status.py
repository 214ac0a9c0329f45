import json
import time
from dataclasses import asdict
from pathlib import Path

import pytest
import xarray as xr
from processes import Trap, numbers, on, wait_for
from stores import checked, made_up

import rbo_dist
from rbo_dist.study.heartbeat import Beat


@pytest.fixture
def status(command):
    def call():
        code, out, _ = command("status", "o", "--json")
        return json.loads(out) if code == 0 else {}

    return call


def test_a_study_on_workers_is_watched_killed_and_resumed(command, processes, status):
    study = ["problem=beam", "method=monte_carlo", "samples=500", "engine=numpy", "repeats=2"]
    study += ["problem.constants.L=interval(8,9)", "points=2", "zip=[target,seed]"]
    study += ["target=0.1,0.2", "seed=3,4"]
    trap, (_, address) = Trap("run-1"), processes.scheduler()
    running = processes.command(*study, *on(address))
    processes.worker(address)
    trap.caught()
    seen = wait_for(
        lambda: (own := status()).get("seconds_left_from") == "pace" and own["converged"] and own
    )
    assert (seen["state"], seen["command"]["pid"]) == ("running", running.pid)
    assert 0 < seen["converged"] == 8 - seen["pending"] < 8
    assert seen["seconds_left"] > 0
    assert "Time left: about" in command("status", "o")[1]
    running.kill()
    running.join()
    assert status()["state"] == "killed"
    trap.release()
    assert command("run", *study, *on(address), "--no-page")[0] == 0
    assert [status()[key] for key in ("state", "converged", "seconds_left")] == ["finished", 8, 0]
    serial = rbo_dist.run_study(*study, cluster="serial", report=False)
    xr.testing.assert_equal(numbers("o"), numbers(serial))


def test_failures_are_grouped_by_cause_and_nothing_is_written(command, status):
    text = "no answer at x={}: it ended with status {}. Its files are kept in /tmp/{} on {}."
    messages = [(-1.5, 3, "a b", "n1"), (2e-7, 139, "c", "n1"), (4.0, 3, "d7", "other")]
    runs = [{"status": "failed", "message": text.format(*own)} for own in messages]
    runs += [checked(1, [1, 1], 1e-4, seconds=s) for s in (10, 30)]
    runs += [checked(1, [1, 1], 0.5, status="infeasible"), None, None]
    made_up("problem=beam repeats=8", runs, Path("o"))
    before = {path: path.stat().st_mtime_ns for path in Path("o").rglob("*")}
    found = status()
    counts = {"converged": 2, "not_converged": 0, "infeasible": 1, "failed": 3, "pending": 2}
    assert {name: found[name] for name in counts} == counts
    assert (found["state"], found["missed"], found["seconds_left"]) == ("stopped", 1, 40)
    assert [own["runs"] for own in found["failures"]] == [["repeat=0", "repeat=2"], ["repeat=1"]]
    assert "     2  no answer at x=-1.5" in command("status", "o/results.zarr")[1]
    assert {path: path.stat().st_mtime_ns for path in Path("o").rglob("*")} == before
    assert "Give one of: o." in command("status", ".")[2]
    assert command("status", "missing")[0] == 2


@pytest.mark.parametrize(("silence", "state", "left"), [(0, "running", 25), (999, "killed", 30)])
def test_a_command_on_another_host_lives_while_it_writes(status, silence, state, left):
    made_up("problem=beam repeats=5", [checked(1, [1, 1], 1e-4)] * 2 + [None] * 3, Path("o"))
    now = time.time() - silence
    beat = Beat("elsewhere", 1, 0, runs=5, began=now - 25, advanced=now - 5, written=now, done=2)
    Path("o/.progress.json").write_text(json.dumps(asdict(beat)))
    assert (status()["state"], status()["seconds_left"]) == (state, pytest.approx(left))


def test_an_interrupted_study_is_stopped_and_not_killed(status):
    @rbo_dist.estimator
    def interrupted(job):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        rbo_dist.run_study(problem="beam", method=interrupted, cluster="serial", out="o")
    assert [status()[key] for key in ("state", "pending", "seconds_left")] == ["stopped", 1, None]
