"""Maps between a probability's scales that keep its digits in both tails, with exact derivatives.

For p = Phi(z), the log-log scale is w = ln(-ln p). It falls as z rises, and a power of p is a shift
on it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from rbo_dist.problem.distributions.far_tails import log_normal_density
from rbo_dist.problem.expressions.operations import Operation

_LINEAR = -37.0  # below this x, exp(x) is lost beside 1, and the maps are the identity


def loglog(z: Any) -> Any:
    tail = special.log_ndtr(-np.abs(z))
    return np.where(z > 0, log_minus_log1m(tail), np.log(-tail))[()]


def normal_of_loglog(w: Any) -> Any:
    is_low = w > 0
    z = special.ndtri_exp(np.where(is_low, -np.exp(w), log1m_exp_exp(w)))
    return np.where(is_low, z, -z)[()]


def loglog_slope(z: Any, w: Any) -> Any:
    """dw/dz"""
    return -np.exp(log_normal_density(z) + np.exp(w) - w)


def normal_of_tails(log_below: Any, log_above: Any) -> Any:
    """From ln p and ln(1 - p), of which the lesser has the digits."""
    z = special.ndtri_exp(np.minimum(log_below, log_above))
    return np.where(log_below < log_above, z, -z)[()]


def log1m_exp(x: Any) -> Any:
    """ln(1 - exp(x)), for x <= 0."""
    return np.where(x > -np.log(2), np.log(-np.expm1(x)), np.log1p(-np.exp(x)))[()]


def log1m_exp_exp(x: Any) -> Any:
    """ln(1 - exp(-exp(x)))"""
    return np.where(x < _LINEAR, x, log1m_exp(-np.exp(x)))[()]


def log_minus_log1m(x: Any) -> Any:
    """ln(-ln(1 - exp(x))), the inverse of `log1m_exp_exp`."""
    return np.where(x < _LINEAR, x, np.log(-log1m_exp(x)))[()]


def log_expm1_exp(x: Any) -> Any:
    """ln(exp(exp(x)) - 1)"""
    return np.exp(x) + log1m_exp_exp(x)


def log_log1p_exp(x: Any) -> Any:
    """ln(ln(1 + exp(x))), the inverse of `log_expm1_exp`."""
    return np.where(x < _LINEAR, x, np.log(np.logaddexp(0, x)))[()]


def complement(w: Any) -> Any:
    """From p to 1 - p, both on the log-log scale."""
    return np.where(w > np.log(-_LINEAR), -np.exp(w), np.log(-log1m_exp_exp(w)))[()]


def _map(function: Callable[[Any], Any], slope: Callable[[Any, Any], Any]) -> Operation:
    """`slope` takes the argument and the value."""
    return Operation(function.__name__, function, lambda _, a, y: slope(a[0], y))


LOGLOG = _map(loglog, loglog_slope)
NORMAL_OF_LOGLOG = _map(normal_of_loglog, lambda w, z: 1 / loglog_slope(z, w))
LOG1M_EXP_EXP = _map(log1m_exp_exp, lambda x, y: np.exp(x - np.exp(x) - y))
LOG_MINUS_LOG1M = _map(log_minus_log1m, lambda x, y: np.exp(x + np.exp(y) - y))
LOG_EXPM1_EXP = _map(log_expm1_exp, lambda x, _: np.exp(x - log1m_exp_exp(x)))
LOG_LOG1P_EXP = _map(log_log1p_exp, lambda _, y: np.exp(log1m_exp_exp(y) - y))
COMPLEMENT = _map(complement, lambda w, y: -np.exp(w - np.exp(w) + np.exp(y) - y))
LOG_SUM = Operation("log sum", np.logaddexp, lambda i, a, y: np.exp(a[i] - y))
NORMAL_OF_TAILS = Operation(
    "normal of tails",
    normal_of_tails,
    lambda i, a, z: np.where(
        (a[0] < a[1]) != bool(i), (1 - 2 * i) * np.exp(a[i] - log_normal_density(z)), 0.0
    ),
)
