"""A catalogue: named rows of numbers, of which the design chooses one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from rbo_dist.errors import InputError, unknown
from rbo_dist.problem.expressions.operations import Operation
from rbo_dist.problem.tables.request import matches

MAX_ROWS = 10_000  # the tables of all rolled steel sections together have about 3,000
_COLUMN = "column "


@dataclass(frozen=True, eq=False)
class Catalogue:
    names: Sequence[str]
    columns: Mapping[str, Sequence[float]]
    # For each column that is not all numbers, what is wrong. It matters only if one is used.
    unusable: Mapping[str, str] = field(default_factory=dict)

    def lookup(self, label: str, column: str) -> Operation:
        """From a row's number to its value in a column."""
        known = [*self.columns, *self.unusable]
        if len(found := matches(column, known)) == 1:  # letter case counts as in a data file
            column = known[found[0]]
        if column in self.unusable:
            raise InputError(self.unusable[column])
        if column not in self.columns:
            raise InputError(
                f"{label}: {unknown('column', column, self.columns)} To name a column, give its "
                'heading under the catalogue\'s columns, as in columns: {W: "Wel,y (cm3)"}.'
            )
        values = np.array(self.columns[column], dtype=np.float64)
        return Operation(
            f"{_COLUMN}{label}",
            lambda row: values.take(np.rint(row).astype(np.intp), mode="clip"),
            lambda *_: 0.0,
        )


def is_lookup(operation: Operation) -> bool:
    return operation.name.startswith(_COLUMN)


def interpolated(lookup: Operation, rows: Sequence[int]) -> Operation:
    """From a place along these rows, counted from 0, to the column's value between them."""
    values = lookup.apply(np.array(rows))
    slopes = np.diff(values) if len(rows) > 1 else np.zeros(1)
    return Operation(
        f"{lookup.name} along {rows}",
        lambda place: np.interp(place, np.arange(len(rows)), values),
        lambda _, inputs, __: slopes.take(np.floor(inputs[0]).astype(np.intp), mode="clip"),
    )
