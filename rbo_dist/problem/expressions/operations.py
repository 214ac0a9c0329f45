"""The arithmetic of a problem: each operation's value, derivative and compiled form."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

# (index of an input, values of all inputs, value of the result) -> partial derivative
Partial = Callable[[int, Sequence[Any], Any], Any]


@dataclass(frozen=True)
class Operation:
    """Operations are equal when their names are, so a name must say all that one computes."""

    name: str
    apply: Callable[..., Any] = field(compare=False)
    partial: Partial = field(compare=False)
    # Source for the compiled pass. None leaves it to NumPy, whose exp, log and power are vectorized
    # where a compiled loop's are not, and round in their own way.
    code: str | None = field(default=None, compare=False)
    # Worth computing once per sample set, when the design does not enter.
    costly: bool = field(default=True, compare=False)


def central_difference(function: Callable[..., Any], index: int, inputs: Sequence[Any]) -> Any:
    """For the few parameters, such as a gamma's shape, whose derivative has no closed form."""
    step = 1e-5 * (abs(inputs[index]) or 1.0)
    above, below = list(inputs), list(inputs)
    above[index], below[index] = inputs[index] + step, inputs[index] - step
    return (function(*above) - function(*below)) / (2 * step)


def _cheap(name: str, apply: Callable[..., Any], partial: Partial, code: str) -> Operation:
    return Operation(name, apply, partial, code, costly=False)


def _elementary(name: str, derivative: Callable[[Any, Any], Any]) -> Operation:
    return Operation(name, getattr(np, name), lambda _, a, y: derivative(a[0], y))


def _power_partial(index: int, inputs: Sequence[Any], value: Any) -> Any:
    base, exponent = inputs
    if index == 0:
        return np.where(exponent == 0, 0.0, exponent * np.power(base, exponent - 1))
    return np.where(value == 0, 0.0, value * np.log(base))


def _comparison(symbol: str, compare: Callable[[Any, Any], Any]) -> Operation:
    """1 or 0, and NaN when a side is undefined, so that `where` cannot hide it."""
    return _cheap(
        symbol,
        lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, compare(a, b))[()],
        lambda *_: 0.0,
        "np.nan if ({0} != {0}) | ({1} != {1}) else 1.0 * ({0} SIGN {1})".replace("SIGN", symbol),
    )


ADD = _cheap("+", np.add, lambda *_: 1.0, "{0} + {1}")
SUBTRACT = _cheap("-", np.subtract, lambda i, *_: -1.0 if i else 1.0, "{0} - {1}")
MULTIPLY = _cheap("*", np.multiply, lambda i, a, _: a[1 - i], "{0} * {1}")
DIVIDE = _cheap("/", np.divide, lambda i, a, y: (-y if i else 1.0) / a[1], "{0} / {1}")
NEGATE = _cheap("negate", np.negative, lambda *_: -1.0, "-{0}")
POWER = Operation("**", np.power, _power_partial)

# Failure is a limit state above 0. Where equality fails too, an exact 0 becomes this number, which
# lies below any real margin and whose square does not underflow.
TIE = 1e-150
TIE_FAILS = _cheap(
    "tie fails",
    lambda g: g + TIE * (g == 0),
    lambda *_: 1.0,
    f"{TIE!r} if {{0}} == 0.0 else {{0}}",
)
# The first input where that is finite, or where the second is positive; otherwise the second.
OR_ELSE = _cheap(
    "or else",
    lambda a, b: np.asarray(np.where(np.isfinite(a) | (b > 0), a, b))[()],
    lambda i, a, _: 1.0 * ((np.isfinite(a[0]) | (a[1] > 0)) != bool(i)),
    "{0} if (abs({0}) < np.inf) | ({1} > 0.0) else {1}",
)

COMPARISONS = {
    symbol: _comparison(symbol, compare)
    for symbol, compare in {
        "<": np.less,
        "<=": np.less_equal,
        ">": np.greater,
        ">=": np.greater_equal,
        "==": np.equal,
    }.items()
}

FUNCTIONS = {
    operation.name: operation
    for operation in (
        _cheap("sqrt", np.sqrt, lambda _, a, y: 0.5 / y, "np.sqrt({0})"),
        _elementary("exp", lambda x, y: y),
        _elementary("log", lambda x, y: 1 / x),
        _elementary("log10", lambda x, y: 1 / (x * np.log(10))),
        _elementary("sin", lambda x, y: np.cos(x)),
        _elementary("cos", lambda x, y: -np.sin(x)),
        _elementary("tan", lambda x, y: 1 + y * y),
        _elementary("tanh", lambda x, y: 1 - y * y),
        _cheap("abs", np.abs, lambda _, a, y: np.sign(a[0]), "abs({0})"),
        _cheap(
            "min",
            np.minimum,
            lambda i, a, _: 1.0 * (a[1] < a[0] if i else a[0] <= a[1]),
            "{0} if ({0} <= {1}) | ({0} != {0}) else {1}",
        ),
        _cheap(
            "max",
            np.maximum,
            lambda i, a, _: 1.0 * (a[1] > a[0] if i else a[0] >= a[1]),
            "{0} if ({0} >= {1}) | ({0} != {0}) else {1}",
        ),
        _cheap(
            "where",
            lambda test, a, b: np.where(test == 1, a, np.where(test == 0, b, np.nan))[()],
            lambda i, a, _: 1.0 * (a[0] == 2 - i),
            "{1} if {0} == 1.0 else ({2} if {0} == 0.0 else np.nan)",
        ),
    )
}
