"""Gradients at many points, where each function depends on few of the variables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rbo_dist.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class SparseGradients:
    """Compressed rows: function f has the entries from `starts[f]` up to `starts[f + 1]`."""

    starts: Indices  # (functions + 1,)
    variables: Indices  # (entries,)
    values: Floats  # (entries, points)

    @classmethod
    def of(cls, derivatives: Sequence[Mapping[int, Any]], points: int) -> "SparseGradients":
        """From each function's derivatives by variable, which are numbers or (points,)."""
        entries = [entry for own in derivatives for entry in sorted(own.items())]
        values = np.empty((len(entries), points))
        for row, (_, derivative) in enumerate(entries):
            values[row] = derivative
        starts = np.cumsum([0, *map(len, derivatives)], dtype=np.int64)
        return cls(starts, np.array([variable for variable, _ in entries], dtype=np.int64), values)

    @classmethod
    def of_dense(cls, gradients: Floats) -> "SparseGradients":
        """From (functions, points, variables)."""
        rows = [{i: row for i, row in enumerate(own.T) if row.any()} for own in gradients]
        return cls.of(rows, gradients.shape[1])

    @property
    def functions(self) -> Indices:
        """Of each entry."""
        return np.arange(len(self.starts) - 1).repeat(self.starts[1:] - self.starts[:-1])

    def dense(self, size: int) -> Floats:
        """(functions, points, variables), with the points side by side in memory."""
        gradients = np.zeros((len(self.starts) - 1, size, self.values.shape[1]))
        gradients[self.functions, self.variables] = self.values
        return gradients.transpose(0, 2, 1)

    def times(self, factors: Floats) -> "SparseGradients":
        return replace(self, values=self.values * factors[self.functions, None])

    def norms(self, scale: Floats, functions: Indices, points: Indices) -> Floats:
        """Of each of these functions' gradients at its point, by the variables over `scale`."""
        squares = np.zeros(len(points))
        for function in np.unique(functions):
            (own,) = (functions == function).nonzero()
            for entry in range(self.starts[function], self.starts[function + 1]):
                squares[own] += (
                    self.values[entry, points[own]] * scale[self.variables[entry]]
                ) ** 2
        return np.sqrt(squares)
