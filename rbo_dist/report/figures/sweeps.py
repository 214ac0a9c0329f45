"""Results along one axis of a sweep, and over two."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rbo_dist.arrays import Floats
from rbo_dist.report.figures import is_quantity, style
from rbo_dist.report.findings import target_axis
from rbo_dist.report.study import SAMPLING_AXES, Cells, Study, axis_text
from rbo_dist.report.wording import probability_name

# More names, or error bars, would overlap.
_MOST_NAMED_TICKS = 16
_MOST_INTERVALS = 60


def along(study: Study, axis: str) -> tuple[Figure, str]:
    cells = study.leaders
    designs = bool(study.optimized.any())
    quantities = ["cost"] * (designs and axis != "problem") + ["probability"]
    quantities += ["evaluations"] * (axis in ("method", "problem"))
    pooled = [*SAMPLING_AXES, *["start"] * designs]
    others = study.other_axes(axis, "problem", *pooled)
    rows, omitted = style.arrange(study, cells, others, apart=axis != "problem")
    figure, grid = style.panels(len(rows), len(quantities))
    for (title, lines), row in zip(rows, grid, strict=True):
        for quantity, panel in zip(quantities, row, strict=True):
            _fill(panel, study, axis, quantity, lines)
        row[0].set_title(title)
    style.add_legend(figure)
    name = ", ".join(map(style.axis_name, study.keys([axis])))
    shown = {"probability": "failure probability"}
    caption = f"{' and '.join(shown.get(q, q) for q in quantities).capitalize()} by {name}."
    caption = caption.replace(" and ", ", ", len(quantities) - 2)
    if axis == target_axis(study):
        caption = "The cost of reliability, and the check of each design against its target."
    if any(panel.containers for panel in grid.flat):
        caption += " Bars are 95% intervals."
    if is_quantity(study, axis) and set(SAMPLING_AXES) & set(study.axes):
        caption += " Lines join the medians over sample sets."
    if designs and "start" in study.axes:
        caption += " Each point is the best checked design of its starts."
    if any(p.get_yscale() == "log" for p in grid.flat) and (study.probability[0, cells] == 0).any():
        caption += " A probability of zero has no place on a log scale."
    if lost := np.isin(study.status[cells], ["failed", "pending"]).sum():
        caption += f" Left out as failed or pending: {lost:,}."
    return figure, caption + omitted


def _fill(panel: Axes, study: Study, axis: str, quantity: str, lines: list[style.Series]) -> None:
    joined = is_quantity(study, axis)
    places = np.array(study.axes[axis] if joined else range(len(study.axes[axis])), dtype=float)
    x = places[study.positions[axis]]
    shown = np.concatenate([line.cells for line in lines])
    ends, levels, name = probabilities(study, shown)
    y = ends[0] if quantity == "probability" else study.values(quantity)
    if quantity == "cost":
        y = np.where(study.optimized, y, np.nan)
    for index, label, cells in lines:
        shifted = x if joined else x + 0.5 * ((index + 0.5) / len(lines) - 0.5)
        mark(panel, study, cells[np.isfinite(y[cells])], shifted, y, index, label)
        if joined:
            reached = _if_converged(study, y)[cells]
            _join(panel, places, study.positions[axis][cells], reached, index)
        if quantity == "probability" and cells.size <= _MOST_INTERVALS:
            intervals(panel, shifted[cells], ends[:, cells], style.COLOURS[index])
    _label_axis(panel, study, axis, places)
    panel.set_ylabel(name if quantity == "probability" else quantity)
    if quantity == "probability":
        drawn = targets(panel, x[shown], levels[shown], joined)
        style.scale_widely(
            panel, np.append(ends[:, shown] if panel.containers else y[shown], drawn)
        )
    elif quantity == "evaluations":
        style.scale_widely(panel, y[shown])
        if panel.get_yscale() == "linear":
            panel.set_ylim(0, 1.05 * panel.get_ylim()[1])


def probabilities(study: Study, shown: Cells) -> tuple[Floats, Floats, str]:
    """Values with their intervals, targets, and their name."""
    levels, name = _comparable_levels(study), probability_name(study, shown)
    known = shown[np.isfinite(study.probability[0, shown])]
    # Across targets decades apart, a miss by a fifth would hide under its marker.
    if known.size and study.optimized[known].all() and np.ptp(levels[known]) > 0:
        return study.probability / levels, np.ones(study.count), f"{name} / target"
    return study.probability, levels, name


def _if_converged(study: Study, values: Floats) -> Floats:
    return np.where(study.converged, values, np.nan)


def mark(
    panel: Axes, study: Study, cells: Cells, x: Floats, y: Floats, index: int, label: str
) -> None:
    colour, crowded = style.COLOURS[index], cells.size > _MOST_INTERVALS
    common: dict[str, Any] = {"linestyle": "", "rasterized": cells.size > style.MOST_VECTOR_MARKS}
    own: dict[str, Any] = dict(
        common, marker=style.MARKERS[index], color=colour, ms=1.5 if crowded else 4
    )
    good, bad = cells[study.converged[cells]], cells[~study.converged[cells]]
    panel.plot(x[good], y[good], label=label or None, **own)
    if bad.size:
        panel.plot(x[bad], y[bad], markerfacecolor="white", **own)
        panel.plot([], [], "o", color=style.GREY, mfc="white", label="infeasible or not converged")
    if (missed := cells[study.missed[cells]]).size:
        cross: dict[str, Any] = dict(common, marker="x", color=style.RED, ms=3 if crowded else 8)
        panel.plot(x[missed], y[missed], label="misses its target", **cross)


def _join(panel: Axes, places: Floats, positions: Cells, y: Floats, index: int) -> None:
    """The line breaks where no run converged."""
    table = y[np.argsort(positions, kind="stable")].reshape(places.size, -1)
    known, medians = np.isfinite(table).any(axis=1), np.full(places.size, np.nan)
    medians[known] = np.nanmedian(table[known], axis=1)
    order = np.argsort(places)
    panel.plot(places[order], medians[order], color=style.COLOURS[index], zorder=1.9)


def intervals(panel: Axes, x: Floats, ends: Floats, colour: str) -> None:
    if (known := np.isfinite(ends).all(axis=0)).any():
        value, low, high = ends[:, known]
        reach = np.maximum([value - low, high - value], 0)
        panel.errorbar(x[known], value, reach, fmt="none", ecolor=colour, elinewidth=0.8, capsize=2)


def _comparable_levels(study: Study) -> Floats:
    """A conventional probability must not be drawn against a buffered target."""
    return np.where((study.kinds == "buffered_pf") == study.buffered, study.levels, np.nan)


def targets(panel: Axes, x: Floats, levels: Floats, joined: bool) -> Floats:
    points = np.unique(np.column_stack([x, levels])[np.isfinite(levels)], axis=0)
    distinct = np.unique(points[:, 1])
    line: dict[str, Any] = {"color": style.GREY, "linewidth": 0.8, "label": "target", "zorder": 1}
    if len(points) == distinct.size * np.unique(points[:, 0]).size:
        for level in distinct:
            panel.axhline(level, linestyle="--", **line)
    elif joined and len(points) == np.unique(points[:, 0]).size:
        panel.plot(*points.T, linestyle="--", **line)
    else:
        panel.plot(*points.T, linestyle="", marker="_", markersize=22, **line)
    return distinct


def _label_axis(panel: Axes, study: Study, axis: str, places: Floats) -> None:
    panel.set_xlabel(style.shorten(", ".join(map(style.axis_name, study.keys([axis])))))
    if is_quantity(study, axis):
        if _is_geometric(places):
            panel.set_xscale("log")
            style.label_powers(panel.xaxis, places)
        if axis == target_axis(study):
            kinds = set(study.kinds.tolist())
            if len(kinds) == 1:
                panel.set_xlabel(f"target {study.kinds[0].replace('_', ' ')}")
            if "beta" not in kinds:
                panel.invert_xaxis()  # so that safer lies to the right
        return
    values = study.axes[axis]
    if axis == "problem":
        values = [study.problem_name(cell) for cell in study.groups(axis)[0]]
    elif axis in study.linked:
        values = [", ".join(study.place(c, [axis], ".4g").values()) for c in study.groups(axis)[0]]
    ticks = range(0, len(values), -(-len(values) // _MOST_NAMED_TICKS))
    names = [style.shorten(axis_text(values[tick]), 24) for tick in ticks]
    slanted: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
    panel.set_xticks(ticks, names, **(slanted if sum(map(len, names)) > 22 else {}))
    panel.set_xlim(-0.6, len(values) - 0.4)
    panel.grid(False, axis="x")


def _is_geometric(places: Floats) -> bool:
    """Values that were stepped evenly belong on an even scale, however far they reach."""
    steps = np.diff(np.sort(places))
    even = steps.size > 1 and steps.max() < 1.5 * steps.min()
    return style.spans_decades(places, factor=9) and not even


def surface(study: Study, first: str, second: str) -> tuple[Figure, str]:
    """Cost, or for estimates the probability, over a sweep of two axes."""
    designs = bool(study.optimized.any())
    x, y = (np.array(study.axes[axis], dtype=float) for axis in (first, second))
    cells = study.groups(first, second).reshape(x.size, y.size)[np.ix_(x.argsort(), y.argsort())].T
    x, y = np.sort(x), np.sort(y)
    values = _if_converged(study, study.values("cost") if designs else study.probability[0])[cells]
    name = "cost" if designs else probability_name(study, study.cells)
    caption = f"The {name} over both axes. Blank: no converged run"
    figure, ((panel,),) = style.panels(1, 1, height=3.0)
    logarithmic = not designs and style.spans_decades(values[values > 0])
    norm = LogNorm() if logarithmic else None
    mesh = panel.pcolormesh(x, y, values, norm=norm, shading="nearest", rasterized=True)
    bar = figure.colorbar(mesh, label=name)
    if logarithmic:
        style.label_powers(bar.ax.yaxis, values)
        caption += ", or a probability of zero"
    excess = values - _comparable_levels(study)[cells]
    if not designs and (excess < 0).any() and (excess > 0).any():
        panel.contour(x, y, excess, levels=[0], colors="white", linewidths=1.4)
        caption += ". The white line is the target"
    if (missed := study.missed[cells]).any():
        rows, columns = np.nonzero(missed)
        panel.plot(x[columns], y[rows], "x", color=style.RED, markersize=3, rasterized=True)
        caption += ". Crosses miss their target"
    for side, axis, places in (("x", first, x), ("y", second, y)):
        panel.set(**{f"{side}label": style.shorten(style.axis_name(axis))})
        getattr(panel, f"{side}axis").set_major_locator(MaxNLocator(6))
        if _is_geometric(places):
            panel.set(**{f"{side}scale": "log", f"{side}lim": (places[0], places[-1])})
            style.label_powers(getattr(panel, f"{side}axis"), places)
    panel.grid(False)
    return figure, f"{caption}."
