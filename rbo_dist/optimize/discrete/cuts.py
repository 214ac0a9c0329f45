"""Cuts: lower bounds on an event's probability at all designs, from one design's weighted sample.

Each sample is assigned to one group of cut sets, one that fails there if any does. Then

    pf(x) >= sum over groups of P(the sample is assigned to the group, and the group fails at x),

with equality at the sample's own design. For a group that depends on one block, that term is
tabulated for each option, and the cut holds up to its sampling error. For any other group the
limit state is taken to shift by the sum of what each block alone would shift it, which holds only
near that design. The scheme is this project's own, in the manner of Benders' cuts.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats, Indices
from rbo_dist.estimate.design_point.regions import find_regions
from rbo_dist.estimate.placement import mixture_at
from rbo_dist.method import Job
from rbo_dist.optimize.discrete.batch import limit_states, system_of
from rbo_dist.optimize.discrete.blocks import Blocks
from rbo_dist.problem.target import CutSets
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.importance_mixture import ImportanceMixture, blend, wide_normal
from rbo_dist.sampling.rows import rows_of, weights_of
from rbo_dist.sampling.streams import Samples
from rbo_dist.sampling.tail import spreads

# Samples for each failure region give a cut to about 3%.
_PER_REGION, _LEAST_SAMPLES, _OF_A_MODEL = 3000, 8192, 0.3
_OF_GATES = 32_768  # where members vote, the weights scatter more
_MOST_NUMBERS = 12_000_000  # samples times variables and modes; they are held whole
_BEYOND = 0.7  # in betas; a member that shares a target fails this much farther out
_PLAIN_SHARE = 0.1
_FIRST_LOOK = 256  # samples, on which an option may show that it is far from the target
_FAR = 3.0  # times the level
_WINDOW_POINTS = 16  # around a quantile; they give its shift, which varies little among them
_LADDER = 2.0 ** np.arange(-7, 5)  # the probabilities at which a group is modelled, over the level
_LONGEST_SHIFT = 1e3  # in decay lengths of the tail; keeps the master well scaled


@dataclass(frozen=True, eq=False)
class Sample:
    u: Floats
    weights: Floats  # sum to about 1
    modes: Floats  # the limit states at its own design, (modes, samples)


@dataclass(frozen=True, eq=False)
class Shifted:
    """A group whose limit state is taken to shift by `shifts @ columns`, in decay lengths."""

    shifts: Floats
    # Rising shifts; and at each, the group's whole probability and its assigned part.
    knots: Floats
    whole: Floats
    assigned: Floats


@dataclass(frozen=True, eq=False)
class Cut:
    """For each column, estimates and their standard errors, (2, columns)."""

    assigned: Floats
    whole: Floats
    shifted: list[Shifted] = field(default_factory=list)


def sample_near(job: Job, x: Floats, level: float, label: int) -> Sample:
    """At the distance of `level`, in the direction of every failure region of the design."""
    problem, seed = job.problem, Samples((*job.seed, "cut", label), 0)
    if problem.data:
        most = min(job.samples().count, _most_samples(job.evaluator))
        return drawn(
            job.evaluator, x, rows_of(problem.data, problem.random_names, job.seed, most, most)
        )
    beta, size = -special.ndtri(min(level, 0.3)), len(problem.random_names)
    if problem.gates:
        proposal = mixture_at(job.evaluator, x, seed, beta)
        return drawn(job.evaluator, x, Samples(seed.seed, _OF_GATES, proposal))
    regions = find_regions(job.evaluator, x, seed.generator("regions"), beta)
    points = np.vstack(
        [regions.at(np.full(len(regions.points), beta + own)) for own in (0, _BEYOND)]
    )
    parts, shares = [wide_normal(size, level), ImportanceMixture.single(np.zeros(size))], [1.0, 1.0]
    if len(points):
        parts.append(ImportanceMixture.around(points, np.ones(len(points))))
        is_blind = not regions.is_complete or not regions.radii.all()
        shares = [0.3 if is_blind else _PLAIN_SHARE / 2, _PLAIN_SHARE, 1.0]
    count = max(_PER_REGION * len(regions.points), _LEAST_SAMPLES)
    count = math.ceil(count * (_OF_A_MODEL if problem.model else 1))
    proposal = blend(parts, np.array(shares) / sum(shares))
    return drawn(
        job.evaluator, x, Samples(seed.seed, min(count, _most_samples(job.evaluator)), proposal)
    )


def drawn(evaluator: Evaluator, x: Floats, samples: Samples) -> Sample:
    """As many of the first samples as can be held."""
    if not evaluator.problem.has_data:
        samples = Samples(
            samples.seed, min(samples.count, _most_samples(evaluator)), samples.proposal
        )
    u = samples.draw(evaluator.problem.random_names)
    weights = weights_of(samples, u)
    modes = limit_states(evaluator, range(len(evaluator.problem.mode_names)), x[None], u)[:, 0]
    return Sample(
        u, (np.ones(samples.count) if weights is None else weights) / samples.count, modes
    )


def _most_samples(evaluator: Evaluator) -> int:
    problem = evaluator.problem
    return _MOST_NUMBERS // (len(problem.random_names) + len(problem.mode_names))


def make_cut(
    evaluator: Evaluator, blocks: Blocks, cut_sets: CutSets, x: Floats, sample: Sample, level: float
) -> Cut:
    """Of the event with these cut sets, and most exact around the probability `level`."""
    groups = _groups(blocks, cut_sets)
    scales = spreads(sample.modes[:, :4096])
    values = np.array([system_of(own, sample.modes / scales[:, None]) for own in groups])
    values = np.clip(values, -1e100, 1e100)
    orders = np.argsort(-values, axis=1)
    above = np.cumsum(sample.weights[orders], axis=1)
    at_level = orders[
        np.arange(len(groups)), np.minimum((above < level).sum(axis=1), values.shape[1] - 1)
    ]
    # A sample goes to the group that would fail there first, if each alone were at the level.
    nearness = values - values[np.arange(len(groups)), at_level, None]
    if sample.weights @ (values > 0).any(axis=0) < _FAR * level:
        nearness = np.where(values > 0, np.maximum(nearness, 0) + 1e6, np.minimum(nearness, 1e5))
    owners = nearness.argmax(axis=0)
    cut = Cut(np.zeros((2, blocks.size)), np.zeros((2, blocks.size)))
    for number, own in enumerate(groups):
        group = _Group(evaluator, blocks, own, x, sample, scales, owners == number)
        if blocks.is_tabulated(own[0]):
            is_near = owners == number
            is_near[orders[number, : 2 * len(owners) // len(groups)]] = True
            group.tabulate(cut, np.flatnonzero(is_near), level)
        else:
            cut.shifted.append(group.shifted(values[number], orders[number], level))
    return cut


def _groups(blocks: Blocks, cut_sets: CutSets) -> list[list[tuple[int, ...]]]:
    groups: dict[object, list[tuple[int, ...]]] = {}
    for cut in dict.fromkeys(cut_sets):
        groups.setdefault(blocks.of_cut_set[cut] if blocks.is_tabulated(cut) else cut, []).append(
            cut
        )
    return [*groups.values()]


@dataclass(frozen=True, eq=False)
class _Group:
    evaluator: Evaluator
    blocks: Blocks
    cut_sets: Sequence[tuple[int, ...]]
    x: Floats
    sample: Sample
    scales: Floats
    is_assigned: np.ndarray

    def tabulate(self, cut: Cut, rows: Indices, level: float) -> None:
        """Leaving out the other `rows` of the sample can only lower the bound."""
        numbers = self.blocks.of_cut_set[self.cut_sets[0]]
        # What no design changes counts alike for every option of some block.
        block = self.blocks.blocks[min(numbers, default=self.blocks.discrete[0])]
        designs = self.blocks.varied(self.x, min(numbers)) if numbers else self.x[None]
        sums, open_ = np.zeros((2, 2, len(designs))), np.arange(len(designs))
        stride = max(len(rows) // _FIRST_LOOK, 1)
        for step in dict.fromkeys([stride, max(stride // 16, 1), 1]):
            own = rows[::step]
            weights = self.sample.weights[own] * step
            terms = np.array([weights * self.is_assigned[own], weights])
            for part in np.array_split(open_, 1 + len(open_) * len(own) // 2**22):
                fails = (self._values(designs[part], own) > 0).T
                sums[:, 0, part], sums[:, 1, part] = terms @ fails, np.sqrt(terms**2 @ fails)
            value, error = sums[1][:, open_]
            is_open = (value - 3 * error < _FAR * level) & (value > 0)
            if not len(open_ := open_[is_open]):
                break
        cut.assigned[0, block.columns] += sums[0, 0]
        cut.assigned[1, block.columns] = np.hypot(cut.assigned[1, block.columns], sums[0, 1])
        is_larger = sums[1, 0] > cut.whole[0, block.columns]
        cut.whole[:, block.columns] = np.where(is_larger, sums[1], cut.whole[:, block.columns])

    def shifted(self, values: Floats, order: Indices, level: float) -> Shifted:
        weights, ranked = self.sample.weights[order], values[order]
        above = np.cumsum(weights)

        def rank(probabilities: Floats) -> Indices:
            return np.minimum(np.searchsorted(above, probabilities), len(above) - 1)

        window = order[rank(level * np.geomspace(0.1, 1.5, _WINDOW_POINTS))]
        steps = rank(np.minimum(level * _LADDER, 0.9))
        ends = ranked[rank(np.minimum(level * np.array([0.1, 10]), [0.01, 0.5]))]
        decay = max((ends[0] - ends[1]) / math.log(100), 1e-6 * abs(ends[0]), 1e-12)
        shifts, before = np.zeros(self.blocks.size), values[window].mean()
        for number in self.blocks.of_cut_set[self.cut_sets[0]]:
            after = np.clip(self._values(self.blocks.varied(self.x, number), window), -1e100, 1e100)
            shifts[self.blocks.blocks[number].columns] = (after.mean(axis=1) - before) / decay
        # One knot is the design itself, at which the cut is then exact.
        if steps[0] < (failing := int(np.sum(ranked > 0))) < steps[-1]:
            steps = np.append(steps, failing)
        steps = np.unique(steps)
        knots = -ranked[steps] / decay
        reach = _LONGEST_SHIFT + abs(knots[0])
        assigned = np.cumsum(weights * self.is_assigned[order])
        return Shifted(np.clip(shifts, -reach, reach), knots, above[steps], assigned[steps])

    def _values(self, designs: Floats, rows: Indices) -> Floats:
        """(designs, rows)"""
        modes = sorted({mode for cut in self.cut_sets for mode in cut})
        found = limit_states(self.evaluator, modes, designs, self.sample.u[:, rows])
        return system_of(
            self.cut_sets, {m: own / self.scales[m] for m, own in zip(modes, found, strict=True)}
        )
