"""Pins the numbers of every method, so that a change of the code can show which it moves.

python experiments/pins/run.py record before.json    # with the code as it was
python experiments/pins/run.py record after.json
python experiments/pins/run.py compare before.json after.json

`compare` also takes two folders of `rbo-dist reproduce`. Digits are equal only on one machine.
"""

import contextlib
import json
import math
import sys
import tempfile
from pathlib import Path

import numpy as np
from cases import cases

import rbo_dist

NOT_RESULTS = ("seconds", "message", "release")
WORK = ("evaluations", "model_calls")


def fields_of(dataset):
    return {
        str(name): data.values.tolist()
        for name, data in dataset.data_vars.items()
        if name not in NOT_RESULTS
    }


def record():
    pinned = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, source, overrides, method, options, settings in cases():
            problem = rbo_dist.load_problem(source, overrides)
            fields = fields_of(rbo_dist.solve(problem, method, options=options, **settings).dataset)
            if problem.is_costly or (overrides and "model" in overrides):
                del fields["run_key"]  # it holds the pickle of a function, and so this file's path
            pinned[name] = fields
            print(name, fields["status"], file=sys.stderr)
    return pinned


def read(path):
    if path.is_file():
        return json.loads(path.read_text())
    pinned = {}
    for store in sorted(path.rglob("results.zarr")):
        dataset = rbo_dist.open_results(store)
        for index in np.ndindex(dataset["status"].shape):
            run = dataset.isel(dict(zip(dataset["status"].dims, index, strict=True)))
            pinned[f"{store.parent.name} {index}"] = fields_of(run)
    return pinned


def change(name, before, after):
    """The status, the results and the work of a run that differs."""
    words = [f"{before['status']} -> {after['status']}"] * (before["status"] != after["status"])
    for field in ("cost", "pf", *WORK):
        old, new = before.get(field, math.nan), after.get(field, math.nan)
        if old != new and not (math.isnan(old) and math.isnan(new)):
            words.append(f"{field} {old:.7g} -> {new:.7g}")
    return f"{name}: {', '.join(words) or 'other fields'}"


def compare(before, after):
    """Returns the names of the runs that differ."""
    moved = []
    for name, old in before.items():
        new = after.get(name, {"status": "missing"})
        if any(json.dumps(value) != json.dumps(new.get(field)) for field, value in old.items()):
            moved.append(name)
            print(change(name, old, new))
    print(f"{len(before) - len(moved)} of {len(before)} runs keep every digit.")
    return moved


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["record", file]:
            Path(file).write_text(json.dumps(record()))
        case ["compare", first, second]:
            sys.exit(bool(compare(read(Path(first)), read(Path(second)))))
        case _:
            sys.exit(__doc__)
