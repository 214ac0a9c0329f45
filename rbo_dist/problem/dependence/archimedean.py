"""The Clayton, Gumbel and Frank copulas, C(v) = psi(t_1 + ... + t_d) with v_k = psi(t_k).

Given m variables whose t add up to s, the next one's t solves

    h = -ln(psi^(m)(s + t) / psi^(m)(s)) = -ln Phi(u),

where u is its independent normal, and psi^(m) the m-th derivative. Everything is held as a
logarithm, and w is ln(-ln Phi(u)), so both tails keep their digits. Arrays run over samples.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
import scipy  # loads scipy.optimize, which is slow to import, only on first use
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.problem.distributions import log_scales as logs
from rbo_dist.problem.expressions.graph import Graph
from rbo_dist.problem.expressions.operations import (
    ADD,
    FUNCTIONS,
    MULTIPLY,
    NEGATE,
    SUBTRACT,
    Operation,
)

_EXP = FUNCTIONS["exp"]
_SETTLED = 1e-8  # a Newton step in a logarithm; it leaves an error of about its square
_MOST_STEPS = 80  # bisection alone would be done by then
_STEP = 1e-5  # of the central difference by the state
_DEEPEST_W = -600.0  # 34 deviations; farther out, h underflows


def clayton(graph: Graph, normals: Sequence[int], tau: float) -> list[int]:
    """psi(t) = (1 + t)^(-1/theta), or (1 - t)^(-1/theta) for a negative theta. t is explicit."""
    theta, apply = 2 * tau / (1 - tau), graph.apply
    own = [normals[0]]
    # ln |ln(1 + s)|, or the same of 1 - s.
    state = _plus(graph, apply(logs.LOGLOG, normals[0]), math.log(abs(theta)))
    for m, u in enumerate(normals[1:], 1):
        step = _plus(graph, apply(logs.LOGLOG, u), -math.log(abs(1 / theta + m)))
        if theta > 0:
            log_t = apply(ADD, apply(logs.LOG_EXPM1_EXP, step), apply(_EXP, state))
            power = apply(logs.LOG_LOG1P_EXP, log_t)
        else:
            log_t = apply(SUBTRACT, apply(logs.LOG1M_EXP_EXP, step), apply(_EXP, state))
            power = apply(logs.LOG_MINUS_LOG1M, log_t)
        own.append(apply(logs.NORMAL_OF_LOGLOG, _plus(graph, power, -math.log(abs(theta)))))
        state = apply(logs.LOG_SUM, state, step)
    return own


def clayton_tails(tau: float, _: None) -> tuple[float, float]:
    return 2 ** ((tau - 1) / (2 * tau)) if tau > 0 else 0.0, 0.0


def gumbel(graph: Graph, normals: Sequence[int], tau: float) -> list[int]:
    """psi(t) = exp(-t^alpha), with alpha = 1 - tau. The state is ln s."""
    alpha, apply = 1 - tau, graph.apply
    own = [normals[0]]
    state = apply(MULTIPLY, graph.number(1 / alpha), apply(logs.LOGLOG, normals[0]))
    for m, u in enumerate(normals[1:], 1):
        growth = apply(_root(_Gumbel, alpha, m), apply(logs.LOGLOG, u), state)
        log_t = apply(ADD, state, apply(logs.LOG_EXPM1_EXP, growth))
        own.append(apply(logs.NORMAL_OF_LOGLOG, apply(MULTIPLY, graph.number(alpha), log_t)))
        state = apply(ADD, state, apply(_EXP, growth))
    return own


def frank(graph: Graph, normals: Sequence[int], tau: float) -> list[int]:
    """psi(t) = -ln(1 - exp(-t - t_0)) / theta, with psi(0) = 1. The state is ln(s + t_0)."""
    apply = graph.apply
    if tau < 0:  # of a pair, which is the mirror image of a positive one
        first, second = frank(graph, [normals[0], apply(NEGATE, normals[1])], -tau)
        return [first, apply(NEGATE, second)]
    log_theta = math.log(frank_parameter(tau))
    with np.errstate(all="ignore"):
        log_t0, log_range = float(logs.complement(log_theta)), float(logs.log_expm1_exp(log_theta))
    own, log_v = [normals[0]], apply(NEGATE, apply(_EXP, apply(logs.LOGLOG, normals[0])))
    state = apply(logs.COMPLEMENT, _plus(graph, log_v, log_theta))
    for m, u in enumerate(normals[1:], 1):
        log_t = apply(_root(_Frank, 0.0, m), apply(logs.LOGLOG, u), state)
        below = apply(logs.COMPLEMENT, apply(logs.LOG_SUM, log_t, graph.number(log_t0)))
        above = apply(logs.LOG_LOG1P_EXP, _plus(graph, apply(logs.LOG1M_EXP_EXP, log_t), log_range))
        own.append(
            apply(logs.NORMAL_OF_TAILS, *(_plus(graph, n, -log_theta) for n in (below, above)))
        )
        state = apply(logs.LOG_SUM, state, log_t)
    return own


@cache
def frank_parameter(tau: float) -> float:
    """Solves tau = 1 - 4 (1 - D(theta)) / theta, with the Debye function D, for tau > 0."""
    if tau < 0.01:  # where that difference cancels
        return 9 * tau * (1 + 0.81 * tau**2)

    def excess(theta: float) -> float:
        rest = -math.expm1(-theta)
        integral = math.pi**2 / 6 + theta * math.log(rest) - special.spence(rest)
        return float(1 - 4 * (1 - integral / theta) / theta - tau)

    return float(scipy.optimize.brentq(excess, 0.05, 1000, xtol=1e-14))


def _plus(graph: Graph, node: int, number: float) -> int:
    return graph.apply(ADD, node, graph.number(number))


class _Series:
    """-ln(sum(a_i y^i q^i) / sum(a_i y^i)) for q = exp(-r) and a positive polynomial a."""

    def __init__(self, log_coefficients: Floats, log_y: Floats) -> None:
        terms = log_coefficients[:, None] + np.arange(len(log_coefficients))[:, None] * log_y
        weights = np.exp(terms - terms.max(axis=0))
        # Accumulated and not summed, whose rounding would depend on the number of samples.
        tails = np.add.accumulate(weights[::-1])[::-1]
        self._weights, self._tails = weights / tails[0], tails[1:] / tails[0]

    def at(self, r: Floats, which: Any) -> tuple[Any, Any]:
        """The value, and its derivative by r."""
        if not len(self._tails):
            return 0.0, 0.0
        q, total, slope, lost = np.exp(-r), self._weights[-1, which], 0.0, 0.0
        for weight, tail in zip(self._weights[-2::-1], self._tails[::-1], strict=True):
            slope, total, lost = (
                slope * q + total,
                total * q + weight[which],
                lost * q + tail[which],
            )
        return -np.where(
            total > 0.5, np.log1p(np.expm1(-r) * lost), np.log(total)
        ), q * slope / total


class _Gumbel:
    """h of d = ln(1 + t/s). (-1)^m psi^(m)(t) is psi(t) t^-m times a polynomial in t^alpha."""

    def __init__(self, alpha: float, m: int, state: Floats) -> None:
        self._alpha, self._m, self._log_x = alpha, m, alpha * state
        self._series = _Series(_gumbel_coefficients(alpha, m)[:0:-1], -self._log_x)

    def bounds(self, w: Floats) -> tuple[Floats, Floats]:
        def within(w: Floats, rate: float) -> Floats:
            own = logs.log_log1p_exp(w - self._log_x) - math.log(self._alpha)
            return np.asarray(np.minimum(own, w - math.log(rate)))

        return within(w - math.log(2), self._m), within(w, self._m * (1 - self._alpha))

    def at(self, log_d: Floats, which: Any) -> tuple[Floats, Floats]:
        alpha, rate, d = self._alpha, self._m * (1 - self._alpha), np.exp(log_d)
        power = np.exp(self._log_x[which] + alpha * d)
        value, slope = self._series.at(alpha * d, which)
        h = -power * np.expm1(-alpha * d) + rate * d + value
        return np.log(h), d * (alpha * (power + slope) + rate) / h


class _Frank:
    """h of t. (-1)^m psi^(m) is y A(y) / (1 - y)^m, with y = exp(-t - t_0) and Euler's A."""

    def __init__(self, _: float, m: int, state: Floats) -> None:
        self._m, self._log_odds = m, -logs.log_expm1_exp(state)
        self._series = _Series(_eulerian_numbers(m - 1), -np.exp(state))

    def bounds(self, w: Floats) -> tuple[Floats, Floats]:
        """The upper one leaves out the series, and the lower one takes it at its greatest."""
        log_m = math.log(self._m)

        def within(w: Floats, log_rate: float) -> Floats:
            share = np.minimum(logs.log_expm1_exp(w - log_m) - self._log_odds, 0.0)
            return np.asarray(np.minimum(logs.log_minus_log1m(share), w - log_rate))

        return within(w - math.log(2), log_m), within(w, 0.0)

    def at(self, log_t: Floats, which: Any) -> tuple[Floats, Floats]:
        t, log_odds = np.exp(log_t), self._log_odds[which]
        pole = np.logaddexp(0, log_odds + logs.log1m_exp_exp(log_t))
        value, slope = self._series.at(t, which)
        h = t + self._m * pole + value
        return np.log(h), (t * (1 + slope) + self._m * np.exp(log_t + log_odds - t - pole)) / h


@cache
def _root(equation: Callable[..., _Gumbel | _Frank], parameter: float, m: int) -> Operation:
    """Of w and the state: the logarithm of the unknown at which ln h = w."""

    def value(w: Any, state: Any) -> Any:
        w, state = np.broadcast_arrays(np.maximum(w, _DEEPEST_W), state)
        return _solve(equation(parameter, m, state.ravel()), w.ravel()).reshape(w.shape)[()]

    def partial(index: int, inputs: Sequence[Any], root: Any) -> Any:
        state = np.broadcast_to(inputs[1], np.shape(root)).ravel()

        def at(move: float) -> tuple[Floats, Floats]:
            return equation(parameter, m, state + move).at(np.ravel(root), slice(None))

        # By the state, the exact derivative is a difference that cancels where t is small.
        change = (at(-_STEP)[0] - at(_STEP)[0]) / (2 * _STEP) if index else 1.0
        return (change / at(0.0)[1]).reshape(np.shape(root))

    return Operation(f"root {equation.__name__} {parameter!r} {m}", value, partial)


def _solve(equation: _Gumbel | _Frank, w: Floats) -> Floats:
    """Newton's method within a bracket. Each sample stops by itself, so none depends on another."""
    low, high = equation.bounds(w)
    low, high, x = low - _SETTLED, high + _SETTLED, high
    roots, which = np.empty(len(w)), np.arange(len(w))
    for _ in range(_MOST_STEPS):
        value, slope = equation.at(x, which)
        low, high = np.where(value < w, x, low), np.where(value < w, high, x)
        step = (w - value) / slope
        goes_on = ~(np.abs(step) < _SETTLED) & (high - low > 1e-14)
        is_inside = (low < x + step) & (x + step < high)
        roots[which] = x = np.where(
            is_inside | (np.abs(step) < _SETTLED), x + step, (low + high) / 2
        )
        x, w, low, high = (own[goes_on] for own in (x, w, low, high))
        if not len(which := which[goes_on]):
            break
    return roots


@cache
def _gumbel_coefficients(alpha: float, m: int) -> Floats:
    """Their logarithms, for the powers 0 to m. Each derivative adds positive terms only."""
    row = np.array([-np.inf, math.log(alpha)])
    for k in range(1, m):
        kept = row + np.log(k - alpha * np.arange(k + 1))
        row = np.logaddexp(np.append(kept, -np.inf), np.append(-np.inf, row + math.log(alpha)))
    return row


@cache
def _eulerian_numbers(n: int) -> Floats:
    """Their logarithms."""
    row = np.zeros(1)
    for k in range(2, n + 1):
        factors = np.log(np.arange(1, k))
        row = np.logaddexp(
            np.append(row + factors, -np.inf), np.append(-np.inf, row + factors[::-1])
        )
    return row
