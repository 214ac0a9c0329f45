"""Solve seeded problems of stock sizes with the defaults, and compare with their true optima.

python experiments/discrete/run.py [count=30] [seed=0] [first=0]

The exit status is 1 if over one in 30 is not the optimum, or if a design that misses is called met.
"""

import sys
import time

import numpy as np
from stock_cases import FAMILIES, make_case

import rbo_dist


def main(arguments: list[str]) -> int:
    keys = {"count": "30", "seed": "0", "first": "0"}
    given = keys | dict(argument.partition("=")[::2] for argument in arguments)
    if given.keys() != keys.keys() or not all(value.isdecimal() for value in given.values()):
        sys.exit(__doc__)
    count, seed, first = map(int, given.values())
    optimal = proved = misses = wrongly_met = 0
    print(
        "index family          status     check       proved  extra cost  pf/target  trials  CPU s"
    )
    for index in range(first, first + count):
        case, began = make_case(seed, index), time.process_time()
        result = rbo_dist.solve(case.content, seed=seed)
        seconds, extra = time.process_time() - began, result.cost / case.cost - 1
        ratio = (
            float(case.ratio(np.array([[*result.design.values()]]))[0]) if result.design else np.nan
        )
        is_optimum = result.status == "converged" and extra <= case.tolerance and ratio <= 1
        optimal, proved = optimal + is_optimum, proved + bool(result.is_proved)
        misses += result.status == "converged" and ratio > 1
        wrongly_met += result.check == "met" and ratio > 1
        print(
            f"{index:5} {FAMILIES[index % len(FAMILIES)].__name__:15} {result.status:10} "
            f"{result.check!s:11} {result.is_proved!s:6} {extra:+11.3%} {ratio:10.4f} "
            f"{result.iterations:7} {seconds:6.1f}" + f"  {result.message}" * (not is_optimum),
            flush=True,
        )
    print(
        f"The optimum: {optimal} of {count}. Proved: {proved}. "
        f"Truly missing: {misses}, of which called met: {wrongly_met}."
    )
    return int(30 * (count - optimal) > count or wrongly_met > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
