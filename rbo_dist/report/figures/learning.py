"""How a costly model was learned: the interval against the calls, and the check."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rbo_dist.fields import element_names
from rbo_dist.report.figures import style
from rbo_dist.report.study import Cells, Study

_MOST_RUNS, _MOST_OUTPUTS = 6, 6  # more would hide each other, or not fit on a page
_BELOW, _ABOVE = 30.0, 100.0  # times the last interval: early bands reach far beyond any use


def learning_curve(study: Study) -> tuple[Figure, str]:
    calls = study.values("history_calls", "iteration")
    has_learned = np.isfinite(study.values("reused_calls")) & np.isfinite(calls).any(axis=1)
    cells, omitted = _shown(np.flatnonzero(has_learned))
    figure, grid = style.panels(1, 1, height=2.8)
    panel, ends = grid[0, 0], study.probability[:, cells]
    spent = np.sum(study.values("call_role", "call") > 0, axis=1)
    for cell, colour, (value, low, high) in zip(cells, style.COLOURS, ends.T, strict=False):
        name = "history_buffered_pf" if study.buffered[cell] else "history_pf"
        middle, *band = (
            study.values(n, "iteration")[cell] for n in (name, "history_low", "history_high")
        )
        label = study.describe_place(cell, study.axes) or "the surrogate, with its band"
        panel.fill_between(calls[cell], *band, color=colour, alpha=0.2, linewidth=0)
        panel.plot(calls[cell], middle, ".-", color=colour, markersize=4, label=label)
        look = {"color": colour, "marker": "D", "markersize": 4, "capsize": 3, "linestyle": ""}
        look |= {"label": "after the check"} if not study.axes else {}
        panel.errorbar(spent[cell], value, [[value - low], [high - value]], **look)
    levels = np.unique(study.levels[cells][np.isfinite(study.levels[cells])])
    for number, level in enumerate(levels):
        label = "target" * (not number)
        panel.axhline(level, color=style.GREY, linestyle="--", linewidth=0.8, label=label)
    if (marks := np.append(ends[0], levels)[np.append(ends[0], levels) > 0]).size:
        seen = np.append(
            [study.values(f"history_{n}", "iteration")[cells] for n in ("low", "high")], ends
        )
        seen = np.clip(
            np.append(seen[np.isfinite(seen)], marks),
            marks.min() / _BELOW,
            min(marks.max() * _ABOVE, 1),
        )
        panel.set_yscale("log", nonpositive="clip")
        panel.set_ylim(seen.min() / 1.5, seen.max() * 1.5)
        style.label_powers(panel.yaxis, seen)
    kind = "buffered pf" if study.buffered[cells].all() else "pf"
    panel.set(xlabel="calls of the model", ylabel=kind)
    panel.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5], integer=True))
    style.add_legend(figure)
    caption = (
        "The probability on the surrogate before each batch, with the band of its own doubt. "
        "The diamond is the result; its interval follows from the errors in the check."
    )
    if study.optimized[cells].any():
        caption += " The design is optimized anew before each batch."
    if np.isfinite(study.values("mode_target", "mode")[cells]).any():
        caption += " Of several targets, the mode that comes nearest to its own is shown."
    return figure, caption + omitted


def predicted_and_true(study: Study) -> tuple[Figure, str]:
    true, predicted, deviations = (
        study.values(f"check_{name}", "model_output", "check_call")
        for name in ("true", "predicted", "deviations")
    )
    checked = np.flatnonzero(np.isfinite(true).any(axis=(1, 2))).tolist()
    problem = study.problem_name(checked[0])
    cells, omitted = _shown(np.array([c for c in checked if study.problem_name(c) == problem]))
    factors = study.values("check_factor", "model_output")
    worst = np.nan_to_num(factors[cells]).max(axis=0)
    outputs = np.sort(
        np.argsort(-worst, kind="stable")[: min(np.count_nonzero(worst), _MOST_OUTPUTS)]
    )
    names = _output_names(study, cells[0], len(worst))
    columns = min(len(outputs), 3)
    figure, grid = style.panels(-(-len(outputs) // columns), columns, height=2.6)
    for output, panel in zip(outputs, grid.flat, strict=False):
        for cell, colour in zip(cells.tolist(), style.COLOURS, strict=False):
            bars = factors[cell, output] * deviations[cell, output]
            look = {"color": colour, "markersize": 3, "elinewidth": 0.6}
            label = study.describe_place(cell, study.axes) or None
            panel.errorbar(
                true[cell, output], predicted[cell, output], bars, fmt="o", label=label, **look
            )
        values = np.append(true[cells, output], predicted[cells, output])
        low, high = np.nanmin(values), np.nanmax(values)
        margin = 0.1 * (high - low) or 0.1 * abs(high) or 1.0
        limits = (low - margin, high + margin)
        panel.plot(limits, limits, color=style.GREY, linewidth=0.8, zorder=0)
        name = style.shorten(names[output], 24)
        panel.set(xlim=limits, ylim=limits, xlabel=f"true {name}", ylabel=f"predicted {name}")
        panel.xaxis.set_major_locator(MaxNLocator(4))
    for spare in grid.flat[len(outputs) :]:
        spare.remove()
    style.add_legend(figure)
    caption = (
        "The frozen surrogate against calls that it never saw, most of them near failure. The bars "
        "are its deviations times the factor that the check found."
    )
    if (count := np.count_nonzero(worst)) > len(outputs):
        caption += f" Shown are the {len(outputs)} of {count} outputs with the largest factors."
    return figure, caption + omitted


def _shown(cells: Cells) -> tuple[Cells, str]:
    shown = cells[np.unique(np.linspace(0, len(cells) - 1, _MOST_RUNS).round().astype(int))]
    return shown, f" Shown are {len(shown)} of {len(cells):,} runs." * (len(shown) < len(cells))


def _output_names(study: Study, cell: int, count: int) -> list[str]:
    entry = (study.section("model", cell) or {}).get("outputs") or []
    names = []
    for name in [entry] if isinstance(entry, str) else entry:
        own = entry[name] if isinstance(entry, dict) else None
        size = own.get("size") if isinstance(own, dict) else None
        names += element_names(str(name), size if isinstance(size, int) else None)
    return names if len(names) >= count else [f"output {i + 1}" for i in range(count)]
