"""Whether the results of two runs differ by more than their sampling error."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.report.study import SAMPLING_AXES, Check, Study, index_of

FALSE_ALARMS = 0.01  # the chance that sampling alone makes any result of two studies differ
# Relative changes that a solver's tolerance explains. A probability magnifies that of its beta.
_SAME_NUMBER, _SAME_PROBABILITY = 1e-5, 1e-3
_Z95 = NormalDist().inv_cdf(0.975)
_LEAST_SETS = 4  # of samples, whose spread can stand for an error that is not stored
_PROBABILITIES = ("pf", "buffered_pf")


@dataclass(frozen=True)
class Change:
    """A result that both runs have. A `reach` is the half width of a 95% interval of b - a."""

    cells: tuple[int, int]
    result: str
    a: Any
    b: Any
    reach: float = 0.0  # 0 for an exact result; NaN if nothing is known of it
    is_bound: bool = False  # whether the true reach may be anything below this one
    tolerance: float = _SAME_NUMBER
    freedom: float = math.inf  # its degrees, where the reach comes from a few sample sets

    def limit(self, tests: int) -> float:
        """The largest change that sampling explains, as one of so many tests."""
        return float(-special.stdtrit(self.freedom, FALSE_ALARMS / 2 / tests) * self.reach / _Z95)

    @property
    def is_same(self) -> bool:
        if isinstance(self.a, str):
            return bool(self.a == self.b)
        return math.isclose(self.a, self.b, rel_tol=self.tolerance)


@dataclass(frozen=True)
class Findings:
    different: list[Change]
    unjudged: list[Change]  # they changed, and their sampling error is not known
    within: int  # how many changed by less than their sampling error
    tests: int  # how many results have a sampling error


def judged(a: Study, b: Study, pairs: Sequence[tuple[int, int]]) -> Findings:
    """Two-sided tests with Bonferroni's correction, which take the two runs as independent."""
    changes = [change for pair in pairs for change in _Pair(a, b, pair).changes()]
    tests = max(sum(change.reach > 0 for change in changes), 1)
    different, unjudged, within = [], [], 0
    for change in (change for change in changes if not change.is_same):
        size = 1.0 if isinstance(change.a, str) else abs(change.b - change.a)
        if size > change.limit(tests):
            different.append(change)
        elif change.is_bound or math.isnan(change.reach):
            unjudged.append(change)
        else:
            within += 1
    return Findings(different, unjudged, within, tests)


@dataclass(frozen=True)
class _Run:
    study: Study
    cell: int

    def value(self, name: str) -> float:
        return float(self.study.values(name)[self.cell])

    def ends(self, name: str) -> tuple[float, float, float]:
        return self.value(name), self.value(f"{name}_low"), self.value(f"{name}_high")

    @property
    def optimized(self) -> bool:
        return bool(self.study.optimized[self.cell])

    @property
    def design(self) -> dict[str, Any]:
        """A row goes by its name, since its number changes with the catalogue."""
        return self.study.named("design", "variable", self.cell) | self.study.choice(self.cell)

    def probability(self, name: str) -> tuple[float, float, float]:
        """The check's, or else the estimate."""
        return self.ends(f"verified_{name}" if self.optimized else name)

    def scatter(self, values: Floats) -> tuple[float, int]:
        """The standard deviation of (runs,) over this run's sample sets, and their number."""
        study = self.study
        cells = study.cells.reshape([len(own) for own in study.axes.values()])[
            tuple(
                slice(None) if axis in SAMPLING_AXES else study.positions[axis][self.cell]
                for axis in study.axes
            )
        ].reshape(-1)
        own = values[cells[study.converged[cells] & np.isfinite(values[cells])]]
        return (float(own.std(ddof=1)) if own.size >= _LEAST_SETS else math.nan), own.size

    def beta_slope(self, name: str) -> float:
        """By a variable that alone meets the target, as all others are at a bound. Else NaN."""
        study, cell = self.study, self.cell
        sides = study.named("active_bound", "variable", cell)
        if [own for own, side in sides.items() if not side] != [name] or not study.kinds[cell]:
            return math.nan
        return abs(study.named("beta_by_design", "variable", cell).get(name, 0.0)) or math.nan

    @property
    def design_error(self) -> tuple[float, float]:
        """How far the search's samples may have moved its design: in log pf, and in beta."""
        if not self.optimized:
            return 0.0, 0.0
        kind = "buffered_pf" if self.study.kinds[self.cell] == "buffered_pf" else "pf"
        value, low, high = self.ends(kind)
        if math.isnan(high):
            return (math.nan, math.nan) if self.value("passes") > 0 else (0.0, 0.0)
        if not 0 < value < high < 1:
            return (0.0, 0.0) if low == high else (math.nan, math.nan)
        low = low if low > 0 else value**2 / high
        return math.log(high / low) / 2, (index_of(low) - index_of(high)) / 2


class _Pair:
    def __init__(self, a: Study, b: Study, cells: tuple[int, int]) -> None:
        self.cells, self.runs = cells, (_Run(a, cells[0]), _Run(b, cells[1]))
        self.designs = [run.design for run in self.runs]
        left, right = self.designs
        self.is_one_design = left == right
        # Samples that led both searches to one design, as a discrete one, have moved nothing.
        self.errors = [(0.0, 0.0) if self.is_one_design else r.design_error for r in self.runs]
        self.beta_reach = math.hypot(*(beta for _, beta in self.errors))

    def changes(self) -> Iterator[Change]:
        statuses = [str(run.study.status[run.cell]) for run in self.runs]
        yield Change(self.cells, "status", statuses[0], statuses[1])
        if "failed" in statuses:
            return
        yield from self._cost()
        yield from self._design()
        yield from self._probabilities()
        checks = [str(run.study.checks[run.cell]) for run in self.runs]
        if Check.MISSED in checks:  # between the other verdicts a design moves by chance
            yield Change(self.cells, "check", checks[0], checks[1], math.nan)

    def _cost(self) -> Iterator[Change]:
        a, b = (run.ends("cost") for run in self.runs)
        if math.isnan(a[0] + b[0]):
            return
        reaches = [_towards(a, b[0]), _towards(b, a[0])]
        prices = [run.value("cost_per_beta") for run in self.runs]
        is_bound = False
        for run, price, (_, beta) in zip(self.runs, prices, self.errors, strict=True):
            # Near its optimum, a cost that holds the risk does not move with the design.
            if beta == 0 or not run.study.kinds[run.cell]:
                continue
            price = price if math.isfinite(price) else float(np.fmax.reduce(prices))
            if math.isnan(price):
                # Few designs are so dear to make safer that a unit of beta costs as much again.
                price, is_bound = abs(run.value("cost")), True
            reaches.append(price * beta)
        change = Change(self.cells, "cost", a[0], b[0], math.hypot(*reaches), is_bound)
        yield self._by_scatter(change, [run.study.values("cost") for run in self.runs])

    def _design(self) -> Iterator[Change]:
        left, right = self.designs
        for name in (name for name in left if name in right):
            if isinstance(left[name], str) or isinstance(right[name], str):
                yield Change(self.cells, f"choice.{name}", str(left[name]), str(right[name]))
                continue
            entry = self.runs[0].study.declared("design", name, self.cells[0])
            # Another stock size is another order, whatever led to it.
            is_exact = self.beta_reach == 0 or bool(entry.keys() & {"step", "values"})
            pairs = zip(self.runs, self.errors, strict=True)
            moves = (beta and beta / run.beta_slope(name) for run, (_, beta) in pairs)
            reach = 0.0 if is_exact else math.hypot(*moves)
            columns = [
                run.study.values("design", "variable")[:, run.study.labels("variable").index(name)]
                for run in self.runs
            ]
            change = Change(self.cells, f"design.{name}", left[name], right[name], reach)
            yield self._by_scatter(change, columns)

    def _by_scatter(self, change: Change, columns: Sequence[Floats]) -> Change:
        """An error that is not stored, from sample sets. Those of one study may stand for both."""
        if change.is_same or not (change.is_bound or math.isnan(change.reach)):
            return change
        found = [run.scatter(own) for run, own in zip(self.runs, columns, strict=True)]
        # A variable that lay on its bound in every set says nothing of one that has left it.
        if not (known := [(deviation, sets) for deviation, sets in found if deviation > 0]):
            return change
        reach = _Z95 * math.hypot(known[0][0], known[-1][0])
        freedom = min(sets for _, sets in known) - 1
        return replace(change, reach=reach, is_bound=False, freedom=freedom)

    def _probabilities(self) -> Iterator[Change]:
        for name in _PROBABILITIES:
            a, b = (run.probability(name) for run in self.runs)
            if math.isnan(a[0] + b[0]):
                continue
            reaches = [_towards(a, b[0]), _towards(b, a[0])]
            # The check is of a design that is itself off by the error of the search.
            spread = math.hypot(*(log for log, _ in self.errors))
            reaches.append(spread * math.sqrt(a[0] * b[0]))
            label = "verified_" * all(run.optimized for run in self.runs) + name
            reach = math.hypot(*reaches)
            yield Change(self.cells, label, a[0], b[0], reach, tolerance=_SAME_PROBABILITY)
        betas = [run.value("beta") for run in self.runs]
        # With an interval, beta is that of pf and says nothing new.
        if all(math.isnan(run.value("pf_high")) for run in self.runs) and math.isfinite(sum(betas)):
            reach = self.beta_reach
            yield Change(self.cells, "beta", betas[0], betas[1], reach, tolerance=10 * _SAME_NUMBER)


def _towards(ends: tuple[float, float, float], other: float) -> float:
    """How far an interval reaches on the side of another value; 0 without an interval."""
    value, low, high = ends
    reach = high - value if other > value else value - low
    return reach if reach > 0 else 0.0
