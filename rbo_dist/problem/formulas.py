"""A problem's formulas, evaluated with plain NumPy.

Shapes: a design `x` is (design,), standard normals `u` are (random, samples), and limit states
are (modes, samples). Failure is a limit state above 0.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.errors import EvaluationError, dotted
from rbo_dist.problem.dependence import Dependence
from rbo_dist.problem.distributions.marginal import Marginal, Requirement
from rbo_dist.problem.expressions.graph import Graph

Known = dict[int, Any]


def as_rows(values: Sequence[Any], count: int) -> Floats:
    """Numbers, or arrays (count,), as one array (values, count)."""
    result = np.empty((len(values), count))
    for row, value in enumerate(values):
        result[row] = value
    return result


@dataclass(frozen=True, eq=False)
class Formulas:
    graph: Graph
    design: Mapping[str, int]
    # Of the random variables that some mode uses: independent normals, and values in user units.
    normals: Mapping[str, int]
    physical: Mapping[str, int]
    marginals: Mapping[str, Marginal]
    groups: Sequence[Dependence]
    modes: Mapping[str, int]
    # What the user's model is given, and the leaves that its answers fill.
    model_inputs: tuple[int, ...] = ()
    model_outputs: tuple[int, ...] = ()

    def with_model_inputs(self, nodes: Iterable[int]) -> list[int]:
        """`nodes`, and the model's inputs if they use an output: the graph has no such edge."""
        nodes = list(nodes)
        uses_model = not set(self.model_outputs).isdisjoint(self.graph.schedule(nodes))
        return [*nodes, *self.model_inputs] if uses_model else nodes

    def variables_in(self, modes: Iterable[int]) -> list[str]:
        """The random variables whose values the modes of these numbers use."""
        nodes = [*self.modes.values()]
        read = set(self.graph.schedule(self.with_model_inputs(nodes[mode] for mode in modes)))
        return [name for name, node in self.physical.items() if node in read]

    def discrete_in(self, modes: Iterable[int]) -> list[str]:
        """Those of them that are discrete, and so have no gradient."""
        discrete = {name for name, marginal in self.marginals.items() if marginal.is_discrete}
        return [name for name in self.variables_in(modes) if name in discrete] if discrete else []

    def at_design(self, x: Floats) -> Known:
        return dict(zip(self.design.values(), np.asarray(x, dtype=np.float64), strict=True))

    def at_point(self, x: Floats, u: Floats) -> Known:
        return self.at_design(x) | dict(zip(self.normals.values(), u, strict=True))

    def values(self, outputs: Sequence[int], known: Known, count: int) -> Floats:
        """An array (outputs, count)."""
        return as_rows(self.graph.evaluate(outputs, known), count)

    def limit_states(self, known: Known, count: int) -> Floats:
        return self.values([*self.modes.values()], known, count)

    def gradients(
        self, outputs: Sequence[int], known: Known, count: int, variables: Mapping[str, int]
    ) -> tuple[Floats, Floats]:
        """Values (outputs, count) and exact derivatives (outputs, count, variables)."""
        values, partials = self.graph.differentiate(outputs, known, list(variables.values()))
        result = np.empty((len(outputs), count))
        # The samples lie side by side, as they are computed and as the optimizers read them.
        gradients = np.zeros((len(outputs), len(variables), count)).transpose(0, 2, 1)
        for output, nonzero in enumerate(partials):
            result[output] = values[output]
            for variable, partial in nonzero.items():
                gradients[output, :, variable] = partial
        return result, gradients

    def of_design(self, x: Floats, nodes: Mapping[str, int]) -> tuple[Floats, Floats]:
        """Finite values (nodes,) and gradients (nodes, design) of formulas of the design alone."""
        values, gradients = self.gradients(list(nodes.values()), self.at_design(x), 1, self.design)
        self.require_finite(x, dict(zip(nodes, values, strict=True)))
        self.require_finite(
            x, {f"the gradient of {name}": row for name, row in zip(nodes, gradients, strict=True)}
        )
        return values[:, 0], gradients[:, 0]

    def require_finite(self, x: Floats, named: Mapping[str, Floats]) -> None:
        for name, values in named.items():
            if not np.isfinite(values).all():
                raise EvaluationError(
                    f"{name} is not a finite number at {self.describe(x)}. Narrow the design's "
                    "bounds or change the expression."
                )

    def check_parameters(self, x: Floats) -> None:
        """Raise if the design makes a distribution impossible. A spread of 0 is let through."""
        if not (needs := self._requirements_on_design):
            return
        values = self.graph.evaluate([need.node for need in needs], self.at_design(x))
        for need, value in zip(needs, values, strict=True):
            if not 0 <= value < np.inf:
                raise EvaluationError(
                    f"{dotted(need.key)}: {need.text}, which fails at {self.describe(x)}. "
                    "Narrow the design's bounds."
                )

    @cached_property
    def _requirements_on_design(self) -> list[Requirement]:
        needs = (need for marginal in self.marginals.values() for need in marginal.requirements)
        return [need for need in needs if self.graph.nodes[need.node].on_design]

    def describe(self, x: Floats, u: Floats | None = None) -> str:
        """A design, or a design and one sample (random,), in the user's names and units."""
        named = dict(zip(self.design, x, strict=True))
        if u is not None:
            values = self.values(list(self.physical.values()), self.at_point(x, u[:, None]), 1)
            named |= dict(zip(self.physical, values[:, 0], strict=True))
        return ", ".join(f"{name}={value:.6g}" for name, value in named.items())
