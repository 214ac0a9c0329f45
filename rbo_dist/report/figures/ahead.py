"""Drawing a study's figures in other processes, which load Matplotlib while the study runs.

It only saves time: whatever these processes do not deliver is drawn by the command itself.
"""

import gc
import multiprocessing
import os
import signal
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess

import xarray as xr

from rbo_dist.operating_system import CAN_FORK, usable_cores
from rbo_dist.report.figures import Rendered, Sketch, rendered, sketches
from rbo_dist.report.study import Study

_MOST_PROCESSES = 6  # few studies have more figures
_sketches: list[Sketch] = []  # inherited by the forks, which spares pickling the study for each


class Drawer:
    """Draws one study's figures. Without a connection, it draws none."""

    def __init__(self, connection: Connection | None = None) -> None:
        self._connection = connection

    def begin(self, dataset: xr.Dataset) -> None:
        with suppress(OSError):  # its process was killed
            if self._connection:
                self._connection.send(dataset)

    def finished(self) -> dict[str, Rendered]:
        """By name; after `begin`."""
        with suppress(OSError, EOFError):
            if self._connection:
                return dict(self._connection.recv())
        return {}


@contextmanager
def drawer() -> Iterator[Drawer]:
    """Forks this process, which must not have started threads or locked files yet."""
    ours, theirs = multiprocessing.Pipe()
    with ours:
        with theirs:
            process = _fork(theirs, ours)
        try:
            yield Drawer(ours if process else None)
        finally:
            if process and process.pid:
                # Its own forks are in its group, once it has made that.
                with suppress(OSError):
                    os.killpg(process.pid, signal.SIGKILL)
                process.kill()
                process.join()


def _fork(*ends: Connection) -> BaseProcess | None:
    if CAN_FORK and usable_cores() > 1:
        with suppress(OSError):  # at a limit on processes
            process = multiprocessing.get_context("fork").Process(target=_serve, args=ends)
            process.start()
            return process
    return None


def _serve(connection: Connection, commands_end: Connection) -> None:
    commands_end.close()  # so that a killed command ends the wait below
    # The command meets any fault again, and reports it.
    with suppress(Exception, KeyboardInterrupt):
        os.setpgid(0, 0)  # out of the reach of the terminal's Ctrl-C
        gc.disable()  # it lives for seconds
        from rbo_dist.report.figures.files import load_fonts

        with warnings.catch_warnings(record=True):  # those of the true figures are passed on
            load_fonts()
        _sketches.extend(sketches(Study(connection.recv())))
        count = min(max(len(_sketches), 1), _MOST_PROCESSES)  # on fewer cores, they end together
        with ProcessPoolExecutor(count, multiprocessing.get_context("fork")) as pool:
            drawn = [*filter(None, pool.map(_draw, range(len(_sketches))))]
        connection.send(drawn)


def _draw(place: int) -> tuple[str, Rendered] | None:
    with suppress(Exception):
        return _sketches[place].name, rendered(_sketches[place])
    return None
