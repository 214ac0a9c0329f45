"""A fork of the command, which imports the report's libraries while the study runs.

These imports take about as long as a small study. The fork only saves time: what it does not
deliver, the command does itself.
"""

import gc
import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

from rbo_dist.errors import InputError, StudyError
from rbo_dist.operating_system import can_fork_to_another_core

_Result = TypeVar("_Result")


class Reporter:
    """Without a connection, all is done in this process."""

    def __init__(self, connection: Connection | None = None) -> None:
        self._connection = connection

    def call(self, function: Callable[..., _Result], *arguments: Any) -> _Result:
        """`function` may print, and must be safe to call a second time."""
        if self._connection:
            sys.stdout.flush()
            try:
                self._connection.send((function, arguments))
                error, result = self._connection.recv()
            except (OSError, EOFError):  # its process has ended
                self._connection = None
            else:
                if error:
                    raise error
                return result
        return function(*arguments)


def is_reporter() -> bool:
    """Whether this process is that fork, and so has no thread of a study or of a caller."""
    return multiprocessing.current_process().name == __name__


@contextmanager
def reporter(prepare: Callable[[], None]) -> Iterator[Reporter]:
    """Forks this process, which must not have started threads or locked files yet."""
    ours, theirs = multiprocessing.Pipe()
    with ours:
        with theirs:
            process = _fork(prepare, theirs, ours)
        try:
            yield Reporter(ours if process else None)
        finally:
            if process and process.pid:
                # Its own forks are in its group, once it has made that.
                with suppress(OSError):
                    os.killpg(process.pid, signal.SIGKILL)
                process.kill()
                process.join()


def _fork(*arguments: Any) -> BaseProcess | None:
    if can_fork_to_another_core():
        with suppress(OSError):  # at a limit on processes
            context = multiprocessing.get_context("fork")
            process = context.Process(target=_serve, args=arguments, name=__name__)
            process.start()
            return process
    return None


def _serve(prepare: Callable[[], None], connection: Connection, commands_end: Connection) -> None:
    commands_end.close()  # so that a killed command ends the wait below
    os.register_at_fork(after_in_child=connection.close)  # and a killed fork ends the command's
    # The command meets any other fault again, and reports it.
    with suppress(Exception, KeyboardInterrupt):
        os.setpgid(0, 0)  # out of the reach of the terminal's Ctrl-C
        signal.signal(signal.SIGTTOU, signal.SIG_IGN)  # but still allowed to write there
        gc.disable()  # it works for seconds
        prepare()
        while True:
            connection.send(_reply(*connection.recv()))
    with suppress(OSError):
        os.killpg(os.getpid(), signal.SIGKILL)  # with any forks that still draw


def _reply(
    function: Callable[..., Any], arguments: tuple[Any, ...]
) -> tuple[Exception | None, Any]:
    try:
        try:
            return None, function(*arguments)
        finally:
            sys.stdout.flush()
    except (InputError, StudyError, OSError) as error:
        return error, None
