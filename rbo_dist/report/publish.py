"""Prints a study's tables, and writes them, its figures and its page to files."""

import shlex
import sys
import textwrap
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import xarray as xr
from rich.console import Console

from rbo_dist.report import explanation_tables, findings, optima, tables
from rbo_dist.report.benchmark_tables import benchmark_tables
from rbo_dist.report.design_point import design_point_table
from rbo_dist.report.figures import Rendered, Sketch, rendered, sketches
from rbo_dist.report.figures.side_by_side import begin_drawing
from rbo_dist.report.folder import ReportFolder
from rbo_dist.report.influence import influence_table
from rbo_dist.report.markup import Picture
from rbo_dist.report.runs import full_table, summary_table
from rbo_dist.report.study import Study
from rbo_dist.report.study_page import study_page
from rbo_dist.report.tables import Table
from rbo_dist.report.variables import stored_fit_table
from rbo_dist.report.wording import check_sentence, errata_warning, miss_warning, release_warning

# What a terminal's screen holds. The files have everything.
_SHOWN_ROWS = 60
_SHOWN_OF_ONE_RUN = {"risk": 8, "modes": 12, "design_point": 16, "sensitivity": 12}
_SHOWN_OPTIMA = 5
_SHOWN_STARTS = 12
_BANNER_WIDTH = 96


def publish_study(
    dataset: xr.Dataset,
    out: Path,
    show: bool = True,
    page: bool = True,
    may_fork: bool = False,
) -> bool:
    """Returns whether everything could be drawn."""
    study, folder = Study(dataset), ReportFolder(out)
    drawing = begin_drawing(sketches(study)) if page and may_fork else dict
    found = finding_tables(study)
    with ExitStack() as afterwards:
        # The warning comes last, so that it is on the screen when the command ends. The files are
        # written even if the reader of the terminal's tables has gone, as with `| head`.
        afterwards.callback(warn_of_errata, study, out)
        afterwards.callback(_warn, study, on_stderr=not show)
        afterwards.callback(_write, study, found, folder, drawing if page else None)
        if show:
            _show(study, found)
    return folder.complete


def finding_tables(study: Study) -> dict[str, Table]:
    """By name, those that have something to say."""
    made = [
        findings.chosen_rows_table(study),
        explanation_tables.mode_table(study) or findings.mode_table(study),
        findings.risk_table(study),
        design_point_table(study.dataset, lambda name: study.unit(name, 0, "random")),
        explanation_tables.sensitivity_table(study),
        explanation_tables.price_table(study),
        explanation_tables.other_optima_table(study),
        findings.spread_table(study),
        optima.optima_table(study),
        optima.best_table(study),
        findings.reliability_cost_table(study),
        influence_table(study),
        *benchmark_tables(study),
        stored_fit_table(study),
    ]
    return {table.name: table for table in made if table and table.rows}


def briefly(table: Table) -> Table:
    """A single run's table, as much of it as a terminal shows."""
    return table.first(_SHOWN_OF_ONE_RUN.get(table.name, _SHOWN_ROWS))


def wrapped(text: str) -> str:
    # A break at a hyphen would part 1e-3.
    return textwrap.fill(tables.printable(text), _BANNER_WIDTH, break_on_hyphens=False)


def banner(warning: str) -> str:
    rule = "!" * _BANNER_WIDTH
    return "\n".join([rule, wrapped(warning), rule])


def _show(study: Study, found: dict[str, Table]) -> None:
    # Many starts are better read from their optima than one by one.
    summed_up = "best" in found and study.count > _SHOWN_STARTS
    summary = summary_table(study, 0 if summed_up else _SHOWN_ROWS)
    curve = found.get("cost_of_reliability")
    if curve and len(curve.rows) == len(summary.rows) == study.count:
        summary = replace(summary, rows=[])  # the curve lists the same runs
    tables.show(summary)
    for name, table in found.items():
        if name == "optima":
            tables.show(optima.optima_table(study, _SHOWN_OPTIMA).first(_SHOWN_ROWS))
        elif not study.axes:
            tables.show(briefly(table))
        elif name != "risk" and not (name == "other_optima" and study.has("is_proved")):
            tables.show(table.first(_SHOWN_ROWS))
    for caution in explanation_tables.study_cautions(study):
        print(wrapped(caution), end="\n\n")
    if not study.axes and not study.missed[0] and (sentence := check_sentence(study, 0)):
        print(wrapped(sentence), end="\n\n")
    sys.stdout.flush()


def _write(
    study: Study,
    found: dict[str, Table],
    folder: ReportFolder,
    drawing: Callable[[], dict[str, Rendered]] | None,
) -> None:
    """Without `drawing`, which gives the figures that others drew, the tables alone."""
    folder.clear()
    folder.write("tables/runs.csv", tables.as_csv(full_table(study)).encode())
    for table in (summary_table(study, _SHOWN_ROWS), *found.values()):
        folder.add_table(table)
    if drawing:
        drawn = drawing()
        pictures: dict[str, list[Picture]] = {}
        for sketch in sketches(study):
            picture = folder.add_figure(sketch.name, partial(_figure, sketch, drawn))
            pictures.setdefault(sketch.section, []).append(picture)
        folder.add_page(partial(study_page, study, found, pictures))


def _warn(study: Study, on_stderr: bool) -> None:
    if mixed := release_warning([study]):
        print(wrapped(mixed), end="\n\n", file=sys.stderr if on_stderr else sys.stdout)
    if warning := miss_warning(study):
        console = Console(stderr=on_stderr, markup=False, highlight=False, emoji=False)
        console.print(banner(warning), style="bold red", soft_wrap=True)


def warn_of_errata(study: Study, out: Path) -> None:
    if warning := errata_warning(study, shlex.quote(str(out))):
        text, command = warning.rsplit("\n", 1)  # a command must not be wrapped
        print(banner(text), command, sep="\n", file=sys.stderr)


def _figure(sketch: Sketch, drawn: dict[str, Rendered]) -> Rendered:
    return drawn.get(sketch.name) or rendered(sketch)
