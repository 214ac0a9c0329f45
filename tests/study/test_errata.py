"""Stores in which release 0.1.0 counted ties as safe."""

import shlex
import shutil
from pathlib import Path

import pytest
import xarray as xr
from scipy import stats

import rbo_dist

STEP = ["problem=step.yaml", "problem.constants.k=0.5,1", "method=monte_carlo", "samples=20000"]


@pytest.fixture(autouse=True)
def stores(in_scratch_folder):
    shutil.unpack_archive(Path(__file__).parents[1] / "fixtures" / "format_1_ties.zip")


def given_command(printed):
    (line,) = [line for line in printed.splitlines() if line.startswith("rbo-dist recompute")]
    return [*shlex.split(line)[1:], "cluster=serial"]


def test_resuming_names_the_wrong_runs_and_its_command_mends_only_those(command, executed):
    before = rbo_dist.open_results("step")
    status, _, error = command("run", *STEP, "repeats=2", "out=step", "--no-page")
    words = " ".join(error.split())
    assert "(problem.constants.k=1 repeat=0; problem.constants.k=1 repeat=1) are WRONG" in words
    assert (status, executed) == (0, [])
    xr.testing.assert_identical(rbo_dist.open_results("step"), before)

    status, _, error = command(*given_command(error))
    after = rbo_dist.open_results("step")
    assert (status, len(executed), "WRONG" in error) == (0, 2, False)
    assert after["pf"].values[1].tolist() == before["pf"].values[0].tolist()
    assert after["pf"].values == pytest.approx(stats.norm.sf(1), rel=0.05)
    assert after["release"].values[:, 0].tolist() == ["0.1.0", rbo_dist.__version__]
    xr.testing.assert_identical(rbo_dist.open_results("step/earlier/1"), before)
    assert "WRONG" not in command("run", *STEP, "repeats=2", "out=step", "--no-page")[2]
    assert len(executed) == 2


def test_a_wrong_design_is_not_reported_as_met_and_needs_no_file_to_be_mended(command):
    Path("wear.yaml").unlink()
    _, out, error = command("report", "wear")
    page = Path("wear/report.html").read_text()
    assert "is WRONG" in page
    assert "meets its target" not in out + page
    assert command(*given_command(error))[0] == 0
    assert rbo_dist.open_results("wear")["cost"].item() == pytest.approx(7.76, rel=0.01)


def test_runs_on_data_are_doubted_and_need_the_same_data(command, capsys):
    rbo_dist.run_study(problem="counts.yaml", out="counts", report=False)
    error = capsys.readouterr().err
    assert "WRONG if the data" in error
    rows = Path("counts.csv").read_text()
    Path("counts.csv").write_text(rows + "3\n")
    assert command(*given_command(error))[0] == 2
    Path("counts.csv").write_text(rows)
    assert command(*given_command(error))[0] == 0
    assert rbo_dist.open_results("counts")["pf"].item() == 0.1


def test_an_equals_sign_without_ties_raises_no_alarm(command, executed):
    assert "WRONG" not in command("run", "problem=smooth.yaml", "out=smooth", "--no-page")[2]
    assert "no run is known to be wrong" in command("recompute", "smooth")[1]
    assert not executed
