"""The one interface between methods and everything else.

A method is a function from a `Job` to an `Outcome`, marked with `optimizer` or `estimator`. The
shipped methods are declared that way too. They also use the job's `problem`, `evaluator`, `samples`
and `feasible_start`, which are not public.
"""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from rbo_dist.arrays import Floats
from rbo_dist.errors import EntryError, EvaluationError, excerpt
from rbo_dist.options import Parameters
from rbo_dist.problem.problem import Problem
from rbo_dist.problem.system import as_system
from rbo_dist.sampling.bootstrap import estimate_on_rows
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.probability import Estimate, estimate_probabilities, sample_size, worst_of
from rbo_dist.sampling.rows import Rows, rows_of
from rbo_dist.sampling.streams import Samples

MAX_DEFAULT_SAMPLES = 10**9  # a pass over more takes minutes
SAMPLES_WITHOUT_TARGET = 1_000_000  # gives 5% at a probability of 4e-4


class Status(StrEnum):
    CONVERGED = "converged"
    NOT_CONVERGED = "not_converged"
    INFEASIBLE = "infeasible"
    FAILED = "failed"
    PENDING = "pending"


@dataclass(frozen=True)
class Probabilities:
    """What `Job.estimate` returns. With a target for each mode, those of the likeliest to fail.

    Attributes:
        pf, pf_low, pf_high: The failure probability, and its 95% interval.
        buffered_pf, buffered_pf_low, buffered_pf_high: The same for the buffered probability.
    """

    pf: float
    pf_low: float
    pf_high: float
    buffered_pf: float
    buffered_pf_low: float
    buffered_pf_high: float


@dataclass(frozen=True, eq=False, repr=False)
class Job:
    """What a method is given: one problem, with the run's start and seed.

    A design `x` is an array in the order of the problem's design variables. The job counts every
    point at which the limit states are computed, and the run stores that as `evaluations`.

    Attributes:
        start: The design to start from. For an estimator, the design to evaluate.
        sample_count: The key `samples`, or None if the user left it out.
        confidence: The key `confidence`, or None. See `honours_confidence` of `optimizer`.
    """

    problem: Problem
    evaluator: Evaluator
    start: Floats
    seed: tuple[int | str, ...]
    sample_count: int | None = None
    confidence: float | None = None
    may_screen: bool = True  # other starts than its own; not where a study sweeps them
    check_count: int | None = None  # the key `check_samples`, for a method that makes the check
    show: Callable[[str], None] | None = None  # takes a line on how far a long run has come

    def __repr__(self) -> str:
        return f"<Job on {self.problem.name}>"

    @property
    def lower(self) -> Floats:
        """The design's lower bounds, as a new array."""
        return self.problem.lower.copy()

    @property
    def upper(self) -> Floats:
        """The design's upper bounds, as a new array."""
        return self.problem.upper.copy()

    @property
    def choices(self) -> list[Floats | None]:
        """For each design variable its allowed values, rising; None where it is continuous.

        A catalogue's values are the numbers of its rows, from 0.
        """
        own = self.problem.space.choices
        return [own[i].values.copy() if i in own else None for i in range(len(self.start))]

    @property
    def target(self) -> float | None:
        """The target as a probability, or None. Where modes have their own, the smallest."""
        return min((target.probability for target in self.problem.targets), default=None)

    @property
    def target_kind(self) -> str | None:
        """What the target limits: "pf", "buffered_pf" or "beta"; None without a target."""
        return self.problem.target_kind

    @property
    def dimension(self) -> int:
        """The number of independent standard normals that the limit states use."""
        return len(self.problem.random_names)

    @functools.cached_property
    def rng(self) -> np.random.Generator:
        """A NumPy generator from the run's seed and repeat. The check's samples are others."""
        return Samples(self.seed, 0).generator("method")

    def cost(self, x: ArrayLike, pf: float | None = None) -> float:
        """The cost of a design.

        One that uses `pf` or `beta` takes the system's `pf` as given, or else makes a pass over the
        samples of `estimate` for it. `beta` is the index of that probability.
        """
        design = self._design(x, "cost")
        if pf is None and self.problem.has_risk_cost:
            system = replace(self.evaluator, problem=as_system(self.problem))
            pf = estimate_probabilities(system, design, self.samples())[0].pf.value
            self.evaluator.passes, self.evaluator.evaluations = system.passes, system.evaluations
        return self.problem.cost(design, pf)

    def constraints(self, x: ArrayLike) -> Floats:
        """The problem's deterministic constraints at a design. Each must be at most 0.

        An equality gives two entries, of opposite sign.
        """
        values, _ = self.problem.constraint_values(self._design(x, "constraints"))
        return np.append(values, -values[self.problem.space.equalities])

    def limit_state(self, x: ArrayLike, u: ArrayLike) -> Floats:
        """The system's limit state at each row of `u`. Positive means failure.

        `u` holds standard normals, shaped (points, dimension); the result is shaped (points,). One
        point, shaped (dimension,), gives one number. Each row counts in `evaluations`.
        """
        if self.problem.has_data:
            raise EvaluationError(
                "job.limit_state takes standard normals, and this problem has rows of data. Use "
                "job.estimate, or fit distributions and give them under 'random'."
            )
        design, points = self._design(x, "limit_state"), np.array(u, dtype=np.float64)
        if points.ndim > 2 or points.shape[-1:] != (self.dimension,):
            raise EvaluationError(
                f"job.limit_state was given u of the shape {points.shape}. Give one row for each "
                f"point, as (points, {self.dimension})."
            )
        if not np.isfinite(points).all():
            raise EvaluationError("job.limit_state was given a u that is not finite.")
        if not points.size:
            return np.empty(0)
        modes = self.evaluator.limit_states(design, np.atleast_2d(points).T)
        values: Floats = np.max([event.combine(modes) for event in self.problem.events], axis=0)
        return values if points.ndim == 2 else values[0]

    def estimate(self, x: ArrayLike) -> Probabilities:
        """The failure probabilities of a design, by Monte Carlo on the run's common samples.

        Every call uses the same samples, so the estimates follow the design without fresh noise.
        Their number is the key `samples`, or enough for a 5% coefficient of variation at the
        target. Each call counts as one of the `passes`, and each sample in `evaluations`.
        """
        design, samples = self._design(x, "estimate"), self.samples()
        if reason := too_rare_by_default(self):
            raise EvaluationError(f"job.estimate cannot serve: {reason}")
        if isinstance(samples, Rows):
            estimates, _ = estimate_on_rows(self.evaluator, design, samples)
        else:
            estimates = estimate_probabilities(self.evaluator, design, samples)
        return Probabilities(**worst_of(estimates))

    def samples(self, default: int | None = None) -> Samples:
        # As many as the user asked for, the method's default, or by the target.
        problem = self.problem
        usual = default or (sample_size(problem) if problem.targets else SAMPLES_WITHOUT_TARGET)
        if problem.data:
            wanted = 1 if problem.is_costly else usual
            return rows_of(problem.data, problem.random_names, self.seed, self.sample_count, wanted)
        return Samples(self.seed, self.sample_count or usual)

    def feasible_start(self, x: Floats | None = None) -> Floats | None:
        # A design near the start, or near `x`, that keeps the deterministic constraints.
        generator = Samples(self.seed, 0).generator("allowed")
        return next(
            self.problem.space.feasible_starts(self.start if x is None else x, generator), None
        )

    def on(self, cheap: Problem) -> "Job":
        # The same job on a surrogate, in this process and with counts of its own.
        return replace(self, problem=cheap, evaluator=Evaluator(cheap, cache_bytes=0), show=None)

    def _design(self, x: ArrayLike, asked: str) -> Floats:
        design, names = np.array(x, dtype=np.float64, ndmin=1), self.problem.design_names
        if design.shape != (len(names),) or not np.isfinite(design).all():
            raise EvaluationError(
                f"job.{asked} was given the design {excerpt(design.tolist())}. Give one finite "
                f"number for each design variable: [{', '.join(names)}]."
            )
        for i in np.flatnonzero(self.problem.space.is_row):
            if not self.problem.space.choices[int(i)].holds(design[i]):
                raise EvaluationError(
                    f"job.{asked} was given {names[i]}={design[i]:g}, which is no row of its "
                    "catalogue. Give one of job.choices."
                )
        return design


@dataclass(frozen=True, eq=False)
class Detail:
    """An array of numbers that is stored with the run.

    The dimensions `variable`, `random_variable`, `mode` and `cut_set` follow the problem's order
    and are stored with its names. Any other, such as `iteration`, is numbered from 0.
    """

    dims: tuple[str, ...]
    values: Any


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    """What a method returns. One that breaks a rule below makes its run `failed`.

    Attributes:
        status: "converged", "not_converged", "infeasible" or "failed".
        x: An optimizer's design: finite, and within the bounds. A converged optimizer must give
            one that keeps the deterministic constraints. It is then checked on fresh samples.
        pf: The method's own estimate of the failure probability. A converged estimator must give
            one.
        pf_low, pf_high: A 95% interval around `pf`, if the method has one.
        message: What the user should know: what is in doubt, and what to try.
        iterations: The number of the method's own steps.
        details: More numbers or arrays to store, by name. A name must not be one of the store's own
            fields. Arrays whose names begin with `history_` have a row for each iteration, and the
            page draws `history_cost` and `history_design`.
    """

    status: str
    x: Any = None
    pf: float | None = None
    pf_low: float | None = None
    pf_high: float | None = None
    message: str = ""
    iterations: int | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    # Not public. The shipped methods give one for each event, in place of `pf`.
    estimates: Sequence[Estimate] = field(default=(), repr=False)
    # Not public. The coefficient of variation at which the check could confirm a narrow margin.
    check_cov: float | None = field(default=None, repr=False)
    # Not public. From a method that has learned the model, and made the check by itself.
    learned: "Learned | None" = field(default=None, repr=False)


@dataclass(frozen=True, eq=False)
class Learned:
    """What stands in for a costly model once its method has ended, so that no call follows."""

    problem: Problem | None  # on the surrogate; None if the budget did not pay for one
    checked: Sequence[Estimate]  # with the surrogate's error in their intervals
    calls: int  # that the check took
    chose_design: bool


MethodFunction = Callable[..., Outcome]
Objection = Callable[..., str | None]


class Method:
    """A function that `optimizer` or `estimator` has marked. It can still be called as before."""

    def __init__(
        self,
        function: MethodFunction,
        optimizes: bool,
        objection: Objection | None = None,
        takes_data: bool = True,
        honours_confidence: bool = False,
        needs_design: bool = False,
        takes_discrete: bool = False,
        takes_risk: bool = False,
    ) -> None:
        if not callable(function) or isinstance(function, Method):
            raise TypeError("put one of @rbo_dist.optimizer and @rbo_dist.estimator on a function")
        functools.update_wrapper(self, function, updated=())
        self.name: str = getattr(function, "__name__", type(function).__name__)
        self.file: str = getattr(getattr(function, "__code__", None), "co_filename", "")
        self.function, self.parameters = function, Parameters(function)
        self.optimizes, self._objection = optimizes, objection
        self.takes_data, self.honours_confidence = takes_data, honours_confidence
        self._needs_design, self.takes_discrete = needs_design, takes_discrete
        self.takes_risk = takes_risk

    def __repr__(self) -> str:
        return f"<{'optimizer' if self.optimizes else 'estimator'} {self.name}>"

    def __call__(self, job: Job, *arguments: Any, **options: Any) -> Outcome:
        return self.function(job, *arguments, **options)

    def chooses_design(self, problem: Problem, **keywords: Any) -> bool:
        """One that serves estimates too may have the option `optimize`, which says which."""
        is_asked = self._needs_design or getattr(keywords.get("options"), "optimize", True)
        return self.optimizes and bool(problem.design_names and is_asked)

    def objection(self, job: Job, *arguments: Any, **options: Any) -> str | None:
        """Why the method does not suit a job, and what to do instead. Called as the method is."""
        if self._needs_design and (reason := lacks_design_task(job.problem)):
            return reason
        if self._objection is None:
            return None
        if len(inspect.signature(self._objection).parameters) == 1:
            return self._objection(job)
        return self._objection(job, *arguments, **options)


@overload
def optimizer(function: MethodFunction, /) -> Method: ...
@overload
def optimizer(
    *,
    objection: Objection | None = ...,
    takes_data: bool = ...,
    honours_confidence: bool = ...,
    needs_design: bool = ...,
    takes_discrete: bool = ...,
    takes_risk: bool = ...,
) -> Callable[[MethodFunction], Method]: ...
def optimizer(
    function: MethodFunction | None = None,
    /,
    *,
    objection: Objection | None = None,
    takes_data: bool = True,
    honours_confidence: bool = False,
    needs_design: bool = True,
    takes_discrete: bool = False,
    takes_risk: bool = False,
) -> Any:
    """Mark a function as a method that chooses a design.

    The function takes a `Job` and returns an `Outcome`. Its keyword parameters are its options,
    which users give as `method.NAME` and which are checked against their annotations. A single
    parameter annotated with a dataclass makes that class's fields the options.

    Arguments:
        objection: A function that is asked before anything runs. It takes the job, and perhaps the
            options as the method does. It returns why the method does not suit the job, or None.
        takes_data: False refuses problems whose samples are rows of data.
        honours_confidence: True says that the method heeds `job.confidence`. Otherwise a study
            with that key is refused.
        needs_design: False also admits problems without design variables, a cost or a target.
            Without design variables the method must act as an estimator, as `auto` does.
        takes_discrete: True says that the method keeps to `job.choices`. Otherwise a problem with
            `step`, `values` or `catalogue` is refused.
        takes_risk: True says that the method can minimize a cost that uses `pf` or `beta`, for
            which `job.target` may be None. Otherwise such a problem is refused.
    """

    def mark(function: MethodFunction) -> Method:
        traits = (takes_data, honours_confidence, needs_design, takes_discrete, takes_risk)
        return Method(function, True, objection, *traits)

    return mark if function is None else mark(function)


@overload
def estimator(function: MethodFunction, /) -> Method: ...
@overload
def estimator(
    *, objection: Objection | None = ..., takes_data: bool = ...
) -> Callable[[MethodFunction], Method]: ...
def estimator(
    function: MethodFunction | None = None,
    /,
    *,
    objection: Objection | None = None,
    takes_data: bool = True,
) -> Any:
    """Mark a function as a method that estimates the failure probability at `job.start`.

    Options and arguments are those of `optimizer`.
    """

    def mark(function: MethodFunction) -> Method:
        return Method(function, False, objection, takes_data)

    return mark if function is None else mark(function)


class History:
    """Rows of an iteration history. A vector in a row is a design, unless `dims` says otherwise."""

    def __init__(self, **dims: str) -> None:
        self._dims = dims
        self._rows: list[dict[str, Any]] = []

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, **row: Any) -> None:
        self._rows.append(row)

    def details(self) -> dict[str, Detail]:
        details = {}
        for name in self._rows[0] if self._rows else ():
            values = np.array([row[name] for row in self._rows], dtype=np.float64)
            dims = ("iteration", self._dims.get(name, "variable"))[: values.ndim]
            details[f"history_{name}"] = Detail(dims, values)
        return details


def require(holds: bool, option: str, what: str) -> None:
    if not holds:
        raise EntryError(("method", option), f"must be {what}.")


def lacks_design_task(problem: Problem) -> str | None:
    """The objection that every optimizer shares."""
    if not problem.design_names:
        return "the problem has no design variables. Add 'design', or use method=monte_carlo."
    if problem.objective is None:
        return "the problem has no cost to minimize. Add one, such as 'cost: b*h'."
    if not (problem.targets or problem.has_risk_cost):
        return "the problem has no target. Add one, such as 'target: {buffered_pf: 1e-3}'."
    return None


def too_rare_by_default(job: Job) -> str | None:
    """The objection to a plain sample whose size, left to the target, would run for hours."""
    if job.sample_count is None and (needed := job.samples().count) > MAX_DEFAULT_SAMPLES:
        return f"the target needs {needed:.2g} plain samples. Give samples=N, or use method=auto."
    return None
