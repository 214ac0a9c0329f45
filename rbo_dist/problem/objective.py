"""The objective: what an optimizer minimizes. It is a formula of the design, the cost."""

from dataclasses import dataclass

from rbo_dist.arrays import Floats
from rbo_dist.problem.formulas import Formulas


@dataclass(frozen=True, eq=False)
class Objective:
    formulas: Formulas
    node: int

    def value(self, x: Floats) -> float:
        values = self.formulas.values([self.node], self.formulas.at_design(x), 1)
        self.formulas.require_finite(x, {"the cost": values})
        return float(values[0, 0])

    def gradient(self, x: Floats) -> Floats:
        """Exact, (design,)."""
        return self.formulas.of_design(x, {"the cost": self.node})[1][0]
