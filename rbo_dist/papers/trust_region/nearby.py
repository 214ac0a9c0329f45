"""Two ways to learn the failure probabilities near the center: reweighting, and new passes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.papers.double_loop.inner_loop import FullEvaluation, InnerLoop


@dataclass(frozen=True, eq=False)
class Changes:
    """Of one event's ln pf, from the center to each of some designs."""

    values: Floats
    noise: Floats  # the covariance of their sampling errors is noise @ noise.T
    variance_ratios: Floats  # of the estimate of ln pf, over that at the center


@dataclass(frozen=True, eq=False)
class Probe:
    """A pass at `x` on the random numbers of `origin`. Its results have one entry per event."""

    origin: Floats
    x: Floats
    events: Sequence[int]
    change: Floats  # of ln pf
    error: Floats
    variance_ratio: Floats
    cov: Floats


def changes_of(probes: Sequence[Probe]) -> list[Changes]:
    rows = [(probe.change, probe.error, probe.variance_ratio) for probe in probes]
    return [Changes(v, np.diag(e), r) for v, e, r in np.transpose(rows, (2, 1, 0))]


class Nearby(Protocol):
    events: Sequence[int]

    def changes(self, designs: Floats, max_covs: Floats) -> list[Changes] | int:
        """One entry per event, or the number of a design whose estimate is too uncertain."""


class Reweighted:
    """Computes no limit state: the center's failed samples are given other weights."""

    def __init__(self, inner: InnerLoop, center: FullEvaluation, events: Sequence[int]) -> None:
        self.events = events
        self._failures = [inner.failures(center, event) for event in events]

    def changes(self, designs: Floats, max_covs: Floats) -> list[Changes] | int:
        # The first design alone turns down most radii that are too large, at little cost.
        if isinstance(self._changes(designs[:1], max_covs), int):
            return 0
        return self._changes(designs, max_covs)

    def _changes(self, designs: Floats, max_covs: Floats) -> list[Changes] | int:
        found = []
        for (samples, log_weights, count), max_cov in zip(self._failures, max_covs, strict=True):
            terms = np.vstack([log_weights, log_weights + samples.log_ratios(designs)])
            largest = terms.max(axis=1)
            if not np.isfinite(largest).all():
                return int(np.argmin(np.isfinite(largest[1:])))
            shares = np.exp(terms - largest[:, None], out=terms)
            totals = shares.sum(axis=1)
            shares /= totals[:, None]
            variances = np.einsum("ij,ij->i", shares, shares) - 1 / count
            if variances[1:].max() > max_cov**2:
                return int(variances[1:].argmax())
            log_sums = largest + np.log(totals)
            ratios = _ratios(variances[1:], variances[0])
            found.append(Changes(log_sums[1:] - log_sums[0], shares[1:] - shares[0], ratios))
        return found


class Direct:
    """A full evaluation at every design, on the center's random numbers."""

    def __init__(self, inner: InnerLoop, center: FullEvaluation, events: Sequence[int]) -> None:
        self.events = events
        self._inner, self._center = inner, center
        self.probes: dict[bytes, Probe] = {}  # by design; all that were made

    def changes(self, designs: Floats, max_covs: Floats) -> list[Changes] | int:
        probes = []
        for number, x in enumerate(designs):
            if x.tobytes() not in self.probes:
                self.probes[x.tobytes()] = self._probe(x)
            probes.append(self.probes[x.tobytes()])
            if (probes[-1].cov > max_covs).any():
                return number
        return changes_of(probes)

    def _probe(self, x: Floats) -> Probe:
        center, events = self._center, list(self.events)
        excess, cov = self._inner.reevaluate(center, x, events)
        # Exact for plain samples where one design's failures include the other's.
        errors = np.sqrt(np.abs(cov**2 - center.cov[events] ** 2))
        ratios = _ratios(cov**2, center.cov[events] ** 2)
        return Probe(center.x, x, events, excess - center.excess[events], errors, ratios, cov)


class DirectLinear(Direct):
    """As `Direct`, for plain samples, with changes of pf / target. No estimate is too uncertain."""

    def changes(self, designs: Floats, max_covs: Floats) -> list[Changes] | int:
        inner, center, events = self._inner, self._center, list(self.events)
        ratios = np.exp([inner.reevaluate(center, x, events)[0] for x in designs])
        changes = ratios - np.exp(center.excess[events])
        failures = inner.sampling.samples.count * inner.targets[events]
        errors = np.sqrt(np.abs(changes) / failures)
        ones = np.ones(len(designs))
        return [Changes(v, np.diag(e), ones) for v, e in zip(changes.T, errors.T, strict=True)]


def _ratios(variances: Floats, at_center: Floats) -> Floats:
    least = 1e-8  # where every sample fails, the variance is 0
    return np.maximum(variances, least) / np.maximum(at_center, least)
