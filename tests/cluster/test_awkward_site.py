"""One real command and worker, with what the tests of each part only imitate."""

import os
import subprocess
from pathlib import Path

import xarray as xr
from own_problems import write
from processes import numbers, on
from systems import bar, normal

import rbo_dist


def test_a_narrow_console_an_apostrophe_and_interpolation_change_no_number(processes, spawn):
    _, address = processes.scheduler()
    processes.worker(address)
    name, site = "\N{GREEK SMALL LETTER SIGMA}", Path("Ann's site")
    problem = write("p.yaml", bar(random={name: normal(10, 2)}, failure={name: f"{name} > r"}))
    write(site / "method/wide.yaml", "defaults: [sborm]\nomega: ${seed}")
    keys = [f"problem={problem}", "seed=3", "samples=2000", "engine=numpy"]
    own = ["method=wide", "check_samples=${samples}", "--config-dir", site, "--no-page"]
    console = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "encoding": "cp1252"}
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    running = spawn("run", *keys, *own, *on(address), env=environment, **console)
    printed = running.stdout.read()
    assert (running.wait(), "mean of ?" in printed) == (0, True), printed
    plain = ["method=sborm", "method.omega=3", "check_samples=2000"]
    serial = rbo_dist.run_study(*keys, *plain, cluster="serial", out="s", report=False)
    assert serial["status"] == "converged"
    xr.testing.assert_equal(numbers("o"), numbers(serial))
