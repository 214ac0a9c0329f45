"""The figures of docs/examples.md: the examples against long runs of the real programs.

    python experiments/programs/run.py agree calculix_bracket --seeds 3 --samples 512
    python experiments/programs/run.py kill opensees_frame --kills 5

Further words are keys of `rbo-dist run`, such as method=linearized or cluster=serial.
"""

import argparse
import itertools
import tempfile
from functools import cache
from pathlib import Path

import killing
import numpy as np
from reference import BY_NAME, FRAME, SECTIONS, reference

CHEAPER_SAMPLES = 64  # enough to show that a design misses its target


def agree(example, options, keys, folder):
    @cache
    def truth(design, samples=options.samples):
        found = reference(example, dict(design), samples)
        return f"{found.pf:.3e} ({found.low:.3e} to {found.high:.3e}; {found.calls} calls)"

    costs = []
    for seed in range(options.seeds):
        problem, log = killing.counted_copy(example.name, folder / str(seed))
        run = killing.run(problem, log, [*keys, f"seed={seed}"])
        design = run.get("choice") or run["design"]
        costs.append(run["cost"])
        print(
            f"seed {seed}: {run['status']}, check {run['check']}, {design}, "
            f"cost {run['cost']:.5g}, {len(killing.finished(log))} calls\n"
            f"  pf {run['verified_pf']:.3e} "
            f"({run['verified_pf_low']:.3e} to {run['verified_pf_high']:.3e}), "
            f"reference {truth(tuple(design.items()))}",
            flush=True,
        )
    for design in cheaper_frames(max(costs)) if example is FRAME else ():
        found = truth(tuple(design.items()), CHEAPER_SAMPLES)
        print(f"cheaper: {design}, cost {mass(design):.5g}, reference {found}", flush=True)


def mass(design):
    return (
        14 * SECTIONS["column"][design["column"]]["mass"]
        + 12 * SECTIONS["beam"][design["beam"]]["mass"]
    )


def cheaper_frames(cost):
    """Those below the cost, without any that is lighter in both parts than another of them."""
    pairs = (
        dict(zip(SECTIONS, names, strict=True)) for names in itertools.product(*SECTIONS.values())
    )
    cheaper = [design for design in pairs if mass(design) < cost * (1 - 1e-9)]

    def is_lighter(one, other):
        return all(SECTIONS[p][one[p]]["mass"] <= SECTIONS[p][other[p]]["mass"] for p in SECTIONS)

    return [a for a in cheaper if not any(a != b and is_lighter(a, b) for b in cheaper)]


def kill(example, options, keys, folder):
    problem, log = killing.counted_copy(example.name, folder / "whole")
    whole, count = killing.run(problem, log, keys), len(killing.finished(log))
    places = np.random.default_rng(0).choice(np.arange(1, count - 4), options.kills, replace=False)
    problem, log = killing.counted_copy(example.name, folder / "killed")
    resumed = killing.run(problem, log, keys, kills := sorted(places.tolist()))
    calls = killing.finished(log)
    same = all(resumed[key] == whole[key] for key in ("design", "pf", "verified_pf", "status"))
    print(
        f"Unbroken: {count} calls. Killed at {kills}: {len(calls)} calls, "
        f"{len(calls) - len(set(calls))} repeated, and {'the same' if same else 'ANOTHER'} result."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trial", choices=["agree", "kill"])
    parser.add_argument("example", choices=BY_NAME)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--samples", type=int, default=512)
    parser.add_argument("--kills", type=int, default=5)
    options, keys = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as folder:
        trial = agree if options.trial == "agree" else kill
        trial(BY_NAME[options.example], options, keys, Path(folder))
