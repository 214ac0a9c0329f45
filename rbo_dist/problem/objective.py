"""The objective: what an optimizer minimizes.

The cost is a formula of the design. It may hold means, which are operations of the graph, and the
system's `pf` and `beta`, which are leaves whose values the caller must give.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.errors import EvaluationError
from rbo_dist.problem.formulas import Formulas, Known

Risks = Mapping[str, float]  # the values of "pf" and "beta"
LARGEST_INDEX = 37.0  # a smaller probability underflows


def risks_of(pf: float) -> dict[str, float]:
    """With the index of `pf` for beta."""
    return {"pf": pf, "beta": float(np.clip(-special.ndtri(pf), -LARGEST_INDEX, LARGEST_INDEX))}


@dataclass(frozen=True, eq=False)
class Objective:
    formulas: Formulas
    node: int
    risk_nodes: Mapping[str, int] = field(default_factory=dict)  # of those that the cost uses

    def value(self, x: Floats, risks: Risks | None = None) -> float:
        values = self.formulas.values([self.node], self.known(x, risks), 1)
        self.formulas.require_finite(x, {"the cost": values})
        return float(values[0, 0])

    def gradient(self, x: Floats) -> Floats:
        """Exact, (design,)."""
        return self.linearized(x, None)[1]

    def linearized(self, x: Floats, risks: Risks | None) -> tuple[float, Floats, dict[str, float]]:
        """The cost, its gradient by the design at fixed risks, and its derivative by each risk."""
        formulas, known = self.formulas, self.known(x, risks)
        variables = {**formulas.design, **self.risk_nodes}
        values, gradients = formulas.gradients([self.node], known, 1, variables)
        formulas.require_finite(x, {"the cost": values, "the gradient of the cost": gradients})
        by_design, by_risk = gradients[0, 0, : len(x)], gradients[0, 0, len(x) :]
        return float(values[0, 0]), by_design, dict(zip(self.risk_nodes, by_risk, strict=True))

    def known(self, x: Floats, risks: Risks | None) -> Known:
        if missing := [name for name in self.risk_nodes if name not in (risks or {})]:
            raise EvaluationError(
                f"the cost uses {missing[0]}, which a design alone does not give. Pass its "
                "failure probability too, as in cost(x, pf=1e-4)."
            )
        given = {node: np.float64((risks or {})[name]) for name, node in self.risk_nodes.items()}
        return self.formulas.at_design(x) | given
