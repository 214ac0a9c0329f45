"""The failure probability of an example's design, from calls of the real program alone.

Nothing of rbo_dist is used but the calling of the program: the distributions and the failure modes
are written out again here, for SciPy. Each example has one random variable that the program never
sees, and that is integrated exactly. The three others are sampled about each mode's design point,
by scrambled Sobol points, with the weights of the whole mixture. The interval is Student's, over
independent scramblings.
"""

import csv
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import stats

import rbo_dist
from rbo_dist.shipped import EXAMPLES

SCRAMBLINGS = 8
LEAST_SHARE = 0.003  # of the first-order risk, for a mode to get samples of its own
STEPS, DIFFERENCE = 3, 0.05  # of the search for a design point, which need only come near


def lognormal(mean, cov):
    return stats.lognorm(np.sqrt(np.log1p(cov**2)), scale=mean / np.sqrt(1 + cov**2))


def gumbel(mean, cov):
    scale = mean * cov * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def sections(file):
    with (EXAMPLES / "opensees_frame" / file).open() as table:
        rows = csv.DictReader(table)
        return {row.pop("name"): {k: float(v) for k, v in row.items()} for row in rows}


SECTIONS = {"column": sections("columns.csv"), "beam": sections("beams.csv")}
FY, WIND = lognormal(400, 0.07), gumbel(110, 0.25)


@dataclass(frozen=True)
class Example:
    name: str
    random: Mapping[str, object]  # those that the program sees
    fixed: Callable  # the program's other inputs, for a design
    # Of the outputs: for each mode, the standard normal of the unseen variable at which it fails.
    unseen: Callable
    direct: Callable  # of the outputs: positive where the mode without that variable fails


BRACKET = Example(
    "calculix_bracket",
    {"weight": gumbel(40e3, 0.15), "side": lognormal(3e3, 0.25), "E": lognormal(210e3, 0.04)},
    fixed=dict,
    unseen=lambda y: stats.norm.isf(FY.cdf([y["bending"], np.sqrt(3) * y["shear"]])),
    direct=lambda y: np.log(y["sag"] / 2.6),
)
FRAME = Example(
    "opensees_frame",
    {
        "floor_load": gumbel(28, 0.2),
        "fy_column": lognormal(390, 0.07),
        "fy_beam": lognormal(390, 0.07),
    },
    fixed=lambda design: (
        {"span": 6.0, "storey": 3.5, "drift_limit": 0.02}
        | {f"{part}.{k}": v for part in design for k, v in SECTIONS[part][design[part]].items()}
    ),
    unseen=lambda y: stats.norm.isf(WIND.sf([y["capacity"]])),
    direct=lambda y: np.log(y["sag"] / 0.024),
)
BY_NAME = {example.name: example for example in (BRACKET, FRAME)}


@dataclass(frozen=True)
class Reference:
    pf: float
    low: float
    high: float
    calls: int


def reference(example, design, samples, seed=0):
    """With about so many `samples`, and some 40 calls to find the design points."""
    model = rbo_dist.load_problem(EXAMPLES / example.name / "problem.yaml").model

    @cache
    def outputs(*u):
        values = example.fixed(design) | {
            name: law.isf(stats.norm.sf(each))
            for (name, law), each in zip(example.random.items(), u, strict=True)
        }
        found, _ = model.call_once(np.array([values[name] for name in model.inputs]))
        return dict(zip(model.outputs, found, strict=True))

    def modes(u):
        """Positive fails. The last of `u` belongs to the unseen variable."""
        y = outputs(*u[:-1])
        return np.append(u[-1] - np.clip(example.unseen(y), -30, 30), example.direct(y))

    def fails(u):
        y = outputs(*u)
        return 1.0 if example.direct(y) > 0 else stats.norm.sf(example.unseen(y).min())

    size = len(example.random)
    centres = _centres(modes, size + 1)[:, :-1]
    power = max(round(np.log2(samples / SCRAMBLINGS / len(centres))), 1)
    rng, estimates = np.random.default_rng(seed), []
    for _ in range(SCRAMBLINGS):
        cubes = (stats.qmc.Sobol(size, rng=rng).random_base2(power) for _ in centres)
        u = np.vstack([c + stats.norm.ppf(cube) for c, cube in zip(centres, cubes, strict=True)])
        weights = 1 / np.exp(u @ centres.T - (centres**2).sum(axis=1) / 2).mean(axis=1)
        estimates.append(np.mean(weights * [fails(point) for point in u]))
    pf, half = np.mean(estimates), stats.t.isf(0.025, SCRAMBLINGS - 1) * stats.sem(estimates)
    return Reference(pf, pf - half, pf + half, outputs.cache_info().misses)


def _centres(modes, size):
    """By the steps of Hasofer and Lind. A mode that fails at the medians gets the origin."""
    points = []
    for mode, at_medians in enumerate(modes(np.zeros(size))):
        u = np.zeros(size)
        for _ in range(STEPS * (at_medians < 0)):
            value = modes(u)[mode]
            moved = [modes(u + DIFFERENCE * axis)[mode] for axis in np.eye(size)]
            gradient = (np.array(moved) - value) / DIFFERENCE
            u = (gradient @ u - value) * gradient / max(gradient @ gradient, 1e-12)
            u *= min(1.0, 6 / max(np.linalg.norm(u), 1e-12))  # farther out, a program may crash
        points.append(u)
    shares = stats.norm.sf(np.linalg.norm(points, axis=1))
    return np.array(points)[shares >= LEAST_SHARE * shares.sum()]
