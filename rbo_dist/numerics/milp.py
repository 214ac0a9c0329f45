"""Mixed-integer linear programs, by SciPy's HiGHS.

minimize cost @ v subject to lower <= rows @ v <= upper, within bounds, some v whole.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import scipy  # loads scipy.optimize, which is slow to import, only on first use
from numpy.typing import ArrayLike

from rbo_dist.arrays import Floats, Indices
from rbo_dist.operating_system import flush_c_streams

_MOST_NODES = 5000  # bounds the time; a limit on the clock would make results depend on the machine
_GAP = 1e-7  # of the objective
_OPTIMAL, _INFEASIBLE = 0, 2
_STDOUT = threading.Lock()


@dataclass(frozen=True, eq=False)
class Solution:
    values: Floats | None
    is_settled: bool  # proved optimal, or without values proved infeasible


class Program:
    """Built a few variables and a row at a time."""

    def __init__(self) -> None:
        self._cost: list[float] = []
        self._bounds: list[tuple[float, float]] = []
        self._is_whole: list[bool] = []
        self._rows: list[tuple[Indices, Floats, float, float]] = []

    def add_variables(
        self,
        cost: ArrayLike,
        upper: ArrayLike = np.inf,
        whole: ArrayLike = False,
        lower: float = 0.0,
    ) -> Indices:
        """One for each entry of `cost`. Returns their numbers."""
        costs, uppers, wholes = np.broadcast_arrays(np.atleast_1d(cost), upper, whole)
        first = len(self._cost)
        self._cost += costs.tolist()
        self._bounds += [(lower, float(own)) for own in uppers]
        self._is_whole += wholes.tolist()
        return np.arange(first, len(self._cost))

    def add_row(
        self,
        variables: ArrayLike,
        factors: ArrayLike,
        lower: float = -np.inf,
        upper: float = np.inf,
    ) -> None:
        numbers, values = np.broadcast_arrays(variables, factors)
        self._rows.append((numbers[values != 0], values[values != 0], lower, upper))

    def solve(self) -> Solution:
        columns, values, lower, upper = zip(*self._rows, strict=True)
        starts = np.cumsum([0, *map(len, columns)])
        shape = (len(columns), len(self._cost))
        rows = scipy.sparse.csr_array(
            (
                np.concatenate(values),
                np.concatenate(columns).astype(np.int32),
                starts.astype(np.int32),
            ),
            shape,
        )
        cost = np.array(self._cost)
        with _without_stdout():
            found = scipy.optimize.milp(
                cost / (np.abs(cost).max() or 1.0) * 1e3,
                integrality=self._is_whole,
                bounds=scipy.optimize.Bounds(*np.transpose(self._bounds)),
                constraints=scipy.optimize.LinearConstraint(rows, lower, upper),
                options={"node_limit": _MOST_NODES, "mip_rel_gap": _GAP},
            )
        return Solution(found.x, found.status in (_OPTIMAL, _INFEASIBLE))


@contextmanager
def _without_stdout() -> Iterator[None]:
    """Some builds of HiGHS print a line of their own, and standard output belongs to --json."""
    with _STDOUT, open(os.devnull, "wb") as nowhere:
        try:
            kept = os.dup(1)
        except OSError:  # there is none
            yield
            return
        flush_c_streams()
        os.dup2(nowhere.fileno(), 1)
        try:
            yield
        finally:
            flush_c_streams()
            os.dup2(kept, 1)
            os.close(kept)
