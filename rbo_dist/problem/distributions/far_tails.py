"""The far tails of SciPy's distributions, from integrals of their densities.

Many of SciPy's quantiles go through 1 - p or a root search on the distribution function, and turn
flat, infinite or wrong from about 6 deviations. The densities keep their digits. So a tail is
integrated inwards, in logarithms, over a coordinate t in which a power law is a straight line:

    x = anchor + size * (exp(t) - 1)    without an end,
    x = end - size * exp(-t)            with one.

t is then interpolated over the deviations, by cubics with exact slopes.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import scipy  # loads scipy.interpolate, which is slow to import, only on first use
from scipy import special

from rbo_dist.arrays import Floats

BODY = 4.5  # deviations; up to here 1 - p holds ten digits of p, and SciPy's series are right
ANCHOR = 3.0  # deviations; SciPy's quantile and the integral must agree here
_AGREEMENT = 1e-3  # deviations; allows for a kink in the density, and not for a wrong one
_ROUND_TRIP = 1e-3  # of a probability, from SciPy's quantile and back
_AT_END = 1e-7  # as a share of the end; a tail that lies this near it has no room to be wrong
_ALL = 37.0  # deviations; rarer probabilities underflow, so nothing beyond can matter
_LEAST_LOG = -730.0  # of the density by t, a little beyond that
_LEAST_NORMAL_LOG = -700.0  # a density whose logarithm is less may have lost digits to underflow
_STEP = 0.04  # of a panel, in deviations; the cubics then err by about 1e-9
_WIDEST = 0.5  # of a panel, in t
_BLOCK = 64  # points that are asked for at once, so that none lies absurdly far out
_NEAREST = 1e-8  # to an end, as a share of it; nearer points have lost half their digits
_CLOSE = 1e-3  # of the anchor's distance from an end; nearer than this, any law will do
_ROUGH = 1e-5  # a log density that strays so far from a polynomial in a panel is noise
_STRAIGHT = 1e-5  # a slope that changes by less than this share is that of a power law
_UNSURE = 12.0  # in ln p; a guess at the probability beyond the last panel shows this far in

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
# Takes a panel's values at its nodes to the cubic's at its two edges.
_TO_EDGES = np.vander([-1.0, 1.0], 4) @ np.linalg.inv(np.vander(_NODES, 4))

# Where SciPy states a wider support than its quantiles have.
_SUPPORTS: dict[str, Callable[..., tuple[float, float]]] = {
    "pearson3": lambda skew: (
        -2 / skew if skew > 1e-3 else -math.inf,
        -2 / skew if skew < -1e-3 else math.inf,
    ),
    "vonmises": lambda _: (-math.pi, math.pi),
}


def log_normal_density(z: Any) -> Any:
    return -0.5 * z * z - 0.5 * np.log(2 * np.pi)


@dataclass(frozen=True)
class _Axis:
    side: int  # 1 for the upper tail, -1 for the lower
    anchor: float
    end: float
    size: float

    @property
    def is_bounded(self) -> bool:
        return math.isfinite(self.end)

    @property
    def last(self) -> float:
        """The greatest t at which x still has its digits."""
        if self.is_bounded:
            return float(np.log(self.size) - np.log(max(_NEAREST * abs(self.end), 1e-290)))
        return float(np.log(1e290) - np.log(max(self.size, 1.0)))

    def x(self, t: Floats) -> Floats:
        if self.is_bounded:
            return self.end - self.side * self.size * np.exp(-t)
        return self.anchor + self.side * self.size * np.expm1(t)

    def log_slope(self, t: Floats) -> Floats:
        return np.asarray(np.log(self.size) + (-t if self.is_bounded else t))


@dataclass(frozen=True, eq=False)
class FarTail:
    """One tail's quantiles, by the depth |z|, up to `reach`."""

    axis: _Axis
    spline: Any
    reach: float
    rate: float | None  # at which ln p falls with t past the spline, under a power law

    def at(self, depth: Floats) -> tuple[Floats, Floats]:
        """The quantiles, and their derivatives by z."""
        last = self.spline.x[-1]
        inside = np.minimum(depth, last)
        t, slope = self.spline(inside), self.spline(inside, 1)
        if self.rate is None:
            t = t + slope * (depth - inside)
        else:
            log_p = special.log_ndtr(-depth)
            t = t + (special.log_ndtr(-inside) - log_p) / self.rate
            hazard = np.exp(log_normal_density(depth) - log_p)
            slope = np.where(depth > last, hazard / self.rate, slope)
        return self.axis.x(t), slope * np.exp(self.axis.log_slope(t))


def end_of(distribution: Any, shapes: tuple[float, ...], side: int) -> float:
    return float(_SUPPORTS.get(distribution.name, distribution.support)(*shapes)[side > 0])


def leads_back(distribution: Any, shapes: Sequence[float], x: Any, z: Any) -> Any:
    """Whether SciPy gives the quantiles `x` of one tail the probabilities of `z`."""
    log_tail = distribution.logsf if np.all(z > 0) else distribution.logcdf
    return np.abs(log_tail(x, *shapes) - special.log_ndtr(-np.abs(z))) < _ROUND_TRIP


@lru_cache(maxsize=256)
def body_of(distribution: Any, shapes: tuple[float, ...], side: int) -> tuple[float, bool]:
    """To how many deviations SciPy's quantiles serve, and whether they then reach the end."""
    with np.errstate(all="ignore"):
        edge = (distribution.isf if side > 0 else distribution.ppf)(special.ndtr(-BODY), *shapes)
        depth = BODY if leads_back(distribution, shapes, edge, side * BODY) else ANCHOR
        return depth, bool(is_at(edge, end_of(distribution, shapes, side)))


def is_at(x: Any, end: float) -> Any:
    return np.isclose(x, end, rtol=_AT_END, atol=1e-290) & math.isfinite(end)


@lru_cache(maxsize=256)
def far_tail(distribution: Any, shapes: tuple[float, ...], side: int) -> FarTail | None:
    """None where the density does not give the tail."""
    with np.errstate(all="ignore"):
        quantile = distribution.isf if side > 0 else distribution.ppf
        inner, anchor = quantile(special.ndtr([1 - ANCHOR, -ANCHOR]), *shapes)
        end = end_of(distribution, shapes, side)
        axis = _Axis(side, anchor, end, abs((end if math.isfinite(end) else inner) - anchor))
        if not (0 < axis.size < math.inf and axis.last > 2):
            return None

        def log_density(t: Floats) -> Floats:
            try:
                return np.asarray(distribution.logpdf(axis.x(t), *shapes) + axis.log_slope(t))
            except OverflowError:  # as Boost's densities report a point too far out
                return np.full(t.shape, np.nan)

        return _integrate(axis, log_density, _edges(axis, log_density))


def _edges(axis: _Axis, log_density: Callable[[Floats], Floats]) -> Floats:
    """Of the panels: as far out as the density has values, and evenly spaced in deviations."""
    t, logs, step = np.zeros(1), log_density(np.zeros(1)), _STEP
    while t[-1] < axis.last and logs[-1] > _LEAST_LOG and step > _STEP / _BLOCK:
        ahead = np.minimum(t[-1] + step * np.arange(1, _BLOCK + 1), axis.last)
        found = log_density(ahead := np.unique(ahead))
        own = found - axis.log_slope(ahead)
        good = np.isfinite(found) & (found > 2 * _LEAST_LOG)
        if np.isneginf(found).any():  # the density itself underflows, not only its logarithm
            good &= own > _LEAST_NORMAL_LOG
        count = int(np.cumprod(good).sum())
        t, logs = np.append(t, ahead[:count]), np.append(logs, found[:count])
        step = min(2 * step, _WIDEST) if count == len(ahead) else step / 8
    depths = np.sqrt(2 * np.maximum(-logs, 1.0))
    panels = np.append(0, np.cumsum(np.abs(np.diff(depths)) / _STEP + np.diff(t) / _WIDEST))
    if not np.isfinite(panels[-1]):
        return t[:1]
    return np.asarray(np.interp(np.linspace(0, panels[-1], int(panels[-1]) + 2), panels, t))


def _integrate(axis: _Axis, log_density: Callable[[Floats], Floats], t: Floats) -> FarTail | None:
    half = np.diff(t)[:, None] / 2
    logs, inside = log_density(t), log_density(t[:-1, None] + half * (1 + _NODES))
    count = _smooth_panels(logs, inside)
    if count < 8:
        return None
    t, logs, inside, half = t[: count + 1], logs[: count + 1], inside[:count], half[:count]
    before, rate = (logs[[-9, -5]] - logs[[-5, -1]]) / (t[[-5, -1]] - t[[-9, -5]])
    if not rate > 0:
        return None
    parts = special.logsumexp(inside + np.log(half * _WEIGHTS), axis=1)
    log_p = np.logaddexp.accumulate(np.append(parts, logs[-1] - np.log(rate))[::-1])[::-1]
    depths = -special.ndtri_exp(log_p)
    if not abs(depths[0] - ANCHOR) < _AGREEMENT:
        return None
    at_end = axis.is_bounded and t[-1] > -math.log(_CLOSE)
    is_power = at_end or abs(before / rate - 1) < _STRAIGHT
    sure = np.append(True, np.diff(depths) > 0) & (is_power | (log_p > log_p[-1] + _UNSURE))
    if sure.sum() < 2:
        return None
    slopes = np.exp(log_normal_density(depths) - logs)
    spline = scipy.interpolate.CubicHermiteSpline(depths[sure], t[sure], slopes[sure])
    # A density that underflows ends a little short of all that can matter.
    is_whole = is_power or depths[-1] > _ALL - 1
    reach = math.inf if is_whole else float(depths[sure][-1])
    return FarTail(axis, spline, reach, float(rate) if is_power else None)


def _smooth_panels(at_edges: Floats, inside: Floats) -> int:
    """How many come before the density turns to noise. A lone rough one holds a kink."""
    edges = np.column_stack([at_edges[:-1], at_edges[1:]])
    strays = np.abs(inside @ _TO_EDGES.T - edges).max(axis=1)
    rough = strays > _ROUGH
    bad = ~np.isfinite(strays)
    bad[:-2] |= rough[:-2] & rough[2:]
    return int(np.cumprod(~bad).sum())
