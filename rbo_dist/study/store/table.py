"""A study's results in memory: one cell per run, laid out on the axes."""

import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rbo_dist.fields import FORMAT_VERSION, NAMED_DIMS, NUMBERS, TEXTS
from rbo_dist.method import Detail, Status
from rbo_dist.study.store.record import Labels, Record

if TYPE_CHECKING:
    import xarray as xr

Variables = dict[str, tuple[tuple[str, ...], Any]]  # by name, the dimensions and the values
Linked = dict[str, dict[str, list[Any]]]  # by axis, then by key


def linked_of(attributes: Mapping[str, Any]) -> Linked:
    """The values of the keys that advance together along `zip` or `hypercube`."""
    return dict(json.loads(attributes.get("linked", "{}")))


def places_of(attributes: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """For each cell of a store, its value on each axis and that of each linked key."""
    linked, rows = linked_of(attributes), []
    for axis, values in json.loads(attributes["axes"]).items():
        own = {axis: values} | linked.get(axis, {})
        rows.append([[*zip(own, row, strict=True)] for row in zip(*own.values(), strict=True)])
    return (dict(itertools.chain(*place)) for place in itertools.product(*rows))


@dataclass(frozen=True, eq=False)
class Layout:
    axes: Mapping[str, Sequence[Any]]
    keys: Sequence[str]  # of each cell's run; the last axis varies fastest
    labels: Labels
    attributes: Mapping[str, Any]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.axes.values())

    @property
    def linked(self) -> Linked:
        return linked_of(self.attributes)

    @classmethod
    def of(cls, dataset: "xr.Dataset") -> "Layout":
        labels = {d: tuple(dataset[d].values.tolist()) for d in NAMED_DIMS if d in dataset.coords}
        keys = dataset["run_key"].values.reshape(-1).tolist()
        attributes = dataset.attrs | {"format_version": FORMAT_VERSION}  # as it would be written
        return cls(json.loads(dataset.attrs["axes"]), keys, labels, attributes)


class Table:
    """Arrays are (cells, *own dimensions). One that no run has filled does not exist."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.labels = {
            dim: {n: i for i, n in enumerate(names)} for dim, names in layout.labels.items()
        }
        self.sizes = {dim: len(names) for dim, names in layout.labels.items()}
        self.cells: dict[str, list[int]] = {}
        for cell, key in enumerate(layout.keys):
            self.cells.setdefault(key, []).append(cell)
        count = len(layout.keys)
        self.arrays: dict[str, Any] = {
            "status": np.full(count, Status.PENDING.value, dtype=object),
            "message": np.full(count, "", dtype=object),
            "release": np.full(count, "", dtype=object),
            "run_key": np.array(layout.keys, dtype=object),
        }
        self.dims: dict[str, tuple[str, ...]] = dict.fromkeys(TEXTS, ())
        # Goes up whenever an array is added or grows, which the store cannot do in place.
        self.structure = 0
        self._make_room("design", Detail(("variable",), []), {"variable": ()})
        for name in NUMBERS:
            self._make_room(name, Detail((), np.nan), {})

    def put(self, key: str, record: Record) -> list[int]:
        """Returns the cells that changed."""
        cells = self.cells[key]
        for name, detail in record.values.items():
            fits = not detail.dims and name in self.arrays  # most do, and asking is the slow part
            place = () if fits else self._make_room(name, detail, record.labels)
            for cell in cells:
                self.arrays[name][cell, *place] = detail.values
        for cell in cells:
            self.arrays["status"][cell] = record.status.value
            self.arrays["message"][cell] = record.message
            self.arrays["release"][cell] = record.release
        return cells

    def shaped(self, name: str) -> Any:
        array = self.arrays[name]
        return array.reshape(self.layout.shape + array.shape[1:])

    def fields(self) -> Variables:
        axes = self.layout.axes
        return {name: ((*axes, *self.dims[name]), self.shaped(name)) for name in sorted(self.dims)}

    def coordinates(self) -> Variables:
        found: Variables = {
            k: ((k,), _coordinate(values)) for k, values in self.layout.axes.items()
        }
        for axis, columns in self.layout.linked.items():
            found |= {key: ((axis,), _coordinate(values)) for key, values in columns.items()}
        for dim in sorted({dim for dims in self.dims.values() for dim in dims}):
            named = dim in self.labels
            values = (
                np.array([*self.labels[dim]], dtype=str) if named else np.arange(self.sizes[dim])
            )
            found[dim] = (dim,), values
        return found

    def dataset(self) -> "xr.Dataset":
        import xarray as xr  # slow to import, and a new study is stored without it

        # Without `fastpath`, xarray imports Dask's arrays to see whether each is one.
        fields, coordinates = (
            {name: xr.Variable(*own, fastpath=True) for name, own in variables.items()}
            for variables in (self.fields(), self.coordinates())
        )
        return xr.Dataset(fields, coordinates, dict(self.layout.attributes))

    def _make_room(self, name: str, detail: Detail, labels: Labels) -> tuple[Any, ...]:
        """Add or grow arrays until the detail fits, and return its place within a cell."""
        positions = []
        for dim, size in zip(
            detail.dims, np.shape(detail.values) if detail.dims else (), strict=True
        ):
            if dim in NAMED_DIMS:
                known = self.labels.setdefault(dim, {})
                positions.append([known.setdefault(label, len(known)) for label in labels[dim]])
                self._grow(dim, len(known))
            else:
                positions.append(list(range(size)))
                self._grow(dim, size)
        if name not in self.arrays:
            shape = (len(self.layout.keys), *(self.sizes[dim] for dim in detail.dims))
            is_text = np.asarray(detail.values).dtype.kind in "OUT"
            self.arrays[name] = np.full(shape, "", object) if is_text else np.full(shape, np.nan)
            self.dims[name] = detail.dims
            self.structure += 1
        return np.ix_(*positions)

    def _grow(self, dim: str, size: int) -> None:
        extra = size - self.sizes.setdefault(dim, 0)
        if extra > 0:
            self.sizes[dim] = size
            self.structure += 1
            for name, dims in self.dims.items():
                if dim in dims:
                    padding = [(0, 0), *((0, extra * (own == dim)) for own in dims)]
                    empty: Any = "" if self.arrays[name].dtype == object else np.nan
                    self.arrays[name] = np.pad(self.arrays[name], padding, constant_values=empty)


def records_of(dataset: "xr.Dataset") -> Iterator[tuple[str, Record]]:
    """The runs that have ended, by key. A pending cell may be half written, and is passed over."""
    layout = Layout.of(dataset)
    rank, count = len(layout.shape), len(layout.keys)
    flat = {
        str(name): (
            tuple(map(str, data.dims[rank:])),
            data.values.reshape(count, *data.shape[rank:]),
        )
        for name, data in dataset.data_vars.items()
    }
    status, message, release, _ = (flat.pop(name)[1] for name in TEXTS)
    for cell in np.flatnonzero(status != Status.PENDING.value).tolist():
        values = {name: Detail(dims, array[cell]) for name, (dims, array) in flat.items()}
        texts = str(message[cell]), str(release[cell])
        yield (
            layout.keys[cell],
            Record(Status(status[cell]), texts[0], values, layout.labels, texts[1]),
        )


def _coordinate(values: Sequence[Any]) -> Any:
    kinds = {type(value) for value in values}
    if kinds <= {int, float} or kinds == {bool}:
        return np.array(values)
    return np.array([v if isinstance(v, str) else json.dumps(v) for v in values], dtype=str)
