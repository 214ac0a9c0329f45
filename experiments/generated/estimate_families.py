"""Families of problems without a design, each with its exact failure probability."""

from collections.abc import Callable, Sequence
from functools import partial

import demands
import numpy as np
from demands import PLAIN, PLATEAUS, RATIOS, Maker
from draft import LOADS, POSITIVE, Draft, Truth, short
from exact import NODES, WEIGHTS, CutSets, solve_falling, system_probability


def one_mode(makers: Sequence[Maker], forms: Sequence[str], draft: Draft) -> Truth:
    demand = draft.choose(makers)(draft)
    capacity = short(demand.capacity(draft.level))
    draft.mode(draft.choose(forms).format(d=demand.text, c=capacity))
    return Truth(float(demand.above(capacity)))


def _members(draft: Draft, cut_sets: CutSets, size: int) -> tuple[list[tuple[str, float]], Truth]:
    """Independent demands with their capacities. The cut sets are within a decade or so."""
    members, chances = [], []
    for member in range(size):
        demand = draft.choose(demands.ALL)(draft)
        fewest = min(len(cut) for cut in cut_sets if member in cut)
        level = (draft.level / len(cut_sets)) ** (1 / fewest) * draft.between(0.3, 2)
        capacity = short(demand.capacity(min(level, 0.5)))
        members.append((demand.text, capacity))
        chances.append(demand.above(capacity))
    return members, Truth(float(system_probability(cut_sets, size)(chances)))


def _layout(draft: Draft, layout: str) -> tuple[CutSets, int]:
    size = draft.count(*{"series": (2, 7), "parallel": (2, 4), "mixed": (3, 6)}[layout])
    return draft.cut_sets(layout, size), size


def system(layout: str, draft: Draft) -> Truth:
    cut_sets, size = _layout(draft, layout)
    members, truth = _members(draft, cut_sets, size)
    forms = (*PLAIN, *PLAIN, *RATIOS, draft.choose(PLATEAUS))
    draft.connect([draft.mode(draft.choose(forms).format(d=d, c=c)) for d, c in members], cut_sets)
    return truth


def one_formula(draft: Draft) -> Truth:
    """A whole system as max and min of margins in unlike units."""
    cut_sets, size = _layout(draft, draft.choose(["series", "series", "parallel", "mixed"]))
    members, truth = _members(draft, cut_sets, size)

    def fold(function: str, terms: Sequence[str]) -> str:
        return f"{function}({', '.join(terms)})" if terms[1:] else terms[0]

    margins = [f"{demand} - {capacity}" for demand, capacity in members]
    worst = fold("max", [fold("min", [margins[member] for member in cut]) for cut in cut_sets])
    draft.mode(draft.choose(["{} > 0", "-3*({}) <= 0", "max({}, 0) > 0"]).format(worst))
    return truth


def shared_load(draft: Draft) -> Truth:
    """Members that depend on each other through one load."""
    cut_sets, size = _layout(draft, draft.choose(["series", "parallel", "mixed"]))
    mean = draft.unit()
    load, own = draft.variable("S", draft.choose(LOADS), mean, draft.between(0.1, 0.35))
    units = [draft.unit() for _ in range(size)]
    strengths = [
        draft.variable("R", draft.choose(POSITIVE), unit, draft.between(0.07, 0.2))
        for unit in units
    ]
    areas = np.array([mean / unit * draft.between(0.9, 1.1) for unit in units])
    combined, loads = system_probability(cut_sets, size), own.at(NODES)

    def pf(areas: Sequence[float]) -> float:
        pairs = zip(strengths, areas, strict=True)
        return float(combined([law.below(loads / area) for (_, law), area in pairs]) @ WEIGHTS)

    chosen = [short(a) for a in areas * solve_falling(lambda k: pf(k * areas), draft.level, 1.0)]
    pairs = zip(strengths, chosen, strict=True)
    draft.connect([draft.mode(f"{load}/{area} > {name}") for (name, _), area in pairs], cut_sets)
    return Truth(pf(chosen))


def band(draft: Draft) -> Truth:
    """Failure within a narrow range, as at a resonance, beside an ordinary mode."""
    inner, outer = demands.load(draft), draft.choose(demands.SMOOTH)(draft)
    beyond = min(draft.level * draft.between(1, 30), 0.5)
    low, high = inner.capacity(beyond), inner.capacity(beyond - draft.level / 2)
    draft.mode(f"abs({inner.text} - {(low + high) / 2}) < {(high - low) / 2}")
    capacity = short(outer.capacity(draft.level / 2))
    draft.mode(f"{outer.text} > {capacity}")
    first, second = draft.level / 2, float(outer.above(capacity))
    return Truth(first + second - first * second)


FAMILIES: dict[str, Callable[[Draft], Truth]] = {
    "smooth": partial(one_mode, demands.SMOOTH, PLAIN + RATIOS),
    "curved": partial(one_mode, demands.CURVED, PLAIN + RATIOS),
    "kinked": partial(one_mode, demands.KINKED, PLAIN + RATIOS),
    "plateau": partial(one_mode, demands.ALL, PLATEAUS),
    "series": partial(system, "series"),
    "parallel": partial(system, "parallel"),
    "mixed": partial(system, "mixed"),
    "one_formula": one_formula,
    "shared_load": shared_load,
    "band": band,
}
