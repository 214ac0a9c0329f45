"""What the figures share: sizes for a journal's page, colours, scales and legends."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, NullLocator

from rbo_dist.report.study import Cells, Study
from rbo_dist.report.tables import number, printable

# Okabe and Ito's colours, which colour-blind readers can tell apart. Red is kept for misses.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#333333")
MARKERS = ("o", "s", "^", "D", "v", "P")
DASHES = ("-", "--", "-.", ":")
RED, GREY = "#C81E1E", "#666666"
# More marks than this are stored as an image inside the file, to keep it small.
MOST_VECTOR_MARKS = 400
_MOST_PROBLEMS = 6  # rows of panels; more would not fit on a page
_TEXT_WIDTH, _COLUMN_WIDTH, _PANEL_HEIGHT = 7.0, 4.2, 2.4  # inches
_LABEL_LENGTH, _LEGEND_LENGTH = 44, 56  # letters that fit over, and under, one panel
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def panels(rows: int, columns: int, height: float = _PANEL_HEIGHT) -> tuple[Figure, Any]:
    width = _COLUMN_WIDTH if columns == 1 else _TEXT_WIDTH
    figure = Figure(figsize=(width, height * rows + 0.3), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, gridspec_kw={"wspace": 0.06})


class Series(NamedTuple):
    look: int  # its place among the colours and markers
    label: str
    cells: Cells


def arrange(
    study: Study, cells: Cells, axes: Sequence[str], apart: bool = True
) -> tuple[list[tuple[str, list[Series]]], str]:
    """A titled row for each problem, if `apart`, with a series for each place on `axes`.

    A series looks the same in every row, as they share a legend. Also says what is left out.
    """
    axes = [axis for axis in axes if len(study.axes[axis]) > 1]
    places = study.combinations(cells, axes)
    distinct, most = np.unique(places), len(COLOURS)
    picked = distinct[np.unique(np.linspace(0, distinct.size - 1, most).round().astype(int))]
    what = f"{'values' if len(axes) == 1 else 'combinations'} of {', '.join(map(axis_name, axes))}"
    note = f" Shown are {most} of the {distinct.size:,} {what}." * (distinct.size > most)
    titled = apart and "problem" in study.axes
    problems = study.positions["problem"][cells] if titled else np.zeros_like(cells)
    rows = []
    for problem in np.unique(problems)[:_MOST_PROBLEMS]:
        parts = (cells[(places == place) & (problems == problem)] for place in picked)
        if own := [Series(i, _label(study, p[0], axes), p) for i, p in enumerate(parts) if p.size]:
            rows.append((shorten(study.problem_name(own[0].cells[0])) * titled, own))
    if len(rows) < (count := np.unique(problems).size):
        note += f" Shown are {len(rows)} of {count:,} problems."
    return rows, note


def _label(study: Study, cell: int, axes: Sequence[str]) -> str:
    return ", ".join(f"{axis_name(k)}={text}" for k, text in study.place(cell, axes, ".4g").items())


def axis_name(axis: str) -> str:
    if axis.startswith("problem.design.") and axis.endswith(".start"):
        return axis.split(".")[2]
    return axis.removeprefix("problem.").removeprefix("constants.").removeprefix("random.")


def shorten(text: str, length: int = _LABEL_LENGTH) -> str:
    """Keeps both ends, since long names often differ only in one."""
    text = " ".join(text.split())
    return text if len(text) <= length else f"{text[: length // 2]}…{text[1 - length // 2 :]}"


def spans_decades(values: Iterable[float], factor: float = 20) -> bool:
    known = [value for value in values if math.isfinite(value)]
    return bool(known) and min(known) > 0 and max(known) >= factor * min(known)


def label_powers(axis: Axis, values: Any) -> None:
    """Labels for a log scale, in plain text: mathtext would double the time to draw."""
    positive = values[values > 0]
    if positive.size and positive.max() < 50 * positive.min():
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    if spans_decades(positive, factor=1e4):  # too close to be read, and slow to draw
        axis.set_minor_locator(NullLocator())
    label_numbers(axis, positive)
    axis.set_minor_formatter(NullFormatter())


def label_numbers(axis: Axis, values: Any) -> None:
    """As decimals or as powers of ten, but the same way along the whole axis."""
    positive = values[values > 0]
    plain = bool(((positive >= 0.005) & (positive <= 50_000)).all())
    axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:.6g}" if plain else _power(x)))


def scale_widely(panel: Axes, values: Any) -> None:
    """Logarithmic where they differ widely."""
    if spans_decades(values[values > 0], factor=8):
        panel.set_yscale("log", nonpositive="clip")
        label_powers(panel.yaxis, values)
        panel.set_ylim(values[values > 0].min() / 2, np.nanmax(values) * 1.6)
    else:
        label_numbers(panel.yaxis, values)


def add_legend(figure: Figure) -> None:
    entries = {
        label: handle
        for panel in figure.axes
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    # The series first, then what the marks mean.
    labels = sorted(entries, key=lambda label: "=" not in label)
    if labels:
        place_legend(figure, [entries[label] for label in labels], labels)


def place_legend(figure: Figure, handles: Sequence[Artist], labels: Sequence[str]) -> None:
    """Below the panels. Labels are wrapped and not cut, since two may differ in one letter."""
    wrapped = [textwrap.wrap(printable(label), _LEGEND_LENGTH) or [""] for label in labels]
    longest = max(len(line) for lines in wrapped for line in lines)
    width, height = figure.get_size_inches()
    columns = max(1, min(len(labels), int(width * 15 / (longest + 7))))
    figure.set_size_inches(width, height + 0.18 * math.ceil(sum(map(len, wrapped)) / columns))
    # The texts are set afterwards: Matplotlib 3.9 drops a label that starts with an underscore.
    legend = figure.legend(handles, [""] * len(labels), loc="outside lower center", ncols=columns)
    for text, lines in zip(legend.get_texts(), wrapped, strict=True):
        text.set_text("\n".join(lines))


def _power(value: float) -> str:
    if value in (0, 1):
        return number(value, ".6g")
    mantissa, exponent = f"{value:.5e}".split("e")
    power = f"10{str(int(exponent)).translate(_SUPERSCRIPTS)}"
    return power if float(mantissa) == 1 else f"{float(mantissa):g}\N{MULTIPLICATION SIGN}{power}"
