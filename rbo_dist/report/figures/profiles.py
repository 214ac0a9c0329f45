"""A benchmark's profiles: the share of cases that each method solves, as a limit is eased."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator, PercentFormatter

from rbo_dist.arrays import Floats
from rbo_dist.report.benchmark import COST_TOLERANCE, Benchmark, profile
from rbo_dist.report.figures import style

# Each colour twice, with two kinds of line; more cannot be told apart.
_MOST_CONTENDERS = 2 * len(style.COLOURS)
# Room beyond the outermost steps, as a factor, so that they do not lie on the frame.
_MARGIN = 2.0
# Smaller gaps are the noise of the samples, and larger ones are all equally far off.
_LEAST_GAP, _MOST_GAP = 1e-4, 1.0
# In points. Each line is thinner than the last, so that equal profiles do not hide each other.
_WIDEST_LINE, _THINNEST_LINE = 2.6, 1.0


def performance_profile(benchmark: Benchmark) -> tuple[Figure, str]:
    ratios, name = benchmark.performance_ratios, benchmark.effort_name
    figure, panel, omitted = _steps(benchmark, ratios, 1.0, _MARGIN * _finite(ratios).max())
    panel.set(title="Performance profile", xlabel=f"{name} / the fewest that solved the case")
    return figure, (
        "Performance profile (Dolan and Moré, 2002): the share of cases that a method solved "
        f"within a factor of the fewest {name}. At 1 is how often it needed the fewest, and at the "
        f"right how often it solved the case at all.{omitted}"
    )


def data_profile(benchmark: Benchmark) -> tuple[Figure, str]:
    budgets, name = benchmark.simplex_gradients, benchmark.effort_name
    known = _finite(budgets)
    figure, panel, omitted = _steps(
        benchmark, budgets, known.min() / _MARGIN, _MARGIN * known.max()
    )
    panel.set(title="Data profile", xlabel=f"{name} / (design variables + 1)")
    return figure, (
        "Data profile (Moré and Wild, 2009): the share of cases that a method solved within a "
        f"budget. A run counts with all of its {name}, since only its last design is "
        f"checked.{omitted}"
    )


def accuracy_profile(benchmark: Benchmark) -> tuple[Figure, str]:
    figure, panel, omitted = _steps(benchmark, benchmark.gaps, _LEAST_GAP, _MOST_GAP)
    panel.axvline(COST_TOLERANCE, color=style.GREY, linestyle=":", linewidth=0.8)
    panel.set(title="Accuracy profile", xlabel="tolerance on the gap to the best checked cost")
    panel.xaxis.set_major_formatter(FuncFormatter(lambda gap, _: f"{100 * gap:g}%"))
    return figure, (
        "The share of cases that would count as solved with another tolerance on the cost. The "
        f"tables and the other profiles use {COST_TOLERANCE:.0%}, the dotted line.{omitted}"
    )


def _finite(measures: Floats) -> Floats:
    """Never empty, since an axis needs limits even if no solved run has a count."""
    known = measures[np.isfinite(measures)]
    return known if known.size else np.ones(1)


def _steps(
    benchmark: Benchmark, measures: Floats, low: float, high: float
) -> tuple[Figure, Axes, str]:
    """Also says what is left out."""
    ranked = np.argsort(-benchmark.solved.sum(axis=1), kind="stable")
    shown = np.sort(ranked[:_MOST_CONTENDERS])
    figure, ((panel,),) = style.panels(1, 1)
    widths, lines = np.linspace(_WIDEST_LINE, _THINNEST_LINE, shown.size), []
    for index, (row, width) in enumerate(zip(shown, widths, strict=True)):
        limits = np.unique(np.clip([low, *measures[row], high], low, high))
        dashes, colour = divmod(index, len(style.COLOURS))
        lines += panel.plot(
            limits,
            profile(measures[[row]], limits)[0],
            drawstyle="steps-post",
            color=style.COLOURS[colour],
            linestyle=style.DASHES[dashes],
            linewidth=width,
        )
    panel.set(xscale="log", xlim=(low, high), ylim=(-0.03, 1.03), ylabel="share of cases solved")
    style.label_powers(panel.xaxis, np.array([low, high]))
    panel.xaxis.set_minor_locator(NullLocator())
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    style.place_legend(figure, lines, [benchmark.contenders[row] for row in shown])
    omitted = f" Shown are the {shown.size} of {ranked.size:,} methods that solved the most."
    return figure, panel, omitted * (shown.size < ranked.size)
