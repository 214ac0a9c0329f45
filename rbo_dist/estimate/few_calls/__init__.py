"""Failure probabilities of a costly model: importance sampling at first-order design points.

    pf = E_q[(g > 0) phi(u) / q(u)], for u (random,).

Up to half of the calls are kept for samples; tangent planes take the others to find the design
points, at which the mixture q is centred. The division of the budget is this project's own.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.errors import BudgetSpent
from rbo_dist.estimate.design_point.loop import LARGEST_BETA
from rbo_dist.estimate.few_calls.planes import FAR, Move, TangentPlanes
from rbo_dist.estimate.learning.options import too_many_inputs
from rbo_dist.estimate.precision import Precision, achieved_cov
from rbo_dist.method import Detail, Job, Outcome, Status
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.importance_mixture import ImportanceMixture, Sharing
from rbo_dist.sampling.probability import (
    EXPONENTIAL_BUFFER_RATIO,
    Estimate,
    Interval,
    estimate_probabilities,
)
from rbo_dist.sampling.response.calls import Calls, budget_of
from rbo_dist.sampling.streams import Samples

LEAST_SAMPLES = 20  # fewer give no usable interval
_SAMPLE_COV = 2.5  # of one weighted sample, about
_UPPER_END_POWER = 1.5  # widens an interval upward, as few samples often lack the heavy ones
_MOST_STEPS = 25  # of the search for design points; each costs a gradient for every near plane
_MOST_CHECK_SAMPLES = 400  # give a coefficient of variation of about 0.13
# This share of the samples is drawn about the medians, for failure that no plane shows.
_DEFENSIVE = 0.15
_SHARING = Sharing(power=0.5)  # a first-order probability is only a rough guide
_CHECK_PARTS = 3  # the check's samples take at most one in so many of the budget's calls
_USUAL_BETA = 3.0  # sets the defensive spread where no design point is known
_WIDEST_DEFENSIVE = 1.5  # a simulator may break down at the points of a wider normal
# Of the normals at the design points; less in many dimensions, where width spoils the weights.
_MOST_WIDENING, _WIDENING = 0.15, 0.4


@dataclass(frozen=True, eq=False)
class SampledEstimates:
    estimates: Sequence[Estimate]
    count: int  # of samples; with none, the estimates are empty
    message: str
    is_settled: bool


@contextmanager
def spending(calls: Calls, total: int) -> Iterator[None]:
    """Ends the block quietly at the request that would take the run past `total` calls."""
    before = calls.limit
    calls.limit = min(total, before or total)
    try:
        with suppress(BudgetSpent):
            yield
    finally:
        calls.limit = before


def search_and_sample(
    job: Job, x: Floats, seed: Samples, allowance: int, wanted: int
) -> SampledEstimates:
    """At most `allowance` calls, of which up to `wanted` are samples; `seed.count` if it is set."""
    evaluator, calls = job.evaluator, job.evaluator.calls
    assert calls is not None
    end, tangents = calls.spent + allowance, TangentPlanes(evaluator, in_betas=True)
    moves: list[Move] = []
    is_settled = False
    with spending(calls, end - min(wanted, allowance // 2)):
        for moves, is_settled in _search(tangents, x, calls):  # noqa: B007 (the last are wanted)
            pass
    count = seed.count or min(wanted, end - calls.spent)
    if calls.limit is not None:
        count = min(count, calls.limit - calls.spent)
    if count < min(LEAST_SAMPLES, seed.count or LEAST_SAMPLES):
        return SampledEstimates(
            (), 0, "The budget left too few calls for samples. Raise model.budget.", False
        )
    estimates = sample_around(evaluator, x, moves, replace(seed, count=count))
    words = []
    if skipped := _far_events(moves, estimates):
        for event, distance in skipped.items():
            pf = float(special.ndtr(-distance))
            estimates[event] = Estimate(
                Interval(pf, 0.0, pf), Interval(*EXPONENTIAL_BUFFER_RATIO * np.array([pf, 0, pf]))
            )
        words.append("Modes far from failure were not sampled; theirs are first-order values.")
    if not is_settled:
        words.append("The search for where failure lies was cut short, so a region may be missed.")
    for name in job.problem.formulas.discrete_in(job.problem.counted_modes)[:1]:
        words.append(f"Tangent planes do not see the rare values of {name}, so pf may be higher.")
        is_settled = False
    return SampledEstimates(estimates, count, " ".join(words), is_settled)


def sample_around(
    evaluator: Evaluator, x: Floats, moves: Sequence[Move], samples: Samples
) -> list[Estimate]:
    proposal = _proposal(moves, len(evaluator.problem.random_names))
    estimates = estimate_probabilities(evaluator, x, replace(samples, proposal=proposal))
    return [
        Estimate(_with_higher_end(each.pf), _with_higher_end(each.buffered_pf))
        for each in estimates
    ]


def _with_higher_end(interval: Interval) -> Interval:
    """So few samples often lack the heavy ones, and then both value and interval are too low."""
    if not interval.value:
        return interval
    high = interval.value * (interval.high / interval.value) ** _UPPER_END_POWER
    return replace(interval, high=min(high, 1.0))


def describe_width(estimates: Sequence[Estimate]) -> str:
    pf = max((estimate.pf for estimate in estimates), key=lambda interval: interval.value)
    if pf.low == 0:
        return "no sample failed, which bounds pf only loosely"
    return (
        f"pf is known only to within a factor of {max(pf.high / pf.value, pf.value / pf.low):.2g}"
    )


def _search(tangents: TangentPlanes, x: Floats, calls: Calls) -> Iterator[tuple[list[Move], bool]]:
    """The design points as they improve, and whether they have settled."""
    problem = tangents.problem
    zeros, has_probed = [0.0] * len(problem.events), bool(calls.tangent_planes)
    radii = [-special.ndtri(target.probability) for target in problem.targets] or zeros
    if known := calls.tangent_planes:
        tangents.planes = list(known)
    else:
        tangents.start(x)
    for _ in range(_MOST_STEPS):
        slack = [
            min(plane.nearest(x, 0.0)[1] for plane in tangents.of(event)) - radius
            for event, radius in enumerate(radii)
        ]
        moves = tangents.moves(x, zeros, [own > min(slack) + FAR for own in slack])
        is_settled = all(move.is_settled for move in moves) and any(
            p.u.any() for p in tangents.planes
        )
        is_settled |= not any(move.u.any() for move in moves)
        yield moves, is_settled
        if not is_settled:
            tangents.advance(x, moves)
        elif has_probed or not tangents.probe_for_regions(x, moves, zeros):
            return
        else:
            has_probed = True


def _proposal(moves: Sequence[Move], size: int) -> ImportanceMixture:
    near = [move for move in moves if move.matters and move.distance < LARGEST_BETA]
    radius = min((move.distance for move in near), default=_USUAL_BETA)
    spread = min(math.sqrt(1 + radius**2 / size), _WIDEST_DEFENSIVE)
    if not near:
        return ImportanceMixture.single(np.zeros(size), spread)
    events = np.array([move.plane.event for move in near])
    shares = _SHARING.shares(special.log_ndtr([-move.distance for move in near]), events)
    # Wider than the standard normal, for surfaces that bend towards the origin.
    width = 1 + min(_MOST_WIDENING, _WIDENING / math.sqrt(size))
    means = np.array([move.u * (move.distance > 0) for move in near])
    return ImportanceMixture.around(means, shares, width).with_defensive(_DEFENSIVE, spread)


def _far_events(moves: Sequence[Move], estimates: Sequence[Estimate]) -> dict[int, float]:
    """The distance of each event that got no samples of its own, and that none failed."""
    sampled = {move.plane.event for move in moves if move.matters}
    far: dict[int, float] = {}
    for move in moves:
        if (event := move.plane.event) not in sampled and estimates[event].pf.value == 0:
            far[event] = min(move.distance, far.get(event, math.inf))
    return far


def check_with_few_calls(
    job: Job, x: Floats, count: int | None
) -> tuple[Sequence[Estimate], dict[str, Detail], str]:
    """The check of a design, its details, and words on how coarse it is."""
    calls, budget = job.evaluator.calls, budget_of(job.problem)
    assert calls is not None
    allowance, before = budget - calls.spent, calls.spent
    if calls.limit is None and not calls.tangent_planes:
        allowance = budget  # a method that the user named was not held to the default budget
    seed = Samples(job.seed, count or 0).independent("check")
    checker = replace(job, evaluator=job.evaluator.afresh(cached=False))
    found = search_and_sample(
        checker, x, seed, allowance, min(budget // _CHECK_PARTS, _MOST_CHECK_SAMPLES)
    )
    if not found.count:
        return (
            (),
            {},
            "The design was NOT checked: the budget left too few calls. Raise model.budget.",
        )
    words = (
        f"The check is coarse, to save calls: from {found.count:,} weighted samples, "
        f"{describe_width(found.estimates)}. {found.message}"
    )
    return found.estimates, {"check_calls": Detail((), calls.spent - before)}, words.strip()


def estimate_with_few_calls(job: Job, wanted: Precision) -> Outcome:
    budget = min(budget_of(job.problem), wanted.max_evaluations)
    enough = math.ceil((_SAMPLE_COV / wanted.cov) ** 2)
    found = search_and_sample(
        job, job.start, Samples(job.seed, job.sample_count or 0), budget, enough
    )
    words = "Chose weighted samples about first-order design points: the model is costly"
    reason = too_many_inputs(job.problem)
    words += f", and {reason}." if reason else "."
    if found.count:
        width = describe_width(found.estimates)
        words += f" From {found.count:,} samples, {width}; model.budget buys more."
    is_settled = found.is_settled and any(estimate.pf.value for estimate in found.estimates)
    # Few budgets reach the default precision, so only one that was asked for is a condition.
    if is_settled and wanted.cov != Precision.cov:
        is_settled = achieved_cov(job.problem, found.estimates) <= wanted.cov
    status = Status.CONVERGED if is_settled else Status.NOT_CONVERGED
    return Outcome(
        status=status,
        message=f"{words} {found.message}".strip(),
        x=job.start,
        estimates=found.estimates,
        iterations=1,
    )


def rows_objection(job: Job, passes: int) -> str | None:
    """Rows of data have no design point, so a costly model must be called for every one."""
    if not (job.problem.has_data and job.problem.is_costly):
        return None
    count, budget = job.samples().count, budget_of(job.problem)
    if passes * count <= budget:
        return None
    return (
        f"each pass over the data calls the model {count:,} times, and the budget is {budget:,} "
        f"calls. Give model.budget at least {passes * count:,}, add 'costly: false' if the model "
        "is a quick function, or fit distributions to the data and give them under 'random'."
    )
