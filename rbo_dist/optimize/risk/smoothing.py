"""Reliability indices from a fixed weighted sample, as smooth functions of its limit states.

Each function takes values (samples,), of which the positive ones fail, and weights (samples,) whose
sum over the failing samples estimates the probability.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats, Indices

_EDGE = 4  # samples at either end that say too little; an index is extrapolated beyond them
_SPAN = 0.5  # of indices on either side, over which a scale is measured
_KERNEL_REACH = 6.0  # bandwidths
# The bandwidth over the cube root of the samples near the boundary, and its limits. The index's
# gradient then errs about equally by noise and by bias.
_BANDWIDTH, _NARROWEST, _WIDEST = 1.6, 0.06, 0.4
_BIASED, _HALVINGS = 0.5, 6  # an index this far from the plain one halves the bandwidth


@dataclass(frozen=True, eq=False)
class Sensitive:
    """A number, with its derivatives by the values of some samples. A sample may come twice."""

    value: float
    samples: Indices
    derivatives: Floats


def local_scale(values: Floats, weights: Floats) -> float:
    """The change of the values over one standard deviation, near 0 or the end nearest to it."""
    order = np.argsort(values)[::-1]
    inner = slice(_EDGE, -_EDGE) if len(values) > 4 * _EDGE else slice(None)
    shares = np.clip(np.cumsum(weights[order]) / weights.sum(), 1e-300, 1 - 1e-12)[inner]
    margins, probits = -values[order][inner], special.ndtri(shares)
    # Where the sample ends, it shows no tail.
    least, most = probits[0], probits[-1]
    middle = np.clip(np.interp(0.0, margins, probits), least + _SPAN, most - _SPAN)
    for span in _SPAN * 2.0 ** np.arange(5):  # wider, past a discrete variable's flat steps
        low, high = np.interp([middle - span, middle + span], probits, margins)
        if 0 < high - low < 1e20:
            return float(high - low) / (2 * span)
    return abs(float(np.median(values))) or 1.0


def bandwidth(z: Floats, weights: Floats, variables: int) -> float:
    """For values `z` in standard deviations, and a gradient by so many variables."""
    near = np.count_nonzero(np.abs(z + _offset(z)[0]) < 0.5) / max(variables / 2, 1)
    width = float(np.clip(_BANDWIDTH / max(near, 1) ** (1 / 3), _NARROWEST, _WIDEST))
    # The kernel must not reach across a gap, as that of a limit state which is only yes or no.
    if np.count_nonzero(z > 0) >= _EDGE and (pf := weights @ (z > 0)) < 0.5:
        for _ in range(_HALVINGS):
            if abs(smoothed_index(z, weights, width).value + special.ndtri(pf)) < _BIASED:
                break
            width /= 2
    return width


def smoothed_index(z: Floats, weights: Floats, width: float) -> Sensitive:
    """beta = -ndtri(sum(weights * Phi(z / width))) * sqrt(1 + width^2).

    The factor undoes the smoothing exactly where `z` is normal with unit variance. Where almost no
    sample fails, or almost all do, the index goes on with a slope of 1.
    """
    offset, edge = _offset(z)
    t = (z + offset) / width
    near = np.flatnonzero(np.abs(t) < _KERNEL_REACH)
    own, t_near = weights[near], t[near]
    chance, sign, factor = weights @ (t >= _KERNEL_REACH) + own @ special.ndtr(t_near), -1.0, 1.0
    if chance > 0.5:  # from the safe samples, scaled to meet the other side at one half
        sign, factor = 1.0, 0.5 / (weights.sum() - 0.5)
        chance = factor * (weights @ (t <= -_KERNEL_REACH) + own @ special.ndtr(-t_near))
    probit, stretch = float(special.ndtri(max(chance, 1e-300))), math.sqrt(1 + width**2)
    derivatives = own * np.exp((probit**2 - t_near**2) / 2) * (-factor * stretch / width)
    if offset:
        near, derivatives = np.append(near, edge), np.append(derivatives, -1 - derivatives.sum())
    return Sensitive(sign * probit * stretch + offset, near, derivatives)


def superquantile(values: Floats, weights: Floats, level: float) -> Sensitive:
    """The mean of the worst values that have the probability `level` together: the CVaR."""
    order = np.argsort(values)[::-1]
    taken = np.diff(np.minimum(np.cumsum(weights[order]), level), prepend=0.0)
    tail, shares = order[taken > 0], taken[taken > 0] / taken.sum()
    return Sensitive(float(shares @ values[tail]), tail, shares)


def _offset(z: Floats) -> tuple[float, int]:
    """What must be added to `z` for a few samples to lie on each side of 0, and the one at 0."""
    failing, few = np.count_nonzero(z > 0), min(_EDGE, len(z) // 2)
    if few <= failing <= len(z) - few:
        return 0.0, 0
    place = len(z) - few if failing < few else few - 1
    edge = int(np.argpartition(z, place)[place])
    return -float(z[edge]), edge
