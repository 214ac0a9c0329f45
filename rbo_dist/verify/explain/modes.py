"""Each mode's probability under a system's target, and its share of the system's failures."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, replace

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.method import Detail, Job
from rbo_dist.problem.problem import Problem
from rbo_dist.problem.target import Event, TargetKind
from rbo_dist.sampling.bootstrap import estimate_on_rows
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.probability import Estimate, Interval
from rbo_dist.sampling.rows import Rows
from rbo_dist.verify.explain.points import CutSet, Found
from rbo_dist.verify.explain.samples import estimate_of, sample_around, sample_count
from rbo_dist.verify.explain.surfaces import Surfaces
from rbo_dist.verify.explain.system import linearized

_MOST_ROW_WORK = 1_000_000  # rows times modes; each mode has a bootstrap of its own


def mode_details(problem: Problem, estimates: Sequence[Estimate]) -> dict[str, Detail]:
    """`estimates` has one for each mode."""
    kinds = {"mode_probability": TargetKind.PF}
    if problem.target_kind == TargetKind.BUFFERED_PF:
        kinds["mode_buffered_probability"] = TargetKind.BUFFERED_PF
    return {
        name: Detail(("mode", "interval"), [astuple(each.of(kind)) for each in estimates])
        for name, kind in kinds.items()
    }


def sampled_modes(
    problem: Problem, x: Floats, found: Found, generator: np.random.Generator
) -> dict[int, Estimate]:
    """Empty where that would take too long."""
    modes = [mode for mode in problem.counted_modes if (mode,) not in found.unsearched]
    everything = [Surfaces(problem, x, [mode]) for mode in modes]
    count = sample_count(everything) if modes else 0
    buffered = problem.target_kind == TargetKind.BUFFERED_PF
    return {
        mode: estimate_of(
            sample_around(surfaces, found.points.get((mode,), ()), count, generator), buffered
        )
        for mode, surfaces in zip(modes, everything, strict=True)
        if count
    }


def first_order_modes(problem: Problem, found: Found) -> dict[int, Estimate]:
    betas = {m: linearized(p).beta for m in problem.counted_modes if (p := found.points.get((m,)))}
    return {mode: Estimate(Interval(float(special.ndtr(-beta)))) for mode, beta in betas.items()}


def modes_on_rows(job: Job, x: Floats, optimized: bool) -> dict[int, Estimate]:
    """Empty unless there are rows that no design was fitted to, and not too many."""
    problem, rows = job.problem, job.samples()
    assert isinstance(rows, Rows)
    if optimized:
        if len(rows.selection) == rows.selection.data.rows:
            return {}
        rows = replace(rows.held_out(1), seed=(*rows.seed, "modes"))
    else:
        rows = replace(rows, count=len(rows.selection))
    modes, target = problem.counted_modes, problem.events[0].target
    if problem.is_costly or rows.count * len(modes) > _MOST_ROW_WORK:
        return {}
    apart = replace(problem, events=tuple(Event("", ((mode,),), target) for mode in modes))
    estimates, _ = estimate_on_rows(Evaluator(apart, "numpy", cache_bytes=0), x, rows)
    return dict(zip(modes, estimates, strict=True))


def within_system(problem: Problem, mode: int, own: Estimate, system: Estimate) -> Estimate:
    """Where none of its samples failed, a mode in series is still no likelier than the system."""
    if own.pf.value or (mode,) not in problem.cut_sets:
        return own
    pf, buffered = (
        replace(mine, high=min(mine.high, whole.high))
        for mine, whole in ((own.pf, system.pf), (own.buffered_pf, system.buffered_pf))
    )
    return Estimate(pf, buffered)


def mode_shares(problem: Problem, shares: Mapping[CutSet, float]) -> Floats:
    """The shares of the cut sets that hold each mode."""
    totals = np.zeros(len(problem.mode_names))
    for members, share in shares.items():
        totals[[*members]] += share
    return totals
