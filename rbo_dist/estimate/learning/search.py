"""What the learning asks of its task: where the design is, and how well each event must be known.

This class serves an estimate, whose design stays. A search for a design extends it.
"""

from collections.abc import Sequence

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.estimate.learning.population import Population
from rbo_dist.estimate.learning.prediction import Predictor
from rbo_dist.estimate.learning.sampler import LEAST_PROBABILITY, RowSampler, Sampler
from rbo_dist.method import Detail, Job, Status
from rbo_dist.sampling.probability import Estimate, Interval

_FIRST_DRAW, _LARGEST_DRAW = 30_000, 150_000
_SAMPLING_COV = 0.012  # small beside the surrogate's error
_MATTERS = 0.5  # of its level; a rarer event does not decide the sample's size


class Search:
    chooses_design = False

    def __init__(self, job: Job) -> None:
        self.job, self.problem, self.x = job, job.problem, job.start
        self.sampler = self.new_sampler()
        self.is_steady = True  # whether the last step left the design about where it was
        self.is_feasible = True

    def new_sampler(self) -> Sampler:
        return RowSampler(self.job) if self.problem.has_data else Sampler(self.problem)

    def designs(self, count: int, rng: np.random.Generator) -> Floats:
        """For the first calls, (count, design)."""
        return np.tile(self.x, (count, 1))

    def step(self, predictor: Predictor, rng: np.random.Generator) -> Population:
        """Moves the design to the best on this surrogate, and samples there."""
        return self.sampler.settle(predictor, self.x, rng)

    def is_near(self, x: Floats) -> bool:
        """Whether a check at `x` speaks for the present design too."""
        return True

    def neighbours(self, rng: np.random.Generator) -> list[Floats]:
        """Designs at which to call, as a surrogate may be sure of a gradient that it never saw."""
        return []

    def rival(self, population: Population, rng: np.random.Generator) -> Population | None:
        """At another design, which the surrogate's doubt leaves a chance of being better."""
        return None

    def successor(self) -> "Search | None":
        """Asked before a check: the search that takes over, if this one only prepared for it."""
        return None

    def looks_elsewhere(self, predictor: Predictor, rng: np.random.Generator) -> bool:
        """Asked before a check. True if the design has moved to one that must be learned first."""
        return False

    def finish(self, predictor: Predictor, rng: np.random.Generator) -> Population:
        """As `step`, with all the precision of an answer, on samples that chose nothing."""
        self.sampler.settle(predictor, self.x, rng)
        return self.large_sample(predictor, rng)

    def make_safe(
        self, population: Population, intervals: Sequence[Interval], rng: np.random.Generator
    ) -> Population | None:
        """At a design whose intervals should lie below the targets; None if these do, or cannot."""
        return None

    def keeps_promise(self, intervals: Sequence[Interval]) -> bool:
        """Whether a design with these intervals may be called converged."""
        return True

    def cost(self) -> float:
        return self.problem.cost(self.x)

    def own_estimates(self, checked: list[Estimate]) -> list[Estimate]:
        """With a first-order index, where the search has one."""
        return checked

    def details(self) -> dict[str, Detail]:
        return {}

    def describe(self, status: Status) -> str:
        return ""

    def levels(self, probabilities: Floats) -> Floats:
        """By event: the probability of which its interval's width is a share."""
        targets = np.array([target.probability for target in self.problem.targets] or [1.0])
        return np.maximum(targets * np.max(probabilities / targets), LEAST_PROBABILITY)

    def widths(self, intervals: Sequence[Interval]) -> Floats:
        """By event: half the interval, as such a share. 0 if it need not be narrower."""
        values, lows, highs = np.array([[i.value, i.low, i.high] for i in intervals]).T
        return np.asarray((highs - lows) / (2 * self.levels(values)) * (highs > LEAST_PROBABILITY))

    def least_high(self) -> Floats:
        """By event: the samples do not reach below this."""
        return np.full(len(self.problem.events), LEAST_PROBABILITY)

    def large_sample(self, predictor: Predictor, rng: np.random.Generator) -> Population:
        population = self.sampler.draw(predictor, self.x, _FIRST_DRAW, rng)
        if self.problem.has_data:
            return population
        matters = population.probabilities > _MATTERS * self.levels(population.probabilities)
        found = (
            population.sampled(own.values, population.kind, 0.025) for own in population.events
        )
        cov = max((own.cov for own, used in zip(found, matters, strict=True) if used), default=0)
        if cov <= 1.2 * _SAMPLING_COV:
            return population
        count = min(_FIRST_DRAW * (cov / _SAMPLING_COV) ** 2, _LARGEST_DRAW)
        return self.sampler.draw(predictor, self.x, int(count), rng)
