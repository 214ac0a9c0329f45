"""Parts of a system with voting gates, as problems that the search for regions can take."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache

from rbo_dist.problem.problem import Problem
from rbo_dist.problem.target import Event
from rbo_dist.problem.voting import VotingGate
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.passes import InProcess


@lru_cache(maxsize=64)
def members_of(problem: Problem, gate: VotingGate) -> Problem:
    """The gate's members alone, in its order, and each an event."""
    items = [*problem.formulas.modes.items()]
    modes = dict(items[member] for member in gate.members)
    events = tuple(Event(name, ((i,),), None) for i, name in enumerate(modes))
    return replace(problem, formulas=replace(problem.formulas, modes=modes), events=events)


@lru_cache(maxsize=64)
def without(problem: Problem, gates: tuple[VotingGate, ...]) -> Problem | None:
    """The other cut sets, if there are any. Another gate is a mode like any other there."""
    (event,) = problem.events
    cut_sets = [cut for cut in event.cut_sets if all(cut != (gate.mode,) for gate in gates)]
    if not cut_sets:
        return None
    kept, items = (
        sorted({mode for cut in cut_sets for mode in cut}),
        [*problem.formulas.modes.items()],
    )
    formulas = replace(problem.formulas, modes=dict(items[mode] for mode in kept))
    renumbered = tuple(tuple(map(kept.index, cut)) for cut in cut_sets)
    return replace(
        problem, formulas=formulas, events=(Event(event.name, renumbered, event.target),)
    )


@contextmanager
def working_on(part: Problem, evaluator: Evaluator) -> Iterator[Evaluator]:
    """An evaluator of a part, whose work counts as that of `evaluator`."""
    # A part has no source that a worker could rebuild it from, so its passes stay here.
    own = replace(evaluator, problem=part, calls=None, chunks=InProcess(), cache_bytes=0)
    try:
        yield own
    finally:
        evaluator.evaluations = own.evaluations
        evaluator.gradient_evaluations = own.gradient_evaluations
