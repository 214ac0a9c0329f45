"""Prints a paper's tables, and writes them, its figures and its page to files."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from rbo_dist.papers.paper import Paper
from rbo_dist.papers.scorecard import Comparison, scorecard
from rbo_dist.report import tables, wording
from rbo_dist.report.folder import ReportFolder
from rbo_dist.report.markup import Notice, Page, Section
from rbo_dist.report.study import Study
from rbo_dist.report.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUBTITLE = "Published tables and figures made again, beside the published values."


def publish_paper(
    paper: Paper, parts: Sequence[str], results: Mapping[str, xr.Dataset], out: Path
) -> tuple[Page, bool]:
    """Returns the page, and whether every part could be made."""
    folder, studies = ReportFolder(out), {name: Study(data) for name, data in results.items()}
    gaps = _gaps(studies, out)
    notices = [Notice("bad", text) for text in gaps.values()]
    sections: list[Section] = []
    comparisons: list[Comparison] = []
    print(f"{paper.content['title']}\n")
    for name in (name for name in parts if not gaps.keys() & set(paper.parts[name])):
        try:
            part = paper.make(name, results)
        except Exception as error:
            notices.append(Notice("bad", folder.give_up(f"part {name} of {paper.name}", error)))
            continue
        for table in part.tables:
            tables.show(table)
            folder.add_table(table)
        pictures = [folder.add_figure(n, partial(_render, f)) for n, f in part.figures.items()]
        title = f"Table {name}" if name.isdigit() else name.replace("_", " ").capitalize()
        sections.append(Section(title, pictures, part.tables))
        comparisons += part.comparisons
    if sections:
        card = scorecard(
            f"Scorecard of {paper.name}", comparisons, paper.content["scorecard_notes"]
        )
        folder.add_table(card)
        print(f"{card.title}.\nEach verdict and its reason: {out / 'tables' / 'scorecard.txt'}\n")
        sys.stdout.flush()
        print(f"Tables as text, Markdown, CSV and LaTeX: {out / 'tables'}", file=sys.stderr)
        notices.append(Notice("plain", f"{card.title}."))
        sections.append(Section("Scorecard", tables=[card]))
    for text in gaps.values():
        print(text, file=sys.stderr)
    sections.append(Section("Studies", tables=[_studies_table(studies, out)]))
    page = Page(paper.content["title"], _SUBTITLE, notices, sections)
    folder.add_page(lambda: page)
    return page, folder.complete and not gaps


def publish_papers(pages: Mapping[str, Page], out: Path) -> bool:
    """One page for all the papers of a reproduction. Returns whether it could be made."""
    notices: list[Notice] = []
    sections: list[Section] = []
    for name, page in pages.items():
        notices += page.notices
        for index, section in enumerate(page.sections):
            pictures = [replace(own, folder=f"{name}/figures") for own in section.pictures]
            section = replace(section, pictures=pictures)
            if len(pages) > 1:
                text = page.title * (index == 0)
                section = replace(section, title=f"{name}: {section.title}", text=text)
            sections.append(section)
    title = page.title if len(pages) == 1 else f"Reproduction of {', '.join(pages)}"
    folder = ReportFolder(out)
    folder.add_page(lambda: Page(title, _SUBTITLE, notices, sections))
    return folder.complete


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


def _render(figure: "Figure") -> tuple[dict[str, bytes], str]:
    from rbo_dist.report.figures.files import render  # imports Matplotlib

    return render(figure, ("svg", "pdf", "png")), str(figure.get_label() or figure.get_suptitle())
