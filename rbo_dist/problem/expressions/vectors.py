"""Vectors in expressions. A vector is a tuple of nodes, so the graph holds only scalars."""

from collections.abc import Callable
from functools import partial, reduce

from rbo_dist.errors import InputError
from rbo_dist.problem.expressions.graph import Graph
from rbo_dist.problem.expressions.operations import ADD, FUNCTIONS, MULTIPLY, Operation

MAX_SIZE = 5000  # elements; several times what a method can solve in minutes
MAX_NODES = 500_000  # of a graph that vectors have filled; bounds the time of reading to seconds

Value = int | tuple[int, ...]
# From a graph and the values of the arguments.
Function = Callable[..., Value]


def elements(value: Value) -> tuple[int, ...]:
    return value if isinstance(value, tuple) else (value,)


def size_of(value: Value) -> int | None:
    return len(value) if isinstance(value, tuple) else None


def by_element(graph: Graph, operation: Operation, *values: Value) -> Value:
    """A scalar goes with every element."""
    sizes = list(dict.fromkeys(len(value) for value in values if isinstance(value, tuple)))
    if not sizes:
        return graph.apply(operation, *(elements(value)[0] for value in values))
    if len(sizes) > 1:
        raise InputError(
            f"vectors of {sizes[0]} and {sizes[1]} elements meet here, and their sizes must be "
            "equal. Correct a size or a list, or pick elements, as in A[0] or A[0:2]."
        )
    _require_room(graph)
    columns = [value if isinstance(value, tuple) else (value,) * sizes[0] for value in values]
    return tuple(graph.apply(operation, *inputs) for inputs in zip(*columns, strict=True))


def joined(graph: Graph, *values: Value) -> Value:
    """[a, b, c]"""
    if any(isinstance(value, tuple) for value in values):
        raise InputError("an element of a list must be one number, not a vector. Pick one: A[0].")
    require_size(len(values))
    return tuple(elements(value)[0] for value in values)


def indexed(name: str, graph: Graph, vector: Value, index: Value) -> Value:
    """A[i]"""
    nodes, position = _vector(name, vector), _whole(graph, index)
    if not 0 <= position < len(nodes):
        raise InputError(
            f"{name}[{position}] is out of range. {name} has {len(nodes)} elements, so use an "
            f"index from 0 to {len(nodes) - 1}."
        )
    return nodes[position]


def sliced(name: str, graph: Graph, vector: Value, first: Value, end: Value | None = None) -> Value:
    """A[i:j], which ends before j."""
    nodes = _vector(name, vector)
    start, stop = _whole(graph, first), len(nodes) if end is None else _whole(graph, end)
    if not 0 <= start < stop <= len(nodes):
        raise InputError(
            f"{name}[{start}:{stop}] is empty or out of range. {name} has {len(nodes)} elements, "
            f"and {name}[0:{len(nodes)}] is all of them."
        )
    return nodes[start:stop]


def require_size(size: int) -> None:
    if not 1 <= size <= MAX_SIZE:
        remedy = "Add one." if size < 1 else "Let one element stand for a group of like members."
        raise InputError(f"a vector has 1 to {MAX_SIZE:,} elements, not {size:,}. {remedy}")


def _folded(operation: Operation, graph: Graph, vector: Value) -> Value:
    _require_room(graph)
    return reduce(partial(graph.apply, operation), elements(vector))


def _extreme(name: str, graph: Graph, vector: Value) -> Value:
    if not isinstance(vector, tuple):
        raise InputError(f"{name} needs a vector, or two or more values separated by commas.")
    return _folded(FUNCTIONS[name], graph, vector)


def _dot(graph: Graph, first: Value, second: Value) -> Value:
    if isinstance(first, tuple) != isinstance(second, tuple):
        raise InputError("dot needs two vectors. For a number times a vector, write sum(a*A).")
    return _folded(ADD, graph, by_element(graph, MULTIPLY, first, second))


# Each function's number of arguments, and the function.
REDUCTIONS: dict[str, tuple[int, Function]] = {
    "sum": (1, partial(_folded, ADD)),
    "prod": (1, partial(_folded, MULTIPLY)),
    "min": (1, partial(_extreme, "min")),
    "max": (1, partial(_extreme, "max")),
    "dot": (2, _dot),
}


def _vector(name: str, value: Value) -> tuple[int, ...]:
    if not isinstance(value, tuple):
        raise InputError(f"{name} is no vector. Remove the index, or give it a 'size'.")
    return value


def _whole(graph: Graph, index: Value) -> int:
    if isinstance(index, tuple) or graph.nodes[index].on_design or graph.nodes[index].on_sample:
        raise InputError(
            "an index must be one number or constant. To let the design pick a row of values, use "
            "a 'catalogue'."
        )
    (value,) = graph.evaluate([index], {})
    if not float(value).is_integer():
        raise InputError(f"an index must be a whole number, not {value:g}.")
    return int(value)


def _require_room(graph: Graph) -> None:
    if len(graph.nodes) > MAX_NODES:
        raise InputError(
            f"the vectors make more than {MAX_NODES:,} operations in all. Shorten them, or "
            "compute this in a Python 'model'."
        )
