"""Failure that no design helps: cut sets that the design does not enter, and that miss a target."""

from dataclasses import replace

import numpy as np

from rbo_dist.errors import EvaluationError
from rbo_dist.estimate.automatic import estimate_automatically
from rbo_dist.estimate.precision import Precision
from rbo_dist.method import Job
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.probability import estimate_probabilities
from rbo_dist.sampling.streams import Samples

# A model shows only by trial which outputs the design moves.
_TRIAL_DESIGNS, _TRIAL_POINTS = 6, 64
# A first look settles most cases, and only a probability near its target gets the second.
_PRECISIONS = (Precision(0.1, 200_000), Precision(0.01, 2_000_000))
_NAMED = 3  # cut sets in the message


def unhelped_failure(job: Job) -> str | None:
    """Why no design can meet a target, if such cut sets alone clearly miss it."""
    problem = job.problem
    if problem.is_costly:
        return None
    fixed = _fixed_modes(job)
    for event in problem.events:
        assert event.target is not None
        if not (cut_sets := tuple(cut for cut in event.cut_sets if fixed.issuperset(cut))):
            continue
        # It has no source that a worker could rebuild it from, so its passes stay in this process.
        part = replace(problem, events=(replace(event, cut_sets=cut_sets),))
        evaluator, level = (
            Evaluator(part, job.evaluator.engine, cache_bytes=0),
            event.target.probability,
        )
        for precision in _PRECISIONS:
            if problem.has_data:
                (estimate,) = estimate_probabilities(evaluator, job.start, job.samples())
            else:
                seed = Samples((*job.seed, "unhelped"), 0)
                (estimate,) = estimate_automatically(
                    evaluator, job.start, seed, precision
                ).estimates
            found = estimate.of(event.target.kind)
            job.evaluator.evaluations, evaluator.evaluations = (
                job.evaluator.evaluations + evaluator.evaluations,
                0,
            )
            if not found.low <= level <= found.high or not found.value:
                break
        if found.low > level:
            names = [" & ".join(problem.mode_names[mode] for mode in cut) for cut in cut_sets]
            listed = ", ".join(f"'{name}'" for name in names[:_NAMED]) + ", ..." * (
                len(names) > _NAMED
            )
            return (
                f"No design can meet the target: the design does not enter {listed}, which alone "
                f"has a probability of {found.value:.3g}, above {level:.3g}. Relax the target, or "
                "add a design variable that acts there."
            )
    return None


def _fixed_modes(job: Job) -> set[int]:
    problem, formulas = job.problem, job.problem.formulas
    nodes = [*formulas.modes.values()]
    fixed = {mode for mode, node in enumerate(nodes) if not formulas.graph.nodes[node].on_design}
    if problem.model is None:
        return fixed
    u = replace(job.samples(1), count=_TRIAL_POINTS).draw(problem.random_names)
    spread = problem.space.uniform(Samples(job.seed, 0).generator("unhelped"), _TRIAL_DESIGNS)
    try:
        first, *others = (
            job.evaluator.limit_states(x, u, strict=False)
            for x in (job.start, problem.lower, problem.upper, *spread)
        )
    except EvaluationError:
        return fixed
    # A limit state that is the same at every point may be a plateau, which the design could leave.
    is_fixed = (np.array(others) == first).all(axis=(0, 2)) & (np.ptp(first, axis=1) > 0)
    return fixed | set(np.flatnonzero(is_fixed).tolist())
