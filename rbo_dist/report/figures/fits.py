"""The probability plot of a variable that was fitted to test results."""

from matplotlib.figure import Figure
from scipy import special

from rbo_dist.report.figures import style
from rbo_dist.report.figures.style import COLOURS, GREY
from rbo_dist.report.study import Study
from rbo_dist.report.tables import with_unit
from rbo_dist.report.variables import fits_of

_TICKS = (1e-6, 1e-4, 0.01, 0.1, 0.5, 0.9, 0.99, 0.9999, 0.999999)


def probability_plot(study: Study, name: str) -> tuple[Figure, str]:
    fit = fits_of(study)[name]
    values, quantiles, scores = fit["values"], fit["quantiles"], fit["scores"]
    label = style.shorten(with_unit(name, fit["unit"]), 32)
    figure, grid = style.panels(1, 2)
    straight, paper = grid[0]
    ends = [min(values[0], quantiles[0]), max(values[-1], quantiles[-1])]
    straight.plot(ends, ends, color=GREY, label=f"fitted {fit['dist']}")
    straight.plot(quantiles, values, "o", color=COLOURS[0], markersize=3, label="test results")
    straight.set(xlabel="fitted quantile", ylabel=label)
    paper.plot(quantiles, scores, color=GREY)
    paper.plot(values, scores, "o", color=COLOURS[0], markersize=3)
    ticks = [p for p in _TICKS if abs(special.ndtri(p)) < scores[-1] + 0.4]
    paper.set_yticks(special.ndtri(ticks), [f"{p:g}" for p in ticks])
    paper.set(xlabel=label, ylabel="probability of a smaller value")
    style.add_legend(figure)
    caption = (
        f"Probability plot of {name}: {fit['count']:,} values from {fit['file']}. They follow the "
        "line where the fit is good; beyond their range, the tails are the family's assumption."
    )
    return figure, caption + " Those in the middle are thinned." * (len(values) < fit["count"])
