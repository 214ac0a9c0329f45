"""The command as a process of its own, whose report a fork makes."""

import json
import os
import pty
import select
import subprocess
import sys
import termios
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from processes import is_alive, wait_for

from rbo_dist.operating_system import can_fork_to_another_core

pytestmark = pytest.mark.skipif(not can_fork_to_another_core(), reason="needs two cores")

RUN = ("run", "problem=beam", "target=0.01", "out=out")
SCRIPT = """
import sys
from rbo_dist.cli import main
status = main(sys.argv[1:])
print(*sorted({"dask", "matplotlib", "scipy.optimize", "xarray", "zarr"} & {*sys.modules}), status)
"""


def report():
    files = [*Path("out").glob("figures/*"), *Path("out").glob("tables/*"), Path("out/report.html")]
    return {path.name: path.read_bytes() for path in files}


def test_the_command_imports_little_and_the_report_is_the_one_it_would_make(command):
    command("init", ".")
    words = "run", "problem=problem.yaml", "out=out"
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT, *words], text=True)
    *tables, imported = printed.splitlines()
    assert imported == "0"
    forked = report()
    status, again, _ = command("report", "out")
    assert (status, again.split()) == (0, " ".join(tables).split())
    assert forked == report()
    assert {"margin.svg", "margin.pdf"} <= forked.keys()


@pytest.mark.parametrize("step", ["_import_report", "_runs_as_json", "_publish"])
def test_the_command_makes_the_report_itself_if_the_fork_is_killed(step):
    killing = f"""
import functools, os
from rbo_dist import cli
@functools.wraps(cli.{step})
def killed(*arguments, step=cli.{step}, command=os.getpid(), **options):
    return step(*arguments, **options) if os.getpid() == command else os.kill(os.getpid(), 9)
cli.{step} = killed
"""
    line = [sys.executable, "-c", killing + SCRIPT, *RUN, "--json"]
    *runs, imported = subprocess.check_output(line, text=True).splitlines()
    assert [run["status"] for run in json.loads("".join(runs))] == ["converged"]
    assert "matplotlib" in imported.split()
    assert "margin.pdf" in report()


def test_the_command_does_not_wait_for_the_forks_own_forks():
    killing = """
import os
from rbo_dist import cli
def prepare(page, usual=cli._import_report):
    usual(page)
    from rbo_dist.report import publish
    publish.finding_tables = lambda study: os.kill(os.getpid(), 9)  # while figures are drawn
cli._import_report = prepare
"""
    line = [sys.executable, "-c", killing + SCRIPT, *RUN]
    assert subprocess.check_output(line, text=True, timeout=300).count("converged") == 1
    assert "margin.pdf" in report()


def test_the_forks_errors_and_status_are_the_commands():
    Path("out").mkdir()
    Path("out/tables").write_text("in the way")
    line = [sys.executable, "-m", "rbo_dist", *RUN, "--no-page"]
    ended = subprocess.run(line, capture_output=True, text=True, check=False)
    assert (ended.returncode, ended.stdout.count("converged")) == (1, 1)
    assert "cannot write the report to" in ended.stderr
    assert "Traceback" not in ended.stderr
    coarse = [*(word.replace("=out", "=coarse") for word in line), "check_samples=10", "--strict"]
    assert subprocess.run(coarse, capture_output=True, check=False).returncode == 4


def test_a_terminal_that_stops_background_writers_lets_the_fork_print():
    reader, terminal = pty.openpty()
    modes = termios.tcgetattr(terminal)
    modes[3] |= termios.TOSTOP
    termios.tcsetattr(terminal, termios.TCSANOW, modes)
    script = f"import os; os.login_tty({terminal})\n{SCRIPT}"
    line, printed = [sys.executable, "-c", script, *RUN, "--no-page"], b""
    with subprocess.Popen(line, pass_fds=[terminal]) as process:
        os.close(terminal)
        with suppress(OSError):  # a terminal's end of file
            while select.select([reader], [], [], 120)[0] and (part := os.read(reader, 2**16)):
                printed += part
        process.kill()
    os.close(reader)
    assert b"converged" in printed
    assert b"xarray" not in printed


def test_a_killed_command_leaves_no_fork(spawn):
    process = psutil.Process(spawn(*RUN, "cluster=serial", "repeats=10000").pid)
    wait_for(Path("out/results.zarr").exists)
    (fork,) = process.children()
    process.kill()
    wait_for(lambda: not is_alive(fork))
