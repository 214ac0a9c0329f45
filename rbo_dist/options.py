"""From config values to frozen dataclasses, checked against the annotations."""

import dataclasses
import math
from collections.abc import Mapping
from functools import cache
from numbers import Real
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, cast, get_args, get_origin, get_type_hints

from rbo_dist.errors import EntryError, KeyPath, excerpt, unknown

T = TypeVar("T")


@cache
def config_fields(cls: Any) -> dict[str, tuple[str, Any]]:
    """By config key: the field's name and type. A field `lambda_` has the key `lambda`."""
    hints = get_type_hints(cls)
    return {f.name.removesuffix("_"): (f.name, hints[f.name]) for f in dataclasses.fields(cls)}


def from_config(cls: type[T], values: Mapping[str, Any], key: KeyPath = ()) -> T:
    fields = config_fields(cast(Any, cls))
    arguments = {}
    for name, value in values.items():
        if name not in fields:
            raise EntryError((*key, name), unknown("key", name, fields))
        arguments[fields[name][0]] = _convert(value, fields[name][1], (*key, name))
    return cls(**arguments)


def to_config(instance: Any) -> dict[str, Any]:
    return {
        key: getattr(instance, name)
        for key, (name, _) in config_fields(cast(Any, type(instance))).items()
    }


def _convert(value: Any, kind: Any, key: KeyPath) -> Any:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        (inner,) = (argument for argument in arguments if argument is not NoneType)
        return None if value is None else _convert(value, inner, key)
    if origin is Literal:
        if value not in arguments:
            raise EntryError(key, unknown("choice", value, arguments))
        return value
    if origin is Mapping and isinstance(value, Mapping):
        return {str(k): _convert(v, arguments[1], (*key, str(k))) for k, v in value.items()}
    if origin is tuple and isinstance(value, list | tuple):
        return tuple(_convert(item, arguments[0], key) for item in value)
    is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if is_number and (kind in (float, str) or (kind is int and value == int(value))):
        return kind(value)
    if kind in (bool, str) and isinstance(value, kind):
        return value
    wanted = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}
    other = "a list" if origin is tuple else "of the form {name: value}"
    raise EntryError(key, f"must be {wanted.get(kind, other)}, not {excerpt(value)}.")
