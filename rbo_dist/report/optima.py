"""What a search from many starts found: its distinct optima, and its best checked design."""

from collections import Counter

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.report import wording
from rbo_dist.report.study import SAME_COST, Cells, Check, Study, as_number
from rbo_dist.report.tables import Table, from_rows

_SAME_DESIGN = 0.02  # looser than the cost, which is flat near an optimum
_NEAR_BEST = 0.001  # starts share their samples, so their costs can agree this well
# A variable that is zero but for rounding has no size of its own to be compared with.
_LEAST_SCALE = 1e-3
_SHARES = ("converged", "near cheapest")
_PICKS = {
    "best": "Best: the cheapest converged design whose check is neither missed nor too coarse.",
    "cheapest met": "Cheapest met: the cheapest whose check's whole interval is within the target.",
    "NONE": "NONE: no start converged to a design that passed its check; this is the nearest.",
}


def searches(study: Study) -> list[tuple[int, Cells]]:
    """For each combination of the other axes that an optimizer ran: its leader and its starts."""
    if "start" not in study.axes or not study.optimized.any():
        return []
    pairs = zip(study.leaders.tolist(), study.groups("start"), strict=True)
    estimated = study.converged & ~study.optimized
    return [(leader, starts) for leader, starts in pairs if not estimated[starts].any()]


def distinct_optima(study: Study, starts: Cells) -> list[Cells]:
    """The converged runs by the optimum that they reached. Both are in order of cost."""
    cost, design = study.values("cost"), study.values("design", "variable")
    left = starts[study.converged[starts]]
    left = left[np.argsort(cost[left], kind="stable")]
    if not left.size:
        return []
    own = np.isfinite(design[left[0]])
    points = np.column_stack([cost[left], design[left][:, own]])
    sizes = np.abs(points).max(axis=0)
    widths = _widths(study, left[0])[own]
    scales = np.fmax(np.fmin(sizes[1:], widths), _LEAST_SCALE * widths)
    # Neighbouring values of a discrete variable are different designs, however near.
    entries = [study.declared("design", name, left[0]) for name in study.labels("variable")]
    scales[np.array([bool(e.keys() & {"step", "values", "catalogue"}) for e in entries])[own]] = 0.0
    optima = []
    while left.size:
        cost_scale = max(abs(points[0, 0]), _LEAST_SCALE * sizes[0])
        reach = np.append(SAME_COST * cost_scale, _SAME_DESIGN * scales)
        same = (np.abs(points - points[0]) <= reach).all(axis=1)
        same[0] = True
        optima.append(left[same])
        left, points = left[~same], points[~same]
    return optima


def best_table(study: Study) -> Table:
    axes, cost, rows = study.other_axes("start"), study.values("cost"), []
    for leader, starts in searches(study):
        converged = starts[study.converged[starts]]
        least = cost[converged].min(initial=np.inf)
        near = np.sum(cost[converged] - least <= _NEAR_BEST * abs(least))
        picks = {"best" if study.passed[leader] else "NONE": leader}
        met = converged[study.checks[converged] == Check.MET]
        if met.size and study.checks[leader] != Check.MET:
            picks["cheapest met"] = int(met[np.argmin(cost[met])])
        for pick, cell in picks.items():
            shares = (wording.percent(count / starts.size) for count in (converged.size, near))
            rows.append(
                study.place(cell, axes)
                | {
                    heading: share * (cell == leader)
                    for heading, share in zip(_SHARES, shares, strict=True)
                }
                | {"pick": pick, "start": study.place(cell, ["start"])["start"]}
                | {"status": "" if study.converged[cell] else str(study.status[cell])}
                | wording.checked_cells(study, cell)
            )
    notes = [text for pick, text in _PICKS.items() if any(row["pick"] == pick for row in rows)]
    if any(study.setting("confidence", leader) for leader, _ in searches(study)):
        notes.append(
            f"With confidence, best is the middle one of those within {SAME_COST:.1%} of that "
            "cost, since the very cheapest had the luckiest samples."
        )
    notes.append(f"Near cheapest: starts that converged within {_NEAR_BEST:.1%} of the least cost.")
    title = f"The best checked design of {len(study.axes.get('start', ())):,} starts"
    return from_rows("best", title, rows, notes)


def optima_table(study: Study, most: int | None = None) -> Table:
    """With `most`, the dearer optima of each search share one row."""
    axes, rows = study.other_axes("start"), []
    for leader, starts in searches(study):
        optima = distinct_optima(study, starts)
        listed = optima if most is None or len(optima) <= most + 1 else optima[:most]
        blank = dict.fromkeys(wording.checked_cells(study, leader), "")
        entries = [
            (str(rank), members.size, wording.checked_cells(study, members[0]))
            for rank, members in enumerate(listed, start=1)
        ]
        if rest := optima[len(listed) :]:
            entries.append((f"{len(rest):,} dearer", sum(map(len, rest)), blank))
        others = Counter(study.status[starts[~study.converged[starts]]].tolist())
        entries += [(status, count, blank) for status, count in others.items()]
        place = study.place(leader, axes)
        for name, count, cells in entries:
            share = wording.percent(count / starts.size)
            rows.append(place | {"optimum": name, "starts": f"{count:,}", "share": share} | cells)
    note = (
        f"Starts share an optimum if within {SAME_COST:.1%} in cost and {_SAME_DESIGN:.0%} in "
        "each variable of its cheapest run, which is shown."
    )
    return from_rows("optima", "Distinct optima, and the share of starts at each", rows, [note])


def _widths(study: Study, cell: int) -> Floats:
    """Between each variable's bounds; NaN where they are expressions."""
    bounds = [
        [as_number(end) for end in study.declared("design", name, cell).get("bounds", (None, None))]
        for name in study.labels("variable")
    ]
    return np.diff(bounds, axis=1)[:, 0]
