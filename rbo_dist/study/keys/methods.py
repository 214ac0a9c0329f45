"""The methods that `method=` can name: shipped, installed, in a file, or given as an object.

A run carries a `Reference`, from which any worker can load the very same code.
"""

import hashlib
import json
import sys
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from rbo_dist.errors import InputError, StudyError, excerpt, located, unknown
from rbo_dist.method import Method
from rbo_dist.problem import entries
from rbo_dist.shipped import ENTRY_POINTS, choices_of, shipped_methods
from rbo_dist.simulator import objects
from rbo_dist.simulator.files import ModelFiles
from rbo_dist.simulator.function import find_function

_MARK_IT = "Put @rbo_dist.optimizer or @rbo_dist.estimator above its def."


@dataclass(frozen=True, eq=False)
class Reference:
    """To a shipped method. The other kinds extend it."""

    label: str  # as the user gave it
    # Part of each run's key. It changes with the code of a method from outside.
    identity: str

    @property
    def is_from_outside(self) -> bool:
        return type(self) is not Reference

    @property
    def attachments(self) -> tuple[str, ...]:
        return ()

    def load(self) -> Method:
        return _shipped(self.identity)


@dataclass(frozen=True, eq=False)
class _Sent(Reference):
    """Code that travels to the workers: a file with those it imports, or a pickled object."""

    files: ModelFiles
    place: str
    pickled: str | None = None

    @property
    def attachments(self) -> tuple[str, ...]:
        return (*self.files.digests.values(), *filter(None, [self.pickled]))

    def load(self) -> Method:
        return _marked(find_function(self.files, [self.place], 0, self.pickled), self.label)


@dataclass(frozen=True, eq=False)
class _Installed(Reference):
    def load(self) -> Method:
        try:
            method, identity = _installed(self.label)
        except InputError as error:
            raise StudyError(f"on a worker, {error} Restart the workers after that.") from None
        if identity != self.identity:
            raise StudyError(
                f"a worker has other code for method={self.label} than this process. Install the "
                "same package for both, and restart them."
            )
        return method


def find_method(choice: Any, folders: Sequence[Path] = ()) -> Reference:
    """Loads the method, and so runs its file. That is looked for in `folders` first."""
    with entries.at(("method",)):
        if callable(choice):
            return _given(_marked(choice, getattr(choice, "__name__", excerpt(choice))))
        text = str(choice)
        if text in shipped_methods():
            return Reference(text, text)
        if text.endswith(".py") or ":" in text:
            return _in_file(text, folders)
        return _Installed(text, _installed(text)[1])


def _marked(function: Any, label: str) -> Method:
    if not isinstance(function, Method):
        raise InputError(f"{label} is not marked as a method. {_MARK_IT}")
    return function


@cache
def _shipped(name: str) -> Method:
    return _marked(getattr(import_module(shipped_methods()[name][0]), name), name)


def _given(method: Method) -> Reference:
    token = objects.token_for(method)
    pickled = objects.attach([token])
    # What cannot be pickled cannot be recognized either, so nothing stored may serve it.
    identity = f"{method.name}@{pickled or uuid.uuid4().hex}"
    return _Sent(method.name, identity, ModelFiles("", {}, []), token, pickled)


def _in_file(text: str, folders: Sequence[Path]) -> Reference:
    file, _, name = text.rpartition(":")
    if not (file.endswith(".py") and name.isidentifier()):
        raise InputError(f"expected FILE.py:NAME, with the function's name, not {excerpt(text)}.")
    paths = [entries.path(file, folder) for folder in (*folders, Path())]
    if (path := next((path for path in paths if path.is_file()), None)) is None:
        raise InputError(f"{file}: no such file. Check the path; it is {paths[0]}")
    files = ModelFiles.read([path], path.parent)
    place = f"{files.name_of(path)}:{name}"
    reference = _Sent(text, f"{name}@{_digest([place, files.digests])}", files, place)
    reference.load()
    return reference


@cache
def _installed(name: str) -> tuple[Method, str]:
    """Found once, so that the identity is that of the code which this process runs."""
    from importlib.metadata import entry_points

    points = {point.value: point for point in entry_points(group=ENTRY_POINTS, name=name)}
    if not points:
        raise InputError(
            f"{unknown('method', name, choices_of('method'))} Or give FILE.py:NAME, or install the "
            "package that offers it."
        )
    if len(points) > 1:
        raise InputError(f"{' and '.join(points)} are both installed as {name}. Uninstall one.")
    (point,) = points.values()
    try:
        function = point.load()
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{name} is installed as {point.value}, which cannot be loaded: {located(error)}. "
            "Correct that package, or install what it imports."
        ) from None
    top = sys.modules[point.module.partition(".")[0]]
    sources = sorted(
        [path for folder in getattr(top, "__path__", ()) for path in Path(folder).rglob("*.py")]
        or [Path(str(top.__file__))]
    )
    texts = [path.read_bytes().replace(b"\r\n", b"\n") for path in sources if path.is_file()]
    hashes = [hashlib.sha256(text).hexdigest() for text in texts]
    identity = _digest([point.value, point.dist and point.dist.version, hashes])
    return _marked(function, point.value), f"{name}@{identity}"


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:24]
