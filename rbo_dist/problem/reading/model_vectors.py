"""A model's inputs and outputs as scalars, where the problem has vectors or catalogues."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from rbo_dist.errors import EntryError
from rbo_dist.fields import declared_name, element_names
from rbo_dist.problem import entries
from rbo_dist.problem.expressions.vectors import size_of
from rbo_dist.problem.reading.scope import Scope, named
from rbo_dist.simulator.arguments import Layout
from rbo_dist.simulator.program import Program
from rbo_dist.simulator.user_model import UserModel


def without_sizes(entry: Any) -> tuple[Any, dict[str, Any]]:
    """A `model` section with plain outputs, and the size of each output that is a vector."""
    outputs = entry.get("outputs") if isinstance(entry, dict) and "python" in entry else None
    if not isinstance(outputs, dict):
        return entry, {}
    sizes = {
        name: entries.mapping(own, ("model", "outputs", name), ("size",)).get("size")
        for name, own in outputs.items()
        if isinstance(own, dict)
    }
    return entry | {"outputs": outputs | {name: name for name in sizes}}, sizes


def with_scalars(model: UserModel, scope: Scope) -> tuple[UserModel, tuple[int, ...]]:
    """The model, and the node of each of its inputs."""
    has_template = isinstance(model.code, Program) and model.code.template is not None
    layouts: dict[str, Layout] = {}
    nodes: dict[str, int] = {}

    def add(name: str) -> str | list[str]:
        nodes.update(own := named(name, value := scope.model_input(name)))
        if has_template and size_of(value) is not None:
            reason = f"{name} is a vector. Give each element a field, as in {{{{{name}[0]}}}}."
            raise EntryError(("model", "template"), reason)
        return name if size_of(value) is None else [*own]

    for name in model.inputs:
        if name in scope.catalogues and not has_template:
            layouts[name] = {c: add(f"{name}.{c}") for c in scope.catalogues[name].columns}
        else:
            layouts[name] = add(name)
    outputs = dict(_outputs(model.outputs, scope))
    if tuple(nodes) == model.inputs and outputs == model.outputs:
        layouts = {}
    rows = {n: scope.catalogues[declared_name(n)].names for n in nodes if _is_row(n, scope)}
    constants = frozenset(n for n in nodes if declared_name(n) in scope.sections["constants"])
    model = replace(model, inputs=tuple(nodes), outputs=outputs, constants=constants)
    if layouts or rows:
        meaning = json.dumps([model.digest, layouts, outputs, rows])
        digest = hashlib.sha256(meaning.encode()).hexdigest()[:24]
        model = replace(model, digest=digest, layouts=layouts)
    if rows and isinstance(model.code, Program):
        model = replace(model, code=replace(model.code, choices=rows))
    return model, tuple(nodes.values())


def _is_row(name: str, scope: Scope) -> bool:
    return "." not in name and declared_name(name) in scope.catalogues


def _outputs(keys: Mapping[str, str], scope: Scope) -> Iterator[tuple[str, str]]:
    for name, key in keys.items():
        size = scope.sizes[name]
        yield from zip(element_names(name, size), element_names(key, size), strict=True)
