"""Bytes that belong to a problem, such as its data, kept under the digest of their content.

A problem's text names only the digests. Whoever sends the problem to a process that lacks the
bytes sends them once, in pieces. They lie in unnamed temporary files, so a kill leaves nothing.
"""

import hashlib
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from rbo_dist.errors import InputError, StudyError

_IN_MEMORY = 2**22
_PIECE = 2**24
_CLOCK_TICK = 2.0  # seconds, on the coarsest file systems


class Attachment:
    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115 (outlives the call)
        self._hash = hashlib.sha256()
        self._lock = threading.Lock()
        self.size = 0

    def __del__(self) -> None:
        self._file.close()

    @property
    def digest(self) -> str:
        return self._hash.hexdigest()[:32]

    def append(self, piece: bytes) -> None:
        try:
            self._file.write(piece)
            self._file.flush()
        except OSError as error:
            raise StudyError(
                f"cannot write to {tempfile.gettempdir()} ({error.strerror}). Free some space "
                "there, or set TMPDIR."
            ) from None
        self._hash.update(piece)
        self.size += len(piece)

    def read(self, offset: int = 0, size: int = -1) -> bytes:
        with self._lock:
            self._file.seek(offset)
            return self._file.read(size)

    def pieces(self) -> Iterator[tuple[int, bytes]]:
        return ((offset, self.read(offset, _PIECE)) for offset in range(0, self.size or 1, _PIECE))


_HELD: dict[str, Attachment] = {}
_ARRIVING: dict[str, Attachment] = {}


def keep(pieces: Iterable[bytes]) -> str:
    """Holds these bytes for the life of the process, and returns their digest."""
    attachment = Attachment()
    for piece in pieces:
        attachment.append(piece)
    _HELD.setdefault(attachment.digest, attachment)
    return attachment.digest


def find(digest: str) -> Attachment:
    if digest not in _HELD:
        raise InputError(
            "the problem's data or model was read by another process. Call load_problem() in this "
            "one, or use run_study(), which sends them to its workers."
        )
    return _HELD[digest]


def missing(digests: Iterable[str]) -> list[str]:
    return [digest for digest in digests if digest not in _HELD]


def receive(digest: str, offset: int, piece: bytes) -> None:
    """Takes one of `Attachment.pieces`. The attachment is held once it is whole."""
    if offset == 0:
        _ARRIVING[digest] = Attachment()
    if (attachment := _ARRIVING.get(digest)) and attachment.size == offset:
        attachment.append(piece)
        if attachment.digest == digest:
            _HELD.setdefault(digest, _ARRIVING.pop(digest))


def fingerprint(path: Path) -> object:
    """Differs once the file or folder has changed. A file just written is told by its content."""
    marks: list[object] = []
    try:
        for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
            if file.is_file():
                status = file.stat()
                marks.append((file, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
                if time.time() - max(status.st_mtime, status.st_ctime) < _CLOCK_TICK:
                    with file.open("rb") as content:
                        marks.append(hashlib.file_digest(content, "sha256").digest())
    except OSError:
        return object()  # whoever reads it next says what is wrong
    return tuple(marks)
