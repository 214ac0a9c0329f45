"""The means of the cost and the constraints at one design, on points that no method saw.

Each is taken on several independent sets of quasi-random points, whose scatter gives its error. A
part of the points is moved to where most of the mean comes from, as in the cross-entropy method.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.errors import EvaluationError
from rbo_dist.estimate.adaptive_mixture import tempered
from rbo_dist.method import Job, Outcome, Status
from rbo_dist.problem.formulas import Known
from rbo_dist.problem.means import Mean, average
from rbo_dist.problem.means.points import Rule
from rbo_dist.problem.problem import Problem
from rbo_dist.sampling.streams import Samples

_SETS = 12
_T = float(special.stdtrit(_SETS - 1, 0.975))
_ALL_POINTS, _LEAST_POINTS = 2**16, 2**8  # of one set: for all means together, and for each
_FITS = 6  # of the center, at most; each reaches a few standard deviations further
# Among more normals, no weighted point reaches a far tail. The first fit then looks at points that
# are flung so many times as far out, up to so many standard deviations.
_FEW_NORMALS, _FLUNG, _FARTHEST = 4, 3.0, 8.0
_PER_NORMAL = 10  # effective points of a fit; its noise is then a third of a standard deviation
_OFF_CENTER = 1.0  # standard deviations; a nearer center would change little
# A mean that takes this share from points lighter than the second number has not converged.
_TAIL_SHARE, _FAR_WEIGHT = 0.02, 1e-14
# An error matters if it is above these shares of the means' sizes, and of the cost.
_OF_MEANS, _OF_COST = 2e-3, 2e-4
_REFINEMENTS, _GROWTH = 2, 4
_STILL_WRONG = 5  # times what matters; a design that is off by more has not converged


@dataclass(frozen=True, eq=False)
class FreshMean:
    value: float
    error: float  # half of a 95% interval, for the points
    size: float  # the mean of the terms' magnitudes
    by_row: Floats | None  # each row of data's weight times its deviation from the mean
    center: tuple[float, ...]
    is_heavy_tailed: bool


@dataclass(frozen=True, eq=False)
class FreshValue:
    """Of a formula that holds means. Errors are halves of 95% intervals."""

    value: float
    error: float
    row_error: float  # from having only so many rows of data
    size: float  # of the means in it, each times the formula's derivative by it
    fixed: float  # its value on the means' own points, as a method sees it


class FreshMeans:
    """`known` holds the design, and the values of pf and beta."""

    def __init__(self, problem: Problem, known: Known, seed: tuple[int | str, ...]) -> None:
        self._problem, self._known = problem, known
        self.means: dict[int, FreshMean] = {}
        first = int(Samples(seed, 0).generator("check", "means").integers(2**62))
        most = max(2 ** int(math.log2(_ALL_POINTS / max(len(problem.means), 1))), _LEAST_POINTS)
        for number, (node, mean) in enumerate(problem.means.items()):
            inputs = problem.formulas.graph.evaluate(mean.inputs, self.known)
            rule = Rule(min(mean.rule.count // 2, most), first + number * (_SETS + _FITS))
            self.means[node] = _fresh_mean(mean, tuple(map(float, inputs)), rule)

    @property
    def known(self) -> Known:
        return self._known | {node: np.float64(own.value) for node, own in self.means.items()}

    def of(self, node: int) -> FreshValue:
        """To first order in the errors, which are independent but for the rows of data."""
        graph, own = self._problem.formulas.graph, [*self.means.values()]
        (value,), (partials,) = graph.differentiate([node], self.known, [*self.means])
        terms = [(float(factor), own[i]) for i, factor in partials.items()]
        rows = sum(factor * mean.by_row for factor, mean in terms if mean.by_row is not None)
        count = max(np.size(rows), 2)
        return FreshValue(
            value=float(value),
            error=math.hypot(*(factor * mean.error for factor, mean in terms)),
            row_error=float(special.stdtrit(count - 1, 0.975) * np.linalg.norm(rows))
            * math.sqrt(count / (count - 1)),
            size=sum(abs(factor) * mean.size for factor, mean in terms),
            fixed=float(graph.evaluate([node], self._known)[0]),
        )

    def misfits(self) -> dict[str, float]:
        """For the cost and each constraint, the error of the means' own points that is beyond
        doubt, over the least that matters. That of a constraint with room to spare does not."""
        found = {}
        if self._problem.objective:
            cost = self.of(self._problem.objective.node)
            least = max(_OF_MEANS * cost.size, _OF_COST * abs(cost.value))
            found["the cost"] = _misfit(cost, least)
        for constraint in self._problem.constraints:
            own = self.of(constraint.node)
            if constraint.is_equality or max(own.value, own.fixed) > -_OF_MEANS * own.size:
                found[f"the constraint '{constraint.text}'"] = _misfit(own, _OF_MEANS * own.size)
        return found


def _misfit(found: FreshValue, least: float) -> float:
    return (abs(found.value - found.fixed) - found.error) / least if found.size else 0.0


@lru_cache(maxsize=64)  # the cost asks again for what `solve_with_true_means` has seen
def _fresh_mean(mean: Mean, inputs: tuple[float, ...], rule: Rule) -> FreshMean:
    rule = _fitted(mean, inputs, rule)
    values, sizes, far, by_row = [], [], [], None
    for number in range(_SETS):
        points = mean.points(replace(rule, seed=rule.seed + number))
        terms = mean.terms(inputs, points)
        values.append(average(terms, points.weights))
        parts = np.where(np.isfinite(terms), terms, 0.0) * points.weights
        sizes.append(np.abs(parts).sum())
        far.append(np.abs(parts[points.weights < _FAR_WEIGHT]).sum())
        if mean.data and points.rows is not None:
            own = np.bincount(points.rows, parts - values[-1] * points.weights, mean.data.rows)
            by_row = own if by_row is None else by_row + own
            if not mean.normals and len(points.rows) == mean.data.rows:
                break  # the sum over the whole table is exact
    if not np.isfinite(values).all():
        raise EvaluationError(
            "a mean(...) has no value, since what it averages is not a finite number at likely "
            "values. Guard it, as in sqrt(max(X, 0)), or choose a distribution that stays in range."
        )
    return FreshMean(
        value=float(np.mean(values)),
        error=_T * float(np.std(values, ddof=1)) / math.sqrt(_SETS) if len(values) > 1 else 0.0,
        size=float(np.mean(sizes)),
        by_row=None if by_row is None else by_row / len(values),
        center=rule.center,
        is_heavy_tailed=sum(far) > _TAIL_SHARE * sum(sizes),
    )


def _fitted(mean: Mean, inputs: tuple[float, ...], rule: Rule) -> Rule:
    """With the center that the terms call for, if any, and a seed that has not been used."""
    center = mean.rule.center
    if not center and len(mean.normals) > _FEW_NORMALS:
        points = mean.points(rule)
        flung = np.clip(_FLUNG * points.normals, -_FARTHEST, _FARTHEST)
        weights = special.softmax(-0.5 * np.sum(flung**2, axis=0) / _FLUNG**2)
        # As unlikely as they are, so that a model need not answer at them.
        terms = mean.terms(inputs, replace(points, normals=flung, weights=weights * _FAR_WEIGHT))
        center = _center(flung, terms, weights)
    for number in range(1, _FITS if mean.normals else 0):
        points, before = mean.points(Rule(rule.count, rule.seed + number, center)), center
        center = _center(points.normals, mean.terms(inputs, points), points.weights)
        if not center or (before and math.dist(center, before) < _OFF_CENTER / 2):
            break
    return Rule(rule.count, rule.seed + _FITS, center)


def _center(normals: Floats, terms: Floats, weights: Floats) -> tuple[float, ...]:
    """The mean of the normals, weighted by how far each term lies from the typical one."""
    terms = np.nan_to_num(terms, nan=0.0, posinf=0.0, neginf=0.0)
    order = np.argsort(terms)
    median = terms[order[np.searchsorted(np.cumsum(weights[order]), 0.5)]]
    if not (counts := (shares := np.abs(terms - median) * weights) > 0).any():
        return ()
    center = normals[:, counts] @ tempered(shares[counts], _PER_NORMAL * len(normals))
    return tuple(center.tolist()) if np.linalg.norm(center) > _OFF_CENTER else ()


def solve_with_true_means(
    job: Job, solve: Callable[[Job], tuple[Job, Outcome]]
) -> tuple[Job, Outcome]:
    """Solves again on better points, while fresh ones show the means to be wrong at the design."""
    job, outcome = solve(job)
    for number in range(_REFINEMENTS + 1 if job.problem.means else 0):
        if outcome.status != Status.CONVERGED:
            break
        fresh = FreshMeans(job.problem, _known_by(job.problem, outcome), job.seed)
        where, worst = max(fresh.misfits().items(), key=lambda item: item[1])
        is_last = number == _REFINEMENTS or job.problem.is_costly
        if worst <= (_STILL_WRONG if is_last else 1):
            break
        if is_last:
            words = (
                f"On fresh points the means in {where} differ from those that the search saw, so "
                "the design may not be the best. Average a smoother or less rare quantity; for the "
                "chance of failure, use pf."
            )
            message = f"{outcome.message} {words}".strip()
            return job, replace(outcome, status=Status.NOT_CONVERGED, message=message)
        problem = job.evaluator.problem = _refined(job.problem, fresh.means)
        job = replace(job, problem=problem, start=outcome.x, seed=(*job.seed, "refined"))
        job, outcome = solve(job)
    return job, outcome


def with_model_of_means(problem: Problem) -> Problem:
    """For the trial of a model that only means use, which the problem then does not hold."""
    mean = next((mean for mean in problem.means.values() if mean.uses_model), None)
    if problem.model or mean is None or mean.over.model is None:
        return problem
    over, names = mean.over, [*problem.formulas.marginals, *(mean.data.names if mean.data else ())]
    formulas = replace(
        problem.formulas,
        normals={name: over.graph.normal(name) for name in names},
        model_inputs=over.model_inputs,
        model_outputs=over.model_outputs,
    )
    return replace(problem, formulas=formulas, model=replace(mean.over.model, has_gradients=False))


def _known_by(problem: Problem, outcome: Outcome) -> Known:
    if problem.objective is None:
        return problem.formulas.at_design(outcome.x)
    pf = max((own.pf.value for own in outcome.estimates if own.pf.value > 0), default=1e-6)
    return problem.objective.known(outcome.x, {"pf": pf, "beta": -special.ndtri(min(pf, 0.5))})


def _refined(problem: Problem, fresh: Mapping[int, FreshMean]) -> Problem:
    """With the same nodes. No limit state holds a mean, so workers may keep their own graph."""
    graph, means = problem.formulas.graph.copy(), {}
    for node, mean in problem.means.items():
        count = mean.rule.count * (_GROWTH if len(mean.normals) > 2 else 2)
        means[node] = mean.on(Rule(count, center=fresh[node].center))
        graph.nodes[node] = graph.nodes[node]._replace(operation=means[node].operation)
    formulas = replace(problem.formulas, graph=graph)
    objective = problem.objective and replace(problem.objective, formulas=formulas)
    space = replace(problem.space, formulas=formulas)
    return replace(problem, formulas=formulas, space=space, objective=objective, means=means)
