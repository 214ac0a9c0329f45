"""Values and forward-mode derivatives as a flat list of calls, recorded once and run many times.

A search asks for the same few nodes at hundreds of designs, on a few hundred samples. Walking the
graph each time would take several times as long as the arithmetic.
"""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from rbo_dist.problem.expressions.operations import ADD, MULTIPLY, NEGATE, SUBTRACT, Operation

# The same bits as NumPy's functions, in a tenth of the time on a single number.
_OPERATORS: dict[Operation, Callable[..., Any]] = {
    ADD: operator.add,
    SUBTRACT: operator.sub,
    MULTIPLY: operator.mul,
    NEGATE: operator.neg,
}
# The first two terms of every recording, and their numbers.
_SIGNS = (1.0, -1.0)
_ONE, _MINUS_ONE = range(len(_SIGNS))

Step = tuple[int, Operation, tuple[int, ...]]  # a node, its operation and its inputs
_Call = tuple[Callable[..., Any], tuple[int, ...]]  # and the terms that it is given


class Tape:
    """Gives `outputs` from the `known` nodes by `steps`, with their derivatives by `variables`."""

    def __init__(
        self,
        steps: Iterable[Step],
        outputs: Sequence[int],
        known: Iterable[int],
        variables: Sequence[int],
    ) -> None:
        recording = _Recording(known, variables)
        for step in steps:
            recording.add(*step)
        values = [recording.values[node] for node in outputs]
        gradients = [recording.gradients.get(node, {}) for node in outputs]
        results = {*values, *(term for own in gradients for term in own.values())}
        slots = _slots(recording, results)
        self._first: list[Any] = [*_SIGNS, *[None] * (max(slots.values()) + 1 - len(_SIGNS))]
        self._known = [(slots[term], node) for node, term in recording.known.items()]
        self._calls = [
            (function, _getter([slots[source] for source in sources]), slots[term])
            for (function, sources), term in recording.calls.items()
        ]
        self._values = [slots[term] for term in values]
        self._gradients = [[(i, slots[term]) for i, term in own.items()] for own in gradients]

    def values(self, known: Mapping[int, Any]) -> list[Any]:
        slots = self._run(known)
        return [slots[own] for own in self._values]

    def derivatives(self, known: Mapping[int, Any]) -> tuple[list[Any], list[dict[int, Any]]]:
        slots = self._run(known)
        gradients = [{i: slots[own] for i, own in entries} for entries in self._gradients]
        return [slots[own] for own in self._values], gradients

    def _run(self, known: Mapping[int, Any]) -> list[Any]:
        slots = self._first.copy()
        for slot, node in self._known:
            slots[slot] = known[node]
        with np.errstate(all="ignore"):
            for function, arguments, slot in self._calls:
                slots[slot] = function(*arguments(slots))
        return slots


class _Recording:
    """Each value or derivative is a numbered term: a sign, a known node or a call's result."""

    def __init__(self, known: Iterable[int], variables: Sequence[int]) -> None:
        self.known = {node: term for term, node in enumerate(known, len(_SIGNS))}
        self.calls: dict[_Call, int] = {}
        self.values = dict(self.known)
        self.gradients = {node: {i: _ONE} for i, node in enumerate(variables)}

    def add(self, node: int, operation: Operation, inputs: tuple[int, ...]) -> None:
        arguments = tuple(self.values[source] for source in inputs)
        value = self._call(_OPERATORS.get(operation, operation.apply), *arguments)
        total: dict[int, int] = {}
        varying = [
            (i, own) for i, source in enumerate(inputs) if (own := self.gradients.get(source))
        ]
        # Listed once, since some operations have hundreds of inputs.
        listed = (
            self._call(_listed, *arguments) if varying and operation not in _OPERATORS else None
        )
        for position, gradient in varying:
            if listed is not None:
                factor = self._call(partial(operation.partial, position), listed, value)
            elif operation == MULTIPLY:
                factor = arguments[1 - position]
            else:
                factor = _ONE if operation.partial(position, (), None) > 0 else _MINUS_ONE
            for variable, inner in gradient.items():
                term = self._chain(factor, inner)
                total[variable] = (
                    self._call(operator.add, total[variable], term) if variable in total else term
                )
        self.values[node], self.gradients[node] = value, total

    def _chain(self, outer: int, inner: int) -> int:
        least, other = sorted((outer, inner))
        if least == _ONE:
            return other
        if least == _MINUS_ONE:
            return _ONE if other == _MINUS_ONE else self._call(operator.neg, other)
        return self._call(chain, outer, inner)

    def _call(self, function: Callable[..., Any], *sources: int) -> int:
        next_term = len(_SIGNS) + len(self.known) + len(self.calls)
        return self.calls.setdefault((function, sources), next_term)


def _slots(recording: _Recording, results: set[int]) -> dict[int, int]:
    """A term takes the slot of one that nothing reads any more, which frees that one's array."""
    last = {source: term for (_, sources), term in recording.calls.items() for source in sources}
    slots = {term: term for term in range(len(_SIGNS) + len(recording.known))}
    kept, free, count = {*slots, *results}, [], len(slots)
    for (_, sources), term in recording.calls.items():
        free += [slots[own] for own in {*sources} - kept if last[own] == term]
        slots[term], count = (free.pop(), count) if free else (count, count + 1)
    return slots


def _getter(slots: list[int]) -> Callable[[list[Any]], Any]:
    """Gives a sequence, which `itemgetter` of a single index would not."""
    if len(slots) > 1:
        return operator.itemgetter(*slots)
    return operator.itemgetter(slice(slots[0], slots[0] + 1) if slots else slice(0))


def _listed(*arguments: Any) -> Sequence[Any]:
    return arguments


def chain(partial: Any, gradient: Any) -> Any:
    """partial * gradient, where zero wins over NaN: a branch not taken may be undefined."""
    product = partial * gradient
    if isinstance(product, float):
        is_undefined = product != product
    else:  # a number that is finite and not zero brings no NaN, and removes none
        number = partial if isinstance(partial, float) else gradient
        is_harmless = isinstance(number, float) and 0 < abs(number) < np.inf
        is_undefined = not is_harmless and np.isnan(product).any()
    if is_undefined:
        return np.where((partial == 0) | (gradient == 0), 0.0, product)
    return product
