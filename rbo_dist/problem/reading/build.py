"""From the content of a problem file to a checked Problem."""

import json
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.errors import EntryError, InputError, KeyPath
from rbo_dist.fields import declared_name
from rbo_dist.problem import dependence, entries
from rbo_dist.problem.catalogue import Catalogue
from rbo_dist.problem.data import Data
from rbo_dist.problem.design_space import Constraint, DesignSpace
from rbo_dist.problem.distributions.entry import read_marginal
from rbo_dist.problem.distributions.marginal import Marginal
from rbo_dist.problem.expressions.expression import Expression
from rbo_dist.problem.expressions.operations import NEGATE, TIE_FAILS
from rbo_dist.problem.expressions.vectors import elements
from rbo_dist.problem.formulas import Formulas
from rbo_dist.problem.means import Averaging
from rbo_dist.problem.problem import Problem
from rbo_dist.problem.reading.attached import ATTACHED, attach, has_catalogue
from rbo_dist.problem.reading.cost import means_in, names_in_cost_and_constraints, read_objective
from rbo_dist.problem.reading.cut_sets import read_cut_sets
from rbo_dist.problem.reading.design import Variable, read_design
from rbo_dist.problem.reading.fits import fitted_entries
from rbo_dist.problem.reading.model_section import read_model
from rbo_dist.problem.reading.model_vectors import with_scalars, without_sizes
from rbo_dist.problem.reading.scope import SECTIONS, Scope, named
from rbo_dist.problem.reading.vector_entries import dependence_by_element, levels_by_element
from rbo_dist.problem.target import TargetKind, read_events
from rbo_dist.simulator.user_model import UserModel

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
_NOTED = 20  # names in a note


def build_problem(content: Mapping[str, Any], folder: Path = Path()) -> Problem:
    """Raises EntryError for anything wrong in `content`, whose paths start from `folder`."""
    try:
        source = json.dumps(content, default=_plain)
    except (TypeError, ValueError) as error:
        raise InputError(f"a problem holds only numbers, text, lists and dicts: {error}") from None
    if (
        content.keys() & {"data", "model", ATTACHED}
        or has_catalogue(content)
        or fitted_entries(content)
    ):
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
    model, outputs = None, {}
    if "model" in attached:
        entry, sizes = without_sizes(content["model"])
        model = read_model(entry, attached["model"], [*(content.get("constants") or ())])
        outputs = {name: sizes.get(name) for name in model.outputs}
    catalogues = {name: Catalogue(**own) for name, own in attached.get("catalogues", {}).items()}
    scope = Scope(
        content, data.names if data else (), catalogues, outputs, model.inputs if model else ()
    )
    variables = read_design(scope)
    start = np.array([variable.start for variable in variables], dtype=np.float64)
    averaged = names_in_cost_and_constraints(content, scope)
    formulas, model = _read_formulas(content, scope, model, data, variables, averaged)
    _check_distributions(formulas, start)
    data = data if formulas.normals.keys() & scope.sections["data"].keys() else None
    used = {*formulas.normals, *(e for name in averaged for e in scope.elements(name))}
    modes = [*formulas.modes]
    vectors = _vectors_among(modes)
    formulas, cut_sets, gates = read_cut_sets(
        content.get("cut_sets"), formulas, vectors, scope.number, bool(model and model.costly)
    )
    counted = {mode for members in (*cut_sets, *(g.members for g in gates)) for mode in members}
    in_system = {name for mode, name in enumerate(modes) if mode in counted}
    objective = read_objective(content, scope, formulas)
    constraints = _read_constraints(content.get("constraints"), scope)
    varying = {name for name, marginal in formulas.marginals.items() if not marginal.is_fixed}
    problem = Problem(
        name=str(content.get("name") or "problem"),
        source=source,
        rebuild=_from_source,
        formulas=formulas,
        space=_space(formulas, variables, constraints),
        objective=objective,
        events=read_events(
            levels_by_element(content.get("target"), vectors), cut_sets, gates, modes, scope.number
        ),
        constants=scope.scalars(scope.sections["constants"]),
        notes=(
            *_note("In no cut set, so never a cause of failure", modes, in_system),
            *_note("Used by no failure mode", formulas.marginals, used),
            *_note("Used by no failure mode", scope.sections["data"], used),
            *_note("Without spread, so held fixed", formulas.marginals, varying),
            *attached.get("notes", ()),
            *attached.get("model", {}).get("notes", ()),
        ),
        data=data,
        model=model,
        means=means_in([own.node for own in (objective, *constraints) if own], scope),
    )
    if model and model.errors_are_failures and problem.target_kind == TargetKind.BUFFERED_PF:
        raise EntryError(
            ("model", "on_error"),
            "a buffered probability weighs how far each failure goes, which a point without an "
            "answer does not tell. Use a pf target, or let the model return a large value there.",
        )
    return problem


def _note(text: str, names: Collection[str], used: Collection[str]) -> list[str]:
    idle = [name for name in names if name not in used]
    more = f" and {len(idle) - _NOTED:,} more" * (len(idle) > _NOTED)
    return [f"{text}: {', '.join(idle[:_NOTED])}{more}."] if idle else []


def _space(
    formulas: Formulas, variables: Sequence[Variable], constraints: tuple[Constraint, ...]
) -> DesignSpace:
    rows = [(variable.lower, variable.upper, variable.start) for variable in variables]
    columns = np.array(rows, dtype=np.float64).reshape(-1, 3).T.copy()
    columns.flags.writeable = False  # the problem is shared among runs
    choices = {i: variable.choices for i, variable in enumerate(variables) if variable.choices}
    open_sides = tuple(
        (i, side)
        for i, variable in enumerate(variables)
        for side, is_open in zip((-1, 1), variable.is_open, strict=True)
        if is_open
    )
    return DesignSpace(
        formulas, columns[0], columns[1], columns[2], constraints, choices, open_sides
    )


def _vectors_among(names: Collection[str]) -> dict[str, list[str]]:
    vectors: dict[str, list[str]] = {}
    for name in (name for name in names if name != declared_name(name)):
        vectors.setdefault(declared_name(name), []).append(name)
    return vectors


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
    content: Mapping[str, Any],
    scope: Scope,
    model: UserModel | None,
    data: Data | None,
    variables: Sequence[Variable],
    averaged: set[str],
) -> tuple[Formulas, UserModel | None]:
    """With the model, unless only means use it."""
    graph, declared = scope.graph, scope.sections["random"]
    written = _read_modes(content.get("failure"))
    reached = scope.reached(written.values())
    # Unused variables come last, so that no used one is mixed from their normals.
    marginals = {
        element: marginal
        for name in sorted(declared, key=lambda name: name not in reached)
        for element, marginal in _read_marginals(name, scope).items()
    }
    with dependence_by_element(content, _vectors_among(marginals)) as scalar:
        groups = dependence.read_groups(scalar, marginals, scope.sections["data"], scope.number)
    normals = {name: graph.normal(name) for name in marginals}
    for group in groups:
        normals |= group.add_normals(graph)
    physical = {name: marginals[name].add_value(graph, normals[name]) for name in marginals}
    for name in declared:
        scope.bind(name, (physical[element] for element in scope.elements(name)))
    # A data variable takes the place of a normal, and stands for its own value.
    physical |= {name: graph.normal(name) for name in scope.sections["data"]}
    scope.nodes |= {name: physical[name] for name in scope.sections["data"]}
    scope.add_definitions()
    modes = {
        element: node
        for name, mode in written.items()
        for element, node in named(name, scope.add(mode, ("failure", name))).items()
    }
    model, inputs = with_scalars(model, scope) if model else (None, ())
    outputs = tuple(scope.scalars(scope.sections["model"]).values())
    design = scope.scalars(scope.sections["design"])
    stepping = frozenset(physical[n] for n, own in marginals.items() if own.has_moving_steps(graph))
    widths = dict(zip(design.values(), (v.upper - v.lower for v in variables), strict=True))
    scope.averaging = Averaging(graph, data, model, inputs, outputs, stepping, widths)
    scope.add_definitions()
    if not reached & scope.sections["model"].keys():
        model, inputs, outputs = None, (), ()
    # Of a vector, the modes may use only some elements.
    cone = set(graph.schedule([*modes.values(), *inputs]))
    used = [name for name in physical if declared_name(name) in reached]
    used = [name for name in used if name == declared_name(name) or graph.normal(name) in cone]
    formulas = Formulas(
        graph=graph,
        design=design,
        normals={name: graph.normal(name) for name in used},
        physical={name: physical[name] for name in used},
        marginals=marginals,
        groups=groups,
        modes=modes,
        model_inputs=inputs,
        model_outputs=outputs,
    )
    reached |= averaged
    if scope.sections["data"] and not reached & scope.sections["data"].keys():
        raise EntryError(("data", "columns"), "no failure mode uses one. Use one, or drop 'data'.")
    if scope.sections["model"] and not reached & scope.sections["model"].keys():
        raise EntryError(
            ("model", "outputs"), "no failure mode uses one. Use one, or drop 'model'."
        )
    if not used:
        raise EntryError(("failure",), "no mode uses a random variable. Add one under 'random'.")
    return formulas, model


def _read_marginals(name: str, scope: Scope) -> dict[str, Marginal]:
    """One for each element. A parameter is one number for all of them, or a vector."""
    key, size, marginals = ("random", name), scope.sizes.get(name), {}
    entry = entries.mapping(scope.sections["random"][name], key)
    entry = {parameter: value for parameter, value in entry.items() if parameter != "size"}
    read: dict[KeyPath, tuple[int, ...]] = {}
    for index, element in enumerate(scope.elements(name)):

        def parameter(value: Any, place: KeyPath, index: int = index) -> int:
            place = (*key, *place[len(key) + (size is not None) :])
            if (
                identity := (*place, id(value) if isinstance(value, list) else str(value))
            ) not in read:
                read[identity] = scope.parameters(value, place, size)
            return read[identity][index]

        own = key if size is None else (*key, index)
        marginals[element] = read_marginal(entry, own, scope.graph, parameter)
    return marginals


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
        graph, own = scope.graph, elements(scope.add_deterministic(holds, key))
        for index, node in enumerate(graph.apply(NEGATE, node) for node in own):
            shown = f"{text} (element {index})" if len(own) > 1 else text
            if not graph.nodes[node].on_design:
                raise EntryError(key, f"'{shown}' uses no design variable. Remove it.")
            constraints.append(Constraint(shown, node, sign == "==", graph.is_affine(node)))
    return tuple(constraints)
