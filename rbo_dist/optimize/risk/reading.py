"""What a search knows of the reliability at one design."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.problem.objective import LARGEST_INDEX


@dataclass(frozen=True, eq=False)
class Reading:
    """Indices (2 + targets,), and their gradients (2 + targets, design).

    The first belongs to the system's pf, and the second is the system's beta. Each further one is
    the margin by which an event meets its target, about in standard deviations.
    """

    values: Floats
    gradients: Floats

    @property
    def index(self) -> float:
        return float(self.values[0])

    @property
    def margins(self) -> Floats:
        return self.values[2:]

    @property
    def risks(self) -> dict[str, float]:
        return {"pf": float(special.ndtr(-min(self.index, LARGEST_INDEX))), "beta": self.values[1]}

    @property
    def risk_gradients(self) -> dict[str, Floats]:
        density = np.exp(-(self.index**2) / 2) / np.sqrt(2 * np.pi)
        return {"pf": -density * self.gradients[0], "beta": self.gradients[1]}
