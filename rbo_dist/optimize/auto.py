"""`method=auto`: the choice of a method for a problem, and the reason for it."""

from dataclasses import dataclass, replace
from typing import Any

from rbo_dist.estimate import automatic
from rbo_dist.estimate.few_calls import rows_objection
from rbo_dist.estimate.learning import learn
from rbo_dist.estimate.learning import options as learning_options
from rbo_dist.estimate.learning.options import too_many_inputs
from rbo_dist.estimate.learning.search import Search
from rbo_dist.estimate.precision import Precision
from rbo_dist.method import Job, Method, Outcome, lacks_design_task, optimizer
from rbo_dist.optimize import beta_target, discrete, linearized, risk, surrogate_design, tail_sqp
from rbo_dist.problem.target import TargetKind

_FOR_BETA = optimizer(objection=beta_target.objection)(beta_target.design)
_FOR_RISK = optimizer(objection=risk.objection)(risk.design)
_PASSES = 20  # over rows of data, finite differences included


@dataclass(frozen=True)
class Options:
    # Of the estimate, for a problem with no design.
    cov: float = Precision.cov
    max_evaluations: int | None = None
    # Of active learning: the calls of a costly model that are made at a time.
    batch: int | None = None

    def __post_init__(self) -> None:
        self.precision()
        automatic.learning_options(self.precision(), self.batch)

    def precision(self) -> Precision:
        budget = self.max_evaluations
        return Precision(self.cov, Precision.max_evaluations if budget is None else budget)


@dataclass(frozen=True)
class _Choice:
    method: Method
    options: Any
    words: str


def by_learning(job: Job, options: learning_options.Options) -> Outcome:
    """Active learning, whose designs are those of `auto` on its surrogate."""
    if options.optimize and job.problem.design_names:
        return surrogate_design.design(job, options, lambda cheap: auto(cheap, Options()))
    return learn(job, options, Search(job))


def _learning_objection(job: Job) -> str | None:
    lack = lacks_design_task(job.problem) if job.problem.design_names else None
    return lack or learning_options.objection(job)


_BY_LEARNING = optimizer(objection=_learning_objection, needs_design=False)(by_learning)


def _choose(job: Job, options: Options) -> _Choice:
    if _learns(job):
        own_options = automatic.learning_options(options.precision(), options.batch)
        return _Choice(_BY_LEARNING, own_options, automatic.CHOSE_LEARNING)
    if not job.problem.design_names:
        return _Choice(automatic.estimate, options.precision(), "")  # it gives its own reasons
    if job.problem.space.choices and not job.problem.is_costly:
        words = "Chose discrete: the design has stock sizes."
        return _Choice(
            discrete.discrete, discrete.Options(max_evaluations=options.max_evaluations), words
        )
    if job.problem.has_risk_cost:
        words = "Chose the risk search: the cost uses the system's reliability."
        return _Choice(_FOR_RISK, options.max_evaluations, words)
    if job.problem.is_costly and not (job.problem.has_data or _asks_for_samples(job)):
        words = f"Chose linearized: the model is costly, and {too_many_inputs(job.problem)}."
        return _Choice(linearized.linearized, linearized.Options(), words)
    own = tail_sqp.Options(max_evaluations=options.max_evaluations)
    if job.problem.target_kind == TargetKind.BETA:
        return _Choice(_FOR_BETA, options.max_evaluations, "")  # it gives its own reasons
    if job.problem.targets and tail_sqp.is_weighted(job, own):
        return _Choice(
            tail_sqp.tail_sqp, own, "Chose tail_sqp on weighted samples: the target is rare."
        )
    words = "Chose tail_sqp on plain samples: the target is common enough for them."
    if job.problem.has_data:
        words = "Chose tail_sqp on the rows of data."
    return _Choice(tail_sqp.tail_sqp, own, words)


def _learns(job: Job) -> bool:
    """Where no other method for costly models could serve, it also gives the objection."""
    problem = job.problem
    if problem.design_names and problem.has_risk_cost and len(problem.events) > 1:
        return False
    if automatic.suits_learning(job, _PASSES if problem.design_names else 1):
        return True
    is_sampled = problem.has_data or _asks_for_samples(job) or not problem.design_names
    is_left_over = problem.space.choices or not (is_sampled or too_many_inputs(problem))
    return problem.is_costly and bool(is_left_over)


def _asks_for_samples(job: Job) -> bool:
    """Whether the user has chosen how many calls to make, by `samples` and not by a budget."""
    model = job.problem.model
    return bool(model and job.sample_count and model.budget is None)


def objection(job: Job, options: Options) -> str | None:
    if job.confidence and not job.problem.design_names:
        return "'confidence' is for designs, and the problem has none. Remove that key."
    if job.problem.is_costly and options.max_evaluations:
        return "a costly model is limited by model.budget. Give that, not method.max_evaluations."
    choice = _choose(job, options)
    if choice.method is _BY_LEARNING:
        return choice.method.objection(job, choice.options)
    if options.batch:
        return "method.batch is for active learning of a costly model. Remove that key."
    passes = _PASSES if job.problem.design_names else 1
    return choice.method.objection(job, choice.options) or rows_objection(job, passes)


@optimizer(
    objection=objection,
    honours_confidence=True,
    needs_design=False,
    takes_discrete=True,
    takes_risk=True,
)
def auto(job: Job, options: Options) -> Outcome:
    """Chooses a method that suits the problem, and says which."""
    choice = _choose(job, options)
    # By itself tail_sqp keeps to the start that it is given.
    run = tail_sqp.design if choice.method is tail_sqp.tail_sqp else choice.method
    outcome = run(job, choice.options)
    return replace(outcome, message=f"{choice.words} {outcome.message}".strip())
