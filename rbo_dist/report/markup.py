"""The parts of a page, and their HTML. Jinja escapes every text that is put in."""

import base64
import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rbo_dist.report.study import Check
from rbo_dist.report.tables import Table

if TYPE_CHECKING:
    from jinja2 import Environment

MOST_ROWS = 500  # keeps the page small enough to mail
_TEMPLATES = Path(__file__).with_name("templates")
_VERDICT_COLUMNS = ("status", "check", "verdict", "pick", "optimum")
# A browser would break a line inside such a number.
_POWER = re.compile(r"(\d[\d.]*e-\d+)")
_LIST_COLUMNS = ("design", "at a bound", "largest shares of pf")
_TONES = {
    **dict.fromkeys((Check.MET, "agrees", "better"), "good"),
    **dict.fromkeys(
        (Check.BORDERLINE, Check.COARSE, "not_converged", "pending", "differs"), "warn"
    ),
    **dict.fromkeys((Check.MISSED, "failed", "infeasible", "NONE", "worse"), "bad"),
}


@dataclass(frozen=True)
class Picture:
    """A figure that has been drawn; without `svg`, the caption says why it could not be."""

    name: str
    caption: str
    svg: bytes = b""
    folder: str = "figures"  # of its files, as seen from the page


@dataclass(frozen=True)
class Notice:
    tone: str  # good, warn, bad or plain
    text: str


@dataclass(frozen=True)
class Section:
    title: str
    pictures: Sequence[Picture] = ()
    tables: Sequence[Table] = ()
    text: str = ""
    folded: bool = False
    tables_first: bool = False


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    notices: Sequence[Notice]
    sections: Sequence[Section]


def page_html(page: Page) -> str:
    script = (_TEMPLATES / "page.js").read_text(encoding="utf-8")
    digest = _base64(hashlib.sha256(script.encode()).digest())
    sections = [own for own in page.sections if own.pictures or any(t.rows for t in own.tables)]
    template = _environment().get_template("page.html")
    return template.render(page=page, sections=sections, script=script, digest=digest)


def fragment_html(title: str, notices: Sequence[Notice], tables: Sequence[Table]) -> str:
    """For a notebook, which has its own styles and allows no script."""
    template = _environment().get_template("fragment.html")
    return template.render(title=title, notices=notices, tables=tables)


def _columns(table: Table) -> list[dict[str, Any]]:
    columns = []
    for column, heading in enumerate(table.header):
        kind = "number" if table.is_numeric(column) else "prose" if table.is_prose(column) else ""
        kind = kind or "list" * (heading in _LIST_COLUMNS)
        # A first column without a heading holds the user's names, which get no colour.
        judges = heading in _VERDICT_COLUMNS or (column > 0 and not heading)
        columns.append({"kind": kind, "tones": _TONES if judges else {}})
    return columns


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()


@cache
def _environment() -> "Environment":
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    environment = Environment(
        loader=FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"base64": _base64, "columns": _columns, "around_powers": _POWER.split}
    environment.globals["most_rows"] = MOST_ROWS
    return environment
