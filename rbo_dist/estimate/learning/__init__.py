"""Active learning of a costly model: Kriging, called where it is in doubt about failure.

    pf = P[g(x, u, y(inputs(x, u))) > 0], for u (random,), with a Gaussian process in place of y.

As in AK-MCS (Echard, Gayton and Lemaire), the model is called where the sign of g is unsure. The
learning of outputs, the batches and the check on the true model are this project's own;
docs/active-learning.md describes them.
"""

import numpy as np

from rbo_dist.estimate.learning import wording
from rbo_dist.estimate.learning.loop import Answer, Learning
from rbo_dist.estimate.learning.options import Options, budget_of
from rbo_dist.estimate.learning.sampler import LEAST_PROBABILITY
from rbo_dist.estimate.learning.search import Search
from rbo_dist.method import Detail, Job, Learned, Outcome, Status
from rbo_dist.problem.target import TargetKind
from rbo_dist.sampling.probability import Estimate, Interval


def learn(job: Job, options: Options, search: Search, most_calls: int | None = None) -> Outcome:
    budget = min(budget_of(job, options), most_calls or np.iinfo(np.int64).max)
    learning = Learning(job, options, search, budget)
    answer, search = learning.run(), learning.search
    details = learning.seen.details() | learning.history.details()
    if not learning.seen.left and not (answer and answer.is_checked and answer.is_narrow):
        details["next_budget"] = Detail((), wording.next_budget(learning))
    if answer is None:
        return Outcome(
            status=Status.NOT_CONVERGED,
            x=search.x,
            message=wording.nothing_learned(learning),
            iterations=0,
            details=details,
            learned=Learned(None, (), 0, search.chooses_design),
        )
    estimates, status = _estimates(learning, answer), _status(search, answer)
    return Outcome(
        status=status,
        x=search.x,
        message=wording.message(learning, answer, status),
        estimates=search.own_estimates(estimates),
        iterations=len(learning.history),
        details=details | _details(answer) | search.details(),
        learned=Learned(
            answer.population.problem,
            estimates,
            len(answer.comparison or ()),
            search.chooses_design,
        ),
    )


def _status(search: Search, answer: Answer) -> Status:
    if not (answer.is_checked and answer.is_narrow):
        return Status.NOT_CONVERGED
    if not search.chooses_design:
        has_failed = max(own.value for own in answer.intervals) >= LEAST_PROBABILITY
        return Status.CONVERGED if has_failed else Status.NOT_CONVERGED
    if not search.is_feasible:
        return Status.INFEASIBLE
    return Status.CONVERGED if search.keeps_promise(answer.intervals) else Status.NOT_CONVERGED


def _estimates(learning: Learning, answer: Answer) -> list[Estimate]:
    population, model = answer.population, learning.problem.model
    found = {population.kind: answer.intervals}
    (other,) = {TargetKind.PF, TargetKind.BUFFERED_PF} - {population.kind}
    found[other] = learning.intervals(population, other, answer.factors)
    if answer.is_unbounded:
        found[other] = [Interval(own.value, 0.0, 1.0) for own in found[other]]
    assert model is not None
    if model.errors_are_failures:  # a point without an answer has no size
        found[TargetKind.BUFFERED_PF] = [Interval()] * len(answer.intervals)
    return [*map(Estimate, found[TargetKind.PF], found[TargetKind.BUFFERED_PF])]


def _details(answer: Answer) -> dict[str, Detail]:
    population, predictor = answer.population, answer.population.prediction.predictor
    details = {}
    if (shares := population.cut_set_shares()).any():
        details["cut_set_share"] = Detail(("cut_set",), shares / shares.sum())
    if comparison := answer.comparison:
        outputs, rows = predictor.own_outputs, slice(len(predictor.own_outputs))
        for name in ("predicted", "deviations", "true"):
            values = np.full((max(outputs) + 1, len(comparison)), np.nan)
            values[outputs] = getattr(comparison, name)[rows]
            details[f"check_{name}"] = Detail(("model_output", "check_call"), values)
        factors = np.full(max(outputs) + 1, np.nan)
        factors[outputs] = answer.factors[rows]
        details["check_factor"] = Detail(("model_output",), factors)
    return details
