"""What `auto` does for a beta target: first order from several starts, or else sampling."""

import contextlib
import math
import re
from dataclasses import replace
from functools import partial

from rbo_dist.arrays import Floats
from rbo_dist.errors import EvaluationError
from rbo_dist.method import Job, Outcome, Status
from rbo_dist.optimize import outer_approximation, tail_sqp
from rbo_dist.optimize.first_order.kinks import lacks_index, on_branches
from rbo_dist.optimize.first_order.task import Task
from rbo_dist.optimize.optima import is_same, reported, spread_starts

_SEARCHES = 5  # for each mode's design points, since one can hide behind another
_OTHER_ITERATIONS = 60  # from a start that the user did not ask for; most searches take under 20
# Evaluations times modes, after which no further start is begun. It stands for a few seconds; the
# clock itself would make results depend on the machine.
_WORK = 1e5
_BUDGET_SHARE = 0.3  # of max_evaluations, likewise
_CHEAPER = 1e-5  # of the cost; less is the searches' own error, and the user's start keeps a tie
_FOREIGN_OPTION = re.compile(r"method\.(?!max_evaluations)\w+(=\w+)?")


class _KnownOptimum(Exception):
    """Ends a search that has come to where another one ended."""


def objection(job: Job, max_evaluations: int | None) -> str | None:
    if reason_to_sample(job):
        return tail_sqp.tail_sqp.objection(job, tail_sqp.Options(max_evaluations=max_evaluations))
    return None


def design(job: Job, max_evaluations: int | None) -> Outcome:
    if reason := reason_to_sample(job):
        return _by_sampling(job, max_evaluations, reason)
    words = "Chose outer_approximation: the target is a first-order index."
    if job.confidence:
        words += " That has no sampling error, so confidence changes nothing."
    outcome = _first_order(task := Task(job, _options(max_evaluations)))
    sampling = tail_sqp.Options(max_evaluations=max_evaluations)
    is_cheap = not job.problem.is_costly
    if outcome.status == Status.CONVERGED and is_cheap and job.may_screen:
        outcome = _screened(job, max_evaluations, outcome)
    elif outcome.status == Status.NOT_CONVERGED and is_cheap and not task.is_out_of_evaluations:
        if not (obstacle := tail_sqp.objection(job, sampling)):
            reason = "the first-order search did not converge, as at a corner, a jump or noise"
            return _by_sampling(job, max_evaluations, reason)
        return replace(
            outcome,
            message=f"{words} It did not converge, and sampling cannot take over: {obstacle}",
        )
    # Where a limit state jumps may follow the design, and show only near the optimum.
    reason = reason_to_sample(replace(job, start=outcome.x))
    if reason and not (task.is_out_of_evaluations or tail_sqp.objection(job, sampling)):
        return _by_sampling(job, max_evaluations, reason)
    return _worded(outcome, words, "outer_approximation")


def _options(max_evaluations: int | None) -> outer_approximation.Options:
    return outer_approximation.Options(searches=_SEARCHES, max_evaluations=max_evaluations)


def reason_to_sample(job: Job) -> str | None:
    return lacks_index(job, max(target.level for target in job.problem.targets))


def _by_sampling(job: Job, max_evaluations: int | None, reason: str) -> Outcome:
    job.evaluator.limit = None  # tail_sqp keeps to its budget by itself
    outcome = tail_sqp.design(job, tail_sqp.Options(max_evaluations=max_evaluations))
    words = f"Chose tail_sqp for the pf that beta stands for: {reason}."
    return _worded(outcome, words, "tail_sqp")


def _worded(outcome: Outcome, words: str, method: str) -> Outcome:
    """`auto` refuses the options of the method that it chose, so advice must name that method."""
    message = _FOREIGN_OPTION.sub(rf"\g<0> (with method={method})", outcome.message)
    return replace(outcome, message=f"{words} {message}".strip())


def _first_order(task: Task) -> Outcome:
    return task.run(on_branches(partial(outer_approximation.approximate, options=_options(None))))


def _screened(job: Job, max_evaluations: int | None, best: Outcome) -> Outcome:
    """The cheapest of `best` and the optima from other starts."""
    problem, optima = job.problem, [best.x]
    options = replace(_options(max_evaluations), max_iterations=_OTHER_ITERATIONS)
    most = min(_WORK / len(problem.mode_names), _BUDGET_SHARE * (max_evaluations or math.inf))

    def watch(x: Floats) -> None:
        if any(is_same(problem, x, known) for known in optima):
            raise _KnownOptimum

    for start in spread_starts(job):
        if job.evaluator.evaluations > most:
            words = "Few other starts were tried, to save time; starts=N looks for other optima."
            best = replace(best, message=f"{best.message} {words}".strip())
            break
        # The user did not ask for this start, so it must not end the run.
        with contextlib.suppress(_KnownOptimum, EvaluationError):
            outcome = _first_order(Task(replace(job, start=start), options, watch))
            if outcome.status == Status.CONVERGED:
                optima.append(outcome.x)
                least = problem.cost(best.x)
                if problem.cost(outcome.x) < least - _CHEAPER * abs(least):
                    best = outcome
    return reported(problem, best, optima)
