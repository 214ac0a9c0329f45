"""What was assumed of the random variables: fits to test results, and copulas."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rbo_dist.problem.dependence.copulas import FAMILIES, Copula
from rbo_dist.problem.distributions.modifiers import MODIFIERS
from rbo_dist.problem.problem import Problem
from rbo_dist.problem.reading.attached import FITS
from rbo_dist.report.study import Study
from rbo_dist.report.tables import Table, from_rows, number, printable, with_unit

Fits = Mapping[str, Mapping[str, Any]]  # by variable, as `fit_records` gives them

_PLOT_WIDTH, _PLOT_HEIGHT = 56, 12  # in characters
_LISTED = 8  # names or numbers in a cell


def fits_of(study: Study) -> Fits:
    """Of each problem, as fitted for its first run."""
    several = len(study.problems) > 1
    return {
        f"{choice}: " * several + name: record
        for choice, content in study.problems.items()
        for name, record in content.get(FITS, {}).items()
    }


def fit_warnings(fits: Fits) -> list[str]:
    return [f"The fit of {name} {text}" for name, own in fits.items() for text in own["warnings"]]


def fit_table(fits: Fits, is_swept: bool = False) -> Table:
    rows = [
        {
            "name": with_unit(name, own["unit"]),
            "distribution": own["dist"],
            "parameters": ", ".join(f"{key} = {_text(v)}" for key, v in own["parameters"].items()),
            "count": f"{own['count']:,}",
            "from": f"{own['file']}, column {own['column']}",
        }
        for name, own in fits.items()
    ]
    notes = ["The parameters count as exact: no interval includes their uncertainty."]
    notes += ["These are the first run's; the sweep may change them."] * is_swept
    return from_rows("fits", "Fitted by maximum likelihood", rows, notes)


def stored_fit_table(study: Study) -> Table:
    return fit_table(fits_of(study), any(a.startswith("problem.random") for a in study.swept))


def text_plot(name: str, fit: Mapping[str, Any]) -> str:
    """The probability plot, for a terminal: each value against the fit's quantile for its rank."""
    values, quantiles = np.array(fit["values"]), np.array(fit["quantiles"])
    low, high = min(values[0], quantiles[0]), max(values[-1], quantiles[-1])
    grid, line = np.full((_PLOT_HEIGHT, _PLOT_WIDTH), " "), np.linspace(low, high, _PLOT_WIDTH)
    for mark, across, up in ((".", line, line), ("o", quantiles, values)):
        rows, columns = (
            np.round((own - low) / (high - low) * (size - 1)).astype(int)
            for own, size in zip((up, across), grid.shape, strict=True)
        )
        grid[rows, columns] = mark
    least, most = number(low, ".4g"), number(high, ".4g")
    labels = [most, *[""] * (_PLOT_HEIGHT - 2), least]
    lines = [f"{label:>10} |{''.join(row)}" for label, row in zip(labels, grid[::-1], strict=True)]
    lines += [f"{'':10} +{'-' * _PLOT_WIDTH}", f"{'':12}{least}{most:>{_PLOT_WIDTH - len(least)}}"]
    title = f"Probability plot of {name}: the values (o) against the fitted quantiles (.)"
    return "\n".join([printable(title), "", *map(str.rstrip, lines), ""])


def distribution_text(entry: Mapping[str, Any]) -> str:
    """The family, and what is done to it."""
    words = [str(entry["dist"]), *["fitted"] * (entry.get("fit") is not None)]
    for key in (key for key in MODIFIERS if entry.get(key) is not None):
        words.append(f"{key} {_text(entry[key])}")
    return ", ".join(words)


def copulas_as_read(problem: Problem) -> Table:
    copulas = (group for group in problem.formulas.groups if isinstance(group, Copula))
    entries = [{"type": c.family, "variables": c.names, "tau": c.tau, "df": c.df} for c in copulas]
    return copula_table(entries, {})


def copula_table(copulas: Sequence[Mapping[str, Any]], constants: Mapping[str, Any]) -> Table:
    """From the entries of `copulas`. A tau that is a formula gets no tail dependence."""
    rows = []
    for own in copulas:
        tau, df = (constants.get(str(own.get(key)), own.get(key)) for key in ("tau", "df"))
        tails = (np.nan, np.nan)
        if isinstance(tau, int | float) and isinstance(df, int | float | None):
            tails = FAMILIES[own["type"]].tails(tau, df)
        rows.append(
            {
                "variables": _text(own["variables"]).removeprefix("[").removesuffix("]"),
                "copula": own["type"],
                "Kendall's tau": _text(tau),
                "df": "" if df is None else _text(df),
                "lower tail": number(tails[0], ".3f"),
                "upper tail": number(tails[1], ".3f"),
            }
        )
    notes = [
        "Each pair in a group has this copula, and the groups are independent. tail: the chance "
        "that one variable is extreme on that side, given that another is, far out.",
        "A rare joint failure depends on the family, which tau does not settle. Try others.",
    ]
    return from_rows("copulas", "Dependence assumed", rows, notes)


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        more = f", ... ({len(value):,} in all)" * (len(value) > _LISTED)
        return f"[{', '.join(map(_text, value[:_LISTED]))}{more}]"
    if value is None:
        return "open"
    return number(value, ".6g") if isinstance(value, int | float) else str(value)
