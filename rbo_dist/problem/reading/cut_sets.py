"""The entry `cut_sets`: lists of modes that must all fail, and `at_least` of a list."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any

from rbo_dist.errors import EntryError, KeyPath, unknown
from rbo_dist.problem import entries
from rbo_dist.problem.formulas import Formulas
from rbo_dist.problem.reading.vector_entries import Vectors, spelt_out
from rbo_dist.problem.target import CutSets
from rbo_dist.problem.voting import VotingGate, order_statistic

# So few combinations are listed as plain cut sets, which every method takes.
MOST_LISTED = 60
# Normals around a design point sample a corner of more modes poorly. A costly model is not sampled.
_DEEPEST_LISTED = 4
_LONGEST_LABEL = 40
_EXAMPLE = "{at_least: 2, of: [a, b, c]}"


def read_cut_sets(
    entry: Any,
    formulas: Formulas,
    vectors: Vectors,
    number: Callable[[Any, KeyPath], float],
    is_costly: bool,
) -> tuple[Formulas, CutSets, tuple[VotingGate, ...]]:
    """The formulas come back with one more mode for each gate."""
    modes, nodes = dict(formulas.modes), [*formulas.modes.values()]
    if entry is None:
        return formulas, tuple((mode,) for mode in range(len(modes))), ()
    if isinstance(entry, dict) and entry.keys() & {"at_least", "of"}:
        raise EntryError(("cut_sets",), f"is a list. Put brackets around it: [{_EXAMPLE}].")
    cut_sets: list[tuple[int, ...]] = []
    gates: dict[tuple[int, frozenset[int]], VotingGate] = {}
    for row, own in enumerate(entries.sequence(entry, ("cut_sets",), "[[a, b], [c]]")):
        key = ("cut_sets", row)
        if not isinstance(own, dict):
            example = "[a, b], the modes that must all fail"
            if not entries.sequence(own, key, example):
                raise EntryError(key, "a cut set needs at least one mode.")
            cut_sets.append(tuple(dict.fromkeys(_positions(own, formulas, vectors, key))))
            continue
        k, members = _read_vote(own, formulas, vectors, number, key)
        is_shallow = k <= _DEEPEST_LISTED or is_costly
        if k == 1 or (is_shallow and math.comb(len(members), k) <= MOST_LISTED):
            known = {*map(frozenset, cut_sets)}
            cut_sets += [c for c in itertools.combinations(members, k) if {*c} not in known]
        elif (identity := (k, frozenset(members))) not in gates:
            gates[identity] = VotingGate(len(modes), k, members)
            cut_sets.append((len(modes),))
            node = formulas.graph.apply(order_statistic(k), *(nodes[m] for m in members))
            modes[_label(k, own["of"], len(members), modes)] = node
    if not cut_sets:
        raise EntryError(
            ("cut_sets",), "is empty. Leave it out to let any one mode fail the system."
        )
    return replace(formulas, modes=modes), tuple(cut_sets), tuple(gates.values())


def _read_vote(
    entry: dict[str, Any],
    formulas: Formulas,
    vectors: Vectors,
    number: Callable[[Any, KeyPath], float],
    key: KeyPath,
) -> tuple[int, tuple[int, ...]]:
    entries.mapping(entry, key, ("at_least", "of"))
    for name in (name for name in ("at_least", "of") if entry.get(name) in (None, [])):
        raise EntryError(key, f"needs '{name}', as in {_EXAMPLE}.")
    place = (*key, "of")
    names = [entry["of"]] if isinstance(entry["of"], str) else entry["of"]
    members = _positions(entries.sequence(names, place, "[a, b, c]"), formulas, vectors, place)
    for mode in (mode for mode, count in Counter(members).items() if count > 1):
        name = [*formulas.modes][mode]
        raise EntryError(place, f"holds {name} twice, which would count twice. Keep one.")
    k, size = number(entry["at_least"], (*key, "at_least")), len(members)
    # An expression such as 0.175*40 is whole but for rounding.
    if abs(k - round(k)) > 1e-9 or not 1 <= round(k) <= size:
        raise EntryError(
            (*key, "at_least"),
            f"must be a whole number from 1 to {size}, the number of modes under 'of', not {k:g}.",
        )
    return round(k), tuple(members)


def _positions(
    names: Sequence[Any], formulas: Formulas, vectors: Vectors, key: KeyPath
) -> list[int]:
    position = {name: index for index, name in enumerate(formulas.modes)}
    spelt = spelt_out([*names], vectors)
    for name in (name for name in spelt if str(name) not in position):
        if isinstance(name, dict | list):
            raise EntryError(
                key,
                f"holds names of modes only. Give each list, and each {_EXAMPLE}, as an entry of "
                "'cut_sets' by itself.",
            )
        elements = {element for own in vectors.values() for element in own}
        if (vector := str(name).partition("[")[0]) in vectors:
            last = vectors[vector][-1]
            raise EntryError(key, f"there is no mode {name}. Use {vector}[0] to {last}.")
        raise EntryError(
            key, unknown("mode", name, [*vectors, *(n for n in position if n not in elements)])
        )
    return [position[str(name)] for name in spelt]


def _label(k: int, names: Any, size: int, taken: Collection[str]) -> str:
    listed = names if isinstance(names, str) else ", ".join(map(str, names))
    is_plain = len(listed) <= _LONGEST_LABEL and "[" not in listed
    label = f"{k} of {listed}" if is_plain else f"{k} of {size} modes"
    numbered = (f"{label} ({number})" for number in itertools.count(2))
    return next(name for name in itertools.chain([label], numbered) if name not in taken)
