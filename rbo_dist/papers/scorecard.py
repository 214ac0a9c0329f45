"""Published numbers beside ours, each with a verdict."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from rbo_dist.report.tables import Table, number


@dataclass(frozen=True)
class Comparison:
    table: str
    item: str
    published: float | str
    ours: float | str
    # How far apart the two may be and still agree. None: they cannot be compared, as times cannot.
    tolerance: float | None
    # Shown unless they agree.
    why: str
    form: str = ".4g"

    @property
    def verdict(self) -> str:
        if self.tolerance is None:
            return "not compared"
        if isinstance(self.published, str) or isinstance(self.ours, str):
            return "agrees" if self.published == self.ours else "differs"
        return "agrees" if abs(self.ours - self.published) <= self.tolerance else "differs"

    def row(self) -> list[str]:
        values = [
            v if isinstance(v, str) else number(v, self.form) for v in (self.published, self.ours)
        ]
        tolerance = number(self.tolerance, ".2g")
        why = "" if self.verdict == "agrees" else self.why
        return [self.table, self.item, *values, tolerance, self.verdict, why]


def scorecard(title: str, comparisons: Sequence[Comparison], notes: Sequence[str]) -> Table:
    header = ["table", "item", "published", "ours", "tolerance", "verdict", "why"]
    rows = [comparison.row() for comparison in comparisons]
    return Table("scorecard", f"{title}: {tally(comparisons)}", header, rows, notes)


def tally(comparisons: Sequence[Comparison]) -> str:
    counts = Counter(comparison.verdict for comparison in comparisons)
    text = f"{counts['agrees']} numbers agree, {counts['differs']} differ"
    return text + (f", {counts['not compared']} are not compared" if counts["not compared"] else "")
