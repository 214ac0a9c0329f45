"""The probability of a system with voting gates, from tilted samples."""

from dataclasses import replace

from rbo_dist.arrays import Floats
from rbo_dist.estimate import subset
from rbo_dist.estimate.design_point.regions import find_regions
from rbo_dist.estimate.mixture import estimate_by_mixture, importance_of
from rbo_dist.estimate.precision import (
    HEADROOM,
    LEAST_BUDGET,
    Estimation,
    Precision,
    achieved_cov,
    after_looking,
    short_of,
)
from rbo_dist.estimate.voting.parts import without, working_on
from rbo_dist.estimate.voting.proposal import Proposal, planes_of, tilted
from rbo_dist.estimate.voting.rare_values import at_rare_values
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.probability import Estimate, estimate_from, estimate_probabilities
from rbo_dist.sampling.streams import Samples
from rbo_dist.sampling.summary import Request
from rbo_dist.sampling.tail import find_buffer

_ROUND, _ROUNDS, _ROUND_PARTS = 4096, 2, 10  # samples; rounds; one in so many of the budget at most
# Of one sample, over the square of the mean. Good planes give 10 to 50; far more shows heavy
# weights, of which the heaviest may not have been drawn.
_MOST_VARIANCE = 600.0
_ROUGH_COV = 0.15  # of the other cut sets' fit, and of the subset simulation that must agree
_CLEARLY_MORE = 1.1  # its interval must lie so far above, or sound estimates would be dropped


def estimate_by_tilting(
    evaluator: Evaluator, x: Floats, seed: Samples, wanted: Precision
) -> Estimation | None:
    """None where tilted samples cannot be trusted.

    `seed.count` is the size of the final sample, or 0 to choose it.
    """
    if (found := _first_proposal(evaluator, x, seed, wanted)) is None:
        return None
    (proposal, is_simple), problem = found, evaluator.problem
    size = min(_ROUND, wanted.max_evaluations // _ROUND_PARTS)
    for number in range(_ROUNDS):
        samples = Samples((*seed.seed, "round", number), size, proposal.mixture())
        (summary,) = evaluator.scan(x, samples, Request(keep=size))
        cov = achieved_cov(
            problem, after_looking([estimate_from(summary, find_buffer(summary), True)])
        )
        u = samples.draw(problem.random_names)
        proposal = proposal.refit(u, summary.tail.weights, importance_of(summary))
    rounds, count = _ROUNDS, size
    while count * cov**2 <= _MOST_VARIANCE:
        needed = max(count * (cov / (HEADROOM * wanted.cov)) ** 2, 2 * count)
        count = seed.count or int(min(needed, wanted.left(evaluator)))
        samples = Samples((*seed.seed, "final", rounds), count, proposal.mixture())
        estimates, rounds = estimate_probabilities(evaluator, x, samples), rounds + 1
        estimates = estimates if seed.count else after_looking(estimates)
        cov = achieved_cov(problem, estimates)
        is_settled = bool(seed.count) or cov <= wanted.cov
        if is_settled or 2 * count > wanted.left(evaluator):
            if count * cov**2 > _MOST_VARIANCE:
                return None
            if not is_simple and _chains_find_more(evaluator, x, seed, wanted, estimates[0]):
                return None
            message = "" if is_settled else short_of(cov, wanted)
            return Estimation(estimates, samples, rounds, message, is_settled)
    return None


def _first_proposal(
    evaluator: Evaluator, x: Floats, seed: Samples, wanted: Precision
) -> tuple[Proposal, bool] | None:
    """And whether every gate is so simple that its planes cannot have missed a way to fail."""
    problem = evaluator.problem
    found = {
        g: planes_of(evaluator, x, g, seed.generator("members", g.mode)) for g in problem.gates
    }
    planes = {gate: own for gate, own in found.items() if own}
    proposals = [tilted(own) for own in planes.values()]
    for gate, own in planes.items():
        proposals += at_rare_values(evaluator, x, gate, own.radius)
    is_simple = all(own and own.is_simple for own in found.values())
    if others := without(problem, tuple(planes)):
        rough, own_seed = Precision(_ROUGH_COV, wanted.max_evaluations), seed.independent("others")
        with working_on(others, evaluator) as part:
            regions = find_regions(part, x, own_seed.generator("regions"))
            if not regions.is_covered:
                return None
            if len(regions.points):
                fit = estimate_by_mixture(part, x, regions, replace(own_seed, count=0), rough)
                if not (fit.is_settled and fit.samples and fit.samples.proposal):
                    return None
                proposals.append(Proposal.of([fit.samples.proposal], [1.0]))
        is_simple &= bool(len(regions.points))
    return (Proposal.joined(proposals), is_simple) if proposals else None


def _chains_find_more(
    evaluator: Evaluator, x: Floats, seed: Samples, wanted: Precision, found: Estimate
) -> bool:
    if wanted.left(evaluator) < LEAST_BUDGET:
        return False
    options = subset.Options(_ROUGH_COV, wanted.max_evaluations)
    chains = replace(seed.independent("chains"), count=0)
    (other,) = subset.estimate_by_subsets(evaluator, x, chains, options).estimates
    return other.pf.low > _CLEARLY_MORE * found.pf.high
