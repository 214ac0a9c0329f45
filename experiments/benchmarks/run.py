"""Run the benchmarks, each beside its baseline, and print the ratios.

python experiments/benchmarks/run.py [NAME ...]

Use a machine that is otherwise idle. The comparisons with OpenTURNS need the extra "peers".
"""

import os
import sys

import learning
import scaling
import size
import speed
from threadpoolctl import threadpool_limits

BENCHMARKS = {
    function.__name__: function
    for function in (
        speed.one_pass,
        speed.estimate,
        speed.rare_estimate,
        speed.solve,
        speed.start_up,
        speed.memory,
        size.size_of_an_estimate,
        size.size_of_a_design,
        size.forty_as_vectors,
        size.eight_from_a_catalogue,
        learning.work_of_learning,
        scaling.runner_overhead,
        scaling.two_workers_on_a_sweep,
        scaling.two_workers_on_one_run,
        scaling.cost_model,
    )
}

# Otherwise glibc gives large temporaries back, and NumPy's baselines mostly wait for page faults.
KEEP_PAGES = dict.fromkeys(("MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"), "4000000000")

if __name__ == "__main__":
    if not KEEP_PAGES.keys() <= os.environ.keys():
        os.execve(sys.executable, [sys.executable, *sys.argv], os.environ | KEEP_PAGES)
    for name in KEEP_PAGES:  # commands that a benchmark starts run as a user's would
        del os.environ[name]
    if unknown := set(sys.argv[1:]) - BENCHMARKS.keys():
        sys.exit(f"{', '.join(unknown)}: no such benchmark. Choose from: {', '.join(BENCHMARKS)}.")
    for name in sys.argv[1:] or BENCHMARKS:
        print(name, flush=True)
        with threadpool_limits(1):
            for label, figure in BENCHMARKS[name]():
                print(f"  {label}: {figure}", flush=True)
