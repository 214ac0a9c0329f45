"""The master problem of one step: a quadratic program over cutting planes, in a trust region.

    minimize cost_gradient @ d + d @ hessian @ d / 2
    subject to cut.value + cut.gradient @ d <= 0 for each cut, and |d / scale| <= radius,

for d (design,), within the deterministic limits; the trust region is a box. Cuts of the linearized
risk measures are added at each solution. If no d meets them, the step restores feasibility: it
minimizes the sum of the violations.

Variables are the step in units of the trust region. A cut's row is divided by its gradient's norm,
which makes it a distance, so nothing depends on the units of the cost, design or limit states.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.numerics.quadratic import GrowingRegion, Polyhedron, SolverError, solve_qp
from rbo_dist.optimize.tail_sqp.risk_measure import Linearized, RiskMeasure, TailCut

_PENALTY = 1.5  # times the multiplier; more would refuse good steps along a curved boundary
_INEXACT = 0.2  # of the predicted gain, which the cuts not yet made may take back
# Keeps the scaled program strictly convex, as the dual active-set method needs.
_LEAST_CURVATURE = 1e-3
_RESTORING_CURVATURE = 1e-2  # the same for the restoring program, which is otherwise linear
_FAR = 1e6  # caps scaled numbers, which would otherwise spoil the program's conditioning
_MOST_PROXIMAL = 1e3  # scaled curvature; a tail that is nearly a point would forbid every step
_UNLIKE = 100.0  # gradient norms this many times apart belong to modes of other units
# Of cutting planes in one step. Ending early only makes the step less exact.
_ROUNDS_PER_VARIABLE, _SPARE_ROUNDS = 8, 12
_GATE_ROUNDS = 4  # each sorts every sample's members, and later ones only follow single samples


@dataclass(frozen=True, eq=False)
class MasterProblem:
    """What is known around the current design."""

    model: Linearized
    measures: Sequence[RiskMeasure]
    cuts: Sequence[TailCut]  # one per event, at the design
    others: Sequence[tuple[int, TailCut]]  # by event, from designs tried before
    cost_gradient: Floats
    hessian: Floats
    limits: Polyhedron
    scale: Floats  # of each design variable
    margin: float  # the distance inside the boundary that steps aim for

    def length(self, gradient: Floats) -> float:
        scaled = gradient * self.scale
        return math.sqrt(scaled.dot(scaled))  # a quarter of the time of np.linalg.norm

    def violation(self, cut: TailCut, length: float | None = None) -> float:
        """The distance to the boundary by the cut's gradient norm, unless a `length` is given."""
        length = self.length(cut.gradient) if length is None else length
        if length == 0:
            return 0.0 if cut.is_met else np.inf
        return max(cut.value / length + self.margin, 0.0)


@dataclass(frozen=True, eq=False)
class MasterStep:
    step: Floats
    gain: float  # of cost and penalties; or of the violations alone, when restoring
    is_restoring: bool
    penalties: Floats  # by event, per distance
    multipliers: Sequence[
        tuple[int, TailCut, float]
    ]  # event, cut, and the cost of a unit of its value
    limit_multipliers: Floats
    units: Floats  # when restoring: by event, the gradient norm by which its violation is measured

    @property
    def prices(self) -> Floats:
        """By event: the cost of a unit of its measure."""
        prices = np.zeros(len(self.penalties))
        for event, _, price in self.multipliers:
            prices[event] += price
        return prices


def propose(master: MasterProblem, radius: float, tolerance: float) -> MasterStep | None:
    """Adds cuts until they show the model well enough. None if no program could be solved."""
    rounds = _ROUNDS_PER_VARIABLE * len(master.scale) + _SPARE_ROUNDS
    rounds = _GATE_ROUNDS if any(measure.gates for measure in master.measures) else rounds
    program = _Program(master, radius)
    latest, prices = master.cuts, _first_prices(master)
    best, must_restore, is_met = None, False, all(cut.is_met for cut in master.cuts)
    for _ in range(rounds):
        try:
            step = None if must_restore else program.improve(latest, prices)
        except SolverError:  # a restoring step would pass for proof that the cuts cannot be met
            break
        must_restore = step is None
        if (step := step or _restore(master, program.rows, radius)) is None:
            break
        best = step
        if step.gain <= tolerance and is_met:
            if step.gain >= -tolerance or step.is_restoring or latest is master.cuts:
                break
            # The pull towards the latest cuts made it worse than no step, which shows no optimum.
            latest = master.cuts
            continue
        latest, prices = [master.model.cut(m, step.step) for m in master.measures], step.prices
        rows, least = program.rows, _INEXACT * step.gain / len(master.measures)
        found = (_Row.of(master, event, cut) for event, cut in enumerate(latest))
        if not (fresh := [row for row in found if _loss(master, rows, row, step) > least]):
            break
        program.add(fresh)
    return best


class _Row(NamedTuple):
    """A cut as value + gradient @ step, lowered where it would overstate the current design."""

    event: int
    cut: TailCut
    value: float
    length: float

    @classmethod
    def of(cls, master: MasterProblem, event: int, cut: TailCut, is_remote: bool = False) -> "_Row":
        here, offset = master.cuts[event].value, master.model.x - cut.x
        length = master.length(cut.gradient)
        error = abs(here - cut.value - float(cut.gradient.dot(offset)))
        if is_remote:  # a cut from afar must not block a short step by chance
            distances = offset / master.scale
            error = max(error, 0.5 * length * float(distances.dot(distances)))
        return cls(event, cut, here - error, length)

    def at(self, step: Floats) -> float:
        return self.value + float(self.cut.gradient.dot(step))


def _loss(master: MasterProblem, rows: Sequence[_Row], row: _Row, step: MasterStep) -> float:
    """How much of the step's gain a new row takes back."""
    if row.length == 0:
        return 0.0
    if not step.is_restoring:
        return float(step.penalties[row.event] * (row.at(step.step) / row.length + master.margin))
    known = max((r.at(step.step) for r in rows if r.event == row.event), default=0.0)
    unit = step.units[row.event] or row.length
    if _is_hidden(master, row, unit):
        return np.inf
    return (row.at(step.step) - max(known, -master.margin * unit)) / unit


def _is_hidden(master: MasterProblem, row: _Row, unit: float) -> bool:
    """Whether most of a violation is a mode's whose units are too small for `unit` to show."""
    return row.length < unit / _UNLIKE and row.value > max(master.cuts[row.event].value / 2, 0)


def _region(master: MasterProblem, radius: float) -> Polyhedron:
    return master.limits.around(master.model.x, radius * master.scale).within_unit_box()


def _first_prices(master: MasterProblem) -> Floats:
    """As if the design were optimal. With several events, nothing yet shows which ones bind."""
    if len(master.cuts) > 1 or not (length := master.length(master.cuts[0].gradient)):
        return np.zeros(len(master.cuts))
    return np.array([master.length(master.cost_gradient) / length])


class _Program:
    """The quadratic program of one step, to which each round adds cuts."""

    def __init__(self, master: MasterProblem, radius: float) -> None:
        self._master, self._radius, self._reach = master, radius, radius * master.scale
        self._unit = unit = master.length(master.cost_gradient) or 1.0  # of the cost
        scaled = master.hessian * (self._reach[:, None] * self._reach) / (unit * radius)
        self._hessian = _within_curvatures(scaled)
        self._linear = master.cost_gradient * master.scale / unit
        self._violations = np.array([master.violation(cut) for cut in master.cuts])
        self._is_hopeless = bool(np.isinf(self._violations).any())
        self._region = GrowingRegion(_region(master, radius))
        self.rows: list[_Row] = []
        rows = [_Row.of(master, event, cut) for event, cut in enumerate(master.cuts)]
        self.add(rows + [_Row.of(master, *other, is_remote=True) for other in master.others])

    def add(self, rows: Sequence[_Row]) -> None:
        for row in (row for row in rows if row.length > 0):
            room = -(row.value / row.length + self._master.margin) / self._radius
            normal = row.cut.gradient * self._master.scale / row.length
            self._region.add(normal, min(max(room, -_FAR), _FAR))
            self.rows.append(row)

    def improve(self, latest: Sequence[TailCut], prices: Floats) -> MasterStep | None:
        """The least cost at which every cut is met, near the `latest` cuts.

        Cuts alone would need hundreds of rounds to share a target among many members. A proximal
        term with the measures' own curvature makes each round a Newton step, and vanishes at the
        solution.
        """
        if self._is_hopeless:
            return None
        hessian, linear, unit = self._hessian, self._linear, self._unit
        if priced := [(cut, p) for cut, p in zip(latest, prices.tolist(), strict=True) if p > 0]:
            roots = [cut.scatter * (math.sqrt(price) * self._reach) for cut, price in priced]
            root = roots[0] if len(roots) == 1 else np.concatenate(roots)
            proximal = root.T.dot(root)
            proximal /= max(unit * self._radius, proximal.max() / _MOST_PROXIMAL)
            pull = proximal.dot((latest[0].x - self._master.model.x) / self._reach)
            hessian, linear = hessian + proximal, linear - pull
        found = self._region.minimize(hessian, linear, strict=True)
        return self._step(found[0], unit * found[1]) if found else None

    def _step(self, point: Floats, multipliers: Floats) -> MasterStep:
        unit, radius, limits = self._unit, self._radius, len(multipliers) - len(self.rows)
        active, totals = [], [0.0] * len(self._violations)
        for row, pull in zip(self.rows, multipliers[limits:].tolist(), strict=True):
            if pull > 0:
                active.append((row.event, row.cut, pull / row.length))
                totals[row.event] += pull
        penalties = np.array([_PENALTY * own + 0.01 * unit if own else unit for own in totals])
        curved = float(point.dot(self._hessian).dot(point)) / 2
        rise = unit * radius * (float(self._linear.dot(point)) + curved)
        if 0 < (relief := float(penalties.dot(self._violations))) < _PENALTY * rise:
            penalties, relief = penalties * (_PENALTY * rise / relief), _PENALTY * rise
        step, own = point * self._reach, multipliers[:limits] * radius
        return MasterStep(step, relief - rise, False, penalties, active, own, np.empty(0))


def _within_curvatures(hessian: Floats) -> Floats:
    if not hessian.any():
        return _LEAST_CURVATURE * np.eye(len(hessian))
    bends, axes = np.linalg.eigh(hessian)
    return np.asarray((axes * bends.clip(_LEAST_CURVATURE, _FAR)) @ axes.T)


def _restore(master: MasterProblem, rows: Sequence[_Row], radius: float) -> MasterStep | None:
    """The least sum of violations, each over its gradient's norm at the current design."""
    size, events = len(master.scale), np.array([row.event for row in rows], dtype=np.int64)
    units = np.array([master.length(cut.gradient) for cut in master.cuts])
    for row in rows:
        if _is_hidden(master, row, units[row.event]):
            units[row.event] = row.length
    bases = np.array(
        [master.violation(c, u) if u else 0.0 for c, u in zip(master.cuts, units, strict=True)]
    )
    lengths = np.array([units[row.event] or row.length for row in rows])
    values = np.array([row.value for row in rows]) / lengths + master.margin
    # Each event's free variable is the change of its violation, which may itself be huge.
    gradients = np.array([row.cut.gradient for row in rows]).reshape(len(rows), size)
    matrix = np.hstack([gradients * master.scale / lengths[:, None], -np.eye(len(units))[events]])
    region = _region(master, radius).with_free_variables(len(units))
    region = replace(
        region, lower=np.append(region.lower[:size], np.maximum(-bases / radius, -_FAR))
    )
    region = region.with_rows(matrix, np.maximum((bases[events] - values) / radius, 0))
    hessian = _RESTORING_CURVATURE * np.eye(size + len(units))
    found = solve_qp(hessian, np.append(np.zeros(size), np.ones(len(units))), region)
    if found is None:
        return None
    step, gain = found[0][:size] * radius * master.scale, -radius * float(found[0][size:].sum())
    return MasterStep(step, gain, True, np.ones(len(units)), (), np.empty(0), units)
