"""The probability of failure along parallel lines."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from rbo_dist.arrays import Floats, Indices

_ROOT_TOLERANCE = 1e-6  # standard deviations; pf errs by about beta times this share
_PEAK_TOLERANCE = 1e-3  # coarser, since only the sign at a peak matters

# The limit state at positions along the lines with these numbers.
AlongLines = Callable[[Floats, Indices], Floats]


@dataclass(frozen=True, eq=False)
class Failing:
    probability: Floats  # of each line
    entry: Floats  # where each line first enters failure; NaN if it never does


def failing_parts(limit_state: AlongLines, grid: Floats, starts: Floats) -> Failing:
    """The normal measure of each line's failing parts beyond its start.

        P(t > start and g(t) > 0), for a standard normal t along the line,

    with `grid` (nodes,) and `starts` (lines,). Changes of sign between nodes bracket the roots, and
    the parts between roots are summed exactly. A line may enter and leave failure any number of
    times. Past the grid it stays as it is.
    """
    count = len(starts)
    positions = np.tile(grid, (count, 1))
    raw = limit_state(positions.ravel(), np.repeat(np.arange(count), len(grid)))
    finite = np.abs(raw[np.isfinite(raw)])
    unit = float(np.median(finite)) if finite.size else 0.0

    def bounded(values: Floats) -> Floats:
        # Finite for the root finder, and never 0, which is safe but would pass for a root.
        angles = np.arctan2(values, unit or 1.0)
        return np.where(values > 0, np.maximum(angles, 1e-100), np.minimum(angles, -1e-100))

    def along(position: Floats, line: Indices) -> Floats:
        return bounded(limit_state(position, line.astype(np.int64)))

    values = bounded(raw).reshape(positions.shape)
    _move_nodes_into_thin_parts(along, positions, values)
    fails = values > 0
    ends = np.full((count, 1), np.inf)
    low, high = np.hstack([-ends, positions]), np.hstack([positions, ends])
    low_fails, high_fails = np.hstack([fails[:, :1], fails]), np.hstack([fails, fails[:, -1:]])
    lines, segments = np.nonzero((low_fails != high_fails) & (high > starts[:, None]))
    roots = np.full(low.shape, np.nan)
    if len(lines):
        bracket = (low[lines, segments], high[lines, segments])
        tolerances = {"xatol": _ROOT_TOLERANCE, "fatol": 0.0}
        found = elementwise.find_root(along, bracket, args=(lines,), tolerances=tolerances)
        # A noisy model may not repeat the signs that it gave at the ends.
        roots[lines, segments] = np.where(found.success, found.x, np.mean(bracket, axis=0))
    low, high = np.where(low_fails, low, roots), np.where(high_fails, high, roots)
    low = np.maximum(low, starts[:, None])
    # From the nearer tail, so that small probabilities keep their digits.
    upper = special.ndtr(-low) - special.ndtr(-high)
    measure = np.where(low > 0, upper, special.ndtr(high) - special.ndtr(low))
    entries = np.fmin.reduce(np.where(high_fails, roots, np.nan), axis=1)
    return Failing(np.where(high > low, measure, 0.0).sum(axis=1), entries)


def _move_nodes_into_thin_parts(along: AlongLines, positions: Floats, values: Floats) -> None:
    """Where a line nears the surface and turns away, it may cross twice between two nodes."""
    signs = np.sign(values[:, 1:-1])
    before, middle, after = signs * values[:, :-2], signs * values[:, 1:-1], signs * values[:, 2:]
    # Rounding makes dips in a flat stretch, but none that is deep for its distance from zero.
    dips = (middle < before) & (middle <= after) & (before + after > 2.01 * middle)
    lines, nodes = np.nonzero(dips)
    if not len(lines):
        return
    found = elementwise.find_minimum(
        lambda position, line, sign: sign * along(position, line),
        tuple(positions[lines, nodes + offset] for offset in range(3)),
        args=(lines, signs[lines, nodes]),
        tolerances={"xatol": _PEAK_TOLERANCE},
    )
    crossed = found.f_x < 0
    lines, nodes = lines[crossed], nodes[crossed]
    positions[lines, nodes + 1] = found.x[crossed]
    values[lines, nodes + 1] = signs[lines, nodes] * found.f_x[crossed]
    # Two neighbours may have passed each other.
    order = np.argsort(positions, axis=1, kind="stable")
    positions[:], values[:] = (np.take_along_axis(a, order, axis=1) for a in (positions, values))
