"""What can be said of a voting gate, which has no design point: it comes from tilted samples."""

from dataclasses import dataclass, replace

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.estimate.placement import mixture_at
from rbo_dist.problem.problem import Problem
from rbo_dist.problem.voting import VotingGate
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.importance_mixture import blend
from rbo_dist.sampling.streams import Samples
from rbo_dist.sampling.tail import effective_size
from rbo_dist.verify.explain.samples import Sample

_MOST_SAMPLES, _MOST_OF_A_MODEL = 16_384, 8192  # give the share of one of 40 members to about 0.01
_MOST_NUMBERS = 8_000_000  # modes and variables times samples
_LEAST_EFFECTIVE = 100  # failures; fewer would give shares that are mostly noise
_PLAIN_SHARE = 0.1  # for the body of a margin's distribution
_HALFWAY_SHARE = 0.15  # and for the way from there to the tail


def listed(problem: Problem) -> Problem:
    """With each gate's members in its place, one by one, for the search for design points."""
    (event,), voted = problem.events, {(gate.mode,) for gate in problem.gates}
    members = [(mode,) for gate in problem.gates for mode in gate.members]
    cut_sets = dict.fromkeys([*(cut for cut in event.cut_sets if cut not in voted), *members])
    return replace(problem, events=(replace(event, cut_sets=tuple(cut_sets), gates=()),))


@dataclass(frozen=True, eq=False)
class GateSample:
    modes: Floats  # (modes, samples)
    weights: Floats

    @classmethod
    def draw(cls, problem: Problem, x: Floats, seed: Samples, beta: float) -> "GateSample":
        """`beta` is the system's reliability index, if that is known."""
        # With calls of its own, so that the run's tally of unanswered points stays as it is.
        evaluator = Evaluator(problem, "numpy", cache_bytes=0)
        mixture = mixture_at(evaluator, x, seed)
        if 0 < beta < np.inf:
            halfway = mixture_at(evaluator, x, seed, 0.6 * beta, is_thorough=False)
            mixture = blend([mixture, halfway], [1 - _HALFWAY_SHARE, _HALFWAY_SHARE])
        mixture = mixture.with_defensive(_PLAIN_SHARE)
        count = min(
            _MOST_OF_A_MODEL if problem.model else _MOST_SAMPLES,
            _MOST_NUMBERS // (len(problem.mode_names) + len(problem.random_names)),
        )
        u = Samples(seed.seed, count, mixture).draw(problem.random_names)
        return cls(evaluator.limit_states(x, u, strict=False), np.exp(mixture.log_weights(u)))

    def of(self, gate: VotingGate) -> Sample | None:
        """None if too few of the samples fail it."""
        values = self.modes[gate.mode]
        is_resolved = effective_size(self.weights[values > 0]) >= _LEAST_EFFECTIVE
        return Sample(values, self.weights, False) if is_resolved else None

    def member_shares(self, gate: VotingGate) -> Floats:
        """For each member, the share of the gate's failures that its combinations carry.

        As for listed cut sets, a sample is shared equally among the combinations that fail in it.
        """
        if self.of(gate) is None:
            return np.full(len(gate.members), np.nan)
        failed = self.modes[gate.mode] > 0
        fails, weights = self.modes[[*gate.members]][:, failed] > 0, self.weights[failed]
        return np.asarray(fails @ (gate.at_least * weights / fails.sum(axis=0)) / weights.sum())
