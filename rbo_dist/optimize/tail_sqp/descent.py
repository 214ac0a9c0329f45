"""Trust-region SQP on a working set. Every design tried keeps the deterministic limits.

    minimize cost(x) subject to measure[g(x, u)] <= 0 for each event,

for x (design,), and the working set's samples u. Steps come from the master problem, with a BFGS
Hessian, (design, design). One is accepted if the cost plus the penalized violations falls by enough
of what was predicted.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.errors import EvaluationError
from rbo_dist.method import History
from rbo_dist.optimize.optima import is_same
from rbo_dist.optimize.tail_sqp.master import MasterProblem, MasterStep, propose
from rbo_dist.optimize.tail_sqp.risk_measure import Linearized, RiskMeasure, TailCut
from rbo_dist.optimize.tail_sqp.working_set import WorkingSet
from rbo_dist.sampling.evaluator import Evaluator

# Trust radii, in each variable's step scale. Below the least the search has stalled; a restoration
# that is still far from the target gives up sooner.
_FIRST_RADIUS, _LEAST_RADIUS, _LEAST_RESTORING_RADIUS = 0.25, 1e-8, 1e-4
# Actual over predicted gain: any real progress is accepted, and only a good prediction widens the
# region.
_ACCEPTED, _GOOD = 0.05, 0.5
# Weighted samples no longer show a tail whose effective size has fallen to a quarter; these bound
# that limit.
_RESOLUTIONS = (25.0, 150.0)
_FAILING_EDGE = 0.02  # of the target's weight; if more of the edge fails, unseen samples would too
_LEAST_RESUMED_RADIUS = 0.02  # the last run may have left the radius too small to move in
# Kept from earlier designs: more show more kinks, in larger programs.
_CUTS_PER_VARIABLE, _SPARE_CUTS = 3, 5
# A refused step's length sets the radius, but one short step must not collapse it.
_SHRINK, _MOST_SHRINK = 0.4, 0.05
_INTERIOR = 0.9  # of the radius; a shorter step was not held back by the trust region
_FLAT = 0.03  # a gain below this share of the steepest is not worth a larger region
_MARGIN = 0.3  # of the tolerance, spent on aiming inside the boundary so that steps end feasible
_STALE = 0.05  # in step scales; curvature from farther away is dropped before an optimum is trusted
# A size falls to no less than this share in one step; limit states often have a pole at 0.
_MOVE_LIMIT = 0.3
_STEEPER = 10.0  # a gradient that grows more in one step is near a pole
# A gate's limit state has a kink in every sample. So many accepted steps that together gain less
# than this share of the cost, in a region that does not grow, only dodge single samples.
_CREEPING_STEPS, _CREEPING_GAIN = 3, 3e-4
_DAMPING = 0.2  # the least share of its curvature that an update keeps; Powell's customary value
_LEAST_COSINE = 0.01  # between the move and the gradient's change; less would give a huge update


class End(Enum):
    OPTIMAL = auto()
    INFEASIBLE = auto()
    LEFT_SAMPLES = auto()  # the working set no longer shows the tail
    STALLED = auto()
    UNCONFIRMED = auto()  # independent samples show failures that the working set does not
    KNOWN = auto()  # it has come to an optimum that another search found
    OUT_OF_ITERATIONS = auto()
    OUT_OF_EVALUATIONS = auto()


@dataclass(frozen=True, eq=False)
class _Point:
    model: Linearized
    cost: float
    cuts: Sequence[TailCut]
    cost_gradient: Floats


class Descent:
    """Keeps its design, radius and curvature from one working set to the next."""

    def __init__(
        self,
        evaluator: Evaluator,
        x: Floats,
        iterations: int,
        evaluations: float,
        known: Sequence[Floats] = (),
    ) -> None:
        self.problem, self._evaluator, self.history = evaluator.problem, evaluator, History()
        self.measures: Sequence[RiskMeasure] = ()
        self._max_iterations, self._max_evaluations = iterations, evaluations
        self._steepest = 0.0  # the largest norm of the cost's scaled gradient so far
        self.x, self._radius, self.known = x, _FIRST_RADIUS, known
        self.last: MasterStep | None = None
        self._model: Linearized | None = None  # on which the last step was made
        self._forget_curvature()

    @property
    def room(self) -> float:
        """The evaluations that the budget has left."""
        return self._max_evaluations - self._evaluator.evaluations

    def start_afresh(self, known: Sequence[Floats]) -> None:
        self._radius, self.known = _FIRST_RADIUS, known
        self._forget_curvature()

    def run(self, samples: WorkingSet, measures: Sequence[RiskMeasure], tolerance: float) -> End:
        """`tolerance` is the share of the cost below which a gain is not worth a step."""
        self.measures, level = measures, min(measure.level for measure in measures)
        center = self._evaluate(samples, measures, self.x)
        others: deque[tuple[int, TailCut]] = deque(
            maxlen=(_CUTS_PER_VARIABLE * len(self.x) + _SPARE_CUTS) * len(measures)
        )
        has_strayed = _range_test(samples, center)
        self._radius, strays = max(self._radius, _LEAST_RESUMED_RADIUS), 0
        accepted: list[tuple[float, float]] = []  # the cost and the radius after each such step
        while len(self.history) < self._max_iterations:
            if self.room <= 0:
                return End.OUT_OF_EVALUATIONS
            master, worth = self._master_problem(center, measures, others, tolerance)
            step = propose(master, self._radius, worth)
            self.last, self._model = step, center.model
            if step and (end := self._ending(master, step, worth)):
                if end != End.OPTIMAL or not self._has_stale_curvature(master.scale):
                    return end
                self._forget_curvature()
                self._radius = max(self._radius, _LEAST_RESUMED_RADIUS)
                continue
            trial = self._try(samples, measures, step) if step else None
            if trial and has_strayed(trial):
                trial, strays = None, strays + 1
            ratio = (
                _actual_gain(master, step, center, trial) / step.gain if step and trial else -1.0
            )
            self._resize(master, step, ratio)
            if step and trial:
                self._update_hessian(master, step, trial)
                others.extend(enumerate((center if ratio > _ACCEPTED else trial).cuts))
                if ratio > _ACCEPTED:
                    center, self.x = trial, trial.model.x
            self.history.add(design=self.x, cost=center.cost, step_limit=self._radius, level=level)
            if ratio > _ACCEPTED and any(is_same(self.problem, self.x, x) for x in self.known):
                return End.KNOWN
            if (strays >= 2 and ratio > _ACCEPTED) or (strays >= 5 and samples.is_whole):
                return End.LEFT_SAMPLES
            if self.problem.gates and ratio > _ACCEPTED:
                accepted.append((center.cost, self._radius))
                if all(cut.is_met for cut in center.cuts) and _creeps(accepted, worth / tolerance):
                    return End.OPTIMAL
        return End.OUT_OF_ITERATIONS

    def spread_of_gradients(self) -> float:
        """The largest gradient norm over the median, among the samples behind the last step."""
        if self.last is None or self._model is None:
            return 1.0
        gradients, sizes = self._model.gradients, defaultdict(list)
        for event, cut, _ in self.last.multipliers:
            own = gradients.norms(self.problem.space.width, cut.modes, cut.samples)
            sizes[event].append(own[own > 0])
        joined = map(np.concatenate, sizes.values())
        return max((float(own.max() / np.median(own)) for own in joined if len(own)), default=1.0)

    def _forget_curvature(self) -> None:
        self._hessian = np.zeros((len(self.x), len(self.x)))
        self._learnt_at: list[Floats] = []

    def _has_stale_curvature(self, scale: Floats) -> bool:
        """Curvature learnt far away, as near a pole of the cost, can make every gain look tiny."""
        scales = (self.problem.space.step_scale(x, 4, least=0.0) for x in self._learnt_at)
        return any(
            (abs(self.x - x) > _STALE * np.minimum(scale, own)).any()
            for x, own in zip(self._learnt_at, scales, strict=True)
        )

    def _evaluate(self, samples: WorkingSet, measures: Sequence[RiskMeasure], x: Floats) -> _Point:
        assert self.problem.objective is not None
        cost, gradient, _ = self.problem.objective.linearized(x, None)
        model = samples.linearize(x)
        cuts = [model.cut(measure, np.zeros(len(x))) for measure in measures]
        return _Point(model, cost, cuts, gradient)

    def _try(
        self, samples: WorkingSet, measures: Sequence[RiskMeasure], step: MasterStep
    ) -> _Point | None:
        """None where the problem has no value, as at a bound of 0 that a formula divides by."""
        try:
            if step.gain <= 0 or (x := self.problem.space.project(self.x + step.step)) is None:
                return None
            return self._evaluate(samples, measures, x)
        except EvaluationError as error:
            if type(error) is not EvaluationError or self._radius < 1e-4:
                raise
            return None

    def _master_problem(
        self,
        center: _Point,
        measures: Sequence[RiskMeasure],
        others: Sequence[tuple[int, TailCut]],
        tolerance: float,
    ) -> tuple[MasterProblem, float]:
        """The master problem, and the least gain that is worth a step."""
        problem, x = self.problem, self.x
        scale = problem.space.step_scale(x, times=4, least=0.0)
        gradient = center.cost_gradient
        rate = float(np.linalg.norm(gradient * scale))
        self._steepest = max(self._steepest, rate)
        # At an inner optimum the rate vanishes. The floor for that must ignore a huge fixed cost.
        floor = min(1e-3 * abs(center.cost), self._steepest or np.inf)
        size = max(min(abs(center.cost), rate), floor, 1e-6 * rate) or 1.0
        margin = _MARGIN * tolerance * min(size / (rate or size), 1.0)
        limits = problem.space.linearized(x)
        lowest = np.where(problem.space.lower > 0, _MOVE_LIMIT * x, -np.inf)
        limits = replace(limits, lower=np.maximum(limits.lower, lowest))
        master = MasterProblem(
            center.model,
            measures,
            center.cuts,
            others,
            gradient,
            self._hessian,
            limits,
            scale,
            margin,
        )
        return master, tolerance * size

    def _ending(self, master: MasterProblem, step: MasterStep, worth: float) -> End | None:
        is_met = all(cut.is_met for cut in master.cuts)
        if step.is_restoring:
            if np.isinf(max(map(master.violation, master.cuts))) and step.gain <= 0:
                # Without a gradient, nothing shows that the target is out of reach.
                return End.STALLED
            # At an inner minimum of the violation its gradient vanishes, so the boundary seems far.
            is_far = max(map(master.violation, master.cuts)) > 1e3 * _LEAST_RESTORING_RADIUS
            if step.gain <= 1e-7 * self._radius or (
                is_far and self._radius < _LEAST_RESTORING_RADIUS
            ):
                # If the targets are met, it is with no room to spare.
                return End.OPTIMAL if is_met else End.INFEASIBLE
            return End.STALLED if self._radius < _LEAST_RADIUS else None
        # A small gain shows an optimum only if it is not the trust region that keeps it small.
        is_free = np.abs(step.step / master.scale).max() < _INTERIOR * self._radius
        is_flat = step.gain <= _FLAT * self._radius * master.length(master.cost_gradient)
        if is_met and step.gain <= worth and (is_free or is_flat):
            return End.OPTIMAL
        return End.STALLED if self._radius < _LEAST_RADIUS else None

    def _resize(self, master: MasterProblem, step: MasterStep | None, ratio: float) -> None:
        length = float(np.abs(step.step / master.scale).max()) if step else self._radius
        if ratio <= _ACCEPTED:
            self._radius = max(_SHRINK * min(length, self._radius), _MOST_SHRINK * self._radius)
        elif ratio > _GOOD:
            self._radius = min(max(self._radius, 2 * length), 1.0)

    def _update_hessian(self, master: MasterProblem, step: MasterStep, trial: _Point) -> None:
        """Damped BFGS. The tail is held fixed, since the cuts already show how it changes."""
        if step.is_restoring:
            return
        x, move = trial.model.x, trial.model.x - master.model.x
        change = trial.cost_gradient - master.cost_gradient
        change += step.limit_multipliers @ (
            self.problem.constraint_values(x)[1] - master.limits.rows
        )
        for _, cut, multiplier in step.multipliers:
            after, before = trial.model.gradient_of(cut), master.model.gradient_of(cut)
            if master.length(after) > _STEEPER * master.length(before):
                return
            change += multiplier * (after - before)
        self._hessian = _bfgs(self._hessian, move, change, master.scale)
        self._learnt_at += [master.model.x, x] * bool(self._hessian.any())


def _creeps(accepted: Sequence[tuple[float, float]], size: float) -> bool:
    if len(accepted) <= _CREEPING_STEPS:
        return False
    costs, radii = np.transpose(accepted[-_CREEPING_STEPS - 1 :])
    return bool(np.ptp(costs) < _CREEPING_GAIN * size and radii[-1] <= radii[0])


def _range_test(samples: WorkingSet, first: _Point) -> Callable[[_Point], bool]:
    """A test of whether the samples, chosen at `first`, no longer hold a design's tail."""
    if samples.has_edge:
        limit = samples.failing_edge(first.model.x) + _FAILING_EDGE
        return lambda point: samples.failing_edge(point.model.x) > limit
    floors = np.clip([cut.resolution / 4 for cut in first.cuts], *_RESOLUTIONS) * samples.is_whole
    return lambda point: bool(np.any([cut.resolution for cut in point.cuts] < floors))


def _actual_gain(master: MasterProblem, step: MasterStep, center: _Point, trial: _Point) -> float:
    gain = 0.0 if step.is_restoring else center.cost - trial.cost
    for event, (before, after) in enumerate(zip(center.cuts, trial.cuts, strict=True)):
        penalty, length = step.penalties[event], step.units[event] if step.is_restoring else None
        if length == 0 and not before.is_met:
            continue  # no step can mend this one
        length_after = length or _trial_length(master, before, after)
        gain += penalty * (master.violation(before, length) - master.violation(after, length_after))
    return float(gain)


def _trial_length(master: MasterProblem, before: TailCut, after: TailCut) -> float:
    """The gradient's norm by which a trial's violation becomes a distance.

    Near a pole its own is so large that any violation seems small. Other modes may have other
    units, though, so only the same modes are held to the old norm.
    """
    own, old = master.length(after.gradient), master.length(before.gradient)
    is_held = 0 < old < own and {*after.modes.tolist()} <= {*before.modes.tolist()}
    return old if is_held else own


def _bfgs(hessian: Floats, move: Floats, change: Floats, scale: Floats) -> Floats:
    """The BFGS update of `hessian`, (design, design), for a `move` and the gradient's `change`.

    It is not the design-point search's: this one starts from 0, as the problem may be linear, and
    takes nothing from a change that shows too little curvature.
    """
    bend = float(move @ change)
    if not hessian.any():
        if bend <= 0:
            return hessian
        hessian = np.diag(0.3 * bend / np.sum((move / scale) ** 2) / scale**2)
    expected = hessian @ move
    if not 0 < (expected_bend := float(move @ expected)) < np.inf:
        return hessian
    if bend < _DAMPING * expected_bend:
        # What does not bend upward only relaxes the old curvature along the move.
        change, bend = _DAMPING * expected, _DAMPING * expected_bend
    elif bend < _LEAST_COSINE * np.linalg.norm(change * scale) * np.linalg.norm(move / scale):
        return hessian
    return hessian + np.outer(change, change) / bend - np.outer(expected, expected) / expected_bend
