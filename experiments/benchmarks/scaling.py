"""How studies scale: two workers against the machine's limit, the runner's cost, and many workers.

    python experiments/benchmarks/scaling.py [NAME[=SIZE] ...]

SIZE is the function's argument. Without names, all run at full size.
"""

import asyncio
import copy
import math
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any
from unittest import mock

import psutil

import rbo_dist
from rbo_dist.cluster.chunks import ChunksOnWorkers
from rbo_dist.cluster.workers import Workers
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.streams import BLOCK, Samples
from rbo_dist.sampling.summary import Request
from rbo_dist.study import runner

Figures = list[tuple[str, str]]

_SWEEP = ["problem=truss", "method=sborm"]
_ONE_RUN = ["problem=beam", "method=auto", "target=1e-4"]
_TINY = ["problem=beam", "method=monte_carlo", "samples=100"]
_TAIL = 8000
_PAIRS = 3
_TURN = 2.0  # seconds


def two_workers_on_a_sweep(seconds: float = 240) -> Figures:
    """`seconds` is the serial time by a short trial, which can overstate it two times."""
    trial = 40
    repeats = math.ceil(trial * seconds / _cpu_seconds(*_SWEEP, f"repeats={trial}"))
    return _against_the_limit(_SWEEP, "repeats", math.ceil(repeats / 2))


def two_workers_on_one_run(seconds: float = 240) -> Figures:
    trial = 5 * 10**8  # without the cache, which the full size outgrows
    samples = trial * seconds / _cpu_seconds(*_ONE_RUN, f"samples={trial}", "cache_mb=0")
    return _against_the_limit(_ONE_RUN, "samples", max(int(round(samples / 2, -7)), 10**7))


def runner_overhead(runs: float = 10_000) -> Figures:
    """All of a serial study but the calls that make its runs: planning, keys, table and store."""
    figures: Figures = []
    _cpu_seconds(*_TINY)
    totals = []
    for count in (int(runs) // 10, int(runs)):
        study = [*_TINY, f"repeats={count // 10}", "problem.constants.L=range(1,11)"]
        with tempfile.TemporaryDirectory() as out, _timing_runs() as inside:
            wall, cpu = _timed(_study, *study, cluster="serial", out=out)
            files = sum(path.is_file() for path in Path(out).rglob("*"))
            resumed, _ = _timed(_study, *study, cluster="serial", out=out)
        totals.append(cpu)
        own = [1e3 * (whole - inside[0]) / count for whole in (wall, cpu)]
        figures += [
            (f"{count:,} runs: runner and store per run", "{:.2f} ms ({:.2f} CPU)".format(*own)),
            (f"{count:,} runs: all per run", f"{1e3 * wall / count:.2f} ms"),
            (f"{count:,} runs: resuming, per run", f"{1e3 * resumed / count:.2f} ms"),
            (f"{count:,} runs: files", str(files)),
        ]
    return [*figures, ("CPU time for ten times the runs", f"{totals[1] / totals[0]:.1f} times")]


def cost_model(count: float = 128) -> Figures:
    """The CPU time of command and scheduler: fitted with 8 workers, then foretold for `count`.

    The workers are Dask's own, but share one process and sleep in place of making a run.
    """
    few, many = 8, int(count)
    with _sleeping_workers(few) as workers:
        per_task = _pass(workers, 0) / few
        per_sample = (_pass(workers, _TAIL) / few - per_task) / _TAIL
        rest = _idle(workers)
        runs, tasks, wall, cpu = _sweep(workers, 0.002, 400 * few)
        per_run = (cpu - tasks * per_task - rest * wall) / runs
    figures = [
        ("per run", f"{1e3 * per_run:.2f} ms"),
        ("per task", f"{1e3 * per_task:.2f} ms"),
        ("per tail sample of a chunk", f"{1e6 * per_sample:.2f} us"),
    ]
    with _sleeping_workers(many) as workers:
        rest = _idle(workers)
        figures.append((f"{many} idle workers", f"{100 * rest:.1f}% of a core"))
        for seconds, each in ((2.0, 4), (0.1, 40)):
            runs, tasks, wall, cpu = _sweep(workers, seconds, each * many)
            model = runs * per_run + tasks * per_task + rest * wall
            label = f"{many} workers, {runs:,} runs of {seconds:g} s"
            figures.append((label, f"{cpu:.2f} s of CPU; the model says {model:.2f}"))
        model, cpu = many * (per_task + _TAIL * per_sample), _pass(workers, _TAIL)
        label = f"{many} workers, a pass with a tail of {_TAIL:,}"
        return [*figures, (label, f"{cpu:.2f} s of CPU; the model says {model:.2f}")]


def _study(*overrides: str, **settings: Any) -> None:
    results = rbo_dist.run_study(*overrides, progress=False, **settings, report=False)
    assert not (results["status"] == "failed").any(), results["message"].values


def _timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, float]:
    wall, cpu = time.perf_counter(), time.process_time()
    function(*arguments, **options)
    return time.perf_counter() - wall, time.process_time() - cpu


@contextmanager
def _timing_runs() -> Iterator[list[float]]:
    """CPU seconds inside runs: a run that waits for the store's thread is not charged for it."""
    inside, execute = [0.0], runner.execute

    def timed(*arguments: Any) -> Any:
        began = time.thread_time()
        record = execute(*arguments)
        inside[0] += time.thread_time() - began
        return record

    with mock.patch.object(runner, "execute", timed):
        yield inside


def _cpu_seconds(*study: str) -> float:
    """Of a study's runs, once their code is compiled."""
    with tempfile.TemporaryDirectory() as out:
        _study(*study[:2], "target=0.1", cluster="serial", out=f"{out}/first")
        with _timing_runs() as inside:
            _study(*study, cluster="serial", out=f"{out}/second")
    return inside[0]


def _against_the_limit(study: list[str], key: str, half: int) -> Figures:
    """The limit is two serial commands side by side, each with half of the work.

    Whole commands, start-up and report included.
    """
    figures, shares = [("study", " ".join([*study, f"{key}={2 * half}"]))], []
    ways = {
        "limit": [[*study, f"{key}={half}", "cluster=serial"]] * 2,
        "workers": [[*study, f"{key}={2 * half}", "cluster.workers=2"]],
    }
    for pair in range(_PAIRS):
        took = _in_turns({way: ways[way] for way in [*ways][:: -1 if pair % 2 else 1]})
        shares.append(took["limit"] / took["workers"])
        text = "limit {limit:.1f} s, two workers {workers:.1f} s".format(**took)
        figures.append((f"pair {pair + 1}", f"{text}, {shares[-1]:.1%}"))
    return [*figures, ("median share of the limit", f"{statistics.median(shares):.1%}")]


def _in_turns(ways: dict[str, list[list[str]]]) -> dict[str, float]:
    """For each way, the seconds that its commands ran side by side until all had ended.

    A shared machine's speed can drift by two times within minutes. So the ways take short turns,
    and the processes of the others are stopped meanwhile.
    """
    took, started = dict.fromkeys(ways, 0.0), dict[str, list[subprocess.Popen[bytes]]]()
    stopped: dict[str, list[psutil.Process]] = {}
    with ExitStack() as stack:
        waiting = deque(ways)
        while waiting:
            way, began = waiting.popleft(), time.perf_counter()
            if way not in started:
                started[way] = [stack.enter_context(_command(study)) for study in ways[way]]
            _signal(stopped.get(way, []), signal.SIGCONT)
            try:
                for command in started[way]:
                    command.wait(max(began + _TURN - time.perf_counter(), 0))
            except subprocess.TimeoutExpired:
                stopped[way] = _families(started[way])
                _signal(stopped[way], signal.SIGSTOP)
                waiting.append(way)
            took[way] += time.perf_counter() - began
    return took


@contextmanager
def _command(study: list[str]) -> Iterator["subprocess.Popen[bytes]"]:
    with tempfile.TemporaryDirectory() as out, tempfile.TemporaryFile() as log:
        line = [sys.executable, "-m", "rbo_dist", "run", *study, f"out={out}"]
        with subprocess.Popen(line, stdin=subprocess.DEVNULL, stdout=log, stderr=log) as command:
            try:
                yield command
            finally:
                _signal(_families([command]), signal.SIGKILL)
        log.seek(0)
        assert command.returncode in (0, 3), log.read().decode()


def _families(commands: list["subprocess.Popen[bytes]"]) -> list[psutil.Process]:
    """Those that have not ended, and all that they have started."""
    heads = [psutil.Process(command.pid) for command in commands if command.poll() is None]
    return [*heads, *(child for head in heads for child in head.children(recursive=True))]


def _signal(processes: list[psutil.Process], number: int) -> None:
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(number)


@contextmanager
def _sleeping_workers(count: int) -> Iterator[Workers]:
    from distributed import Client

    from rbo_dist.cluster.local import start_cluster
    from rbo_dist.cluster.settings import LOOPBACK, Local

    with start_cluster(Local("local", None, None, 600), n_workers=0, host=LOOPBACK) as cluster:
        code = "import runpy, sys; runpy.run_path(sys.argv[1])['_host'](*sys.argv[2:])"
        line = [sys.executable, "-c", code, __file__, cluster.scheduler_address, str(count)]
        with subprocess.Popen(line, stderr=subprocess.DEVNULL) as host, Client(cluster) as client:
            try:
                client.wait_for_workers(count, timeout=600)
                yield Workers(client, 600)
            finally:
                host.kill()


def _host(address: str, count: str) -> None:
    import dask
    from distributed import Worker

    from rbo_dist.cluster.local import WORKER_CONFIG
    from rbo_dist.study import run as runs

    execute, records = runs.execute, []

    def sleep(run: Any, resources: Any) -> Any:
        if not records:
            records.append(execute(run, resources))
        time.sleep(run.settings.seed / 1000)
        return copy.deepcopy(records[0])  # or a batch would carry it only once

    async def serve() -> None:
        local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
        workers = [await Worker(address, nthreads=1, **local) for _ in range(int(count))]
        await workers[0].finished()

    # Each worker's own timers would together fill the core. The scheduler sees none of them.
    timers = (
        "admin.tick.interval",
        "admin.system-monitor.interval",
        "worker.memory.monitor-interval",
    )
    dask.config.set(WORKER_CONFIG | {f"distributed.{timer}": "2s" for timer in timers})
    with mock.patch.object(runs, "execute", sleep):
        asyncio.run(serve())


def _sweep(workers: Workers, seconds: float, runs: int) -> tuple[int, int, float, float]:
    """Runs, tasks, and wall and CPU seconds from the first task on. The seed carries `seconds`."""
    submit, starts = Workers.submit, []

    def counted(*arguments: Any, **options: Any) -> Any:
        starts.append((time.perf_counter(), time.process_time()))
        return submit(*arguments, **options)

    with tempfile.TemporaryDirectory() as out, mock.patch.object(Workers, "submit", counted):
        _study(*_TINY, repeats=runs, seed=int(1000 * seconds), client=workers.client, out=out)
        wall, cpu = time.perf_counter() - starts[0][0], time.process_time() - starts[0][1]
    return runs, len(starts), wall, cpu


def _idle(workers: Workers) -> float:
    wall, cpu = _timed(workers.finished, [], patience=5)
    return cpu / wall


def _pass(workers: Workers, keep: int) -> float:
    """CPU seconds for a pass with one block on each worker."""
    problem = rbo_dist.load_problem("beam")
    evaluator = Evaluator(problem, chunks=ChunksOnWorkers(workers))
    samples = Samples((0,), workers.capacity() * BLOCK)
    request = Request(keep, columns=True)
    times = [_timed(evaluator.scan, problem.start, samples, request)[1] for _ in range(3)]
    return sorted(times)[1]


COMPARISONS = (two_workers_on_a_sweep, two_workers_on_one_run, runner_overhead, cost_model)

if __name__ == "__main__":
    by_name = {function.__name__: function for function in COMPARISONS}
    for word in sys.argv[1:] or by_name:
        name, _, size = word.partition("=")
        if name not in by_name:
            sys.exit(f"unknown comparison {name!r}. Choose from: {', '.join(by_name)}.")
        print(name)
        for label, figure in by_name[name](*([float(size)] if size else [])):
            print(f"  {label:<48}{figure}")
