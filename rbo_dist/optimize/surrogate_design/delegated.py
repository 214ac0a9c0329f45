"""The search for a design by any optimizer for cheap models, run on the surrogate.

It serves what quantile steps do not, such as a beta target or rows of data.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.errors import EvaluationError
from rbo_dist.estimate.learning.population import Population
from rbo_dist.estimate.learning.prediction import Predictor
from rbo_dist.method import Job, Outcome, Status
from rbo_dist.optimize.surrogate_design.search import STEADY, DesignSearch
from rbo_dist.problem.target import Target, TargetKind
from rbo_dist.sampling.probability import Estimate, Interval

Optimizer = Callable[[Job], Outcome]
_MOST_JUMPS = 3
# A search that takes more evaluations than this is not made before every batch.
_EVALUATIONS_PER_ROUND, _LONGEST_WAIT = 300_000, 5


class DelegatedSearch(DesignSearch):
    def __init__(self, job: Job, start: Floats, optimizer: Optimizer) -> None:
        super().__init__(job, start)
        self._optimizer, self._jumps, self._wait = optimizer, 0, 0
        self.outcome = Outcome(status=Status.NOT_CONVERGED)
        self._solved: tuple[Predictor, bytes] | None = None

    def step(self, predictor: Predictor, rng: np.random.Generator) -> Population:
        self._wait -= 1
        if self._wait <= 0:
            self.is_steady = not self._optimize(predictor, may_screen=False)
        else:
            self.is_steady = True  # `looks_elsewhere` will tell
        return self.settle_on_failure(predictor, rng)

    def looks_elsewhere(self, predictor: Predictor, rng: np.random.Generator) -> bool:
        if self.problem.space.choices and self._solved == (predictor, self.aims.tobytes()):
            return False
        has_moved = self._optimize(predictor, self.job.may_screen and self._jumps < _MOST_JUMPS)
        self._jumps += has_moved
        return has_moved

    def finish(self, predictor: Predictor, rng: np.random.Generator) -> Population:
        if self._solved != (predictor, self.aims.tobytes()):
            self._optimize(predictor, may_screen=False)
        self.settle_on_failure(predictor, rng)
        return self.large_sample(predictor, rng)

    def make_safe(
        self, population: Population, intervals: Sequence[Interval], rng: np.random.Generator
    ) -> Population | None:
        if self.is_exact:
            return super().make_safe(population, intervals, rng)
        # The index gets the margin that the interval has above the surrogate's own probability.
        if not self.is_feasible or (self.aims < self.targets).any():
            return None
        shares = [
            own.value / own.high if own.high > t / 2 else 1.0
            for own, t in zip(intervals, self.targets, strict=True)
        ]
        self.aims = self.targets * np.maximum(shares, 0.01)
        return self.finish(population.prediction.predictor, rng)

    def keeps_promise(self, intervals: Sequence[Interval]) -> bool:
        is_solved = self.outcome.status == Status.CONVERGED
        return is_solved and (not self.is_exact or super().keeps_promise(intervals))

    def widths(self, intervals: Sequence[Interval]) -> Floats:
        if self.is_exact:
            return super().widths(intervals)
        # On a curved surface, a mode may govern with a pf far from what its beta stands for.
        values, lows, highs = np.array([[own.value, own.low, own.high] for own in intervals]).T
        return np.asarray((highs - lows) / (2 * np.maximum(values, self.aims / 2)))

    def own_estimates(self, checked: list[Estimate]) -> list[Estimate]:
        if len(own := self.outcome.estimates) != len(checked):
            return checked
        return [replace(a, beta=b.beta) for a, b in zip(checked, own, strict=True)]

    def describe(self, status: Status) -> str:
        if self.outcome.status == Status.NOT_CONVERGED:
            return f"The search on the surrogate did not converge. {self.outcome.message}"
        return super().describe(status)

    @property
    def is_exact(self) -> bool:
        """Whether the aims limit the probabilities themselves, and no first-order index."""
        return all(np.isnan(own.beta) for own in self.outcome.estimates)

    def _optimize(self, predictor: Predictor, may_screen: bool) -> bool:
        """Whether the cost has changed by more than a little."""
        pairs = zip_longest(predictor.problem.events, self.aims)
        events = tuple(replace(event, target=_aimed(event.target, aim)) for event, aim in pairs)
        job = self.job.on(replace(predictor.problem, events=events))
        job = replace(job, start=self.x.copy(), confidence=None, may_screen=may_screen)
        before, cost = self.x, self.cost()
        try:
            self.outcome = self._optimizer(job)
        except EvaluationError as error:  # a poor surrogate may give outputs that the model cannot
            self.outcome = Outcome(status=Status.NOT_CONVERGED, message=f"There, {error}")
        self._wait = min(job.evaluator.evaluations // _EVALUATIONS_PER_ROUND, _LONGEST_WAIT)
        self._wait = _LONGEST_WAIT if self.problem.space.choices else self._wait
        self._solved = (predictor, self.aims.tobytes())
        self.x = self.x if self.outcome.x is None else self.outcome.x
        self.is_feasible = self.outcome.status != Status.INFEASIBLE
        change = abs(self.cost() - cost)
        return change > STEADY * self.cost_scale() or not self.is_near(before)


def _aimed(target: Target | None, aim: float) -> Target | None:
    if target is None or aim == target.probability:
        return target
    return replace(
        target, level=-float(special.ndtri(aim)) if target.kind == TargetKind.BETA else aim
    )
