"""The design for a cost that uses the system's `pf` or `beta`. See docs/objectives.md."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from rbo_dist.arrays import Floats
from rbo_dist.errors import BudgetSpent, EvaluationError
from rbo_dist.method import Detail, Job, Outcome, Status
from rbo_dist.optimize import endings
from rbo_dist.optimize.optima import is_distinct, reported, spread_starts
from rbo_dist.optimize.risk.descent import Descent, Optimum, cheapest_if_failing
from rbo_dist.optimize.risk.finish import CHECK_COV, confirmed
from rbo_dist.optimize.risk.first_order import (
    UNSETTLED,
    NoDesignPoint,
    index_words,
    reason_to_sample,
)
from rbo_dist.optimize.risk.local import Modeller
from rbo_dist.problem.target import TargetKind
from rbo_dist.sampling.probability import Estimate
from rbo_dist.sampling.response.calls import budget_of

_SAFE_INDEX = 3.0  # from which a search that ended in likely failure tries again
# Evaluations times modes, on samples and to first order, after which no further start is begun.
# They stand for a few seconds; the clock itself would make results depend on the machine.
_SAMPLED_WORK, _FIRST_ORDER_WORK = 4e7, 2e4
_SLOWER = {True: 5, False: 300}  # a model than formulas, by whether it takes arrays
_BUDGET_SHARE = 0.3  # of max_evaluations, likewise
_CHECK_SHARE = 0.25  # of a costly model's budget
_BINDS = 0.05  # standard deviations from a target, which only a fine check can tell apart
_RIVAL = 0.03  # a rough optimum within this share of the best one's cost may be the better
_OFF_BOUND = (0.0, 0.02, 0.2, 1.0)  # shares of the way to the middle, for a start at a pole


def objection(job: Job, max_evaluations: int | None) -> str | None:
    problem = job.problem
    if not problem.is_costly:
        return None
    reason = reason_to_sample(job)
    if problem.target_kind == TargetKind.BUFFERED_PF:
        reason = "a buffered target needs samples"
    if problem.space.choices:
        reason = "that needs a continuous design"
    if reason is None:
        return None
    return (
        f"with a costly model, pf and beta in the cost are found to first order, and {reason}. If "
        "the model is quick enough for a million calls, give problem.model.costly=false. "
        "Otherwise take them out of the cost, and compare targets, as in target=1e-3,1e-4,1e-5."
    )


def design(job: Job, max_evaluations: int | None) -> Outcome:
    """minimize cost(x, pf(x), beta(x)) over the design space, subject to any targets.

    pf is smoothed over a fixed importance sample, and beta is FORM's. Trust-region steps on rough
    samples, from several starts, find the optima; the best is refined on a sample that is fitted to
    its failure regions. Independent samples then set it just inside any target that binds. The
    method is this project's own.

    The details `cost_pf` and `cost_beta` are the values in the cost that it minimized.
    """
    if (start := job.feasible_start()) is None:
        return endings.no_allowed_design(job)
    problem, evaluator = job.problem, job.evaluator
    assert problem.objective is not None
    wants_beta = "beta" in problem.objective.risk_nodes or problem.target_kind == TargetKind.BETA
    reason = reason_to_sample(job) if wants_beta else None
    limit, evaluator.limit = evaluator.limit, max_evaluations or evaluator.limit
    if calls := evaluator.calls if problem.is_costly else None:
        calls.limit = int((1 - _CHECK_SHARE) * budget_of(problem))
    try:
        return _Search(job, reason, max_evaluations).run(start)
    except NoDesignPoint:
        if not problem.is_costly:
            return _Search(job, UNSETTLED, max_evaluations).run(start)
        message = f"No design was found: {UNSETTLED}. For a noisy model, raise model.step."
        return Outcome(status=Status.NOT_CONVERGED, x=start, message=message)
    finally:
        evaluator.limit = limit
        if calls:
            calls.limit = budget_of(problem)


def risks_in(outcome: Outcome) -> dict[str, float]:
    """The pf and beta that an optimizer put into its cost."""
    found = {name: outcome.details.get(f"cost_{name}") for name in ("pf", "beta")}
    return {name: float(own.values) for name, own in found.items() if own}


class _Search:
    def __init__(self, job: Job, reason_to_sample: str | None, budget: int | None) -> None:
        self._job, self._problem, self._budget = job, job.problem, budget or math.inf
        self._modeller = Modeller(job, reason_to_sample is None, self._budget)
        self._descent, self._spent = Descent(self._modeller), job.evaluator.evaluations
        self._words = []
        if job.confidence and not job.problem.targets:
            self._words.append("There is no target, so confidence changes nothing.")
        if reason_to_sample:
            self._words.append(index_words(reason_to_sample))
        elif job.problem.is_costly and self._modeller.takes_pf_to_first_order:
            self._words.append("The model is costly, so the search took pf to first order.")

    def run(self, start: Floats) -> Outcome:
        job, descent, optima = self._job, self._descent, list[Optimum]()
        try:
            optima.append(self._from_own(start))
            for other in self._others(optima):
                if all(is_distinct(job.problem, other.x, known.x) for known in optima):
                    optima.append(other)
            optima.sort(key=lambda own: own.rank)
            least = optima[0].cost + _RIVAL * abs(optima[0].cost)
            rivals = [own for own in optima[1:3] if own.cost < least and not own.shortfall]
            best = min(map(descent.finely, [optima[0], *rivals]), key=lambda own: own.rank)
            best, estimates = confirmed(job, descent, best)
            return self._outcome(best, estimates, optima)
        except BudgetSpent:
            reached = min(optima, key=lambda own: own.rank, default=descent.latest)
            key = "model.budget" if job.problem.is_costly else "method.max_evaluations"
            return Outcome(
                status=Status.NOT_CONVERGED,
                message=f"The budget ended before the optimum was confirmed. Raise {key}.",
                x=reached.x if reached else start,
                iterations=len(descent.history),
                details=descent.history.details(),
            )

    def _from_own(self, start: Floats) -> Optimum:
        """At a bound of 0, a formula may divide by it."""
        space, errors = self._problem.space, []
        for share in _OFF_BOUND:
            moved = self._job.feasible_start(start + share * (space.middle - start))
            try:
                return self._descent.roughly(start if moved is None else moved)
            except EvaluationError as error:
                errors.append(error)
        raise errors[0]

    def _others(self, optima: Sequence[Optimum]) -> Iterator[Optimum]:
        """The user did not ask for these starts, so none may end the run."""
        job, descent = self._job, self._descent
        if optima[0].index < 0 and not optima[0].shortfall:
            # Where failure is certain, a little more strength buys nothing.
            with suppress(EvaluationError):
                yield descent.roughly(descent.roughly(optima[0].x, _SAFE_INDEX).x)
        if not job.may_screen or job.problem.is_costly:
            return
        with suppress(EvaluationError):
            # Building nothing may be cheaper than any safe design.
            if (cheapest := cheapest_if_failing(self._problem, optima[0])) is not None:
                yield descent.roughly(cheapest, known=[own.x for own in optima])
        for start in spread_starts(job):
            if self._has_worked_enough():
                words = (
                    "Few other starts were tried, to save time; starts=N looks for other optima."
                )
                self._words.append(words)
                return
            with suppress(EvaluationError):
                yield descent.roughly(start, known=[own.x for own in optima])

    def _has_worked_enough(self) -> bool:
        problem, spent = self._problem, self._job.evaluator.evaluations - self._spent
        work = _SAMPLED_WORK if self._modeller.samples else _FIRST_ORDER_WORK
        if problem.model and self._modeller.samples:
            work /= _SLOWER[problem.model.vectorized]
        return spent > min(work / len(problem.mode_names), _BUDGET_SHARE * self._budget)

    def _outcome(
        self, best: Optimum, estimates: Sequence[Estimate], optima: Sequence[Optimum]
    ) -> Outcome:
        problem, model = self._problem, best.model
        assert problem.objective is not None
        risks, details = model.at(best.x).risks, self._descent.history.details()
        if model.sampled:
            model.sampled.require_defined(best.x, risks["pf"])
        if model.first_order:
            found = model.first_order.search(best.x, thoroughly=False)
            own = [found.estimate(event) for event in problem.events]
            pairs = zip(estimates or own, own, strict=True)
            estimates = [replace(sampled, beta=first.beta) for sampled, first in pairs]
            details |= found.details()
        details |= {
            f"cost_{name}": Detail((), risks[name]) for name in problem.objective.risk_nodes
        }
        status, words = Status.CONVERGED, ""
        if best.shortfall:
            sure = f" with confidence {self._job.confidence:g}" if self._job.confidence else ""
            status, words = Status.INFEASIBLE, endings.out_of_reach(problem, best.x, sure)
        elif not best.is_settled:
            status = Status.NOT_CONVERGED
            words = (
                "The search did not settle: the limit states may jump or be noisy. Write each "
                "failure as a margin that varies smoothly, or start nearer the answer."
            )
        elif best.is_polished and best.index >= 0:
            words = "pf does not follow the design smoothly, so this is only the best design found."
        elif best.index < 0:
            words = (
                "The best design is likelier to fail than to hold: by this cost, safety does not "
                "pay. If you did not expect that, check the loss and the units, or add a target."
            )
        outcome = Outcome(
            status=status,
            message=" ".join([*self._words, words]).strip(),
            x=best.x,
            estimates=estimates,
            iterations=len(self._descent.history),
            details=details,
            check_cov=CHECK_COV if (model.at(best.x).margins < _BINDS).any() else None,
        )
        if status != Status.CONVERGED:
            return outcome
        others = [own for own in optima if own.is_settled and not own.shortfall]
        others = [own for own in others if own.cost > best.cost]
        # Nearly every problem has designs that surely fail and that no small step improves.
        failing = [own for own in others if own.index < 0 and own.cost < best.cost + abs(best.cost)]
        others = [own for own in others if own.index >= 0] + failing[: best.index >= 0]
        costs = {own.x.tobytes(): own.cost for own in (*others, best)}
        return reported(problem, outcome, [own.x for own in others], lambda x: costs[x.tobytes()])
