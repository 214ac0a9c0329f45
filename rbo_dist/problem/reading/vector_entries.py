"""Entries that name vectors, written out for their elements."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rbo_dist.errors import EntryError

# Each vector's elements, by its name.
Vectors = Mapping[str, Sequence[str]]
_MOST_PAIRS = 20_000  # 200 elements; a pair of unlike distributions takes a root search


def spelt_out(names: Any, vectors: Vectors) -> Any:
    """A list of names, with each vector's elements in its place."""
    if isinstance(names, str) and names in vectors:
        names = [names]
    if not isinstance(names, list):
        return names
    return [own for name in names for own in vectors.get(str(name), [name])]


@contextmanager
def dependence_by_element(content: Mapping[str, Any], vectors: Vectors) -> Iterator[dict[str, Any]]:
    """`content` with scalars in `correlation` and `copulas`. Errors keep the user's own rows."""
    changed, rows = dict(content), []
    if isinstance(copulas := content.get("copulas"), list):
        changed["copulas"] = [
            own | {"variables": spelt_out(own["variables"], vectors)}
            if isinstance(own, dict) and "variables" in own
            else own
            for own in copulas
        ]
    if isinstance(triples := content.get("correlation"), list):
        pairs = [(r, pair) for r, own in enumerate(triples) for pair in _pairs(r, own, vectors)]
        rows, changed["correlation"] = [row for row, _ in pairs], [pair for _, pair in pairs]
    try:
        yield changed
    except EntryError as error:
        section, *rest = error.key
        if section == "correlation" and rest and isinstance(rest[0], int):
            raise EntryError((section, rows[rest[0]], *rest[1:]), error.reason) from None
        raise


def _pairs(row: int, triple: Any, vectors: Vectors) -> list[Any]:
    """Within one vector all pairs; between two, element by element; with a scalar, each element."""
    if not isinstance(triple, list) or len(triple) != 3:
        return [triple]
    first, second = (vectors.get(str(name)) for name in triple[:2])
    if first and triple[0] == triple[1]:
        if len(first) * (len(first) - 1) > 2 * _MOST_PAIRS:
            raise EntryError(
                ("correlation", row),
                f"makes more than {_MOST_PAIRS:,} pairs. Let the elements share a random factor.",
            )
        return [[*pair, triple[2]] for pair in itertools.combinations(first, 2)]
    if first and second and len(first) != len(second):
        raise EntryError(
            ("correlation", row),
            f"pairs vectors of {len(first)} and {len(second)} elements. Make their sizes equal, or "
            f'name elements, as in "{first[0]}".',
        )
    size = len(first or second or [None])
    pairs = zip(first or triple[:1] * size, second or triple[1:2] * size, strict=True)
    return [[*pair, triple[2]] for pair in pairs]


def levels_by_element(target: Any, vectors: Vectors) -> Any:
    """A vector of modes may have one level, or a list of them."""
    if not isinstance(target, dict):
        return target
    changed = dict(target)
    for kind, levels in target.items():
        if isinstance(levels, dict):
            changed[kind] = {name: own for name, own in levels.items() if name not in vectors}
            for name in (name for name in levels if name in vectors):
                size, own = len(vectors[name]), levels[name]
                if len(own := own if isinstance(own, list) else [own] * size) != size:
                    reason = f"has {len(own)} levels for {size} modes. Give one, or one for each."
                    raise EntryError(("target", kind, name), reason)
                changed[kind] = dict(zip(vectors[name], own, strict=True)) | changed[kind]
    return changed
