"""A system without what it says twice. Each event's limit state keeps every value.

Cut sets that come from sequences of collapse repeat the same modes under many names, and many of
them hold a smaller cut set. A search would pay for each at every step.
"""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from functools import lru_cache, partial
from typing import TypeVar

from rbo_dist.problem.problem import Problem

_Member = TypeVar("_Member", bound=Hashable)


def minimal(cut_sets: Iterable[Iterable[_Member]]) -> list[tuple[_Member, ...]]:
    """In their order, each once, and without those that hold another."""
    distinct: dict[frozenset[_Member], tuple[_Member, ...]] = {}
    for members in (tuple(dict.fromkeys(cut)) for cut in cut_sets):
        distinct.setdefault(frozenset(members), members)
    by_first: dict[_Member, list[frozenset[_Member]]] = {}
    for own, members in distinct.items():
        by_first.setdefault(members[0], []).append(own)
    return [
        members
        for own, members in distinct.items()
        if not any(other < own for member in members for other in by_first.get(member, ()))
    ]


@lru_cache(maxsize=64)
def without_repeats(problem: Problem, every_cut_set: bool = False) -> Problem:
    """Equal modes become the first of them, and needless cut sets go unless all must stay."""
    if problem.model or any(
        event.gates for event in problem.events
    ):  # both count on modes' numbers
        return problem
    names: dict[int, str] = {}
    for name, node in problem.formulas.modes.items():
        names.setdefault(node, name)
    places = {node: place for place, node in enumerate(names)}
    numbers = [places[node] for node in problem.formulas.modes.values()]
    events = []
    for event in problem.events:
        cut_sets = [tuple(dict.fromkeys(numbers[mode] for mode in cut)) for cut in event.cut_sets]
        kept = cut_sets if every_cut_set else _needed(cut_sets)
        events.append(replace(event, cut_sets=tuple(kept)))
    if len(names) == len(numbers) and tuple(events) == problem.events:
        return problem
    formulas = replace(problem.formulas, modes={name: node for node, name in names.items()})
    rebuild = partial(_rebuilt, problem.rebuild, every_cut_set)
    return replace(problem, formulas=formulas, events=tuple(events), rebuild=rebuild)


def _needed(cut_sets: list[tuple[int, ...]]) -> list[tuple[int, ...]]:
    """The minimal ones, and enough others that every mode is still tested for NaN."""
    kept = minimal(cut_sets)
    counted = {mode for cut in kept for mode in cut}
    for cut in cut_sets:
        if not counted.issuperset(cut):
            kept.append(cut)
            counted.update(cut)
    return kept


def _rebuilt(rebuild: Callable[[str], Problem], every_cut_set: bool, source: str) -> Problem:
    return without_repeats(rebuild(source), every_cut_set)
