"""Measure active learning: calls, errors, intervals and confidence.

python experiments/learning/run.py [PART ...] [seeds=N]

The parts are estimates, designs, coverage, confidence, island and openturns. The last needs the
extra "peers". Calls are counted by the model, and include the check. All parts take half an hour.
"""

import sys
import time

import learning_cases as cases
import numpy as np

import rbo_dist

FIRST_SEED = 100  # the method was tuned on lower ones


def runs(case, seeds, **keys):
    """Each result, with its calls and its seconds."""
    for seed in range(FIRST_SEED, FIRST_SEED + seeds):
        cases.CALLS.clear()
        began = time.process_time()
        result = rbo_dist.solve(case.costly(), "active_learning", seed=seed, **keys)
        yield result, len(cases.CALLS), time.process_time() - began


def line(name, calls, seconds, results, text):
    converged = sum(result.status == "converged" for result in results)
    print(
        f"  {name}: {np.median(calls):.0f} calls ({min(calls)} to {max(calls)}), {text}, "
        f"{converged} of {len(results)} converged, {np.median(seconds):.1f} s",
        flush=True,
    )


def estimated(name, case, seeds):
    """Prints a line, and returns how many intervals hold the truth."""
    results, calls, seconds = zip(*runs(case, seeds), strict=True)
    value, low, high = np.array([[r.pf, r.pf_low, r.pf_high] for r in results]).T / case.pf
    held = int(np.sum((low <= 1) & (high >= 1)))
    text = (
        f"pf {case.pf:.3g}, worst error {abs(value - 1).max():.1%}, interval "
        f"{np.median(low):.2f} to {np.median(high):.2f} times the truth, held {held}"
    )
    line(name, calls, seconds, results, text)
    return held


def estimates(seeds=10):
    for name, case in (cases.ESTIMATES | cases.OTHER_ESTIMATES).items():
        estimated(name, case, seeds)


def designs(seeds=10, **keys):
    met = total = 0
    for name, case in (cases.DESIGNS | cases.OTHER_DESIGNS).items():
        results, calls, seconds = zip(*runs(case, seeds, **keys), strict=True)
        excess = np.array([result.cost for result in results]) / case.best_cost - 1
        shares = np.array([case.true_pf(result.design, 0.005) for result in results]) / case.target
        text = (
            f"best cost {case.best_cost:.5g}, cost {np.median(excess):+.2%} "
            f"({excess.min():+.2%} to {excess.max():+.2%}), true pf {shares.min():.2f} to "
            f"{shares.max():.2f} times the target"
        )
        line(name, calls, seconds, results, text)
        met, total = met + np.sum(shares <= 1), total + seeds
    print(f"  {met} of {total} designs truly meet their target")


def confidence(seeds=17):
    designs(seeds, confidence=0.95)


def coverage(seeds=12):
    smooth = {name: cases.ESTIMATES[name] for name in ("oscillator", "curved")}
    smooth |= {name: cases.OTHER_ESTIMATES[name] for name in ("shaft", "buckling", "three lobes")}
    every = smooth | cases.HARD | cases.OTHER_HARD
    held = sum(estimated(name, case, seeds) for name, case in every.items())
    print(f"  {held} of {seeds * len(every)} intervals hold the truth")


def island(seeds=10):
    estimated("island", cases.ISLAND, seeds)


def openturns(seeds=3):
    from ak_mcs import ak_mcs

    for name, case in cases.ESTIMATES.items():
        if len(case.random) > 10:
            print(f"  {name}: not run, since one seed takes many minutes")
            continue
        found = [ak_mcs(case, FIRST_SEED + seed) for seed in range(seeds)]
        pf, calls, seconds, has_ended = np.array(found).T
        errors = pf / case.pf - 1
        print(
            f"  {name}: {np.median(calls):.0f} calls ({calls.min():.0f} to {calls.max():.0f}), "
            f"errors {errors.min():+.1%} to {errors.max():+.1%}, {has_ended.sum():.0f} of {seeds} "
            f"ended by the criterion, {np.median(seconds):.0f} s",
            flush=True,
        )


PARTS = {f.__name__: f for f in (estimates, designs, coverage, confidence, island, openturns)}

if __name__ == "__main__":
    seeds = [int(word[6:]) for word in sys.argv[1:] if word.startswith("seeds=")]
    names = [word for word in sys.argv[1:] if not word.startswith("seeds=")]
    if unknown := set(names) - PARTS.keys():
        sys.exit(f"{', '.join(unknown)}: no such part. Choose from: {', '.join(PARTS)}.")
    for part in names or PARTS:
        print(part, flush=True)
        PARTS[part](*seeds[-1:])
