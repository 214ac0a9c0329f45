"""Feasibility restoration, from designs that nearly always fail, where pf has no gradient.

    minimize over x the largest, among the events, of the mean of the worst quarter of g(x, u).

On common random numbers that mean, a superquantile (CVaR), is smooth enough for finite differences,
and once it is below 0 at most a quarter fail. The step is this project's own.
"""

from dataclasses import replace

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.numerics.slsqp import Constraints
from rbo_dist.papers.double_loop.inner_loop import FullEvaluation, InnerLoop
from rbo_dist.papers.double_loop.scaled_space import ScaledSpace
from rbo_dist.sampling.summary import Request

_SATURATED = 0.5  # above this pf, the probability flattens out towards 1
_SAMPLES = 1000  # few will do, since only a direction is needed
_OVERSHOOT = 0.05  # aiming past 0 gets there in finitely many steps
_HUGE = 1e100  # stands for an infinite limit state


class _Restored(Exception):
    pass


def first_evaluation(inner: InnerLoop, x: Floats, *label: int | str) -> FullEvaluation:
    """At `x`, or at a safer design if failure is the rule there."""
    evaluation = inner.evaluate(x, *label)
    return (
        inner.evaluate(_restore(inner, x), *label)
        if is_saturated(inner, evaluation)
        else evaluation
    )


def is_saturated(inner: InnerLoop, evaluation: FullEvaluation) -> bool:
    pfs = np.array([interval.value for interval in evaluation.intervals])
    return bool((pfs > np.maximum(inner.targets, _SATURATED)).any())


def _restore(inner: InnerLoop, x: Floats) -> Floats:
    problem, size = inner.problem, len(x)
    samples = replace(inner.sampling.samples.independent("restoration"), count=_SAMPLES)
    scaled = ScaledSpace.ball(problem, x, 1.0)
    seen: dict[bytes, tuple[Floats, Floats]] = {}

    def worst_quarter(step: Floats) -> Floats:
        design = scaled.design(step)
        if design.tobytes() not in seen:
            summaries = inner.scan(design, samples, Request(keep=_SAMPLES // 4))
            inner.evaluator.passes += 1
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
        scaled.minimize(
            (lambda step: step[size], lambda _: last),
            last,
            [
                Constraints(
                    lambda step: worst_quarter(step).mean(axis=1) / scales - step[size], None
                )
            ],
            least_extra=[-_OVERSHOOT],
            maxiter=50,
            eps=1e-6,
        )
    except _Restored as restored:
        return np.asarray(restored.args[0])
    allowed = [pair for pair in seen.values() if problem.space.is_allowed(pair[0])]
    return min(allowed, key=lambda pair: (pair[1].mean(axis=1) / scales).max())[0]
