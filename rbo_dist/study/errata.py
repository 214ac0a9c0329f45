"""Stored runs that a fault of an earlier release made wrong, told from the store alone.

Release 0.1.0 read `>=` and `<=` in a failure mode as `>` and `<`. That matters only where the two
sides are equal with a probability above 0.

Releases to 0.2.0 wrote a template's field with up to 24 characters. CalculiX reads 20, and so lost
the power of ten of a number below 1e-4.
"""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from rbo_dist.errors import InputError
from rbo_dist.problem.expressions.expression import NAME
from rbo_dist.problem.expressions.operations import TIE, TIE_FAILS
from rbo_dist.problem.problem import Problem
from rbo_dist.problem.reading.problem_file import overridden, problem_from
from rbo_dist.problem.reading.scope import SECTIONS
from rbo_dist.simulator.template import was_too_long
from rbo_dist.study.store.table import places_of
from rbo_dist.yaml_file import Document

_DROPPED_TIES = "0.1.0"
_WROTE_LONG_NUMBERS = ("0.1.0", "0.2.0")
_PLATEAUS = {"where", "min", "max", "abs"}  # the functions that can hold a value over a range
# Ties are looked for at points of these spreads in standard normal space, so also where they are
# rare. Beyond the limit a uniform variable rounds onto its end, which is no tie.
_SPREADS, _POINTS, _LIMIT = (1.0, 2.5, 6.0), 2048, 8.0
# A long number is looked for at so many points, about as far out as a design point lies, and one
# finite difference away from the medians and the design.
_LONG_POINTS, _LONG_SPREAD, _DIFFERENCE = 64, 2.0, 1e-3 / 3


@dataclass(frozen=True)
class Errata:
    """Runs by their place in the flattened store."""

    wrong: list[int] = field(default_factory=list)
    # With data or a model, which the store does not hold, nothing shows whether ties occur.
    doubtful: list[int] = field(default_factory=list)
    # The store holds no template, nor does it say how many characters the program reads.
    long_numbers: list[int] = field(default_factory=list)

    @property
    def cells(self) -> list[int]:
        return sorted({*self.wrong, *self.doubtful, *self.long_numbers})


def errata_of(dataset: xr.Dataset) -> Errata:
    found = Errata()
    if "release" not in dataset or not re.search(
        "[<>]=|template", dataset.attrs["problems"] + dataset.attrs["config"]
    ):
        return found
    config, contents = (json.loads(dataset.attrs[k]) for k in ("config", "problems"))
    releases = dataset["release"].values.reshape(-1)
    old = np.isin(releases, _WROTE_LONG_NUMBERS) & (
        dataset["status"].values.reshape(-1) != "failed"
    )
    designs = dataset["design"].values.reshape(old.size, dataset.sizes["variable"])
    for cell, place in enumerate(places_of(dataset.attrs)):
        if not old[cell]:
            continue
        keys = config | place
        changes = {
            k.removeprefix("problem."): v for k, v in keys.items() if k.startswith("problem.")
        }
        content = overridden(contents[str(keys["problem"])], {}, changes)
        design = dict(zip(dataset["variable"].values.tolist(), designs[cell], strict=True))
        if (content.get("model") or {}).get("template") and _has_long_numbers(content, design):
            found.long_numbers.append(cell)
        if releases[cell] != _DROPPED_TIES:
            continue
        if content.get("data") or content.get("model"):
            found.doubtful.extend([cell] * _may_tie(content))
        elif _may_tie(content):
            problem = problem_from(Document(Path("problem"), content))
            found.wrong.extend([cell] * _has_ties(problem, design))
    return found


def _may_tie(content: Mapping[str, Any]) -> bool:
    """Not if each such mode varies smoothly with a continuous random variable."""
    for text in content["failure"].values():
        if not re.search("[<>]=", text):
            continue
        names, waiting = set(), NAME.findall(text)
        while waiting:
            if (name := waiting.pop()) not in names:
                names.add(name)
                waiting += NAME.findall(str((content.get("define") or {}).get(name, "")))
        if names & _PLATEAUS or not names & {*(content.get("random") or ())}:
            return True
    return False


def _has_ties(problem: Problem, design: Mapping[str, float]) -> bool:
    formulas, modes = problem.formulas, [*problem.formulas.modes.values()]
    closed = [
        m for m in problem.counted_modes if formulas.graph.nodes[modes[m]].operation == TIE_FAILS
    ]
    normals = np.random.default_rng(0).standard_normal((len(problem.random_names), _POINTS))
    # Not clipped, which would make two variables equal.
    u = _LIMIT * np.tanh(np.hstack([spread * normals for spread in _SPREADS]) / _LIMIT)
    x = np.array([design[name] for name in problem.design_names])
    values = formulas.limit_states(formulas.at_point(x, u), u.shape[1])
    return bool((values[closed] == TIE).any())


def _has_long_numbers(content: Mapping[str, Any], design: Mapping[str, float]) -> bool:
    """Whether some name that a template could use takes a value that was written too long."""
    if content.get("data"):
        return True  # its values are not in the store
    names = [name for section in SECTIONS for name in content.get(section) or ()]
    outputs = content["model"]["outputs"]
    # Without its model, and with a mode for each name, the problem computes those names alone.
    bare = {k: v for k, v in content.items() if k not in ("model", "cut_sets", "target")}
    bare["failure"] = {name: f"{name} > 0" for name in names}
    bare["random"] = (content.get("random") or {}) | {
        name: {"dist": "lognormal", "mean": 1, "cov": 0.01}
        for name in ([outputs] if isinstance(outputs, str) else outputs)
    }
    try:
        problem = problem_from(Document(Path("problem"), bare))
    except InputError:
        return True
    formulas, size = problem.formulas, len(problem.random_names)
    u = _LONG_SPREAD * np.random.default_rng(0).standard_normal((size, _LONG_POINTS))
    u[:, 0] = _DIFFERENCE
    found = np.array([design.get(name, np.nan) for name in problem.design_names])
    for x in (problem.start, np.where(np.isnan(found), problem.start, found)):
        known = formulas.at_point(x * (1 + _DIFFERENCE), u)
        values = formulas.values([*formulas.modes.values()], known, _LONG_POINTS)
        if any(map(was_too_long, np.unique(values).tolist())):
            return True
    return False
