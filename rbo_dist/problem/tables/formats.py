"""Picks a table's reader by the file's content, since names mislead."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from rbo_dist.errors import InputError
from rbo_dist.problem.tables.arrays import read_npy, read_parquet, read_zarr
from rbo_dist.problem.tables.excel import read_excel
from rbo_dist.problem.tables.request import Chunk, TableRequest
from rbo_dist.problem.tables.text import read_text

_READERS: dict[bytes, Callable[[TableRequest], Iterator[Chunk]]] = {
    b"PK\x03\x04": read_excel,
    b"\x93NUMPY": read_npy,
    b"PAR1\x15": read_parquet,
}
_NAMES: dict[object, str] = {
    read_excel: "xlsx",
    read_npy: "npy",
    read_parquet: "Parquet",
    read_zarr: "Zarr",
}
_OTHERS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"\x1f\x8b": "compressed with gzip",
    b"\x89HDF": "an HDF5 file",
    b"%PDF": "a PDF file",
}


def read_table(request: TableRequest) -> Iterator[Chunk]:
    """Every row of the wanted columns, as finite numbers. Raises InputError otherwise."""
    count = 0
    with reading(request):
        for values, rows in reader_of(request)(request):
            for row, column in np.argwhere(~np.isfinite(values))[:1].tolist():
                what = "missing (NaN)" if np.isnan(values[row, column]) else "infinite"
                reason = f"the value is {what}. Correct it, or delete the row."
                raise request.error(reason, rows[row], column)
            count += len(rows)
            yield values, rows
    if not count:
        raise request.error("has no rows of samples. Add them below the header.")


@contextmanager
def reading(request: TableRequest) -> Iterator[None]:
    """Whatever goes wrong in the block is an InputError that names the file."""
    reader: Callable[[TableRequest], Iterator[Chunk]] = read_text
    try:
        reader = reader_of(request)
        if request.sheet is not None and reader is not read_excel:
            raise request.error("is not an xlsx workbook. Remove 'sheet' under data.")
        yield
    except InputError:
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        if isinstance(error, OSError) and error.strerror:
            raise request.error(f"cannot be read ({error.strerror}). Check the path.") from None
        raise request.error(
            f"is damaged, or is not {_NAMES.get(reader, 'text')} ({type(error).__name__}: "
            f"{str(error)[:200]}). Save it again as CSV, xlsx, npy, Parquet or Zarr."
        ) from None


def reader_of(request: TableRequest) -> Callable[[TableRequest], Iterator[Chunk]]:
    if request.path.is_dir():
        return read_parquet if any(request.path.rglob("*.parquet")) else read_zarr
    if request.path.exists() and not request.path.is_file():
        raise request.error("is not a regular file. Save the samples to one.")
    with request.path.open("rb") as file:
        start = file.read(8)
    for mark, what in _OTHERS.items():
        if start.startswith(mark):
            raise request.error(f"is {what}. Save it as CSV, xlsx, npy, Parquet or Zarr.")
    return next((read for mark, read in _READERS.items() if start.startswith(mark)), read_text)
