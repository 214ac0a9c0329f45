"""S-BORM: the cheapest design whose buffered failure probability meets the target on a sample.

Source: section 3.3 of Byun, de Oliveira and Royset. docs/papers/sborm.md lists what it leaves out.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from rbo_dist.estimate.counts import require_at_least_one
from rbo_dist.method import (
    Detail,
    History,
    Job,
    Outcome,
    Status,
    optimizer,
    require,
    too_rare_by_default,
)
from rbo_dist.numerics.quadratic import Polyhedron, solve_qp
from rbo_dist.optimize import endings, tail_sqp
from rbo_dist.papers.sborm import bundle
from rbo_dist.papers.sborm.active_set import ActiveSets, Point
from rbo_dist.papers.sborm.decomposition import Subproblem, cost_curvature
from rbo_dist.problem.branches import unseen_probabilities
from rbo_dist.problem.repeats import without_repeats
from rbo_dist.problem.target import TargetKind
from rbo_dist.sampling.probability import sample_size

_SOLVER_FAILED = (
    "The solver of its quadratic programs failed. Upgrade the package daqp, or use method=auto."
)
_PENALTY_GROWTH = 1.5  # of theta in each loop, as in the paper
_NEARBY, _WORTH_A_WORD = 0.1, 0.02  # shares of the box, and of the cost


@dataclass(frozen=True)
class Options:
    """Named as in the paper. `lambda_` is written `method.lambda`."""

    lambda_: float = 0.01
    theta: float = 1.0
    theta_max: float = 1e5
    omega: float = 2.0
    kappa: float = 0.01
    tolerance: float = 0.01
    max_iterations: int = 100
    concave_cuts: int = 1
    bundle_tolerance: float = 0.01
    bundle_max_iterations: int = 1000
    cost_curvature: float | None = None
    # Not in the paper: weighted samples, for targets that are too rare for plain ones.
    weighted: bool = False

    def __post_init__(self) -> None:
        require(self.lambda_ > 0, "lambda", "positive")
        for name in ("theta", "tolerance", "bundle_tolerance"):
            require(getattr(self, name) > 0, name, "positive")
        require_at_least_one(
            self, "omega", "max_iterations", "concave_cuts", "bundle_max_iterations"
        )
        require(self.theta_max >= self.theta, "theta_max", "at least method.theta")
        require(0 < self.kappa < 1, "kappa", "between 0 and 1")
        require((self.cost_curvature or 0) >= 0, "cost_curvature", "0 or more")


def objection(job: Job, options: Options) -> str | None:
    problem = job.problem
    if problem.target_kind != TargetKind.BUFFERED_PF:
        return (
            f"it needs a buffered_pf target, not {problem.target_kind}. Change the target, or use "
            "method=auto."
        )
    if reason := unseen_probabilities(problem):
        return reason
    for constraint in problem.constraints:
        if not constraint.is_linear:
            return (
                f"it needs linear constraints, and '{constraint.text}' is not. Write it as sums "
                "of multiples of design variables, or use method=auto."
            )
    if options.weighted:
        return tail_sqp.objection(job, tail_sqp.Options(sampling="weighted"))
    level = min(target.level for target in problem.targets)
    if job.samples().count * level < 1 and not problem.has_data:
        return (
            f"{job.samples().count:,} samples cannot show a probability of {level:g}. It takes "
            f"{math.ceil(1 / level):,} to see one failure; give samples={sample_size(problem)}, "
            "or method.weighted=true."
        )
    return too_rare_by_default(job)


@optimizer(objection=objection)
def sborm(job: Job, options: Options) -> Outcome:
    """Design for a buffered target on samples, as published by Byun, de Oliveira and Royset.

        minimize cost(x) + theta max(0, gamma + mean(max(0, g(x, u) - gamma)) / level)

    over z = (x, gamma), (design + events,). At the best gamma, theta penalizes the superquantile
    (CVaR) of the system's limit state. Each iteration linearizes the modes on the active samples,
    and a bundle method minimizes that difference of convex functions plus a proximal term.
    """
    # The subproblem's convex parts sum over the cut sets as they are given.
    with job.evaluator.on(without_repeats(job.problem, every_cut_set=True)) as evaluator:
        return _search(replace(job, problem=evaluator.problem, evaluator=evaluator), options)


def _search(job: Job, options: Options) -> Outcome:
    problem, size = job.problem, len(job.start)
    limits, start = problem.space.linearized(job.start), job.feasible_start()
    if start is None:
        return endings.no_allowed_design(job)
    samples = tail_sqp.weighted_samples(job) if options.weighted else job.samples()
    sets = ActiveSets(job.evaluator, samples, options.omega)
    region = limits.with_free_variables(len(problem.events))
    settings = bundle.Settings(
        options.bundle_tolerance, size, options.concave_cuts, options.bundle_max_iterations
    )
    curvature = options.cost_curvature
    if curvature is None:
        curvature = cost_curvature(problem, sets.samples.generator("curvature"))

    center = sets.first_point(start)
    active = center.tails
    events = sets.linearize(center.x, active)
    model = Subproblem(problem, center.z, events, options.theta, options.lambda_, curvature)
    history, points, serious_steps = History(), [center], 1
    for _ in range(options.max_iterations):
        solution = bundle.minimize(model, center.z, region, settings)
        if solution.solver_failed and not len(history) and (solution.point == center.z).all():
            return Outcome(status=Status.FAILED, message=_SOLVER_FAILED)
        trial = sets.evaluate(solution.point)
        points.append(trial)
        step = float(np.sum((trial.z - center.z) ** 2))
        before = center.penalized(model.penalty)
        serious = trial.penalized(model.penalty) <= before - options.kappa * (
            before - solution.value
        )
        history.add(
            design=trial.x,
            cost=trial.cost,
            superquantile=trial.superquantile,
            step=math.sqrt(step),
            serious=serious,
            theta=model.penalty,
            bundle_iterations=solution.iterations,
            **{"lambda": model.proximity},
        )
        if solution.solver_failed and step == 0 and trial.meets_target:
            status, message, final = Status.NOT_CONVERGED, _SOLVER_FAILED, trial
            break
        if step <= options.tolerance and trial.meets_target:
            status = Status.CONVERGED
            message = _early_stop_warning(job, sets, trial, limits)
            final = trial
            break
        model = replace(model, penalty=min(_PENALTY_GROWTH * model.penalty, options.theta_max))
        if serious:
            center, active, serious_steps = trial, trial.tails, serious_steps + 1
            events = sets.linearize(center.x, active)
            model = replace(model, center=center.z, events=events, proximity=options.lambda_)
        else:
            # Not in the paper. Without the samples that refused it, the same trial comes again.
            if wider := trial.widened(active):
                active, events = wider, sets.linearize(center.x, wider)
            model = replace(model, events=events, proximity=2 * model.proximity)
    else:
        status, message, final = _best_without_convergence(
            job, points, model.penalty == options.theta_max
        )
        if status == Status.INFEASIBLE and solution.solver_failed:
            status, message = Status.NOT_CONVERGED, _SOLVER_FAILED
    details = history.details() | {
        "serious_steps": Detail((), serious_steps),
        "sample_count": Detail((), sets.samples.count),
        "active_samples": Detail((), sum(sets.sizes)),
    }
    return Outcome(
        status=status,
        message=message,
        x=final.x,
        estimates=sets.estimates(final),
        iterations=len(history),
        details=details,
    )


def _early_stop_warning(job: Job, sets: ActiveSets, point: Point, limits: Polyhedron) -> str:
    """Short steps are the paper's only test, and they can come well before the optimum."""
    width, gradient = job.problem.space.width, job.problem.cost_gradient(point.x)
    values, gradients = sets.superquantiles(point)
    near = limits.with_rows(gradients, gradients @ point.x - values).around(
        point.x, _NEARBY * width
    )
    linear = gradient * width / (np.linalg.norm(gradient * width) or 1.0)
    found = solve_qp(1e-3 * np.eye(len(width)), linear, near.within_unit_box())
    if found is None or -gradient @ (_NEARBY * width * found[0]) < _WORTH_A_WORD * abs(point.cost):
        return ""
    return "Its steps became short, but the gradients point to cheaper designs. Try method=auto."


def _best_without_convergence(
    job: Job, points: list[Point], stuck: bool
) -> tuple[Status, str, Point]:
    if feasible := [point for point in points if point.meets_target]:
        best = min(feasible, key=lambda point: point.cost)
        return Status.NOT_CONVERGED, endings.out_of_iterations(len(points) - 1), best
    best = min(points, key=lambda point: point.superquantile)
    if not stuck:
        # The penalty was still growing, so nothing shows that the target is out of reach.
        message = endings.out_of_iterations(len(points) - 1) + " It does not meet the target."
        return Status.NOT_CONVERGED, message, best
    return Status.INFEASIBLE, endings.out_of_reach(job.problem, best.x), best
