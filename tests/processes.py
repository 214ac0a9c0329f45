"""Real schedulers, workers and commands as processes, and ways to make a worker stall or die.

They are forked from one server that has done the imports, which saves seconds for each.
"""

import asyncio
import contextlib
import multiprocessing
import os
import signal
import sys
import time
from pathlib import Path

import psutil
import xarray as xr

import rbo_dist
from rbo_dist.cli import main

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
SWEEP = ["problem=beam", "method=monte_carlo", "samples=40000", "repeats=8", "engine=numpy"]
# Dask loads this into the workers that a command starts itself.
WITH_TRAPS = {"DASK_DISTRIBUTED__WORKER__PRELOAD": repr([str(Path(__file__).parent / "traps.py")])}
_PATIENCE = 300
_FORKS = multiprocessing.get_context("forkserver")
_IMPORTS = ["pytest", "rbo_dist.api", "rbo_dist.cluster.dispatch", "rbo_dist.cluster.chunks"]


def wait_for(condition):
    deadline = time.monotonic() + _PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "what the test waited for never happened"
        time.sleep(0.05)
    return value


def on(address, timeout=_PATIENCE):
    keys = {"cluster": "scheduler", "cluster.address": address, "cluster.timeout": timeout}
    return [f"{key}={value}" for key, value in keys.items()] + ["out=o"]


def numbers(results):
    dataset = results if isinstance(results, xr.Dataset) else rbo_dist.open_results(results)
    return dataset.drop_vars("seconds")


def stored_count(out):
    with contextlib.suppress(rbo_dist.InputError):
        return int((rbo_dist.open_results(out)["status"] == "converged").sum())
    return 0


def is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def listening_hosts(processes):
    connections = [each for process in processes for each in process.net_connections()]
    return {each.laddr.ip for each in connections if each.status == psutil.CONN_LISTEN}


class Trap:
    """A worker stalls at `place` (see traps.py) while the trap is set."""

    def __init__(self, place):
        self._file = Path(f"stall-{place}")
        self._file.touch()

    def holds_one(self):
        return Path(f"{self._file}.pid").exists()

    def caught(self):
        note = Path(f"{self._file}.pid")
        worker = psutil.Process(int(wait_for(lambda: note.exists() and note.read_text())))
        note.unlink()
        return worker

    def release(self):
        self._file.unlink()


class Processes:
    def __init__(self):
        _FORKS.set_forkserver_preload(_IMPORTS)
        self._started = []

    def scheduler(self, **options):
        """Gives the process and its address."""
        process = self._start(_schedule, options)
        note = Path(f"{process.pid}.address").absolute()
        return process, wait_for(lambda: note.exists() and note.read_text())

    def worker(self, address, prepare=None, restarts=False, **options):
        return self._start(_work_again if restarts else _work, address, prepare, options)

    def command(self, *arguments):
        return self._start(_command, ["run", *arguments])

    @staticmethod
    def ending(process):
        """The exit status, and what went to standard error."""
        wait_for(lambda: not process.is_alive())
        return process.exitcode, Path(f"{process.pid}.err").read_text()

    def close(self):
        for process in self._started:
            process.kill()
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.join()

    def _start(self, *call):
        self._started.append(_FORKS.Process(target=_enter, args=(dict(os.environ), *call)))
        self._started[-1].start()
        return self._started[-1]


def _enter(environment, function, *arguments):
    import dask

    os.setsid()
    signal.signal(signal.SIGINT, signal.default_int_handler)  # under `&` or nohup they are ignored
    signal.signal(signal.SIGHUP, signal.SIG_DFL)
    os.environ.clear()
    os.environ.update(environment)
    dask.config.refresh()
    dask.config.set({"temporary-directory": os.getcwd()})
    for number, name in ((1, "out"), (2, "err")):
        os.dup2(os.open(f"{os.getpid()}.{name}", os.O_WRONLY | os.O_CREAT), number)
    function(*arguments)


def _command(arguments):
    sys.exit(main(arguments))


def _schedule(options):
    from distributed import Scheduler

    async def serve():
        async with Scheduler(port=0, **LOOPBACK, **options) as scheduler:
            Path(f"{os.getpid()}.address").write_text(scheduler.address)
            await scheduler.finished()

    asyncio.run(serve())


def _work(address, prepare, options):
    import traps
    from distributed import Worker

    async def serve():
        async with Worker(address, nthreads=1, **LOOPBACK, **options) as worker:
            await worker.finished()

    traps.dask_setup(None)
    if prepare:
        prepare()
    asyncio.run(serve())


def _work_again(*arguments):
    while os.fork():
        os.wait()
    _work(*arguments)
