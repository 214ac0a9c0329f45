"""The reproduced papers.

A paper NAME is experiments/NAME/paper.yaml, which holds the published values and names the studies
behind each table, and a module NAME here, whose `make` turns those studies' results into a Part.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any

from rbo_dist.errors import InputError, unknown
from rbo_dist.shipped import paper_files
from rbo_dist.yaml_file import read_document

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

    from rbo_dist.papers.scorecard import Comparison
    from rbo_dist.report.tables import Table


@dataclass(frozen=True)
class Part:
    """What stands for one table or figure of a paper."""

    tables: Sequence["Table"] = ()
    comparisons: Sequence["Comparison"] = ()
    figures: Mapping[str, "Figure"] = field(default_factory=dict)


@dataclass(frozen=True)
class Paper:
    name: str
    content: Mapping[str, Any]

    @property
    def parts(self) -> Mapping[str, Sequence[str]]:
        """For each table or figure, the studies that it needs."""
        return dict(self.content["studies"])

    def make(self, part: str, results: Mapping[str, "xr.Dataset"]) -> Part:
        made: Part = import_module(f"{__package__}.{self.name}.tables").make(
            part, results, self.content
        )
        return made


def load_paper(name: str) -> Paper:
    if name not in paper_files():
        raise InputError(unknown("paper", name, paper_files()))
    return Paper(name, read_document(paper_files()[name]).content)
