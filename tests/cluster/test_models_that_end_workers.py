"""A model that ends its process costs the guilty run or call alone. Workers are restarted."""

import contextlib
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from distributed import Client
from own_problems import write
from processes import Processes, numbers, on
from systems import bar, normal

import rbo_dist

# The run with k = 2 ends its process: at once, or only in a whole pass. With k = 4, one call does.
MODEL = """
import os
import numpy as np

def f(S, k):
    if np.all(k == 2) and np.size(S) >= {least} or np.all(k == 4) and np.max(S) > 13:
        os._exit(1)
    return {{"y": S + k}}
"""
# Only a search for the design point comes so far out. What it prints must not pass for an answer.
LATE = """
import os
import numpy as np

def f(S, k):
    os.write(1, b"noise")
    if np.max(S) > 21 and (k == 2 or k == 3 and not os.path.exists({once!r})):
        open({once!r} if k == 3 else os.devnull, "w").close()
        os._exit(1)
    return {{"y": S + k}}
"""


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("w")), contextlib.closing(Processes()) as own:
        _, address = own.scheduler(allowed_failures=2)
        own.worker(address, restarts=True), own.worker(address, restarts=True)
        with Client(address, timeout=300) as client:
            client.wait_for_workers(2)
            yield client


def study(least=1, model=(), **changes):
    write("m.py", MODEL.format(least=least))
    model = {"python": "m.py:f", "outputs": ["y"], **dict(model)}
    problem = bar(constants={"k": 0}, model=model, failure={"breaks": "y > r - 10"}, **changes)
    return {"problem": write("p.yaml", problem), "method": "monte_carlo", "engine": "numpy"}


@pytest.mark.parametrize(
    ("parallel", "least", "costly"),
    [("runs", 1, False), ("chunks", 1, False), ("chunks", 1000, False), ("chunks", 1, True)],
)
def test_the_run_that_ends_its_workers_alone_fails(client, parallel, least, costly):
    np.save("rows.npy", np.random.default_rng(0).normal(10, 2, 8 if costly else 20_000))
    data = {"random": {"E": normal(0, 1)}, "data": {"file": "rows.npy", "columns": ["S"]}}
    keys = study(least, {"costly": costly}, **data) | {"report": False}
    found = rbo_dist.run_study(
        "problem.constants.k=1,2,3", client=client, parallel=parallel, out="o", **keys
    )
    guilty = found.sel({"problem.constants.k": 2})
    assert (guilty["status"], "worker" in guilty["message"].item()) == ("failed", True)
    serial = rbo_dist.run_study("problem.constants.k=1,3", cluster="serial", out="s", **keys)
    assert (serial["status"] != "failed").all()
    xr.testing.assert_equal(numbers(found).sel({"problem.constants.k": [1, 3]}), numbers(serial))


@pytest.mark.parametrize("method", ["form", "monte_carlo"])  # in the method; in the explanation
def test_a_late_crash_in_a_chunked_run_fails_it_alone_unless_it_is_chance(
    client, processes, method
):
    once = Path("crashed").absolute()
    write("m.py", LATE.format(once=str(once)))
    model = {"python": "m.py:f", "outputs": ["y"]}
    problem = write("p.yaml", bar(constants={"k": 0}, model=model, failure={"breaks": "y > 26"}))
    keys = [f"problem={problem}", f"method={method}", "samples=1000", "engine=numpy"]
    spread = ["parallel=chunks", "--no-page", *on(client.scheduler.address)]
    status, error = processes.ending(processes.command(*keys, "problem.constants.k=1,2,3", *spread))
    found = numbers("o")
    guilty = found.sel({"problem.constants.k": 2})
    assert (status, "Traceback" in error, once.exists()) == (1, False, True)
    assert (guilty["status"], "crash of the model" in guilty["message"].item()) == ("failed", True)
    serial = rbo_dist.run_study(
        *keys, "problem.constants.k=1,3", cluster="serial", out="s", report=False
    )
    assert (serial["status"] != "failed").all()
    xr.testing.assert_equal(found.sel({"problem.constants.k": [1, 3]}), numbers(serial))


def test_only_the_call_that_ends_its_workers_counts_as_a_failure(client):
    np.save("rows.npy", [1.0, 2, 3, 14, 4, 5, 6, 7])
    data = {"random": {"E": normal(0, 1)}, "data": {"file": "rows.npy", "columns": ["S"]}}
    keys = study(model={"vectorized": False, "on_error": "failure"}, target={"pf": 0.1}, **data)
    found = rbo_dist.run_study(
        "problem.constants.k=4", keys, client=client, parallel="chunks", out="o", report=False
    )
    assert found["pf"] == 1 / 8
    (errors,) = Path("o/calls").glob("*/errors.txt")
    assert errors.read_text().count("killed its worker") == 1
