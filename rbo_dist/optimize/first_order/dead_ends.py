"""Where local searches fall short of the target: other places to search, and whom to blame."""

import contextlib

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.errors import EvaluationError
from rbo_dist.estimate.form.analysis import Analysis, union_of
from rbo_dist.optimize import endings
from rbo_dist.optimize.first_order.task import Task
from rbo_dist.optimize.optima import is_distinct
from rbo_dist.sampling.streams import Samples

_TRIAL_DESIGNS = 128  # each costs an evaluation for each design point, far less than a search
_PROMISING = 4  # of them start a search
_NAMED = 3  # modes in a message


def unhelped_modes(task: Task, found: Analysis) -> str | None:
    """Why no design can meet the target, if modes that the design does not enter miss it alone."""
    formulas, names = task.problem.formulas, task.problem.mode_names
    nodes = [formulas.graph.nodes[node] for node in formulas.modes.values()]
    for event, target in zip(task.problem.events, task.betas, strict=True):
        alone = tuple(cut for cut in event.cut_sets if not nodes[cut[0]].on_design)
        if not alone or not all(found.results[cut].settled for cut in alone):
            continue
        alone = tuple(sorted(alone, key=lambda cut: found.results[cut].beta))
        beta = found.results[alone[0]].beta
        points = [point for cut, point in found.points_of(event) if cut in alone]
        if beta < target - task.allowance:
            alone = tuple(cut for cut in alone if found.results[cut].beta < target)
        elif points and len(set(event.cut_sets)) > 1:
            beta = union_of(points, [point.beta for point in points])
        if beta < target - task.allowance:
            listed = ", ".join(f"'{names[mode]}'" for (mode,) in alone[:_NAMED])
            return (
                f"No design can meet the target: the design does not enter {listed}"
                f"{', ...' * (len(alone) > _NAMED)}, which alone has a beta of {beta:.4g}, below "
                f"{target:.4g}. Relax the target, or add a design variable that acts there."
            )
    return None


def out_of_reach(task: Task, found: Analysis) -> str:
    text = endings.out_of_reach(task.problem, found.x)
    if len(task.problem.counted_modes) == 1:
        return text
    _, beta, mode = min(
        (found.results[cut].beta - target, found.results[cut].beta, cut[0])
        for event, target in zip(task.problem.events, task.betas, strict=True)
        for cut in event.cut_sets
    )
    return f"{text} The weakest mode is '{task.problem.mode_names[mode]}', with beta {beta:.4g}."


def promising_starts(task: Task, found: Analysis) -> list[Floats]:
    """Designs all over the bounds that do best at the known design points, moved to the target."""
    problem, space = task.problem, task.problem.space
    if problem.is_costly or unhelped_modes(task, found):
        return []
    origin, rows = np.zeros(len(problem.random_names)), []
    for event, target in zip(problem.events, task.betas, strict=True):
        for (mode,) in event.cut_sets:
            points = found.results[(mode,)].points
            own = [(mode, target * point.alpha, point.gradient_norm) for point in points]
            rows += own or [(mode, origin, 1.0)]
    modes, u, units = map(np.array, zip(*rows, strict=True))
    generator, scored = Samples(task.job.seed, 0).generator("dead end"), []
    for trial in space.latin_hypercube(generator, _TRIAL_DESIGNS):
        with contextlib.suppress(EvaluationError):  # the user did not ask for this design
            if (x := space.project(trial)) is not None:
                values = task.states.sample(x, u.T)[modes, np.arange(len(modes))]
                scored.append((float(np.max(values / units)), x))
    starts: list[Floats] = []
    for _, x in sorted(scored, key=lambda pair: pair[0]):
        if len(starts) < _PROMISING and all(is_distinct(problem, x, s) for s in starts):
            starts.append(x)
    return starts
