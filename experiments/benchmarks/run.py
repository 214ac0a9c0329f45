"""Run the benchmarks, each beside its baseline, and print the ratios.

python experiments/benchmarks/run.py [NAME ...]

Use a machine that is otherwise idle. The comparisons with OpenTURNS need the extra "peers".
"""

import sys

import scaling
import size
import speed
from threadpoolctl import threadpool_limits

BENCHMARKS = {
    function.__name__: function
    for function in (
        speed.one_pass,
        speed.estimate,
        speed.solve,
        speed.start_up,
        speed.memory,
        size.size_of_an_estimate,
        size.size_of_a_design,
        scaling.runner_overhead,
        scaling.two_workers_on_a_sweep,
        scaling.two_workers_on_one_run,
        scaling.cost_model,
    )
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - BENCHMARKS.keys():
        sys.exit(f"{', '.join(unknown)}: no such benchmark. Choose from: {', '.join(BENCHMARKS)}.")
    for name in sys.argv[1:] or BENCHMARKS:
        print(name, flush=True)
        with threadpool_limits(1):
            for label, figure in BENCHMARKS[name]():
                print(f"  {label}: {figure}", flush=True)
