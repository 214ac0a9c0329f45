"""From a store back to the keys of the study that made it."""

import json
from pathlib import Path
from typing import Any

import xarray as xr

from rbo_dist.fields import HYPERCUBE, ZIP
from rbo_dist.study.keys.hypercube import Interval
from rbo_dist.study.keys.sweep import Axis, Sweep
from rbo_dist.study.store.table import linked_of
from rbo_dist.yaml_file import Document


def stored_sweep(dataset: xr.Dataset, out: Path, config_dirs: tuple[Path, ...] = ()) -> Sweep:
    """The study that made a store. A problem of formulas alone needs no file."""
    config, axes, contents = (json.loads(dataset.attrs[k]) for k in ("config", "axes", "problems"))
    options = dict(config.pop("method"))
    entries = {
        key: value for key, value in config.items() if key.split(".")[0] not in ("study", "cluster")
    }
    entries |= {"out": str(out), "method": options.pop("name")}
    entries |= {f"method.{name}": value for name, value in options.items()}
    lists = {k: v for k, v in axes.items() if k not in ("start", "repeat", ZIP, HYPERCUBE)}
    lists |= linked_of(dataset.attrs).get(ZIP, {})
    entries |= {key: Axis(tuple(values)) for key, values in lists.items()}
    intervals = json.loads(dataset.attrs.get("intervals", "{}"))
    entries |= {key: Interval(**own) for key, own in intervals.items()}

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
