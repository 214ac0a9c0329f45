"""The Zarr store, which can be opened at every moment, whenever its writer is killed.

Values go in by atomic writes of chunks, with `status` last. A change of shape is written as a
whole new store beside the old one, and the two folders then trade places in one step. Each
step is synced to disk before the next, so that a power cut is no worse than a kill.
"""

import itertools
import json
import math
import os
import queue
import shutil
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rbo_dist.durable import replace_files, sync_all, sync_tree
from rbo_dist.errors import InputError, StudyError
from rbo_dist.fields import FORMAT_VERSION, NUMBERS, STORE_NAME, TEXTS
from rbo_dist.locks import STALE_SECONDS, Locked, locked
from rbo_dist.method import Status
from rbo_dist.operating_system import exchange
from rbo_dist.study.store.record import Record
from rbo_dist.study.store.table import Table
from rbo_dist.study.store.zarr_files import (
    chunk_indices,
    chunk_name,
    chunk_shape,
    encoded_chunk,
    files_of,
)

if TYPE_CHECKING:
    import xarray as xr

_RUNS_PER_CHUNK = 1024
_FLUSH_SECONDS = 2.0
# The writer rests this many times as long as it worked, since it shares a core with the study.
_REST = 9
_NEXT, _PREVIOUS, _PARTIAL = ".results.next", ".results.previous", ".results.chunk"
_EARLIER = "earlier"


def open_results(out: str | os.PathLike[str]) -> "xr.Dataset":
    """Load the results in the folder `out` (or the store itself) into memory.

    A store of any earlier release opens, also while its study is running. One that is damaged
    raises `InputError`.
    """
    import xarray as xr  # slow to import, and a new study is stored without it

    path = Path(out).expanduser()
    if path.suffix != ".zarr":
        path = path / STORE_NAME
    if not path.exists():
        raise InputError(f"{path}: no results here. Give the folder that a study's 'out' named.")
    if (version := _stated_version(path)) > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format {version}, and this rbo_dist reads up to {FORMAT_VERSION}. It was "
            "left as it is. Upgrade rbo_dist."
        )
    while True:
        folder = _identity(path)
        try:
            dataset: xr.Dataset = xr.open_zarr(path, chunks=None, consolidated=True)
            dataset.variables["status"].load()  # first, because a running study writes it last
            _check_whole(path, dataset.load())
            if dataset.attrs["format_version"] == 1:
                _add_releases(dataset)
            if _identity(path) == folder:
                return dataset
        except Exception as error:  # each codec has errors of its own
            if _identity(path) == folder:
                raise InputError(
                    f"{path}: damaged, or not a store of rbo_dist ({type(error).__name__}: "
                    f"{error}). It was left as it is. Restore it from a copy, or choose another "
                    "out."
                ) from None


def _add_releases(dataset: "xr.Dataset") -> None:
    """Format 1 names only the release that last wrote the store."""
    release = json.loads(dataset.attrs["versions"])["rbo_dist"]
    status = dataset["status"]
    values = np.where(status.values == Status.PENDING.value, "", release).astype(object)
    dataset["release"] = (status.dims, values)


def _identity(path: Path) -> tuple[int, int] | None:
    """Changes when a running study puts a new store in this one's place."""
    try:
        return (status := path.stat()).st_ino, status.st_mtime_ns
    except OSError:
        return None


def _stated_version(path: Path) -> int:
    """Read without Zarr, which may be unable to open a later format."""
    places = {".zattrs": (), ".zmetadata": ("metadata", ".zattrs"), "zarr.json": ("attributes",)}
    versions = [0]
    for name, keys in places.items():
        with suppress(OSError, ValueError, LookupError, TypeError):
            content = json.loads((path / name).read_bytes())
            versions.append(int(reduce(getitem, keys, content)["format_version"]))
    return max(versions)


def _check_whole(path: Path, dataset: "xr.Dataset") -> None:
    """Zarr reads a lost chunk as empty values, which would pass for results."""
    for name in (*TEXTS, "design", *NUMBERS):
        if name not in dataset and (name, dataset.attrs["format_version"]) != ("release", 1):
            raise KeyError(name)
    if dataset.attrs["format_version"] not in range(1, FORMAT_VERSION + 1):
        raise ValueError("its format_version is not a known one")
    axes, *_ = [dict(json.loads(dataset.attrs[name])) for name in ("axes", "config", "problems")]
    if [(k, len(values)) for k, values in axes.items()] != [*dataset["status"].sizes.items()]:
        raise ValueError("its axes do not match its arrays")
    for status in set(dataset["status"].values.reshape(-1)):
        Status(status)
    # Before 2026.9, xarray does not tell the chunks of an array of text.
    metadata = json.loads((path / ".zmetadata").read_bytes())["metadata"]
    for key, data in dataset.variables.items():
        present = set(os.listdir(path / str(key)))
        for index in chunk_indices(data.shape, metadata[f"{key}/.zarray"]["chunks"]):
            if (chunk := chunk_name(index)) not in present:
                raise FileNotFoundError(f"{key}/{chunk}")


@contextmanager
def claim(out: Path) -> Iterator[None]:
    """Be the only writer in `out`. The lock ends with this process, even if that is killed."""
    with ExitStack() as stack:
        try:
            out.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(out / ".lock"))
        except Locked as held:
            text = "another rbo-dist command is writing here. Wait for it, or choose another out."
            if held.marker:
                text += (
                    f" If it was killed on another machine, wait {STALE_SECONDS:g} seconds or "
                    f"delete {held.marker}."
                )
            raise InputError(f"{out}: {text}") from None
        except OSError as error:
            raise InputError(
                f"{out}: cannot write here ({error.strerror}). Choose another out."
            ) from None
        if (out / _PREVIOUS).exists() and not (out / STORE_NAME).exists():
            (out / _PREVIOUS).rename(out / STORE_NAME)
        yield


def keep_copy(out: Path) -> Path:
    """Copies the store to a new numbered folder, before some of its results are replaced."""
    folder = next(
        path for n in itertools.count(1) if not (path := out / _EARLIER / str(n)).exists()
    )
    try:
        shutil.rmtree(out / _NEXT, ignore_errors=True)
        shutil.copytree(out / STORE_NAME, out / _NEXT / STORE_NAME)
        folder.parent.mkdir(exist_ok=True)
        sync_tree(out / _NEXT)
        (out / _NEXT).rename(folder)
        sync_all([folder.parent, out])
    except OSError as error:
        shutil.rmtree(out / _NEXT, ignore_errors=True)
        raise StudyError(
            f"cannot write to {out} ({error.strerror or error}). Free some space there."
        ) from None
    return folder


class Writer:
    """Writes records from a thread of its own, so that none waits for the end of a long run."""

    def __init__(self, out: Path, table: Table) -> None:
        self._out, self._table = out, table
        self._chunks = _runs_of_a_chunk(table.layout.shape)
        self._structure = -1
        self._arrived: queue.SimpleQueue[tuple[str, Record]] = queue.SimpleQueue()
        self._closing = threading.Event()
        self._error: BaseException | None = None
        self._thread = threading.Thread(target=self._keep_writing, name="store", daemon=True)

    def __enter__(self) -> "Writer":
        self._flush()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join()
        self._raise_error()

    def add(self, key: str, record: Record) -> None:
        self._raise_error()
        self._arrived.put((key, record))

    def _raise_error(self) -> None:
        if self._error:
            raise self._error

    def _keep_writing(self) -> None:
        pause, last = _FLUSH_SECONDS, False
        try:
            while not last:
                last = self._closing.wait(pause)
                began = time.monotonic()
                self._flush()
                pause = max(_FLUSH_SECONDS, _REST * (time.monotonic() - began))
        except Exception as error:
            self._error = error

    def _flush(self) -> None:
        cells = []
        for _ in range(self._arrived.qsize()):
            cells += self._table.put(*self._arrived.get())
        try:
            if self._structure != self._table.structure:
                self._write_whole()
            else:
                self._write_cells(cells)
        except OSError as error:
            raise StudyError(
                f"cannot write to {self._out} ({error.strerror or error}). Free some space there."
            ) from None

    def _write_cells(self, cells: list[int]) -> None:
        shape = self._table.layout.shape
        places = np.unravel_index(np.array(cells, dtype=int), shape) if shape else ()
        indices = np.array(places, dtype=int).reshape(len(shape), len(cells)).T // self._chunks
        for chunk in sorted({tuple(map(int, index)) for index in indices}):
            names = self._table.arrays.keys() - {"run_key", "status"}
            for group in (names, ["status"]):
                files = dict(filter(None, (self._encoded(name, chunk) for name in group)))
                replace_files(files, self._out / _PARTIAL)

    def _encoded(self, name: str, chunk: tuple[int, ...]) -> tuple[Path, bytes] | None:
        values = self._table.shaped(name)
        if not values.size:
            return None
        index = chunk + (0,) * (values.ndim - len(chunk))
        content = encoded_chunk(values, chunk_shape(values.shape, self._chunks), index)
        return self._out / STORE_NAME / name / chunk_name(index), content

    def _write_whole(self) -> None:
        path, fresh = self._out / STORE_NAME, self._out / _NEXT
        shutil.rmtree(fresh, ignore_errors=True)
        try:
            for name, content in files_of(self._table, self._chunks):
                (fresh / name).parent.mkdir(parents=True, exist_ok=True)
                (fresh / name).write_bytes(content)
            sync_tree(fresh)
            _replace_folder(fresh, path, self._out / _PREVIOUS)
        finally:
            shutil.rmtree(fresh, ignore_errors=True)
        self._structure = self._table.structure


def _runs_of_a_chunk(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Runs that follow each other share a chunk."""
    chunks: list[int] = []
    for size in reversed(shape):
        chunks.insert(0, max(min(size, _RUNS_PER_CHUNK // math.prod(chunks)), 1))
    return tuple(chunks)


def _replace_folder(fresh: Path, path: Path, spare: Path) -> None:
    if not (path.exists() and exchange(fresh, path)):
        # Some file systems, such as NFS, cannot. `claim` mends a kill between these renames.
        if path.exists():
            shutil.rmtree(spare, ignore_errors=True)
            path.rename(spare)
        fresh.rename(path)
    sync_all([path.parent, path.absolute().parent.parent])  # before the old store is deleted
    shutil.rmtree(spare, ignore_errors=True)
