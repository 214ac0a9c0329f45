"""How a plan and the results that are already in its folder go together."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from rbo_dist import __version__
from rbo_dist.errors import InputError, excerpt
from rbo_dist.fields import FORMAT_VERSION, NAMED_DIMS
from rbo_dist.study.keys.sweep import Axis
from rbo_dist.study.plan import BUDGET, NOT_IN_RESULTS, Plan, label, make_plan
from rbo_dist.study.store.record import labels_of
from rbo_dist.study.store.table import Layout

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
    merged = {d: tuple(dict.fromkeys(n for own in labels for n in own[d])) for d in NAMED_DIMS}
    return Layout(axes, [run.key for run in plan.runs], merged, attributes)


def outdated_runs(plan: Plan, stored: Layout) -> dict[str, set[str]]:
    """By method: the keys of stored runs that its code computed before it was edited."""
    before = json.loads(stored.attributes.get("methods", "{}"))
    keys, outdated = np.array(stored.keys).reshape(stored.shape), {}
    for name, identity in plan.methods.items():
        # Only a method from outside has a digest. Another change under one label is refused.
        if before.get(name, identity) != identity and "@" in before[name] and "@" in identity:
            own = keys
            if labels := stored.axes.get("method"):
                own = keys.take(labels.index(name), axis=[*stored.axes].index("method"))
            outdated[name] = set(np.ravel(own).tolist())
    return outdated


def joint_layout(plan: Plan, wanted: Layout, stored: Layout, kept: set[str]) -> Layout:
    """A layout with a cell for each run of the plan and each `kept` run of the store."""
    if kept <= set(wanted.keys):
        return wanted
    if set(wanted.keys) <= set(stored.keys):
        return stored
    changed = _changed_keys(stored, wanted)
    if changed and all(key.endswith(BUDGET) and key not in stored.axes for key in changed):
        return wanted
    if wanted.axes.keys() == stored.axes.keys():
        longer: dict[str, Any] = {
            name: _joint_axis(stored.axes[name], plan.axes[name])
            for name in wanted.axes
            if name not in ("start", "repeat")
        }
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


def _changed_keys(stored: Layout, wanted: Layout) -> list[str]:
    before, after = _settings(stored), _settings(wanted)
    return [key for key in before | after if before.get(key) != after.get(key)]


def _differences(stored: Layout, wanted: Layout) -> str:
    before, after, changed = _settings(stored), _settings(wanted), _changed_keys(stored, wanted)
    # An axis that only got other values is not what stands in the way.
    causes = [key for key in changed if key not in stored.axes.keys() & wanted.axes.keys()]
    texts = [f"{key} was {_shown(before, key)}, is {_shown(after, key)}" for key in causes[:4]]
    if "starts" in causes:
        texts.append("a Latin hypercube of another size has other points")
    return "; ".join(texts) or "a default, a method, or a file that it reads has changed or is gone"


def _shown(settings: Mapping[str, Any], key: str) -> str:
    return "not given" if settings.get(key) is None else excerpt(settings[key])


def _settings(layout: Layout) -> dict[str, Any]:
    config = json.loads(layout.attributes["config"])
    settings = dict(_flatten({k: v for k, v in config.items() if k not in NOT_IN_RESULTS}, ""))
    for name, content in json.loads(layout.attributes["problems"]).items():
        settings |= _flatten(content, f"{name}: ")
    return settings


def _flatten(content: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in content.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
