"""A lock between processes: flock, or marker files where the file system has none.

Each contender makes a marker and then looks for the others', so two can never both go on. The
marker of a killed process is known by its process on the same host, and from elsewhere by its age.
"""

import hashlib
import os
import random
import re
import socket
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import filelock
import psutil

from rbo_dist.operating_system import can_lock_in

_RENEW_SECONDS = 10.0
STALE_SECONDS = 120.0  # well above the minute for which NFS may show an old time
_TRIES = 4  # even without patience, since two that come at once both withdraw
_PAUSE_SECONDS = 0.1  # at most, between tries
_SAME_START = 5.0  # seconds; a process's start time shifts when the clock is set


class Locked(Exception):
    """Another process holds the lock. `marker` is its file, if it has one."""

    def __init__(self, marker: Path | None = None) -> None:
        self.marker = marker


@contextmanager
def locked(path: Path, patience: float = 0.0) -> Iterator[None]:
    """Raises `Locked` after `patience` seconds."""
    with ExitStack() as stack:
        if can_lock_in(path.parent):
            try:
                stack.enter_context(filelock.FileLock(path, timeout=patience))
            except filelock.Timeout:
                raise Locked from None
            if others := live_markers(path):  # of a machine that mounts this without flock
                raise Locked(others[0])
        else:
            stack.enter_context(_renewed(_place_marker(path, patience)))
        yield


def live_markers(path: Path) -> list[Path]:
    """Those of the lock's holders without flock."""
    return [marker for marker, is_live in _markers(path).items() if is_live]


def _place_marker(path: Path, patience: float) -> Path:
    process = f"{_host()}-{os.getpid()}-{psutil.Process().create_time():.0f}"
    own = path.with_name(f"{path.name}-{process}-{uuid.uuid4().hex[:8]}")
    deadline, tries = time.monotonic() + patience, 0
    while True:
        own.touch()
        others = _markers(path)
        others.pop(own, None)
        if not any(others.values()):
            for stale in others:
                with suppress(OSError):
                    stale.unlink()
            return own
        own.unlink(missing_ok=True)
        if (tries := tries + 1) >= _TRIES and time.monotonic() > deadline:
            raise Locked(max(others, key=others.__getitem__))
        time.sleep(random.SystemRandom().uniform(0, _PAUSE_SECONDS))


@contextmanager
def _renewed(marker: Path) -> Iterator[None]:
    done = threading.Event()

    def renew() -> None:
        while not done.wait(_RENEW_SECONDS):
            with suppress(OSError):
                os.utime(marker)

    threading.Thread(target=renew, name="lock", daemon=True).start()
    try:
        yield
    finally:
        done.set()
        with suppress(OSError):
            marker.unlink()


def _markers(path: Path) -> dict[Path, bool]:
    """Each with whether its holder lives."""
    pattern, markers = re.compile(rf"{re.escape(path.name)}-(\w+)-(\d+)-(\d+)-\w+"), {}
    for found in filter(None, map(pattern.fullmatch, os.listdir(path.parent))):
        marker = path.with_name(found[0])
        is_here = found[1] == _host()
        markers[marker] = _runs(int(found[2]), int(found[3])) if is_here else _is_fresh(marker)
    return markers


def _runs(pid: int, began: float) -> bool:
    try:
        process = psutil.Process(pid)
        is_same = abs(process.create_time() - began) < _SAME_START
        return bool(is_same and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return True


def _is_fresh(marker: Path) -> bool:
    """By the file server's clock, which may differ from this machine's."""
    now = time.time()
    with suppress(OSError), tempfile.TemporaryFile(dir=marker.parent) as probe:
        now = os.fstat(probe.fileno()).st_mtime
    try:
        return now - marker.stat().st_mtime < STALE_SECONDS
    except FileNotFoundError:
        return False


def _host() -> str:
    return hashlib.sha256(socket.gethostname().encode()).hexdigest()[:12]
