"""Prints a paper's tables, and writes them, its figures and its page to files."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from rbo_dist.papers.paper import Paper
from rbo_dist.papers.scorecard import Comparison, scorecard, tally, totals
from rbo_dist.report import tables, wording
from rbo_dist.report.figures import Rendered
from rbo_dist.report.folder import ReportFolder
from rbo_dist.report.markup import Notice, Page, Section
from rbo_dist.report.study import Study
from rbo_dist.report.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUBTITLE = "Published tables and figures made again, beside the published values."


@dataclass(frozen=True)
class Reproduction:
    """What was made of one paper."""

    paper: Paper
    out: Path
    sections: Sequence[Section]  # of the paper's own tables and figures
    comparisons: Sequence[Comparison]
    studies: Mapping[str, Study]
    troubles: Sequence[str]  # why a part is left out
    complete: bool

    @property
    def card(self) -> Table:
        notes = self.paper.content["scorecard_notes"]
        return scorecard(f"Scorecard of {self.paper.name}", self.comparisons, notes)


def write_paper(
    paper: Paper, parts: Sequence[str], results: Mapping[str, xr.Dataset], out: Path
) -> Reproduction:
    """Writes the paper's tables, figures and page. `publish_papers` prints them."""
    folder, studies = ReportFolder(out), {name: Study(data) for name, data in results.items()}
    gaps = _gaps(studies, out)
    troubles = list(gaps.values())
    sections: list[Section] = []
    comparisons: list[Comparison] = []
    for name in (name for name in parts if not gaps.keys() & set(paper.parts[name])):
        try:
            part = paper.make(name, results)
        except Exception as error:
            troubles.append(folder.give_up(f"part {name} of {paper.name}", error))
            continue
        for table in part.tables:
            folder.add_table(table)
        pictures = [folder.add_figure(n, partial(_render, f)) for n, f in part.figures.items()]
        title = f"Table {name}" if name.isdigit() else name.replace("_", " ").capitalize()
        sections.append(Section(title, pictures, part.tables))
        comparisons += part.comparisons
    made = Reproduction(paper, out, sections, comparisons, studies, troubles, not gaps)
    if sections:
        folder.add_table(made.card)
        folder.add_table(_totals([made]))
        print(f"Tables as text, Markdown, CSV and LaTeX: {out / 'tables'}", file=sys.stderr)
    folder.add_page(lambda: _page([made], out))
    return replace(made, complete=made.complete and folder.complete)


def publish_papers(papers: Sequence[Reproduction], out: Path) -> bool:
    """Prints them, totals first, and writes one page for all. Returns whether all is complete."""
    folder = ReportFolder(out)
    # A paper's own folder has its page already.
    if all(own.out != out for own in papers):
        folder.add_table(_totals(papers))
        folder.add_page(lambda: _page(papers, out))
    _show(papers)
    return folder.complete and all(own.complete for own in papers)


def _show(papers: Sequence[Reproduction]) -> None:
    if (counts := _totals(papers)).rows:
        tables.show(counts)
    for own in papers:
        print(f"{own.paper.content['title']}\n")
        if own.sections:
            print(f"{own.card.title}.")
            print(f"Each verdict and its reason: {own.out / 'tables' / 'scorecard.txt'}\n")
        for table in (table for section in own.sections for table in section.tables):
            tables.show(table)
    # Again, since the tables have pushed the totals off the screen.
    for notice in _notices(papers)[::-1]:
        sys.stdout.flush()
        print(notice.text, file=sys.stderr if notice.tone == "bad" else sys.stdout)


def _totals(papers: Sequence[Reproduction]) -> Table:
    """By paper, or for one paper by table."""
    groups: dict[str, list[Comparison]] = {}
    for own in papers:
        for comparison in own.comparisons:
            name = own.paper.name if len(papers) > 1 else comparison.table
            groups.setdefault(name, []).append(comparison)
    return totals("paper" if len(papers) > 1 else "table", groups)


def _notices(papers: Sequence[Reproduction]) -> list[Notice]:
    """The worst first."""
    found = [Notice("bad", text) for own in papers for text in own.troubles]
    if mixed := wording.release_warning(s for own in papers for s in own.studies.values()):
        found.append(Notice("warn", mixed))
    if comparisons := [comparison for own in papers for comparison in own.comparisons]:
        found.append(Notice("plain", f"In all: {tally(comparisons)}."))
    return found


def _page(papers: Sequence[Reproduction], out: Path) -> Page:
    sections = [Section("Totals", tables=[_totals(papers)])]
    for own in papers:
        name = own.paper.name
        figures = "figures" if own.out == out else f"{name}/figures"
        cards = [Section("Scorecard", tables=[own.card])] if own.sections else []
        studies = Section("Studies", tables=[_studies_table(own.studies, own.out)])
        for index, section in enumerate([*own.sections, *cards, studies]):
            pictures = [replace(picture, folder=figures) for picture in section.pictures]
            section = replace(section, pictures=pictures)
            if len(papers) > 1:
                text = own.paper.content["title"] * (index == 0)
                section = replace(section, title=f"{name}: {section.title}", text=text)
            sections.append(section)
    names = ", ".join(own.paper.name for own in papers)
    title = papers[0].paper.content["title"] if len(papers) == 1 else f"Reproduction of {names}"
    return Page(title, _SUBTITLE, _notices(papers), sections)


def _gaps(studies: Mapping[str, Study], out: Path) -> dict[str, str]:
    """A table over runs that failed or have not ended would look whole, so it is left out."""
    gaps = {}
    for name, study in studies.items():
        counts = {status: (study.status == status).sum() for status in ("failed", "pending")}
        if text := " and ".join(f"{n} runs are {status}" for status, n in counts.items() if n):
            gaps[name] = (
                f"{out / name}: {text}, so its tables are left out. See "
                f"`rbo-dist report {out / name}`, and run `rbo-dist reproduce` again."
            )
    return gaps


def _studies_table(studies: Mapping[str, Study], out: Path) -> Table:
    rows = [[name, ", ".join(own.axes), wording.tally(own)] for name, own in studies.items()]
    notes = [f"For a study's own page: rbo-dist report {out / 'STUDY'}"]
    if any(study.missed.any() for study in studies.values()):
        notes.append(
            "Missed: the check's whole 95% interval is above the target. The methods are run as "
            "published, with no margin for the error of their samples."
        )
    return Table("studies", "The studies behind the tables", ["study", "axes", "runs"], rows, notes)


def _render(figure: "Figure") -> Rendered:
    from rbo_dist.report.figures.files import render  # imports Matplotlib

    caption = str(figure.get_label() or figure.get_suptitle())
    return Rendered.by(lambda: (render(figure, ("svg", "pdf", "png")), caption))
