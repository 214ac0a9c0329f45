"""The files that a model consists of, wherever the model runs."""

import ast
import os
import tempfile
import threading
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rbo_dist import attachments
from rbo_dist.errors import InputError

_KEPT: dict[object, str] = {}
_COPIES: dict[tuple[tuple[str, str], ...], tempfile.TemporaryDirectory[str]] = {}
_LOCK = threading.Lock()


@dataclass(frozen=True, eq=False)
class ModelFiles:
    root: str  # where they were read
    digests: Mapping[str, str]  # by path from the root
    executable: list[str]

    @classmethod
    def read(cls, paths: Iterable[Path], folder: Path) -> "ModelFiles":
        """Folders are taken whole, and a Python file with the modules beside it that it imports."""
        files = [Path(os.path.normpath(file)) for path in paths for file in _files_in(path)]
        for script in [file for file in files if file.suffix == ".py"]:
            files += _imported_files(script)
        root = Path(os.path.commonpath([file.parent for file in files] or [folder]))
        named = {file.relative_to(root).as_posix(): file for file in sorted(files)}
        try:
            digests = {name: _keep(file) for name, file in named.items()}
        except OSError as error:
            raise InputError(
                f"{error.filename}: cannot be read ({error.strerror}). Check the path."
            ) from None
        executable = [name for name, file in named.items() if os.access(file, os.X_OK)]
        return cls(str(root), digests, executable)

    def name_of(self, path: Path) -> str:
        return Path(os.path.relpath(path, self.root)).as_posix()

    def content(self, name: str) -> bytes:
        return attachments.find(self.digests[name]).read()

    def folder(self) -> Path:
        """The user's own folder if it is here and unchanged, and otherwise a copy."""
        try:
            if all(_keep(Path(self.root, name)) == self.digests[name] for name in self.digests):
                return Path(self.root)
        except OSError:
            pass
        identity = tuple(self.digests.items())
        with _LOCK:
            if identity not in _COPIES:
                copy = tempfile.TemporaryDirectory(prefix="rbo_dist-model-")
                for name in self.digests:
                    self.write(name, Path(copy.name, name))
                _COPIES[identity] = copy
        return Path(_COPIES[identity].name)

    def write(self, name: str, target: Path) -> None:
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("wb") as file:
            file.writelines(piece for _, piece in attachments.find(self.digests[name]).pieces())
        if name in self.executable:
            target.chmod(0o700)


def _keep(file: Path) -> str:
    mark = (file, attachments.fingerprint(file))
    if mark not in _KEPT:
        with file.open("rb") as content:
            _KEPT[mark] = attachments.keep(iter(lambda: content.read(2**20), b""))
    return _KEPT[mark]


def _files_in(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    return [file for file in path.rglob("*") if file.is_file() and "__pycache__" not in file.parts]


def _imported_files(script: Path) -> set[Path]:
    found: set[Path] = set()
    waiting = [script]
    while waiting:
        for name in set(_imported_names(waiting.pop())) - {"rbo_dist"}:
            beside = {*script.parent.glob(f"{name}.py"), *script.parent.glob(f"{name}/**/*.py")}
            waiting += beside - found
            found |= beside
    return found


def _imported_names(file: Path) -> Iterator[str]:
    try:
        tree: Any = ast.parse(file.read_bytes())
    except (OSError, SyntaxError, ValueError):
        return  # reported when the file is read or run
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]
