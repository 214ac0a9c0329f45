"""A small file by which a running study tells other processes that it lives, and its pace.

The store's lock cannot tell them: whoever tried it might lock out a command that is starting.
"""

import json
import os
import socket
import threading
import time
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import psutil

from rbo_dist.study.progress import Display

_NAME = ".progress.json"
_BEAT_SECONDS = 2.0  # as often as the store is written
# A command on another host counts as ended after this silence, which allows for NFS's caches.
SILENT_SECONDS = 120.0
_MOST_LINES = 8  # of runs that are under way


@dataclass(frozen=True)
class Beat:
    """Times are seconds since the epoch, by the writer's clock."""

    host: str
    pid: int
    born: float  # the process's start, since its number may be given out again
    runs: int  # that this command set out to compute
    began: float
    advanced: float  # when the last run ended
    written: float
    done: int = 0
    has_ended: bool = False
    lines: list[str] = field(default_factory=list)

    @property
    def silence(self) -> float:
        return max(time.time() - self.written, 0.0)

    def is_alive(self) -> bool:
        is_fresh = self.silence < SILENT_SECONDS
        if self.has_ended or self.host != socket.gethostname():
            return is_fresh and not self.has_ended
        try:
            process = psutil.Process(self.pid)
            # Setting the clock moves a process's start.
            is_same = is_fresh or abs(process.create_time() - self.born) < _BEAT_SECONDS
            return is_same and bool(process.status() != psutil.STATUS_ZOMBIE)
        except psutil.NoSuchProcess:
            return False
        except psutil.AccessDenied:
            return is_fresh

    def seconds_per_run(self) -> float | None:
        """On the wall, with all workers. It grows while a run is overdue."""
        if not self.done:
            return None
        overdue = (self.written - self.began) / (self.done + 1)
        return max((self.advanced - self.began) / self.done, overdue)


def last_beat(out: Path) -> Beat | None:
    """None unless a command is computing in `out`, or ended before its last run."""
    try:
        return Beat(**json.loads((out / _NAME).read_bytes()))
    except (OSError, ValueError, TypeError):
        return None


class Heartbeat:
    """Writes from a thread of its own. No fault here may stop the study."""

    def __init__(self, out: Path, runs: int) -> None:
        now, born = time.time(), psutil.Process().create_time()
        self._beat = Beat(socket.gethostname(), os.getpid(), born, runs, now, now, now)
        self._path = out / _NAME
        self._lines: dict[str, str] = {}
        self._ended: set[str] = set()  # a worker's last line may come after its result
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_writing, name="heartbeat", daemon=True)

    def __enter__(self) -> "Heartbeat":
        self._write()
        self._thread.start()
        return self

    def __exit__(self, error: object, *_: object) -> None:
        self._closing.set()
        self._thread.join()
        if error:
            self._write(has_ended=True)
        else:
            with suppress(OSError):
                self._path.unlink()

    def following(self, display: Display) -> Display:
        """A display that also tells this heartbeat."""

        def advance(key: str) -> None:
            self._ended.add(key)
            self._lines.pop(key, None)
            self._beat = replace(self._beat, done=len(self._ended), advanced=time.time())
            display.advance(key)

        def show(key: str, line: str) -> None:
            self._lines[key] = line
            display.show(key, line)

        return Display(advance, show)

    def _keep_writing(self) -> None:
        while not self._closing.wait(_BEAT_SECONDS):
            self._write()

    def _write(self, has_ended: bool = False) -> None:
        lines = [line for key, line in self._lines.copy().items() if key not in self._ended]
        beat = replace(
            self._beat, written=time.time(), has_ended=has_ended, lines=lines[:_MOST_LINES]
        )
        partial = self._path.with_suffix(".next")
        with suppress(OSError):
            try:
                partial.write_text(json.dumps(asdict(beat)), encoding="utf-8")
                partial.replace(self._path)
            finally:
                partial.unlink(missing_ok=True)
