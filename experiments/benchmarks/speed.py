"""One pass, an estimate and a solve beside their baselines, on one core; memory; start-up."""

import contextlib
import importlib.util
import itertools
import os
import subprocess
import sys
import tempfile
import time
import timeit
from functools import partial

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
_IMPORTS = "import numpy, scipy.stats, scipy.optimize"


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


def rare_estimate(cov=0.01):
    """Importance sampling at the cantilever's design point, its search included."""
    if not HAS_OPENTURNS:
        return [("left out", "install the extra 'peers'")]
    x, results, found = [2.2, 2.2], [], []
    problem, peer = compiled_problem("cantilever"), WithOpenturns("cantilever", x)
    keys = {"design": dict(zip(problem.design_names, x, strict=True)), "options": {"cov": cov}}

    def ours():
        results.append(rbo_dist.estimate_failure(problem, "importance", seed=len(results), **keys))

    _, theirs = least_times([(ours, 1), (lambda: found.append(peer.estimate_rare(cov)), 1)])
    pf, count = np.median(found, axis=0)
    own_pf, own_count = np.median([(run.pf, run.evaluations) for run in results], axis=0)
    return [
        beside("against OpenTURNS", theirs, min(result.seconds for result in results)),
        ("pf, ours and theirs", f"{own_pf:.3e}, {pf:.3e}"),
        ("evaluations, ours and theirs", f"{own_count:,.0f}, {count:,.0f}"),
    ]


def solve():
    """From the midpoint, with sampling and without the check."""
    return [figure for name in ("truss", "substation") for figure in _solve(name)]


def _solve(name, rounds=5):
    """In turns, since a shared machine's speed drifts. Ratios are taken within each round."""
    problem, seeds, passes = compiled_problem(name), itertools.count(1), {}

    def theirs(label, exact):
        began = time.perf_counter()
        plain = WithNumpy(name, SAMPLES)
        cost = plain.solve_with_scipy(exact)
        passes[label] = plain.passes
        return time.perf_counter() - began, cost

    def ours(run):
        # Each run has a seed of its own, so that none finds its samples in the cache.
        runs = (run(seed=seed) for seed in itertools.islice(seeds, 5))
        return np.median([(own.seconds, own.cost) for own in runs], axis=0)

    baselines = {"SciPy": False, "an expert's SciPy": True}
    search = partial(rbo_dist.solve, problem, check_samples=1)
    ways = {own: partial(search, own, samples=SAMPLES) for own in ("auto", "tail_sqp", "sborm")}
    ways["auto by default"] = search
    # The least that any search on these samples must do.
    estimate = partial(rbo_dist.estimate_failure, problem, "monte_carlo", samples=SAMPLES)
    ways["one estimate at the optimum"] = partial(estimate, design=search().design)
    found = [
        [*itertools.starmap(theirs, baselines.items()), *map(ours, ways.values())]
        for _ in range(rounds)
    ]
    times, costs = np.transpose(found)  # (ways, rounds)
    for label, own, cost in zip([*baselines, *ways], times, np.median(costs, axis=1), strict=True):
        figure = f"{1e3 * np.median(own):.0f} ms, cost {cost:.4g}"
        if label in baselines:
            yield f"{name}: {label}", f"{figure} in {passes[label]} passes"
            continue
        plain, expert = times[: len(baselines)] / own
        ratios = f"{np.median(plain):.1f} ({plain.min():.0f} to {plain.max():.0f})"
        yield f"{name}: {label}", f"{figure}; {ratios} and {np.median(expert):.1f} times as fast"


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
        subprocess.run([*COMMAND, "init", folder], capture_output=True, check=True)
        outs = (f"out={folder}/{number}" for number in itertools.count())

        def starter(*words):
            line = [*COMMAND, "run", f"problem={folder}/problem.yaml", *words]
            # With nothing compiled, as after installing.
            return lambda: seconds(*line, next(outs), repeat=1, RBO_DIST_CACHE=f"{folder}/cache")

        timers = {
            "importing NumPy and SciPy": lambda: seconds(sys.executable, "-c", _IMPORTS, repeat=1),
            "the starter problem": starter(),
            "with --no-page": starter("--no-page"),
            "with cluster.workers=2": starter("cluster.workers=2"),
        }
        # In turns, since a shared machine's speed drifts.
        medians = np.median([[timer() for timer in timers.values()] for _ in range(7)], axis=0)
    for label, median in zip(timers, medians, strict=True):
        figures.append((label, f"{median:.2f} s, {median / medians[0]:.2f} times"))
    return figures
