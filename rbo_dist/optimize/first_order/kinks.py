"""Modes that hold max, min, abs or where: their smooth branches in series, and their jumps."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.estimate.design_point.surface import length
from rbo_dist.estimate.form.analysis import Analysis, is_system
from rbo_dist.method import Job, Status
from rbo_dist.optimize.first_order.design_kinks import split_by_trial
from rbo_dist.optimize.first_order.task import UNCONFIRMED, DesignResult, Search, Task
from rbo_dist.problem.branches import branched
from rbo_dist.problem.expressions.operations import FUNCTIONS
from rbo_dist.problem.problem import Problem
from rbo_dist.problem.target import Event
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.streams import Samples

_ON_SURFACE = 1e-3  # standard deviations
_PROBES = 512  # with a spread of half of beta, these reach about 1.4 beta along any direction
_DESIGNS = 3  # at which jumps are looked for, beside the start
_PAIRS = 8  # of probes on either side of a switch
_HALVINGS = 40  # leave a continuous change far below `_JUMP`
_JUMP = 1e-4  # of a limit state's spread; less is the rounding of a piecewise law's constants


def on_branches(search: Search) -> Search:
    """The same search, with a constraint for each branch where those are in series."""

    def run(task: Task, start: Floats) -> DesignResult:
        problem = task.problem
        smooth = branched(problem)
        if any(len(members) > 1 for members in smooth.cut_sets):
            smooth = problem
        if (smooth := split_by_trial(smooth, max(task.betas), task.job.seed)) is problem:
            return search(task, start)
        own = replace(smooth, events=tuple(_events(problem, smooth)))
        with _counted(task.job.evaluator, own) as evaluator:
            result = search(task.of(replace(task.job, problem=own, evaluator=evaluator)), start)
        # What is reported belongs to the user's own modes.
        found = task.analyse(result.found.x, list(_points_by_mode(task, result.found)))
        holds = found.settled and task.shortfall(found) <= task.allowance
        if result.status == Status.CONVERGED and not holds:
            return DesignResult(Status.NOT_CONVERGED, UNCONFIRMED, found)
        return replace(result, found=found)

    return run


@contextmanager
def _counted(evaluator: Evaluator, problem: Problem) -> Iterator[Evaluator]:
    """An evaluator of another problem at single points, whose work counts as this one's."""
    own = replace(evaluator, problem=problem, calls=None)
    try:
        yield own
    finally:
        evaluator.evaluations = own.evaluations
        evaluator.gradient_evaluations = own.gradient_evaluations


def _events(problem: Problem, smooth: Problem) -> Iterator[Event]:
    """A single mode's beta is its nearest branch's, and not that of their system."""
    for whole, event in zip(problem.events, smooth.events, strict=True):
        if is_system(whole):
            yield event
        else:
            yield from (replace(event, cut_sets=(members,)) for members in event.cut_sets)


def _points_by_mode(task: Task, found: Analysis) -> Iterator[tuple[int, Floats]]:
    """The branches' design points, for each mode on whose surface they lie."""
    for point in (point for result in found.results.values() for point in result.points):
        values = task.states.values(found.x, point.u[:, None])[:, 0]
        gradients = task.states.gradients(found.x, point.u)
        for mode in task.problem.counted_modes:
            if abs(values[mode]) <= _ON_SURFACE * length(gradients[mode]):
                yield mode, point.u


def jumping_modes(job: Job, beta: float) -> list[str]:
    """Those whose limit state jumps where a random variable switches a `where`, near enough to
    matter. A model's outputs are not known here, and show no jump."""
    problem, formulas = job.problem, job.problem.formulas
    graph, nodes = formulas.graph, [*formulas.modes.values()]
    steps = [graph.nodes[n] for n in graph.schedule(nodes[mode] for mode in problem.counted_modes)]
    tests = {step.inputs[0] for step in steps if step.operation == FUNCTIONS["where"]}
    if not (tests := {test for test in tests if graph.nodes[test].on_sample}):
        return []
    samples = Samples(job.seed, _PROBES).independent("jumps")
    probes = max(beta / 2, 1.0) * samples.draw(problem.random_names)
    jumps = np.zeros(len(nodes), dtype=bool)
    for x in (job.start, *problem.space.uniform(samples.generator("designs"), _DESIGNS)):

        def values(outputs: list[int], u: Floats, x: Floats = x) -> Floats:
            return formulas.values(outputs, formulas.at_point(x, u), u.shape[1])

        with np.errstate(invalid="ignore", over="ignore"):  # what has no value has no jump
            at_probes = values(nodes, probes)
            spread = np.fmax.reduce(at_probes, axis=1) - np.fmin.reduce(at_probes, axis=1)
            for test in tests:
                here, there = (values(nodes, u) for u in _across(values, test, probes))
                jumps |= (np.abs(here - there) > _JUMP * spread[:, None]).any(axis=1)
    return [problem.mode_names[mode] for mode in problem.counted_modes if jumps[mode]]


def _across(
    values: Callable[[list[int], Floats], Floats], test: int, probes: Floats
) -> tuple[Floats, Floats]:
    """Points a hair apart, (random, pairs), at which a test holds and at which it does not."""
    (holds,) = values([test], probes)
    count = min(_PAIRS, int(np.sum(holds == 1)), int(np.sum(holds == 0)))
    inside, outside = probes[:, holds == 1][:, :count], probes[:, holds == 0][:, :count]
    for _ in range(_HALVINGS if count else 0):
        middle = (inside + outside) / 2
        is_inside = values([test], middle)[0] == 1
        inside, outside = np.where(is_inside, middle, inside), np.where(is_inside, outside, middle)
    return inside, outside


def lacks_index(job: Job, beta: float) -> str | None:
    """Why the system has no first-order index, if it has none. Jumps are sought up to `beta`."""
    problem = job.problem
    if problem.has_data or problem.gates or any(len(members) > 1 for members in problem.cut_sets):
        return "there is no single design point"
    if names := problem.formulas.discrete_in(problem.counted_modes):
        return f"{names[0]} is discrete, and has no gradient for a first-order index"
    if not problem.is_costly and (names := jumping_modes(job, beta)):
        return f"the limit state of '{names[0]}' jumps, which no first-order index can see"
    return None
