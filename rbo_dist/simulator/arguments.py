"""Vectors and catalogue rows as a model is given them, put together from its scalar inputs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

# One input's name; a vector's, in order; or a row's, by column.
Layout = str | Sequence[str] | Mapping[str, str | Sequence[str]]


class Row(dict[str, Any]):
    """The chosen row of a catalogue. A column is `row.W`, or `row["W"]`."""

    def __getattr__(self, column: str) -> Any:
        if column not in self:
            raise AttributeError(
                f"the catalogue has no column of numbers '{column}'; it has {', '.join(self)}"
            )
        return self[column]


def assembled(layout: Layout, inputs: Mapping[str, Any], as_arrays: bool) -> Any:
    """A vector's elements run along the last axis."""
    if isinstance(layout, str):
        return inputs[layout]
    if isinstance(layout, Mapping):
        return Row({column: assembled(own, inputs, as_arrays) for column, own in layout.items()})
    values = [inputs[name] for name in layout]
    return np.stack(np.broadcast_arrays(*values), axis=-1) if as_arrays else values


def copied(argument: Any) -> Any:
    """A function may change its arguments in place."""
    if isinstance(argument, Row):
        return Row({column: value * 1.0 for column, value in argument.items()})
    return argument * 1.0
