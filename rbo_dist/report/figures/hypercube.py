"""Each result of a Latin hypercube against each of its keys."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rbo_dist.fields import HYPERCUBE
from rbo_dist.report.figures import style, sweeps
from rbo_dist.report.influence import log_keys, results_of
from rbo_dist.report.study import SAMPLING_AXES, Study
from rbo_dist.report.tables import with_unit

_PANEL_HEIGHT = 1.45  # inches; a figure has up to nine rows
_MOST_INTERVALS = 60  # more error bars would overlap


def against_keys(study: Study, keys: list[str]) -> tuple[Figure, str]:
    cells, logs = study.leaders, log_keys(study)
    others = study.other_axes(HYPERCUBE, *SAMPLING_AXES, "start")
    ((_, lines),), omitted = style.arrange(study, cells, others, apart=False)
    shown = np.concatenate([line.cells for line in lines])
    ends, levels, probability = sweeps.probabilities(study, shown)
    results = results_of(study) | {probability: ends[0]}
    figure, grid = style.panels(len(results), len(keys), _PANEL_HEIGHT)
    for (name, y), row in zip(results.items(), grid, strict=True):
        for key, panel in zip(keys, row, strict=True):
            places = np.array(study.swept[key], dtype=float)
            x = places[study.positions[key]]
            for look, label, own in lines:
                sweeps.mark(panel, study, own[np.isfinite(y[own])], x, y, look, label)
                if name == probability and shown.size <= _MOST_INTERVALS:
                    sweeps.intervals(panel, x[own], ends[:, own], style.COLOURS[look])
            if name == probability:
                drawn = sweeps.targets(panel, x[shown], levels[shown], joined=key == "target")
                reached = ends[:, shown] if panel.containers else y[shown]
                style.scale_widely(panel, np.append(reached, drawn))
            if key in logs:
                panel.set_xscale("log")
                style.label_powers(panel.xaxis, places)
            else:
                is_whole = isinstance(study.swept[key][0], int)
                panel.xaxis.set_major_locator(MaxNLocator(4, integer=is_whole))
            panel.set_xlabel(style.shorten(style.axis_name(key), 26))
            panel.label_outer()
        variable = name.removeprefix("design.")
        unit = study.unit(variable, shown[0]) if variable != name else ""
        row[0].set_ylabel(style.shorten(with_unit(variable, unit), 44).replace(" / ", "\n/ "))
    for column in grid.T:  # a run may lack one result, and have the others
        limits = [panel.get_xlim() for panel in column if panel.has_data()]
        for panel in column if limits else ():
            panel.set_xlim(np.min(limits), np.max(limits))
    style.add_legend(figure)
    caption = "Each result against each key."
    if len(study.linked[HYPERCUBE]) > 1:
        caption += " All keys change from point to point, so the others add scatter."
    if any(panel.containers for panel in grid.flat):
        caption += " Bars are 95% intervals."
    if lost := np.isin(study.status[cells], ["failed", "pending"]).sum():
        caption += f" Left out as failed or pending: {lost:,}."
    return figure, caption + omitted
