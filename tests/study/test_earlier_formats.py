"""Stores that earlier releases wrote. The fixtures are never written again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import rbo_dist
from rbo_dist.fields import FORMAT_VERSION
from rbo_dist.report.runs import run_objects

FIXTURES = Path(__file__).parents[1] / "fixtures"


def assert_holds(found, expected):
    """Release 0.1.0 gave an estimate no verdict."""
    expected = [
        old | {"check": run["check"]} if old["verified_pf"] is None else old
        for run, old in zip(found, expected, strict=True)
    ]
    assert [
        {name: run[name] for name in old} for run, old in zip(found, expected, strict=True)
    ] == expected


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_store_of_each_format_opens_whole(command, version):
    shutil.unpack_archive(FIXTURES / f"format_{version}.zip", "o")
    stored = rbo_dist.open_results("o")
    assert_holds(run_objects(stored), json.loads((FIXTURES / f"format_{version}.json").read_text()))
    assert np.isfinite(stored["history_cost"].isel(iteration=0)).all()
    assert stored.attrs["format_version"] == version
    assert command("report", "o")[0] == 0


@pytest.mark.parametrize("name", ["pf", "buffered", "beta", "linearized"])
def test_a_study_of_format_1_resumes_and_extends(command, run_json, executed, name):
    """Together these studies have every method of that release."""
    shutil.unpack_archive(FIXTURES / "format_1_studies.zip")
    study, old = (
        [f"study=studies/{name}.yaml", f"out={name}"],
        json.loads(Path(f"{name}.json").read_text()),
    )
    written = xr.open_zarr(f"{name}/results.zarr").load()
    assert_holds(run_json(*study)[1], old)
    assert not executed
    xr.testing.assert_identical(xr.open_zarr(f"{name}/results.zarr").load(), written)

    status, runs = run_json(*study, "repeats=2")
    assert (status, [run.repeat for run in executed]) == (0, [1] * len(old))
    assert_holds(runs[::2], old)
    assert [run["release"] for run in runs] == ["0.1.0", rbo_dist.__version__] * len(old)
    extended = rbo_dist.open_results(name)
    same_places = extended[list(written)].reindex_like(written)
    xr.testing.assert_equal(same_places, written)
    assert extended.attrs["format_version"] == FORMAT_VERSION
    if name == "beta":
        assert command("report", name)[0] == 0
        assert "2 runs from 0.1.0" in Path(name, "report.html").read_text()


def test_a_killed_study_of_format_1_repeats_no_model_call(command, run_json, executed):
    shutil.unpack_archive(FIXTURES / "format_1_studies.zip")
    study, calls = ["study=studies/killed.yaml", "out=killed"], Path("calls.txt")
    assert len(calls.read_text().splitlines()) == 105
    assert command("report", "killed")[0] == 0
    _, runs = run_json(*study)
    assert [run["release"] for run in runs] == ["0.1.0", "0.1.0", rbo_dist.__version__]
    assert (len(executed), len(calls.read_text().splitlines())) == (1, 3 * 40)
    assert run_json(*study, "samples=40,60")[0] == 0
    made = calls.read_text().splitlines()
    assert (len(executed), len(made), len(set(made))) == (4, 3 * 60, 3 * 60)
