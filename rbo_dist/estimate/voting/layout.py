"""Which variables each member of a voting gate uses, and which of them are its own.

Members are peeled off from the last stage to the first: a member owns the variables that none of
those still left uses. Under a common load there is one stage, and with correlated strengths, whose
normals are mixed by a triangular factor, there is one for each member.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy  # loads scipy.sparse, which is slow to import, only on first use

from rbo_dist.arrays import Floats, Indices, Mask

# Entries of a unit normal below these are left out in turn, until most members own a variable.
_NEGLIGIBLE_ENTRIES = (1e-7, 0.02, 0.1, 0.3)
_MOST = 0.9  # of the members
_NEAR_OWNERS = 0.5  # of the members; with fewer, a tilt is not worth having


@dataclass(frozen=True, eq=False)
class Layout:
    """Planes are sparse: an array (entries, ...) has a number for each plane's each variable."""

    members: Indices  # (planes,), rising
    stages: Indices  # (members,); -1 for one that owns no variable
    planes: Indices  # (entries,)
    variables: Indices  # (entries,)
    is_own: Mask  # (entries,)
    size: int  # random variables

    @classmethod
    def of(cls, normals: Floats, members: Indices) -> "Layout | None":
        """From unit normals (planes, random). None unless most members own a variable."""
        tries = []
        for least in _NEGLIGIBLE_ENTRIES:
            uses = np.zeros((members[-1] + 1, normals.shape[1]), dtype=bool)
            np.logical_or.at(uses, members, np.abs(normals) > least)
            stages, owns = _peeled(uses)
            planes, variables = np.nonzero(uses[members])
            is_own = owns[members[planes], variables]
            tries.append(cls(members, stages, planes, variables, is_own, normals.shape[1]))
            if tries[-1].owners >= _MOST:
                return tries[-1]
        return next((own for own in tries if own.owners >= _NEAR_OWNERS), None)

    @property
    def owners(self) -> float:
        """The share of the members that own a variable."""
        return float(np.mean(self.stages >= 0))

    @cached_property
    def ranks(self) -> Indices:
        """Of each plane among its member's."""
        return np.arange(len(self.members)) - np.searchsorted(self.members, self.members)

    @cached_property
    def by_plane(self) -> Any:
        """The matrix that sums entries by plane."""
        return _summing(self.planes, len(self.members))

    @cached_property
    def by_variable(self) -> Any:
        return _summing(self.variables, self.size)

    @cached_property
    def by_member(self) -> Any:
        """The matrix that sums planes by member."""
        return _summing(self.members, len(self.stages))


def _summing(groups: Indices, count: int) -> Any:
    places = (groups, np.arange(len(groups)))
    return scipy.sparse.csr_array((np.ones(len(groups)), places), (count, len(groups)))


def _peeled(uses: Mask) -> tuple[Indices, Mask]:
    """Each member's stage, and the variables that it owns, from `uses` of (members, random)."""
    peels, owns = np.full(len(uses), -1), np.zeros_like(uses)
    left, users = uses.any(axis=1), uses.sum(axis=0)
    while left.any():
        alone = uses & np.reshape(left, (-1, 1)) & (users == 1)
        peeled = alone.sum(axis=1) > 0
        if peeled.any():
            peels[peeled], owns = peels.max() + 1, owns | alone
        else:  # as in a ring of neighbours; one member goes untilted, which may free the others
            peeled[np.argmax(left * uses.sum(axis=1))] = True
        left &= ~peeled
        users = users - uses[peeled].sum(axis=0)
    return np.where(peels < 0, -1, peels.max() - peels), owns
