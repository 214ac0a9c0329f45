"""Exact probabilities and optima: quadrature, enumeration, and SciPy's SLSQP from many starts."""

import itertools
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import integrate, optimize, stats

Array = NDArray[np.float64]
Survival = Callable[[Array], Array]  # the chance of exceeding each value
CutSets = Sequence[Sequence[int]]

# The trapezoidal rule converges geometrically under a normal density. No node lies at 0.
NODES = np.linspace(-10, 10, 1000)
WEIGHTS = stats.norm.pdf(NODES) * (NODES[1] - NODES[0])
_STRETCH = np.linspace(0, 7, 701)  # its sinh is fine near 0, and reaches the end of a heavy tail
_FEASIBLE = 1e-5  # in the logarithm of a probability


def over_a_normal(chance: Callable[[Array, Array], Array]) -> Survival:
    """The mean of chance(value, z) over a standard normal z."""
    return lambda values: chance(np.asarray(values)[..., None], NODES) @ WEIGHTS


def solve_falling(function: Callable[[float], float], level: float, start: float) -> float:
    """The positive argument at which a falling probability equals `level`."""
    low = high = start
    while function(high) > level:
        high *= 1.5
    while function(low) < level:
        low /= 1.5
        if low < 1e-12 * start:
            raise ValueError("no positive argument is so likely to fail")
    return optimize.brentq(lambda c: log_ratio(function(c), level), low, high, xtol=1e-13 * start)


def log_ratio(probability: float, level: float) -> float:
    return float(np.log(max(probability, 1e-300) / level))


def superquantile(survival: Survival, level: float, spread: float) -> float:
    quantile = solve_falling(survival, level, spread)
    heights = survival(quantile + spread * np.sinh(_STRETCH)) * np.cosh(_STRETCH)
    return quantile + spread * integrate.simpson(heights, x=_STRETCH) / level


def buffered(survival: Survival, spread: float) -> float:
    """The least E[max(g - t, 0)] / -t over t < 0, for a limit state g with this survival."""
    stretch = np.concatenate([_STRETCH[::-1], -_STRETCH[1:]])
    values = spread * np.sinh(stretch)
    heights = spread * survival(values) * np.cosh(stretch)
    excess = integrate.cumulative_simpson(heights, dx=_STRETCH[1], initial=0)
    return min(float((excess[values < 0] / -values[values < 0]).min()), 1.0)


def system_probability(cut_sets: CutSets, size: int) -> Callable[[Sequence[Array]], Array]:
    """From the chances of independent members, by summing over the states that fail."""
    states = itertools.product([False, True], repeat=size)
    failing = np.array([s for s in states if any(all(s[m] for m in cut) for cut in cut_sets)])

    def probability(chances: Sequence[Array]) -> Array:
        each = np.stack(np.broadcast_arrays(*chances), axis=-1)[..., None, :]
        return np.where(failing, each, 1 - each).prod(axis=-1).sum(axis=-1)

    return probability


def path_sets(cut_sets: CutSets, size: int) -> list[set[int]]:
    """The least sets of members that keep the system standing."""
    paths: list[set[int]] = []
    for count in range(1, size + 1):
        for members in map(set, itertools.combinations(range(size), count)):
            if all(members & {*cut} for cut in cut_sets) and not any(p <= members for p in paths):
                paths.append(members)
    return paths


def cheapest(
    cost: Callable[[Array], float],
    excess: Callable[[Array], float],
    starts: Iterable[Array],
    bounds: Array,
    scale: Array,
) -> Array:
    """The best of the local minima of `cost` with `excess` at most 0. `bounds` is (design, 2)."""
    ends = [
        scale
        * optimize.minimize(
            lambda y: cost(y * scale) / cost(scale),
            start / scale,
            method="SLSQP",
            bounds=bounds / scale[:, None],
            constraints={"type": "ineq", "fun": lambda y: -excess(y * scale) / 10},
            options={"ftol": 1e-8, "maxiter": 60},
        ).x
        for start in starts
    ]
    return min((x for x in ends if excess(x) <= _FEASIBLE), key=cost)


def cheapest_on_a_line(
    cost: Callable[[float], float], excess: Callable[[float], float], low: float, high: float
) -> float:
    """Among the edges of the feasible set, and the feasible points of a fine grid."""
    grid = np.linspace(low, high, 1001)
    holds = np.array([excess(x) <= 0 for x in grid])
    edges = np.flatnonzero(holds[1:] != holds[:-1])
    roots = [optimize.brentq(excess, grid[i], grid[i + 1], xtol=1e-12 * high) for i in edges]
    return float(min([*roots, *grid[holds]], key=cost))
