"""The continuous relaxation: the optimum if any size between the listed ones were allowed.

A catalogue's rows have no order, so its variable moves along those rows than which none is both
cheaper and safer, with every column interpolated between neighbours.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.errors import EvaluationError
from rbo_dist.method import Job
from rbo_dist.optimize.discrete import trials
from rbo_dist.optimize.discrete.batch import design_values, limit_states, risk_nodes
from rbo_dist.optimize.discrete.cuts import Sample
from rbo_dist.optimize.discrete.trials import Solver, Trial, Verdict
from rbo_dist.problem.held import along_rows
from rbo_dist.sampling.tail import spreads

_POINTS = 8  # of each mode's worst samples, at which rows are compared


def relaxed(job: Job, solve: Solver) -> Trial | None:
    """From the job's start, for a problem without a catalogue. None unless it converges."""
    space = job.problem.space
    single = np.flatnonzero(space.lower == space.upper).tolist()
    if len(single) < len(job.start):
        with suppress(EvaluationError):  # as a model may have no answer for 5.3 bolts
            own = replace(job, confidence=None, may_screen=job.may_screen and not job.problem.model)
            found = trials.optimized(own, job.start, single, solve)
            return found if found.verdict == Verdict.MET else None
    return None


def cost_between_rows(job: Job, x: Floats, sample: Sample, level: float, solve: Solver) -> float:
    """From the design `x`, at which `sample` was drawn. NaN unless it converges."""
    chains = tuple(
        (position, _efficient_rows(job, x, position, sample, level))
        for position in np.flatnonzero(job.problem.space.is_row).tolist()
    )
    problem, start = along_rows(job.problem, chains), x.copy()
    for position, rows in chains:
        start[position] = rows.index(round(x[position]))
    found = relaxed(replace(job, problem=problem, start=start, may_screen=False), solve)
    assert problem.objective is not None
    return problem.objective.value(found.x, found.risks) if found else np.nan


def _efficient_rows(
    job: Job, x: Floats, position: int, sample: Sample, level: float
) -> tuple[int, ...]:
    """By rising cost, and with the row of `x`."""
    problem, chosen = job.problem, round(x[position])
    assert problem.objective is not None
    designs = np.tile(x, (len(problem.space.choices[position].values), 1))
    designs[:, position] = np.arange(len(designs))
    no_risk = dict.fromkeys(risk_nodes(problem).values(), 0.0)
    (costs,) = design_values(problem, [problem.objective.node], designs, no_risk)
    formulas, dangers = problem.formulas, np.full(len(designs), -np.inf)
    leaf, nodes = [*formulas.design.values()][position], [*formulas.modes.values()]
    for mode in problem.counted_modes:
        if leaf in formulas.graph.schedule(formulas.with_model_inputs([nodes[mode]])):
            order = np.argsort(-sample.modes[mode])
            first = min(
                np.searchsorted(np.cumsum(sample.weights[order]), level), len(order) - _POINTS
            )
            (values,) = limit_states(
                job.evaluator, [mode], designs, sample.u[:, order[first:][:_POINTS]]
            )
            scale = spreads(sample.modes[mode, None])[0]
            dangers = np.maximum(dangers, np.median(values, axis=1) / scale)
    rows: list[int] = []
    for row in np.lexsort((dangers, costs)).tolist():
        is_usable = np.isfinite(costs[row]) and dangers[row] < np.inf
        if row == chosen or (is_usable and (not rows or dangers[row] < dangers[rows[-1]])):
            rows.append(row)
    return tuple(rows)
