"""The system as one event, also where each mode has a target of its own."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

from rbo_dist.problem.problem import Problem
from rbo_dist.problem.target import Event


def system_event(problem: Problem) -> Event:
    """Without a target. It is what `pf` and `beta` in a cost belong to."""
    if len(problem.events) == 1:
        return replace(problem.events[0], target=None)
    return Event("system", tuple(problem.cut_sets), None)


@lru_cache(maxsize=64)
def as_system(problem: Problem) -> Problem:
    """With that event alone."""
    rebuild = partial(_rebuilt, problem.rebuild)
    return replace(problem, events=(system_event(problem),), rebuild=rebuild)


def _rebuilt(rebuild: Callable[[str], Problem], source: str) -> Problem:
    return as_system(rebuild(source))
