"""The search for a continuous design under a pf or buffered target, by quantile steps."""

from dataclasses import dataclass

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.estimate.learning.population import Population
from rbo_dist.estimate.learning.prediction import Predictor
from rbo_dist.estimate.learning.sampler import Sampler
from rbo_dist.method import Job
from rbo_dist.optimize.surrogate_design.quantile_step import quantile_step
from rbo_dist.optimize.surrogate_design.search import STEADY, DesignSearch
from rbo_dist.optimize.surrogate_design.tails import Tails

_REACH = 0.25  # of a variable's range; or of three times its size, if that is less
_STEPS, _FAR_STEPS, _LAST_STEPS = 4, 8, 3  # in a round, from another start, and at the end
_TAIL, _TAIL_PER_PART, _MOST_TAIL, _LAST_TAIL = 400, 100, 2000, 4  # samples; and times as many
_ON_AIM, _NEAR_AIM = 1.15, 1.3  # factors by which a sampled probability may pass its aim
_SMALL_MOVE = 0.02  # in the variables' magnitudes
_OTHER_STARTS, _MOST_JUMPS = 3, 3
_SAME_OPTIMUM = 0.1  # in the variables' magnitudes
_MARGIN = 0.98  # of the aim, so that sampling alone seldom shows a miss


@dataclass(frozen=True, eq=False)
class _Descent:
    population: Population
    shortfall: float
    has_arrived: bool


class ContinuousSearch(DesignSearch):
    def __init__(self, job: Job, start: Floats) -> None:
        super().__init__(job, start)
        self._tail = min(_TAIL + _TAIL_PER_PART * len(self.sampler.parts), _MOST_TAIL)
        self._shortfall = 0.0
        self._left_behind: list[Floats] = []

    def step(self, predictor: Predictor, rng: np.random.Generator) -> Population:
        before = self.problem.cost(self.x)
        found = self._descend(predictor, self.sampler, self.x, _STEPS, rng)
        self._adopt(found)
        is_near = not self.is_feasible or self._is_within(found.population, _NEAR_AIM)
        change = abs(self.problem.cost(self.x) - before)
        self.is_steady = found.has_arrived and is_near and change <= STEADY * self.cost_scale()
        return found.population

    def looks_elsewhere(self, predictor: Predictor, rng: np.random.Generator) -> bool:
        if not self.job.may_screen or len(self._left_behind) >= _MOST_JUMPS:
            return False
        cost = self.problem.cost(self.x) - STEADY * self.cost_scale()
        best, merit = None, (0.9 * self._shortfall, cost)
        for start in [*self._left_behind, *self.designs(1 + _OTHER_STARTS, rng)[1:]]:
            sampler = self.new_sampler()
            found = self._descend(predictor, sampler, start, _FAR_STEPS, rng, known=self.x)
            own = (found.shortfall, self.problem.cost(found.population.prediction.x))
            if found.has_arrived and own < merit:
                best, merit = (found, sampler), own
        if best:
            self._left_behind.append(self.x)
            self._adopt(best[0])
            self.sampler = best[1]
        return best is not None

    def finish(self, predictor: Predictor, rng: np.random.Generator) -> Population:
        self._adopt(self._descend(predictor, self.sampler, self.x, _STEPS, rng))
        for _ in range(_LAST_STEPS if self.is_feasible else 0):
            population, before = self.large_sample(predictor, rng), self.x
            reach = self._reach(self.x) / 4
            tails = Tails(population, _MARGIN * self.aims, _LAST_TAIL * self._tail, rng)
            step = quantile_step(population, tails, reach)
            self.x = step.x
            if self._distance(before, self.x) < _SMALL_MOVE:
                break
            self.sampler.settle(predictor, self.x, rng, self.aims)
        self.settle_on_failure(predictor, rng)
        return self.large_sample(predictor, rng)

    def _descend(
        self,
        predictor: Predictor,
        sampler: Sampler,
        x: Floats,
        steps: int,
        rng: np.random.Generator,
        known: Floats | None = None,
    ) -> _Descent:
        """It is given up once it comes near the `known` optimum."""
        population = sampler.settle(predictor, x, rng, self.aims)
        shares, last = np.ones(len(x)), np.zeros(len(x))
        for _ in range(steps):
            tails = Tails(population, self.aims, self._tail, rng)
            step = quantile_step(population, tails, shares * self._reach(x))
            if known is not None and self._distance(known, step.x) < _SAME_OPTIMUM:
                return _Descent(population, np.inf, False)
            move, is_small = step.x - x, self._distance(x, step.x) < _SMALL_MOVE
            # Fixed samples promise too much where the design point moves, and steps then swing.
            np.divide(np.abs(move), 2 * self._reach(x), out=shares, where=move * last < 0)
            shares, x, last = np.maximum(shares, 0.02), step.x, move
            population = sampler.settle(predictor, x, rng, self.aims)
            is_on_aim = not step.shortfall and self._is_within(population, _ON_AIM)
            is_on_aim &= not self._is_within(population, 1 / _ON_AIM)
            if not step.is_limited and (is_small or is_on_aim):
                return _Descent(population, step.shortfall, True)
        return _Descent(population, step.shortfall, not step.is_limited or shares.min() < 1)

    def _adopt(self, found: _Descent) -> None:
        self.x, self._shortfall = found.population.prediction.x, found.shortfall
        self.is_feasible = not found.shortfall

    def _is_within(self, population: Population, factor: float) -> bool:
        return bool((population.probabilities <= factor * self.aims).all())

    def _reach(self, x: Floats) -> Floats:
        space = self.problem.space
        return _REACH * space.step_scale(x, times=3.0) * ~np.isin(range(len(x)), [*space.choices])

    def _distance(self, a: Floats, b: Floats) -> float:
        return float(np.max(np.abs(a - b) / self.problem.space.magnitude(a)))
