"""Going on from the calls of a costly model that a folder already holds."""

import json
import shlex
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from rbo_dist.simulator.call_log import CallLog
from rbo_dist.simulator.user_model import UserModel
from rbo_dist.study.keys.hypercube import Interval
from rbo_dist.study.keys.sweep import Axis
from rbo_dist.study.plan import BUDGET, Plan, label
from rbo_dist.study.run import Run


def settle_starts(plan: Plan, runs: Sequence[Run], calls: Path) -> str:
    """Fixes the earlier calls that each run starts from. Returns a note if more lie elsewhere."""

    @cache
    def finished(model: UserModel) -> set[bytes]:
        return set(CallLog.open(model, calls).read())

    def test_for(model: UserModel) -> Callable[[bytes], bool]:
        return lambda point: point in finished(model)

    digests = set()
    for run in runs:
        if (journal := run.journal(calls)) and (model := run.problem.model):
            digests |= {model.digest} - {path.name for path in calls.glob(model.digest)}
            journal.settle_start(test_for(model))
    for digest in () if plan.settings.out else sorted(digests):
        for path in sorted(plan.out.parent.glob(f"*/{calls.name}/{digest}/runs/*/*.asked"))[-1:]:
            return (
                f"{path.parents[4]} holds calls of this model. To start from them, stop this "
                f"command and add out={shlex.quote(str(path.parents[4]))}."
            )
    return ""


def command_line(plan: Plan, budget: int) -> str:
    """The study's command with a larger budget. Empty if it was given objects from Python."""
    sweep, words = plan.sweep, ["rbo-dist", "run"]
    words += [f"--config-dir={folder}" for folder in sweep.config_dirs]
    entries = {key: value for key, value in sweep.entries.items() if key not in sweep.from_study}
    if sweep.study:
        entries = {"study": str(sweep.study.path)} | entries
    for key, value in (entries | {f"problem.{BUDGET}": budget, "out": str(plan.out)}).items():
        values = value.values if isinstance(value, Axis) else [value]
        if any(label(own) is not own and not isinstance(own, Path | Interval) for own in values):
            return ""
        text = ",".join(str(v) if isinstance(v, Interval) else _text(label(v)) for v in values)
        text = f"choice({text})" if isinstance(value, Axis) and len(values) == 1 else text
        words.append(f"{'+' * (key in sweep.additions)}{key}={text}")
    return shlex.join(words)


def _text(value: Any) -> str:
    """In Hydra's grammar of overrides."""
    if isinstance(value, dict):
        return f"{{{','.join(f'{key}:{_text(own)}' for key, own in value.items())}}}"
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_text, value))}]"
    if not isinstance(value, str):
        return json.dumps(value)
    is_plain = value.replace("/", "").replace(".", "").replace("-", "").isidentifier()
    return value if is_plain else "'" + value.replace("'", "\\'") + "'"
