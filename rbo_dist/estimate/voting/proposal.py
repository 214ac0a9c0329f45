"""The importance mixture of a system with voting gates: tilted normals, and its other regions'."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.estimate.design_point.regions import REACH, find_regions, nearest_regions
from rbo_dist.estimate.voting.parts import members_of, working_on
from rbo_dist.estimate.voting.planes import MemberPlanes
from rbo_dist.problem.branches import branched
from rbo_dist.problem.voting import VotingGate
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.importance_mixture import ImportanceMixture, blend

# Softness and lead of a tilt's steps, and its first share. Sharp ones suit flat members, and soft
# ones cover curved members, the buffer, and a design that moves.
_STEPS = ((0.05, 0.05, 0.3), (0.25, 0.15, 0.4), (0.6, 0.2, 0.3))
# For designs that move the members apart: a plane that leaves a sharp step gives heavy weights.
_SOFT_STEPS = ((0.25, 0.15, 0.6), (0.6, 0.2, 0.4))
_SIDE_STEP = (0.3, 0.15)  # of the centres beside the likeliest
_APART = 1.1  # standard deviations; a unit normal serves a centre that is nearer
_NEGLIGIBLE = 6.0  # in divergence; a centre so much worse has a quarter percent of the probability
_MOST_CENTRES = 8  # each makes every weight dearer
_PLAIN_SHARE = 0.03  # the standard normal bounds every weight, and shows a failure that is common
_KEPT = 0.3  # of the first shares, in case the samples have not seen what a part is for
_FITTED = 1000  # samples; they fix a dozen shares well enough
_SHARE_STEPS = 40


@dataclass(frozen=True, eq=False)
class Proposal:
    """Fixed parts, whose shares are fitted to samples."""

    parts: Sequence[ImportanceMixture]
    prior: Floats
    shares: Floats

    @classmethod
    def of(
        cls, parts: Sequence[ImportanceMixture], weights: Sequence[float] | Floats
    ) -> "Proposal":
        shares = np.asarray(weights) / np.sum(weights)
        return cls(parts, shares, shares)

    @classmethod
    def joined(cls, proposals: Sequence["Proposal"]) -> "Proposal":
        parts = [part for own in proposals for part in own.parts]
        return cls.of(parts, np.concatenate([own.prior for own in proposals]))

    def mixture(self) -> ImportanceMixture:
        return blend(self.parts, self.shares).with_defensive(_PLAIN_SHARE)

    def refit(self, u: Floats, weights: Floats, importance: Floats) -> "Proposal":
        """With the shares that would have given these samples' terms the least second moment.

        `importance` is each sample's term, of which `weights` is a factor. The moment is convex in
        the shares, and least where its derivatives by all of them are equal.
        """
        used = np.flatnonzero((importance > 0) & (weights > 0))
        if len(used) < 2:
            return self
        # The heaviest all count, and every so many of the rest stand for the others.
        order = used[np.argsort(-importance[used], kind="stable")]
        heavy, light = order[: _FITTED // 2], order[_FITTED // 2 :]
        stride = len(light) // (_FITTED // 2) + 1
        used = np.append(heavy, light[::stride])
        logs = np.array([-part.log_weights(u[:, used]) for part in self.parts])
        terms = 2 * np.log(importance[used]) - np.log(weights[used]) - logs.max(axis=0)
        terms[len(heavy) :] += np.log(stride)
        ratios, terms = np.exp(logs - logs.max(axis=0)), special.softmax(terms)
        free = self.prior
        for _ in range(_SHARE_STEPS):
            shares = _KEPT * self.prior + (1 - _KEPT) * free
            free = free * np.sqrt(ratios @ (terms / (shares @ ratios) ** 2))
            free /= free.sum()
        return replace(self, shares=shares)


def planes_of(
    evaluator: Evaluator,
    x: Floats,
    gate: VotingGate,
    generator: np.random.Generator | None,
    radius: float | None = None,
    factors: Floats | None = None,
) -> MemberPlanes | None:
    """None where the gate cannot be tilted. Without a `generator`, searches start at the medians.

    With a `radius`, they are those of the tail that is so rare, of the modes times `factors`.
    """
    with working_on(members_of(evaluator.problem, gate), evaluator) as own:
        regions, part = None, own.problem
        if generator:
            regions = find_regions(own, x, generator)
        elif branched(part) is not part or part.formulas.discrete_in(part.counted_modes):
            regions = nearest_regions(own, x, REACH - 2)
        if planes := MemberPlanes.around(own, x, gate.at_least, regions):
            planes.settle(radius, None if factors is None else 1 / factors[[*gate.members]])
    return planes


def tilted(planes: MemberPlanes, is_soft: bool = False) -> Proposal:
    divergences = planes.divergences - planes.divergences.min()
    centres: list[int] = []
    for centre in np.argsort(divergences, kind="stable"):
        distances = np.linalg.norm(planes.shifts[:, centres] - planes.shifts[:, [centre]], axis=0)
        if divergences[centre] < _NEGLIGIBLE and (distances > _APART).all():
            centres.append(centre)
    best, *others = centres[:_MOST_CENTRES]
    choices = [(best, *step) for step in (_SOFT_STEPS if is_soft else _STEPS)]
    choices += [(centre, *_SIDE_STEP, np.exp(-divergences[centre] / 2) / 2) for centre in others]
    parts = [
        replace(ImportanceMixture.single(planes.shifts[:, centre]), tilts={0: tilt} if tilt else {})
        for centre, softness, lead, _ in choices
        for tilt in [planes.tilt(centre, softness, lead)]
    ]
    return Proposal.of(parts, [share for *_, share in choices])
