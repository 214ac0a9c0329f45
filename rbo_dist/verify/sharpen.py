"""A finer check of pf, where the usual one would leave much error in a cost that uses it."""

from collections.abc import Sequence

from rbo_dist.arrays import Floats
from rbo_dist.estimate.automatic import estimate_automatically
from rbo_dist.estimate.precision import LEAST_BUDGET, Precision
from rbo_dist.method import Job
from rbo_dist.optimize.risk.first_order import reason_to_sample
from rbo_dist.sampling.probability import Estimate
from rbo_dist.sampling.streams import Samples

_COST_ERROR = 0.0015  # of the cost: the standard error that pf may leave in it
_FINEST_COV = 0.003
_WORTH_IT = 0.7  # of the usual check's coefficient of variation
_MOST_NUMBERS = 60_000_000  # drawn for it; about a second's worth
_STEP = 1e-3  # of pf, for the cost's derivative


def sharpened(job: Job, x: Floats, usual: Sequence[Estimate]) -> Sequence[Estimate]:
    """The usual estimates stand if the finer ones are no better, or seem to miss a region."""
    problem, pf = job.problem, usual[0].pf
    if not (problem.objective and problem.has_risk_cost and len(usual) == 1 and 0 < pf.value < 1):
        return usual
    if problem.model and not problem.model.vectorized:
        return usual
    if "pf" not in problem.objective.risk_nodes and not reason_to_sample(job):
        return usual
    cost = problem.cost(x, pf.value)
    by_log_pf = abs(cost - problem.cost(x, pf.value * (1 - _STEP))) / _STEP
    cov = max(_COST_ERROR * abs(cost) / by_log_pf, _FINEST_COV) if by_log_pf else 1.0
    if cov >= min(_WORTH_IT * pf.cov, 1.0):
        return usual
    budget = min(max(_MOST_NUMBERS // job.dimension, LEAST_BUDGET), Precision.max_evaluations)
    seed, evaluator = Samples((*job.seed, "finer check"), 0), job.evaluator.afresh(cached=False)
    (finer,) = estimate_automatically(evaluator, x, seed, Precision(cov, budget)).estimates
    least = pf.low * (pf.low / pf.value)  # four standard errors down, which chance does not reach
    return [finer] if finer.pf.cov < pf.cov and finer.pf.high >= least else usual
