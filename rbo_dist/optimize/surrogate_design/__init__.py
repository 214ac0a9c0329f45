"""Design by active learning: before each batch, the design is optimized on the surrogate."""

from rbo_dist.arrays import Floats
from rbo_dist.estimate.learning import learn
from rbo_dist.estimate.learning.options import Options
from rbo_dist.method import Job, Outcome
from rbo_dist.optimize import endings
from rbo_dist.optimize.surrogate_design.continuous import ContinuousSearch
from rbo_dist.optimize.surrogate_design.delegated import DelegatedSearch, Optimizer
from rbo_dist.optimize.surrogate_design.mixed import MixedSearch
from rbo_dist.optimize.surrogate_design.risky import RiskSearch
from rbo_dist.optimize.surrogate_design.search import DesignSearch
from rbo_dist.optimize.surrogate_design.stock import StockSearch
from rbo_dist.problem.target import TargetKind


def objection(job: Job) -> str | None:
    if job.problem.has_risk_cost and len(job.problem.events) > 1:
        return (
            "the cost uses the system's reliability, and each mode has a target of its own. Give "
            "one target for the system, or use method=auto."
        )
    if job.confidence and not job.problem.targets:
        return "'confidence' is for a target, and the problem has none. Remove that key."
    return None


def design(job: Job, options: Options, for_cheap_models: Optimizer) -> Outcome:
    start = job.start if job.problem.space.choices else job.feasible_start()
    if start is None:
        return endings.no_allowed_design(job)
    return learn(job, options, _search(job, start, for_cheap_models))


def _search(job: Job, start: Floats, for_cheap_models: Optimizer) -> DesignSearch:
    problem, discrete = job.problem, len(job.problem.space.choices)
    if problem.has_risk_cost:
        return RiskSearch(job, start, for_cheap_models)
    delegated = None
    if problem.has_data or problem.target_kind == TargetKind.BETA:
        delegated = DelegatedSearch(job, start, for_cheap_models)
    if not discrete:
        return delegated or ContinuousSearch(job, start)
    # The search of stock sizes for cheap models takes seconds, so it only has the last word.
    search = (StockSearch if discrete == len(start) else MixedSearch)(job, start)
    search.then = delegated
    return search
