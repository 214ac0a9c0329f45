"""Prints a study's or a paper's tables, and writes them to files."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from rbo_dist.errors import StudyError
from rbo_dist.report import tables
from rbo_dist.report.design_point import design_point_table
from rbo_dist.report.papers import Paper
from rbo_dist.report.runs import full_table, summary_table
from rbo_dist.report.scorecard import scorecard


def publish_study(dataset: xr.Dataset, out: Path, show: bool = True) -> None:
    made = [table for table in (summary_table(dataset), design_point_table(dataset)) if table]
    for table in made if show else ():
        tables.show(table)
    with _writing(out):
        for table in made:
            tables.save(table, out / "tables")
        runs = tables.as_csv(full_table(dataset))
        (out / "tables" / "runs.csv").write_text(runs, encoding="utf-8")


def publish_paper(
    paper: Paper, parts: Sequence[str], results: Mapping[str, xr.Dataset], out: Path
) -> None:
    made = [paper.make(part, results) for part in parts]
    comparisons = [comparison for part in made for comparison in part.comparisons]
    card = scorecard(f"Scorecard of {paper.name}", comparisons, paper.content["scorecard_notes"])
    print(f"{paper.content['title']}\n")
    with _writing(out):
        for table in (table for part in made for table in part.tables):
            tables.show(table)
            tables.save(table, out / "tables")
        tables.save(card, out / "tables")
        for name, figure in (item for part in made for item in part.figures.items()):
            (out / "figures").mkdir(exist_ok=True)
            for suffix in ("png", "pdf"):
                figure.savefig(out / "figures" / f"{name}.{suffix}", dpi=150)
    print(f"{card.title}.\nEach verdict and its reason: {out / 'tables' / 'scorecard.txt'}\n")
    print(f"Tables as text, Markdown, CSV and LaTeX: {out / 'tables'}", file=sys.stderr)


@contextmanager
def _writing(out: Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise StudyError(f"cannot write tables to {out} ({error.strerror}).") from None
