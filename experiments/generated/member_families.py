"""Families of systems in which each member has a size and a price of its own."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from draft import LOADS, Draft, Truth, law, short
from exact import (
    NODES,
    WEIGHTS,
    Array,
    CutSets,
    buffered,
    cheapest,
    log_ratio,
    path_sets,
    solve_falling,
    system_probability,
)
from scipy import special

_WEAK = 0.3  # a member that fails so often has a size that is hardly worth having


@dataclass(frozen=True)
class Member:
    write: Callable[[str], str]  # adds its variables, and gives its mode for a design variable
    # For a size, the chance that the limit state exceeds each value; only 0 unless it is a margin.
    exceeds: Callable[[float, Array], Array]
    typical: float
    allows_zero: bool = True

    def size(self, level: float) -> float:
        return solve_falling(lambda x: self.exceeds(x, 0.0), level, self.typical)


def _fixed_strength(draft: Draft, load: float) -> Member:
    own = law(draft.choose(LOADS[:-1]), load, draft.between(0.1, 0.3))
    strength = draft.unit()
    return Member(
        lambda x: f"{draft.random('S', own.entry)} > {strength}*{x}",
        lambda x, g: own.above(strength * x + g),
        load / strength,
    )


def _mean_strength(draft: Draft, load: float) -> Member:
    """The design is the mean of a normal strength."""
    scatter, std = short(load * draft.between(0.1, 0.3)), short(load * draft.between(0.05, 0.2))
    return Member(
        lambda x: f"{draft.normal(load, scatter)} > {draft.normal(x, std)}",
        lambda x, g: special.ndtr((load - x - g) / math.hypot(scatter, std)),
        load,
    )


def _lognormal(draft: Draft, load: float) -> Member:
    """A stress against a strength, or a load against a strength whose mean is the design."""
    covs, is_inside = (draft.between(0.1, 0.3), draft.between(0.05, 0.15)), draft.choose([0, 1])
    strength = 1.0 if is_inside else draft.unit()
    shape = math.sqrt(sum(math.log1p(cov**2) for cov in covs))
    median = load / strength * math.hypot(1, covs[1]) / math.hypot(1, covs[0])

    def write(x: str) -> str:
        top = draft.variable("S", "lognormal", load, covs[0])[0]
        entry = {"dist": "lognormal", "mean": x if is_inside else strength, "cov": covs[1]}
        return f"{top}{'' if is_inside else f'/{x}'} > {draft.random('R', entry)}"

    return Member(write, lambda x, _: special.ndtr(np.log(median / x) / shape), median, False)


def _weibull_strength(draft: Draft, load: float) -> Member:
    """The design is the mean of a brittle strength, under a known load."""
    own = law("weibull", 1.0, draft.between(0.05, 0.12))
    return Member(
        lambda x: f"{draft.random('R', own.entry | {'mean': x})} < {load}",
        lambda x, g: own.below((load - g) / x),
        load,
        allows_zero=False,
    )


_MARGINS = (_fixed_strength, _mean_strength, _weibull_strength)


def _priced(draft: Draft, members: Sequence[Member]) -> tuple[list[str], Array, Array]:
    """Writes the design and the cost. Gives the modes, the bounds and the prices."""
    ranges = [(member.size(_WEAK), member.size(draft.level / 10)) for member in members]
    bounds = [draft.bounds_around(*r, m.allows_zero) for r, m in zip(ranges, members, strict=True)]
    names = [draft.design(own) for own in bounds]
    prices = [short(draft.between(1, 5) / member.typical) for member in members]
    draft.content["cost"] = " + ".join(f"{p}*{n}" for p, n in zip(prices, names, strict=True))
    modes = [draft.mode(member.write(name)) for member, name in zip(members, names, strict=True)]
    return modes, np.array(bounds), np.array(prices)


def _best(
    draft: Draft,
    members: Sequence[Member],
    cut_sets: CutSets,
    probability: Callable[[Array], float],
) -> Truth:
    """A local optimum leaves some members idle, so there is a start for each way to stand."""
    modes, bounds, prices = _priced(draft, members)
    draft.connect(modes, cut_sets)
    size = len(members)
    strong = np.array([member.size(draft.level / size) for member in members])
    paths = path_sets(cut_sets, size)
    working = {frozenset(a | b) for a in paths for b in paths} | {frozenset(range(size))}
    starts = [
        np.where([member in own for member in range(size)], strong, bounds[:, 0])
        for own in sorted(working, key=sorted)
    ]
    best = cheapest(
        lambda x: prices @ x,
        lambda x: log_ratio(probability(x), draft.level),
        starts,
        bounds,
        strong,
    )
    return Truth(cost=float(prices @ best), optimum=best, probability=probability)


def _layout(draft: Draft, layout: str) -> tuple[CutSets, int]:
    size = draft.count(*{"series": (1, 5), "parallel": (2, 3), "mixed": (3, 4)}[layout])
    return draft.cut_sets(layout, size), size


def independent(layout: str, draft: Draft) -> Truth:
    cut_sets, size = _layout(draft, layout)
    kind = draft.target("pf", "pf", "buffered_pf", *["beta"] * (layout == "series"))
    unit, combined = draft.unit(), system_probability(cut_sets, size)
    if kind == "buffered_pf":  # which asks for margins in like units
        loads = [short(unit * draft.between(0.7, 1.4)) for _ in range(size)]
        members = [draft.choose(_MARGINS)(draft, load) for load in loads]
    else:
        members = [draft.choose([*_MARGINS, _lognormal])(draft, draft.unit()) for _ in range(size)]

    def probability(x: Array) -> float:
        def exceeds(g: Array) -> Array:
            return combined([m.exceeds(own, g) for m, own in zip(members, x, strict=True)])

        return buffered(exceeds, unit / 5) if kind == "buffered_pf" else float(exceeds(0.0))

    return _best(draft, members, cut_sets, probability)


def under_one_load(draft: Draft) -> Truth:
    draft.target("pf")
    cut_sets, size = _layout(draft, draft.choose(["series", "parallel", "mixed"]))
    mean = draft.unit()
    load, own = draft.variable("S", draft.choose(LOADS[:-1]), mean, draft.between(0.1, 0.3))
    loads, combined = own.at(NODES), system_probability(cut_sets, size)
    strengths = [law("lognormal", draft.unit(), draft.between(0.07, 0.2)) for _ in range(size)]

    def given_load(index: int, area: float) -> Array:
        return strengths[index].below(loads / max(area, 1e-100))

    def member(index: int) -> Member:
        entry = strengths[index].entry
        return Member(
            lambda x: f"{load} > {x}*{draft.random('R', entry)}",
            lambda x, _: given_load(index, x) @ WEIGHTS,
            mean / entry["mean"],
        )

    def probability(x: Array) -> float:
        return float(combined([given_load(*pair) for pair in enumerate(x)]) @ WEIGHTS)

    return _best(draft, [member(index) for index in range(size)], cut_sets, probability)


def each_mode(draft: Draft) -> Truth:
    draft.target("pf", "beta", each=True)
    makers = [*_MARGINS, _lognormal]
    members = [draft.choose(makers)(draft, draft.unit()) for _ in range(draft.count(2, 4))]
    _, _, prices = _priced(draft, members)
    best = np.array([member.size(draft.level) for member in members])

    def probability(x: Array) -> float:
        return max(float(m.exceeds(own, 0.0)) for m, own in zip(members, x, strict=True))

    return Truth(cost=float(prices @ best), optimum=best, probability=probability)


FAMILIES: dict[str, Callable[[Draft], Truth]] = {
    "series_members": partial(independent, "series"),
    "parallel_members": partial(independent, "parallel"),
    "mixed_members": partial(independent, "mixed"),
    "under_one_load": under_one_load,
    "each_mode": each_mode,
}
