import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numcodecs import Zstd

import rbo_dist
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
    dataset = rbo_dist.run_study(*words.split(), cluster="serial", out="out")
    if runs:
        axis = dataset["status"].dims[0]
        linked = np.arange(dataset.sizes[axis])
        dataset = dataset.assign_coords({"é.b": (axis, linked / 2), "a": (axis, linked > 0)})
    encoding = {name: {"compressors": [Zstd(1, checksum=True)]} for name in dataset.variables}
    for name, data in dataset.data_vars.items():
        encoding[name]["chunks"] = chunk_shape(data.shape, runs)
    dataset.to_zarr(
        "theirs", zarr_format=2, consolidated=True, encoding=encoding, write_empty_chunks=True
    )
    for name, content in files_of(dataset, runs):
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
