"""The one call of SciPy's SLSQP, Kraft's sequential least-squares programming.

    minimize f(z) subject to lower <= z <= upper, and rows(z) <= 0 or = 0,

for z (variables,). Its tolerances are absolute, so the caller scales z, f and the rows to about 1.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # loads scipy.optimize, which is slow to import, only on first use
from numpy.typing import NDArray

from rbo_dist.arrays import Floats

Function = Callable[[Floats], Any]


@dataclass(frozen=True, eq=False)
class Constraints:
    """Constraints. Each must be at most 0, or equal to 0 where `equalities` marks it."""

    values: Function  # (rows,)
    jacobian: Function | None  # (rows, variables); None asks for finite differences
    equalities: NDArray[np.bool_] | None = None


def slsqp(
    objective: tuple[Function, Function],
    start: Floats,
    bounds: tuple[Floats, Floats],
    constraints: Sequence[Constraints],
    **options: float,
) -> Any:
    """SciPy's result. `objective` is f and its gradient, and `options` are SciPy's."""
    return scipy.optimize.minimize(
        objective[0],
        start,
        jac=objective[1],
        method="SLSQP",
        bounds=scipy.optimize.Bounds(*bounds),
        constraints=[entry for rows in constraints for entry in _entries(rows)],
        options=options,
    )


def _entries(rows: Constraints) -> list[dict[str, Any]]:
    """SciPy wants equalities apart, and inequalities of the opposite sign."""

    def entry(kind: str, chosen: Any) -> dict[str, Any]:
        jacobian = rows.jacobian
        derivative = {"jac": lambda z: -jacobian(z)[chosen]} if jacobian else {}
        return {"type": kind, "fun": lambda z: -rows.values(z)[chosen], **derivative}

    if (equal := rows.equalities) is None:
        return [entry("ineq", slice(None))]
    return [entry(kind, marks) for kind, marks in (("eq", equal), ("ineq", ~equal)) if marks.any()]
