"""A target as a constraint: a weighted mean of the worst limit states must not be positive.

    sum(shares * g) <= 0, with shares (samples,) that follow the ranks of g and sum to 1.

For a buffered target that mean is the superquantile (CVaR). For a conventional one it is taken
around the quantile, with a triangular kernel, since the quantile itself has the gradient of a
single sample.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy  # loads scipy.sparse, which is slow to import, only on first use
from numpy.typing import NDArray

from rbo_dist.arrays import Floats, Indices
from rbo_dist.numerics.sparse import SparseGradients
from rbo_dist.optimize.tail_sqp.tail_sums import Sparse, govern, gradient_sums
from rbo_dist.problem.target import CutSets, flatten
from rbo_dist.problem.voting import VotingGate
from rbo_dist.sampling.tail import effective_size

WINDOW = 0.6  # the half width of the mean around a quantile, as a share of the level
# The same where the limit state jumps: a jump within the window would decide the mean.
NARROW_WINDOW = 0.25
_JUMP = 5.0  # times the range of the window's values below it


@dataclass(frozen=True, eq=False)
class RiskMeasure:
    cut_sets: CutSets
    is_buffered: bool
    level: float
    count: int  # of the whole sample
    offset: float = 0.0  # added to the mean
    gates: tuple[VotingGate, ...] = ()
    window: float = WINDOW

    def shares(self, values: Floats, weights: Floats) -> tuple[Indices, Floats]:
        """The samples that the mean is taken over, and their shares in it."""
        return self.ranked(values, weights)[:2]

    def ranked(self, values: Floats, weights: Floats | None) -> tuple[Indices, Floats, float]:
        """The same, and the shares' effective number. Without `weights`, all are 1."""
        order = (-values).argsort()
        if weights is None and not self._minds_jumps:
            ranks, shares, size = self._evenly(len(order))
            return order[ranks], shares, size
        ranks, shares = self._by_rank(
            np.ones(len(order)) if weights is None else weights[order], values[order]
        )
        return order[ranks], shares, effective_size(shares)

    def _evenly(self, samples: int) -> tuple[Indices, Floats, float]:
        """Equal weights give the same shares at every design."""
        if samples not in self._even:
            ranks, shares = self._by_rank(ones := np.ones(samples), ones)
            self._even[samples] = ranks, shares, effective_size(shares)
        return self._even[samples]

    @cached_property
    def _even(self) -> dict[int, tuple[Indices, Floats, float]]:
        return {}

    @property
    def _minds_jumps(self) -> bool:
        return self.window < WINDOW and not self.is_buffered

    def _by_rank(self, weights: Floats, values: Floats) -> tuple[Indices, Floats]:
        """For samples in descending order. Their `values` are read only for jumps."""
        mass = self.level * self.count
        ends = np.concatenate([[0.0], weights.cumsum()])
        if self.is_buffered:
            covered = np.minimum(ends / mass, 1.0)
        else:
            half = self.window * min(mass, self.count - mass)
            place = np.clip((ends - mass) / half, -1.0, 1.0)
            covered = place - place * np.abs(place) / 2  # a triangle's distribution function
        shares = covered[1:] - covered[:-1]
        (used,) = (shares > 0).nonzero()
        if not len(used):  # the samples given end before the window
            return np.array([len(weights) - 1]), np.ones(1)
        if self._minds_jumps and len(used) > 2:
            # Samples past a jump fail whatever the design, and the quantile lies below them.
            own = values[used]
            below = int(np.argmin(np.diff(own))) + 1
            is_jump = own[below - 1] - own[below] > _JUMP * (own[below] - own[-1]) > 0
            used = used[below:] if is_jump and ends[used[below]] < mass else used
        shares = shares[used]
        return used, shares / shares.sum()

    def resolution(self, values: Floats, weights: Floats) -> float:
        """How many samples, in effect, carry the mean."""
        if np.mean(values == values.max()) > 0.5:
            return np.inf  # any sample shows a limit state that does not vary
        return self.ranked(values, weights)[2]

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
    # (cut sets, design). Its square is the Hessian that comes from one cut set's taking over the
    # tail from another: the covariance of their gradients, over the decay length of the tail.
    scatter: Floats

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
        values, rest = self.values, step
        if measure.gates:
            values, rest = self._voted(measure.gates, step), np.zeros_like(step)
        system, governing, cut_sets = govern(values, self._arrays, rest, *measure.flat_cut_sets)
        samples, shares, resolution = measure.ranked(system, self._uneven_weights)
        modes, cut_sets, tail = governing[samples], cut_sets[samples], system[samples]
        votes = [(gate, np.flatnonzero(modes == gate.mode)) for gate in measure.gates]
        for gate, own in votes:
            modes[own] = gate.governing(values[:, samples[own]])
        top, bottom = float(tail[0]), float(tail[-1])
        if top == bottom and len(samples) > 1:
            resolution = np.inf
        if resolution < 2:
            resolution = measure.resolution(system, self.weights)
        sums = gradient_sums(self._arrays, len(step), modes, samples, shares, cut_sets)
        mean, gradient = float(shares.dot(tail)), np.add.reduce(sums)
        # How far the limit state rises while the tail's probability falls by the factor e.
        folds = math.log((1 + measure.window) / (1 - measure.window))  # of probability
        decay = mean - bottom if measure.is_buffered else (top - bottom) / folds
        scatter = _scatter(sums, np.bincount(cut_sets, shares), gradient, decay)
        for gate, own in (vote for vote in votes if len(vote[1])):
            # Members take over from each other too, but the tail of each is k times as long.
            members, weights = modes[own], np.bincount(modes[own], shares[own])
            sums = gradient_sums(
                self._arrays, len(step), members, samples[own], shares[own], members
            )
            within = _scatter(
                sums, weights, sums.sum(axis=0) / weights.sum(), gate.at_least * decay
            )
            scatter = np.vstack([scatter, within])
        value = mean + measure.offset
        return TailCut(self.x + step, value, gradient, modes, samples, shares, resolution, scatter)

    def gradient_of(self, cut: TailCut) -> Floats:
        """The gradient here of the same mean of the same limit states."""
        arguments = cut.modes, cut.samples, cut.shares, np.zeros_like(cut.modes)
        return np.asarray(gradient_sums(self._arrays, len(self.x), *arguments)[0])

    def _voted(self, gates: tuple[VotingGate, ...], step: Floats) -> Floats:
        """The modes after a step, with each gate's made from its members'."""
        starts, variables, derivatives = self._arrays
        moves = scipy.sparse.csr_array(
            (step[variables], np.arange(len(variables)), starts), (len(self.values), len(variables))
        )
        values: Floats = moves @ derivatives
        values += self.values
        for gate in gates:
            values[gate.mode] = gate.limit_state(values)
        return values

    @cached_property
    def _uneven_weights(self) -> Floats | None:
        return None if (self.weights == 1).all() else self.weights

    @cached_property
    def _arrays(self) -> Sparse:
        return self.gradients.starts, self.gradients.variables, self.gradients.values


def _scatter(sums: Floats, weights: NDArray[Any], mean: Floats, decay: float) -> Floats:
    """Of the groups' gradients about their `mean`, from their weighted `sums`, (groups, design)."""
    (used,) = weights.nonzero()
    own = weights.take(used)[:, None]
    deviations: Floats = sums.take(used, axis=0) - own * mean
    return deviations / np.sqrt(own * (decay if decay > 0 else np.inf))
