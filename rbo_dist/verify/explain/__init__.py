"""What a checking engineer asks of a design that a run has ended with.

Design points, each mode's probability, sensitivities and the data of pictures. All of it comes
after the method and the check, uses samples of its own, and changes no number of theirs.
"""

from collections.abc import Callable, Mapping, Sequence
from enum import IntEnum

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.fields import MOST_EXPLAINED_DESIGNS, MOST_EXPLAINED_ESTIMATES, Gap
from rbo_dist.method import Detail, Job, Learned
from rbo_dist.optimize.risk.curve import risk_curve
from rbo_dist.problem.problem import Problem
from rbo_dist.sampling.probability import Estimate
from rbo_dist.verify.explain.explainer import Explainer

_MOST_NUMBERS = 500_000  # runs times cut sets times random variables, in each stored array


class Depth(IntEnum):
    NONE = 0
    NUMBERS = 1
    PICTURES = 2


def depth_for(problem: Problem, optimized: bool, runs: int) -> Depth:
    """By the size of the study, and never by the clock."""
    most = MOST_EXPLAINED_DESIGNS if optimized else MOST_EXPLAINED_ESTIMATES
    if runs > most or runs * len(problem.cut_sets) * len(problem.random_names) > _MOST_NUMBERS:
        return Depth.NONE
    return Depth.PICTURES if runs == 1 else Depth.NUMBERS


def explain(
    job: Job,
    x: Floats,
    judged: Sequence[Estimate],
    stored: Mapping[str, Detail],
    depth: Depth,
    optimized: bool,
    optimum: Sequence[Estimate] | None,
    learned: Learned | None = None,
) -> dict[str, Detail]:
    """Details to add to those `stored`. A step that fails leaves the others' results.

    `judged` are the check's estimates or the estimator's. `optimum` are the optimizer's own, which
    show what it was held by; None unless it converged. A model that was `learned` is read from its
    surrogate.
    """
    if learned:
        if learned.problem is None:
            return {}
        job = job.on(learned.problem)
    events = len(job.problem.events)  # an outside method gives one pf for all of them
    own = Explainer(job, x, judged if len(judged) == events else [Estimate()] * events, stored)
    own.gaps |= Gap.SURROGATE if learned else Gap(0)
    steps: list[Callable[[], None]] = [lambda: own.add_rows(optimized)]
    if not job.problem.has_data:
        steps = [own.add_points, own.add_modes, own.add_doubts]
        steps.append(lambda: own.add_sensitivities(optimum))
        steps += [own.add_margin, own.add_region] * (depth == Depth.PICTURES)
    if optimized and depth == Depth.PICTURES and "cost_pf" in stored:
        steps.append(lambda: own.details.update(risk_curve(job, x, stored["cost_pf"].values)))
    for step in steps:
        try:
            with np.errstate(all="ignore"):
                step()
        except Exception:  # the run's answer stands without this
            own.gaps |= Gap.FAILED
    return {**own.details, "explanation_gaps": Detail((), int(own.gaps))}
