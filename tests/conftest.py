import contextlib
import json
import os
import signal
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers
from processes import SWEEP, Processes, numbers

import rbo_dist
from rbo_dist.cli import main
from rbo_dist.study import runner

# Nothing may depend on how busy the machine is.
UNTIMED = settings(deadline=None, suppress_health_check=[HealthCheck.too_slow], database=None)
settings.register_profile("quick", UNTIMED, derandomize=True, max_examples=40)
settings.register_profile("soak", UNTIMED, derandomize=False, max_examples=400)
settings.load_profile("quick")
# Hypothesis also draws the literals of whichever of our modules are imported, so the examples would
# depend on the tests that ran before. It has no public switch for that.
if hasattr(providers, "_get_local_constants"):
    providers._get_local_constants = lambda: providers._local_constants


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command(capsys):
    """Runs `rbo-dist` in this process; gives the exit status, standard output and error."""

    def call(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return call


@pytest.fixture
def run_json(command):
    """Runs a serial study; gives the exit status and the runs."""

    def call(*overrides):
        status, out, _ = command("run", "cluster=serial", "--json", "--no-page", *overrides)
        return status, json.loads(out)

    return call


@pytest.fixture
def executed(monkeypatch):
    """The runs that serial studies have computed."""
    runs, execute = [], runner.execute
    monkeypatch.setattr(runner, "execute", lambda run, rest: runs.append(run) or execute(run, rest))
    return runs


@pytest.fixture
def spawn():
    """Starts Python modules as processes in groups of their own, and ends them afterwards."""
    started = []

    def call(*arguments, module="rbo_dist", **options):
        options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | options
        line = [sys.executable, "-m", module, *map(str, arguments)]
        started.append(subprocess.Popen(line, start_new_session=True, text=True, **options))
        return started[-1]

    yield call
    for process in started:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


@pytest.fixture
def processes():
    with contextlib.closing(Processes()) as started:
        yield started


@pytest.fixture(scope="session")
def unbroken(tmp_path_factory):
    """The results of `processes.SWEEP` when nothing goes wrong."""
    return numbers(rbo_dist.run_study(*SWEEP, cluster="serial", out=tmp_path_factory.mktemp("u")))
