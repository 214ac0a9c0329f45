"""What each level of safety would cost: the cheapest design for each of several values of pf."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.errors import EvaluationError
from rbo_dist.method import Detail, Job
from rbo_dist.optimize.risk.descent import Descent
from rbo_dist.optimize.risk.local import Modeller
from rbo_dist.problem.system import as_system

_DECADES = np.array([0.15, 0.35, 0.6, 0.9, 1.3, 1.8, 2.4])  # to either side of the design's pf
_LEAST_CENTER, _MOST_CENTER, _LIKELIEST = 1e-12, 1e-2, 0.5
_APART = 0.1  # of pf; a design that a bound holds comes back for every further pf
_MOST_WORK = 2e7  # evaluations times modes for each side; about a second
_MOST_MODES = 12  # a larger system would get only a point or two for that


def risk_curve(job: Job, x: Floats, pf: float) -> dict[str, Detail]:
    """Around the design `x`, whose probability is `pf`. Targets play no part.

    The building cost is the cost at a pf of 0, and the expected loss is the rest.
    """
    problem = as_system(job.problem)
    objective, is_slow = problem.objective, problem.model and not problem.model.vectorized
    if objective is None or [*objective.risk_nodes] != ["pf"] or problem.is_costly or is_slow:
        return {}
    try:
        details = {"building_cost": Detail((), problem.cost(x, 0.0))}
    except EvaluationError:  # as for log(pf), which is no expected loss
        return {}
    if problem.space.choices or len(problem.mode_names) > _MOST_MODES:
        return details
    center, found = np.clip(pf, _LEAST_CENTER, _MOST_CENTER), dict[float, Floats]()
    for decades in (np.append(0.0, -_DECADES), _DECADES):
        evaluator = replace(job.evaluator.afresh(), problem=problem)
        own = replace(job, problem=problem, evaluator=evaluator, sample_count=None)
        descent, start = Descent(Modeller(own, False, np.inf)), x
        for level in dict.fromkeys(np.minimum(center * 10**decades, _LIKELIEST).tolist()):
            if evaluator.evaluations * len(problem.mode_names) > _MOST_WORK:
                break
            with suppress(EvaluationError):
                reached = descent.roughly(start, at_index=-special.ndtri(level))
                assert reached.model.sampled is not None
                # A rough sample's smoothed pf is too high where several modes meet.
                start, chance = reached.x, reached.model.sampled.probabilities(reached.x)[0]
                if reached.is_settled and all(abs(chance - k) > _APART * k for k in found):
                    found |= {chance: start} if chance else {}
    rows = [(p, problem.cost(at, 0.0), problem.cost(at, p)) for p, at in sorted(found.items())]
    columns = zip(("pf", "building", "total"), zip(*rows, strict=True), strict=False)
    return details | {f"risk_curve_{n}": Detail(("risk_point",), np.array(c)) for n, c in columns}
