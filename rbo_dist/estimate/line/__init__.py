"""Line sampling, in place of the probability expectation of Ghorbanzadeh, Homami and Shahrouzi.

Along lines parallel to the design point's direction, the probability is exact. Across them it is
averaged by Gauss-Hermite nodes in few dimensions, and by random lines in many.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.estimate.design_point.limit_states import LimitStates
from rbo_dist.estimate.design_point.loop import LARGEST_BETA
from rbo_dist.estimate.form.analysis import analyse, lacks_normal_space
from rbo_dist.estimate.importance import (
    SHOWN_SAMPLES,
    SamplingOptions,
    judge_precision,
    more_samples,
    variation,
)
from rbo_dist.estimate.line.bundles import Bundle, Lines
from rbo_dist.method import Detail, Job, Outcome, Status, estimator, require
from rbo_dist.sampling.probability import Estimate, Interval, weighted_interval
from rbo_dist.sampling.streams import BLOCK, Samples

_FEW_VARIABLES = 3  # with more, a product of Gauss-Hermite rules takes too many lines
_MOST_NODES = 100  # on each axis; two axes then make 10,000 lines
_FIRST_LINES = 500  # enough to estimate the variance, which sets the final number
_MOST_LINES = 200_000  # bounds the time; a line costs about 30 evaluations
_NEGLIGIBLE_NODE = 1e-6  # of pf; a node of less weight is not worth a line
_LEAST_ERROR = 1e-5  # of pf; rules that agree still share the error of the lines' roots
_UNCHECKED = "The error of a fixed rule is not estimated; method.rule=auto checks its own."


@dataclass(frozen=True)
class Options(SamplingOptions):
    rule: Literal["auto", "hermite", "scaled_hermite", "random"] = "auto"
    nodes: int = 9  # on each axis across the lines; `auto` starts from this many
    spacing: float = 0.5  # of the points on a line, in standard deviations

    def __post_init__(self) -> None:
        super().__post_init__()
        require(1 <= self.nodes <= _MOST_NODES, "nodes", f"from 1 to {_MOST_NODES}")
        require(0.01 <= self.spacing <= 2, "spacing", "from 0.01 to 2")


@dataclass(frozen=True, eq=False)
class _Average:
    pf: Interval
    lines: Sequence[Lines]  # some of those behind it, for a figure
    count: int
    cov: float = 0.0


def objection(job: Job, options: Options) -> str | None:
    if options.rule.endswith("hermite"):
        across = len(job.problem.random_names) - 1
        if options.nodes**across > _MOST_LINES:
            return (
                f"{options.nodes} nodes on each of {across} axes make too many lines. Lower "
                "method.nodes, or use method.rule=random."
            )
    return lacks_normal_space(job.problem)


@estimator(objection=objection, takes_data=False)
def line(job: Job, options: Options) -> Outcome:
    """Line sampling: the failure probability from lines along the design points' directions.

    pf = E[P(g(v + t alpha) > 0)], with t standard normal along a design point's unit vector alpha,
    and the feet v, (random, lines), standard normal across it.
    """
    found = analyse(LimitStates(job.evaluator, options), job.start, options, job.seed)
    if not (found.settled and found.has_points):
        return found.without_answer()
    averages = [
        _average(job, Bundle.all_of(found, event, options.spacing), options)
        if found.points_of(event)
        else _Average(found.estimate(event).pf, (), 0)
        for event in job.problem.events
    ]
    cov = max(average.cov for average in averages)
    status, message = judge_precision(cov, options.cov_for(job), job.sample_count is not None)
    if options.rule.endswith("hermite") and status == Status.CONVERGED:
        message = _UNCHECKED
    details = found.history() | found.details()
    details["sample_count"] = Detail((), sum(average.count for average in averages))
    lines = max(averages, key=lambda average: average.pf.value).lines
    if lines and len(job.problem.random_names) == 2:
        feet, entries = np.hstack([e.feet for e in lines]), np.hstack([e.entries for e in lines])
        details["sample_u"] = Detail(("sample", "random_variable"), feet.T[:SHOWN_SAMPLES])
        details["crossing_u"] = Detail(("sample", "random_variable"), entries.T[:SHOWN_SAMPLES])
    estimates = [Estimate(average.pf) for average in averages]
    message = f"{message} {found.remarks()}"
    return found.outcome(status, message, estimates, details)


def _average(job: Job, bundles: Sequence[Bundle], options: Options) -> _Average:
    if options.rule.endswith("hermite"):
        return _by_nodes(bundles, options.nodes, scaled=options.rule == "scaled_hermite")
    goal = options.cov_for(job)
    few = len(job.problem.random_names) <= _FEW_VARIABLES
    nodes_first = options.rule == "auto" and few and job.sample_count is None
    checked = _by_checked_nodes(bundles, options.nodes, goal) if nodes_first else None
    return checked or _by_random_lines(job, bundles, goal)


def _by_nodes(bundles: Sequence[Bundle], count: int, scaled: bool) -> _Average:
    total, lines = 0.0, []
    for bundle in bundles:
        nodes, weights = bundle.nodes(count, scaled)
        lines.append(bundle.through(nodes))
        total += float(weights @ lines[-1].probability)
    used = sum(len(each.probability) for each in lines)
    missed = total == 0 and bundles[0].point.beta < LARGEST_BETA
    return _Average(Interval(min(total, 1.0)), lines, used, math.inf if missed else 0.0)


def _by_checked_nodes(bundles: Sequence[Bundle], nodes: int, goal: float) -> _Average | None:
    """Scaled nodes, if three rules agree and no likely failure lies outside their nodes."""
    first = max(nodes, Options.nodes)  # coarser rules may agree by chance
    counts = [first, 2 * first - 2, 3 * first]  # odd and even ones see a thin region differently
    if counts[-1] > _MOST_NODES:
        return None
    rules = [_by_nodes(bundles, count, scaled=True) for count in counts]
    finest, outside = rules[-1], 0.0
    for bundle in bundles:
        feet, weights = bundle.nodes(counts[-1], scaled=False)
        far = bundle.outside_nodes(feet, counts[-1])
        far = far[weights[far] > _NEGLIGIBLE_NODE * finest.pf.value]
        outside += float(weights[far] @ bundle.through(feet[:, far]).probability)
    pf = finest.pf.value
    error = max(abs(rule.pf.value - pf) for rule in rules) + outside + _LEAST_ERROR * pf
    if finest.cov or error > goal * pf:
        return None
    return _Average(Interval(pf, pf - error, min(pf + error, 1.0)), finest.lines, finest.count)


def _by_random_lines(job: Job, bundles: Sequence[Bundle], goal: float) -> _Average:
    terms: list[Floats] = []
    shown: list[Lines] = []
    count, wanted = 0, job.sample_count or _FIRST_LINES
    while True:
        while count < wanted:
            part = Samples(job.seed, min(wanted - count, BLOCK)).independent("lines", count)
            u = part.draw(job.problem.random_names)
            shares = [bundle.share for bundle in bundles]
            chosen = part.generator("bundle").choice(len(bundles), part.count, p=shares)
            lines = [bundle.through(u[:, chosen == bundle.index]) for bundle in bundles]
            terms += [each.probability / share for each, share in zip(lines, shares, strict=True)]
            shown, count = shown or lines, count + part.count
        values = np.concatenate(terms)
        pf = weighted_interval(float(values.sum()), float(values @ values), count)
        cov = variation(pf)
        if job.sample_count or cov <= goal or count >= _MOST_LINES:
            return _Average(pf, shown, count, cov)
        wanted = more_samples(count, cov, goal, _MOST_LINES)
