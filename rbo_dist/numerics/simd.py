"""Short vectors for compiled loops, which work on them by SIMD instructions.

The compiler vectorizes only simple inner loops, and gives up on others without a word. These are
LLVM's own vectors, which it splits to fit any processor. Their arithmetic rounds as NumPy's does.

A function's body says in NumPy what it does, and runs only under NUMBA_DISABLE_JIT. A `width` must
be a constant, arrays are read as if flat, and no position is checked. The operators below take a
vector on the left, and its like or a number on the right.
"""

import operator
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from rbo_dist.arrays import CACHE_LINE, Floats
from rbo_dist.numerics.jit import compiled

Vector = Any
_Function = TypeVar("_Function", bound=Callable[..., Any])

# The builder's methods for floats and for integers, which count as unsigned.
_ARITHMETIC = {
    operator.add: ("fadd", "add"),
    operator.sub: ("fsub", "sub"),
    operator.mul: ("fmul", "mul"),
    operator.and_: ("", "and_"),
    operator.or_: ("", "or_"),
    operator.xor: ("", "xor"),
    operator.lshift: ("", "shl"),
    operator.rshift: ("", "lshr"),
}
_COMPARISONS = {operator.lt: "<", operator.gt: ">", operator.ge: ">=", operator.eq: "=="}


class _Type(types.Type):
    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"vector of {width} {dtype}")


@register_model(_Type)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Type) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.width))


class _Code:
    """Writes the instructions of one call. Each public method takes that call's arguments."""

    def __init__(self, context: Any, builder: Any, signature: Any) -> None:
        self._context, self._builder, self._kinds = context, builder, signature.args
        self._result = signature.return_type

    def load(self, array: Any, start: Any, width: Any) -> Any:
        return self._builder.load(self._address(0, array, start, self._result.width), align=8)

    def store(self, array: Any, start: Any, vector: Any) -> Any:
        self._builder.store(vector, self._address(0, array, start, vector.type.count), align=8)
        return self._context.get_dummy_value()

    def full(self, number: Any, width: Any) -> Any:
        return self._repeated(number, self._result.width)

    def where(self, mask: Any, chosen: Any, other: Any) -> Any:
        return self._builder.select(mask, chosen, other)

    def bits(self, mask: Any) -> Any:
        packed = self._builder.bitcast(mask, ir.IntType(mask.type.count))
        return self._builder.zext(packed, ir.IntType(64))

    def first_set(self, word: Any) -> Any:
        return self._builder.cttz(word, ir.IntType(1)(0))

    def as_floats(self, words: Any) -> Any:
        return self._builder.bitcast(words, self._context.get_value_type(self._result))

    def interleave(self, a: Any, b: Any) -> Any:
        width = a.type.count
        order = [place + side for place in range(width) for side in (0, width)]
        return self._pair(a, b, order[:width], order[width:])

    def look_up(self, table: Any, keys: Any, start: Any, mask: Any, width: Any) -> Any:
        # Each row is one load. The processor's own gather would take several times as long.
        builder, width, rows = self._builder, self._result.dtype.width, []
        for place in (*range(0, width, 2), *range(1, width, 2)):
            key = builder.load(self._address(1, keys, builder.add(start, start.type(place))))
            first = builder.shl(builder.and_(key, mask), key.type(1))
            rows.append(builder.load(self._address(0, table, first, 2), align=8))
        while len(rows) > 2:
            whole = range(2 * rows[0].type.count)
            rows = [self._shuffled(rows[i], rows[i + 1], whole) for i in range(0, len(rows), 2)]
        order = [place + side for place in range(0, width, 2) for side in (0, width)]
        return self._pair(rows[0], rows[1], order, [place + 1 for place in order])

    def operate(self, a: Any, b: Any, *, function: Any) -> Any:
        builder, (own, other) = self._builder, self._kinds
        if other != own:
            b = self._repeated(self._context.cast(builder, b, other, own.dtype), own.width)
        is_float = isinstance(own.dtype, types.Float)
        if function in _ARITHMETIC:
            return getattr(builder, _ARITHMETIC[function][not is_float])(a, b)
        compare = builder.fcmp_ordered if is_float else builder.icmp_unsigned
        return compare(_COMPARISONS[function], a, b)

    def _address(self, argument: int, array: Any, start: Any, width: int = 0) -> Any:
        builder, kind = self._builder, self._kinds[argument]
        assert (kind.layout, kind.dtype.bitwidth) == ("C", 64)
        address = builder.gep(
            self._context.make_array(kind)(self._context, builder, array).data, [start]
        )
        if not width:
            return address
        vector = self._context.get_value_type(_Type(kind.dtype, width))
        return builder.bitcast(address, vector.as_pointer())

    def _repeated(self, number: Any, width: int) -> Any:
        empty = ir.VectorType(number.type, width)(ir.Undefined)
        first = self._builder.insert_element(empty, number, ir.IntType(32)(0))
        return self._shuffled(first, first, [0] * width)

    def _shuffled(self, a: Any, b: Any, places: Iterable[int]) -> Any:
        order = [*places]
        return self._builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(order))(order))

    def _pair(self, a: Any, b: Any, *orders: Iterable[int]) -> Any:
        vectors = [self._shuffled(a, b, order) for order in orders]
        return self._context.make_tuple(self._builder, self._result, vectors)


def _lower(
    method: Callable[..., Any], context: Any, builder: Any, signature: Any, values: Any
) -> Any:
    return method(_Code(context, builder, signature), *values)


def _typed(result: Callable[..., Any]) -> Callable[[_Function], _Function]:
    """`result` takes the arguments' types. The instructions are those of `_Code`'s namesake."""

    def register(function: _Function) -> _Function:
        type_callable(function)(lambda _: result)
        emit = partial(_lower, getattr(_Code, function.__name__))
        lower_builtin(function, types.VarArg(types.Any))(emit)
        return function

    return register


def _sized(dtype: Any, width: Any) -> _Type | None:
    """None makes numba ask again, with the constant's value."""
    return _Type(dtype, width.literal_value) if isinstance(width, types.IntegerLiteral) else None


@_typed(lambda array, start, width: _sized(array.dtype, width))
def load(array: NDArray[Any], start: Any, width: int) -> Vector:
    return array.reshape(-1)[int(start) :][:width].copy()


@_typed(lambda array, start, vector: types.none if array.dtype == vector.dtype else None)
def store(array: NDArray[Any], start: Any, vector: Vector) -> None:
    array.reshape(-1)[int(start) :][: len(vector)] = vector


@_typed(lambda number, width: _sized(types.unliteral(number), width))
def full(number: Any, width: int) -> Vector:
    return np.full(width, number)


@_typed(lambda mask, chosen, other: chosen)
def where(mask: Vector, chosen: Vector, other: Vector) -> Vector:
    return np.where(mask, chosen, other)


@_typed(lambda mask: types.uint64)
def bits(mask: Vector) -> Any:
    """An integer whose lowest bit is the first entry."""
    return np.uint64(sum(1 << int(place) for place in np.flatnonzero(mask)))


@_typed(lambda word: word)
def first_set(word: Any) -> Any:
    """The place of the lowest bit that is set."""
    return np.uint64((int(word) & -int(word)).bit_length() - 1)


@_typed(lambda words: _Type(types.float64, words.width))
def as_floats(words: Vector) -> Vector:
    return words.view(np.float64)


@_typed(lambda a, b: types.UniTuple(a, 2))
def interleave(a: Vector, b: Vector) -> tuple[Vector, Vector]:
    both = np.stack([a, b], axis=1).reshape(-1)
    return both[: len(a)], both[len(a) :]


@_typed(
    lambda table, keys, start, mask, width: (
        (own := _sized(table.dtype, width)) and types.UniTuple(own, 2)
    )
)
def look_up(
    table: NDArray[Any], keys: NDArray[Any], start: Any, mask: Any, width: int
) -> tuple[Vector, Vector]:
    """From a table of two columns."""
    rows = table[load(keys, start, width) & mask]
    return rows[:, 0], rows[:, 1]


@compiled
def zeros(rows: int, columns: int) -> Floats:
    """Starting at a cache line. A vector stored across two is slow to load again."""
    spare = np.zeros(rows * columns + CACHE_LINE // 8)
    first = -np.int64(spare.ctypes.data) % CACHE_LINE // 8
    return spare[first : first + rows * columns].reshape(rows, columns)


@compiled
def padded(rows: Floats, width: int) -> Floats:
    """With zeros, to whole vectors."""
    wide: Floats = zeros(len(rows), -(-rows.shape[1] // width) * width)
    for row in range(len(rows)):
        for column in range(rows.shape[1]):
            wide[row, column] = rows[row, column]
    return wide


def _register_operator(function: Any) -> None:
    def result(a: Any, b: Any) -> _Type | None:
        if not (isinstance(a, _Type) and (a == b or isinstance(b, types.Number))):
            return None
        return a if function in _ARITHMETIC else _Type(types.boolean, a.width)

    type_callable(function)(lambda _: result)
    for other in (_Type, types.Number):
        lower_builtin(function, _Type, other)(
            partial(_lower, partial(_Code.operate, function=function))
        )


for _function in (*_ARITHMETIC, *_COMPARISONS):
    _register_operator(_function)
