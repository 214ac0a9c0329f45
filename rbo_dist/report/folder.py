"""The files of a report in a result folder. Whatever goes wrong here leaves the store alone."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from rbo_dist.durable import replace_files
from rbo_dist.errors import StudyError
from rbo_dist.report import tables
from rbo_dist.report.figures import Rendered
from rbo_dist.report.markup import Page, Picture, page_html

PAGE_NAME = "report.html"
_WRITTEN, _DRAFT = ".report_files", ".report_draft"


class ReportFolder:
    def __init__(self, out: Path) -> None:
        self.out = out
        self.complete = True
        self._keeps_list = False
        self._warned: set[str] = set()

    def clear(self) -> None:
        """Remove what the last report wrote, and only that: it may show other runs."""
        self._keeps_list = True
        with self._writing():
            if (listing := self.out / _WRITTEN).exists():
                listed = set(listing.read_text(encoding="utf-8", errors="replace").splitlines())
                own = [
                    self.out / PAGE_NAME,
                    *self.out.glob("tables/*"),
                    *self.out.glob("figures/*"),
                ]
                for path in own:
                    if path.relative_to(self.out).as_posix() in listed:
                        path.unlink(missing_ok=True)
                listing.unlink()

    def write(self, name: str, content: bytes) -> None:
        """Whole or not at all, since a table that a full disk cut short would pass for whole."""
        with self._writing():
            (self.out / name).parent.mkdir(parents=True, exist_ok=True)
            if self._keeps_list:
                with (self.out / _WRITTEN).open("a", encoding="utf-8") as listing:
                    listing.write(f"\n{name}")
            path = self.out / name
            replace_files({path: content}, path.with_name(f"{_DRAFT}{os.getpid()}-"), synced=False)

    def add_table(self, table: tables.Table) -> None:
        for suffix, text in tables.as_files(table).items():
            self.write(f"tables/{table.name}.{suffix}", text.encode())

    def add_figure(self, name: str, draw: Callable[[], Rendered]) -> Picture:
        try:
            figure = draw()
        except Exception as error:
            return Picture(name, self.give_up(f"the figure {name}", error))
        for warning in figure.warnings:
            self._warn(warning)
        for suffix, content in figure.files.items():
            self.write(f"figures/{name}.{suffix}", content)
        return Picture(name, figure.caption, figure.files["svg"])

    def add_page(self, compose: Callable[[], Page]) -> None:
        try:
            text = page_html(compose())
        except Exception as error:
            self.give_up("the page", error)
            return
        self.write(PAGE_NAME, text.encode())
        print(f"Report: {self.out / PAGE_NAME}", file=sys.stderr)

    def give_up(self, what: str, error: Exception) -> str:
        self.complete = False
        text = (
            f"Could not make {what} ({type(error).__name__}: {error}). The results are stored, and "
            f"`rbo-dist report {self.out}` tries again."
        )
        print(text, file=sys.stderr)
        return text

    def _warn(self, text: str) -> None:
        if "missing from font" in text:  # which Matplotlib says for each letter
            text = "The font lacks letters of some names. Set font.family in a matplotlibrc file."
        if text not in self._warned:
            self._warned.add(text)
            print(f"Note on the figures: {text}", file=sys.stderr)

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            place = error.filename2 or error.filename or self.out
            place = Path(place).parent if _DRAFT in str(place) else place
            raise StudyError(
                f"cannot write the report to {place} ({error.strerror}). Make room for it there; "
                f"`rbo-dist report {self.out}` then writes it."
            ) from None
