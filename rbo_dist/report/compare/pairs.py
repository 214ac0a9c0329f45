"""Which run of one study stands for which run of another."""

import json
from typing import Any

from rbo_dist.report.compare.inputs import entries_of, keys_of, paired_problems
from rbo_dist.report.study import TARGET_KINDS, Study


def paired_runs(a: Study, b: Study) -> list[tuple[int, int]]:
    """Cells that agree in each key that both studies sweep.

    Where only one sweeps a key, its run at the other's value is taken, or else each of its runs.
    Starts are paired if they are the same ones, and otherwise the best of each set stands for it.
    """
    keys_a, keys_b = (own.keys(own.axes) for own in (a, b))
    cells_a, cells_b = a.cells.tolist(), b.cells.tolist()
    shared = [key for key in keys_a if key in keys_b]
    if any(a.config.get(key) != b.config.get(key) for key in ("starts", "seed")):
        cells_a, cells_b = a.leaders.tolist(), b.leaders.tolist()
        if a.optimized.any() and b.optimized.any():
            shared = [key for key in shared if key != "start"]
    problems = paired_problems(a, b)
    back = {right: left for left, right in problems.items()}
    cells_a = _at_values_of(b, a, cells_a, [k for k in keys_a if k not in keys_b], back)
    cells_b = _at_values_of(a, b, cells_b, [k for k in keys_b if k not in keys_a], problems)
    # Other seeds are only other samples, so they pair in their order.
    by_place = "seed" in shared and not {*a.swept["seed"]} & {*b.swept["seed"]}

    def identity(study: Study, cell: int) -> str:
        values = {key: study.setting(key, cell) for key in shared}
        if study is a and "problem" in values:
            values["problem"] = problems.get(str(values["problem"]))
        if by_place:
            values["seed"] = int(study.positions["seed"][cell])
        return json.dumps(json.loads(json.dumps(values), parse_int=float))  # 4 is 4.0

    groups: dict[str, tuple[list[int], list[int]]] = {}
    for side, (study, cells) in enumerate(((a, cells_a), (b, cells_b))):
        for cell in cells:
            groups.setdefault(identity(study, cell), ([], []))[side].append(cell)
    pairs = []
    for left, right in groups.values():
        left, right = _distinct(a, left), _distinct(b, right)
        if min(len(left), len(right)) == 1:
            pairs += [(one, other) for one in left for other in right]
    return pairs


def _at_values_of(
    other: Study, study: Study, cells: list[int], keys: list[str], labels: dict[str, str]
) -> list[int]:
    """Those of `cells` at which `keys` have the values that are fixed in the other study."""
    for key in keys:
        value = _fixed_value(other, key)
        value = labels.get(str(value)) if key == "problem" else value
        cells = [cell for cell in cells if study.setting(key, cell) == value] or cells
    return cells


def _fixed_value(study: Study, key: str) -> Any:
    if key == "repeat":
        return 0
    if (value := keys_of(study).get(key)) is not None or len(study.problems) != 1:
        return value
    entries = entries_of(study, next(iter(study.problems)))
    if key == "target":
        return next(filter(None, (entries.get(f"target.{kind}") for kind in TARGET_KINDS)), None)
    return entries.get(key.removeprefix("problem.")) if key.startswith("problem.") else None


def _distinct(study: Study, cells: list[int]) -> list[int]:
    """One run may fill several cells, as along an option that its method lacks."""
    if len(cells) < 2:
        return cells
    keys = study.dataset["run_key"].values.reshape(-1)
    return sorted({keys[cell]: cell for cell in reversed(cells)}.values())
