"""Whether what a method returned can be stored. No method is trusted, not even a shipped one."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.errors import excerpt
from rbo_dist.fields import OF_SHIPPED_METHODS, RESERVED
from rbo_dist.method import Detail, Outcome, Status
from rbo_dist.problem.problem import Problem
from rbo_dist.sampling.probability import Estimate, Interval

# In widths of the bounds.
_OUTSIDE_BOUNDS = 1e-9  # less is a solver's rounding, and is clipped
_OUTSIDE_CONSTRAINTS = 1e-5  # SciPy's solvers come this close by default

# Every run of the study gets room for each detail, so a large one would fill the memory.
_MOST_NUMBERS = 1_000_000
_MOST_DIMENSIONS = 4
_LONGEST_NAME = 64  # it names a folder of the store
_STATUSES = [status.value for status in Status if status != Status.PENDING]


class InvalidOutcome(ValueError):
    """Its text continues the sentence "The method returned ..."."""


def validated(outcome: Any, problem: Problem, start: Floats, optimizes: bool) -> Outcome:
    """With a `Status`, an array or None for `x`, `estimates` for `pf`, and `Detail`s."""
    if not isinstance(outcome, Outcome):
        raise InvalidOutcome(f"{excerpt(outcome)}. Return rbo_dist.Outcome(status=...).")
    if not isinstance(outcome.status, str) or outcome.status not in _STATUSES:
        raise InvalidOutcome(
            f"the status {excerpt(outcome.status)}. Give one of: {', '.join(_STATUSES)}."
        )
    if not isinstance(outcome.message, str):
        raise InvalidOutcome(f"the message {excerpt(outcome.message)}. Give text.")
    status = Status(outcome.status)
    steps = 0 if outcome.iterations is None else _number(outcome.iterations, "iterations")
    if steps < 0 or steps != int(steps):
        raise InvalidOutcome(f"iterations={steps:g}. Give a whole number from 0.")
    if status == Status.FAILED:
        return Outcome(status=status, message=outcome.message)
    estimates = outcome.estimates or _estimates(outcome)
    if optimizes:
        x = _chosen_design(outcome.x, problem, status)
    elif outcome.x is not None and not np.array_equal(_array(outcome.x, "x"), start):
        raise InvalidOutcome(
            "an x other than job.start. An estimator evaluates that design: leave x out, or mark "
            "the function with @rbo_dist.optimizer."
        )
    elif status == Status.CONVERGED and not estimates:
        raise InvalidOutcome("the status converged without pf. An estimator must give pf.")
    else:
        x = start
    details, texts = _details(outcome.details, problem)
    message = " ".join([outcome.message, *texts]).strip().encode(errors="replace").decode()
    return replace(
        outcome, status=status, x=x, estimates=estimates, details=details, message=message
    )


def _chosen_design(given: Any, problem: Problem, status: Status) -> Floats | None:
    if given is None:
        if status == Status.CONVERGED:
            raise InvalidOutcome("the status converged without a design. Give it as x.")
        return None
    x, space, names = _array(given, "x"), problem.space, problem.design_names
    if x.shape != space.lower.shape:
        raise InvalidOutcome(
            f"a design of the shape {x.shape}. Give one number for each of [{', '.join(names)}], "
            f"in an array of the shape {space.lower.shape}."
        )
    for i in np.flatnonzero(~np.isfinite(x)):
        found = "NaN" if np.isnan(x[i]) else "infinite"
        raise InvalidOutcome(f"a design whose {names[i]} is {found}. Give finite numbers.")
    for i in np.flatnonzero(np.abs(x - space.clip(x)) > _OUTSIDE_BOUNDS * space.width):
        raise InvalidOutcome(
            f"{names[i]}={x[i]:.12g}, outside its bounds [{space.lower[i]:g}, {space.upper[i]:g}]. "
            "Keep the design between job.lower and job.upper."
        )
    for at in (at for at, choices in space.choices.items() if not choices.holds(x[at])):
        raise InvalidOutcome(
            f"{names[at]}={x[at]:.12g}, which is not among its values. Give one of job.choices."
        )
    x = space.rounded(x)
    if status == Status.CONVERGED:
        for i in np.flatnonzero(space.broken(x, _OUTSIDE_CONSTRAINTS)):
            raise InvalidOutcome(
                f"{space.describe(x)} as converged, which breaks the constraint "
                f"'{space.constraints[i].text}'. Keep job.constraints(x) at most 0."
            )
    return x


def _estimates(outcome: Outcome) -> list[Estimate]:
    given = {name: getattr(outcome, name) for name in ("pf", "pf_low", "pf_high")}
    numbers = {name: _number(value, name) for name, value in given.items() if value is not None}
    if not numbers:
        return []
    if "pf" not in numbers:
        raise InvalidOutcome("an interval without pf. Give pf too.")
    pf, low, high = (numbers.get(name, math.nan) for name in given)
    if not 0 <= pf <= 1:
        raise InvalidOutcome(f"pf={pf:g}. Give a probability from 0 to 1.")
    if low > pf or high < pf:
        raise InvalidOutcome(
            f"pf={pf:g} outside its interval, {low:g} to {high:g}. Give pf_low <= pf <= pf_high."
        )
    # A normal interval about a small probability reaches below 0.
    return [Estimate(Interval(pf, *np.clip([low, high], 0.0, 1.0).tolist()))]


def _details(given: Any, problem: Problem) -> tuple[dict[str, Detail], list[str]]:
    """The arrays, and a sentence for each text, which only the message can hold."""
    if not isinstance(given, Mapping | None):
        raise InvalidOutcome(f"the details {excerpt(given)}. Give a dict of names and numbers.")
    details, texts = {}, []
    for name, value in (given or {}).items():
        is_name = isinstance(name, str) and name.isidentifier() and not name.startswith("_")
        if not is_name or len(name) > _LONGEST_NAME:
            raise InvalidOutcome(
                f"a detail named {excerpt(name)}. Use up to {_LONGEST_NAME} letters, digits and "
                "underscores, beginning with a letter."
            )
        is_shipped = isinstance(value, Detail)
        # Some file systems ignore case.
        if name.lower() in RESERVED or (name.lower() in OF_SHIPPED_METHODS and not is_shipped):
            raise InvalidOutcome(
                f"a detail named '{name}', which would hide a field of the store. Rename it, as in "
                f"'own_{name}'."
            )
        if is_shipped:
            details[name] = value
        elif isinstance(value, str):
            texts.append(f"{name}: {value.rstrip('.')}.")
        elif value is not None and (values := _array(value, f"the detail '{name}'")).size:
            details[name] = Detail(_dims(name, values, problem), values)
    return details, texts


def _dims(name: str, values: Floats, problem: Problem) -> tuple[str, ...]:
    if values.size > _MOST_NUMBERS or values.ndim > _MOST_DIMENSIONS:
        raise InvalidOutcome(
            f"the detail '{name}' of the shape {values.shape}. Keep to {_MOST_NUMBERS:,} numbers "
            f"in {_MOST_DIMENSIONS} dimensions, or write it to a file."
        )
    # With a dot, no detail can have a dimension's name.
    own = tuple(f"{name}.{axis}" for axis in range(values.ndim))
    row = {"history_cost": (), "history_design": (len(problem.design_names),)}.get(name)
    if row is not None:
        if not values.ndim or values.shape[1:] != row:
            wanted = "one design" if row else "one number"
            raise InvalidOutcome(
                f"'{name}' of the shape {values.shape}. Give {wanted} for each iteration."
            )
        return ("iteration", "variable")[: values.ndim]
    return ("iteration", *own[1:]) if name.startswith("history_") and own else own


def _array(value: Any, what: str) -> Floats:
    try:
        array = np.ma.filled(value, np.nan) if np.ma.is_masked(value) else np.asarray(value)
    except (ValueError, TypeError):  # rows of unequal length
        array = np.array(None)
    if array.dtype.kind not in "fiub":
        raise InvalidOutcome(f"{excerpt(value)} for {what}. Give numbers, in rows of equal length.")
    return array.astype(np.float64)


def _number(value: Any, what: str) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InvalidOutcome(f"{what}={excerpt(value)}. Give one number.")
    if not math.isfinite(value):
        found = "NaN" if math.isnan(value) else "infinity"
        raise InvalidOutcome(f"{found} for {what}. Give a finite number, or leave it out.")
    return float(value)
