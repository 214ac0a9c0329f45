"""How a plan and the results that are already in its folder go together."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from functools import cache
from importlib.metadata import version
from typing import Any

from rbo_dist import __version__
from rbo_dist.errors import InputError, excerpt
from rbo_dist.fields import FORMAT_VERSION, HYPERCUBE, NAMED_DIMS, ZIP
from rbo_dist.study.keys.hypercube import odd_part
from rbo_dist.study.keys.sweep import Axis
from rbo_dist.study.keys.variants import flatten
from rbo_dist.study.plan import BUDGET, NOT_IN_RESULTS, Plan, label, make_plan
from rbo_dist.study.store.record import labels_of
from rbo_dist.study.store.table import Layout, places_of

_PACKAGES = ("numpy", "scipy", "numba", "dask", "distributed", "xarray", "zarr", "daqp")
# What may change in the folder of a costly model, whose calls the next study can use.
_QUESTIONS = (
    *(BUDGET, "check_samples", "confidence", "target", "cost", "constraints", "constants"),
    *("design", "method.batch", "method.tolerance", "method.cov"),
)


@cache
def _versions() -> str:
    return json.dumps({"rbo_dist": __version__} | {name: version(name) for name in _PACKAGES})


def layout_of(plan: Plan) -> Layout:
    labels = [labels_of(problem) for problem in dict.fromkeys(run.problem for run in plan.runs)]
    axes = {name: [label(value) for value in values] for name, values in plan.axes.items()}
    attributes = {
        "format_version": FORMAT_VERSION,
        "config": json.dumps(plan.config),
        "axes": json.dumps(axes),
        "problems": json.dumps(plan.problems),
        "methods": json.dumps(plan.methods),
        "versions": _versions(),
    }
    if plan.linked:
        linked = {
            axis: {key: [*map(label, values)] for key, values in own.items()}
            for axis, own in plan.linked.items()
        }
        attributes["linked"] = json.dumps(linked)
    if keys := plan.linked.get(HYPERCUBE):
        attributes["intervals"] = json.dumps({k: asdict(plan.sweep.entries[k]) for k in keys})
    merged = {d: tuple(dict.fromkeys(n for own in labels for n in own[d])) for d in NAMED_DIMS}
    return Layout(axes, [run.key for run in plan.runs], merged, attributes)


def outdated_runs(plan: Plan, stored: Layout) -> dict[str, set[str]]:
    """By method: the keys of stored runs that its code computed before it was edited."""
    before = json.loads(stored.attributes.get("methods", "{}"))
    outdated = {}
    for name, identity in plan.methods.items():
        # Only a method from outside has a digest. Another change under one label is refused.
        if before.get(name, identity) != identity and "@" in before[name] and "@" in identity:
            cells = zip(stored.keys, places_of(stored.attributes), strict=True)
            outdated[name] = {key for key, place in cells if place.get("method", name) == name}
    return outdated


def joint_layout(plan: Plan, wanted: Layout, stored: Layout, kept: set[str]) -> Layout:
    """A layout with a cell for each run of the plan and each `kept` run of the store."""
    if kept <= set(wanted.keys):
        return wanted
    if set(wanted.keys) <= set(stored.keys):
        return stored
    changed = _changed_keys(stored, wanted)
    if changed and all(key.endswith(BUDGET) and key not in _listed(stored) for key in changed):
        return wanted
    if wanted.axes.keys() == stored.axes.keys() and _listed(wanted) == _listed(stored):
        longer: dict[str, Any] = {
            name: _joint_axis(stored.axes[name], plan.axes[name])
            for name in wanted.axes
            if name not in ("start", "repeat", ZIP, HYPERCUBE)
        }
        if ZIP in wanted.axes:
            longer |= _joint_zip(stored.linked[ZIP], plan.linked[ZIP])
        if HYPERCUBE in wanted.axes:
            longer["points"] = max(len(wanted.axes[HYPERCUBE]), len(stored.axes[HYPERCUBE]))
        if "repeat" in wanted.axes:
            longer["repeats"] = max(len(wanted.axes["repeat"]), len(stored.axes["repeat"]))
        # A stored problem or method may no longer be found, as one from another notebook.
        with suppress(InputError):
            union = layout_of(
                make_plan(replace(plan.sweep, entries={**plan.sweep.entries, **longer}))
            )
            if kept | set(wanted.keys) <= set(union.keys):
                return union
    if _goes_on_from_calls(plan, changed):
        return wanted
    raise InputError(
        f"{plan.out}: holds results of a different study ({_differences(stored, wanted)}). They "
        "were left as they are. Choose another out, or delete the folder."
    )


def _goes_on_from_calls(plan: Plan, changed: Sequence[str]) -> bool:
    """Whether the study asks something else of the same costly model, whose calls lie here."""

    def is_question(key: str) -> bool:
        # A problem file's entry is "FILE: cost", and its override "problem.cost".
        own = f"{key.rpartition(': ')[2].removeprefix('problem.')}."
        return own.startswith(tuple(f"{name}." for name in _QUESTIONS))

    is_costly = all(run.problem.is_costly for run in plan.runs)
    return is_costly and bool(changed) and all(map(is_question, changed))


def _joint_axis(stored: Sequence[Any], wanted: Sequence[Any]) -> Axis:
    """The stored values first. A label gives way to the wanted object that it stands for."""
    labels = [label(value) for value in wanted]
    known = [wanted[labels.index(value)] if value in labels else value for value in stored]
    return Axis((*known, *(value for value in wanted if label(value) not in stored)))


def _joint_zip(
    stored: Mapping[str, Sequence[Any]], wanted: Mapping[str, Sequence[Any]]
) -> dict[str, Axis]:
    """The same for lists that advance together."""
    before = [*zip(*(stored[key] for key in wanted), strict=True)]
    asked = [*zip(*wanted.values(), strict=True)]
    rows = [*before, *(row for row in asked if (*map(label, row),) not in before)]
    columns = {}
    for (key, own), values in zip(wanted.items(), zip(*rows, strict=True), strict=True):
        labels = [label(value) for value in own]
        columns[key] = Axis(tuple(own[labels.index(v)] if v in labels else v for v in values))
    return columns


def _listed(layout: Layout) -> set[str]:
    """The axes, and the keys under `zip`."""
    return {*layout.axes, *layout.linked.get(ZIP, ())}


def _changed_keys(stored: Layout, wanted: Layout) -> list[str]:
    before, after = _settings(stored), _settings(wanted)
    return [key for key in before | after if before.get(key) != after.get(key)]


def _differences(stored: Layout, wanted: Layout) -> str:
    before, after, changed = _settings(stored), _settings(wanted), _changed_keys(stored, wanted)
    # An axis that only got other values is not what stands in the way.
    causes = [key for key in changed if key not in _listed(stored) & _listed(wanted) - {ZIP}]
    texts = [f"{key} was {_shown(before, key)}, is {_shown(after, key)}" for key in causes[:4]]
    if "starts" in causes:
        texts.append("a Latin hypercube of another size has other points")
    if HYPERCUBE in stored.axes.keys() & wanted.axes.keys():
        count = len(stored.axes[HYPERCUBE])
        if odd_part(count) != odd_part(len(wanted.axes[HYPERCUBE])):
            texts.append(f"only doubling keeps the stored points, as points={2 * count} would")
        elif "seed" in changed and "seed" not in causes:
            texts.append("the first seed chooses the points, so keep it first")
    return "; ".join(texts) or "a default, a method, or a file that it reads has changed or is gone"


def _shown(settings: Mapping[str, Any], key: str) -> str:
    return "not given" if settings.get(key) is None else excerpt(settings[key])


def _settings(layout: Layout) -> dict[str, Any]:
    config = json.loads(layout.attributes["config"])
    settings = dict(flatten({k: v for k, v in config.items() if k not in NOT_IN_RESULTS}, ""))
    for name, content in json.loads(layout.attributes["problems"]).items():
        settings |= flatten(content, f"{name}: ")
    return settings
