"""One pass, an estimate and a solve beside their baselines, on one core; memory; start-up."""

import contextlib
import importlib.util
import itertools
import os
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np
import psutil
from baselines import WithNumpy, WithOpenturns

import rbo_dist
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.kernel import kernel_if_worth_it
from rbo_dist.sampling.stages import stages_of
from rbo_dist.sampling.streams import Samples
from rbo_dist.sampling.summary import Request

SAMPLES = 399_600
HAS_OPENTURNS = importlib.util.find_spec("openturns") is not None
COMMAND = [sys.executable, "-m", "rbo_dist"]


def least_time(call, repeat=5):
    return min(timeit.repeat(call, number=1, repeat=repeat))


def least_times(calls, rounds=7):
    """In turns, since a shared machine's speed drifts. Each call has a count for a round."""
    times = [[least_time(call, count) for call, count in calls] for _ in range(rounds)]
    return np.min(times, axis=0)


def compiled_problem(name):
    problem = rbo_dist.load_problem(name)
    kernel_if_worth_it(problem, 10**12)
    return problem


def beside(label, theirs, ours):
    return label, f"{theirs / ours:.1f} times as fast ({1e3 * ours:.1f} ms, {1e3 * theirs:.0f} ms)"


def one_pass():
    """The worst 800 of samples that are already in memory, at the midpoint."""
    return [figure for name in ("truss", "substation") for figure in _one_pass(name)]


def _one_pass(name):
    problem, samples, plain = (
        compiled_problem(name),
        Samples((0,), SAMPLES),
        WithNumpy(name, SAMPLES),
    )
    x, evaluator = problem.start, Evaluator(problem)
    held = np.ones(SAMPLES * len(stages_of(problem).columns))
    others = {
        "NumPy": lambda: plain.superquantile(x),
        "NumPy in place": lambda: plain.superquantile_in_place(x),
    }
    if HAS_OPENTURNS:
        peer = WithOpenturns(name, x)
        sample = peer.distribution.getSample(SAMPLES)
        others["OpenTURNS"] = lambda: peer.function(sample)
    quick = (lambda: evaluator.scan(x, samples, Request(keep=800)), held.max, held.sum)
    calls = [*((call, 20) for call in quick), *((call, 1) for call in others.values())]
    ours, by_max, by_sum, *theirs = least_times(calls)
    limit = min(by_max, by_sum)
    for other, seconds in zip(others, theirs, strict=True):
        yield beside(f"{name}: against {other}", seconds, ours)
    yield (
        f"{name}: over one read of the samples",
        f"{ours / limit:.1f} times ({1e3 * limit:.1f} ms)",
    )


def estimate():
    """A million samples, drawn and evaluated. Both estimates are shown, as a check."""
    if not HAS_OPENTURNS:
        return [("left out", "install the extra 'peers'")]
    designs = {"truss": [1.5, 1.0, 1.35, 1.0], "cantilever": [2.1, 2.1]}
    return [figure for name, x in designs.items() for figure in _estimate(name, x, 10**6)]


def _estimate(name, x, count):
    problem, peer, found = compiled_problem(name), WithOpenturns(name, x), []
    design = dict(zip(problem.design_names, x, strict=True))
    keys, results = {"design": design, "samples": count, "cache_mb": 0}, []

    def ours():
        results.append(rbo_dist.estimate_failure(problem, "monte_carlo", seed=len(results), **keys))

    _, theirs = least_times([(ours, 3), (lambda: found.append(peer.estimate(count)), 1)])
    yield beside(f"{name}: against OpenTURNS", theirs, min(result.seconds for result in results))
    yield f"{name}: pf, ours and theirs", f"{results[0].pf:.3e}, {found[0]:.3e}"


def solve():
    """From the midpoint, with sampling and without the check; ours is the median of five seeds."""
    figures = []
    for name in ("truss", "substation"):
        problem, began = compiled_problem(name), time.perf_counter()
        plain = WithNumpy(name, SAMPLES)
        cost = plain.solve_with_scipy()
        theirs = time.perf_counter() - began
        figures.append((f"{name}: SciPy", f"cost {cost:.4g} in {plain.passes} passes"))
        # Each has seeds of its own, so that none finds its samples in the cache.
        for method, samples, first in (
            ("auto", SAMPLES, 10),
            ("sborm", SAMPLES, 20),
            ("auto", None, 30),
        ):
            _, *runs = (
                rbo_dist.solve(problem, method, samples=samples, seed=seed, check_samples=1)
                for seed in range(first, first + 6)
            )
            ours = statistics.median(run.seconds for run in runs)
            cost = statistics.median(run.cost for run in runs)
            label = f"{name}: {method}{' by default' * (not samples)}, cost {cost:.4g}"
            figures.append(beside(label, theirs, ours))
    return figures


def memory():
    """The beam on 4e8 plain samples at a buffered target of 1e-4."""
    figures = []
    for method, cluster in itertools.product(
        ("auto", "sborm"), ("cluster=serial", "cluster.workers=2")
    ):
        keys = ["problem=beam", f"method={method}", "target=1e-4", "samples=400000000"]
        with tempfile.TemporaryDirectory() as out:
            line = [*COMMAND, "run", *keys, cluster, f"out={out}"]
            process, peak = (
                psutil.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL),
                0,
            )
            while process.poll() is None:
                with contextlib.suppress(psutil.Error):
                    family = [process, *process.children(recursive=True)]
                    peak = max(peak, *(member.memory_info().rss for member in family))
                time.sleep(0.1)
            run = rbo_dist.open_results(out)
        outcome = f"{run['status'].item()}, cost {run['cost'].item():.5g}"
        largest = f"{peak / 1e6:.0f} MB in the largest process"
        figures.append((f"{method}, {cluster}", f"{largest}; {outcome}"))
    return figures


def start_up():
    def seconds(*line, repeat=7, **environment):
        options = {"env": os.environ | environment, "capture_output": True, "check": True}
        return least_time(lambda: subprocess.run(line, **options), repeat)

    numpy = seconds(sys.executable, "-c", "import numpy")
    figures = [
        (f"rbo-dist {word}", f"{seconds(*COMMAND, word) / numpy:.2f} times importing NumPy")
        for word in ("--help", "list")
    ]
    with tempfile.TemporaryDirectory() as folder:

        def first_run(name, **environment):
            line = [*COMMAND, "run", "problem=beam", "target=1e-2", "cluster=serial"]
            cache = f"{folder}/{name}/cache"
            took = seconds(
                *line, f"out={folder}/{name}", repeat=1, RBO_DIST_CACHE=cache, **environment
            )
            return f"{took:.1f} s, {len(list(Path(cache).rglob('*.py')))} kernels compiled"

        cold = first_run("cold", NUMBA_CACHE_DIR=f"{folder}/numba")
        figures.append(("a small run, the first after installing", cold))
        warm = first_run("warm", NUMBA_CACHE_DIR=f"{folder}/numba")
        return [*figures, ("a small run of a new problem", warm)]
