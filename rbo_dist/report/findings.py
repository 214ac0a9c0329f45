"""Tables that sum up a study: the cost of reliability, the spread, and where the risk lies."""

import numpy as np

from rbo_dist.fields import declared_name
from rbo_dist.report import wording
from rbo_dist.report.study import SAMPLING_AXES, TARGET_KINDS, Study
from rbo_dist.report.tables import Table, from_rows, number

_TARGET_AXES = ("target", *(f"problem.target.{kind}" for kind in TARGET_KINDS))


def target_axis(study: Study) -> str | None:
    """The axis along which designs were sought for several levels of the target."""
    swept = (axis for axis in _TARGET_AXES if len(study.axes.get(axis, ())) > 1)
    return next(swept, None) if study.optimized.any() else None


def reliability_cost_table(study: Study) -> Table:
    axis, cost, rows = target_axis(study), study.values("cost"), []
    axes = [*study.other_axes("start", axis), axis] if axis else []
    estimated = study.converged & ~study.optimized
    for group in study.groups(axis, "start") if axis else ():
        if estimated[group].any():
            continue
        curve = group[np.isin(group, study.leaders)] if "start" in study.axes else group
        curve = curve[np.argsort(-study.levels[curve], kind="stable")]
        base = next((cost[cell] for cell in curve if study.converged[cell]), np.nan)
        for cell in curve:
            cells = wording.checked_cells(study, cell)
            extra = (cost[cell] - base) / abs(base) if study.converged[cell] and base else np.nan
            rows.append(
                study.place(cell, axes)
                | {"status": str(study.status[cell]), "cost": cells["cost"]}
                | {"extra cost": number(extra, "+.1%"), **cells}
            )
    notes = ["Extra cost: over the converged design for the loosest target."]
    notes += ["Each row is the best checked design of its starts."] * ("start" in study.axes)
    return from_rows("cost_of_reliability", "The cost of reliability", rows, notes)


def spread_table(study: Study) -> Table:
    """How far the answer moves from one set of samples to the next."""
    across = [axis for axis in SAMPLING_AXES if len(study.axes.get(axis, ())) > 1]
    searched = ["start"] if study.optimized.any() else []
    axes, rows = study.other_axes(*across, *searched), []
    is_leader = np.zeros(study.count, dtype=bool)
    is_leader[study.leaders] = True
    for group in study.groups(*across, *searched) if across else ():
        sets = group[is_leader[group]]
        used = sets[study.converged[sets]]
        designs = study.optimized[used].any()
        values = (study.values("cost") if designs else study.probability[0])[used]
        form, statistics = ".6g" if designs else ".3e", np.full(4, np.nan)
        if values.size:
            deviation = values.std(ddof=1) if values.size > 1 else np.nan
            statistics = np.array([np.median(values), values.min(), values.max(), deviation])
        rows.append(
            study.place(group[0], axes)
            | {
                "of": "cost"
                if designs
                else wording.probability_name(study, used) * bool(used.size),
                "converged": f"{used.size:,} of {sets.size:,}",
                "median": number(statistics[0], form),
                "least": number(statistics[1], form),
                "most": number(statistics[2], form),
                "std": number(statistics[3], ".3g" if designs else ".2e"),
                "missed the target": f"{study.missed[used].sum():,}" if designs else "",
            }
        )
    notes = ["Over the converged runs."]
    if searched and "start" in study.axes:
        notes.append("Each sample set counts once, with the best checked design of its starts.")
    return from_rows("spread", "The spread over sample sets", rows, notes)


def risk_table(study: Study) -> Table:
    """For one run, each cut set's share. For many, the largest shares and the active bounds."""
    if not study.axes:
        shares = wording.cut_set_shares(study, 0)
        carrying = [[name, wording.percent(share)] for name, share in shares.items() if share > 0]
        idle = len(shares) - len(carrying)
        notes = ["Shares are estimates, with no interval."]
        notes += [f"Cut sets in which no failure was seen: {idle:,}."] * bool(idle)
        rows = carrying if len(shares) > 1 else []
        return Table(
            "risk", "Cut sets that carry the risk", ["cut set", "share of pf"], rows, notes
        )
    stored = np.hstack(
        [study.values("cut_set_share", "cut_set"), study.values("active_bound", "variable")]
    )
    telling = study.leaders[np.isfinite(stored[study.leaders]).any(axis=1)]
    cells = {cell: wording.risk_cells(study, cell) for cell in telling.tolist()}
    if len(study.labels("cut_set")) < 2:
        cells = {cell: {"at a bound": own["at a bound"]} for cell, own in cells.items()}
    lines = [
        study.place(cell, study.axes) | own for cell, own in cells.items() if any(own.values())
    ]
    return from_rows("risk", "Active bounds, and cut sets that carry the risk", lines)


def mode_table(study: Study) -> Table:
    """Of a single run whose modes have targets of their own, as earlier releases stored it."""
    headings = {
        "mode_pf": "pf",
        "mode_buffered_pf": "buffered pf",
        "mode_verified_pf": "checked pf",
        "mode_verified_buffered_pf": "checked buffered pf",
    }
    targets = wording.mode_targets(study, 0)
    rows = [
        {"mode": mode}
        | {text: number(study.values(n, "mode")[0, i], ".3e") for n, text in headings.items()}
        for i, mode in enumerate([] if study.axes else study.labels("mode"))
    ]
    known = [row for row in rows if any(row[text] != "-" for text in headings.values())]
    heading = f"target {study.kinds[0].replace('_', ' ')}"
    known = [row | {heading: targets.get(row["mode"], "")} for row in known]
    unseen = any("0" in row.values() for row in known)
    notes = ["0: no sample failed, which does not show that the mode cannot fail."] * unseen
    return from_rows("modes", "Each failure mode", known, notes)


def chosen_rows_table(study: Study) -> Table:
    """The numbers of each catalogue row that a run has chosen, or was given."""
    rows: dict[tuple[str, ...], None] = {}
    if study.has("choice_values", "variable"):
        texts = study.dataset["choice_values"].values.reshape(study.count, -1)
        for cell in study.leaders.tolist():
            own = dict(zip(study.labels("variable"), texts[cell].tolist(), strict=True))
            chosen = study.choice(cell).items()
            rows |= {(declared_name(name), row, own[name]): None for name, row in chosen}
    return Table(
        "chosen_rows", "The catalogue rows, as read", ["variable", "row", "values"], [*rows]
    )
