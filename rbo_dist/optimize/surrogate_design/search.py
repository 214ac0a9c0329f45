"""The search for a design while the surrogate is learned. Each kind of step extends it."""

import copy
from collections.abc import Sequence

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.estimate.learning.observations import latin_hypercube
from rbo_dist.estimate.learning.population import Population
from rbo_dist.estimate.learning.prediction import Predictor
from rbo_dist.estimate.learning.sampler import NEGLIGIBLE
from rbo_dist.estimate.learning.search import Search
from rbo_dist.method import Job, Status
from rbo_dist.optimize import endings
from rbo_dist.optimize.surrogate_design.combinations import allowed_among
from rbo_dist.optimize.surrogate_design.rivals import likeliest_rival, neighbours
from rbo_dist.sampling.probability import Interval

# An event whose interval lies outside these multiples of its aim need not be known better.
_SURELY_SAFE, _SURELY_UNSAFE = 0.7, 2.0
_DECADES = 20.0  # bounds this many times apart are spread over on a logarithmic scale
_INSIDE = 0.975  # of the target, for the upper end: the next sample will put that a little off
_MOST_TIGHTENING = 0.01  # of an aim, in one step
# Calls around a design serve others so near, in the variables' scales; and are made so often.
_SAME_PLACE, _MOST_SURROUNDED = 0.2, 3
_NEAR = 0.1  # in the variables' magnitudes: so far a check's finding holds
_SHUFFLES = 50  # of a Latin hypercube, among which enough designs keep the constraints
STEADY = 0.01  # of the cost's scale


class DesignSearch(Search):
    chooses_design = True

    def __init__(self, job: Job, start: Floats) -> None:
        super().__init__(job)
        self.x, self.is_steady = job.problem.space.rounded(start), False
        self.targets = np.array([target.probability for target in self.problem.targets])
        self.aims = self.targets.copy()  # lower than the targets, under `confidence`
        self._surrounded: list[Floats] = []
        self.then: DesignSearch | None = None

    def designs(self, count: int, rng: np.random.Generator) -> Floats:
        """Within the deterministic constraints, outside which a model may not run."""
        space = self.problem.space
        shares = latin_hypercube(len(self.x), count, rng).T
        is_wide = (space.lower > 0) & (space.upper > _DECADES * space.lower)
        ratios = np.divide(space.upper, space.lower, out=np.ones(len(self.x)), where=is_wide)
        even = space.lower + shares * (space.upper - space.lower)
        spread = np.where(is_wide, space.lower * ratios**shares, even)
        for position, own in space.choices.items():
            spread[:, position] = own.values[(shares[:, position] * len(own.values)).astype(int)]
        if space.choices and space.constraints:  # no projection keeps to the sizes
            spread = self._allowed_sizes(spread, rng)
        allowed = (x if space.choices else space.project(x) for x in spread[1:])
        return np.array([self.x, *(self.x if x is None else x for x in allowed)])

    def _allowed_sizes(self, spread: Floats, rng: np.random.Generator) -> Floats:
        shuffled = [rng.permuted(spread, axis=0) for _ in range(_SHUFFLES)]
        allowed = allowed_among(self.problem, np.vstack([spread, *shuffled]))
        return allowed[np.arange(len(spread)) % len(allowed)] if len(allowed) else spread

    def successor(self) -> "DesignSearch | None":
        if other := self.then:
            other.x, other.sampler, other._surrounded = self.x, self.sampler, self._surrounded
        return other

    def is_near(self, x: Floats) -> bool:
        space = self.problem.space
        is_close = np.abs(self.x - x) <= _NEAR * space.magnitude(x)
        return bool(is_close.all()) and all(self.x[i] == x[i] for i in space.choices)

    def settle_on_failure(self, predictor: Predictor, rng: np.random.Generator) -> Population:
        """Samples about the aims lie too far out for a design that misses them widely."""
        population = self.sampler.settle(predictor, self.x, rng, self.aims)
        if (population.probabilities <= _SURELY_UNSAFE * self.aims).all():
            return population
        levels = np.minimum(self.levels(population.probabilities), 0.5)
        return self.sampler.settle(predictor, self.x, rng, levels)

    def neighbours(self, rng: np.random.Generator) -> list[Floats]:
        scale = self.problem.space.step_scale(self.x, times=2.0)
        is_known = any((np.abs(self.x - x) < _SAME_PLACE * scale).all() for x in self._surrounded)
        if is_known or len(self._surrounded) >= _MOST_SURROUNDED:
            return []
        self._surrounded.append(self.x)
        return neighbours(self.problem, self.x, rng)

    def rival(self, population: Population, rng: np.random.Generator) -> Population | None:
        x = likeliest_rival(population, self.aims, self.is_feasible, rng)
        if x is None:
            return None
        return copy.copy(self.sampler).settle(population.prediction.predictor, x, rng, self.aims)

    def make_safe(
        self, population: Population, intervals: Sequence[Interval], rng: np.random.Generator
    ) -> Population | None:
        values, highs = np.array([[own.value, own.high] for own in intervals]).T
        if not self.is_feasible or (highs <= self.targets).all():
            return None
        # Over a small change of the design, an interval keeps its shape.
        wanted = np.maximum(_INSIDE * self.targets * values / highs, _MOST_TIGHTENING * self.aims)
        self.aims = np.where(
            highs > _SURELY_SAFE * self.targets, np.minimum(self.aims, wanted), self.aims
        )
        return self.finish(population.prediction.predictor, rng)

    def keeps_promise(self, intervals: Sequence[Interval]) -> bool:
        ends = [own.high if self.job.confidence else own.low for own in intervals]
        return bool((ends <= self.targets).all())

    def levels(self, probabilities: Floats) -> Floats:
        return np.maximum(self.aims, probabilities)

    def widths(self, intervals: Sequence[Interval]) -> Floats:
        lows, highs = np.array([[own.low, own.high] for own in intervals]).T
        is_open = (highs > _SURELY_SAFE * self.aims) & (lows < _SURELY_UNSAFE * self.aims)
        return np.asarray(super().widths(intervals) * is_open)

    def least_high(self) -> Floats:
        return NEGLIGIBLE * self.aims

    def cost_scale(self) -> float:
        """What the cost is made of, since it may itself be near 0."""
        problem = self.problem
        scale = float(np.abs(problem.cost_gradient(self.x)) @ problem.space.magnitude(self.x))
        return scale + abs(problem.cost(self.x)) * problem.space.is_row.any()

    def describe(self, status: Status) -> str:
        if self.is_feasible:
            return ""
        sure = f" with confidence {self.job.confidence:g}" if self.job.confidence else ""
        return endings.out_of_reach(self.problem, self.x, sure)
