"""The master problem: the cheapest choice of options that no cut rules out.

    minimize cost @ y [+ price * pf] subject to one option of each block, the constraints, the cuts,
    and not being a design that was tried,

for y (columns,), which is 0 or 1 in discrete blocks. The cost and the constraints are tabulated one
block at a time around a design, which is exact where they are sums over blocks.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from rbo_dist.arrays import Floats, Indices, Mask
from rbo_dist.numerics.milp import Program
from rbo_dist.optimize.discrete.batch import design_values
from rbo_dist.optimize.discrete.blocks import Blocks
from rbo_dist.optimize.discrete.cuts import Cut, Shifted

_LARGEST_TERM = 1e4  # times the level; a larger one rules an option out no better
_ROUGH = 0.1  # an entry with a larger relative error rests on few samples, and gets all the slack
_ROUNDING = 1e-9  # of a constraint's range


@dataclass(frozen=True, eq=False)
class Tables:
    """The cost (row 0) and the constraints at `x`, and their change with each column."""

    x: Floats
    values: Floats
    changes: Floats  # NaN where a formula is undefined

    @classmethod
    def around(cls, blocks: Blocks, x: Floats, given: Mapping[int, float]) -> "Tables":
        problem = blocks.problem
        assert problem.objective is not None
        nodes = [problem.objective.node, *(each.node for each in problem.constraints)]
        values = design_values(problem, nodes, x[None], given)
        varied = (blocks.varied(x, number) for number in range(len(blocks.blocks)))
        found = np.hstack([design_values(problem, nodes, designs, given) for designs in varied])
        found[~np.isfinite(found)] = np.nan
        return cls(x, values[:, 0], found - values)


@dataclass(frozen=True, eq=False)
class Risk:
    """A cost that rises by `price` for each unit of the system's probability above `pf`."""

    price: float
    pf: float
    level: float  # a probability of about the optimum's size
    cuts: Sequence[Cut]


@dataclass(frozen=True, eq=False)
class Proposal:
    x: Floats | None
    cost: float  # as the tables and the cuts have it
    is_settled: bool


@dataclass(eq=False)
class Master:
    blocks: Blocks
    tables: Sequence[Tables]  # the first gives the cost, and each adds its constraints
    limits: Sequence[tuple[float, Sequence[Cut]]]  # each event's level, and its cuts
    excluded: Sequence[Indices]  # columns that must not all be chosen
    risk: Risk | None = None
    allowed: Mask | None = None
    _program: Program = field(init=False)
    _y: Indices = field(init=False)

    def cheapest(self, errors: float) -> Proposal:
        """The cuts are taken so many standard errors above their estimates. Below 0 they are safe
        to prove with, and above 0 the design is likely to meet its targets."""
        table, allowed = self.tables[0], self._allowed()
        for level, cuts in self.limits:
            for cut in cuts:
                allowed &= _taken(cut.whole, min(errors, 0.0), 1) <= level
        costs = np.nan_to_num(table.changes[0])
        self._begin(costs, allowed)
        program, value = self._program, table.values[0]
        for level, cuts in self.limits:
            for cut in cuts:
                program.add_row(*self._terms(cut, level, errors), upper=1.0)
                for group in cut.shifted:
                    program.add_row(self._y, group.shifts, upper=_longest_shift(group, level))
        if risk := self.risk:
            (pf,) = program.add_variables(max(risk.price, 0.0) * risk.level)
            for cut in risk.cuts:
                variables, factors = self._terms(cut, risk.level, 0.0)
                program.add_row(np.append(variables, pf), np.append(factors, -1.0), upper=0.0)
        found = program.solve()
        if found.values is None:
            return Proposal(None, np.inf, found.is_settled)
        y = found.values[self._y]
        value += costs @ np.where(self.blocks.is_whole, np.round(y), y)
        if risk:
            value += risk.price * (found.values[pf] * risk.level - risk.pf)
        return Proposal(self.blocks.design(y), float(value), found.is_settled)

    def safest(self) -> Floats | None:
        """By each event's latest cut, for when none of the designs seems to meet the targets."""
        latest = [(level, cuts[-1]) for level, cuts in self.limits if cuts]
        risks = sum(
            (np.log1p(cut.whole[0] / level) for level, cut in latest), np.zeros(self.blocks.size)
        )
        self._begin(risks, self._allowed())
        for level, cut in latest:
            for group in cut.shifted:
                # Safety beyond the level counts too, up to where the group no longer matters.
                excess = self._program.add_variables(1.0, lower=-3.0)
                variables, factors = np.append(self._y, excess), np.append(group.shifts, -1.0)
                self._program.add_row(variables, factors, upper=_longest_shift(group, level))
        found = self._program.solve()
        return None if found.values is None else self.blocks.design(found.values[self._y])

    def _allowed(self) -> Mask:
        is_defined = ~np.isnan(self.tables[0].changes).any(axis=0)
        return np.asarray(is_defined if self.allowed is None else is_defined & self.allowed)

    def _begin(self, costs: Floats, allowed: Mask) -> None:
        program = self._program = Program()
        y = self._y = program.add_variables(costs * allowed, allowed, self.blocks.is_whole)
        for block in self.blocks:
            program.add_row(y[block.columns], 1.0, 1.0, 1.0)
        for columns in self.excluded:
            program.add_row(y[columns], 1.0, upper=len(columns) - 1)
        equalities = self.blocks.problem.space.equalities
        for table in self.tables:
            changes = np.nan_to_num(table.changes[1:]) * allowed
            for value, row, is_equality in zip(table.values[1:], changes, equalities, strict=True):
                if np.isfinite(value):
                    scale = np.abs(row).max() or abs(value) or 1.0
                    limit, slack = -value / scale, _ROUNDING
                    lower = limit - slack if is_equality else -np.inf
                    program.add_row(y, row / scale, lower, limit + slack)

    def _terms(self, cut: Cut, level: float, errors: float) -> tuple[Indices, Floats]:
        """The variables and factors whose sum is the cut's bound, over the level."""
        tabulated = sum(bool(cut.assigned[0, block.columns].any()) for block in self.blocks)
        factors = np.minimum(_taken(cut.assigned, errors, tabulated) / level, _LARGEST_TERM)
        parts = [self._convex_part(group, level) for group in cut.shifted]
        return np.append(self._y, parts).astype(np.int64), np.append(factors, np.ones(len(parts)))

    def _convex_part(self, group: Shifted, level: float) -> int:
        """A variable that lies above the group's assigned probability, as a convex function."""
        program = self._program
        (part,), (shift,) = program.add_variables(0.0), program.add_variables(0.0, lower=-np.inf)
        program.add_row(np.append(self._y, shift), np.append(group.shifts, -1.0), 0.0, 0.0)
        for (left, low), (right, high) in itertools.pairwise(
            _lower_hull(group.knots, group.assigned / level)
        ):
            if high > low:
                slope = min((high - low) / (right - left), _LARGEST_TERM)
                program.add_row([shift, part], [slope, -1.0], upper=slope * left - low)
        return int(part)


def _taken(entries: Floats, errors: float, terms: int) -> Floats:
    """The errors of the `terms` in a sum are independent, so each takes a part of the slack."""
    values, sizes = entries
    share = np.where((sizes > _ROUGH * values) & (errors < 0), 1.0, max(terms, 1) ** -0.5)
    return np.asarray(np.maximum(values + errors * share * sizes, 0.0))


def _longest_shift(group: Shifted, level: float) -> float:
    """At which the group alone reaches the level."""
    logs = np.log(np.maximum(group.whole, 1e-300))
    beyond = max(np.log(level) - logs[-1], 0.0) + min(np.log(level) - logs[0], 0.0)
    return float(np.interp(np.log(level), logs, group.knots) + beyond)


def _lower_hull(xs: Floats, ys: Floats) -> list[tuple[float, float]]:
    hull: list[tuple[float, float]] = []
    for x, y in zip(xs.tolist(), ys.tolist(), strict=True):
        if hull and x <= hull[-1][0]:
            continue
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (y1 - y0) * (x - x1) < (y - y1) * (x1 - x0):
                break
            hull.pop()
        hull.append((x, y))
    return hull
