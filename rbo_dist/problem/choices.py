"""The values that a discrete design variable may take."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.errors import InputError, excerpt, unknown

_ROUNDING = 1e-9  # of the distance between neighbouring values
_PRINTED = 1e-5  # of a value that was copied from a table


@dataclass(frozen=True, eq=False)
class Choices:
    values: Floats  # rising; for a catalogue, the rows' numbers
    names: Sequence[str] = ()  # of a catalogue's rows
    columns: Mapping[str, Sequence[float]] = field(default_factory=dict)

    def position(self, value: float) -> int:
        """Of the nearest value."""
        return int(np.abs(self.values - value).argmin())

    def nearest(self, value: float) -> float:
        return float(self.values[self.position(value)])

    def holds(self, value: float) -> bool:
        gap = np.diff(self.values).min(initial=abs(self.values[0]) or 1.0)
        return bool(abs(self.nearest(value) - value) <= _ROUNDING * gap)

    def text(self, value: float) -> str:
        return self.names[self.position(value)] if self.names else f"{value:.6g}"

    def row_text(self, value: float) -> str:
        """A row's numbers, as they were read."""
        row = self.position(value)
        return ", ".join(f"{name} = {own[row]:.12g}" for name, own in self.columns.items())

    def read(self, given: Any) -> float:
        """A value as a user gives it. A row goes by its name, or by its number as in `design`."""
        is_number = type(given) in (int, float)
        if self.names:
            is_row = is_number and self.holds(given)
            # Results hold a row's number as a float, and its name may be a number too.
            if (name := f"{given:g}" if is_number else str(given)) in self.names and not (
                is_row and isinstance(given, float)
            ):
                return float(self.names.index(name))
            if not is_row:
                raise InputError(unknown("row", given, self.names))
        elif not is_number:
            raise InputError(f"must be a number, not {excerpt(given)}.")
        elif abs(self.nearest(given) - given) > _PRINTED * abs(given) and not self.holds(given):
            near = self.values[np.sort(np.argsort(abs(self.values - given))[:2])]
            listed = " or ".join(f"{value:g}" for value in near)
            raise InputError(f"{given:g} is not among its values. Give {listed}, or add it.")
        return self.nearest(given)
