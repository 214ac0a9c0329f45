"""Compare the default estimates and designs of k-out-of-n systems with closed forms.

python experiments/systems/run.py [kind=estimate|design] [seeds=5] [only=CASE,CASE]

Estimates are made at probabilities from 1e-3 to 1e-8, and designs for a target of 1e-6. Times are
CPU seconds of the default estimator alone, and of `solve` with its check and explanation.
"""

import itertools
import sys
import time

import numpy as np
from voting_cases import CASES, Case

import rbo_dist
from rbo_dist.estimate.automatic import estimate_automatically
from rbo_dist.estimate.precision import Precision
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.streams import Samples

_DEFAULTS = {"kind": "estimate", "seeds": "5", "only": ",".join(CASES)}
_LEVELS, _TARGET = 10.0 ** -np.arange(3, 9), 1e-6


def estimates(case: Case, seeds: range) -> tuple[int, int, str]:
    """How many intervals hold, of how many, and the rest of the row."""
    sizes = {level: case.size_for(level) for level in _LEVELS}
    rows = []
    # No two runs share a seed, since their errors would then go together.
    for seed, (_, level) in enumerate(itertools.product(seeds, _LEVELS), 1000 * seeds.start):
        problem, began = rbo_dist.load_problem(case.to_estimate(sizes[level])), time.process_time()
        evaluator = Evaluator(problem)
        found = estimate_automatically(evaluator, problem.start, Samples((seed,), 0), Precision())
        pf, seconds = found.estimates[0].pf, time.process_time() - began
        holds = found.is_settled and pf.low <= level <= pf.high
        rows.append((holds, pf.value / level, evaluator.evaluations, seconds))
    held, ratios, evaluations, seconds = np.transpose(rows)
    text = (
        f"pf/exact {ratios.mean():.3f} ({ratios.min():.2f} to {ratios.max():.2f})  "
        f"evaluations {np.median(evaluations):9,.0f}  "
        f"seconds {np.median(seconds):.1f}, most {seconds.max():.1f}"
    )
    return int(held.sum()), len(held), text


def designs(case: Case, seeds: range) -> tuple[int, int, str]:
    """How many designs are met by their check and by the closed form."""
    best, rows = case.size_for(_TARGET), []
    for seed in seeds:
        began = time.process_time()
        found = rbo_dist.solve(case.to_design(pf=_TARGET), seed=seed)
        miss = case.pf(found.cost) / _TARGET
        is_met = found.status == "converged" and found.check == "met" and miss <= 1
        rows.append((is_met, found.cost / best - 1, miss, time.process_time() - began))
    met, excess, misses, seconds = np.transpose(rows)
    text = (
        f"cost {excess.min():+.2%} to {excess.max():+.2%}  exact pf/target {misses.min():.2f} to "
        f"{misses.max():.2f}  seconds {np.median(seconds):.1f}, most {seconds.max():.1f}"
    )
    return int(met.sum()), len(met), text


def main(arguments: list[str]) -> None:
    keys = _DEFAULTS | dict(argument.partition("=")[::2] for argument in arguments)
    measure = {"estimate": estimates, "design": designs}.get(keys["kind"])
    names, count = keys["only"].split(","), int(keys["seeds"]) if keys["seeds"].isdecimal() else 0
    if keys.keys() != _DEFAULTS.keys() or not (measure and count and CASES.keys() >= {*names}):
        sys.exit(f"{__doc__}\nThe cases are {', '.join(CASES)}.")
    totals = np.zeros(2, dtype=int)
    for name in names:
        first = 100 * [*CASES].index(name)
        good, runs, text = measure(CASES[name](), range(first, first + count))
        totals += good, runs
        print(f"{name:22}{good:4}/{runs}  {text}", flush=True)
    print(f"{'all':22}{totals[0]:4}/{totals[1]}  {totals[0] / totals[1]:.1%}")


if __name__ == "__main__":
    main(sys.argv[1:])
