"""A table as the files of Zarr's format 2, which has text and consolidated metadata.

They are what `xarray.Dataset.to_zarr` writes, and xarray reads them. But that takes ten times as
long, and importing xarray, Zarr and Dask for it is a quarter of a small study.
"""

import itertools
import json
from collections.abc import Iterator
from typing import Any

import numpy as np
from numcodecs import VLenUTF8, Zstd

from rbo_dist.study.store.table import Table, Variables

Shape = tuple[int, ...]

# Without a checksum, a flipped bit would read as another number.
_CODEC = Zstd(level=1, checksum=True)


def files_of(table: Table, runs: Shape) -> Iterator[tuple[str, bytes]]:
    """Each file's path in the store, and its bytes. `runs` is a chunk's shape on the axes."""
    metadata: dict[str, Any] = {
        ".zgroup": {"zarr_format": 2},
        ".zattrs": dict(table.layout.attributes),
    }
    coordinates = table.coordinates()
    for name, (dims, values) in (table.fields() | coordinates).items():
        attributes: dict[str, Any] = {"_ARRAY_DIMENSIONS": dims}
        is_field = name not in coordinates
        chunks = chunk_shape(values.shape, runs if is_field else ())
        if is_field and (linked := _linked_coordinates(coordinates, dims)):
            attributes["coordinates"] = linked
        metadata[f"{name}/.zarray"] = _array_metadata(values, chunks)
        metadata[f"{name}/.zattrs"] = attributes
        for index in chunk_indices(values.shape, chunks):
            yield f"{name}/{chunk_name(index)}", encoded_chunk(values, chunks, index)
    for path, content in metadata.items():
        yield path, json.dumps(content, indent=2).encode()
    yield ".zmetadata", json.dumps({"metadata": metadata, "zarr_consolidated_format": 1}).encode()


def chunk_shape(shape: Shape, runs: Shape) -> Shape:
    return runs + tuple(max(size, 1) for size in shape[len(runs) :])


def chunk_indices(shape: Shape, chunks: Shape) -> Iterator[Shape]:
    return itertools.product(*(range(-(-n // c)) for n, c in zip(shape, chunks, strict=True)))


def chunk_name(index: Shape) -> str:
    return ".".join(map(str, index)) or "0"


def encoded_chunk(values: Any, chunks: Shape, index: Shape) -> bytes:
    part = values[*(slice(i * c, (i + 1) * c) for i, c in zip(index, chunks, strict=True)), ...]
    is_text = values.dtype == object
    if part.shape != chunks:  # at an edge, which only fields have
        whole = np.full(chunks, "" if is_text else np.nan, values.dtype)
        whole[tuple(map(slice, part.shape))] = part
        part = whole
    if is_text:  # its codec refuses NumPy's own strings
        return bytes(_CODEC.encode(VLenUTF8().encode(np.array([*map(str, part.flat)], object))))
    return bytes(_CODEC.encode(part.tobytes()))


def _array_metadata(values: Any, chunks: Shape) -> dict[str, Any]:
    return {
        "shape": values.shape,
        "chunks": chunks,
        "dtype": values.dtype.str,
        "fill_value": "NaN" if values.dtype.kind == "f" else None,
        "order": "C",
        "filters": [VLenUTF8().get_config()] if values.dtype == object else None,
        "dimension_separator": ".",
        "compressor": _CODEC.get_config(),
        "zarr_format": 2,
    }


def _linked_coordinates(coordinates: Variables, dims: tuple[str, ...]) -> str:
    """Those that are no dimension themselves, by the CF convention."""
    along = {name: own[0] for name, (own, _) in coordinates.items()}
    return " ".join(sorted(name for name, dim in along.items() if name != dim and dim in dims))
