"""The design points of a costly model, from what its run has already paid for."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NoReturn

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.errors import BudgetSpent
from rbo_dist.estimate.design_point.loop import LARGEST_BETA
from rbo_dist.estimate.few_calls import _search
from rbo_dist.estimate.few_calls.planes import Move, TangentPlanes
from rbo_dist.method import Detail, Job
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.response.calls import Batch, Tally
from rbo_dist.verify.explain.points import CutSet, Found
from rbo_dist.verify.explain.surfaces import Point

_TRUSTED = 0.3  # standard deviations; a plane taken farther from its design point is not read


def recall_points(job: Job, x: Floats, stored: Mapping[str, Detail]) -> Found:
    points = _from_details(job, stored) if "design_point_u" in stored else _from_calls(job, x)
    return Found({cut: sorted(own, key=lambda p: p.beta) for cut, own in points.items()})


def _from_details(job: Job, stored: Mapping[str, Detail]) -> dict[CutSet, list[Point]]:
    u, betas = stored["design_point_u"].values, stored["design_point_beta"].values
    unknown = Detail((), np.full((*betas.shape, len(job.start)), np.nan))
    by_design = stored.get("beta_sensitivity", unknown).values
    points = {
        cut: [
            Point(u[row, i], beta, u[row, i][None] / beta, np.array([beta]), by_design[row, [i]])
            for i, beta in enumerate(betas[row])
            if np.isfinite(beta) and beta
        ]
        for row, cut in enumerate(job.problem.cut_sets)
    }
    return {cut: own for cut, own in points.items() if own}


def _refuse(_: Batch) -> NoReturn:
    raise BudgetSpent("model.budget")


def _from_calls(job: Job, x: Floats) -> dict[CutSet, list[Point]]:
    """Repeats the search of the check or the estimate, as far as the run remembers its calls."""
    calls = job.evaluator.calls
    assert calls is not None
    memory = replace(
        calls, limit=calls.spent, spread=_refuse, unanswered=Tally(), flat=set(calls.flat)
    )
    evaluator = Evaluator(job.problem, "numpy", cache_bytes=0, calls=memory)
    moves: list[Move] = []
    with suppress(BudgetSpent):
        for moves, _ in _search(TangentPlanes(evaluator, in_betas=True), x, memory):  # noqa: B007
            pass
    points: dict[CutSet, list[Point]] = {}
    for plane in (move.plane for move in moves if move.plane.is_fresh):
        lengths = np.linalg.norm(plane.gradients, axis=1)
        if not lengths.all():
            continue
        alphas = plane.gradients / lengths[:, None]
        offsets = -plane.at_origin(x) * plane.units / lengths
        single = (offsets[0] * alphas[0], float(offsets[0]))
        u, beta = single if len(offsets) == 1 else plane.nearest(x, 0.0)
        if beta < LARGEST_BETA and np.linalg.norm(u - plane.u) < _TRUSTED:
            point = Point(u, beta, alphas, offsets, -plane.design_gradients / lengths[:, None])
            points.setdefault(plane.members, []).append(point)
    return points
