"""The way out of designs that nearly always fail, where the probability has no gradient to follow.

The size of the limit states still has one. On common random numbers the mean of their worst
quarter is smooth enough for finite differences, and once it is below 0 at most a quarter fail.
"""

from dataclasses import replace

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.numerics.slsqp import Rows
from rbo_dist.papers.double_loop.frame import Frame
from rbo_dist.papers.double_loop.visits import Visit, Visitor
from rbo_dist.sampling.summary import Request

_SATURATED = 0.5
_SAMPLES = 1000
_OVERSHOOT = 0.05  # aiming past 0 gets there in finitely many steps
_HUGE = 1e100  # stands for an infinite limit state


class _Restored(Exception):
    pass


def first_visit(visitor: Visitor, x: Floats, *label: int | str) -> Visit:
    """At `x`, or at a safer design if failure is the rule there."""
    visit = visitor.visit(x, *label)
    return visitor.visit(_restore(visitor, x), *label) if is_saturated(visitor, visit) else visit


def is_saturated(visitor: Visitor, visit: Visit) -> bool:
    pfs = np.array([interval.value for interval in visit.intervals])
    return bool((pfs > np.maximum(visitor.targets, _SATURATED)).any())


def _restore(visitor: Visitor, x: Floats) -> Floats:
    problem, size = visitor.problem, len(x)
    samples = replace(visitor.sampling.samples.independent("restoration"), count=_SAMPLES)
    frame = Frame.ball(problem, x, 1.0)
    seen: dict[bytes, tuple[Floats, Floats]] = {}

    def worst_quarter(step: Floats) -> Floats:
        design = frame.design(step)
        if design.tobytes() not in seen:
            summaries = visitor.scan(design, samples, Request(keep=_SAMPLES // 4))
            visitor.evaluator.passes += 1
            tails = np.clip([summary.tail.values for summary in summaries], -_HUGE, _HUGE)
            seen[design.tobytes()] = design, tails
        design, tails = seen[design.tobytes()]
        if tails.mean(axis=1).max() <= 0 and problem.space.is_allowed(design):
            raise _Restored(design)
        return tails

    try:
        tails = worst_quarter(np.zeros(size))
        scales = np.abs(tails).max(axis=1)
        scales[scales == 0] = 1.0
        last = np.eye(size + 1)[size]
        frame.minimize(
            (lambda step: step[size], lambda _: last),
            last,
            [Rows(lambda step: worst_quarter(step).mean(axis=1) / scales - step[size], None)],
            least_extra=[-_OVERSHOOT],
            maxiter=50,
            eps=1e-6,
        )
    except _Restored as restored:
        return np.asarray(restored.args[0])
    allowed = [pair for pair in seen.values() if problem.space.is_allowed(pair[0])]
    return min(allowed, key=lambda pair: (pair[1].mean(axis=1) / scales).max())[0]
