"""The user's model as one thing: points in, checked numbers out."""

import hashlib
from collections.abc import Callable, Collection, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.errors import EvaluationError, excerpt
from rbo_dist.simulator.arguments import Layout, assembled
from rbo_dist.simulator.function import Function
from rbo_dist.simulator.program import Program
from rbo_dist.simulator.scratch import CallError, Scratch


@dataclass(frozen=True, eq=False)
class Answers:
    """Per point: the outputs, then perhaps each output's gradients by `UserModel.variables`."""

    values: Floats  # NaN where the model gave no answer, or was not asked
    errors: dict[int, CallError] = field(default_factory=dict)


# Is told each answer the moment that it is known: the points, and their values or the error.
Keep = Callable[[Floats, Floats | CallError], None]
# Where set, it answers for a quick function, in a process that may crash.
ELSEWHERE: ContextVar[Callable[["UserModel", Floats, bool], Answers]] = ContextVar("elsewhere")


@dataclass(frozen=True, eq=False)
class UserModel:
    digest: str  # equal for models that give equal answers
    code: Function | Program
    inputs: tuple[str, ...]
    constants: frozenset[str]
    outputs: Mapping[str, str]  # each one's key in what the code returns
    has_gradients: bool
    vectorized: bool
    costly: bool
    errors_are_failures: bool
    budget: int | None
    step: float
    # Each argument of the code, where some are vectors or rows. `inputs` names their scalars.
    layouts: Mapping[str, Layout] = field(default_factory=dict)

    @cached_property
    def variables(self) -> tuple[str, ...]:
        return tuple(name for name in self.inputs if name not in self.constants)

    @property
    def attachments(self) -> tuple[str, ...]:
        pickled = self.code.pickled if isinstance(self.code, Function) else None
        return (*self.code.files.digests.values(), *filter(None, [pickled]))

    def width(self, with_gradients: bool) -> int:
        return len(self.outputs) * (1 + with_gradients * len(self.variables))

    def describe(self, point: Floats) -> str:
        """With every digit, so that the call can be made again by hand."""
        return ", ".join(f"{n}={v!r}" for n, v in zip(self.inputs, point.tolist(), strict=True))

    def was_misread(self, point: Sequence[float]) -> bool:
        """Whether a call that a release up to 0.2.0 stored may be the answer at another point."""
        arguments = dict(zip(self.inputs, point, strict=True))
        return isinstance(self.code, Program) and self.code.was_misread(arguments)

    def call_once(self, point: Floats) -> tuple[Floats, Any]:
        """The outputs at one point, and what the code returned. Raises CallError without them."""
        arguments = self._arguments(point[None])
        with self.code.called(arguments, self.has_gradients, Scratch(None, "")) as returned:
            values, faults = self._checked(returned, 1, self.has_gradients)
            if faults:
                raise faults[0]
        return values[0, : len(self.outputs)], returned

    def answer(
        self,
        points: Floats,
        with_gradients: bool,
        folder: Path | None = None,
        keep: Keep | None = None,
    ) -> Answers:
        """At points (n, inputs). Stops at the first error, unless errors count as failures."""
        elsewhere = None if self.costly else ELSEWHERE.get(None)
        if elsewhere and isinstance(self.code, Function) and self.code.may_move:
            return elsewhere(self, points, with_gradients)
        answers = Answers(np.full((len(points), self.width(with_gradients)), np.nan))

        def attempt(first: int, end: int) -> bool:
            """Whether these points were answered in one call."""
            part = points[first:end]
            name = hashlib.sha256(part.tobytes()).hexdigest()[:20] if self.code.timeout else ""
            try:
                scratch = Scratch(folder, name)
                with self.code.called(self._arguments(part), with_gradients, scratch) as returned:
                    values, faults = self._checked(returned, len(part), with_gradients)
                    if faults and len(part) == 1:
                        raise faults[0]  # here, so that the call's folder is kept
                    good = np.isfinite(values).all(axis=1)
                    answers.values[first:end][good] = values[good]
                    if keep:
                        keep(part[good], values[good])
                for row, fault in faults.items():
                    note(first + row, fault)
                return not faults
            except CallError as error:
                if len(part) > 1:
                    find_faults(first, end, error)
                else:
                    note(first, error)
                return False

        def note(position: int, error: CallError) -> None:
            answers.errors[position] = error
            if keep:
                keep(points[position, None], error)

        def goes_on() -> bool:
            return self.errors_are_failures or not answers.errors

        def find_faults(first: int, end: int, error: CallError) -> None:
            middle = (first + end) // 2
            whole = attempt(first, middle)
            if goes_on() and attempt(middle, end) and whole and not self.code.timeout:
                raise EvaluationError(
                    f"the model answers for fewer points, but with arrays of {end - first} "
                    f"{error.reason}. Add 'vectorized: false' under model, or write it for arrays."
                )

        size = max(len(points), 1) if self.vectorized else 1
        for first in range(0, len(points), size):
            if goes_on():
                attempt(first, first + size)
        return answers

    def _arguments(self, points: Floats) -> dict[str, Any]:
        arguments = dict(zip(self.inputs, points[0].tolist(), strict=True))
        if self.vectorized:
            varying = ((i, n) for i, n in enumerate(self.inputs) if n not in self.constants)
            arguments |= {name: points[:, i] for i, name in varying}
        as_arrays = isinstance(self.code, Function)
        return {
            n: assembled(own, arguments, as_arrays) for n, own in self.layouts.items()
        } or arguments

    def _checked(
        self, returned: Any, count: int, with_gradients: bool
    ) -> tuple[Floats, dict[int, CallError]]:
        if not isinstance(returned, Mapping):
            example = ", ".join(f"'{key}': ..." for key in self.outputs.values())
            raise EvaluationError(
                f"the model returned {excerpt(returned)}. Make it return a dict: {{{example}}}."
            )
        keys = self.outputs.values()
        parts = {f"'{key}'": _element(returned, key, keys, "outputs") for key in keys}
        if with_gradients:
            gradients = _entry(returned, "gradients", "outputs")
            for key in self.outputs.values():
                own = _entry(gradients, key, "gradients")
                for name in self.variables:
                    # No gradient leads through a catalogue's column.
                    parts[f"derivative of '{key}' by {name}"] = (
                        0.0
                        if "." in name
                        else _element(own, name, self.inputs, f"gradients of '{key}'")
                    )
        values = np.empty((count, len(parts)))
        for column, (what, value) in enumerate(parts.items()):
            # A derivative may be one number for all points; an output that is has mixed them up.
            values[:, column] = _numbers(value, what, count, column >= len(self.outputs))
        faults: dict[int, CallError] = {}
        for row, column in np.argwhere(~np.isfinite(values)).tolist():
            found = "NaN" if np.isnan(values[row, column]) else "infinite"
            faults.setdefault(row, CallError(f"its {[*parts][column]} is {found}"))
        return values, faults


def _entry(returned: Any, key: str, what: str) -> Any:
    if not isinstance(returned, Mapping) or key not in returned:
        found = excerpt([*returned] if isinstance(returned, Mapping) else returned, 200)
        raise EvaluationError(f"the model's {what} lack '{key}'; found {found}. Add it.")
    return returned[key]


def _element(returned: Any, key: str, keys: Collection[str], what: str) -> Any:
    """The entry `key`; or for `A[i]` among `keys`, that place on the last axis of the entry `A`."""
    name, bracket, index = key.removesuffix("]").rpartition("[")
    if not (bracket and isinstance(returned, Mapping) and key not in returned):
        return _entry(returned, key, what)
    value = _entry(returned, name, what)
    try:
        vector = np.asanyarray(value)
    except ValueError:  # rows of unequal length
        vector = np.array(None)
    size = vector.shape[-1] if vector.ndim else 0
    if f"{name}[{size - 1}]" not in keys or f"{name}[{size}]" in keys:
        wanted = sum(other.startswith(f"{name}[") for other in keys)
        raise EvaluationError(
            f"the model's {what} have the shape {vector.shape} for '{name}', which has {wanted} "
            "elements. Put them along the last axis, as np.stack(..., axis=-1) does."
        )
    return vector[..., int(index)]


def _numbers(value: Any, what: str, count: int, may_be_one: bool) -> Any:
    if isinstance(value, float) and count == 1:
        return value
    if value is None:
        raise CallError(f"its {what} is null")
    array = np.ma.filled(value, np.nan) if np.ma.is_masked(value) else np.asarray(value)
    if array.dtype.kind == "c":
        return _numbers(np.where(array.imag == 0, array.real, np.nan), what, count, may_be_one)
    if array.dtype.kind not in "fiub":
        raise CallError(f"its {what} is {excerpt(value)}, not a number")
    if array.shape in ((count,), (count, 1)) or (array.ndim == 0 and (count == 1 or may_be_one)):
        return array.reshape(-1)
    remedy = "Return one number per point (np.maximum, not np.max), or add 'vectorized: false'."
    if array.shape[:-1] == (count,) or (array.ndim == 1 and count == 1):
        remedy = f"For a vector, give outputs: {{{what}: {{size: {array.shape[-1]}}}}}."
    raise EvaluationError(
        f"the model's {what} has the shape {array.shape} for {count} point{'s' * (count > 1)}. "
        f"{remedy}"
    )
