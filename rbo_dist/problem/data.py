"""The `data:` section: a table whose rows are samples."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rbo_dist import attachments
from rbo_dist.arrays import Floats
from rbo_dist.errors import EntryError, excerpt
from rbo_dist.problem import entries
from rbo_dist.problem.tables.formats import read_table
from rbo_dist.problem.tables.request import CHUNK_ROWS, TableRequest

_KEYS = ("file", "columns", "weight", "holdout", "sheet", "decimal")


@dataclass(frozen=True)
class Data:
    """A table that has been read: an attachment of float64 rows, with the weight last."""

    digest: str
    names: tuple[str, ...]
    rows: int
    weighted: bool
    holdout: float

    @classmethod
    def of(cls, attached: Mapping[str, Any]) -> "Data":
        return cls(**{**attached, "names": tuple(attached["names"])})

    def read(self, first: int, count: int) -> Floats:
        """(rows, columns)."""
        width = len(self.names) + self.weighted
        raw = attachments.find(self.digest).read(8 * width * first, 8 * width * count)
        return np.frombuffer(raw, dtype="<f8").reshape(-1, width)

    def chunks(self) -> Iterator[Floats]:
        return (self.read(first, CHUNK_ROWS) for first in range(0, self.rows, CHUNK_ROWS))

    def overview(self) -> Floats:
        """Each variable's least value, weighted mean and greatest value, (variables, 3)."""
        size = len(self.names)
        least, greatest = np.full(size, np.inf), np.full(size, -np.inf)
        total, weight = np.zeros(size), 0.0
        for chunk in self.chunks():
            values = chunk[:, :size]
            weights = chunk[:, -1] if self.weighted else np.ones(len(chunk))
            least, greatest = np.minimum(least, values.min(0)), np.maximum(greatest, values.max(0))
            total, weight = total + weights @ values, weight + weights.sum()
        return np.column_stack([least, total / weight, greatest])


def column_names(entry: Any) -> dict[str, str]:
    """Each variable's column."""
    entry = entries.mapping(entry, ("data",), _KEYS)
    return entries.labelled_names(
        entry.get("columns"), ("data", "columns"), '[P, M] or {P: "Load (kN)"}'
    )


def attach_data(entry: dict[str, Any], folder: Path) -> tuple[dict[str, Any], list[str]]:
    """Reads the table. Returns `Data`'s fields, and notes."""
    columns = column_names(entry)
    if not isinstance(entry.get("file"), str):
        raise EntryError(("data", "file"), "give the table's path, as in 'file: loads.csv'.")
    if entry.get("decimal") not in (None, ".", ","):
        raise EntryError(("data", "decimal"), 'must be "." or ",", in quotes.')
    holdout = entry.get("holdout") or 0
    if isinstance(holdout, bool) or not isinstance(holdout, int | float) or not 0 <= holdout < 1:
        raise EntryError(
            ("data", "holdout"), f"must be a share of the rows such as 0.2, not {excerpt(holdout)}."
        )
    path = entries.path(entry["file"], folder)
    weight, sheet = (None if entry.get(k) is None else str(entry[k]) for k in ("weight", "sheet"))
    wanted = (*columns.values(), *([] if weight is None else [weight]))
    with entries.at(("data", "file")):
        request = TableRequest(path, wanted, sheet, entry.get("decimal"))
        digest, notes = _read_once(request, weight is not None)
    fields = {
        "digest": digest,
        "names": list(columns),
        "rows": attachments.find(digest).size // (8 * len(wanted)),
        "weighted": weight is not None,
        "holdout": holdout,
    }
    return fields, notes


_READ: dict[Any, tuple[str, list[str]]] = {}


def _read_once(request: TableRequest, weighted: bool) -> tuple[str, list[str]]:
    """A sweep builds many problems from one file, and parsing takes far longer than hashing."""
    identity = (request, weighted, attachments.fingerprint(request.path))
    if identity not in _READ:
        _READ[identity] = attachments.keep(_checked_bytes(request, weighted)), request.notes
    return _READ[identity]


def _checked_bytes(request: TableRequest, weighted: bool) -> Iterator[bytes]:
    total, last = 0.0, len(request.columns) - 1
    for values, rows in read_table(request):
        if weighted:
            for row in rows[values[:, -1] < 0][:1]:
                raise request.error("a weight cannot be negative. Correct it.", row, last)
            total += sum(values[:, -1].tolist())
        # Adding 0 turns -0 into 0, so that equal numbers have equal digests.
        yield (values + 0.0).astype("<f8").tobytes()
    if weighted and not 0 < total < math.inf:
        raise request.error(f"the weights add up to {total:g}. Correct them.", column=last)
