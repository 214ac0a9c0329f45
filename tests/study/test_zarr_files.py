import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numcodecs import Zstd

from rbo_dist.study.keys.sweep import entries_from_overrides, read_sweep
from rbo_dist.study.plan import make_plan
from rbo_dist.study.runner import Runner
from rbo_dist.study.store.zarr_files import chunk_shape, files_of

ESTIMATE = "problem=form_example_1 method=form"


@pytest.mark.parametrize(
    ("words", "runs"),
    [
        (ESTIMATE, ()),
        ("problem=beam target=0.01,0.02,0.03 method=auto,sborm samples=4000", (2, 2)),
    ],
)
def test_the_files_are_those_that_xarray_writes(words, runs):
    entries = entries_from_overrides([*words.split(), "cluster=serial", "out=out"])
    table = Runner(quiet=True).table(make_plan(read_sweep(entries, [])))
    if runs:
        axis, values = next(iter(table.layout.axes.items()))
        places = np.arange(len(values))
        linked = json.dumps({axis: {"é.b": (places / 2).tolist(), "a": (places > 0).tolist()}})
        table.layout = replace(
            table.layout, attributes=table.layout.attributes | {"linked": linked}
        )
    dataset = table.dataset()
    encoding = {name: {"compressors": [Zstd(1, checksum=True)]} for name in dataset.variables}
    for name, data in dataset.data_vars.items():
        encoding[name]["chunks"] = chunk_shape(data.shape, runs)
    dataset.to_zarr(
        "theirs", zarr_format=2, consolidated=True, encoding=encoding, write_empty_chunks=True
    )
    for name, content in files_of(table, runs):
        (path := Path("ours", name)).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    ours, theirs = (
        {path.relative_to(top): path for path in Path(top).rglob("*") if path.is_file()}
        for top in ("ours", "theirs")
    )
    assert ours.keys() == theirs.keys()
    for name in (name for name in ours if name.name == ".zarray"):
        assert json.loads(ours[name].read_text()) == json.loads(theirs[name].read_text())
    for consolidated in (True, False):
        opened = xr.open_zarr("ours", chunks=None, consolidated=consolidated)
        xr.testing.assert_identical(opened, xr.open_zarr("theirs", chunks=None))
