"""Published numbers beside ours, each with a verdict.

Two numbers agree if they are within a tolerance. Of two that do not, ours is better or worse only
where a true value or a count decides it. The rules lean against us: to be better, a number must
also come from a result that holds up, while to be worse it need only be worse.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

from rbo_dist.report.study import Check
from rbo_dist.report.tables import Table, number

# A design that lies exactly on its target misses its check one time in forty, and the papers'
# methods keep no margin for their own samples. More than this share is no longer chance.
_MOST_MISSES = 0.1
# Standard errors between two numbers that agree, so that chance parts about one pair in 370.
ERRORS = 3
# The same, in standard errors of one of two independent results.
ERRORS_OF_ONE = ERRORS * math.sqrt(2)

_PASSING = {own.lower() for own in (Check.MET, Check.BORDERLINE, Check.NO_MISS, Check.FIRST_ORDER)}
_NOT_EARNED = "That is not called better, since our result may miss its target or be a poorer one."
RULES = (
    "Better or worse: the two do not agree, and a true value or a count decides. Ours is better "
    "only if it is nearer the true value, or took less effort or succeeded more often for a result "
    "as good, and its design does not miss its target. Differs: neither is shown to be the better.",
    "Each printed number counts once, so one run can count several times. A paper may omit its "
    "starts and settings, so a verdict is on the number, not on the authors' code.",
)


class Verdict(StrEnum):
    """In the order of a scorecard's rows."""

    WORSE = "worse"
    BETTER = "better"
    DIFFERS = "differs"
    AGREES = "agrees"
    NOT_COMPARED = "not compared"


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
    # The verdict unless they agree.
    otherwise: Verdict = Verdict.DIFFERS

    @property
    def verdict(self) -> Verdict:
        if self.tolerance is None:
            return Verdict.NOT_COMPARED
        if isinstance(self.published, str) or isinstance(self.ours, str):
            agrees = self.published == self.ours
        else:
            agrees = abs(self.ours - self.published) <= self.tolerance
        return Verdict.AGREES if agrees else self.otherwise

    @property
    def as_good(self) -> bool:
        return self.verdict in (Verdict.AGREES, Verdict.BETTER)

    def nearer_to(self, truth: float, earned: bool = True) -> "Comparison":
        """The number nearer the truth is the better one. `earned`: our result holds up."""
        theirs, ours = (abs(float(value) - truth) for value in (self.published, self.ours))
        return self.decided(
            theirs - ours, "is nearer the truth", "is farther from the truth", earned
        )

    def as_cost(self, optimum: float, passed: bool) -> "Comparison":
        """A design that costs less than the true optimum misses its target, whatever its check."""
        return self.nearer_to(optimum, passed and float(self.ours) >= optimum)

    def as_effort(self, earned: bool) -> "Comparison":
        return self.decided(
            float(self.published) - float(self.ours), "took fewer", "took more", earned
        )

    def as_success_rate(self, earned: bool = True) -> "Comparison":
        return self.decided(
            float(self.ours) - float(self.published), "is higher", "is lower", earned
        )

    def decided(self, lead: float, ahead: str, behind: str, earned: bool) -> "Comparison":
        """`lead` is by how much ours is ahead. Within the tolerance, it decides nothing."""
        if self.tolerance is None or not abs(lead) > self.tolerance:
            return self
        if lead < 0:
            return replace(self, otherwise=Verdict.WORSE, why=f"Ours {behind}. {self.why}")
        if not earned:
            return replace(self, why=f"Ours {ahead}. {_NOT_EARNED} {self.why}")
        return replace(self, otherwise=Verdict.BETTER, why=f"Ours {ahead}. {self.why}")

    def row(self) -> list[str]:
        values = [
            v if isinstance(v, str) else number(v, self.form) for v in (self.published, self.ours)
        ]
        tolerance = number(self.tolerance, ".2g")
        why = "" if self.verdict == Verdict.AGREES else self.why
        return [self.table, self.item, *values, tolerance, self.verdict.value, why]


def pass_their_checks(runs: Sequence[Mapping[str, Any]]) -> bool:
    """Whether the designs of these runs, as `run_objects` gives them, hold up but for chance."""
    doubted = sum(run.get("check") not in _PASSING for run in runs)
    return bool(runs) and doubted <= _MOST_MISSES * len(runs)


def binomial_error(share: float, count: float) -> float:
    return math.sqrt(share * (1 - share) / count)


def scorecard(title: str, comparisons: Sequence[Comparison], notes: Sequence[str]) -> Table:
    header = ["table", "item", "published", "ours", "tolerance", "verdict", "why"]
    ordered = sorted(comparisons, key=lambda own: list(Verdict).index(own.verdict))
    rows = [comparison.row() for comparison in ordered]
    return Table("scorecard", f"{title}: {tally(comparisons)}", header, rows, [*RULES, *notes])


def totals(heading: str, groups: Mapping[str, Sequence[Comparison]]) -> Table:
    """A row for each group, such as a paper, below one for them all."""
    everything = [comparison for own in groups.values() for comparison in own]
    listed = [("all", everything)] * (len(groups) > 1) + list(groups.items())
    columns = {
        Verdict.AGREES: "agree",
        Verdict.BETTER: "ours better",
        Verdict.WORSE: "ours worse",
        Verdict.DIFFERS: "differ",
        Verdict.NOT_COMPARED: "not compared",
    }
    rows = [
        [name, str(len(own)), *(str(_counts(own)[verdict]) for verdict in columns)]
        for name, own in listed
    ]
    header = [heading, "numbers", *columns.values()]
    return Table("totals", "The published numbers beside ours", header, rows, RULES)


def tally(comparisons: Sequence[Comparison]) -> str:
    counts = _counts(comparisons)
    text = (
        f"{counts[Verdict.AGREES]} of {len(comparisons)} numbers agree; ours is better in "
        f"{counts[Verdict.BETTER]} and worse in {counts[Verdict.WORSE]}; "
        f"{counts[Verdict.DIFFERS]} only differ"
    )
    uncompared = counts[Verdict.NOT_COMPARED]
    return text + f"; {uncompared} are not compared" * bool(uncompared)


def _counts(comparisons: Iterable[Comparison]) -> Counter[Verdict]:
    return Counter(comparison.verdict for comparison in comparisons)
