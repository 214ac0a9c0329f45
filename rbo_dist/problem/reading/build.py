"""From the content of a problem file to a checked Problem."""

import json
from collections.abc import Collection, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.errors import EntryError, InputError
from rbo_dist.problem import dependence, entries
from rbo_dist.problem.data import Data
from rbo_dist.problem.design_space import Constraint, DesignSpace
from rbo_dist.problem.distributions.entry import read_marginal
from rbo_dist.problem.expressions.expression import Expression
from rbo_dist.problem.expressions.operations import NEGATE, TIE_FAILS
from rbo_dist.problem.formulas import Formulas
from rbo_dist.problem.objective import Objective
from rbo_dist.problem.problem import Problem
from rbo_dist.problem.reading.attached import ATTACHED, attach
from rbo_dist.problem.reading.fits import fitted_entries
from rbo_dist.problem.reading.model_section import read_model
from rbo_dist.problem.reading.scope import SECTIONS, Scope
from rbo_dist.problem.target import TargetKind, read_cut_sets, read_events

KEYS = (
    "name",
    "description",
    *SECTIONS,
    "data",
    "model",
    *dependence.READERS,
    "cost",
    "constraints",
    "failure",
    "cut_sets",
    "target",
)


def build_problem(content: Mapping[str, Any], folder: Path = Path()) -> Problem:
    """Raises EntryError for anything wrong in `content`, whose paths start from `folder`."""
    try:
        source = json.dumps(content, default=_plain)
    except (TypeError, ValueError) as error:
        raise InputError(f"a problem holds only numbers, text, lists and dicts: {error}") from None
    if content.keys() & {"data", "model", ATTACHED} or fitted_entries(content):
        entries.mapping({key: content[key] for key in content if key != ATTACHED}, (), KEYS)
        source = json.dumps(attach(json.loads(source), folder))
    return _from_source(source)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"found a {type(value).__name__}")


@lru_cache(maxsize=256)
def _from_source(source: str) -> Problem:
    content = json.loads(source)
    attached = content.pop(ATTACHED, {})
    entries.mapping(content, (), KEYS)
    data = Data.of(attached["data"]) if "data" in attached else None
    model = None
    if "model" in attached:
        model = read_model(content["model"], attached["model"], [*(content.get("constants") or ())])
    scope = Scope(content, data.names if data else (), model)
    lower, upper, start = _read_design(scope)
    modes = _read_modes(content.get("failure"))
    cut_sets = read_cut_sets(content.get("cut_sets"), list(modes))
    in_system = {list(modes)[mode] for members in cut_sets for mode in members}
    formulas = _read_formulas(content, scope, modes, start)
    cost = scope.parameter(content["cost"], ("cost",)) if "cost" in content else None
    constraints = _read_constraints(content.get("constraints"), scope)
    varying = {name for name, marginal in formulas.marginals.items() if not marginal.is_fixed}
    problem = Problem(
        name=str(content.get("name") or "problem"),
        source=source,
        rebuild=_from_source,
        formulas=formulas,
        space=DesignSpace(formulas, lower, upper, start, constraints),
        objective=None if cost is None else Objective(formulas, cost),
        events=read_events(content.get("target"), cut_sets, list(modes), scope.number),
        notes=(
            *_note("In no cut set, so never a cause of failure", modes, in_system),
            *_note("Used by no failure mode", scope.sections["random"], formulas.normals),
            *_note("Used by no failure mode", scope.sections["data"], formulas.normals),
            *_note("Without spread, so held fixed", formulas.marginals, varying),
            *attached.get("notes", ()),
            *attached.get("model", {}).get("notes", ()),
        ),
        data=data,
        model=model,
    )
    if model and model.errors_are_failures and problem.target_kind == TargetKind.BUFFERED_PF:
        raise EntryError(
            ("model", "on_error"),
            "a buffered probability weighs how far each failure goes, which a point without an "
            "answer does not tell. Use a pf target, or let the model return a large value there.",
        )
    for bound in (lower, upper, start):
        bound.flags.writeable = False  # the problem is shared among runs
    return problem


def _note(text: str, names: Collection[str], used: Collection[str]) -> list[str]:
    idle = [name for name in names if name not in used]
    return [f"{text}: {', '.join(idle)}."] if idle else []


def _read_design(scope: Scope) -> tuple[Floats, Floats, Floats]:
    rows = []
    for name, entry in scope.sections["design"].items():
        key = ("design", name)
        if isinstance(entry, int | float):
            raise EntryError(
                key,
                "a design variable needs bounds, as in {bounds: [1, 5]}. To evaluate or start at "
                f"{entry:g}, give problem.design.{name}.start={entry:g}.",
            )
        entry = entries.mapping(entry, key, ("bounds", "start"))
        bounds = entries.sequence(entry.get("bounds"), (*key, "bounds"), "[1, 5]", length=2)
        lower, upper = (scope.number(bound, (*key, "bounds")) for bound in bounds)
        if not lower < upper:
            raise EntryError(
                (*key, "bounds"),
                f"the lower bound {lower:g} must be below the upper {upper:g}. Swap them, or make "
                f"{name} a constant.",
            )
        start = (lower + upper) / 2
        if entry.get("start") is not None:
            start = scope.number(entry["start"], (*key, "start"))
        rows.append((lower, upper, checked_start(name, start, lower, upper)))
    lowers, uppers, starts = np.array(rows, dtype=np.float64).reshape(-1, 3).T.copy()
    return lowers, uppers, starts


def checked_start(name: str, start: float, lower: float, upper: float) -> float:
    # The last value of a range(...) may pass its bound by a rounding error.
    slack = 1e-12 * (upper - lower)
    if not lower - slack <= start <= upper + slack:
        raise EntryError(
            ("design", name, "start"),
            f"{start:g} is outside the bounds [{lower:g}, {upper:g}]. Move it, or widen them.",
        )
    return min(max(start, lower), upper)


def _read_modes(entry: Any) -> dict[str, Expression]:
    modes = {}
    for name, text in entries.mapping(entry, ("failure",)).items():
        margin, sign = entries.relation(text, ("failure", name))
        if sign == "==":
            raise EntryError(("failure", name), "write a failure with '<' or '>', not '=='.")
        modes[name] = Expression((*margin.steps, (TIE_FAILS, 1))) if "=" in sign else margin
    if not modes:
        raise EntryError(("failure",), "add at least one mode, such as 'breaks: load > strength'.")
    return modes


def _read_formulas(
    content: Mapping[str, Any], scope: Scope, modes: Mapping[str, Expression], start: Floats
) -> Formulas:
    graph, declared = scope.graph, scope.sections["random"]
    reached = scope.reached(modes.values())
    used = [name for name in declared if name in reached]
    # Unused variables come last, so that no used one is mixed from their normals.
    marginals = {
        name: read_marginal(declared[name], ("random", name), graph, scope.parameter)
        for name in sorted(declared, key=lambda name: name not in reached)
    }
    groups = dependence.read_groups(content, marginals, scope.sections["data"], scope.number)
    normals = {name: graph.normal(name) for name in marginals}
    for group in groups:
        normals |= group.add_normals(graph)
    scope.nodes |= {name: marginals[name].add_value(graph, normals[name]) for name in marginals}
    # A data variable takes the place of a normal, and stands for its own value.
    scope.nodes |= {name: graph.normal(name) for name in scope.sections["data"]}
    used += [name for name in scope.sections["data"] if name in reached]
    scope.add_definitions()
    formulas = Formulas(
        graph=graph,
        design={name: scope.nodes[name] for name in scope.sections["design"]},
        normals={name: graph.normal(name) for name in used},
        physical={name: scope.nodes[name] for name in used},
        marginals=marginals,
        groups=groups,
        modes={name: scope.add(mode, ("failure", name)) for name, mode in modes.items()},
        model_inputs=tuple(scope.nodes[name] for name in scope.model_inputs),
        model_outputs=tuple(scope.nodes[name] for name in scope.sections["model"]),
    )
    if scope.sections["data"] and not reached & scope.sections["data"].keys():
        raise EntryError(("data", "columns"), "no failure mode uses one. Use one, or drop 'data'.")
    if scope.sections["model"] and not reached & scope.sections["model"].keys():
        raise EntryError(
            ("model", "outputs"), "no failure mode uses one. Use one, or drop 'model'."
        )
    if not used:
        raise EntryError(("failure",), "no mode uses a random variable. Add one under 'random'.")
    _check_distributions(formulas, start)
    return formulas


def _check_distributions(formulas: Formulas, start: Floats) -> None:
    graph, known = formulas.graph, formulas.at_design(start)
    for marginal in formulas.marginals.values():
        for need in marginal.requirements:
            (value,) = graph.evaluate([need.node], known)
            if not (0 < value < np.inf or (value == 0 and need.allows_zero)):
                place = f" at {formulas.describe(start)}" * graph.nodes[need.node].on_design
                raise EntryError(need.key, f"{need.text}{place}.")
    for group in formulas.groups:
        group.check(graph, known)


def _read_constraints(entry: Any, scope: Scope) -> tuple[Constraint, ...]:
    constraints = []
    for row, text in enumerate(entries.sequence(entry, ("constraints",), "[b <= 2*h]")):
        key = ("constraints", row)
        holds, sign = entries.relation(text, key)
        node = scope.graph.apply(NEGATE, scope.add_deterministic(holds, key))
        if not scope.graph.nodes[node].on_design:
            raise EntryError(key, f"'{text}' uses no design variable. Remove it.")
        constraints.append(Constraint(text, node, sign == "==", scope.graph.is_affine(node)))
    return tuple(constraints)
