"""The figures of one design: importance factors, the margin, and the feasible region."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from rbo_dist.arrays import Floats
from rbo_dist.report import explanation
from rbo_dist.report.figures import style
from rbo_dist.report.figures.style import COLOURS, GREY, RED
from rbo_dist.report.study import Study
from rbo_dist.report.tables import with_unit

_MOST_CUT_SETS, _MOST_VARIABLES = 3, 10  # more bars could not be told apart
_NAME_LENGTH = 24
_FEASIBLE, _BARRED = "#CDEBDD", "#D9D9D9"
_DECADES = 4  # of the probability over its target, that are drawn to either side
_REGION = ("region_x", "region_y")


def importance(study: Study) -> tuple[Figure, str]:
    factors = explanation.at_nearest_points(study, "importance_factor", 0)
    shares = study.named("cut_set_share", "cut_set", 0)
    nearest = study.values("design_point_beta", "cut_set", "point")[0, :, 0]
    betas = dict(zip(study.labels("cut_set"), nearest, strict=True))
    cuts = sorted(factors, key=lambda cut: (-shares.get(cut, 0.0), betas[cut]))[:_MOST_CUT_SETS]
    sizes = {name: max(factors[cut].get(name, 0) for cut in cuts) for name in factors[cuts[0]]}
    ranked = sorted((name for name in sizes if sizes[name] > 0), key=lambda name: -sizes[name])
    names, thickness = ranked[:_MOST_VARIABLES], 0.8 / len(cuts)
    figure, grid = style.panels(1, 1, 0.6 + len(names) * (0.14 + 0.08 * len(cuts)))
    panel, bars = grid[0, 0], []
    for i, cut in enumerate(cuts):
        places = np.arange(len(names)) + (i + 0.5) * thickness - 0.4
        values = [factors[cut].get(name, 0.0) for name in names]
        bars.append(panel.barh(places, values, thickness, color=COLOURS[i]))
        panel.bar_label(bars[-1], [f"{v:.1%}" * (v > 0) for v in values], padding=2, fontsize=7)
    panel.set_yticks(range(len(names)), [style.shorten(name, _NAME_LENGTH) for name in names])
    panel.invert_yaxis()
    panel.margins(x=0.15)
    panel.grid(visible=False, axis="y")
    panel.xaxis.set_major_formatter(PercentFormatter(1))
    panel.set_xlabel("importance factor")
    style.place_legend(figure, [own[0] for own in bars], cuts)
    caption = "Each variable's share of the uncertainty, at the nearest design point."
    if len(factors) > len(cuts):
        caption += f" Shown are the leading {len(cuts)} of {len(factors):,} ways to fail."
    if len(ranked) > len(names):
        caption += f" Shown are {len(names)} of {len(ranked):,} variables."
    return figure, caption


def margin(study: Study) -> tuple[Figure, str]:
    edges, below = (study.values(name, "margin_bin")[0] for name in ("margin_edge", "margin_cdf"))
    cut = explanation.leading_cut_set(study, 0)
    figure, grid = style.panels(1, 2)
    body, tail = grid[0]
    body.stairs(np.diff(below) / np.diff(edges), edges, fill=True, color=COLOURS[0], alpha=0.7)
    body.set(ylabel="density", yticks=[])
    seen = below > 0
    tail.plot(edges[seen], below[seen], color=COLOURS[0])
    tail.set(yscale="log", ylabel="probability of a smaller margin")
    style.label_powers(tail.yaxis, below)
    for panel in (body, tail):
        panel.axvspan(edges[0], 0, color=RED, alpha=0.1, linewidth=0, label="failure")
        panel.axvline(0, color=RED, linewidth=0.8)
        panel.set(xlabel=f"margin of {style.shorten(cut, 32)}", xlim=(edges[0], edges[-1]))
        panel.locator_params(axis="x", nbins=5)
    level = study.named("mode_target", "mode", 0).get(cut, study.levels[0])
    if np.isfinite(level) and study.kinds[0] != "buffered_pf":
        tail.axhline(level, color=GREY, linestyle="--", label="target")
    style.add_legend(figure)
    caption = (
        f"The margin of '{cut}', which leads the risk: how far the two sides of its inequality are "
        "from failure, in their own units. The tail comes from weighted samples."
    )
    return figure, caption + " Of modes that fail together, the largest counts." * (" & " in cut)


def feasible_region(study: Study) -> tuple[Figure, str]:
    design = study.named("design", "variable", 0)
    axes = study.values("region_axis", "variable", "region_x")[0]
    ratio, cost, constraint = (
        study.values(f"region_{name}", *_REGION)[0] for name in ("ratio", "cost", "constraint")
    )
    logs = np.log10(np.clip(ratio, 10.0**-_DECADES, None))
    figure, grid = style.panels(1, 1, 1.9 + 0.5 * len(design))
    panel, names = (
        grid[0, 0],
        [style.shorten(with_unit(name, study.unit(name, 0))) for name in design],
    )
    marked = "optimum" if study.optimized[0] and study.converged[0] else "design"
    legend: dict[str, Any] = {"meets the target": Patch(color=_FEASIBLE)}
    if (constraint > 0).any():
        legend["breaks a constraint"] = Patch(color=_BARRED)
    if len(design) == 1:
        _along_one(panel, axes[0], logs[:, 0], constraint[:, 0])
        legend[marked] = panel.axvline(*design.values(), color="black")
        panel.set(xlabel=names[0], ylabel=f"{_name(study)} over its target")
    else:
        _over_two(panel, axes, logs.T, cost.T, constraint.T)
        if np.isfinite(cost).any():
            legend["equal cost"] = Line2D([], [], color=GREY, linewidth=0.6, linestyle=":")
        (legend[marked],) = panel.plot(
            *design.values(), "k*", markersize=10, clip_on=False, zorder=5
        )
        panel.set(xlabel=names[0], ylabel=names[1])
    style.place_legend(figure, [*legend.values()], [*legend])
    caption = (
        f"The designs around this one whose {_name(study)} is within the target, from a small "
        "weighted sample. A guide, and no check: it is least sure far from the design."
    )
    caption += " It takes the target's beta for a probability." * bool(study.kinds[0] == "beta")
    equalities = any("==" in str(text) for text in study.section("constraints", 0) or ())
    return figure, caption + " Equality constraints are not drawn." * equalities


def _name(study: Study) -> str:
    return "buffered pf" if study.kinds[0] == "buffered_pf" else "pf"


def _along_one(panel: Axes, x: Floats, logs: Floats, constraint: Floats) -> None:
    shown = np.where(logs > -_DECADES, 10**logs, np.nan)
    panel.plot(x, shown, color=COLOURS[0])
    panel.axhline(1, color=GREY, linestyle="--")
    panel.set(yscale="log", xlim=(x[0], x[-1]))
    style.label_powers(panel.yaxis, np.append(shown, 1))
    fine, across = np.linspace(x[0], x[-1], 1000), panel.get_xaxis_transform()
    for inside, colour in ((-logs, _FEASIBLE), (constraint, _BARRED)):
        where = (np.interp(fine, x, inside) > 0).tolist()
        panel.fill_between(fine, 0, 1, where=where, color=colour, transform=across, linewidth=0)


def _over_two(panel: Axes, axes: Floats, logs: Floats, cost: Floats, constraint: Floats) -> None:
    if (logs < 0).any():
        panel.contourf(*axes, logs, [-_DECADES - 1, 0], colors=[_FEASIBLE])
        if (logs > 0).any():
            panel.contour(*axes, logs, [0], colors=[COLOURS[2]])
    if (constraint > 0).any():
        panel.contourf(*axes, constraint, [0, 2], colors=[_BARRED])
    if np.isfinite(cost).any() and np.nanmax(cost) > np.nanmin(cost):
        lines = panel.contour(*axes, cost, 6, colors=GREY, linewidths=0.6, linestyles=":")
        panel.clabel(lines, fontsize=7, fmt="%.4g")
    panel.grid(visible=False)
    panel.set(xlim=axes[0, [0, -1]], ylim=axes[1, [0, -1]])
