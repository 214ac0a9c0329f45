"""Families of designs against one demand, each with its global optimum."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import demands
import numpy as np
from demands import PLAIN, PLATEAUS, RATIOS, Maker
from draft import Draft, Truth, short
from exact import Array, buffered, cheapest, cheapest_on_a_line, log_ratio, superquantile
from scipy import special, stats


@dataclass(frozen=True)
class Section:
    """A capacity of the design, with the cheapest design that gives the capacity needed."""

    text: str
    capacity: Callable[[Array], float]
    optimum: Sequence[float]
    cost: float
    may_vanish: bool = True


def _power(draft: Draft, needed: float) -> Section:
    power, size = draft.choose([1, 2, 3]), draft.unit()
    factor = short(needed / size**power)
    best = (needed / factor) ** (1 / power)
    bounds, price = draft.bounds_around(best, best), draft.unit()
    name, growth = draft.design(bounds), draft.choose([1, min(power, 2)])
    draft.content["cost"] = f"{price}*{name}^{growth}"
    text, cost = f"{factor}*{name}^{power}", price * best**growth
    return Section(text, lambda x: factor * x[0] ** power, [best], cost, bounds[0] == 0)


def _rectangle(draft: Draft, needed: float) -> Section:
    """Depth is the cheaper way to carry a moment, until a constraint stops it."""
    ratio, size = draft.between(1.5, 4), draft.between(0.01, 500)
    factor = short(needed / (ratio**2 * size**3))
    width = (needed / (factor * ratio**2)) ** (1 / 3)
    best = [width, ratio * width]
    b, h = (draft.design(draft.bounds_around(x, x, allows_zero=False)) for x in best)
    limit = draft.choose(["{h} <= {r}*{b}", "{h}/{b} <= {r}", "{h} == {r}*{b}"])
    draft.content |= {"cost": f"{b}*{h}", "constraints": [limit.format(b=b, h=h, r=ratio)]}
    text = f"{factor}*{b}*{h}^2"
    return Section(text, lambda x: factor * x[0] * x[1] ** 2, best, math.prod(best), False)


def _pair(function: str, draft: Draft, needed: float) -> Section:
    """The weaker of two parts, at a kink; or the stronger, with an optimum for each."""
    factors = np.array([short(needed / draft.unit()) for _ in "ab"])
    enough = needed / factors
    prices = np.array([short(draft.between(1, 3) / x) for x in enough])
    bounds = np.array([draft.bounds_around(x, x) for x in enough])
    names = [draft.design(own.tolist()) for own in bounds]
    draft.content["cost"] = " + ".join(f"{p}*{n}" for p, n in zip(prices, names, strict=True))
    text = ", ".join(f"{factor}*{name}" for factor, name in zip(factors, names, strict=True))
    alone = [np.where(np.arange(2) == i, enough, bounds[:, 0]) for i in range(2)]
    best = enough if function == "min" else min(alone, key=lambda x: prices @ x)
    pick = min if function == "min" else max
    return Section(f"{function}({text})", lambda x: pick(factors * x), best, float(prices @ best))


def sized(
    makers: Sequence[Maker],
    sections: Sequence[Callable[[Draft, float], Section]],
    forms: Sequence[str],
    draft: Draft,
) -> Truth:
    demand = draft.choose(makers)(draft)
    is_smooth = forms != PLATEAUS
    kind = draft.target("pf", *["buffered_pf"] * is_smooth, *["beta"] * demand.is_flat)
    is_buffered = kind == "buffered_pf"
    needed = demand.capacity(draft.level)
    if is_buffered:
        needed = superquantile(demand.above, draft.level, demand.spread)
    section = draft.choose(sections)(draft, needed)
    # A buffered probability depends on how the mode is written, and 0/0 is undefined.
    if is_buffered or (section.may_vanish and is_smooth):
        forms = PLAIN
    draft.mode(draft.choose(forms).format(d=demand.text, c=section.text))

    def probability(x: Array) -> float:
        capacity = section.capacity(x)
        if is_buffered:
            return buffered(lambda g: demand.above(capacity + g), demand.spread)
        return float(demand.above(capacity))

    return Truth(cost=section.cost, optimum=section.optimum, probability=probability)


def _normal_margin(kind: str, level: float) -> tuple[float, Callable[[float], float]]:
    """The index that a normal limit state needs, and the target's probability at any index."""
    if kind != "buffered_pf":
        return -special.ndtri(level), lambda beta: float(special.ndtr(-beta))
    needed = stats.norm.pdf(special.ndtri(level)) / level
    return needed, lambda beta: buffered(lambda g: special.ndtr(-beta - g), 1.0)


def tolerances(draft: Draft) -> Truth:
    """The design is the scatter of parts in a stack, and a tight part is dear."""
    beta, chance = _normal_margin(draft.target("pf", "buffered_pf", "beta"), draft.level)
    gap = draft.unit()
    prices = np.array([draft.between(1, 30) for _ in range(draft.count(2, 5))])
    best = np.cbrt(prices) * gap / (beta * np.linalg.norm(np.cbrt(prices)))
    names = [draft.design(draft.bounds_around(x, x, allows_zero=False)) for x in best]
    draft.mode(f"{' + '.join(draft.normal(0, name) for name in names)} > {gap}")
    draft.content["cost"] = " + ".join(f"{p}/{n}" for p, n in zip(prices, names, strict=True))
    return Truth(
        cost=float(np.sum(prices / best)),
        optimum=best,
        probability=lambda x: chance(gap / np.linalg.norm(x)),
    )


def bundle(draft: Draft) -> Truth:
    """Bars of correlated strength share a load. The dearest may be worth nothing."""
    beta, chance = _normal_margin(draft.target("pf", "buffered_pf", "beta"), draft.level)
    size, load = draft.count(2, 4), draft.unit()
    means = np.array([draft.unit() for _ in range(size)])
    stds = np.array([short(mean * draft.between(0.05, 0.13)) for mean in means])
    strengths = [draft.normal(*pair) for pair in zip(means.tolist(), stds.tolist(), strict=True)]
    covariance = draft.correlate(strengths) * np.outer(stds, stds)
    scatter, scale = short(load * draft.between(0.1, 0.3)), load / means
    prices = np.array([short(draft.between(1, 1.4) / x) for x in scale])
    bounds = np.array([[0, short(x * draft.between(8, 100))] for x in scale])
    names = [draft.design(own.tolist()) for own in bounds]
    carried = " + ".join(f"{x}*{r}" for x, r in zip(names, strengths, strict=True))
    draft.mode(f"{draft.normal(load, scatter)} > {carried}")
    draft.content["cost"] = " + ".join(f"{p}*{n}" for p, n in zip(prices, names, strict=True))

    def index(x: Array) -> float:
        return (means @ x - load) / math.sqrt(x @ covariance @ x + scatter**2)

    # A cone constraint, so the problem is convex.
    starts = [scale, 3 * scale]
    best = cheapest(lambda x: prices @ x, lambda x: beta - index(x), starts, bounds, scale)
    return Truth(cost=float(prices @ best), optimum=best, probability=lambda x: chance(index(x)))


def resonance(draft: Draft) -> Truth:
    """A frequency must keep away from a random one, on either side: two optima."""
    draft.target("pf")
    mean, cov = draft.unit(), draft.between(0.03, 0.08)
    name, own = draft.variable("F", draft.choose(["normal", "lognormal", "gamma"]), mean, cov)
    width = short(mean * draft.between(0.04, 0.1))
    liked = short(mean * (1 + draft.choose([-1, 1]) * draft.between(0.02, 0.08)))
    bounds = [short(mean * draft.between(0.05, 0.3)), short(mean * draft.between(1.8, 4))]
    w = draft.design(bounds)
    forms = ["abs({f} - {w}) < {h}", "({f} - {w})^2 <= {h}^2"]
    draft.mode(draft.choose(forms).format(f=name, w=w, h=width))
    draft.content["cost"] = f"1 + 5*({w}/{liked} - 1)^2"

    def cost(x: float) -> float:
        return 1 + 5 * (x / liked - 1) ** 2

    def pf(x: float) -> float:
        tail = own.above if x > mean else own.below
        return float(abs(tail(x - width) - tail(x + width)))

    best = cheapest_on_a_line(cost, lambda x: log_ratio(pf(x), draft.level), *bounds)
    return Truth(cost=cost(best), optimum=[best], probability=lambda x: pf(x[0]))


def valley(draft: Draft) -> Truth:
    """The capacity dips, and rises again towards the cheap end, though not far enough."""
    draft.target("pf")
    demand = draft.choose(demands.SMOOTH)(draft)
    needed, span = demand.capacity(draft.level), draft.unit()
    rise = short(needed * draft.between(0.8, 0.97) / span)
    top = short(needed * draft.between(1.5, 3))
    fall = short((top - needed) / (span * draft.between(0.3, 0.6)))
    name = draft.design([0.0, span])
    draft.mode(f"{demand.text} > max({rise}*{name}, {top} - {fall}*{name})")
    draft.content["cost"] = f"2 - {name}/{span}"
    best = (top - needed) / fall
    return Truth(
        cost=2 - best / span,
        optimum=[best],
        probability=lambda x: float(demand.above(max(rise * x[0], top - fall * x[0]))),
    )


_ORDINARY = PLAIN + RATIOS
FAMILIES: dict[str, Callable[[Draft], Truth]] = {
    "sizing": partial(sized, demands.SMOOTH, [_power], _ORDINARY),
    "regions": partial(sized, demands.CURVED + demands.KINKED, [_power], _ORDINARY),
    "constrained": partial(sized, demands.ALL, [_rectangle], _ORDINARY),
    "weakest_link": partial(sized, demands.SMOOTH, [partial(_pair, "min")], _ORDINARY),
    "either_part": partial(sized, demands.SMOOTH, [partial(_pair, "max")], _ORDINARY),
    "flat_margin": partial(sized, demands.SMOOTH, [_power, _rectangle], PLATEAUS),
    "tolerances": tolerances,
    "bundle": bundle,
    "resonance": resonance,
    "valley": valley,
}
