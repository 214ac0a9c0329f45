"""What counts as failure, and how rare it must be."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats, Indices
from rbo_dist.errors import EntryError, KeyPath
from rbo_dist.problem import entries
from rbo_dist.problem.voting import VotingGate

CutSets = tuple[tuple[int, ...], ...]
_LEAST_BETA = 0.2  # below it, a number is far likelier to be a probability


class TargetKind(StrEnum):
    BUFFERED_PF = "buffered_pf"
    PF = "pf"
    BETA = "beta"


@dataclass(frozen=True)
class Target:
    kind: TargetKind
    level: float

    @property
    def probability(self) -> float:
        return float(special.ndtr(-self.level)) if self.kind == TargetKind.BETA else self.level


@dataclass(frozen=True)
class Event:
    """A failure with a target of its own: the whole system, or one mode under `each`."""

    name: str
    cut_sets: CutSets
    target: Target | None
    gates: tuple[VotingGate, ...] = ()  # the mode of each is one of the cut sets

    def combine(self, modes: Floats) -> Floats:
        """The event's limit state from those of all modes, which run along the first axis.

        A gate's is made anew from its members', so these may have been scaled or approximated.
        """
        voted = {gate.mode: gate.limit_state(modes) for gate in self.gates}
        cut_sets = (
            reduce(np.minimum, (voted[mode] if mode in voted else modes[mode] for mode in cut))
            for cut in self.cut_sets
        )
        return np.array(reduce(np.maximum, cut_sets))


def read_events(
    entry: Any,
    cut_sets: CutSets,
    gates: tuple[VotingGate, ...],
    modes: Sequence[str],
    number: Callable[[Any, KeyPath], float],
) -> tuple[Event, ...]:
    if entry is None:
        return (Event("system", cut_sets, None, gates),)
    entry = entries.mapping(entry, ("target",), (*TargetKind, "each"))
    kinds = [kind for kind in TargetKind if kind in entry]
    if len(kinds) != 1:
        raise EntryError(("target",), f"give exactly one of {', '.join(TargetKind)}.")
    kind, levels = kinds[0], entry[kinds[0]]
    each = entry.get("each", isinstance(levels, dict))
    if not isinstance(each, bool):
        raise EntryError(("target", "each"), f"must be true or false, not {each!r}.")

    def target(value: Any, *mode: str) -> Target:
        key = ("target", kind.value, *mode)
        level = number(value, key)
        if kind == TargetKind.BETA and 0 < level <= _LEAST_BETA:
            raise EntryError(
                key,
                f"{level:g} looks like a probability, but beta is a reliability index. Give "
                f"{-special.ndtri(level):.3g}, the index of that probability, or use a pf target.",
            )
        if kind == TargetKind.BETA and not 0 < level <= 37:
            raise EntryError(key, f"must be above {_LEAST_BETA} and at most 37, not {level:g}.")
        if kind != TargetKind.BETA and not 0 < level < 1:
            raise EntryError(key, f"must be a probability between 0 and 1, not {level:g}.")
        return Target(kind, level)

    if not each:
        return (Event("system", cut_sets, target(levels), gates),)
    if gates or sorted(cut_sets) != [(mode,) for mode in range(len(modes))]:
        raise EntryError(("target",), "a target for each mode ignores 'cut_sets'. Remove one.")
    if not isinstance(levels, dict):
        return tuple(Event(name, ((i,),), target(levels)) for i, name in enumerate(modes))
    entries.mapping(levels, ("target", kind.value), modes)
    if missing := [name for name in modes if name not in levels]:
        raise EntryError(("target", kind.value), f"add a level for {', '.join(missing)}.")
    return tuple(Event(name, ((i,),), target(levels[name], name)) for i, name in enumerate(modes))


def flatten(cut_sets: CutSets) -> tuple[Indices, Indices]:
    """For compiled loops: the cut sets' modes, one set after another, and where each set ends."""
    members = np.array([mode for cut in cut_sets for mode in cut], dtype=np.int64)
    return members, np.cumsum([len(cut) for cut in cut_sets], dtype=np.int64)
