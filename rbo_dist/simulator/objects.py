"""Functions that were given as objects. A problem's text holds a token for each."""

import pickle
import sys
import sysconfig
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import cloudpickle

from rbo_dist import attachments
from rbo_dist.errors import InputError, excerpt

_GIVEN: dict[str, Callable[..., Any]] = {}
_LOCK = threading.Lock()


def token_for(function: Callable[..., Any]) -> str:
    for token, known in _GIVEN.items():
        if known is function:
            return token
    token = f"<{getattr(function, '__name__', type(function).__name__)} {uuid.uuid4().hex}>"
    _GIVEN[token] = function
    return token


def is_token(text: str) -> bool:
    return text.startswith("<") and text.endswith(">")


def find(token: str, pickled: str | None = None, index: int = 0) -> Callable[..., Any]:
    """The object itself where it was given, and its copy in any other process."""
    if token in _GIVEN:
        return _GIVEN[token]
    if pickled is None:
        raise InputError(
            f"the function {excerpt(token)} lives in another process, and could not be pickled. "
            "Use cluster=serial, or move it to a file and name it as 'file.py:function'."
        )
    return _unpickled(pickled)[index]


@cache
def _unpickled(digest: str) -> list[Callable[..., Any]]:
    try:
        return list(pickle.loads(attachments.find(digest).read()))
    except ImportError as error:
        raise InputError(
            f"the function cannot be loaded on a worker: {error}. Install it there."
        ) from None


def attach(places: Sequence[str]) -> str | None:
    """Pickles the functions with their code and the values that they use, if that can be done."""
    functions = [find(token) if is_token(token) else None for token in places]
    with _LOCK, _own_modules_by_value():
        try:
            return attachments.keep([cloudpickle.dumps(functions)])
        except (pickle.PicklingError, TypeError, ValueError, AttributeError, RuntimeError):
            return None


@contextmanager
def _own_modules_by_value() -> Iterator[None]:
    """Pickled by name, the user's code would be missing on a worker, and an edit would not show."""
    installed = tuple(sysconfig.get_paths()[key] for key in ("stdlib", "purelib", "platlib"))
    already = cloudpickle.list_registry_pickle_by_value()
    own = [
        module
        for name, module in list(sys.modules.items())
        if (file := getattr(module, "__dict__", {}).get("__file__"))
        and not (file.startswith(installed) or "site-packages" in file)
        and name == module.__name__
        and name not in already
        and name.partition(".")[0] not in ("rbo_dist", "__main__")
    ]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
