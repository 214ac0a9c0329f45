"""One call of a program in a folder of its own, which is kept if the call goes wrong.

The folder is a temporary one, since programs keep paths in buffers of a fixed length. Meanwhile an
empty folder among the study's files holds its place, and gets its files if the call fails or the
study is killed.
"""

import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from rbo_dist.errors import EvaluationError
from rbo_dist.operating_system import is_own
from rbo_dist.simulator import supervisor

_QUOTED_CHARACTERS = 400  # of a program's output in a message; errors tend to come last
_SENT_BYTES = 2**16  # read from the end of a file, since a program's log may be huge
_FINISHED, _FAILED, _TEMPORARY = "finished-", "failed-", "rbo-"


class CallError(Exception):
    """The model gave no answer at a point. A fault in how it is set up is an EvaluationError."""

    def __init__(self, reason: str, printed: str = "") -> None:
        super().__init__(reason, printed)
        self.reason, self.printed = reason, printed


@dataclass(frozen=True)
class Scratch:
    """Where a call is kept. `name` is the same whenever the same call is made."""

    parent: Path | None
    name: str


# Fills a folder, and returns the command and the file for its standard input.
Prepare = Callable[[Path], tuple[Sequence[str], Path | None]]


@contextmanager
def finished_call(
    scratch: Scratch, prepare: Prepare, timeout: float, cause: Callable[[Path], str] | None = None
) -> Iterator[Path]:
    """The folder of a call that ended with status 0. It goes after the block.

    After another ending, `cause` may find more to say in the folder.
    """
    folder, place, ending = _left_by_a_killed_run(scratch), None, "0"
    if folder is None:
        try:
            folder = Path(tempfile.mkdtemp(prefix=_TEMPORARY))
            if scratch.parent:
                place = scratch.parent.absolute() / f"{scratch.name}-{folder.name}"
                place.mkdir()
            ending = _run(folder, place, *prepare(folder), timeout)
        except OSError as error:
            _remove(folder, place)
            raise EvaluationError(
                f"a call's files cannot be written on {socket.gethostname()} ({error}). Free some "
                "space there, or name another temporary folder in the variable TMPDIR."
            ) from None
        except EvaluationError:
            _remove(folder, place)
            raise
    try:
        if ending != "0":
            raise CallError(_explain(ending, timeout) + (cause(folder) if cause else ""))
        yield folder
    except CallError as error:
        raise _with_evidence(error, folder, place) from None
    except EvaluationError:
        _remove(folder, place)
        raise
    _remove(folder, place)


def salvage(parents: Iterable[Path]) -> None:
    """Before any call starts: offers the calls that a killed study finished but did not store."""
    deadline = time.monotonic() + 2 * supervisor.GRACE_SECONDS
    for place in [place for parent in parents for place in parent.iterdir()]:
        if place.name.startswith((_FINISHED, _FAILED)):
            continue
        folders = [place, *_temporary_folder(place)]
        while not any(map(_ending_in, folders)) and place.exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        for folder in [folder for folder in folders if _ending_in(folder) == "0"][:1]:
            with suppress(OSError):
                if folder != place:
                    # The ending goes last, so that another kill leaves no half of a call on offer.
                    rest = shutil.ignore_patterns(supervisor.ENDING)
                    shutil.copytree(folder, place, symlinks=True, ignore=rest, dirs_exist_ok=True)
                    shutil.copy(folder / supervisor.ENDING, place)
                place.rename(place.with_name(f"{_FINISHED}{place.name}"))
        _remove(*folders)


def _temporary_folder(place: Path) -> list[Path]:
    """That of the call which held this place, if it is on this machine and is this user's."""
    _, mark, rest = place.name.partition(f"-{_TEMPORARY}")
    folder = Path(tempfile.gettempdir(), f"{_TEMPORARY}{rest}")
    with suppress(OSError):
        if mark and is_own(folder):
            return [folder]
    return []


def _ending_in(folder: Path) -> str:
    try:
        return (folder / supervisor.ENDING).read_text()
    except OSError:
        return ""


def _remove(*folders: Path | None) -> None:
    for folder in filter(None, folders):
        shutil.rmtree(folder, ignore_errors=True)


def _left_by_a_killed_run(scratch: Scratch) -> Path | None:
    for folder in scratch.parent.glob(f"{_FINISHED}{scratch.name}-*") if scratch.parent else ():
        with suppress(OSError):  # renaming succeeds for one claimant alone
            return folder.rename(folder.with_name(folder.name.removeprefix(_FINISHED)))
    return None


def _run(
    folder: Path, place: Path | None, command: Sequence[str], feed: Path | None, timeout: float
) -> str:
    line = [sys.executable, "-I", "-S", supervisor.__file__, str(timeout), str(feed or os.devnull)]
    with subprocess.Popen(
        [*line, str(place or ""), *command],
        cwd=folder,
        stdin=subprocess.PIPE,
        start_new_session=True,
    ) as process:
        process.wait()
    ending = _ending_in(folder) or supervisor.ABANDONED
    if ending == supervisor.ABANDONED:
        raise EvaluationError("a call of the model was ended from outside. Run the study again.")
    if ending.startswith(supervisor.NOT_STARTED):
        raise EvaluationError(
            f"model.command: '{command[0]}' cannot be started on {socket.gethostname()} "
            f"({ending.removeprefix(supervisor.NOT_STARTED)}). Install it there, make it "
            "executable, or put its interpreter before it."
        )
    return ending


def _explain(ending: str, timeout: float) -> str:
    if ending == supervisor.TIMED_OUT:
        return f"it was stopped at its timeout of {timeout:g} seconds"
    if int(ending) < 0:
        return f"it was killed by signal {-int(ending)} ({signal.strsignal(-int(ending))})"
    return f"it ended with exit status {ending}"


def _with_evidence(error: CallError, folder: Path, place: Path | None) -> CallError:
    out, err = (_end_of(folder / name) for name in (supervisor.STDOUT, supervisor.STDERR))
    # Under another name, so that a later run does not take it for a finished call.
    kept = folder.rename(folder.with_name(f"{_FAILED}{folder.name}"))
    if place:
        with suppress(OSError):  # on a full disk it stays where it is
            place.rmdir()
            kept = Path(shutil.move(kept, place.with_name(f"{_FAILED}{place.name}")))
    last = " ".join((err.strip() or out).split())[-_QUOTED_CHARACTERS:]
    said = f'. Its last words were "{last}"' if last else ""
    return CallError(
        f"{error.reason}{said}. Its files and output are kept in {kept} on {socket.gethostname()}",
        f"{out}\n{err}",
    )


def _end_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - _SENT_BYTES, 0))
            return file.read().decode(errors="replace")
    except OSError:
        return ""
