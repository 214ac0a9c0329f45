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

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.numerics.quadratic import Polyhedron, SolverError, solve_qp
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
        events = [event for event, _, _ in self.multipliers]
        prices = [price for *_, price in self.multipliers]
        return np.bincount(np.array(events, dtype=int), prices, len(self.penalties)).astype(float)


def propose(master: MasterProblem, radius: float, tolerance: float) -> MasterStep | None:
    """Adds cuts until they show the model well enough. None if no program could be solved."""
    rows = [_Row.of(master, event, cut) for event, cut in enumerate(master.cuts)]
    rows += [_Row.of(master, event, cut, is_remote=True) for event, cut in master.others]
    rows, best, must_restore = [row for row in rows if row.length > 0], None, False
    program = _FixedPart.of(master, radius)
    latest, prices = list(master.cuts), _first_prices(master)
    rounds = _ROUNDS_PER_VARIABLE * len(master.scale) + _SPARE_ROUNDS
    for _ in range(_GATE_ROUNDS if any(m.gates for m in master.measures) else rounds):
        try:
            step = None if must_restore else _improve(master, rows, program, latest, prices)
        except SolverError:  # a restoring step would pass for proof that the cuts cannot be met
            break
        must_restore = step is None
        if (step := step or _restore(master, rows, radius)) is None:
            break
        best, fresh = step, []
        is_met = all(cut.is_met for cut in master.cuts)
        if step.gain <= tolerance and is_met:
            break
        latest, prices = [master.model.cut(m, step.step) for m in master.measures], step.prices
        for event, cut in enumerate(latest):
            row = _Row.of(master, event, cut)
            if _loss(master, rows, row, step) > _INEXACT * step.gain / len(master.measures):
                fresh.append(row)
        if not fresh:
            break
        rows += fresh
    return best


@dataclass(frozen=True, eq=False)
class _Row:
    """A cut as value + gradient @ step, lowered where it would overstate the current design."""

    event: int
    cut: TailCut
    value: float
    length: float

    @classmethod
    def of(cls, master: MasterProblem, event: int, cut: TailCut, is_remote: bool = False) -> "_Row":
        here, offset = master.cuts[event].value, master.model.x - cut.x
        length = master.length(cut.gradient)
        error = abs(here - cut.value - float(cut.gradient @ offset))
        if is_remote:  # a cut from afar must not block a short step by chance
            error = max(error, 0.5 * length * float(((offset / master.scale) ** 2).sum()))
        return cls(event, cut, here - error, length)

    def at(self, step: Floats) -> float:
        return self.value + float(self.cut.gradient @ step)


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


def _normals(master: MasterProblem, rows: Sequence[_Row], lengths: Floats) -> Floats:
    gradients = np.array([row.cut.gradient for row in rows]).reshape(len(rows), len(master.scale))
    return np.asarray(gradients * master.scale / lengths[:, None])


@dataclass(frozen=True, eq=False)
class _FixedPart:
    """The part of a step's quadratic program that further cuts leave as it is."""

    radius: float
    unit: float  # of the cost
    hessian: Floats
    linear: Floats
    region: Polyhedron
    violations: Floats

    @classmethod
    def of(cls, master: MasterProblem, radius: float) -> "_FixedPart":
        reach, unit = radius * master.scale, master.length(master.cost_gradient) or 1.0
        bends, axes = np.linalg.eigh(master.hessian * np.outer(reach, reach) / (unit * radius))
        hessian = (axes * bends.clip(_LEAST_CURVATURE, _FAR)) @ axes.T
        linear = master.cost_gradient * master.scale / unit
        violations = np.array([master.violation(cut) for cut in master.cuts])
        return cls(radius, unit, hessian, linear, _region(master, radius), violations)


def _first_prices(master: MasterProblem) -> Floats:
    """As if the design were optimal. With several events, nothing yet shows which ones bind."""
    if len(master.cuts) > 1 or not (length := master.length(master.cuts[0].gradient)):
        return np.zeros(len(master.cuts))
    return np.array([master.length(master.cost_gradient) / length])


def _improve(
    master: MasterProblem,
    rows: Sequence[_Row],
    program: _FixedPart,
    latest: Sequence[TailCut],
    prices: Floats,
) -> MasterStep | None:
    """The least cost at which every cut is met, near the `latest` cuts.

    Cuts alone would need hundreds of rounds to share a target among many members. A proximal term
    with the measures' own curvature makes each round a Newton step, and vanishes at the solution.
    """
    if np.isinf(violations := program.violations).any():
        return None
    radius, unit, region = program.radius, program.unit, program.region
    hessian, linear, reach = program.hessian, program.linear, radius * master.scale
    lengths = np.array([row.length for row in rows])
    room = -(np.array([row.value for row in rows]) / lengths + master.margin) / radius
    limited = region.with_rows(_normals(master, rows, lengths), room.clip(-_FAR, _FAR))
    proximal = np.zeros(hessian.shape)
    for cut, price in zip(latest, prices, strict=True):
        if price > 0:
            proximal += price * (cut.scatter * reach).T @ (cut.scatter * reach)
    proximal /= max(unit * radius, np.abs(proximal).max() / _MOST_PROXIMAL)
    pull = proximal @ ((latest[0].x - master.model.x) / reach)
    if (found := solve_qp(hessian + proximal, linear - pull, limited, strict=True)) is None:
        return None
    point, multipliers = found[0], unit * found[1]
    own, pulls = multipliers[: len(region.rows)], multipliers[len(region.rows) :]
    totals = np.bincount([row.event for row in rows], pulls, len(master.cuts))
    penalties = np.where(totals > 0, _PENALTY * totals + 0.01 * unit, unit)
    rise = unit * radius * float(linear @ point + point @ hessian @ point / 2)
    if 0 < (relief := float(penalties @ violations)) < _PENALTY * rise:
        penalties, relief = penalties * (_PENALTY * rise / relief), _PENALTY * rise
    active = [
        (row.event, row.cut, p / row.length) for row, p in zip(rows, pulls, strict=True) if p > 0
    ]
    return MasterStep(
        point * reach, relief - rise, False, penalties, active, own * radius, np.empty(0)
    )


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
    matrix = np.hstack([_normals(master, rows, lengths), -np.eye(len(units))[events]])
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
