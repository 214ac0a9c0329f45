"""An importance mixture at a design, for any problem, without a sample to fit it to."""

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.estimate.adaptive_mixture import AdaptiveMixture
from rbo_dist.estimate.design_point.regions import find_regions, nearest_regions
from rbo_dist.estimate.voting.parts import without, working_on
from rbo_dist.estimate.voting.proposal import Proposal, planes_of, tilted
from rbo_dist.estimate.voting.rare_values import at_rare_values
from rbo_dist.estimate.voting.scales import steadied
from rbo_dist.problem.target import TargetKind
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.importance_mixture import ImportanceMixture, blend, wide_normal
from rbo_dist.sampling.streams import Samples
from rbo_dist.sampling.tail import spreads

_FOR_SPREADS = 64  # samples; the modes' scales need only be of the right size
_USUAL_RADIUS = 5.0  # of the wide normal, where nothing shows how rare failure is
_WIDE_SHARE, _BLIND_SHARE = 0.05, 0.5  # the second where the list of regions is incomplete


def mixture_at(
    evaluator: Evaluator,
    x: Floats,
    seed: Samples,
    radius: float | None = None,
    is_thorough: bool = True,
) -> ImportanceMixture:
    """Around every way in which the design fails: tilted for gates, normals for other cut sets.

    With a `radius`, each is sampled where its tail has that reliability index, however safe or
    unsafe the design is. Unless `is_thorough`, no search starts from scattered points.
    """
    problem, factors = evaluator.problem, None
    generator = seed.generator("regions") if is_thorough else None
    if problem.gates and radius and problem.target_kind != TargetKind.BUFFERED_PF:
        u = Samples((*seed.seed, "spreads"), _FOR_SPREADS).draw(problem.random_names)
        factors = 1 / steadied(evaluator, x, spreads(evaluator.limit_states(x, u, strict=False)))
    found = {g: planes_of(evaluator, x, g, generator, radius, factors) for g in problem.gates}
    planes = {gate: own for gate, own in found.items() if own}
    if not planes:
        return _around_regions(evaluator, x, generator, radius)
    proposals = [tilted(own, is_soft=radius is not None) for own in planes.values()]
    for gate, own in planes.items():
        proposals += at_rare_values(evaluator, x, gate, radius or own.radius, bool(radius), factors)
    if others := without(problem, tuple(planes)):
        with working_on(others, evaluator) as part:
            proposals.append(Proposal.of([_around_regions(part, x, generator, radius)], [1.0]))
    return Proposal.joined(proposals).mixture()


def _around_regions(
    evaluator: Evaluator, x: Floats, generator: np.random.Generator | None, radius: float | None
) -> ImportanceMixture:
    if generator:
        regions = find_regions(evaluator, x, generator, radius)
    else:
        regions = nearest_regions(evaluator, x, radius or _USUAL_RADIUS)
    level = float(special.ndtr(-(radius or _USUAL_RADIUS)))
    wide = wide_normal(len(evaluator.problem.random_names), level)
    if not len(regions.points):
        return wide.with_defensive(_WIDE_SHARE)
    points = regions.at(np.full(len(regions.points), radius)) if radius else regions.points
    around = AdaptiveMixture.around(points, regions.events, regions.radii).proposal()
    share = _WIDE_SHARE if regions.is_complete else _BLIND_SHARE
    return blend([around, wide], [1 - share, share])
