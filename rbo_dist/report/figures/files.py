"""From a figure to the bytes of its files."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
from fontTools import subset
from matplotlib.figure import Figure

from rbo_dist.report.figures import Sketch

# Without dates, the same results give the same bytes.
_METADATA: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}
# Journals refuse Type 3 fonts, and the page cannot count on any font being installed.
_FILES: Any = {"pdf.fonttype": 42, "svg.fonttype": "path", "svg.hashsalt": "rbo_dist"}
_LAYOUT_TABLES = ("GDEF", "GPOS", "GSUB", "MATH", "kern")
_LOOK: Any = {
    "text.parse_math": False,  # a dollar sign in a user's name is text
    "text.usetex": False,
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
}


def render_sketch(sketch: Sketch, suffixes: Sequence[str]) -> tuple[dict[str, bytes], str]:
    """The files by suffix, and the caption."""
    with matplotlib.rc_context(_LOOK):
        figure, caption = sketch.draw()
        return render(figure, suffixes), caption


def render(figure: Figure, suffixes: Sequence[str]) -> dict[str, bytes]:
    files = {}
    with matplotlib.rc_context(_FILES), _without_layout_tables():
        for suffix in suffixes:
            buffer = io.BytesIO()
            figure.savefig(buffer, format=suffix, dpi=300, metadata=_METADATA[suffix])
            files[suffix] = buffer.getvalue()
            figure.set_layout_engine(None)  # laying out once is enough, and is the slow part
    return files


@contextmanager
def _without_layout_tables() -> Iterator[None]:
    """A PDF places each glyph itself. Subsetting a font's own rules would be most of its time.

    Matplotlib has no setting for it. Should fontTools rename this list, only that time is lost.
    """
    dropped = getattr(subset.Options, "_drop_tables_default", [])
    added = [table for table in _LAYOUT_TABLES if table not in dropped]
    dropped += added
    try:
        yield
    finally:
        dropped[:] = [table for table in dropped if table not in added]


def load_fonts() -> None:
    """And all else that Matplotlib loads for the first figure, by drawing one."""

    def draw() -> tuple[Figure, str]:
        figure = Figure(layout="constrained")
        figure.add_subplot(title="0")
        return figure, ""

    render_sketch(Sketch("", "", draw), ("svg", "pdf"))
