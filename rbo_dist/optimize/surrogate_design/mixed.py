"""The search for a design of stock sizes and continuous variables together.

Quantile steps move the continuous variables, with the sizes held. Other sizes are ranked by a
linear program, which prices the continuous change that each would need; the best get steps too.
"""

import copy

import numpy as np
import scipy  # loads scipy.optimize, which is slow to import, only on first use

from rbo_dist.arrays import Floats
from rbo_dist.estimate.learning.population import Population
from rbo_dist.estimate.learning.prediction import Predictor
from rbo_dist.method import Status
from rbo_dist.optimize.surrogate_design.combinations import combinations
from rbo_dist.optimize.surrogate_design.continuous import ContinuousSearch
from rbo_dist.optimize.surrogate_design.quantile_step import linearized_on, projected
from rbo_dist.optimize.surrogate_design.tails import Tails

_LISTED, _RANKED, _TRIED = 2000, 60, 2  # other sizes, in a round
_THOROUGH = 3  # times as many, before a check
_MOST_SWITCHES, _STEPS, _TAIL = 4, 6, 300
_WORTH_TRYING, _CHEAPER = 0.02, 0.002  # of the cost's scale
_SLACK_PRICE = 1.0  # of a unit of shortfall, in the cost's scale: far above its real price


class MixedSearch(ContinuousSearch):
    def step(self, predictor: Predictor, rng: np.random.Generator) -> Population:
        population = super().step(predictor, rng)
        for _ in range(_MOST_SWITCHES):
            if (better := self._switch(population, 1, rng)) is None:
                break
            population, self.is_steady = better, False
        return population

    def looks_elsewhere(self, predictor: Predictor, rng: np.random.Generator) -> bool:
        population = self.sampler.settle(predictor, self.x, rng, self.aims)
        return bool(self._switch(population, _THOROUGH, rng))

    def describe(self, status: Status) -> str:
        words = "The design is the best found on the surrogate, and is not proved best."
        return super().describe(status) or words

    def _switch(
        self, population: Population, effort: int, rng: np.random.Generator
    ) -> Population | None:
        problem, predictor = self.problem, population.prediction.predictor
        cost, scale = problem.cost(self.x), self.cost_scale()
        tails = Tails(population, self.aims, _TAIL * min(len(self.aims), 4), rng)
        others = combinations(problem, self.x, _LISTED, rng)[: _RANKED * effort]
        ranked = sorted((self._promise(population, tails, x) for x in others), key=lambda p: p[0])
        for promise, start in ranked[: _TRIED * effort]:
            if promise == np.inf or (self.is_feasible and promise > cost + _WORTH_TRYING * scale):
                break
            if (allowed := projected(problem, start)) is None:
                continue
            sampler = copy.copy(self.sampler)
            found = self._descend(predictor, sampler, allowed, _STEPS, rng)
            own = (found.shortfall, problem.cost(found.population.prediction.x))
            if own < (0.9 * self._shortfall, cost - _CHEAPER * scale):
                self._adopt(found)
                self.sampler = sampler
                return found.population
        return None

    def _promise(self, population: Population, tails: Tails, x: Floats) -> tuple[float, Floats]:
        """To first order: the least cost with these sizes, and the design that has it."""
        problem, space = self.problem, self.problem.space
        shortfalls, rows = linearized_on(population.problem, tails, x)
        values, jacobian = problem.constraint_values(x)
        sides = np.append(np.ones(len(values)), -np.ones(space.equalities.sum()))
        both = np.append(np.arange(len(values)), np.flatnonzero(space.equalities))
        reach = 2 * self._reach(x)
        found = scipy.optimize.linprog(
            np.append(problem.cost_gradient(x), _SLACK_PRICE * self.cost_scale()),
            np.block(
                [
                    [rows, -np.ones((len(rows), 1))],
                    [sides[:, None] * jacobian[both], np.zeros((len(both), 1))],
                ]
            ),
            -np.append(shortfalls, sides * values[both]),
            bounds=[
                *zip(space.clip(x - reach) - x, space.clip(x + reach) - x, strict=True),
                (0, None),
            ],
        )
        if not found.success:
            return np.inf, x
        return problem.cost(x) + found.fun, space.rounded(x + found.x[:-1])
