"""Voting gates: k-out-of-n systems whose combinations are too many to list.

At least k of n modes fail exactly where the k-th largest of their limit states is positive. That
order statistic is a further mode of the problem and a cut set by itself, and equals the max-min
over all combinations. Its gradient is that of the member that gives it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from rbo_dist.arrays import Floats, Indices
from rbo_dist.problem.expressions.operations import Operation


@dataclass(frozen=True)
class VotingGate:
    """The mode numbered `mode` fails where `at_least` of the modes `members` do."""

    mode: int
    at_least: int
    members: tuple[int, ...]

    def limit_state(self, modes: Floats) -> Floats:
        """From those of all modes, which run along the first axis."""
        return kth_largest([modes[member] for member in self.members], self.at_least)

    def governing(self, modes: Floats) -> Indices:
        """The member whose limit state is the gate's, at each sample of (modes, samples)."""
        members = np.array(self.members)
        own = modes[members]
        return np.asarray(members[np.argmax(own == kth_largest(own, self.at_least), axis=0)])


def kth_largest(values: Sequence[Any] | Floats, k: int) -> Floats:
    """Over the first axis. NaN wherever one of the values is."""
    rows = values if isinstance(values, np.ndarray) else np.array(np.broadcast_arrays(*values))
    # NumPy sorts short contiguous rows faster than it partitions them.
    ordered = np.moveaxis(rows, 0, -1).copy()
    ordered.sort()
    return np.where(np.isnan(ordered[..., -1]), np.nan, ordered[..., -k])[()]


@cache
def order_statistic(k: int) -> Operation:
    latest: list[tuple[Any, Any]] = [(None, None)]

    def partial(index: int, inputs: Sequence[Any], value: Any) -> Any:
        # Each input asks in turn, and finding the governing one takes a look at them all.
        known, governing = latest[0]
        if known is not value:
            governing = np.argmax(np.array(np.broadcast_arrays(*inputs)) == value, axis=0)
            latest[0] = value, governing
        return 1.0 * (governing == index)

    # Not costly, so that a tail's columns hold the members and not the gate alone.
    return Operation(f"largest {k}", lambda *own: kth_largest(own, k), partial, costly=False)
