"""A problem as methods see it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.errors import EvaluationError
from rbo_dist.problem.data import Data
from rbo_dist.problem.formulas import Formulas
from rbo_dist.problem.target import Event, Target, TargetKind
from rbo_dist.simulator.user_model import UserModel


@dataclass(frozen=True)
class Constraint:
    """A deterministic limit on the design: its value must be at most 0, or equal to 0."""

    text: str
    node: int
    is_equality: bool
    is_linear: bool


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A checked problem. Make one with `load_problem`."""

    name: str
    # The problem file's content as JSON, from which `rebuild` makes this object again.
    source: str
    rebuild: Callable[[str], "Problem"]
    formulas: Formulas
    lower: Floats
    upper: Floats
    start: Floats
    cost_node: int | None
    constraints: tuple[Constraint, ...]
    events: tuple[Event, ...]
    # Things that are allowed but may be slips, such as a mode in no cut set.
    notes: tuple[str, ...]
    data: Data | None = None
    model: UserModel | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        # Workers rebuild it from the text, and so share one copy among all their runs.
        return self.rebuild, (self.source,)

    def __repr__(self) -> str:
        return (
            f"<Problem {self.name}: {len(self.design_names)} design and {len(self.random_names)} "
            f"random variables, {len(self.mode_names)} failure modes>"
        )

    @property
    def has_data(self) -> bool:
        """Whether some rows of `u` hold values from a table, and not standard normals."""
        return self.data is not None

    @property
    def is_costly(self) -> bool:
        """Whether each point is a call that is worth saving."""
        return self.model is not None and self.model.costly

    @property
    def attachments(self) -> tuple[str, ...]:
        """The digests of what a process needs beside `source` to evaluate the problem."""
        own = self.model.attachments if self.model else ()
        return (*own, self.data.digest) if self.data else own

    @property
    def design_names(self) -> tuple[str, ...]:
        return tuple(self.formulas.design)

    @property
    def random_names(self) -> tuple[str, ...]:
        """The random variables that some mode uses: the rows of `u`."""
        return tuple(self.formulas.normals)

    @property
    def mode_names(self) -> tuple[str, ...]:
        return tuple(self.formulas.modes)

    @property
    def targets(self) -> tuple[Target, ...]:
        """One per event, or none."""
        return tuple(event.target for event in self.events if event.target)

    @property
    def target_kind(self) -> TargetKind | None:
        return self.targets[0].kind if self.targets else None

    @property
    def may_scale_modes(self) -> bool:
        """Whether modes share a target that, unlike a buffered one, ignores their units."""
        shared = len(self.events) == 1 and len(self.mode_names) > 1
        return shared and self.target_kind in (TargetKind.PF, TargetKind.BETA)

    def middle(self) -> Floats:
        """One point, (random, 1): random variables at their medians, and data at its means."""
        data = self.data
        means = dict(zip(data.names, data.overview()[:, 1], strict=True)) if data else {}
        return np.array([[means.get(name, 0.0)] for name in self.random_names])

    def cost(self, x: Floats) -> float:
        if self.cost_node is None:
            return np.nan
        values = self.formulas.values([self.cost_node], self.formulas.at_design(x), 1)
        self._require_finite(x, {"the cost": values})
        return float(values[0, 0])

    def cost_gradient(self, x: Floats) -> Floats:
        assert self.cost_node is not None
        return self._with_gradients(x, {"the cost": self.cost_node})[1][0]

    def constraint_values(self, x: Floats) -> tuple[Floats, Floats]:
        """Values (constraints,) and their Jacobian (constraints, design)."""
        nodes = {f"constraint {i + 1}, {c.text},": c.node for i, c in enumerate(self.constraints)}
        return self._with_gradients(x, nodes)

    def physical(self, x: Floats, u: Floats) -> Floats:
        """The random variables in the user's units, shaped like `u`."""
        nodes = list(self.formulas.physical.values())
        return self.formulas.values(nodes, self.formulas.at_point(x, u), u.shape[1])

    def _with_gradients(self, x: Floats, nodes: Mapping[str, int]) -> tuple[Floats, Floats]:
        formulas = self.formulas
        values, gradients = formulas.gradients(
            list(nodes.values()), formulas.at_design(x), 1, formulas.design
        )
        self._require_finite(x, dict(zip(nodes, values, strict=True)))
        self._require_finite(
            x, {f"the gradient of {name}": row for name, row in zip(nodes, gradients, strict=True)}
        )
        return values[:, 0], gradients[:, 0]

    def _require_finite(self, x: Floats, named: Mapping[str, Floats]) -> None:
        for name, values in named.items():
            if not np.isfinite(values).all():
                raise EvaluationError(
                    f"{name} is not a finite number at {self.formulas.describe(x)}. "
                    "Narrow the design's bounds or change the expression."
                )
