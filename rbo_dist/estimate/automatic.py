"""`method=estimate`: plain samples where they are enough, and weighted ones where they are not."""

from collections.abc import Sequence
from dataclasses import replace

from rbo_dist.arrays import Floats
from rbo_dist.estimate import mixture, subset
from rbo_dist.estimate.design_point.regions import find_regions
from rbo_dist.estimate.few_calls import estimate_with_few_calls, rows_objection
from rbo_dist.estimate.learning import learn
from rbo_dist.estimate.learning.options import Options as LearningOptions
from rbo_dist.estimate.learning.options import too_many_inputs
from rbo_dist.estimate.learning.search import Search
from rbo_dist.estimate.precision import (
    HEADROOM,
    Estimation,
    Precision,
    achieved_cov,
    after_looking,
    short_of,
)
from rbo_dist.estimate.voting.estimation import estimate_by_tilting
from rbo_dist.method import Job, Outcome, estimator
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.probability import Estimate, estimate_probabilities
from rbo_dist.sampling.streams import BLOCK, Samples

# Plain samples cannot miss a region, which is worth up to this many of them.
MAX_PLAIN = 1_000_000
CHOSE_LEARNING = "Chose active_learning: the model is costly."
_LOOSEST_TOLERANCE = 0.9
_MOST_NORMALS = 10**8  # about a second of drawing; more, and a search is tried first
_ROUGH_COV = 0.45  # about six failures; a pilot with fewer cannot plan a sample size
_PILOT_PARTS = 10  # the pilot takes at most one in so many of the budget's evaluations
_MOST_COV_RATIO = 10  # limits a round's growth, since the cov of few failures is unsure or infinite


def estimate_automatically(
    evaluator: Evaluator, x: Floats, seed: Samples, wanted: Precision
) -> Estimation:
    """Monte Carlo where a pilot finds it enough; else importance sampling, or subset simulation.

    The choice is this project's own. `seed.count` is the size of the final sample, or 0 to choose
    it.
    """
    problem, budget = evaluator.problem, wanted.max_evaluations
    pilot = replace(seed, count=min(BLOCK, budget // _PILOT_PARTS)).independent("pilot")
    first = after_looking(estimate_probabilities(evaluator, x, pilot))
    cov = achieved_cov(problem, first)
    needed = pilot.count * (cov / (HEADROOM * wanted.cov)) ** 2
    is_common = cov <= _ROUGH_COV and needed <= (seed.count or min(MAX_PLAIN, budget - pilot.count))

    def plainly() -> Estimation:
        estimation = _by_plain_samples(evaluator, x, seed, wanted, max(int(needed), pilot.count))
        return _chosen("monte_carlo", "failure is common enough for plain samples", estimation)

    if is_common and (seed.count or needed * len(problem.random_names) <= _MOST_NORMALS):
        return plainly()

    tilted = estimate_by_tilting(evaluator, x, seed, wanted) if problem.gates else None
    if tilted and (not is_common or _agrees(tilted, first)):
        return _chosen("tilted samples", "at_least has too many combinations to list", tilted)
    # A search would find a few of a gate's combinations, and might take them for all.
    regions = None if problem.gates else find_regions(evaluator, x, seed.generator("regions"))
    if regions and len(regions.points) and regions.is_covered:
        estimation = mixture.estimate_by_mixture(evaluator, x, regions, seed, wanted)
        why = "failure has too many variables for plain samples" if is_common else "failure is rare"
        if not is_common or _agrees(estimation, first):
            return _chosen("mixture", f"{why}, and a search found where it lies", estimation)
    if is_common:
        return plainly()

    options = subset.Options(wanted.cov, budget)
    estimation = subset.estimate_by_subsets(evaluator, x, replace(seed, count=0), options)
    if any(estimate.pf.value for estimate in estimation.estimates):
        is_flat = regions and not len(regions.points)
        why = "had no gradient to follow" if is_flat else "could not list all its regions"
        estimation = _chosen("subset", f"failure is rare, and a search {why}", estimation)
    else:
        estimation = _by_plain_samples(evaluator, x, seed, wanted, budget)
        estimation = _chosen("monte_carlo", "no search or chain reached failure", estimation)
    if regions:
        mixture.refuse_undefined(evaluator, x, regions, estimation.estimates)
    return estimation


def _agrees(estimation: Estimation, pilots: Sequence[Estimate]) -> bool:
    """Plain samples that fail clearly more often show a region that the search has missed."""
    pairs = zip(estimation.estimates, pilots, strict=True)
    return estimation.is_settled and all(own.pf.high >= pilot.pf.low for own, pilot in pairs)


def _by_plain_samples(
    evaluator: Evaluator, x: Floats, seed: Samples, wanted: Precision, count: int
) -> Estimation:
    rounds = 0
    while True:
        left = wanted.left(evaluator)
        samples = replace(seed, count=seed.count or min(count, left))
        estimates, rounds = estimate_probabilities(evaluator, x, samples), rounds + 1
        estimates = estimates if seed.count else after_looking(estimates)
        cov = achieved_cov(evaluator.problem, estimates)
        is_last = seed.count or 2 * samples.count >= left
        if is_last and not any(estimate.pf.value for estimate in estimates):
            high = max(estimate.pf.high for estimate in estimates)
            return Estimation(
                estimates, samples, rounds, f"No sample failed: pf is below {high:.2g}."
            )
        if cov <= wanted.cov or seed.count:
            return Estimation(estimates, samples, rounds)
        if is_last:
            return Estimation(estimates, samples, rounds, short_of(cov, wanted), is_settled=False)
        count = int(samples.count * min(cov / (HEADROOM * wanted.cov), _MOST_COV_RATIO) ** 2)


def _chosen(name: str, why: str, estimation: Estimation) -> Estimation:
    return replace(estimation, message=f"Chose {name}: {why}. {estimation.message}".strip())


def suits_learning(job: Job, passes: int) -> bool:
    """Not where the user has sized a sample, or the budget pays for `passes` over all rows."""
    if not job.problem.is_costly or too_many_inputs(job.problem):
        return False
    return bool(rows_objection(job, passes)) if job.problem.has_data else not job.sample_count


def learning_options(wanted: Precision, batch: int | None = None) -> LearningOptions:
    """Half a 95% interval is about twice the coefficient of variation."""
    batch = LearningOptions.batch if batch is None else batch
    return LearningOptions(batch, min(2 * wanted.cov, _LOOSEST_TOLERANCE))


def _objection(job: Job) -> str | None:
    return None if suits_learning(job, 1) else rows_objection(job, 1)


@estimator(objection=_objection)
def estimate(job: Job, options: Precision) -> Outcome:
    """The failure probability to a given precision, by monte_carlo, mixture or subset."""
    if suits_learning(job, 1):
        outcome = learn(job, learning_options(options), Search(job), options.max_evaluations)
        return replace(outcome, message=f"{CHOSE_LEARNING} {outcome.message}")
    if job.problem.has_data:
        samples = job.samples()
        estimation = Estimation(estimate_probabilities(job.evaluator, job.start, samples), samples)
        return _chosen("monte_carlo", "the samples are rows of data", estimation).outcome(job)
    if job.problem.is_costly and job.problem.gates:
        estimation = _by_plain_samples(job.evaluator, job.start, job.samples(), options, 0)
        why = "the model is costly, and at_least has too many combinations to search"
        return _chosen("monte_carlo", why, estimation).outcome(job)
    if job.problem.is_costly:
        return estimate_with_few_calls(job, options)
    seed = Samples(job.seed, job.sample_count or 0)
    return estimate_automatically(job.evaluator, job.start, seed, options).outcome(job)
