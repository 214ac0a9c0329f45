"""Runs a plan: finds what is left to do, has it computed, and stores it as it comes."""

import math
import sys
from collections import deque
from collections.abc import Collection, Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from rbo_dist.cluster.settings import Local, Serial
from rbo_dist.errors import InputError
from rbo_dist.fields import STORE_NAME
from rbo_dist.method import Status
from rbo_dist.sampling.probability import sample_size
from rbo_dist.simulator.call_log import salvage_calls
from rbo_dist.simulator.program import Program
from rbo_dist.study.continuing import command_line, settle_starts
from rbo_dist.study.heartbeat import Heartbeat
from rbo_dist.study.plan import Plan
from rbo_dist.study.progress import Display, show_progress
from rbo_dist.study.resume import joint_layout, layout_of, outdated_runs
from rbo_dist.study.run import Resources, Run, execute, failed_record
from rbo_dist.study.store.record import Record
from rbo_dist.study.store.table import Layout, Table, records_of
from rbo_dist.study.store.zarr_store import Writer, claim, keep_copy, open_results
from rbo_dist.study.without_workers import (
    SAMPLES_PER_WORKER,
    may_do_without_workers,
    while_quicker_here,
)

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

    from rbo_dist.cluster.workers import Supply, Workers

_CALLS = "calls"
_CALLERS_CLIENT_TIMEOUT = 600.0

_Dims = dict[str, tuple[str, ...]]  # of each field


class Runner:
    """Starts a cluster when a plan first needs one, and keeps it for later plans."""

    def __init__(
        self, client: "Client | None" = None, quiet: bool = False, explains: bool = True
    ) -> None:
        self._client, self._quiet, self._explains = client, quiet, explains
        self._supply: Supply | None = None
        self._told_of_no_workers = False
        self._stack, self._withdrawals = ExitStack(), ExitStack()

    def __enter__(self) -> "Runner":
        return self

    def __exit__(self, *error: Any) -> None:
        self._stack.close()

    def run(self, plan: Plan) -> "xr.Dataset":
        """The results of the plan's runs. The store may hold others too."""
        return self.table(plan).dataset()

    def table(self, plan: Plan) -> Table:
        """The same, for a caller that need not import xarray."""
        for note in plan.notes:
            self._say(f"Note on {note}")
        if self._client is None and isinstance(plan.cluster, Serial | Local):
            require_programs(plan)
        wanted = layout_of(plan)
        with claim(plan.out):
            done: dict[str, Record] = {}
            layout, unchanged = wanted, False
            if (plan.out / STORE_NAME).exists():
                layout, done, unchanged = self._resume(plan, wanted)
            table = _filled(layout, done)
            runs = {run.key: run for run in plan.runs}
            left = [run for key, run in runs.items() if key not in done]
            if len(left) < len(runs):
                self._say(f"{plan.out}: {len(runs) - len(left)} of {len(runs)} runs are stored.")
            if left or not unchanged:
                dims = dict(table.dims)
                with Heartbeat(plan.out, len(left)) as beat, Writer(plan.out, table) as writer:
                    self._compute(plan, left, len(runs), writer, dims, beat)
        if layout is not wanted:
            table = _filled(wanted, dict(records_of(table.dataset())))
        return table

    def recompute(self, plan: Plan, cells: Sequence[int]) -> "xr.Dataset":
        """Computes the stored runs in these places again, after copying the store as it was."""
        with claim(plan.out):
            dataset = open_results(plan.out)
            stored, runs = Layout.of(dataset), {run.key: run for run in plan.runs}
            keys = dict.fromkeys(stored.keys[cell] for cell in cells)
            if not keys.keys() <= runs.keys():
                raise InputError(
                    f"{plan.out}: the problem or method has changed since these runs were made. "
                    "They were left as they are. Run the study with another out."
                )
            self._say(f"The results as they were are kept in {keep_copy(plan.out)}.")
            table = _filled(
                stored, {k: record for k, record in records_of(dataset) if k not in keys}
            )
            dims = dict(table.dims)
            with Heartbeat(plan.out, len(keys)) as beat, Writer(plan.out, table) as writer:
                self._compute(plan, [runs[key] for key in keys], len(keys), writer, dims, beat)
        return table.dataset()

    def _resume(self, plan: Plan, wanted: Layout) -> tuple[Layout, dict[str, Record], bool]:
        """The store's next layout, the records that stay, and whether the layout is its present."""
        dataset = open_results(plan.out)
        done, stored = dict(records_of(dataset)), Layout.of(dataset)
        sound = {key for key, record in done.items() if record.status != Status.FAILED}
        outdated = {name: keys & sound for name, keys in outdated_runs(plan, stored).items()}
        kept = sound - (set().union(*outdated.values()) - set(wanted.keys))
        layout = joint_layout(plan, wanted, stored, kept)
        if kept != sound:
            names = " and ".join(name for name, keys in outdated.items() if keys)
            self._say(
                f"The code of {names} has changed, so {len(sound - kept)} stored runs no longer "
                f"count. The results as they were are kept in {keep_copy(plan.out)}."
            )
        elif replaced := kept - set(layout.keys):
            self._say(
                f"{len(replaced)} stored runs are replaced, and their calls of the model are used "
                f"again. The results as they were are kept in {keep_copy(plan.out)}."
            )
        # A failure may have been the machine's, so such runs are tried again.
        for key in set(wanted.keys) - kept:
            done.pop(key, None)
        return layout, done, (layout.keys, layout.axes) == (stored.keys, stored.axes)

    def _compute(
        self,
        plan: Plan,
        left: Sequence[Run],
        total: int,
        writer: Writer,
        dims: _Dims,
        beat: Heartbeat,
    ) -> None:
        if not left:
            return
        budgets: list[int] = []
        with (
            show_progress(str(plan.out), total - len(left), total, self._quiet) as display,
            self._withdrawals,
            closing(
                self._records(plan, _sharing_samples(left), progress := beat.following(display))
            ) as records,
        ):
            for run, record in records:
                writer.add(run.key, _fitting(run, record, dims))
                progress.advance(run.key)
                if budget := record.values.get("next_budget"):
                    budgets.append(int(budget.values))
        if budgets and (line := command_line(plan, max(budgets))):
            self._say(f"The budget of calls is spent. To go on where it ended: {line}")

    def _records(
        self, plan: Plan, runs: Sequence[Run], progress: Display
    ) -> Generator[tuple[Run, Record]]:
        salvage_calls(plan.out / _CALLS)
        resources = replace(resources_of(plan), calls_folder=plan.out.absolute() / _CALLS)
        resources = replace(resources, show=None if self._quiet else progress.show)
        if note := settle_starts(plan, runs, plan.out.absolute() / _CALLS):
            self._say(note)
        resources = resources if self._explains else replace(resources, runs=None)
        if self._client is None and isinstance(plan.cluster, Serial):
            yield from ((run, execute(run, resources)) for run in runs)
            return
        left = deque(runs)
        if self._client is None and may_do_without_workers(plan):
            cluster = plan.cluster
            assert isinstance(cluster, Local)
            yield from while_quicker_here(left, execute, resources, lambda: cluster.worker_count)
        if left:
            yield from self._on_workers(plan, [*left], resources)
        elif not self._told_of_no_workers:
            self._told_of_no_workers = True
            self._say("Cluster: this process alone, since workers would not repay their start.")

    def _on_workers(
        self, plan: Plan, runs: Sequence[Run], resources: Resources
    ) -> Iterator[tuple[Run, Record]]:
        # Imported here, since a serial study needs no Dask.
        from rbo_dist.cluster import chunks, dispatch, progress_lines, remote_calls, suspects
        from rbo_dist.cluster.local import WORKER_ENVIRON
        from rbo_dist.cluster.side_process import SideProcess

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
            side = self._withdrawals.enter_context(closing(SideProcess(WORKER_ENVIRON)))
            for run in runs:
                record = side.shielding(partial(execute, run, resources))
                yield run, record or failed_record(run, suspects.KILLED)
        else:
            show = None
            if costly and resources.show and self._client:
                relay = progress_lines.relayed(self._client, resources.show)
                show = self._withdrawals.enter_context(relay)
            work = partial(execute, resources=replace(resources, show=show))
            for run, record in dispatch.run_batches(workers, runs, work):
                yield run, record or failed_record(run, suspects.KILLED)

    def _workers(self, plan: Plan) -> "Workers":
        from rbo_dist.cluster.connect import open_cluster
        from rbo_dist.cluster.workers import Workers

        if self._client is None:
            assert not isinstance(plan.cluster, Serial)
            if isinstance(plan.cluster, Local):
                count = plan.cluster.worker_count
                self._say(f"Cluster: {count} local worker{'s' * (count > 1)}.")
            opening = open_cluster(plan.cluster, plan.out, self._say)
            self._client, self._supply = self._stack.enter_context(opening)
        timeout = getattr(plan.cluster, "timeout", _CALLERS_CLIENT_TIMEOUT)
        workers = Workers(self._client, timeout, self._supply, self._say)
        return self._withdrawals.enter_context(closing(workers))

    def _say(self, text: str) -> None:
        if not self._quiet:
            print(text, file=sys.stderr)


def resources_of(plan: Plan) -> Resources:
    return Resources(plan.settings.cache_mb * 2**20, plan.settings.chunk_size, runs=len(plan.runs))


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
    kept = {key: records[key] for key in layout.keys if key in records}
    # A store gives each run every field. Those of runs that were dropped must not stay on, empty.
    unused = set() if len(kept) == len(records) else _empty_fields(kept.values())
    for key, record in kept.items():
        if unused:
            values = {name: value for name, value in record.values.items() if name not in unused}
            record = replace(record, values=values)
        table.put(key, record)
    return table


def _empty_fields(records: Collection[Record]) -> set[str]:
    names = {name for record in records for name in record.values}
    return {name for name in names if all(_is_empty(r.values[name].values) for r in records)}


def _is_empty(values: Any) -> bool:
    array = np.asarray(values)
    return bool((np.isnan(array) if array.dtype.kind == "f" else array == "").all())


def _fitting(run: Run, record: Record, dims: _Dims) -> Record:
    """A field has the same dimensions in all runs. `dims` learns those of a new one."""
    for name, detail in record.values.items():
        if dims.get(name, detail.dims) != detail.dims:
            return failed_record(
                run,
                f"method={run.method.label} returned the detail '{name}' with the dimensions "
                f"({', '.join(detail.dims)}), and another run with ({', '.join(dims[name])}). "
                "Rename one of them.",
            )
    dims |= {name: detail.dims for name, detail in record.values.items()}
    return record


def _chunks_are_faster(runs: Sequence[Run], workers: "Workers") -> bool:
    """Whole runs keep one worker busy each."""
    return len(runs) < min(max(map(_useful_workers, runs)), workers.full_capacity())


def _useful_workers(run: Run) -> float:
    if run.problem.is_costly:
        return math.inf
    default = sample_size(run.problem) if run.problem.targets else 0
    shares = (run.settings.samples or default) // SAMPLES_PER_WORKER
    # Each worker adds a task's overhead to a pass, which soon outweighs what it takes off.
    return min(shares, math.isqrt(10 * shares))


def _sharing_samples(runs: Sequence[Run]) -> list[Run]:
    """Runs on the same samples follow each other, so that the cache serves them."""
    groups: dict[Any, list[Run]] = {}
    for run in runs:
        groups.setdefault((run.problem.name, run.settings.seed, run.repeat), []).append(run)
    return [run for group in groups.values() for run in group]
