"""The linearized system at each sample of a working set, and sums of its gradients."""

import numpy as np

from rbo_dist.arrays import Floats, Indices
from rbo_dist.numerics.stand_ins import stand_in_for

Sparse = tuple[Indices, Indices, Floats]  # the arrays of SparseGradients, for compiled code


@stand_in_for("rbo_dist.optimize.tail_sqp.tail_loops:gradient_sums")
def gradient_sums(
    gradients: Sparse, size: int, modes: Indices, samples: Indices, shares: Floats, groups: Indices
) -> Floats:
    """The samples' gradients times their shares, summed within each group: (groups, design)."""
    starts, variables, derivatives = gradients
    counts = np.diff(starts)[modes]
    own = np.repeat(np.arange(len(samples)), counts)  # the sample of each term
    entries = (starts[modes + 1] - np.cumsum(counts))[own] + np.arange(len(own))
    sums = np.zeros((groups.max() + 1, size))
    with np.errstate(over="ignore", invalid="ignore"):  # derivatives may be infinite
        terms = shares[own] * derivatives[entries, samples[own]]
        np.add.at(sums, (groups[own], variables[entries]), terms)
    return sums


@stand_in_for("rbo_dist.optimize.tail_sqp.tail_loops:govern")
def govern(
    values: Floats, gradients: Sparse, step: Floats, members: Indices, ends: Indices
) -> tuple[Floats, Indices, Indices]:
    """The system's limit state after `step` at each sample, and the mode and cut set that give it.

    Among equals the first governs.
    """
    starts, variables, derivatives = gradients
    linear, every = values.copy(), np.arange(values.shape[1])
    owners = np.repeat(np.arange(len(values)), np.diff(starts))
    with np.errstate(over="ignore", invalid="ignore"):
        for entry in np.flatnonzero(step[variables]):
            linear[owners[entry]] += derivatives[entry] * step[variables[entry]]
    linear[np.isnan(linear)] = np.inf
    weakest = np.array([own[linear[own].argmin(axis=0)] for own in np.split(members, ends[:-1])])
    least = linear[weakest, every]
    cut_sets = least.argmax(axis=0)
    return least[cut_sets, every], weakest[cut_sets, every], cut_sets
