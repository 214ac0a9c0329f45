"""Large problems: the time and the peak memory of the whole command."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize, special

from rbo_dist.sampling.kernel import cache_folder

sys.path.append(str(Path(__file__).parents[1] / "discrete"))
from stock_cases import lognormal
from stock_cases import members as beams

VARIABLES, MEMBERS = 1000, 50
Problem = dict[str, Any]
# The command, which then states its own peak memory. getrusage would count its parent's too.
_MEASURED = """
import sys
from rbo_dist.cli import main
main(sys.argv[1:])
print(open("/proc/self/status").read(), file=sys.stderr)
"""


def run_alone(problem: Problem) -> tuple[dict[str, Any], str]:
    """The run, and what it took. Nothing has been compiled for this problem before."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "problem.yaml").write_text(json.dumps(problem, default=np.ndarray.tolist))
        line = [sys.executable, "-c", _MEASURED, "run", "problem=problem.yaml", "cluster=serial"]
        shared = str(cache_folder() / "numba")  # the loops that all problems use are kept
        began = time.perf_counter()
        ended = subprocess.run(
            [*line, "out=out", "--json"],
            cwd=folder,
            env=os.environ | {"RBO_DIST_CACHE": f"{folder}/cache", "NUMBA_CACHE_DIR": shared},
            capture_output=True,
            text=True,
            check=True,
        )
        seconds = time.perf_counter() - began
    (run,), peak = json.loads(ended.stdout), int(ended.stderr.split("VmHWM:")[1].split()[0]) * 1024
    return run, f"{seconds:.1f} s (the method {run['seconds']:.1f} s), {peak / 1e6:.0f} MB"


def _sum_of(entry: dict[str, Any], limit: float) -> Problem:
    names = [f"L{i}" for i in range(VARIABLES)]
    failure = {"overload": f"{' + '.join(names)} > {limit}"}
    return {"random": dict.fromkeys(names, entry), "failure": failure}


def sum_of_normals(pf: float) -> tuple[Problem, float]:
    limit = 100 * VARIABLES - 30 * VARIABLES**0.5 * special.ndtri(pf)
    return _sum_of({"dist": "normal", "mean": 100, "std": 30}, limit), pf


def sum_of_lognormals(beta: float = 4.9, cov: float = 0.3) -> tuple[Problem, float]:
    """The truth is by convolution on a grid."""
    step, shape = 0.005, np.sqrt(np.log1p(cov**2))
    grid = step * np.arange(1, 2**18)
    density = np.exp(-0.5 * (np.log(grid) / shape + shape / 2) ** 2) / grid
    total = np.fft.irfft(np.fft.rfft(np.append(0, density / density.sum())) ** VARIABLES)
    cells = round((VARIABLES + beta * cov * VARIABLES**0.5) / step)
    problem = _sum_of({"dist": "lognormal", "mean": 1, "cov": cov}, (cells - 0.5) * step)
    return problem, float(total[cells:].sum())


def members_in_series(pf: float, members: int = VARIABLES // 2) -> tuple[Problem, float]:
    shapes = np.log1p(np.array([0.2, 0.1]) ** 2)
    margin = -special.ndtri(pf / members) * shapes.sum() ** 0.5 + (shapes[1] - shapes[0]) / 2
    load = {"dist": "lognormal", "mean": 1, "cov": 0.2}
    strength = {"dist": "lognormal", "mean": float(np.exp(margin)), "cov": 0.1}
    random = {f"{n}{i}": e for i in range(members) for n, e in (("S", load), ("R", strength))}
    failure = {f"m{i}": f"S{i} > R{i}" for i in range(members)}
    return {"random": random, "failure": failure}, -np.expm1(members * np.log1p(-pf / members))


def large_estimates() -> dict[str, tuple[Problem, float]]:
    return {
        **{f"a sum of normals at {pf:g}": sum_of_normals(pf) for pf in (1e-3, 1e-6, 1e-9)},
        "a sum of lognormals": sum_of_lognormals(),
        "500 members in series": members_in_series(1e-6),
    }


def size_of_an_estimate() -> list[tuple[str, str]]:
    """With 1,000 random variables."""
    figures = []
    for label, (problem, pf) in large_estimates().items():
        run, took = run_alone(problem)
        figures.append((label, f"{took}; {run['status']}, {run['pf'] / pf:.3f} times the true pf"))
    return figures


def members_to_size(pf: float, members: int = MEMBERS) -> tuple[Problem, float]:
    """With the least cost, at which cost and risk change in the same ratio for all members."""
    means, prices = 100.0 + np.arange(members), 1 + np.arange(members) % 3
    loads = {f"S{i}": {"dist": "lognormal", "mean": m, "cov": 0.2} for i, m in enumerate(means)}
    strengths = {f"R{i}": {"dist": "lognormal", "mean": 30, "cov": 0.1} for i in range(members)}
    problem = {
        "design": {f"a{i}": {"bounds": [1, 100]} for i in range(members)},
        "random": loads | strengths,
        "cost": " + ".join(f"{price}*a{i}" for i, price in enumerate(prices)),
        "failure": {f"m{i}": f"S{i} > a{i}*R{i}" for i in range(members)},
        "target": {"pf": pf},
    }
    load, strength = np.log1p(0.2**2), np.log1p(0.1**2)
    shape, scales = np.sqrt(load + strength), prices * means / 30 * np.exp((strength - load) / 2)

    def betas(log_multiplier: float) -> Any:
        return np.sqrt(shape**2 + 2 * (log_multiplier - np.log(scales))) - shape

    best = optimize.brentq(lambda t: np.log(special.ndtr(-betas(t)).sum() / pf), 5, 40)
    return problem, float(scales @ np.exp(shape * betas(best)))


def size_of_a_design() -> list[tuple[str, str]]:
    """Fifty members in series, each with its own area, load and strength."""
    figures = []
    for pf in (1e-4, 1e-6, 1e-8):
        problem, cost = members_to_size(pf)
        run, took = run_alone(problem)
        words = f"{took}; {run['status']}, {run['cost'] / cost - 1:+.2%} from the least cost"
        figures.append((f"one target of {pf:g}", words))
    return figures


def forty_as_vectors() -> list[tuple[str, str]]:
    """The same members as five lines."""
    _, cost = members_to_size(1e-4, 40)
    problem = {
        "constants": {"F": [100 + i for i in range(40)], "price": [1 + i % 3 for i in range(40)]},
        "design": {"a": {"bounds": [1, 100], "size": 40}},
        "random": {"S": lognormal("F", 0.2, size=40), "R": lognormal(30, 0.1, size=40)},
        "cost": "dot(price, a)",
        "failure": {"m": "S > a*R"},
        "target": {"pf": 1e-4},
    }
    run, took = run_alone(problem)
    return [
        (
            "one target of 0.0001",
            f"{took}; {run['status']}, {run['cost'] / cost - 1:+.2%} from the least cost",
        )
    ]


def eight_from_a_catalogue() -> list[tuple[str, str]]:
    """Eight beams from 20 rows, with two modes each, under one target of 1e-4."""
    figures = []
    for seed in range(3):
        case = beams(np.random.default_rng(seed), count=8, rows=20, target=1e-4)
        run, took = run_alone(case.content)
        proof = "proved best" if run["is_proved"] else "the best found"
        figures.append(
            (
                f"problem {seed}",
                f"{took}; {proof}, {run['cost'] / case.cost - 1:+.2%} from the least cost",
            )
        )
    return figures
