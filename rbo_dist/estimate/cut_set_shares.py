"""Which cut sets carry the failure probability."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.method import Detail
from rbo_dist.sampling.blocks import samples_at_once
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.probability import Estimate
from rbo_dist.sampling.rows import is_weighted
from rbo_dist.sampling.streams import Samples
from rbo_dist.sampling.summary import Request, Sum, Summary

_FAILURES = 1000  # among plain samples; they give each share to within about 0.03


def risk_details(
    evaluator: Evaluator,
    x: Floats,
    samples: Samples | None,
    estimates: Sequence[Estimate],
    summary: Summary | None = None,
) -> dict[str, Detail]:
    """A sample in which several cut sets fail is shared equally among them.

    The `summary` of these samples spares a pass, if it holds every failure with its columns.
    """
    shares = np.array([estimate.pf.value for estimate in estimates])
    cut_sets = evaluator.problem.events[0].cut_sets
    if len(cut_sets) > 1 and shares[0] > 0:
        if samples is None:
            return {}
        if not (
            summary and summary.tail.has_columns and summary.sum(Sum.COUNT) <= len(summary.tail)
        ):
            summary = _some_failures(evaluator, x, samples, shares[0])
        shares = _failing_weights(evaluator, x, summary)
    return {"cut_set_share": Detail(("cut_set",), shares / shares.sum())} if shares.any() else {}


def _some_failures(evaluator: Evaluator, x: Floats, samples: Samples, pf: float) -> Summary:
    wanted = int(min(_FAILURES / pf, samples.count))
    if samples.proposal:
        wanted = samples_at_once(len(evaluator.problem.random_names))
    # The first rows of a table may not be typical of it.
    count = samples.count if evaluator.problem.has_data else min(wanted, samples.count)
    keep = count if samples.proposal else min(int(2 * pf * count) + 100, count)
    if evaluator.problem.has_data and is_weighted(samples):  # pf does not tell how many rows fail
        keep = int(evaluator.scan(x, samples, Request(), part=True)[0].sum(Sum.COUNT)) + 1
    request = Request(keep, columns=True)
    return evaluator.scan(x, replace(samples, count=count), request, part=True)[0]


def _failing_weights(evaluator: Evaluator, x: Floats, summary: Summary) -> Floats:
    tail = summary.tail.worst(int(summary.sum(Sum.COUNT)))
    fails = evaluator.revisit(x, tail.columns) > 0
    cuts = np.array([fails[list(cut)].all(axis=0) for cut in evaluator.problem.events[0].cut_sets])
    return np.asarray(cuts @ (tail.weights / np.maximum(cuts.sum(axis=0), 1)))
