"""Methods from outside, as their authors write them."""

import sys
from pathlib import Path

from own_problems import write

HALVING = '''\
# mine.py
import rbo_dist

@rbo_dist.optimizer
def halving(job: rbo_dist.Job, *, steps: int = 20) -> rbo_dist.Outcome:
    """Bisection between the bounds."""
    low, high = job.lower, job.upper
    for _ in range(steps):
        middle = (low + high) / 2
        low, high = (middle, high) if job.estimate(middle).pf > job.target else (low, middle)
    return rbo_dist.Outcome(status="converged", x=high)
'''


def method_file(body, kind="optimizer", name="own.py", head=""):
    """A file whose method `f` has this one line as its body."""
    imports = f"import numpy as np\nfrom rbo_dist import *\n{head}\n"
    write(name, f"{imports}@{kind}\ndef f(job):\n    {body}\n")
    return f"method={name}:f"


def install(monkeypatch, source, package="bisect_kit", offers="halving", version="1.0"):
    """Lays a package out as pip does, in a folder that this process and its children search."""
    site = Path("site").absolute()
    site.mkdir(exist_ok=True)
    write(site / package / "__init__.py", source)
    info = site / f"{package}-{version}.dist-info"
    write(info / "METADATA", f"Metadata-Version: 2.1\nName: {package}\nVersion: {version}\n")
    write(info / "entry_points.txt", f"[rbo_dist.methods]\n{offers} = {package}:halving\n")
    monkeypatch.syspath_prepend(site)
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=":")
    monkeypatch.delitem(sys.modules, package, raising=False)
