"""Splits a problem's graph by how often each part must be computed.

- columns: per sample and free of the design, such as the normals and their logarithms. They are
  computed once per sample set, and cached.
- scalars: free of the samples. They are computed once per pass and handed to the compiled code
  as numbers, which is why a new design or constant never recompiles.
- live columns: per sample and design, through a function that is left to NumPy or SciPy.
- steps: all the rest, which is compiled.
"""

import hashlib
from dataclasses import dataclass
from functools import lru_cache

from rbo_dist.problem.expressions.graph import Graph
from rbo_dist.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class Stages:
    columns: tuple[int, ...]
    scalars: tuple[int, ...]
    live_columns: tuple[int, ...]
    steps: tuple[int, ...]
    # Equal for problems whose columns are equal, so that they share cached samples.
    columns_digest: str


@lru_cache(maxsize=256)
def stages_of(problem: Problem) -> Stages:
    graph = problem.formulas.graph
    modes = (*problem.formulas.modes.values(), *problem.formulas.model_inputs)
    everything = graph.schedule(modes)
    per_sample = [node for node in everything if graph.nodes[node].on_sample]
    fixed = {
        node
        for node in per_sample
        if not graph.nodes[node].on_design and graph.nodes[node].operation.costly
    }
    columns = tuple(sorted(_frontier(graph, modes, fixed)))
    uncompiled = {node for node in per_sample if graph.nodes[node].operation.code is None} - fixed
    scalars = set(everything) - set(per_sample)
    given = fixed | uncompiled | scalars
    return Stages(
        columns=columns,
        scalars=_frontier(graph, modes, scalars, given),
        live_columns=_frontier(graph, modes, uncompiled, given),
        steps=tuple(graph.schedule(modes, given)),
        columns_digest=_digest(graph, columns, problem.random_names),
    )


def _frontier(
    graph: Graph, outputs: tuple[int, ...], among: set[int], given: set[int] | None = None
) -> tuple[int, ...]:
    """The nodes of `among` that are read when `outputs` are computed from `given`.

    In the order of reading: that of the graph shifts when a constant happens to equal a number.
    """
    computed = graph.schedule(outputs, among if given is None else given)
    read = [*(source for node in computed for source in graph.nodes[node].inputs), *outputs]
    return tuple(dict.fromkeys(node for node in read if node in among))


def _digest(graph: Graph, columns: tuple[int, ...], random_names: tuple[str, ...]) -> str:
    position = {node: index for index, node in enumerate(graph.schedule(columns))}
    recipe = [
        (graph.nodes[node].operation.name, [position[i] for i in graph.nodes[node].inputs])
        for node in position
    ]
    text = repr((random_names, recipe, [position[node] for node in columns]))
    return hashlib.sha256(text.encode()).hexdigest()
