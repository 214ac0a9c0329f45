"""Enumeration: every design that is cheaper than a given one, or else those near it.

Most miss their target by far, which a few dozen samples show. The rest go on to ever more samples,
and the few that remain are returned for trials.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rbo_dist.arrays import Floats, Indices, Mask
from rbo_dist.optimize.discrete.batch import design_values, is_batched, limit_states, system_of
from rbo_dist.optimize.discrete.blocks import Blocks
from rbo_dist.optimize.discrete.cuts import Sample
from rbo_dist.problem.target import CutSets, TargetKind
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.summary import Tail
from rbo_dist.sampling.tail import buffer_of, spreads

_MOST_DESIGNS = 4_000_000  # whose cost is computed
_MOST_NEIGHBOURS = 300_000
_CHUNK = 2**16  # designs
# Limit states computed, times the graph's nodes for formulas; each stands for a few seconds.
_WORK_OF_FORMULAS, _WORK_OF_A_MODEL, _WORK_POINT_BY_POINT = 4e9, 1.5e6, 5e4
_WORK_OF_A_CALL = 2000  # points; the overhead, where designs cannot be batched
# The most that a sample counts for, over the level, so that one heavy weight rules nothing out.
_LARGEST_TERM = 1 / 8
_ERRORS = 3.5  # standard errors by which a design must miss
# Samples of the looks, for each of a few cut sets. 26 failures can show a miss.
_FIRST_LOOK, _LOOKS, _MOST_CUT_SETS = 36, (256, 1500), 4
_ROUNDING = 1e-9  # of a constraint's typical size


@dataclass(frozen=True, eq=False)
class Survivors:
    designs: Floats  # the cheapest first
    is_complete: bool  # whether every other cheaper design was ruled out


@dataclass(frozen=True, eq=False)
class _Look:
    u: Floats
    weights: Floats
    is_whole: bool

    def __len__(self) -> int:
        return len(self.weights)


def cheaper_designs(
    evaluator: Evaluator,
    blocks: Blocks,
    x: Floats,
    between: tuple[float, float],
    sample: Sample,
    levels: Sequence[float],
) -> Survivors:
    """Of a cost `between` these. `sample` was drawn at `x`. A pf surely above a level rules out."""
    is_all = blocks.combinations <= _MOST_DESIGNS
    found = [
        _allowed(blocks, own, between)
        for own in (_all(blocks) if is_all else _neighbours(blocks, x))
    ]
    designs, costs = np.vstack([own[0] for own in found]), np.concatenate([own[1] for own in found])
    designs = designs[np.argsort(-costs, kind="stable")]  # the dearer, the likelier to be safe
    problem, room = evaluator.problem, _room(evaluator)
    overhead = 0 if is_batched(problem) else _WORK_OF_A_CALL
    looks = [
        _looks(event.cut_sets, sample, level)
        for event, level in zip(problem.events, levels, strict=True)
    ]
    for stage, own in enumerate(itertools.zip_longest(*looks)):
        for event, level, look in zip(problem.events, levels, own, strict=True):
            if not look:
                continue
            most = int(
                room / (2 if stage < max(map(len, looks)) - 1 else 1) / (len(look) + overhead)
            )
            is_all &= len(designs) <= most
            designs = designs[:most]
            room -= len(designs) * (len(look) + overhead)
            designs = designs[~_miss(evaluator, event.cut_sets, designs, look, level)]
    return Survivors(designs[::-1], is_all and blocks.is_complete)


def surely_above(values: Floats, weights: Floats, level: float, is_buffered: bool = False) -> Mask:
    """For each row of limit states, (designs, samples). Fewer samples can only hide a miss."""
    terms, fails = np.minimum(weights, _LARGEST_TERM * level), values > 0
    is_above = fails @ terms - _ERRORS * np.sqrt(fails @ terms**2) > level
    for row in np.flatnonzero(~is_above & fails.any(axis=1)) if is_buffered else ():
        if buffer := buffer_of(Tail.of(values[row], weights)):
            is_above[row] = buffer.total - _ERRORS * math.sqrt(buffer.squares) > level
    return np.asarray(is_above)


def _room(evaluator: Evaluator) -> float:
    model, graph = evaluator.problem.model, evaluator.problem.formulas.graph
    room = _WORK_OF_FORMULAS / sum(
        (node.on_design and node.on_sample) or 0.05 for node in graph.nodes
    )
    if model:
        room = _WORK_OF_A_MODEL if model.vectorized else _WORK_POINT_BY_POINT
    return room if evaluator.limit is None else min(room, evaluator.limit - evaluator.evaluations)


def _looks(cut_sets: CutSets, sample: Sample, level: float) -> list[_Look]:
    """Ever more of the samples. The first are the weighty ones that are nearest to failure."""
    count, parts = len(sample.weights), min(len(cut_sets), _MOST_CUT_SETS)
    strides = dict.fromkeys(max(count // (size * parts), 1) for size in (*_LOOKS, count))
    looks = [_Look(sample.u[:, ::own], sample.weights[::own] * own, own == 1) for own in strides]
    modes = sample.modes[:, :: max(strides)]
    order = np.argsort(-system_of(cut_sets, modes / spreads(modes)[:, None]), kind="stable")
    first = order[looks[0].weights[order] >= _LARGEST_TERM * level][: _FIRST_LOOK * parts]
    return [_Look(looks[0].u[:, first], looks[0].weights[first], False), *looks]


def _miss(
    evaluator: Evaluator, cut_sets: CutSets, designs: Floats, look: _Look, level: float
) -> Mask:
    misses = np.zeros(len(designs), dtype=bool)
    modes = sorted({mode for cut in cut_sets for mode in cut})
    is_buffered = look.is_whole and evaluator.problem.target_kind == TargetKind.BUFFERED_PF
    size = max(2**21 // (len(look) * len(modes)), 1)
    for first in range(0, len(designs), size):
        found = limit_states(evaluator, modes, designs[first : first + size], look.u)
        values = system_of(cut_sets, dict(zip(modes, found, strict=True)))
        misses[first : first + size] = surely_above(values, look.weights, level, is_buffered)
    return misses


def _allowed(
    blocks: Blocks, options: Indices, between: tuple[float, float]
) -> tuple[Floats, Floats]:
    """Of these choices, (blocks, designs), those within the costs that may keep the constraints."""
    problem = blocks.problem
    assert problem.objective is not None
    designs = np.empty((options.shape[1], len(problem.design_names)))
    for block, own in zip(blocks, options, strict=True):
        designs[:, block.variables] = block.options[own]
    (costs,) = design_values(problem, [problem.objective.node], designs, {})
    is_wanted = (between[0] <= costs) & (costs < between[1])
    designs, costs = designs[is_wanted], costs[is_wanted]
    for each in problem.constraints:
        (values,) = design_values(problem, [each.node], designs, {})
        slack = _ROUNDING * np.abs(values[np.isfinite(values)]).max(initial=0.0)
        holds = (np.abs(values) if each.is_equality else values) <= slack
        designs, costs = designs[holds], costs[holds]
    return designs, costs


def _all(blocks: Blocks) -> Iterator[Indices]:
    shape, count = [len(block.options) for block in blocks], blocks.combinations
    for first in range(0, count, _CHUNK):
        yield np.array(np.unravel_index(np.arange(first, min(first + _CHUNK, count)), shape))


def _neighbours(blocks: Blocks, x: Floats) -> Iterator[Indices]:
    """Changes of one block, then of two, and so on; the more blocks, the shorter the moves."""
    centre = blocks.chosen(x) - [block.columns.start for block in blocks]
    ranks = [blocks.ranks(x, number) for number in range(len(centre))]
    longest = max(len(own) for own in ranks)
    for count in range(1, len(centre) + 1):
        sets = math.comb(len(centre), count)
        reach = min(int((_MOST_NEIGHBOURS / 4 / sets) ** (1 / count) / 2), longest)
        if not reach:
            return
        moves = [np.flatnonzero((own != 0) & (abs(own) <= reach)) for own in ranks]
        found = []
        for changed in itertools.combinations(range(len(centre)), count):
            grids = np.meshgrid(*(moves[number] for number in changed))
            found.append(np.repeat(centre[:, None], grids[0].size, axis=1))
            found[-1][[*changed]] = [grid.ravel() for grid in grids]
        yield np.hstack(found)
