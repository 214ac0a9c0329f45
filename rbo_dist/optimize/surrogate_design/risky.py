"""The search for a design whose cost uses the system's `pf` or `beta`.

The probability is then part of the answer, so it is learned as for an estimate, wherever it lies.
"""

from collections.abc import Sequence

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.estimate.learning.population import Population
from rbo_dist.estimate.learning.prediction import Predictor
from rbo_dist.estimate.learning.search import Search
from rbo_dist.method import Detail, Status
from rbo_dist.optimize.surrogate_design.delegated import DelegatedSearch
from rbo_dist.problem.objective import risks_of
from rbo_dist.sampling.probability import Interval

_USUAL_PF = 1e-4  # until a search has given one


class RiskSearch(DelegatedSearch):
    def settle_on_failure(self, predictor: Predictor, rng: np.random.Generator) -> Population:
        return self.sampler.settle(predictor, self.x, rng)

    def rival(self, population: Population, rng: np.random.Generator) -> Population | None:
        return None

    def levels(self, probabilities: Floats) -> Floats:
        return Search.levels(self, probabilities)

    def widths(self, intervals: Sequence[Interval]) -> Floats:
        return Search.widths(self, intervals)

    def least_high(self) -> Floats:
        return Search.least_high(self)

    def cost(self) -> float:
        assert self.problem.objective is not None
        return self.problem.objective.value(self.x, self._risks())

    def cost_scale(self) -> float:
        assert self.problem.objective is not None
        cost, gradient, _ = self.problem.objective.linearized(self.x, self._risks())
        return abs(cost) + float(np.abs(gradient) @ self.problem.space.magnitude(self.x))

    def details(self) -> dict[str, Detail]:
        given = self.outcome.details
        return {name: given[name] for name in ("cost_pf", "cost_beta") if name in given}

    def describe(self, status: Status) -> str:
        words = "The cost's beta is the surrogate's, whose error the cost's interval leaves out."
        is_first_order = "cost_beta" in self.details() and not self.is_exact
        return f"{super().describe(status)} {words * is_first_order}".strip()

    def _risks(self) -> dict[str, float]:
        pf = next((own.pf.value for own in self.outcome.estimates if own.pf.value > 0), _USUAL_PF)
        searched = {n.removeprefix("cost_"): float(own.values) for n, own in self.details().items()}
        return risks_of(pf) | searched
