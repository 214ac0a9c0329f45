"""The tolerances of the S-BORM scorecard, and the reasons for what differs."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rbo_dist.papers.scorecard import ERRORS_OF_ONE, Comparison, binomial_error, pass_their_checks

_PRINTED_DIGITS = 5e-4  # half a unit of the fourth digit, relative to a number that starts with 1
_PUBLISHED_STARTS = 100  # behind each share of Table 6
_COUNTED = {"calls": ("loops", "samples"), "gradient_calls": ("serious", "active")}
_EFFORTS = ("loops", "serious", *_COUNTED)


class Quantity(NamedTuple):
    label: str
    form: str


QUANTITIES = {
    "seconds": Quantity("seconds", ".3g"),
    "loops": Quantity("loops", ".0f"),
    "calls": Quantity("function calls", ",.0f"),
    "serious": Quantity("serious", ".0f"),
    "gradient_calls": Quantity("gradient calls", ",.0f"),
    "cost": Quantity("cost", ".4g"),
    "buffered_pf": Quantity("buffered pf", ".3e"),
    "pf": Quantity("pf", ".3e"),
    "share": Quantity("share", ".0%"),
    "verified_buffered_pf": Quantity("checked", ".3e"),
}

_STOPS_SHORT = (
    "S-BORM stops once its steps are short, which can be before the optimum: the kinks of its "
    "concave part hold a variable that an early step left too high. Whether one does depends on "
    "the samples, and each figure is from one sample set."
)
_COUNTS = (
    "The count follows the length of each step, and so the bundle method's unstated settings; the "
    "stopping test also waits for a point that meets the target."
)
_SHARES = (
    "From a far start the outcome turns on how the bundle method and its QP solver cope with very "
    "steep cuts, which the paper does not state."
)


class Judge:
    """Collects the comparisons of one table."""

    def __init__(
        self, table: str, paper: Mapping[str, Any], defaults: Sequence[Mapping[str, Any]]
    ) -> None:
        self.comparisons: list[Comparison] = []
        self._table, self._paper, self._defaults = table, paper, defaults

    def true_cost(self, problem: str, level: float) -> float:
        return float(self._paper["true_cost"][problem][f"{level:g}"])

    def compare_row(
        self,
        item: str,
        problem: str,
        level: float,
        ours: Mapping[str, Any],
        printed: Mapping[str, Any],
        sources: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> None:
        """In a row of extremes, `sources` has the run that gave each quantity."""
        optimum = self.true_cost(problem, level)
        gaps = (
            f"From the true optimum of {optimum:g}, the paper's cost is "
            f"{printed['cost'] / optimum - 1:+.1%} and ours {ours['cost'] / optimum - 1:+.1%}."
        )
        found = {}
        for quantity in (quantity for quantity in QUANTITIES if quantity in printed):
            tolerance, why = self._tolerance(quantity, problem, level, printed[quantity], ours)
            why = f"{gaps} {why}" if quantity == "cost" else why
            label, form = QUANTITIES[quantity]
            values = printed[quantity], ours[quantity]
            found[quantity] = self._compared(f"{item} {label}", *values, tolerance, why, form)
        self.comparisons += _decided(found, optimum, sources or dict.fromkeys(found, ours))
        spreads = self._paper["spread"][problem]["design"]
        design = zip(
            ours.get("design", {}).items(), printed.get("design", ()), spreads, strict=False
        )
        for (name, value), theirs, spread in design:
            tolerance = max(ERRORS_OF_ONE * spread, _PRINTED_DIGITS * theirs)
            why = f"{gaps} {_STOPS_SHORT}"
            self.comparisons.append(self._compared(f"{item} {name}", theirs, value, tolerance, why))

    def compare_changes(
        self, item: str, problem: str, ours: Mapping[str, float], printed: Mapping[str, float]
    ) -> None:
        for quantity, theirs in printed.items():
            tolerance, why = self._tolerance(quantity, problem, math.nan, theirs, ours)
            assert tolerance is not None
            name = f"{item} change in {QUANTITIES[quantity].label}"
            self.comparisons.append(
                self._compared(name, theirs, ours[quantity], math.sqrt(2) * tolerance, why, "+.4g")
            )

    def _tolerance(
        self, quantity: str, problem: str, level: float, published: float, ours: Mapping[str, Any]
    ) -> tuple[float | None, str]:
        if quantity == "seconds":
            return None, "Another machine and language."
        if quantity == "cost":
            return ERRORS_OF_ONE * self._paper["spread"][problem]["cost"], _STOPS_SHORT
        if quantity == "share":
            return ERRORS_OF_ONE * binomial_error(published, _PUBLISHED_STARTS), _SHARES
        if quantity in ("pf", "buffered_pf"):
            count = self._paper["samples"] * 1e-3 / level
            why = f"A run that stops short of the boundary is safer than the target. {_STOPS_SHORT}"
            return ERRORS_OF_ONE * binomial_error(published, count), why
        steps, size = _COUNTED.get(quantity, (quantity, ""))
        counts = [run[steps] for run in self._defaults if run["problem"] == problem]
        spread = float(np.std(counts, ddof=1)) if len(counts) > 1 else 0.0
        return max(ERRORS_OF_ONE * spread, 1.0) * ours.get(size, 1), _COUNTS

    def _compared(
        self,
        item: str,
        published: float,
        ours: float,
        tolerance: float | None,
        why: str,
        form: str = ".4g",
    ) -> Comparison:
        if erratum := self._paper["errata"].get(self._table, {}).get(item):
            why = f"{erratum} {why}"
        return Comparison(self._table, item, published, ours, tolerance, why, form)


def _decided(
    row: Mapping[str, Comparison], optimum: float, sources: Mapping[str, Mapping[str, Any]]
) -> list[Comparison]:
    """The true optimum decides the cost. A count or a share is better only at a cost as good."""
    cost = row["cost"].as_cost(optimum, pass_their_checks([sources["cost"]]))
    dearest = float(cost.published) + (cost.tolerance or 0.0)
    decided = dict(row, cost=cost)
    for quantity in row.keys() & {*_EFFORTS, "share"}:
        run, own = sources[quantity], row[quantity]
        earned = (
            cost.as_good
            and pass_their_checks([run])
            and run["cost"] <= max(dearest, float(cost.ours))
        )
        decide = own.as_success_rate if quantity == "share" else own.as_effort
        decided[quantity] = decide(earned)
    return list(decided.values())
