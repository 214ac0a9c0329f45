"""Every method and every dependency once, for .ci/versions to run on other versions.

The other tests cover the same ground, so pytest collects this file only when it is named.
"""

import json
import os
import shutil
import socket
import ssl
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow
import pytest
import xarray as xr
from processes import numbers
from pyarrow import parquet
from scipy import stats
from systems import bar

import rbo_dist
from rbo_dist.cluster.tls import SeparateSecurity
from rbo_dist.numerics.quadratic import Polyhedron, least_norm
from rbo_dist.sampling import kernel, ziggurat
from rbo_dist.sampling.normals import fill_with_numpy
from rbo_dist.shipped import shipped_methods
from rbo_dist.study.keys.methods import find_method

TESTS = Path(__file__).parent
PF = 0.05
BETA = stats.norm.isf(PF)
BEST = 10 + 2 * BETA
# The load's mean follows the design, since some methods take their gradients from that.
BAR = bar(
    design={"r": {"bounds": [11, 18]}},
    random={"G": {"dist": "normal", "mean": "10 - r", "std": 2}},
    failure={"breaks": "G > 0"},
    target={"pf": PF},
)
BY_BETA = BAR | {"target": {"beta": float(BETA)}}
COSTLY = bar(
    model={"python": lambda S, r: {"gap": S - r}, "outputs": ["gap"], "costly": True},
    failure={"breaks": "gap > 0"},
    target={"pf": PF},
)
PROBLEMS = {
    "active_learning": COSTLY,
    "discrete": bar(design={"r": {"values": [11, 12, 13.5, 15]}}, target={"pf": PF}),
    "linearized": COSTLY,
    "nested_form": BY_BETA,
    "outer_approximation": BY_BETA,
    "sborm": bar(target={"buffered_pf": 0.125}),  # about the same design
}
SWEEP = ["problem=beam", "method=monte_carlo", "samples=40000", "repeats=2", "engine=numpy"]


@pytest.mark.parametrize("name", shipped_methods())
def test_each_method_meets_the_closed_form(name):
    problem = PROBLEMS.get(name, BAR)
    if find_method(name).load().optimizes:
        result = rbo_dist.solve(problem, name)
        assert result.status == "converged", result.message
        assert result.cost == pytest.approx(BEST, rel=0.03)
    else:
        result = rbo_dist.estimate_failure(problem, name, design={"r": BEST})
        assert result.status == "converged", result.message
        assert result.pf == pytest.approx(PF, rel=0.25)


def test_sborm_designs_a_system():
    result = rbo_dist.solve("beam", "sborm", target=0.01, engine="numpy")
    assert result.status == "converged", result.message
    assert result.verified_buffered_pf == pytest.approx(0.01, rel=0.25)


def test_daqp_and_nnls_find_the_same_points():
    rng, free = np.random.default_rng(0), np.full(3, np.inf)
    for _ in range(500):
        normals = rng.normal(size=(6, 3))
        normals[1] = -normals[0]
        normals /= np.linalg.norm(normals, axis=1)[:, None]
        offsets = normals @ rng.normal(size=3) - [0, 0, *rng.random(4)]
        rows = [0, 2, 3, 4, 5]
        upper = np.array([offsets[0], *[np.inf] * 4])
        point = Polyhedron(-free, free, normals[rows], offsets[rows], upper).shortest()
        assert least_norm(normals, offsets) == pytest.approx(point, abs=1e-6)


def test_the_compiled_pass_gives_numpys_digits(monkeypatch):
    monkeypatch.setattr(kernel, "_WORTH_COMPILING", 0)
    compiled, plain = (
        rbo_dist.estimate_failure("beam", "monte_carlo", samples=40_000, engine=engine)
        for engine in ("compiled", "numpy")
    )
    assert (compiled.pf, compiled.buffered_pf) == (plain.pf, plain.buffered_pf)
    assert compiled.pf > 0


def test_the_compiled_normals_are_used_and_are_numpys():
    assert ziggurat._tables()
    seeds, (ours, theirs) = [bytes([n] * 16) for n in range(9)], np.zeros((2, 8, 9, 1000))
    ziggurat.fill_normals(seeds, ours, 1000)
    fill_with_numpy(seeds, theirs, 1000)
    assert np.array_equal(ours, theirs)


def test_a_study_is_stored_resumed_and_reported(command, run_json, executed):
    study = ["problem=short_column", "out=o"]
    _, first = run_json(*study, "target=2.5,3")
    status, second = run_json(*study, "target=2.5,3,3.5")
    assert (status, len(executed), second[:2]) == (0, 3, first)
    assert command("report", "o")[0] == 0
    page = Path("o/report.html").read_text(encoding="utf-8")
    assert "data:image/svg+xml" in page


def test_a_store_of_format_1_opens():
    shutil.unpack_archive(TESTS / "fixtures/format_1.zip", "o")
    runs = json.loads((TESTS / "fixtures/format_1.json").read_text())
    stored = rbo_dist.open_results("o")
    assert stored["status"].values.reshape(-1).tolist() == [run["status"] for run in runs]


def test_a_local_worker_gives_the_serial_numbers(command):
    assert command("run", *SWEEP, "--no-page", "cluster=serial", "out=serial")[0] == 0
    status, _, error = command("run", *SWEEP, "--no-page", "cluster.workers=1", "out=worker")
    assert status == 0, error
    xr.testing.assert_equal(numbers("worker"), numbers("serial"))


def test_a_job_is_written_and_its_refusal_is_told(command, monkeypatch):
    """No job starts, so that nothing here depends on the order in which processes connect."""
    for name in ("sbatch", "scancel"):
        Path(name).write_text("#!/bin/sh\necho the queue is closed >&2\nexit 1\n")
        Path(name).chmod(0o755)
    monkeypatch.setenv("PATH", os.getcwd(), prepend=os.pathsep)
    status, _, error = command("run", *SWEEP, "cluster=slurm")
    assert status != 0
    assert "the queue is closed" in error


def test_a_broken_tls_connection_leaves_the_others_alone():
    security = SeparateSecurity.temporary()
    server = security.get_listen_args("scheduler")["ssl_context"]
    client = security.get_connection_args("client")["ssl_context"]

    def connect():
        near, far = socket.socketpair()
        with ThreadPoolExecutor(1) as thread:
            accepted = thread.submit(server.wrap_socket, near, server_side=True)
            connected = client.wrap_socket(far)
        return accepted.result(), connected

    (broken, gone), (idle, peer) = connect(), connect()
    with broken, idle, peer:
        gone.close()
        with pytest.raises((BrokenPipeError, ssl.SSLEOFError)):
            broken.send(b"x")
        idle.setblocking(False)
        with pytest.raises(ssl.SSLWantReadError):
            idle.read(1)


@pytest.mark.parametrize("file", ["loads.xlsx", "loads.parquet"])
def test_rows_come_from_excel_and_parquet(file):
    loads = np.random.default_rng(0).normal(10, 2, 500)
    book = openpyxl.Workbook()
    for value in ["S", *loads.tolist()]:
        book.active.append([value])
    book.save("loads.xlsx")
    parquet.write_table(pyarrow.table({"S": loads}), "loads.parquet")
    problem = bar(random={}, data={"file": file, "columns": ["S"]})
    result = rbo_dist.estimate_failure(problem, "monte_carlo", design={"r": 12})
    assert result.pf == np.mean(loads > 12)
