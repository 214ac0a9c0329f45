"""A problem as methods see it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.problem.data import Data
from rbo_dist.problem.design_space import Constraint, DesignSpace
from rbo_dist.problem.formulas import Formulas
from rbo_dist.problem.means import Mean
from rbo_dist.problem.objective import Objective, risks_of
from rbo_dist.problem.target import Event, Target, TargetKind
from rbo_dist.problem.voting import VotingGate
from rbo_dist.simulator.user_model import UserModel


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A checked problem. Make one with `load_problem`; printing it shows how it was understood."""

    name: str
    # The problem file's content as JSON, from which `rebuild` makes this object again.
    source: str
    rebuild: Callable[[str], "Problem"]
    formulas: Formulas
    space: DesignSpace
    objective: Objective | None
    events: tuple[Event, ...]
    # Things that are allowed but may be slips, such as a mode in no cut set.
    notes: tuple[str, ...]
    constants: Mapping[str, int]  # their nodes
    data: Data | None = None
    model: UserModel | None = None
    is_branched: bool = False  # whether its modes are another problem's smooth branches
    # Those of the cost and the constraints, by their nodes. If only they use the file's data or its
    # model, then `data` or `model` above is None.
    means: Mapping[int, Mean] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        # Workers rebuild it from the text, and so share one copy among all their runs.
        return self.rebuild, (self.source,)

    def __repr__(self) -> str:
        return (
            f"<Problem {self.name}: {len(self.design_names)} design and {len(self.random_names)} "
            f"random variables, {len(self.mode_names)} failure modes>"
        )

    @property
    def lower(self) -> Floats:
        """The design's lower bounds."""
        return self.space.lower

    @property
    def upper(self) -> Floats:
        """The design's upper bounds."""
        return self.space.upper

    @property
    def start(self) -> Floats:
        """The start design."""
        return self.space.start

    @property
    def constraints(self) -> tuple[Constraint, ...]:
        return self.space.constraints

    @property
    def cost_node(self) -> int | None:
        return self.objective.node if self.objective else None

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
        holder = next((mean.over for mean in self.means.values()), self)
        own = holder.model.attachments if holder.model else ()
        return (*own, holder.data.digest) if holder.data else own

    @property
    def has_risk_cost(self) -> bool:
        """Whether the cost uses the system's `pf` or `beta`."""
        return bool(self.objective and self.objective.risk_nodes)

    @property
    def design_names(self) -> tuple[str, ...]:
        """The design variables, in the order of every design array."""
        return tuple(self.formulas.design)

    @property
    def random_names(self) -> tuple[str, ...]:
        """The random variables that some mode uses, in the order of the standard normals `u`."""
        return tuple(self.formulas.normals)

    @property
    def mode_names(self) -> tuple[str, ...]:
        """The failure modes."""
        return tuple(self.formulas.modes)

    @property
    def cut_sets(self) -> list[tuple[int, ...]]:
        """Of all events, one after another."""
        return [members for event in self.events for members in event.cut_sets]

    @property
    def gates(self) -> list[VotingGate]:
        """The `at_least` entries whose combinations are not listed among the cut sets."""
        return [g for event in self.events for g in event.gates if (g.mode,) in event.cut_sets]

    @cached_property
    def counted_modes(self) -> list[int]:
        """Those that are in some cut set or gate."""
        groups = (*self.cut_sets, *(gate.members for gate in self.gates))
        return sorted({mode for members in groups for mode in members})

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

    def cost(self, x: Floats, pf: float | None = None) -> float:
        """The cost of a design, an array in the order of `design_names`. NaN without a cost.

        A cost that uses `pf` or `beta` needs `pf`, and takes its index for `beta`.
        """
        risks = None if pf is None else risks_of(pf)
        return self.objective.value(x, risks) if self.objective else np.nan

    def cost_gradient(self, x: Floats) -> Floats:
        assert self.objective is not None
        return self.objective.gradient(x)

    def constraint_values(self, x: Floats) -> tuple[Floats, Floats]:
        return self.space.constraint_values(x)

    def physical(self, x: Floats, u: Floats) -> Floats:
        """The random variables in the user's units, shaped like `u`."""
        nodes = list(self.formulas.physical.values())
        return self.formulas.values(nodes, self.formulas.at_point(x, u), u.shape[1])
