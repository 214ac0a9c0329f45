"""The formula that a plain Python function computes, found by calling it once with names.

The formula then has exact gradients and is compiled, like one from a file.
"""

import inspect
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from rbo_dist.errors import InputError
from rbo_dist.problem.expressions.expression import MAX_CHARACTERS, NAME
from rbo_dist.problem.expressions.operations import FUNCTIONS


class _Binding(IntEnum):
    COMPARISON = 0
    SUM = 1
    PRODUCT = 2
    POWER = 3
    ATOM = 4


_OPERATORS = {
    np.add: ("+", _Binding.SUM),
    np.subtract: ("-", _Binding.SUM),
    np.multiply: ("*", _Binding.PRODUCT),
    np.divide: ("/", _Binding.PRODUCT),
    np.power: ("**", _Binding.POWER),
    np.less: ("<", _Binding.COMPARISON),
    np.less_equal: ("<=", _Binding.COMPARISON),
    np.greater: (">", _Binding.COMPARISON),
    np.greater_equal: (">=", _Binding.COMPARISON),
    np.equal: ("==", _Binding.COMPARISON),
}
_INDEXABLE = re.compile(rf"{NAME.pattern}(\.{NAME.pattern})?")  # without parentheses
_NAMES = {"absolute": "abs", "fabs": "abs", "minimum": "min", "maximum": "max"}
_COMPOSED: dict[Any, Callable[..., Any]] = {
    np.negative: lambda a: -1 * a,
    np.positive: lambda a: a,
    np.square: lambda a: a**2,
    np.hypot: lambda a, b: np.sqrt(a**2 + b**2),
    np.radians: lambda a: a * (math.pi / 180),
    np.deg2rad: lambda a: a * (math.pi / 180),
    np.matmul: lambda a, b: _dot(a, b),
}
# NumPy's functions of a whole vector, which are its arrays' methods too. `mean` is the expectation.
_REDUCTIONS = {name: name for name in ("sum", "prod", "min", "max", "mean")}
_REDUCTIONS |= {"amin": "min", "amax": "max"}


@dataclass(frozen=True, eq=False)
class _Term(np.lib.mixins.NDArrayOperatorsMixin):
    text: str
    binding: _Binding = _Binding.ATOM
    # Of `owner.name`, which is a catalogue's column unless it is called.
    attribute_of: "tuple[_Term, str] | None" = None

    def __post_init__(self) -> None:
        if len(self.text) > MAX_CHARACTERS:
            raise TypeError("its formula is too long")

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        name = _NAMES.get(ufunc.__name__, ufunc.__name__)
        if method != "__call__" or options.keys() - {"out"}:  # `a += b` just rebinds `a`
            raise TypeError(f"np.{ufunc.__name__}.{method} is not a formula")
        if ufunc in _COMPOSED:
            return _COMPOSED[ufunc](*inputs)
        if ufunc in _OPERATORS:
            sign, binding = _OPERATORS[ufunc]
            left = _operand(inputs[0], binding + (binding in (_Binding.POWER, _Binding.COMPARISON)))
            return _Term(f"{left} {sign} {_operand(inputs[1], binding + 1)}", binding)
        if name not in FUNCTIONS:
            raise TypeError(f"formulas have no np.{ufunc.__name__}")
        return _Term(f"{name}({', '.join(map(_operand, inputs))})")

    def __array_function__(self, function: Any, _: Any, inputs: Any, options: Any) -> Any:
        if function is np.clip and len(inputs) == 3:
            return np.minimum(np.maximum(inputs[0], inputs[1]), inputs[2])
        if function is np.where and len(inputs) == 3 and _is_comparison(inputs[0]):
            return _Term(f"where({inputs[0].text}, {', '.join(map(_operand, inputs[1:]))})")
        if function in (np.dot, np.inner, np.vdot) and len(inputs) == 2 and not options:
            return _dot(*inputs)
        if function is np.linalg.norm and len(inputs) == 1 and not options:
            return np.sqrt(np.sum(inputs[0] ** 2))
        if function in (np.stack, np.hstack) and len(inputs) == 1:
            return _Term(_operand(list(inputs[0])))
        if function.__name__ not in _REDUCTIONS:
            raise TypeError(f"formulas have no np.{function.__name__}")
        axes = [*inputs[1:], options.get("axis")]
        if options.keys() - {"axis"} or any(axis not in (None, 0, -1) for axis in axes):
            raise TypeError(f"np.{function.__name__} takes one vector here, and no options")
        return _Term(f"{_REDUCTIONS[function.__name__]}({_operand(inputs[0])})")

    def __getattr__(self, name: str) -> "_Term":
        if name.startswith("_"):  # NumPy asks for its protocols
            raise AttributeError(name)
        return self._column(name)

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        owner, name = self.attribute_of or (self, "")
        if name not in (*_REDUCTIONS, "dot", "clip"):
            raise TypeError(f"formulas cannot call {self.text}")
        return getattr(np, name)(owner, *arguments, **options)

    def __getitem__(self, index: Any) -> "_Term":
        if isinstance(index, str):
            return self._column(index)
        if isinstance(index, tuple) and len(index) == 2 and index[0] is Ellipsis:
            index = index[1]  # as a model's function is written
        if isinstance(index, list | np.ndarray) and np.asarray(index).dtype.kind in "iu":
            return _Term(_operand([self[own] for own in index]))
        vector = self.text if _INDEXABLE.fullmatch(self.text) else f"({self.text})"
        if not isinstance(index, slice):
            return _Term(f"{vector}[{_operand(index)}]")
        if index.step not in (None, 1):
            raise TypeError("a slice has no step here; list the elements, as in A[[0, 2, 4]]")
        ends = ("" if end is None else _operand(end) for end in (index.start, index.stop))
        return _Term(f"{vector}[{':'.join(ends)}]")

    def _column(self, name: str) -> "_Term":
        return _Term(f"{self.text}.{name}", attribute_of=(self, name))

    def __iter__(self) -> NoReturn:
        raise TypeError("it loops over a vector; use np.sum and np.max, or index it, as in A[i]")

    def __len__(self) -> NoReturn:
        raise TypeError("it asks for a vector's size; write the number")

    def __bool__(self) -> NoReturn:
        raise TypeError("it branches; np.where, np.maximum and np.minimum do not")

    def __float__(self) -> NoReturn:
        raise TypeError("it needs a plain number; use NumPy's functions, not math's")


def _dot(first: Any, second: Any) -> _Term:
    """Of two vectors, or of a matrix of numbers and a vector."""
    if isinstance(first, np.ndarray) and first.ndim == 2:
        return _Term(_operand([_dot(row, second) for row in first]))
    if isinstance(second, np.ndarray) and second.ndim == 2:
        return _dot(second.T, first)
    return _Term(f"dot({_operand(first)}, {_operand(second)})")


def _is_comparison(value: Any) -> bool:
    return isinstance(value, _Term) and value.binding == _Binding.COMPARISON


def _operand(value: Any, least: int = _Binding.SUM) -> str:
    if _is_comparison(value):
        raise TypeError("it computes with a comparison; use np.where, or cut sets")
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, list | tuple | np.ndarray):
        return f"[{', '.join(map(_operand, value))}]"
    if isinstance(value, _Term):
        return value.text if value.binding >= least else f"({value.text})"
    if not isinstance(value, Real) or not math.isfinite(value):
        raise TypeError(f"a formula cannot hold a {type(value).__name__} or what is not finite")
    text = repr(float(value)).removesuffix(".0")
    return f"({text})" if text.startswith("-") else text


def formula_of(function: Callable[..., Any], is_relation: bool) -> str:
    """Each parameter without a default stands for the problem's name that it has."""
    try:
        parameters = inspect.signature(function).parameters.values()
        result = function(**{p.name: _Term(p.name) for p in parameters if p.default is p.empty})
        if _is_comparison(result) and is_relation:
            return str(result.text)
        text = _operand(result)
    except Exception as error:  # whatever the user's code raises
        raise InputError(
            f"this function cannot be read as a formula ({error}). Write it with arithmetic and "
            "NumPy's functions. Any other code can compute the outputs of a 'model'."
        ) from None
    if is_relation:
        raise InputError("the function must return a comparison, as in lambda S, R: S > R.")
    return text
