"""The axes of a sweep: one for each list, one for the lists under `zip`, one for all intervals."""

from collections.abc import Hashable, Mapping
from typing import Any

from rbo_dist.errors import EntryError, excerpt, unknown
from rbo_dist.fields import HYPERCUBE, ZIP
from rbo_dist.study.keys.hypercube import Interval, values_of
from rbo_dist.study.keys.sweep import MAX_RUNS, Axis, Sweep

# By axis, then by key: the values along that axis. A plain axis is named after its one key.
Columns = dict[str, dict[str, tuple[Any, ...]]]

_POINTS_PER_KEY = 10  # suggested; about what tells which keys matter


def columns_of(sweep: Sweep, seed: int) -> Columns:
    """An axis of several keys stands where the first of them was given."""
    zipped, count = _zipped(sweep), _points(sweep)
    columns: Columns = {}
    for key, value in sweep.entries.items():
        if isinstance(value, Interval):
            columns.setdefault(HYPERCUBE, {})[key] = values_of(key, value, count, seed)
        elif isinstance(value, Axis):
            columns.setdefault(ZIP if key in zipped else key, {})[key] = value.values
    for axis, own in columns.items():
        if axis != HYPERCUBE:
            _refuse_repeats(axis, own)
    return columns


def rows_of(columns: Mapping[str, tuple[Any, ...]]) -> list[dict[str, Any]]:
    """The keys' values at each place of one axis."""
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _zipped(sweep: Sweep) -> list[str]:
    if (keys := sweep.entries.get("zip")) is None:
        return []
    lists = sweep.axes
    for key in keys:
        if isinstance(value := sweep.entries.get(key), Interval):
            reason = f"{key} is an interval, and intervals share an axis already. Take it out."
        elif key in ("starts", "repeats", "points"):
            reason = f"{key} is a count, with an axis of its own. Take it out."
        elif key not in sweep.entries:
            reason = f"{unknown('list', key, lists)} Each key needs its values, as in KEY=a,b."
        elif not isinstance(value, Axis):
            reason = f"{key} has a single value. Give it several, as in {key}=a,b, or take it out."
        else:
            continue
        raise EntryError(("zip",), reason)
    if len({len(lists[key]) for key in keys}) > 1:
        sizes = ", ".join(f"{key} has {len(lists[key]):,}" for key in keys)
        raise EntryError(("zip",), f"the lists differ in length: {sizes}. Make them equally long.")
    return list(keys)


def _points(sweep: Sweep) -> int:
    count = sweep.entries.get("points")
    keys = [key for key, value in sweep.entries.items() if isinstance(value, Interval)]
    if count is None:
        if keys:
            advised = _POINTS_PER_KEY * len(keys)
            raise EntryError((keys[0],), f"an interval needs points. Add points={advised}.")
        return 0
    if not keys:
        raise EntryError(
            ("points",),
            "no key has an interval. Give one, as in 'problem.constants.L=interval(4,6)', or "
            "write points=null.",
        )
    if type(count) not in (int, float) or not 1 <= count <= MAX_RUNS or count % 1:
        raise EntryError(
            ("points",), f"must be a whole number from 1 to {MAX_RUNS:,}, not {excerpt(count)}."
        )
    return int(count)


def _refuse_repeats(axis: str, columns: Mapping[str, tuple[Any, ...]]) -> None:
    seen: dict[Hashable, int] = {}
    for place, row in enumerate(zip(*columns.values(), strict=True), 1):
        identity = tuple(v if isinstance(v, int | float) or callable(v) else repr(v) for v in row)
        if (first := seen.setdefault(identity, place)) == place:
            continue
        reason = (
            f"places {first} and {place} have the same value in every list. Remove one"
            if axis == ZIP
            else "the axis lists a value twice. A comma separates values, so write 100000 or 1e5 "
            "without one"
        )
        raise EntryError((axis,), f"{reason}; use repeats=N for independent runs.")
