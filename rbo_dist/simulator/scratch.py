"""One call of a program in a folder of its own, which is kept if the call goes wrong."""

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
from rbo_dist.simulator import supervisor

_QUOTED_CHARACTERS = 400  # of a program's output in a message; errors tend to come last
_SENT_BYTES = 2**16  # read from the end of a file, since a program's log may be huge
_FINISHED, _FAILED = "finished-", "failed-"


class CallError(Exception):
    """The model gave no answer at a point. A fault in how it is set up is an EvaluationError."""

    def __init__(self, reason: str, printed: str = "") -> None:
        super().__init__(reason, printed)
        self.reason, self.printed = reason, printed


@dataclass(frozen=True)
class Scratch:
    """Where a call works. `name` is the same whenever the same call is made."""

    parent: Path | None
    name: str


# Fills a folder, and returns the command and the file for its standard input.
Prepare = Callable[[Path], tuple[Sequence[str], Path | None]]


@contextmanager
def finished_call(scratch: Scratch, prepare: Prepare, timeout: float) -> Iterator[Path]:
    """The folder of a call that ended with status 0. It goes after the block."""
    folder = _left_by_a_killed_run(scratch)
    ending = "0"
    if folder is None:
        prefix = f"{scratch.name}-" if scratch.parent else "rbo_dist-call-"
        folder = Path(tempfile.mkdtemp(prefix=prefix, dir=scratch.parent))
        ending = _run(folder, *prepare(folder), timeout)
    try:
        if ending != "0":
            raise CallError(_explain(ending, timeout))
        yield folder
    except CallError as error:
        raise _with_evidence(error, folder) from None
    shutil.rmtree(folder, ignore_errors=True)


def salvage(parents: Iterable[Path]) -> None:
    """Before any call starts: offers the calls that a killed study finished but did not store."""
    deadline = time.monotonic() + 2 * supervisor.GRACE_SECONDS
    for folder in [folder for parent in parents for folder in parent.iterdir()]:
        if folder.name.startswith((_FINISHED, _FAILED)):
            continue
        ending = folder / supervisor.ENDING
        while folder.exists() and not ending.exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        with suppress(OSError):
            if ending.read_text() == "0":
                folder.rename(folder.with_name(f"{_FINISHED}{folder.name}"))
        shutil.rmtree(folder, ignore_errors=True)


def _left_by_a_killed_run(scratch: Scratch) -> Path | None:
    for folder in scratch.parent.glob(f"{_FINISHED}{scratch.name}-*") if scratch.parent else ():
        with suppress(OSError):  # renaming succeeds for one claimant alone
            return folder.rename(folder.with_name(folder.name.removeprefix(_FINISHED)))
    return None


def _run(folder: Path, command: Sequence[str], feed: Path | None, timeout: float) -> str:
    line = [sys.executable, "-I", "-S", supervisor.__file__, str(timeout), str(feed or os.devnull)]
    with subprocess.Popen(
        [*line, *command], cwd=folder, stdin=subprocess.PIPE, start_new_session=True
    ) as process:
        process.wait()
    try:
        ending = (folder / supervisor.ENDING).read_text()
    except OSError:
        ending = supervisor.ABANDONED
    if ending == supervisor.ABANDONED:
        raise EvaluationError("a call of the model was ended from outside. Run the study again.")
    if ending.startswith(supervisor.NOT_STARTED):
        shutil.rmtree(folder, ignore_errors=True)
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


def _with_evidence(error: CallError, folder: Path) -> CallError:
    out, err = (_end_of(folder / name) for name in (supervisor.STDOUT, supervisor.STDERR))
    # Under another name, so that a later run does not take it for a finished call.
    kept = folder.rename(folder.with_name(f"{_FAILED}{folder.name}"))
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
