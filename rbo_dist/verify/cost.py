"""The cost that a run reports. Its pf, beta and means are the check's, and give it an interval."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from rbo_dist.errors import BudgetSpent
from rbo_dist.method import Detail, Job, Outcome, Status
from rbo_dist.optimize.risk.first_order import (
    UNSETTLED,
    FirstOrderRisk,
    NoDesignPoint,
    index_words,
    reason_to_sample,
)
from rbo_dist.problem.objective import LARGEST_INDEX
from rbo_dist.problem.system import as_system
from rbo_dist.sampling.probability import Estimate, Interval
from rbo_dist.verify.check import check_design
from rbo_dist.verify.means import FreshMeans

_COARSE = 0.1  # of the cost: half of an interval that is too wide to choose a design by
# The search was misled if its pf lies this factor outside the check's interval, and that moves the
# cost by the second share.
_MISLED, _FELT = 1.25, 0.005
_SAME_BETA = 0.01
_BROKEN = 2e-3  # of the means in a constraint; less is the error of the search's own points


@dataclass(eq=False)
class CheckedCost:
    value: float
    details: dict[str, Detail] = field(default_factory=dict)
    words: list[str] = field(default_factory=list)
    # Whether the search minimized something else than the true cost, so that it has not converged.
    was_misled: bool = False

    def doubt(self, words: str) -> None:
        self.words.append(words)
        self.details["cost_doubted"] = Detail((), True)


def checked_cost(
    job: Job, outcome: Outcome, judged: Sequence[Estimate], optimized: bool, count: int | None
) -> CheckedCost:
    """`judged` are the check's estimates, or an estimator's. `count` is the key check_samples."""
    problem, objective, x = job.problem, job.problem.objective, outcome.x
    if not (problem.means or problem.has_risk_cost):
        return CheckedCost(problem.cost(x))
    found = CheckedCost(math.nan)
    ends = _risks(job, outcome, judged, optimized, count, found) if problem.has_risk_cost else [{}]
    if not ends:
        found.doubt("The cost is unknown, since the budget left too few calls to find its risk.")
        return found
    known = objective.known(x, ends[0]) if objective else problem.formulas.at_design(x)
    fresh = FreshMeans(problem, known, job.seed)
    if optimized and outcome.status == Status.CONVERGED:
        _check_constraints(job, fresh, found)
    if is_heavy_tailed := any(mean.is_heavy_tailed for mean in fresh.means.values()):
        found.doubt(
            "A mean(...) takes much of its value from beyond 7 standard deviations, so it may be "
            "too low, or not exist. Truncate the distribution, or cap what is averaged."
        )
    if objective is None:
        return found
    cost = fresh.of(objective.node)
    problem.formulas.require_finite(x, {"the cost": np.array(cost.value)})

    def moved_by(risks: dict[str, float]) -> float:
        at = fresh.known | objective.known(x, risks)
        (there,), (here,) = (
            problem.formulas.graph.evaluate([objective.node], own) for own in (at, fresh.known)
        )
        return float(there - here)

    moves, spread = [0.0, *map(moved_by, ends[1:])], math.hypot(cost.error, cost.row_error)
    low, high = (cost.value + s * math.hypot(max(np.multiply(s, moves)), spread) for s in (-1, 1))
    found.value = cost.value
    if len(ends) != 2 and not is_heavy_tailed:  # two stand for a pf without an interval
        found.details |= {"cost_low": Detail((), low), "cost_high": Detail((), high)}
    if high - low > 2 * _COARSE * abs(cost.value) and optimized:
        remedy = "Add rows." if problem.has_data or cost.row_error else "Raise check_samples."
        remedy = "Raise model.budget." if problem.is_costly else remedy
        found.doubt(f"The check of the cost is too coarse: {low:.4g} to {high:.4g}. {remedy}")
    if optimized and len(ends) > 2 and (own := outcome.details.get("cost_pf")):
        _compare(job, float(own.values), ends, moved_by({**ends[0], "pf": own.values}), found)
    return found


def _risks(
    job: Job,
    outcome: Outcome,
    judged: Sequence[Estimate],
    optimized: bool,
    count: int | None,
    found: CheckedCost,
) -> list[dict[str, float]]:
    """pf and beta, and then the same at each end of pf's interval; once more if it has none."""
    assert job.problem.objective is not None
    used, beta = job.problem.objective.risk_nodes, None
    try:
        beta = _first_order_beta(job, outcome, found) if "beta" in used else None
    except BudgetSpent:
        return []
    if "pf" in used or beta is None:
        pf = _system_pf(job, outcome, judged, optimized, count, found)
        if math.isnan(pf.value):
            return []
        chances = [pf.value] * 2 if math.isnan(pf.low) else [pf.value, pf.low, pf.high]
    else:
        chances = [float(special.ndtr(-beta))] * 3
    indices = np.clip(-special.ndtri(chances), -LARGEST_INDEX, LARGEST_INDEX).tolist()
    ends = [
        {"pf": max(chance, 1e-300), "beta": index if beta is None else beta}
        for chance, index in zip(chances, indices, strict=True)
    ]
    if "beta" in used and abs(ends[0]["beta"]) == LARGEST_INDEX:
        found.doubt(
            f"The design {'never' if ends[0]['beta'] > 0 else 'always'} seems to fail, so beta was "
            f"taken as {ends[0]['beta']:g}. Check the failure modes and the bounds."
        )
    found.details |= {f"cost_{name}": Detail((), ends[0][name]) for name in used}
    return ends


def _first_order_beta(job: Job, outcome: Outcome, found: CheckedCost) -> float | None:
    """None where beta is the index of pf."""
    own = outcome.details.get("cost_beta")
    if job.problem.is_costly and own:
        return float(own.values)
    fresh = replace(job, evaluator=job.evaluator.afresh(cached=False), start=outcome.x)
    if not (reason := reason_to_sample(fresh)) and UNSETTLED in outcome.message:
        return None
    if not reason:
        risk = FirstOrderRisk(replace(fresh, seed=(*job.seed, "check")))
        try:
            beta = risk.reading(risk.search(outcome.x, thoroughly=True)).risks["beta"]
        except NoDesignPoint:
            reason = UNSETTLED
    if reason:
        found.words += [words for words in [index_words(reason)] if words not in outcome.message]
        return None
    if own and own.values < beta:  # the search has met a design point that this one missed
        return float(own.values)
    if own and own.values > beta + _SAME_BETA:
        found.was_misled = True
        found.words.append(
            f"The check found a nearer design point, at a beta of {beta:.4g} and not "
            f"{own.values:.4g}, so the design may not be the best. Use pf in the cost."
        )
    return beta


def _system_pf(
    job: Job,
    outcome: Outcome,
    judged: Sequence[Estimate],
    optimized: bool,
    count: int | None,
    found: CheckedCost,
) -> Interval:
    """Without an interval, if a costly model's calls did not pay for one."""
    problem, is_whole = job.problem, len(job.problem.events) == 1
    own = judged[0].pf if is_whole and judged else Interval()
    is_sampled = own.high >= 0 and (optimized or outcome.status == Status.CONVERGED)
    if is_sampled or (problem.is_costly and own.value >= 0):
        return own
    if not (problem.is_costly and is_whole):
        system = as_system(problem)
        evaluator = replace(job.evaluator.afresh(), problem=system)
        check = check_design(replace(job, problem=system, evaluator=evaluator), outcome.x, count)
        for estimate in check.estimates:
            found.words.append(
                f"The cost takes the system's pf from fresh samples: {estimate.pf.value:.3g} "
                f"(95%: {estimate.pf.low:.3g} to {estimate.pf.high:.3g})."
            )
            return estimate.pf
    if searched := outcome.details.get("cost_pf"):
        found.doubt("The cost was NOT checked: its pf is a first-order value.")
        return Interval(float(searched.values))
    return Interval()


def _compare(
    job: Job, own: float, ends: Sequence[dict[str, float]], move: float, found: CheckedCost
) -> None:
    """The search's pf with the check's."""
    pf, low, high = (end["pf"] for end in ends)
    if not low / _MISLED <= own <= high * _MISLED and abs(move) > _FELT * abs(found.value):
        remedy = "Try another seed, or raise samples."
        if job.problem.is_costly or job.problem.has_data:
            remedy = "Add rows." if job.problem.has_data else "The model is far from linear."
        found.was_misled = True
        found.words.append(
            f"The search took pf for {own:.3g}, and the check finds {pf:.3g}. The cost is the "
            f"check's, but the design may not be the best. {remedy}"
        )


def _check_constraints(job: Job, fresh: FreshMeans, found: CheckedCost) -> None:
    broken = []
    for constraint in job.problem.constraints:
        own = fresh.of(constraint.node)
        excess = abs(own.value) if constraint.is_equality else own.value
        if own.size and excess - own.error > _BROKEN * own.size:
            broken.append(f"{constraint.text}, by {excess:.3g}")
    if broken:
        found.words.append(f"On fresh points the design breaks a constraint: {'; '.join(broken)}.")
        found.details["constraints_broken"] = Detail((), len(broken))
