"""A model that is a Python function, from a file or given as an object."""

import importlib
import inspect
import os
import pickle
import sys
import threading
import traceback
import unicodedata
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType
from typing import Any

from rbo_dist import attachments
from rbo_dist.errors import EvaluationError, InputError, located, unknown
from rbo_dist.simulator import objects
from rbo_dist.simulator.arguments import copied
from rbo_dist.simulator.files import ModelFiles
from rbo_dist.simulator.scratch import CallError, Scratch, finished_call

_CHILD = (
    "import pickle, sys; file = open('call.pickle', 'rb'); sys.path[:] = pickle.load(file); "
    f"import {__name__} as module; module.answer_as_child(*pickle.load(file))"
)


@dataclass(frozen=True, eq=False)
class Function:
    files: ModelFiles
    # The function, and perhaps its gradients: "file.py:name" among `files`, or an object's token.
    places: Sequence[str]
    # For each of them, the problem's name for each of its parameters.
    parameters: Sequence[Mapping[str, str]]
    pickled: str | None
    timeout: float | None

    @property
    def may_move(self) -> bool:
        """Whether it runs in its caller's process, and could run in another."""
        return self.timeout is None and bool(
            self.pickled or not any(map(objects.is_token, self.places))
        )

    @contextmanager
    def called(
        self, arguments: Mapping[str, Any], with_gradients: bool, scratch: Scratch
    ) -> Iterator[Any]:
        if self.timeout is None:
            yield self._call(arguments, with_gradients)
            return

        # Only a process of its own can be stopped, or crash alone.
        def prepare(folder: Path) -> tuple[list[str], None]:
            digests = [*self.files.digests.values(), *filter(None, [self.pickled])]
            contents = [attachments.find(digest).read() for digest in digests]
            call = (replace(self, timeout=None), contents, dict(arguments), with_gradients)
            search = [os.path.abspath(entry) for entry in sys.path]
            (folder / "call.pickle").write_bytes(pickle.dumps(search) + pickle.dumps(call))
            return [sys.executable, "-c", _CHILD], None

        with finished_call(scratch, prepare, self.timeout) as folder:
            try:
                answer = pickle.loads((folder / "answer.pickle").read_bytes())
            except OSError:
                raise CallError("it ended its process") from None
            if isinstance(answer, Exception):
                raise answer
            yield answer

    def as_written(self, name: str, value: float) -> list[float]:
        return [value]

    def _call(self, arguments: Mapping[str, Any], with_gradients: bool) -> Any:
        results = []
        for index, names in enumerate(self.parameters[: 1 + with_gradients]):
            try:
                function = find_function(self.files, self.places, index, self.pickled)
            except InputError as error:
                raise EvaluationError(str(error)) from None
            given = {parameter: copied(arguments[name]) for parameter, name in names.items()}
            try:
                with redirect_stdout(sys.stderr):  # standard output belongs to --json
                    results.append(function(**given))
            except (Exception, SystemExit) as error:
                raise CallError(f"it raised {located(error)}", traceback.format_exc()) from None
        if len(results) > 1 and isinstance(results[0], Mapping):
            return {**results[0], "gradients": results[1]}
        return results[0]


def answer_as_child(
    function: Function, contents: list[bytes], arguments: dict[str, Any], with_gradients: bool
) -> None:
    target = Path("answer.pickle").absolute()
    for content in contents:
        attachments.keep([content])
    try:
        answer = function._call(arguments, with_gradients)
    except (CallError, EvaluationError) as error:
        print(getattr(error, "printed", ""), file=sys.stderr)
        answer = error
    target.write_bytes(pickle.dumps(answer))


def read_parameters(
    function: Callable[..., Any], declared: Sequence[str], usual: Sequence[str]
) -> dict[str, str]:
    """The problem's name for each parameter. `**keywords` takes all the `usual` names."""
    # Python respells some letters, such as the micro sign, and `lambda` cannot be a parameter.
    spellings = {f"{name}_": name for name in declared}
    spellings |= {unicodedata.normalize("NFKC", name): name for name in declared}
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        raise InputError("its parameters cannot be seen. Wrap it in a plain function.") from None
    names: dict[str, str] = {}
    for parameter in parameters:
        required = parameter.default is parameter.empty
        if parameter.kind == parameter.VAR_KEYWORD:
            names |= {name: name for name in usual if name not in names.values()}
        elif parameter.kind in (parameter.POSITIONAL_ONLY, parameter.VAR_POSITIONAL):
            if required and parameter.kind == parameter.POSITIONAL_ONLY:
                raise InputError(f"'{parameter.name}' cannot be passed by name. Wrap the function.")
        elif parameter.name in spellings:
            names[parameter.name] = spellings[parameter.name]
        elif required:
            raise InputError(
                f"the function has an {unknown('parameter', parameter.name, declared)}"
            )
    return names


def defaults_kept(function: Callable[..., Any], given: Collection[str]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.default is not p.empty and p.name not in given]


_LOADED: dict[tuple[Any, ...], ModuleType] = {}
_LOCK = threading.RLock()


def find_function(
    files: ModelFiles, places: Sequence[str], index: int, pickled: str | None
) -> Callable[..., Any]:
    if objects.is_token(places[index]):
        return objects.find(places[index], pickled, index)
    file, _, name = places[index].rpartition(":")
    with _LOCK:
        identity = (file, files.root, *files.digests.items())
        if identity not in _LOADED:
            _LOADED[identity] = _run_file(files, file)
        module = _LOADED[identity]
        _IMPORTS.serve(files, Path(str(module.__file__)), file)
    if not callable(function := getattr(module, name, None)):
        own = [
            n for n, value in vars(module).items() if callable(value) and not inspect.isclass(value)
        ]
        raise InputError(f"{file} has an {unknown('function', name, own)}")
    return function


def _run_file(files: ModelFiles, file: str) -> ModuleType:
    path = files.folder() / file
    module = ModuleType(f"rbo_dist_model_{files.digests[file]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    _IMPORTS.serve(files, path, file)
    # Bytecode is matched to its source by the second, so it could outlive a quick edit.
    before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        with redirect_stdout(sys.stderr):
            exec(compile(files.content(file), path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{Path(files.root, file)} cannot be loaded: {located(error)}. Correct the file, or "
            "install what it imports."
        ) from None
    finally:
        sys.dont_write_bytecode = before
    return module


class _Imports:
    """Lets a model import the modules beside it, and never another model's of the same name."""

    def __init__(self) -> None:
        self._serving: tuple[Any, ...] | None = None
        self._folder = ""
        self._paths: set[str] = set()

    def serve(self, files: ModelFiles, path: Path, file: str) -> None:
        if self._serving == (identity := (path, files.digests)):
            return
        root = path.parents[file.count("/")]
        paths = {str(root / name) for name in files.digests}
        for name, module in list(sys.modules.items()):
            origin = getattr(module, "__dict__", {}).get("__file__")
            if origin in paths | self._paths and not name.startswith(("rbo_dist", "__main__")):
                del sys.modules[name]
        if self._folder in sys.path and self._serving:
            sys.path.remove(self._folder)
        self._serving, self._folder, self._paths = identity, str(path.parent), paths
        sys.path.insert(0, self._folder)
        importlib.invalidate_caches()


_IMPORTS = _Imports()
