"""A study in which release 0.2.0 wrote numbers that the program cut to 20 characters."""

import shutil
from pathlib import Path

import numpy as np

import rbo_dist

STUDY = ["problem=bar.yaml", "problem.constants.area=1e-4,1e-2", "method=monte_carlo", "samples=20"]


def test_the_wrong_run_is_named_and_only_its_misread_calls_are_made_again(command, monkeypatch):
    shutil.unpack_archive(Path(__file__).parents[1] / "fixtures" / "format_2_template.zip")
    monkeypatch.setenv("CALLS", str(Path("again.txt").absolute()))
    areas, loads = np.loadtxt("calls.txt").T
    wrong, right = rbo_dist.open_results("bar")["pf"].values
    assert wrong < right  # the two runs differ in their units alone

    error = command("run", *STUDY, "out=bar", "cluster=serial", "--no-page")[2]
    assert "1 stored run (problem.constants.area=0.0001) is WRONG if" in " ".join(error.split())
    assert not Path("again.txt").exists()

    status, _, error = command("recompute", "bar", "cluster=serial")
    assert (status, "WRONG" in error) == (0, False)
    assert rbo_dist.open_results("bar")["pf"].values.tolist() == [right, right]
    again = np.loadtxt("again.txt")
    assert {*loads[areas > 1]} <= {*again[:, 1]}
    # Another kind of processor than the fixture's rounds a few samples' `exp` the other way.
    assert len(again) - np.sum(areas > 1) < np.sum(areas < 1e-3) / 2

    shutil.rmtree("bar/results.zarr")
    assert command("run", *STUDY, "out=bar", "cluster=serial", "--no-page")[0] == 0
    assert len(np.loadtxt("again.txt")) == len(again)
