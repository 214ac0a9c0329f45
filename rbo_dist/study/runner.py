"""Runs a plan: finds what is left to do, has it computed, and stores it as it comes."""

import math
import sys
from collections.abc import Generator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import xarray as xr

from rbo_dist.cluster.settings import Local, Serial
from rbo_dist.errors import InputError
from rbo_dist.fields import STORE_NAME
from rbo_dist.method import Status
from rbo_dist.sampling.probability import sample_size
from rbo_dist.simulator.call_log import salvage_calls
from rbo_dist.simulator.program import Program
from rbo_dist.study.plan import Plan
from rbo_dist.study.progress import show_progress
from rbo_dist.study.resume import joint_layout, layout_of
from rbo_dist.study.run import Resources, Run, execute
from rbo_dist.study.store.record import Record
from rbo_dist.study.store.table import Layout, Table, records_of
from rbo_dist.study.store.zarr_store import Writer, claim, open_results

if TYPE_CHECKING:
    from distributed import Client

    from rbo_dist.cluster.workers import Supply, Workers

# A pass over fewer samples takes less time than handing them out as a chunk.
_SAMPLES_PER_WORKER = 1_000_000
_CALLS = "calls"
_CALLERS_CLIENT_TIMEOUT = 600.0


class Runner:
    """Starts a cluster when a plan first needs one, and keeps it for later plans."""

    def __init__(self, client: "Client | None" = None, quiet: bool = False) -> None:
        self._client, self._quiet = client, quiet
        self._supply: Supply | None = None
        self._stack, self._withdrawals = ExitStack(), ExitStack()

    def __enter__(self) -> "Runner":
        return self

    def __exit__(self, *error: Any) -> None:
        self._stack.close()

    def run(self, plan: Plan) -> xr.Dataset:
        """The results of the plan's runs. The store may hold others too."""
        for note in plan.notes:
            self._say(f"Note on {note}")
        if self._client is None and isinstance(plan.cluster, Serial | Local):
            require_programs(plan)
        wanted = layout_of(plan)
        with claim(plan.out):
            layout, done, unchanged = wanted, {}, False
            if (plan.out / STORE_NAME).exists():
                dataset = open_results(plan.out)
                done = dict(records_of(dataset))
                kept = {key for key, record in done.items() if record.status != Status.FAILED}
                stored = Layout.of(dataset)
                layout = joint_layout(plan, wanted, stored, kept)
                unchanged = (layout.keys, layout.axes) == (stored.keys, stored.axes)
                # A failure may have been the machine's, so such runs are tried again.
                for key in set(wanted.keys) - kept:
                    done.pop(key, None)
            table = _filled(layout, done)
            runs = {run.key: run for run in plan.runs}
            left = [run for key, run in runs.items() if key not in done]
            if len(left) < len(runs):
                self._say(f"{plan.out}: {len(runs) - len(left)} of {len(runs)} runs are stored.")
            if left or not unchanged:
                with Writer(plan.out, table) as writer:
                    self._compute(plan, left, len(runs), writer)
        if layout is not wanted:
            table = _filled(wanted, dict(records_of(table.dataset())))
        return table.dataset()

    def _compute(self, plan: Plan, left: Sequence[Run], total: int, writer: Writer) -> None:
        if not left:
            return
        with (
            show_progress(str(plan.out), total - len(left), total, self._quiet) as advance,
            self._withdrawals,
            closing(self._records(plan, _sharing_samples(left))) as records,
        ):
            for run, record in records:
                writer.add(run.key, record)
                advance()

    def _records(self, plan: Plan, runs: Sequence[Run]) -> Generator[tuple[Run, Record]]:
        salvage_calls(plan.out / _CALLS)
        resources = replace(resources_of(plan), calls_folder=plan.out.absolute() / _CALLS)
        if self._client is None and isinstance(plan.cluster, Serial):
            yield from ((run, execute(run, resources)) for run in runs)
            return
        from rbo_dist.cluster import chunks, dispatch, remote_calls  # a serial study needs no Dask

        choice = plan.settings.parallel
        may_chunk = choice == "chunks" or (choice == "auto" and max(map(_useful_workers, runs)) > 1)
        workers = self._workers(plan)
        # Where workers cannot reach the log of calls, only a run in this process can keep it.
        costly = any(run.problem.is_costly for run in runs)
        apart = costly and not remote_calls.all_see(workers, plan.out)
        if apart or (may_chunk and (choice == "chunks" or _chunks_are_faster(runs, workers))):
            spread = remote_calls.CallsOnWorkers(workers, shares_folder=not apart)
            resources = replace(resources, chunks=chunks.ChunksOnWorkers(workers), spread=spread)
            workers.want(max(map(_useful_workers, runs)) if choice == "auto" else math.inf)
            yield from ((run, execute(run, resources)) for run in runs)
        else:
            yield from dispatch.run_batches(workers, runs, resources)

    def _workers(self, plan: Plan) -> "Workers":
        from rbo_dist.cluster.connect import open_cluster
        from rbo_dist.cluster.workers import Workers

        if self._client is None:
            assert not isinstance(plan.cluster, Serial)
            opening = open_cluster(plan.cluster, plan.out, self._say)
            self._client, self._supply = self._stack.enter_context(opening)
        timeout = getattr(plan.cluster, "timeout", _CALLERS_CLIENT_TIMEOUT)
        workers = Workers(self._client, timeout, self._supply, self._say)
        return self._withdrawals.enter_context(closing(workers))

    def _say(self, text: str) -> None:
        if not self._quiet:
            print(text, file=sys.stderr)


def resources_of(plan: Plan) -> Resources:
    return Resources(plan.settings.cache_mb * 2**20, plan.settings.chunk_size)


def require_programs(plan: Plan) -> None:
    """For runs on this machine: a program that is missing is refused before any starts."""
    for problem in dict.fromkeys(run.problem for run in plan.runs):
        code = problem.model and problem.model.code
        if isinstance(code, Program) and not code.is_installed():
            raise InputError(
                f"problem {problem.name}: model.command: the program '{code.words[0]}' is neither "
                "beside the problem file nor on the PATH. Install it, or give its full path."
            )


def _filled(layout: Layout, records: dict[str, Record]) -> Table:
    table = Table(layout)
    for key in layout.keys:
        if key in records:
            table.put(key, records[key])
    return table


def _chunks_are_faster(runs: Sequence[Run], workers: "Workers") -> bool:
    """Whole runs keep one worker busy each."""
    return len(runs) < min(max(map(_useful_workers, runs)), workers.full_capacity())


def _useful_workers(run: Run) -> float:
    if run.problem.is_costly:
        return math.inf
    default = sample_size(run.problem) if run.problem.targets else 0
    shares = (run.settings.samples or default) // _SAMPLES_PER_WORKER
    # Each worker adds a task's overhead to a pass, which soon outweighs what it takes off.
    return min(shares, math.isqrt(10 * shares))


def _sharing_samples(runs: Sequence[Run]) -> list[Run]:
    """Runs on the same samples follow each other, so that the cache serves them."""
    groups: dict[Any, list[Run]] = {}
    for run in runs:
        groups.setdefault((run.problem.name, run.settings.seed, run.repeat), []).append(run)
    return [run for group in groups.values() for run in group]
