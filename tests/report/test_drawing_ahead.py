"""The command as a process of its own, which has its figures drawn by others."""

import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from processes import is_alive, wait_for

from rbo_dist.operating_system import CAN_FORK, usable_cores

pytestmark = pytest.mark.skipif(not CAN_FORK or usable_cores() < 2, reason="needs two cores")

RUN = ("run", "problem=beam", "target=0.01", "out=out")
SCRIPT = """
import sys
from rbo_dist.cli import main
status = main(sys.argv[1:])
print(*sorted({"distributed", "matplotlib", "zarr"} & {*sys.modules}), status)
"""


def figures():
    return {path.name: path.read_bytes() for path in Path("out/figures").iterdir()}


def test_the_command_imports_little_and_the_figures_are_those_it_would_draw(command):
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT, *RUN], text=True)
    assert printed.splitlines()[-1] == "0"
    ahead = figures()
    assert command("report", "out")[0] == 0
    assert ahead == figures()
    assert {"margin.svg", "margin.pdf"} <= ahead.keys()


def test_the_command_draws_them_itself_if_the_drawer_is_killed():
    killing = """
from rbo_dist.report import publish
import psutil
def killed(*arguments, publish=publish.publish_study, **options):
    for child in psutil.Process().children():
        child.kill()
    return publish(*arguments, **options)
publish.publish_study = killed
"""
    # NumPy is imported by now, so the command must be told that the process is its own.
    script = killing + SCRIPT.replace(
        "status = main(sys.argv[1:])",
        "from rbo_dist import cli; options = cli._parser().parse_args(); "
        "options.owns_process = True; status = int(options.handler(options))",
    )
    printed = subprocess.check_output([sys.executable, "-c", script, *RUN], text=True)
    assert printed.splitlines()[-1] == "matplotlib 0"
    assert "margin.pdf" in figures()


def test_a_killed_command_leaves_no_drawer(spawn):
    process = psutil.Process(spawn(*RUN, "cluster=serial", "repeats=10000").pid)
    wait_for(Path("out/results.zarr").exists)
    (drawer,) = process.children()
    process.kill()
    wait_for(lambda: not is_alive(drawer))
