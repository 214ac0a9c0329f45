"""Polyhedra, and small dense quadratic programs (QP) over them."""

import math
from dataclasses import dataclass, replace

import daqp
import numpy as np
import scipy  # loads scipy.optimize, which is slow to import, only on first use

from rbo_dist.arrays import Floats

_EQUALITY = 5  # DAQP's mark for a row that is always active
_INFEASIBLE = -1  # DAQP's flag; those below it are its own errors, such as cycling
_UNBOUNDED = 1e30  # DAQP's infinity
_LEAST_ROOM = 64  # rows; most steps of a search add fewer
_PRIMAL_TOLERANCE = 1e-10  # on rows of length 1; well below the callers' own tolerances


class SolverError(RuntimeError):
    """DAQP found no solution, although the program has one."""


@dataclass(frozen=True, eq=False)
class Polyhedron:
    """lower <= z <= upper and row_lower <= rows @ z <= row_upper."""

    lower: Floats
    upper: Floats
    rows: Floats
    row_lower: Floats
    row_upper: Floats

    def with_free_variables(self, count: int) -> "Polyhedron":
        free = np.full(count, np.inf)
        rows = np.hstack([self.rows, np.zeros((len(self.rows), count))])
        lower, upper = np.append(self.lower, -free), np.append(self.upper, free)
        return Polyhedron(lower, upper, rows, self.row_lower, self.row_upper)

    def with_rows(self, rows: Floats, upper: Floats) -> "Polyhedron":
        return Polyhedron(
            self.lower,
            self.upper,
            np.concatenate([self.rows, rows]),
            np.concatenate([self.row_lower, np.full(len(rows), -np.inf)]),
            np.concatenate([self.row_upper, upper]),
        )

    def around(self, center: Floats, scale: Floats | float = 1.0) -> "Polyhedron":
        """The same set in the variables (z - center) / scale."""
        offset = self.rows @ center
        return Polyhedron(
            (self.lower - center) / scale,
            (self.upper - center) / scale,
            self.rows * scale,
            self.row_lower - offset,
            self.row_upper - offset,
        )

    def within_unit_box(self) -> "Polyhedron":
        return replace(self, lower=np.maximum(self.lower, -1), upper=np.minimum(self.upper, 1))

    def nearest(self, point: Floats) -> Floats | None:
        """The nearest point inside, in units of the box's widths; None if the set is empty."""
        width = self.upper - self.lower
        step = self.around(point, width).shortest()
        return None if step is None else np.clip(point + width * step, self.lower, self.upper)

    def shortest(self) -> Floats | None:
        """The point nearest to the origin; None if the set is empty."""
        size = len(self.lower)
        try:
            found = solve_qp(np.eye(size), np.zeros(size), self, strict=True)
        except SolverError:
            return _shortest_by_nnls(self)
        return None if found is None else found[0]


def solve_qp(
    hessian: Floats, linear: Floats, region: Polyhedron, strict: bool = False
) -> tuple[Floats, Floats] | None:
    """Minimize z @ hessian @ z / 2 + linear @ z over `region`, by DAQP's dual active-set method.

    `hessian` is (variables, variables), and `linear` (variables,). Returns the point and the rows'
    multipliers, (rows,), or None if there is no solution to be had. A caller that reads None as an
    empty region must be `strict`: an error of the solver then raises `SolverError`.
    """
    return GrowingRegion(region, room=0).minimize(hessian, linear, strict)


class GrowingRegion:
    """A polyhedron as DAQP takes it, to which a cutting-plane method adds rows."""

    def __init__(self, region: Polyhedron, room: int = _LEAST_ROOM) -> None:
        norms = _row_norms(region.rows)
        self._size, self._count = size, count = len(region.lower), len(norms)
        self._rows, self._norms = np.empty((count + room, size)), norms
        np.divide(region.rows, norms[:, None], out=self._rows[:count])
        self._lower, self._upper = np.full((2, size + count + room), -_UNBOUNDED)
        self._kinds = np.zeros(size + count + room, np.intc)
        self.move(region)

    def move(self, region: Polyhedron) -> None:
        """Takes the bounds of a region with the same rows as the first."""
        lower, upper, end = region.lower, region.upper, self._size + len(region.rows)
        if len(region.rows):
            lower = np.concatenate([lower, region.row_lower / self._norms])
            upper = np.concatenate([upper, region.row_upper / self._norms])
        np.maximum(lower, -_UNBOUNDED, out=self._lower[:end])
        np.minimum(upper, _UNBOUNDED, out=self._upper[:end])
        self._kinds[:end] = (lower == upper) * _EQUALITY

    def set_added(self, rows: Floats, upper: Floats) -> Floats:
        """Replaces the added rows by rows @ z <= upper. Returns the norms that divide them."""
        first, norms = len(self._norms), _row_norms(rows)
        self._count = end = first + len(rows)
        if end > len(self._rows):
            self._make_room(end)
        np.divide(rows, norms[:, None], out=self._rows[first:end])
        np.minimum(
            upper / norms, _UNBOUNDED, out=self._upper[self._size + first : self._size + end]
        )
        return norms

    def add(self, normal: Floats, upper: float) -> None:
        """The row normal @ z <= upper, for a `normal` of length 1."""
        if self._count == len(self._rows):
            self._make_room(max(self._count, _LEAST_ROOM))
        self._rows[self._count], self._upper[self._size + self._count] = normal, upper
        self._count += 1

    def _make_room(self, rows: int) -> None:
        self._rows = np.concatenate([self._rows, np.empty((rows, self._size))])
        self._lower = np.concatenate([self._lower, np.full(rows, -_UNBOUNDED)])
        self._upper = np.concatenate([self._upper, np.empty(rows)])
        self._kinds = np.concatenate([self._kinds, np.zeros(rows, np.intc)])

    def minimize(
        self, hessian: Floats, linear: Floats, strict: bool = False
    ) -> tuple[Floats, Floats] | None:
        """As `solve_qp` does."""
        end = self._size + self._count
        point, _, flag, info = daqp.solve(
            np.ascontiguousarray(hessian),
            np.ascontiguousarray(linear),
            self._rows[: self._count],
            self._upper[:end],
            self._lower[:end],
            self._kinds[:end].copy(),  # DAQP may mark its active rows here
            primal_tol=_PRIMAL_TOLERANCE,
        )
        if flag < 1 or not all(map(math.isfinite, point.tolist())):
            if strict and flag != _INFEASIBLE and _shortest_by_nnls(self._polyhedron) is not None:
                raise SolverError(f"DAQP ended with flag {flag}")
            return None
        multipliers = info["lam"][self._size :]
        if len(self._norms):
            multipliers[: len(self._norms)] /= self._norms
        return point, multipliers

    @property
    def _polyhedron(self) -> Polyhedron:
        size, end = self._size, self._size + self._count
        lower = np.where(self._lower == -_UNBOUNDED, -np.inf, self._lower)
        upper = np.where(self._upper == _UNBOUNDED, np.inf, self._upper)
        rows = self._rows[: self._count]
        return Polyhedron(lower[:size], upper[:size], rows, lower[size:end], upper[size:end])


def _row_norms(rows: Floats) -> Floats:
    """1 for a row of zeros."""
    if not len(rows):
        return np.empty(0)
    norms: Floats = np.sqrt(np.add.reduce(rows * rows, axis=1))
    norms[norms == 0] = 1.0
    return norms


def _shortest_by_nnls(region: Polyhedron) -> Floats | None:
    """A second opinion, which shares no code with DAQP."""
    rows = np.vstack([np.eye(len(region.lower)), region.rows])
    normals = np.vstack([rows, -rows])
    offsets = np.concatenate([region.lower, region.row_lower, -region.upper, -region.row_upper])
    lengths = np.linalg.norm(normals, axis=1)
    if (
        np.isnan(offsets).any()
        or not np.isfinite(lengths).all()
        or (offsets[lengths == 0] > 0).any()
    ):
        return None
    binds = (lengths > 0) & (offsets > -np.inf)
    return least_norm(normals[binds] / lengths[binds, None], offsets[binds] / lengths[binds])


def least_norm(normals: Floats, offsets: Floats) -> Floats | None:
    """The shortest v with normals @ v >= offsets, by Lawson and Hanson's reduction to NNLS.

    This is least-distance programming, for unit `normals`, (rows, variables), and `offsets`,
    (rows,). None if no v satisfies the rows.
    """
    if (offsets <= 0).all():
        return np.zeros(normals.shape[1])
    if len(offsets) == 1:
        return np.asarray(min(offsets[0], 1e6) * normals[0])
    scale = offsets.max()
    if not np.isfinite(scale):
        return None
    matrix = np.vstack([normals.T, np.maximum(offsets / scale, -1e6)])
    wanted = np.zeros(len(matrix))
    wanted[-1] = 1.0
    residual = matrix @ scipy.optimize.nnls(matrix, wanted, maxiter=50 * len(offsets))[0] - wanted
    return None if residual[-1] > -1e-9 else -min(scale, 1e6) * residual[:-1] / residual[-1]


def nonnegative_least_squares(matrix: Floats, wanted: Floats) -> tuple[Floats, float]:
    """The weights, and the norm of the residual. Mostly no weight needs to be held at 0."""
    if np.isfinite(matrix).all() and np.isfinite(wanted).all():
        weights, _, rank, _ = np.linalg.lstsq(matrix, wanted)
        if rank == len(weights) and (weights >= 0).all():
            return np.asarray(weights, float), float(np.linalg.norm(matrix @ weights - wanted))
    weights, residual = scipy.optimize.nnls(matrix, wanted)
    return np.asarray(weights, float), float(residual)
