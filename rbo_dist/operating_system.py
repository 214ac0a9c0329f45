"""The calls that not every system has, each with what happens where it is missing.

simulator/supervisor.py holds the only others, since it must run without this package.
"""

import ctypes
import errno
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_UNSUPPORTED = {errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP}


def can_fork_to_another_core() -> bool:
    """On Linux alone, since the libraries of macOS are not safe in a fork."""
    return sys.platform == "linux" and visible_cores() > 1


def visible_cores() -> int:
    """Without a container's quota, which would take importing Dask."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def usable_cores() -> int:
    """As a batch system or a container limits them."""
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


def sync(path: Path) -> None:
    """Waits until a file's bytes, or a folder's names, are on the disk. Some mounts cannot."""
    try:
        descriptor = os.open(path, os.O_RDWR if sys.platform == "win32" else os.O_RDONLY)
    except PermissionError:  # any folder on Windows
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
    finally:
        os.close(descriptor)


def can_lock_in(folder: Path) -> bool:
    """Some Lustre and NFS mounts have no flock."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


def exchange(first: Path, second: Path) -> bool:
    """Lets two folders trade places in one step. False, and nothing done, where they cannot."""
    swap, here = 2, -100  # RENAME_EXCHANGE or RENAME_SWAP, and AT_FDCWD
    library = _c_library()
    if library and hasattr(library, "renameat2"):
        return bool(library.renameat2(here, bytes(first), here, bytes(second), swap) == 0)
    if library and hasattr(library, "renamex_np"):
        return bool(library.renamex_np(bytes(first), bytes(second), swap) == 0)
    return False


def flush_c_streams() -> None:
    """Writes out what compiled libraries have printed. Elsewhere it may appear later."""
    if (library := _c_library()) and hasattr(library, "fflush"):
        library.fflush(None)


def _c_library() -> ctypes.CDLL | None:
    if sys.platform != "win32":
        with suppress(OSError):
            return ctypes.CDLL(None)
    return None


def is_own(path: Path) -> bool:
    """Whether it is this user's. On Windows each user has a temporary folder of their own."""
    return sys.platform == "win32" or path.lstat().st_uid == os.getuid()


def hide_interrupts() -> None:
    """From this thread, and the threads and processes that it starts. Windows cannot."""
    if sys.platform != "win32":
        from multiprocessing import resource_tracker

        resource_tracker.ensure_running()  # or its start would undo the next line
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})


def allow_many_open_files() -> None:
    """The usual limit is 1,024. Windows has none for sockets."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 2**16)), hard))


@contextmanager
def interrupted_by_termination() -> Iterator[None]:
    """`kill` and a closed terminal act as Ctrl-C. Windows ends a process without a word."""
    numbers = []
    if sys.platform != "win32" and threading.current_thread() is threading.main_thread():
        numbers = [
            n for n in (signal.SIGTERM, signal.SIGHUP) if signal.getsignal(n) == signal.SIG_DFL
        ]
    for number in numbers:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)
