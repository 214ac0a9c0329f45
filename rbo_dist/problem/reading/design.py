"""The `design:` section: each variable's bounds, start and discrete values."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.errors import EntryError, KeyPath, excerpt
from rbo_dist.problem import entries
from rbo_dist.problem.choices import Choices
from rbo_dist.problem.design_space import OPEN_REACH, checked_start
from rbo_dist.problem.reading.catalogues import FILE_KEYS
from rbo_dist.problem.reading.scope import Scope

MAX_STEPS = 1_000_000  # of one variable; so fine a step changes no cost that samples could show
_KINDS = {"bounds": ("step",), "values": (), "catalogue": FILE_KEYS}
_SHARED_KEYS = ("start", "size", "unit")


@dataclass(frozen=True, eq=False)
class Variable:
    lower: float
    upper: float
    start: float
    choices: Choices | None = None
    is_open: tuple[bool, bool] = (False, False)


def read_design(scope: Scope) -> list[Variable]:
    """One for each element."""
    variables = []
    for name, entry in scope.sections["design"].items():
        key = ("design", name)
        if isinstance(entry, int | float):
            raise EntryError(
                key,
                "a design variable needs bounds, as in {bounds: [1, 5]}. To evaluate or start at "
                f"{entry:g}, give problem.design.{name}.start={entry:g}.",
            )
        kind = _kind(entries.mapping(entry, key), key)
        own = _bounded if kind == "bounds" else _listed
        variables += own(entries.mapping(entry, key), key, scope)
    return variables


def _kind(entry: Mapping[str, Any], key: KeyPath) -> str:
    kinds = [kind for kind in _KINDS if kind in entry]
    if len(kinds) > 1:
        raise EntryError(key, f"has both '{kinds[0]}' and '{kinds[1]}'. Keep one.")
    own = [name for kind in kinds or _KINDS for name in (kind, *_KINDS[kind])]
    entries.mapping(entry, key, (*own, *_SHARED_KEYS))
    if not isinstance(entry.get("unit") or "", str | int):
        raise EntryError((*key, "unit"), f"must be text such as mm, not {excerpt(entry['unit'])}.")
    return kinds[0] if kinds else "bounds"


def _bounded(entry: Mapping[str, Any], key: KeyPath, scope: Scope) -> list[Variable]:
    size = scope.sizes.get(str(key[1]))

    def each(value: Any, name: str) -> list[Any]:
        return [None] * (size or 1) if value is None else scope.numbers(value, (*key, name), size)

    bounds = entries.sequence(entry.get("bounds"), (*key, "bounds"), "[1, 5]", length=2)
    columns = [each(bound, "bounds") for bound in bounds]
    columns += [each(entry.get(name), name) for name in ("start", "step")]
    rows = zip(scope.elements(str(key[1])), *columns, strict=True)
    return [_variable(key, *row) for row in rows]


def _variable(
    key: KeyPath,
    name: str,
    lower: float | None,
    upper: float | None,
    start: float | None,
    step: float | None,
) -> Variable:
    is_open = (lower is None, upper is None)
    if any(is_open) and step is not None:
        reason = "steps need both bounds, to count from and to. Give them; they may be generous."
        raise EntryError((*key, "bounds"), reason)
    if lower is None or upper is None:
        if start is None:
            raise EntryError(key, "an open bound needs a 'start' of about the right size. Add it.")
        closed = [bound for bound in (lower, upper) if bound is not None]
        reach = OPEN_REACH * (max([abs(start), *(abs(start - bound) for bound in closed)]) or 1.0)
        lower = min([start, *closed]) - reach if lower is None else lower
        upper = max([start, *closed]) + reach if upper is None else upper
    if not lower < upper:
        raise EntryError(
            (*key, "bounds"),
            f"the lower bound {lower:g} must be below the upper {upper:g}. Swap them, or make "
            f"{name} a constant.",
        )
    with entries.at((*key, "start")):
        placed = checked_start((lower + upper) / 2 if start is None else start, lower, upper)
    if step is None:
        return Variable(lower, upper, placed, None, is_open)
    return _discrete(Choices(_steps(lower, upper, step, (*key, "step"))), start, key)


def _steps(lower: float, upper: float, step: float, key: KeyPath) -> Floats:
    if not 0 < step <= (upper - lower) * (1 + 1e-9):
        raise EntryError(key, f"must be above 0 and at most {upper - lower:g}, the bounds' width.")
    if (count := (upper - lower) / step) > MAX_STEPS:
        raise EntryError(key, f"gives over {MAX_STEPS:,} values. Remove it, and round the result.")
    # So that three steps of 0.1 are 0.3, as written.
    digits = max(-int(Decimal(repr(number)).as_tuple().exponent) for number in (lower, step))
    values = lower + step * np.arange(int(count + 1e-9) + 1)
    return np.asarray(np.round(values, digits) if 0 <= digits < 15 else values, dtype=np.float64)


def _listed(entry: Mapping[str, Any], key: KeyPath, scope: Scope) -> list[Variable]:
    name = str(key[1])
    if "catalogue" in entry:
        rows = scope.catalogues[name]
        choices = Choices(np.arange(len(rows.names), dtype=np.float64), rows.names, rows.columns)
    elif entry["values"] in (None, []):
        raise EntryError((*key, "values"), "is empty. List the sizes, as in [12, 16, 20].")
    else:
        listed = scope.vector(entry["values"], (*key, "values"))
        values, counts = np.unique(listed, return_counts=True)
        for value in values[counts > 1][:1]:
            raise EntryError((*key, "values"), f"lists {value:g} twice. Keep one.")
        choices = Choices(values)
    size, start = scope.sizes.get(name), entry.get("start")
    if start is not None and not choices.names:
        start = scope.numbers(start, (*key, "start"), size)
    starts = start if isinstance(start, list) else [start] * (size or 1)
    if len(starts) != (size or 1):
        raise EntryError((*key, "start"), f"has {len(starts)} elements. Give {size or 1}.")
    return [_discrete(choices, own, key) for own in starts]


def _discrete(choices: Choices, start: Any, key: KeyPath) -> Variable:
    values = choices.values
    with entries.at((*key, "start")):
        placed = values[len(values) // 2] if start is None else choices.read(start)
    return Variable(float(values[0]), float(values[-1]), float(placed), choices)
