"""The loop of active learning: fit, sample, call where it is in doubt, and at last check.

The budget, `check_samples` and `confidence` change no call before the one at which a run without
them would have ended. So a run that asks for more finds all the earlier one's calls in the log.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats, Indices
from rbo_dist.estimate.learning import selection
from rbo_dist.estimate.learning.check import Comparison, compare
from rbo_dist.estimate.learning.observations import Observations, Role, start_size
from rbo_dist.estimate.learning.options import Options
from rbo_dist.estimate.learning.population import USUAL_FACTOR, Population
from rbo_dist.estimate.learning.prediction import Predictor
from rbo_dist.estimate.learning.progress import Progress
from rbo_dist.estimate.learning.search import Search
from rbo_dist.estimate.learning.training import LEAST_ANSWERS, Trainer
from rbo_dist.method import History, Job
from rbo_dist.problem.target import TargetKind
from rbo_dist.sampling.probability import Interval
from rbo_dist.sampling.streams import Samples

CHECK_CALLS = 20
_PASSING = 2.25  # times the tolerance: how wide a check may leave the interval
_CLOSED_FOR = 8  # calls over which the band must stay closed, so one batch if that is larger
_MOST_BLIND_STARTS = 5  # times the first calls, while the model gives nothing to learn from
# Calls made for learning go where the surrogate admits doubt, so they try it less than a check.
_LOOK_BACK_CALLS, _LOOK_BACK_FACTOR = 12, 3.0
_MOST_TIGHTENINGS = 6
_ROUGHLY_KNOWN = 0.5  # the width of a design's band, from which its rivals are worth calls
_RIVAL_CALLS = 8  # at most, for each design variable and once more
_STARTS_TO_TELL_NOISE = 5  # times the first calls; with fewer, a kink looks like noise
_BY_CHANCE = 1.4  # so large a few errors' root mean square often is, in honest deviations
_LARGEST_RECENT_FACTOR = 8.0  # the batch that showed more has since been learned from
_SAMPLING_SLACK = 0.2  # of a probability: so much two rounds' small samples may differ
_PROBES, _MOST_PROBED = 4, 12  # calls in the gaps; so few cannot cover more random variables
_MISS = 0.025  # on each side of an interval
_MOST_IDLE_ROUNDS = 5  # in which no point is left to call


@dataclass(frozen=True, eq=False)
class Answer:
    population: Population
    comparison: Comparison | None  # None if no call has tried the surrogate
    factors: Floats  # by output
    intervals: list[Interval]  # by event, of the kind that is learned
    is_checked: bool  # by a check, and not only by the calls that happened to follow
    is_narrow: bool
    is_unbounded: bool = False  # whether nothing is known of the error


@dataclass(frozen=True, eq=False)
class _Batch:
    x: Floats
    u: Floats  # (random, calls)
    events: Indices  # for which each was chosen
    outputs: Floats  # (calls, outputs)


@dataclass(frozen=True, eq=False)
class _Round:
    """A surrogate, and the calls that were made after it and before the next."""

    predictor: Predictor
    x: Floats
    batches: list[_Batch]

    @property
    def calls(self) -> int:
        return sum(len(batch.events) for batch in self.batches)


class Learning:
    def __init__(self, job: Job, options: Options, search: Search, budget: int) -> None:
        self.job, self.problem, self.options, self.search = job, job.problem, options, search
        seed = Samples(job.seed, 0)
        self.seen = Observations(job, budget, search.designs, seed.generator("reference"))
        self.rng = seed.generator("learning", len(self.seen))
        self.trainer = Trainer(self.problem, self.seen)
        self.history = History()
        self.progress = Progress(job, self.seen, options.tolerance, CHECK_CALLS)
        self.miss = min(_MISS, 1 - (job.confidence or 0))
        self.is_noise_bound = False
        self._rival_calls, self._values = 0, np.zeros(len(self.problem.events))
        self._has_probed = False
        self._moves_at: list[int] = []
        self._rounds: list[_Round] = []
        self._usual = self.seen.reference[0]

    def run(self) -> Answer | None:
        """None if the calls gave nothing to learn from."""
        if not self._start():
            return None
        closed_at, idle = None, 0
        while self.seen.left > 0 or not self._rounds:
            population = self._next_round(choose=closed_at is not None)
            widths = self._record(population)
            is_closed = self.search.is_steady and self._is_closed(population, widths)
            closed_at = (closed_at or len(self.seen)) if is_closed else None
            is_ripe = closed_at and len(self.seen) - closed_at + self.options.batch >= _CLOSED_FOR
            if self.seen.left <= 0:
                break
            if widths.max() < _ROUGHLY_KNOWN and self._explore(population):
                continue
            if is_ripe or idle >= _MOST_IDLE_ROUNDS or (is_closed and idle):
                predictor, closed_at = population.prediction.predictor, None
                self.search = self.search.successor() or self.search
                if self.search.looks_elsewhere(predictor, self.rng) and self._may_move():
                    continue
                answer = self._check(self.search.finish(predictor, self.rng))
                if answer and (answer.is_narrow or self.is_noise_bound or idle):
                    return answer
            else:
                idle = 0 if self._learn(population, widths) else idle + 1
        return self._look_back()

    def intervals(
        self, population: Population, kind: TargetKind, factors: Floats
    ) -> list[Interval]:
        """Over rows of data without the sampling error, which their bootstrap adds later."""
        found = population.intervals(kind, factors, 0.5 if self.problem.has_data else self.miss)
        pairs = zip(found, self.search.least_high(), strict=True)
        return [replace(own, high=max(own.high, least)) for own, least in pairs]

    def _start(self) -> bool:
        seen, count = self.seen, self._whole_batches(start_size(self.problem))
        for attempt in range(_MOST_BLIND_STARTS):
            if attempt or len(seen) < start_size(self.problem):
                self.progress.starting(count)
                seen.call_spread(count, self.rng)
            values = seen.outputs[seen.answered][:, [*self.trainer.users]]
            # Discrete inputs may have fewer values than a fit would like.
            least = LEAST_ANSWERS if len(seen.new_among(seen.reference)) else 2
            if len(values) >= least and np.ptp(values, axis=0).any():
                return True
        return False

    def _next_round(self, choose: bool) -> Population:
        predictor = Predictor(self.problem, self.trainer.surrogate(self._usual, choose))
        population = self.search.step(predictor, self.rng)
        self._usual = np.median(
            population.prediction.points[: self.search.sampler.count // 20], axis=0
        )
        self._rounds.append(_Round(predictor, self.search.x, []))
        # Only those that a spent budget may fall back on.
        while sum(own.calls for own in self._rounds[1:]) >= _LOOK_BACK_CALLS:
            del self._rounds[0]
        return population

    def _record(self, population: Population) -> Floats:
        bands = population.bands(self._recent_factors(population))
        widths, worst = self.search.widths(bands), self._worst(bands)
        # A band that the last batch has moved far is not closed, however narrow.
        before, self._values = self._values, population.probabilities
        moves = np.abs(self._values - before) / self.search.levels(self._values)
        if not self.search.chooses_design:
            widths = np.maximum(widths, (moves - _SAMPLING_SLACK) / 2)
        name, design = population.kind.value, {}
        if self.search.chooses_design:
            design = {"design": self.search.x, "cost": self.search.cost()}
        ends = {name: worst.value, "low": worst.low, "high": worst.high}
        self.history.add(calls=self.seen.spent, **ends, **design)
        self.progress.learning(population.kind, worst, float(widths.max()))
        return widths

    def _recent_factors(self, population: Population) -> Floats | float:
        """A surrogate is taken to be as much too sure as the last one was of the last batch."""
        before = self._rounds[-2] if len(self._rounds) > 1 else None
        learned = population.prediction.predictor.learned
        if not (before and before.batches and len(before.predictor.learned) == len(learned)):
            return USUAL_FACTOR
        batch, predictor = before.batches[-1], before.predictor
        own = compare(population, predictor.at(batch.x, batch.u), batch.outputs, batch.events)
        sizes = np.sqrt(np.sum(np.nan_to_num(own.errors) ** 2, axis=1) / len(own))
        # Along many inputs, so few errors say little of their mean.
        factors = USUAL_FACTOR * np.maximum(sizes / _BY_CHANCE, 1.0) ** population.common_shares
        return np.minimum(factors, _LARGEST_RECENT_FACTOR)

    def _may_move(self) -> bool:
        """Again without a call in between; searches could otherwise take turns for ever."""
        self._moves_at.append(len(self.seen))
        return self._moves_at.count(len(self.seen)) <= _MOST_IDLE_ROUNDS

    def _is_closed(self, population: Population, widths: Floats) -> bool:
        """Or else as narrow as the model's noise lets it be."""
        tolerance, self.is_noise_bound = self.options.tolerance, False
        is_noisy = population.prediction.predictor.is_noisy
        is_noisy &= len(self.seen) >= _STARTS_TO_TELL_NOISE * start_size(self.problem)
        if widths.max() > tolerance and is_noisy:
            learnable = self.search.widths(population.bands(noisy=False))
            self.is_noise_bound = bool((learnable <= np.maximum(widths / 2, tolerance)).all())
        return self.is_noise_bound or bool(widths.max() <= tolerance)

    def _learn(self, population: Population, widths: Floats) -> int:
        needs = np.minimum(widths, 1.0) ** 2 + 1e-6
        u, events = selection.learning_batch(
            population, needs, self.seen, self.options.batch, self.rng
        )
        return self._call(population, u, events, Role.LEARNING)

    def _explore(self, population: Population) -> int:
        """Calls that the doubt at the present design would never ask for. Returns their number."""
        if not self._has_probed and self.job.dimension <= _MOST_PROBED:
            self._has_probed, count = True, self._whole_batches(_PROBES)
            u = selection.probe_points(population, self.seen, count, self.rng)
            if made := self._call(population, u, np.full(u.shape[1], -1), Role.LEARNING):
                return made
        if designs := self.search.neighbours(self.rng):
            count, inputs = (
                self._whole_batches(len(designs)),
                population.prediction.predictor.inputs,
            )
            u = selection.boundary_points(population, count, self.rng)
            points = [inputs(designs[i % len(designs)], u[:, [i]]) for i in range(count)]
            return len(self.seen.call(np.vstack(points), Role.LEARNING))
        most = max(_RIVAL_CALLS * (1 + len(self.search.x)), 2 * self.options.batch)
        if self._rival_calls >= most or not (rival := self.search.rival(population, self.rng)):
            return 0
        # Of the events that may rule it out, those in most doubt.
        pairs = zip(rival.bands(), self.search.levels(np.zeros(1)), strict=True)
        widths = np.array(
            [(min(own.high / level, 2) - min(own.low / level, 2)) for own, level in pairs]
        )
        made = self._learn(rival, widths) if widths.max() > 2 * self.options.tolerance else 0
        self._rival_calls += made
        return made

    def _call(self, population: Population, u: Floats, events: Indices, role: Role) -> int:
        own, before = population.prediction, len(self.seen)
        places = self.seen.call(own.predictor.inputs(own.x, u), role)
        if len(places):
            batch = _Batch(own.x, u[:, places], events[places], self.seen.outputs[before:])
            self._rounds[-1].batches.append(batch)
        return len(places)

    def _check(self, population: Population) -> Answer | None:
        """None if the budget cut it short, or if a safe design lies far from the one checked."""
        self._rounds[-1] = own = replace(self._rounds[-1], x=self.search.x)
        usual, asked = self._whole_batches(CHECK_CALLS), self.job.check_count
        highs = [band.high for band in population.bands()]
        needs = np.minimum(highs / self.search.levels(population.probabilities), 1.0) + 0.02
        # With a stream of its own, since a longer check must not change what follows a failed one.
        rng = np.random.default_rng(self.rng.integers(2**63))
        u, events = selection.check_points(population, needs, self.seen, asked or usual, rng)
        made = 0
        for part in (slice(usual), slice(usual, None)):
            self.progress.checking(len(events[part]))
            made += self._call(population, u[:, part], events[part], Role.CHECK)
            answer = self._answer(population, [own], USUAL_FACTOR)
            if not (answer.is_narrow or self.is_noise_bound):
                return answer
        if 2 * made < min(len(events), usual):
            return None
        safe = self._made_safe(answer)
        return safe if self.is_noise_bound or self.search.is_near(own.x) else None

    def _look_back(self) -> Answer:
        """At the end of the budget: the latest surrogate that enough later calls have tried."""
        counts = np.cumsum([own.calls for own in self._rounds[::-1]])[::-1]
        rounds = self._rounds[max(int(np.sum(counts >= _LOOK_BACK_CALLS)) - 1, 0) :]
        self.search.x = rounds[0].x
        population = self.search.finish(rounds[0].predictor, self.rng)
        answer = self._answer(population, rounds, _LOOK_BACK_FACTOR)
        if counts[0] < _LOOK_BACK_CALLS / 3:
            return _unbounded(replace(answer, comparison=None, is_checked=False))
        return replace(self._made_safe(answer), is_checked=False)

    def _answer(self, population: Population, rounds: list[_Round], least: float) -> Answer:
        predictor = population.prediction.predictor
        least = max(least, -float(special.ndtri(self.miss)))
        parts = [
            compare(population, predictor.at(batch.x, batch.u), batch.outputs, batch.events)
            for own in rounds
            for batch in own.batches
        ]
        comparison = Comparison.joined(parts) if parts else None
        factors = np.full(len(predictor.learned), least)
        if comparison:
            factors = comparison.factors(least)
        answer = self._judged(Answer(population, comparison, factors, [], True, False))
        return _unbounded(answer) if comparison and comparison.surprises else answer

    def _judged(self, answer: Answer) -> Answer:
        intervals = self.intervals(answer.population, answer.population.kind, answer.factors)
        # The rows' own error is no fault of the surrogate.
        own = answer.population.bands(answer.factors)
        is_narrow = self.search.widths(own).max() <= _PASSING * self.options.tolerance
        return replace(answer, intervals=intervals, is_narrow=bool(is_narrow))

    def _made_safe(self, answer: Answer) -> Answer:
        if answer.is_unbounded:
            return answer
        for _ in range(_MOST_TIGHTENINGS if self.job.confidence else 0):
            if not (safer := self.search.make_safe(answer.population, answer.intervals, self.rng)):
                break
            answer = self._judged(replace(answer, population=safer))
        return answer

    def _worst(self, intervals: list[Interval]) -> Interval:
        levels = [target.probability for target in self.problem.targets] or [1.0]
        return max(zip(intervals, levels, strict=True), key=lambda p: p[0].high / p[1])[0]

    def _whole_batches(self, count: int) -> int:
        return self.options.batch * math.ceil(count / self.options.batch)


def _unbounded(answer: Answer) -> Answer:
    intervals = [Interval(own.value, 0.0, 1.0) for own in answer.intervals]
    return replace(answer, intervals=intervals, is_narrow=False, is_unbounded=True)
