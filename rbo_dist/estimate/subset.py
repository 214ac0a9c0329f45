"""Subset simulation: a rare failure as a chain of likelier ones.

A level's samples come from Markov chains whose steps leave the standard normal as it is. They
depend on each other, so the interval comes from whole repetitions, which do not.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.estimate.precision import Estimation, Precision, achieved_cov, after_looking, short_of
from rbo_dist.method import Job, Outcome, estimator, require
from rbo_dist.problem.target import Event
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.probability import Estimate, Interval, binomial_interval, without_failure
from rbo_dist.sampling.streams import Samples
from rbo_dist.sampling.summary import Tail
from rbo_dist.sampling.tail import buffer_of, spreads

_PER_LEVEL = 4000  # samples; more leave less bias in a repetition, and fewer repetitions to afford
_LEAST_REPETITIONS = 10  # the interval rests on their scatter, which fewer show poorly
_LEAST_PROBABILITY = 1e-40  # ends the levels of an event that cannot fail
_ACCEPTANCE = 0.44  # the customary aim for a chain's share of accepted moves
_FIRST_SPREAD = 0.6  # of a chain's step; only a start, since it adapts
_LEAST_PER_LEVEL = 200  # leaves 20 chains at the usual level probability
_LEVELS_IN_BUDGET = 100  # room for ten repetitions of ten levels
_LEAST_CHAINS = 10  # fewer cannot stand for a level's failure region


@dataclass(frozen=True)
class Options(Precision):
    level_probability: float = 0.1

    def __post_init__(self) -> None:
        super().__post_init__()
        require(0.01 <= self.level_probability <= 0.5, "level_probability", "from 0.01 to 0.5")


def estimate_by_subsets(
    evaluator: Evaluator, x: Floats, seed: Samples, wanted: Options
) -> Estimation:
    """`seed.count` is the number of samples per level, or 0 to choose it.

    The chains climb the problem's smooth branches, of which none can hide behind another's units.
    """
    written = evaluator.afresh()
    with evaluator.on_branches() as smooth:
        return _repeat(smooth, None if smooth is evaluator else written, x, seed, wanted)


def _repeat(
    evaluator: Evaluator, written: Evaluator | None, x: Floats, seed: Samples, wanted: Options
) -> Estimation:
    problem, spent = evaluator.problem, evaluator.evaluations
    affordable = (wanted.max_evaluations - spent) // (_LEVELS_IN_BUDGET * len(problem.events))
    size = seed.count or int(np.clip(affordable, _LEAST_PER_LEVEL, _PER_LEVEL))
    rows: list[list[tuple[float, float]]] = []
    while True:
        chains = _Chains(evaluator, written, x, seed.generator("subset", len(rows)), size)
        rows.append(
            [chains.repeat_once(i, wanted.level_probability) for i in range(len(problem.events))]
        )
        evaluator.passes += 1
        estimates = [_estimate(np.array(own), size) for own in zip(*rows, strict=True)]
        estimates = after_looking(estimates)
        cov = achieved_cov(problem, estimates)
        if len(rows) >= _LEAST_REPETITIONS and cov <= wanted.cov:
            return Estimation(estimates, None, len(rows))
        if len(rows) >= 2 and not any(estimate.pf.value for estimate in estimates):
            high = max(estimate.pf.high for estimate in estimates)
            message = f"No chain reached failure; pf is below {high:.2g}."
            return Estimation(estimates, None, len(rows), message)
        each = (evaluator.evaluations - spent) / len(rows)
        if evaluator.evaluations + each > wanted.max_evaluations:
            return Estimation(estimates, None, len(rows), short_of(cov, wanted), is_settled=False)


@dataclass(frozen=True, eq=False)
class _Chains:
    evaluator: Evaluator
    written: Evaluator | None  # of the problem as it is written, if `evaluator` has its branches
    x: Floats
    generator: np.random.Generator
    size: int

    def repeat_once(self, index: int, level_probability: float) -> tuple[float, float]:
        """One repetition's conventional and buffered probability of an event."""
        event = self.evaluator.problem.events[index]
        u = self.generator.standard_normal((len(self.evaluator.problem.random_names), self.size))
        modes = self.evaluator.limit_states(self.x, u)
        scales = spreads(modes)[:, None]
        mass, spread, strata = 1.0, _FIRST_SPREAD, []
        while True:
            scaled = event.combine(modes / scales)
            threshold = float(np.quantile(scaled, 1 - level_probability, method="lower"))
            if not (scaled > threshold).any():  # the worst samples lie on a plateau
                threshold = float(scaled[scaled < threshold].max(initial=-np.inf))
            above = scaled > threshold
            is_last = threshold >= 0 or above.all() or mass < _LEAST_PROBABILITY
            stays = slice(None) if is_last else ~above
            strata.append(
                (self._as_written(index, u[:, stays], modes[:, stays]), mass / len(scaled))
            )
            if is_last:
                return _probabilities(strata)
            mass *= above.mean()
            u, modes, spread = self._walk(
                u[:, above], modes[:, above], event, scales, threshold, spread
            )

    def _as_written(self, index: int, u: Floats, modes: Floats) -> Floats:
        """The event's limit state. The branches have its sign, but a buffer needs its values."""
        if self.written is None:
            return self.evaluator.problem.events[index].combine(modes)
        self.evaluator.evaluations += u.shape[1]
        return self.written.problem.events[index].combine(self.written.limit_states(self.x, u))

    def _walk(
        self,
        u: Floats,
        modes: Floats,
        event: Event,
        scales: Floats,
        threshold: float,
        spread: float,
    ) -> tuple[Floats, Floats, float]:
        """Chains from these seeds that stay above the threshold, and the step's tuned spread."""
        states = [(u, modes)]
        for step in range(1, max(round(self.size / u.shape[1]), 2)):
            trial = math.sqrt(1 - spread**2) * u + spread * self.generator.standard_normal(u.shape)
            found = self.evaluator.limit_states(self.x, trial)
            moves = event.combine(found / scales) > threshold
            u, modes = np.where(moves, trial, u), np.where(moves, found, modes)
            states.append((u, modes))
            spread = min(spread * math.exp((moves.mean() - _ACCEPTANCE) / math.sqrt(step)), 1.0)
        points, values = zip(*states, strict=True)
        return np.hstack(points), np.hstack(values), spread


def _probabilities(strata: Sequence[tuple[Floats, float]]) -> tuple[float, float]:
    values = np.concatenate([own for own, _ in strata])
    weights = np.concatenate([np.full(len(own), weight) for own, weight in strata])
    if not (values > 0).any():
        return 0.0, 0.0
    buffer = buffer_of(Tail.of(values, weights))
    return min(float(weights @ (values > 0)), 1.0), min(buffer.total, 1.0) if buffer else 1.0


def _estimate(repetitions: Floats, size: int) -> Estimate:
    count = len(repetitions)
    if not repetitions.any():
        # Chains can miss a region, so only the first levels' plain samples give a bound.
        return without_failure(binomial_interval(0, count * size))
    intervals = []
    for values in repetitions.T:
        mean = float(values.mean())
        if count == 1:
            intervals.append(Interval(mean, 0.0, 1.0))
            continue
        # Repetitions that all agree still cannot resolve less than one sample.
        error = max(float(np.std(values / mean, ddof=1)) / math.sqrt(count), 2 / (count * size))
        factor = math.exp(special.stdtrit(count - 1, 0.975) * error)
        intervals.append(Interval(mean, mean / factor, min(mean * factor, 1.0)))
    return Estimate(intervals[0], intervals[1])


def objection(job: Job, options: Options) -> str | None:
    least = math.ceil(_LEAST_CHAINS / options.level_probability)
    if job.sample_count is not None and job.sample_count < least:
        return f"each level needs at least {least} samples. Raise samples, or leave it out."
    return None


@estimator(objection=objection, takes_data=False)
def subset(job: Job, options: Options) -> Outcome:
    """Subset simulation: a rare failure as a chain of likelier ones. Needs no gradients.

    pf is the product of P(g > t[k] | g > t[k-1]) over rising thresholds t that end at 0. The chains
    use adaptive conditional sampling: they propose sqrt(1 - s^2) u + s z, for u and standard normal
    z of (random, chains), move where g > t[k], and tune s by the share that moves.
    """
    seed = Samples(job.seed, job.sample_count or 0)
    return estimate_by_subsets(job.evaluator, job.start, seed, options).outcome(job)
