"""The failure probability of an example's design, from calls of the real program alone.

Nothing of rbo_dist is used but the calling of the program: the distributions and the failure modes
are written out again here, for SciPy. The probability is a sum of two parts:

1. That the part sags too far. It sags more as the first variable grows, so this is line sampling
   along that variable, with each crossing found by Brent's method.
2. That it does not, and fails otherwise. Those modes have one variable that the program never sees,
   which is integrated exactly. The others are sampled about the modes' design points.

Both use scrambled Sobol points. The interval is Student's, over independent scramblings.
"""

import csv
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import optimize, stats

import rbo_dist
from rbo_dist.shipped import EXAMPLES

SCRAMBLINGS = 8
LEAST_SHARE = 0.003  # of the first-order risk, for a mode to get samples of its own
REACH = 7.0  # in standard normals; a crossing beyond it adds about 1e-12
CALLS_PER_LINE = 5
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
    """With about so many calls for `samples`, and some 40 calls to find the design points."""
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

    def fails_otherwise(u):
        y = outputs(*u)
        return 0.0 if example.direct(y) > 0 else stats.norm.sf(example.unseen(y).min())

    def sags(rest):
        return stats.norm.sf(_crossing(lambda t: example.direct(outputs(t, *rest)), sagging[0]))

    points = _design_points(modes, len(example.random) + 1)
    shares = stats.norm.sf(np.linalg.norm(points[:-1], axis=1))
    sagging, others = points[-1, :-1], points[:-1, :-1][shares >= LEAST_SHARE * shares.sum()]
    rng, each = np.random.default_rng(seed), samples / 2 / SCRAMBLINGS
    estimates = [
        _mean(sags, sagging[None, 1:], each / CALLS_PER_LINE, rng)
        + _mean(fails_otherwise, others, each, rng)
        for _ in range(SCRAMBLINGS)
    ]
    pf, half = np.mean(estimates), stats.t.isf(0.025, SCRAMBLINGS - 1) * stats.sem(estimates)
    return Reference(pf, pf - half, pf + half, outputs.cache_info().misses)


def _mean(function, centres, count, rng):
    """Over standard normals, from about `count` points of unit normals about the centres."""
    power = max(round(np.log2(count / len(centres))), 0)
    cubes = (stats.qmc.Sobol(len(centre), rng=rng).random_base2(power) for centre in centres)
    u = np.vstack([c + stats.norm.ppf(cube) for c, cube in zip(centres, cubes, strict=True)])
    weights = 1 / np.exp(u @ centres.T - (centres**2).sum(axis=1) / 2).mean(axis=1)
    return np.mean(weights * [function(point) for point in u])


def _crossing(rising, guess):
    low, high = guess - 0.5, guess + 0.5
    while rising(low) > 0 and low > -REACH:
        low, high = low - 1, low
    while rising(high) < 0 and high < REACH:
        low, high = high, high + 1
    if rising(low) > 0 or rising(high) < 0:
        return low if rising(low) > 0 else high
    return optimize.brentq(rising, low, high, xtol=1e-3)


def _design_points(modes, size):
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
    return np.array(points)
