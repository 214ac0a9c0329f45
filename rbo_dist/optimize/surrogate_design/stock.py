"""The search among stock sizes: the cheapest combination that the surrogate lets pass.

Cheaper combinations are tried in the order of their cost. A few of the present design's tail
samples rule out most, more of them rule out others, and the first that is left gets samples of its
own. With the surrogate's band in place of its mean, the same search gives the rival to learn at.
"""

import copy
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.estimate.learning.population import USUAL_FACTOR, Population
from rbo_dist.estimate.learning.prediction import FAR, Predictor
from rbo_dist.estimate.learning.sampler import Sampler
from rbo_dist.method import Job, Status
from rbo_dist.optimize.discrete.batch import limit_states
from rbo_dist.optimize.surrogate_design.combinations import allowed_among, combinations, costs_of
from rbo_dist.optimize.surrogate_design.search import DesignSearch
from rbo_dist.optimize.surrogate_design.tails import Tails
from rbo_dist.problem.formulas import Known
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.response.simulator import SimulatorResponse

_LISTED, _SCREENED, _JUDGED, _SAMPLED = 20_000, 1500, 200, 6  # designs at each stage of one move
_THOROUGH = 6  # times as many, before a check
_AT_ONCE = 250  # designs
_MOST_MOVES = 12
_FEW, _MORE = 30, 300  # tail samples, for each of up to four events
_SURELY_MISSES, _MAY_MEET = 1.7, 0.15  # times the aim, on the few; a shortfall, on the others
_NEAR_AIM = 1.15  # a probability within this factor of its aim needs a large sample
_MARGIN = 0.98  # of the aim, for a new design; with none, two would take turns
_SAME_COST = 1e-9
_SAFER = 0.2  # as a shortfall


@dataclass(frozen=True, eq=False)
class _Hopeful(SimulatorResponse):
    """The safe side of the surrogate's band."""

    predictor: Predictor

    def limit_states(self, known: Known, count: int, strict: bool = True) -> Floats:
        own = self.predictor.given(known, count)
        return own.band(USUAL_FACTOR * own.deviations)[0]


class StockSearch(DesignSearch):
    def __init__(self, job: Job, start: Floats) -> None:
        super().__init__(job, start)
        self._events = min(len(self.aims), 4)

    def step(self, predictor: Predictor, rng: np.random.Generator) -> Population:
        before = self.x
        population = self._descend(predictor, 1, rng)
        self.is_steady = self.x is before
        return population

    def looks_elsewhere(self, predictor: Predictor, rng: np.random.Generator) -> bool:
        before = self.x
        self._descend(predictor, _THOROUGH, rng)
        return self.x is not before

    def finish(self, predictor: Predictor, rng: np.random.Generator) -> Population:
        self._descend(predictor, 1, rng)
        self.settle_on_failure(predictor, rng)
        return self.large_sample(predictor, rng)

    def rival(self, population: Population, rng: np.random.Generator) -> Population | None:
        predictor = population.prediction.predictor
        evaluator = Evaluator(predictor.problem)
        assert evaluator.calls is not None
        evaluator.response = _Hopeful(evaluator.calls, predictor)
        tails = [Tails(population, self.aims, _MORE * self._events, rng)]
        candidates = self._candidates(evaluator, population, tails, 1, rng)
        for x, _ in zip(candidates, range(_SAMPLED), strict=False):
            own = copy.copy(self.sampler).settle(predictor, x, rng, self.aims)
            bands = own.bands()
            may_meet = all(band.low <= aim for band, aim in zip(bands, self.aims, strict=True))
            if may_meet and self.widths(bands).max() > _NEAR_AIM - 1:
                return own
        return None

    def describe(self, status: Status) -> str:
        if self.is_feasible:
            return "The design is the best found on the surrogate, and is not proved best."
        return (
            "No design that meets the target was found; this is the most reliable one seen. Add "
            "stronger sizes, or relax the target or the constraints."
        )

    def _descend(self, predictor: Predictor, effort: int, rng: np.random.Generator) -> Population:
        evaluator = Evaluator(predictor.problem)
        population = self.sampler.settle(predictor, self.x, rng, self.aims)
        self.is_feasible = self._meets(population, self.sampler, self.aims, rng)
        for _ in range(_MOST_MOVES):
            tails = [Tails(population, self.aims, _MORE * self._events, rng)]
            candidates = self._candidates(evaluator, population, tails, effort, rng)
            for x, _ in zip(candidates, range(_SAMPLED * effort), strict=False):
                sampler = copy.copy(self.sampler)
                own = sampler.settle(predictor, x, rng, self.aims)
                if self._meets(own, sampler, _MARGIN * self.aims, rng):
                    self.x, self.sampler, self.is_feasible, population = x, sampler, True, own
                    break
                # Its samples rule out others that fail as it does.
                tails.append(Tails(own, self.aims, _MORE * self._events, rng))
            else:
                if (
                    self.is_feasible
                    or (x_ := self._safer(evaluator, population, tails[0], rng)) is None
                ):
                    break
                self.x, population = x_, self.sampler.settle(predictor, x_, rng, self.aims)
        return population

    def _candidates(
        self,
        evaluator: Evaluator,
        population: Population,
        tails: list[Tails],
        effort: int,
        rng: np.random.Generator,
    ) -> Iterator[Floats]:
        """The cheapest first, of those that pass on all `tails`, which the caller may add to."""
        problem, cost = self.problem, self.problem.cost(self.x)
        designs = allowed_among(problem, combinations(problem, self.x, _LISTED * effort, rng))
        costs = costs_of(problem, designs)
        (kept,) = np.nonzero(
            costs < (cost - _SAME_COST * abs(cost) if self.is_feasible else np.inf)
        )
        kept = kept[: _SCREENED * effort]
        designs, judged = designs[kept[np.argsort(costs[kept], kind="stable")]], 0
        few = Tails(population, self.aims, _FEW * self._events, rng)
        for first in range(0, len(designs), _AT_ONCE):
            part = designs[first : first + _AT_ONCE]
            shares = few.least_shares(_modes(evaluator, part, few.u))
            for x in part[shares < _SURELY_MISSES]:
                if (judged := judged + 1) > _JUDGED * effort:
                    return
                found = (own.shortfalls(_modes(evaluator, x[None], own.u)[:, 0]) for own in tails)
                if all(own.max() < _MAY_MEET for own in found):
                    yield x

    def _safer(
        self, evaluator: Evaluator, population: Population, tails: Tails, rng: np.random.Generator
    ) -> Floats | None:
        """From a design that misses, where none that meets the aims is in sight."""
        problem = self.problem
        designs = allowed_among(problem, combinations(problem, self.x, _LISTED, rng))[:_SCREENED]
        if not len(designs):
            return None
        few = Tails(population, self.aims, _FEW * self._events, rng)
        best = designs[few.mean_excesses(_modes(evaluator, designs, few.u)).argmin()]
        modes = _modes(evaluator, np.array([best, self.x]), tails.u)
        there, here = (tails.shortfalls(modes[:, i]).max() for i in range(2))
        return best if there < here - _SAFER or not problem.space.is_allowed(self.x) else None

    def _meets(
        self, population: Population, sampler: Sampler, aims: Floats, rng: np.random.Generator
    ) -> bool:
        own = population.prediction
        if 1 / _NEAR_AIM < np.max(population.probabilities / aims) < _NEAR_AIM:
            population = sampler.draw(own.predictor, own.x, 8 * sampler.count, rng)
        return bool((population.probabilities <= aims).all()) and self.problem.space.is_allowed(
            own.x
        )


def _modes(evaluator: Evaluator, designs: Floats, u: Floats) -> Floats:
    """(modes, designs, samples)"""
    modes = range(len(evaluator.problem.mode_names))
    return np.clip(limit_states(evaluator, modes, designs, u), -FAR, FAR)
