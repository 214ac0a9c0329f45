import contextlib
import json
import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml
import zarr
from systems import bar, normal

import rbo_dist
from rbo_dist.shipped import shipped_methods
from rbo_dist.study.store.zarr_store import Writer, claim

QUICK = ["--no-page", "problem=beam", "method=sborm", "target=0.01", "check_samples=1000"]
ESTIMATE = ["problem=beam", "method=monte_carlo", "samples=2000"]


def files_of(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_axes_multiply_and_the_store_opens_with_plain_xarray(run_json):
    status, runs = run_json(*QUICK, "method.omega=1.5,2", "starts=3", "repeats=2", "out=o", "-m")
    stored = xr.open_zarr("o/results.zarr")
    assert status == 0
    assert dict(stored["design"].sizes) == {
        "method.omega": 2,
        "start": 3,
        "repeat": 2,
        "variable": 2,
    }
    assert stored["cost"].values.ravel().tolist() == [run["cost"] for run in runs]
    last = stored["design"].sel({"method.omega": 2, "start": 2, "repeat": 1, "variable": "mu_M"})
    assert runs[-1]["design"]["mu_M"] == float(last)
    assert json.loads(stored.attrs["config"])["method"]["theta"] == 1


def test_starts_form_a_latin_hypercube_on_shared_samples(run_json):
    _, runs = run_json(*ESTIMATE, "starts=10")
    assert sorted(int(run["design"]["mu_M"] - 500) // 100 for run in runs) == list(range(10))
    _, (alone,) = run_json(
        *ESTIMATE, *(f"problem.design.{k}.start={v!r}" for k, v in runs[3]["design"].items())
    )
    assert alone["buffered_pf"] == runs[3]["buffered_pf"]


def test_a_longer_axis_computes_only_the_new_runs(run_json, executed):
    _, first = run_json(*ESTIMATE, "problem.constants.L=4,5", "repeats=2", "out=o")
    _, second = run_json(*ESTIMATE, "problem.constants.L=range(4,7)", "repeats=3", "out=o")
    assert len(executed) == 9
    assert all(run in second for run in first)
    run_json(*ESTIMATE, "problem.constants.L=5,7", "repeats=1", "out=o")
    assert len(executed) == 10
    assert (rbo_dist.open_results("o")["status"] == "converged").sum() == 10


@pytest.mark.parametrize("change", ["seed=1", "method.spread=2", "problem.random.P.cov=0.3"])
def test_a_changed_study_neither_reuses_nor_overwrites(command, change):
    command("run", *ESTIMATE, "cluster=serial", "out=o")
    before = files_of("o")
    status, _, error = command("run", *ESTIMATE, change, "cluster=serial", "out=o")
    assert status == 2
    assert change.split("=")[0] in error
    assert files_of("o") == before


def test_an_edited_problem_file_is_noticed(command):
    for cost, expected in (("r", 0), ("2*r", 2)):
        Path("own.yaml").write_text(yaml.safe_dump(bar(cost=cost)))
        assert command("run", "problem=own.yaml", "cluster=serial", "out=o")[0] == expected


def test_a_run_that_raises_is_failed_and_the_others_go_on(run_json):
    problem = bar(constants={"c": 0}, failure={"breaks": "sqrt(S + c) > r"})
    Path("own.yaml").write_text(yaml.safe_dump(problem))
    status, runs = run_json("problem=own.yaml", "method=monte_carlo", "problem.constants.c=-10,10")
    assert (status, [run["status"] for run in runs]) == (1, ["failed", "converged"])
    assert runs[0]["pf"] is None


def test_a_run_that_does_not_converge_gives_status_3(run_json):
    assert run_json(*QUICK, "method.max_iterations=1")[0] == 3


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("sampels=10", "'samples'"),
        ("method.omgea=2", "'omega'"),
        ("method.omega=0", "at least 1"),
        ("problem.constants.l=2", "'L'"),
        ("cluster=slrum", "cluster"),
        ("samples=10", "cannot show"),
        ("samples=100,000,000", "twice"),
        ("repeats=2000000", "limit"),
        ("confidence=0.9", "method=auto"),
        ("seed", "KEY=VALUE"),
    ],
)
def test_a_bad_override_is_refused_before_anything_starts(command, override, words):
    status, _, error = command("run", *QUICK, override)
    assert status == 2
    assert words in error
    assert not Path("outputs").exists()


def test_a_study_file_finds_its_problem_and_names_its_slips(command, run_json):
    Path("work").mkdir()
    Path("work/own.yaml").write_text(yaml.safe_dump(bar()))
    study = "problem: own.yaml\nmethod: sborm\ntarget: [1e-1, 1e-2]\n"
    Path("work/study.yaml").write_text(study, encoding="utf-16")
    _, runs = run_json("study=work/study.yaml")
    assert [run["target"] for run in runs] == [0.1, 0.01]
    assert runs[0]["cost"] < runs[1]["cost"]
    Path("work/study.yaml").write_text(f"{study}repaets: 2\n")
    status, _, error = command("run", "study=work/study.yaml")
    assert status == 2
    assert "study.yaml, line 4" in error
    assert "'repeats'" in error


def test_config_dir_adds_choices_and_cfg_prints_them(command):
    Path("own/method").mkdir(parents=True)
    Path("own/method/wide.yaml").write_text("defaults: [sborm]\nomega: 5\n")
    _, out, _ = command("run", "problem=beam", "method=wide", "--config-dir", "own", "--cfg", "job")
    assert yaml.safe_load(out)["method"]["omega"] == 5
    assert "wide" in command("list", "--config-dir", "own")[1]


def test_a_second_command_on_one_folder_is_refused(command):
    with claim(Path("o")):
        status, _, error = command("run", *ESTIMATE, "cluster=serial", "out=o")
    assert status == 2
    assert "another rbo-dist command" in error


def flip_a_bit(store):
    content = bytearray((store / "pf" / "0").read_bytes())
    content[-6] ^= 1
    (store / "pf" / "0").write_bytes(content)


def set_attribute(name, value, store, consolidate=True):
    zarr.open_group(store, mode="r+").attrs[name] = value
    if consolidate:
        zarr.consolidate_metadata(store)


def another_layout(store):
    shutil.rmtree(store)
    zarr.create_group(store, zarr_format=3, attributes={"format_version": 3})


HARMS = {
    "lost chunk": (lambda store: (store / "pf" / "0").unlink(), "damaged"),
    "garbled chunk": (lambda store: (store / "pf" / "0").write_bytes(b"not numbers"), "damaged"),
    "emptied chunk": (lambda store: (store / "status" / "0").write_bytes(b""), "damaged"),
    "flipped bit": (flip_a_bit, "damaged"),
    "lost array": (lambda store: shutil.rmtree(store / "design"), "damaged"),
    "garbled metadata": (lambda store: (store / ".zmetadata").write_text("{"), "damaged"),
    "garbled config": (partial(set_attribute, "config", "{"), "damaged"),
    "newer format": (partial(set_attribute, "format_version", 99), "format 99"),
    "newer in part": (partial(set_attribute, "format_version", 99, consolidate=False), "format 99"),
    "newer layout": (another_layout, "format 3"),
}


@pytest.mark.parametrize("harm", HARMS)
def test_a_store_that_cannot_be_read_is_named_and_left_alone(command, harm):
    study = (*ESTIMATE, "repeats=2", "cluster=serial", "out=o")
    rbo_dist.run_study(*study)
    store, (damage, words) = Path("o/results.zarr"), HARMS[harm]
    damage(store)
    before = files_of("o")
    status, _, error = command("run", *study)
    assert status == 2
    assert str(store) in error
    assert words in error
    assert files_of("o") == before


@pytest.mark.parametrize("study", [QUICK[1:], [*ESTIMATE, "seed=1,2", "repeats=3"]])
def test_chunks_written_in_place_read_back_as_they_were_computed(monkeypatch, study):
    def add_after_making_room(writer, key, record):
        # Once the arrays have their shapes, the store is no longer written as a whole.
        writer._table.put(key, replace(record, values=blanks(record)))
        writer._flush()
        add(writer, key, record)

    def blanks(record):
        return {
            n: replace(d, values=np.zeros(np.shape(d.values))) for n, d in record.values.items()
        }

    add = Writer.add
    monkeypatch.setattr("rbo_dist.study.store.zarr_store._RUNS_PER_CHUNK", 2)
    monkeypatch.setattr("rbo_dist.study.store.zarr_store._FLUSH_SECONDS", 3600)
    monkeypatch.setattr(Writer, "add", add_after_making_room)
    computed = rbo_dist.run_study(*study, "cluster=serial", "out=o")
    xr.testing.assert_equal(xr.open_zarr("o/results.zarr").load(), computed)


def test_python_has_the_reach_of_the_command(run_json):
    _, runs = run_json(*QUICK, "seed=1,2")
    settings = {"target": 0.01, "check_samples": 1000}
    dataset = rbo_dist.run_study(
        problem="beam", method="sborm", seed=[1, 2], cluster="serial", out="p", **settings
    )
    assert dataset["cost"].values.tolist() == [run["cost"] for run in runs]
    assert rbo_dist.solve("beam", "sborm", seed=2, **settings).design == runs[1]["design"]
    xr.testing.assert_equal(rbo_dist.open_results("p"), dataset)
    assert Path("p/report.html").exists()


def test_all_methods_can_share_one_store():
    """A field has the same dimensions whichever method writes it."""
    random = {"S": normal(10, 2), "R": normal("r", 1)}
    modes = {"breaks": "S > R", "sags": "0.5*S > R - 5"}
    model = {"python": lambda S, R: {"gap": S - R}, "outputs": ["gap"], "vectorized": False}
    costly = {"model": model, "failure": modes | {"breaks": "gap > 0"}}
    dims, ran = {}, set()
    for target in ({"pf": 0.05}, {"pf": 0.05, "each": True}, {"buffered_pf": 0.1}, {"beta": 1.5}):
        problem = bar(
            design={"r": {"bounds": [12, 18]}}, random=random, failure=modes, target=target
        )
        for method in shipped_methods():
            given = problem | costly if method in ("linearized", "active_learning") else problem
            if method == "discrete":
                given = problem | {"design": {"r": {"values": [12, 15, 18]}}}
            with contextlib.suppress(rbo_dist.InputError):  # the method does not suit the target
                result = rbo_dist.solve(given, method, check_samples=50)
                assert result.status != "failed", (method, result.message)
                ran.add(method)
                for name, field in result.dataset.data_vars.items():
                    dims.setdefault(name, {})[field.dims] = method
    assert ran == shipped_methods().keys()
    assert {name: seen for name, seen in dims.items() if len(seen) > 1} == {}
