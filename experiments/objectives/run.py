"""Solves the cases over seeds: python experiments/objectives/run.py SEEDS [NAME ...]"""

import sys
import time

import numpy as np
from closed_forms import CASES

import rbo_dist


def main(seeds: int, names: list[str]) -> None:
    print("| Case | Converged | pf | Design | True cost | Reported cost | Covered | CPU s |")
    print("| --- " * 8 + "|")
    rbo_dist.solve(CASES["mean excess"]().problem)  # the imports are not timed
    for name in names or CASES:
        case, began = CASES[name](), time.process_time()
        results = [rbo_dist.solve(case.problem, seed=seed) for seed in range(seeds)]
        designs = np.array([[*result.design.values()] for result in results])
        true = np.array([case.true_cost(x) for x in designs])
        reported, low, high = np.transpose([[r.cost, r.cost_low, r.cost_high] for r in results])
        slack = 1e-6 * abs(case.cost)  # for the tolerance of a first-order search
        cells = [
            name,
            f"{sum(result.status == 'converged' for result in results)} of {seeds}",
            f"{np.median([result.verified_pf for result in results]):.1e}",
            f"{np.abs(designs / case.design - 1).max():.2%}",
            f"{np.abs(true / case.cost - 1).max():.2%}",
            f"{np.abs(reported / case.cost - 1).max():.2%}",
            f"{np.sum((low - slack <= true) & (true <= high + slack))}",
            f"{(time.process_time() - began) / seeds:.1f}",
        ]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2:])
