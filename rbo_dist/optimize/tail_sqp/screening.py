"""Rough searches from several starts, of which the most promising are refined."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

from rbo_dist.arrays import Floats
from rbo_dist.errors import EvaluationError
from rbo_dist.method import Job
from rbo_dist.optimize.optima import is_distinct, is_same, role_changes, spread_starts
from rbo_dist.optimize.tail_sqp.descent import End
from rbo_dist.optimize.tail_sqp.schedule import SampleSchedule

# The work of further starts, as evaluations * design variables * (modes + random variables). It
# stands for a few seconds; the clock itself would make results depend on the machine.
_WORK = 6e8
_CUT_SET_WORK = 3e6  # of the searches for one cut set's design points, in the same unit
_LEAST_SPREAD = 3  # starts, even where changes of role have used up the work
_CONFIRMATIONS = 2  # a design that still gains after so many is no optimum
_MOST_ROLE_CHANGES = 24  # twelve pairs of parallel members
_BUDGET_SHARE = 0.3  # of max_evaluations, for the rough searches
_MOST_REFINED = 3
_CLOSE_CALL = 2.5  # standard errors of two rough costs, within which either may be the cheaper
_OUT_OF_EFFORT = (End.OUT_OF_ITERATIONS, End.OUT_OF_EVALUATIONS)

# A search from this start that ends where it meets one of these designs.
Begin = Callable[[Floats, Sequence[Floats]], SampleSchedule]


class Screening:
    def __init__(self, job: Job, begin: Begin, budget: float) -> None:
        self._job, self._begin, self._budget = job, begin, budget
        self.searches: list[SampleSchedule] = []
        self.was_cut_short = False

    @property
    def optima(self) -> list[SampleSchedule]:
        """The cheapest first."""
        found = [search for search in self.searches if search.end == End.OPTIMAL]
        return sorted(found, key=self._cost)

    @property
    def _best(self) -> SampleSchedule:
        return (self.optima or self.searches)[0]

    def best_from(self, start: Floats) -> SampleSchedule:
        """Refined. Where a start leads to a dead end, others are tried even without screening."""
        job = self._job
        self.searches.append(first := self._begin(start, ()))
        first.search_roughly()
        if first.end in _OUT_OF_EFFORT:
            return first
        others = spread_starts(job)
        if job.may_screen:
            affordable = self._affordable_starts(first)
            tried = self._screen(self._role_starts(), affordable)
            self.was_cut_short = tried == affordable or affordable < _LEAST_SPREAD
            self._screen(others, max(affordable - tried, min(affordable, _LEAST_SPREAD)))
            self._confirm_others()
        while (best := self._refine_leaders()) is None:
            if job.evaluator.evaluations > self._budget or (other := next(others, None)) is None:
                return self._most_reliable()
            self._try(other)
        return best

    def _affordable_starts(self, first: SampleSchedule) -> int:
        """If each takes as much work as the first."""
        problem, evaluations = self._job.problem, self._job.evaluator.evaluations
        size = len(problem.start) * (len(problem.mode_names) + len(problem.random_names))
        searched = len(problem.cut_sets) + sum(len(gate.members) for gate in problem.gates)
        work = evaluations * size + first.is_weighted * _CUT_SET_WORK * searched
        return max(int(min(_WORK / work, _BUDGET_SHARE * self._budget / evaluations - 1)), 0)

    def _screen(self, starts: Iterator[Floats], most: int) -> int:
        tried = 0
        for start in itertools.islice(starts, most):
            self._try(start)
            tried += 1
        return tried

    def _confirm_others(self) -> None:
        """So that no design is reported as another optimum only because a search stopped there."""
        known: list[Floats] = []
        for search in self.optima:
            if not known or self._stays_apart(search, known):
                known.append(search.descent.x)
            else:
                search.end = End.KNOWN

    def _stays_apart(self, search: SampleSchedule, known: Sequence[Floats]) -> bool:
        problem = self._job.problem
        for _ in range(_CONFIRMATIONS):
            before = search.descent.x
            if not all(is_distinct(problem, before, x) for x in known):
                return False
            try:
                search.confirm(tuple(known))
            except EvaluationError:
                return False
            if search.end != End.OPTIMAL:
                return False
            gain = problem.cost(before) - self._cost(search)
            if gain <= search.cost_error() * abs(self._cost(search)) or self._cost(
                search
            ) < problem.cost(known[0]):
                return True
        return False

    def _role_starts(self) -> Iterator[Floats]:
        """Each changes one cut set in the best design so far, so that the changes add up."""
        problem, first = self._job.problem, self.searches[0].descent.x
        for change in role_changes(self._job, first)[:_MOST_ROLE_CHANGES]:
            best = self._best.descent.x
            if self.optima and change.spares_nothing(problem, best):
                continue
            if (start := problem.space.project(change.applied_to(best))) is not None:
                yield start

    def _try(self, start: Floats) -> None:
        known = [search.descent.x for search in self.optima]
        if any(is_same(self._job.problem, start, x) for x in known):
            return
        search = self._begin(start, known)
        search.is_ranked_only = True
        try:
            search.search_roughly(self._best)
        except EvaluationError:
            return  # the user did not ask for this start, so it must not end the run
        search.descent.known = ()
        self.searches.append(search)

    def _refine_leaders(self) -> SampleSchedule | None:
        """The cheapest optimum after refining, if any stays one."""
        problem = self._job.problem
        refined: list[SampleSchedule] = []
        bar = math.inf
        for search in (search for search in self.optima if not search.is_refined):
            cost = self._cost(search)
            doubt = _CLOSE_CALL * search.cost_error() * abs(cost)
            is_new = all(is_distinct(problem, search.descent.x, r.descent.x) for r in refined)
            if is_new and cost - doubt <= bar and len(refined) < _MOST_REFINED:
                search.refine()
                if search.end in _OUT_OF_EFFORT and not refined:
                    return search
                if search.end == End.OPTIMAL:
                    refined.append(search)
                    bar = min(bar, self._cost(search))
        return min(refined, key=self._cost, default=None)

    def _most_reliable(self) -> SampleSchedule:
        """No rough search found an optimum. The full sample may still show one."""
        # One that ends safe has stalled, and its cost tells more than its probability.
        own_ends = (search for search in self.searches if search.end != End.KNOWN)
        search = min(own_ends, key=lambda own: (max(own.miss, 1.0), self._cost(own)))
        if not search.is_refined:
            search.refine()
        return search

    def _cost(self, search: SampleSchedule) -> float:
        return self._job.problem.cost(search.descent.x)
