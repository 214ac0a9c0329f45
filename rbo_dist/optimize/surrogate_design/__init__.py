"""Design by active learning: before each batch, the design is optimized on the surrogate."""

from rbo_dist.estimate.learning import learn
from rbo_dist.estimate.learning.options import Options
from rbo_dist.method import Job, Outcome
from rbo_dist.optimize import endings
from rbo_dist.optimize.surrogate_design.continuous import ContinuousSearch
from rbo_dist.optimize.surrogate_design.delegated import DelegatedSearch, Optimizer
from rbo_dist.problem.target import TargetKind


def design(job: Job, options: Options, for_cheap_models: Optimizer) -> Outcome:
    if (start := job.feasible_start()) is None:
        return endings.no_allowed_design(job)
    problem = job.problem
    if problem.has_data or problem.space.choices or problem.target_kind == TargetKind.BETA:
        return learn(job, options, DelegatedSearch(job, start, for_cheap_models))
    return learn(job, options, ContinuousSearch(job, start))
