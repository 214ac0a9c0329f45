"""Loaded into workers. A file in their folder makes them stall or die at one run or chunk."""

import os
import signal
import time
from pathlib import Path

from rbo_dist.cluster import chunks
from rbo_dist.sampling.streams import BLOCK
from rbo_dist.study import run as runs


def dask_setup(worker):
    execute, call = runs.execute, chunks._call
    runs.execute = lambda run, **rest: _visit(f"run-{run.repeat}") or execute(run, **rest)
    chunks._call = lambda function, chunk: (
        _visit(f"block-{chunk.samples.first // BLOCK}") or call(function, chunk)
    )


def _visit(place):
    with open("visits", "a") as visits:
        visits.write(f"{place} {os.getpid()}\n")
    if Path(f"die-{place}").exists():
        os.kill(os.getpid(), signal.SIGKILL)
    if (stall := Path(f"stall-{place}")).exists():
        Path(f"{stall}.pid").write_text(str(os.getpid()))
    while stall.exists():
        time.sleep(0.05)
