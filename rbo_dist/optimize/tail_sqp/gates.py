"""What the search needs to know of voting gates: how far their failure is, and where to sample."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rbo_dist.arrays import Floats, Mask
from rbo_dist.estimate.design_point.regions import first_order_radii
from rbo_dist.estimate.voting.parts import without, working_on
from rbo_dist.estimate.voting.proposal import Proposal, planes_of, tilted
from rbo_dist.estimate.voting.rare_values import at_rare_values
from rbo_dist.optimize.tail_sqp.working_set import WorkingSet
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.importance_mixture import ImportanceMixture

# Samples of a round. One in twenty counts, and with too few each design variable dodges its own.
_LEAST_ROUND, _PER_VARIABLE, _MOST_NUMBERS = 4096, 800, 2**22

# A mixture and its round's size, for the cut sets of this evaluator, which govern at these samples.
AroundRegions = Callable[[Evaluator, Mask], tuple[ImportanceMixture, int]]


def failure_radii(evaluator: Evaluator, x: Floats) -> Floats:
    """For each event, about its reliability index."""
    problem = evaluator.problem
    if not problem.gates:
        return first_order_radii(evaluator, x)
    planes = {gate: own for gate in problem.gates if (own := planes_of(evaluator, x, gate, None))}
    radii = [own.radius for own in planes.values()]
    if others := without(problem, tuple(planes)):
        with working_on(others, evaluator) as part:
            radii += [*first_order_radii(part, x)]
    return np.array([min(radii)])


class GateSampler:
    """Tilts each gate towards its tail at the target's level, whatever its own probability."""

    def __init__(self, evaluator: Evaluator, radius: float) -> None:
        self._evaluator, self._radius = evaluator, radius
        # Searches from scattered points are dear, and wait for the end if they added nothing.
        self.nearest_suffice = False

    def proposal(
        self,
        x: Floats,
        factors: Floats | None,
        last: WorkingSet,
        importance: Floats | None,
        generator: np.random.Generator | None,
        around_regions: AroundRegions,
    ) -> tuple[ImportanceMixture, int]:
        """And the size of a round. `importance` is of the `last` samples, if they are whole."""
        evaluator, problem = self._evaluator, self._evaluator.problem
        size = max(
            _LEAST_ROUND, min(_PER_VARIABLE * len(x), _MOST_NUMBERS // len(problem.mode_names))
        )
        planes = {
            gate: own
            for gate in problem.gates
            if (own := planes_of(evaluator, x, gate, generator, self._radius, factors))
        }
        if generator:
            self.nearest_suffice = all(own.is_smooth for own in planes.values())
        proposals = [tilted(own, is_soft=len(x) > 1) for own in planes.values()]
        for gate in planes:
            proposals += at_rare_values(evaluator, x, gate, self._radius, True, factors)
        if problem.formulas.discrete_in(problem.counted_modes):
            size *= 8  # their window is narrow, and their values divide the samples
        if others := without(problem, tuple(planes)):
            (event,), modes = problem.events, last.linearize(x).values
            votes = replace(event, cut_sets=tuple((gate.mode,) for gate in planes))
            governs = event.combine(modes) > (votes.combine(modes) if planes else -np.inf)
            with working_on(others, evaluator) as part:
                mixture, own_size = around_regions(part, governs)
            proposals.append(Proposal.of([mixture], [1.0]))
            size += own_size
        proposal = Proposal.joined(proposals)
        if importance is not None:
            u = last.samples.draw(problem.random_names)
            proposal = proposal.refit(u, last.tail.weights, importance)
        return proposal.mixture(), size
