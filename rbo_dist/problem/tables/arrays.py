"""npy, Parquet and Zarr files, read a chunk at a time. Their rows are numbered from 1."""

from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from rbo_dist.errors import InputError
from rbo_dist.problem.tables.numbers import Cell
from rbo_dist.problem.tables.request import CHUNK_ROWS, Chunk, TableRequest


def read_npy(request: TableRequest) -> Iterator[Chunk]:
    def mapped() -> Any:
        # Mapped anew for each chunk, so that the pages already read can leave memory.
        return np.load(request.path, mmap_mode="r", allow_pickle=False)

    array = mapped()
    if not array.dtype.names:
        return _unnamed(request, array.shape, lambda rows: mapped()[rows])
    if array.ndim != 1:
        raise request.error(f"has the shape {array.shape}. Save one record per sample.")
    names = [array.dtype.names[i] for i in request.positions(array.dtype.names)]
    return _by_chunks(request, len(array), lambda rows: [mapped()[name][rows] for name in names])


def _pyarrow(request: TableRequest) -> tuple[Any, Any]:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise InputError(
            f"{request.path}: reading Parquet needs pyarrow. Install it with "
            "pip install 'rbo_dist[parquet]'."
        ) from None
    return pyarrow, parquet


def read_parquet(request: TableRequest) -> Iterator[Chunk]:
    pyarrow, parquet = _pyarrow(request)

    def numbers(column: Any) -> Any:
        if pyarrow.types.is_decimal(column.type):
            column = column.cast(pyarrow.float64())
        return column.to_numpy(zero_copy_only=False)

    first = 0
    for path in (
        sorted(request.path.rglob("*.parquet")) if request.path.is_dir() else [request.path]
    ):
        with parquet.ParquetFile(path) as file:
            header = file.schema_arrow.names
            names = [header[i] for i in request.positions(header)]
            for batch in file.iter_batches(CHUNK_ROWS, columns=list(dict.fromkeys(names))):
                yield _chunk(request, [numbers(batch[name]) for name in names], first)
                first += len(batch)


def read_zarr(request: TableRequest) -> Iterator[Chunk]:
    import zarr  # slow to import

    root = zarr.open(request.path, mode="r")
    if isinstance(root, zarr.Array):
        return _unnamed(request, root.shape, _decoded(request, root))
    header = sorted(root.array_keys())
    arrays: list[Any] = [root[header[i]] for i in request.positions(header)]
    for column, array in enumerate(arrays):
        if array.ndim != 1 or array.shape != arrays[0].shape:
            reason = f"has the shape {array.shape}. Give each array one value per sample."
            raise request.error(reason, column=column)
    readers = [_decoded(request, array) for array in arrays]
    return _by_chunks(request, arrays[0].shape[0], lambda rows: [read(rows) for read in readers])


def whole_columns(request: TableRequest, reader: object, most: int) -> dict[str, list[Cell]]:
    """The first `most` cells of every named column, as numbers or text."""
    import zarr  # slow to import

    columns: dict[str, Any] = {}
    if reader is read_parquet:
        _pyarrow(request)
        from pyarrow import dataset

        columns = dataset.dataset(request.path, format="parquet").head(most).to_pydict()
    elif reader is read_npy:
        array = np.load(request.path, mmap_mode="r", allow_pickle=False)
        columns = {name: array[name][:most].tolist() for name in array.dtype.names or ()}
    elif isinstance(root := zarr.open(request.path, mode="r"), zarr.Group):
        arrays = {name: own for name, own in sorted(root.arrays()) if own.ndim == 1}
        columns = {
            name: _decoded(request, own)(slice(most)).tolist() for name, own in arrays.items()
        }
    if not columns or len({len(column) for column in columns.values()}) > 1:
        raise request.error("needs named columns of one length. Save it with them, or as CSV.")
    return {name: [_cell(value) for value in column] for name, column in columns.items()}


def _cell(value: Any) -> Cell:
    if isinstance(value, int | float | Decimal) and not isinstance(value, bool):
        return float(value)
    text = value.decode(errors="replace") if isinstance(value, bytes) else value
    return "" if value is None else str(text)


def _decoded(request: TableRequest, array: Any) -> Callable[[slice], Any]:
    """Reads rows as xarray would: unpacked, and with NaN for a value marked as missing."""
    import xarray as xr

    if array.nchunks_initialized < array.nchunks:
        raise request.error(
            f"array '{array.basename}' lacks some of its chunks, which would read as "
            f"{array.fill_value}. Copy the store again; if those values are meant, save it with "
            "write_empty_chunks=True."
        )
    marks = {key: array.attrs[key] for key in ("scale_factor", "add_offset") if key in array.attrs}
    absent = [array.attrs.get("missing_value"), array.attrs.get("_FillValue")]
    if isinstance(absent[1], str):  # format 3 holds a float as base64
        absent[1] = xr.backends.zarr.FillValueCoder.decode(absent[1], array.dtype)
    if "_ARRAY_DIMENSIONS" in array.attrs:
        absent.append(array.fill_value)

    def read(rows: slice) -> Any:
        values = array[rows]
        if values.dtype.kind not in "fiu":
            return values
        gaps = np.isin(values, [v for mark in absent if mark is not None for v in np.ravel(mark)])
        values = np.where(gaps, np.nan, values.astype(np.float64))
        return values * marks.get("scale_factor", 1.0) + marks.get("add_offset", 0.0)

    return read


def _unnamed(
    request: TableRequest, shape: tuple[int, ...], read: Callable[[slice], Any]
) -> Iterator[Chunk]:
    """Columns are taken in order, or by numbers among which a 0 shows where counting starts."""
    width = shape[1] if len(shape) == 2 else 1
    positions = list(range(len(request.columns)))
    fits = len(positions) == width
    if all(name.isdecimal() for name in request.columns):
        positions = [int(name) for name in request.columns]
        if sorted(positions) == list(range(1, width + 1)):
            positions = [position - 1 for position in positions]
        fits = min(positions) == 0 and max(positions) < width
    if len(shape) not in (1, 2) or not fits:
        raise request.error(
            f"has the shape {shape} and no column names. It needs a row per sample, and "
            "data.columns must list a name for each of its columns in order, with the weight last."
        )
    return _by_chunks(request, shape[0], lambda rows: read(rows).reshape(-1, width).T[positions])


def _by_chunks(
    request: TableRequest, count: int, read: Callable[[slice], Sequence[Any]]
) -> Iterator[Chunk]:
    for first in range(0, count, CHUNK_ROWS):
        yield _chunk(request, read(slice(first, first + CHUNK_ROWS)), first)


def _chunk(request: TableRequest, columns: Sequence[Any], first: int) -> Chunk:
    for index, column in enumerate(columns):
        if column.dtype.kind not in "fiu" or column.ndim != 1:
            reason = f"holds {column.dtype.name} values, not real numbers. Convert it."
            raise request.error(reason, column=index)
    values = np.column_stack([np.asarray(column, dtype=np.float64) for column in columns])
    return values, first + 1 + np.arange(len(values))
