"""The trust-region subproblem, by SLSQP.

    minimize cost(step) over |step| <= 1, the bounds and the deterministic constraints,
    subject to excess + margin + cautious surrogate(step) <= 0 for each modelled event.

Where no step satisfies the surrogates, the step is the one that violates them least.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.numerics.slsqp import Constraints
from rbo_dist.papers.double_loop.inner_loop import FullEvaluation
from rbo_dist.papers.trust_region.model import Model

_INNER = 0.9  # of the radius; a shorter step was not held back by the trust region
_FLAT = 1e-4  # a gain that counts as none, as a share of what the steepest step would gain
_SLACK = 1e-3  # in ln pf; above SLSQP's error, and below the sampling error
# SLSQP's line search also gives up at a solution, when rounding is all that is left.
_SOLVED = (0, 8)


@dataclass(frozen=True, eq=False)
class Step:
    x: Floats
    gain: float  # in cost, as a share of what the steepest step would gain
    binding: list[int]  # the events that hold it back
    restores: bool  # it only lessens the violation
    is_last: bool  # the model expects nothing from a larger region


def solve_subproblem(model: Model, center: FullEvaluation) -> Step:
    scaled, size, events = model.scaled, len(center.x), list(model.surrogates)
    limits = _Limits(model, (model.at_center + center.margin)[events])
    start, level = np.zeros(size), 0.0
    if limits.worst(start) > 0:
        last = np.eye(size + 1)[size]
        found = scaled.minimize(
            (lambda step: step[size], lambda _: last),
            limits.worst(start) * last,
            limits.below(None),
            least_extra=[0.0],
        )
        start = limits.usable(found.x[:size], limits.worst(start))
        level = max(limits.worst(start), 0.0)
        # The margin is given up where only it stands in the way.
        if level > center.margin[events].min():
            gain = limits.worst(np.zeros(size)) - level
            return _step(limits, start, level, found, restores=True, is_flat=gain < _FLAT * level)
        level += _SLACK / 2 * (level > _SLACK)
    found = scaled.minimize((scaled.cost, scaled.cost_gradient), start, limits.below(level))
    step = limits.usable(found.x, level, otherwise=start)
    return _step(limits, step, level, found, False, is_flat=abs(scaled.cost(step)) < _FLAT)


class _Limits:
    """The surrogates and the ball, in the form that `ScaledSpace.minimize` takes."""

    def __init__(self, model: Model, offsets: Floats) -> None:
        self.model, self._offsets = model, offsets
        self._size = len(model.scaled.center)
        self._last: tuple[bytes, Floats, Floats] | None = None

    def at(self, step: Floats) -> tuple[Floats, Floats]:
        step = step[: self._size]
        if self._last is None or self._last[0] != step.tobytes():
            pairs = [surrogate.cautious(step) for surrogate in self.model.surrogates.values()]
            values = self._offsets + np.array([value for value, _ in pairs])
            gradients = np.array([gradient for _, gradient in pairs]).reshape(-1, self._size)
            self._last = step.tobytes(), values, gradients
        return self._last[1:]

    def worst(self, step: Floats) -> float:
        return float(self.at(step)[0].max(initial=-np.inf))

    def below(self, level: float | None) -> list[Constraints]:
        """With a level of None, the level is one more variable after the step."""
        size = self._size

        def values(step: Floats) -> Floats:
            above = self.at(step)[0] - (step[size] if level is None else level)
            return np.append(above, step[:size] @ step[:size] - 1)

        def gradients(step: Floats) -> Floats:
            rows = np.vstack([self.at(step)[1], 2 * step[:size]])
            if level is None:
                return np.column_stack([rows, np.append(-np.ones(len(rows) - 1), 0)])
            return rows

        return [Constraints(values, gradients)]

    def usable(self, step: Floats, level: float, otherwise: Floats | None = None) -> Floats:
        """`step` if it keeps to all the limits, which SLSQP does not promise."""
        scaled = self.model.scaled
        if (
            np.linalg.norm(step) <= 1 + _SLACK
            and self.worst(step) <= level + _SLACK
            and scaled.problem.space.is_allowed(scaled.design(step))
        ):
            return step
        return np.zeros(self._size) if otherwise is None else otherwise


def _step(
    limits: _Limits, step: Floats, level: float, found: Any, restores: bool, is_flat: bool
) -> Step:
    model, length = limits.model, float(np.linalg.norm(step))
    values = zip(model.surrogates, limits.at(step)[0], strict=True)
    binding = [event for event, value in values if value >= level - 2 * _SLACK]
    solved = found.status in _SOLVED and np.array_equal(step, found.x[: len(step)])
    is_last = solved and (length < _INNER or is_flat)
    return Step(model.scaled.design(step), -model.scaled.cost(step), binding, restores, is_last)
