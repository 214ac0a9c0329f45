"""The Python interface. It takes the same keys as the command."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from rbo_dist import __version__
from rbo_dist.errors import InputError
from rbo_dist.method import Method
from rbo_dist.problem.problem import Problem
from rbo_dist.problem.reading.notebook import plain_content
from rbo_dist.problem.reading.problem_file import problem_from
from rbo_dist.report.display import result_html, result_text
from rbo_dist.report.publish import publish_study, warn_of_errata
from rbo_dist.report.runs import run_objects
from rbo_dist.report.study import Study
from rbo_dist.shipped import find_file
from rbo_dist.study.keys.methods import find_method
from rbo_dist.study.keys.sweep import entries_from_mapping, read_sweep
from rbo_dist.study.keys.variants import entries_from_python
from rbo_dist.study.plan import make_plan
from rbo_dist.study.resume import layout_of
from rbo_dist.study.run import execute
from rbo_dist.study.runner import Runner, require_programs, resources_of
from rbo_dist.study.store.table import Table
from rbo_dist.yaml_file import Document, read_document

if TYPE_CHECKING:
    from distributed import Client

ProblemSource = Problem | str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True, kw_only=True, repr=False)
class Result:
    """One run, with the fields of a store. A number that the run does not have is NaN.

    Attributes:
        status: "converged", "not_converged", "infeasible" or "failed".
        message: What was chosen, what is in doubt, and what to try.
        check: The check's verdict, such as "met", "borderline" or "missed"; None without a target.
        design, cost: The design by variable, and its cost. A vector has an entry for each element,
            such as "A[0]", and a catalogue has its row's number, from 0.
        cost_low, cost_high: The 95% interval of a cost that uses `pf`, `beta` or `mean`.
        choice: The name of the chosen row, for each variable with a catalogue.
        is_proved, continuous_bound: Of a discrete design: whether it is proved best, or only the
            best found; and the least cost if sizes between the listed ones were allowed.
        pf, buffered_pf: The method's own estimates. Each has `_low` and `_high`, a 95% interval.
        beta: The reliability index: FORM's from a first-order method, and otherwise that of `pf`.
        verified_pf, verified_buffered_pf: The check on fresh samples, also with `_low` and `_high`.
        iterations, passes, evaluations, gradient_evaluations, seconds: The method's work, without
            the check.
        release: The version of rbo_dist that computed the run.
        active_bounds: "lower" or "upper", for each variable that lies on a bound.
        cut_set_shares: Each cut set's share of the failure probability, the largest first.
        modes, governing_modes: Each mode's probability, interval, share and verdict; and the names
            of those that govern.
        design_point, importance_factor, partial_factor: By cut set, then by random variable, at
            the nearest design point. Only a variable with `characteristic` has a partial factor.
        first_order_beta, sensitivity: The index of the tangent planes; and the derivatives of
            "beta" and of the optimal "cost", by "mean", "std", "constant" and "design".
        cost_per_beta, tenfold_price: What one more unit of beta costs, and ten times less failure.
            Both are first-order extrapolations.
        other_optima: The cost and design of each further optimum that the method saw, or of
            a discrete design's runners-up.
        cautions: Sentences on where these readings are doubtful, or missing.
        dataset: All that a store would hold of the run, with its history and the method's details.
    """

    status: str
    message: str
    check: str | None
    design: dict[str, float]
    cost: float
    pf: float
    pf_low: float
    pf_high: float
    buffered_pf: float
    buffered_pf_low: float
    buffered_pf_high: float
    beta: float
    verified_pf: float
    verified_pf_low: float
    verified_pf_high: float
    verified_buffered_pf: float
    verified_buffered_pf_low: float
    verified_buffered_pf_high: float
    iterations: int
    passes: int
    evaluations: int
    gradient_evaluations: int
    seconds: float
    release: str = __version__
    active_bounds: dict[str, str]
    cut_set_shares: dict[str, float]
    modes: dict[str, dict[str, Any]] = field(default_factory=dict)
    governing_modes: list[str] = field(default_factory=list)
    design_point: dict[str, dict[str, float]] = field(default_factory=dict)
    importance_factor: dict[str, dict[str, float]] = field(default_factory=dict)
    partial_factor: dict[str, dict[str, float]] = field(default_factory=dict)
    first_order_beta: float = math.nan
    sensitivity: dict[str, Any] = field(default_factory=dict)
    cost_per_beta: float = math.nan
    tenfold_price: float = math.nan
    other_optima: list[dict[str, Any]] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    choice: dict[str, str] = field(default_factory=dict)
    is_proved: bool | None = None
    continuous_bound: float = math.nan
    cost_low: float = math.nan
    cost_high: float = math.nan
    dataset: xr.Dataset = field(compare=False)

    def __repr__(self) -> str:
        return result_text(self.dataset)

    def _repr_html_(self) -> str:
        return result_html(self.dataset)


def load_problem(
    source: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any] | None = None
) -> Problem:
    """A problem from a shipped name, a YAML file, or a dict of the same keys.

    A dict may hold frozen SciPy distributions, and functions in place of expressions or a model.
    `overrides` has dotted keys, as in `{"constants.L": 6}`. Returns a `Problem`, or raises
    `InputError`.
    """
    if isinstance(source, Mapping):
        document = Document(Path("problem"), plain_content(source))
    else:
        document = read_document(find_file("problem", os.fspath(source)))
    changes = {k: plain_content(v, (*k.split("."),)) for k, v in (overrides or {}).items()}
    return problem_from(document, changes)


def solve(
    problem: ProblemSource,
    method: str | Method = "auto",
    *,
    start: Mapping[str, Any] | None = None,
    options: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Result:
    """Find the cheapest design that meets the target, in this process, and check it.

    Returns a `Result`. A run that cannot finish does not raise, but has the status "failed".

    Arguments:
        problem: A `Problem`, or anything that `load_problem` takes.
        method: A method's name, "FILE.py:NAME", or a function marked with `optimizer`.
        start: The start design by variable, in place of the problem's. A vector takes a list, and a
            catalogue a row's name.
        options: The method's options, by name.
        settings: Top-level keys, such as `target`, `samples`, `confidence` and `seed`.
    """
    return _single_run(problem, method, start, options, settings)


def estimate_failure(
    problem: ProblemSource,
    method: str | Method = "estimate",
    *,
    design: Mapping[str, Any] | None = None,
    options: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Result:
    """Estimate the failure probability at `design`, which is the start design by default.

    Returns a `Result`. `method` must be an estimator; the other arguments are those of `solve`.
    """
    method = "estimate" if method == "auto" else method
    if method == "active_learning":
        options = {**(options or {}), "optimize": False}
    elif (found := find_method(method)).load().optimizes:
        raise InputError(
            f"method={found.label} chooses a design. Call solve(), or name an estimator."
        )
    return _single_run(problem, method, design, options, settings)


def run_study(
    *overrides: str | Mapping[str, Any],
    client: "Client | None" = None,
    progress: bool = True,
    report: bool = True,
    **settings: Any,
) -> xr.Dataset:
    """Run or resume a sweep, store it under `out`, and return its results as an xarray dataset.

    Arguments:
        overrides: The command's KEY=VALUE strings, or dicts of keys.
        client: A Dask client whose workers get the runs, in place of `cluster`.
        progress: False prints nothing while the study runs.
        report: False writes the store alone, and no table, figure or page.
        settings: More keys. Here and in a dict a list makes an axis, and problems and methods may
            be given as objects. A problem may also be a dict, as for `load_problem`. Problems of
            one name on an axis are labelled by what differs, as in "beam (constants.L=4)".
    """
    plan = make_plan(read_sweep(entries_from_python([*overrides, settings])))
    with Runner(client, quiet=not progress) as runner:
        dataset = runner.run(plan)
    if report:
        publish_study(dataset, plan.out, show=False)
    else:
        warn_of_errata(Study(dataset), plan.out)
    return dataset


def _single_run(
    problem: ProblemSource,
    method: str | Method,
    start: Mapping[str, Any] | None,
    options: Mapping[str, Any] | None,
    settings: Mapping[str, Any],
) -> Result:
    entries = {
        "problem": load_problem(problem) if isinstance(problem, Mapping) else problem,
        "method": method,
        **{f"method.{name}": value for name, value in (options or {}).items()},
        **{f"problem.design.{name}.start": value for name, value in (start or {}).items()},
        **entries_from_mapping(settings),
    }
    plan = make_plan(read_sweep(entries))
    if plan.axes or plan.settings.out or any(key.startswith("cluster") for key in entries):
        raise InputError(
            "axes, starts, repeats, out and cluster belong to a study. Call run_study()."
        )
    require_programs(plan)
    table = Table(layout_of(plan))
    table.put(plan.runs[0].key, execute(plan.runs[0], resources_of(plan)))
    dataset = table.dataset()
    (fields,) = run_objects(dataset, missing=math.nan)
    return Result(**fields, dataset=dataset)
