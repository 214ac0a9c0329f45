"""One pass over samples at one design: compiled, or in plain NumPy to check the compiled one."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NoReturn, Protocol

import numpy as np

from rbo_dist.arrays import Floats, aligned_empty
from rbo_dist.errors import EvaluationError
from rbo_dist.problem.formulas import Known
from rbo_dist.problem.problem import Problem
from rbo_dist.sampling.block_cache import CACHE
from rbo_dist.sampling.blocks import Block, from_tiles, strips, to_tiles
from rbo_dist.sampling.collector import Collector
from rbo_dist.sampling.kernel import kernel_if_worth_it
from rbo_dist.sampling.rows import Rows, weights_of
from rbo_dist.sampling.stages import stages_of
from rbo_dist.sampling.streams import BLOCK, Samples
from rbo_dist.sampling.summary import Request, Summary, Tail


@dataclass(frozen=True, eq=False)
class Pass:
    """All that a worker needs to make a pass over a chunk."""

    problem: Problem
    x: Floats
    samples: Samples
    requests: Sequence[Request]  # one per event
    cache_bytes: int
    factors: Floats | None = None  # one per mode


PassFunction = Callable[[Pass], list[Summary]]
# Each mode's limit state, (modes, count), from the graph's known nodes and the count.
Modes = Callable[[Known, int], Floats]


class ChunkMap(Protocol):
    """Where chunks are computed. Results come back in the order of the chunks."""

    def split(self, samples: Samples) -> Iterable[Samples]: ...

    def map(self, function: PassFunction, chunks: Iterable[Pass]) -> Iterable[list[Summary]]: ...


class InProcess:
    def split(self, samples: Samples) -> Iterable[Samples]:
        return [samples]  # the compiled pass holds only one block at a time anyway

    def map(self, function: PassFunction, chunks: Iterable[Pass]) -> Iterable[list[Summary]]:
        return map(function, chunks)


def compiled_pass(task: Pass, may_guess: bool = True) -> list[Summary]:
    problem, samples = task.problem, task.samples
    stages, kernel = stages_of(problem), kernel_if_worth_it(problem, samples.count)
    if kernel is None:
        return interpreted_pass(task, problem.formulas.limit_states)
    design = problem.formulas.at_design(task.x)
    scalars = np.array(problem.formulas.graph.evaluate(stages.scalars, design), dtype=np.float64)
    if problem.may_scale_modes:
        ones = np.ones(len(problem.mode_names))
        scalars = np.append(scalars, ones if task.factors is None else task.factors)
    may_guess &= not isinstance(samples, Rows)  # which may come in any order
    collectors = [Collector(own, samples, len(stages.columns), may_guess) for own in task.requests]
    out, live = aligned_empty((len(collectors), BLOCK)), np.empty(0)
    flat, events = out.reshape(-1), [*zip(collectors, out, strict=True)]
    for block in CACHE.blocks(problem, samples, task.cache_bytes):
        if stages.live_columns:
            live = _live_tiles(problem, design, block).reshape(-1)
        if kernel(block.tiles.reshape(-1), live, scalars, flat):
            _raise_undefined(problem, task.x, _normals(task, block))
        for collector, values in events:
            collector.add(values[: block.count], block)
    if any(collector.guessed_too_high for collector in collectors):
        return compiled_pass(task, may_guess=False)
    return [collector.summary() for collector in collectors]


def interpreted_pass(task: Pass, modes_at: Modes) -> list[Summary]:
    """Block by block, with limit states from any response."""
    problem, samples = task.problem, task.samples
    columns = len(stages_of(problem).columns)
    collectors = [Collector(request, samples, columns) for request in task.requests]
    for block in CACHE.blocks(problem, samples, task.cache_bytes):
        for collector, values in zip(collectors, _events(task, modes_at, block), strict=True):
            collector.add(values, block)
        del block  # or two would be held while the next is made
    return [collector.summary() for collector in collectors]


def _events(task: Pass, modes_at: Modes, block: Block) -> Floats:
    """Each event's limit state in one block, (events, samples)."""
    problem, nodes = task.problem, stages_of(task.problem).columns
    design = problem.formulas.at_design(task.x)
    values = np.empty((len(problem.events), block.count))
    for own, place in strips(block.count, max(len(nodes), len(problem.mode_names))):
        count = own.stop - own.start
        columns = dict(zip(nodes, from_tiles(block.tiles[place], count), strict=True))
        modes = modes_at(design | columns, count)
        if np.isnan(modes).any() and np.isnan(modes[problem.counted_modes]).any():
            _raise_undefined(problem, task.x, _normals(task, block)[:, own], modes)
        if task.factors is not None:
            modes *= task.factors[:, None]
        values[:, own] = [event.combine(modes) for event in problem.events]
    return values


def numpy_pass(task: Pass) -> list[Summary]:
    """The same summaries from whole arrays, with no cache and no compiler."""
    problem, samples, formulas = task.problem, task.samples, task.problem.formulas
    u = samples.draw(problem.random_names)
    modes = _modes(problem, task.x, u)
    require_defined(problem, task.x, u, modes)
    if task.factors is not None:
        modes = modes * task.factors[:, None]
    weights = weights_of(samples, u)
    weights = np.ones(samples.count) if weights is None else weights
    starts = np.arange(0, samples.count, BLOCK)
    summaries = []
    for event, request in zip(problem.events, task.requests, strict=True):
        values = event.combine(modes)
        above = values > request.threshold
        excess = weights * np.maximum(values - request.threshold, 0)
        terms = [1.0 * above, weights * above, weights**2 * above, excess, excess**2]
        with np.errstate(invalid="ignore"):  # limit states may be infinite, of either sign
            sums = np.add.reduceat(np.array([*terms, weights * values]), starts, axis=1).T
        worst = np.sort(np.argsort(-values, kind="stable")[: request.keep])
        nodes = stages_of(problem).columns if request.columns else ()
        columns = formulas.values(nodes, formulas.at_point(task.x, u[:, worst]), len(worst)).T
        tail = Tail(values[worst], samples.first + worst, weights[worst], columns)
        summaries.append(Summary(samples.count, sums, float(values.min()), tail))
    return summaries


def require_defined(problem: Problem, x: Floats, u: Floats, modes: Floats) -> None:
    if np.isnan(modes[problem.counted_modes]).any():
        _raise_undefined(problem, x, u, modes)


def _modes(problem: Problem, x: Floats, u: Floats) -> Floats:
    formulas = problem.formulas
    return formulas.limit_states(formulas.at_point(x, u), u.shape[1])


def _normals(task: Pass, block: Block) -> Floats:
    return task.samples.part(block.first, block.count).draw(task.problem.random_names)


def _live_tiles(problem: Problem, design: Known, block: Block) -> Floats:
    stages, count = stages_of(problem), block.count
    known = design | dict(zip(stages.columns, from_tiles(block.tiles, count), strict=True))
    return to_tiles(problem.formulas.graph.evaluate(stages.live_columns, known), count)


def _raise_undefined(
    problem: Problem, x: Floats, u: Floats, modes: Floats | None = None
) -> NoReturn:
    counted = problem.counted_modes
    undefined = np.isnan((_modes(problem, x, u) if modes is None else modes)[counted])
    point = int(undefined.any(axis=0).argmax())
    mode = problem.mode_names[counted[undefined[:, point].argmax()]]
    raise EvaluationError(
        f"failure mode '{mode}' is undefined (NaN) at {problem.formulas.describe(x, u[:, point])}. "
        "Guard it with where(), max() or abs(), or choose a distribution that stays in range."
    )
