"""One run: a method on a problem, then the check, as a record for the store."""

import hashlib
import json
import math
import time
import traceback
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg  # noqa: F401 (its BLAS must be loaded before its threads can be limited)
from scipy import special
from threadpoolctl import ThreadpoolController

from rbo_dist.arrays import Floats
from rbo_dist.errors import EvaluationError, InputError, ModelError, StudyError
from rbo_dist.method import Detail, Job, Outcome, Status
from rbo_dist.optimize.endings import active_bounds
from rbo_dist.options import to_config
from rbo_dist.problem.problem import Problem
from rbo_dist.problem.reading.attached import meaning
from rbo_dist.sampling.evaluator import ChunkMap, Evaluator, InProcess
from rbo_dist.sampling.probability import Estimate, Interval
from rbo_dist.sampling.response.calls import Spread, calls_for, in_process
from rbo_dist.study.keys.config import RunSettings
from rbo_dist.study.registry import find_method
from rbo_dist.study.store.record import Record, labels_of
from rbo_dist.verify.check import check_design, describe_slack
from rbo_dist.verify.denominators import describe_poles
from rbo_dist.verify.model_trial import try_model
from rbo_dist.verify.rows import with_row_intervals


@dataclass(frozen=True)
class Resources:
    """How a run's passes are made. None of this changes a result."""

    cache_bytes: int = 0
    chunk_size: int | None = None
    chunks: ChunkMap = field(default_factory=InProcess)
    # Where a costly model's calls are kept, and how they are made.
    calls_folder: Path | None = None
    spread: Spread = in_process


@dataclass(frozen=True, eq=False)
class Run:
    problem: Problem
    method: str
    options: Any
    settings: RunSettings
    start: Floats
    repeat: int

    @cached_property
    def key(self) -> str:
        """Equal for two runs exactly when they compute the same thing."""
        settings = to_config(self.settings) | {"target": None}  # the problem already holds it
        parts = [_digest(self.problem.source), self.method, to_config(self.options), settings]
        text = json.dumps([*parts, self.start.tolist(), self.repeat], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:24]

    def job(self, resources: Resources) -> Job:
        settings = self.settings
        evaluator = Evaluator(
            self.problem,
            settings.engine,
            resources.chunk_size,
            resources.cache_bytes,
            resources.chunks,
            calls=calls_for(
                self.problem, resources.calls_folder, resources.spread, settings.samples
            ),
        )
        seed = (settings.seed, self.repeat)
        return Job(self.problem, evaluator, self.start, seed, settings.samples, settings.confidence)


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
    began = time.perf_counter()
    try:
        # More threads would fight the other workers, and could change the last digits.
        with _thread_pools().limit(limits=1):
            return _solve_and_check(run, run.job(resources))
    except StudyError:
        raise
    except (EvaluationError, InputError, ModelError) as error:
        message = str(error)
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        message = f"{type(error).__name__}: {error} (in {place.name}, line {place.lineno})."
    return failed_record(run, message, time.perf_counter() - began)


def failed_record(run: Run, message: str, seconds: float = math.nan) -> Record:
    return Record(Status.FAILED, message, {"seconds": Detail((), seconds)}, labels_of(run.problem))


def _solve_and_check(run: Run, job: Job) -> Record:
    method, problem, evaluator = find_method(run.method), run.problem, job.evaluator
    try_model(problem, job.samples(1))
    began = time.perf_counter()
    outcome: Outcome = with_row_intervals(job, method.run(job, run.options))
    numbers: dict[str, float] = {
        "seconds": time.perf_counter() - began,
        "cost": problem.cost(outcome.x),
        "iterations": outcome.iterations,
        "passes": evaluator.passes,
        "evaluations": evaluator.evaluations,
        "gradient_evaluations": evaluator.gradient_evaluations,
        **_probabilities(outcome.estimates, ""),
        "beta": min(map(_beta, outcome.estimates), default=math.nan),
    }
    arrays = {"design": Detail(("variable",), outcome.x), **_by_mode(outcome.estimates, "")}
    message = outcome.message
    if method.optimizes and problem.design_names:
        checked = check_design(job, outcome.x, run.settings.check_samples)
        numbers |= _probabilities(checked.estimates, "verified_")
        arrays |= {**_by_mode(checked.estimates, "verified_"), **checked.details}
        arrays["active_bound"] = Detail(("variable",), active_bounds(problem, outcome.x))
        message = f"{message} {checked.message}".strip()
        if outcome.status == Status.CONVERGED:
            message = f"{message} {describe_slack(problem, checked.estimates)}".strip()
    rarest = min((target.probability for target in problem.targets), default=numbers["pf"])
    message = f"{message} {describe_poles(problem, outcome.x, rarest)}".strip()
    if calls := evaluator.calls:
        message = f"{message} {calls.unanswered}".strip()
        numbers |= {"model_calls": calls.spent} if problem.is_costly else {}
    values = {name: Detail((), value) for name, value in numbers.items()}
    return Record(
        outcome.status, message, {**outcome.details, **arrays, **values}, labels_of(problem)
    )


def _beta(estimate: Estimate) -> float:
    return -special.ndtri(estimate.pf.value) if math.isnan(estimate.beta) else estimate.beta


def _probabilities(estimates: Sequence[Estimate], prefix: str) -> dict[str, float]:
    """Those of the worst event. The largest of several lies between the largest of their ends."""
    numbers = {}
    for name in ("pf", "buffered_pf"):
        intervals: list[Interval] = [getattr(estimate, name) for estimate in estimates]
        for suffix, end in (("", "value"), ("_low", "low"), ("_high", "high")):
            ends = [getattr(interval, end) for interval in intervals]
            numbers[f"{prefix}{name}{suffix}"] = float(np.max(ends)) if ends else math.nan
    return numbers


def _by_mode(estimates: Sequence[Estimate], prefix: str) -> Mapping[str, Detail]:
    if len(estimates) < 2:
        return {}
    return {
        f"mode_{prefix}{name}": Detail(("mode",), [getattr(e, name).value for e in estimates])
        for name in ("pf", "buffered_pf")
    }
