"""`rbo-dist reproduce` and `rbo-dist report`: from studies, or their stores, to reports."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rbo_dist.errors import InputError, unknown
from rbo_dist.papers.paper import Paper, load_paper
from rbo_dist.papers.reproduction import publish_papers, write_paper
from rbo_dist.report.stored import holds_study, report_study
from rbo_dist.shipped import paper_files
from rbo_dist.study.keys.config import interpolate, require_folder
from rbo_dist.study.keys.hypercube import Interval
from rbo_dist.study.keys.sweep import Axis, read_sweep
from rbo_dist.study.plan import Plan, make_plan
from rbo_dist.study.runner import Runner
from rbo_dist.study.store.zarr_store import open_results

# Any other key would turn a study into one that the paper's tables do not describe.
_CHANGES_RESULTS = ("seed", "samples", "check_samples", "starts", "engine")
_KEYS = ("tables", "out", "repeats", "cluster", "parallel", "chunk_size", "cache_mb")


def reproduce(
    names: Sequence[str], entries: Mapping[str, Any], config_dirs: Sequence[Path]
) -> bool:
    """Returns whether every run ended without failing."""
    papers = [load_paper(name) for name in names or paper_files()]
    for key, value in entries.items():
        if key.split(".")[0] not in (*_KEYS, *_CHANGES_RESULTS):
            raise InputError(f"reproduce: {unknown('key', key, (*_KEYS, *_CHANGES_RESULTS))}")
        if isinstance(value, Axis | Interval) and key != "tables":
            raise InputError(f"reproduce: {key} cannot be an axis here. Give it a single value.")
    given = interpolate(str(entries.get("out") or _default_out(entries)), dict(entries), "out")
    out = Path(require_folder(given)).expanduser()
    chosen = [(paper, _chosen_parts(paper, entries.get("tables"))) for paper in papers]
    plans = {
        study: _plan(study, entries, out / paper.name / study, config_dirs)
        for paper, parts in chosen
        for study in _studies(paper, parts)
    }
    made = []
    with Runner(explains=False) as runner:
        for paper, parts in chosen:
            results = {study: runner.run(plans[study]) for study in _studies(paper, parts)}
            made.append(write_paper(paper, parts, results, out / paper.name))
    return publish_papers(made, out)


def report(folder: Path) -> bool:
    """Returns whether every table and figure could be made."""
    return report_study(folder) if holds_study(folder) else report_papers(folder)


def report_papers(folder: Path) -> bool:
    """`folder` is the `out` of a reproduction, or one paper's folder in it."""
    folder = folder.expanduser()
    made = []
    for paper in map(load_paper, paper_files()):
        for out in (folder, folder / paper.name):
            stored = [s for s in _studies(paper, [*paper.parts]) if holds_study(out / s)]
            if parts := [part for part, needs in paper.parts.items() if set(needs) <= set(stored)]:
                results = {study: open_results(out / study) for study in stored}
                made.append(write_paper(paper, parts, results, out))
    if not made:
        raise InputError(f"{folder}: no results here. Give the 'out' of a run or a reproduction.")
    return publish_papers(made, folder)


def _default_out(entries: Mapping[str, Any]) -> str:
    changes = json.dumps({key: entries[key] for key in _CHANGES_RESULTS if key in entries})
    suffix = "" if changes == "{}" else f"-{hashlib.sha256(changes.encode()).hexdigest()[:8]}"
    return f"outputs/reproduce{suffix}"


def _chosen_parts(paper: Paper, choice: Any) -> list[str]:
    if choice is None:
        return list(paper.parts)
    parts = [str(part) for part in (choice.values if isinstance(choice, Axis) else [choice])]
    for part in parts:
        if part not in paper.parts:
            raise InputError(f"tables: {paper.name} has an {unknown('table', part, paper.parts)}")
    return parts


def _studies(paper: Paper, parts: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(study for part in parts for study in paper.parts[part]))


def _plan(study: str, entries: Mapping[str, Any], out: Path, config_dirs: Sequence[Path]) -> Plan:
    own = read_sweep({"study": study}, config_dirs).entries
    changes = {
        key: value
        for key, value in entries.items()
        # A study keeps its axes: it gains none, and loses none.
        if key != "tables"
        and (key in own or key not in ("starts", "repeats"))
        and not isinstance(own.get(key), Axis)
    }
    return make_plan(read_sweep(changes | {"study": study, "out": str(out)}, config_dirs))
