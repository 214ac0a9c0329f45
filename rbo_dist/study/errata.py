"""Stored runs that a fault of an earlier release made wrong, told from the store alone.

Release 0.1.0 read `>=` and `<=` in a failure mode as `>` and `<`. That matters only where the two
sides are equal with a probability above 0.
"""

import itertools
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from rbo_dist.problem.expressions.expression import NAME
from rbo_dist.problem.expressions.operations import TIE, TIE_FAILS
from rbo_dist.problem.problem import Problem
from rbo_dist.problem.reading.problem_file import overridden, problem_from
from rbo_dist.study.keys.sweep import Axis, Sweep
from rbo_dist.yaml_file import Document

_DROPPED_TIES = "0.1.0"
_PLATEAUS = {"where", "min", "max", "abs"}  # the functions that can hold a value over a range
# Ties are looked for at points of these spreads in standard normal space, so also where they are
# rare. Beyond the limit a uniform variable rounds onto its end, which is no tie.
_SPREADS, _POINTS, _LIMIT = (1.0, 2.5, 6.0), 2048, 8.0


@dataclass(frozen=True)
class Errata:
    """Runs by their place in the flattened store."""

    wrong: list[int] = field(default_factory=list)
    # With data or a model, which the store does not hold, nothing shows whether ties occur.
    doubtful: list[int] = field(default_factory=list)


def errata_of(dataset: xr.Dataset) -> Errata:
    found = Errata()
    if "release" not in dataset or not re.search(
        "[<>]=", dataset.attrs["problems"] + dataset.attrs["config"]
    ):
        return found
    config, axes, contents = (json.loads(dataset.attrs[k]) for k in ("config", "axes", "problems"))
    old = (dataset["release"] == _DROPPED_TIES) & (dataset["status"] != "failed")
    designs = dataset["design"].values.reshape(old.size, dataset.sizes["variable"])
    for cell, place in enumerate(itertools.product(*axes.values())):
        if not old.values.flat[cell]:
            continue
        keys = config | dict(zip(axes, place, strict=True))
        changes = {
            k.removeprefix("problem."): v for k, v in keys.items() if k.startswith("problem.")
        }
        content = overridden(contents[str(keys["problem"])], {}, changes)
        if content.get("data") or content.get("model"):
            found.doubtful.extend([cell] * _may_tie(content))
        elif _may_tie(content):
            problem = problem_from(Document(Path("problem"), content))
            design = dict(zip(dataset["variable"].values.tolist(), designs[cell], strict=True))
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


def stored_sweep(dataset: xr.Dataset, out: Path, config_dirs: tuple[Path, ...] = ()) -> Sweep:
    """The study that made a store. A problem of formulas alone needs no file."""
    config, axes, contents = (json.loads(dataset.attrs[k]) for k in ("config", "axes", "problems"))
    options = dict(config.pop("method"))
    entries = {
        key: value for key, value in config.items() if key.split(".")[0] not in ("study", "cluster")
    }
    entries |= {"out": str(out), "method": options.pop("name")}
    entries |= {f"method.{name}": value for name, value in options.items()}
    entries |= {
        key: Axis(tuple(values)) for key, values in axes.items() if key not in ("start", "repeat")
    }

    def source(name: Any) -> Any:
        content = contents[str(name)]
        has_files = any(
            key.split(".")[:2] in (["problem", "data"], ["problem", "model"]) for key in config
        )
        return (
            name
            if has_files or content.keys() & {"data", "model"}
            else Document(Path(str(name)), content)
        )

    problem = entries["problem"]
    entries["problem"] = (
        Axis(tuple(map(source, problem.values))) if isinstance(problem, Axis) else source(problem)
    )
    return Sweep(entries, frozenset(entries), config_dirs)
