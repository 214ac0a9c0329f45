"""`discrete`: the cheapest design of stock sizes, alone or with continuous variables.

docs/discrete.md describes the method.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.errors import BudgetSpent, EvaluationError
from rbo_dist.estimate.counts import require_at_least_one
from rbo_dist.method import Detail, Job, Outcome, Status, optimizer, require
from rbo_dist.optimize import beta_target, risk, tail_sqp
from rbo_dist.optimize.discrete import relaxation, trials
from rbo_dist.optimize.discrete.batch import risk_nodes
from rbo_dist.optimize.discrete.pricing import building_cost
from rbo_dist.optimize.discrete.search import RUNNERS_UP, Search
from rbo_dist.optimize.discrete.trials import Trial, Verdict
from rbo_dist.problem.target import TargetKind

_MORE_TRIALS = "Raise method.max_trials (with method=discrete), or start from a safe design."
_REFINEMENTS = 4  # of a search among thinned values; each leaves a twentieth of the distance
# The check is asked to be so fine that the design's margin spans this many of its errors.
_CHECK_ERRORS, _LEAST_CHECK_COV = 4.0, 0.008


@dataclass(frozen=True)
class Options:
    max_trials: int = 80  # of designs that the master proposes
    max_evaluations: int | None = None

    def __post_init__(self) -> None:
        require_at_least_one(self, "max_trials")
        require(
            self.max_evaluations is None or self.max_evaluations > 0, "max_evaluations", "positive"
        )


def objection(job: Job, options: Options) -> str | None:
    problem = job.problem
    if not problem.space.choices:
        return "no design variable has 'step', 'values' or 'catalogue'. Use method=auto."
    if problem.is_costly:
        return "it takes millions of evaluations, and the model is costly. Use method=auto."
    if problem.target_kind == TargetKind.BETA:
        return beta_target.objection(job, options.max_evaluations)
    own = tail_sqp.Options(max_evaluations=options.max_evaluations)
    return tail_sqp.objection(job, own) if problem.targets else None


@optimizer(objection=objection, honours_confidence=True, takes_discrete=True, takes_risk=True)
def discrete(job: Job, options: Options) -> Outcome:
    """Design with stock sizes, by outer approximation on a mixed-integer linear program.

        minimize cost(x) over the allowed values, subject to the constraints and the targets.

    A master problem (HiGHS) proposes the cheapest design that no cut rules out. A trial estimates
    it, or optimizes its continuous variables, and gives new cuts. Where the cuts hold only nearby,
    an enumeration of the cheaper designs follows. The method is this project's own.
    """
    solve = partial(_continuous, budget=options.max_evaluations)
    job.evaluator.limit = options.max_evaluations
    bound, search, is_out_of_budget = math.nan, None, False
    try:
        relaxed = None if job.problem.space.is_row.any() else relaxation.relaxed(job, solve)
        start = job.problem.space.rounded(job.start if relaxed is None else relaxed.x)
        for _ in range(_REFINEMENTS):
            search = Search(job, start, solve, options.max_trials, relaxed is not None)
            search.run()
            if (
                search.blocks.is_complete
                or not search.met
                or np.array_equal(search.met[0].x, start)
            ):
                break
            start = search.met[0].x
        if search and search.met:
            search.add_runners_up()
            bound = search.priced(relaxed).cost if relaxed else math.nan
            if job.problem.space.is_row.any():
                x = search.met[0].x
                bound = relaxation.cost_between_rows(
                    job, x, search.sample(x, -1), search.level, solve
                )
    except BudgetSpent as spent:
        is_out_of_budget = bool(spent.own_option())
    job.evaluator.limit = None
    if search and search.met:
        return _found(search, _finished(search, solve, is_out_of_budget), bound, is_out_of_budget)
    return _none_found(job, search, is_out_of_budget)


def _continuous(job: Job, budget: int | None) -> Outcome:
    if job.problem.has_risk_cost:
        return risk.design(job, budget)
    if job.problem.target_kind == TargetKind.BETA:
        return beta_target.design(job, budget)
    return tail_sqp.design(job, tail_sqp.Options(max_evaluations=budget))


def _finished(search: Search, solve: trials.Solver, is_out_of_budget: bool) -> Trial:
    """The cheapest of many continuous searches had the luckiest samples, so it gets new ones."""
    best, job = search.met[0], search.job
    if not search.is_mixed or is_out_of_budget:
        return best
    again = replace(job, seed=(*job.seed, "chosen"))
    final = trials.optimized(again, best.x, [*job.problem.space.choices], solve)
    return search.priced(final) if final.verdict == Verdict.MET else best


def _found(search: Search, best: Trial, bound: float, is_out_of_budget: bool) -> Outcome:
    problem, others = search.problem, search.met[1 : 1 + RUNNERS_UP]
    details = search.history.details() | {
        "is_proved": Detail((), float(search.is_proved)),
        "continuous_bound": Detail((), min(bound, best.cost) if math.isfinite(bound) else math.nan),
    }
    details |= {f"cost_{name}": Detail((), best.risks[name]) for name in risk_nodes(problem)}
    details |= _risk_curve(search)
    if others:
        ranked = [best, *others]
        details["optimum_cost"] = Detail(("optimum",), [trial.cost for trial in ranked])
        details["optimum_design"] = Detail(("optimum", "variable"), [trial.x for trial in ranked])
    is_cut_short = is_out_of_budget or (search.is_out_of_trials and not search.is_proved)
    words = [_proof(search, best), _doubts(search, best)]
    if is_cut_short:
        limit = "max_evaluations" if is_out_of_budget else "max_trials (with method=discrete)"
        words.append(f"The search was cut short. Raise method.{limit}.")
    pairs = zip(problem.targets, best.estimates, strict=False)
    margins = [1 - own.of(target.kind).value / target.probability for target, own in pairs]
    least = _LEAST_CHECK_COV * (2 if problem.model else 1)
    check_cov = max(min(margins, default=1.0) / _CHECK_ERRORS, least)
    return Outcome(
        status=Status.NOT_CONVERGED if is_out_of_budget else Status.CONVERGED,
        message=" ".join(filter(None, words)),
        x=best.x,
        estimates=best.estimates,
        iterations=len(search.trials),
        details=details,
        check_cov=best.check_cov if search.is_mixed else check_cov,
    )


def _risk_curve(search: Search) -> dict[str, Detail]:
    """Of the designs tried, those than which none is both safer and cheaper to build."""
    if [*risk_nodes(search.problem)] != ["pf"]:
        return {}
    rows: list[tuple[float, float, float]] = []
    priced = (t for t in search.trials if t.verdict != Verdict.BROKEN and t.risks.get("pf"))
    for trial in sorted(priced, key=lambda trial: trial.risks["pf"]):
        building = building_cost(search.problem, trial.x)
        if math.isfinite(building) and (not rows or building < rows[-1][1]):
            rows.append((trial.risks["pf"], building, trial.cost))
    columns = zip(("pf", "building", "total"), zip(*rows, strict=True), strict=False)
    return {f"risk_curve_{name}": Detail(("risk_point",), np.array(own)) for name, own in columns}


def _proof(search: Search, best: Trial) -> str:
    if search.is_proved and search.is_mixed:
        return "Proved best among the discrete choices: each got a search of the other variables."
    if search.is_proved and search.problem.has_risk_cost:
        return "Proved best for this model, up to sampling error: every design was tried."
    if search.is_proved:
        return "Proved best for this model, up to sampling error: no cheaper design is good enough."
    text = f"The best found in {len(search.trials):,} trials, and not proved best"
    if search.bound < best.cost and best.cost:
        text += f"; none is more than {(best.cost - search.bound) / abs(best.cost):.2%} cheaper"
    return f"{text}."


def _doubts(search: Search, best: Trial) -> str:
    cheaper = sorted((t for t in search.trials if t.cost < best.cost), key=lambda t: t.cost)
    sentences, describe = [], search.problem.space.describe
    for trial in [t for t in cheaper if t.verdict == Verdict.UNDECIDED][:1]:
        why = (
            "has a continuous search that did not converge"
            if search.is_mixed
            else "lies too near its target to tell"
        )
        sentences.append(
            f"A cheaper design, of cost {trial.cost:.6g}, {why}: {_short(describe(trial.x))}."
        )
    for trial in [t for t in cheaper if t.verdict == Verdict.UNDEFINED][:1]:
        sentences.append(f"Warning: a cheaper design was passed over, since {trial.message}")
    return " ".join(sentences)


def _short(text: str, length: int = 200) -> str:
    return text if len(text) <= length else f"{text[:length].rpartition(', ')[0]}, ..."


def _none_found(job: Job, search: Search | None, is_out_of_budget: bool) -> Outcome:
    x: Floats = search.most_reliable().x if search and search.trials else job.start
    ended = partial(Outcome, x=x, iterations=len(search.trials) if search else 0)
    if search is None or is_out_of_budget:
        message = "The budget ended before a design met the target. Raise method.max_evaluations."
        return ended(status=Status.NOT_CONVERGED, message=message)
    verdicts = {trial.verdict for trial in search.trials}
    if verdicts <= {Verdict.UNDEFINED, Verdict.BROKEN} and Verdict.UNDEFINED in verdicts:
        raise EvaluationError(
            next(t.message for t in search.trials if t.verdict == Verdict.UNDEFINED)
        )
    if verdicts == {Verdict.BROKEN}:
        message = (
            "No allowed design was found that keeps the constraints. Relax one, or add values."
        )
        return ended(status=Status.INFEASIBLE, message=message)
    if search.is_out_of_trials and not search.is_proved:
        message = f"No design met the target in {len(search.trials):,} trials. {_MORE_TRIALS}"
        return ended(status=Status.NOT_CONVERGED, message=message)
    for trial in (trial for trial in search.trials if trial.verdict == Verdict.UNDECIDED):
        why = trial.message or "It lies too near its target to tell. Add a stronger size."
        return ended(
            status=Status.NOT_CONVERGED,
            x=trial.x,
            message=f"No design surely meets the target. {why}",
        )
    found = (
        "No allowed design meets the target"
        if search.is_proved
        else "No design that meets the target was found"
    )
    message = (
        f"{found}; this is the most reliable one tried. Add stronger sizes, or relax the target."
    )
    return ended(status=Status.INFEASIBLE, message=message)
