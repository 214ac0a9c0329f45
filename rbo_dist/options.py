"""From config values to typed ones: frozen dataclasses, and the options of a method."""

import copy
import dataclasses
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from numbers import Real
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, cast, get_args, get_origin, get_type_hints

import numpy as np

from rbo_dist.errors import EntryError, InputError, KeyPath, excerpt, unknown

T = TypeVar("T")
_WANTED = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}
_REQUIRED = inspect.Parameter.empty


@cache
def config_fields(cls: Any) -> dict[str, tuple[str, Any]]:
    """By config key: the field's name and type. A field `lambda_` has the key `lambda`."""
    hints = get_type_hints(cls)
    return {f.name.removesuffix("_"): (f.name, hints[f.name]) for f in dataclasses.fields(cls)}


def from_config(cls: type[T], values: Mapping[str, Any], key: KeyPath = ()) -> T:
    return cls(**_arguments(config_fields(cast(Any, cls)), values, key))


def to_config(instance: Any) -> dict[str, Any]:
    return {
        key: getattr(instance, name)
        for key, (name, _) in config_fields(cast(Any, type(instance))).items()
    }


class Parameters:
    """The options of a method's function: its keywords, or the fields of one dataclass."""

    def __init__(self, function: Callable[..., Any]) -> None:
        signature = inspect.signature(function)
        try:
            signature.bind_partial("job")
        except TypeError:
            raise TypeError("a method takes the job as its first parameter") from None
        _, *rest = signature.parameters.values()
        kinds = [_annotation(function, parameter) for parameter in rest]
        self._class: Any = None
        if len(rest) == 1 and dataclasses.is_dataclass(kinds[0]):
            self._class, self._name = kinds[0], rest[0].name
            rest = [*inspect.signature(self._class).parameters.values()]
            kinds = [_annotation(self._class, parameter) for parameter in rest]
        named = {
            parameter.name.removesuffix("_"): (parameter, kind)
            for parameter, kind in zip(rest, kinds, strict=True)
            if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
        }
        if "name" in named:
            raise TypeError("an option cannot be called 'name', which is the method's own key")
        self.fields = {key: (parameter.name, kind) for key, (parameter, kind) in named.items()}
        self._defaults = {key: parameter.default for key, (parameter, _) in named.items()}

    def read(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The given options, checked, with each default that a store can show."""
        arguments = _arguments(self.fields, given, ("method",))
        for key, default in self._defaults.items():
            if default is _REQUIRED and key not in given:
                raise EntryError(("method", key), f"has no default. Give method.{key}=VALUE.")
        if self._class:
            try:
                arguments = dataclasses.asdict(self._class(**arguments))
            except InputError:
                raise
            except (ValueError, TypeError, AssertionError) as error:
                raise EntryError(("method",), f"{str(error).rstrip('.')}.") from None
        values = {k: arguments.get(name, self._defaults[k]) for k, (name, _) in self.fields.items()}
        return {key: value for key, value in values.items() if _is_plain(value)}

    def keywords(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """What the function is called with, from the result of `read`."""
        # Runs share their options, and a method may change a list in place.
        arguments = {
            self.fields[key][0]: copy.deepcopy(value) if isinstance(value, list | dict) else value
            for key, value in options.items()
        }
        return {self._name: self._class(**arguments)} if self._class else arguments


def _annotation(owner: Any, parameter: inspect.Parameter) -> Any:
    """One at a time, since another may name a type that is imported only for a type checker."""
    if not isinstance(text := parameter.annotation, str):
        return Any if text is parameter.empty else text
    names = getattr(inspect.unwrap(owner), "__globals__", None)
    try:
        return eval(text, names or vars(inspect.getmodule(owner)))
    except (NameError, AttributeError, TypeError, SyntaxError):
        return Any


def _arguments(
    fields: Mapping[str, tuple[str, Any]], values: Mapping[str, Any], key: KeyPath
) -> dict[str, Any]:
    arguments = {}
    for name, value in values.items():
        if name not in fields:
            text = unknown("key", name, fields)
            raise EntryError((*key, name), text if fields else f"{text} There are none; remove it.")
        arguments[fields[name][0]] = _convert(value, fields[name][1], (*key, name))
    return arguments


def _convert(value: Any, kind: Any, key: KeyPath) -> Any:
    origin, arguments = get_origin(kind), get_args(kind)
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if origin in (Union, UnionType):
        if value is None and NoneType in arguments:
            return None
        kinds = [argument for argument in arguments if argument is not NoneType]
        for fitting in sorted(kinds, key=lambda each: each is not type(value)):
            with suppress(EntryError):
                return _convert(value, fitting, key)
        return _convert(value, kinds[0], key)
    if origin is Literal:
        if value not in arguments:
            raise EntryError(key, unknown("choice", value, map(str, arguments)))
        return value
    if origin in (Mapping, dict) and len(arguments) == 2:
        if not isinstance(value, Mapping):
            raise EntryError(key, f"must be of the form {{name: value}}, not {excerpt(value)}.")
        return {str(k): _convert(v, arguments[1], (*key, str(k))) for k, v in value.items()}
    if origin in (tuple, list, Sequence) and len({*arguments} - {...}) == 1:
        if not isinstance(value, list | tuple):
            raise EntryError(key, f"must be a list, not {excerpt(value)}.")
        return (list if origin is list else tuple)(_convert(v, arguments[0], key) for v in value)
    if not any(kind is known for known in _WANTED):
        if not _is_plain(value):
            raise EntryError(key, f"must be made of numbers, text and lists, not {excerpt(value)}.")
        return value
    is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if is_number and (kind in (float, str) or (kind is int and value == int(value))):
        return kind(value)
    if kind in (bool, str) and isinstance(value, kind):
        return value
    raise EntryError(key, f"must be {_WANTED[kind]}, not {excerpt(value)}.")


def _is_plain(value: Any) -> bool:
    if isinstance(value, dict):
        return all(type(key) is str and _is_plain(item) for key, item in value.items())
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    return type(value) in (NoneType, bool, int, float, str)
