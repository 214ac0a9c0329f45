"""One run: a method on a problem, then the check, as a record for the store."""

import hashlib
import json
import math
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg  # noqa: F401 (its BLAS must be loaded before its threads can be limited)
from scipy import special
from threadpoolctl import ThreadpoolController

from rbo_dist.arrays import Floats
from rbo_dist.errors import (
    BudgetSpent,
    EvaluationError,
    InputError,
    ModelError,
    StudyError,
    located,
)
from rbo_dist.method import Detail, Job, Learned, Method, Outcome, Status
from rbo_dist.optimize.open_bounds import solve_within_reach
from rbo_dist.options import to_config
from rbo_dist.problem.problem import Problem
from rbo_dist.problem.reading.attached import meaning
from rbo_dist.problem.target import TargetKind
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.passes import ChunkMap, InProcess
from rbo_dist.sampling.probability import Estimate, worst_of
from rbo_dist.sampling.response.calls import Spread, calls_for, in_process
from rbo_dist.simulator.journal import Journal
from rbo_dist.study.keys.config import RunSettings
from rbo_dist.study.keys.methods import Reference
from rbo_dist.study.store.record import Record, labels_of
from rbo_dist.verify.check import (
    broken_constraints,
    check_design,
    check_of_learning,
    describe_slack,
)
from rbo_dist.verify.cost import checked_cost
from rbo_dist.verify.denominators import describe_poles
from rbo_dist.verify.explain import depth_for, explain
from rbo_dist.verify.explain.modes import mode_details
from rbo_dist.verify.means import solve_with_true_means, with_model_of_means
from rbo_dist.verify.model_trial import try_model
from rbo_dist.verify.outcome import InvalidOutcome, validated
from rbo_dist.verify.rows import with_row_intervals


@dataclass(frozen=True)
class Resources:
    """How a run's passes are made. None of this changes a method's result or its check."""

    cache_bytes: int = 0
    chunk_size: int | None = None
    chunks: ChunkMap = field(default_factory=InProcess)
    # Where a costly model's calls are kept, and how they are made.
    calls_folder: Path | None = None
    spread: Spread = in_process
    # The size of the study, which decides how fully each run is explained. None explains none.
    runs: int | None = 1
    # Takes a run's key, and a line on how far it has come.
    show: Callable[[str, str], None] | None = None


@dataclass(frozen=True, eq=False)
class Run:
    problem: Problem
    method: Reference
    options: Mapping[str, Any]
    settings: RunSettings
    start: Floats
    repeat: int
    is_one_of_several_starts: bool = False

    @cached_property
    def key(self) -> str:
        """Equal for two runs exactly when they compute the same thing."""
        return self._key(self.problem.source)

    def journal(self, calls_folder: Path | None) -> Journal | None:
        """Runs with other samples share no calls, so that they stay independent."""
        if calls_folder is None or self.problem.model is None or not self.problem.is_costly:
            return None
        # A run with a larger budget or a stricter check continues this one.
        content = json.loads(self.problem.source)
        content["model"].pop("budget", None)
        name = self._key(json.dumps(content), check_samples=None, confidence=None)
        samples = f"seed-{self.settings.seed}-{self.repeat}"
        return Journal(calls_folder / self.problem.model.digest / "runs" / samples, name)

    def _key(self, source: str, **ignored: None) -> str:
        # The problem already holds the target.
        settings = to_config(self.settings) | {"target": None} | ignored
        options = dict(self.options)
        if self.method.identity == "auto" and options.get("batch") is None:
            options.pop("batch", None)  # earlier releases stored their runs without it
        parts = [_digest(source), self.method.identity, options, settings]
        text = json.dumps([*parts, self.start.tolist(), self.repeat], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:24]

    @property
    def attachments(self) -> tuple[str, ...]:
        return (*self.problem.attachments, *self.method.attachments)

    def job(self, resources: Resources) -> Job:
        settings = self.settings
        evaluator = Evaluator(
            self.problem,
            settings.engine,
            resources.chunk_size,
            resources.cache_bytes,
            resources.chunks,
            calls=calls_for(
                self.problem,
                resources.calls_folder,
                resources.spread,
                settings.samples,
                self.journal(resources.calls_folder),
            ),
        )
        seed = (settings.seed, self.repeat)
        start = self.start.copy()  # a method may change it in place
        return Job(
            self.problem,
            evaluator,
            start,
            seed,
            settings.samples,
            settings.confidence,
            not self.is_one_of_several_starts,
            settings.check_samples,
            partial(resources.show, self.key) if resources.show else None,
        )


@lru_cache(maxsize=256)
def _digest(source: str) -> str:
    content = meaning(json.loads(source, parse_int=float))
    telling = {key: content[key] for key in sorted(content.keys() - {"name", "description"})}
    return hashlib.sha256(json.dumps(telling).encode()).hexdigest()


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()


def execute(run: Run, resources: Resources) -> Record:
    """A run that raises comes back as `failed`."""
    began, name, file = time.perf_counter(), f"method={run.method.label}", ""
    try:
        method = run.method.load()
        file = method.file
        # More threads would fight the other workers, and could change the last digits.
        with _thread_pools().limit(limits=1):
            return _solve_and_check(run, method, run.job(resources), resources.runs)
    except StudyError:
        raise
    except InvalidOutcome as error:
        message = f"{name} returned {error}"
    except (EvaluationError, InputError, ModelError, BudgetSpent) as error:
        message = f"{error} (For {name}.)" if run.method.is_from_outside else str(error)
    except (Exception, SystemExit) as error:
        message = f"{name} raised {located(error, file)}."
    return failed_record(run, message, time.perf_counter() - began)


def failed_record(run: Run, message: str, seconds: float = math.nan) -> Record:
    return Record(Status.FAILED, message, {"seconds": Detail((), seconds)}, labels_of(run.problem))


def _solve_and_check(run: Run, method: Method, job: Job, runs: int | None) -> Record:
    problem, evaluator = run.problem, job.evaluator
    keywords = method.parameters.keywords(run.options)
    optimizes = method.chooses_design(problem, **keywords)
    try_model(with_model_of_means(problem), job.samples(1))
    began = time.perf_counter()

    def solve(job: Job) -> Outcome:
        with redirect_stdout(sys.stderr):  # standard output belongs to --json
            returned = method(job, **keywords)
        return validated(returned, job.problem, run.start, optimizes)

    if optimizes:
        job, outcome = solve_with_true_means(job, lambda own: solve_within_reach(own, solve))
    else:
        outcome = solve(job)
    problem = job.problem
    if outcome.status == Status.FAILED:
        message = f"method={run.method.label} reported that it failed. {outcome.message}".strip()
        return failed_record(run, message, time.perf_counter() - began)
    outcome = with_row_intervals(job, outcome)
    learned = outcome.learned
    numbers: dict[str, float] = {
        "seconds": time.perf_counter() - began,
        "iterations": math.nan if outcome.iterations is None else outcome.iterations,
        "passes": evaluator.passes,
        "evaluations": evaluator.evaluations,
        "gradient_evaluations": evaluator.gradient_evaluations,
        **worst_of(outcome.estimates),
        "beta": min(map(_beta, outcome.estimates), default=math.nan),
    }
    values = {**outcome.details, **_by_mode(outcome.estimates, "")}
    messages, judged = [outcome.message], outcome.estimates
    if (x := outcome.x) is not None:
        values["design"] = Detail(("variable",), x)
        if optimizes and (problem.targets or problem.has_risk_cost):
            if learned:
                checked = check_of_learning(problem, learned)
            else:
                checked = check_design(job, x, run.settings.check_samples, outcome.check_cov)
            numbers |= {f"verified_{k}": v for k, v in worst_of(checked.estimates).items()}
            values |= {**_by_mode(checked.estimates, "verified_"), **checked.details}
            values["active_bound"] = Detail(("variable",), problem.space.active_bounds(x))
            # How well a beta stands for pf is of no use where no design reaches that beta.
            if (outcome.status, problem.target_kind) != (Status.INFEASIBLE, TargetKind.BETA):
                messages.append(checked.message)
            judged = checked.estimates
            # A stock size is often far safer than the target that rules out the next smaller one.
            is_lowest = not problem.space.choices or _is_at_bound(problem, x, values)
            if outcome.status == Status.CONVERGED and is_lowest:
                messages.append(describe_slack(problem, checked.estimates, job.check_count))
        elif not optimizes and (broken := broken_constraints(problem, x)):
            messages.append(f"Warning: this design breaks a constraint: {'; '.join(broken)}.")
            values["constraints_broken"] = Detail((), len(broken))
        cost = checked_cost(
            _for_cost(job, learned), outcome, judged, optimizes, run.settings.check_samples
        )
        numbers["cost"], values, messages = cost.value, values | cost.details, messages + cost.words
        if cost.was_misled and outcome.status == Status.CONVERGED:
            outcome = replace(outcome, status=Status.NOT_CONVERGED)
        messages.append(describe_poles(problem, x, job.target or numbers["pf"]))
    words, counts = evaluator.response.record()
    if x is not None:
        if runs and (depth := depth_for(problem, optimizes, runs)):
            is_optimum = optimizes and bool(problem.targets) and outcome.status == Status.CONVERGED
            optimum = outcome.estimates if is_optimum else None
            with redirect_stdout(sys.stderr):
                values |= explain(job, x, judged, values, depth, optimizes, optimum, learned)
        values |= _for_verdicts(problem, judged, optimizes) | _choices(problem, values)
    values |= {name: Detail((), value) for name, value in (numbers | counts).items()}
    message = " ".join(filter(None, [*messages, words]))
    return Record(Status(outcome.status), message, values, labels_of(problem))


def _for_cost(job: Job, learned: Learned | None) -> Job:
    """What the check's own pf does not give is read from the surrogate, and costs no call."""
    objective = job.problem.objective
    wants_more = len(job.problem.events) > 1 or (objective and "beta" in objective.risk_nodes)
    return job.on(learned.problem) if learned and learned.problem and wants_more else job


def _for_verdicts(
    problem: Problem, judged: Sequence[Estimate], optimizes: bool
) -> dict[str, Detail]:
    """What the report needs to judge an estimate, and each mode that has a target of its own."""
    details, levels = {}, [target.probability for target in problem.targets]
    if len(judged) > 1:
        details = mode_details(problem, judged) | {"mode_target": Detail(("mode",), levels)}
    if judged and levels and not optimizes:
        details["target_level"] = Detail((), min(levels))
        # An outside method gives one pf for all modes, and no first-order index.
        margins = [e.beta - t.level for e, t in zip(judged, problem.targets, strict=False)]
        if problem.target_kind == TargetKind.BETA and not any(map(math.isnan, margins)):
            details["beta_margin"] = Detail((), min(*margins, sys.float_info.max))
    return details


def _is_at_bound(problem: Problem, x: Floats, values: Mapping[str, Detail]) -> bool:
    """Whether no design between the stock sizes is known to be cheaper."""
    bound = values.get("continuous_bound")
    if bound is None or problem.has_risk_cost:
        return False
    return math.isclose(bound.values, problem.cost(x), rel_tol=1e-6)


def _choices(problem: Problem, values: Mapping[str, Detail]) -> dict[str, Detail]:
    """The names of the catalogue rows in the stored designs, and the chosen rows' numbers."""
    if not problem.space.is_row.any():
        return {}
    choices, x = problem.space.choices, values["design"].values
    texts = [choices[i].row_text(x[i]) if i in choices else "" for i in range(len(x))]
    return {"choice_values": Detail(("variable",), np.array(texts, dtype=object))} | {
        name: Detail(own.dims, np.apply_along_axis(problem.space.row_names, -1, own.values))
        for name, of in (("choice", "design"), ("optimum_choice", "optimum_design"))
        if (own := values.get(of))
    }


def _beta(estimate: Estimate) -> float:
    return -special.ndtri(estimate.pf.value) if math.isnan(estimate.beta) else estimate.beta


def _by_mode(estimates: Sequence[Estimate], prefix: str) -> Mapping[str, Detail]:
    if len(estimates) < 2:
        return {}
    return {
        f"mode_{prefix}{name}": Detail(("mode",), [getattr(e, name).value for e in estimates])
        for name in ("pf", "buffered_pf")
    }
