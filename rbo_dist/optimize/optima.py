"""Other optima: where to look for them, when two are the same, and how they are reported."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rbo_dist.arrays import Floats, Mask
from rbo_dist.errors import EvaluationError
from rbo_dist.method import Detail, Job, Outcome
from rbo_dist.problem.design_space import DesignSpace
from rbo_dist.problem.problem import Problem
from rbo_dist.sampling.streams import Samples

SPREAD_STARTS = 6  # an optimum that draws a sixth of a variable's range gets one of them
# In each variable's step scale. Rough searches end this far apart along a flat valley.
_SAME, _DISTINCT = 0.04, 0.12
_DECADES = 100.0  # bounds in this ratio are spread by their logarithm
_OFF_ZERO = 1e-3  # of the width; a formula may divide by a bound of 0
_PROBES = 4  # points at which it is tested which variables a mode uses
_NAMED = 3  # optima in a message, and variables of each


def is_same(problem: Problem, first: Floats, second: Floats, within: float = _SAME) -> bool:
    if (np.abs(first - second) > within * problem.space.width).any():
        return False  # as for most steps; no scale is wider
    scale = problem.space.step_scale(np.maximum(first, second))
    scale = np.minimum(scale, 4 * problem.space.magnitude(np.maximum(abs(first), abs(second))))
    return bool((np.abs(first - second) <= within * scale).all())


def is_distinct(problem: Problem, first: Floats, second: Floats) -> bool:
    return not is_same(problem, first, second, _DISTINCT)


def spread_starts(job: Job) -> Iterator[Floats]:
    """A Latin hypercube, brought within the deterministic constraints."""
    space, generator = job.problem.space, Samples(job.seed, 0).generator("other starts")
    order = np.argsort(generator.random((SPREAD_STARTS, len(job.start))), axis=0)
    shares = (order + generator.random(order.shape)) / SPREAD_STARTS
    is_wide = (space.lower > 0) & (space.upper > _DECADES * space.lower)
    ratios = np.divide(space.upper, space.lower, where=is_wide, out=np.ones(len(is_wide)))
    for x in np.where(is_wide, space.lower * ratios**shares, space.lower + shares * space.width):
        try:
            if (start := space.project(x)) is not None:
                yield start
        except EvaluationError:
            continue


@dataclass(frozen=True, eq=False)
class RoleChange:
    """One member of a parallel cut set does the work, and the others are spared."""

    # The member's own variables are at their safe bounds, and the spared at their unsafe ones.
    bounds: Floats  # NaN for the variables that it leaves alone
    spared: Mask

    def applied_to(self, x: Floats) -> Floats:
        return np.where(np.isnan(self.bounds), x, self.bounds)

    def spares_nothing(self, problem: Problem, x: Floats) -> bool:
        """Whether `x` already has the spared variables at their unsafe bounds."""
        held = np.maximum(x, _lowest(problem.space))
        moved = np.where(self.spared, self.bounds, held)
        return not np.isnan(moved).any() and is_same(problem, moved, held)


def _lowest(space: DesignSpace) -> Floats:
    return np.where(space.lower == 0, _OFF_ZERO * space.width, space.lower)


def role_changes(job: Job, x: Floats) -> list[RoleChange]:
    """For each member of a parallel cut set. A local search cannot pass from one to another."""
    problem, space = job.problem, job.problem.space
    parallel = [cut for cut in dict.fromkeys(problem.cut_sets) if len(cut) > 1]
    if not parallel:
        return []
    probes = replace(job.samples(1), count=_PROBES).draw(problem.random_names)
    gradients = job.evaluator.gradients(x, probes, by_design=True, strict=False)[1]
    signs = np.sign(np.nan_to_num(gradients[:, :, len(probes) :]).sum(axis=1))  # (modes, design)
    # A variable without which no member of some cut set can hold is never spared.
    uses, needed = [set(np.flatnonzero(own).tolist()) for own in signs], np.zeros(len(x), bool)
    for cut in problem.cut_sets:
        if used := [uses[mode] for mode in cut if uses[mode]]:
            needed[[*set.intersection(*used)]] = True
    lowest, changes = _lowest(space), {}
    # Many cut sets are alike in which variables their members use, and in what direction.
    for members in {own.tobytes(): own for own in (signs[[*cut]] for cut in parallel)}.values():
        for own in members[members.any(axis=1)]:
            if (spared := members.any(axis=0) & (own == 0) & ~needed).any():
                # Along these a limit state rises where the sign is positive, so that end is unsafe.
                unsafe = np.where(spared, members.sum(axis=0), -own)
                bounds = np.where(unsafe > 0, space.upper, np.where(unsafe < 0, lowest, np.nan))
                changes[bounds.tobytes()] = RoleChange(bounds, spared)
    return list(changes.values())


def reported(
    problem: Problem,
    outcome: Outcome,
    others: Sequence[Floats],
    cost: Callable[[Floats], float] | None = None,
) -> Outcome:
    """With those of the `others` that are distinct optima, in its message and its details."""
    optima, cost = [outcome.x], cost or problem.cost
    for x in sorted(others, key=cost):
        if all(is_distinct(problem, x, known) for known in optima):
            optima.append(x)
    if len(optima) == 1:
        return outcome
    texts = []
    for x in optima[1 : 1 + _NAMED]:
        changed = np.argsort(-np.abs(x - outcome.x) / problem.space.width)[:_NAMED]
        values = (f"{problem.design_names[i]}={x[i]:.3g}" for i in sorted(changed))
        texts.append(f"{cost(x):.4g} at {', '.join(values)}{', ...' * (len(x) > _NAMED)}")
    count = "another local optimum" if len(optima) == 2 else f"{len(optima) - 1} other local optima"
    words = f"Other starts led to {count}, at a cost of about {'; '.join(texts)}."
    details = {
        "optimum_cost": Detail(("optimum",), [cost(x) for x in optima]),
        "optimum_design": Detail(("optimum", "variable"), np.array(optima)),
    }
    message = f"{outcome.message} {words}".strip()
    return replace(outcome, message=message, details={**outcome.details, **details})
