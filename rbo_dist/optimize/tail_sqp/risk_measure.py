"""A target as a constraint: a weighted mean of the worst limit states must not be positive.

    sum(shares * g) <= 0, with shares (samples,) that follow the ranks of g and sum to 1.

For a buffered target that mean is the superquantile (CVaR). For a conventional one it is taken
around the quantile, with a triangular kernel, since the quantile itself has the gradient of a
single sample.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbo_dist.arrays import Floats, Indices
from rbo_dist.numerics.jit import compiled
from rbo_dist.numerics.sparse import SparseGradients
from rbo_dist.problem.target import CutSets, flatten
from rbo_dist.sampling.tail import effective_size

_WINDOW = 0.6  # the half width of the mean around a quantile, as a share of the level

_Sparse = tuple[Indices, Indices, Floats]  # the arrays of SparseGradients, for compiled code


@dataclass(frozen=True, eq=False)
class RiskMeasure:
    cut_sets: CutSets
    is_buffered: bool
    level: float
    count: int  # of the whole sample
    offset: float = 0.0  # added to the mean

    def shares(self, values: Floats, weights: Floats) -> tuple[Indices, Floats]:
        """The samples that the mean is taken over, and their shares in it."""
        order = np.argsort(-values)
        mass = self.level * self.count
        ends = np.append(0.0, np.cumsum(weights[order]))
        if self.is_buffered:
            covered = np.minimum(ends / mass, 1.0)
        else:
            half = _WINDOW * min(mass, self.count - mass)
            place = np.clip((ends - mass) / half, -1.0, 1.0)
            covered = place - place * np.abs(place) / 2  # a triangle's distribution function
        shares = np.diff(covered)
        used = np.flatnonzero(shares > 0)
        if not len(used):  # the samples given end before the window
            return order[-1:].copy(), np.ones(1)
        return order[used], shares[used] / shares[used].sum()

    def resolution(self, values: Floats, weights: Floats) -> float:
        """How many samples, in effect, carry the mean."""
        if np.mean(values == values.max()) > 0.5:
            return np.inf  # any sample shows a limit state that does not vary
        return effective_size(self.shares(values, weights)[1])

    @cached_property
    def flat_cut_sets(self) -> tuple[Indices, Indices]:
        return flatten(self.cut_sets)


@dataclass(frozen=True, eq=False)
class TailCut:
    """A cutting plane: a measure's value and gradient at `x`, and the samples behind them."""

    x: Floats
    value: float
    gradient: Floats
    modes: Indices
    samples: Indices
    shares: Floats
    resolution: float

    @property
    def is_met(self) -> bool:
        return self.value <= 0


@dataclass(frozen=True, eq=False)
class Linearized:
    """The working set's limit states around the design `x`."""

    x: Floats
    values: Floats  # (modes, samples)
    gradients: SparseGradients  # of the modes by the design, at the samples
    weights: Floats

    def cut(self, measure: RiskMeasure, step: Floats) -> TailCut:
        """Of the linearized limit states, with the max-min and the choice of the tail made anew."""
        system, governing = _govern(self.values, self._arrays, step, *measure.flat_cut_sets)
        samples, shares = measure.shares(system, self.weights)
        modes = governing[samples]
        is_flat = system[samples[0]] == system[samples[-1]] and len(samples) > 1
        resolution = np.inf if is_flat else effective_size(shares)
        if resolution < 2:
            resolution = measure.resolution(system, self.weights)
        gradient = _mean_gradient(self._arrays, len(step), modes, samples, shares)
        value = float(shares @ system[samples]) + measure.offset
        return TailCut(self.x + step, value, gradient, modes, samples, shares, resolution)

    def gradient_of(self, cut: TailCut) -> Floats:
        """The gradient here of the same mean of the same limit states."""
        mean = _mean_gradient(self._arrays, len(self.x), cut.modes, cut.samples, cut.shares)
        return np.asarray(mean)

    @property
    def _arrays(self) -> _Sparse:
        return self.gradients.starts, self.gradients.variables, self.gradients.values


@compiled
def _mean_gradient(
    gradients: _Sparse, size: int, modes: Indices, samples: Indices, shares: Floats
) -> Floats:
    mean = np.zeros(size)
    starts, variables, derivatives = gradients
    for i in range(len(samples)):
        for entry in range(starts[modes[i]], starts[modes[i] + 1]):
            mean[variables[entry]] += shares[i] * derivatives[entry, samples[i]]
    return mean


@compiled
def _govern(
    values: Floats, gradients: _Sparse, step: Floats, members: Indices, ends: Indices
) -> tuple[Floats, Indices]:
    """The system's limit state for each sample, and the mode that gives it."""
    count = values.shape[1]
    starts, variables, derivatives = gradients
    system, governing = np.full(count, -np.inf), np.zeros(count, np.int64)
    least, weakest = np.empty(count), np.zeros(count, np.int64)
    linear, is_ready = np.empty(values.shape), np.zeros(len(values), np.bool_)
    begin = 0
    for end in ends:
        for n in range(count):
            least[n] = np.inf
        for mode in members[begin:end]:
            row = linear[mode]
            if not is_ready[mode]:
                is_ready[mode] = True
                for n in range(count):
                    row[n] = values[mode, n]
                for entry in range(starts[mode], starts[mode + 1]):
                    move = step[variables[entry]]
                    if move != 0:
                        for n in range(count):
                            row[n] += derivatives[entry, n] * move
            for n in range(count):
                weakest[n] = mode if row[n] < least[n] else weakest[n]
                least[n] = row[n] if row[n] < least[n] else least[n]
        for n in range(count):
            governing[n] = weakest[n] if least[n] > system[n] else governing[n]
            system[n] = least[n] if least[n] > system[n] else system[n]
        begin = end
    return system, governing
