"""How the searches went: convergence, the cost reached from each start, and the cut sets."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from rbo_dist.report.figures import HISTORIES, history_lengths, style
from rbo_dist.report.study import SAMPLING_AXES, Study

# More lines, or bars, would hide each other.
_RUNS_PER_SERIES = 20
_MOST_CUT_SETS = 8
_PROBABILITIES = ("history_pf", "history_buffered_pf")


def convergence(study: Study) -> tuple[Figure, str]:
    cells = np.flatnonzero(history_lengths(study) > 0)
    rows, _ = style.arrange(study, cells, study.other_axes("problem", "start", *SAMPLING_AXES))
    names = [n for n in HISTORIES if np.isfinite(study.values(n, "iteration")).any()][:3]
    figure, grid = style.panels(len(rows), len(names), height=2.2)
    drawn = 0
    for (title, own), row in zip(rows, grid, strict=True):
        lines = [
            line._replace(cells=line.cells[:: -(-line.cells.size // _RUNS_PER_SERIES)])
            for line in own
        ]
        shown = np.concatenate([line.cells for line in lines])
        drawn += shown.size
        for name, panel in zip(names, row, strict=True):
            history = study.values(name, "iteration")
            steps = np.arange(history.shape[1])
            for index, label, runs in lines:
                look = {"marker": style.MARKERS[index], "markersize": 3}
                if runs.size > 3:
                    look = {"alpha": 0.5, "linewidth": 0.8, "marker": ".", "markersize": 2}
                first, *_ = panel.plot(steps, history[runs].T, color=style.COLOURS[index], **look)
                first.set_label(label or None)
            panel.set(xlabel="iteration", ylabel=HISTORIES[name])
            panel.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5], integer=True))
            if name in (*_PROBABILITIES, "history_error") and (history[shown] > 0).any():
                style.scale_widely(panel, history[shown])
            if name == "history_superquantile":
                panel.axhline(0, color=style.GREY, linestyle="--", linewidth=0.8)
        row[0].set_title(title)
    style.add_legend(figure)
    caption = "Each iteration as the method saw it, by its own estimates."
    if drawn < cells.size:
        caption += f" Shown are {drawn:,} of {cells.size:,} runs."
    return figure, caption


def starts(study: Study) -> tuple[Figure, str]:
    cost, count = study.values("cost"), len(study.axes["start"])
    reached = np.flatnonzero(study.converged & study.optimized)
    rows, omitted = style.arrange(study, reached, study.other_axes("problem", "start"))
    columns = min(len(rows), 3)
    figure, grid = style.panels(-(-len(rows) // columns), columns)
    for (title, lines), panel in zip(rows, grid.flat, strict=False):
        for index, label, cells in lines:
            cells = cells[np.argsort(cost[cells], kind="stable")]
            edges = np.arange(cells.size + 1) / count
            look = {"color": style.COLOURS[index], "linestyle": style.DASHES[index % 4]}
            panel.plot(edges, cost[[cells[0], *cells]], drawstyle="steps-pre", label=label, **look)
            if (missed := study.missed[cells]).any():
                middles = edges[1:][missed] - 0.5 / count
                cross = {"color": style.RED, "markersize": 4, "label": "misses its target"}
                crowded = missed.sum() > style.MOST_VECTOR_MARKS
                panel.plot(middles, cost[cells[missed]], "x", rasterized=crowded, **cross)
        # Costs that agree but for rounding should look flat.
        low, high = panel.get_ylim()
        margin = max(0.0, 0.01 * max(abs(low), abs(high)) - (high - low)) / 2
        panel.set(xlim=(0, 1), ylim=(low - margin, high + margin), title=title)
        panel.set(xlabel="share of starts", ylabel="cost")
        panel.xaxis.set_major_formatter(PercentFormatter(1))
    for spare in grid.flat[len(rows) :]:
        spare.remove()
    style.add_legend(figure)
    caption = (
        "The cost reached from each start, cheapest first. A flat stretch is one cost reached "
        "many times; a line that ends early lacks the starts that did not converge."
    )
    return figure, caption + omitted


def cut_sets(study: Study) -> tuple[Figure, str]:
    shares, names = study.values("cut_set_share", "cut_set"), study.labels("cut_set")
    cells = study.leaders[(shares[study.leaders] > 0).any(axis=1)]
    axes = study.other_axes("problem", *["start"] * bool(study.optimized.any()))
    rows, omitted = style.arrange(study, cells, axes)
    parts = []
    for title, lines in rows:
        table = np.nan_to_num(shares[[line.cells[0] for line in lines]])
        order = np.argsort(-table.max(axis=0), kind="stable")
        parts.append((title, lines, table, order[table.max(axis=0)[order] > 0][:_MOST_CUT_SETS]))
    heights = [0.7 + order.size * (0.14 + 0.07 * len(lines)) for _, lines, _, order in parts]
    figure = Figure(figsize=(5.5, sum(heights)), layout="constrained")
    grid = figure.subplots(len(parts), squeeze=False, height_ratios=heights)
    for (title, lines, table, order), panel in zip(parts, grid.flat, strict=True):
        thickness = 0.75 / len(lines)
        for index, (look, label, _) in enumerate(lines):
            places = np.arange(order.size) + thickness * (index - (len(lines) - 1) / 2)
            colour = style.COLOURS[look]
            panel.barh(places, table[index, order], thickness, color=colour, label=label)
        panel.set_yticks(range(order.size), [style.shorten(names[i]) for i in order])
        panel.set(title=title, xlabel="share of the failure probability")
        panel.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        panel.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5]))
        panel.invert_yaxis()
        panel.grid(False, axis="y")
    style.add_legend(figure)
    caption = "The cut sets with the largest shares of the risk."
    return figure, caption + omitted
