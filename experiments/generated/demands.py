"""Demands: random expressions whose chance of exceeding a capacity is known exactly."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from draft import LOADS, POSITIVE, Draft, law, short
from exact import Array, Survival, over_a_normal, solve_falling
from scipy import special, stats


@dataclass(frozen=True)
class Demand:
    text: str
    above: Survival
    spread: float  # its order of magnitude, for roots and quadrature
    is_flat: bool = False  # in standard normal space, so that the first-order index is exact

    def capacity(self, level: float) -> float:
        return solve_falling(self.above, level, self.spread)


def _standard(draft: Draft) -> str:
    """A standard normal, written by a variable in units of its own."""
    mean = draft.unit()
    std = short(mean * draft.between(0.05, 0.3))
    return f"(({draft.normal(mean, std)} - {mean})/{std})"


def load(draft: Draft) -> Demand:
    mean, cov = draft.unit(), draft.between(0.08, 0.35)
    name, own = draft.variable("S", draft.choose(LOADS), mean, cov)
    return Demand(name, own.above, mean * cov, is_flat=True)


def weakness(draft: Draft) -> Demand:
    """The lower tail of a strength."""
    mean, cov = draft.unit(), draft.between(0.05, 0.15)
    name, own = draft.variable("R", draft.choose(POSITIVE), mean, cov)
    return Demand(f"{mean}/{name}", lambda c: own.below(mean / np.maximum(c, 1e-9)), cov, True)


def load_over_strength(draft: Draft) -> Demand:
    means, cov = (draft.unit(), draft.unit()), draft.between(0.1, 0.35)
    top, own = draft.variable("S", draft.choose(LOADS), means[0], cov)
    bottom, other = draft.variable("R", draft.choose(POSITIVE), means[1], draft.between(0.05, 0.15))
    above = over_a_normal(lambda c, z: own.above(c * other.at(z)))
    return Demand(f"{top}/{bottom}", above, cov * means[0] / means[1])


def two_loads(draft: Draft) -> Demand:
    """With heavy tails, either one alone can be the large one."""
    mean, cov = draft.unit(), draft.between(0.2, 0.5)
    kinds = ("lognormal", "gumbel", "normal")
    first, own = draft.variable("S", draft.choose(kinds), mean, cov)
    second, other = draft.variable(
        "S", draft.choose(kinds), short(mean * draft.between(0.7, 1.4)), cov
    )
    above = over_a_normal(lambda c, z: own.above(c - other.at(z)))
    return Demand(f"({first} + {second})", above, cov * mean)


def normal_sum(draft: Draft) -> Demand:
    size, unit = draft.choose([2, 3, 5, 12, 40]), draft.unit()
    means = np.array([draft.unit() for _ in range(size)])
    stds = np.array([short(mean * draft.between(0.1, 0.4)) for mean in means])
    factors = np.array([short(unit * draft.between(0.3, 3) / mean) for mean in means])
    names = [draft.normal(*pair) for pair in zip(means.tolist(), stds.tolist(), strict=True)]
    matrix = draft.correlate(names) if size <= 5 else np.eye(size)
    mean, std = factors @ means, math.sqrt((factors * stds) @ matrix @ (factors * stds))
    text = " + ".join(f"{factor}*{name}" for factor, name in zip(factors, names, strict=True))
    return Demand(f"({text})", lambda c: special.ndtr((mean - c) / std), std, is_flat=True)


def lognormal_product(draft: Draft) -> Demand:
    size = draft.count(2, 4)
    means = [draft.unit() for _ in range(size)]
    covs = np.array([draft.between(0.04, 0.2) for _ in range(size)])
    powers = np.array([draft.choose([1, 1, -1, 2, 0.5, -0.5]) for _ in range(size)])
    pairs = zip(means, covs.tolist(), strict=True)
    names = [draft.variable("L", "lognormal", *pair)[0] for pair in pairs]
    covariance = np.log1p(draft.correlate(names) * np.outer(covs, covs))
    median = math.exp(powers @ (np.log(means) - np.diag(covariance) / 2))
    shape = math.sqrt(powers @ covariance @ powers)
    text = "*".join(f"{name}^({power:g})" for name, power in zip(names, powers, strict=True))

    def above(c: Array) -> Array:
        return special.ndtr(-np.log(np.maximum(c / median, 1e-100)) / shape)

    return Demand(f"({text})", above, median * shape, is_flat=True)


def exponential_sum(draft: Draft) -> Demand:
    size, mean = draft.choose([2, 4, 10, 30]), draft.unit()
    names = [draft.variable("E", "exponential", mean, 1.0)[0] for _ in range(size)]
    total = law("gamma", size * mean, size**-0.5)
    return Demand(f"({' + '.join(names)})", total.above, mean * size**0.5)


def parabola(draft: Draft) -> Demand:
    """Bent away from the origin, or around it so far that it has two design points."""
    bend, shift = draft.choose([-1, 1]) * draft.between(0.03, 0.4), draft.choose([0, 0.1, 0.5])
    text = f"(8 + {_standard(draft)} + {bend}*({_standard(draft)} - {shift})^2)"
    above = over_a_normal(lambda c, z: special.ndtr(8 + bend * (z - shift) ** 2 - c))
    return Demand(text, above, 1.0)


def saddle(draft: Draft) -> Demand:
    """Two opposite regions, with no gradient at the medians unless it is shifted."""
    shift = draft.choose([0, 0.2, 1])
    text = f"(20 + ({_standard(draft)} + {shift})*{_standard(draft)})"
    above = over_a_normal(lambda c, z: special.ndtr((shift * z + 20 - c) / np.abs(z)))
    return Demand(text, above, 2.0)


def magnitude(draft: Draft) -> Demand:
    """The largest of several two-sided loads."""
    std = draft.unit()
    means = [short(std * draft.choose([0, 0.1, -0.3])) for _ in range(draft.choose([1, 2, 6]))]
    terms = [f"abs({draft.normal(mean, std)})" for mean in means]

    def above(c: Array) -> Array:
        each = [special.ndtr((m - c) / std) + special.ndtr((-m - c) / std) for m in means]
        return -np.expm1(np.log1p(-np.minimum(each, 1 - 1e-16)).sum(axis=0))

    return Demand(f"max({', '.join(terms)})" if terms[1:] else terms[0], above, std)


def resultant(draft: Draft) -> Demand:
    """The length of a vector: a ring of design points, or nearly one."""
    size, std, offset = draft.count(2, 4), draft.unit(), draft.choose([0, 0.3, 2])
    mean = short(offset * std)
    text = " + ".join(f"{draft.normal(mean * (i == 0), std)}^2" for i in range(size))
    squares = stats.ncx2(size, (mean / std) ** 2) if offset else stats.chi2(size)
    return Demand(f"sqrt({text})", lambda c: squares.sf(np.clip(c / std, 0, 30) ** 2), std)


def jump(draft: Draft) -> Demand:
    """A further load that is seldom there."""
    usual, chance = load(draft), draft.between(1e-3, 0.2)
    size = short(usual.spread * draft.between(1, 4))
    switch = draft.random("U", {"dist": "uniform", "low": 0, "high": 1})
    return Demand(
        f"({usual.text} + where({switch} < {chance}, {size}, 0))",
        lambda c: (1 - chance) * usual.above(c) + chance * usual.above(c - size),
        usual.spread,
    )


def envelope(draft: Draft) -> Demand:
    """The greater or the lesser of two loads with unlike tails."""
    mean, covs = draft.unit(), (draft.between(0.08, 0.35), draft.between(0.08, 0.35))
    (first, a), (second, b) = (draft.variable("S", draft.choose(LOADS), mean, cov) for cov in covs)
    if draft.choose([True, False]):
        return Demand(f"min({first}, {second})", lambda c: a.above(c) * b.above(c), mean / 5)
    return Demand(
        f"max({first}, {second})", lambda c: a.above(c) + a.below(c) * b.above(c), mean / 5
    )


Maker = Callable[[Draft], Demand]
SMOOTH: tuple[Maker, ...] = (load, weakness, load_over_strength, normal_sum, lognormal_product)
CURVED: tuple[Maker, ...] = (two_loads, exponential_sum, parabola, saddle, resultant)
KINKED: tuple[Maker, ...] = (magnitude, jump, envelope)
ALL = (*SMOOTH, *CURVED, *KINKED)

# Ways to write that a demand exceeds a positive capacity.
PLAIN = ("{d} > {c}", "{c} - {d} <= 0")
RATIOS = ("{d}/({c}) > 1", "({d}/({c}))^3 >= 1")
PLATEAUS = (
    "max({c} - {d}, 0) <= 0",
    "max({d} - {c}, 0) > 0",
    "min({d}, {c}) >= {c}",
    "where({d} > {c}, 1, 0) >= 1",
)
