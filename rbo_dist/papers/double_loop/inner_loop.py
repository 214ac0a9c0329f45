"""The inner loop: full reliability evaluations within a budget, and the best design seen."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.estimate.cross_entropy import levels
from rbo_dist.method import Job
from rbo_dist.papers.double_loop.reweighting import Reweighting
from rbo_dist.sampling.probability import Estimate, Interval, pf_interval
from rbo_dist.sampling.streams import BLOCK, Samples
from rbo_dist.sampling.summary import Request, Sum, Summary

_MAX_MARGIN = 0.05  # in ln pf; a larger margin for sampling error would give away too much cost


@dataclass(frozen=True, eq=False)
class FullEvaluation:
    """A design with its full evaluation. Arrays and sequences have one entry per event."""

    x: Floats
    cost: float
    excess: Floats  # ln(pf / target); -inf where no failure was seen
    cov: Floats  # of pf; inf where no failure was seen
    intervals: Sequence[Interval]
    samples: Sequence[Samples | None]
    summaries: Sequence[Summary | None]

    @property
    def violation(self) -> float:
        return float(self.excess.max())

    @property
    def meets_target(self) -> bool:
        return self.violation <= 0

    @property
    def margin(self) -> Floats:
        """One standard error of `excess`, but no more than a user would give away."""
        return np.minimum(self.cov, _MAX_MARGIN)

    @property
    def estimates(self) -> list[Estimate]:
        return [Estimate(interval) for interval in self.intervals]


@dataclass(frozen=True)
class Sampling:
    samples: Samples
    # With cross-entropy: the share of its target below which an event's probability is left open.
    cross_entropy_floor: float | None
    keeps_failures: bool
    max_evaluations: int | None


class InnerLoop:
    """Makes every call to the evaluator, and remembers the best design."""

    def __init__(self, job: Job, sampling: Sampling) -> None:
        self.problem, self.sampling = job.problem, sampling
        self.evaluator = job.evaluator
        self.evaluator.limit = sampling.max_evaluations
        self.targets = np.array([target.level for target in job.problem.targets])
        # The cheapest design that met its target or, while none has, the most reliable one.
        self.best: FullEvaluation | None = None

    def evaluate(self, x: Floats, *label: int | str) -> FullEvaluation:
        """A full evaluation. Those with the same label share their random numbers."""
        samples = self.sampling.samples.independent("visit", *label)
        events, floor = range(len(self.targets)), self.sampling.cross_entropy_floor
        if floor is None:
            sets: list[Samples | None] = [samples for _ in events]
            plain = self.scan(x, samples, [self._request(event) for event in events])
            summaries: list[Summary | None] = [*plain]
            intervals = [pf_interval(summary, weighted=False) for summary in plain]
        else:
            limit_states = partial(self.evaluator.limit_states, x)
            floors = list(floor * self.targets)
            adapted = levels.adapt(self.problem, limit_states, samples, floors, levels.Options())
            sets = [own.samples for own in adapted]
            summaries = [self._scan_event(x, own, e) if own else None for e, own in enumerate(sets)]
            intervals = [own.interval(s) for own, s in zip(adapted, summaries, strict=True)]
        self.evaluator.passes += 1
        log_pf, cov = np.array([_log_pf_and_cov(summary) for summary in summaries]).T
        excess = log_pf - np.log(self.targets)
        evaluation = FullEvaluation(
            x, self.problem.cost(x), excess, cov, intervals, sets, summaries
        )
        is_better = self.best is None or _rank(evaluation) <= _rank(self.best)
        if is_better and self.problem.space.is_allowed(x):
            self.best = evaluation
        return evaluation

    def reevaluate(
        self, center: FullEvaluation, x: Floats, events: Sequence[int]
    ) -> tuple[Floats, Floats]:
        """A full evaluation at `x` on the center's samples: the events' excess and its cov."""
        sets = [center.samples[event] for event in events]
        scans = {own: self.scan(x, own, Request()) for own in dict.fromkeys(sets) if own}
        self.evaluator.passes += 1
        found = [scans[own][e] if own else None for own, e in zip(sets, events, strict=True)]
        log_pf, cov = np.array([_log_pf_and_cov(summary) for summary in found]).T
        return log_pf - np.log(self.targets[events]), cov

    def failures(self, evaluation: FullEvaluation, event: int) -> tuple[Reweighting, Floats, int]:
        """The event's failed samples, their log weights, and the number they were drawn among."""
        samples, summary = evaluation.samples[event], evaluation.summaries[event]
        assert samples is not None
        assert summary is not None
        while (failed := summary.sum(Sum.COUNT)) > len(summary.tail):
            # The worst failures alone would mislead; all those among fewer samples do not.
            samples = replace(samples, count=int(0.8 * samples.count * len(summary.tail) / failed))
            summary = self._scan_event(evaluation.x, samples, event)
        u = samples.pick(self.problem.random_names, summary.tail.indices[summary.tail.values > 0])
        log_weights = samples.proposal.log_weights(u) if samples.proposal else np.zeros(u.shape[1])
        reweighting = Reweighting(self.problem, self.problem.events[event], evaluation.x, u)
        return reweighting, log_weights, samples.count

    def scan(
        self, x: Floats, samples: Samples, request: Request | Sequence[Request]
    ) -> list[Summary]:
        """The caller counts the pass, which may take several scans."""
        return self.evaluator.scan(x, samples, request, part=True)

    def _scan_event(self, x: Floats, samples: Samples, event: int) -> Summary:
        requests = [Request()] * len(self.targets)
        requests[event] = self._request(event)
        return self.scan(x, samples, requests)[event]

    def _request(self, event: int) -> Request:
        """Room for all the failures of a design near its target."""
        if not self.sampling.keeps_failures:
            return Request()
        share = 2 * self.targets[event] if self.sampling.cross_entropy_floor is None else 1.0
        return Request(keep=max(BLOCK, math.ceil(share * self.sampling.samples.count)))


def _rank(evaluation: FullEvaluation) -> tuple[float, float]:
    return (0.0, evaluation.cost) if evaluation.meets_target else (evaluation.violation, 0.0)


def _log_pf_and_cov(summary: Summary | None) -> tuple[float, float]:
    if summary is None or (squares := summary.sum(Sum.WEIGHT_SQUARED)) == 0:
        return -math.inf, math.inf
    total = summary.sum(Sum.WEIGHT)
    return math.log(total / summary.count), math.sqrt(
        max(squares / total**2 - 1 / summary.count, 0)
    )
