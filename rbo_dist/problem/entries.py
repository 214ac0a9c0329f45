"""Checks on the shape of a file's entries, with errors that carry the key."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rbo_dist.errors import EntryError, InputError, KeyPath, excerpt, unknown
from rbo_dist.problem.expressions.expression import Expression, listed, parse, parse_relation

_COMMA_HINT = (
    " Inside { } or [ ] a comma starts a new entry: write decimals with a point, and put quotes "
    "around an expression that holds a comma."
)


@contextmanager
def at(key: KeyPath) -> Iterator[None]:
    """Attribute any input error in the block to `key`."""
    try:
        yield
    except EntryError:
        raise
    except InputError as error:
        raise EntryError(key, str(error)) from None


def mapping(value: Any, key: KeyPath, allowed: Collection[str] | None = None) -> dict[str, Any]:
    if value is None:
        return {}
    if not isinstance(value, dict):
        raise EntryError(key, f"expected entries of the form 'name: value', not {excerpt(value)}.")
    for name in value:
        if allowed is not None and name not in allowed:
            hint = _COMMA_HINT if value[name] is None else ""
            raise EntryError((*key, name), unknown("key", name, allowed) + hint)
    return value


def sequence(value: Any, key: KeyPath, example: str, length: int | None = None) -> list[Any]:
    if value is None and length is None:
        return []
    if not isinstance(value, list) or length not in (None, len(value)):
        raise EntryError(key, f"expected a list such as {example}, not {excerpt(value)}.")
    return value


def expression(value: Any, key: KeyPath) -> Expression:
    """A list gives a vector."""
    if isinstance(value, list):
        for index in (index for index, item in enumerate(value) if isinstance(item, list)):
            reason = "a vector holds numbers, not lists. Give each row of a matrix its own name."
            raise EntryError((*key, index), reason)
        with at(key):
            return listed([expression(item, (*key, index)) for index, item in enumerate(value)])
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise EntryError(key, f"expected a number or an expression, not {excerpt(value)}.")
    with at(key):
        return parse(str(value))


def relation(value: Any, key: KeyPath) -> tuple[Expression, str]:
    if not isinstance(value, str):
        raise EntryError(key, f"expected a comparison with '<' or '>', not {excerpt(value)}.")
    with at(key):
        return parse_relation(value)


def labelled_names(value: Any, key: KeyPath, example: str) -> dict[str, str]:
    """Names with the labels that they have elsewhere. In a list, each name is its own label."""
    if isinstance(value, str):
        value = [value]
    if isinstance(value, list) and all(isinstance(name, str) for name in value):
        for name in (name for i, name in enumerate(value) if name in value[:i]):
            raise EntryError(key, f"lists {name} twice. Keep one.")
        value = {name: name for name in value}
    if not value or not isinstance(value, dict):
        raise EntryError(key, f"expected names such as {example}, not {excerpt(value)}.")
    for name, label in value.items():
        if isinstance(label, bool) or not isinstance(label, str | int) or not str(label).strip():
            hint = _COMMA_HINT if label is None else " Put it in quotes."
            raise EntryError((*key, name), f"expected a label, not {excerpt(label)}.{hint}")
    return {name: str(label) for name, label in value.items()}


def path(text: str, folder: Path) -> Path:
    """Relative to `folder`. A path typed on Windows works everywhere."""
    return (folder / Path(text.replace("\\", "/").replace("\0", "")).expanduser()).absolute()
