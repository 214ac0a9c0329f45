"""How often the default estimate's 95% interval holds the truth, for each kind of variable.

python experiments/variables/run.py [seeds=10] [first=0] [only=marginals|copulas|TEXT]

Each case is estimated at probabilities from 1e-3 to 1e-8, with other seeds at each. The exit status
is 1 if a case, or all together, holds so seldom that chance would do that under once in 1,000.
"""

import sys
import tempfile
import time
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import stats
from variable_cases import Case, all_cases

from rbo_dist import load_problem
from rbo_dist.estimate.automatic import estimate_automatically
from rbo_dist.estimate.precision import Precision
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.streams import Samples

LEVELS = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
_RATE, _CHANCE = 0.95, 1e-3


@dataclass(frozen=True)
class Trial:
    level: float
    holds: bool
    ratio: float  # of the estimate to the truth
    is_settled: bool
    evaluations: int


def trials(name: str, case: Case, levels: Iterable[float], seeds: range) -> Iterator[Trial]:
    for level in levels:
        content, truth = case.at(level)
        problem = load_problem(content)
        for seed in seeds:
            evaluator = Evaluator(problem, "numpy", cache_bytes=0)
            samples = Samples((seed, zlib.crc32(f"{name} {level}".encode())), 0)
            found = estimate_automatically(evaluator, problem.start, samples, Precision())
            pf = found.estimates[0].pf
            holds = pf.low <= truth <= pf.high
            yield Trial(level, holds, pf.value / truth, found.is_settled, evaluator.evaluations)


def report(name: str, found: list[Trial], seconds: float | None = None) -> bool:
    held, ratios = sum(trial.holds for trial in found), [trial.ratio for trial in found]
    is_fine = stats.binom.cdf(held, len(found), _RATE) > _CHANCE
    print(
        f"{name:26} {held:5}/{len(found):<5} {held / len(found):6.1%}  estimate/truth "
        f"{np.mean(ratios):.3f} ({min(ratios):.2f} to {max(ratios):.2f})  unsettled "
        f"{sum(not trial.is_settled for trial in found)}  evaluations "
        f"{np.median([trial.evaluations for trial in found]):7,.0f}"
        + ("" if seconds is None else f"  {seconds / len(found):.2f} s each")
        + "  TOO FEW" * (not is_fine),
        flush=True,
    )
    return bool(is_fine)


def main(arguments: list[str]) -> int:
    keys = {"seeds": "10", "first": "0", "only": ""}
    given = keys | dict(argument.partition("=")[::2] for argument in arguments)
    if given.keys() != keys.keys() or not (given["seeds"] + given["first"]).isdecimal():
        sys.exit(__doc__)
    seeds = range(int(given["first"]), int(given["first"]) + int(given["seeds"]))
    everything, verdicts = [], []
    with tempfile.TemporaryDirectory() as folder:
        groups = all_cases(Path(folder))
        cases = [(group, *item) for group, own in groups.items() for item in own.items()]
        for group, name, case in cases:
            if (given["only"] in name or given["only"] == group) and seeds:
                began, found = time.process_time(), [*trials(name, case, LEVELS, seeds)]
                verdicts.append(report(name, found, time.process_time() - began))
                everything += found
    if not everything:
        sys.exit("Nothing was run. Give a part of a case's name as `only`, and seeds of 1 or more.")
    for level in LEVELS:
        report(f"all at {level:g}", [trial for trial in everything if trial.level == level])
    return int(not (report("all", everything) and all(verdicts)))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
